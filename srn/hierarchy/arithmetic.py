"""One step of a program: its value, its slopes, and the error that it adds."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

from srn.expressions.derivatives import differential
from srn.expressions.operations import OPERATIONS
from srn.expressions.scalar import evaluate
from srn.expressions.tree import COMPARISONS, Expr, Name, apply

EPSILON = sys.float_info.epsilon
#: The least float above zero. As an error, it marks a value that left the range of floats.
LEAST = math.ulp(0.0)
#: Below this, floats are about to lose digits.
TINY = 1e-300
JUMPS = frozenset((*COMPARISONS, "and", "or", "not", "if", "floor", "ceil", "//", "%"))

_EXACT = (JUMPS - {"%"}) | {"same", "neg", "abs", "min", "max", "probabilities"}
_LINEAR = ("same", "neg", "+", "likely", "probabilities")
_LARGEST_PROBABILITY = 2.0  # With room for rounding: the choice only affects accuracy.


def _sum(*terms: float) -> float:
    try:
        return math.fsum(terms)
    except (OverflowError, ValueError):
        return sum(terms)


FUNCTIONS: dict[str, Callable[..., float]] = OPERATIONS | {
    "+": _sum,
    "*": lambda a, b: a * b,
    "same": lambda a: a,
    "likely": lambda own, complement: 1 - complement if complement < own else own,
    "probabilities": lambda size, a, b: a if size <= _LARGEST_PROBABILITY else b,
}


def changes(op: str, args: Sequence[float], moves: Sequence[float]) -> list[float]:
    """To first order, how far the value moves as each argument moves by `moves`.

    It is undefined at a jump or a corner.
    """
    if op in ("same", "+"):
        return list(moves)
    if op == "*":
        return [moves[0] * args[1], args[0] * moves[1]]
    if op == "neg":
        return [-moves[0]]
    if op == "likely":
        return [0.0, -moves[1]] if args[1] < args[0] else [moves[0], 0.0]
    if op == "probabilities":
        return [0.0, moves[1], 0.0] if args[0] <= _LARGEST_PROBABILITY else [0.0, 0.0, moves[2]]
    if op == "/" and args[1]:
        return [moves[0] / args[1], -(args[0] / args[1]) * (moves[1] / args[1])]
    if op in ("min", "max") and len(args) > 2:
        value = FUNCTIONS[op](*args)
        tie = math.nan if args.count(value) > 1 else 1.0
        return [move * tie if a == value else 0.0 for a, move in zip(args, moves, strict=True)]
    if op in ("and", "or"):
        return [math.nan if a == 0 else 0.0 for a in args]
    values = {str(position): arg for position, arg in enumerate(args)}
    rules = _rules(op, len(args))
    return [evaluate(r, values | {"move": m}) for r, m in zip(rules, moves, strict=True)]


@cache
def _rules(op: str, count: int) -> list[Expr]:
    args = [Name(str(position)) for position in range(count)]
    return [differential(apply(op, *args), {arg: Name("move")}) for arg in args]


def own_error(
    op: str, args: Sequence[float], errors: Sequence[float], value: float, carried: float
) -> float:
    """What a step adds to the error `carried`, which its slopes account for.

    That is rounding, and whatever jump or curvature lies within the arguments' `errors`.
    """
    error = 0.0
    if op not in _EXACT and math.isfinite(value):
        if not (value % 1 == 0 and abs(value) < 2**53 and _stays_whole(op, args)):
            error = EPSILON * abs(value) * (0.5 if op in ("+", "*", "/", "likely") else 2)
        if op == "%":
            error += EPSILON * abs(args[0]) * bool(error)
        if abs(value) < TINY and op in ("*", "/", "**", "exp") and _underflows(args):
            error += LEAST
    elif math.isinf(value) and all(math.isfinite(arg) and arg for arg in args):
        error = LEAST
    if op in _LINEAR or not any(errors):
        return error
    if op == "*" and math.isfinite(value):
        return error + (errors[0] * errors[1] + LEAST if all(errors) else 0.0)
    if op in ("min", "max") and len(args) > 2:
        near = (e for a, e in zip(args, errors, strict=True) if abs(a - value) <= e)
        return max(0.0, max(near, default=0.0) - carried)
    ends: list[tuple[float, ...]] = [
        (a - e, a, a + e) if e and math.isfinite(a) else (a,)
        for a, e in zip(args, errors, strict=True)
    ]
    if op in ("and", "or"):
        return float(any(e and abs(a) <= e for a, e in zip(args, errors, strict=True)))
    # The ends of an interval can miss an equality or a pole that lies inside it.
    if op in ("==", "!=") and abs(args[0] - args[1]) <= sum(errors):
        return 1.0
    if op in ("not", "if") and 0 < errors[0] >= abs(args[0]):
        ends[0] = (0.0, 1.0)
    reached = [FUNCTIONS[op](*corner) for corner in product(*ends)]
    if math.isinf(value):
        return LEAST if all(abs(other) > 1 / TINY for other in reached) else math.inf
    if op == "/" and abs(args[1]) <= errors[1]:
        return math.inf
    spread = max((abs(other - value) for other in reached if other == other), default=0.0)
    return error + max(0.0, spread - 2 * (carried + error))


def _stays_whole(op: str, args: Sequence[float]) -> bool:
    return op != "exp" and all(arg % 1 == 0 for arg in args)


def _underflows(args: Sequence[float]) -> bool:
    """Whether a tiny result is no exact zero."""
    return all(arg and math.isfinite(arg) for arg in args)
