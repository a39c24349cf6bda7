"""The clocks of the transitions that have delays: one for each busy server."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from srn.expressions.tree import ONE, Expr, Name
from srn.native.arguments import Floats, Ints
from srn.native.kernel import helper
from srn.native.program import Program
from srn.nets.definitions import delay_numbers
from srn.simulation.variates import FIXED, draw, law_of, uniform
from srn.statespace.rule import Rule

#: The most clocks of one transition.
MOST_CLOCKS = 10_000
#: Times that differ by less than this share are the same instant: 0.1 + 0.2 is 0.3.
SAME_TIME = 1e-11
# A transition's entries in `table`. Its clocks begin at FIRST: the ACTIVE, then those on HOLD.
LAW, FIRST, ROOM, RESUMES, ACTIVE, HELD, FIELDS = range(7)


class Clocks:
    """The arrays that the helpers below work on. `program` gives each delay's busy servers."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        numbers = delay_numbers(rule.net, values)
        self.names = list(numbers)
        #: For each transition, where its entries begin in `table`; -1 if it has no delay.
        self.entries = np.full(len(rule.commands) + 1, -1, np.int64)
        laws: list[float] = []
        table: list[int] = []
        stores: dict[int, Expr] = {}
        used = 0
        for number, command in enumerate(rule.commands):
            transition = command.transition
            if transition.delay:
                self.entries[number] = len(table)
                stores[len(stores)] = command.intensity
                room = 1 if transition.servers is ONE else MOST_CLOCKS
                table += [len(laws), used, room, transition.resume, 0, 0]
                laws += law_of(transition.delay, numbers[transition.name], dict(values))
                used += room
        self.table, self.laws = np.array(table, np.int64), np.array(laws, np.float64)
        self.left, self.wanted = np.zeros(used), np.zeros(len(stores))
        self.program = Program([Name(place) for place in rule.places], stores, strict=False)
        self.registers = self.program.registers(values)


@helper
def _pick(stream: Ints, left: Floats, first: int, count: int, to: int) -> None:
    """Swap one of `count` clocks, drawn by lot, into position `to`."""
    chosen = first + (int(uniform(stream) * count) if count > 1 else 0)
    left[chosen], left[to] = left[to], left[chosen]


@helper
def stop_clocks(stream: Ints, delays: int, wanted: Floats, table: Ints, left: Floats) -> int:
    """Stop the clocks of servers that have no work. The result says if chance took part."""
    chance = 0
    for d in range(delays):
        at = d * FIELDS
        while table[at + ACTIVE] > wanted[d] and table[at + ACTIVE] > 0:
            active = table[at + ACTIVE]
            chance |= active > 1
            _pick(stream, left, table[at + FIRST], active, table[at + FIRST] + active - 1)
            table[at + ACTIVE] -= 1
            if not table[at + RESUMES]:
                table[at + HELD] -= 1
    return chance


@helper
def start_clocks(
    stream: Ints, delays: int, wanted: Floats, table: Ints, laws: Floats, left: Floats
) -> int:
    """Give each busy server a clock. As above, or -1 minus the number of a delay that failed."""
    chance = 0
    for d in range(delays):
        at = d * FIELDS
        while table[at + ACTIVE] < wanted[d]:
            active = table[at + ACTIVE]
            if wanted[d] > table[at + ROOM] or wanted[d] != math.floor(wanted[d]):
                return -1 - d
            position, paused = table[at + FIRST] + active, table[at + HELD] - active
            if paused:
                chance |= paused > 1
                _pick(stream, left, position, paused, position)
            else:
                chance |= laws[table[at + LAW]] != FIXED
                left[position] = draw(stream, laws, table[at + LAW])
                if not left[position] < math.inf:
                    return -1 - d
                table[at + HELD] += 1
            table[at + ACTIVE] += 1
    return chance


@helper
def slack_of(table: Ints, laws: Floats, at: int) -> float:
    """How far rounding may have moved a fixed delay's clock."""
    law = table[at + LAW]
    return float(SAME_TIME * laws[law + 1]) if laws[law] == FIXED else 0.0


@helper
def run_clocks(table: Ints, laws: Floats, left: Floats, at: int, time: float, slack: float) -> int:
    """Let `time` pass for one transition, and count its clocks that have run out."""
    own, due = slack_of(table, laws, at), 0
    for c in range(table[at + FIRST], table[at + FIRST] + table[at + ACTIVE]):
        left[c] -= time
        if left[c] <= (max(own, slack) if own else 0.0):
            left[c] = 0.0
            due += 1
    return due


@helper
def take_due(table: Ints, left: Floats, at: int, passed: int) -> int:
    """Remove a clock that has run out, after passing over some. Gives -1, or those yet to pass."""
    first = table[at + FIRST]
    last, last_held = first + table[at + ACTIVE] - 1, first + table[at + HELD] - 1
    for c in range(first, last + 1):
        if left[c] == 0:
            passed -= 1
            if passed < 0:
                left[c] = left[last]
                left[last] = left[last_held]
                table[at + ACTIVE] -= 1
                table[at + HELD] -= 1
                break
    return passed
