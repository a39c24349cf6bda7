"""The seven measure operators on a regenerative process, as `markov.operators` has them on a chain.

A reward has an entry for each vertex: a rate in a state, and an amount at an event. The condition
of `reached`, `time_to` and `until` is a goal: one state, in which the process ends.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from srn.estimate import Effort, Estimate
from srn.expressions.intervals import Interval
from srn.markov.operators import Query, better, bounded, signed_parts
from srn.markov.regenerative.longrun import Usage
from srn.markov.regenerative.process import TICK, Process
from srn.markov.regenerative.transient import Transient
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Flags, Floats


class Analysis:
    """A process in which the start leads to every vertex. Its moves have a `relative_error`."""

    def __init__(self, process: Process, relative_error: float) -> None:
        self.process, self.relative_error = process, relative_error
        self.methods: dict[str, None] = {}
        self._transients: dict[tuple[int, ...], tuple[Sequence[Query], Transient]] = {}

    @cached_property
    def usage(self) -> Usage:
        return Usage(self.process)

    def answer(self, queries: Sequence[Query], effort: Effort) -> list[Interval]:
        """The value of each query, as near to `effort` as the methods come."""
        timed = [query for query in queries if query.time < math.inf]
        answers = self._in_time(timed, effort) if timed else {}
        rewards = {q: self._reward(q) for q in queries if q.time == math.inf}
        steady = {q: r for q, r in rewards.items() if q.op in ("steady", "at", "frequency")}
        if steady:
            parts = [self._parts(reward)[: 2 + effort.complements] for reward in steady.values()]
            found = self.distribution(effort, [p for some in parts for p in some if p.any()])
            for query, reward in steady.items():
                plain, gap = (found.dot(r) for r in (reward, self._parts(reward)[2]))
                answers[query] = self._closer(plain, gap, reward)
        for query in rewards.keys() - steady.keys():
            answers[query] = self._eventually(query, rewards[query], effort)
        return [answers[q].widened(q.relative_error) for q in queries]

    def distribution(
        self, effort: Effort, rewards: Sequence[Floats] | None = None
    ) -> VectorEstimate:
        """The long-run usage: accurate for `rewards`, or with None in every entry."""
        found = self.usage.distribution(effort.tolerance, rewards)
        self.methods[found.method] = None
        return found

    def _reward(self, query: Query) -> Floats:
        if query.reward is not None:
            return query.reward
        assert query.condition is not None
        if query.op == "frequency":
            return self._entries(query.condition)
        return (query.condition if query.op == "reached" else self.process.timed).astype(float)

    def _entries(self, condition: Flags) -> Floats:
        """The moves into a condition, which does not see the states that take no time."""
        process = self.process
        ticks = np.flatnonzero((process.kind == TICK) & ~process.timed[process.owner])
        onward, instants = process.moves[ticks], process.owner[ticks]
        chances = (condition & process.timed) * 1.0
        while not np.array_equal(found := onward @ chances, chances[instants]):
            chances[instants] = found
        return np.asarray(process.moves @ chances * (process.timed & ~condition)[process.owner])

    def _parts(self, reward: Floats) -> list[Floats]:
        """The gain, the loss, and the distance below the top if events earn nothing."""
        timed = self.process.timed
        gap = (reward.max() - reward) * timed * (not reward[~timed].any())
        return [np.maximum(reward, 0), np.maximum(-reward, 0), gap]

    def _closer(self, plain: Estimate, gap: Estimate | None, reward: Floats) -> Interval:
        """A mean, from itself or from its distance below the top."""
        if gap is None or reward[~self.process.timed].any():
            gap = Estimate(0, math.inf)
        plain, gap = (Estimate(v, e + self.relative_error * abs(v)) for v, e in (plain, gap))
        return better(plain, gap, reward)

    def _eventually(self, query: Query, reward: Floats, effort: Effort) -> Interval:
        goal, usage = query.condition, self.usage
        goal = np.zeros(len(reward), np.bool_) if goal is None else goal
        if query.op == "reached":
            if not goal.any() or not (usage.recurrent & ~goal).any():
                return Interval.around(float(goal.any()))
            ends = usage.recurrent & goal, usage.recurrent & ~goal
            found = self._sojourn(effort, flows := [self.process.moves @ (e * 1.0) for e in ends])
            plain, gap = (
                Estimate(value + self.process.initial[end].sum(), error)
                for end, (value, error) in zip(ends, map(found.dot, flows), strict=True)
            )
            return self._closer(plain, gap, reward)
        reward = reward * ~goal
        if (for_ever := reward[usage.recurrent]).any():
            sign = 1 if for_ever.min() >= 0 else -1 if for_ever.max() <= 0 else 0
            if not sign:
                value, error = self.distribution(effort, signed_parts(reward)).dot(reward)
                sign = 0 if abs(value) <= error else 1 if value > 0 else -1
            return Interval.around(sign * math.inf)
        if not reward.any():
            return Interval.around(0)
        return bounded(
            self._sojourn(effort, signed_parts(reward)).dot(reward, self.relative_error), reward
        )

    def _sojourn(self, effort: Effort, rewards: list[Floats]) -> VectorEstimate:
        found = self.usage.sojourn(effort.tolerance, rewards)
        self.methods[found.method] = None
        return found

    def _in_time(self, queries: list[Query], effort: Effort) -> dict[Query, Interval]:
        sources = {id(q.condition if q.reward is None else q.reward): q for q in queries}
        rewards = [self._reward(query) for query in sources.values()]
        parts = np.column_stack([part for reward in rewards for part in self._parts(reward)])
        if (key := tuple(sources)) not in self._transients:
            self._transients[key] = queries, Transient(self.process, parts)
        transient, answers = self._transients[key][1], {}
        for query in queries:
            k = key.index(id(query.condition if query.reward is None else query.reward))
            cumulative, columns = query.op == "accumulated", [3 * k, 3 * k + 1]
            gain, loss = transient.means(query.time, cumulative, effort.tolerance, columns)
            span = query.time if cumulative else 1
            plain, gap = Estimate(gain.value - loss.value, gain.error + loss.error), None
            # The distance below the top is worth its cost only where it is the smaller.
            near = span and 2 * plain.value > rewards[k].max() * span
            if near and (effort.complements or not parts[:, 3 * k + 2].any()):
                gap = transient.means(query.time, cumulative, effort.tolerance, [3 * k + 2])[0]
                plain, gap = (Estimate(v / span, e / span) for v, e in (plain, gap))
            answers[query] = self._closer(plain, gap, rewards[k]).times(span if gap else 1)
            self.methods[transient.method] = None
        return answers
