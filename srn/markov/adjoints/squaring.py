"""The adjoint of a transient measure on a small chain, however stiff.

This is reverse-mode differentiation of scaling and squaring (Al-Mohy and Higham, 2009, give the
forward mode). The exponential is built from positive terms and its rows are kept summing to one,
so tiny probabilities keep their digits and errors do not double with each squaring.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.adjoints.terms import EPSILON, Adjoint, Array, Mask, Term

_TAYLOR_TERMS = 6
#: The first step is this many times shorter than the fastest state's stay.
_FINENESS = 256


def squarings(size: int, jumps: float) -> int:
    """How many squarings a chain of `size` states needs, if it can make about `jumps`."""
    return math.ceil(math.log2(max(jumps, size)) + math.log2(_FINENESS))


def adjoint(
    rates: Array, initial: Array, reward: Array, time: float, accumulate: bool, moving: Mask
) -> Adjoint:
    """For the mean of `reward` at `time`, or its integral. `rates` has a zero diagonal.

    The error is estimated by working twice more with other steps, which round differently.
    """
    size = len(rates)
    count = squarings(size, rates.sum(axis=1).max() * time)
    runs = [_run(rates, initial, reward, time, accumulate, count + i, 2 + i / 3) for i in range(3)]
    slopes, occupancy, start, final = runs[0]
    accuracy = 4 * count * EPSILON
    errors = [
        accuracy * abs(best) + 4 * np.maximum(abs(second - best), abs(third - best))
        for best, second, third in zip(*runs, strict=True)
    ]
    seen = occupancy > 1e-290
    term = Term(np.diag(moving.astype(float)), slopes.T, errors[0].T)
    term = term._replace(floor=8 * EPSILON * float(occupancy @ abs(reward)))
    # The slope in time is the mean reward, or the mean rate at which it changes.
    gains = reward[:, None] if accumulate else rates * (reward - reward[:, None])
    speed = float(final @ gains.sum(axis=1)), float(errors[3] @ abs(gains).sum(axis=1))
    if time and not accumulate:
        # More time is the same as faster rates, and this form does not cancel when they are stiff.
        scaled = float((rates * slopes).sum()) / time, float((rates * errors[0]).sum()) / time
        speed = min(speed, scaled, key=lambda estimate: estimate[1])
    accuracy = max(accuracy, (errors[1][seen] / occupancy[seen]).max(initial=0))
    return Adjoint([term], occupancy, start, errors[2], accuracy, speed)


def _run(
    rates: Array,
    initial: Array,
    reward: Array,
    time: float,
    accumulate: bool,
    count: int,
    margin: float,
) -> tuple[Array, Array, Array, Array]:
    """The slopes by rates, by rewards and by initial probabilities, and the final distribution."""
    size, step = len(rates), math.ldexp(time, -count)
    exits = rates.sum(axis=1)
    shift = margin * exits.max() * step
    # One more column integrates the reward (Van Loan, 1978).
    base = np.zeros((size + 1, size + 1))
    base[:size, :size] = rates * step
    base[:size, size] = reward * step * accumulate
    np.fill_diagonal(base, shift - np.append(exits, 0) * step)
    identity = np.eye(size + 1)
    horner = [identity]
    for k in range(_TAYLOR_TERMS, 0, -1):
        horner.append(identity + base @ horner[-1] / k)
    growth = horner[-1][size, size]
    powers = [_normalised(horner[-1] / growth)]
    for _ in range(count):
        powers.append(_normalised(powers[-1] @ powers[-1]))

    whole = powers.pop()
    final = initial @ whole[:size, :size]
    column = np.append(0 * reward, 1) if accumulate else np.append(reward, 0)
    slopes = _centred(np.outer(np.append(initial, 0), column), whole)
    while powers:
        power = powers.pop()
        slopes = _centred(slopes @ power.T + power.T @ slopes, power)
    slopes /= growth
    by_base = np.zeros_like(base)
    for k, inner in enumerate(horner[-2::-1], 1):
        by_base += slopes @ inner.T / k
        slopes = base.T @ slopes / k
    by_rate = (by_base[:size, :size] - by_base.diagonal()[:size, None]) * step
    occupancy = by_base[:size, size] * step if accumulate else final
    return by_rate, occupancy, whole[:size] @ column, final


def _normalised(power: Array) -> Array:
    power[:-1, :-1] /= power[:-1, :-1].sum(axis=1, keepdims=True)
    power[-1, -1] = 1
    return power


def _centred(slopes: Array, power: Array) -> Array:
    """Rows sum to one whatever the rates, so only differences within a row have any effect."""
    slopes[:-1, :-1] -= (slopes[:-1, :-1] * power[:-1, :-1]).sum(axis=1, keepdims=True)
    return slopes
