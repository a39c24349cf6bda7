"""The distribution of a stiff chain over time, in implicit steps with a bound in each entry.

With R the resolvent at a shift s and U = I - R, the generating function of the Laguerre polynomials
gives x exp(tQ) as the sum over k of L[k](st) x U^k R (Hille and Phillips, Functional Analysis and
Semi-Groups, 1957, 11.2). Fast rates cost nothing. Cut after m terms, the sum y(t) starts at x - d,
with d = x U^m, and misses y' = yQ by exactly s L[m]'(st) d (Botchev, Grimm and Hochbruck, SIAM J.
Sci. Comput. 35(3), 2013, bound errors by such residuals).

exp(tQ) has no negative entry. So a residual within a share of y, in every state, changes each
later probability by no more than that share. U leaves an oscillation that the step is too long for
as it is, so none can hide. Entries below a floor get an absolute bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING
from srn.markov.rates import Rates
from srn.markov.resolvent import Resolvent
from srn.native import memory
from srn.native.arguments import Floats
from srn.progress import report

METHOD = "implicit steps"

#: A whole step has this length, times 1 / s. Longer ones magnify rounding.
_SPAN = 10.0
#: A step may end at so many even points, at which its least value is sought too.
_POINTS = 8
#: The most terms of a step, and the number that the shift is chosen for.
_MOST_TERMS, _AIMED_TERMS = 36, 28
#: The most that one step lowers the shift by.
_MOST_GROWTH = 2.0**10
#: A step whose error is this small is taken, whatever the tolerance: rounding allows little less.
_LEAST_ERROR = 1e-13
#: What the least value of an entry is allowed to have dipped by between the points.
_DIP = 1.5
#: This share of the tolerance is spread over the logarithm of time, and the rest over time.
_EARLY = 0.3
_MOST_REJECTIONS = 30
#: The share of the steps that seem to lie ahead that is counted against a budget.
_HOPE = 0.25
#: Beyond this many times the time so far, the chain is taken to be flat and its steps to leap.
_FARTHEST = 1e6


class Step(NamedTuple):
    """From `start` to `end`, the distribution is the sum of L[k](`shift` (t - start)) `terms[k]`.

    Each entry is then off by at most `relative` of itself, and all together by `absolute` more.
    """

    start: float
    end: float
    shift: float
    terms: Floats
    relative: float
    absolute: float

    def ahead(self, time: float) -> float:
        """How many more steps to count on until `time`. They may yet grow, and by leaps."""
        return _HOPE * math.log(min(time / self.end, _FARTHEST)) / math.log(self.end / self.start)

    def at(self, time: float | Floats) -> Floats:
        """The sum at `time`, or a row for each of several."""
        return _laguerre(self.shift * (time - self.start), len(self.terms)) @ self.terms

    def integral(self, time: float | Floats) -> Floats:
        """Its integral from `start` to `time`."""
        values = _laguerre(self.shift * (time - self.start), len(self.terms) + 1)
        result: Floats = -np.diff(values) @ self.terms / self.shift
        return result


class Stepper:
    """Steps from the distribution `x` at time `start`, keeping relative accuracy down to `floor`.

    The floor may be raised between steps. Lowering it would lay bare the noise below it. If
    `transposed`, `x` is a column of rewards, none negative, and the steps give exp(tQ) x.
    """

    def __init__(
        self, rates: Rates, x: Floats, start: float, floor: float, transposed: bool = False
    ) -> None:
        memory.require(
            8 * rates.size * (_MOST_TERMS + 50), f"a stiff chain of {rates.size:,} states"
        )
        self.resolvent = Resolvent(rates, transposed)
        self.x, self.time, self.floor = x, start, floor
        self._first, self._shift = start, 2.0 ** math.ceil(math.log2(4 * _SPAN / start))
        self._relative = self._absolute = 0.0
        self._fall = _DIP  # That of the last step, as a guess at the next.

    def steps(self, horizon: float, tolerance: float) -> Iterator[Step]:
        """Steps that share out `tolerance` up to `horizon`, and go on. They end if one fails."""
        rejections, logarithm = 0, math.log(horizon + self._first) - math.log(self._first)
        while rejections < _MOST_REJECTIONS:
            report(f"{METHOD}: time {self.time:.3g} of {horizon:.3g}")
            length = _SPAN / self._shift
            share = min(
                (1 - _EARLY) * length / horizon
                + _EARLY * math.log1p(length / self.time) / logarithm,
                1,
            )
            step = self._step(max(tolerance * share, _LEAST_ERROR))
            rejections = 0 if step else rejections + 1
            if step:
                yield step

    def _step(self, allowed: float) -> Step | None:
        shift, series = self._shift, _Series(self.resolvent, self._shift, self.x, self.floor)
        series.extend(allowed / self._fall)
        samples, falls = series.sampled()
        if falls[-1] > self._fall:
            series.extend(allowed / falls[-1])
            samples, falls = series.sampled()
        errors = series.errors() * falls
        points = np.flatnonzero(errors <= allowed)
        if not len(points):
            self._shift *= 4
            return None
        point = points[-1]
        self._fall = falls[point]
        if point < _POINTS // 2:
            self._shift *= 2
        elif point == _POINTS - 1:
            self._shift /= 2.0 ** math.floor(math.log2(series.growth(allowed, falls[-1])))
        self._absolute += errors[point] * self.floor * len(self.x)
        self._relative += errors[point] * (1 + self._relative)
        start, self.time = self.time, self.time + _SPAN * (point + 1) / _POINTS / shift
        self.x = samples[point].copy()
        return Step(start, self.time, shift, series.terms, self._relative, self._absolute)


class _Series:
    """The terms of one step from `x`. Sizes and errors are relative to `x` plus the floor."""

    def __init__(self, resolvent: Resolvent, shift: float, x: Floats, floor: float) -> None:
        self._resolvent, self._floor, self._weights = resolvent, floor, x + floor
        resolvent.prepare(shift, self._weights)
        self._terms, self._rest = np.empty((_MOST_TERMS, len(x))), x
        self._sizes, self._inexact = [1.0], np.zeros(_POINTS)

    @property
    def terms(self) -> Floats:
        return self._terms[: len(self._sizes) - 1]

    def extend(self, allowed: float) -> None:
        """Add terms until the error of a whole step is as `allowed`, or they no longer help."""
        tables, resolvent, sizes = _tables(), self._resolvent, self._sizes
        for k in range(len(self.terms), _MOST_TERMS):
            cut = sizes[-1] * tables.variations[-1, k]
            if cut <= max(allowed / 2, self._inexact[-1] / 4) or (
                k > 4 and sizes[-1] > sizes[-5] / 2
            ):
                break
            image = resolvent(
                self._rest, sizes[-1], allowed / 2 / _AIMED_TERMS / tables.areas[-1, k]
            )
            self._terms[k], self._rest = image.values, self._rest - image.values
            sizes.append(resolvent.size(self._rest))
            rounding = ROUNDING * (image.roundings * (sizes[-2] + sizes[-1]) + sizes[-1])
            self._inexact += image.residual * tables.areas[:, k]
            self._inexact += 2 * rounding * tables.variations[:, k + 1]

    def errors(self) -> Floats:
        """The error up to each point."""
        return self._inexact + self._sizes[-1] * _tables().variations[:, len(self.terms)]

    def sampled(self) -> tuple[Floats, Floats]:
        """The sum at each point, and the most that an entry has fallen by until then."""
        samples, falls = _tables().values[:, : len(self.terms)] @ self.terms, np.empty(_POINTS)
        for point, sample in enumerate(samples):  # One row at a time stays in the cache.
            row = np.maximum(sample, 0, out=sample) + self._floor
            falls[point] = np.divide(self._weights, row, out=row).max()
        return samples, _DIP * np.maximum.accumulate(np.maximum(falls, 1))

    def growth(self, allowed: float, fall: float) -> float:
        """How many times longer the next step may be."""
        # What U leaves of a vector, and the logarithm of a fall, are in step with a step's length.
        last = max(self._sizes[-1], ROUNDING)
        by_terms = last ** (1 / _AIMED_TERMS - 1 / len(self.terms))
        room = max(allowed / self._inexact[-1] / _DIP, 1)
        by_rounding = math.log(room) / max(math.log(fall / _DIP), 1 / _MOST_GROWTH)
        return float(max(min(by_terms, by_rounding, _MOST_GROWTH), 1))


class _Tables(NamedTuple):
    """By point and degree: L there, the integral of |L| up to it, and 1 plus L's variation."""

    values: Floats
    areas: Floats
    variations: Floats


@cache
def _tables() -> _Tables:
    fine = 64
    values = _laguerre(np.linspace(0, _SPAN, _POINTS * fine + 1), _MOST_TERMS + 1)
    ends = slice(fine - 1, None, fine)
    areas = (
        np.cumsum(np.maximum(abs(values[1:]), abs(values[:-1])), axis=0) * _SPAN / _POINTS / fine
    )
    variations = 1 + np.cumsum(abs(np.diff(values, axis=0)), axis=0)
    return _Tables(values[1:][ends], areas[ends], variations[ends])


def _laguerre(x: float | Floats, count: int) -> Floats:
    """L[k](x) for so many k, by their recurrence; a row for each of several x."""
    values = [0 * x + 1, 1 - x]
    for k in range(1, count - 1):
        values.append(((2 * k + 1 - x) * values[k] - k * values[k - 1]) / (k + 1))
    return np.array(values[:count]).T
