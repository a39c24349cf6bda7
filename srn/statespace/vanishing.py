"""Exact elimination of vanishing markings (Ajmone Marsan, Conte and Balbo, ACM TOCS 2(2), 1984).

Loops of immediate transitions are opened by GTH elimination. The flow from each tangible marking
is then pushed through what remains, in topological order. Nothing is subtracted.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from srn.errors import LimitError, ModelError, listing
from srn.estimate import ROUNDING, TINY
from srn.markov.classes import classes_of, closed_classes, longest_path
from srn.markov.gth import Factors
from srn.markov.heap import pop, push
from srn.markov.linear import Absorbing
from srn.markov.ordering import elimination_order
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel
from srn.native.threads import together
from srn.progress import report

if TYPE_CHECKING:
    from srn.statespace.graph import ReachabilityGraph

_SHORT = 12  # A vanishing marking's row is stored written out if it stays this short.
_SLICE = 20_000_000
_BUDGET = 3e11


class Elimination:
    """The chain on the tangible markings of a graph: its `rates` and `initial` distribution."""

    def __init__(self, graph: ReachabilityGraph) -> None:
        self.edges = Rates(graph.offsets, graph.targets, graph.rates)
        #: The relative error that rounding may have left in the rates.
        self.doubt = 0.0
        #: The same for the counts of immediate firings that have been worked out.
        self.count_doubt = 0.0
        if graph.states == len(graph):
            self.rates, self.initial = self.edges, np.zeros(len(graph))
            self.initial[0] = 1
            return
        self.passed = np.flatnonzero(graph.vanishing)
        classes, count = classes_of(self.edges, graph.vanishing)
        self._refuse_traps(graph, classes, count)
        # Tangible markings come first, then the vanishing ones in topological order.
        rank = classes + np.int32(graph.states)
        rank[graph.tangible] = np.arange(graph.states, dtype=np.int32)
        edges = self.edges if count == len(self.passed) else self._without_loops(classes, rank)
        ranked = np.empty(len(rank), np.int64)
        ranked[rank] = np.arange(len(rank))
        (self.rates, self.initial), longest = together(
            lambda: _bypassed(edges, rank, ranked, graph.states),
            lambda: longest_path(self.edges, classes, ranked[graph.states :]),
            self.edges.edges,
        )
        self.doubt += 3 * ROUNDING * longest

    def _refuse_traps(self, graph: ReachabilityGraph, classes: Indices, count: int) -> None:
        for trap in np.flatnonzero(closed_classes(self.edges, classes, count))[:1]:
            inside = classes == trap
            fired = np.unique(graph.fired[np.repeat(inside, np.diff(graph.offsets))])
            raise ModelError(
                f"the immediate transitions {listing((graph.transitions[t] for t in fired), 40)} "
                f"fire for ever in zero time, from the marking {graph.markings[inside.argmax()]}; "
                "give the loop a way out, or make one of them timed"
            )

    def _without_loops(self, classes: Indices, rank: Indices) -> Rates:
        """Edges with the same outcomes, along which `rank` rises. This rewrites `rank`."""
        edges, n, passed = self.edges, len(rank), self.passed
        looping = passed[np.bincount(classes[passed])[classes[passed]] > 1]
        m = len(looping)
        label = np.arange(m, m + n, dtype=np.int32)
        label[looping] = np.arange(m, dtype=np.int32)
        order = elimination_order(edges.among(looping), classes[looping], _BUDGET)
        factors = order and Factors.in_order(
            edges.relabelled(looping, label), order, m + n, _BUDGET
        )
        if not order or not factors:
            raise LimitError(
                f"immediate transitions loop through {m:,} markings, too many to eliminate; "
                "give some of them priorities, or make them timed and fast"
            )
        self.doubt = ROUNDING * (2 * order.depth + 4 * m**0.5)
        jumps, rows = factors.jumps(), looping[order.states]
        position = np.zeros(n, np.int64)
        position[rows] = np.arange(m)
        ranked = passed[np.lexsort((position[passed], classes[passed]))]
        rank[ranked] = np.arange(n - len(passed), n, dtype=np.int32)
        sources = edges.sources()
        kept = label[sources] >= m
        return Rates.from_edges(
            n,
            np.append(sources[kept], rows[jumps.sources()]),
            np.append(edges.targets[kept], np.append(rows, np.arange(n))[jumps.targets]),
            np.append(edges.values[kept], jumps.values),
        )

    @cached_property
    def passage(self) -> Absorbing:
        """The chain among the vanishing markings `passed`, with weights for rates."""
        return Absorbing(self.edges.among(self.passed), solves=100)


def _bypassed(edges: Rates, rank: Indices, marking: Ints, tangible: int) -> tuple[Rates, Floats]:
    n = len(rank)
    # The rows are written in this order: vanishing from last to first, tangible, the start.
    bounds = np.zeros(n + 2, np.int64)
    targets, values = np.empty(0, np.int32), np.empty(0)
    scratch = np.zeros(n), np.empty(n, np.int32), np.empty(n, np.int32)
    done = 0
    while done <= n:
        room = int(bounds[done]) + n + min(edges.edges, 2**20)
        memory.require(3 * room, "the chain without its vanishing markings")
        targets, values = memory.grown(targets, room), memory.grown(values, room)
        done = _bypass.sized(20 * edges.edges)(
            *(done, n, tangible, min(len(targets), len(values)) - n, marking, rank, *edges.arrays),
            *(bounds, targets, values, *scratch),
        )
        report(f"eliminating vanishing markings: {done:,} of {n:,}")
    first, last, end = bounds[n - tangible], bounds[n], bounds[n + 1]
    initial = np.zeros(tangible)
    initial[targets[last:end]] = values[last:end]
    rates = Rates(bounds[n - tangible : n + 1] - first, targets[first:last], values[first:last])
    return rates, initial / initial.sum()


@Kernel
def _bypass(
    first: int,
    n: int,
    tangible: int,
    room: int,
    marking: Ints,
    rank: Indices,
    offsets: Ints,
    targets: Indices,
    rates: Floats,
    bounds: Ints,
    columns: Indices,
    values: Floats,
    row: Floats,
    heap: Indices,
    kept: Indices,
) -> int:
    work = 0
    for step in range(first, n + 1):
        used = bounds[step]
        if used > room or work > _SLICE:
            return step
        vanishing = step < n - tangible
        waiting, count = 0, 0
        total = 0.0
        if step == n:
            row[rank[0]] = 1.0
            heap[0] = rank[0]
            waiting = 1
        else:
            i = marking[n - 1 - step if vanishing else step - (n - tangible)]
            for e in range(offsets[i], offsets[i + 1]):
                if targets[e] != i:
                    j = rank[targets[e]]
                    if row[j] == 0 and j < tangible:
                        kept[count] = j
                        count += 1
                    elif row[j] == 0:
                        push(heap, waiting, j)
                        waiting += 1
                    row[j] += rates[e]
                    total += rates[e]
        opened = 0
        while waiting:
            k = pop(heap, waiting)
            waiting -= 1
            if k >= tangible:
                start, end = bounds[n - 1 - k], bounds[n - k]
                opened += end - start
            if k < tangible or (vanishing and opened > _SHORT):
                kept[count] = k
                count += 1
                continue
            flow = row[k]
            row[k] = 0.0
            for e in range(start, end):
                j = columns[e]
                if row[j] == 0 and j < tangible:
                    kept[count] = j
                    count += 1
                elif row[j] == 0:
                    push(heap, waiting, j)
                    waiting += 1
                row[j] += max(flow * values[e], TINY)
        work += 4 * opened + count + 4
        for k in range(count):
            j = kept[k]
            columns[used + k] = j
            values[used + k] = max(row[j] / total, TINY) if vanishing else row[j]
            row[j] = 0.0
        bounds[step + 1] = used + count
    return n + 1
