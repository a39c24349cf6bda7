"""Which parts of a program a register can affect.

This is the dependency graph of Gibson and Bruck (J. Phys. Chem. A 104(9), 2000), with shared
subexpressions as nodes, so that a formula which reads all places and is read by all transitions
adds edges in step with their sum and not with their product.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from srn.expressions.cancellation import Precise
from srn.expressions.tree import Expr, Function

#: Passing over a piece whose condition fails costs this share of running it.
_PASSED_OVER = 1 / 4


class Dependencies:
    """The pieces that read each register. A piece is a `shared` node, or after those a choice.

    Each choice is given as its condition and then what it reads where that holds. A reader is
    twice the number of its piece, plus one if it only matters while the condition holds.
    The last list of `readers` has those that call a user's function, which may read anything.
    """

    def __init__(
        self, slots: Mapping[Expr, int], shared: Sequence[Expr], choices: Sequence[Sequence[Expr]]
    ) -> None:
        self._slots = slots
        self.readers: list[list[int]] = [[] for _ in range(len(slots) + 1)]
        parts = [*((node.args, ()) for node in shared), *((c[:1], c[1:]) for c in choices)]
        for piece, (first, rest) in enumerate(parts):
            always = self._read(first)
            for slot in always | self._read(rest):
                self.readers[slot].append(2 * piece + (slot not in always))
        #: About how many pieces are run again when each register changes.
        self.costs = [sum(_PASSED_OVER if r & 1 else 1 for r in some) for some in self.readers]
        # Later nodes read earlier ones, so their costs are complete by the time they are needed.
        for node in reversed(shared):
            for slot in self._read(node.args):
                self.costs[slot] += self.costs[slots[node]]

    def _read(self, exprs: Sequence[Expr]) -> set[int]:
        found, pending = set(), list(exprs)
        while pending:  # What is large and repeated has a register, so nothing need be marked.
            if (slot := self._slots.get(node := pending.pop())) is not None:
                found.add(slot)
            elif isinstance(node, Precise):
                pending += node.reads
            elif isinstance(node, Function):
                found.add(len(self._slots))
            else:
                pending += node.args
        return found
