"""Difference quotients, for the few derivatives that the adjoint cannot give."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction

from srn import gradient as why
from srn.errors import SrnError
from srn.estimate import Effort, Estimate
from srn.expressions.intervals import Interval
from srn.expressions.tree import Expr, Number
from srn.measures.solution import Solution
from srn.nets.definitions import parameter_values
from srn.progress import report

_STEP = 2.0**-14
#: A second try takes a shorter step, if curvature and not noise limited the first.
_SHORTER = 2.0**-20
_EFFORT = Effort(1e-12, complements=True)


def quotients(
    solve: Callable[[Mapping[str, Expr]], Solution],
    definitions: Mapping[str, Expr],
    parameter: str,
    names: Mapping[str, Expr],
) -> dict[str, Estimate | str]:
    """Each measure's derivative by `parameter`, or why there is none."""
    report(f"difference quotients by {parameter}")
    value = parameter_values(definitions)[parameter]
    found: dict[str, Estimate | str] = dict.fromkeys(names, why.NO_STEP)
    for relative in (_STEP, _SHORTER) if value else ():
        # A power of two, so that the five points are evenly spaced.
        step = math.ldexp(relative, math.frexp(value)[1] - 1)
        rows, sizes = [], set()
        try:
            for k in range(-2, 3):
                solution = solve({**definitions, parameter: Number(value + k * step)})
                rows.append(solution.enclose(names, _EFFORT).values())
                sizes.add((solution.states, solution.account().get("edges")))
        except SrnError:
            return dict.fromkeys(names, why.CORNER)
        if len(sizes) > 1:
            return dict.fromkeys(names, why.SHAPES)
        curved = False
        for name, points in zip(names, zip(*rows, strict=True), strict=True):
            slope, curvature, noise = _central(points, step)
            best = found[name]
            if isinstance(best, str) or curvature + noise < best.error:
                found[name] = Estimate(slope, curvature + noise)
            curved |= curvature > max(1e-7 * abs(slope), 64 * noise)
        if not curved:
            break
    return found


def _central(points: tuple[Interval, ...], step: float) -> tuple[float, float, float]:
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
    return slope, float(abs(near - far) + abs(corner)), float(noise) + 1e-12 * abs(slope)
