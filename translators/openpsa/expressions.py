"""Open-PSA's numerical expressions, with its built-in laws of failure, as ours."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

from srn.errors import Fault, ModelError
from srn.expressions.functions import ceil, exp, expm1, maximum, where
from srn.expressions.tree import ONE, ZERO, Expr, Number, apply
from srn.translators.xml.tree import Element

_TRUTHS = {"true": ONE, "1": ONE, "false": ZERO, "0": ZERO}
_MANY = -1


def _exponential(rate: Expr, time: Expr) -> Expr:
    return -expm1(-(rate * time))


def _repairable(on_demand: Expr, rate: Expr, repair: Expr, time: Expr) -> Expr:
    both = rate + repair
    settled = where(both == 0, 0, rate / both)
    return settled * _exponential(both, time) + on_demand * exp(-(both * time))


def _weibull(scale: Expr, shape: Expr, start: Expr, time: Expr) -> Expr:
    return -expm1(-((maximum(time - start, 0) / scale) ** shape))


def _tested(rate: Expr, period: Expr, first: Expr, time: Expr) -> Expr:
    """Tests find and mend a failure at once. At the time of a test, it is yet to be made."""
    last = first + period * (ceil((time - first) / period) - 1)
    return _exponential(rate, where(time <= first, time, time - last))


def _plain(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


_COMPARISONS = {"eq": "==", "df": "!=", "lt": "<", "gt": ">", "leq": "<=", "geq": ">="}
#: Each element's number of arguments, and what it makes of them.
_OPERATIONS: dict[str, tuple[int, Callable[..., Expr]]] = {
    "pi": (0, lambda: Number(math.pi)),
    **{tag: (1, _plain(tag)) for tag in ("neg", "abs", "exp", "log", "log10", "sqrt")},
    **{tag: (1, _plain(tag)) for tag in ("ceil", "floor", "not")},
    **{tag: (2, _plain(op)) for tag, op in {**_COMPARISONS, "pow": "**"}.items()},
    **{tag: (_MANY, _plain(tag)) for tag in ("min", "max", "and", "or")},
    "add": (_MANY, _plain("+")),
    "mul": (_MANY, _plain("*")),
    "sub": (_MANY, lambda *args: reduce(Expr.__sub__, args)),
    "div": (_MANY, lambda *args: reduce(Expr.__truediv__, args)),
    "mean": (_MANY, lambda *args: apply("+", *args) / len(args)),
    "ite": (3, _plain("if")),
    "exponential": (2, _exponential),
    "GLM": (4, _repairable),
    "Weibull": (4, _weibull),
    "periodic-test": (4, _tested),
}


def expression(element: Element, named: Callable[[Element], Expr]) -> Expr:
    """The value of an element. `named` gives that of a parameter or the mission time."""
    tag, text = element.tag, element.get("value")
    if tag in ("parameter", "system-mission-time"):
        return named(element)
    if tag in ("bool", "constant"):
        if text.lower() not in _TRUTHS:
            raise fault(element, f"the value of <{tag}> is true or false, not '{text}'")
        return _TRUTHS[text.lower()]
    if tag in ("float", "int"):
        try:
            number = float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise fault(element, f"the value of <{tag}> is a number such as 1.5e-3, not '{text}'")
        return Number(number)
    if tag not in _OPERATIONS:
        raise unsupported(element)
    (count, make), given = _OPERATIONS[tag], len(element.children)
    if given != count and not (count == _MANY and given):
        wanted = "one or more" if count == _MANY else count
        raise fault(element, f"srn reads <{tag}> with {wanted} arguments, and this has {given}")
    return make(*(expression(child, named) for child in element.children))


def fault(element: Element, message: str) -> ModelError:
    """An error at the line of `element`."""
    return ModelError(Fault(message, line=element.line))


def unsupported(element: Element) -> ModelError:
    """The refusal of an element that has no counterpart."""
    advice = "it reads fault trees with their events, parameters and common-cause groups"
    if element.tag.endswith("-deviate") or element.tag == "histogram":
        advice = "write its mean as a <float>"
    return fault(element, f"srn cannot represent <{element.tag}>; {advice}")
