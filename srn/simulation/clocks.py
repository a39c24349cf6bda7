"""The clocks of the transitions that have delays: one for each busy server."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from srn.expressions.tree import ONE, Expr, Name
from srn.native.arguments import Floats, Ints, Routine
from srn.native.kernel import call, helper
from srn.native.program import Program
from srn.nets.definitions import delay_numbers
from srn.simulation.variates import EMPIRICAL, FIXED, draw, law_of, uniform
from srn.statespace.rule import Rule

#: The most clocks of one transition.
MOST_CLOCKS = 10_000
#: Times that differ by less than this share are the same instant: 0.1 + 0.2 is 0.3.
SAME_TIME = 1e-11
# A transition's entries in `table`. Its clocks begin at FIRST: the ACTIVE, then the paused, which
# make up the HELD.
LAW, FIRST, ROOM, RESUMES, ACTIVE, HELD, FIELDS = range(7)


class Clocks(NamedTuple):
    """The delays of a net. `servers` writes how many clocks each should have running to `busy`."""

    servers: Routine
    registers: Floats
    busy: Floats
    delays: int
    entries: Ints  # For each transition, where its entries begin in `table`; -1 with no delay.
    table: Ints
    laws: Floats
    left: Floats  # The time on each clock.


def clocks_of(
    rule: Rule, values: Mapping[str, float], most: int = MOST_CLOCKS
) -> tuple[Program, Clocks]:
    """The program for the busy servers of a net's delays, and their clocks: the `most` for each."""
    numbers = delay_numbers(rule.net, values)
    entries = np.full(len(rule.commands), -1, np.int64)
    laws, table, stores, used = list[float](), list[int](), dict[int, Expr](), 0
    for number, command in enumerate(rule.commands):
        transition = command.transition
        if transition.delay:
            entries[number] = len(table)
            stores[len(stores)] = command.intensity
            room = 1 if transition.servers is ONE else most
            table += [len(laws), used, room, transition.resume, 0, 0]
            laws += law_of(transition.delay, numbers[transition.name], dict(values))
            used += room
    program = Program([Name(place) for place in rule.places], stores, strict=False)
    arrays = entries, np.array(table, np.int64), np.array(laws, np.float64), np.zeros(used)
    busy = np.zeros(len(stores))
    return program, Clocks(program, program.registers(values), busy, len(busy), *arrays)


@helper
def clear_clocks(clocks: Clocks) -> None:
    """Remove every clock."""
    for d in range(clocks.delays):
        clocks.table[d * FIELDS + ACTIVE] = clocks.table[d * FIELDS + HELD] = 0


@helper
def _pick(stream: Ints, left: Floats, first: int, count: int, to: int) -> None:
    """Swap one of `count` clocks, drawn by lot, into position `to`."""
    chosen = first + (int(uniform(stream) * count) if count > 1 else 0)
    left[chosen], left[to] = left[to], left[chosen]


@helper
def stop_clocks(stream: Ints, clocks: Clocks) -> int:
    """Stop the clocks of servers that have no work. The result says if chance took part."""
    call(clocks.servers, clocks.registers, clocks.busy)
    table, chance = clocks.table, 0
    for d in range(clocks.delays):
        at = d * FIELDS
        while table[at + ACTIVE] > clocks.busy[d] and table[at + ACTIVE] > 0:
            active = table[at + ACTIVE]
            chance |= active > 1
            _pick(stream, clocks.left, table[at + FIRST], active, table[at + FIRST] + active - 1)
            table[at + ACTIVE] -= 1
            if not table[at + RESUMES]:
                table[at + HELD] -= 1
    return chance


@helper
def start_clocks(stream: Ints, clocks: Clocks) -> int:
    """Give each busy server a clock. As above, or -1 minus the number of a delay that failed."""
    table, left, chance = clocks.table, clocks.left, 0
    for d in range(clocks.delays):
        at, busy = d * FIELDS, clocks.busy[d]
        while table[at + ACTIVE] < busy:
            active = table[at + ACTIVE]
            if busy > table[at + ROOM] or busy != math.floor(busy):
                return -1 - d
            position, paused = table[at + FIRST] + active, table[at + HELD] - active
            if paused:
                chance |= paused > 1
                _pick(stream, left, position, paused, position)
            else:
                chance |= clocks.laws[table[at + LAW]] != FIXED
                left[position] = draw(stream, clocks.laws, table[at + LAW])
                if not left[position] < math.inf:
                    return -1 - d
                table[at + HELD] += 1
            table[at + ACTIVE] += 1
    return chance


@helper
def _tolerance(clocks: Clocks, at: int) -> float:
    """How far rounding may have moved the clock of a delay whose times can tie."""
    law = clocks.table[at + LAW]
    ties = clocks.laws[law] == FIXED or clocks.laws[law] == EMPIRICAL
    return float(SAME_TIME * clocks.laws[law + 1]) if ties else 0.0


@helper
def running(clocks: Clocks, at: int) -> range:
    """Where a transition's active clocks are. One with no delay has none."""
    if at < 0:
        return range(0)
    return range(clocks.table[at + FIRST], clocks.table[at + FIRST] + clocks.table[at + ACTIVE])


@helper
def next_due(clocks: Clocks, out: Floats, count: int) -> tuple[float, float]:
    """The least time on a clock of the `count` transitions in `out`, and its tolerance."""
    soonest, tolerance = math.inf, 0.0
    for k in range(count if clocks.delays else 0):
        at = clocks.entries[int(out[2 * k])]
        for c in running(clocks, at):
            if clocks.left[c] < soonest:
                soonest, tolerance = clocks.left[c], _tolerance(clocks, at)
    return soonest, tolerance


@helper
def run_clocks(clocks: Clocks, out: Floats, count: int, time: float, tolerance: float) -> int:
    """Let `time` pass for those transitions, and count their clocks that have run out."""
    due = 0
    for k in range(count if clocks.delays else 0):
        at = clocks.entries[int(out[2 * k])]
        own = _tolerance(clocks, at) if at >= 0 else 0.0
        for c in running(clocks, at):
            clocks.left[c] -= time
            if clocks.left[c] <= (max(own, tolerance) if own else 0.0):
                clocks.left[c] = 0.0
                due += 1
    return due


@helper
def take_due(stream: Ints, clocks: Clocks, out: Floats, count: int, due: int) -> int:
    """Remove one of the `due` clocks that have run out, each as likely, and give its transition."""
    to_skip, t = int(uniform(stream) * due), 0
    for k in range(count):
        t = int(out[2 * k])
        at = clocks.entries[t]
        for c in running(clocks, at):
            to_skip -= clocks.left[c] == 0
            if to_skip < 0:
                remove_clock(clocks, at, c)
                return t
    return t


@helper
def remove_clock(clocks: Clocks, at: int, c: int) -> None:
    """Remove the active clock `c` of the transition whose entries begin `at`."""
    table, left = clocks.table, clocks.left
    table[at + ACTIVE] -= 1
    table[at + HELD] -= 1
    last = table[at + FIRST] + table[at + ACTIVE]
    left[c] = left[last]
    left[last] = left[table[at + FIRST] + table[at + HELD]]
