"""The event loop: replications of a net, one after another.

Exponential transitions race by the direct method (Gillespie, 1977), against the clocks of the
others. The loop can stop before any marking and go on later, so everything that it needs lives
in the arrays that it is given.
"""

from __future__ import annotations

import math

from srn.native.arguments import Flags, Floats, Indices, Ints, Routine
from srn.native.kernel import Kernel, call, helper
from srn.simulation.clocks import (
    ACTIVE,
    FIELDS,
    FIRST,
    HELD,
    SAME_TIME,
    run_clocks,
    slack_of,
    start_clocks,
    stop_clocks,
    take_due,
)
from srn.simulation.variates import uniform

#: Why the loop stopped. A fault of the firing rule is a negative number instead.
DONE, PAUSED, CHECKPOINT, TOO_LONG, TIMELESS, BAD_REWARD, BAD_CLOCK, OVERFLOW = range(8)
#: What a query records: an integral, a count of entries, a value, a hit, an integral up to a hit.
INTEGRAL, ENTRIES, VALUE, HIT, UNTIL = range(5)
#: The entries of `state`.
ROW, EVENTS, STEPS, INSTANT, MARK, WAITING, CHECK, CHANCE, BOOSTED, RESTED, BEGUN, CULPRIT = range(
    12
)
#: The most firings in a row that take no time, and the most tokens that floats count exactly.
MOST_INSTANT, MOST_TOKENS = 5_000_000, 2.0**52


@helper
def _by_rate(stream: Ints, out: Floats, count: int, total: float) -> int:
    """A transition drawn by rate or weight, whose running sums are in `out`."""
    chosen = 0
    if count > 1:
        lot = uniform(stream) * total
        while chosen < count - 1 and out[2 * chosen + 1] < lot:
            chosen += 1
    return int(out[2 * chosen])


@helper
def _by_clock(
    stream: Ints, out: Floats, count: int, due: int, entries: Ints, table: Ints, left: Floats
) -> int:
    """The transition of one of the `due` clocks, each as likely. That clock is removed."""
    passed, t = int(uniform(stream) * due), 0
    for k in range(count):
        if passed >= 0:
            t = int(out[2 * k])
            if entries[t] >= 0:
                passed = take_due(table, left, entries[t], passed)
    return t


@Kernel
def replicate(
    stream: Ints,
    state: Ints,
    times: Floats,  # Now, how far this replication's marks are shifted, and the latest end.
    rows: int,
    pause: int,
    longest: int,
    first_check: int,
    # The net: see Rule.
    rule: Routine,
    marking: Floats,
    out: Floats,
    places: int,
    initial: Floats,
    transitions: int,
    immediate: Flags,
    changes: Ints,
    changed: Indices,
    # Its delays: see Clocks.
    servers: Routine,
    server_registers: Floats,
    delays: int,
    wanted: Floats,
    entries: Ints,
    table: Ints,
    laws: Floats,
    left: Floats,
    # What to record: see Probes.
    rewards: Routine,
    reward_registers: Floats,
    values: Floats,
    outputs: int,
    queries: int,
    conditions: int,
    kinds: Ints,
    impulses: Ints,
    impulse_queries: Ints,
    marks: Floats,  # In order, and then infinity.
    columns: Ints,
    width: int,
    jitter: float,
    late_mark: int,
    # The records.
    totals: Floats,
    boosts: Floats,
    held: Flags,
    finished: Flags,
    random: Flags,
    samples: Floats,
    possible: Flags,  # For each transition before `late_mark`, and then for each after it.
    fired: Ints,
) -> int:
    now, shift, status = times[0], times[1], DONE
    events, steps, instant = state[EVENTS], state[STEPS], state[INSTANT]
    mark, waiting, chance = state[MARK], state[WAITING], state[CHANCE]
    while True:
        if state[BEGUN] and not (waiting or state[BOOSTED]):
            state[ROW] += 1
            state[BEGUN], times[2] = 0, max(times[2], now)
        if not state[BEGUN]:
            if state[ROW] == rows:
                break
            for p in range(places):
                marking[p] = reward_registers[p] = server_registers[p] = initial[p]
            for d in range(delays):
                table[d * FIELDS + ACTIVE] = table[d * FIELDS + HELD] = 0
            for q in range(queries):
                totals[q], held[q], finished[q] = 0.0, 1, 0
            now, shift = 0.0, jitter * uniform(stream)
            steps, instant, mark, waiting, chance = 0, 0, 0, queries, 0
            state[BEGUN], state[RESTED], state[CHECK] = 1, 0, first_check
            events += 1  # So that replications with no firing use up the budget too.
        if events >= pause or steps >= longest or instant >= MOST_INSTANT:
            status = PAUSED if events >= pause else TOO_LONG if steps >= longest else TIMELESS
            break
        count = call(rule, marking, out)
        if count < 0:
            status = count
            break
        if delays:
            call(servers, server_registers, wanted)
            chance |= stop_clocks(stream, delays, wanted, table, left)
        row, late = state[ROW] * width, transitions * (mark >= late_mark)
        vanishing = count > 0 and immediate[int(out[0])] != 0
        if not vanishing:
            if state[BOOSTED]:
                state[BOOSTED] = 0
                for q in range(queries):
                    boosts[q] = 0.0
                continue
            if steps >= state[CHECK]:
                status = CHECKPOINT
                break

        racing = 0
        if delays and not vanishing:
            racing = start_clocks(stream, delays, wanted, table, laws, left)
            if racing < 0:
                status, state[CULPRIT] = BAD_CLOCK, -1 - racing
                break
        total, soonest, slack = 0.0, math.inf, 0.0
        for k in range(count if delays else 0):
            at = entries[int(out[2 * k])]
            if at >= 0:
                out[2 * k + 1] = 0.0
                for c in range(table[at + FIRST], table[at + FIRST] + table[at + ACTIVE]):
                    if left[c] < soonest:
                        soonest, slack = left[c], slack_of(table, laws, at)
        for k in range(count):
            possible[late + int(out[2 * k])] = 1
            total += out[2 * k + 1]
            out[2 * k + 1] = total
        if total == math.inf:
            status = OVERFLOW
            break

        stay, due = 0.0, 0
        if vanishing:
            chance |= count > 1
        else:
            racing |= total > 0
            stay = min(-math.log(uniform(stream)) / total, soonest) if total > 0 else soonest
            call(rewards, reward_registers, values)
            state[RESTED] = 1
            finite = 1
            for v in range(outputs):
                finite &= abs(values[v]) < math.inf
            if not finite:
                status = BAD_REWARD
                break
            # A marking between two firings at the same instant is passed over, as if vanishing.
            for q in range(conditions if stay > 0 else 0):
                holds = values[queries + q] != 0
                if kinds[q] == ENTRIES:
                    totals[q] += holds and not held[q]
                    held[q] = holds
                elif holds and not finished[q]:
                    samples[row + q] = 1.0 if kinds[q] == HIT else totals[q]
                    finished[q], waiting = 1, waiting - 1
                    random[q] |= chance
            rest = stay
            while waiting and (marks[mark] + shift) * (1 + SAME_TIME) < now + rest:
                piece = max(marks[mark] + shift - now, 0.0)
                if piece:
                    now, rest = marks[mark] + shift, rest - piece
                    chance |= racing
                    for q in range(queries):
                        totals[q] += values[q] * piece
                column = columns[mark]
                q, mark = column % queries, mark + 1
                if not finished[q]:
                    samples[row + column] = values[q] if kinds[q] == VALUE else totals[q]
                    totals[q] = 0.0
                    random[q] |= chance
                    if column >= width - queries:
                        finished[q], waiting = 1, waiting - 1
                    # The rate of immediate firings is that of leaving, times those that follow.
                    if kinds[q] == VALUE and total > 0 and impulses[transitions]:
                        boosts[q], state[BOOSTED], random[q] = total, 1, 1
                if mark == late_mark:
                    late = transitions
                    for k in range(count):
                        possible[late + int(out[2 * k])] = 1
            if rest == math.inf and waiting:  # Nothing will ever fire again.
                for q in range(queries):
                    if not finished[q]:
                        samples[row + q] = values[q] * math.inf if values[q] else totals[q]
                        random[q] |= chance
                waiting = 0
            if not (waiting or state[BOOSTED]):
                continue
            now += rest
            chance |= racing
            for q in range(queries):
                totals[q] += values[q] * rest
            for k in range(count if delays else 0):
                at = entries[int(out[2 * k])]
                if at >= 0:
                    due += run_clocks(table, laws, left, at, stay, slack)

        if stay == soonest:
            chance |= due > 1
            t = _by_clock(stream, out, count, due, entries, table, left)
        else:
            t = _by_rate(stream, out, count, total)
        fired[late + t] += 1
        if state[RESTED]:  # Impulses are read in the last tangible marking.
            for i in range(impulses[t], impulses[t + 1]):
                q, impulse = impulse_queries[i], values[queries + conditions + i]
                totals[q] += impulse
                if boosts[q]:
                    samples[row + q] += boosts[q] * impulse
        for c in range(changes[t], changes[t + 1]):
            p = changed[c]
            marking[p] = reward_registers[p] = server_registers[p] = marking[p] + out[c]
            if marking[p] > MOST_TOKENS:
                status = OVERFLOW
        events, steps, instant = events + 1, steps + 1, 0 if stay else instant + 1
        if status:
            break
    times[0], times[1] = now, shift
    state[EVENTS], state[STEPS], state[INSTANT] = events, steps, instant
    state[MARK], state[WAITING], state[CHANCE] = mark, waiting, chance
    return status
