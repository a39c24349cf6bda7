"""Reduced multi-valued diagrams from operations on smaller ones (Bryant, 1986), in plain Python."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from srn.diagrams.diagram import Diagram
from srn.errors import LimitError

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

#: A builder gives up after so many steps, which take some seconds and some hundred megabytes.
_MOST_STEPS = 4_000_000


class DiagramTooLargeError(LimitError):
    """Building a diagram would take too long."""


def recursively(step: Callable[[K], Generator[K, V, V]], start: K, known: dict[K, V]) -> V:
    """A memoised recursion of any depth: `step` yields an argument, and is sent the result."""
    stack = [] if start in known else [(start, step(start))]
    result: Any = None
    while stack:
        try:
            key = stack[-1][1].send(result)
        except StopIteration as end:
            known[stack.pop()[0]] = result = end.value
            continue
        if (result := known.get(key)) is None:
            stack.append((key, step(key)))
    return known[start]


class Builder:
    """Nodes over variables with `sizes` values each. Equal functions are the same node."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = sizes
        #: Of each node. A terminal has no children, and a variable past the last.
        self.variables: list[int] = []
        self.children: list[tuple[int, ...]] = []
        #: The number at each terminal, of any type. `diagram` rounds it to a float.
        self.numbers: dict[int, Any] = {}
        self._terminals: list[int] = []
        self._ends: list[int] = []  # A bit for each of `_terminals` that a node leads to.
        self._nodes: dict[Hashable, int] = {}
        self._steps = 0

    def spend(self, steps: int) -> None:
        """Count some work against the limit."""
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise DiagramTooLargeError(f"its decision diagram takes over {_MOST_STEPS:,} steps")

    def terminal(self, number: Any) -> int:
        """The constant function."""
        if (key := number if number == number else "nan") not in self._nodes:
            node = self._new(key, len(self.sizes), (), 1 << len(self._terminals))
            self.numbers[node] = number or 0
            self._terminals.append(node)
        return self._nodes[key]

    def node(self, variable: int, children: Sequence[int], reduce: bool = True) -> int:
        """The function that tests `variable`. With `reduce`, a needless test is left out."""
        key = variable, tuple(children)
        if reduce and key[1].count(children[0]) == len(children):
            return children[0]
        if key not in self._nodes:
            ends = 0
            for child in children:
                ends |= self._ends[child]
            self._new(key, *key, ends)
        return self._nodes[key]

    def ends(self, node: int) -> Iterator[int]:
        """The terminals that `node` leads to."""
        bits = self._ends[node]
        while bits:
            yield self._terminals[(bits & -bits).bit_length() - 1]
            bits &= bits - 1

    def split(self, nodes: Sequence[int]) -> tuple[int, list[tuple[int, ...]]]:
        """The first variable that `nodes` test, and what they become for each value of it."""
        variable = min(self.variables[node] for node in nodes)
        size = self.sizes[variable]
        self.spend(size * len(nodes))
        rows = (self.children[n] if self.variables[n] == variable else (n,) * size for n in nodes)
        return variable, list(zip(*rows, strict=True))

    def select(self, selector: int, branches: Mapping[int, int]) -> int:
        """The function that is `branches[t]` wherever `selector` leads to the terminal t."""
        if not (children := self.children[selector]):
            return branches[selector]
        variable = self.variables[selector]
        if all(c in branches and self.variables[branches[c]] > variable for c in children):
            return self.node(variable, [branches[child] for child in children])
        moving = [node for node in {*branches.values()} if self.children[node]]
        slots = {node: slot for slot, node in enumerate(moving, 1)}

        def step(nodes: tuple[int, ...]) -> Generator[tuple[int, ...], int, int]:
            if nodes[0] in branches:
                chosen = branches[nodes[0]]
                return nodes[slots[chosen]] if chosen in slots else chosen
            variable, cases = self.split(nodes)
            found = []
            for case in cases:
                found.append((yield case))
            return self.node(variable, found)

        return recursively(step, (selector, *moving), {})

    def apply(self, function: Callable[..., Any], first: int, *others: int) -> int:
        """`function` of the numbers of some nodes. It is quickest if they come in their order."""
        branches = {}
        for end in self.ends(first):
            self.spend(1)

            def bound(*rest: Any, number: Any = self.numbers[end]) -> Any:
                return function(number, *rest)

            branches[end] = self.apply(bound, *others) if others else self.terminal(bound())
        if len({*branches.values()}) == 1:
            return branches[end]
        same = all(end == branch for end, branch in branches.items())
        return first if same else self.select(first, branches)

    def diagram(self, root: int) -> Diagram:
        """The nodes below `root`, ready to evaluate."""
        used = {root}
        for node in range(root, -1, -1):
            if node in used:
                used.update(self.children[node])
        ends, inner = sorted(used & self.numbers.keys()), sorted(used - self.numbers.keys())
        label = {node: k for k, node in enumerate(ends + inner)}
        return Diagram.of(
            np.array(self.sizes, np.int64),
            np.array([float(self.numbers[node]) for node in ends]),
            np.array([self.variables[node] for node in inner], np.int32),
            np.array([label[c] for node in inner for c in self.children[node]], np.int32),
            label[root],
        )

    def _new(self, key: Hashable, variable: int, children: tuple[int, ...], ends: int) -> int:
        self.spend(1 + len(children) + ends.bit_length() // 512)
        self._nodes[key] = node = len(self.variables)
        self.variables.append(variable)
        self.children.append(children)
        self._ends.append(ends)
        return node
