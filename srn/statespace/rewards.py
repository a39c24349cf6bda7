"""Expressions as code that runs over many markings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from srn.expressions.tree import Activity, Expr, Function, Name, walk
from srn.native.arguments import Floats, Routine
from srn.native.kernel import Kernel, call
from srn.native.program import Program
from srn.statespace.markings import SLICE, Markings, Packed, unpack


class RewardCode:
    """The code of an expression with no formulas. It reads its places, then its `activities`."""

    def __init__(self, places: Sequence[str], expr: Expr) -> None:
        nodes = walk(expr)
        self.activities = [node for node in nodes if isinstance(node, Activity)]
        names = {node.name for node in nodes if isinstance(node, Name)}
        opaque = any(isinstance(node, Function) for node in nodes)
        #: The numbers of the places that it reads.
        self.read = [k for k, place in enumerate(places) if opaque or place in names]
        self.program = Program([*(Name(places[k]) for k in self.read), *self.activities], {0: expr})

    def values(self, markings: Markings, values: Mapping[str, float], columns: Floats) -> Floats:
        """The value in each marking. `columns` has a row for each activity."""
        program, n = self.program, len(markings)
        registers, out = program.registers(values), np.empty(n)
        fields = markings.layout.fields[self.read]
        packed = markings.packed._replace(places=len(fields), fields=fields)
        for first in range(0, n, SLICE):
            _evaluate.sized((n - first) * (2 * program.size + 5 * len(fields)))(
                *(program, registers, np.empty(1), packed),
                *(first, min(first + SLICE, n), n, len(columns), columns, out),
            )
            program.check_interrupt()
        return out


@Kernel
def _evaluate(
    program: Routine,
    registers: Floats,
    out: Floats,
    markings: Packed,
    first: int,
    last: int,
    n: int,
    inputs: int,
    columns: Floats,
    values: Floats,
) -> None:
    """Fill the `values` of the markings from `first` to `last`, of `n`."""
    for i in range(first, last):
        unpack(markings, i, registers)
        for k in range(inputs):
            registers[markings.places + k] = columns[k * n + i]
        call(program, registers, out)
        values[i] = out[0]
