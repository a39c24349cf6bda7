"""Firing delays other than a plain rate: how they are written, and what their arguments may be."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from srn.errors import LimitError, ModelError, did_you_mean, located
from srn.expressions.parser import parse_call
from srn.expressions.printer import number_text
from srn.expressions.scalar import evaluate
from srn.expressions.tree import FUNCTIONS, Expr, Function, Name, Number, as_expr, walk

#: The most phases of an Erlang delay, and of a delay that lists its phases.
MOST_PHASES, MOST_LISTED = 10_000, 200
#: An empirical delay of more times than this is shown in part, and saved as a table.
_MOST_SHOWN = 8
#: Probabilities and rates that should cancel may miss by this much, relative to their size.
SUM_TOLERANCE = 1e-12
#: For delays that cannot be solved exactly.
ADVICE = "Use `srn simulate`, or approximate the delays with `srn solve --fit 20`"

_ARGUMENTS = {
    "deterministic": ("time",),
    "uniform": ("low", "high"),
    "exponential": ("rate",),
    "erlang": ("phases", "rate"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "gamma": ("shape", "scale"),
    "normal": ("mu", "sigma"),
    "empirical": ("times",),
    "hypoexponential": ("rates",),
    "hyperexponential": ("probabilities", "rates"),
    "phase_type": ("initial", "generator"),
}
#: How the delays whose arguments are lists are written.
_LISTED = {
    "empirical": "empirical(time1, time2, ...)",
    "hypoexponential": "hypoexponential(rate1, rate2, ...)",
    "hyperexponential": "hyperexponential(probability1, rate1, probability2, rate2, ...)",
    "phase_type": '{ distribution = "phase_type", initial = [1, 0], '
    "generator = [[-2, 1], [0, -3]] }",
}
_OTHER_NAMES = {"fixed": "deterministic", "constant": "deterministic", "det": "deterministic"}
_CALL = re.compile(r"\s*(\w+|phase-type)\s*\(")


class Fit(NamedTuple):
    """How to approximate a delay: with so many `phases`, by two moments or by its whole shape."""

    phases: int
    by_moments: bool = True


@dataclass(frozen=True, eq=False)
class Delay:
    """A distribution of firing times, whose arguments are expressions of parameters.

    A hyperexponential's arguments are pairs of a probability and a rate. A general phase-type's
    are its initial probabilities and then the rows of its generator. With a `fit`, a solver
    may approximate the delay.
    """

    kind: str
    arguments: tuple[Expr, ...]
    fit: Fit | None = None

    def mapped(self, change: Callable[[Expr], Expr]) -> Delay:
        """A copy with every argument passed through `change`."""
        return replace(self, arguments=tuple(map(change, self.arguments)))

    def numbers(self, values: Mapping[str, float]) -> list[float]:
        """The arguments for these values of the parameters, if they make a distribution."""
        numbers = [evaluate(argument, values) for argument in self.arguments]
        finite = all(map(math.isfinite, numbers))
        if problem := _problem(self.kind, numbers) if finite else "each argument must be finite":
            raise ModelError(f"in {Delay(self.kind, tuple(map(Number, numbers)))}, {problem}")
        return numbers

    def to_data(self) -> Any:
        """The value of `delay` in a net file."""
        entries = [a.value if isinstance(a, Number) else str(a) for a in self.arguments]
        if self.kind == "empirical" and len(entries) > _MOST_SHOWN:
            return {"distribution": self.kind, "times": entries}
        if self.kind != "phase_type":
            return str(self)
        initial, *generator = rows_of(entries)
        return {"distribution": self.kind, "initial": initial, "generator": generator}

    def __str__(self) -> str:
        if self.kind == "empirical" and len(self.arguments) > _MOST_SHOWN:
            return f"empirical({self.arguments[0]}, ... {len(self.arguments):,} times)"
        if self.kind != "phase_type":
            return f"{self.kind}({', '.join(map(str, self.arguments))})"
        initial, *rows = (f"[{', '.join(map(str, row))}]" for row in rows_of(self.arguments))
        return f"phase_type({initial}, [{', '.join(rows)}])"


def rows_of(arguments: Sequence[Any]) -> list[list[Any]]:
    """A general phase-type's initial probabilities, and then each row of its generator."""
    size = math.isqrt(len(arguments))
    return [list(arguments[first : first + size]) for first in range(0, len(arguments), size)]


def as_delay(value: Any) -> Delay:
    """A delay from one, or from the value of `delay` in a net file."""
    if isinstance(value, Delay):
        return value
    if isinstance(value, Mapping):
        delay = _from_table(value)
    elif isinstance(value, str) and (call := _CALL.match(value)) and call[1] not in FUNCTIONS:
        delay = _from_call(_kind(call[1]), value)
    elif isinstance(value, str) and re.match(r"\s*exp\s*\(", value):
        raise ModelError("exp() is ambiguous: write exponential(rate) or deterministic(exp(...))")
    else:
        delay = Delay("deterministic", (as_expr(value),))
    if not any(isinstance(node, Name | Function) for node in walk(*delay.arguments)):
        delay.numbers({})
    return delay


def _kind(word: Any) -> str:
    kind = str(word).lower().replace("-", "_")
    if kind not in _ARGUMENTS:
        hint = did_you_mean(_OTHER_NAMES.get(kind, kind) + " ", _ARGUMENTS)
        raise ModelError(f"unknown distribution '{word}'{hint or '; use ' + ', '.join(_ARGUMENTS)}")
    return kind


def _form(kind: str) -> str:
    return _LISTED.get(kind) or f"{kind}({', '.join(_ARGUMENTS[kind])})"


def _from_call(kind: str, text: str) -> Delay:
    if kind == "phase_type":
        raise ModelError(f"write a general phase-type delay as a table: {_form(kind)}")
    if re.search(r"[(,]\s*\w+\s*=(?!=)", text):  # The parser would read `shape = 2` as a test.
        table = ", ".join(f"{key} = ..." for key in _ARGUMENTS[kind])
        raise ModelError(f'write {_form(kind)}, or {{ distribution = "{kind}", {table} }}')
    arguments, wanted = parse_call(text)[1], len(_ARGUMENTS[kind])
    groups, spare = divmod(len(arguments), wanted)
    if spare or not groups or (groups > 1 and kind not in _LISTED):
        raise ModelError(f"write {_form(kind)}")
    _limit(0 if kind == "empirical" else groups)
    return Delay(kind, tuple(arguments))


def _from_table(table: Mapping[str, Any]) -> Delay:
    if "distribution" not in table:
        raise ModelError('name the distribution, as in { distribution = "weibull", ... }')
    kind = _kind(table["distribution"])
    keys = _ARGUMENTS[kind]
    for key in table:
        if key not in (*keys, "distribution"):
            hint = did_you_mean(str(key), keys) or f"; {kind} has {' and '.join(keys)}"
            raise ModelError(f"unknown key '{key}'{hint}")
    if missing := [key for key in keys if key not in table]:
        raise ModelError(f"{kind} needs {' and '.join(missing)}")
    if kind not in _LISTED:
        return Delay(kind, tuple(_expression(key, table[key]) for key in keys))
    first = _entries(keys[0], table[keys[0]])
    rows = [(keys[0], first)]
    if kind == "phase_type":
        generator = _entries(keys[1], table[keys[1]], len(first))
        rows += [(keys[1], _entries(keys[1], row, len(first))) for row in generator]
    elif kind == "hyperexponential":
        rates = _entries(keys[1], table[keys[1]], len(first))
        pairs = zip(first, rates, strict=True)
        rows = [row for p, rate in pairs for row in ((keys[0], [p]), (keys[1], [rate]))]
    return Delay(kind, tuple(_expression(key, entry) for key, row in rows for entry in row))


def _expression(key: str, value: Any) -> Expr:
    with located(key):
        return as_expr(value)


def _entries(key: str, value: Any, size: int | None = None) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple) or not value or len(value) != (size or len(value)):
        each = ", one for each phase" * (key != "times")
        raise ModelError(f"{key} needs a list with {size or 'some'} entries{each}")
    _limit(0 if key == "times" else len(value))
    return list(value)


def _limit(phases: int) -> None:
    if phases > MOST_LISTED:
        raise LimitError(f"a delay may list {MOST_LISTED} phases, not {phases:,}")


def _problem(kind: str, numbers: list[float]) -> str | None:
    first, last = numbers[0], numbers[-1]
    if kind == "deterministic":
        return None if first >= 0 else "the time must not be negative"
    if kind == "empirical":
        return None if min(numbers) >= 0 else "a time must not be negative"
    if kind == "normal":
        return None if first >= 0 < last else "mu must not be negative, and sigma must be above 0"
    if kind == "uniform":
        return None if 0 <= first <= last else "low must lie between 0 and high"
    if kind == "lognormal":
        return None if last > 0 else "sigma must be above 0"
    if kind == "erlang" and not (1 <= first <= MOST_PHASES and first % 1 == 0):
        return f"the phases must be a whole number from 1 to {MOST_PHASES:,}"
    if kind == "phase_type":
        initial, *generator = rows_of(numbers)
        return _chances_problem(initial) or _generator_problem(generator)
    if kind == "hyperexponential":
        if problem := _chances_problem(numbers[::2]):
            return problem
        numbers = numbers[1::2]
    what = "the shape and the scale" if kind in ("weibull", "gamma") else "a rate"
    return None if min(numbers) > 0 else f"{what} must be above 0"


def _chances_problem(chances: list[float]) -> str | None:
    if min(chances) < 0:
        return "a probability must not be negative"
    if abs(sum(chances) - 1) > SUM_TOLERANCE * len(chances):
        return f"the probabilities must add up to 1, not {number_text(sum(chances))}"
    return None


def _generator_problem(generator: list[list[float]]) -> str | None:
    for i, row in enumerate(generator):
        if row[i] >= 0 or min(row[:i] + row[i + 1 :], default=0) < 0:
            return f"row {i + 1} must be negative on the diagonal, and nowhere else"
        if sum(row) > -SUM_TOLERANCE * row[i]:
            return f"row {i + 1} must add up to 0 or less: that is minus its rate of finishing"
    ending = [i for i, row in enumerate(generator) if sum(row) < SUM_TOLERANCE * row[i]]
    endless = set(range(len(generator))) - set(ending)
    for j in ending:
        ending += (found := [i for i in endless if generator[i][j] > 0])
        endless -= set(found)
    return f"the delay would never end from phase {min(endless) + 1}" if endless else None
