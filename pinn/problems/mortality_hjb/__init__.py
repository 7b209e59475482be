"""The relaxed life-table bounds of Dupret and Motte, section 5, by a network."""
