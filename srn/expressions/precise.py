"""The operations again, in 330 decimal digits, so that `1 - exp(-1e-12)` keeps all of a float's.

That is enough for any difference that a float can hold. Steps, such as `floor` and comparisons,
fall on the nearest floats, so that 1 / 3 * 3 is 1.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache, reduce

from srn.expressions.operations import OPERATIONS
from srn.expressions.tree import COMPARISONS

CONTEXT = decimal.Context(prec=330, Emax=10**8, Emin=-(10**8), traps=[])
_HALF: int = CONTEXT.prec // 2
STEPPED = (*COMPARISONS, "not", "floor", "ceil", "//", "%", "comb")
#: The rising functions of one number. They round in the current context.
RISING: dict[str, Callable[[Decimal], Decimal]] = {
    "exp": Decimal.exp,
    "expm1": lambda a: a if a.adjusted() < -_HALF else a.exp() - 1,
    "log": Decimal.ln,
    "log10": Decimal.log10,
    "log1p": lambda a: a if a.adjusted() < -_HALF else (1 + a).ln(),
    "sqrt": Decimal.sqrt,
}
_NOISE = CONTEXT.prec - 8  # A sum this many digits below its terms is their rounding.
_TYPED_DIGITS = 15  # Every decimal of this length is the shortest text of its float.
_ZERO = Decimal(0)


@lru_cache(maxsize=4096)
def as_typed(value: float) -> Decimal:
    """The short decimal that `value` was read from, if there is one, and else `value` itself."""
    short = Decimal(repr(float(value)))
    return short if len(short.as_tuple().digits) <= _TYPED_DIGITS else Decimal(value)


def operate(op: str, args: Sequence[Decimal]) -> Decimal:
    """The result of a key of `OPERATIONS`."""
    if op == "if" and not args[0].is_nan():
        return args[1] if args[0] else args[2]
    if all(map(Decimal.is_finite, args)):
        if op in _EXACT:
            return _EXACT[op](*args)
        if op in RISING or (op == "**" and args[0]):
            return _transcendental(op, *args)
        if op in ("/", "//", "%") and args[1]:
            quotient = CONTEXT.divide(*args)
            whole = quotient if op == "/" else operate("floor", [quotient])
            return (
                whole
                if op != "%"
                else _sum(args[0], CONTEXT.multiply(CONTEXT.minus(whole), args[1]))
            )
    return Decimal(OPERATIONS[op](*map(float, args)) + 0.0)


def _sum(*terms: Decimal) -> Decimal:
    total = reduce(CONTEXT.add, terms)
    sizes = (term.adjusted() for term in terms if term)
    return _ZERO if not total or total.adjusted() < max(sizes) - _NOISE else total


@lru_cache(maxsize=4096)
def _transcendental(op: str, *args: Decimal) -> Decimal:
    with decimal.localcontext(CONTEXT):
        if op != "**":
            return RISING[op](*args)
        base, power = args  # A negative number has whole powers only, and 1 / 3 * 3 is whole.
        return base ** (power if base > 0 else Decimal(float(power)))


_EXACT: dict[str, Callable[..., Decimal]] = {
    "+": _sum,
    "*": lambda *factors: reduce(CONTEXT.multiply, factors),
    "neg": lambda *args: CONTEXT.minus(*args),
    "abs": lambda *args: CONTEXT.abs(*args),
    "min": lambda *args: min(args),
    "max": lambda *args: max(args),
}
