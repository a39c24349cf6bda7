"""What the event loop records: a sample of each query, and the firings that it rests on."""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.native.arguments import Flags, Floats, Ints, Routine
from srn.native.kernel import call, helper
from srn.simulation import state as s
from srn.simulation.clocks import SAME_TIME
from srn.simulation.state import Run
from srn.simulation.traces import Trace, note
from srn.statespace.rule import Firing

#: What a query records: an integral, a count of entries, a value, a hit, an integral up to a hit.
INTEGRAL, ENTRIES, VALUE, HIT, UNTIL = range(5)


class Probes(NamedTuple):
    """What is read in a marking. `rewards` writes rates, conditions and impulses to `values`."""

    rewards: Routine
    registers: Floats
    values: Floats
    queries: int
    conditions: int  # The first so many queries have one.
    outputs: int
    kinds: Ints
    impulses: Ints  # Those of transition t run from `impulses[t]` to `impulses[t + 1]`.
    impulse_queries: Ints


class Schedule(NamedTuple):
    """The times at which samples are taken. Column c of a sample is for query `c % queries`."""

    marks: Floats  # In order, and then infinity.
    columns: Ints  # That of each mark.
    width: int
    jitter: float  # Each replication shifts the marks by a random share of this.


class Counts(NamedTuple):
    """How often each transition fired, and then each one's rate integrated over time.

    That integral is the expected number of firings. For a delay it is its servers' busy time.
    """

    transitions: int
    current: Floats  # In this replication.
    rows: Ints  # For each column, the row of `totals` that gains `current` with a sample, or -1.
    totals: Floats
    at_target: Flags  # Whether a transition was enabled where a query met its condition.


class Records(NamedTuple):
    """`samples` has a row for each replication. The other arrays have an entry for each query."""

    schedule: Schedule
    counts: Counts
    samples: Floats
    earned: Floats  # Since the last sample.
    leaving_rates: Floats  # The rate of leaving the marking in which an `at` was read.
    held: Flags  # Whether its condition held in the last tangible marking.
    finished: Flags
    random: Flags  # Whether chance could bear on any sample.
    trace: Trace


@helper
def clear(probes: Probes, records: Records) -> None:
    """Forget the last replication."""
    for q in range(probes.queries):
        records.earned[q], records.held[q], records.finished[q] = 0.0, 1, 0
    for i in range(2 * records.counts.transitions):
        records.counts.current[i] = 0.0


@helper
def read_rewards(run: Run, probes: Probes) -> int:
    """Work out the `values` of a tangible marking. The result says if all are finite."""
    call(probes.rewards, probes.registers, probes.values)
    run.state[s.RESTED] = finite = 1
    for v in range(probes.outputs):
        finite &= abs(probes.values[v]) < math.inf
    return finite


@helper
def check_conditions(run: Run, rule: Firing, probes: Probes, records: Records, count: int) -> None:
    """Count the entries into conditions, and finish the queries that waited for theirs."""
    for k in range(records.trace.size):
        q = records.trace.queries[k]
        entry = q < probes.conditions and probes.values[probes.queries + q] != 0
        note(run, records.trace, k, probes.values[q] + 2 * entry)
    for q in range(probes.conditions):
        holds = probes.values[probes.queries + q] != 0
        if probes.kinds[q] == ENTRIES:
            records.earned[q] += holds and not records.held[q]
            records.held[q] = holds
        elif holds and not records.finished[q]:
            hit = probes.kinds[q] == HIT
            _sample(run, probes, records, q, probes.values[q] if hit else records.earned[q])
            for k in range(count):
                records.counts.at_target[int(rule.out[2 * k])] = 1


@helper
def record_stay(
    run: Run,
    rule: Firing,
    probes: Probes,
    records: Records,
    count: int,
    stay: float,
    rate: float,
    random: int,
) -> None:
    """Let `stay` pass, in a marking left at `rate`, and take the samples that fall due."""
    state, times = run.state, run.times
    while state[s.WAITING]:
        mark = records.schedule.marks[state[s.MARK]] + times[s.SHIFT]
        if not mark * (1 + SAME_TIME) < times[s.NOW] + stay:
            break
        piece = mark - times[s.NOW]
        if piece > 0:
            _earn(run, rule, probes, records, count, piece, random)
            times[s.NOW], stay = mark, stay - piece
        _pass_mark(run, probes, records, rate)
    if stay == math.inf:  # Nothing will ever fire again.
        for q in range(probes.queries):
            if not records.finished[q]:
                reward = probes.values[q]
                _sample(run, probes, records, q, reward * stay if reward else records.earned[q])
    elif state[s.WAITING] or state[s.FOLLOWING]:
        _earn(run, rule, probes, records, count, stay, random)
        times[s.NOW] += stay


@helper
def _earn(
    run: Run, rule: Firing, probes: Probes, records: Records, count: int, time: float, random: int
) -> None:
    """Add what `time` in this marking brings. `random` says if chance set its length."""
    run.state[s.CHANCE] |= random
    for q in range(probes.queries):
        records.earned[q] += probes.values[q] * time
    expect(rule, records.counts, count, time)


@helper
def expect(rule: Firing, counts: Counts, count: int, factor: float) -> None:
    """Add the rates or weights in this marking, times `factor`, to the expected firings."""
    for k in range(count):
        counts.current[counts.transitions + int(rule.out[2 * k])] += rule.out[2 * k + 1] * factor


@helper
def _pass_mark(run: Run, probes: Probes, records: Records, rate: float) -> None:
    """Take the next sample of the schedule."""
    column = records.schedule.columns[run.state[s.MARK]]
    run.state[s.MARK] += 1
    q = column % probes.queries
    if not records.finished[q]:
        at_instant = probes.kinds[q] == VALUE
        _sample(run, probes, records, column, probes.values[q] if at_instant else records.earned[q])
        records.earned[q] = 0.0
        # The rate of immediate firings is that of leaving, times those that follow.
        if at_instant and rate > 0 and probes.impulses[records.counts.transitions]:
            records.leaving_rates[q], run.state[s.FOLLOWING], records.random[q] = rate, 1, 1


@helper
def _sample(run: Run, probes: Probes, records: Records, column: int, value: float) -> None:
    """Keep a sample, with the firings that led to it. A query's last column finishes it."""
    q, width, counts = column % probes.queries, records.schedule.width, records.counts
    records.samples[run.state[s.ROW] * width + column] = value
    records.random[q] |= run.state[s.CHANCE]
    if column >= width - probes.queries:
        records.finished[q] = 1
        run.state[s.WAITING] -= 1
    row, size = counts.rows[column], 2 * counts.transitions
    for i in range(size if row >= 0 else 0):
        counts.totals[row * size + i] += counts.current[i]


@helper
def record_firing(run: Run, probes: Probes, records: Records, t: int) -> None:
    """Count a firing of `t`, and earn its impulses as the last tangible marking gave them."""
    records.counts.current[t] += 1
    if run.state[s.RESTED]:
        for i in range(probes.impulses[t], probes.impulses[t + 1]):
            q = probes.impulse_queries[i]
            impulse = probes.values[probes.queries + probes.conditions + i]
            records.earned[q] += impulse
            if records.leaving_rates[q]:
                at = run.state[s.ROW] * records.schedule.width + q
                records.samples[at] += records.leaving_rates[q] * impulse


@helper
def stop_following(run: Run, probes: Probes, records: Records) -> None:
    """End the immediate firings that count towards an `at`."""
    run.state[s.FOLLOWING] = 0
    for q in range(probes.queries):
        records.leaving_rates[q] = 0.0
