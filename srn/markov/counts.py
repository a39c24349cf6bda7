"""The distribution of a total that firings add to: a number of failures, or a cost with fees.

A rate of firing has the mean of the count, but no more. So the count becomes part of the state, on
the chain that still has its vanishing states, and those are then eliminated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srn.errors import LimitError, ModelError
from srn.estimate import ROUNDING, Effort
from srn.expressions.intervals import Interval
from srn.expressions.precise import as_typed
from srn.markov import laws
from srn.markov.laws import ENDLESS, NEVER, SURELY, Law
from srn.markov.operators import Analysis, Query
from srn.markov.passages import without
from srn.markov.rates import Rates
from srn.native.arguments import Flags, Floats, Ints

#: The most edges of the chain that counts.
_MOST_EDGES = 2e7
#: For a variance, the total leaves about so many marks: at most by a time, and in the mean without.
_MARKS_BY_A_TIME, _MARKS_FOR_EVER = 1e-24, 1e-80


class Firings(NamedTuple):
    """A chain whose `vanishing` states have weights for rates. It starts in none of those."""

    edges: Rates
    vanishing: Flags
    initial: Floats
    #: What each edge earns, and what each state earns per unit of time.
    impulses: Floats
    reward: Floats
    #: The states in which earning ends.
    goal: Flags


class Counted(Law):
    """What `firings` earn up to the time of `mean`, which asks `analysis` for the mean of that."""

    def __init__(self, analysis: Analysis, mean: Query, firings: Firings) -> None:
        self._analysis, self._query, self._time = analysis, mean, mean.time
        going = ~firings.goal[firings.edges.sources()]
        self._sources, self._firings = firings.edges.sources()[going], firings
        self._targets, self._rates = firings.edges.targets[going], firings.edges.values[going]
        self._impulses, self._reward = firings.impulses[going], firings.reward * ~firings.goal
        if min(self._impulses.min(), self._reward.min()) < 0:
            raise ModelError(
                "a total with fires() has a distribution here only if no part of it is negative; "
                "ask for gains and losses one by one, or use `srn simulate`"
            )

    def variance(self, effort: Effort) -> Interval:
        """Let the total leave rare Poisson marks. The chance of two gives its second moment."""
        (mean,) = self._analysis.answer([self._query], Effort(effort.tolerance / 8))
        if mean.low.is_infinite() or not mean.high:
            return ENDLESS if mean.high else NEVER
        n, earning = len(self._reward), np.flatnonzero(self._reward)
        chance = _MARKS_FOR_EVER / max(float(mean.high), self._impulses.max())
        if self._time < math.inf:
            rate = max(self._reward.max(), self._analysis.rates.totals.max() * self._impulses.max())
            chance = _MARKS_BY_A_TIME / max(rate * self._time, self._impulses.max())
        marks, edges = chance * self._impulses, list[tuple[Any, Any, Floats]]()
        for layer in (0, 1):
            sources = self._sources + layer * n
            for more, share in enumerate((1.0, marks, marks**2 / 2)[: 3 - layer]):
                edges.append((sources, self._targets + (layer + more) * n, self._rates * share))
            edges.append(
                (earning + layer * n, earning + layer * n + n, chance * self._reward[earning])
            )
        two = self._reached(
            2, [*map(np.concatenate, zip(*edges, strict=True))], Effort(effort.tolerance / 8)
        )
        return laws.less_square(two.times(2 / chance).times(1 / chance).widened(8 * ROUNDING), mean)

    @cached_property
    def _unit(self) -> tuple[Fraction, Ints]:
        """The largest amount that divides every impulse, and each as a multiple of it."""
        if self._reward.any():
            raise ModelError(
                "of a total that has both fires() and a reward per unit of time, only the "
                "variance is solved; ask for each part by itself, or use `srn simulate`"
            )
        values, which = np.unique(self._impulses, return_inverse=True)
        amounts = [Fraction(f"{value:.15g}") for value in values.tolist()]
        below = math.lcm(*(amount.denominator for amount in amounts))
        unit = Fraction(math.gcd(*(int(amount * below) for amount in amounts)) or 1, below)
        return unit, np.array([min(a // unit, _MOST_EDGES) for a in amounts], np.int64)[which]

    def tail(self, level: Decimal, strict: bool, effort: Effort, floor: float = 0.0) -> Interval:
        if level.is_infinite() and (strict or level < 0 or self._time < math.inf):
            return SURELY if level < 0 else NEVER
        units = Fraction(f"{min(float(level), 1e300):.15g}") / self._unit[0]
        return self._at_least(math.floor(units) + 1 if strict else math.ceil(units), effort)

    def quantile(self, chance: Decimal, effort: Effort) -> Interval:
        last = 1
        while self._at_least(last + 1, Effort(effort.tolerance, True)).high > 1 - chance:
            last *= 2
        unit = as_typed(float(self._unit[0]))
        ends = self.among(last + 1, lambda k, trial: self._at_least(k + 1, trial), chance, effort)
        return Interval(*(end * unit for end in ends))

    def _at_least(self, count: int, effort: Effort) -> Interval:
        """The chance of `count` units or more."""
        n, steps = len(self._reward), self._unit[1]
        if count <= 0 or not steps.any():
            return SURELY if count <= 0 else NEVER
        if count * len(steps) > _MOST_EDGES:
            raise LimitError(
                f"counting firings up to {float(count * self._unit[0]):g} on {n:,} markings would "
                "take too long; ask for the variance, or use `srn simulate`"
            )
        layers = np.arange(count)[:, None]
        sources, targets = self._sources + layers * n, self._targets + (layers + steps) * n
        edges = sources.ravel(), targets.ravel(), np.tile(self._rates, count)
        return self._reached(count, edges, effort)

    def _reached(self, layers: int, edges: Sequence[Any], effort: Effort) -> Interval:
        """The chance that these edges lead beyond so many `layers` of states in the time."""
        sources, targets, values = edges
        firings, size, kept = self._firings, layers * len(self._reward), values > 0
        ends, start = np.minimum(targets[kept], size), np.zeros(size + 1)
        rates = Rates.from_edges(size + 1, sources[kept], ends, values[kept])
        start[: len(firings.initial)], error = firings.initial, 0.0
        if firings.vanishing.any():
            rates, start, error = without(
                rates, start, np.append(np.tile(firings.vanishing, layers), False)
            )
        query = Query("reached", None, np.arange(rates.size) == rates.size - 1, self._time)
        chain = laws.beside(self._analysis, rates, start, error * layers)
        return chain.answer([query], effort)[0]
