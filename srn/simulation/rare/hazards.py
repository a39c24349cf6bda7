"""Delays by their cumulative hazard, H(t) = -log P(delay > t).

A clock that holds its age, and not its end, leaves the future open: its copies go separate ways,
and the chance that it ends within a time is known however small that is. The logarithm of H is
tabulated against that of t, which is exact for a Weibull delay and within about 1e-5 for others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln, log_ndtr, ndtri_exp

from srn.native.arguments import Flags, Floats, Ints
from srn.native.kernel import helper
from srn.nets.definitions import delay_numbers
from srn.simulation.variates import (
    GAMMA,
    LOGNORMAL,
    NORMAL,
    PHASES,
    UNIFORM,
    WEIBULL,
    draw,
    law_of,
    skewness_of,
)
from srn.statespace.rule import Rule

_POINTS = 4096
_SCORES = np.linspace(-16, 20, _POINTS)  # A table spans the chances of these normal scores.
_MOST_PHASES = 40  # A table of more would take seconds.
# A table of phases begins at 2 ** -20 of the shortest, with so many points each time it doubles.
_SHORTEST, _PER_DOUBLING, _DOUBLINGS = -20, 64, 100
_TERMS = 20  # Of a Poisson series with a mean below 1.
_BRIEF = 1e-6  # Over this share of an age the hazard is taken as constant, or digits would cancel.
_LONG_TAIL = 2.1  # A delay that is more skewed has a longer tail than an exponential one.
_BEYOND_REACH = 0.003  # The share of its mean that lies past its reach.
_LARGEST_LOG = 700.0
_DRAWS, _QUICKEST = 50, 1e-100  # A mean comes from so many draws, and stays in range.


class Hazards(NamedTuple):
    """The table of delay d runs from `firsts[d]` to `firsts[d + 1]`.

    Two points with no hazards are the ends of a uniform delay.
    """

    firsts: Ints
    times: Floats
    logs: Floats
    reaches: Floats  # For a delay with a long tail, the hazard at its reach; otherwise 0.


class Delays(NamedTuple):
    """A net's delays. The arrays have an entry for each transition."""

    hazards: Hazards
    ages: Flags  # Whether its clocks hold ages. Other clocks are drawn, as in a plain run.
    means: Floats  # Roughly; 1 with no delay.
    reaches: Floats  # For a long tail, the time past which little of the mean lies; otherwise 0.


def delays_of(rule: Rule, values: Mapping[str, float]) -> Delays:
    """The delays of a net, as ensembles see them."""
    numbers, count = delay_numbers(rule.net, values), len(rule.commands)
    ages, means, reaches = np.zeros(count, np.bool_), np.ones(count), np.zeros(count)
    tables, reached = [np.empty((2, 0))], list[float]()
    for t, command in enumerate(rule.commands):
        if not (delay := command.transition.delay):
            continue
        law = law_of(delay, numbers[command.transition.name], dict(values))
        table, hazard = _table(law), 0.0
        if table.size and law[0] != UNIFORM:
            times, hazards = np.exp(np.minimum(table, _LARGEST_LOG))
            sums = np.cumsum(np.diff(times, prepend=0) * np.exp(-hazards))
            means[t], reach = sums[-1], np.searchsorted(sums, (1 - _BEYOND_REACH) * sums[-1])
            if not skewness_of(law, math.inf) <= _LONG_TAIL:
                reaches[t], hazard = times[reach], hazards[reach]
        else:
            stream = np.random.SeedSequence(0).generate_state(4, np.uint64).view(np.int64).tolist()
            means[t] = np.mean([draw(stream, np.array(law), 0) for _ in range(_DRAWS)])
        ages[t] = table.size > 0
        tables.append(table[:, [0, -1]] if law[0] == WEIBULL else table)  # That one is a line.
        reached.append(hazard)
    firsts, (times, logs) = np.cumsum([table.shape[1] for table in tables]), np.hstack(tables)
    means = np.clip(np.nan_to_num(means), _QUICKEST, 1 / _QUICKEST)
    return Delays(
        Hazards(firsts, times.copy(), logs.copy(), np.array(reached)), ages, means, reaches
    )


def _table(law: list[float]) -> Floats:
    """The logarithms of times and of their hazards, in two rows. Some laws have none."""
    code, a, b = (*law, 0.0)[:3]
    hazards = -log_ndtr(-_SCORES)
    if code == UNIFORM:
        return np.array([[a, b], [math.nan, math.nan]])
    if code in (WEIBULL, LOGNORMAL):
        logs = math.log(b) + np.log(hazards) / a if code == WEIBULL else a + b * _SCORES
        return np.array([logs, np.log(hazards)])
    if code == GAMMA:
        early, late = gammaincinv(a, -np.expm1(-hazards)), gammainccinv(a, np.exp(-hazards))
        times = b * np.where(_SCORES < 0, early, late)
    elif code == NORMAL and b > 0:
        times = a - b * ndtri_exp(log_ndtr(a / b) - hazards)
        times[times < _BRIEF * b] = 0  # Their digits have cancelled.
    elif code == PHASES and a <= _MOST_PHASES:
        times, hazards = _of_phases(law)
    else:
        return np.empty((2, 0))
    kept = (times > math.exp(-_LARGEST_LOG)) & (hazards > 0) & (hazards < math.inf)
    table: Floats = np.log([times[kept], hazards[kept]])
    return table


def _of_phases(law: list[float]) -> tuple[Floats, Floats]:
    """By uniformisation for short times, and then by squaring. Neither subtracts."""
    sums = np.reshape(law[2:], (int(law[1]) + 1, -1))
    start, rates, totals = np.diff(sums[0], prepend=0), np.diff(sums[1:], prepend=0), sums[1:, -1]
    step = np.eye(len(start))  # With the end as a phase, a small chance keeps its digits.
    step[:-1] = (rates + np.eye(*rates.shape) * (totals.max() - totals)[:, None]) / totals.max()
    jumps = 2 ** np.arange(_SHORTEST, 0, 1 / _PER_DOUBLING)
    terms = np.arange(len(start) + _TERMS)
    weights = np.exp(terms * np.log(jumps[:, None]) - jumps[:, None] - gammaln(terms + 1))
    powers = np.array([np.linalg.matrix_power(step, n) for n in terms])
    rows = [np.einsum("tn,i,nij->tj", weights, start, powers, optimize=True)]
    matrices = np.einsum("tn,nij->tij", weights[-_PER_DOUBLING:], powers)
    while rows[-1][-1, :-1].sum() > math.exp(log_ndtr(-_SCORES[-1])) and len(rows) < _DOUBLINGS:
        matrices = matrices @ matrices
        rows.append(start @ matrices)
    chances = np.concatenate(rows)
    times = 2 ** (_SHORTEST + np.arange(len(chances)) / _PER_DOUBLING) / totals.max()
    ended, lasting = chances[:, -1], chances[:, :-1].sum(axis=1)
    with np.errstate(all="ignore"):
        hazards = np.where(ended < 0.5, -np.log1p(-ended), -np.log(lasting))
    return times, np.fmax.accumulate(hazards)


@helper
def _across(xs: Floats, ys: Floats, low: int, high: int, x: float) -> float:
    """Interpolate between the logarithms at `low` to `high`. The first and last pieces go on."""
    if not x > 0:
        return 0.0
    x = math.log(x)
    while high - low > 1:
        middle = (low + high) >> 1
        if xs[middle] < x:
            low = middle
        else:
            high = middle
    share = (x - xs[low]) / (xs[high] - xs[low]) if xs[high] > xs[low] else 0.0
    return math.exp(min(ys[low] + share * (ys[high] - ys[low]), _LARGEST_LOG))


@helper
def hazard_at(hazards: Hazards, d: int, age: float) -> float:
    """H(age) of the delay `d`."""
    first = hazards.firsts[d]
    if not math.isnan(hazards.logs[first]):
        return _across(hazards.times, hazards.logs, first, hazards.firsts[d + 1] - 1, age)
    share = (age - hazards.times[first]) / (hazards.times[first + 1] - hazards.times[first])
    return -math.log1p(-max(share, 0.0)) if share < 1 else _LARGEST_LOG


@helper
def hazard_within(hazards: Hazards, d: int, age: float, past: float, time: float) -> float:
    """What a clock gains in `time`, at an `age` whose hazard is `past`."""
    span = max(time, _BRIEF * age)
    return max(hazard_at(hazards, d, age + span) - past, 0.0) * (time / span) if time else 0.0


@helper
def time_for(hazards: Hazards, d: int, age: float, past: float, gain: float) -> float:
    """The time in which such a clock gains so much hazard."""
    first, span = hazards.firsts[d], max(gain, _BRIEF * past)
    if math.isnan(hazards.logs[first]):
        low, high = hazards.times[first], hazards.times[first + 1]
        end = low - (high - low) * math.expm1(-past - span)
    else:
        end = _across(hazards.logs, hazards.times, first, hazards.firsts[d + 1] - 1, past + span)
    return float(max(end - age, 0.0) * (gain / span)) if gain else 0.0
