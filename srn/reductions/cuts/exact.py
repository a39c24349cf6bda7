"""Exact cuts: the least net on which an operator has the same value.

It is the operator's cone of influence (Clarke, Grumberg and Peled, 1999), stopped at its target.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from srn.expressions.tree import (
    ONE,
    Activity,
    Expr,
    Function,
    Operator,
    names_in,
    rewrite,
    walk,
)
from srn.nets.elements import Place, Transition
from srn.nets.firing import Commands
from srn.nets.net import Net

#: The operators that end where their condition first holds.
_STOPPING = ("time_to", "until", "reached")


class Cone(NamedTuple):
    """The `places` and `transitions` that are kept, and the conditions at which time stops."""

    places: frozenset[str]
    transitions: frozenset[str]
    targets: frozenset[Expr]


def targets_of(operator: Operator) -> list[Expr]:
    """The conditions at which an operator ends."""
    operator = operator.parts[1]
    roles = ("condition", "before") if operator.op in _STOPPING else ()
    return [operator.arguments[role] for role in roles if role in operator.arguments]


class Influence:
    """What can affect what, in one net."""

    def __init__(self, net: Net) -> None:
        self.net, self._commands = net, Commands(net)
        self._transitions = {c.transition.name: c.transition for c in self._commands}
        self._writers: dict[str, list[str]] = defaultdict(list)
        for command in self._commands:
            for place in command.changes:
                self._writers[place].append(command.transition.name)
        self._reads = {name: self._read_by(t) for name, t in self._transitions.items()}

    def plain(self, operator: Operator) -> Operator:
        """`operator` without formulas, `enabled` and `dead`, whose meaning a cut would change."""

        def leaf(node: Expr) -> Expr:
            if isinstance(node, Activity) and node.op == "dead":
                return ~self._commands.any_enabled(range(len(self._commands)))
            return node

        plain = rewrite(self._commands.written_out(operator), leaf)
        assert isinstance(plain, Operator)
        return plain

    def cone(self, operator: Operator) -> Cone:
        """What a `plain` operator needs.

        An immediate transition that changes no kept place only puts the others off, by no time.
        A timed one of a higher priority holds them up.
        """
        places, kept = set[str](), set[str]()
        wanted, names = self._places_in(operator), self._counted(operator)
        timed = [t for t in self._transitions.values() if not t.immediate]
        while wanted or names:
            places |= wanted
            names = {*names, *(name for place in wanted for name in self._writers[place])} - kept
            kept |= names
            wanted = {place for name in names for place in self._reads[name]} - places
            lowest = min((t.priority for t in timed if t.name in names), default=None)
            names = {t.name for t in timed if lowest is not None and t.priority > lowest} - kept
        targets = [target for target in targets_of(operator) if not self._counted(target)]
        return Cone(frozenset(places), frozenset(kept), frozenset(targets))

    def cut(self, cone: Cone) -> Net:
        """The net of a cone."""
        net = self.net.copy()
        net._formulas, net._measures, net.token_groups = {}, {}, None
        first = next(iter(net.places))  # A net needs a place, though nothing may read it.
        places = {name: place for name, place in net.places.items() if name in cone.places}
        net._places = places or {first: Place(first, ONE)}
        net._transitions = {}
        for name, transition in self._transitions.items():
            if name in cone.transitions:
                outputs = {p: n for p, n in transition.outputs.items() if p in cone.places}
                guard = transition.guard
                for target in () if transition.immediate else cone.targets:
                    guard = ~target & guard  # Operators do not see vanishing markings.
                net._transitions[name] = replace(transition, outputs=outputs, guard=guard)
        if net.firing_groups:
            groups = net.firing_groups.items()
            net.firing_groups = {key: ts for key, ts in groups if cone.transitions.issuperset(ts)}
        return net

    def is_read(self, place: str) -> bool:
        """Whether the tokens of `place` can affect any transition."""
        return any(place in read for read in self._reads.values())

    @staticmethod
    def is_opaque(*exprs: Expr) -> bool:
        """Whether a Python function stands in `exprs`, which may then read anything."""
        return any(isinstance(node, Function) for node in walk(*exprs))

    def _read_by(self, transition: Transition) -> set[str]:
        full = (p for p in transition.outputs if self.net.places[p].capacity is not None)
        read = self._places_in(*(expr for _, expr in transition.expressions()))
        return {*read, *transition.inputs, *transition.inhibitors, *full}

    def _places_in(self, *exprs: Expr) -> set[str]:
        if self.is_opaque(*exprs):
            return set(self.net.places)
        return self.net.places.keys() & names_in(*exprs)

    def _counted(self, expr: Expr) -> set[str]:
        """The transitions whose firings `expr` counts."""
        fired = (node.transition for node in walk(expr) if isinstance(node, Activity))
        return {self._commands[t].transition.name for f in fired for t in self._commands.members(f)}
