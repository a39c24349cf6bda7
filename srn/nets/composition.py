"""Including one net in another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from srn.errors import ModelError, did_you_mean
from srn.expressions.parser import canonical
from srn.expressions.tree import Expr, ExprLike, Name
from srn.nets.elements import Transition, place_name
from srn.nets.flattening import Flattening
from srn.nets.net import Net, Subnet, add_transition
from srn.nets.scopes import TABLES, VALUES, holds


@dataclass(frozen=True, eq=False)
class Instance:
    """An included net. `instance["up"]` is its `up`, as the including net knows it."""

    prefix: str
    _names: Mapping[str, str]
    transitions: Mapping[str, Transition]

    def __getitem__(self, name: str) -> Name:
        name = canonical(name)
        if name in self._names:
            return Name(self._names[name])
        hint = did_you_mean(name, self._names)
        if name in self.transitions:
            hint = f"; for the transition write .transitions['{name}']"
        raise ModelError(f"the included net '{self.prefix}' has no '{name}'{hint}")

    __iter__ = None


def include(
    host: Net,
    part: Net,
    prefix: str,
    share: Mapping[Any, Expr | str],
    parameters: Mapping[str, ExprLike],
) -> Instance:
    """Copy `part` into `host`. On any fault `host` is left as it was."""
    if not isinstance(part, Net):
        raise ModelError(f"include takes a net, not {type(part).__name__}; try its .net()")
    if not isinstance(prefix, str) or not prefix.strip():
        raise ModelError("an included net needs a prefix for its names")
    part.validate()
    prefix, shared = canonical(prefix), _shared_places(host, part, share)
    values = part._overrides(parameters)
    alone = Net()
    alone.subnet(prefix, part, share=shared)
    flattening = Flattening(alone)
    flat = flattening.net()
    if part.subnets:  # It stays a subnet, so that its copies follow the host's parameters.
        host.subnet(prefix, part, share=shared, parameters=parameters)
    else:
        _merge(host, flat.with_parameters({f"{prefix}.{n}": e for n, e in values.items()}))
    scopes = (*flattening.top.inwards(patterns=True), *flattening.top.inwards(patterns=False))
    tables = (*VALUES, "measures")
    own = [s.prefix + name for s in scopes for table in tables for name in getattr(s.net, table)]
    start = len(prefix) + 1
    transitions = {name[start:]: transition for name, transition in flat.transitions.items()}
    return Instance(prefix, {name[start:]: name for name in own} | shared, transitions)


def _merge(host: Net, flat: Net) -> None:
    for table in TABLES:
        for name in getattr(flat, table):
            host._claim(table, name)
    if flat.firing_groups:
        groups = host.firing_groups or {name: (name,) for name in host.transitions}
        host.firing_groups = groups | flat.firing_groups
    for name, expr in flat.parameters.items():
        host.parameter(name, expr)
    for name, place in flat.places.items():
        host.place(name, place.tokens, place.capacity)
    for name, expr in flat.formulas.items():
        host.formula(name, expr)
    for transition in flat.transitions.values():
        add_transition(host, transition)
    for name, expr in flat.measures.items():
        host.measure(name, expr)
    host.notes += [note for note in flat.notes if note not in host.notes]


def _shared_places(host: Net, part: Net, share: Mapping[Any, Expr | str]) -> dict[str, str]:
    shared = {place_name(inner): place_name(outer) for inner, outer in share.items()}
    # A subnet may name a place of the net around it, which only that net can check.
    outer = [
        n for n in shared.values() if not (isinstance(host, Subnet) or holds(host, n, "places"))
    ]
    for net, wanted in ((part, shared), (host, outer)):
        for name in wanted:
            if name not in net.places:
                hint = did_you_mean(name, net.places)
                raise ModelError(f"share: net '{net.name}' has no place '{name}'{hint}")
    return shared
