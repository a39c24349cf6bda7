"""Copies that can be permuted at will, and what that does to terms.

A term's level is the number of copies, from the first on, that it may tell apart: it stays the
same under every permutation of the others. A sum over all copies has level 0, a place of the
first copy level 1, and a transition from the first copy to the second level 2.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from srn.reductions.symmetry.terms import Terms, UncountableError

#: The most copies that one term may tell apart.
MOST_LEVELS = 3


class Orbit(NamedTuple):
    """Terms that permutations map onto each other, `size` with repeats. `term` has `level`."""

    term: int
    level: int
    size: int
    members: Sequence[int]


class Family:
    """`copies` lists the places and parameters of each copy, as terms in matching order."""

    def __init__(self, terms: Terms, copies: list[list[int]]) -> None:
        self.terms, self.copies, self.size = terms, copies, len(copies)
        #: The copy of each of those leaves, and its position there.
        self.owners = {leaf: (i, k) for i, copy in enumerate(copies) for k, leaf in enumerate(copy)}
        if any(
            len({terms.colours[leaf] for leaf in role}) > 1 for role in zip(*copies, strict=True)
        ):
            raise UncountableError
        self._generators: dict[int, list[dict[int, int]]] = {}
        self._supports: dict[int, frozenset[int]] = {}
        self._levels: dict[int, int] = {}

    def level(self, term: int) -> int:
        """The level of a term, or one more than `MOST_LEVELS`."""
        if term not in self._levels:
            levels = (b for b in range(MOST_LEVELS + 1) if self._has_level(term, b))
            self._levels[term] = next(levels, MOST_LEVELS + 1)
        return self._levels[term]

    def support(self, term: int) -> frozenset[int]:
        """The copies that a term names, apart from in its parts of level 0."""
        if term not in self._supports:
            if term in self.owners:
                self._supports[term] = frozenset(self.owners[term][:1])
            else:
                args = () if self._has_level(term, 0) else self.terms.args[term]
                self._supports[term] = frozenset[int]().union(*map(self.support, args))
        return self._supports[term]

    def fronted(self, term: int) -> int:
        """A term like this one, about the first copies."""
        named = sorted(self.support(term))
        if len(named) > MOST_LEVELS:
            raise UncountableError
        ahead = range(len(named))
        moved = [*named, *(i for i in ahead if i not in named)]
        targets = [*ahead, *(i for i in named if i not in ahead)]
        images = self._images(zip(moved, targets, strict=True))
        return self.terms.image(term, images)

    def orbits(self, terms: Iterable[int], level: int) -> Iterator[Orbit]:
        """The orbits that `terms` make up, when the copies from `level` on are permuted."""
        left = Counter(terms)
        while left:
            start, repeats = left.popitem()
            members, seen = [start], {start}
            for member in members:
                for images in self._permutations(level):
                    if (image := self.terms.image(member, images)) not in seen:
                        if left.pop(image, 0) != repeats:
                            raise UncountableError
                        members.append(image)
                        seen.add(image)
            members.sort()
            for own in range(level, MOST_LEVELS + 1):
                if (
                    term := next((m for m in members if self._has_level(m, own)), None)
                ) is not None:
                    yield Orbit(term, own, repeats * len(members), members)
                    break
            else:
                raise UncountableError

    def _has_level(self, term: int, level: int) -> bool:
        if level == self.size - 1:  # Nothing permutes one copy, yet a term may name it.
            return level not in self.support(term)
        return all(self.terms.image(term, images) == term for images in self._permutations(level))

    def _permutations(self, first: int) -> list[dict[int, int]]:
        """An exchange and a rotation, which generate all permutations from the copy `first` on."""
        if first not in self._generators:
            rest = range(first, self.size)
            cycles = {tuple(cycle) for cycle in (rest[:2], rest) if len(cycle) > 1}
            self._generators[first] = [
                self._images(zip(cycle, (*cycle[1:], cycle[0]), strict=True)) for cycle in cycles
            ]
        return self._generators[first]

    def _images(self, moves: Iterable[tuple[int, int]]) -> dict[int, int]:
        copies = self.copies
        return {a: b for i, j in moves for a, b in zip(copies[i], copies[j], strict=True)}
