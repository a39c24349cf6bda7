"""The adjoint of a measure in time on a small chain, however stiff.

This is scaling and squaring in reverse mode (Al-Mohy and Higham, 2009, give the forward mode). A
bound would double with each squaring, though the error does not. So the error is measured: further
runs take other steps, and every number in them is moved at random by more than its rounding
(Parker, Monte Carlo Arithmetic, 1997).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.adjoints.terms import Term
from srn.markov.adjoints.uniformisation import Found, Problem
from srn.markov.squaring import Squaring, distribution
from srn.native.arguments import Floats

#: The further runs, the roundings by which they move a number, and the margin on their distance.
_RUNS, _NOISE, _MARGIN = 2, 8, 4
#: What runs may share: roundings of a slope for each squaring, and of the measure.
_ROUNDINGS_A_SQUARING, _ROUNDINGS = 8, 16


def by_squaring(problem: Problem) -> Found:
    rates, initial, reward, time, cumulative, _ = problem
    final, mean = (distribution(rates, initial, time, summed) for summed in (False, True))
    random = np.random.default_rng(0)

    def moved(array: Floats) -> Floats:
        return array * (1 + _NOISE * ROUNDING * random.uniform(-1, 1, array.shape))

    best = _run(problem, first := Squaring(rates, time), lambda array: array)
    runs = [_run(problem, Squaring(rates, time, 1 + k), moved) for k in range(_RUNS)]
    slope_errors, start_errors = (
        _ROUNDINGS_A_SQUARING * ROUNDING * first.halvings * abs(value)
        + _MARGIN * abs(np.array(others) - value).max(axis=0)
        for value, *others in zip(best, *runs, strict=True)
    )
    residual = _ROUNDINGS * ROUNDING * float((mean if cumulative else final).values @ abs(reward))
    each = np.eye(rates.size)
    term = Term(each, 0 * each, best[0].T, slope_errors.T, residual)
    return final, mean, iter([term, Term.at_start(best[1], start_errors)])


def _run(
    problem: Problem, series: Squaring, moved: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The derivatives by the rates, and by the initial probabilities."""
    x, reward, cumulative = problem.initial, problem.reward, problem.cumulative
    *powers, whole = map(moved, series.powers())
    averages = [np.zeros(len(x))]  # Of the reward from each state, over the time of each power.
    for share in series.shares[::-1]:
        averages[0] = series.jump @ averages[0] + share * reward
    for power in powers:
        averages.append((averages[-1] + power @ averages[-1]) / 2)
    start = averages.pop() if cumulative else whole @ reward

    def centred(slopes: Floats, power: Floats) -> Floats:
        """Rows sum to one whatever the rates, so only differences within a row have any effect."""
        slopes = moved(slopes) - (slopes * power).sum(axis=1, keepdims=True)
        return np.where(abs(slopes) < TINY, 0.0, slopes)  # Subnormal arithmetic is slow.

    slopes = centred(np.outer(x, reward * (not cumulative)), whole)
    for power in reversed(powers):
        slopes = slopes @ power.T + power.T @ slopes
        if cumulative:
            slopes += np.outer(x, averages.pop()) / 2
            x = (x + x @ power) / 2
        slopes = centred(slopes, power)
    inner = outer = np.zeros_like(slopes)
    running = np.outer(x, reward * cumulative)
    for chance, share in zip(series.chances[:0:-1], series.shares[:0:-1], strict=True):
        inner = inner @ series.jump.T + chance * slopes + share * running
        outer = series.jump.T @ outer + inner
    return (moved(outer) - outer.diagonal()[:, None]) / series.rate, start
