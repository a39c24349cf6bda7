"""The subordinated chain of a period, and the choice between dense and sparse methods for it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from srn.errors import LimitError
from srn.markov.regenerative import quadrature
from srn.markov.regenerative.dense import Clocked, Dense
from srn.markov.regenerative.process import Process
from srn.markov.regenerative.sparse import MOST_JUMPS, Sparse
from srn.native import memory
from srn.native.arguments import Floats, Ints

#: How often panels may be halved, or the floor of implicit steps squared.
FINEST = 4
#: Below this, neither finer panels nor a lower floor would help.
GOOD_ENOUGH = 1e-11
#: Costs in seconds: of a multiplication in a dense product, of an edge, and of a sparse product.
FLOP, _EDGE, _CALL = 1e-10, 2e-9, 1e-5
#: The dense products that a fixed delay takes, one with a density, and delays that outlast others.
_FIXED, _DENSITY, _RACING = 60, 10_000, 400_000
#: Dense methods go first while they take less than this, and are not begun above that.
_AT_ONCE, MOST_SECONDS = 0.05, 600
#: The jumps that uniformisation takes beside the mean number, and what implicit steps are worth.
_SPARE_JUMPS, _STEPPING = 40, MOST_JUMPS


def clocked(process: Process, period: int, states: Ints, events: Ints) -> Clocked:
    """The clocks of some `states`, which are in order, and of their `events`."""
    owners = np.searchsorted(states, process.owner[events])
    clocks = process.periods[period].clocks
    return Clocked(clocks, process.alive[states], owners, process.kind[events])


def is_dense(
    process: Process, period: int, states: Ints, runs: float, horizon: float = math.inf
) -> bool:
    """Whether dense matrices are better than so many `runs` of a vector, or the only way."""
    length, clocks, _ = process.periods[period]
    members = np.append(process.members.get(period, states), states)
    racing = np.ptp(process.alive[members]) > 0
    nested, waiting = process.children[period] if period else [], process.split(period)[2]
    n = len(states) + (len(waiting) if period else 0)
    n += sum(len(process.members[child]) for child in nested)
    dense = (_RACING if racing else _DENSITY if clocks else _FIXED) * FLOP * n**3
    if dense < _AT_ONCE:
        return True
    if dense > MOST_SECONDS or not memory.fits(8 * 30 * n**2):
        dense = math.inf
    if racing or nested:
        if dense == math.inf:
            what = "runs while another stands still" if nested else "outlasts another"
            raise LimitError(
                f"a delay {what}, in {n:,} states: too many to solve exactly. "
                "Use `srn simulate`, or approximate the delays with `srn solve --fit 20`"
            )
        return True
    time = min(float(length), horizon, quadrature.reach(clocks) if clocks else math.inf)
    jumps = min(process.totals[states].max() * time + _SPARE_JUMPS, _STEPPING)
    edges = np.diff(process.keeps.indptr)[states].sum() + 4 * n
    stuck = period and len(waiting) and jumps >= MOST_JUMPS
    return bool(dense < (math.inf if stuck else runs * jumps * (edges * _EDGE + _CALL)))


def chain_among(
    process: Process,
    period: int,
    states: Ints,
    dense: bool,
    fineness: int,
    detour: Callable[[Floats], Floats] | None = None,
) -> Dense | Sparse:
    """The chain on some `states`, beside the clocks and with the events of a period."""
    events, outside = process.split(period)[1], np.ones(len(process))
    outside[states] = 0
    keeps, own = process.keeps[states], clocked(process, period, states, events)
    leaving = keeps @ outside + process.renews[states].sum(axis=1)
    rates = csr_array(keeps[:, states])
    if not dense:
        return Sparse(rates, leaving, own, fineness, detour)
    return Dense(
        rates.toarray(), leaving, process.keeps[events][:, states].toarray(), own, fineness
    )
