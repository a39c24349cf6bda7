"""Replications that are ensembles of weighted particles. Each generation fires once in each.

A particle has its own marking, clocks and time. The weighted sum of what they earn has the same
mean as a plain replication's sample.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from srn.native.arguments import Flags, Floats, Ints, Routine
from srn.native.kernel import Kernel, call, helper, multiply
from srn.simulation import clocks as timing
from srn.simulation import kernel as k
from srn.simulation import recording
from srn.simulation import state as s
from srn.simulation.clocks import ACTIVE, FIELDS, FIRST, HELD, SAME_TIME, Clocks
from srn.simulation.kernel import Stops
from srn.simulation.rare import selection as p
from srn.simulation.rare.branching import DEADLINE, RATES, Race, line_up, run_race
from srn.simulation.rare.selection import Population
from srn.simulation.recording import ENTRIES, HIT, VALUE, Probes
from srn.simulation.state import Run
from srn.simulation.variates import uniform
from srn.statespace.rule import Firing

# More entries of `Run.state`.
GENERATION = s.STATE_SIZE
COUNTED = GENERATION + 1  # The generations since the start was left behind.
PARTICLES, NEXT, BRANCHES = range(COUNTED + 1, COUNTED + 4)  # In this generation.
HOLDING, STATE_SIZE = BRANCHES + 1, BRANCHES + 2  # Whether the condition held for the particle.
# And of `Run.times`: the weight that has met the target, and the mass that is past the first half
# of the warm-up less that which is not.
MET, AHEAD, TIMES_SIZE = range(s.TIMES_SIZE, s.TIMES_SIZE + 3)
# A row holds a particle's time, whether the condition held, its marking, probes and clocks.
TIME, HOLDS, MARKING = range(3)
#: The classes: of the guide's cost, of a clock's age, of the time, and of tokens moved.
LEVELS, AGES, TIMES, DEPTHS = 64, 16, 32, 64
START = -1  # In place of a transition: begin in the initial marking.
_UNIMPORTANT = 1e-3  # What weighs less than this share of what meets the target is not led on.
# What is known of the marking after each transition that may fire.
_CHANCE, _LEVEL, _PLACE, _DEPTH, FEATURES = range(5)


class Ensemble(NamedTuple):
    """The particles of the last generation and of this one take turns in the halves of `rows`."""

    population: Population
    race: Race
    room: int  # The rows in a half.
    width: int
    rows: Floats
    drawn: Clocks  # The clocks again: those alone that hold the time left, as in a plain run,
    aged: Clocks  # and those alone that hold their ages.
    full: int  # With more branches than this, the loop pauses for more room.


class Steering(NamedTuple):
    """What sorts branches into classes. `cost` writes to `out`, if the guide has no `keys`."""

    cost: Routine
    registers: Floats
    out: Floats
    factors: Ints
    known: int
    keys: Ints
    costs: Floats
    start: float
    level: float  # The cost that one level spans.
    watched: Flags  # The places that can affect the query.
    displaced: Floats  # The weight that has had other tokens in each than at the start.
    features: Floats
    tails: int  # Whether a delay has a long tail, and the mean of each that has.
    means: Floats


class Window(NamedTuple):
    """What is recorded: from `early` to `late`, and from there to `end`. A `long` run has both."""

    long: int
    restarts: int  # Whether a run begins again when the condition holds.
    cycle: int  # Whether it ends where it would begin again, by that or by coming back.
    early: float
    late: float
    end: float
    jitter: float
    samples: Floats  # For each replication: nothing, the early part and the late part.
    flows: Floats  # In each part, the weight of the tokens into and out of each place.
    firings: Floats  # For each transition, the weight of its firings in each part.
    enabled: Flags


@Kernel
def evolve(
    run: Run,
    stops: Stops,
    rule: Firing,
    clocks: Clocks,
    probes: Probes,
    ensemble: Ensemble,
    steering: Steering,
    window: Window,
    classes: int,
) -> int:
    """Go from generation to generation. The result says why it stopped, as in a plain run."""
    state, population = run.state, ensemble.population
    while state[s.EVENTS] < stops.events:
        if not state[PARTICLES]:
            if state[s.ROW] + 1 == stops.replications:
                return k.DONE
            _begin(run, population, steering, window, classes)
        if state[s.STEPS] >= stops.steps:
            return k.TOO_LONG
        for i in range(state[NEXT], state[PARTICLES]):
            if state[BRANCHES] > ensemble.full:
                state[NEXT] = i
                return k.PAUSED
            status = _arrive(run, rule, clocks, probes, ensemble, i)
            if status == k.RUNNING:
                status = _branch(run, rule, clocks, probes, ensemble, steering, window, i)
            if status != k.RUNNING:
                return status
        state[s.EVENTS] += state[BRANCHES] + 1
        state[s.STEPS] += state[BRANCHES] + 1
        # A start near the target must not set the mass that is usual there.
        state[COUNTED] += state[COUNTED] > 0 or run.times[AHEAD] > 0
        run.times[AHEAD] = 0.0
        state[PARTICLES] = p.select(population, run.stream, state[BRANCHES], state[COUNTED])
        state[GENERATION] += 1
        state[NEXT] = state[BRANCHES] = 0
    return k.PAUSED


@helper
def _begin(
    run: Run, population: Population, steering: Steering, window: Window, classes: int
) -> None:
    """Start the next replication."""
    for c in range(classes):
        population.history[c] = 0.0
    for place in range(run.places):
        steering.displaced[place] = 0.0
    for at in range(0, population.size * p.PARTICLE, p.PARTICLE):
        population.particles[at + p.PARENT], population.particles[at + p.FIRED] = -1, START
        population.particles[at + p.WEIGHT] = 1 / population.size
    run.times[s.SHIFT], run.times[MET] = window.jitter * uniform(run.stream), 0.0
    run.state[s.STEPS], run.state[GENERATION], run.state[PARTICLES] = 0, 1, population.size
    run.state[s.ROW], run.state[COUNTED] = run.state[s.ROW] + 1, 0


@helper
def _arrive(
    run: Run, rule: Firing, clocks: Clocks, probes: Probes, ensemble: Ensemble, i: int
) -> int:
    """Take up the row of particle `i`'s parent, let its stay pass, and fire."""
    particles, rows, at = ensemble.population.particles, ensemble.rows, i * p.PARTICLE
    row, t, stay = int(particles[at + p.PARENT]), int(particles[at + p.FIRED]), 0.0
    if t != START:
        stay = particles[at + p.STAY]
    run.times[s.NOW] = rows[row + TIME] + stay if row >= 0 else 0.0
    run.state[HOLDING] = t == START or rows[row + HOLDS] != 0
    for place in range(run.places):
        tokens = run.initial[place] if t == START else rows[row + MARKING + place]
        rule.registers[place] = probes.registers[place] = clocks.registers[place] = tokens
    row += MARKING + run.places
    for v in range(probes.outputs):
        probes.values[v] = 0.0 if t == START else rows[row + v]
    if t == START:
        timing.clear_clocks(clocks)
        return k.RUNNING
    row += probes.outputs
    for entry in range(0, clocks.delays * FIELDS, FIELDS):
        held = int(rows[row + 1])
        clocks.table[entry + ACTIVE], clocks.table[entry + HELD] = int(rows[row]), held
        for c in range(held):
            clocks.left[clocks.table[entry + FIRST] + c] = rows[row + 2 + c]
        row += 2 + held
    count = call(rule.program, rule.registers, rule.out)
    if clocks.delays and not rule.immediate[t]:
        tolerance = timing.next_due(ensemble.drawn, rule.out, count)[1]
        timing.run_clocks(ensemble.drawn, rule.out, count, stay, tolerance)
        for n in range(count):
            for c in timing.running(clocks, ensemble.aged.entries[int(rule.out[2 * n])]):
                clocks.left[c] += stay
        if clocks.entries[t] >= 0:
            timing.remove_clock(clocks, clocks.entries[t], int(particles[at + p.CLOCK]))
    return k.move_tokens(rule, clocks, probes, t)


@helper
def _keep(run: Run, rule: Firing, clocks: Clocks, probes: Probes, rows: Floats, row: int) -> None:
    """Write the particle at hand to a row."""
    rows[row + TIME], rows[row + HOLDS] = run.times[s.NOW], run.state[HOLDING]
    for place in range(run.places):
        rows[row + MARKING + place] = rule.registers[place]
    row += MARKING + run.places
    for v in range(probes.outputs):
        rows[row + v] = probes.values[v]
    row += probes.outputs
    for entry in range(0, clocks.delays * FIELDS, FIELDS):
        held = clocks.table[entry + HELD]
        rows[row], rows[row + 1] = clocks.table[entry + ACTIVE], held
        for c in range(held):
            rows[row + 2 + c] = clocks.left[clocks.table[entry + FIRST] + c]
        row += 2 + held


@helper
def _branch(
    run: Run,
    rule: Firing,
    clocks: Clocks,
    probes: Probes,
    ensemble: Ensemble,
    steering: Steering,
    window: Window,
    i: int,
) -> int:
    """Record what particle `i` earns in its marking, and add its branches."""
    state, race, population = run.state, ensemble.race, ensemble.population
    weight, now = population.particles[i * p.PARTICLE + p.WEIGHT], run.times[s.NOW]
    row = _row(run, ensemble, i)
    count = call(rule.program, rule.registers, rule.out)
    if count < 0:
        return count
    if clocks.delays:
        timing.stop_clocks(run.stream, clocks)
    rate, first = k.add_rates(run, rule, clocks, count), state[BRANCHES]
    if rate == math.inf:
        return k.OVERFLOW
    outcomes, over = 1, 0
    if count and rule.immediate[int(rule.out[0])]:
        race.winners[0], race.clocks[0], race.stays[0], race.shares[0] = 0, RATES, 0.0, 1.0
    else:
        drawn = timing.start_clocks(run.stream, clocks)
        if drawn < 0:
            state[s.FAULTY_DELAY] = -1 - drawn
            return k.BAD_CLOCK
        held = 0 if window.restarts else state[HOLDING]
        if not recording.read_rewards(run, probes):
            return k.BAD_REWARD
        soonest = timing.next_due(ensemble.drawn, rule.out, count)[0]
        holds = probes.conditions > 0 and probes.values[1] != 0
        state[HOLDING] = holds if soonest > 0 else held
        if holds and soonest > 0:
            won = probes.kinds[0] == HIT and probes.values[0] != 0
            if won or (probes.kinds[0] == ENTRIES and not held):
                _earn(run, window, weight, 1.0)
            if probes.kinds[0] == HIT or (window.restarts and window.cycle):
                return k.RUNNING
            if window.restarts:
                return _restart(run, rule, ensemble, steering, window, row, weight)
        if window.cycle:  # It must begin with no clock running, and ends when it is back there.
            first_marking = population.particles[i * p.PARTICLE + p.FIRED] == START
            if _as_at_start(run, rule, clocks, steering) != first_marking:
                return k.TOO_LONG if first_marking else k.RUNNING
        left = max(window.end + run.times[s.SHIFT] - now, 0.0)
        over = int(window.end * SAME_TIME + left < soonest)
        size = line_up(race, rule, ensemble.aged, count, rate)
        outcomes = run_race(race, run.stream, size, left if over else soonest)
        if window.cycle and not outcomes:  # A dead marking.
            return k.TOO_LONG
    _keep(run, rule, clocks, probes, ensemble.rows, row)
    _look_ahead(run, rule, steering, count, weight)
    _spread(run, rule, clocks, probes, ensemble, window, i, count, rate, outcomes, over)
    _sort(run, rule, probes, ensemble, steering, window, first, count)
    return k.RUNNING


@helper
def _row(run: Run, ensemble: Ensemble, i: int) -> int:
    """Where particle `i` of this generation is kept."""
    return int(((run.state[GENERATION] & 1) * ensemble.room + i) * ensemble.width)


@helper
def _spread(
    run: Run,
    rule: Firing,
    clocks: Clocks,
    probes: Probes,
    ensemble: Ensemble,
    window: Window,
    i: int,
    count: int,
    rate: float,
    outcomes: int,
    over: int,
) -> None:
    """Turn the outcomes of a race into branches. The deadline is the end if the run is `over`."""
    race, population, row = ensemble.race, ensemble.population, _row(run, ensemble, i)
    weight = population.particles[i * p.PARTICLE + p.WEIGHT]
    for o in range(outcomes):
        racer, stay, share = race.winners[o], race.stays[o], weight * race.shares[o]
        ends = racer == DEADLINE and over != 0
        if probes.values[0] and (ends or probes.kinds[0] != VALUE):
            _earn_rate(run, probes, window, share, stay)
        if ends:
            continue
        due = 1
        if racer == DEADLINE:  # It is the last outcome, so the clocks may be changed.
            tolerance = timing.next_due(ensemble.drawn, rule.out, count)[1]
            due = timing.run_clocks(ensemble.drawn, rule.out, count, stay, tolerance)
        single = racer != DEADLINE and race.clocks[racer] != RATES
        for n in range(race.choices[racer], race.choices[racer] + 1) if single else range(count):
            t = int(rule.out[2 * n])
            if racer == DEADLINE:
                for c in timing.running(clocks, ensemble.drawn.entries[t]):
                    if clocks.left[c] == 0:
                        _add(run, population, row, n, c, stay, share / due)
            elif single or clocks.entries[t] < 0:
                part = 1.0 if single else rule.out[2 * n + 1] / rate
                _add(run, population, row, n, race.clocks[racer], stay, share * part)


@helper
def _as_at_start(run: Run, rule: Firing, clocks: Clocks, steering: Steering) -> bool:
    """Whether the places that matter are as they began, with no clock to remember the past."""
    same = True
    for place in range(run.places):
        same &= rule.registers[place] == run.initial[place] or steering.watched[place] == 0
    for d in range(clocks.delays):
        same &= clocks.table[d * FIELDS + HELD] == 0
    return same


@helper
def _add(
    run: Run, population: Population, row: int, n: int, clock: int, stay: float, weight: float
) -> None:
    """Add a branch that fires the `n`-th of the transitions that may."""
    branches, at = population.branches, run.state[BRANCHES] * p.BRANCH
    branches[at + p.PARENT], branches[at + p.FIRED], branches[at + p.CLOCK] = row, n, clock
    branches[at + p.STAY], branches[at + p.WEIGHT] = stay, weight
    run.state[BRANCHES] += 1


@helper
def _restart(
    run: Run,
    rule: Firing,
    ensemble: Ensemble,
    steering: Steering,
    window: Window,
    row: int,
    weight: float,
) -> int:
    """Add the one branch of a particle that begins again."""
    population, now = ensemble.population, run.times[s.NOW]
    at = run.state[BRANCHES] * p.BRANCH
    ensemble.rows[row + TIME] = now
    for place in range(run.places):
        _flow(run, window, now, place, weight * (run.initial[place] - rule.registers[place]))
    mass = weight * math.exp(-steering.start)
    if mass > 0:
        _add(run, population, row, START, 0, 0.0, weight)
        level = min(int(steering.start / steering.level), LEVELS - 1)
        _classify(population, at, mass, level, 0, 0, 0)
    return k.RUNNING


@helper
def _part(run: Run, window: Window, time: float) -> int:
    """0 before the early part, 1 in it, and 2 in the late part."""
    time -= run.times[s.SHIFT]
    return int(time >= window.early) + int(time >= window.late)


@helper
def _earn(run: Run, window: Window, weight: float, amount: float, stay: float = 0.0) -> None:
    """Earn an `amount` at one instant, after `stay`."""
    part = _part(run, window, run.times[s.NOW] + stay)
    window.samples[3 * run.state[s.ROW] + part] += weight * amount
    run.times[MET] += weight


@helper
def _earn_rate(run: Run, probes: Probes, window: Window, weight: float, stay: float) -> None:
    """Earn the reward rate for `stay`, or its value at the end."""
    at, now = 3 * run.state[s.ROW], run.times[s.NOW] - run.times[s.SHIFT]
    amount = weight * probes.values[0]
    run.times[MET] += weight
    if probes.kinds[0] == VALUE:
        window.samples[at + 2] += amount
        return
    early, late = max(window.early - now, 0.0), max(window.late - now, 0.0)
    window.samples[at + 1] += amount * max(min(stay, late) - early, 0.0)
    window.samples[at + 2] += amount * max(stay - late, 0.0)


@helper
def _flow(run: Run, window: Window, time: float, place: int, tokens: float) -> None:
    if window.long:
        at = 2 * (_part(run, window, time) * run.places + place)
        window.flows[at + int(tokens < 0)] += tokens


@helper
def _look_ahead(run: Run, rule: Firing, steering: Steering, count: int, weight: float) -> None:
    """Fill in the features of the marking after each transition that may fire."""
    after = steering.registers
    for place in range(run.places):
        after[place] = rule.registers[place]
        if after[place] != run.initial[place]:
            steering.displaced[place] += weight
    for n in range(count):
        t, at = int(rule.out[2 * n]), n * FEATURES
        for c in range(rule.changes[t], rule.changes[t + 1]):
            after[rule.changed[c]] += rule.out[c]
        depth, rarest, least = 0.0, 0, math.inf
        for place in range(run.places):
            if steering.watched[place] and after[place] != run.initial[place]:
                depth += abs(after[place] - run.initial[place])
                if steering.displaced[place] < least:
                    rarest, least = place + 1, steering.displaced[place]
        cost = _cost(run, steering)
        steering.features[at + _CHANCE] = math.exp(-cost)
        steering.features[at + _LEVEL] = min(cost / steering.level, LEVELS - 1)
        steering.features[at + _PLACE] = rarest
        steering.features[at + _DEPTH] = min(depth, DEPTHS - 1)
        for c in range(rule.changes[t], rule.changes[t + 1]):
            after[rule.changed[c]] -= rule.out[c]


@helper
def _cost(run: Run, steering: Steering) -> float:
    """The guide's cost of the marking in the registers."""
    if not steering.known:
        call(steering.cost, steering.registers, steering.out)
        cost = float(steering.out[0])
        return min(cost, 2 * steering.start) if cost >= 0 else steering.start
    key, low, high = 0, 0, steering.known
    for place in range(run.places):
        key ^= multiply(int(steering.registers[place]), steering.factors[place])
    while high - low > 1:
        middle = (low + high) >> 1
        if steering.keys[middle] <= key:
            low = middle
        else:
            high = middle
    return float(steering.costs[low]) if steering.keys[low] == key else steering.start


@helper
def _sort(
    run: Run,
    rule: Firing,
    probes: Probes,
    ensemble: Ensemble,
    steering: Steering,
    window: Window,
    first: int,
    count: int,
) -> None:
    """Record the firings of the branches from `first` on, and give them their classes."""
    population, kept = ensemble.population, first
    branches, features = population.branches, steering.features
    light = _UNIMPORTANT * run.times[MET] / run.state[GENERATION] / population.size
    for n in range(count):
        window.enabled[int(rule.out[2 * n])] = 1
    for at in range(first * p.BRANCH, run.state[BRANCHES] * p.BRANCH, p.BRANCH):
        n, stay, weight = (
            int(branches[at + p.FIRED]),
            branches[at + p.STAY],
            branches[at + p.WEIGHT],
        )
        t, time, f = int(rule.out[2 * n]), run.times[s.NOW] + stay, n * FEATURES
        window.firings[3 * t + _part(run, window, time)] += weight
        for i in range(probes.impulses[t], probes.impulses[t + 1]):
            _earn(run, window, weight, probes.values[1 + probes.conditions + i], stay)
        for c in range(rule.changes[t], rule.changes[t + 1]):
            _flow(run, window, time, rule.changed[c], weight * rule.out[c])
        mass = weight * features[f + _CHANCE]
        if not mass > 0:
            continue
        run.times[AHEAD] += mass if _part(run, window, time) else -mass
        to, clock = kept * p.BRANCH, int(branches[at + p.CLOCK])
        for entry in range(p.PARTICLE):
            branches[to + entry] = branches[at + entry]
        branches[to + p.FIRED] = t
        depth = int(features[f + _DEPTH]) if weight > light else 0
        moved = int(features[f + _PLACE]) * DEPTHS + depth
        age = _age(rule, ensemble.aged, steering, count, clock, stay) if steering.tails else 0
        spent = 0 if window.long or not window.end else int(TIMES * time / window.end)
        _classify(population, to, mass, int(features[f + _LEVEL]), moved, age, spent)
        kept += 1
    run.state[BRANCHES] = kept


@helper
def _age(
    rule: Firing, aged: Clocks, steering: Steering, count: int, clock: int, stay: float
) -> int:
    """How many times the oldest clock with a long tail has doubled its mean, after `stay`."""
    oldest = 0.0
    for n in range(count):
        t = int(rule.out[2 * n])
        for c in timing.running(aged, aged.entries[t]):
            if c != clock:
                oldest = max(oldest, (aged.left[c] + stay) / steering.means[t])
    return int(min(math.log2(1 + oldest), AGES - 1))


@helper
def _classify(
    population: Population, at: int, mass: float, level: int, moved: int, age: int, spent: int
) -> None:
    """Sort a branch by its level, by the tokens it has moved, and by its level, age and time."""
    branches = population.branches
    branches[at + p.MASS], branches[at + p.BUCKET], branches[at + p.CLASSES] = mass, 0.0, level
    branches[at + p.CLASSES + 1] = LEVELS * (1 + AGES + TIMES) + moved
    by_age, by_time = (
        LEVELS * (1 + age) + level,
        LEVELS * (1 + AGES + min(spent, TIMES - 1)) + level,
    )
    branches[at + p.CLASSES + 2 + population.timed] = by_age
    if population.timed:
        branches[at + p.CLASSES + 2] = by_time
