"""What each parameter of a net can affect: the one analysis of which parameters are structural."""

from __future__ import annotations

from typing import NamedTuple

from srn.expressions.tree import Expr, Function, names_in, walk
from srn.nets.definitions import expanded
from srn.nets.net import Net

#: The delays whose first argument counts their phases.
_COUNTED = ("erlang", "gamma")


class Roles(NamedTuple):
    """The parameters that stand, directly or through formulas, in each part of a net."""

    #: In tokens, capacities, multiplicities, and the phases and servers of a delay.
    structural: frozenset[str]
    #: In guards. Another value may or may not change the markings.
    guarding: frozenset[str]
    #: In rates, weights and times. The servers of a rate only multiply it.
    timing: frozenset[str]
    #: Whether a Python function gives a multiplicity, so that any parameter may be structural.
    opaque: bool

    @property
    def discrete(self) -> frozenset[str]:
        """Those that count, or that only guard. No measure has a derivative by them."""
        return self.structural | (self.guarding - self.timing)


def roles_of(net: Net) -> Roles:
    """The roles in a valid net. They are not passed on to the parameters that define others."""
    structural = [e for p in net.places.values() for e in (p.tokens, p.capacity) if e is not None]
    guarding: list[Expr] = []
    timing: list[Expr] = []
    for transition in net.transitions.values():
        for (key, *place), expr in transition.expressions():
            counts = place or (key == "servers" and transition.delay)
            (structural if counts else guarding if key == "guard" else timing).append(expr)
        if transition.delay and transition.delay.kind in _COUNTED:
            structural.append(transition.delay.arguments[0])
    formulas = expanded("formulas", net.formulas)

    def written_out(exprs: list[Expr]) -> list[Expr]:
        return [*exprs, *(formulas[name] for name in names_in(*exprs) if name in formulas)]

    groups = [written_out(exprs) for exprs in (structural, guarding, timing)]
    first, second, third = (frozenset(net.parameters.keys() & names_in(*g)) for g in groups)
    return Roles(first, second, third, any(isinstance(n, Function) for n in walk(*groups[0])))
