"""The replications of one family, and the confidence interval that they give for each query."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from srn.errors import SrnError
from srn.expressions.tree import is_condition
from srn.progress import report
from srn.simulation.queries import LONG, Estimand
from srn.simulation.ranges import Range, likely_range, sure_range
from srn.simulation.recording import HIT, VALUE
from srn.simulation.runner import Batch, Tally, Unfinished
from srn.workers import Lost, Workers

_BATCH_EVENTS, _BATCH_SAMPLES = 1_000_000, 2**19
FEWEST = 100  # The replications before an interval is trusted.
_FIRST_BATCH = 4  # The replications of a batch, until their cost is known.
NOISE = 1e-10  # Replications that differ by less than this share differ by rounding alone.
# A mean more skewed than the first is far from normal, and one past the second has a rough
# interval. They are the skewness of an event that was seen 45 times, and 11 times.
_SKEWED, _ROUGH = 0.15, 0.3
_BLATANT = 3  # A t statistic so many times its limit counts whatever its skewness.


class Bounds(NamedTuple):
    """An estimate and its confidence interval."""

    value: float
    low: float
    high: float


class Series:
    """`tally` holds the replications that count. A long run's `horizon` may be changed."""

    def __init__(
        self, family: int, queries: Sequence[Estimand], seed: int, most: Callable[[str], float]
    ) -> None:
        self.family, self.queries, self.seed, self.most = family, queries, seed, most
        self.warm_up, self.horizon = 0.0, math.inf
        #: The runner of its batches, and the horizon to begin with if that is known.
        self.number, self.first_horizon = 0, 0.0
        self.fewest = FEWEST
        #: The events of all its replications, those that no longer count included.
        self.events = 0
        self._rounds = 0
        self._tally: Tally | None = None

    @property
    def tally(self) -> Tally:
        assert self._tally is not None
        return self._tally

    @property
    def count(self) -> int:
        """How many replications count."""
        return self._tally.moments.count if self._tally else 0

    def run(
        self,
        workers: Workers[Batch, Tally | Unfinished],
        count: int,
        longest: int,
        window: tuple[float, float] | None = None,
    ) -> Unfinished | None:
        """Add `count` replications. With a new warm-up and horizon, they replace the old ones.

        If one passes `longest` events, nothing changes and it is returned.
        """
        warm_up, horizon = window or (self.warm_up, self.horizon)
        size = _FIRST_BATCH
        if self._tally:
            longer = (warm_up + horizon) / (self.warm_up + self.horizon) if window else 1
            size = int(_BATCH_EVENTS * self.count / (self._tally.events * longer))
        size = max(1, min(size, _BATCH_SAMPLES // (3 * len(self.queries))))
        self._rounds += 1
        waiting: dict[int, Tally] = {}
        unfinished: dict[int, Unfinished] = {}

        def batches() -> Iterator[Batch]:
            for number, first in enumerate(range(0, count, size)):
                if not unfinished:
                    key, some = (self.seed, self._rounds, number), min(size, count - first)
                    yield Batch(self.family, key, some, longest, warm_up, horizon, self.number)

        added, merged = None, 0
        for batch, outcome in workers.run(batches()):
            if isinstance(outcome, Lost):
                raise SrnError(f"replications were lost: {outcome.message}; try fewer jobs")
            if isinstance(outcome, Unfinished):
                unfinished[batch.key[-1]] = outcome
                continue
            waiting[batch.key[-1]] = outcome
            while merged in waiting:  # In order, so that rounding is the same on any workers.
                added = added + waiting.pop(merged) if added else waiting.pop(merged)
                merged += 1
                report(f"simulating: {self.events + added.events:,} events")
        if unfinished or not added:
            return unfinished[min(unfinished)]
        self.events += added.events
        self._tally = self._tally + added if self._tally and not window else added
        self.warm_up, self.horizon = warm_up, horizon
        return None

    def exact(self, q: int) -> bool:
        """Whether the replications show a query's exact value."""
        if self.tally.moments.endless[q]:
            return True
        if not self._constant(q):
            return False
        low, high = sure_range(self.queries[q])
        return not self.tally.random[q] or low == high

    def unvaried(self, q: int) -> bool:
        """Whether every replication gave the same value, though another might not."""
        return self._constant(q) and not self.exact(q)

    def _constant(self, q: int) -> bool:
        moments = self.tally.moments
        return bool(moments.standard_error(q) * self.count**0.5 <= NOISE * abs(moments.mean[q]))

    def normal(self, q: int) -> bool:
        """Whether the mean of a query is close to normally distributed."""
        return not self._constant(q) and abs(self.tally.moments.skew(q)) <= _SKEWED

    def binomial(self, q: int) -> bool:
        """Whether each sample is 0 or 1. Then the interval is exact, however rare either is."""
        query = self.queries[q]
        read = query.kind == VALUE and is_condition(query.reward) and not query.impulses
        return query.kind == HIT or read

    def rough(self, q: int) -> bool:
        """Whether a few replications decide a mean, so that its interval cannot be trusted."""
        by_spread = not (self.exact(q) or self._constant(q) or self.binomial(q))
        return by_spread and abs(self.tally.moments.skew(q)) > _ROUGH

    def likely_range(self, q: int) -> Range:
        """Limits for a replication unlike any seen."""
        return likely_range(self.queries[q], self.horizon, float(self.tally.duration), self.most)

    def bounds(self, q: int, confidence: float) -> Bounds:
        """The estimate of a query, and an interval that holds its value with `confidence`."""
        query, moments, n = self.queries[q], self.tally.moments, self.count
        mean, tail = float(moments.endless[q] or moments.mean[q]), (1 - confidence) / 2
        if self._constant(q):
            mean = float(f"{mean:.12g}")
        if self.exact(q):
            return Bounds(mean, mean, mean)
        if self._constant(q):
            # A replication of another kind, had it more than this chance, would have been seen.
            unseen = -math.expm1(math.log(tail) / n)
            low, high = (mean + unseen * (end - mean) for end in self.likely_range(q))
        elif self.binomial(q):  # Clopper and Pearson (1934).
            hits = round(mean * n)
            low, high = betaincinv([hits, hits + 1], [n - hits + 1, n - hits], [tail, 1 - tail])
        else:
            quantile, error = float(-stdtrit(n - 1, tail)), moments.standard_error(q)
            low, high = (
                mean - error * _unskewed(t, moments.skew(q)) for t in (quantile, -quantile)
            )
        if not low <= high:  # Squares have overflowed.
            low, high = -math.inf, math.inf
        least, most = sure_range(query)
        return Bounds(mean, float(min(max(low, least), mean)), float(max(min(high, most), mean)))

    def drift(self, q: int, level: float) -> int:
        """The sign of a long run's change since its warm-up, if a paired t test finds one."""
        moments, change = self.tally.moments, 2 * len(self.queries) + q
        if self.family != LONG or abs(moments.mean[change]) <= NOISE * abs(moments.mean[q]):
            return 0
        limit = -stdtrit(self.count - 1, level / 2 / len(self.queries))
        ratio = moments.mean[change] / (moments.standard_error(change) or 1e-300)
        clear = min(abs(ratio), abs(_skewed(float(ratio), moments.skew(change)))) > limit
        return int(np.sign(ratio)) if clear or abs(ratio) > _BLATANT * limit else 0

    def persistent(self, q: int) -> bool:
        """Whether a long run keeps its level, so that more runs help and longer ones do not."""
        late, early, change = self.tally.moments.squares[q :: len(self.queries)]
        return bool(late + early - change > math.sqrt(late) * math.sqrt(early))


def _unskewed(t: float, skew: float) -> float:
    """A quantile of the studentised mean, by Hall's cubic transformation (1992)."""
    a = skew / 6
    return t if abs(a) < 1e-8 else (math.cbrt(1 + 6 * a * (t - a)) - 1) / (2 * a)


def _skewed(t: float, skew: float) -> float:
    """The inverse of `_unskewed`."""
    t = max(-1e6, min(t, 1e6))
    return t + skew * t * t / 3 + skew * skew * t**3 / 27 + skew / 6
