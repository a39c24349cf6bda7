"""Symbolic derivatives of expressions.

Where an expression has a jump or a corner, its derivative evaluates to undefined (NaN), not 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from srn.expressions.functions import exp, floor, log, where
from srn.expressions.tree import (
    COMPARISONS,
    ONE,
    ZERO,
    Apply,
    Expr,
    Number,
    apply,
    fold,
    is_condition,
)

_UNDEFINED = Number(math.nan)


def derivative(expr: Expr, leaf: Expr) -> Expr:
    """The partial derivative of `expr` by one leaf: a name, an operator or `fires(T)`."""
    return differential(expr, {leaf: ONE})


def differential(expr: Expr, changes: Mapping[Expr, Expr]) -> Expr:
    """How fast `expr` changes when each leaf in `changes` does so at the rate given there.

    Measure operators count as leaves. The result is `ZERO` itself if no such leaf is used.
    """

    def visit(node: Expr, slopes: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return changes.get(node, ZERO)
        return ZERO if all(slope is ZERO for slope in slopes) else _rule(node, slopes)

    return fold(expr, visit, into_operators=False)


def _rule(node: Apply, slopes: list[Expr]) -> Expr:
    op, args = node.op, node.args
    a, da = args[0], slopes[0]
    if op == "+":
        return _sum(slopes)
    if op == "*":
        moving = (i for i, slope in enumerate(slopes) if slope is not ZERO)
        return _sum(_product(*args[:i], slopes[i], *args[i + 1 :]) for i in moving)
    if op == "neg":
        return -da
    if op in ("exp", "expm1"):
        return _product(exp(a), da)
    if op in ("log", "log1p", "log10"):
        return da / (a if op == "log" else 1 + a if op == "log1p" else a * log(10))
    if op == "sqrt":
        return where(da == 0, 0, da / (2 * node))
    if op == "abs":
        return where(a > 0, da, where(a < 0, -da, _jump(ONE, da)))
    if op in ("floor", "ceil"):
        return _jump(a == floor(a), da)
    if op in ("min", "max"):
        return _extreme(node, slopes)
    if op in ("and", "or", "not"):
        return _sum(map(_truth, args, slopes))
    if op == "if":
        flat = slopes[1] is ZERO and slopes[2] is ZERO
        return _sum([ZERO if flat else where(a, slopes[1], slopes[2]), _truth(a, da)])
    return _binary_rule(node, slopes)


def _binary_rule(node: Apply, slopes: list[Expr]) -> Expr:
    (a, b), (da, db) = node.args, slopes
    if node.op in COMPARISONS:
        return _jump(a == b, _sum([da, -db]))
    if node.op == "comb":
        return _jump(ONE, (da != 0) | (db != 0))
    if node.op == "**":
        by_base = where((da == 0) | (b == 0), 0, _product(b, a ** (b - 1), da))
        by_power = where((db == 0) | ((a == 0) & (b > 0)), 0, _product(node, log(a), db))
        return _sum([ZERO if da is ZERO else by_base, ZERO if db is ZERO else by_power])
    # Written so that no square can overflow where the quotient does not.
    quotient = _sum([da, -_product(a / b, db)]) / b
    if node.op == "/":
        return quotient
    step = _jump(a / b == floor(a / b), quotient)
    return step if node.op == "//" else _sum([da, -_product(floor(a / b), db), step])


def _extreme(node: Apply, slopes: list[Expr]) -> Expr:
    """The slope of the argument that wins; undefined if those that tie do not move together."""
    pairs = list(zip(node.args, slopes, strict=True))
    least = apply("min", *(where(arg == node, slope, math.inf) for arg, slope in pairs))
    most = apply("max", *(where(arg == node, slope, -math.inf) for arg, slope in pairs))
    return where(least == most, least, _UNDEFINED)


def _truth(value: Expr, slope: Expr) -> Expr:
    """The derivative of `value` read as a condition."""
    return slope if is_condition(value) else _jump(value == 0, slope)


def _jump(at_edge: Expr, speed: Expr) -> Expr:
    """The derivative of a step: zero, unless its argument is moving across the edge."""
    # Speed is asked first, so that an argument which itself jumps is not taken as still.
    return ZERO if speed is ZERO else where(speed == 0, 0, where(at_edge, _UNDEFINED, 0))


def _sum(terms: Iterable[Expr]) -> Expr:
    return apply("+", *(term for term in terms if term is not ZERO))


def _product(*factors: Expr) -> Expr:
    if any(factor is ZERO for factor in factors):
        return ZERO
    return apply("*", *(factor for factor in factors if factor is not ONE))
