"""Boolean functions as graphs of gates, from which binary decision diagrams are built.

A literal is twice a node, plus one if it is negated. Node 0 is false. Every gate is true if at
least `k` of its operands are, and an `or` is held as the negation of an `and`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

FALSE, TRUE = 0, 1


class Gate(NamedTuple):
    """A variable is a gate with no operands."""

    k: int
    operands: tuple[int, ...]

    @property
    def is_and(self) -> bool:
        return 0 < self.k == len(self.operands)


class Circuit:
    """Nodes, each after its operands. Gates that differ only in their order are one node."""

    def __init__(self) -> None:
        self.gates = [Gate(0, ())]
        self._known: dict[tuple[int, ...], int] = {}

    def variable(self) -> int:
        """The literal of a new variable."""
        self.gates.append(Gate(0, ()))
        return 2 * len(self.gates) - 2

    def all_of(self, literals: Iterable[int]) -> int:
        """The conjunction."""
        distinct = dict.fromkeys(literal for literal in literals if literal != TRUE)
        if FALSE in distinct or any(literal ^ 1 in distinct for literal in distinct):
            return FALSE
        return self._gate(len(distinct), *distinct) if len(distinct) > 1 else [*distinct, TRUE][0]

    def any_of(self, literals: Iterable[int]) -> int:
        """The disjunction."""
        return self.all_of(literal ^ 1 for literal in literals) ^ 1

    def either(self, a: int, b: int) -> int:
        """The exclusive or."""
        return self.any_of([self.all_of([a, b ^ 1]), self.all_of([a ^ 1, b])])

    def at_least(self, k: int, literals: Iterable[int]) -> int:
        """Whether `k` or more hold. One that is listed twice counts twice."""
        every = list(literals)
        k, rest = k - every.count(TRUE), [literal for literal in every if literal > TRUE]
        if not 0 < k <= len(rest):
            return int(k <= 0)
        if k == len(rest):
            return self.all_of(rest)
        return self.any_of(rest) if k == 1 else self._gate(k, *rest)

    def below(self, root: int) -> list[int]:
        """The nodes that a literal rests on, each after its operands."""
        found, pending = {root >> 1}, [root >> 1]
        while pending:
            for literal in self.gates[pending.pop()].operands:
                if literal >> 1 not in found:
                    found.add(literal >> 1)
                    pending.append(literal >> 1)
        return sorted(found)

    def substituted(self, root: int, literals: dict[int, int]) -> int:
        """`root` with other `literals` in place of some nodes."""
        new = dict(literals)
        for node in self.below(root):
            k, operands = self.gates[node]
            if node not in new:
                changed = (new[x >> 1] ^ (x & 1) for x in operands)
                new[node] = self.at_least(k, changed) if operands else 2 * node
        return new[root >> 1] ^ (root & 1)

    def _gate(self, k: int, *operands: int) -> int:
        if (key := (k, *sorted(operands))) not in self._known:
            self._known[key] = 2 * len(self.gates)
            self.gates.append(Gate(k, operands))
        return self._known[key]
