"""The steps from a model to the Markov chains that stand for it; see `contract`."""
