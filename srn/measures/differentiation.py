"""The derivatives of a model's measures: exact wherever that is possible, else by differences."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping

import numpy as np

from srn import gradient as why
from srn.errors import located
from srn.estimate import ROUNDING, Effort, Estimate
from srn.expressions.derivatives import derivative
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Expr, Name, walk
from srn.gradient import Gradient
from srn.measures.quotients import quotients
from srn.measures.solution import Solution
from srn.nets.definitions import in_order
from srn.progress import report

_ROUGH = Effort(1e-6, complements=True)
#: After so many CPU seconds of difference quotients, no further parameter is begun.
_MOST_SECONDS = 60


def differentiate(
    solution: Solution,
    definitions: Mapping[str, Expr],
    measures: Mapping[str, Expr],
    solve: Callable[[Mapping[str, Expr]], Solution],
) -> dict[str, Gradient]:
    """The gradients of `measures`. `solve` made `solution` from these `definitions`."""
    found: dict[str, Gradient] = {}
    inexact: dict[str, dict[str, Expr]] = {}
    for name, measure in measures.items():
        report(f"differentiating {name}")
        with located("measures", name):
            found[name] = gradient = total_gradient(solution, definitions, measure)
        size = abs(solution.enclose({name: measure}, _ROUGH)[name].rounded().value)
        for parameter in definitions:
            blurred = gradient.is_blurred(parameter, solution.values[parameter], size)
            if blurred and parameter not in gradient.undefined:
                inexact.setdefault(parameter, {})[name] = measure
    deadline = time.process_time() + _MOST_SECONDS
    for parameter, some in inexact.items():
        slopes: Mapping[str, Estimate | str] = dict.fromkeys(some, why.TOO_LONG)
        if time.process_time() < deadline:
            slopes = quotients(solve, definitions, parameter, some)
        for name, quotient in slopes.items():
            gradient = found[name]
            if isinstance(quotient, str):
                if not math.isfinite(gradient.errors[parameter]):
                    gradient.undefined[parameter] = quotient
            elif not gradient.errors[parameter] <= quotient.error:
                gradient.values[parameter], gradient.errors[parameter] = quotient
                gradient.quotients.append(parameter)
    return found


def total_gradient(solution: Solution, definitions: Mapping[str, Expr], measure: Expr) -> Gradient:
    """The change that setting each parameter would bring: those defined in terms of it follow."""
    with np.errstate(all="ignore"):
        gradient = solution.gradient(measure)
    for name in reversed(in_order("parameters", definitions)):
        for used in walk(definitions[name]):
            if isinstance(used, Name):
                slope = evaluate(derivative(definitions[name], used), solution.values)
                slope = slope if math.isfinite(slope) else math.nan
                gradient.chain(used.name, gradient, name, slope, ROUNDING * abs(slope))
                if gradient.undefined.get(name) in (why.SHAPES, why.COUNTS):
                    gradient.undefined[used.name] = gradient.undefined[name]
    gradient.undefined |= {n: why.INFINITE for n, v in solution.values.items() if math.isinf(v)}
    return gradient
