"""The functions and measure operators of the expression language, for use from Python."""

from __future__ import annotations

from typing import TYPE_CHECKING

from srn.errors import ModelError
from srn.expressions.aggregates import aggregate
from srn.expressions.parser import canonical
from srn.expressions.tree import Activity, Expr, ExprLike, Operator, apply, as_expr

if TYPE_CHECKING:
    from srn.nets.elements import Transition


def steady(reward: ExprLike) -> Expr:
    """The long-run mean of `reward`, from the initial marking."""
    return Operator("steady", as_expr(reward))


def frequency(condition: ExprLike) -> Expr:
    """The long-run number of entries into `condition` per unit of time."""
    return Operator("frequency", as_expr(condition))


def at(time: ExprLike, reward: ExprLike) -> Expr:
    """The mean of `reward` at `time`."""
    return Operator("at", as_expr(time), as_expr(reward))


def accumulated(time: ExprLike, reward: ExprLike) -> Expr:
    """The mean integral of `reward` up to `time`."""
    return Operator("accumulated", as_expr(time), as_expr(reward))


def reached(time: ExprLike, condition: ExprLike, before: ExprLike | None = None) -> Expr:
    """The probability that `condition` has held by `time`, which may be infinite.

    With `before`, it must hold before that has held. Where both begin at once, `condition` counts.
    """
    rival = () if before is None else (as_expr(before),)
    return Operator("reached", as_expr(time), as_expr(condition), *rival)


def time_to(condition: ExprLike) -> Expr:
    """The mean time until `condition` first holds; infinite if it may never."""
    return Operator("time_to", as_expr(condition))


def until(condition: ExprLike, reward: ExprLike) -> Expr:
    """The mean integral of `reward` until `condition` first holds."""
    return Operator("until", as_expr(condition), as_expr(reward))


def passage(entry: ExprLike, goal: ExprLike) -> Expr:
    """The mean time from an entry into `entry`, in the long run, until `goal` next holds.

    Example:
        >>> srn.passage("up == 0", "up > 0")
        <Expr passage(up == 0, up > 0)>
    """
    return Operator("passage", as_expr(entry), as_expr(goal))


def probability(comparison: ExprLike) -> Expr:
    """The chance of `comparison`, in which an operator stands for its random quantity.

    Example:
        >>> srn.probability(srn.accumulated(8760, "down") > 20)
        <Expr probability(accumulated(8760, down) > 20)>
    """
    return apply("probability", as_expr(comparison))


def variance(operator: ExprLike) -> Expr:
    """The variance of the random quantity whose mean `operator` gives.

    Example:
        >>> srn.variance(srn.time_to("up == 0"))
        <Expr variance(time_to(up == 0))>
    """
    return apply("variance", as_expr(operator))


def quantile(chance: ExprLike, operator: ExprLike) -> Expr:
    """The least value that the random quantity of `operator` is at or below with `chance`.

    Example:
        >>> srn.quantile(0.1, srn.time_to("up == 0"))
        <Expr quantile(0.1, time_to(up == 0))>
    """
    return apply("quantile", as_expr(chance), as_expr(operator))


def fires(transition: Transition | str) -> Expr:
    """The rate at which `transition` fires from a marking, as a reward."""
    return Activity("fires", _name_of(transition))


def enabled(transition: Transition | str) -> Expr:
    """The condition that `transition` is enabled."""
    return Activity("enabled", _name_of(transition))


def dead() -> Expr:
    """The condition that no transition is enabled."""
    return Activity("dead")


def sum_of(term: ExprLike) -> Expr:
    """`term` added up over the copies of the subnet that it names, as `sum` in a file.

    Example:
        >>> host = srn.Net().subnet("host", copies=3)
        >>> up = host.place("up", 1)
        >>> srn.sum_of(host["up"] == 0)
        <Expr sum(host.up == 0)>
    """
    return aggregate("sum", as_expr(term))


def any_of(condition: ExprLike) -> Expr:
    """Whether `condition` holds in some copy of the subnet that it names; see `sum_of`."""
    return aggregate("any", as_expr(condition))


def all_of(condition: ExprLike) -> Expr:
    """Whether `condition` holds in every copy of the subnet that it names; see `sum_of`."""
    return aggregate("all", as_expr(condition))


def where(condition: ExprLike, then: ExprLike, otherwise: ExprLike) -> Expr:
    """`then if condition else otherwise`."""
    return apply("if", as_expr(condition), as_expr(then), as_expr(otherwise))


def minimum(first: ExprLike, *others: ExprLike) -> Expr:
    """The least of the arguments."""
    return apply("min", *map(as_expr, (first, *others)))


def maximum(first: ExprLike, *others: ExprLike) -> Expr:
    """The greatest of the arguments."""
    return apply("max", *map(as_expr, (first, *others)))


def floor(value: ExprLike) -> Expr:
    """`value` rounded down."""
    return apply("floor", as_expr(value))


def ceil(value: ExprLike) -> Expr:
    """`value` rounded up."""
    return apply("ceil", as_expr(value))


def exp(value: ExprLike) -> Expr:
    """e to the power of `value`."""
    return apply("exp", as_expr(value))


def log(value: ExprLike) -> Expr:
    """The natural logarithm of `value`."""
    return apply("log", as_expr(value))


def expm1(value: ExprLike) -> Expr:
    """`exp(value) - 1`, with all its digits where `value` is near 0."""
    return apply("expm1", as_expr(value))


def log1p(value: ExprLike) -> Expr:
    """`log(1 + value)`, with all its digits where `value` is near 0."""
    return apply("log1p", as_expr(value))


def log10(value: ExprLike) -> Expr:
    """The logarithm of `value` to base 10."""
    return apply("log10", as_expr(value))


def sqrt(value: ExprLike) -> Expr:
    """The square root of `value`."""
    return apply("sqrt", as_expr(value))


def comb(n: ExprLike, k: ExprLike) -> Expr:
    """The number of ways to choose `k` of `n`."""
    return apply("comb", as_expr(n), as_expr(k))


def _name_of(transition: Transition | str) -> str:
    if hasattr(transition, "guard"):
        return str(transition.name)  # type: ignore[union-attr]
    if isinstance(transition, str):
        return canonical(transition)
    raise ModelError(f"expected a transition or its name, not {transition!r}")
