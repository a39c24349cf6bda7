"""Measure operators in a hierarchy's expressions: on the markings of nets, or on a diagram."""

from __future__ import annotations

from typing import TypeGuard

from srn.errors import ModelError, did_you_mean
from srn.expressions.aggregates import mentioned
from srn.expressions.tree import Activity, Apply, Expr, Name, Operator, rewrite, walk
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import COMPOSITES, lookup, owner
from srn.nets.scopes import VALUES, in_subnet


def is_logical(expr: Expr) -> TypeGuard[Apply]:
    """Whether `expr` is an `and`, an `or` or a `not`."""
    return isinstance(expr, Apply) and expr.op in ("and", "or", "not")


def table_of(hierarchy: Hierarchy, name: str) -> str:
    """The table that declares `name`, at any level; empty for a net's own."""
    while name not in hierarchy.submodels:
        if isinstance(found := lookup(hierarchy, name), str):
            return found
        if not isinstance(found[0].resolved, Hierarchy):
            return ""
        hierarchy, name = found[0].resolved, found[1]
    return "submodels"


def is_part(hierarchy: Hierarchy, expr: Expr) -> bool:
    """Whether `expr` names a block, gate, event or submodel, which an operator takes as one."""
    if not isinstance(expr, Name) or owner(hierarchy, expr.name):
        return False
    return table_of(hierarchy, expr.name) in (*COMPOSITES, "events", "submodels")


def reads_marking(hierarchy: Hierarchy, leaf: Expr) -> bool:
    """Whether a leaf in an operator is a net's place, formula or transition."""
    if not isinstance(leaf, Name) or not (found := owner(hierarchy, leaf.name)):
        return isinstance(leaf, Activity)
    _, net, name = found
    return name in net.places or name in net.formulas or in_subnet(net, name, *VALUES)


def on_markings(hierarchy: Hierarchy, part: Expr) -> bool:
    """Whether a part reads a marking outside any operator. There a measure hides a place."""
    for leaf in walk(part, into_operators=False):
        if reads_marking(hierarchy, leaf) and (found := owner(hierarchy, mentioned(leaf))):
            _, net, name = found
            if isinstance(leaf, Activity) or not (name in net.measures or name in net.parameters):
                return True
    return False


def net_of(hierarchy: Hierarchy, expr: Expr) -> tuple[tuple[str, ...], Expr, list[str]] | None:
    """The path to the one net whose markings an operator reads, and the operator in its names.

    The third item lists the hierarchy's names that it uses, which are written `outer(name)`.
    There is no such net if it reads several, or a diagram.
    """
    paths: dict[tuple[str, ...], None] = {}
    borrowed: dict[str, None] = {}
    if any(isinstance(node, Operator) for node in walk(*expr.args)):
        raise ModelError("an operator cannot be used inside another, or beside a place in a part")

    def leaf(node: Expr) -> Expr:
        if isinstance(node, Activity) and node.transition:
            found = owner(hierarchy, node.transition)
            if not found or not (
                found[2] in found[1].transitions or in_subnet(*found[1:], "transitions")
            ):
                hint = did_you_mean(found[2], found[1].transitions) if found else ""
                raise ModelError(f"unknown transition '{node.transition}'{hint}")
            paths[found[0]] = None
            return Activity(node.op, found[2])
        if not isinstance(node, Name):
            return node
        if (found := owner(hierarchy, node.name)) and reads_marking(hierarchy, node):
            paths[found[0]] = None
            return Name(found[2])
        lookup(hierarchy, node.name)
        if is_part(hierarchy, node):
            paths[()] = None
        borrowed[node.name] = None
        return Name(outer(node.name))

    inner = rewrite(expr, leaf)
    if not paths:
        raise ModelError(
            f"'{expr}' must read a block, a gate or a submodel's places, as in steady(pump.up)"
        )
    return None if len(paths) > 1 or () in paths else (next(iter(paths)), inner, list(borrowed))


def outer(name: str) -> str:
    """The parameter by which a net knows a value of the hierarchy around it."""
    return f"{name} of the hierarchy"
