"""What each operation means, on single floats. The other evaluators agree with this one.

Arithmetic follows IEEE 754: 1 / 0 is infinite and 0 / 0 is undefined (NaN). An undefined value
spreads, through comparisons too, except where it cannot matter: in the branch not taken, in an
`and` with a false term and in an `or` with a true one (Kleene's logic).
"""

import math
import operator
from collections.abc import Callable
from functools import reduce

NAN = math.nan
#: Beyond this many factors a binomial coefficient overflows.
COMB_STEPS = 1100


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.inf


def _floor(a: float) -> float:
    return float(math.floor(a)) if math.isfinite(a) else a


def _power(a: float, b: float) -> float:
    if a != a or b != b:
        return NAN
    try:
        return math.pow(a, b)
    except OverflowError:
        return -math.inf if a < 0 and b % 2 == 1 else math.inf
    except ValueError:
        return math.inf if a == 0 else NAN


def _growing(function: Callable[[float], float]) -> Callable[[float], float]:
    def bounded(a: float) -> float:
        try:
            return function(a)
        except OverflowError:
            return math.inf

    return bounded


def _logarithm(function: Callable[[float], float], pole: float = 0.0) -> Callable[[float], float]:
    return lambda a: function(a) if a > pole else -math.inf if a == pole else NAN


def _comb(n: float, k: float) -> float:
    if not (n >= 0 and n % 1 == 0 and k % 1 == 0):
        return NAN
    if not 0 <= k <= n:
        return 0.0
    result, steps = 1.0, min(k, n - k)
    for i in range(1, int(min(steps, COMB_STEPS)) + 1):
        result = result * (n - steps + i) / i
    return result


def _defined(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *args: NAN if any(a != a for a in args) else float(function(*args))


def _comparison(test: Callable[[float, float], bool]) -> Callable[[float, float], float]:
    return lambda a, b: NAN if a != a or b != b else float(test(a, b))


def _all(*args: float) -> float:
    return 0.0 if 0 in args else NAN if any(a != a for a in args) else 1.0


def _any(*args: float) -> float:
    return 1.0 if any(a < 0 or a > 0 for a in args) else NAN if any(args) else 0.0


OPERATIONS: dict[str, Callable[..., float]] = {
    "+": lambda *args: reduce(operator.add, args),
    "*": lambda *args: reduce(operator.mul, args),
    "neg": operator.neg,
    "/": _divide,
    "//": lambda a, b: _floor(_divide(a, b)),
    "%": lambda a, b: a - b * _floor(_divide(a, b)),
    "**": _power,
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "and": _all,
    "or": _any,
    "not": lambda a: a if a != a else float(a == 0),
    "if": lambda condition, a, b: NAN if condition != condition else a if condition else b,
    "min": _defined(lambda *args: min(args)),
    "max": _defined(lambda *args: max(args)),
    "abs": abs,
    "floor": _floor,
    "ceil": lambda a: -_floor(-a),
    "exp": _growing(math.exp),
    "expm1": _growing(math.expm1),
    "log": _logarithm(math.log),
    "log10": _logarithm(math.log10),
    "log1p": _logarithm(math.log1p, -1.0),
    "sqrt": lambda a: math.sqrt(a) if a >= 0 else NAN,
    "comb": _comb,
}
