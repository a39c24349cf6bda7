"""The edges of a large exploration, in one 32-bit word each.

A net has few distinct pairs of a transition and its rate. Each pair gets a number, its code, and
an edge is its target above its code: a quarter of the three fields in full.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.rates import CodedRates, Words
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel, multiply
from srn.statespace.search import Edges

_WORD_BITS, _MOST_CODE_BITS = 31, 12
_TABLE_BITS = _MOST_CODE_BITS + 2
_MIXER = 0x1E3779B97F4A7C15
_PART = 2**18  # Words are shifted so many at a time, so that they are not all copied.


class Coded(NamedTuple):
    """Edges, and the transition of each of their codes."""

    edges: CodedRates
    transitions: Indices


class _Book(NamedTuple):
    """The transition and the rate of each code, and a hash table of the codes, plus one."""

    transitions: Indices
    patterns: Ints
    table: Indices


class Coder:
    """The first `edges` edges of an exploration."""

    def __init__(self) -> None:
        self.edges = self._codes = self._bits = 0
        self._entries = np.empty(0, np.int32)
        most, slots = 2**_MOST_CODE_BITS, 2**_TABLE_BITS
        self._book = _Book(
            np.zeros(most, np.int32), np.zeros(most, np.int64), np.zeros(slots, np.int32)
        )

    def append(self, new: Edges, count: int, markings: int) -> bool:
        """Take `count` more edges among so many `markings`, unless a word has no room for them."""
        self._entries = entries = memory.grown(self._entries, self.edges + count)
        words = entries[self.edges : self.edges + count]
        patterns = new.rates.view(np.int64)
        codes = _number.sized(10 * count)(
            count, new.fired, patterns, self._book, self._codes, words
        )
        bits = max((codes - 1).bit_length(), 1)
        if bits > _MOST_CODE_BITS or bits + markings.bit_length() > _WORD_BITS:
            return False
        for first in range(0, self.edges if bits > self._bits else 0, _PART):
            old = entries[first : min(first + _PART, self.edges)]
            old[:] = (old >> self._bits << bits) | (old & (2**self._bits - 1))
        words |= new.targets[:count] << bits
        self.edges, self._codes, self._bits = self.edges + count, codes, bits
        return True

    def trim(self) -> None:
        """Give back the spare room."""
        memory.trimmed(self._entries, self.edges)

    def rows(self, offsets: Ints, copy: bool = False) -> Coded:
        """The edges, in rows that begin at `offsets`."""
        rates: Floats = self._book.patterns[: self._codes].view(np.float64).copy()
        entries = self._entries[: self.edges]
        words = Words(offsets, entries.copy() if copy else entries, rates, self._bits)
        return Coded(CodedRates.of(words), self._book.transitions[: self._codes].copy())

    def before(self, new: Edges, count: int) -> Edges:
        """All its edges in full, and then `count` `new` ones."""
        memory.require(28 * self.edges, f"a state space of {self.edges:,} edges")
        rates, transitions = self.rows(new.offsets)
        return Edges(
            new.offsets,
            np.append(rates.targets, new.targets[:count]),
            np.append(rates.decoded(transitions), new.fired[:count]),
            np.append(rates.values, new.rates[:count]),
        )


@Kernel
def _number(
    count: int, fired: Indices, patterns: Ints, book: _Book, codes: int, out: Indices
) -> int:
    """Write the code of each edge, and give the number of `codes` in use, or one too many."""
    for e in range(count):
        t, pattern = fired[e], patterns[e]
        slot = multiply(pattern ^ (pattern >> 32) ^ t, _MIXER) >> (63 - _TABLE_BITS)
        code = book.table[slot] - 1
        while code >= 0 and (book.transitions[code] != t or book.patterns[code] != pattern):
            slot = (slot + 1) & ((1 << _TABLE_BITS) - 1)
            code = book.table[slot] - 1
        if code < 0:
            if codes == 1 << _MOST_CODE_BITS:
                return codes + 1
            code, book.transitions[codes], book.patterns[codes] = codes, t, pattern
            book.table[slot] = codes = codes + 1
        out[e] = code
    return codes
