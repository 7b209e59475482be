"""The methods of `pinn bounds` that doubt the life table itself, and the comparison of all methods."""
