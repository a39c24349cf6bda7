"""`sum`, `any` and `all` over the copies of a subnet. Flattening a net writes them out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeGuard

from srn.errors import ModelError
from srn.expressions.tree import Activity, Apply, Expr, Name, apply, walk

#: The operation that joins the terms of each.
AGGREGATES = {"sum": "+", "any": "or", "all": "and"}


def is_aggregate(node: Expr) -> TypeGuard[Apply]:
    """Whether `node` is a `sum`, `any` or `all`."""
    return isinstance(node, Apply) and node.op in AGGREGATES


def mentioned(node: Expr) -> str:
    """The name in a leaf, be it a transition's; empty for other nodes."""
    if isinstance(node, Activity):
        return node.transition
    return node.name if isinstance(node, Name) else ""


def aggregate(op: str, term: Expr) -> Expr:
    """The node for `op(term)`."""
    node = apply(op, term)
    if not any("." in mentioned(leaf) for leaf in walk(term)):
        raise ModelError(names_no_subnet(node))
    return node


def names_no_subnet(node: Expr) -> str:
    """The message for an aggregate that has no copies to go over."""
    assert isinstance(node, Apply)
    return (
        f"'{node}' names no subnet whose copies it could go over; write the subnet's name "
        f"without a number, as in {node.op}(host.up)"
    )


def joined(op: str, terms: Iterable[Expr]) -> Expr:
    """The aggregate `op` of `terms` as one chain, in which the first is like the others."""
    chain, links = AGGREGATES[op], list[Expr]()
    for term in terms:
        links += term.args if isinstance(term, Apply) and term.op == chain else (term,)
    return apply(chain, *links)
