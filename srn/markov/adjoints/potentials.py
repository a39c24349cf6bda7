"""The terms of measures that have no time limit, from the potentials of their chains.

A change dQ in the generator changes such a measure by x dQ h, where x is the time spent in each
state and h solves Poisson's equation Q h = -b (Cao and Chen, 1997). One h serves all parameters.

An h with the residual r misses the derivative by dx r. By the matrix-tree theorem each x[i] is a
ratio of sums of products in which no rate stands twice, so its elasticity by one rate is at most 1
in size. The derivative by a rate's logarithm is thus off by no more than x |r|.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING
from srn.markov.adjoints import poisson
from srn.markov.adjoints.terms import OutOfReachError, Term
from srn.markov.gth import Factors
from srn.markov.ordering import Order
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Flags, Floats, Indices, Ints

#: The most states, and states times edges, for which all differences of potentials are found;
#: and how many times more of each, where nothing else succeeds.
MOST_DENSE, _MOST_WORK, _MORE_STATES, _MORE_WORK = 400, 2e7, 5, 10
#: Roundings: of each reward and each step back, and for the root of the number of states.
_ROUNDINGS, _AT_RANDOM = 8, 2


def recurrent_terms(
    rates: Rates, states: Ints, classes: Indices, time: VectorEstimate, excess: VectorEstimate
) -> list[Term]:
    """For closed classes, numbered from 0, where `excess` is reward less its long-run mean."""
    if not excess.values.any():
        return []
    pins = states[poisson.likeliest(classes, time.values[states])]

    def eliminated() -> list[Term]:  # Potentials are measured from each class's likeliest state.
        label = np.full(rates.size, len(states) - len(pins), np.int32)
        inner, zero = np.setdiff1d(states, pins), np.zeros(1)
        label[inner] = np.arange(len(inner))
        gaps = _differences(rates, inner, label, excess, VectorEstimate(zero, zero, ""))
        return [_by_state(states, time, label, *gaps)]

    def refined() -> list[Term]:
        x, most = time.values[states], (time.values + time.errors)[states]
        parts, residual = poisson.solve(
            rates.among(states), classes, x, excess.values[states], most
        )
        potentials = np.zeros((len(parts), rates.size))
        potentials[:, states] = parts
        return [Term(*time[:2], h, 0 * h, residual / len(parts)) for h in potentials]

    return _by_size(rates, len(states) - len(pins) + 1, eliminated, refined)


def transient_terms(
    rates: Rates,
    inner: Flags,
    initial: Floats,
    time: VectorEstimate,
    reward: Floats,
    ends: VectorEstimate,
) -> list[Term]:
    """For `inner` states, which earn `reward` until they are left for the potentials `ends`."""
    states, count = np.flatnonzero(inner), int(inner.sum())
    values, group = np.unique(ends.values[~inner], return_inverse=True)
    outer, outer_errors = ends.values * ~inner, ends.errors * ~inner
    if not count or (len(values) == 1 and not reward[states].any() and not outer_errors.any()):
        return [Term.at_start(outer * (len(values) > 1), outer_errors)]

    def eliminated() -> list[Term]:
        label, errors = np.empty(rates.size, np.int32), np.zeros(len(values))
        label[states], label[~inner] = np.arange(count), count + group
        np.maximum.at(errors, group, ends.errors[~inner])
        earned = VectorEstimate(reward, 0 * reward, "")
        gaps = _differences(rates, states, label, earned, VectorEstimate(values, errors, ""))
        start = Term.at_start(*(table[label, label[initial.argmax()]] for table in gaps))
        return [_by_state(states, time, label, *gaps), start]

    def refined() -> list[Term]:
        # In the chain that starts again when it is left, a huge mean time is no slow mode.
        entries, rate = np.flatnonzero(initial[states]), float(rates.totals.max())
        renewing = rates.among(states).with_row(entries, initial[states][entries] * rate)
        earned, most = reward + rates.into(outer), time.values + time.errors
        parts, residual = poisson.solve(
            renewing,
            np.zeros(count + 1, np.int32),
            np.append(time.values[states], 1 / rate),
            np.append(earned[states], 0),
            np.append(most[states], 0),
        )
        errors = outer_errors + _ROUNDINGS * ROUNDING * abs(outer)
        residual += float(most @ rates.into(errors) + initial @ errors)
        potentials = np.outer([part[-1] for part in parts], np.ones(rates.size))
        potentials[:, states] = [part[:-1] for part in parts]
        share = residual / (len(parts) + 1)
        return [Term(*time[:2], h, 0 * h, share, initial=True) for h in (*potentials, outer)]

    return _by_size(rates, count + len(values), eliminated, refined)


def _by_size(
    rates: Rates, size: int, eliminated: Callable[[], list[Term]], refined: Callable[[], list[Term]]
) -> list[Term]:
    """Elimination of differences minds no stiffness, but its cost is cubic."""
    work = size * (rates.edges + rates.size)
    try:
        if size > MOST_DENSE or work > _MOST_WORK:
            return refined()
    except OutOfReachError:
        if size > _MORE_STATES * MOST_DENSE or work > _MORE_WORK * _MOST_WORK:
            raise
    return eliminated()


def _differences(
    rates: Rates, inner: Ints, label: Indices, reward: VectorEstimate, ends: VectorEstimate
) -> tuple[Floats, Floats]:
    """D[i, j] = h[i] - h[j] by `label`, and its errors. The last labels have the potentials `ends`.

    Two potentials may agree to thirty digits while their difference decides a derivative. So none
    is subtracted: after GTH elimination, the back substitution runs on the differences themselves.
    """
    n, size = len(inner), len(inner) + len(ends.values)
    order = Order(np.arange(n), n**3 / 3, n)
    factors = Factors.in_order(rates.relabelled(inner, label), order, size, math.inf)
    if factors is None or factors.unscaled[1].max() > 1 / RESOLUTION:
        raise OutOfReachError
    (bounds, columns, entries), stays = factors.unscaled
    rounding = ROUNDING * (_ROUNDINGS + _AT_RANDOM * math.sqrt(n))
    earned = np.column_stack([reward.values, reward.errors + rounding * abs(reward.values)])[inner]
    for k in range(n):
        row = slice(bounds[2 * k], bounds[2 * k + 1])
        earned[k] = (earned[k] + entries[row] @ earned[columns[row]]) * stays[k]
    gaps, errors = np.zeros((2, size, size))
    gaps[n:, n:] = ends.values[:, None] - ends.values
    errors[n:, n:] = ends.errors[:, None] + ends.errors + rounding * abs(gaps[n:, n:])
    np.fill_diagonal(errors, 0)
    for k in reversed(range(n)):
        row, later = slice(bounds[2 * k + 1], bounds[2 * k + 2]), slice(k + 1, None)
        known, known_errors = gaps[columns[row], later], errors[columns[row], later]
        gaps[k, later] = earned[k, 0] + entries[row] @ known
        known_errors += _ROUNDINGS * ROUNDING * abs(known)
        errors[k, later] = earned[k, 1] + entries[row] @ known_errors
        gaps[later, k], errors[later, k] = -gaps[k, later], errors[k, later]
    return gaps, errors


def _by_state(
    states: Ints, time: VectorEstimate, label: Indices, gaps: Floats, errors: Floats
) -> Term:
    """One column for each state, in which potentials are measured from that state."""
    used, column = np.unique(label[states], return_inverse=True)
    weight, weight_error = np.zeros((2, len(label), len(used)))
    weight[states, column], weight_error[states, column] = time.values[states], time.errors[states]
    return Term(weight, weight_error, gaps[np.ix_(label, used)], errors[np.ix_(label, used)])
