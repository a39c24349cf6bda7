"""The whole distribution of a chain at a time."""

from __future__ import annotations

import math

import numpy as np

from srn.errors import ModelError, ToleranceError
from srn.estimate import ROUNDING, TINY
from srn.markov import squaring, stepping, transient, uniformisation
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats

#: Probabilities above this are within the tolerance. Those below may be given as zero.
SMALLEST = 1e-30
#: In edges: Python's part in a jump, and about what implicit steps take for each edge.
_WORK_A_JUMP, _STEPS_AN_EDGE = 1e4, 3e4


def distribution_at(rates: Rates, initial: Floats, time: float, tolerance: float) -> Floats:
    """The probability of each state at a finite `time`."""
    if not time >= 0:
        raise ModelError(f"a distribution needs a time of 0 or more, not {time:g}")
    jumps, n = time * float(rates.totals.max()), rates.size
    if jumps < TINY:
        return initial.copy()
    floor = SMALLEST * tolerance / n / 4
    dense = squaring.seconds(rates, time) if memory.fits(32 * n**2) else math.inf
    explicit = jumps * (rates.edges + 4 * n + _WORK_A_JUMP)
    implicit = _STEPS_AN_EDGE * (rates.edges + _WORK_A_JUMP)
    if 4 * ROUNDING * jumps > tolerance and jumps > transient.FIRST_JUMPS:
        explicit = math.inf
    if dense < min(explicit, implicit) * transient.SECONDS_AN_EDGE:
        values, errors, _ = squaring.distribution(rates, initial, time, False)
    elif explicit < implicit:
        values, _, relative, lost = uniformisation.distributions(
            rates, initial, time, floor * ROUNDING
        )
        errors = relative * values + lost
    else:
        values, errors = _by_steps(rates, initial, time, tolerance, floor)
    if (errors > tolerance * np.maximum(values, SMALLEST)).any():
        raise ToleranceError(f"not every probability reached a relative error of {tolerance:g}")
    return np.where(errors <= tolerance * values, values, 0.0)


def _by_steps(
    rates: Rates, initial: Floats, time: float, tolerance: float, floor: float
) -> tuple[Floats, Floats]:
    first = transient.FIRST_JUMPS / float(rates.totals.max())
    start = uniformisation.distributions(rates, initial, first, floor * ROUNDING)
    for step in stepping.Stepper(rates, start.final, first, floor).steps(time, tolerance / 2):
        if step.end >= time:
            values = np.maximum(step.at(time), 0)
            relative = step.relative + start.relative_error
            return values, relative * values + step.absolute + start.lost
    return initial, np.full(rates.size, math.inf)
