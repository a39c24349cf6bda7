"""The operator on one net that a part comes to, in one spelling."""

from __future__ import annotations

from typing import NamedTuple

from srn.expressions.aggregates import mentioned
from srn.expressions.tree import Activity, Expr, Function, Name, Operator, rewrite, walk
from srn.hierarchy.names import owner
from srn.hierarchy.operators import net_of
from srn.hierarchy.parts import Parts, Thing, complemented
from srn.hierarchy.scopes import Scope
from srn.nets.net import Net


class Outcome(NamedTuple):
    """An operator on the markings of one `net`, in the top hierarchy's names."""

    net: Scope
    operator: Operator
    #: Whether the thing that it was found in is its complement.
    negated: bool


def outcome_of(parts: Parts, top: Scope, thing: Thing) -> Outcome | None:
    """The operator on one net that a leaf is, if it is one."""
    scope, expr, negated = thing.scope, thing.expr, False
    if isinstance(scope.model, Net) and mentioned(expr) in scope.model.measures:
        expr, negated = complemented(scope.model._wanted([mentioned(expr)])[mentioned(expr)])
    if not isinstance(expr, Operator) or any(map(_is_nameless, walk(expr))):
        return None
    operator = in_top_names(scope, expr)
    assert isinstance(operator, Operator)
    leaves = [leaf for leaf in walk(operator) if mentioned(leaf)]
    if isinstance(scope.model, Net):
        # A name of the hierarchy may hide one of the net's.
        hidden = any((owner(top.hierarchy, mentioned(n)) or [()])[0] != scope.path for n in leaves)
        return None if hidden or not leaves else Outcome(scope, operator, negated)
    if not (found := net_of(scope.hierarchy, expr)):
        return None
    return Outcome(parts.below(scope, found[0]), operator, negated)


def in_top_names(scope: Scope, expr: Expr) -> Expr:
    """An expression of `scope`, as the top hierarchy would write it."""

    def leaf(node: Expr) -> Expr:
        if isinstance(node, Activity) and node.transition:
            return Activity(node.op, scope.dotted(node.transition))
        return Name(scope.dotted(node.name)) if isinstance(node, Name) else node

    return rewrite(expr, leaf) if scope.path else expr


def _is_nameless(node: Expr) -> bool:
    """Whether a leaf reads a net without naming it."""
    return isinstance(node, Function) or (isinstance(node, Activity) and not node.transition)
