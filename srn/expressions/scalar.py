"""Expressions of parameters as numbers. They are worked out precisely, and rounded once."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal

from srn.errors import ModelError, did_you_mean
from srn.expressions.operations import OPERATIONS
from srn.expressions.precise import as_typed, operate
from srn.expressions.tree import ONE, ZERO, Apply, Expr, Name, Number, Operator, apply, walk


class Values(dict[str, float]):
    """Named floats. Those that were rounded keep their other digits in `digits`."""

    def __init__(self, floats: Mapping[str, float]) -> None:
        super().__init__(floats)
        self.digits: dict[str, Decimal] = dict(getattr(floats, "digits", {}))

    def define(self, name: str, value: Decimal) -> None:
        """Give `name` a value that a float may not hold."""
        self[name], self.digits[name] = float(value), value


class Digits(Expr):
    """A constant that a float cannot hold, as the definition of a parameter."""

    __slots__ = ()


def exactly(value: Decimal) -> Expr:
    """A definition that gives a parameter all the digits of `value`."""
    near = float(value)
    return (
        Number(near) if not math.isfinite(near) or as_typed(near) == value else Digits._make(value)
    )


def evaluate(expr: Expr, values: Mapping[str, float]) -> float:
    """The value of plain arithmetic on named numbers."""
    return expr.value if isinstance(expr, Number) else float(precisely(expr, values))


def evaluate_all(exprs: Sequence[Expr], values: Mapping[str, float]) -> list[float]:
    """`evaluate` for several expressions, with the parts that they share worked out once."""
    done = _worked_out(exprs, values, {})
    return [float(done[expr]) for expr in exprs]


def precisely(
    expr: Expr, values: Mapping[str, float], leaves: Mapping[Expr, Decimal] | None = None
) -> Decimal:
    """`evaluate` before rounding. `leaves` gives the value of other leaves than names."""
    return _worked_out([expr], values, dict(leaves or {}))[expr]


def _worked_out(
    exprs: Sequence[Expr], values: Mapping[str, float], done: dict[Expr, Decimal]
) -> dict[Expr, Decimal]:
    for node in walk(*exprs, into_operators=False):
        if isinstance(node, Apply):
            done[node] = operate(node.op, [done[arg] for arg in node.args])
        elif node not in done:
            done[node] = _leaf(node, values)
    return done


def _leaf(node: Expr, values: Mapping[str, float]) -> Decimal:
    if isinstance(node, Number):
        return as_typed(node.value)
    if isinstance(node, Digits):
        return Decimal(node._label)
    if not isinstance(node, Name):
        raise ModelError(f"'{node}' cannot be used here: only numbers and parameters can")
    if node.name not in values:
        raise ModelError(f"unknown name '{node.name}'{did_you_mean(node.name, values)}")
    digits: Decimal | None = getattr(values, "digits", {}).get(node.name)
    return as_typed(float(values[node.name])) if digits is None else digits


def simplify(
    expr: Expr,
    values: Mapping[str, float] | None = None,
    lossless: bool = False,
    done: dict[Expr, tuple[Expr, Decimal | None]] | None = None,
) -> Expr:
    """`expr` with `values` put in and the constant parts worked out.

    With `lossless`, a part that a float cannot hold stays as it is, unless it is all of `expr`.
    Calls that differ only in `expr` may share `done`, and then work out common parts once.
    """

    def visit(node: Expr, args: list[tuple[Expr, Decimal | None]]) -> tuple[Expr, Decimal | None]:
        if isinstance(node, Number) or (isinstance(node, Name) and node.name in (values or ())):
            value = _leaf(node, values or {})
            return Number(float(value)), value
        parts, known = [part for part, _ in args], [v for _, v in args if v is not None]
        if not isinstance(node, Apply):
            return Operator(node.op, *parts) if isinstance(node, Operator) else node, None
        if len(known) < len(args):
            rest = reduced(node.op, parts)
            kept = (value for part, value in args if part is rest)
            return rest, next(kept, as_typed(rest.value) if isinstance(rest, Number) else None)
        value = operate(node.op, known)
        if lossless and value.is_finite() and value != as_typed(float(value)):
            return apply(node.op, *parts), value
        return Number(float(value)), value

    if isinstance(expr, Number):
        return expr
    done = {} if done is None else done
    for node in walk(expr, stop=done.__contains__):
        if node not in done:
            done[node] = visit(node, [done[arg] for arg in node.args])
    result, value = done[expr]
    if value is not None and all(done[arg][1] is not None for arg in expr.args):
        return Number(float(value))
    return result


def reduced(op: str, args: list[Expr]) -> Expr:
    """An operation without the constants that change nothing, or decided by those that do."""
    constants = [arg.value for arg in args if isinstance(arg, Number)]
    if op == "if" and isinstance(args[0], Number) and not math.isnan(args[0].value):
        return args[1] if args[0].value else args[2]
    if op in ("and", "or") and constants:
        verdict = Number(OPERATIONS[op](*constants))
        if verdict is (ZERO if op == "and" else ONE):
            return verdict
        if not math.isnan(verdict.value):
            args = [arg for arg in args if not isinstance(arg, Number)]
    elif op in ("+", "*"):
        args = [arg for arg in args if arg is not (ZERO if op == "+" else ONE)]
    elif op in ("/", "**") and args[1] is ONE:
        return args[0]
    return apply(op, *args)
