"""The skip-connected network, and the heads that turn its outputs into a price."""
