"""Transient probabilities of a small chain at any horizon, by scaling and squaring.

The series for a short step has no negative term, and each square is made stochastic again, so
tiny entries keep their relative accuracy (Xue and Ye, Math. Comp. 82(283), 2013).
"""

from __future__ import annotations

import math

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats
from srn.progress import report

METHOD = "scaling and squaring"
_TERMS = 17


def _halvings(rates: Rates, time: float) -> int:
    """So many that neither the time nor the longest path puts half a jump into a step."""
    jumps = math.log2(rates.totals.max()) + math.log2(time)
    return math.ceil(max(jumps, math.log2(rates.size))) + 2


def seconds(rates: Rates, time: float) -> float:
    """About how long `distribution` takes."""
    return (_TERMS + _halvings(rates, time)) * (rates.size**3 * 6e-11 + 1e-5)


def distribution(rates: Rates, initial: Floats, time: float, cumulative: bool) -> VectorEstimate:
    """The distribution at `time`, or with `cumulative` its mean up to then."""
    n, halvings = rates.size, _halvings(rates, time)
    rate, step = float(rates.totals.max()), math.ldexp(time, -halvings)
    jump = np.zeros((n, n))
    np.add.at(jump, (rates.sources(), rates.targets), rates.values / rate)
    np.fill_diagonal(jump, 1 - rates.totals / rate)
    weights = np.cumprod(np.append(1.0, rate * step / np.arange(1, _TERMS + 2)))
    with np.errstate(under="ignore"):
        matrix, mean = np.zeros((n, n)), np.zeros(n)
        for k in range(_TERMS, -1, -1):  # Horner's rule.
            matrix = matrix @ jump
            matrix.flat[:: n + 1] += weights[k]
            mean = mean @ jump + weights[k + 1 :].sum() * initial
        mean = mean / mean.sum() if mean.any() else initial
        for done in range(halvings):
            matrix /= matrix.sum(axis=1, keepdims=True)
            matrix[matrix < TINY] = 0
            mean = (mean + mean @ matrix) / 2
            matrix = matrix @ matrix
            if n > 300:
                report(f"{METHOD}: {done} of {halvings}")
        values = mean if cumulative else initial @ matrix
        values = values / values.sum()
        # A probability of exp(-x) moves by x times the relative error of its rates.
        decay = -np.log(values + TINY)
        relative = ROUNDING * (8 + halvings + math.sqrt(n)) * (2 + decay)
        return VectorEstimate(values, relative * values + 1e25 * TINY, METHOD)
