"""Running a batch of ensembles for one query."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from srn.errors import LimitError, ModelError
from srn.expressions.tree import Name
from srn.native import memory
from srn.native.arguments import Flags
from srn.native.program import Program
from srn.simulation import kernel as plain
from srn.simulation import state as s
from srn.simulation.clocks import LAW, Clocks, clocks_of
from srn.simulation.moments import Moments
from srn.simulation.queries import LONG, OPEN, TIMED, Estimand
from srn.simulation.rare import branching, selection
from srn.simulation.rare import kernel as k
from srn.simulation.rare.guide import Guide
from srn.simulation.rare.hazards import Delays
from srn.simulation.recording import HIT
from srn.simulation.runner import JITTER, Batch, Job, Runner, Tally, Unfinished
from srn.simulation.variates import FIXED
from srn.statespace.rule import Rule

MOST_CLOCKS = 256  # Of one transition. Every particle has room for so many.
_NARROWEST, _PAST_START = 0.9, 1.25  # Levels span this cost at least, and so many initial costs.
_SHARE_OF_SLICE = 4  # A branch takes about as long as so many events.


class CrowdedError(LimitError):
    """A particle has more clocks than it has room for."""


class EnsembleRunner(Runner):
    """A run that `restarts` begins again when its condition holds. A `cycle` ends there instead,
    or when it is back at its start.

    In the tallies, `firings` has a row for each part of a `Window`: the weight into each place, out
    of each place, and of each transition's firings. `at_target` says which were enabled.
    """

    def __init__(
        self,
        rule: Rule,
        values: Mapping[str, float],
        query: Estimand,
        restarts: bool,
        delays: Delays,
    ) -> None:
        super().__init__(rule, values, {query.family: [query]}, {query.family: [0]})
        self.query, self.restarts, self.delays = query, restarts, delays
        self.cycle = query.family == OPEN and query.kind != HIT
        #: These three are set before the first batch: see `rare.switch`.
        self.guide: Guide
        self.watched: Flags
        self.size = 0

    def __reduce__(self) -> tuple[Any, ...]:
        given = self.rule.net, self.values, self.query, self.restarts, self.delays
        return _rebuilt, given, {"guide": self.guide, "watched": self.watched, "size": self.size}

    @cached_property
    def cost(self) -> Program:
        """The guide's cost as code."""
        return Program([*map(Name, self.rule.places)], {0: self.guide.cost}, strict=False)

    @cached_property
    def ageing(self) -> tuple[Program, Clocks]:
        """The busy servers, and clocks that start at 0 if they hold ages."""
        servers, clocks = clocks_of(self.rule, self.values, MOST_CLOCKS)
        for law in clocks.table[clocks.entries[self.delays.ages] + LAW]:
            clocks.laws[law : law + 2] = FIXED, 0
        return servers, clocks

    def __call__(self, batch: Batch) -> Tally | Unfinished:
        job = _EnsembleJob(self, batch)
        if not job.to_the_end():
            return Unfinished(job.now, [0])
        window = job.window
        samples = window.samples[:, 2:]
        if batch.family == LONG:
            late = samples / batch.horizon
            early = window.samples[:, 1:2] / (batch.warm_up / 2) if batch.warm_up else late
            samples = np.hstack([late, early, late - early])
        moments, events = Moments.of(samples, [0]), int(job.run.state[s.EVENTS])
        flows = np.hstack([window.flows[..., 0], -window.flows[..., 1], window.firings.T])
        return Tally(moments, events, 0.0, flows, np.ones(1, np.bool_), window.enabled)


def _rebuilt(net: Any, *rest: Any) -> EnsembleRunner:
    return EnsembleRunner(Rule(net, strict=False), *rest)


class _EnsembleJob(Job):
    """The arrays of one batch."""

    runner: EnsembleRunner

    def __init__(self, runner: EnsembleRunner, batch: Batch) -> None:
        super().__init__(runner, batch)
        state, times = np.zeros(k.STATE_SIZE, np.int64), np.zeros(k.TIMES_SIZE)
        state[s.ROW] = -1
        self.run = self.run._replace(state=state, times=times)
        self.servers, self.clocks = runner.ageing
        self.classes = k.LEVELS * (1 + k.AGES + k.TIMES) + k.DEPTHS * (self.run.places + 1)
        self.ensemble, self.steering = self._ensemble(), self._steering()
        long, transitions = batch.family == LONG, len(runner.rule.commands)
        times_ = (batch.warm_up / 2, batch.warm_up, batch.warm_up + batch.horizon)
        self.window = k.Window(
            *(
                long,
                runner.restarts,
                runner.cycle,
                *(times_ if long else (0.0, 0.0, runner.query.time)),
            ),
            jitter=JITTER * batch.horizon if long and self.clocks.delays else 0.0,
            samples=np.zeros((batch.replications, 3)),
            flows=np.zeros((3, self.run.places, 2)),
            firings=np.zeros((transitions, 3)),
            enabled=np.zeros(transitions, np.bool_),
        )

    def _ensemble(self) -> k.Ensemble:
        runner, clocks, ages = self.runner, self.clocks, self.runner.delays.ages
        racers, room = len(clocks.left) + 1, 2 * runner.size + selection.BUCKETS
        width = k.MARKING + self.run.places + self.probes.outputs + 2 * clocks.delays + racers
        outcomes = (branching.MOST_STRATA + 1) * (racers + 1)
        timed, tails = self.batch.family == TIMED, bool(runner.delays.reaches.any())
        population = selection.Population(
            *(runner.size, 2 + timed + tails, timed, np.zeros(room * selection.PARTICLE)),
            *(np.empty(0), np.zeros(self.classes), np.zeros(self.classes)),
            *(np.zeros(self.classes, np.int64), np.zeros(4 * selection.BUCKETS)),
            used=np.zeros(selection.BUCKETS, np.int64),
        )
        choices, numbers, delays, order = np.zeros((4, racers), np.int64)
        race = branching.Race(
            *(
                runner.delays.hazards,
                choices,
                numbers,
                delays,
                np.zeros(racers * branching.NUMBERS),
            ),
            *(order, np.zeros(outcomes, np.int64), np.zeros(outcomes), np.zeros(outcomes)),
        )
        drawn, aged = (
            clocks._replace(entries=np.where(kept, clocks.entries, -1)) for kept in (~ages, ages)
        )
        return k.Ensemble(
            population, race, room, width, np.empty(2 * room * width), drawn, aged, -1
        )

    def _steering(self) -> k.Steering:
        runner, guide, delays = self.runner, self.runner.guide, self.runner.delays
        return k.Steering(
            *(runner.cost, runner.cost.registers(runner.values), np.zeros(1)),
            factors=guide.factors,
            known=len(guide.keys),
            keys=guide.keys,
            costs=guide.costs,
            start=guide.start,
            level=max(_NARROWEST, _PAST_START * guide.start / k.LEVELS),
            watched=runner.watched,
            displaced=np.zeros(self.run.places),
            features=np.zeros(len(runner.rule.commands) * k.FEATURES),
            tails=bool(delays.reaches.any()),
            means=np.where(delays.reaches > 0, delays.means, math.inf),
        )

    def advance(self, events: int, longest: int = 2**62) -> int:
        pause = self.run.state[s.EVENTS] + 1 + events // _SHARE_OF_SLICE
        stops = plain.Stops(self.batch.replications, pause, min(longest, 2**62), 0, 0)
        if self.run.state[k.BRANCHES] > self.ensemble.full:
            self._make_room()
        status = k.evolve.sized(math.inf)(
            *(self.run, stops, self.firing, self.clocks, self.probes),
            *(self.ensemble, self.steering, self.window, self.classes),
        )
        for program in (self.runner.rule.program, self.servers, self.rewards, self.runner.cost):
            program.check_interrupt()
        return status

    def _make_room(self) -> None:
        """Double the room for branches, beside the most that one particle can add."""
        population, full = self.ensemble.population, 2 * self.ensemble.full + 16 * self.runner.size
        most = (branching.MOST_STRATA + 2) * (len(self.clocks.left) + len(self.clocks.entries) + 1)
        branches = memory.grown(population.branches, (full + most) * selection.BRANCH)
        population = population._replace(branches=branches)
        self.ensemble = self.ensemble._replace(population=population, full=full)

    def clock_fault(self, text: str) -> ModelError:
        self.runner.clocks.busy[:] = self.clocks.busy
        if self.clocks.busy[self.run.state[s.FAULTY_DELAY]] > MOST_CLOCKS:
            return CrowdedError(
                f"a delay has more than {MOST_CLOCKS} busy servers in {text}, which is too many to "
                "look for a rare event; limit its servers, or give --replications for plain runs"
            )
        return super().clock_fault(text)
