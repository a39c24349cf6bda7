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
from srn.native.kernel import Kernel, helper, multiply
from srn.native.threads import together

#: Sweeps take states in blocks of this many.
BLOCK = 32
_BLOCK_BITS = 5
_PART = 1024  # Sums go in parts, so that rounding does not pile up at a hub.
_TABLE_BITS = 14
_MIXER = 0x1E3779B97F4A7C15
_WORTH_CODING = 50_000
NO_LANES = np.zeros(1, np.int32)


class Incoming(NamedTuple):
    """Edge e comes from `entries[e] >> bits`, and its low bits index `rates`.

    With no bits these are plain compressed rows. `edges_of` finds a state's edges either way.
    """

    offsets: Ints
    entries: Indices
    rates: Floats
    bits: int = 0
    #: Within each block: the state of lane k, times `BLOCK`, plus the lane of state k.
    lanes: Indices = NO_LANES

    @classmethod
    def of(cls, offsets: Ints, targets: Indices, values: Floats, code: bool = True) -> Incoming:
        """The transpose of compressed rows, without loops and the edges that leave the chain."""
        n, edges = len(offsets) - 1, len(targets)
        keys, codes = np.zeros(2**_TABLE_BITS, np.int64), np.empty(2**_TABLE_BITS, np.int32)
        bits, patterns = 0, values.view(np.int64)
        if code and edges > _WORTH_CODING:
            most = 2 ** min(31 - n.bit_length(), _TABLE_BITS - 2)
            bits = _list_rates(edges, patterns, keys, codes, most).bit_length()
        memory.require((4 if bits else 12) * edges, f"a chain of {n:,} states")
        # Each half of the rows fills its own stretch of every column.
        middle = int(np.searchsorted(offsets, edges // 2))
        low, high = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
        together(
            lambda: _count(0, middle, offsets, targets, low),
            lambda: _count(middle, n, offsets, targets, high),
            edges,
        )
        lanes = np.zeros(-(-n // BLOCK) * BLOCK, np.int32) if bits else NO_LANES
        starts = np.zeros(len(lanes) // 4 + 1 if bits else n + 1, np.int64)
        if bits:
            _lay_out(n, low, high, starts, lanes, np.empty(BLOCK, np.int64))
        else:
            np.cumsum((low + high)[:n], out=starts[1:])
            low, high = starts.copy(), starts + low
        entries = np.empty(starts[-1], np.int32)
        rates = np.zeros(2**bits) if bits else np.empty(starts[-1])
        if bits:
            rates[codes[keys != 0]] = keys[keys != 0].view(np.float64)
        shared = offsets, targets, patterns, bits, keys, codes, entries, rates.view(np.int64)
        together(
            lambda: _scatter(n, 0, middle, *shared, low),
            lambda: _scatter(n, middle, n, *shared, high),
            edges,
        )
        if bits:
            _pad(n, bits, starts, lanes, high, entries)
        return cls(starts, entries, rates, bits, lanes)

    def crowded(self, n: int, degree: float) -> Ints:
        """The states, of `n`, with more than `degree` edges into them, padding included."""
        rows = np.flatnonzero(np.diff(self.offsets) > degree * (4 if self.bits else 1))
        if not self.bits:
            return rows
        lanes = (4 * rows[:, None] + np.arange(4)).reshape(-1)
        states: Ints = lanes // BLOCK * BLOCK + self.lanes[lanes] // BLOCK
        return states[states < n]

    def sweep(self, stays: Floats, x: Floats, blocks: Ints | None = None, stride: int = 1) -> None:
        """Balance the flow through each state in turn, or through those of some `blocks`.

        `stays` holds the mean time of a visit. A `stride` of -1 goes backward through plain rows.
        """
        n = len(x)
        if blocks is None:
            blocks = np.arange(-(-n // BLOCK))[::stride].copy()
        work, where = 50 * len(self.entries), (n, len(blocks), blocks)
        if self.bits:
            _sweep_slices.sized(work)(*where, *self, stays, x)
        else:
            _sweep_rows.sized(work)(*where, *self[:3], stride, stays, x)


@helper
def edges_of(offsets: Ints, bits: int, lanes: Indices, state: int) -> tuple[int, int, int]:
    """The range of a state's edges. Padding is a loop with no rate."""
    if bits:
        lane = (state & -BLOCK) + (lanes[state] & (BLOCK - 1))
        return offsets[lane >> 2] + (lane & 3), offsets[(lane >> 2) + 1], 4
    return offsets[state], offsets[state + 1], 1


@helper
def _slot(keys: Ints, pattern: int) -> int:
    slot = multiply(pattern ^ (pattern >> 32), _MIXER) >> (63 - _TABLE_BITS)
    while keys[slot] != pattern and keys[slot] != 0:
        slot = (slot + 1) % (1 << _TABLE_BITS)
    return slot


@Kernel
def _list_rates(edges: int, patterns: Ints, keys: Ints, codes: Indices, most: int) -> int:
    count = 0
    for e in range(edges):
        slot = _slot(keys, patterns[e])
        if keys[slot] == 0:
            keys[slot], codes[slot] = patterns[e], count
            count += 1
            if count >= most:
                return 0
    return count


@Kernel
def _count(first: int, last: int, offsets: Ints, targets: Indices, counts: Ints) -> None:
    for i in range(first, last):
        for e in range(offsets[i], offsets[i + 1]):
            if targets[e] != i:
                counts[targets[e]] += 1


@Kernel
def _lay_out(n: int, low: Ints, high: Ints, starts: Ints, lanes: Indices, keys: Ints) -> None:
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
def _pad(n: int, bits: int, starts: Ints, lanes: Indices, cursor: Ints, entries: Indices) -> None:
    for j in range((n + BLOCK - 1) // BLOCK * BLOCK):
        first, last, _ = edges_of(starts, bits, lanes, j)
        e = cursor[j] if j < n else first
        while e < last:
            entries[e] = (min(j, n - 1) << bits) | ((1 << bits) - 1)
            e += 4


@Kernel
def _scatter(
    n: int,
    first: int,
    last: int,
    offsets: Ints,
    targets: Indices,
    patterns: Ints,
    bits: int,
    keys: Ints,
    codes: Indices,
    entries: Indices,
    rates: Ints,
    cursor: Ints,
) -> None:
    for i in range(first, last):
        for e in range(offsets[i], offsets[i + 1]):
            j = targets[e]
            if j != i and j < n:
                at = cursor[j]
                cursor[j] = at + (4 if bits else 1)
                if bits:
                    entries[at] = (i << bits) | codes[_slot(keys, patterns[e])]
                else:
                    entries[at], rates[at] = i, patterns[e]


@Kernel
def _sweep_rows(
    n: int,
    count: int,
    blocks: Ints,
    offsets: Ints,
    entries: Indices,
    rates: Floats,
    stride: int,
    stays: Floats,
    x: Floats,
) -> None:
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
            x[j] = inflow * stays[j] + TINY
            j += stride


@Kernel
def _sweep_slices(
    n: int,
    count: int,
    blocks: Ints,
    offsets: Ints,
    entries: Indices,
    rates: Floats,
    bits: int,
    lanes: Indices,
    stays: Floats,
    x: Floats,
) -> None:
    mask = (1 << bits) - 1
    for block in range(count):
        first = blocks[block] * BLOCK
        for lane in range(first, first + BLOCK, 4):
            e, end = offsets[lane >> 2], offsets[(lane >> 2) + 1]
            a = b = c = d = 0.0
            while True:
                p = q = r = s = 0.0
                stop = min(end, e + 4 * _PART)
                while e < stop and entries[e] >= 0:
                    p += rates[entries[e] & mask] * x[entries[e] >> bits]
                    q += rates[entries[e + 1] & mask] * x[entries[e + 1] >> bits]
                    r += rates[entries[e + 2] & mask] * x[entries[e + 2] >> bits]
                    s += rates[entries[e + 3] & mask] * x[entries[e + 3] >> bits]
                    e += 4
                a, b, c, d = a + p, b + q, c + r, d + s
                if e >= end:
                    break
            _settle(first + (lanes[lane] >> _BLOCK_BITS), n, a, stays, x)
            _settle(first + (lanes[lane + 1] >> _BLOCK_BITS), n, b, stays, x)
            _settle(first + (lanes[lane + 2] >> _BLOCK_BITS), n, c, stays, x)
            _settle(first + (lanes[lane + 3] >> _BLOCK_BITS), n, d, stays, x)


@helper
def _settle(j: int, n: int, inflow: float, stays: Floats, x: Floats) -> None:
    if j < n:
        x[j] = inflow * stays[j] + TINY
