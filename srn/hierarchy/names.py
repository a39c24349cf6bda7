"""What the names in a hierarchy's expressions stand for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from srn.declarations import unknown_measure
from srn.errors import ModelError, did_you_mean, listing
from srn.expressions.tree import Expr, Name, names_in
from srn.hierarchy.elements import Submodel
from srn.hierarchy.model import TABLES, Hierarchy, split
from srn.nets.net import Net

#: The tables of what is made of parts.
COMPOSITES = ("gates", "blocks")
_MOST_CHOICES = 2000


class Link(NamedTuple):
    """An edge of the import graph, between submodels, blocks, formulas and measures.

    `quantity` is what is read if `source` is a submodel, and `parameter` what is set if
    `target` is one. Otherwise they are empty.
    """

    source: str
    quantity: str
    target: str
    parameter: str


def lookup(hierarchy: Hierarchy, name: str, hints: bool = True) -> str | tuple[Submodel, str]:
    """The hierarchy's own table that defines `name`, or a submodel and the name inside it."""
    table = _table_of(hierarchy, name)
    if table and table != "submodels":
        return table
    found = (hierarchy.submodels[name], "availability") if table else split(hierarchy, name)
    if found is None:
        hint = did_you_mean(name, islice(_known(hierarchy), _MOST_CHOICES)) if hints else ""
        raise ModelError(f"unknown name '{name}'{hint}")
    part, inner = found
    model = part.resolved
    if isinstance(model, Hierarchy):
        if _table_of(model, inner) or split(model, inner):
            lookup(model, inner, hints)
            return found
    elif inner in model.measures or inner in model.parameters:
        return found
    elif not table and (inner in model.places or inner in model.formulas):
        raise ModelError(
            f"'{name}' changes with the marking; put it in an operator, such as steady({name})"
        )
    choices = [f"{part.name}.{measure}" for measure in model.measures]
    hint = did_you_mean(f"{part.name}.{inner}", choices) if hints and not table else ""
    hint = hint or (f"; name one of {listing(choices)}" if choices else "; it has no measures")
    raise ModelError(f"submodel '{part.name}' has no measure '{inner}'{hint}")


def reported(hierarchy: Hierarchy, only: Sequence[str] | None) -> Sequence[str]:
    """With no measures of its own, it reports its top gates, blocks and submodels' measures."""
    for name in only or ():
        try:
            lookup(hierarchy, name, hints="." in name)
        except ModelError:
            if "." in name and not did_you_mean(name, hierarchy.measures):
                raise
            raise unknown_measure(name, hierarchy.measures) from None
    parts = hierarchy.submodels.items()
    inner = (f"{name}.{measure}" for name, part in parts for measure in part.resolved.measures)
    return only or list(hierarchy.measures) or [*top_gates(hierarchy), *hierarchy.blocks, *inner]


def top_gates(hierarchy: Hierarchy) -> list[str]:
    """The gates that no other gate uses."""
    used = set(names_in(*(part for gate in hierarchy.gates.values() for part in gate.parts)))
    return [name for name in hierarchy.gates if name not in used]


def owner(hierarchy: Hierarchy, name: str) -> tuple[tuple[str, ...], Net, str] | None:
    """The path to the net that a dotted name points into, that net, and the name inside it."""
    path: list[str] = []
    model: Net | Hierarchy = hierarchy
    while isinstance(model, Hierarchy):
        if _table_of(model, name) or not (found := split(model, name)):
            return None
        path.append(found[0].name)
        model, name = found[0].resolved, found[1]
    return tuple(path), model, name


def links(hierarchy: Hierarchy) -> list[Link]:
    """Every edge of a valid hierarchy's import graph. Parameters are left out."""
    found: dict[Link, None] = {}
    for key, expr in expressions(hierarchy):
        parameter = key[3] if key[0] == "submodels" else ""
        for name in names_in(expr):
            table = _table_of(hierarchy, name)
            if table == "submodels":
                found[Link(name, "availability", key[1], parameter)] = None
            elif table and table != "parameters":
                found[Link(name, "", key[1], parameter)] = None
            elif not table and (inside := split(hierarchy, name)):
                found[Link(inside[0].name, inside[1], key[1], parameter)] = None
    return list(found)


def expressions(hierarchy: Hierarchy) -> Iterator[tuple[tuple[str, ...], Expr]]:
    """Each import, formula, event, part and measure, with the key that it has in a file."""
    for name, part in hierarchy.submodels.items():
        for parameter, expr in part.imports.items():
            yield ("submodels", name, "imports", parameter), expr
    for table in ("formulas", "events"):
        for name, expr in getattr(hierarchy, table).items():
            yield (table, name), expr
    for table in COMPOSITES:
        for name, composite in getattr(hierarchy, table).items():
            for expr in composite.parts:
                yield (table, name), expr
    for name, expr in hierarchy.measures.items():
        yield ("measures", name), expr


def _table_of(hierarchy: Hierarchy, name: str) -> str | None:
    for table in TABLES:
        if name in (entries := getattr(hierarchy, "_" + table)):
            # `"pump.mttf" = "pump.mttf"` reports a submodel's measure; it hides nothing.
            exported = table == "measures" and entries[name] is Name(name) and "." in name
            return None if exported else table
    return None


def _known(hierarchy: Hierarchy) -> Iterator[str]:
    yield from chain.from_iterable(getattr(hierarchy, table) for table in TABLES)
    for name, part in hierarchy.submodels.items():
        yield from (f"{name}.{measure}" for measure in part.resolved.measures)
