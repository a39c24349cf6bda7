"""The adjoint of a measure in time, and the choice of method for it.

A change dQ changes the measure by the integral over s of x(s) dQ v(t - s), where the distribution
x runs forwards from the start, and the potential v backwards from the reward.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.markov import squaring
from srn.markov.adjoints.squaring import by_squaring
from srn.markov.adjoints.stepping import by_steps
from srn.markov.adjoints.terms import Adjoint, OutOfReachError, Term
from srn.markov.adjoints.uniformisation import Found, Problem, by_uniformisation
from srn.markov.operators import Analysis, Query
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.markov.transient import SECONDS_AN_EDGE

#: The most states whose exponential is squared as a dense matrix.
MOST_DENSE = 700
#: No method is begun or carried on that would take longer than this.
_MOST_SECONDS = 300
#: A method that takes less than this is not compared with the later ones.
_AT_ONCE = 1.0
#: With more jumps than this, the bound of implicit steps may well be too wide.
_MOST_JUMPS = 1e8
#: The adjoint's cost: in squarings of the measure itself; for a jump, in edges passed and seconds.
_SQUARINGS, _PASSES, _SECONDS_A_JUMP = 10, 5, 1e-4
#: Uniformisation takes about so many jumps, and so many standard deviations, beyond the mean.
_MORE_JUMPS, _DEVIATIONS = 40, 12
_ROUGH = Effort(1e-3, complements=True)
#: Of the Poisson weights and a sum over states.
_ROUNDINGS = 16


def in_time(analysis: Analysis, query: Query, column_seconds: float) -> Adjoint:
    """As `adjoint`, for a `query` with a time."""
    rates, time, cumulative = analysis.rates, query.time, query.op == "accumulated"
    moving = np.ones(rates.size, np.bool_) if query.condition is None else ~query.condition
    reward = (~moving).astype(np.float64) if query.reward is None else query.reward
    if query.before is not None:
        moving = moving & ~query.before
    sources = rates.sources()
    kept = moving[sources] & (sources != rates.targets)
    rates = Rates.from_edges(rates.size, sources[kept], rates.targets[kept], rates.values[kept])
    scale, jumps = time if cumulative else 1.0, float(rates.totals.max()) * time
    if jumps < RESOLUTION:
        final = mean = VectorEstimate(analysis.initial, ROUNDING * analysis.initial, "")
        terms: Iterator[Term] = iter([Term.at_start(reward, 0 * reward)])
    else:
        # A constant has no derivative, so a mean near the top is worked out as its distance below.
        value = analysis.answer([query], _ROUGH)[0].times(1 / scale)
        level = reward[abs(reward - value.rounded().value).argmin()]
        distance = max(abs(end - Interval.around(float(level)).low) for end in value)
        share = min(float(distance) / (np.ptp(reward) or 1), 1)
        floor = max(share / rates.size**2 / max(jumps, 1), RESOLUTION)
        problem = Problem(rates, analysis.initial, reward - level, time, cumulative, floor)
        final, mean, terms = _quickest(problem, jumps, column_seconds)
    scaled = (
        Term((w.T * moving).T, (dw.T * moving).T, v * scale, dv * scale, residual * scale, initial)
        for w, dw, v, dv, residual, initial in terms
    )
    if cumulative:
        return Adjoint(
            scaled, VectorEstimate(mean[0] * time, mean[1] * time, ""), final.dot(reward)
        )
    gains = rates.values * (reward[rates.targets] - reward[sources[kept]])
    errors = final.errors + _ROUNDINGS * ROUNDING * final.values
    slope = math.fsum(final.values[sources[kept]] * gains)
    return Adjoint(scaled, final, Estimate(slope, float(errors[sources[kept]] @ abs(gains))))


def _quickest(problem: Problem, jumps: float, column_seconds: float) -> Found:
    rates, dense = problem.rates, math.inf
    if jumps > 1 / RESOLUTION:
        raise OutOfReachError
    if rates.size <= MOST_DENSE:
        dense = _SQUARINGS * squaring.seconds(rates, problem.time) + rates.size * column_seconds
    each = _SECONDS_A_JUMP + _PASSES * SECONDS_AN_EDGE * (rates.edges + rates.size) + column_seconds
    sparse = (jumps + _DEVIATIONS * math.sqrt(jumps) + _MORE_JUMPS) * each
    least = min(dense, sparse)
    stiff = least > (_AT_ONCE if jumps < _MOST_JUMPS else _MOST_SECONDS)
    if stiff and (found := by_steps(problem, min(least, _MOST_SECONDS), column_seconds)):
        return found
    if least > _MOST_SECONDS:
        raise OutOfReachError
    return by_squaring(problem) if dense < max(sparse, _AT_ONCE) else by_uniformisation(problem)
