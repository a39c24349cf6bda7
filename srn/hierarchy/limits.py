"""Limits on a hierarchy. Each is far above what a real model needs."""

#: Hierarchies inside hierarchies, in Python or through files.
DEPTH = 32
#: Submodels at all levels together.
SUBMODELS = 100_000
#: k (n - k + 1), summed over all blocks: the terms of their recurrences.
BLOCK_TERMS = 300_000
#: Steps of one fixed-point iteration.
ITERATIONS = 300
#: The factor from the residual of a cycle to its error.
GAIN = 3e6
