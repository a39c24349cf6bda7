"""The confidence intervals of statistics, which are those of means except for quantiles."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import bdtr, stdtrit

from srn.native.arguments import Floats
from srn.simulation.queries import LONG
from srn.simulation.ranges import sure_range
from srn.simulation.series import Bounds, Series
from srn.simulation.statistics import Observed

#: Samples are sums of many stays, and agree to no more digits than this.
_DIGITS = 12
#: With fewer long runs than this beyond a quantile, their spread says too little of that side.
_FEWEST_RUNS = 10


class StatisticSeries(Series):
    """Replications whose queries may be statistics."""

    @cached_property
    def _quantiles(self) -> dict[tuple[int, float], tuple[int, Bounds]]:
        return {}

    def exact(self, q: int) -> bool:
        return not self.tally.random[q] if self._is_quantile(q) else super().exact(q)

    def unvaried(self, q: int) -> bool:
        return not self._is_quantile(q) and super().unvaried(q)

    def normal(self, q: int) -> bool:
        return self._is_quantile(q) or super().normal(q)

    def binomial(self, q: int) -> bool:
        """Its interval rests on no assumption about the distribution."""
        if statistic := self.queries[q].statistic:
            return statistic != "moment" and self.family != LONG
        return super().binomial(q)

    def bounds(self, q: int, confidence: float) -> Bounds:
        if not self._is_quantile(q):
            return super().bounds(q, confidence)
        if self._quantiles.get((q, confidence), (-1,))[0] != self.events:
            query, tail = self.queries[q], (1 - confidence) / 2
            seen = [observed for batch in self.tally.kept for observed in batch[q]]
            found = (_by_runs if self.family == LONG else _by_ranks)(seen, query.level, tail)
            value, low, high = (float(f"{end:.{_DIGITS}g}") for end in found)
            least, most = (value, value) if self.exact(q) else sure_range(query)
            bounds = Bounds(value, min(max(low, least), value), max(min(high, most), value))
            self._quantiles[q, confidence] = self.events, bounds
        return self._quantiles[q, confidence][1]

    def _is_quantile(self, q: int) -> bool:
        return self.queries[q].statistic == "quantile"


def _by_ranks(seen: Sequence[Observed], chance: float, tail: float) -> Floats:
    """The quantile of independent samples, and the two order statistics that bound it."""
    values = np.concatenate([[-math.inf, math.inf], *(observed.values for observed in seen)])
    n = len(values) - 2
    low, high = (
        bisect_left(range(n), p, key=lambda k: float(bdtr(k, n, chance))) for p in (tail, 1 - tail)
    )
    ranks = [math.ceil(chance * n), low, high + 1]
    return np.partition(values, ranks)[ranks]


def _by_runs(seen: Sequence[Observed], chance: float, tail: float) -> Floats:
    """The quantile of long runs, with Woodruff's interval (J. Am. Stat. Assoc. 47(260), 1952).

    That is the interval of the chance at the estimate, read back through the distribution.
    """
    values = np.concatenate([observed.values for observed in seen])
    weights = np.concatenate([o.weights for o in seen if o.weights is not None])
    if not len(values):
        return np.array([0.0, -math.inf, math.inf])
    order, n = np.argsort(values), len(seen)
    runs = np.repeat(np.arange(n), [len(observed.values) for observed in seen])
    shares = np.append(0.0, np.cumsum(weights[order]) / weights.sum())
    ordered = np.concatenate(([-math.inf], values[order], [math.inf]))
    value, totals = (
        ordered[min(int(shares.searchsorted(chance)), len(values))],
        np.bincount(runs, weights, n),
    )
    found = [value]
    for side, beyond in ((-1, values < value), (1, values > value)):
        parts = np.bincount(runs, weights * beyond, n)
        gaps = parts - totals * (parts.sum() / totals.sum())
        reach = -stdtrit(n - 1, tail) * math.sqrt(gaps @ gaps * n / (n - 1)) / totals.sum()
        if np.count_nonzero(parts) < _FEWEST_RUNS:  # So many runs' worth may have been missed.
            reach = max(reach, (np.count_nonzero(parts) - math.log(tail)) / n)
        found.append(ordered[shares.searchsorted(chance + side * reach)])
    return np.array(found)
