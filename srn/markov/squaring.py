"""Transient probabilities of a small chain at any horizon, by scaling and squaring.

The series for a short step has no negative term, and each square is made stochastic again, so
tiny entries keep their relative accuracy (Xue and Ye, Math. Comp. 82(283), 2013).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats
from srn.progress import report

METHOD = "scaling and squaring"
_TERMS = 17
_REPORTED = 300  # With fewer states it is over too soon for a report.
_ROUNDINGS = 8  # Of the series; each squaring adds one, and sums the root of their length.
_FLUSHED = 1e25 * TINY  # What entries that were set to zero could have grown to.


def _halvings(rates: Rates, time: float) -> int:
    """So many that neither the time nor the longest path puts half a jump into a step."""
    jumps = math.log2(rates.totals.max()) + math.log2(time)
    return math.ceil(max(jumps, math.log2(rates.size))) + 2


def seconds(rates: Rates, time: float) -> float:
    """About how long `distribution` takes."""
    return (_TERMS + _halvings(rates, time)) * (rates.size**3 * 6e-11 + 1e-5)


class Squaring:
    """The series for a short step, and its squares up to `time`. `more` halves the step further."""

    def __init__(self, rates: Rates, time: float, more: int = 0) -> None:
        self.halvings, self.rate = _halvings(rates, time) + more, float(rates.totals.max())
        self.jump = np.zeros((rates.size, rates.size))
        np.add.at(self.jump, (rates.sources(), rates.targets), rates.values / self.rate)
        np.fill_diagonal(self.jump, 1 - rates.totals / self.rate)
        jumps = self.rate * math.ldexp(time, -self.halvings)
        with np.errstate(under="ignore"):
            counts = np.arange(1, _TERMS + 2)
            #: For each number of jumps, its chance in a step and its share of the step's time.
            self.chances = np.cumprod(np.append(math.exp(-jumps), jumps / counts[:-1]))
            self.shares = np.cumsum((self.chances / counts)[::-1])[::-1]

    def powers(self, fraction: float | Floats = 1.0) -> Iterator[Floats]:
        """The transition matrices of one step, of two, of four, and so on to the whole time.

        A stack of them comes with a `fraction` of the time for each, in the shape (k, 1, 1).
        """
        n = len(self.jump)
        matrix = np.zeros((n, n))
        for chance in self.chances[::-1]:  # Horner's rule.
            matrix = matrix @ self.jump * fraction
            matrix.reshape(-1, n * n)[:, :: n + 1] += chance
        for done in range(self.halvings + 1):
            matrix = matrix @ matrix if done else matrix
            matrix /= matrix.sum(axis=-1, keepdims=True)
            matrix[matrix < TINY] = 0
            if n > _REPORTED:
                report(f"{METHOD}: {done} of {self.halvings}")
            yield matrix

    def estimate(self, values: Floats) -> VectorEstimate:
        """A distribution that the powers gave, or a row for each of several, with its errors."""
        values = values / values.sum(axis=-1, keepdims=True)
        # A probability of exp(-x) moves by x times the relative error of its rates.
        decay = -np.log(values + TINY)
        relative = ROUNDING * (_ROUNDINGS + self.halvings + math.sqrt(len(self.jump))) * (2 + decay)
        return VectorEstimate(values, relative * values + _FLUSHED, METHOD)


def distribution(rates: Rates, initial: Floats, time: float, cumulative: bool) -> VectorEstimate:
    """The distribution at `time`, or with `cumulative` its mean up to then."""
    series, mean = Squaring(rates, time), np.zeros(rates.size)
    with np.errstate(under="ignore"):
        for share in series.shares[::-1]:
            mean = mean @ series.jump + share * initial
        powers = series.powers()
        for matrix in islice(powers, series.halvings):
            mean = (mean + mean @ matrix) / 2
        values = mean if cumulative else initial @ next(powers)
        return series.estimate(values)
