"""Poisson's equation Q h = -b on the closed classes of a large chain.

Any method may propose h, since what is trusted is its residual. It is refined, and kept as a sum
of vectors, so that its differences along edges have digits even where h itself is huge.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.adjoints.terms import OutOfReachError
from srn.markov.gth import Factors
from srn.markov.incoming import Incoming
from srn.markov.rates import Rates
from srn.native.arguments import Floats, Indices, Ints
from srn.progress import report

#: Gives h for b, to about a relative tolerance.
_Method = Callable[[Floats, float], Floats]
#: The residual, as a share of b and times the number of states: that aimed at, and that accepted.
_GOAL, _ACCEPTED = 1e-9, 1e-7
#: A round of refinement asks for no more than this, and has stalled if it gains less than that.
_MOST_GAIN, _LEAST_GAIN = 1e-7, 0.03
#: The steps of elimination, as so many and so many more for each edge: before GMRES, and after.
_BUDGETS = ((2e7, 40), (3e9, 2000))
_SWEEPS, _RESTART, _RESTARTS = 5, 20, 12
_ROUNDINGS = 3  # Of each term of a residual, beside those of its sum.


def solve(
    rates: Rates, classes: Indices, weights: Floats, b: Floats, counted: Floats
) -> tuple[list[Floats], float]:
    """Vectors that sum to h, and a bound on the size of the residual, weighted by `counted`.

    `weights` is stationary, and `rates` has no loops. The mean of b over each class is taken from
    all its states; or from the last state alone, if that is not counted.
    """
    shares = weights / np.maximum(np.bincount(classes, weights), TINY)[classes]
    sources, unit = rates.sources(), float(counted @ abs(b)) / rates.size
    roundings = ROUNDING * (_ROUNDINGS + np.diff(rates.offsets)) * counted

    def centred(vector: Floats) -> Floats:
        return vector - np.bincount(classes, shares * vector)[classes]

    def balanced(vector: Floats) -> Floats:
        if counted[-1] or not weights[-1]:
            return centred(vector)
        return np.append(vector[:-1], -(weights[:-1] @ vector[:-1]) / weights[-1])

    floor = ROUNDING * unit / (float(abs(b).max()) or 1)
    for method in _methods(rates, classes, weights, floor, centred):
        parts, residual, rounding = list[Floats](), balanced(b), float(roundings @ abs(b))
        size = float(counted @ abs(residual))
        while size > (goal := max(_GOAL * unit, rounding)):
            part = method(residual, min(max(goal / size / 2, _MOST_GAIN), _LEAST_GAIN / 4))
            gains = rates.values * (part[rates.targets] - part[sources])
            rest = balanced(residual + np.bincount(sources, gains, rates.size))
            # Behind a high barrier h is so large that its differences vanish, in every round.
            if not (left := float(counted @ abs(rest))) <= _LEAST_GAIN * size:
                break
            rounding += float(roundings[sources] @ abs(gains))
            parts, residual, size = [*parts, part], rest, left
        if size + rounding <= _ACCEPTED * unit or size <= rounding <= _GOAL * unit * rates.size:
            return parts or [0 * b], size + rounding
    raise OutOfReachError


def likeliest(classes: Indices, weights: Floats) -> Ints:
    """For each class, the position of its greatest weight."""
    if not classes.any():
        return np.array([weights.argmax()])
    order = np.lexsort((weights, classes))
    return order[np.flatnonzero(np.diff(classes[order], append=-1))]


def _methods(
    rates: Rates,
    classes: Indices,
    weights: Floats,
    floor: float,
    centred: Callable[[Floats], Floats],
) -> Iterator[_Method]:
    n, pins = rates.size, likeliest(classes, weights)
    free = np.delete(np.arange(n), pins)
    # Each state counts by its flow, so that rare ones are found too.
    scale = np.maximum(weights, floor) * rates.totals + TINY
    edges, stays = Incoming(*rates.arrays), (rates.totals > 0) / (rates.totals + TINY)

    def eliminated(b: Floats, _: float) -> Floats:
        assert factors is not None
        return np.bincount(free, factors.solve(b[free], transposed=True), n).astype(np.float64)

    def swept(scaled: Floats, b: Floats) -> Floats:
        report("derivatives: Poisson's equation")
        h = scaled / scale
        for _ in range(_SWEEPS):
            edges.sweep(stays, h, None, -1, b)
        return centred(h) * scale

    def iterated(b: Floats, tolerance: float) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gmres

        zeros, size = np.zeros(n), float(weights @ abs(b))
        operator = LinearOperator((n, n), lambda y: y - swept(y, zeros), dtype=float)
        first = swept(zeros, b / size)
        y: Floats = gmres(operator, first, rtol=tolerance, restart=_RESTART, maxiter=_RESTARTS)[0]
        return y / scale * size

    pinned = rates.among(free)
    for stage, (steps, per_edge) in enumerate(_BUDGETS):
        if factors := Factors.of(pinned, steps + per_edge * rates.edges):
            yield eliminated
        if not stage:
            yield iterated
