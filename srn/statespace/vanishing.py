"""Exact elimination of vanishing markings (Ajmone Marsan, Conte and Balbo, ACM TOCS 2(2), 1984).

Loops of immediate transitions are opened by GTH elimination. The flow from each tangible marking
is then pushed through what remains, in topological order. Nothing is subtracted.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError, ModelError, listing
from srn.estimate import ROUNDING, TINY
from srn.markov.classes import classes_of, closed_classes, longest_path
from srn.markov.gth import Factors
from srn.markov.heap import pop, push
from srn.markov.incoming import Rows
from srn.markov.linear import Absorbing
from srn.markov.ordering import elimination_order
from srn.markov.rates import Rates, Words, code_of
from srn.markov.solution import VectorEstimate
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel, helper
from srn.native.threads import together
from srn.progress import report
from srn.statespace.exploration import Exploration

_ALL = 2**62
#: In eliminating loops: for each level of the elimination, and each root of the markings in loops.
_ROUNDINGS_A_LEVEL, _ROUNDINGS_A_ROOT = 2, 4
_ROUNDINGS_A_STEP = 3  # A sum, a quotient and a product.
_COUNT_TOLERANCE = 1e-13
_SHORT = 12  # A vanishing marking's row is stored written out if it stays this short.
_SLICE = 20_000_000
_BUDGET = 3e11


class Elimination:
    """The chain on the tangible markings: its `rates`, and its `initial` distribution."""

    def __init__(self, found: Exploration) -> None:
        self.edges, tangible = found.edges, found.states
        #: What rounding may have left in the rates.
        self.relative_error = 0.0
        #: The numbers of the vanishing markings.
        self.vanishing = np.flatnonzero(found.vanishing)
        if tangible == len(found):
            self.rates, self.initial = self.edges, np.zeros(len(found))
            self.initial[0] = 1
            return
        classes, count = classes_of(self.edges, found.vanishing)
        self._refuse_traps(found, classes, count)
        # Tangible markings come first, then the vanishing ones in topological order.
        rank = classes + np.int32(tangible)
        rank[found.tangible] = np.arange(tangible, dtype=np.int32)
        edges = self.edges if count == len(self.vanishing) else self._without_loops(classes, rank)
        ranked = np.empty(len(rank), np.int64)
        ranked[rank] = np.arange(len(rank))
        bypassed, longest = together(
            lambda: _bypassed(edges, _Ranking(len(rank), tangible, rank, ranked)),
            lambda: longest_path(self.edges, classes, ranked[tangible:]),
            self.edges.edges,
        )
        (self.rates, self._onward), self._rank = bypassed, rank
        self.relative_error += _ROUNDINGS_A_STEP * ROUNDING * longest
        states, chances = self.landing(0)
        self.initial = np.zeros(tangible)
        self.initial[states] = chances / chances.sum()

    def landing(self, marking: int) -> tuple[Indices, Floats]:
        """The states in which an arrival at `marking` may end, and the chance of each."""
        if not len(self.vanishing):
            return np.array([marking], np.int32), np.ones(1)
        n, tangible, row = len(self._rank), self.rates.size, self._row
        work = 20 * len(self._onward.targets) if self._rank[marking] >= tangible else 0
        count = _land.sized(work / 100)(self._rank[marking], n, tangible, self._onward, row)
        states = row.kept[:count].copy()
        chances, row.values[states] = row.values[states], 0
        return states, chances

    def earned(self, rewards: Floats) -> VectorEstimate:
        """What is earned in zero time from each marking, where `rewards` go with the weights."""
        solution = self.passage.right(rewards[self.vanishing], _COUNT_TOLERANCE)
        values, errors = np.zeros((2, len(rewards)))
        values[self.vanishing], errors[self.vanishing] = solution.values, solution.errors
        return VectorEstimate(values, errors, solution.method)

    @cached_property
    def passage(self) -> Absorbing:
        """The chain among the `vanishing` markings, with weights for rates."""
        return Absorbing(self.edges.among(self.vanishing), solves=100)

    @cached_property
    def _row(self) -> _Row:
        return _empty_row(len(self._rank))

    def _refuse_traps(self, found: Exploration, classes: Indices, count: int) -> None:
        for trap in np.flatnonzero(closed_classes(self.edges, classes, count))[:1]:
            inside = classes == trap
            looping = (found.rule.transitions[t] for t in found.fired_from(inside))
            raise ModelError(
                f"the immediate transitions {listing(looping, 40)} fire for ever in zero time, "
                f"from the marking {found.markings[inside.argmax()]}; "
                "give the loop a way out, or make one of them timed"
            )

    def _without_loops(self, classes: Indices, rank: Indices) -> Rates:
        """Edges with the same outcomes, along which `rank` rises. This rewrites `rank`."""
        edges, n, vanishing = self.edges, len(rank), self.vanishing
        looping = vanishing[np.bincount(classes[vanishing])[classes[vanishing]] > 1]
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
        self.relative_error = ROUNDING * (
            _ROUNDINGS_A_LEVEL * order.depth + _ROUNDINGS_A_ROOT * m**0.5
        )
        jumps, rows = factors.jumps(), looping[order.states]
        position = np.zeros(n, np.int64)
        position[rows] = np.arange(m)
        ranked = vanishing[np.lexsort((position[vanishing], classes[vanishing]))]
        rank[ranked] = np.arange(n - len(vanishing), n, dtype=np.int32)
        sources = edges.sources()
        kept = label[sources] >= m
        return Rates.from_edges(
            n,
            np.append(sources[kept], rows[jumps.sources()]),
            np.append(edges.targets[kept], np.append(rows, np.arange(n))[jumps.targets]),
            np.append(edges.values[kept], jumps.values),
        )


class _Ranking(NamedTuple):
    """Of `n` markings, the `tangible` ones rank first. The others' ranks rise along edges."""

    n: int
    tangible: int
    rank: Indices
    marking: Ints


class _Row(NamedTuple):
    """A row in the making: its `values` by rank, ranks still to pass, and those that it keeps."""

    values: Floats
    heap: Indices
    kept: Indices


def _empty_row(n: int) -> _Row:
    return _Row(np.zeros(n), np.empty(n, np.int32), np.empty(n, np.int32))


def _bypassed(edges: Rates, ranking: _Ranking) -> tuple[Rates, Rows]:
    """The tangible chain, and all rows as written: vanishing from last to first, then tangible."""
    n, row = ranking.n, _empty_row(ranking.n)
    bounds, targets, values = np.zeros(n + 1, np.int64), np.empty(0, np.int32), np.empty(0)
    done = 0
    while done < n:
        room = int(bounds[done]) + n + min(edges.edges, 2**20)
        memory.require(3 * room, "the chain without its vanishing markings")
        targets, values = memory.grown(targets, room), memory.grown(values, room)
        room = min(len(targets), len(values)) - n
        kernel = _bypass.sized(20 * edges.edges)
        done = kernel(done, room, ranking, edges.words, Rows(bounds, targets, values), row)
        report(f"eliminating vanishing markings: {done:,} of {n:,}")
    own = bounds[n - ranking.tangible :]
    first, last = own[0], own[-1]
    rates = Rates(own - first, targets[first:last], values[first:last])
    return rates, Rows(bounds, targets, values)


@helper
def _add(
    row: _Row, tangible: int, j: int, flow: float, waiting: int, count: int
) -> tuple[int, int]:
    """Add `flow` at rank `j`, and give the new sizes of the heap and of what is kept."""
    if row.values[j] == 0 and j < tangible:
        row.kept[count] = j
        count += 1
    elif row.values[j] == 0:
        push(row.heap, waiting, j)
        waiting += 1
    row.values[j] += flow
    return waiting, count


@helper
def _pass_on(
    row: _Row, n: int, tangible: int, written: Rows, waiting: int, count: int, most: int
) -> tuple[int, int]:
    """Push the flow through waiting ranks, over `most` edges; count those kept and the edges."""
    opened = 0
    while waiting:
        k = pop(row.heap, waiting)
        waiting -= 1
        start, end = written.offsets[n - 1 - k], written.offsets[n - k]
        opened += end - start
        if opened > most:
            row.kept[count] = k
            count += 1
            continue
        flow = row.values[k]
        row.values[k] = 0.0
        for e in range(start, end):
            part = max(flow * written.values[e], TINY)
            waiting, count = _add(row, tangible, written.targets[e], part, waiting, count)
    return count, opened


@Kernel
def _land(rank: int, n: int, tangible: int, written: Rows, row: _Row) -> int:
    """Fill `row` with where an arrival at `rank` ends, and count the entries."""
    waiting, count = _add(row, tangible, rank, 1.0, 0, 0)
    return _pass_on(row, n, tangible, written, waiting, count, _ALL)[0]


@Kernel
def _bypass(
    first: int, room: int, ranking: _Ranking, edges: Words, written: Rows, row: _Row
) -> int:
    """Write rows from `first` on while there is `room`, and give the next to do."""
    n, tangible, rank, marking = ranking
    work = 0
    for step in range(first, n):
        used = written.offsets[step]
        if used > room or work > _SLICE:
            return step
        vanishing = step < n - tangible
        i = marking[n - 1 - step if vanishing else step - (n - tangible)]
        waiting, count, total = 0, 0, 0.0
        for e in range(edges.offsets[i], edges.offsets[i + 1]):
            if edges.entries[e] >> edges.bits != i:
                j, rate = rank[edges.entries[e] >> edges.bits], edges.rates[code_of(edges, e)]
                waiting, count = _add(row, tangible, j, rate, waiting, count)
                total += rate
        most = _SHORT if vanishing else _ALL
        count, opened = _pass_on(row, n, tangible, written, waiting, count, most)
        work += 4 * opened + count + 4
        for k in range(count):
            j = row.kept[k]
            written.targets[used + k] = j
            written.values[used + k] = (
                max(row.values[j] / total, TINY) if vanishing else row.values[j]
            )
            row.values[j] = 0.0
        written.offsets[step + 1] = used + count
    return n
