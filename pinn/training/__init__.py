"""The Lightning module, optimisers, callbacks and the model file."""
