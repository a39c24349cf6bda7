"""Measure operators in a hierarchy's expressions: on one net's markings, or on a block."""

from __future__ import annotations

from srn.errors import ModelError, did_you_mean, listing
from srn.expressions.tree import Activity, Expr, Name, Operator, rewrite, walk
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import lookup, owner
from srn.nets.scopes import VALUES, in_subnet

_IN_EACH_PART = "apply {op}() in each part, and make a block of the results"
_ADVICE = {
    "steady": _IN_EACH_PART,
    "at": _IN_EACH_PART,
    "frequency": "write frequency({block}) for how often a block fails, which is how often it "
    "comes back, or name a submodel's places",
}
_NEEDS_ONE_NET = (
    "a block's {op}() does not follow from that of its parts. Put the parts in one net, and give "
    "{op}() a condition on its places"
)


def block_of(hierarchy: Hierarchy, operator: Operator) -> str | None:
    """The block, at any level, if `operator` is `frequency(block)`."""
    subject = operator.args[0]
    if operator.op != "frequency" or not isinstance(subject, Name):
        return None
    if owner(hierarchy, subject.name):
        return None
    found = lookup(hierarchy, subject.name)
    while isinstance(found, tuple) and isinstance(inner := found[0].resolved, Hierarchy):
        found = lookup(inner, found[1])
    return subject.name if found == "blocks" else None


def net_of(hierarchy: Hierarchy, operator: Operator) -> tuple[tuple[str, ...], Expr, list[str]]:
    """The path to the one net whose markings `operator` reads, and `operator` in its names.

    The third item lists the hierarchy's names that it uses, which are written `outer(name)`.
    """
    paths: dict[tuple[str, ...], None] = {}
    borrowed: dict[str, None] = {}
    if sum(isinstance(node, Operator) for node in walk(operator)) > 1:
        raise ModelError("an operator cannot be used inside another")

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
        found = owner(hierarchy, node.name)
        if found and (
            found[2] in found[1].places
            or found[2] in found[1].formulas
            or in_subnet(*found[1:], *VALUES)
        ):
            paths[found[0]] = None
            return Name(found[2])
        if lookup(hierarchy, node.name) == "blocks" or node.name in hierarchy.submodels:
            advice = _ADVICE.get(operator.op, _NEEDS_ONE_NET).format(op=operator.op, block=node)
            raise ModelError(f"'{node}' is a probability, not a condition on markings; {advice}")
        borrowed[node.name] = None
        return Name(outer(node.name))

    inner = rewrite(operator, leaf)
    if len(paths) != 1:
        read = listing(".".join(path) for path in paths) or "none"
        raise ModelError(
            f"{operator.op}() must read the places of one submodel, as in steady(pump.up), "
            f"but it reads those of {read}"
        )
    return next(iter(paths)), inner, list(borrowed)


def outer(name: str) -> str:
    """The parameter by which a net knows a value of the hierarchy around it."""
    return f"{name} of the hierarchy"
