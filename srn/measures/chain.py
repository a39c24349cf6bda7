"""A net with rates alone, solved on its state space: from operators to queries on its chain."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from srn.errors import listing
from srn.estimate import Effort
from srn.expressions.intervals import Interval
from srn.expressions.scalar import evaluate, precisely
from srn.expressions.tree import MEANS, ZERO, Expr, Name, Operator, operators_in
from srn.gradient import Gradient
from srn.markov.accuracy import known_well, sharp
from srn.markov.chain import every_probability
from srn.markov.curves import curve
from srn.markov.operators import Analysis, Query
from srn.measures.arithmetic import OperatorSolution, over_exact_time
from srn.native.arguments import Flags, Floats
from srn.statespace.markings import Distribution
from srn.statespace.space import StateSpace

if TYPE_CHECKING:
    from srn.measures.chain_gradients import ChainGradients
    from srn.measures.distributions import Distributions


class ChainSolution(OperatorSolution):
    """`explore` gives the state space, and any earlier solution on the same markings.

    The vectors of the rewards in `kept` stay, with the work that rests on them.
    """

    has_distributions = True

    def __init__(
        self,
        values: Mapping[str, float],
        explore: Callable[[ChainSolution], tuple[StateSpace, ChainSolution | None]],
        kept: Collection[Expr],
    ) -> None:
        self.values, self._explore, self._kept = values, explore, kept
        self._rewards: dict[Expr, tuple[Floats, float]] = {}
        self._conditions: dict[Expr, Flags] = {}
        self._notes: dict[str, None] = {}
        self._explore_seconds = 0.0

    @cached_property
    def _parts(self) -> tuple[StateSpace, Analysis]:
        began = time.perf_counter()
        space, earlier = self._explore(self)
        del self._explore  # Its owner keeps this solution, and a cycle would keep the memory.
        analysis = Analysis(space.rates, space.initial, space.relative_error)
        self._explore_seconds = time.perf_counter() - began
        if earlier is None:
            return space, analysis
        if earlier.space().rates is not space.rates:
            analysis.guess = earlier.analysis.guess
            return space, analysis
        read = (Name(name) for expr in earlier._rewards for name in space.reads(expr))
        if all(precisely(name, self.values) == precisely(name, earlier.values) for name in read):
            self._rewards, self._conditions = earlier._rewards, earlier._conditions
        else:
            earlier.analysis.forget()
        earlier.analysis.methods.clear()
        return space, earlier.analysis

    def space(self) -> StateSpace:
        return self._parts[0]

    @property
    def analysis(self) -> Analysis:
        """The chain, and what has been worked out about it."""
        return self._parts[1]

    @property
    def states(self) -> int:
        return len(self.space())

    def query(self, operator: Operator) -> Query:
        """`operator` with its arguments worked out."""
        space, args = self.space(), operator.arguments
        time = evaluate(args["time"], self.values) if "time" in args else math.inf
        reward, error, flags = None, 0.0, dict[str, Flags]()
        for role in (role for role in ("condition", "before", "entry", "goal") if role in args):
            if (expr := args[role]) not in self._conditions:
                self._conditions[expr] = self.reward(expr)[0] != 0
            flags[role] = self._conditions[expr]
            if not flags[role].any() and space.holds_in_passing(expr):
                self._notes[str(operator)] = None
        if "reward" in args:
            reward, error = self.reward(args["reward"])
        condition, others = flags.get("condition", flags.get("goal")), ("before", "entry")
        return Query(operator.op, reward, condition, time, error, *map(flags.get, others))

    def reward(self, expr: Expr) -> tuple[Floats, float]:
        """The value of `expr` in each state, and its relative error."""
        space = self.space()
        if expr not in self._rewards:
            self._rewards[expr] = space.reward(expr)
        return self._rewards[expr]

    def prepare(self, operator: Operator) -> None:
        if operator.op in MEANS:
            self.query(operator)
        else:
            self._distributions.prepare(operator, self.query)

    def answer(self, operators: Sequence[Operator], effort: Effort) -> list[Interval]:
        means = [operator for operator in operators if operator.op in MEANS]
        found = iter(self.analysis.answer([*map(self.query, means)], effort))
        answers = [
            next(found) if op.op in MEANS else self._distributions.answer(op, self.query, effort)
            for op in operators
        ]
        for expr in self._rewards.keys() - self._kept:
            del self._rewards[expr]
        return [
            over_exact_time(*pair, self.values) for pair in zip(answers, operators, strict=True)
        ]

    def curve(self, op: str, argument: Expr, times: Floats, complement: bool) -> Floats | None:
        return curve(self.analysis, self.query(Operator(op, ZERO, argument)), times, complement)

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        operators = operators_in(measure)
        others = self.answer([op for op in operators if op.op not in MEANS], effort)
        means = [self.query(op) for op in operators if op.op in MEANS]
        return all(map(sharp, others)) and known_well(self.analysis, means, effort)

    def distribution(self, tolerance: float) -> Distribution:
        return Distribution(self.space().markings, every_probability(self.analysis, tolerance))

    def account(self) -> dict[str, Any]:
        methods = [method for method in self.analysis.methods if method]
        return {
            "summary": "; ".join(methods),
            "methods": methods,
            **self.space().size,
            "explore_seconds": round(self._explore_seconds, 6),
        }

    def notes(self) -> list[str]:
        ties = self._distributions.notes() if "_distributions" in vars(self) else []
        return unseen_conditions(self._notes) + ties

    def operator_gradient(self, operator: Operator) -> Gradient:
        if operator.op not in MEANS:  # Difference quotients give these.
            return Gradient(dict.fromkeys(self.values, 0.0), dict.fromkeys(self.values, math.inf))
        return self._differentiated.of(operator)

    def obstacles(self) -> Mapping[str, str]:
        return self._differentiated.obstacles

    @cached_property
    def _distributions(self) -> Distributions:
        from srn.measures.distributions import Distributions

        return Distributions(self.space(), self.analysis)

    @cached_property
    def _differentiated(self) -> ChainGradients:
        from srn.measures.chain_gradients import ChainGradients

        return ChainGradients(self.space(), self.analysis, self.query, self.estimate)


def unseen_conditions(operators: Collection[str]) -> list[str]:
    """The note for operators whose conditions hold in vanishing markings only, if there are any."""
    message = (
        f"the condition of {listing(operators, 3)} holds in vanishing markings only, and "
        "measures do not see those. Have a transition there put a token in a place of its "
        "own, and test that place"
    )
    return [message] if operators else []
