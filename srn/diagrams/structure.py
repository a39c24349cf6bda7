"""A structure function as a tree of modules, each with the decision diagrams that it is asked for.

A variable or a module is *active* if it differs from what it is when all variables are false.
Diagrams speak of that, so that minimal cut sets can be put together module by module.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import groupby

import numpy as np

from srn.diagrams.binary import AND, MOST_STEPS, TEST, Nodes, Operand, Run, by_node, require
from srn.diagrams.circuit import Circuit, Gate
from srn.diagrams.compilation import Formula, compiled
from srn.diagrams.diagram import Diagram
from srn.diagrams.modules import modules_of, simplified

_TERMINALS = np.array([0.0, 1.0])
#: What an edge of a joint variable takes while it is made.
_EDGE_BYTES = 40


class Structure:
    """The `modules` of a function, each after those below it. `groups` is as for `modules_of`."""

    def __init__(self, circuit: Circuit, root: int, groups: Mapping[int, int]) -> None:
        root, gates = simplified(circuit, root, groups), circuit.gates
        inverted = set[int]()
        for node in circuit.below(root):
            k, operands = gates[node]
            if operands and sum((x >> 1 in inverted) ^ (x & 1) for x in operands) >= k:
                inverted.add(node)
        #: The node whose activity decides, 0 for a constant; and the value while it is not active.
        self.top, self.at_rest = root >> 1, bool((root >> 1 in inverted) ^ (root & 1))
        self.modules: dict[int, Module] = {}
        separate = modules_of(circuit, root, groups)
        for top in sorted(node for node in separate if gates[node].operands):
            own, pending = {top: gates[top]}, [top]
            while pending:
                for node in (x >> 1 for x in gates[pending.pop()].operands if x >> 1 not in own):
                    own[node] = Gate(0, ()) if node in separate else gates[node]
                    pending += [node] * (node not in separate)
            self.modules[top] = Module(Formula(dict(sorted(own.items())), inverted, groups))


class Module:
    """A function of `inputs`, which are variables and other modules."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula

    @cached_property
    def vote(self) -> tuple[int, list[int], bool] | None:
        """If it is one gate over independent inputs: `k`, their literals, and if it is negated."""
        gates, inverted, groups = self._formula
        top = next(reversed(gates))
        k, operands = gates[top]
        if any(x >> 1 in groups or gates[x >> 1].operands for x in operands):
            return None
        literals = [x ^ (x >> 1 in inverted) for x in operands]
        return (k, literals, top in inverted) if len(gates) == len(operands) + 1 else None

    @cached_property
    def is_monotone(self) -> bool:
        """Whether its gates show that no input's becoming active can make it inactive."""
        gates, inverted, _ = self._formula
        return all(
            (x >> 1 in inverted) ^ (x & 1) == (node in inverted)
            for node, gate in gates.items()
            for x in gate.operands
        )

    @cached_property
    def _compiled(self) -> tuple[list[int], Nodes]:
        return compiled(self._formula)

    @property
    def inputs(self) -> list[int]:
        """The node that each variable of `nodes` stands for."""
        return self._compiled[0]

    @property
    def nodes(self) -> Nodes:
        """The binary diagram."""
        return self._compiled[1]

    @cached_property
    def variables(self) -> list[list[int]]:
        """The inputs in each variable of `diagram`. Bit i of its value is that of input i."""
        groups = self._formula.groups
        return [list(g) for _, g in groupby(self.inputs, lambda node: groups.get(node, node))]

    @cached_property
    def diagram(self) -> Diagram:
        """The diagram over independent variables."""
        return self.diagram_of(self.nodes)

    def diagram_of(self, nodes: Nodes) -> Diagram:
        """The same for any function of the inputs."""
        widths = np.array([len(inputs) for inputs in self.variables])
        variables = np.repeat(np.arange(len(widths), dtype=np.int32), widths)[nodes.variables]
        children = np.stack([nodes.lows, nodes.highs], axis=1)
        if widths.max() == 1:
            return Diagram.of(2**widths, _TERMINALS, variables, children.ravel(), nodes.roots[0])
        require(_EDGE_BYTES * (edges := (2**widths)[variables].sum()))
        room = np.empty(edges, np.int32)
        found = Diagram.of(2**widths, _TERMINALS, variables, room, nodes.roots[0])
        tests, steps = np.append([-1, -1], nodes.variables), np.vstack([[0, 0], [1, 1], children])
        for variable, width in enumerate(widths):
            rows, values = np.flatnonzero(variables == variable)[:, None], np.arange(2**width)
            at, first = rows + 2, widths[:variable].sum()
            for bit in range(width):
                at = np.where(tests[at] == first + bit, steps[at, values >> bit & 1], at)
            room[found.offsets[rows] + values] = at
        return found

    def changes(self, most: float = MOST_STEPS) -> Diagram:
        """The ways in which a change of one input changes the module, with no subtraction.

        Each input has two more values: it is the one that changes, and the module follows it or
        goes against it. With an input's frequency for both, the sum is the module's frequency.
        """
        nodes, low, high = self.nodes, Operand("low", 0), Operand("high", 0)
        follows = AND, low._replace(negated=True), high
        against = AND, low, high._replace(negated=True)
        program, results = by_node(nodes, (TEST, low, high), follows, against)
        after = Run(program).finished(most).nodes(results[2:, 1:].ravel())
        never, count = np.zeros_like(after.lows), len(after.lows)
        before = np.append([0, 0], np.arange(len(nodes.lows)) + count + 2)
        children = np.concatenate([
            np.column_stack([after.lows, after.highs, never, never]),
            np.column_stack([before[nodes.lows], before[nodes.highs], after.roots.reshape(-1, 2)]),
        ], dtype=np.int32)  # fmt: skip
        variables, sizes = np.append(after.variables, nodes.variables), np.full(len(self.inputs), 4)
        return Diagram.of(sizes, _TERMINALS, variables, children.ravel(), before[nodes.roots[0]])

    @cached_property
    def frequencies(self) -> Diagram:
        """The `changes`, kept for use at other values."""
        return self.changes()
