"""Interval arithmetic (Moore, 1966): how the errors of operands reach a result.

It runs in 330 digits. So `1 - a * b` keeps its accuracy when a and b are within 1e-30 of one.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache, reduce
from typing import NamedTuple

from srn.estimate import Estimate
from srn.expressions import precise
from srn.expressions.derivatives import derivative
from srn.expressions.precise import CONTEXT, STEPPED, as_typed
from srn.expressions.tree import Apply, Expr, Name, Number, apply, walk

_HUGE = Decimal("1e1000000")


class Interval(NamedTuple):
    """The numbers from `low` to `high`. Both are NaN for an undefined value."""

    low: Decimal
    high: Decimal

    @classmethod
    def around(cls, value: float, error: float = 0.0, offset: float = 0.0) -> Interval:
        """`offset + value`, give or take `error`."""
        middle = CONTEXT.add(Decimal(value), Decimal(offset)) if offset else Decimal(value)
        if not error:
            return cls(middle, middle)
        return cls(CONTEXT.subtract(middle, Decimal(error)), CONTEXT.add(middle, Decimal(error)))

    @classmethod
    def at(cls, value: Decimal) -> Interval:
        """One number."""
        return cls(value, value)

    @property
    def exact(self) -> bool:
        return self.low == self.high or self.low.is_nan()

    @property
    def finite(self) -> bool:
        return self.low.is_finite() and self.high.is_finite()

    @property
    def middle(self) -> Decimal:
        return self.low if self.exact else CONTEXT.divide(CONTEXT.add(*self), 2)

    @property
    def width(self) -> Decimal:
        return _FALSE.low if self.exact else CONTEXT.subtract(self.high, self.low)

    def distance(self, value: Decimal) -> Decimal:
        """How far the farther end is from `value`."""
        if self.exact and (self.low.is_nan() or self.low == value):
            return _FALSE.low
        return CONTEXT.max(CONTEXT.subtract(self.high, value), CONTEXT.subtract(value, self.low))

    @property
    def truth(self) -> bool | None:
        """Whether it holds as a condition, or None if that is open."""
        if self.low.is_nan():
            return None
        return False if self.low == self.high == 0 else (self.low > 0 or self.high < 0) or None

    def times(self, factor: float) -> Interval:
        """The interval scaled by `factor`."""
        with decimal.localcontext(CONTEXT):
            return _multiply(self, Interval.around(factor))

    def widened(self, relative: float) -> Interval:
        """The interval with a further relative error."""
        with decimal.localcontext(CONTEXT):
            return _multiply(self, Interval.around(1, relative)) if relative else self

    def rounded(self) -> Estimate:
        """The nearest float to the middle, and its distance from the ends."""
        if not self.finite:
            if self.exact:
                return Estimate(float(self.low), 0.0)
            return Estimate(math.inf if self.low >= 1e299 or self.high <= -1e299 else 0.0, math.inf)
        with decimal.localcontext(CONTEXT):
            value = float((self.low + self.high) / 2)
            if self.low == self.high == as_typed(value):
                return Estimate(value, 0.0)
            error = max(self.high - Decimal(value), Decimal(value) - self.low)
            return Estimate(value, float(error) or math.ulp(0) * bool(error))


UNKNOWN = Interval(Decimal("-Infinity"), Decimal("Infinity"))
_UNDEFINED, _FALSE, _TRUE = map(Interval.around, (math.nan, 0, 1))
_EITHER = Interval(_FALSE.low, _TRUE.low)


def enclose(expr: Expr, leaf: Callable[[Expr], Interval]) -> Interval:
    """An interval that holds `expr` when its names and operators lie in what `leaf` gives."""
    return enclose_all([expr], leaf)[0]


def enclose_all(exprs: Sequence[Expr], leaf: Callable[[Expr], Interval]) -> list[Interval]:
    """`enclose` for several expressions, with the parts that they share worked out once."""
    done: dict[Expr, Interval] = {}
    with decimal.localcontext(CONTEXT):
        for node in walk(*exprs, into_operators=False):
            if isinstance(node, Apply):
                done[node] = enclose_one(node.op, [done[arg] for arg in node.args])
            elif isinstance(node, Number):
                done[node] = Interval.at(as_typed(node.value))
            else:
                done[node] = leaf(node)
    return [done[expr] for expr in exprs]


def enclose_one(op: str, args: list[Interval]) -> Interval:
    """The result of one operation. The current context must be a copy of `CONTEXT`."""
    context = decimal.getcontext()
    context.clear_flags()
    low, high = _apply(op, args)
    # An end that overflowed or underflowed is not exact.
    if context.flags[decimal.Overflow] and not low.is_nan():
        low, high = min(low, _HUGE), max(high, -_HUGE)
    if context.flags[decimal.Underflow] and not low.is_nan():
        low, high = low - 1 / _HUGE, high + 1 / _HUGE
    # Nor is a sum that has rounded away all the error of its terms, as 1 - 1e-400 does.
    rounded = op == "+" and context.flags[decimal.Inexact] and low == high and low.is_normal()
    if rounded and not all(arg.exact for arg in args):
        low, high = low.next_minus(), high.next_plus()
    return Interval(low, high)


def enclose_slope(op: str, args: list[Interval], index: int) -> Interval:
    """Every slope that `enclose_one` has by one argument. It is not finite across a jump."""
    if op == "+":
        return _TRUE
    if op == "*":
        return reduce(_multiply, args[:index] + args[index + 1 :])
    if op == "abs" and args[0].low <= 0 <= args[0].high:
        return Interval(-_TRUE.low, _TRUE.low)
    if op in ("min", "max") and len(args) > 1:
        rival = _apply(op, args[:index] + args[index + 1 :])
        own, rival = (args[index], rival) if op == "max" else (rival, args[index])
        return _TRUE if own.low > rival.high else _FALSE if own.high < rival.low else _EITHER
    return enclose(_slope_rule(op, len(args), index), lambda name: args[int(name._label)])


@lru_cache(maxsize=256)
def _slope_rule(op: str, count: int, index: int) -> Expr:
    names = [Name(str(position)) for position in range(count)]
    return derivative(apply(op, *names), names[index])


def _apply(op: str, args: list[Interval]) -> Interval:
    if op in ("and", "or"):
        truths = [arg.truth for arg in args]
        if (op == "or") in truths:
            return _verdict(op == "or")
        if None not in truths:
            return _verdict(op == "and")
        return _UNDEFINED if any(arg.low.is_nan() for arg in args) else UNKNOWN
    if op == "if" and args[0].truth is not None:
        return args[1] if args[0].truth else args[2]
    if any(arg.low.is_nan() for arg in args[: 1 if op == "if" else None]):
        return _UNDEFINED
    if op == "if":
        return UNKNOWN
    if op in STEPPED and all(arg.exact for arg in args):  # Steps fall where they do in guards.
        value = precise.operate(op, [arg.low for arg in args])
        if op == "comb" and value.is_infinite():
            return Interval(Decimal("1e300"), UNKNOWN.high)
        return Interval.at(value)
    if op in ("+", "*"):
        return reduce(_add if op == "+" else _multiply, args)
    if op in ("min", "max"):
        choose = min if op == "min" else max
        return Interval(choose(arg.low for arg in args), choose(arg.high for arg in args))
    return _unary(op, args[0]) if len(args) == 1 else _binary(op, *args)


def _verdict(truth: bool | None) -> Interval:
    return UNKNOWN if truth is None else _TRUE if truth else _FALSE


def _hull(ends: list[Decimal], *args: Interval) -> Interval:
    if any(end.is_nan() for end in ends):
        return _UNDEFINED if all(arg.exact for arg in args) else UNKNOWN
    return Interval(min(ends), max(ends))


def _add(a: Interval, b: Interval) -> Interval:
    total = Interval(a.low + b.low, a.high + b.high)
    return total if total.low <= total.high else _hull([*total], a, b)


def _multiply(a: Interval, b: Interval) -> Interval:
    if a.low >= 0 and b.low >= 0 and (high := a.high * b.high).is_finite():
        return Interval(a.low * b.low, high)
    return _hull([x * y for x in a for y in b], a, b)


def _unary(op: str, a: Interval) -> Interval:
    if op == "not":
        return _verdict(None if a.truth is None else not a.truth)
    if op == "neg":
        return Interval(-a.high, -a.low)
    if op == "abs":
        return Interval(max(a.low, -a.high, Decimal(0)), max(-a.low, a.high))
    if op in ("floor", "ceil"):
        mode = decimal.ROUND_FLOOR if op == "floor" else decimal.ROUND_CEILING
        return Interval(a.low.to_integral_value(mode), a.high.to_integral_value(mode))
    ends = [precise.RISING[op](end) for end in set(a)]
    return _UNDEFINED if all(end.is_nan() for end in ends) else _hull(ends, a)


def _binary(op: str, a: Interval, b: Interval) -> Interval:
    if op in (">", ">="):
        op, a, b = op.replace(">", "<"), b, a
    if op == "<":
        return _verdict(True if a.high < b.low else False if a.low >= b.high else None)
    if op == "<=":
        return _verdict(True if a.high <= b.low else False if a.low > b.high else None)
    if op in ("==", "!="):
        return _verdict(op == "!=" if a.high < b.low or b.high < a.low else None)
    if op == "**":
        return _power(a, b)
    if op == "comb" or (not b.exact and b.low <= 0 <= b.high):
        return UNKNOWN
    if b.low == 0:
        return _hull([x * Decimal("Infinity") for x in a], a)
    quotient = _hull([x / y for x in set(a) for y in set(b)], a, b)
    if op == "/":
        return quotient
    whole = _unary("floor", quotient)
    if op == "//":
        return whole
    return _add(a, _unary("neg", _multiply(b, whole))) if whole.exact else UNKNOWN


def _power(a: Interval, b: Interval) -> Interval:
    if b.low == b.high == 0:
        return _TRUE
    ends = [x**y for x in set(a) for y in set(b)]
    if a.low <= 0 <= a.high and not a.exact:
        if b.low <= 0:
            return UNKNOWN
        ends.append(Decimal(0))
    return _hull(ends, a, b)
