"""The derivatives of the operators on a net's chain by its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from srn.estimate import ROUNDING, Estimate
from srn.expressions.derivatives import derivative
from srn.expressions.tree import ZERO, Activity, Expr, Name, Operator, names_in, walk
from srn.gradient import Gradient
from srn.markov.adjoints.operators import adjoint
from srn.markov.adjoints.terms import Adjoint, OutOfReachError
from srn.markov.operators import Analysis, Query
from srn.native.arguments import Floats
from srn.statespace.dependence import RateSlope, as_condition, dependence_of
from srn.statespace.slopes import EdgeSlopes
from srn.statespace.space import StateSpace

#: The relative error of a symbolic derivative, and of a sum of its products.
_ROUNDING = 16 * ROUNDING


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
        if not self._rate_slopes and self.space.values.keys().isdisjoint(used):
            return found
        slopes = EdgeSlopes(self.space)
        parts = adjoint(self.analysis, query := self.query(operator), slopes.column_seconds)
        for term in parts.terms:
            slopes.add(term)
        if not np.isfinite(slopes.values + slopes.errors).all():
            raise OutOfReachError  # A potential is past the range of floats.
        by_time = parts.time
        if 0 < query.time < math.inf and query.op != "accumulated":
            # More time is the same as faster rates, a form that does not cancel if they are stiff.
            by_time = min(by_time, slopes.of_all_rates(1 / query.time), key=lambda e: e.error)
        for role, argument in operator.arguments.items():
            if role != "time":
                self._add_reward(found, slopes, parts, argument, role)
                continue
            time = Gradient({"": by_time.value}, {"": by_time.error})
            for leaf in walk(argument):
                if isinstance(leaf, Name):
                    found.chain(leaf.name, time, "", *self.estimate(derivative(argument, leaf)))
        for name, edges, partials in self._rate_slopes:
            terms = slopes.values[edges] * partials
            error = slopes.errors[edges] @ abs(partials) + _ROUNDING * abs(terms).sum()
            found.add(name, float(terms.sum()), float(error))
        return found

    def _add_reward(
        self, found: Gradient, slopes: EdgeSlopes, parts: Adjoint, argument: Expr, role: str
    ) -> None:
        expr = self.rule.commands.written_out(argument)
        if role != "reward":
            expr = as_condition(expr)
        for leaf, partials in self._partials(expr):
            if isinstance(leaf, Activity):  # Where it is zero there is no edge to change it.
                partials = np.where(self.space.reward(leaf)[0] == 0, 0.0, partials)
            terms = np.where(partials == 0, 0.0, parts.occupancy.values * partials)
            errors = parts.occupancy.errors * abs(partials) + _ROUNDING * abs(terms)
            if isinstance(leaf, Name):
                found.add(leaf.name, float(terms.sum()), float(errors.sum()))
            elif isinstance(leaf, Activity):
                counted = self.rule.counted(leaf.transition)
                if np.isfinite(terms).all():
                    slopes.add_firings(counted, terms, errors)
                else:
                    slopes.values[:] = math.nan

    def _partials(self, expr: Expr) -> Iterator[tuple[Expr, Floats]]:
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
    def _rate_slopes(self) -> list[RateSlope]:
        return list(self.dependence.rate_slopes(self.space))
