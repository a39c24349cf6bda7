"""The derivatives of the operators on a chain by its rates, its rewards and its start."""
