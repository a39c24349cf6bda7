"""Running a batch of replications. Its result depends on the batch alone, not on where it runs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srn.errors import Fault, LimitError, ModelError, listing
from srn.expressions.printer import number_text
from srn.expressions.tree import Name
from srn.native import modes
from srn.native.arguments import Flags, Floats
from srn.native.program import Program
from srn.nets.definitions import initial_marking
from srn.nets.firing import marking_text
from srn.simulation import kernel as k
from srn.simulation import state as s
from srn.simulation.clocks import MOST_CLOCKS, clocks_of
from srn.simulation.moments import Moments
from srn.simulation.queries import LONG, OPEN, Estimand
from srn.simulation.recording import Counts, Probes, Records, Schedule
from srn.simulation.statistics import Observed, restate, traced
from srn.simulation.traces import empty_trace, taken
from srn.simulation.unreachable import outcomes_of
from srn.simulation.variates import MOST_STEPS
from srn.statespace.rule import Rule, function_fault

_NEVER, _FAMILIES = 2**62, 3
_FIRST_CHECK = 256  # Counts before the first look at whether a condition is out of reach.
_SLICE = 20_000_000  # Operations between two chances for Ctrl-C.
# In operations: an event apart from the net's expressions, and a call of a Python function.
_EVENT, _CALLBACK = 50, 6000
_LEAST_SHARE = 1 / 200  # Of a wide rule, that an event is taken to cost.
_INTERPRETED = 500  # How many operations one takes in Python.
#: The most firings in a row that take no time, in machine code and in Python.
_MOST_INSTANT, _MOST_INSTANT_INTERPRETED = 5_000_000, 500_000
_LOOP_SAMPLE = 5000  # So many of them suggest a loop, and show which transitions are in it.
JITTER = 1 / 16  # The most that a warm-up is extended, as a share of the horizon.


class Batch(NamedTuple):
    """Replications that share a random stream, which `key` names. `longest` limits their events."""

    family: int
    key: tuple[int, ...]
    replications: int
    longest: int
    warm_up: float = 0.0
    horizon: float = math.inf
    runner: int = 0  # Plain runs have the first.


@dataclass(frozen=True, eq=False)
class Tally:
    """What replications showed.

    Long runs have three columns a query: its mean over the horizon, its mean over the second
    half of the warm-up, and their difference. `random` says whether chance could bear on a query.
    `firings` holds the totals of `Counts`, with a row for each query; for long runs it has a row
    for the warm-up and a row for the rest.
    """

    moments: Moments
    events: int
    duration: float  # That of the longest replication.
    firings: Floats
    random: Flags
    at_target: Flags
    #: For each batch, the samples of the queries that are quantiles.
    kept: tuple[Mapping[int, list[Observed]], ...] = ()

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.moments + other.moments,
            self.events + other.events,
            max(self.duration, other.duration),
            self.firings + other.firings,
            self.random | other.random,
            self.at_target | other.at_target,
            self.kept + other.kept,
        )


class Unfinished(NamedTuple):
    """A replication that was stopped at `time`, with some queries `waiting`."""

    time: float
    waiting: list[int]


class Runner:
    """Runs the batches of one net. In each family, the queries with conditions come first."""

    def __init__(
        self,
        rule: Rule,
        values: Mapping[str, float],
        families: Mapping[int, Sequence[Estimand]],
        linked: Mapping[int, list[int]],
    ) -> None:
        self.rule, self.values, self.families, self.linked = rule, values, families, linked
        self.servers, self.clocks = clocks_of(rule, values)
        self.initial = np.array(initial_marking(rule.net, values), np.float64)
        self.probes = {f: _probes_of(rule, values, queries) for f, queries in families.items()}
        programs = [rule.program, self.servers, *(program for program, *_ in self.probes.values())]
        interpreted = modes.mode() is modes.Mode.INTERPRETED or not modes.machine_code_allowed()
        slowness = _INTERPRETED if interpreted else 1
        #: About how many operations of machine code an event takes.
        size = sum(p.size for p in programs)
        if rule.program.in_pieces:  # The marked places suggest how many transitions are enabled.
            share = min(max(2 * float((self.initial > 0).mean()), rule.disturbed, _LEAST_SHARE), 1)
            size -= int(rule.program.size * (1 - share))
        self.effort = slowness * (_EVENT + size)
        self.effort += _CALLBACK * sum(len(p.functions) for p in programs)
        self.most_instant = _MOST_INSTANT_INTERPRETED if interpreted else _MOST_INSTANT

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.rule.net, self.values, self.families, self.linked)

    def __call__(self, batch: Batch) -> Tally | Unfinished:
        job = Job(self, batch)
        if not job.to_the_end():
            return Unfinished(job.now, np.flatnonzero(~job.records.finished).tolist())
        samples, counts = job.records.samples, job.records.counts
        marks = batch.warm_up / 2, batch.warm_up, batch.warm_up + batch.horizon
        kept = restate(self.families[batch.family], samples, np.concatenate(job.traced), marks)
        if batch.family == LONG:
            _, early, late = np.hsplit(samples, 3)
            late = late / batch.horizon
            early = early / (batch.warm_up / 2) if batch.warm_up else late
            with np.errstate(invalid="ignore"):
                samples = np.hstack([late, early, late - early])
                counts.totals[1] -= counts.totals[0]
        moments = Moments.of(samples, self.linked[batch.family])
        events, duration = int(job.run.state[s.EVENTS]), job.run.times[s.LATEST_END]
        flags = job.records.random, counts.at_target
        return Tally(moments, events, duration, counts.totals, *flags, (kept,) if kept else ())

    def time_of(self, events: int, key: tuple[int, ...]) -> tuple[float, bool]:
        """The time that a long run takes for about `events`, and whether it died before."""
        while True:
            job = Job(self, Batch(LONG, key, 1, events))
            if (died := job.to_the_end()) or job.now:
                return job.now, died
            events *= 16

    @cached_property
    def remaining_rewards(self) -> dict[bytes, Floats]:
        """What each query has still to earn, in the markings that put a condition out of reach."""
        return outcomes_of(self.rule, self.values, self.families[OPEN])


def _rebuilt(net: Any, *rest: Any) -> Runner:
    return Runner(Rule(net, strict=False), *rest)


def _probes_of(
    rule: Rule, values: Mapping[str, float], queries: Sequence[Estimand]
) -> tuple[Program, Probes, list[Estimand]]:
    """One program for a family, its probes, and the query that each output belongs to."""
    conditions = [(q, q.condition) for q in queries if q.condition is not None]
    impulses = sorted((t, number) for number, q in enumerate(queries) for t in q.impulses)
    outputs = [(q, q.reward) for q in queries] + conditions
    outputs += [(queries[number], queries[number].impulses[t]) for t, number in impulses]
    stores = {slot: expr for slot, (_, expr) in enumerate(outputs)}
    program = Program([Name(place) for place in rule.places], stores, strict=False)
    firsts = np.searchsorted([t for t, _ in impulses], np.arange(len(rule.commands) + 1))
    probes = Probes(
        *(program, program.registers(values), np.zeros(len(outputs))),
        *(len(queries), len(conditions), len(outputs)),
        kinds=np.array([query.kind for query in queries], np.int64),
        impulses=firsts.astype(np.int64),
        impulse_queries=np.array([number for _, number in impulses], np.int64),
    )
    return program, probes, [query for query, _ in outputs]


def _new_records(runner: Runner, batch: Batch) -> Records:
    queries, transitions = runner.families[batch.family], len(runner.rule.commands)
    count, jitter = len(queries), 0.0
    times, rows = np.array([query.time for query in queries]), np.arange(count, dtype=np.int64)
    if batch.family == LONG and batch.horizon < math.inf:
        times = np.repeat([batch.warm_up / 2, batch.warm_up, batch.warm_up + batch.horizon], count)
        # A start drawn by lot keeps a net that runs like clockwork from biasing all runs alike.
        jitter = JITTER * batch.horizon if runner.clocks.delays else 0.0
        rows = np.full(len(times), -1, np.int64)
        rows[count], rows[2 * count] = 0, 1  # The ends of the warm-up and of the horizon.
    columns = np.argsort(times, kind="stable").astype(np.int64)
    schedule = Schedule(np.append(times[columns], math.inf), columns, len(times), jitter)
    current, totals = np.zeros((2, transitions)), np.zeros((rows.max() + 1, 2, transitions))
    counts = Counts(transitions, current, rows, totals, np.zeros(transitions, np.bool_))
    samples = np.zeros((batch.replications, len(times)))
    earned, leaving_rates = np.zeros((2, count))
    held, finished, random = np.zeros((3, count), np.bool_)
    trace = empty_trace(traced(queries), 2 + _SLICE // runner.effort + _LOOP_SAMPLE)
    return Records(schedule, counts, samples, earned, leaving_rates, held, finished, random, trace)


class Job:
    """The arrays of one batch, and what is done when the kernel stops."""

    def __init__(self, runner: Runner, batch: Batch) -> None:
        self.runner, self.batch, rule = runner, batch, runner.rule
        key = batch.family + _FAMILIES * batch.runner, *batch.key[1:]
        seeds = np.random.SeedSequence(batch.key[0], spawn_key=key)
        stream = seeds.generate_state(4, np.uint64).view(np.int64)
        state, times = np.zeros(s.STATE_SIZE, np.int64), np.zeros(s.TIMES_SIZE)
        state[s.ROW], sums = -1, np.zeros(len(rule.commands))
        self.run = s.Run(stream, state, times, len(rule.places), runner.initial, sums)
        self.firing = rule.firing(runner.values)
        self.marking = self.firing.registers[: len(rule.places)]
        self.rewards, self.probes, self.owners = runner.probes[batch.family]
        self.records, self.traced = _new_records(runner, batch), list[Floats]()
        self.first_check = _FIRST_CHECK if batch.family == OPEN else _NEVER

    @property
    def now(self) -> float:
        return float(self.run.times[s.NOW])

    def to_the_end(self) -> bool:
        """Run every replication. False if one took too many events."""
        events, state = 1 + _SLICE // self.runner.effort, self.run.state
        while (status := self.advance(events, self.batch.longest)) != k.DONE:
            if status == k.TOO_LONG:
                if state[s.INSTANT] < _LOOP_SAMPLE:
                    return False
                # It may be in a loop, which the longer limit on timeless firings will show.
                while state[s.INSTANT] and (status := self.advance(_LOOP_SAMPLE)) == k.PAUSED:
                    pass
                if status in (k.DONE, k.PAUSED, k.CHECKPOINT):
                    return False
            if status == k.CHECKPOINT:
                self._end_unreachable()
            elif status != k.PAUSED:
                raise self._fault(status)
        return True

    def advance(self, events: int, longest: int = _NEVER) -> int:
        """Run the kernel for about so many `events`, and say why it stopped."""
        runner, pause = self.runner, self.run.state[s.EVENTS] + events
        steps = min(longest, _NEVER), runner.most_instant, self.first_check
        stops = k.Stops(self.batch.replications, pause, *steps)
        # Machine code if allowed: it is what makes a seed give the same bits in every process.
        status = k.replicate.sized(math.inf)(
            self.run, stops, self.firing, runner.clocks, self.probes, self.records
        )
        self.traced.append(taken(self.records.trace))
        for program in (runner.rule.program, runner.servers, self.rewards):
            program.check_interrupt()
        return status

    def _end_unreachable(self) -> None:
        """End the queries whose condition can no longer be reached."""
        state, records, known = self.run.state, self.records, self.runner.remaining_rewards
        state[s.CHECK] *= 2
        if not known:
            state[s.CHECK] = self.first_check = _NEVER
        remaining = known.get(self.marking.tobytes())
        if remaining is not None:
            ended = ~np.isnan(remaining) & ~records.finished
            records.samples[state[s.ROW], ended] = (records.earned + remaining)[ended]
            records.counts.totals[ended] += records.counts.current
            records.finished[ended] = True
            records.random[ended] |= bool(state[s.CHANCE])
            state[s.WAITING] -= np.count_nonzero(ended)

    def _fault(self, status: int) -> ModelError:
        rule = self.runner.rule
        tokens = [int(min(count, 1e308)) for count in self.marking]
        text = f"the marking {marking_text(rule.places, tokens)}"
        if status < 0:
            return rule.fault(status, self.runner.values, tokens)
        if status == k.OVERFLOW:
            return LimitError(f"tokens or rates grow too large to count, in {text}")
        if status == k.BAD_CLOCK:
            return self.clock_fault(text)
        if status == k.BAD_REWARD:
            slot = int(np.argmin(np.isfinite(self.probes.values)))
            value = self.probes.values[slot]
            if self.rewards.raised and np.isnan(value):
                return function_fault(self.rewards, marking_text(rule.places, tokens), ())
            return ModelError(
                f"{self.owners[slot].operator} meets a value that is "
                f"{'undefined' if np.isnan(value) else number_text(value)} in {text}; "
                "write 'a if condition else b' to leave it out"
            )
        fired = self.records.counts.current[0]
        self.run.state[s.INSTANT], fired[:] = 0, 0
        self.advance(_LOOP_SAMPLE)
        looping = listing(rule.transitions[t] for t in np.flatnonzero(fired))
        return ModelError(
            f"time stands still at {self.now:g}: {looping} fired {self.runner.most_instant:,} "
            f"times in an immediate loop, through {text}; give the loop a way out, or make a step "
            "timed"
        )

    def clock_fault(self, text: str) -> ModelError:
        """The error for a clock that could not be started in the marking `text`."""
        clocks, number = self.runner.clocks, self.run.state[s.FAULTY_DELAY]
        busy, key = clocks.busy[number], "servers"
        if busy > MOST_CLOCKS:
            message = f"{busy:g} servers are busy in {text}; a delay may have {MOST_CLOCKS:,}"
        elif busy % 1:
            message = f"a delay needs a whole number of servers, not {busy:g} as in {text}"
        else:
            message = f"a delay came to more than 1.8e308, or took {MOST_STEPS:,} steps in phases"
            key = "delay"
        name = self.runner.rule.transitions[np.flatnonzero(clocks.entries >= 0)[number]]
        return ModelError(Fault(message, ("transitions", name, key)))
