"""A net as a graph of terms, in which what means the same is the same term.

Formulas are written out, transitions lose their names, and the arguments of a commutative
operation are sorted. A permutation of places is then a symmetry if it maps terms onto terms.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from srn.expressions.scalar import evaluate, precisely
from srn.expressions.tree import Activity, Apply, Expr, Function, Name, Number, apply, walk
from srn.nets.elements import ARC_KINDS, Transition
from srn.nets.firing import command_of
from srn.nets.net import Net

#: The operations whose arguments have no order. "arcs" is the set of a transition's arcs.
COMMUTATIVE = frozenset(("+", "*", "and", "or", "min", "max", "arcs"))


class UncountableError(Exception):
    """Copies have to be told apart."""


class Terms:
    """The terms of one net, by number. The parameters in `pinned` are taken as their numbers.

    Immediate transitions with a priority outside `ranked` may fire in any order.
    """

    def __init__(
        self,
        net: Net,
        values: Mapping[str, float],
        pinned: Mapping[str, Expr],
        ranked: range | None,
    ) -> None:
        self.net, self._values, self._pinned, self._ranked = net, values, pinned, ranked
        self.ops: list[Any] = []
        self.args: list[tuple[int, ...]] = []
        #: The expression of each term that is no operation.
        self.leaves: dict[int, Expr] = {}
        #: What a place or a parameter must share with another to change places with it.
        self.colours: dict[int, Hashable] = {}
        self._numbers: dict[tuple[Any, tuple[int, ...]], int] = {}
        self._known: dict[Expr, int] = {}
        self.places = [self.of(Name(name)) for name in net.places]
        self.transitions = {name: self._transition(t) for name, t in net.transitions.items()}

    def make(self, op: Any, args: Iterable[int]) -> int:
        """The term for an operation on terms."""
        if op in COMMUTATIVE:
            args = sorted(b for a in args for b in (self.args[a] if self.ops[a] == op else (a,)))
        key = op, tuple(args)
        if (term := self._numbers.setdefault(key, len(self.ops))) == len(self.ops):
            self.ops.append(op)
            self.args.append(key[1])
        return term

    def of(self, expr: Expr) -> int:
        """The term for an expression without operators."""
        known = self._known
        if expr not in known:
            for node in walk(expr, stop=known.__contains__) if expr.args else (expr,):
                if node not in known:
                    known[node] = self._term(node)
        return known[expr]

    def image(self, term: int, images: dict[int, int]) -> int:
        """`term` with leaves replaced by their `images`, to which all that is found is added."""
        if term not in images:
            args = tuple([self.image(arg, images) for arg in self.args[term]])
            images[term] = term if args == self.args[term] else self.make(self.ops[term], args)
        return images[term]

    def _term(self, node: Expr) -> int:
        net = self.net
        if isinstance(node, Apply):
            return self.make(node.op, [self._known[arg] for arg in node.args])
        if isinstance(node, Activity) and node.transition:
            return self._activity(node)
        read: list[int] = []
        if isinstance(node, Function):
            if node.scope is None:
                raise UncountableError  # It may read any place.
            names = (name for name in node.scope.values() if name not in net.formulas)
            read = [self.of(Name(name)) for name in names]
        elif isinstance(node, Name) and node.name in net.formulas:
            return self.of(net.formulas[node.name])
        elif isinstance(node, Name) and node.name in self._pinned:
            return self.of(self._pinned[node.name])
        term = self.make(("leaf", id(node)), read)
        self.leaves[term] = node
        if isinstance(node, Name) and (place := net.places.get(node.name)):
            bounds = place.tokens, place.capacity
            self.colours[term] = (*(None if e is None else self._number(e) for e in bounds),)
        elif isinstance(node, Name):
            self.colours[term] = precisely(node, self._values)
        return term

    def _number(self, expr: Expr) -> float:
        return expr.value if isinstance(expr, Number) else evaluate(expr, self._values)

    def _activity(self, node: Activity) -> int:
        names = (self.net.firing_groups or {}).get(node.transition, (node.transition,))
        if node.op == "enabled":
            commands = (command_of(self.net, self.net.transitions[name]) for name in names)
            return self.of(apply("or", *(c.condition & (c.rate > 0) for c in commands)))
        parts = [self.make("fires", [self.transitions[name]]) for name in names]
        return parts[0] if len(parts) == 1 else self.make("+", parts or [self.of(Number(0))])

    def _transition(self, t: Transition) -> int:
        arcs = [
            self.make(kind, (self.of(Name(place)), self.of(multiplicity)))
            for kind in ARC_KINDS
            for place, multiplicity in getattr(t, kind).items()
        ]
        priority = t.priority
        if t.immediate and self._ranked is not None:
            priority = min(max(priority, self._ranked.start - 1), self._ranked.stop)
        op = t.immediate, priority, t.resume, t.delay and (t.delay.kind, t.delay.fit)
        exprs = t.rate, t.guard, t.servers, *(t.delay.arguments if t.delay else ())
        return self.make(op, (self.make("arcs", arcs), *map(self.of, exprs)))
