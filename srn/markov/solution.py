"""Vectors that come with their errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING, Estimate
from srn.native.arguments import Floats
from srn.native.kernel import Kernel

#: The rewards, none negative, whose means must be accurate; with None, every entry must be.
Rewards = Sequence[Floats] | None
_BLOCK = 128
_MOST_TERMS = 200  # That one term's rounding meets: in its block, and in the sum of the blocks.


class VectorEstimate(NamedTuple):
    """A vector, the estimated absolute error of each entry, and the method that gave it."""

    values: Floats
    errors: Floats
    method: str

    def dot(self, reward: Floats, relative: float = 0.0) -> Estimate:
        """The sum of `reward`, weighted by the vector, with a further `relative` error."""
        n = len(reward)
        sums = np.empty((3, -(-n // _BLOCK)))
        _block_sums(n, self.values, self.errors, np.ascontiguousarray(reward, np.float64), sums)
        value, size, error = sums.sum(axis=1).tolist()  # NumPy adds in pairs, with little rounding.
        rounding = ROUNDING * (2 + math.sqrt(min(n, _MOST_TERMS)))
        return Estimate(value, error + (relative + rounding) * size)

    def worst(self, rewards: Rewards) -> float:
        """The largest relative error in the means of `rewards`, or with None in the entries."""
        if rewards is None:
            with np.errstate(over="ignore"):
                return float((self.errors / (self.values + RESOLUTION)).max())
        means = map(self.dot, rewards)
        return max((error / (value + RESOLUTION) for value, error in means), default=0.0)


@Kernel
def _block_sums(n: int, values: Floats, errors: Floats, reward: Floats, sums: Floats) -> None:
    """For each block, in three rows: the weighted sum, that of its sizes, and its error."""
    blocks = (n + _BLOCK - 1) // _BLOCK
    for block in range(blocks):
        value, size, error = 0.0, 0.0, 0.0
        for i in range(block * _BLOCK, min(n, (block + 1) * _BLOCK)):
            value += values[i] * reward[i]
            size += abs(values[i] * reward[i])
            error += errors[i] * abs(reward[i])
        sums[block], sums[blocks + block], sums[2 * blocks + block] = value, size, error
