"""Net files out, one declaration a line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from srn.errors import Fault, ModelError, located
from srn.expressions.tree import ONE, Activity, Expr, Function, Number, apply, rewrite, walk
from srn.model import Model, Template
from srn.nets.elements import ARC_KINDS, Transition
from srn.nets.net import Net, Subnet
from srn.nets.scopes import split
from srn.nets.states import states_of

_ESCAPES = {code: f"\\u{code:04x}" for code in (*range(32), *range(127, 160))}
_ESCAPES |= {ord('"'): '\\"', ord("\\"): "\\\\", ord("\n"): "\\n"}


def write(model: Model) -> str:
    """The text of a net file, or of a hierarchy's."""
    if isinstance(model, Template):
        model = model.net()
    if not isinstance(model, Net):
        from srn.translators import hierarchy_writer

        return hierarchy_writer.write(model)
    notes = dict.fromkeys(note for net in model._nets() for note in net.notes)
    lines = [f"# Note: {note.translate(_ESCAPES)}" for note in notes]
    return "\n".join([*lines, *toml_lines(net_data(model), ())]) + "\n"


def toml_lines(model: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """One declaration a line, with a section for each table of each submodel or subnet."""
    tables = {key: value for key, value in model.items() if isinstance(value, dict)}
    if path and (len(tables) < len(model) or not model):
        yield f"\n[{_header(path)}]"
    yield from (toml_pair(key, value) for key, value in model.items() if key not in tables)
    for key, table in tables.items():
        if key in ("submodels", "subnets") and table:
            for name, inner in table.items():
                yield from toml_lines(inner, (*path, key, name))
        else:
            yield f"\n[{_header((*path, key))}]"
            yield from (toml_pair(*pair) for pair in table.items())


def _header(path: tuple[str, ...]) -> str:
    return ".".join(toml_pair(key, 0).removesuffix(" = 0") for key in path)


def net_data(net: Net) -> dict[str, Any]:
    """The tables of a net file."""
    net.validate()
    return {"format": 1, "name": net.name} | _tables([net])


def _members(nets: list[Net], name: str) -> Sequence[str]:
    """The transitions that `name` stands for in the first of `nets`, which the others enclose."""
    for net in nets:
        if name in (net.firing_groups or ()) or name in net.transitions:
            return (net.firing_groups or {}).get(name, [name])
        if found := split(net, name):
            return [name.removesuffix(found[2]) + own for own in _members([found[0]], found[2])]
    return [name]


def _subnet(subnet: Subnet, around: list[Net]) -> dict[str, Any]:
    data = {} if subnet.copies is None else {"copies": _value(subnet.copies)}
    if share := dict(subnet.share):
        data["share"] = list(share) if list(share) == list(share.values()) else share
    with located("subnets", subnet.name):
        return data | _tables([subnet, *around])


def _tables(nets: list[Net]) -> dict[str, Any]:
    net = nets[0]

    def ungrouped(node: Expr) -> Expr:
        if not (isinstance(node, Activity) and node.transition):
            return node
        members = (Activity(node.op, name) for name in _members(nets, node.transition))
        return apply("+" if node.op == "fires" else "or", *members)

    def each(table: str) -> dict[str, Any]:
        pairs = getattr(net, table).items()
        return {name: _value(rewrite(expr, ungrouped), table, name) for name, expr in pairs}

    places = {
        name: _value(place.tokens)
        if place.capacity is None
        else {"tokens": _value(place.tokens), "capacity": _value(place.capacity)}
        for name, place in net.places.items()
    }
    data = {
        "description": net.description,
        "parameters": each("parameters"),
        "places": places,
        "formulas": each("formulas"),
        "transitions": {name: _transition(t) for name, t in net.transitions.items()},
        "subnets": {name: _subnet(subnet, nets) for name, subnet in net.subnets.items()},
        "measures": each("measures"),
    }
    if chain := states_of(net):
        states = {
            state: {target: _value(rate, "states", state, target) for target, rate in own.items()}
            for state, own in chain.rates.items()
        }
        data |= {"places": {}, "transitions": {}, "initial": chain.initial, "states": states}
        data["measures"] = data.pop("measures")
    return {key: value for key, value in data.items() if value}


def _transition(transition: Transition) -> dict[str, Any]:
    def value(expr: Expr) -> Any:
        return _value(expr, "transitions", transition.name)

    entry: dict[str, Any] = {"weight" if transition.immediate else "rate": value(transition.rate)}
    if transition.delay:
        entry = {"delay": transition.delay.to_data()}
    if transition.resume:
        entry["resume"] = True
    for key in ("guard", "servers"):
        if getattr(transition, key) is not ONE:
            entry[key] = value(getattr(transition, key))
    if transition.priority != int(transition.immediate):
        entry["priority"] = transition.priority
    for kind in ARC_KINDS:
        arcs: Mapping[str, Expr] = getattr(transition, kind)
        if any(multiplicity is not ONE for multiplicity in arcs.values()):
            entry[kind] = {place: value(multiplicity) for place, multiplicity in arcs.items()}
        elif arcs:
            entry[kind] = list(arcs) if len(arcs) > 1 else next(iter(arcs))
    return entry


def _value(expr: Expr, *key: str) -> Any:
    if any(isinstance(node, Function) for node in walk(expr)):
        raise ModelError(Fault("a file cannot hold a Python function; write an expression", key))
    if not isinstance(expr, Number) or not abs(expr.value) < float("inf"):
        return str(expr)
    return int(expr.value) if abs(expr.value) < 1e15 and expr.value % 1 == 0 else expr.value


def toml_pair(key: str, value: Any) -> str:
    """`key = value` on one line."""
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _inline(key)} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(toml_pair(*p) for p in value.items()) + " }" if value else "{}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, str):
        return f'"{value.translate(_ESCAPES)}"'
    return repr(value).lower()
