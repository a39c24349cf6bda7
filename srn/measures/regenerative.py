"""A net with fixed and general delays, solved as a Markov regenerative process."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from srn.errors import ModelError, ToleranceError
from srn.estimate import RESOLUTION, Effort
from srn.expressions.intervals import Interval
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Expr, Operator, operators_in
from srn.gradient import Gradient
from srn.markov.accuracy import known_well
from srn.markov.operators import Query
from srn.markov.regenerative.operators import Analysis
from srn.markov.regenerative.process import exactly
from srn.measures.arithmetic import OperatorSolution, over_exact_time
from srn.measures.chain import unseen_conditions
from srn.native.arguments import Flags, Floats
from srn.nets.definitions import delay_numbers
from srn.nets.delays import Delay
from srn.nets.phases import distribution
from srn.statespace.dependence import dependence_of
from srn.statespace.firings import Firings
from srn.statespace.markings import Distribution
from srn.statespace.periods import Unfolded, Unfolding
from srn.statespace.space import StateSpace

#: A process is unfolded to this many times the latest time that is asked for.
_BEYOND = 4


class _Part:
    """A process with what has been worked out about it, and the rewards on its vertices."""

    def __init__(self, unfolded: Unfolded, relative_error: float) -> None:
        self.unfolded, self.analysis = unfolded, Analysis(unfolded.process, relative_error)
        self.rewards: dict[Expr, tuple[Floats, float]] = {}


class RegenerativeSolution(OperatorSolution):
    """`explore` gives the state space of the net, in which each delay counts as a rate of 1."""

    def __init__(
        self, values: Mapping[str, float], explore: Callable[[Mapping[str, float]], StateSpace]
    ) -> None:
        self.values, self._explore = values, explore
        #: By the conditions at which the process ends.
        self._unfoldings: dict[tuple[Expr, ...], Unfolding] = {}
        self._parts: dict[tuple[Expr, ...], _Part] = {}
        self._conditions: dict[Expr, Flags] = {}
        self._unseen: dict[str, None] = {}
        self._methods: dict[str, None] = {}
        self._explore_seconds = 0.0

    @cached_property
    def _firings(self) -> Firings:
        began = time.perf_counter()
        firings = Firings(self._explore(self.values))
        self._explore_seconds = time.perf_counter() - began
        return firings

    @cached_property
    def _laws(self) -> list[Any]:
        numbers = delay_numbers(self.space().exploration.rule.net, self.values)
        return [_law(t.delay, numbers[t.name]) for t in self._firings.delays if t.delay]

    def space(self) -> StateSpace:
        return self._firings.space

    @property
    def states(self) -> int:
        return len(self.space())

    def _part(self, ends: tuple[Expr, ...], horizon: float) -> _Part:
        if ends not in self._unfoldings:
            flags = (self._conditions[end] for end in ends)
            self._unfoldings[ends] = Unfolding(self._firings, self._laws, *flags)
        unfolded = self._unfoldings[ends].until(_BEYOND * horizon)
        if ends not in self._parts or self._parts[ends].unfolded is not unfolded:
            error = self.space().relative_error + self._firings.outcomes[1]
            self._parts[ends] = _Part(unfolded, error)
        return self._parts[ends]

    def _time(self, operator: Operator) -> float:
        args = operator.arguments
        time = evaluate(args["time"], self.values) if "time" in args else math.inf
        return Query(operator.op, time=time).time  # This checks it.

    def prepare(self, operator: Operator) -> None:
        args, time, n = operator.arguments, self._time(operator), self.states
        for expr in _conditions(operator):
            if expr not in self._conditions:
                values = self._firings.reward(expr)[0]
                if values[n:].any():
                    raise ModelError("a condition cannot count firings that have no rate")
                self._conditions[expr] = values[:n] != 0
            if not self._conditions[expr].any() and self.space().holds_in_passing(expr):
                self._unseen[str(operator)] = None
        counts = "reward" in args and self._firings.reward(args["reward"])[0][n:].any()
        if counts and operator.op == "at" and time < math.inf:
            raise ModelError(
                "the firings of a delay, and those that follow at once, have no rate at one "
                "instant; count them with accumulated()"
            )

    def _queries(self, operators: Sequence[Operator]) -> dict[_Part, dict[Operator, Query]]:
        """The operators with their arguments worked out, by the process that answers them."""
        found: dict[_Part, dict[Operator, Query]] = {}
        for operator in sorted(operators, key=self._time, reverse=True):
            self.prepare(operator)
            args, time = operator.arguments, self._time(operator)
            ends = () if operator.op == "frequency" else _conditions(operator)
            part, reward, error = self._part(ends, time), None, 0.0
            condition = part.unfolded.goal if ends else None
            if operator.op == "frequency":
                condition = self._conditions[args["condition"]][part.unfolded.states]
            if (expr := args.get("reward")) is not None:
                if expr not in part.rewards:
                    values, error = self._firings.reward(expr)
                    part.rewards[expr] = part.unfolded.earning @ values, error
                reward, error = part.rewards[expr]
            query = Query(operator.op, reward, condition, time, error)
            found.setdefault(part, {})[operator] = query
        return found

    def answer(self, operators: Sequence[Operator], effort: Effort) -> list[Interval]:
        answers: dict[Operator, Interval] = {}
        for part, queries in self._queries(operators).items():
            answers.update(
                zip(queries, part.analysis.answer([*queries.values()], effort), strict=True)
            )
            self._methods |= part.analysis.methods
        return [over_exact_time(answers[op], op, self.values) for op in operators]

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        parts = self._queries(operators_in(self.restated(measure))).items()
        return all(
            known_well(part.analysis, [*queries.values()], effort) for part, queries in parts
        )

    def distribution(self, tolerance: float) -> Distribution:
        part = self._part((), math.inf)
        timed, found = (
            part.unfolded.process.timed,
            part.analysis.distribution(Effort(tolerance / 2)),
        )
        values, errors = (
            np.bincount(part.unfolded.states[timed], vector[timed], self.states)
            for vector in (found.values, found.errors)
        )
        if (errors > tolerance * values + RESOLUTION).any():
            raise ToleranceError(f"not every probability reached a relative error of {tolerance:g}")
        return Distribution(
            self.space().markings, np.where(errors <= tolerance * values, values, 0.0)
        )

    def account(self) -> dict[str, Any]:
        methods = [method for method in self._methods if method]
        return {
            "summary": "; ".join(["Markov regenerative", *methods]),
            "methods": methods,
            **self.space().size,
            "explore_seconds": round(self._explore_seconds, 6),
        }

    def notes(self) -> list[str]:
        return unseen_conditions(self._unseen)

    def operator_gradient(self, operator: Operator) -> Gradient:
        """All are out of reach, so difference quotients take over."""
        return Gradient(dict.fromkeys(self.values, 0.0), dict.fromkeys(self.values, math.inf))

    def obstacles(self) -> Mapping[str, str]:
        return dependence_of(self.space().exploration.rule).obstacles(self.space())


def _conditions(operator: Operator) -> tuple[Expr, ...]:
    return tuple(arg for role, arg in operator.arguments.items() if role in ("condition", "before"))


def _law(delay: Delay, numbers: list[float]) -> Any:
    """The lengths that a delay may have, if it has no density; or else its distribution."""
    if delay.kind in ("deterministic", "empirical") or (
        delay.kind == "uniform" and len({*numbers}) == 1
    ):
        return [*map(exactly, numbers)]
    return distribution(delay.kind, numbers)
