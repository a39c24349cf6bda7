"""From the chain on the tangible markings back to the edges of the reachability graph.

A vanishing marking is treated as a state whose weights are rates. Its worth is the mean worth of
where it leads, and its weight is the flow through it over its total weight. So one formula gives
the derivative by a rate and by an immediate transition's weight.
"""

from __future__ import annotations

import numpy as np

from srn.markov.adjoints.terms import EPSILON, Adjoint, Array, Mask, Term
from srn.statespace.space import StateSpace

_ENTRIES_AT_ONCE = 2**21


class EdgeSlopes:
    """The derivative of one quantity by the rate or weight of each edge, with its error."""

    def __init__(self, space: StateSpace) -> None:
        self.graph, self.elimination = space.exploration, space.elimination
        self.edges = self.graph.edges
        self.sources = self.edges.sources()
        self.values, self.errors = np.zeros((2, self.edges.edges))
        self.floor = 0.0

    @property
    def column_seconds(self) -> float:
        """About how long one column of a term takes."""
        if self.graph.states == len(self.graph):
            return 4e-8 * self.edges.edges
        return 2e-3 + 3e-7 * self.edges.edges

    def add_adjoint(self, adjoint: Adjoint) -> None:
        """Add what passes through the chain's rates and its initial distribution."""
        accuracy = np.reshape(adjoint.accuracy, (-1, 1))
        width = max(1, _ENTRIES_AT_ONCE // max(self.edges.edges, 1))
        for term in adjoint.terms:
            self.floor += term.floor
            for first in range(0, term.weight.shape[1], width):
                weight, worth, error, drift = (
                    None if array is None else array[:, first : first + width] for array in term[:4]
                )
                assert weight is not None and worth is not None
                doubt = self._forwards(abs(weight) * accuracy)[0]
                weight, more = self._forwards(weight)
                self._add(weight, doubt + more, Term(weight, worth, error, drift))
        if self.graph.vanishing[0] and (adjoint.start.any() or adjoint.start_error.any()):
            weight, doubt = self._forwards(np.zeros((self.graph.states, 1)), starting=True)
            worth, error = adjoint.start[:, None], adjoint.start_error[:, None]
            self._add(weight, doubt, Term(weight, worth, error))

    def add_firings(self, counted: Mask, weight: Array, doubt: Array) -> None:
        """Add the derivative of a sum of `weight` times the firing rate of some transitions."""
        graph, edges = self.graph, self.edges
        whole, more = self._forwards(weight[:, None])
        doubts = self._forwards(doubt[:, None])[0] + more
        own = counted[graph.fired]
        to_come, error = np.zeros((2, len(graph)))
        if graph.states < len(graph):
            passed, passage = self.elimination.vanishing, self.elimination.passage
            direct = np.bincount(self.sources, edges.values * own, len(graph)).astype(float)
            to_come[passed], error[passed], _ = passage.right(direct[passed])
        gains = own + (to_come[edges.targets] - to_come[self.sources])
        weights = whole[self.sources, 0]
        self.values += weights * gains
        self.errors += doubts[self.sources, 0] * abs(gains)
        self.errors += abs(weights) * (error[edges.targets] + error[self.sources])

    def _add(self, weight: Array, doubt: Array, term: Term) -> None:
        sources, targets = self.sources, self.edges.targets
        worth, error = self._backwards(term.worth, term.error)
        weights, gains = weight[sources], worth[targets] - worth[sources]
        self.values += np.einsum("ij,ij->i", weights, gains)
        weights = abs(weights)
        self.errors += np.einsum(
            "ij,ij->i", (doubt + 2 * EPSILON * abs(weight))[sources], abs(gains)
        )
        if error is not None:
            self.errors += np.einsum("ij,ij->i", weights, error[targets] + error[sources])
        if term.drift is not None:
            drift = self._backwards(term.drift, None)[0]
            self.errors += 4 * np.einsum("ij,ij->i", weights, abs(drift[targets] - drift[sources]))

    def _forwards(self, weight: Array, starting: bool = False) -> tuple[Array, Array]:
        """`weight` on every marking, and the error that this adds."""
        graph = self.graph
        if graph.states == len(graph):
            return weight, np.zeros_like(weight)
        passed, passage = self.elimination.vanishing, self.elimination.passage
        whole, error = np.zeros((2, weight.shape[1], len(graph)))
        whole[:, graph.tangible] = weight.T
        for row, doubts in zip(whole, error, strict=True):
            inflow = self.edges.flows(row)[passed]
            inflow[0] += starting
            row[passed], doubts[passed], _ = passage.left(inflow)
        return whole.T, error.T

    def _backwards(self, worth: Array, error: Array | None) -> tuple[Array, Array | None]:
        """`worth` and its `error` on every marking."""
        graph = self.graph
        if graph.states == len(graph):
            return worth, error
        passed, passage = self.elimination.vanishing, self.elimination.passage
        whole, errors = np.zeros((2, worth.shape[1], len(graph)))
        whole[:, graph.tangible] = worth.T
        errors[:, graph.tangible] = 0 if error is None else error.T
        for row, doubts in zip(whole, errors, strict=True):
            # The rounding of the sum over a row is an error in what was summed.
            carried = self.edges.into(doubts + 2 * EPSILON * abs(row))[passed]
            row[passed], own, _ = passage.right(self.edges.into(row)[passed])
            doubts[passed] = own + passage.right(carried).values
        return whole.T, errors.T
