"""Decision diagrams over independent variables. They know nothing of nets."""
