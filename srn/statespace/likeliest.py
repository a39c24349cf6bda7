"""Exploration of the likeliest markings first, for a net that cannot be explored whole.

It is Dijkstra's search, where the cost of a path is minus the logarithm of its likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn.estimate import TINY
from srn.expressions.tree import Expr
from srn.markov.heap import pop, push
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel, call
from srn.progress import report
from srn.statespace.exploration import Exploration
from srn.statespace.explorer import Explorer
from srn.statespace.markings import Packed, unpack
from srn.statespace.rule import Firing, Rule
from srn.statespace.search import (
    DETAIL,
    DONE,
    EDGES,
    FAULT,
    FOUND,
    OVERFLOW,
    PAUSED,
    TANGIBLE,
    WAITING,
    Edges,
    Quota,
    Table,
    fire,
    look_up,
)
from srn.statespace.space import StateSpace

#: Costs are whole numbers, so many to a factor of e, up to a limit. An expanded marking has none.
_SCALE, _DEAREST, _EXPANDED = 256, 2**31 - 2, -1
#: A step is as likely as its rate over the fastest rate, times this. So no path is free.
_FASTEST_STEP = 0.95
_SLICE_EDGES, MOST_EDGES = 2**20, 2**31
_LOW_32_BITS = 2**32 - 1


class Agenda(NamedTuple):
    """Each marking's cost, a heap of costs with their markings, and the order of expansion."""

    costs: Indices
    heap: Ints
    order: Indices


class PartialSpace(StateSpace):
    """A state space whose first states are `inside`. The others are its frontier, and seem dead."""

    @cached_property
    def inside(self) -> int:
        """How many states have their rates."""
        return int(np.count_nonzero(~self.exploration.vanishing[: self.exploration.done]))

    def _evaluated(self, expr: Expr, everywhere: bool) -> tuple[Floats, float]:
        values, error = super()._evaluated(expr, everywhere)
        if not everywhere:  # A marking of the frontier may be vanishing, and have no reward.
            np.nan_to_num(values[self.inside :], copy=False, posinf=0, neginf=0)
        return values, error


class LikeliestFirst(Explorer):
    """Its markings keep the numbers under which they were found; its edges are in `order`."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        super().__init__(rule, values)
        self._agenda = Agenda(np.zeros(1, np.int32), np.zeros(1, np.int64), np.zeros(1, np.int32))
        self._state[WAITING] = 1
        self._frontier = np.zeros(1, np.int64)

    def prefer(self, likelihoods: Floats) -> None:
        """Say how much each marking matters in the frontier of the last `grown` space."""
        logarithms = np.log(np.clip(likelihoods, TINY, 1 / TINY))
        costs = (_SCALE * (logarithms.max() - logarithms)).astype(np.int64)
        self._agenda.costs[self._frontier] = costs
        self._agenda = self._agenda._replace(heap=np.sort(costs << 32 | self._frontier))
        self._state[WAITING] = len(costs)

    def grown(self, markings: int, edges: int = MOST_EDGES) -> PartialSpace:
        """Explore until so many `markings` are done, or so many `edges` found."""
        while self.done < min(markings, self.found) and self.edges < edges:
            self._expand(markings, edges)
        self._frontier = np.flatnonzero(self._agenda.costs[: self.found] != _EXPANDED)
        order: Ints = np.concatenate((self._agenda.order[: self.done], self._frontier))
        number = np.empty(self.found, np.int32)
        number[order] = np.arange(self.found, dtype=np.int32)
        found = self.so_far(copy=False)
        rates = Rates(
            found.edges.offsets.copy(), number[found.edges.targets], found.edges.values.copy()
        )
        markings_in_order, fired = found.markings[order], found.fired.copy()
        return PartialSpace(
            Exploration(self.rule, self.values, markings_in_order, rates, fired, self.done)
        )

    def _expand(self, markings: int, edges: int) -> None:
        rule, width = self.rule, self.layout.width
        most = len(rule.transitions) + 1
        more = min((markings - self.done) * most, _SLICE_EDGES // width)
        self._make_room(more + most)
        sizes = self.found, int(self._state[WAITING]), self.found
        costs, heap, order = (
            memory.grown(array, size + more + most)  # type: ignore[type-var]
            for array, size in zip(self._agenda, sizes, strict=True)
        )
        self._agenda = Agenda(costs, heap, order)  # type: ignore[arg-type]
        outcome = _search.sized(more / most * (rule.effort + 200))(
            *(self._firing, self._packed, self._table, self._edges),
            *(Quota(markings, min(edges, self.edges + more), 0), self._agenda, self._state),
            np.empty(most * (width + 1), np.int64),
        )
        rule.program.check_interrupt()
        if outcome == FAULT:
            marking = self._firing.registers[: len(rule.places)].astype(np.int64).tolist()
            raise rule.fault(int(self._state[DETAIL]), self.values, marking)
        if outcome == OVERFLOW:
            self._widen(int(self._state[DETAIL]))
        report(f"exploring the likeliest markings: {self.done:,}")


@Kernel
def _search(
    firing: Firing,
    markings: Packed,
    table: Table,
    graph: Edges,
    quota: Quota,
    agenda: Agenda,
    state: Ints,
    batch: Ints,
) -> int:
    """Expand the cheapest markings, up to the `quota`; say why it stopped."""
    costs, heap, order = agenda
    out = firing.out
    while state[WAITING] and state[DONE] < quota.markings and state[EDGES] < quota.edges:
        i, edges, found = heap[0] & _LOW_32_BITS, state[EDGES], state[FOUND]
        count, fastest = 0, 0.0
        if costs[i] != _EXPANDED:
            unpack(markings, i, firing.registers)
            count = call(firing.program, firing.registers, out)
        if count < 0:
            state[DETAIL] = count
            return FAULT
        for k in range(count):
            t = int(out[2 * k])
            state[DETAIL] = fire(firing, t, markings, i, batch, k * (markings.width + 1))
            if state[DETAIL] >= 0:
                return OVERFLOW
            graph.fired[edges + k], graph.rates[edges + k] = t, out[2 * k + 1]
            fastest = max(fastest, out[2 * k + 1])
        cost = pop(heap, state[WAITING]) >> 32
        state[WAITING] -= 1
        if costs[i] == _EXPANDED:
            continue
        costs[i] = _EXPANDED
        state[FOUND] = look_up(batch, count, markings, table, found, graph.targets, edges)
        for j in range(found, state[FOUND]):
            costs[j] = _DEAREST + 1
        for e in range(edges, edges + count):
            j = graph.targets[e]
            step = math.log(max(_FASTEST_STEP * graph.rates[e] / fastest, TINY))
            offer = min(cost - int(_SCALE * step), _DEAREST)
            if offer < costs[j]:
                costs[j] = offer
                push(heap, state[WAITING], (offer << 32) | j)
                state[WAITING] += 1
        order[state[DONE]] = i
        state[TANGIBLE] += count == 0 or not firing.immediate[int(out[0])]
        state[DONE] += 1
        state[EDGES] += count
        graph.offsets[state[DONE]] = state[EDGES]
    return PAUSED
