"""The terms of measures that have no time limit, from the potentials of their chains.

A change dQ in the generator changes such a measure by x dQ h, where x is the time spent in each
state and h solves Poisson's equation Q h = -b (Cao and Chen, 1997). One h serves all parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from srn.markov.adjoints import poisson
from srn.markov.adjoints.differences import differences
from srn.markov.adjoints.terms import EPSILON, Array, Mask, OutOfReachError, Term
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Indices, Ints

#: The most states for which differences of potentials are found by elimination at once.
MOST_DENSE = 400
T = TypeVar("T")


def recurrent_terms(
    rates: Rates, states: Ints, classes: Indices, time: Array, excess: VectorEstimate
) -> list[Term]:
    """For closed classes, numbered from 0, where `excess` is reward less its long-run mean."""
    if not excess.values[states].any():
        return []
    # Potentials are measured from each class's likeliest state.
    pins = states[poisson.likeliest(classes, time[states])]

    def reduced() -> list[Term]:
        inner = np.setdiff1d(states, pins)
        label = np.full(rates.size + 1, len(inner), np.int32)
        label[inner] = np.arange(len(inner))
        dense = _dense(rates, inner, label, len(inner) + 1)
        nothing = np.zeros(1)
        gaps = differences(dense, excess.values[inner], excess.errors[inner], nothing, nothing)
        return [_term(states, time, label[:-1], *gaps)]

    def solved() -> list[Term]:
        among = rates if len(states) == rates.size else rates.among(states)
        parts = poisson.solve(among, classes, time[states], excess.values[states], 0.0)
        size = float(time @ abs(excess.values))
        return _terms(time, size, *(_placed(rates.size, states, part) for part in parts))

    return _by_size(rates, len(states) - len(pins) + 1, reduced, solved)


def passing_terms(
    rates: Rates, inner: Mask, initial: Array, time: Array, reward: Array, ends: VectorEstimate
) -> tuple[list[Term], Array, Array]:
    """For `inner` states, which earn `reward` until they are left for a state worth `ends`.

    The other two results are each state's worth, up to a constant, and its error.
    """
    states, count = np.flatnonzero(inner), int(inner.sum())
    values, group = np.unique(ends.values[~inner], return_inverse=True)
    if not count or (len(values) == 1 and not reward[states].any()):
        return [], ends.values * (len(values) > 1), ends.errors * (len(values) > 1)

    def reduced() -> tuple[list[Term], Array, Array]:
        label = np.empty(rates.size, np.int32)
        label[states], label[~inner] = np.arange(count), count + group
        doubts = np.zeros(len(values))
        np.maximum.at(doubts, group, ends.errors[~inner])
        dense = _dense(rates, states, label, count + len(values))
        gaps, errors = differences(dense, reward[states], np.zeros(count), values, doubts)
        origin = label[initial.argmax()]
        term = _term(states, time, label, gaps, errors)
        return [term], gaps[label, origin], errors[label, origin]

    def solved() -> tuple[list[Term], Array, Array]:
        # In the chain that starts again when it is left, a huge mean time is no slow mode.
        outer = np.where(inner, 0.0, ends.values)
        earned = (reward + rates.into(np.append(outer, 0)))[states]
        doubt = rates.into(np.append(ends.errors * ~inner, 0))[states]
        entries = np.flatnonzero(initial[states])
        speed = float(rates.totals.max())
        renewing = rates.among(states).with_row(entries, initial[states][entries] * speed)
        weights = np.append(time[states], 1 / speed)
        excess = np.append(earned, -speed * float(time[states] @ earned))
        parts = poisson.solve(
            renewing, np.zeros(count + 1, np.int32), weights, excess, np.append(doubt, 0)
        )
        coarse, fine, drift = (_placed(rates.size, states, part[:-1], part[-1]) for part in parts)
        error = ends.errors * ~inner + np.spacing(abs(outer)) * (outer != 0)
        terms = _terms(time, float(weights @ abs(excess)), coarse, fine, drift)
        terms.append(Term(time[:, None], outer[:, None], error[:, None]))
        worth = coarse + fine + outer
        return terms, worth, 4 * abs(drift) + error + np.spacing(abs(coarse) + abs(outer))

    return _by_size(rates, count + len(values), reduced, solved)


def _by_size(rates: Rates, size: int, reduced: Callable[[], T], solved: Callable[[], T]) -> T:
    """Elimination of differences never fails, but its cost is cubic."""
    work = size * (rates.edges + rates.size)
    if size <= MOST_DENSE and work <= 2e7:
        return reduced()
    try:
        return solved()
    except OutOfReachError:
        if size <= 5 * MOST_DENSE and work <= 2e8:
            return reduced()
        raise


def _dense(rates: Rates, rows: Ints, label: Indices, columns: int) -> Array:
    part = rates.relabelled(rows, label)
    dense = np.zeros((len(rows), columns))
    np.add.at(dense, (part.sources(), part.targets), part.values)
    return dense


def _term(states: Ints, time: Array, label: Indices, gaps: Array, errors: Array) -> Term:
    """One column for each state, in which worth is measured from that state."""
    used, column = np.unique(label[states], return_inverse=True)
    weight = np.zeros((len(label), len(used)))
    weight[states, column] = time[states]
    return Term(weight, gaps[np.ix_(label, used)], errors[np.ix_(label, used)])


def _placed(size: int, states: Ints, values: Array, elsewhere: float = 0.0) -> Array:
    whole = np.full(size, elsewhere)
    whole[states] = values
    return whole


def _terms(time: Array, size: float, coarse: Array, fine: Array, drift: Array) -> list[Term]:
    weight = time[:, None]
    last = Term(weight, fine[:, None], drift=drift[:, None], floor=8 * EPSILON * size)
    return [Term(weight, coarse[:, None]), last]
