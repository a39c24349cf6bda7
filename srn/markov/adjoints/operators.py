"""The adjoint of each measure operator on a chain."""

from __future__ import annotations

import math

import numpy as np

from srn.estimate import ROUNDING, TINY, Effort
from srn.markov.adjoints.poisson import likeliest
from srn.markov.adjoints.potentials import recurrent_terms, transient_terms
from srn.markov.adjoints.terms import Adjoint, Term
from srn.markov.adjoints.transient import in_time
from srn.markov.operators import Analysis, Query
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats

_ROUGH, _FINE = Effort(1e-3), Effort(1e-11)


def adjoint(analysis: Analysis, query: Query, column_seconds: float) -> Adjoint:
    """The derivatives of a finite `query` by the chain's rates, rewards and start.

    `column_seconds` is what the caller will spend on each column of the terms.
    """
    if query.time < math.inf:
        return in_time(analysis, query, column_seconds)
    if query.condition is None and query.op != "accumulated":
        assert query.reward is not None
        return _steady(analysis, query.reward)
    if query.op != "frequency":
        return _eventual(analysis, query)
    assert query.condition is not None
    inside = query.condition.astype(np.float64)
    terms, limit, _ = _steady(analysis, analysis.rates.into(inside) * (1 - inside))
    entering = Term(limit.values * (1 - inside), limit.errors * (1 - inside), inside, 0 * inside)
    return Adjoint([*terms, entering], limit)


def _steady(analysis: Analysis, reward: Floats) -> Adjoint:
    long_run, rates, ones = analysis.long_run, analysis.rates, np.ones_like(reward)
    states = np.flatnonzero(long_run.recurrent)
    classes = np.unique(long_run.classes[states], return_inverse=True)[1].astype(np.int32)
    # A constant has no derivative, so an availability is worked out as its unavailability.
    rough = analysis.distribution(_ROUGH, [ones]).values
    pinned = reward[states[likeliest(classes, rough[states])]]
    offset = np.zeros_like(reward)
    offset[states] = reward[states] - pinned[classes]
    limit = analysis.distribution(_FINE, [abs(offset), ones])
    shares = np.maximum(np.bincount(classes, limit.values[states]), TINY)
    means = np.bincount(classes, (limit.values * offset)[states]) / shares
    spread = abs(offset[states]) + abs(means[classes])
    errors = 2 * np.bincount(classes, limit.errors[states] * spread) / shares
    excess, ends = _zeros(rates.size), _zeros(rates.size)
    excess.values[states], excess.errors[states] = offset[states] - means[classes], errors[classes]
    terms = recurrent_terms(rates, states, classes, limit, excess)
    if len(means) > 1:
        main = shares.argmax()
        gains = (pinned - pinned[main]) + (means - means[main])
        errors = errors + errors[main] + 2 * ROUNDING * abs(gains)
        errors[main] = 0
        ends.values[states], ends.errors[states] = gains[classes], errors[classes]
        inner = ~long_run.recurrent
        time = long_run.sojourn(_FINE.tolerance, None) if inner.any() else _zeros(rates.size)
        terms += transient_terms(rates, inner, analysis.initial, time, 0 * ones, ends)
    return Adjoint(terms, limit)


def _eventual(analysis: Analysis, query: Query) -> Adjoint:
    """What is earned until a condition holds, or the chance that it ever does."""
    rates, stopped = analysis.rates, analysis.stopped(query.condition, query.before)
    time, ends, inner = _zeros(rates.size), _zeros(rates.size), np.zeros(rates.size, np.bool_)
    if query.op == "reached" and not stopped.may_last:
        return Adjoint([], time)
    reward = np.full(rates.size, float(query.op != "reached"))
    reward = reward if query.reward is None else query.reward
    inner[stopped.states] = ~stopped.ended.recurrent[:-1] if stopped.may_last else True
    if inner.any():
        if stopped.may_last:
            stay = stopped.ended.sojourn(_FINE.tolerance, None)
        else:
            wanted: list[Floats] = [abs(reward[inner]), np.ones(len(stopped.states))]
            stay = stopped.chain.left(stopped.initial, _FINE.tolerance, wanted)
        for whole, part in zip(time[:2], stay[:2], strict=True):
            whole[stopped.states] = part[: len(stopped.states)]
    if query.op == "reached":
        assert query.condition is not None
        goal = query.condition.astype(np.float64)
        chance = time.values @ rates.into(goal) + analysis.initial @ goal
        ends.values[:] = goal - (chance > 1 / 2)  # It is the smaller chance that is worked with.
    terms = transient_terms(rates, inner, analysis.initial, time, reward, ends)
    # A reward that began to be earned for ever would make the total infinite.
    occupancy = time.values.copy()
    occupancy[stopped.states[~inner[stopped.states]]] = math.nan
    return Adjoint(terms, time._replace(values=occupancy))


def _zeros(size: int) -> VectorEstimate:
    return VectorEstimate(np.zeros(size), np.zeros(size), "")
