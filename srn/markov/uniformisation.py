"""Uniformisation (Jensen, 1953) on the states that matter, until they have settled.

Probabilities below a threshold are dropped and their sum goes into the error, as in Mateescu,
Wolf, Didier and Henzinger (IET Syst. Biol. 4(6), 2010). The mean rewards after each jump are
kept, so one run serves every time.

The matrix of jumps has no negative entry. So if some jumps multiply every probability by one
factor, to within a small share, as many more jumps do so again (the bounds of Collatz and
Wielandt). The rest of the run is then known. Absorbing states are left out for this, and their
rewards are earned by the flow into them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING, TINY, Estimate
from srn.markov.jumps import Jumper
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats
from srn.progress import report

METHOD = "uniformisation"
#: Roundings: of the Poisson weights and the final sums, and of each jump.
_ROUNDINGS, _ROUNDINGS_A_JUMP = 20, 2
_TAILS = 10  # What the Poisson weights leave out, in thresholds.
#: A stretch is this share of the jumps before it, and a multiple of any short period.
_STRETCH, _PERIODS = 0.125, 240
#: Repeats are written out jump by jump, so there may be no more jumps than this.
_MOST_REPEATED = 4e6
#: The share of the tolerance for the relative error of repeating a stretch, and for all errors.
_DRIFT, _ALL_ERRORS = 0.125, 0.75
#: A run may yet settle. It counts on so many times its work so far, or this share of the rest.
_PATIENCE, _HOPE = 2, 0.03


class _Stretch(NamedTuple):
    """The jumps from `first` to `last`, which took the probabilities `before` to `after`."""

    first: int
    last: int
    before: Floats
    after: Floats


class Uniformisation:
    """A run that is extended as later times are asked for. `rewards` has a column each."""

    def __init__(self, rates: Rates, initial: Floats, rewards: Floats, threshold: float) -> None:
        self.rewards, self.threshold, self._rate = rewards, threshold, float(rates.totals.max())
        ends = rates.totals == 0
        apart = bool(rewards.size and ends.any())
        columns = [reward * ~ends for reward in rewards.T]
        self._at_once = initial[ends] @ rewards[ends]
        if apart:
            columns += [rates.into(reward * ends) / self._rate for reward in rewards.T]
        self._used = [k for k, column in enumerate(columns) if column.any()]
        self._jumper = Jumper(rates, initial, [columns[k] for k in self._used], threshold, apart)
        #: For each jump, the mass dropped and the means of the columns that are used.
        self._record = np.array([0.0, *((initial * columns[k]).sum() for k in self._used)])
        self._stretch = _Stretch(0, 0, initial, self._jumper.x.copy())
        #: The work still needed for the last time asked for, and the relative error of its answer.
        self.work_needed = self.relative_error = self._spent = 0.0

    @property
    def done(self) -> int:
        """The number of jumps so far."""
        return self._jumper.done

    def means(
        self,
        time: float,
        cumulative: bool,
        budget: float,
        tolerance: float = 0.0,
        wanted: Sequence[int] = (),
    ) -> list[Estimate] | None:
        """The mean rewards at `time` or up to it; None if that needs more than `budget` work.

        The run stops early if that leaves the `wanted` rewards within `tolerance`.
        """
        jumps = self._rate * time
        hopeful = tolerance > 0 and jumps < _MOST_REPEATED
        while not hopeful and self.done < int(jumps):  # So many weights might not fit in memory.
            if self._advance(int(jumps), hopeful) > budget:
                return None
        shares = weights(jumps, self.threshold)[cumulative]
        while self.done < len(shares) - 1:
            whole = hopeful and self.done == self._stretch.last > 0
            if whole and (means := self._repeated(shares, tolerance, wanted)):
                return means
            if self._advance(len(shares) - 1, hopeful) > budget:
                return None
        return self._weighed(self._recorded(len(shares)), shares, 0.0)

    def iterates(self) -> Iterator[Floats]:
        """The distribution after each number of jumps from now on. Each is valid until the next.

        This is for a run with no rewards.
        """
        while True:
            yield self._jumper.x
            self._jumper.advance(self.done + 1)

    def _advance(self, steps: int, hopeful: bool) -> float:
        """Make some of the jumps up to `steps`, and give the work that is still needed."""
        done, last, width = self.done, self._stretch.last, len(self._used) + 1
        end = last + _PERIODS * (1 + int(_STRETCH * last / _PERIODS))
        record, each = self._jumper.advance(min(end, steps))
        self._record = memory.grown(self._record, (self.done + 1) * width)
        self._record[(done + 1) * width : (self.done + 1) * width] = record.reshape(-1)
        if self.done == end:
            self._stretch = _Stretch(last, end, self._stretch.after, self._jumper.x.copy())
        report(f"{METHOD}: step {self.done:,} of {steps:,}")
        self._spent, rest = self._spent + each * (self.done - done), each * (steps - self.done)
        self.work_needed = (
            min(rest, max(_PATIENCE * self._spent, _HOPE * rest)) if hopeful else rest
        )
        return self.work_needed

    def _recorded(self, steps: int) -> Floats:
        return self._record[: steps * (len(self._used) + 1)].reshape(steps, -1).T

    def _weighed(self, record: Floats, shares: Floats, drift: float) -> list[Estimate]:
        """The means from a `record` with a column for each of the `shares`."""
        (n, count), steps = self.rewards.shape, len(shares)
        values = self._at_once.copy()
        for k, means in zip(self._used, record[1:], strict=True):
            earned = means if k < count else np.append(0, np.cumsum(means[:-1]))
            values[k % count] += (earned * shares).sum()
        lost = float((np.cumsum(record[0]) * shares).sum()) + self.threshold * (steps + _TAILS)
        roundings = _ROUNDINGS + _ROUNDINGS_A_JUMP * steps + math.sqrt(n)
        self.relative_error = ROUNDING * roundings + drift
        errors = lost * self.rewards.max(axis=0) + self.relative_error * values
        return [Estimate(float(v), float(e)) for v, e in zip(values, errors, strict=True)]

    def _repeated(
        self, shares: Floats, tolerance: float, wanted: Sequence[int]
    ) -> list[Estimate] | None:
        """The means if the last stretch repeats to the end; None if more jumps would do better."""
        first, last, before, after = self._stretch
        repeats = math.ceil((len(shares) - 1 - last) / (last - first))
        factor, share = after.sum() / max(before.sum(), TINY), _DRIFT * tolerance / repeats
        # What is off by more than that share of its state counts as dropped, in each repeat.
        stray = float(np.maximum(abs(after - factor * before) - share * after, 0).sum())
        if stray * repeats > tolerance:
            return None
        known = self._recorded(last + 1)
        with np.errstate(under="ignore"):
            later = known[:, None, first + 1 :] * factor ** np.arange(1, repeats + 1)[:, None]
        dropped = known[0, first + 1 :].sum()
        later[0] = 0
        later[0, :, 0] = stray + dropped
        later[0, 0, 0] += dropped  # The stretch's own record falls short by as much.
        record = np.hstack((known, later.reshape(len(known), -1)))[:, : len(shares)]
        means = self._weighed(record, shares, math.expm1(repeats * (share + 4 * ROUNDING)))
        enough = max(_ALL_ERRORS * tolerance, self.relative_error * (1 + _DRIFT))
        good = all(means[k].error <= enough * means[k].value for k in wanted)
        return means if good or stray <= dropped else None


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
