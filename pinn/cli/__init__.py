"""The `pinn` command. Only this package knows Hydra."""
