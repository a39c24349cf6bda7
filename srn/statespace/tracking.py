"""What may fire in a wide net, kept up to date as the marking changes.

Only the pieces of the rule that read a changed register are run again. The result is that of the
whole program, in the same order and to the last bit.
"""

from __future__ import annotations

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from srn.markov.heap import pop, push
from srn.native.arguments import Flags, Floats, Indices, Ints, Routine
from srn.native.kernel import call, helper
from srn.native.program import Program

# The entries of `Tracker.counts`.
_SHARED, _CHOICES, _LISTED, _HALF, _COUNTS = range(5)
_BARRED = -1.0  # The rate of a choice whose condition fails. That of a faulty one is infinite.


class Tracker(NamedTuple):
    """The last result of each piece of a program. With no `pieces`, nothing is tracked."""

    pieces: int
    shared: int  # The first so many pieces are shared nodes.
    selector: int  # The register that says which piece to run.
    starts: Ints  # The readers of register r run from `starts[r]` to `starts[r + 1]`.
    readers: Indices
    labels: Ints  # For each piece: its register, or else its choice's number and then its level.
    seen: Floats  # The registers, as their readers know them.
    rates: Floats
    stale: Flags
    #: The stale pieces: a heap of shared nodes from the start, and a list of choices after them.
    waiting: Indices
    #: The choices with a rate, in order. Its two halves take turns.
    listed: Indices
    counts: Ints


def tracker_of(program: Program) -> Tracker:
    """A new tracker. A kernel must `forget` before it first asks what is `enabled`."""
    readers, labels = list[list[int]](), list[tuple[int, int]]()
    if program.in_pieces:
        readers = program.dependencies.readers
        levels = np.cumsum([choice.outranked for choice in program.choices]).tolist()
        labels = [(program.slots[node], 0) for node in program.shared]
        labels += zip((choice.number for choice in program.choices), levels, strict=True)
    n = len(labels)
    return Tracker(
        *(n, len(program.shared), len(program.slots)),
        starts=np.cumsum([0, *map(len, readers)], dtype=np.int64),
        readers=np.fromiter(chain.from_iterable(readers), np.int32),
        labels=np.array(labels, np.int64),
        seen=np.zeros(len(readers)),
        rates=np.zeros(n),
        stale=np.zeros(n, np.bool_),
        waiting=np.zeros(n, np.int32),
        listed=np.zeros(2 * n, np.int32),
        counts=np.zeros(_COUNTS, np.int64),
    )


@helper
def forget(tracker: Tracker, registers: Floats) -> None:
    """Have every piece run again, as is needed after any change that was not noticed."""
    if tracker.pieces:
        for slot in range(tracker.selector):
            tracker.seen[slot] = registers[slot]
        for piece in range(tracker.pieces):
            tracker.stale[piece], tracker.waiting[piece], tracker.rates[piece] = 1, piece, _BARRED
        tracker.counts[_SHARED], tracker.counts[_LISTED] = tracker.shared, 0
        tracker.counts[_CHOICES] = tracker.pieces - tracker.shared


@helper
def notice(tracker: Tracker, registers: Floats, slot: int) -> None:
    """Take note that a register may have changed."""
    if tracker.pieces and tracker.seen[slot] != registers[slot]:
        tracker.seen[slot] = registers[slot]
        _disturb(tracker, slot)


@helper
def _disturb(tracker: Tracker, slot: int) -> None:
    counts, choices = tracker.counts, tracker.counts[_CHOICES]
    for r in range(tracker.starts[slot], tracker.starts[slot + 1]):
        piece = tracker.readers[r] >> 1
        if (tracker.readers[r] & 1 and tracker.rates[piece] == _BARRED) or tracker.stale[piece]:
            continue
        tracker.stale[piece] = 1
        if piece < tracker.shared:
            push(tracker.waiting, counts[_SHARED], piece)
            counts[_SHARED] += 1
        else:
            tracker.waiting[tracker.shared + choices] = piece
            choices += 1
    counts[_CHOICES] = choices


@helper
def enabled(tracker: Tracker, program: Routine, registers: Floats, out: Floats) -> int:
    """What `call(program, registers, out)` gives."""
    if not tracker.pieces:
        return call(program, registers, out)
    counts, waiting, rates = tracker.counts, tracker.waiting, tracker.rates
    _disturb(tracker, tracker.selector)
    while counts[_SHARED]:
        piece = pop(waiting, counts[_SHARED])
        counts[_SHARED] -= 1
        tracker.stale[piece], registers[tracker.selector] = 0, piece + 1.0
        call(program, registers, out)
        notice(tracker, registers, tracker.labels[2 * piece])
    fresh = 0  # Those that gain a rate make a heap, in the part of `waiting` that is done with.
    for k in range(counts[_CHOICES]):
        piece = waiting[tracker.shared + k]
        tracker.stale[piece], registers[tracker.selector], out[1] = 0, piece + 1.0, _BARRED
        rate = math.inf if call(program, registers, out) < 0 else out[1]
        if rate > 0 >= rates[piece]:
            push(waiting, fresh, piece)
            fresh += 1
        rates[piece] = rate
    counts[_CHOICES], registers[tracker.selector] = 0, 0.0
    return _written(tracker, _merged(tracker, fresh), out)


@helper
def _merged(tracker: Tracker, fresh: int) -> int:
    """List the `fresh` choices among those that still have a rate; give where the list starts."""
    counts, listed = tracker.counts, tracker.listed
    old, first = counts[_HALF], tracker.pieces - counts[_HALF]
    last, size = old + counts[_LISTED], 0
    while True:
        coming = pop(tracker.waiting, fresh) if fresh else tracker.pieces
        while old < last and listed[old] < coming:
            listed[first + size] = listed[old]
            size += tracker.rates[listed[old]] > 0
            old += 1
        if not fresh:
            break
        listed[first + size] = coming
        size, fresh = size + 1, fresh - 1
    counts[_HALF], counts[_LISTED] = first, size
    return int(first)


@helper
def _written(tracker: Tracker, first: int, out: Floats) -> int:
    """Write the listed choices of the first level, and give their count or the first fault."""
    labels, listed = tracker.labels, tracker.listed
    for k in range(tracker.counts[_LISTED]):
        piece = listed[first + k]
        if labels[2 * piece + 1] != labels[2 * listed[first] + 1]:
            return k
        if tracker.rates[piece] == math.inf:
            return int(-1 - labels[2 * piece])
        out[2 * k], out[2 * k + 1] = float(labels[2 * piece]), tracker.rates[piece]
    return int(tracker.counts[_LISTED])
