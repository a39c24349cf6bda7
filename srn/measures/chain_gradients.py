"""The derivatives of the operators on a net's chain by its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from srn.estimate import Estimate
from srn.expressions.derivatives import derivative
from srn.expressions.tree import ZERO, Activity, Expr, Name, Operator, names_in, walk
from srn.gradient import Gradient
from srn.markov.adjoints.operators import adjoint
from srn.markov.adjoints.terms import EPSILON, Adjoint, Array, OutOfReachError
from srn.markov.operators import Analysis, Query
from srn.statespace.dependence import Speed, as_condition, dependence_of
from srn.statespace.slopes import EdgeSlopes
from srn.statespace.space import StateSpace


class ChainGradients:
    """Differentiates operators on one state space, by the parameters that stand in it directly."""

    def __init__(
        self,
        space: StateSpace,
        analysis: Analysis,
        query: Callable[[Operator], Query],
        estimate: Callable[[Expr], Estimate],
    ) -> None:
        self.space, self.analysis, self.query, self.estimate = space, analysis, query, estimate
        self.rule = space.exploration.rule
        self.dependence = dependence_of(self.rule)

    @cached_property
    def obstacles(self) -> dict[str, str]:
        """The parameters by which no operator has a derivative, and why."""
        return self.dependence.obstacles(self.space)

    def of(self, operator: Operator) -> Gradient:
        """Where the adjoint cannot give a derivative, its error is infinite."""
        read = [*map(self.rule.commands.written_out, operator.args)]
        try:
            found = self._operator(operator)
            rates = (command.rate for command in self.rule.commands)
            missing = self.dependence.hidden_in(self.space, [*read, *rates])
        except OutOfReachError:
            found, missing = Gradient(), set(self.space.values)
        for name in missing:
            found.add(name, 0.0, math.inf)
        return found

    def _operator(self, operator: Operator) -> Gradient:
        """The derivatives by the parameters that stand in the net and in `operator` directly."""
        found = Gradient()
        used = names_in(*map(self.rule.commands.written_out, operator.args))
        if not self._speeds and self.space.values.keys().isdisjoint(used):
            return found
        slopes = EdgeSlopes(self.space)
        parts = adjoint(self.analysis, self.query(operator), slopes.column_seconds)
        slopes.add_adjoint(parts)
        if not np.isfinite(slopes.values + slopes.errors).all():
            raise OutOfReachError  # A potential is past the range of floats.
        for role, argument in operator.arguments.items():
            if role != "time":
                self._add_reward(found, slopes, parts, argument, role)
                continue
            time = Gradient({"": parts.time[0]}, {"": parts.time[1]})
            for leaf in walk(argument):
                if isinstance(leaf, Name):
                    found.chain(leaf.name, time, "", *self.estimate(derivative(argument, leaf)))
        for name, edges, speeds in self._speeds:
            terms = slopes.values[edges] * speeds
            error = slopes.errors[edges] @ abs(speeds) + 8 * EPSILON * abs(terms).sum()
            if error:
                error += slopes.floor * abs(speeds / slopes.edges.values[edges]).max()
            found.add(name, float(terms.sum()), float(error))
        return found

    def _add_reward(
        self, found: Gradient, slopes: EdgeSlopes, parts: Adjoint, argument: Expr, role: str
    ) -> None:
        expr = self.rule.commands.written_out(argument)
        if role == "condition":
            expr = as_condition(expr)
        for leaf, speeds in self._partials(expr):
            if isinstance(leaf, Activity):  # Where it is zero there is no edge to change it.
                speeds = np.where(self.space.reward(leaf)[0] == 0, 0.0, speeds)
            terms = np.where(speeds == 0, 0.0, parts.occupancy * speeds)
            doubts = abs(terms) * (parts.accuracy + 8 * EPSILON)
            if isinstance(leaf, Name):
                found.add(leaf.name, float(terms.sum()), float(doubts.sum()))
            elif isinstance(leaf, Activity):
                counted = self.rule.counted(leaf.transition)
                if np.isfinite(terms).all():
                    slopes.add_firings(counted, terms, doubts)
                else:
                    slopes.values[:] = math.nan

    def _partials(self, expr: Expr) -> Iterator[tuple[Expr, Array]]:
        """The derivative of a reward in each tangible marking, by each leaf that can move."""
        for leaf in self._moving(walk(expr)):
            if (slope := derivative(expr, leaf)) is not ZERO:
                yield (
                    leaf,
                    self.dependence.values(self.space, slope)[self.space.exploration.tangible],
                )

    def _moving(self, nodes: Iterable[Expr]) -> Iterator[Expr]:
        for node in nodes:
            named = isinstance(node, Name) and node.name in self.space.values
            if named or (isinstance(node, Activity) and node.op == "fires"):
                yield node

    @cached_property
    def _speeds(self) -> list[Speed]:
        return list(self.dependence.speeds(self.space))
