"""The derivatives of a net's measures by its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from srn.analysis.gradients import gradient as why
from srn.analysis.gradients.dependence import Dependence, Speed, as_condition
from srn.analysis.gradients.edges import EdgeSlopes
from srn.analysis.gradients.gradient import Gradient
from srn.analysis.gradients.operators import adjoint
from srn.analysis.gradients.terms import EPSILON, Adjoint, Array, OutOfReachError
from srn.estimate import Estimate
from srn.expressions.derivatives import derivative
from srn.expressions.intervals import Interval, enclose
from srn.expressions.tree import OPERATORS, ZERO, Activity, Expr, Name, Operator, names_in, walk
from srn.markov.operators import Effort
from srn.measures.evaluation import Evaluation
from srn.nets.definitions import in_order

_EFFORT = Effort(1e-10, complements=True)


class NetGradients:
    """Differentiates measures at the point of one evaluation.

    `definitions` holds the parameters as they were solved. The derivative by one is the change
    that setting it would bring, so those that are defined in terms of it follow.
    """

    def __init__(
        self, evaluation: Evaluation, dependence: Dependence, definitions: Mapping[str, Expr]
    ) -> None:
        self.evaluation, self.dependence, self.definitions = evaluation, dependence, definitions
        self.graph = evaluation.graph
        self._values: dict[Expr, Interval] = {}
        self._gradients: dict[Expr, Gradient] = {}

    def of(self, measure: Expr, chains: bool = True) -> Gradient:
        """The gradient of a measure in which other measures are written out.

        Without `chains`, operators are passed over, which still shows what has no derivative.
        """
        direct = Gradient()
        if math.isinf(self.estimate(measure).value):
            return Gradient(undefined=dict.fromkeys(self.definitions, why.UNBOUNDED))
        for leaf in walk(measure, into_operators=False):
            if isinstance(leaf, Name):
                direct.add(leaf.name, *self.estimate(derivative(measure, leaf)))
            elif isinstance(leaf, Operator) and chains:
                factor = self.estimate(derivative(measure, leaf))
                if math.isinf(self._leaf(leaf).low) or not any(factor):
                    continue  # An infinite mean time stays so, and its inverse stays zero.
                if leaf not in self._gradients:
                    self._gradients[leaf] = self._operator(leaf)
                inner = self._gradients[leaf]
                for name in (*inner.values, *inner.undefined.keys() - inner.values.keys()):
                    direct.chain(name, inner, name, *factor)
        if any(isinstance(node, Operator) for node in walk(measure)):
            direct.undefined |= self.obstacles
        for name, used, factor in self._links:
            direct.chain(used, direct, name, *factor)
            if direct.undefined.get(name) == why.SHAPES:
                direct.undefined[used] = why.SHAPES
        for name, value in self.graph.parameters.items():
            if math.isinf(value):
                direct.undefined[name] = why.INFINITE
        return direct

    @cached_property
    def obstacles(self) -> dict[str, str]:
        """The parameters by which no operator has a derivative, and why."""
        return self.dependence.obstacles(self.graph)

    @cached_property
    def _links(self) -> list[tuple[str, str, Estimate]]:
        """Each derived parameter's slope by each that it uses, with users before the used."""
        return [
            (name, leaf.name, self.estimate(derivative(self.definitions[name], leaf)))
            for name in reversed(in_order("parameters", self.definitions))
            for leaf in walk(self.definitions[name])
            if isinstance(leaf, Name)
        ]

    def _leaf(self, node: Expr) -> Interval:
        if isinstance(node, Name):
            return Interval.around(self.graph.parameters[node.name])
        assert isinstance(node, Operator)
        if node not in self._values:
            query = self.evaluation.query(node)
            (self._values[node],) = self.evaluation.analysis.answer([query], _EFFORT)
        return self._values[node]

    def estimate(self, expr: Expr) -> Estimate:
        """The value of arithmetic on operators and parameters; undefined if it is unknown."""
        value, error = enclose(expr, self._leaf).rounded()
        return Estimate(math.nan, 0.0) if math.isinf(error) else Estimate(value, error)

    def _operator(self, operator: Operator) -> Gradient:
        """The derivatives by the parameters that stand in the net and in `operator` directly."""
        found = Gradient()
        used = names_in(*map(self.evaluation.code.written_out, operator.args))
        if not self._speeds and self.definitions.keys().isdisjoint(used):
            return found
        slopes = EdgeSlopes(self.graph)
        parts = adjoint(
            self.evaluation.analysis, self.evaluation.query(operator), slopes.column_seconds
        )
        slopes.add_adjoint(parts)
        if not np.isfinite(slopes.values + slopes.errors).all():
            raise OutOfReachError  # A potential is past the range of floats.
        for role, argument in zip(OPERATORS[operator.op], operator.args, strict=True):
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
                error += slopes.floor * abs(speeds / self.graph.rates[edges]).max()
            found.add(name, float(terms.sum()), float(error))
        return found

    def _add_reward(
        self, found: Gradient, slopes: EdgeSlopes, parts: Adjoint, argument: Expr, role: str
    ) -> None:
        expr = self.evaluation.code.written_out(argument)
        if role == "condition":
            expr = as_condition(expr)
        for leaf, speeds in self._partials(expr):
            if isinstance(leaf, Activity):  # Where it is zero there is no edge to change it.
                speeds = np.where(self.evaluation.reward(leaf) == 0, 0.0, speeds)
            terms = np.where(speeds == 0, 0.0, parts.occupancy * speeds)
            doubts = abs(terms) * (parts.accuracy + 8 * EPSILON)
            if isinstance(leaf, Name):
                found.add(leaf.name, float(terms.sum()), float(doubts.sum()))
            elif isinstance(leaf, Activity):
                counted = np.zeros(len(self.graph.transitions), np.bool_)
                counted[self.evaluation.code.members(leaf.transition)] = True
                if np.isfinite(terms).all():
                    slopes.add_firings(counted, terms, doubts)
                else:
                    slopes.values[:] = math.nan

    def _partials(self, expr: Expr) -> Iterator[tuple[Expr, Array]]:
        """The derivative of a reward in each tangible marking, by each leaf that can move."""
        for leaf in self._moving(walk(expr)):
            if (slope := derivative(expr, leaf)) is not ZERO:
                yield leaf, self.dependence.values(self.graph, slope)[self.graph.tangible]

    def _moving(self, nodes: Iterable[Expr]) -> Iterator[Expr]:
        for node in nodes:
            named = isinstance(node, Name) and node.name in self.definitions
            if named or (isinstance(node, Activity) and node.op == "fires"):
                yield node

    @cached_property
    def _speeds(self) -> list[Speed]:
        return list(self.dependence.speeds(self.graph))
