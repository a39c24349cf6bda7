"""The explorer's inner loops: expanding markings, and looking their successors up in a table."""

from __future__ import annotations

from srn import limits
from srn.native.arguments import Flags, Floats, Indices, Ints, Routine
from srn.native.kernel import Kernel, call, helper, multiply, prefetch
from srn.statespace.markings import unpack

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


@helper
def _insert(table: Ints, bits: int, entry: int) -> None:
    slot = entry >> (63 - bits)
    while table[slot]:
        slot = (slot + 1) & ((1 << bits) - 1)
    table[slot] = entry


@Kernel
def index(count: int, width: int, words: Ints, table: Ints, bits: int) -> None:
    for i in range(count):
        _insert(table, bits, (_tag(width, words, i * width) << 32) | (i + 1))


@Kernel
def move(size: int, old: Ints, table: Ints, bits: int) -> None:
    for slot in range(size):
        if old[slot]:
            _insert(table, bits, old[slot])


@helper
def _look_up(
    size: int,
    width: int,
    batch: Ints,
    words: Ints,
    table: Ints,
    bits: int,
    found: int,
    targets: Indices,
    first: int,
) -> int:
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


@Kernel
def search(
    program: Routine,
    registers: Floats,
    out: Floats,
    immediate: Flags,
    changes: Ints,
    changed: Indices,
    places: int,
    width: int,
    fields: Ints,
    words: Ints,
    table: Ints,
    bits: int,
    offsets: Ints,
    targets: Indices,
    fired: Indices,
    rates: Floats,
    last: int,
    most_edges: int,
    most_waiting: int,
    phases: int,
    state: Ints,
    batch: Ints,
) -> int:
    done, found, edges, size = state[DONE], state[FOUND], state[EDGES], state[WAITING]
    tangible, outcome = state[TANGIBLE], PAUSED
    while True:
        while (
            phases & EXPAND
            and outcome == PAUSED
            and done < min(found, last)
            and size < most_waiting
        ):
            unpack(places, fields, words, done * width, registers)
            count = call(program, registers, out)
            if count < 0:
                outcome, state[DETAIL] = FAULT, count
            for k in range(count):
                t = int(out[2 * k])
                start = (size + k) * (width + 1)
                for w in range(width):
                    batch[start + w] = words[done * width + w]
                c = changes[t]
                while c < changes[t + 1]:
                    p = changed[c]
                    if registers[p] + out[c] > min(fields[3 * p + 2], limits.TOKENS):
                        outcome, state[DETAIL] = OVERFLOW, c
                        break
                    batch[start + fields[3 * p]] += int(out[c]) << fields[3 * p + 1]
                    c += 1
                batch[start + width] = _tag(width, batch, start)
                fired[edges + k] = t
                rates[edges + k] = out[2 * k + 1]
            if outcome == PAUSED:
                tangible += count == 0 or not immediate[int(out[0])]
                size += count
                edges += count
                done += 1
                offsets[done] = edges
        if phases & LOOK_UP:
            found = _look_up(size, width, batch, words, table, bits, found, targets, edges - size)
            size = 0
        if (
            phases != EXPAND | LOOK_UP
            or outcome != PAUSED
            or done >= min(found, last)
            or edges >= most_edges
        ):
            break
    state[DONE], state[FOUND], state[EDGES], state[WAITING] = done, found, edges, size
    state[TANGIBLE] = tangible
    return outcome
