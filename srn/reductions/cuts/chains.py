"""The chains that stand for a net on a part of its markings, and what leaves each of them.

In time and up to a target, what leaves is lost (Munsky and Khammash, J. Chem. Phys. 124, 2006).
In the long run everything would be lost, so the recurrent classes keep what would leave them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn.estimate import Effort
from srn.expressions.intervals import Interval
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Operator
from srn.markov.classes import classes_of, closed_classes
from srn.markov.linear import Absorbing
from srn.markov.operators import Analysis, Query
from srn.markov.rates import Rates
from srn.native.arguments import Flags, Floats, Indices
from srn.statespace.likeliest import PartialSpace

#: What errors and likelihoods are solved to.
ROUGH = 0.01
#: The stages of the Erlang time that stands for a fixed one, in a small chain and in a large one.
_STAGES, _LARGE_STAGES, _LARGE = 8, 2, 50_000
#: A class that leaks and is so many times smaller than another is taken for a piece of the edge.
_SCRAP = 20


class Terms(NamedTuple):
    """An operator's value `inside`, the same for the `size` of its reward, and what is missing.

    The share `lost` earns an unknown reward. At the rate `flux` the chain leaves and comes back:
    outside, its reward differs from `mean`, and on the way back it earns `detour` in all.
    """

    inside: Interval
    size: float
    lost: float = 0.0
    flux: float = 0.0
    detour: float = 0.0
    mean: float = 0.0


class Region(NamedTuple):
    """States that are left, and should be returned to. `occupancy` weighs the ways out."""

    occupancy: Floats
    goal: Flags
    origin: int
    #: The chance of leaving, for each jump or in all.
    share: float
    recurrent: bool = False


class Truncated(ABC):
    """The states inside `space`, with edges that leave. Rewards cover the frontier as well."""

    def __init__(self, space: PartialSpace) -> None:
        self.space, self.size = space, space.inside
        self.rates = space.rates.among(np.arange(self.size))
        self.initial = space.initial[: self.size]
        self.methods: dict[str, None] = {}
        self._rewards: dict[Operator, tuple[Floats, float]] = {}
        self._terms: dict[tuple[Operator, Effort], Terms] = {}

    def terms(self, operators: Sequence[Operator], effort: Effort) -> list[Terms]:
        """Those of each operator."""
        if new := [op for op in operators if (op, effort) not in self._terms]:
            found = self._solve(new, effort)
            self._terms |= {(op, effort): terms for op, terms in zip(new, found, strict=True)}
        return [self._terms[op, effort] for op in operators]

    @abstractmethod
    def _solve(self, operators: Sequence[Operator], effort: Effort) -> list[Terms]: ...

    @abstractmethod
    def occupancy(self, operators: Sequence[Operator]) -> Floats:
        """Weights of the states, such that the flow out of them tells where to explore."""

    @abstractmethod
    def regions(self, operators: Sequence[Operator]) -> list[Region]:
        """What must be looked beyond, where the error is no bound."""

    def reward(self, operator: Operator) -> tuple[Floats, float]:
        """What `operator` earns in each state, and its relative error."""
        if operator not in self._rewards:
            if operator.op == "time_to":
                found = np.ones(len(self.space)), 0.0
            elif "reward" in operator.arguments:
                found = self.space.reward(operator.arguments["reward"])
            else:
                holds = self.holds(operator).astype(np.float64)
                entries = operator.op == "frequency"
                found = self.space.rates.into(holds) * (1 - holds) if entries else holds, 0.0
            self._rewards[operator] = found
        return self._rewards[operator]

    def holds(self, operator: Operator) -> Flags:
        """Where the condition of `operator` holds, if it has one."""
        if "condition" not in operator.arguments:
            return np.zeros(len(self.space), np.bool_)
        holds: Flags = self.space.reward(operator.arguments["condition"])[0] != 0
        return holds

    def outflow(self, occupancy: Floats) -> Floats:
        """The flow into each marking of the frontier."""
        flows = self.space.rates.flows(np.pad(occupancy, (0, len(self.space) - self.size)))
        return flows[self.size : -1]

    @cached_property
    def exits(self) -> Floats:
        """The rate at which each state leaves."""
        return leaving(self.rates)

    @cached_property
    def _chain(self) -> _WithSink:
        return _WithSink(self, self.rates, np.arange(self.size))

    @cached_property
    def _classes(self) -> tuple[Indices, Flags]:
        """Each state's class, and whether that is closed in the whole net."""
        classes, count = classes_of(self.rates)
        return classes, closed_classes(self.rates, classes, count)[classes]

    def _before_leaving(self, states: Flags, inflow: Floats) -> Floats:
        """The mean time in each of `states`, none of which is in a closed class."""
        times, among = np.zeros(self.size), np.flatnonzero(states)
        if inflow[among].any():
            rates = self.rates.among(among)
            wanted = [reward for reward in (self.exits[among], leaving(rates)) if reward.any()]
            times[among] = Absorbing(rates).left(inflow[among], ROUGH, wanted).values
        return times


class InTime(Truncated):
    """For `at`, `accumulated` and `reached` with a finite time."""

    def _solve(self, operators: Sequence[Operator], effort: Effort) -> list[Terms]:
        # A net that is stopped at a target stays there, so `reached` is `at`.
        kinds = [
            ("accumulated" if op.op == "accumulated" else "at", time_of(op, self.space.values))
            for op in operators
        ]
        asked = [
            Query(op, reward, None, time, error)
            for (op, time), (reward, error) in zip(kinds, map(self.reward, operators), strict=True)
        ]
        lost = self._chain.losses(kinds)
        pairs = self._chain.answer(asked, effort)
        return [Terms(*pair, loss) for pair, loss in zip(pairs, lost, strict=True)]

    def occupancy(self, operators: Sequence[Operator]) -> Floats:
        stages, states = _STAGES if self.size < _LARGE else _LARGE_STAGES, np.arange(self.size)
        rate = stages / (max(time_of(op, self.space.values) for op in operators) or 1.0)
        rates = Rates.from_edges(
            self.size,
            np.append(self.rates.sources(), states),
            np.append(self.rates.targets, np.full(self.size, self.size)),
            np.append(self.rates.values, np.full(self.size, rate)),
        )
        chain, total, inflow = Absorbing(rates, stages), np.zeros(self.size), self.initial
        for _ in range(stages):
            times = chain.left(inflow, ROUGH, [self.exits + rate * (not self.exits.any())]).values
            total, inflow = total + times, times * rate
        return total

    def regions(self, operators: Sequence[Operator]) -> list[Region]:
        lost = max(self._chain.losses([("at", time_of(op, self.space.values)) for op in operators]))
        everywhere = np.ones(self.size, np.bool_)
        return [Region(self.exits, everywhere, int(self.initial.argmax()), lost)]


class UpToTarget(Truncated):
    """For `time_to` and `until`, and `reached` and `accumulated` with no end of time."""

    def _solve(self, operators: Sequence[Operator], effort: Effort) -> list[Terms]:
        found, (lost,) = [], self._chain.losses([("at", math.inf)])
        for operator in operators:
            (reward, error), target = self.reward(operator), self.holds(operator)
            if operator.op == "reached":
                query = Query("reached", None, target)
                found.append(Terms(*self._chain.answer([query], effort)[0], lost))
                continue
            query = Query("until", reward, target, relative_error=error)
            inside, size = self._chain.answer([query], effort)[0]
            if not inside.finite or not lost:
                found.append(Terms(inside, size))
                continue
            # What is lost may have as much still to earn as any state has.
            states = np.flatnonzero(~self._classes[1])
            values, errors, _ = self._passing.right(abs(reward[states]), ROUGH)
            most = float((values + errors).max(initial=0))
            found.append(Terms(inside, size, flux=lost, detour=lost * most))
        return found

    @cached_property
    def _passing(self) -> Absorbing:
        return Absorbing(self.rates.among(np.flatnonzero(~self._classes[1])))

    def occupancy(self, operators: Sequence[Operator]) -> Floats:
        return self._before_leaving(~self._classes[1], self.initial)

    def regions(self, operators: Sequence[Operator]) -> list[Region]:
        ends, (lost,) = self._classes[1], self._chain.losses([("at", math.inf)])
        goal = self.rates.reachable(ends, backward=True) if ends.any() else ~ends
        return [Region(self.occupancy(operators), goal, int(self.initial.argmax()), lost)]


class InLongRun(Truncated):
    """For `steady` and `frequency`. A home is a class that is closed, or would be without exits."""

    def __init__(self, space: PartialSpace) -> None:
        super().__init__(space)
        classes, closed = self._classes
        sizes = np.bincount(classes)[classes] * ~closed
        kept = self.rates.reachable(closed | (_SCRAP * sizes > sizes.max()), backward=True)
        states = np.flatnonzero(kept)
        rates = self.rates if kept.all() else self.rates.among(states)
        sources, out = rates.sources().astype(np.int32), rates.targets == rates.size
        within = replace(rates, targets=np.where(out, sources, rates.targets))
        home = closed_classes(within, classes[states], int(classes.max()) + 1)[classes[states]]
        if not home.all():
            within = replace(rates, targets=np.where(out & home[sources], sources, rates.targets))
        self._chain = _WithSink(self, within, states)
        self._within, self._states = within, states
        self.homes, self.leaks = np.zeros(self.size, np.bool_), np.zeros(self.size)
        self.homes[states], self.leaks[states] = home, home * leaving(rates)

    def _solve(self, operators: Sequence[Operator], effort: Effort) -> list[Terms]:
        rewards = [self.reward(operator) for operator in operators]
        queries = [Query("steady", reward, relative_error=error) for reward, error in rewards]
        *pairs, (flux, _) = self._chain.answer([*queries, Query("steady", self.leaks)], effort)
        found, (lost,) = [], self._chain.losses([("at", math.inf)])
        for (inside, size), (reward, _) in zip(pairs, rewards, strict=True):
            mean = float(inside.middle)
            detour = float(self.way_back @ abs(reward[: self.size] - mean))
            found.append(Terms(inside, size, lost, float(flux.high), detour, mean))
        return found

    @property
    def is_one_home(self) -> bool:
        """Whether every state leads to every other, and some leave."""
        return bool(not self._classes[0].any() and self.leaks.any())

    def mean_below(self, reward: Floats) -> float:
        """An upper bound on the long-run mean of a reward."""
        return float(self._chain.answer([Query("steady", reward)], Effort(ROUGH))[0][0].high)

    @cached_property
    def probabilities(self) -> Floats:
        """The long-run probability of each state."""
        return self._chain.distribution([self.leaks] * bool(self.leaks.any()))

    @cached_property
    def modes(self) -> list[int]:
        """The likeliest state of each home that leaks."""
        classes = self._classes[0]
        leaking = np.unique(classes[self.leaks > 0])
        return [int(np.where(classes == c, self.probabilities, -1).argmax()) for c in leaking]

    @cached_property
    def way_back(self) -> Floats:
        """The share of time that goes to ways from where a home is left back to its mode."""
        passed = self.homes & ~self._classes[1]
        passed[self.modes] = False
        times, flux = np.zeros(self.size), (self.probabilities * self.leaks)[passed]
        if flux.any():
            chain = Absorbing(self._within.among(np.flatnonzero(passed[self._states])))
            values, errors, _ = chain.left(flux / flux.max(), ROUGH, [np.ones(len(flux))])
            times[passed] = (values + errors) * flux.max()
        return times

    def occupancy(self, operators: Sequence[Operator]) -> Floats:
        # Flows out of homes count for as long as the way back takes, and so compare with losses.
        flux = float(self.probabilities @ self.leaks)
        times = self.probabilities * (self.way_back.sum() / flux if flux else 0.0)
        times = np.maximum(times, self.probabilities / self.rates.totals.max())
        inflow = self.initial + self.rates.flows(times)[:-1]
        total: Floats = times + self._before_leaving(~self.homes, inflow)
        return total

    def regions(self, operators: Sequence[Operator]) -> list[Region]:
        classes, found = self._classes[0], []
        for mode in self.modes:
            own = self.probabilities * (home := classes == classes[mode])
            share = float(own @ self.leaks / (own @ self.rates.totals))
            found.append(Region(own, home, mode, share, recurrent=True))
        if lost := self._chain.losses([("at", math.inf)])[0]:
            times = self._before_leaving(~self.homes, self.initial)
            goal = self.rates.reachable(self.homes, backward=True)
            found.append(Region(times, goal, int(self.initial.argmax()), lost))
        return found


class _WithSink:
    """The chain on some `states` of a truncation, and on a last one that takes what leaves."""

    def __init__(self, whole: Truncated, rates: Rates, states: np.typing.NDArray[np.int64]) -> None:
        self._states, self._size, self._methods = states, whole.size, whole.methods
        initial = whole.initial[states]
        lost = float(np.delete(whole.space.initial, states).sum())
        self._sink = int(lost > 0 or (rates.targets == rates.size).any())
        if self._sink:
            rates, initial = rates.with_row(states[:0], np.empty(0)), np.append(initial, lost)
        self._analysis = Analysis(rates, initial, whole.space.relative_error)
        self._losses: dict[tuple[str, float], float] = {}

    def answer(self, queries: Sequence[Query], effort: Effort) -> list[tuple[Interval, float]]:
        """The value of each query with nothing earned in the sink, and that for its size."""
        own = [
            replace(
                query,
                reward=None if query.reward is None else self._own(query.reward),
                condition=None if query.condition is None else self._own(query.condition) != 0,
            )
            for query in queries
        ]
        signed = [q for q in own if q.reward is not None and q.reward.min() < 0]
        sizes = {q: replace(q, reward=abs(q.reward)) for q in signed if q.reward is not None}
        asked = [*own, *sizes.values()]
        answers = dict(zip(asked, self._analysis.answer(asked, effort), strict=True))
        self._methods |= self._analysis.methods
        self._analysis.forget()
        return [(answers[q], float(answers[sizes.get(q, q)].high)) for q in own]

    def losses(self, kinds: Sequence[tuple[str, float]]) -> list[float]:
        """Upper bounds on the sink's probability "at" some times, or "accumulated" up to them."""
        if new := [kind for kind in dict.fromkeys(kinds) if kind not in self._losses]:
            sink = np.append(np.zeros(len(self._states)), 1.0)
            queries = [Query(op, sink, None, time) for op, time in new]
            answers = self._analysis.answer(queries, Effort(ROUGH)) if self._sink else []
            self._losses |= dict.fromkeys(new, 0.0)
            self._losses |= {kind: float(a.high) for kind, a in zip(new, answers, strict=False)}
        return [self._losses[kind] for kind in kinds]

    def distribution(self, rewards: Sequence[Floats]) -> Floats:
        """The long-run probabilities of the truncation's states, rough but for `rewards`."""
        wanted = [self._own(reward) for reward in (np.ones(self._size), *rewards)]
        values = np.zeros(self._size)
        found = self._analysis.distribution(Effort(ROUGH), wanted).values
        values[self._states] = found[: len(self._states)]
        return values

    def _own(self, vector: Floats | Flags) -> Floats:
        return np.append(vector[self._states], [0.0] * self._sink)


def leaving(rates: Rates) -> Floats:
    """The rate at which each state leaves a chain."""
    return rates.into(np.append(np.zeros(rates.size), 1.0))


def time_of(operator: Operator, values: Mapping[str, float]) -> float:
    """The time of an operator. It is infinite if there is none."""
    time = operator.arguments.get("time")
    return Query(operator.op, time=math.inf if time is None else evaluate(time, values)).time
