"""Markings: packed into machine words in bulk, and as mappings one at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srn.errors import did_you_mean
from srn.native.arguments import Floats, Ints
from srn.native.kernel import Kernel, helper
from srn.nets.firing import marking_text

#: Kernels take this many markings at a time, so that Ctrl-C is seen.
SLICE = 2**16
_WORD = 63
_WIDEST = 30


class Layout:
    """Which bits of which word hold each place. Bits to spare are shared out."""

    def __init__(self, needed: Sequence[int]) -> None:
        words: list[list[int]] = [[]]
        used = 0
        for place, bits in enumerate(needed):
            if used + bits > _WORD:
                words.append([])
                used = 0
            words[-1].append(place)
            used += bits
        self.width = len(words)
        #: For each place: its word, its shift, and the most tokens that it can hold.
        self.fields = np.zeros((len(needed), 3), np.int64)
        for word, places in enumerate(words):
            spare, shift = (_WORD - sum(needed[p] for p in places)) // max(len(places), 1), 0
            for place in places:
                bits = min(needed[place] + spare, _WIDEST)
                self.fields[place] = word, shift, 2**bits - 1
                shift += bits

    def column(self, words: Ints, place: int) -> Ints:
        """The tokens of one place in each row of `words`."""
        word, shift, most = self.fields[place]
        tokens: Ints = (words[:, word] >> shift) & most
        return tokens

    def unpacked(self, row: Ints) -> tuple[int, ...]:
        """The tokens of every place in one row."""
        word, shift, most = self.fields.T
        return tuple(((row[word] >> shift) & most).tolist())

    def packed(self, marking: Sequence[int]) -> Ints:
        """One marking as a row of words."""
        row = np.zeros(self.width, np.int64)
        np.add.at(row, self.fields[:, 0], np.array(marking, np.int64) << self.fields[:, 1])
        return row


class Packed(NamedTuple):
    """Markings for a kernel: each takes `width` of the `words`, with a layout's `fields`."""

    places: int
    width: int
    fields: Ints
    words: Ints


@helper
def tokens_of(markings: Packed, i: int, p: int) -> int:
    """The tokens of place `p` in marking `i`."""
    fields = markings.fields
    word = markings.words[i * markings.width + fields[3 * p]]
    tokens: int = (word >> fields[3 * p + 1]) & fields[3 * p + 2]
    return tokens


@helper
def unpack(markings: Packed, i: int, registers: Floats) -> None:
    """Put marking `i` into the first registers."""
    places, width, fields, words = markings
    for p in range(places):
        word = words[i * width + fields[3 * p]]
        registers[p] = float((word >> fields[3 * p + 1]) & fields[3 * p + 2])


class Marking(Mapping[str, int]):
    """The tokens of each place. It is immutable, and equal to a dict with the same items."""

    __slots__ = ("_positions", "_tokens")

    def __init__(self, positions: Mapping[str, int], tokens: tuple[int, ...]) -> None:
        self._positions, self._tokens = positions, tokens

    def __getitem__(self, place: Any) -> int:
        name = getattr(place, "name", place)
        if name not in self._positions:
            raise KeyError(f"no place '{name}'{did_you_mean(str(name), self._positions)}")
        return self._tokens[self._positions[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._tokens)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return marking_text(list(self._positions), self._tokens)


@dataclass(frozen=True, eq=False, repr=False)
class Markings(Sequence[Marking]):
    """Many markings of one net, in order."""

    places: tuple[str, ...]
    layout: Layout
    words: Ints

    @cached_property
    def positions(self) -> dict[str, int]:
        return {place: k for k, place in enumerate(self.places)}

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            return Marking(self.positions, self.layout.unpacked(self.words[index]))
        return Markings(self.places, self.layout, np.ascontiguousarray(self.words[index]))

    def tokens(self, place: Any) -> Ints:
        """The tokens of one place in each marking."""
        self[0][place]  # This raises for an unknown place.
        return self.layout.column(self.words, self.positions[getattr(place, "name", place)])

    @property
    def packed(self) -> Packed:
        """These markings as a kernel takes them."""
        return Packed(len(self.places), self.layout.width, self.layout.fields, self.words)

    def peaks(self) -> Ints:
        """The most tokens of each place."""
        peaks = np.zeros(len(self.places), np.int64)
        _peaks.sized(5 * len(self) * len(peaks))(len(self), self.packed, peaks)
        return peaks

    def repacked(self, layout: Layout) -> Ints:
        """The words of these markings in a `layout` of their first places, one after another."""
        words = np.zeros(len(self) * layout.width, np.int64)
        new = Packed(len(layout.fields), layout.width, layout.fields, words)
        _repack.sized(10 * len(self) * new.places)(len(self), self.packed, new)
        return words

    def find(self, marking: Mapping[Any, int]) -> int | None:
        """The position of a marking. Places that it does not name are empty."""
        tokens = [0] * len(self.places)
        for place, count in marking.items():
            self[0][place]
            tokens[self.positions[getattr(place, "name", place)]] = count
        limits = zip(tokens, self.layout.fields[:, 2], strict=True)
        if not all(0 <= count <= most and count % 1 == 0 for count, most in limits):
            return None
        row = self.layout.packed(tokens).view(self._keys.dtype)
        at = min(int(np.searchsorted(self._keys, row, sorter=self._sorted)[0]), len(self) - 1)
        return int(self._sorted[at]) if self._keys[self._sorted[at]] == row[0] else None

    @cached_property
    def _keys(self) -> np.typing.NDArray[Any]:
        return self.words.view(f"V{8 * self.layout.width}").reshape(-1)

    @cached_property
    def _sorted(self) -> Ints:
        return np.argsort(self._keys)

    def __repr__(self) -> str:
        return f"<{len(self):,} markings>"


class Distribution(Mapping[Marking, float]):
    """A probability for each tangible marking. A dict of the marked places is a key too."""

    def __init__(self, markings: Markings, probabilities: Floats) -> None:
        self.markings, self.probabilities = markings, probabilities
        probabilities.flags.writeable = False

    def __getitem__(self, marking: Mapping[Any, int]) -> float:
        index = self.markings.find(marking) if isinstance(marking, Mapping) else None
        if index is None:
            raise KeyError(f"{marking} is not a tangible marking that can be reached")
        return float(self.probabilities[index])

    def __iter__(self) -> Iterator[Marking]:
        return iter(self.markings)

    def __len__(self) -> int:
        return len(self.markings)

    def marginal(self, count: int) -> Distribution:
        """The distribution of the first `count` places."""
        markings = self.markings
        layout = Layout([max(int(most).bit_length(), 1) for most in markings.peaks()[:count]])
        words = markings.repacked(layout).reshape(-1, layout.width)
        distinct, position = np.unique(words, axis=0, return_inverse=True)
        sums = np.bincount(position.reshape(-1), self.probabilities).astype(np.float64)
        return Distribution(Markings(markings.places[:count], layout, distinct.copy()), sums)

    def __repr__(self) -> str:
        shown = [f"{self.markings[k]}: {p:.6g}" for k, p in enumerate(self.probabilities[:8])]
        return f"<Distribution {', '.join(shown)}{', ...' if len(self) > 8 else ''}>"


@Kernel
def _peaks(count: int, markings: Packed, peaks: Ints) -> None:
    for i in range(count):
        for p in range(markings.places):
            peaks[p] = max(peaks[p], tokens_of(markings, i, p))


@Kernel
def _repack(count: int, old: Packed, new: Packed) -> None:
    places, width, fields, words = new
    for i in range(count):
        for p in range(places):
            words[i * width + fields[3 * p]] |= tokens_of(old, i, p) << fields[3 * p + 1]
