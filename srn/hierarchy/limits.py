"""Limits on a hierarchy. Each is far above what a real model needs."""

#: Hierarchies inside hierarchies, in Python or through files.
DEPTH = 32
#: Submodels at all levels together.
SUBMODELS = 100_000
#: k (n - k + 1), summed over all blocks: the terms of their recurrences.
BLOCK_TERMS = 300_000
#: The leaves of a diagram with shared parts, and those that are joint in one submodel.
LEAVES, JOINT_PARTS = 100_000, 8
#: A part may be this far outside 0 to 1, as a sum of rounded probabilities can be.
PART_ROUNDING = 1e-15
#: Steps of one fixed-point iteration.
ITERATIONS = 300
#: The factor from the residual of a cycle to its error.
GAIN = 3e6
