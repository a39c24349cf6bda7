"""Uniformisation (Jensen, 1953) on the states that matter.

Probabilities below a threshold are dropped and their sum goes into the error, as in Mateescu,
Wolf, Didier and Henzinger (IET Syst. Biol. 4(6), 2010). The mean rewards after each jump are
kept, so one run serves every time.
"""

from __future__ import annotations

import math

import numpy as np

from srn.estimate import ROUNDING, Estimate
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel
from srn.progress import report

METHOD = "uniformisation"
_SLICE = 30_000_000
_LOW, _HIGH, _STEPS, _WORK = range(4)


class Uniformisation:
    """A run that is extended as later times are asked for. `rewards` has a column each."""

    def __init__(self, rates: Rates, initial: Floats, rewards: Floats, threshold: float) -> None:
        self.rates, self.rewards, self.threshold = rates, rewards, threshold
        self.speed = float(rates.totals.max())
        self._vectors = np.append(initial, np.zeros(rates.size))
        self._reach = np.empty((2, rates.size + 1), np.int32)
        _find_reach(rates.size, rates.offsets, rates.targets, self._reach)
        self._state = np.array([0, rates.size, 0, 0], np.int64)
        self._record = np.empty(0)  # For each step, the mean rewards and the mass dropped.

    def means(self, time: float, cumulative: bool, budget: float) -> list[Estimate] | None:
        """The mean rewards at `time` or up to it; None if that needs more than `budget` steps."""
        jumps = self.speed * time
        first, weights = poisson(jumps, self.threshold * min(1, jumps))
        if cumulative:  # The share of the time that is spent after each jump.
            later = np.cumsum(weights[::-1])[::-1][1:]
            first, weights = 0, np.append(np.ones(first), later) / jumps
        steps, width = first + len(weights), self.rewards.shape[1] + 1
        if not self._extend(steps, width, budget):
            return None
        record = self._record[: steps * width].reshape(steps, width)
        values = (record[first:, :-1].T * weights).sum(axis=1)
        lost = float(np.cumsum(record[:, -1])[first:] @ weights) + self.threshold * (steps + 10)
        relative = ROUNDING * (20 + 2 * steps + math.sqrt(self.rates.size))
        errors = lost * self.rewards.max(axis=0) + relative * values
        return [Estimate(float(v), float(e)) for v, e in zip(values, errors, strict=True)]

    def _extend(self, steps: int, width: int, budget: float) -> bool:
        rates, state = self.rates, self._state
        self._record = memory.grown(self._record, steps * width)
        while (done := int(state[_STEPS])) < steps:
            work = int(state[_WORK])
            _jump.sized((steps - done) * (rates.edges + rates.size * width) * 3)(
                *(rates.size, width - 1, steps, self.speed, self.threshold, *rates.arrays),
                *(rates.totals, self._reach, self.rewards, self._vectors, state, self._record),
            )
            report(f"{METHOD}: step {state[_STEPS]:,} of {steps:,}")
            each = (state[_WORK] - work) / (state[_STEPS] - done)
            if each * (steps - state[_STEPS]) > budget:
                return False
        return True


def poisson(mean: float, least: float) -> tuple[int, Floats]:
    """The Poisson probabilities above `least`, and the index of the first.

    They are built outwards from the mode, as Fox and Glynn do (Commun. ACM 31(4), 1988).
    """
    depth = -math.log(max(least, 1e-300))
    mode, reach = int(mean), int(depth + math.sqrt(2 * mean * depth)) + 2
    with np.errstate(under="ignore"):
        right = np.cumprod(mean / np.arange(mode + 1, mode + reach))
        left = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / mean)
    left, right = left[left > least], right[: max(1, int((right > least).sum()))]
    weights = np.concatenate((left[::-1], [1.0], right))
    return mode - len(left), weights / weights.sum()


@Kernel
def _find_reach(n: int, offsets: Ints, targets: Indices, reach: Indices) -> None:
    """The lowest state one jump from i or above, and the highest from i or below."""
    low, high = n, 0
    reach[n] = n
    for i in range(n):
        k = n - 1 - i
        low, high = min(low, k), max(high, i)
        for e in range(offsets[k], offsets[k + 1]):
            low = min(low, targets[e])
        for e in range(offsets[i], offsets[i + 1]):
            high = max(high, targets[e])
        reach[k], reach[n + 1 + i] = low, high


@Kernel
def _jump(
    n: int,
    count: int,
    steps: int,
    speed: float,
    threshold: float,
    offsets: Ints,
    targets: Indices,
    rates: Floats,
    totals: Floats,
    reach: Indices,
    rewards: Floats,
    vectors: Floats,
    state: Ints,
    record: Floats,
) -> None:
    work, interval = 0, 1 / speed
    while state[_STEPS] < steps and work < _SLICE:
        old = n * (state[_STEPS] % 2)
        new = n - old
        row = state[_STEPS] * (count + 1)
        for k in range(count):
            record[row + k] = 0.0
        low, high, dropped = n, 0, 0.0
        for i in range(state[_LOW], state[_HIGH]):
            p = vectors[old + i]
            if p == 0:
                continue
            vectors[old + i] = 0.0
            if p < threshold:
                dropped += p
                continue
            for k in range(count):
                record[row + k] += p * rewards[i * count + k]
            p *= interval
            vectors[new + i] += p * (speed - totals[i])
            low, high = min(low, i), i
            e, end = offsets[i], offsets[i + 1]
            work += end - e + 2
            while e < end:
                if targets[e] != i:
                    vectors[new + targets[e]] += p * rates[e]
                e += 1
        record[row + count] = dropped
        work += max(state[_HIGH] - state[_LOW], 0) // 2 + 10
        state[_LOW], state[_HIGH] = reach[low], reach[n + 1 + high] + 1
        state[_STEPS] += 1
    state[_WORK] += work
