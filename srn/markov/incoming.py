"""The edges into each state of a chain, stored tightly for Gauss-Seidel.

A model has few distinct rates. Where it fits, an edge is one 32-bit word, its source above the
number of its rate, which takes a third of the memory. Four states of like degree then share a
slice, with their edges interleaved and padded, so that a sweep has fewer branches to guess (the
SELL-C-sigma format of Kreutzer and others, SIAM J. Sci. Comput. 36(5), 2014).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.estimate import TINY
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel, helper, multiply, prefetch
from srn.native.threads import together

#: Sweeps take states in blocks of this many.
BLOCK = 32
_BLOCK_BITS = 5
_PART = 1024  # Sums go in parts, so that rounding does not pile up at a hub.
_AHEAD, _STATES_AHEAD = 1024, 256  # How early a sweep asks memory for edges, and for states.
_TABLE_BITS = 14
_MIXER = 0x1E3779B97F4A7C15
_WORTH_CODING = 50_000
_NO_LANES, _NO_INFLOW = np.zeros(1, np.int32), np.zeros(1)


class Rows(NamedTuple):
    """Compressed sparse rows: row `i` holds the edges `offsets[i]` to `offsets[i + 1]`."""

    offsets: Ints
    targets: Indices
    values: Floats


class Words(NamedTuple):
    """Compressed rows whose edge e leads to `entries[e] >> bits`. With no bits, they are `Rows`."""

    offsets: Ints
    entries: Indices
    rates: Floats
    bits: int = 0


@helper
def code_of(rows: Words, e: int) -> int:
    """Where the rate of edge `e` is in `rates`."""
    return int(rows.entries[e] & ((1 << rows.bits) - 1)) if rows.bits else e


class _Codes(NamedTuple):
    """A hash table from the bit pattern of a rate to its number."""

    keys: Ints
    numbers: Indices


class _Balance(NamedTuple):
    """The equations of a sweep over `n` states. Unless they are `driven`, no `inflow` is read."""

    n: int
    stays: Floats
    driven: int
    inflow: Floats


class Incoming(NamedTuple):
    """Edge e comes from `entries[e] >> bits`, and its low bits index `rates`.

    With no bits these are plain compressed rows. `edges_of` finds a state's edges either way.
    """

    offsets: Ints
    entries: Indices
    rates: Floats
    bits: int = 0
    #: Within each block: the state of lane k, times `BLOCK`, plus the lane of state k.
    lanes: Indices = _NO_LANES

    @classmethod
    def of(cls, rows: Words, code: bool = True) -> Incoming:
        """The transpose of compressed rows, without loops and the edges that leave the chain."""
        n, edges = len(rows.offsets) - 1, len(rows.entries)
        keys, numbers = np.zeros(2**_TABLE_BITS, np.int64), np.empty(2**_TABLE_BITS, np.int32)
        bits, patterns, codes = 0, rows.rates.view(np.int64), _Codes(keys, numbers)
        if code and edges > _WORTH_CODING:
            most = 2 ** min(31 - n.bit_length(), _TABLE_BITS - 2)
            bits = _list_rates(len(patterns), patterns, codes, most).bit_length()
        memory.require((4 if bits else 12) * edges, f"a chain of {n:,} states")
        # Each half of the rows fills its own stretch of every column.
        middle = int(np.searchsorted(rows.offsets, edges // 2))
        low, high = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
        together(lambda: _count(0, middle, rows, low), lambda: _count(middle, n, rows, high), edges)
        lanes = np.zeros(-(-n // BLOCK) * BLOCK, np.int32) if bits else _NO_LANES
        starts = np.zeros(len(lanes) // 4 + 1 if bits else n + 1, np.int64)
        if bits:
            _lay_out(n, low, high, starts, lanes, np.empty(BLOCK, np.int64))
        else:
            np.cumsum((low + high)[:n], out=starts[1:])
            low, high = starts.copy(), starts + low
        entries = np.empty(starts[-1], np.int32)
        rates = np.zeros(2**bits) if bits else np.empty(starts[-1])
        if bits:
            rates[numbers[keys != 0]] = keys[keys != 0].view(np.float64)
        self = cls(starts, entries, rates, bits, lanes)
        together(
            lambda: _scatter(n, 0, middle, rows, patterns, codes, self, low),
            lambda: _scatter(n, middle, n, rows, patterns, codes, self, high),
            edges,
        )
        if bits:
            _pad(n, self, high)
        return self

    def crowded(self, n: int, degree: float) -> Ints:
        """The states, of `n`, with more than `degree` edges into them, padding included."""
        rows = np.flatnonzero(np.diff(self.offsets) > degree * (4 if self.bits else 1))
        if not self.bits:
            return rows
        lanes = (4 * rows[:, None] + np.arange(4)).reshape(-1)
        states: Ints = lanes // BLOCK * BLOCK + self.lanes[lanes] // BLOCK
        return states[states < n]

    def sweep(
        self,
        stays: Floats,
        x: Floats,
        blocks: Ints | None = None,
        stride: int = 1,
        inflow: Floats | None = None,
    ) -> None:
        """Set x[j] = (inflow[j] + the flow into j) * stays[j], in all states or in some `blocks`.

        `inflow` may have either sign; with none, `TINY` is added to keep `x` above zero. Blocks go
        in turn, backward if `stride` is -1. Within a block, only plain rows keep that order.
        """
        n, driven = len(x), inflow is not None
        if blocks is None:
            blocks = np.arange(-(-n // BLOCK))[::stride].copy()
        balance = _Balance(n, stays, driven, _NO_INFLOW if inflow is None else inflow)
        if self.bits:
            _sweep_slices.sized(50 * len(self.entries))(self, balance, len(blocks), blocks, x)
        else:
            _sweep_rows.sized(50 * len(self.entries))(self, balance, len(blocks), blocks, stride, x)


@helper
def edges_of(incoming: Incoming, state: int) -> tuple[int, int, int]:
    """The range of a state's edges. Padding is a loop with no rate."""
    offsets = incoming.offsets
    if incoming.bits:
        lane = (state & -BLOCK) + (incoming.lanes[state] & (BLOCK - 1))
        return offsets[lane >> 2] + (lane & 3), offsets[(lane >> 2) + 1], 4
    return offsets[state], offsets[state + 1], 1


@helper
def _slot(keys: Ints, pattern: int) -> int:
    slot = multiply(pattern ^ (pattern >> 32), _MIXER) >> (63 - _TABLE_BITS)
    while keys[slot] != pattern and keys[slot] != 0:
        slot = (slot + 1) % (1 << _TABLE_BITS)
    return slot


@Kernel
def _list_rates(edges: int, patterns: Ints, codes: _Codes, most: int) -> int:
    """Number the distinct rates, and give their count, or 0 if there are `most` or more."""
    keys, numbers = codes
    count = 0
    for e in range(edges):
        slot = _slot(keys, patterns[e])
        if keys[slot] == 0:
            keys[slot], numbers[slot] = patterns[e], count
            count += 1
            if count >= most:
                return 0
    return count


@Kernel
def _count(first: int, last: int, rows: Words, counts: Ints) -> None:
    """Count the edges into each state from the rows `first` to `last`."""
    offsets, entries, _, bits = rows
    for i in range(first, last):
        for e in range(offsets[i], offsets[i + 1]):
            if entries[e] >> bits != i:
                counts[entries[e] >> bits] += 1


@Kernel
def _lay_out(n: int, low: Ints, high: Ints, starts: Ints, lanes: Indices, keys: Ints) -> None:
    """Give each block's states `lanes` by rising degree, and find where each slice `starts`."""
    for first in range(0, n, BLOCK):
        for k in range(BLOCK):
            keys[k] = (low[first + k] + high[first + k] if first + k < n else 0) * BLOCK + k
        for k in range(BLOCK):
            lane = 0
            for other in range(BLOCK):  # Counting has no branches, so it beats sorting here.
                lane += keys[other] < keys[k]
            lanes[first + k] += lane
            lanes[first + lane] += k * BLOCK
        for lane in range(first, first + BLOCK):
            j = first + lanes[lane] // BLOCK
            if j < n:  # Counts become cursors.
                at = starts[lane >> 2] + (lane & 3)
                low[j], high[j] = at, at + 4 * low[j]
            starts[(lane >> 2) + 1] = starts[lane >> 2] + 4 * (keys[j - first] // BLOCK)


@Kernel
def _pad(n: int, incoming: Incoming, cursor: Ints) -> None:
    """Fill each lane, from its `cursor` on, with loops that have no rate."""
    _, entries, _, bits, _ = incoming
    for j in range((n + BLOCK - 1) // BLOCK * BLOCK):
        first, last, _step = edges_of(incoming, j)
        e = cursor[j] if j < n else first
        while e < last:
            entries[e] = (min(j, n - 1) << bits) | ((1 << bits) - 1)
            e += 4


@Kernel
def _scatter(
    n: int,
    first: int,
    last: int,
    rows: Words,
    patterns: Ints,
    codes: _Codes,
    to: Incoming,
    at: Ints,
) -> None:
    """Write each edge of the rows `first` to `last` where its target's cursor is `at`."""
    offsets = rows.offsets
    entries, rates, bits = to.entries, to.rates, to.bits
    for i in range(first, last):
        for e in range(offsets[i], offsets[i + 1]):
            j, code = rows.entries[e] >> rows.bits, code_of(rows, e)
            if j != i and j < n:
                slot = at[j]
                at[j] = slot + (4 if bits else 1)
                if bits:
                    entries[slot] = (i << bits) | codes.numbers[_slot(codes.keys, patterns[code])]
                else:
                    entries[slot], rates[slot] = i, rows.rates[code]


@Kernel
def _sweep_rows(
    incoming: Incoming, balance: _Balance, count: int, blocks: Ints, stride: int, x: Floats
) -> None:
    """One sweep of Gauss-Seidel through `count` blocks of plain rows."""
    offsets, entries, rates, n = incoming.offsets, incoming.entries, incoming.rates, balance.n
    for b in range(count):
        first = blocks[b] * BLOCK
        size = min(BLOCK, n - first)
        j = first if stride > 0 else first + size - 1
        for _ in range(size):
            e, end = offsets[j], offsets[j + 1]
            inflow = 0.0
            while e < end:
                part, stop = 0.0, min(end, e + _PART)
                while e < stop and entries[e] >= 0:  # The second test keeps this loop scalar.
                    part += rates[e] * x[entries[e]]
                    e += 1
                inflow += part
            _settle(balance, j, inflow, x)
            j += stride


@Kernel
def _sweep_slices(
    incoming: Incoming, balance: _Balance, count: int, blocks: Ints, x: Floats
) -> None:
    """One sweep through `count` blocks of slices. The four states of a slice move at once."""
    offsets, entries, rates, bits, lanes = incoming
    mask = (1 << bits) - 1
    for block in range(count):
        first = blocks[block] * BLOCK
        for lane in range(first, first + BLOCK, 4):
            e, end = offsets[lane >> 2], offsets[(lane >> 2) + 1]
            a = b = c = d = 0.0
            prefetch(balance.stays, lane + _STATES_AHEAD)
            prefetch(x, lane + _STATES_AHEAD)
            while True:
                p = q = r = s = 0.0
                stop = min(end, e + 4 * _PART)
                while e < stop and entries[e] >= 0:
                    prefetch(entries, e + _AHEAD)
                    p += rates[entries[e] & mask] * x[entries[e] >> bits]
                    q += rates[entries[e + 1] & mask] * x[entries[e + 1] >> bits]
                    r += rates[entries[e + 2] & mask] * x[entries[e + 2] >> bits]
                    s += rates[entries[e + 3] & mask] * x[entries[e + 3] >> bits]
                    e += 4
                a, b, c, d = a + p, b + q, c + r, d + s
                if e >= end:
                    break
            _settle(balance, first + (lanes[lane] >> _BLOCK_BITS), a, x)
            _settle(balance, first + (lanes[lane + 1] >> _BLOCK_BITS), b, x)
            _settle(balance, first + (lanes[lane + 2] >> _BLOCK_BITS), c, x)
            _settle(balance, first + (lanes[lane + 3] >> _BLOCK_BITS), d, x)


@helper
def _settle(balance: _Balance, j: int, flow: float, x: Floats) -> None:
    if j < balance.n:
        if balance.driven:
            x[j] = (balance.inflow[j] + flow) * balance.stays[j]
        else:
            x[j] = flow * balance.stays[j] + TINY
