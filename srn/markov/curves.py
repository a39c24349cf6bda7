"""A mean at many times at once, for a chain so small that each call costs more than its work.

It is the method of `squaring`, on a stack of matrices.
"""

from __future__ import annotations

import math

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov import squaring
from srn.markov.operators import Analysis, Query
from srn.native.arguments import Floats

_MOST_STATES, _TERMS = 24, 17
_ROUNDINGS = 12  # Of the series and of the mean; each squaring adds one.
_FLUSHED = 1e25 * TINY  # What entries that were set to zero could have grown to.


def curve(analysis: Analysis, query: Query, times: Floats, complement: bool) -> Floats | None:
    """A row for each time: the value of `at` or `reached`, or one less that, and its error.

    It is None if the chain is too large for this to pay.
    """
    if analysis.rates.size > _MOST_STATES:
        return None
    rates, initial, reward = analysis.rates, analysis.initial, query.reward
    if reward is None:
        stopped = analysis.stopped(query.condition)
        (rates, initial), reward = stopped.with_goal, stopped.goal()
    n, rate = rates.size, float(rates.totals.max())
    if not 0 < rate * times.max() < math.inf:
        return None
    halvings = math.ceil(math.log2(max(rate * times.max(), n))) + 2
    jump, jumps = np.zeros((n, n)), rate * np.ldexp(times, -halvings)[:, None, None]
    np.add.at(jump, (rates.sources(), rates.targets), rates.values / rate)
    np.fill_diagonal(jump, 1 - rates.totals / rate)
    with np.errstate(under="ignore"):
        matrices = unit = np.eye(n)
        for k in range(_TERMS, 0, -1):  # Horner's rule.
            matrices = unit + matrices @ jump * (jumps / k)
        for _ in range(halvings):
            matrices /= matrices.sum(axis=2, keepdims=True)
            matrices[matrices < TINY] = 0
            matrices = matrices @ matrices
        values = initial @ matrices
        values /= values.sum(axis=1, keepdims=True)
        # A probability of exp(-x) moves by x times the relative error of its rates.
        relative = ROUNDING * (_ROUNDINGS + halvings + math.sqrt(n)) * (2 - np.log(values + TINY))
        errors = (relative + analysis.relative_error + query.relative_error) * values + _FLUSHED
        reward = 1 - reward if complement else reward
        analysis.methods[squaring.METHOD] = None
        return np.column_stack([values @ reward, errors @ abs(reward)])
