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
from srn.native.arguments import Flags, Floats, Ints
from srn.native.program import Program
from srn.nets.definitions import initial_marking
from srn.nets.firing import marking_text
from srn.simulation import kernel as k
from srn.simulation.clocks import MOST_CLOCKS, Clocks
from srn.simulation.moments import Moments
from srn.simulation.queries import LONG, OPEN, Query
from srn.simulation.unreachable import fates_of
from srn.simulation.variates import MOST_STEPS
from srn.statespace.rule import Rule, function_fault

_NEVER = 2**62
_FIRST_CHECK = 256
_SLICE = 20_000_000  # Operations between two chances for Ctrl-C.
_CALLBACK = 6000  # A Python function takes about as long as this many operations.


class Batch(NamedTuple):
    """Replications that share a random stream, which `key` names. `longest` limits their events."""

    family: int
    key: tuple[int, ...]
    replications: int
    longest: int
    warm_up: float = 0.0
    horizon: float = math.inf


@dataclass(frozen=True, eq=False)
class Tally:
    """What replications showed.

    Long runs have three columns a query: its mean over the horizon, its mean over the second
    half of the warm-up, and their difference. `possible` and `fired` have a row for the warm-up
    and a row for the rest. `random` says whether chance could bear on a query.
    """

    moments: Moments
    events: int
    duration: float  # That of the longest replication.
    random: Flags
    possible: Flags
    fired: Ints

    def __add__(self, other: Tally) -> Tally:
        sums = self.moments + other.moments, self.events + other.events
        flags = self.random | other.random, self.possible | other.possible
        return Tally(*sums, max(self.duration, other.duration), *flags, self.fired + other.fired)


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
        families: Mapping[int, Sequence[Query]],
        linked: Mapping[int, list[int]],
    ) -> None:
        self.rule, self.values, self.families, self.linked = rule, values, families, linked
        self.clocks = Clocks(rule, values)
        self.initial = np.array(initial_marking(rule.net, values), np.float64)
        self.probes = {family: Probes(rule, queries) for family, queries in families.items()}
        programs = [rule.program, self.clocks.program, *(p.program for p in self.probes.values())]
        #: About how many operations an event takes.
        self.effort = 50 + sum(p.size + _CALLBACK * len(p.functions) for p in programs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.rule.net, self.values, self.families, self.linked)

    def __call__(self, batch: Batch) -> Tally | Unfinished:
        run = _Run(self, batch)
        if not run.to_the_end():
            return Unfinished(run.now, np.flatnonzero(~run.finished).tolist())
        samples = run.samples
        if batch.family == LONG:
            _, early, late = np.hsplit(samples, 3)
            late = late / batch.horizon
            early = early / (batch.warm_up / 2) if batch.warm_up else late
            with np.errstate(invalid="ignore"):
                samples = np.hstack([late, early, late - early])
        moments = Moments.of(samples, self.linked[batch.family])
        return Tally(
            moments, int(run.state[k.EVENTS]), run.times[2], run.random, run.possible, run.fired
        )

    def time_of(self, events: int, key: tuple[int, ...]) -> tuple[float, bool]:
        """The time that a long run takes for about `events`, and whether it died before."""
        while True:
            run = _Run(self, Batch(LONG, key, 1, events))
            if (died := run.to_the_end()) or run.now:
                return run.now, died
            events *= 16

    @cached_property
    def fates(self) -> dict[bytes, Floats]:
        return fates_of(self.rule, self.values, self.families[OPEN])


def _rebuilt(net: Any, *rest: Any) -> Runner:
    return Runner(Rule(net, strict=False), *rest)


class Probes:
    """One program for a family: its rewards, its conditions, and its impulses by transition."""

    def __init__(self, rule: Rule, queries: Sequence[Query]) -> None:
        conditions = [(q, q.condition) for q in queries if q.condition is not None]
        impulses = sorted((t, number) for number, q in enumerate(queries) for t in q.impulses)
        outputs = [(q, q.reward) for q in queries] + conditions
        outputs += [(queries[number], queries[number].impulses[t]) for t, number in impulses]
        self.owners = [query for query, _ in outputs]
        stores = {slot: expr for slot, (_, expr) in enumerate(outputs)}
        self.program = Program([Name(place) for place in rule.places], stores, strict=False)
        firings = np.searchsorted([t for t, _ in impulses], np.arange(len(rule.commands) + 1))
        self.layout = (
            *(len(outputs), len(queries), len(conditions)),
            np.array([query.kind for query in queries], np.int64),
            firings.astype(np.int64),
            np.array([number for _, number in impulses], np.int64),
        )


class _Run:
    """The arrays of one batch, and what is done when the kernel stops."""

    def __init__(self, runner: Runner, batch: Batch) -> None:
        self.runner, self.batch = runner, batch
        rule, queries = runner.rule, runner.families[batch.family]
        self.probes, count = runner.probes[batch.family], len(queries)
        seeds = np.random.SeedSequence(batch.key[0], spawn_key=(batch.family, *batch.key[1:]))
        self.stream = seeds.generate_state(4, np.uint64).view(np.int64)
        self.state, self.times = np.zeros(k.CULPRIT + 1, np.int64), np.zeros(3)
        self.marking, self.out = rule.buffers(runner.values)
        self.registers = self.probes.program.registers(runner.values)
        self.values = np.zeros(len(self.probes.owners))
        times, jitter, late = np.array([query.time for query in queries]), 0.0, _NEVER
        if batch.family == LONG and batch.horizon < math.inf:
            ends = [batch.warm_up / 2, batch.warm_up, batch.warm_up + batch.horizon]
            # A start drawn by lot keeps a net that runs like clockwork from biasing all runs alike.
            jitter = batch.horizon / 16 if runner.clocks.names else 0.0
            times, late = np.repeat(ends, count), 2 * count
        columns = np.argsort(times, kind="stable").astype(np.int64)
        self.schedule = np.append(times[columns], math.inf), columns, len(times), jitter, late
        self.totals, self.boosts = np.zeros((2, count))
        self.held, self.finished, self.random = np.zeros((3, count), np.bool_)
        self.samples = np.zeros((batch.replications, len(times)))
        self.possible = np.zeros((2, len(rule.commands)), np.bool_)
        self.fired = np.zeros((2, len(rule.commands)), np.int64)
        self.first_check = _FIRST_CHECK if batch.family == OPEN else _NEVER

    @property
    def now(self) -> float:
        return float(self.times[0])

    def to_the_end(self) -> bool:
        """Run every replication. False if one took too many events."""
        while status := self._advance(1 + _SLICE // self.runner.effort, self.batch.longest):
            if status == k.TOO_LONG:
                if self.state[k.INSTANT] < k.MOST_INSTANT // 1000:
                    return False
                # It may be in a loop, which the longer limit on timeless firings will show.
                while self.state[k.INSTANT] and (status := self._advance(1000, _NEVER)) == k.PAUSED:
                    pass
                if status in (k.DONE, k.PAUSED, k.CHECKPOINT):
                    return False
            if status == k.CHECKPOINT:
                self._settle()
            elif status != k.PAUSED:
                raise self._fault(status)
        return True

    def _advance(self, events: int, longest: int) -> int:
        runner, rule, clocks = self.runner, self.runner.rule, self.runner.clocks
        arguments: tuple[Any, ...] = (
            *(self.stream, self.state, self.times, self.batch.replications),
            *(self.state[k.EVENTS] + events, min(longest, _NEVER), self.first_check),
            *(rule.program, self.marking, self.out, len(rule.places), runner.initial),
            *(len(rule.commands), rule.immediate, rule.changes, rule.changed),
            *(clocks.program, clocks.registers, len(clocks.names), clocks.wanted),
            *(clocks.entries, clocks.table, clocks.laws, clocks.left),
            *(self.probes.program, self.registers, self.values, *self.probes.layout),
            *(*self.schedule, self.totals, self.boosts, self.held, self.finished, self.random),
            *(self.samples, self.possible, self.fired),
        )
        # Always machine code: it is what makes a seed give the same result in every process.
        status = k.replicate.sized(math.inf)(*arguments)
        for program in (rule.program, clocks.program, self.probes.program):
            program.check_interrupt()
        return status

    def _settle(self) -> None:
        """End the queries whose condition can no longer be reached."""
        self.state[k.CHECK] *= 2
        if not self.runner.fates:
            self.state[k.CHECK] = self.first_check = _NEVER
        fate = self.runner.fates.get(self.marking[: len(self.runner.initial)].tobytes())
        if fate is not None:
            ended = ~np.isnan(fate) & ~self.finished
            self.samples[self.state[k.ROW], ended] = (self.totals + fate)[ended]
            self.finished |= ended
            self.random |= ended & bool(self.state[k.CHANCE])
            self.state[k.WAITING] -= np.count_nonzero(ended)

    def _fault(self, status: int) -> ModelError:
        rule = self.runner.rule
        tokens = [int(min(count, 1e308)) for count in self.marking[: len(rule.places)]]
        text = f"the marking {marking_text(rule.places, tokens)}"
        if status < 0:
            return rule.fault(status, self.runner.values, tokens)
        if status == k.OVERFLOW:
            return LimitError(f"tokens or rates grow too large to count, in {text}")
        if status == k.BAD_CLOCK:
            return self._clock_fault(text)
        if status == k.BAD_REWARD:
            slot = int(np.argmin(np.isfinite(self.values)))
            value = self.values[slot]
            if self.probes.program.raised and np.isnan(value):
                return function_fault(self.probes.program, marking_text(rule.places, tokens), ())
            return ModelError(
                f"{self.probes.owners[slot].operator} meets a value that is "
                f"{'undefined' if np.isnan(value) else number_text(value)} in {text}; "
                "write 'a if condition else b' to leave it out"
            )
        self.state[k.INSTANT], self.fired[:] = 0, 0
        self._advance(10_000, _NEVER)
        looping = (rule.transitions[t] for t in np.flatnonzero(self.fired.any(axis=0)))
        return ModelError(
            f"time stands still at {self.now:g}: {listing(looping)} fired {k.MOST_INSTANT:,} times "
            f"in an immediate loop, through {text}; give the loop a way out, or make a step timed"
        )

    def _clock_fault(self, text: str) -> ModelError:
        clocks, number = self.runner.clocks, self.state[k.CULPRIT]
        wanted, key = clocks.wanted[number], "servers"
        if wanted > MOST_CLOCKS:
            message = f"{wanted:g} servers are busy in {text}; a delay may have {MOST_CLOCKS:,}"
        elif wanted % 1:
            message = f"a delay needs a whole number of servers, not {wanted:g} as in {text}"
        else:
            message = f"a delay came to more than 1.8e308, or took {MOST_STEPS:,} steps in phases"
            key = "delay"
        return ModelError(Fault(message, ("transitions", clocks.names[number], key)))
