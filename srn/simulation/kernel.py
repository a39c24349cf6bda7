"""The event loop: replications of a net, one after another.

Exponential transitions race by the direct method (Gillespie, 1977), against the clocks of the
others. In the steps below, `count` is the number of transitions that may fire in the marking.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.native.kernel import Kernel, helper
from srn.simulation import clocks as timing
from srn.simulation import recording
from srn.simulation import state as s
from srn.simulation.clocks import Clocks
from srn.simulation.recording import Probes, Records
from srn.simulation.state import Run
from srn.simulation.variates import uniform
from srn.statespace.rule import Firing
from srn.statespace.tracking import enabled, forget, notice

#: Why the loop stopped, or that it goes on. A fault of the firing rule is a negative number.
RUNNING, DONE, PAUSED, CHECKPOINT, TOO_LONG, TIMELESS, BAD_REWARD, BAD_CLOCK, OVERFLOW = range(9)
_MOST_TOKENS = 2.0**52  # Floats count exactly up to here.


class Stops(NamedTuple):
    """When the loop stops."""

    replications: int  # DONE
    events: int  # PAUSED: the events of the batch.
    steps: int  # TOO_LONG: the firings of one replication.
    instant: int  # TIMELESS: the firings in a row that take no time.
    first_check: int  # CHECKPOINT: the firings of one replication, until the caller moves it.


@Kernel
def replicate(
    run: Run, stops: Stops, rule: Firing, clocks: Clocks, probes: Probes, records: Records
) -> int:
    """Go from marking to marking, and fill in `records`. The result says why it stopped."""
    state, status = run.state, RUNNING
    forget(rule.tracker, rule.registers)
    while status == RUNNING:
        if not (state[s.WAITING] or state[s.FOLLOWING]):
            run.times[s.LATEST_END] = max(run.times[s.LATEST_END], run.times[s.NOW])
            if state[s.ROW] + 1 == stops.replications:
                return DONE
            _begin(run, stops, rule, clocks, probes, records)
        if state[s.EVENTS] >= stops.events:
            return PAUSED
        if state[s.STEPS] >= stops.steps:
            return TOO_LONG
        if state[s.INSTANT] >= stops.instant:
            return TIMELESS
        count = enabled(rule.tracker, rule.program, rule.registers, rule.out)
        if count < 0:
            return count
        if clocks.delays:
            state[s.CHANCE] |= timing.stop_clocks(run.stream, clocks)
        if count and rule.immediate[int(rule.out[0])]:
            status = _leave_vanishing(run, rule, clocks, probes, records, count)
        elif state[s.FOLLOWING]:
            recording.stop_following(run, probes, records)
        elif state[s.STEPS] >= state[s.CHECK]:
            return CHECKPOINT
        else:
            status = _leave_tangible(run, rule, clocks, probes, records, count)
    return status


@helper
def _begin(
    run: Run, stops: Stops, rule: Firing, clocks: Clocks, probes: Probes, records: Records
) -> None:
    """Start the next replication."""
    for p in range(run.places):
        rule.registers[p] = probes.registers[p] = clocks.registers[p] = run.initial[p]
        notice(rule.tracker, rule.registers, p)
    timing.clear_clocks(clocks)
    recording.clear(probes, records)
    run.times[s.NOW], run.times[s.SHIFT] = 0.0, records.schedule.jitter * uniform(run.stream)
    state = run.state
    state[s.STEPS] = state[s.INSTANT] = state[s.MARK] = state[s.CHANCE] = state[s.RESTED] = 0
    state[s.WAITING], state[s.CHECK] = probes.queries, stops.first_check
    state[s.ROW] += 1
    state[s.EVENTS] += 1  # So that replications with no firing use up the budget too.


@helper
def _leave_vanishing(
    run: Run, rule: Firing, clocks: Clocks, probes: Probes, records: Records, count: int
) -> int:
    """Fire an immediate transition."""
    total = add_rates(run, rule, clocks, count)
    if total == math.inf:
        return OVERFLOW
    run.state[s.CHANCE] |= count > 1
    recording.expect(rule, records.counts, count, 1 / total)
    return _fire(run, rule, clocks, probes, records, _by_rate(run, rule, count, total), 0.0)


@helper
def _leave_tangible(
    run: Run, rule: Firing, clocks: Clocks, probes: Probes, records: Records, count: int
) -> int:
    """Record the stay in a tangible marking. Then fire, unless the replication is over."""
    state = run.state
    drawn = timing.start_clocks(run.stream, clocks)
    if drawn < 0:
        state[s.FAULTY_DELAY] = -1 - drawn
        return BAD_CLOCK
    soonest, tolerance = timing.next_due(clocks, rule.out, count)
    total = add_rates(run, rule, clocks, count)
    if total == math.inf:
        return OVERFLOW
    stay = min(-math.log(uniform(run.stream)) / total, soonest) if total > 0 else soonest
    if not recording.read_rewards(run, probes):
        return BAD_REWARD
    if stay > 0:  # A marking between two firings at one instant is passed over, as if vanishing.
        recording.check_conditions(run, rule, probes, records, count)
    recording.record_stay(run, rule, probes, records, count, stay, total, drawn | (total > 0))
    if not (state[s.WAITING] or state[s.FOLLOWING]):
        return RUNNING
    due = timing.run_clocks(clocks, rule.out, count, stay, tolerance)
    if stay == soonest:
        state[s.CHANCE] |= due > 1
        t = timing.take_due(run.stream, clocks, rule.out, count, due)
    else:
        t = _by_rate(run, rule, count, total)
    return _fire(run, rule, clocks, probes, records, t, stay)


@helper
def add_rates(run: Run, rule: Firing, clocks: Clocks, count: int) -> float:
    """The total rate or weight of the transitions that have no delay. It fills in `sums`."""
    total = 0.0
    for k in range(count):
        if not clocks.delays or clocks.entries[int(rule.out[2 * k])] < 0:
            total += rule.out[2 * k + 1]
        run.sums[k] = total
    return total


@helper
def _by_rate(run: Run, rule: Firing, count: int, total: float) -> int:
    """A transition drawn by rate or weight."""
    chosen = 0
    if count > 1:
        lot = uniform(run.stream) * total
        while chosen < count - 1 and run.sums[chosen] < lot:
            chosen += 1
    return int(rule.out[2 * chosen])


@helper
def _fire(
    run: Run, rule: Firing, clocks: Clocks, probes: Probes, records: Records, t: int, stay: float
) -> int:
    """Record a firing of the transition `t`, after `stay`, and move its tokens."""
    recording.record_firing(run, probes, records, t)
    run.state[s.EVENTS] += 1
    run.state[s.STEPS] += 1
    run.state[s.INSTANT] = 0 if stay else run.state[s.INSTANT] + 1
    return move_tokens(rule, clocks, probes, t)


@helper
def move_tokens(rule: Firing, clocks: Clocks, probes: Probes, t: int) -> int:
    """Change the marking as `t` does. The rule must have been called in that marking."""
    status = RUNNING
    for c in range(rule.changes[t], rule.changes[t + 1]):
        p = rule.changed[c]
        tokens = rule.registers[p] + rule.out[c]
        rule.registers[p] = probes.registers[p] = clocks.registers[p] = tokens
        notice(rule.tracker, rule.registers, p)
        if tokens > _MOST_TOKENS:
            status = OVERFLOW
    return status
