"""An elimination order with little fill: automatic nested dissection.

After George and Liu (SIAM J. Numer. Anal. 15(5), 1978): the middle level of a breadth-first
search separates a graph, and goes last.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.markov.classes import longest_path
from srn.markov.incoming import Incoming, edges_of
from srn.markov.rates import Rates, Words
from srn.native.arguments import Indices, Ints
from srn.native.kernel import Kernel, helper

_LEAF = 12  # Pieces this small keep their order,
_THIN = 4  # as do those whose levels are this narrow,
_SMALL = 48  # and whole chains this small.
_SLICE = 2_000_000
_PIECES, _COST, _DEPTH = range(3)


class Order(NamedTuple):
    """States in the order of elimination, its estimated steps, and the length of a path across."""

    states: Ints
    cost: float
    depth: int


class _Graph(NamedTuple):
    """Edges both ways, and the `level` and `queue` of a search that gives up beyond `widest`."""

    rows: Words
    incoming: Incoming
    level: Indices
    queue: Indices
    widest: int


def elimination_order(rates: Rates, classes: Indices | None, budget: float) -> Order | None:
    """An order that keeps `classes` in sequence, or None if it would cost more than `budget`."""
    n = rates.size
    if classes is None:
        classes = np.zeros(n, np.int32)
    if n <= _SMALL:
        return Order(np.argsort(classes, kind="stable"), n**3 / 3, n)
    incoming = rates.incoming
    # A hub, such as the state after a reset, would put every state on one level.
    degree = max(20, min(math.sqrt(n), 200), 20 * rates.edges / n)
    hubs = np.diff(rates.offsets) > degree
    hubs[incoming.crowded(n, degree)] = True
    order, ends = np.arange(n), np.array([n])
    if hubs.any() or classes.any():
        keys = 2 * classes.astype(np.int64) + hubs
        order = np.argsort(keys, kind="stable")
        ends = np.flatnonzero(np.diff(keys[order], append=-1)) + 1
    starts = np.append(0, ends[:-1])
    sizes, of_hubs = (ends - starts).astype(float), hubs[order[starts]]
    pending = ~of_hubs & (sizes > _LEAF)
    cost = float((sizes[~pending] ** 3).sum() / 3 + rates.edges * (1 + sizes[of_hubs].sum()))
    pieces = np.empty((n // _LEAF + 2, 2), np.int64)
    pieces[: pending.sum()] = np.column_stack((starts, ends))[pending]
    state = np.array([pending.sum(), min(cost, 1e18), min(_LEAF, sizes.max())], np.int64)
    level, queue = np.full(n + 1, -2, np.int32), np.empty(n, np.int32)
    graph = _Graph(rates.words, incoming, level, queue, int((budget / 8) ** (1 / 3)) + 1)
    while state[_PIECES] and state[_COST] <= budget:
        if not _dissect.sized(rates.edges * 40)(graph, order, pieces, state):
            return None
    if state[_COST] > budget:
        return None
    crossed = longest_path(rates, classes, order) if classes.any() else 1
    return Order(order, float(state[_COST]), min(n, int(state[_DEPTH]) * crossed))


@helper
def _search(graph: _Graph, head: int, root: int) -> int:
    """Queue what `root` reaches among states of level -1; give the end, or -1 if too wide."""
    (offsets, entries, _, shift), incoming, level, queue, widest = graph
    sources, bits = incoming.entries, incoming.bits
    queue[head] = root
    level[root] = 0
    tail = head + 1
    while head < tail:
        i = queue[head]
        head += 1
        for e in range(offsets[i], offsets[i + 1]):
            if level[entries[e] >> shift] == -1:
                level[entries[e] >> shift] = level[i] + 1
                queue[tail] = entries[e] >> shift
                tail += 1
        first, last, step = edges_of(incoming, i)
        for e in range(first, last, step):
            if level[sources[e] >> bits] == -1:
                level[sources[e] >> bits] = level[i] + 1
                queue[tail] = sources[e] >> bits
                tail += 1
        if tail - head > 4 * widest:
            return -1
    return tail


@helper
def _postpone(pieces: Ints, state: Ints, first: int, last: int) -> None:
    if last - first > _LEAF:
        pieces[2 * state[_PIECES]], pieces[2 * state[_PIECES] + 1] = first, last
        state[_PIECES] += 1
    else:
        state[_COST] += 4 * (last - first) * (last - first) * (last - first)


@Kernel
def _dissect(graph: _Graph, order: Ints, pieces: Ints, state: Ints) -> int:
    """Split some of the waiting `pieces` of `order`; give 0 if a separator is too wide."""
    level, queue = graph.level, graph.queue
    done = 0
    while state[_PIECES] and done < _SLICE:
        state[_PIECES] -= 1
        first, last = pieces[2 * state[_PIECES]], pieces[2 * state[_PIECES] + 1]
        done += last - first
        for k in range(first, last):
            level[order[k]] = -1
        end = first
        connected = True
        for k in range(first, last):
            if level[order[k]] == -1:
                start = end
                end = _search(graph, end, order[k])
                if end < 0:
                    return 0
                if end - start < last - first:
                    connected = False
                    _postpone(pieces, state, start, end)
        if connected:  # Search again from the far end, for more and narrower levels.
            for k in range(first, last):
                level[order[k]] = -1
            if _search(graph, first, queue[last - 1]) < 0:
                return 0
        for k in range(first, last):
            order[k] = queue[k]
        if not connected:
            continue
        depth = level[queue[last - 1]]
        state[_DEPTH] = max(state[_DEPTH], depth)
        if depth < 2 or last - first <= _THIN * depth:
            width = (last - first) // max(depth, 1) + 1
            state[_COST] += (last - first) * width * width
            continue
        middle = max(1, min(level[queue[(first + last) // 2]], depth - 1))
        low = first
        while level[queue[low]] < middle:
            low += 1
        high = low
        while level[queue[high]] == middle:
            high += 1
        width = high - low
        for k in range(high, last):
            order[k - width] = queue[k]
        for k in range(width):
            order[last - width + k] = queue[low + k]
        state[_COST] += 8 * width * width * width
        _postpone(pieces, state, first, low)
        _postpone(pieces, state, low, last - width)
    return 1
