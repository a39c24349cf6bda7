"""Confidence intervals for measures that are arithmetic on several operators."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from srn.expressions.derivatives import derivative
from srn.expressions.intervals import Interval, enclose
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Apply, Expr, Name, rewrite, walk
from srn.simulation.series import Bounds, Series

# A mean that may be zero is kept just above it, so that its reciprocal has a lower bound.
_TINY, _NEGLIGIBLE = 1e-300, 1e-250
_CURVED = 0.25  # The delta method is refused if an end is this share away from a straight line.
_CANCELLED = 1e-12  # A variance below this share of its terms is rounding.
_MINOR = 0.4  # A family with less than this share of the largest uncertainty is not run further.


class Measure:
    """An expression of operators and numbers. `sources` says where each operator is recorded."""

    def __init__(self, expr: Expr, sources: Mapping[Expr, tuple[Series, int]]) -> None:
        leaves = (node for node in walk(expr, into_operators=False) if node in sources)
        names = {operator: str(k) for k, operator in enumerate(leaves)}
        self.sources = {name: sources[operator] for operator, name in names.items()}
        #: Whether it is an operator and nothing more.
        self.plain = expr in sources
        self._named = rewrite(
            expr, lambda n: Name(names[n]) if n in names else n, into_operators=False
        )

    def bounds(self, confidence: float) -> Bounds:
        """The estimate, and an interval that holds the value with `confidence` or more."""
        if isinstance(self._named, Name):
            series, q = self.sources[self._named.name]
            return series.bounds(q, confidence)
        sampled = [name for name, (series, q) in self.sources.items() if not series.exact(q)]
        # Bonferroni: the operators lie in their intervals together with the confidence asked for.
        each = 1 - (1 - confidence) / max(len(sampled), 1)
        leaves = {name: series.bounds(q, each) for name, (series, q) in self.sources.items()}
        means = {name: leaf.value for name, leaf in leaves.items()}
        value = evaluate(self._named, means)
        if not sampled:
            return Bounds(value, value, value)
        low, high = self._enclosed(leaves)
        if math.isfinite(value + low + high):
            low, high = self._delta(sampled, means, value, confidence) or (low, high)
        return Bounds(value, min(low, value), max(high, value))

    def _widths(self, confidence: float) -> dict[str, tuple[float, float]]:
        """The width of each operator's interval, and the width that it brings to the measure."""
        leaves = {name: s.bounds(q, confidence) for name, (s, q) in self.sources.items()}
        means = {name: leaf.value for name, leaf in leaves.items()}
        return {
            name: (high - low, abs(evaluate(self._slopes[name], means)) * (high - low))
            for name, (_, low, high) in leaves.items()
        }

    def leading(self, confidence: float) -> set[Series]:
        """The families of replications that bring most of the uncertainty."""
        widths = {series: 0.0 for series, _ in self.sources.values()}
        if len(widths) > 1:
            for name, (_, brought) in self._widths(confidence).items():
                widths[self.sources[name][0]] += brought
        widest = max(widths.values(), default=0)
        return {series for series, width in widths.items() if not 0 < width < _MINOR * widest}

    def half_widths(self, confidence: float) -> Iterator[tuple[Series, int, float]]:
        """Each operator with its half-width, or less where their errors cancel in the measure."""
        (_, low, high), widths = self.bounds(confidence), self._widths(confidence)
        apart = sum(brought for _, brought in widths.values())
        share = (high - low) / apart if high - low < apart < math.inf else 1
        return ((*self.sources[name], share * width / 2) for name, (width, _) in widths.items())

    def _enclosed(self, leaves: Mapping[str, Bounds]) -> tuple[float, float]:
        def leaf(node: Expr) -> Interval:
            assert isinstance(node, Name)
            _, low, high = leaves[node.name]
            return Interval(Decimal(_TINY if low == 0 < high else low), Decimal(high))

        low, high = (
            0.0 if abs(end) < _NEGLIGIBLE else end * math.inf if abs(end) > 1 / _NEGLIGIBLE else end
            for end in map(float, enclose(self._named, leaf))
        )
        return (low, high) if low <= high else (-math.inf, math.inf)

    @cached_property
    def _slopes(self) -> dict[str, Expr]:
        return {name: derivative(self._named, Name(name)) for name in self.sources}

    def _delta(
        self, sampled: list[str], means: dict[str, float], value: float, confidence: float
    ) -> tuple[float, float] | None:
        """The delta method, with the operators' covariances; None where it cannot be trusted."""
        steps = (n for n in walk(self._named) if isinstance(n, Apply))
        if any(node.op in ("floor", "ceil", "//", "%") for node in steps):
            return None
        grouped: dict[Series, dict[str, int]] = defaultdict(dict)
        for name in sampled:
            series, q = self.sources[name]
            if not series.normal(q) or series.queries[q].statistic == "quantile":
                return None
            grouped[series][name] = series.tally.moments.linked.index(q)
        variance, apart, pull = 0.0, 0.0, dict[str, float]()
        for series, positions in grouped.items():
            slopes = np.array([evaluate(self._slopes[name], means) for name in positions])
            rows = list(positions.values())
            products = series.tally.moments.products[np.ix_(rows, rows)]
            covariance = products / (series.count - 1) / series.count
            pulls = (covariance * slopes).sum(axis=1)
            variance += float((pulls * slopes).sum())
            apart += float((covariance.diagonal() * slopes * slopes).sum())
            pull |= dict(zip(positions, pulls.tolist(), strict=True))
        if not variance > _CANCELLED * apart:  # So in every replication, but maybe not in all.
            return None
        # Each end is the measure where the operators are most likely to be if it is that far out.
        quantile = float(-stdtrit(min(s.count for s in grouped) - 1, (1 - confidence) / 2))
        reach = quantile / math.sqrt(variance)
        low, high = (
            evaluate(self._named, {n: mean + side * pull.get(n, 0) for n, mean in means.items()})
            for side in (-reach, reach)
        )
        width = reach * variance
        straight = all(abs(gap - width) <= _CURVED * width for gap in (value - low, high - value))
        return (low, high) if straight else None
