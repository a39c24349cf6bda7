"""The seven operators that are means, on a chain, each as an interval that holds its value.

A mean is also worked out as its distance below the largest reward. Whichever is smaller is the
more accurate, so an availability carries the digits of its unavailability.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from srn.errors import ModelError, ToleranceError
from srn.estimate import RESOLUTION, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.markov.classes import closed_classes
from srn.markov.linear import Absorbing
from srn.markov.longrun import LongRun
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.markov.transient import Transient
from srn.native.arguments import Flags, Floats


@dataclass(frozen=True, eq=False)
class Query:
    """An operator and its arguments. Work is shared between queries with the same arrays."""

    op: str
    reward: Floats | None = None
    condition: Flags | None = None
    time: float = math.inf
    #: A relative error that comes with the reward.
    relative_error: float = 0.0
    #: For `reached`: the states after which `condition` no longer counts.
    before: Flags | None = None
    #: For `passage`: the states whose entry starts it.
    entry: Flags | None = None

    def __post_init__(self) -> None:
        if not self.time >= 0:
            raise ModelError(f"{self.op}() needs a time of 0 or more, not {self.time:g}")


class Analysis:
    """A chain in which `initial` leads to every state, and what has been worked out about it.

    `relative_error` is a relative error that comes with the rates, and is added to every result.
    """

    def __init__(self, rates: Rates, initial: Floats, relative_error: float = 0.0) -> None:
        self.rates, self.initial, self.relative_error = rates, initial, relative_error
        #: A guess at the long-run distribution, and then the latest that was found.
        self.guess: Floats | None = None
        self.methods: dict[str, None] = {}
        self._limit: tuple[VectorEstimate, float] | None = None
        self._kept: dict[tuple[Any, ...], tuple[Any, Any]] = {}

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.rates, self.initial)

    def answer(self, queries: Sequence[Query], effort: Effort) -> list[Interval]:
        """The value of each query, as near to `effort` as the methods come."""
        answers: dict[Query, Interval] = {}
        steady: dict[Query, Floats] = {}
        timed: dict[tuple[int, int], list[Query]] = {}
        for query in queries:
            if query.time < math.inf:
                timed.setdefault((id(query.condition), id(query.before)), []).append(query)
            elif query.op in ("steady", "at", "frequency"):
                steady[query] = self._entries(query) if query.reward is None else query.reward
            else:
                answers[query] = self._eventually(query, effort)
        if steady:
            solution = self.distribution(effort, list(steady.values()))
            answers |= {query: self._mean(solution, reward) for query, reward in steady.items()}
        for group in timed.values():
            answers |= self._in_time(group, effort)
        return [answers[query].widened(query.relative_error) for query in queries]

    def distribution(
        self, effort: Effort, rewards: Sequence[Floats] | None = None
    ) -> VectorEstimate:
        """The long-run distribution: accurate for `rewards`, or with None in every entry."""
        parts = rewards and [p for r in rewards for p in signed_parts(r, effort.complements)]
        if self._limit and self._limit[0].worst(parts) <= max(effort.tolerance, self._limit[1]):
            return self._limit[0]
        solution = self.long_run.distribution(effort.tolerance, parts, self.guess)
        reached = solution.worst(parts)  # If that is short, trying again would not help.
        self._limit = solution, reached if reached > effort.tolerance else 0
        self.guess = solution.values
        self.methods[solution.method] = None
        return solution

    def stopped(self, condition: Flags | None, before: Flags | None = None) -> Stopped:
        """The chain that ends where `condition` first holds, and stands still in `before`."""
        key = "stopped", id(condition), id(before)
        if key not in self._kept:
            goal = np.zeros(self.rates.size, np.bool_) if condition is None else condition
            rates = self.rates if before is None else self.rates.absorbing_in(before)
            self._kept[key] = (condition, before), Stopped(rates, self.initial, goal)
        stopped: Stopped = self._kept[key][1]
        return stopped

    def forget(self) -> None:
        """Let go of the work that was kept for particular rewards and conditions."""
        self._kept.clear()

    def _mean(self, solution: VectorEstimate, reward: Floats) -> Interval:
        plain, top = solution.dot(reward, self.relative_error), float(reward.max())
        if abs(top - plain.value) > abs(plain.value):
            return bounded(plain, reward)
        return better(plain, solution.dot(top - reward, self.relative_error), reward)

    def _entries(self, query: Query) -> Floats:
        assert query.condition is not None
        return self.rates.into(query.condition.astype(np.float64)) * ~query.condition

    def _eventually(self, query: Query, effort: Effort) -> Interval:
        stopped = self.stopped(query.condition, query.before)
        if query.op == "reached":
            if not stopped.may_last:
                return Interval.around(1)
            goal = stopped.goal()
            solution = stopped.ended.distribution(effort.tolerance, [goal, 1 - goal])
            self.methods[solution.method] = None
            return self._mean(solution, goal)
        count = len(stopped.states)
        reward = np.ones(count) if query.reward is None else query.reward[stopped.states]
        if not reward.any():
            return Interval.around(0)
        if stopped.may_last:
            reward = np.append(reward, 0.0)
            if (for_ever := reward[stopped.ended.recurrent]).any():
                return _without_end(stopped.ended, reward, for_ever, effort)
            times = stopped.ended.sojourn(effort.tolerance, signed_parts(reward))
        else:
            times = stopped.chain.left(stopped.initial, effort.tolerance, signed_parts(reward))
        if times.values.max() > 1 / RESOLUTION:
            raise ToleranceError(
                f"{query.op}() meets a mean time above {1 / RESOLUTION:.0e}, which is out of range"
            )
        self.methods[times.method] = None
        return bounded(times.dot(reward, self.relative_error), reward)

    def _in_time(self, queries: list[Query], effort: Effort) -> dict[Query, Interval]:
        condition, before = queries[0].condition, queries[0].before
        rewards = {id(query.reward): query.reward for query in queries}
        key = "transient", id(condition), id(before), *rewards
        if key not in self._kept:
            if condition is None:
                rates, initial = self.rates, self.initial
                vectors = [reward for reward in rewards.values() if reward is not None]
            else:
                stopped = self.stopped(condition, before)
                (rates, initial), vectors = stopped.with_goal, [stopped.goal()]
            parts = [p for r in vectors for p in (np.maximum(r, 0), np.maximum(-r, 0), r.max() - r)]
            used = [k for k, part in enumerate(parts) if part.any()]
            transient = Transient(rates, initial, [parts[k] for k in used] or parts[:1])
            self._kept[key] = rewards, (transient, used, vectors)
        transient, used, vectors = self._kept[key][1]
        answers = {}
        for query in queries:
            index, cumulative = list(rewards).index(id(query.reward)), query.op == "accumulated"
            own = range(3 * index, 3 * index + 3)
            wanted = [used.index(k) for k in own[: 2 + effort.complements] if k in used]
            means = transient.means(query.time, cumulative, effort.tolerance, wanted)
            means = [
                Estimate(value, error + self.relative_error * abs(value)) for value, error in means
            ]
            self.methods[transient.method] = None
            gain, loss, gap = (means[used.index(k)] if k in used else Estimate(0, 0) for k in own)
            plain = Estimate(gain.value - loss.value, gain.error + loss.error)
            average = better(plain, gap, vectors[index])
            answers[query] = average.times(query.time) if cumulative else average
        return answers


class Stopped:
    """The states that can be visited before a goal is reached, and the chain among them."""

    def __init__(self, rates: Rates, initial: Floats, goal: Flags) -> None:
        self.states = np.flatnonzero(~goal)
        before = rates.among(self.states)
        visited = before.reachable(initial[self.states] > 0)
        if not visited.all():
            self.states, before = self.states[visited], before.among(np.flatnonzero(visited))
        self.chain = Absorbing(before)
        self.initial = initial[self.states]
        self._at_once = float(initial[goal].sum())

    @cached_property
    def may_last(self) -> bool:
        """Whether there is a chance that the goal is never reached."""
        classes = self.chain.classes
        count = int(classes.max(initial=-1)) + 1
        return bool(closed_classes(self.chain.rates, classes, count).any())

    @cached_property
    def with_goal(self) -> tuple[Rates, Floats]:
        """The rates and the start, with the goal as one last, absorbing state."""
        rates = self.chain.rates.with_row(np.empty(0, np.int64), np.empty(0))
        return rates, np.append(self.initial, self._at_once)

    @cached_property
    def ended(self) -> LongRun:
        """The limit of `with_goal`."""
        return LongRun(*self.with_goal)

    def goal(self) -> Floats:
        """The reward of being at the goal; none at all if it cannot be reached."""
        possible = self._at_once > 0 or (self.chain.rates.targets == len(self.states)).any()
        return np.append(np.zeros(len(self.states)), float(possible))


def better(plain: Estimate, gap: Estimate, reward: Floats) -> Interval:
    if plain.error <= gap.error:
        return bounded(plain, reward)
    return Interval.around(-gap.value, gap.error, float(reward.max()))


def bounded(value: Estimate, reward: Floats) -> Interval:
    low, high = Interval.around(*value)
    return Interval(Decimal(0) if low < 0 and reward.min() >= 0 else low, high)


def _without_end(chain: LongRun, reward: Floats, for_ever: Floats, effort: Effort) -> Interval:
    """The total of a reward that goes on being earned: infinite, with the sign of its mean."""
    sign = 1 if for_ever.min() >= 0 else -1 if for_ever.max() <= 0 else 0
    if not sign:
        value, error = chain.distribution(effort.tolerance, signed_parts(reward)).dot(reward)
        sign = 0 if abs(value) <= error else 1 if value > 0 else -1
    return Interval.around(sign * math.inf)


def signed_parts(reward: Floats, complement: bool = False) -> list[Floats]:
    """Rewards that are not negative, whose means give that of `reward`."""
    parts = [reward] if reward.min() >= 0 else [np.maximum(reward, 0), np.maximum(-reward, 0)]
    return [*parts, reward.max() - reward] if complement else parts
