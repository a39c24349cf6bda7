"""The accumulated reward Y of a small chain of any stiffness, through exp(t (Q + s R)) by squaring.

Row sums of that matrix are the mean of exp(s Y). A tail is the inverse of this transform, by the
trapezoidal rule (Abate and Whitt, Queueing Syst. 10, 1992). The line of integration passes near the
point that gives Chernoff's bound, so that a small tail is a sum of small terms.
"""

from __future__ import annotations

import math
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING, TINY, Estimate
from srn.markov import squaring
from srn.markov.rates import Rates
from srn.markov.squaring import Squaring
from srn.native import threads
from srn.native.arguments import Floats
from srn.progress import report

METHOD = "Laplace inversion"
_Numbers = np.typing.NDArray[Any]
_TERMS = 15
#: The periods of two independent inversions, as multiples of the level.
_PERIODS = 8, 10
#: What later periods add is damped to this share of Chernoff's bound.
_DAMPING = 1e-16
#: The first and the most terms of an inversion, for each multiple in its period.
_FIRST_TERMS, _MOST_TERMS = 32, 4096
#: The filter that ends a sum falls from 1 to 0 over so many standard deviations.
_FILTER_WIDTH = 16
#: The largest product of a real s and the level. Beyond it, the transform is out of range.
_STEEPEST = 680.0
_GRID, _REFINEMENTS = 12, 2
#: The error is so many times the gap between two runs, and so many roundings of each term.
_MARGIN, _ROUNDINGS = 4, 64
_ENTRIES_AT_ONCE = 2**16
#: No more terms are added past this many products of numbers in one squaring of them all.
_MOST_PRODUCTS = 1e10
#: The origin is moved to so many standard deviations below the level and the mean.
_DEVIATIONS = 20
_FLUSHED = 1e25 * TINY  # What entries that were set to zero could have grown to.


class Request(NamedTuple):
    """The chance above a level or the `lower` one, which needs no digits below `floor`."""

    lower: bool
    tolerance: float
    floor: float

    def allowed(self, value: float) -> float:
        """The error that a chance may have."""
        return self.tolerance * max(value, self.floor)


def seconds(rates: Rates, time: float) -> float:
    """About how long `tail` takes."""
    points, n = 2 * _FIRST_TERMS * sum(_PERIODS), rates.size
    steps = _TERMS + math.log2(2 + n + float(rates.totals.max()) * time)
    return points * steps * (3e-10 * n**3 + 2e-8 * n**2 + 4e-7)


def tail(
    chain: tuple[Rates, Floats], reward: Floats, time: float, level: float, request: Request
) -> Estimate:
    """A tail at `level`, which is above zero, of the total of a `reward` that is not negative.

    A narrow distribution far from zero would need many terms, so it is first moved nearer.
    """
    rates, initial = chain
    best, origins = Estimate(0.5, math.inf), [0.0]
    # The products are small, and threads would spin between them.
    with np.errstate(all="ignore"), threads.limited(1):
        if rates.totals.any():
            mean, variance = moments(rates, initial, reward, time)
            origin = min(level, mean) - _DEVIATIONS * math.sqrt(abs(variance.value))
            origins = [origin, 0.0] if level / 2 < origin < level else origins
        for origin in origins:
            transform = _Transform(rates, initial, reward * time - origin, time)
            found = transform.tail(level - origin, request, level / (level - origin))
            best = min(best, found, key=lambda estimate: estimate.error)
            if best.error <= max(request.allowed(best.value), RESOLUTION):
                break
    return best


class _Transform:
    """A chain in which each state would earn its entry of `totals` in the whole `time`."""

    def __init__(self, rates: Rates, initial: Floats, totals: Floats, time: float) -> None:
        self._initial, self._totals, self._signed = initial, totals, totals.min() < 0
        self._generator = np.zeros((rates.size, rates.size))
        np.add.at(self._generator, (rates.sources(), rates.targets), rates.values * time)
        np.fill_diagonal(self._generator, -rates.totals * time)

    def tail(self, level: float, request: Request, condition: float) -> Estimate:
        """The rewards' roundings count `condition` times over, as the level has been moved."""
        slope, bound = self._chernoff(level, request.lower)
        if bound <= max(RESOLUTION / 4, request.allowed(0)):
            return Estimate(bound / 2, bound / 2)
        (one, error), (other, _) = (self._inverted(level, request, slope, p) for p in _PERIODS)
        error += _MARGIN * abs(one - other) + 2 * _DAMPING * bound
        error += _MARGIN * ROUNDING * condition * abs(slope * one)
        if self._signed:  # Earlier periods add something too, which a steeper line bounds.
            steeper = min(slope, 0) + 3 * math.log(_DAMPING) / min(_PERIODS)
            mean = self._means(np.array([steeper / level]), True)[0]
            error += (
                2 * float(mean * np.exp((steeper - slope) * min(_PERIODS) - steeper)) / _DAMPING
            )
        return Estimate(one, error) if error < bound else Estimate(bound / 2, bound / 2)

    def _chernoff(self, level: float, lower: bool) -> tuple[float, float]:
        """s times `level`, and the least bound B: the tail at y is within B exp(-s (y - level))."""
        slopes = np.geomspace(1 / 2, _STEEPEST, _GRID) * (-1 if lower else 1)
        whole = bool(lower or self._signed)
        for _ in range(1 + _REFINEMENTS):
            means = self._means(slopes / level, whole)
            bounds = (means + _FLUSHED) / (np.exp(slopes) if whole else np.expm1(slopes))
            bounds = np.where(means >= 0, np.maximum(bounds, RESOLUTION / 8), math.inf)
            best = int(bounds.argmin())
            found = float(slopes[best]), float(bounds[best])
            slopes = np.linspace(slopes[max(best - 1, 0)], slopes[min(best + 1, _GRID - 1)], _GRID)
        return found[0], min(found[1], 1 / RESOLUTION)

    def _inverted(self, level: float, request: Request, slope: float, period: int) -> Estimate:
        from scipy.special import erfc

        slope += math.log(_DAMPING) / period
        terms, count = np.empty(0, complex), _FIRST_TERMS * period

        def filtered(count: int) -> complex:
            weights = erfc(_FILTER_WIDTH / math.sqrt(2) * (np.arange(count) / count - 0.5)) / 2
            return complex(weights @ terms[:count] - terms[0] / 2)

        while True:
            count *= 2
            s = slope + 2j * math.pi * np.arange(len(terms), count) / period
            new = self._means(s / level, request.lower) / (-s if request.lower else s) * np.exp(-s)
            terms = np.append(terms, 2 / period * new)
            # A jump at the level itself shows only in the imaginary part.
            value, cut = filtered(count).real, abs(filtered(count) - filtered(count // 2))
            rounding = ROUNDING * (_ROUNDINGS + abs(slope)) * float(abs(terms).sum())
            if not cut > max(rounding, request.allowed(value) / 4):
                return Estimate(value, cut + rounding)
            if count >= _MOST_TERMS * period or count * len(self._totals) ** 3 > _MOST_PRODUCTS:
                return Estimate(value, _MARGIN * cut + rounding)

    def _means(self, points: _Numbers, whole: bool) -> _Numbers:
        """The mean of exp(s Y) for each s of `points`; unless `whole`, less one."""
        size = max(_ENTRIES_AT_ONCE // self._generator.size, 1)
        found = []
        for first in range(0, len(points), size):
            report(f"{METHOD}: point {first:,} of {len(points):,}")
            matrices, gains = self._exponentials(points[first : first + size])
            found.append((matrices.sum(axis=2) if whole else gains) @ self._initial)
        return np.concatenate(found)

    def _exponentials(self, points: _Numbers) -> tuple[_Numbers, _Numbers]:
        """The matrices, and their row sums less one.

        Those gains have a recursion of their own, and hold the rows to their sums. Otherwise
        each squaring would double the rounding of a fast rate.
        """
        n, growths = len(self._totals), points[:, None] * self._totals
        norm = 2 * float(-self._generator.min()) + float(abs(growths).max())
        halvings = math.ceil(math.log2(max(norm, n))) + 1
        growths = growths * 2.0**-halvings
        step = self._generator * 2.0**-halvings + growths[:, :, None] * np.eye(n)
        series: _Numbers = np.eye(n)
        for k in range(_TERMS, 1, -1):  # Horner's rule for (exp(A) - I) / A.
            series = np.eye(n) + step @ series * (1 / k)
        matrices, gains = np.eye(n) + step @ series, series @ growths[:, :, None]
        for _ in range(halvings):
            gains, matrices = gains + matrices @ gains, matrices @ matrices
            sizes = abs(parts := matrices.view(np.float64))  # Quicker than complex moduli.
            held = (abs(gains) < 0.5) & (sizes.sum(axis=2, keepdims=True) < 3)
            matrices *= np.where(held, (1 + gains) / matrices.sum(axis=2, keepdims=True), 1)
            parts *= sizes > TINY
        return matrices, gains[:, :, 0]


def moments(rates: Rates, initial: Floats, reward: Floats, time: float) -> tuple[float, Estimate]:
    """The mean and the variance of a total. It is taken about its mean, so that little cancels.

    The first two derivatives by s are squared along with the matrix (Van Loan, IEEE Trans. Autom.
    Control 23(3), 1978). A second run with shorter steps rounds in another way.
    """
    shares = squaring.distribution(rates, initial, time, True).values
    usual = reward[shares.argmax()]
    centre = float(usual + shares @ (reward - usual))
    centred, results = reward - centre, []
    for more in (0, 1):
        series = Squaring(rates, time, more)
        matrix, first, second = np.zeros((3, rates.size, rates.size))
        for chance in series.chances[::-1]:
            second = second @ series.jump + 2 * first * (centred / series.rate)
            first = first @ series.jump + matrix * (centred / series.rate)
            matrix = matrix @ series.jump + chance * np.eye(rates.size)
        for matrix in islice(series.powers(), series.halvings):
            second = matrix @ second + second @ matrix + 2 * first @ first
            first = matrix @ first + first @ matrix
        mean, square = (float(initial @ moment.sum(axis=1)) for moment in (first, second))
        results.append(square - mean**2)
    rounding = ROUNDING * _ROUNDINGS * series.halvings * square
    error = _MARGIN * abs(results[0] - results[1]) + rounding + RESOLUTION / 4
    return centre * time, Estimate(results[0], error)


def variance_seconds(rates: Rates, time: float) -> float:
    """About how long `moments` takes: twelve products where a distribution takes one."""
    return 12 * squaring.seconds(rates, time)
