"""Communicating classes, by Tarjan's algorithm (SIAM J. Comput. 1(2), 1972) without recursion."""

from __future__ import annotations

import numpy as np

from srn.markov.rates import Rates, Words
from srn.native.arguments import Flags, Indices, Ints
from srn.native.kernel import Kernel

_UNSEEN, _OPEN, _OUTSIDE = -1, -2, -3


def classes_of(rates: Rates, within: Flags | None = None) -> tuple[Indices, int]:
    """Each state's class, and their number. Edges never lead to a class with a lower number.

    States that are not `within` are passed over, and get a negative number.
    """
    n = rates.size
    label = np.full(n + 1, _UNSEEN, np.int32)
    label[n] = _OUTSIDE
    if within is not None:
        label[:n][~within] = _OUTSIDE
    low, stack, path = (np.empty(n, np.int32) for _ in range(3))
    count = _tarjan(n, rates.words, label, low, stack, path, np.empty(n, np.int64))
    np.subtract(count - 1, label, out=label, where=label >= 0)
    return label[:n], count


def closed_classes(rates: Rates, label: Indices, count: int) -> Flags:
    """For each class, whether no edge leaves it."""
    closed = np.ones(count, np.bool_)
    _mark_open(rates.size, rates.words, label, closed)
    return closed


def longest_path(rates: Rates, label: Indices, order: Ints) -> int:
    """The most classes on a path. `order` lists their states by rising `label`, which may skip."""
    lengths = np.zeros(int(label.max(initial=0)) + 1, np.int32)
    return _longest(len(order), order, rates.size, rates.words, label, lengths)


@Kernel
def _longest(count: int, order: Ints, n: int, rows: Words, label: Indices, lengths: Indices) -> int:
    """The most classes on a path. `lengths` gets the most that come before each class."""
    offsets, entries, _, bits = rows
    longest = 0
    for k in range(count):
        i = order[k]
        length = lengths[label[i]] + 1
        longest = max(longest, length)
        for e in range(offsets[i], offsets[i + 1]):
            j = entries[e] >> bits
            if j < n and label[j] > label[i]:
                lengths[label[j]] = max(lengths[label[j]], length)
    return longest


@Kernel
def _tarjan(
    n: int, rows: Words, label: Indices, low: Indices, stack: Indices, path: Indices, cursor: Ints
) -> int:
    """Label the classes as the search completes them, and give their number."""
    offsets, entries, _, bits = rows
    count = 0
    height = 0  # A state's place on the stack serves as its depth-first number.
    for root in range(n):
        if label[root] != _UNSEEN:
            continue
        depth, fresh = -1, root
        while fresh >= 0 or depth >= 0:
            if fresh >= 0:
                depth += 1
                path[depth], cursor[depth] = fresh, offsets[fresh]
                low[fresh], label[fresh], stack[height] = height, _OPEN, fresh
                height += 1
                fresh = -1
            i = path[depth]
            e = cursor[depth]
            while e < offsets[i + 1]:
                j = entries[e] >> bits
                if label[j] == _UNSEEN:
                    fresh = j
                    break
                if label[j] == _OPEN and low[j] < low[i]:
                    low[i] = low[j]
                e += 1
            cursor[depth] = e
            if fresh < 0:
                if stack[low[i]] == i:
                    while height > low[i]:
                        height -= 1
                        label[stack[height]] = count
                    count += 1
                depth -= 1
    return count


@Kernel
def _mark_open(n: int, rows: Words, label: Indices, closed: Flags) -> None:
    """Clear `closed` for each class that an edge leaves."""
    offsets, entries, _, bits = rows
    for i in range(n):
        if label[i] >= 0:
            for e in range(offsets[i], offsets[i + 1]):
                if entries[e] >> bits == n or label[entries[e] >> bits] != label[i]:
                    closed[label[i]] = False
