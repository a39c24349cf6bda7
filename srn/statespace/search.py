"""The explorer's inner loops: expanding markings, and looking their successors up in a table."""

from __future__ import annotations

from typing import NamedTuple

from srn import limits
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel, helper, multiply, prefetch
from srn.statespace.markings import Packed
from srn.statespace.rule import Firing, enabled_in

#: The entries of a search's state. `WAITING` counts the successors that are not yet looked up.
DONE, FOUND, EDGES, TANGIBLE, WAITING, DETAIL = range(6)
#: Why it stopped.
PAUSED, FAULT, OVERFLOW = range(3)
#: Its phases. With both, they alternate.
EXPAND, LOOK_UP = 1, 2

_AHEAD = 12  # How many successors early memory is asked for what each will need.
_MIXER = 0x1E3779B97F4A7C15
_LOW_32_BITS = 2**32 - 1


@helper
def _tag(width: int, words: Ints, start: int) -> int:
    """31 bits of hash. An entry of the table is a tag, then a marking's number plus one."""
    state = 0
    for w in range(width):
        state = multiply(state ^ (state >> 29) ^ words[start + w], _MIXER)
    return multiply(state ^ (state >> 29), _MIXER) >> 32


class Table(NamedTuple):
    """An open-addressing table of markings, with 2 ** `bits` entries."""

    entries: Ints
    bits: int


class Edges(NamedTuple):
    """The firings found, as compressed rows with room to grow."""

    offsets: Ints
    targets: Indices
    fired: Indices
    rates: Floats


class Quota(NamedTuple):
    """Where a search pauses: at a marking, at an edge, and at a number of waiting successors."""

    markings: int
    edges: int
    waiting: int


@helper
def _insert(table: Table, entry: int) -> None:
    entries, bits = table
    slot = entry >> (63 - bits)
    while entries[slot]:
        slot = (slot + 1) & ((1 << bits) - 1)
    entries[slot] = entry


@Kernel
def index(count: int, markings: Packed, table: Table) -> None:
    """Enter `count` markings in an empty table."""
    for i in range(count):
        _insert(table, (_tag(markings.width, markings.words, i * markings.width) << 32) | (i + 1))


@Kernel
def move(old: Table, table: Table) -> None:
    """Copy the entries of `old` into a larger table."""
    for slot in range(1 << old.bits):
        if old.entries[slot]:
            _insert(table, old.entries[slot])


@helper
def look_up(
    batch: Ints, size: int, markings: Packed, known: Table, found: int, targets: Indices, first: int
) -> int:
    """Number the successors in `batch`, as `targets` from `first` on; give the new `found`."""
    width, words, table, bits = markings.width, markings.words, known.entries, known.bits
    for k in range(-2 * _AHEAD, size):
        if k + 2 * _AHEAD < size:
            prefetch(table, batch[(k + 2 * _AHEAD) * (width + 1) + width] >> (31 - bits))
        if 0 <= k + _AHEAD < size:
            tag = batch[(k + _AHEAD) * (width + 1) + width]
            entry = table[tag >> (31 - bits)]
            prefetch(words, ((entry & _LOW_32_BITS) - 1) * width * (entry >> 32 == tag))
        if k < 0:
            continue
        start = k * (width + 1)
        tag = batch[start + width]
        slot = tag >> (31 - bits)
        number = -1
        while number < 0 and table[slot]:
            if table[slot] >> 32 == tag:
                number = (table[slot] & _LOW_32_BITS) - 1
                w = 0
                while w < width and words[number * width + w] == batch[start + w]:
                    w += 1
                if w < width:
                    number = -1
            slot = (slot + 1) & ((1 << bits) - 1)
        if number < 0:
            number = found
            found += 1
            table[slot] = (tag << 32) | found
            for w in range(width):
                words[number * width + w] = batch[start + w]
        targets[first + k] = number
    return found


@helper
def fire(firing: Firing, t: int, markings: Packed, i: int, batch: Ints, start: int) -> int:
    """Write what `t` makes of marking `i`, and its tag. Give a change that overflows, or -1."""
    _, width, fields, words = markings
    for w in range(width):
        batch[start + w] = words[i * width + w]
    c: int = firing.changes[t]
    while c < firing.changes[t + 1]:
        p = firing.changed[c]
        if firing.registers[p] + firing.out[c] > min(fields[3 * p + 2], limits.TOKENS):
            return c
        batch[start + fields[3 * p]] += int(firing.out[c]) << fields[3 * p + 1]
        c += 1
    batch[start + width] = _tag(width, batch, start)
    return -1


@Kernel
def search(
    firing: Firing,
    markings: Packed,
    table: Table,
    graph: Edges,
    quota: Quota,
    phases: int,
    state: Ints,
    batch: Ints,
) -> int:
    """Expand markings and number their successors, up to the `quota`; say why it stopped."""
    done, found, edges, size = state[DONE], state[FOUND], state[EDGES], state[WAITING]
    tangible, outcome, out = state[TANGIBLE], PAUSED, firing.out
    while True:
        last = min(found, quota.markings)
        while phases & EXPAND and outcome == PAUSED and done < last and size < quota.waiting:
            count = enabled_in(firing, markings, done, done > state[DONE])
            if count < 0:
                outcome, state[DETAIL] = FAULT, count
            for k in range(count):
                t = int(out[2 * k])
                change = fire(firing, t, markings, done, batch, (size + k) * (markings.width + 1))
                if change >= 0:
                    outcome, state[DETAIL] = OVERFLOW, change
                graph.fired[edges + k] = t
                graph.rates[edges + k] = out[2 * k + 1]
            if outcome == PAUSED:
                tangible += count == 0 or not firing.immediate[int(out[0])]
                size += count
                edges += count
                done += 1
                graph.offsets[done] = edges
        if phases & LOOK_UP:
            found = look_up(batch, size, markings, table, found, graph.targets, edges - size)
            size = 0
        spent = done >= min(found, quota.markings) or edges >= quota.edges
        if phases != EXPAND | LOOK_UP or outcome != PAUSED or spent:
            break
    state[DONE], state[FOUND], state[EDGES], state[WAITING] = done, found, edges, size
    state[TANGIBLE] = tangible
    return outcome
