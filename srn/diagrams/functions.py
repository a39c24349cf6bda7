"""An expression of discrete variables as a decision diagram, and what the diagram shows of it."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Generator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

from srn.diagrams.builder import Builder, recursively
from srn.diagrams.diagram import Diagram
from srn.expressions import precise
from srn.expressions.operations import OPERATIONS
from srn.expressions.scalar import precisely
from srn.expressions.tree import COMPARISONS, Apply, Expr, walk

#: Partial sums of fractions settle a comparison only if they clear it by this share of the terms.
_MARGIN = 1e-9
#: An operation in many digits counts as so many of a builder's steps; a function, as so many.
_PRECISE_STEPS, _FUNCTION_STEPS = 3, 500
#: Moving so many entries of a list takes as long as a step.
_MOVED_A_STEP = 8192
_FOLDED = ("+", "*", "and", "or", "min", "max")
#: It yields a number of terms with their partial result, and is sent the node for that.
_Step: TypeAlias = Generator[tuple[int, Any], int, int]


class Domain(NamedTuple):
    """A variable: the value of each of its `names` for each of its `outcomes`."""

    names: tuple[Expr, ...]
    outcomes: tuple[tuple[float, ...], ...]


class DiscreteFunction:
    """`expr`, whose leaves are the names of `domains` and parameters with these `values`.

    As in a net's rewards, conditions and steps are read in floats, and the rest keeps its digits.
    A set of outcomes is an integer, with a bit for each.
    """

    def __init__(self, expr: Expr, domains: Sequence[Domain], values: Mapping[str, float]) -> None:
        self._build = build = Builder([len(domain.outcomes) for domain in domains])
        self._values, self._varying = values, {name for d in domains for name in d.names}
        known = {}
        for variable, (names, outcomes) in enumerate(domains):
            for name, column in zip(names, zip(*outcomes, strict=True), strict=True):
                node = build.node(variable, [*map(build.terminal, column)])
                known[name, False] = known[name, True] = node
        for part in walk(expr):
            if not self._varying.isdisjoint(part.args):
                self._varying.add(part)
        self._root = recursively(self._compiled, (expr, True), known)

    @cached_property
    def diagram(self) -> Diagram:
        return self._build.diagram(self._root)

    def testing(self, variables: Sequence[int]) -> Diagram:
        """A diagram that skips none of `variables`, which rise, on its way to a number but 0."""
        build = self._build

        def step(key: tuple[int, int]) -> Generator[tuple[int, int], int, int]:
            node, done = key
            if done == len(variables) or build.numbers.get(node) == 0:
                return node
            variable, cases = min(build.variables[node], variables[done]), []
            skipped = variable < build.variables[node]
            for child in [node] * build.sizes[variable] if skipped else build.children[node]:
                cases.append((yield child, done + (variable == variables[done])))
            return build.node(variable, cases, reduce=False)

        return build.diagram(recursively(step, (self._root, 0), {}))

    @cached_property
    def series(self) -> dict[int, int] | None:
        """If a condition holds just when some variable is in a set of its own: those sets."""
        build, node, sets = self._build, self._root, {}
        while children := build.children[node]:
            failed = [build.numbers.get(child) == 1 for child in children]
            sets[build.variables[node]] = sum(bit << k for k, bit in enumerate(failed))
            node, *others = {child for child in children if build.numbers.get(child) != 1}
            if others:
                return None
        return sets or None

    @cached_property
    def critical(self) -> list[list[int]]:
        """For each variable, the sets in which it makes a condition hold, as the others vary.

        The empty set and the full one are left out.
        """
        build = self._build
        sets: list[set[int]] = [set() for _ in build.sizes]
        for node, cases in self._cases.items():
            sets[build.variables[node]].update(int(build.numbers[e]) for e in build.ends(cases))
        return [sorted(own - {0, 2**n - 1}) for own, n in zip(sets, build.sizes, strict=True)]

    @cached_property
    def entries(self) -> Diagram:
        """The diagram whose mean is the frequency of a condition, by the rule of critical states.

        After the probabilities of its outcomes, each variable takes the frequency of each of
        its `critical` sets. Every path to 1 takes one of those frequencies.
        """
        build, critical = self._build, self.critical
        out = Builder([size + len(sets) for size, sets in zip(build.sizes, critical, strict=True)])
        zero = out.terminal(0)

        def step(key: tuple[int, int]) -> Generator[tuple[int, int], int, int]:
            node, wanted = key  # The set that is to be critical; 0 until a variable has moved.
            if not build.children[node]:
                return out.terminal(bool(wanted) and build.numbers[node] == wanted)
            stays, moves = [], []
            for child in build.children[node]:
                stays.append((yield child, wanted))
            for own in critical[build.variables[node]]:
                moves.append(zero if wanted else (yield self._cases[node], own))
            if len({*stays}) == 1 and {*moves} <= {zero}:
                return stays[0]
            return out.node(build.variables[node], stays + moves, reduce=False)

        return out.diagram(recursively(step, (self._root, 0), {}))

    @cached_property
    def _cases(self) -> dict[int, int]:
        """For each node, the set of its children that hold, as a function of later variables."""
        build, found, pending = self._build, {}, [self._root]
        known: dict[tuple[int, ...], int] = {}

        def step(nodes: tuple[int, ...]) -> Generator[tuple[int, ...], int, int]:
            if not any(build.children[node] for node in nodes):
                return build.terminal(sum(int(build.numbers[n]) << k for k, n in enumerate(nodes)))
            variable, cases = build.split(nodes)
            children = []
            for case in cases:
                children.append((yield case))
            return build.node(variable, children)

        while pending:
            if (node := pending.pop()) not in found and (children := build.children[node]):
                found[node] = recursively(step, children, known)
                pending += children
        return found

    def _compiled(self, key: tuple[Expr, bool]) -> Generator[tuple[Expr, bool], int, int]:
        (expr, exact), build = key, self._build
        if expr not in self._varying:
            value = precisely(expr, self._values)
            return build.terminal(value if exact else float(value))
        assert isinstance(expr, Apply)
        op, args = expr.op, expr.args
        exact = exact and op not in (*precise.STEPPED, "and", "or")
        if op in COMPARISONS and getattr(args[0], "op", "") == "+" and args[1] not in self._varying:
            op, args = "+", (*args[0].args, args[1])
        nodes = []
        for k, arg in enumerate(args):
            nodes.append((yield arg, exact and (op != "if" or k > 0)))
        if op != expr.op:
            return self._threshold(expr.op, nodes[:-1], float(build.numbers[nodes[-1]]))
        if op == "if":
            tests = ((end, build.numbers[end]) for end in build.ends(nodes[0]))
            chosen = {end: end if x != x else nodes[1 if x else 2] for end, x in tests}
            return build.select(nodes[0], chosen)
        operation = partial(self._operate, op, exact)
        return self._fold(operation, nodes) if op in _FOLDED else build.apply(operation, *nodes)

    def _operate(self, op: str, exact: bool, *numbers: Any) -> Any:
        if not exact:
            return OPERATIONS[op](*map(float, numbers))
        self._build.spend(_FUNCTION_STEPS if op in (*precise.RISING, "**") else _PRECISE_STEPS)
        return precise.operate(op, [*map(Decimal, numbers)])

    def _threshold(self, op: str, terms: list[int], bound: float) -> int:
        """A sum against a bound. A partial sum is dropped once the rest cannot matter."""
        build, test = self._build, OPERATIONS[op]
        numbers = [[float(build.numbers[end]) for end in build.ends(term)] for term in terms]
        size = sum(abs(number) for own in numbers for number in own)
        whole = size < 2**53 and all(number % 1 == 0 for own in numbers for number in own)
        margin, monotone = 0 if whole else _MARGIN * size, op not in ("==", "!=")
        least, most = (
            [*accumulate(map(end, reversed(numbers)), initial=0.0)][::-1] for end in (min, max)
        )
        add = partial(self._operate, "+", False)
        seen: list[list[tuple[float, int]]] = [[] for _ in terms]

        def step(key: tuple[int, Any]) -> _Step:
            done, total = key[0], float(key[1])
            if done == len(terms):
                return build.terminal(test(total, bound))
            if not math.isfinite(size):
                return (yield from self._next(add, terms, done, total))
            low, high = total + least[done] - margin, total + most[done] + margin
            if not low <= bound <= high or (monotone and test(low, bound) == test(high, bound)):
                return build.terminal(test(low, bound))
            # Rounded sums are monotone too, so one between two with the same node has that node.
            k = bisect(own := seen[done], (total, 0))
            if monotone and 0 < k < len(own) and own[k - 1][1] == own[k][1]:
                return own[k][1]
            node = yield from self._next(add, terms, done, total)
            build.spend(len(own) // _MOVED_A_STEP)
            own.insert(k, (total, node))
            return node

        return recursively(step, (0, 0.0), {})

    def _fold(self, operation: Callable[[Any, Any], Any], terms: list[int]) -> int:
        """The terms combined from the left, with a node for each partial result."""

        def step(key: tuple[int, Any]) -> _Step:
            if key[0] == len(terms):
                return self._build.terminal(key[1])
            return (yield from self._next(operation, terms, *key))

        return recursively(step, (0, 0.0), {})

    def _next(
        self, operation: Callable[[Any, Any], Any], terms: list[int], done: int, result: Any
    ) -> _Step:
        """The node for a partial `result`, from those with one more term."""
        build, branches = self._build, {}
        for end in build.ends(terms[done]):
            build.spend(2)
            number = build.numbers[end]
            number = operation(result, number) if done else number
            branches[end] = yield done + 1, number if number == number else math.nan
        return build.select(terms[done], branches)
