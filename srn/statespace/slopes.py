"""From the chain on the tangible markings back to the edges of the reachability graph.

A vanishing marking is treated as a state whose weights are rates. Its potential is the mean of
those that it leads to, and its weight is the flow through it over its total weight. So one formula
gives the derivative by a rate and by an immediate transition's weight.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING, Estimate
from srn.markov.adjoints.terms import Term
from srn.markov.rates import Rows
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Flags, Floats
from srn.native.kernel import Kernel, two_sum
from srn.statespace.space import StateSpace

#: Of a difference, a product, and a short sum of such.
_ROUNDING = 4 * ROUNDING
#: A column's seconds for each edge; and with vanishing markings, at least and for each edge.
_SECONDS, _VANISHING_SECONDS = 6e-9, (2e-3, 3e-7)
_Solve = Callable[[Floats], VectorEstimate]


class _Columns(NamedTuple):
    """The arrays of a `Term`, with a row for every marking."""

    weight: Floats
    weight_error: Floats
    potential: Floats
    potential_error: Floats


class EdgeSlopes:
    """The derivative of one quantity by the rate or weight of each edge, with its error."""

    def __init__(self, space: StateSpace) -> None:
        self.graph, self.elimination = space.exploration, space.elimination
        self.edges = self.graph.edges
        self.sources = self.edges.sources()
        self.values, self.errors = np.zeros((2, self.edges.edges))

    @property
    def column_seconds(self) -> float:
        """About how long one column of a term takes."""
        if self.graph.states == len(self.graph):
            return _SECONDS * self.edges.edges
        return _VANISHING_SECONDS[0] + _VANISHING_SECONDS[1] * self.edges.edges

    def add(self, term: Term) -> None:
        """Add what passes through the chain's rates and its initial distribution."""
        weight, weight_error, *potential = (a.reshape(len(a), -1) for a in term[:4])
        initial = term.initial and bool(self.graph.vanishing[0])
        arrays = *self._forwards(weight, weight_error, initial), *self._backwards(*potential)
        columns = _Columns(*map(np.ascontiguousarray, arrays))
        n, width = columns.weight.shape
        _add.sized(10 * width * self.edges.edges)(
            n, width, self.edges.arrays, columns, term.residual, self.values, self.errors
        )

    def of_all_rates(self, growth: float) -> Estimate:
        """The derivative if the rates of all timed transitions rise by the share `growth`."""
        changes = self.edges.values * growth * ~self.graph.vanishing[self.sources]
        error = (self.errors + _ROUNDING * abs(self.values)) @ changes
        return Estimate(math.fsum(self.values * changes), float(error))

    def add_firings(self, counted: Flags, weight: Floats, weight_error: Floats) -> None:
        """Add the derivative of a sum of `weight` times the firing rate of some transitions."""
        graph, edges = self.graph, self.edges
        whole, errors = self._forwards(weight[:, None], weight_error[:, None])
        own = counted[graph.fired]
        to_come, error = np.zeros((2, len(graph)))
        if graph.states < len(graph):
            vanishing, passage = self.elimination.vanishing, self.elimination.passage
            direct = np.bincount(self.sources, edges.values * own, len(graph)).astype(float)
            to_come[vanishing], error[vanishing], _ = passage.right(direct[vanishing])
        gains = own + (to_come[edges.targets] - to_come[self.sources])
        weights = whole[self.sources, 0]
        self.values += weights * gains
        self.errors += errors[self.sources, 0] * abs(gains)
        self.errors += abs(weights) * (error[edges.targets] + error[self.sources])

    def _forwards(self, weight: Floats, error: Floats, initial: bool = False) -> list[Floats]:
        """`weight` and its `error` on every marking. If `initial`, one start flows in too."""

        def spread(row: Floats, start: bool) -> VectorEstimate:
            inflow = self.edges.flows(row)[self.elimination.vanishing]
            inflow[0] += start
            return self.elimination.passage.left(inflow)

        return self._extended(
            weight, error, lambda x: spread(x, initial), lambda e: spread(e, False)
        )

    def _backwards(self, potential: Floats, error: Floats) -> list[Floats]:
        """`potential` and its `error` on every marking."""

        def mean(row: Floats) -> VectorEstimate:
            return self.elimination.passage.right(self.edges.into(row)[self.elimination.vanishing])

        return self._extended(potential, error, mean, mean)

    def _extended(
        self, values: Floats, errors: Floats, of: _Solve, of_error: _Solve
    ) -> list[Floats]:
        graph = self.graph
        if graph.states == len(graph):
            return [values, errors]
        vanishing, whole = self.elimination.vanishing, np.zeros((2, values.shape[1], len(graph)))
        whole[:, :, graph.tangible] = values.T, errors.T
        for row, error in zip(*whole, strict=True):
            # The rounding of the sum over a row is an error in what was summed.
            carried = of_error(error + _ROUNDING * abs(row)).values
            row[vanishing], own, _ = of(row)
            error[vanishing] = own + carried
        return [whole[0].T, whole[1].T]


@Kernel
def _add(
    n: int, width: int, rows: Rows, term: _Columns, residual: float, values: Floats, errors: Floats
) -> None:
    """Add the `width` columns of a `term` to the `values` and `errors` of the edges."""
    offsets, targets, rates = rows
    weight, weight_error, potential, potential_error = term
    for i in range(n):
        for e in range(offsets[i], offsets[i + 1]):
            value, lost, error, visited = values[e], 0.0, 0.0, False
            for k in range(width * (targets[e] != i)):
                here, there = i * width + k, targets[e] * width + k
                size = abs(weight[here]) + weight_error[here]
                if size != 0:
                    gain, visited = potential[there] - potential[here], True
                    value, rounding = two_sum(value, weight[here] * gain)
                    lost += rounding
                    error += (weight_error[here] + _ROUNDING * size) * abs(gain)
                    error += size * (potential_error[there] + potential_error[here])
            if visited:
                values[e] = value + lost
                errors[e] += error + residual / rates[e] + ROUNDING * abs(value)
