"""The best setting of a model's parameters."""
