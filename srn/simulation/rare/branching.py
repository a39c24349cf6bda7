"""The ways on from one marking, each with its share of a particle's weight.

Every transition that may fire gets a branch, however unlikely: it is forced to fire before the
likeliest clock does, and weighs the chance of that (Lewis and Böhm, Nucl. Eng. Des. 77, 1984).
The shares add up to 1, so weight is neither made nor lost.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.native.arguments import Floats, Ints
from srn.native.kernel import helper
from srn.simulation.clocks import FIELDS, Clocks, running
from srn.simulation.rare.hazards import Hazards, hazard_at, hazard_within, time_for
from srn.simulation.variates import uniform
from srn.statespace.rule import Firing

#: The leader's time is drawn once from each stratum of its hazard: up to 2, 5, 9, 14 and so on.
MOST_STRATA = 12
_FIRST_STRATUM = 2.0
_SETTLED = 0.1  # The last stratum comes when one adds less than this share to every total.
#: In place of a clock: the transitions with rates, which race as one. And the deadline.
RATES, DEADLINE = -1, -2
# The entries of a racer in `Race.numbers`: its age, its hazard so far, the hazard to come within
# the leader's time, its share of that stratum, and its share of all of them.
AGE, PAST, GAIN, SHARE, TOTAL, NUMBERS = range(6)


class Race(NamedTuple):
    """The clocks that hold ages, and the rates. The outcomes are a racer, a stay and a share."""

    hazards: Hazards
    choices: Ints  # The position of each racer's transition among those that may fire.
    clocks: Ints
    delays: Ints
    numbers: Floats  # For the rates, AGE is their total.
    order: Ints
    winners: Ints  # A racer, or DEADLINE.
    stays: Floats
    shares: Floats


@helper
def line_up(race: Race, rule: Firing, aged: Clocks, count: int, rate: float) -> int:
    """Enter the racers of a tangible marking, and count them."""
    size = 0
    if rate > 0:
        race.clocks[0], race.numbers[AGE], size = RATES, rate, 1
    for k in range(count if aged.delays else 0):
        at = aged.entries[int(rule.out[2 * k])]
        for c in running(aged, at):
            race.choices[size], race.clocks[size], race.delays[size] = k, c, at // FIELDS
            race.numbers[size * NUMBERS + AGE] = aged.left[c]
            race.numbers[size * NUMBERS + PAST] = hazard_at(
                race.hazards, at // FIELDS, aged.left[c]
            )
            size += 1
    return size


@helper
def _gain(race: Race, i: int, time: float) -> float:
    age, past = race.numbers[i * NUMBERS + AGE], race.numbers[i * NUMBERS + PAST]
    if race.clocks[i] == RATES or time == math.inf:
        return float(age * time) if time < math.inf else time
    return hazard_within(race.hazards, race.delays[i], age, past, time)


@helper
def _time(race: Race, i: int, gain: float) -> float:
    age, past = race.numbers[i * NUMBERS + AGE], race.numbers[i * NUMBERS + PAST]
    if race.clocks[i] == RATES:
        return float(gain / age)
    return time_for(race.hazards, race.delays[i], age, past, gain)


@helper
def _below(stream: Ints, limit: float) -> float:
    """An exponential number of mean 1, given that it is below `limit`."""
    return -math.log1p(uniform(stream) * math.expm1(-limit))


@helper
def run_race(race: Race, stream: Ints, size: int, deadline: float) -> int:
    """Share out what may come first, among `size` racers and the `deadline`. Count the outcomes."""
    by_rates = size == 1 and race.clocks[0] == RATES
    if by_rates and deadline == math.inf:  # Nothing depends on the stay, so its mean will do.
        return _outcome(race, 0, 0, 1 / race.numbers[AGE], 1.0)
    leader, least, found = 0, math.inf, 0
    for i in range(size):
        race.order[i], race.numbers[i * NUMBERS + TOTAL] = i, 0.0
        median = _time(race, i, math.log(2)) if size > 1 else 0.0
        if median < least:
            leader, least = i, median
    limit = _gain(race, leader, deadline) if size else 0.0
    # What is rare may need the leader to be slow, so its tail is drawn on purpose.
    reach = 0.0
    if size and race.clocks[leader] != RATES:
        reach = race.hazards.reaches[race.delays[leader]] - race.numbers[leader * NUMBERS + PAST]
    low, last, waited = 0.0, by_rates, 0.0
    for stratum in range(MOST_STRATA + 1):
        share, bound, winner = math.exp(-limit), deadline, DEADLINE
        if low < limit:
            last = last or stratum == MOST_STRATA - 1
            high = limit if last else min(low + _FIRST_STRATUM + stratum, limit)
            share, winner = -math.exp(-low) * math.expm1(low - high), leader
            bound, low = min(_time(race, leader, low + _below(stream, high - low)), deadline), high
        if share > 0 and bound < math.inf:
            found = _force(race, stream, size, leader, winner, bound, share, found)
        if winner == DEADLINE:
            break
        waited += share * bound
        last = share * bound <= _SETTLED * waited and low >= reach
        for at in range(0, size * NUMBERS, NUMBERS):
            race.numbers[at + TOTAL] += race.numbers[at + SHARE]
            last &= race.numbers[at + SHARE] < _SETTLED * race.numbers[at + TOTAL]
    return found


@helper
def _force(
    race: Race,
    stream: Ints,
    size: int,
    leader: int,
    winner: int,
    bound: float,
    share: float,
    found: int,
) -> int:
    """Divide a `share` in which `winner` comes at `bound`, unless another racer is sooner.

    Each of the others gets the part in which it is the least likely of those that end by then.
    There it meets the likelier ones, whose times are drawn as they come.
    """
    numbers, order = race.numbers, race.order
    for i in range(size):
        numbers[i * NUMBERS + GAIN] = 0.0 if i == leader else _gain(race, i, bound)
    for n in range(1, size):  # Insertion sort, since the last order is nearly right.
        i, to = order[n], n
        while to and numbers[order[to - 1] * NUMBERS + GAIN] > numbers[i * NUMBERS + GAIN]:
            order[to] = order[to - 1]
            to -= 1
        order[to] = i
    for n in range(size):
        at = order[n] * NUMBERS
        numbers[at + SHARE] = -share * math.expm1(-numbers[at + GAIN])
        share *= math.exp(-numbers[at + GAIN])
    found = _outcome(race, found, winner, bound, share)
    soonest = -1  # The outcome of the likelier racer that came first.
    for n in range(size - 1, -1, -1):
        i, at = order[n], order[n] * NUMBERS
        if numbers[at + GAIN] > 0:
            stay = min(_time(race, i, _below(stream, numbers[at + GAIN])), bound)
            if soonest >= 0 and race.stays[soonest] < stay:
                race.shares[soonest] += numbers[at + SHARE]
            else:
                if uniform(stream) < -math.expm1(-numbers[at + GAIN]):
                    soonest = found
                found = _outcome(race, found, i, stay, numbers[at + SHARE])
    numbers[leader * NUMBERS + SHARE] = share
    return found


@helper
def _outcome(race: Race, found: int, winner: int, stay: float, share: float) -> int:
    race.winners[found], race.stays[found], race.shares[found] = winner, stay, share
    return found + 1
