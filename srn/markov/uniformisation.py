"""Uniformisation (Jensen, 1953) on the states that matter.

Probabilities below a threshold are dropped and their sum goes into the error, as in Mateescu,
Wolf, Didier and Henzinger (IET Syst. Biol. 4(6), 2010). The mean rewards after each jump are
kept, so one run serves every time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING, Estimate
from srn.markov.incoming import Rows
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel
from srn.progress import report

METHOD = "uniformisation"
_SLICE = 30_000_000
_FIRST_SLICE = 2000  # Jumps before the cost of the rest is first judged.
_LOW, _HIGH, _STEPS, _WORK = range(4)
#: Roundings: of the Poisson weights and the final sums, and of each jump.
_ROUNDINGS, _ROUNDINGS_A_JUMP = 20, 2
_TAILS = 10  # What the Poisson weights leave out, in thresholds.


class _Chain(NamedTuple):
    """The chain that jumps at the uniformisation `rate`. See `_find_reach` for `reach`."""

    n: int
    rows: Rows
    totals: Floats
    rate: float
    reach: Indices


class Uniformisation:
    """A run that is extended as later times are asked for. `rewards` has a column each."""

    def __init__(self, rates: Rates, initial: Floats, rewards: Floats, threshold: float) -> None:
        self.rewards, self.threshold, n = rewards, threshold, rates.size
        reach = np.empty((2, n + 1), np.int32)
        _find_reach(n, rates.offsets, rates.targets, reach)
        self._chain = _Chain(n, rates.arrays, rates.totals, float(rates.totals.max()), reach)
        self._vectors = np.append(initial, np.zeros(n))
        self._state = np.array([0, n, 0, 0], np.int64)
        self._record = np.empty(0)  # For each jump, the mean rewards and the mass dropped.
        #: The work still needed for the last time asked for, and the rounding in its answer.
        self.work_needed = self.relative_error = 0.0

    def means(self, time: float, cumulative: bool, budget: float) -> list[Estimate] | None:
        """The mean rewards at `time` or up to it; None if that needs more than `budget` work."""
        jumps = self._chain.rate * time
        if not self._extend(int(jumps), budget):
            return None
        shares = weights(jumps, self.threshold)[cumulative]
        steps, width = len(shares), self.rewards.shape[1] + 1
        self._extend(steps, math.inf)
        record = self._record[: steps * width].reshape(steps, width)
        values = (record[:, :-1].T * shares).sum(axis=1)
        lost = float(np.cumsum(record[:, -1]) @ shares) + self.threshold * (steps + _TAILS)
        roundings = _ROUNDINGS + _ROUNDINGS_A_JUMP * steps + math.sqrt(self._chain.n)
        self.relative_error = ROUNDING * roundings
        errors = lost * self.rewards.max(axis=0) + self.relative_error * values
        return [Estimate(float(v), float(e)) for v, e in zip(values, errors, strict=True)]

    def iterates(self) -> Iterator[Floats]:
        """The distribution after each number of jumps from now on. Each is valid until the next."""
        while True:
            done = int(self._state[_STEPS])
            yield self._vectors.reshape(2, -1)[done % 2]
            self._extend(done + 1, math.inf)

    def _extend(self, steps: int, budget: float) -> bool:
        chain, state, width = self._chain, self._state, self.rewards.shape[1] + 1
        while (done := int(state[_STEPS])) < steps:
            work, last = int(state[_WORK]), min(steps, 4 * done + _FIRST_SLICE)
            self._record = memory.grown(self._record, last * width)
            _jump.sized((steps - done) * (len(chain.rows.targets) + chain.n * width) * 3)(
                *(chain, width - 1, last, self.threshold),
                *(self.rewards, self._vectors, state, self._record),
            )
            report(f"{METHOD}: step {state[_STEPS]:,} of {steps:,}")
            each = float(state[_WORK] - work) / float(state[_STEPS] - done)
            self.work_needed = each * (steps - int(state[_STEPS]))
            if self.work_needed > budget:
                return False
        return True


class Distributions(NamedTuple):
    """The distribution at a time and its mean up to then, with the errors of both."""

    final: Floats
    mean: Floats
    relative_error: float
    #: The probability that was dropped.
    lost: float


def distributions(rates: Rates, initial: Floats, time: float, threshold: float) -> Distributions:
    """Whole vectors, for a `time` of few jumps."""
    run = Uniformisation(rates, initial, np.empty((rates.size, 0)), threshold)
    chances, shares = weights(float(rates.totals.max()) * time, threshold)
    final, mean = np.zeros((2, rates.size))
    for chance, share, x in zip(chances, shares, run.iterates(), strict=False):
        final += chance * x
        mean += share * x
    return Distributions(final, mean, *errors(rates, len(chances), threshold))


def weights(jumps: float, threshold: float) -> tuple[Floats, Floats]:
    """The chance of each number of jumps, and its share of the time, if the mean is `jumps`."""
    first, chances = poisson(jumps, threshold * min(1, jumps))
    shares = np.concatenate((np.ones(first), np.cumsum(chances[::-1])[::-1][1:], [0])) / jumps
    return np.append(np.zeros(first), chances), shares


def errors(rates: Rates, steps: int, threshold: float) -> tuple[float, float]:
    """The relative error of each entry after `steps` jumps, and the most that can be dropped."""
    relative = ROUNDING * (_ROUNDINGS + _ROUNDINGS_A_JUMP * steps)
    return relative, threshold * steps * (rates.size + _TAILS)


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
    chain: _Chain,
    count: int,
    steps: int,
    threshold: float,
    rewards: Floats,
    vectors: Floats,
    state: Ints,
    record: Floats,
) -> None:
    """Jump on up to `steps`, and `record` the means of `count` rewards and the mass dropped."""
    n, (offsets, targets, rates), totals, rate, reach = chain
    work, interval = 0, 1 / rate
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
            vectors[new + i] += p * (rate - totals[i])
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
