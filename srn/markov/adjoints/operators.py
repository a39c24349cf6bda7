"""The adjoint of each measure operator on a chain."""

from __future__ import annotations

import math
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from srn.estimate import Effort
from srn.markov.adjoints import squaring, uniformisation
from srn.markov.adjoints.poisson import likeliest
from srn.markov.adjoints.potentials import passing_terms, recurrent_terms
from srn.markov.adjoints.terms import EPSILON, Adjoint, Array, Mask, OutOfReachError, Term
from srn.markov.operators import Analysis, Query
from srn.markov.solution import VectorEstimate

#: The most states whose exponential is squared as a dense matrix.
MOST_DENSE = 700
#: Past this estimate of its seconds, a transient adjoint gives way to difference quotients.
_MOST_SECONDS = 60
_EFFORT = Effort(1e-11)


def adjoint(analysis: Analysis, query: Query, column_seconds: float) -> Adjoint:
    """The derivatives of a finite `query` by the chain's rates, rewards and start.

    `column_seconds` is what the caller will spend on each column of the terms.
    """
    if query.time < math.inf:
        return _transient(analysis, query, column_seconds)
    if query.condition is None and query.op != "accumulated":
        assert query.reward is not None
        return _steady(analysis, query.reward)
    if query.op != "frequency":
        return _eventual(analysis, query)
    assert query.condition is not None
    inside = query.condition.astype(np.float64)
    found = _steady(analysis, analysis.rates.into(inside) * (1 - inside))
    entering = Term((found.occupancy * (1 - inside))[:, None], inside[:, None])
    found.terms = chain(found.terms, [entering])
    return found


def _steady(analysis: Analysis, reward: Array) -> Adjoint:
    long_run, rates = analysis.long_run, analysis.rates
    states = np.flatnonzero(long_run.recurrent)
    classes = np.unique(long_run.classes[states], return_inverse=True)[1].astype(np.int32)
    # A constant has no derivative, so an availability is worked out as its unavailability.
    rough = analysis.distribution(Effort(1e-3), [np.ones_like(reward)]).values
    pinned = reward[states[likeliest(classes, rough[states])]]
    offset = np.zeros_like(reward)
    offset[states] = reward[states] - pinned[classes]
    limit = analysis.distribution(_EFFORT, [abs(offset), np.ones_like(reward)])
    shares = np.maximum(np.bincount(classes, limit.values[states]), 1e-300)
    means = np.bincount(classes, (limit.values * offset)[states]) / shares
    doubts = 2 * np.bincount(classes, (limit.errors * abs(offset))[states]) / shares
    doubts += 2 * abs(means) * np.bincount(classes, limit.errors[states]) / shares
    excess, ends = (
        VectorEstimate(np.zeros(rates.size), np.zeros(rates.size), "") for _ in range(2)
    )
    excess.values[states], excess.errors[states] = offset[states] - means[classes], doubts[classes]
    terms = recurrent_terms(rates, states, classes, limit.values, excess)
    none = np.zeros(rates.size)
    if len(means) == 1:
        return Adjoint(terms, limit.values, none, none, _relative(limit))
    main = shares.argmax()
    worth = (pinned - pinned[main]) + (means - means[main])
    doubts = doubts + doubts[main] + EPSILON * abs(worth)
    doubts[main] = 0
    ends.values[states], ends.errors[states] = worth[classes], doubts[classes]
    stay = VectorEstimate(none, none, "")
    if len(states) < rates.size:
        stay = long_run.sojourn(_EFFORT.tolerance, None)
    more, start, start_error = passing_terms(
        rates, ~long_run.recurrent, analysis.initial, stay.values, none, ends
    )
    accuracy = _relative(limit) + _relative(stay)
    return Adjoint(chain(terms, more), limit.values, start, start_error, accuracy)


def _eventual(analysis: Analysis, query: Query) -> Adjoint:
    """What is earned until a condition holds, or the chance that it ever does."""
    rates, stopped = analysis.rates, analysis.stopped(query.condition)
    times, ends, none = np.zeros((2, rates.size)), np.zeros(rates.size), np.zeros(rates.size)
    inner = np.zeros(rates.size, np.bool_)
    reward = none if query.op == "reached" else 1 + none if query.reward is None else query.reward
    if query.op == "reached" and not stopped.may_last:
        return Adjoint([], none, none, none, 0.0)
    if stopped.may_last:
        inner[stopped.states] = ~stopped.ended.recurrent[:-1]
        if inner.any():
            stay = stopped.ended.sojourn(_EFFORT.tolerance, None)
            times[:, stopped.states] = stay.values[:-1], stay.errors[:-1]
    elif len(stopped.states):
        inner[stopped.states] = True
        stay = stopped.chain.left(stopped.initial, _EFFORT.tolerance, _wanted(reward[inner]))
        times[:, stopped.states] = stay.values, stay.errors
    if query.op == "reached":
        assert query.condition is not None
        ends = query.condition.astype(np.float64)
        chance = times[0] @ rates.into(ends) + analysis.initial @ ends
        ends -= chance > 0.5  # So that it is the smaller probability that is worked with.
    terms, start, start_error = passing_terms(
        rates, inner, analysis.initial, times[0], reward, VectorEstimate(ends, none, "")
    )
    accuracy = _relative(VectorEstimate(times[0], times[1], ""))
    if stopped.may_last:  # A reward that began to be earned for ever would make the total infinite.
        occupancy = times[0].copy()
        occupancy[stopped.states[stopped.ended.recurrent[:-1]]] = math.nan
        return Adjoint(terms, occupancy, start, start_error, accuracy)
    return Adjoint(terms, times[0], start, start_error, accuracy)


def _transient(analysis: Analysis, query: Query, column_seconds: float) -> Adjoint:
    rates, size, accumulate = analysis.rates, analysis.rates.size, query.op == "accumulated"
    moving: Mask = np.ones(size, np.bool_) if query.condition is None else ~query.condition
    reward = (~moving).astype(np.float64) if query.reward is None else query.reward
    sources = rates.sources()
    kept = moving[sources] & (sources != rates.targets)
    matrix = csr_array((rates.values[kept], (sources[kept], rates.targets[kept])), (size, size))
    jumps = float(matrix.sum(axis=1).max()) * query.time
    sparse = (jumps + 10 * math.sqrt(jumps) + 40) * (
        6e-5 + 1e-8 * (rates.edges + size) + column_seconds
    )
    dense = math.inf
    if size <= MOST_DENSE and jumps < 1e200:
        dense = 9 * squaring.squarings(size, jumps) * (1e-5 + 1e-10 * size**3)
        dense += size * column_seconds
    if min(sparse, dense) > _MOST_SECONDS:
        raise OutOfReachError
    # A constant has no derivative, so a mean near the top is worked out as its distance below.
    mean = analysis.answer([query], Effort(1e-3))[0].rounded().value
    mean /= query.time if accumulate and query.time else 1
    level = float(reward[abs(reward - mean).argmin()])
    arguments = analysis.initial, reward - level, query.time, accumulate, moving
    if dense < max(sparse, 1.0):
        found = squaring.adjoint(matrix.toarray(), *arguments)
    else:
        found = uniformisation.adjoint(matrix, *arguments)
    if accumulate:
        found.time = found.time[0] + level, found.time[1] + EPSILON * abs(level)
    return found


def _wanted(reward: Array) -> list[Array]:
    return [abs(reward), np.ones_like(reward)]


def _relative(solution: VectorEstimate) -> Array:
    values = solution.values
    return np.divide(solution.errors, values, out=np.zeros_like(values), where=values > 0)
