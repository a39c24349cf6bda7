"""`passage` and the statistics, as samples: each replication gives the random quantity itself.

A long run has many passages. It gives their sum per unit of time, which is divided by the frequency
of entries. A passage adds to that sum while it lasts, so one that never ends is not missed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from srn.expressions.functions import minimum, where
from srn.expressions.scalar import precisely
from srn.expressions.statistics import in_moments
from srn.expressions.tree import (
    INFINITY,
    MEANS,
    ONE,
    Activity,
    Expr,
    Number,
    Operator,
    rewrite,
)
from srn.markov.laws import check_level
from srn.native.arguments import Floats
from srn.simulation import traces
from srn.simulation.queries import LONG, Estimand, QueryMaker
from srn.simulation.recording import ENTRIES

#: A total is a sum of many stays, so one that is this near a level is taken to equal it.
_SAME_TOTAL = 1e-12


class Observed(NamedTuple):
    """What some replications showed of a quantity. A long run's values have a weight each."""

    values: Floats
    weights: Floats | None = None


def in_samples(measure: Expr) -> Expr:
    """`measure` in operators that are each the mean or the quantile of what is sampled."""

    def leaf(node: Expr) -> Expr:
        if not isinstance(node, Operator) or node.op in MEANS:
            return node
        statistic, mean = node.parts
        entries = Operator("frequency", mean.args[0]) if mean.op == "passage" else None

        def moment(power: Expr) -> Expr:
            total = Operator(f"{mean.op} moment", power, *mean.args)
            return total if entries is None else total / entries

        if statistic == "variance":
            square = moment(Number(2))
            return where(square < INFINITY, square - moment(ONE) ** 2, INFINITY)
        if entries is None or statistic == "quantile":
            return node
        return minimum(node / entries, 1) if statistic else moment(ONE)

    return rewrite(in_moments(measure), leaf, into_operators=False)


class StatisticMaker(QueryMaker):
    """It makes the queries of the operators that `in_samples` leaves."""

    _counting = False

    def query(self, operator: Operator) -> Estimand:
        statistic, mean = operator.parts
        if not statistic:
            return super().query(operator)
        check_level(statistic, level := precisely(operator.arguments["level"], self.values))
        if mean.op == "passage":
            entry, goal = (self._condition(arg != 0) for arg in mean.args)
            query = Estimand(mean, LONG, ENTRIES, math.inf, goal, entry, {})
        else:
            self._counting = mean.op != "at"
            query, self._counting = super().query(mean), False
            if mean.op == "at" and query.impulses:
                raise self._uncountable(query.impulses, "have a quantile")
        return replace(query, operator=operator, statistic=statistic, level=float(level))

    def _firing_rate(self, number: int) -> Expr:
        """A rate has the mean of a count of firings, but not its distribution."""
        if self._counting:
            return Activity("fires", self.rule.transitions[number])
        return super()._firing_rate(number)


def traced(queries: Sequence[Estimand]) -> list[int]:
    """The numbers of the queries that need a trace."""
    return [q for q, query in enumerate(queries) if query.statistic and query.family == LONG]


def restate(
    queries: Sequence[Estimand], samples: Floats, trace: Floats, marks: Sequence[float]
) -> dict[int, list[Observed]]:
    """Turn the `samples` of each statistic into those of its mean, and give those for quantiles.

    A long run has a sample for the time up to each of `marks`.
    """
    kept: dict[int, list[Observed]] = {}
    for q, query in enumerate(queries):
        seen = kept.setdefault(q, []) if query.statistic == "quantile" else None
        if query.statistic and query.family != LONG:
            if seen is not None:
                seen.append(Observed(samples[:, q].copy()))
            samples[:, q] = _applied(query, samples[:, q], abs(query.level))
        elif query.statistic:
            rows = trace[trace[:, traces.QUERY] == q]
            firsts = np.searchsorted(rows[:, traces.REPLICATION], np.arange(1, len(samples)))
            for sample, own in zip(samples, np.split(rows, firsts), strict=True):
                times, values = own[:, traces.TIME], own[:, traces.VALUE]
                if query.kind == ENTRIES:
                    sample[q :: len(queries)] = _passages(query, times, values, marks, seen)
                elif seen is not None:
                    stays = np.diff(np.append(times, math.inf).clip(marks[1], marks[2]))
                    levels, which = np.unique(values[stays > 0], return_inverse=True)
                    seen.append(
                        Observed(levels, np.bincount(which, stays[stays > 0]).astype(float))
                    )
    return kept


def _applied(query: Estimand, values: Floats, scale: float) -> Floats:
    """The function of `values` whose mean is wanted. `scale` is the size of their terms."""
    slack = _SAME_TOTAL * scale if scale < math.inf else 0.0
    if query.statistic == ">":
        return (values > query.level + slack).astype(np.float64)
    if query.statistic == ">=":
        return (values >= query.level - slack).astype(np.float64)
    with np.errstate(over="ignore"):
        return values**query.level if query.statistic == "moment" else values


def _passages(
    query: Estimand,
    times: Floats,
    values: Floats,
    marks: Sequence[float],
    seen: list[Observed] | None,
) -> Floats:
    """What the passages of one run add between the marks. A value is 2 * entry + goal."""
    starts = times[1:][(values[1:] >= 2) & (values[:-1] < 2)]
    goals = np.append(times[values % 2 == 1], math.inf)
    ends = goals[np.searchsorted(goals, starts)]
    if seen is not None:
        lengths = (ends - starts)[(marks[1] < ends) & (ends <= marks[2])]
        seen.append(Observed(lengths, np.broadcast_to(1.0, len(lengths))))
    ages = ((np.minimum(ends, mark) - starts)[starts <= mark] for mark in marks)
    return np.diff([_applied(query, own, marks[-1]).sum() for own in ages], prepend=0.0)
