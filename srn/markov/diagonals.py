"""The matrix of a uniformised chain, cut into short diagonals for vector instructions.

States that an explorer numbers in a row are mostly reached from states in a row, by one transition.
So the edges into `LANES` states lie on few diagonals. Each diagonal is one product of vectors, with
no gathering, and its rates are stored once for all diagonals that have the same. (Compare the DIA
format in Saad, Iterative Methods for Sparse Linear Systems, 2003, section 3.4.)
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from srn.markov.incoming import Incoming, edges_of
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Flags, Floats, Indices, Ints
from srn.native.kernel import LANES, Kernel, helper, multiply

#: States are passed over in chunks of this many, where they hold no probability.
CHUNK = 256
_MOST_BITS = 18  # Of the table that finds rows of chances again.
_MIXER = 0x1E3779B97F4A7C15
_NONE = 2**40  # Beyond every state.
_SLICE = 200_000  # In blocks.
_CACHE_LINE = 64
_made: WeakKeyDictionary[Rates, dict[bool, Diagonals]] = WeakKeyDictionary()


class Diagonals(NamedTuple):
    """Block b of `LANES` states has the diagonals `offsets[b]` to `offsets[b + 1]`.

    Each is a pair: the source of the block's first state, and a row of `chances`. The main
    diagonal comes last, so that small terms are summed first.
    """

    offsets: Ints
    pairs: Indices
    chances: Floats
    #: For each chunk, the first and the last chunk that it may be reached from.
    reach: Indices

    @classmethod
    def of(cls, rates: Rates, without_absorbing: bool) -> Diagonals:
        """The jumps at the rate of the fastest state. They are kept as long as `rates` is."""
        made = _made.setdefault(rates, {})
        if without_absorbing not in made:
            made[without_absorbing] = _cut(rates, (rates.totals > 0) | (not without_absorbing))
        return made[without_absorbing]


def aligned(size: int) -> Floats:
    """Zeros that begin on a cache line, so that a whole block lies in one."""
    room = np.zeros(size + _CACHE_LINE // 8)
    return room[-room.ctypes.data % _CACHE_LINE // 8 :][:size]


class _Columns(NamedTuple):
    """The edges into those of `n` states that are `kept`. Rates are given as bit patterns."""

    n: int
    incoming: Incoming
    rates: Ints
    stays: Ints
    kept: Flags


class _Table(NamedTuple):
    """`rows` of bit patterns, with `room` for so many, and 2**`bits` `slots` to find them by.

    The one entry of `filled` counts them.
    """

    rows: Ints
    room: int
    filled: Ints
    slots: Indices
    bits: int


def _cut(rates: Rates, kept: Flags) -> Diagonals:
    rate, blocks = float(rates.totals.max()), -(-rates.size // CHUNK) * (CHUNK // LANES)
    incoming, most = rates.incoming, rates.edges + blocks
    patterns = incoming.rates.view(np.int64), (rate - rates.totals).view(np.int64)
    columns = _Columns(rates.size, incoming, *patterns, kept)
    memory.require(8 * most + 48 * rates.size, f"a chain of {rates.size:,} states")
    offsets, pairs = np.zeros(blocks + 1, np.int64), np.empty(2 * most, np.int32)
    bits, rows, count = (
        min(most.bit_length() + 1, _MOST_BITS),
        np.empty(0, np.int64),
        np.zeros(1, np.int64),
    )
    slots, done = np.full(2**bits, -1, np.int32), 0
    while done < blocks:
        room = LANES * (int(count[0]) + 2**bits)
        memory.require(8 * room, f"a chain of {rates.size:,} states with so many distinct rates")
        rows = memory.grown(rows, room)
        table = _Table(rows, len(rows) // LANES, count, slots, bits)
        done = _merge.sized(50 * most)(
            done,
            min(blocks, done + _SLICE),
            columns,
            table,
            offsets,
            pairs,
            np.empty(4 * LANES, np.int64),
        )
    pairs, chances = memory.trimmed(pairs, 2 * int(offsets[-1])), aligned(LANES * int(count[0]))
    np.divide(rows[: len(chances)].view(np.float64), rate, out=chances)
    starts = offsets[: -1 : CHUNK // LANES]
    low, high = (f.reduceat(pairs[::2], starts) for f in (np.minimum, np.maximum))
    return Diagonals(offsets, pairs, chances, np.column_stack((low, high + LANES - 1)) // CHUNK)


@helper
def _source(incoming: Incoming, state: int, edge: int, end: int) -> int:
    """Where an edge into `state` comes from, unless its edges are at an `end`."""
    source = incoming.entries[edge] >> incoming.bits if edge < end else state
    return _NONE if source == state else source


@helper
def _numbered(table: _Table) -> int:
    """The number of the row after the last, which is kept if it is new."""
    rows, count, mixed = table.rows, table.filled[0], 0
    for lane in range(LANES):
        mixed = multiply(mixed ^ (mixed >> 31) ^ rows[count * LANES + lane], _MIXER)
    slot = multiply(mixed ^ (mixed >> 31), _MIXER) >> (63 - table.bits)
    while table.slots[slot] >= 0:
        known, difference = table.slots[slot], 0
        for lane in range(LANES):
            difference |= rows[known * LANES + lane] ^ rows[count * LANES + lane]
        if not difference:
            return known  # type: ignore[no-any-return]
        slot = (slot + 1) & ((1 << table.bits) - 1)
    if 2 * count < 1 << table.bits:
        table.slots[slot] = count
    table.filled[0] = count + 1
    return count  # type: ignore[no-any-return]


@Kernel
def _merge(
    first: int, last: int, columns: _Columns, table: _Table, offsets: Ints, pairs: Indices, at: Ints
) -> int:
    """Merge the sorted edges into each block's states. Give the first block that has no room.

    For each lane, `at` holds its next edge, its last, and the diagonal that the next lies on.
    """
    n, incoming, rates, stays, kept = columns
    step, mask = 4 if incoming.bits else 1, (1 << incoming.bits) - 1
    for block in range(first, last):
        state, used, diagonal = block * LANES, offsets[block], 0
        for lane in range(LANES):
            edge = end = 0
            if state + lane < n and kept[state + lane]:
                edge, end, _ = edges_of(incoming, state + lane)
            at[lane], at[LANES + lane] = edge, end
            at[2 * LANES + lane] = _source(incoming, state + lane, edge, end) - lane
        while diagonal < n:
            if table.filled[0] >= table.room:
                return block
            row, diagonal = table.filled[0] * LANES, _NONE
            for lane in range(LANES):
                diagonal = min(diagonal, at[2 * LANES + lane])
            for lane in range(LANES):
                j, edge, rate = state + lane, at[lane], 0
                if diagonal >= n:
                    rate = stays[j] if j < n and kept[j] else 0
                elif at[2 * LANES + lane] == diagonal:
                    rate = rates[incoming.entries[edge] & mask if mask else edge]
                    at[lane] = edge + step
                    at[2 * LANES + lane] = (
                        _source(incoming, j, edge + step, at[LANES + lane]) - lane
                    )
                table.rows[row + lane] = rate
            pairs[2 * used] = diagonal if diagonal < n else state
            pairs[2 * used + 1] = _numbered(table)
            used += 1
        offsets[block + 1] = used
    return last
