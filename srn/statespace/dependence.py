"""How a net's transitions depend on its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from srn import gradient as why
from srn.expressions.derivatives import derivative
from srn.expressions.functions import where
from srn.expressions.scalar import evaluate
from srn.expressions.tree import (
    Activity,
    Apply,
    Expr,
    Function,
    MarkingFunction,
    Name,
    apply,
    is_condition,
    names_in,
    walk,
)
from srn.native.arguments import Floats, Ints
from srn.nets.roles import roles_of
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace


class RateSlope(NamedTuple):
    """How fast the rates of one transition's edges change with one parameter."""

    parameter: str
    edges: Ints
    values: Floats


def as_condition(expr: Expr) -> Expr:
    """The truth of `expr`. Testing a condition again would hide its jumps where it holds."""
    return expr if is_condition(expr) else expr != 0


class Dependence:
    """The symbolic derivatives of one net's firing rule."""

    def __init__(self, rule: Rule) -> None:
        self.net, self.commands = rule.net, rule.commands
        self.rates = [
            {name: derivative(command.rate, Name(name)) for name in self._parameters(command.rate)}
            for command in self.commands
        ]
        self.factors = [self._factors(command.rate) for command in self.commands]
        self.structural = roles_of(self.net).discrete
        #: A guard such as `rate > 0` is no obstacle, away from its edge.
        self.guards = [
            (name, derivative(as_condition(command.condition), Name(name)))
            for command in self.commands
            for name in self._parameters(command.condition)
            if name not in self.structural
        ]

    def _parameters(self, *exprs: Expr) -> list[str]:
        return [name for name in names_in(*exprs) if name in self.net.parameters]

    def values(self, space: StateSpace, expr: Expr) -> Floats:
        """`expr` in every marking, undefined where it is so."""
        if self._is_constant(expr):
            return np.broadcast_to(evaluate(expr, space.values), len(space.exploration))
        return space.everywhere(expr)

    def _is_constant(self, expr: Expr) -> bool:
        return not any(
            isinstance(node, Activity | Function)
            or (isinstance(node, Name) and node.name not in self.net.parameters)
            for node in walk(expr)
        )

    def rate_slopes(self, space: StateSpace) -> Iterator[RateSlope]:
        """The derivative of each edge's rate by each parameter that stands in it."""
        graph = space.exploration
        order = np.argsort(graph.fired, kind="stable")
        bounds = np.searchsorted(graph.fired[order], np.arange(len(self.commands) + 1))
        sources = graph.edges.sources()
        for number, slopes in enumerate(self.rates):
            edges = order[bounds[number] : bounds[number + 1]]
            for name, slope in slopes.items():
                if not len(edges) or name in self.structural:
                    continue
                if (factor := self.factors[number].get(name)) is not None:
                    growth = evaluate(derivative(factor, Name(name)) / factor, space.values)
                    yield RateSlope(name, edges, graph.edges.values[edges] * growth)
                else:
                    yield RateSlope(name, edges, self.values(space, slope)[sources[edges]])

    def obstacles(self, space: StateSpace) -> dict[str, str]:
        """The parameters whose least change would give another graph, and why."""
        found = dict.fromkeys(self.structural, why.SHAPES)
        for name, slope in self.guards:
            if np.isnan(self.values(space, slope)).any():
                found.setdefault(name, why.SHAPES)
        for command, slopes, factors in zip(self.commands, self.rates, self.factors, strict=True):
            if all(n in factors and evaluate(factors[n], space.values) for n in slopes):
                continue
            off = self.values(space, where(command.condition, command.rate == 0, 0)) == 1
            off &= command.transition.immediate | ~space.exploration.vanishing
            for name, slope in slopes.items():
                if off.any() and (self.values(space, slope)[off] != 0).any():
                    found.setdefault(name, why.SWITCHES)
        hidden = [e for c in self.commands for e in (c.condition, *c.changes.values())]
        return found | dict.fromkeys(self.hidden_in(space, hidden), why.SHAPES)

    def hidden_in(self, space: StateSpace, exprs: Iterable[Expr]) -> set[str]:
        """The parameters that the Python functions in `exprs` read, found by watching them."""
        read: set[str] = set()
        for node in walk(*exprs):
            if isinstance(node, Function):
                keys: set[str] = set()
                space.everywhere(Function(_watched(node, keys), node.scope))
                read |= keys if node.scope is None else {node.scope.get(key, "") for key in keys}
        return read & self.net.parameters.keys()

    def _factors(self, rate: Expr) -> dict[str, Expr]:
        """For parameters that only scale `rate`, alike in every marking: that scale."""
        constant, varying, pending = [], [], [(rate, False)]
        while pending:
            node, divides = pending.pop()
            if self._is_constant(node):
                constant.append(1 / node if divides else node)
            elif isinstance(node, Apply) and node.op in ("*", "/"):
                flips = [False] + [node.op == "/"] * (len(node.args) - 1)
                pending += (
                    (arg, divides != flip) for arg, flip in zip(node.args, flips, strict=True)
                )
            else:
                varying.append(node)
        names = set(self._parameters(*constant)) - set(self._parameters(*varying))
        return dict.fromkeys(names, apply("*", *constant))


_dependences: WeakKeyDictionary[Rule, Dependence] = WeakKeyDictionary()


def dependence_of(rule: Rule) -> Dependence:
    """The dependence of a rule, which serves all values of the parameters."""
    if rule not in _dependences:
        _dependences[rule] = Dependence(rule)
    return _dependences[rule]


class _Watching(Mapping[str, Any]):
    def __init__(self, marking: Mapping[str, Any], keys: set[str]) -> None:
        self._marking, self._keys = marking, keys

    def __getitem__(self, key: Any) -> Any:
        self._keys.add(getattr(key, "name", key))
        return self._marking[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._marking)

    def __len__(self) -> int:
        return len(self._marking)


def _watched(node: Function, keys: set[str]) -> MarkingFunction:
    def watched(marking: Mapping[str, Any]) -> Any:
        result = node.function(_Watching(marking, keys))
        keys.update(names_in(result) if isinstance(result, Expr) else ())
        return result

    return watched
