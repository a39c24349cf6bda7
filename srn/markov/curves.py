"""A mean at many times at once, for a chain so small that a call costs more than its work."""

from __future__ import annotations

from collections import deque

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.operators import Analysis, Query
from srn.markov.squaring import Squaring
from srn.native.arguments import Floats

_MOST_STATES = 24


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
    if not (end := float(times.max())) * rates.totals.max() > TINY:
        return None
    series = Squaring(rates, end)
    with np.errstate(under="ignore"):
        (matrices,) = deque(series.powers((times / end)[:, None, None]), maxlen=1)
        values, errors, method = series.estimate(initial @ matrices)
        errors += (analysis.relative_error + query.relative_error + rates.size * ROUNDING) * values
        reward, analysis.methods[method] = 1 - reward if complement else reward, None
        return np.column_stack([values @ reward, errors @ abs(reward)])
