"""Difference quotients, for the few derivatives that the adjoint cannot give."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cache

from srn import gradient as why
from srn.errors import SrnError
from srn.estimate import ROUNDING, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.expressions.scalar import exactly
from srn.expressions.tree import Expr
from srn.measures.solution import Solution
from srn.nets.definitions import parameter_values
from srn.progress import report

#: A second try takes the shorter step, if curvature and not noise limited the first.
_STEPS = 2.0**-14, 2.0**-20
#: Curvature is worth that try above this share of the slope, and this many times the noise.
_CURVED, _ABOVE_NOISE = 1e-7, 64
#: The steps that confirm a quotient. They share no period with those above, or with round numbers.
_PROBES = math.pi * 2.0**-24, math.e * 2.0**-33
_EFFORT = Effort(1e-12, complements=True)


def quotients(
    solve: Callable[[Mapping[str, Expr]], Solution],
    definitions: Mapping[str, Expr],
    parameter: str,
    names: Mapping[str, Expr],
) -> dict[str, Estimate | str]:
    """Each measure's derivative by `parameter`, or why there is none.

    Evenly spaced points cannot see what lies between them, so far shorter steps must agree.
    """
    report(f"difference quotients by {parameter}")
    if not (value := parameter_values(definitions)[parameter]):
        return dict.fromkeys(names, why.NO_STEP)
    sizes = set()

    @cache
    def at(shift: float) -> dict[str, Interval]:
        solution = solve({**definitions, parameter: exactly(Decimal(value + shift))})
        found = solution.enclose(names, _EFFORT)
        sizes.add(solution.cut or (solution.states, solution.account().get("edges")))
        return found

    try:
        found = {name: _quotient(at, name, value) for name in names}
    except SrnError:
        return dict.fromkeys(names, why.CORNER)
    return dict.fromkeys(names, why.SHAPES) if len(sizes) > 1 else found


def _quotient(
    at: Callable[[float], Mapping[str, Interval]], name: str, value: float
) -> Estimate | str:
    """The best quotient of one measure that the probes confirm."""
    # Steps of a power of two keep the five points evenly spaced.
    confirmed, power = [], math.ldexp(1, math.frexp(value)[1] - 1)
    probes = [_probe(at, name, value, relative * power) for relative in _PROBES]
    for step in (relative * power for relative in _STEPS):
        slope, curvature, noise = _central([at(k * step)[name] for k in range(-2, 3)], step)
        error = curvature + noise
        if all(abs(slope - probe.value) <= error + probe.error for probe in probes):
            confirmed.append(Estimate(slope, error))
            if curvature <= max(_CURVED * abs(slope), _ABOVE_NOISE * noise):
                break
    return min(confirmed, key=lambda estimate: estimate.error) if confirmed else why.CORNER


def _probe(
    at: Callable[[float], Mapping[str, Interval]], name: str, value: float, step: float
) -> Estimate:
    """The secant across a step so short that its error is all noise."""
    left, right = at(-step)[name], at(step)[name]
    if not (left.finite and right.finite):
        return Estimate(0.0, math.inf)
    span, middle = (value + step) - (value - step), Fraction(left.middle)
    # A Python function in the model may lose digits that no interval counts.
    unseen = _EFFORT.tolerance * float(min(abs(middle), abs(1 - middle)))
    slope = float((Fraction(right.middle) - middle) / Fraction(span))
    noise = float(left.width + right.width) + unseen + ROUNDING * abs(slope * value)
    return Estimate(slope, noise / span)


def _central(points: list[Interval], step: float) -> tuple[float, float, float]:
    """Richardson's extrapolation from five points, and its errors from curvature and from noise.

    The arithmetic is exact, since the points may differ only in their thirtieth digit.
    """
    if not all(end.is_finite() for point in points for end in point):
        return 0.0, 0.0, math.inf
    ends = [(Fraction(p.low) / Fraction(step), Fraction(p.high) / Fraction(step)) for p in points]
    far_left, left, middle, right, far_right = ((low + high) / 2 for low, high in ends)
    near, far = (right - left) / 2, (far_right - far_left) / 4
    # A corner cancels out of central differences, but not out of the fourth difference.
    corner = far_left - 4 * left + 6 * middle - 4 * right + far_right
    slope, noise = float(near + (near - far) / 3), max(high - low for low, high in ends)
    return (
        slope,
        float(abs(near - far) + abs(corner)),
        float(noise) + _EFFORT.tolerance * abs(slope),
    )
