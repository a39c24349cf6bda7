"""A measure as arithmetic on operators, for solutions that answer each operator."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cached_property

from srn import gradient as why
from srn.errors import ModelError, located
from srn.estimate import Effort, Estimate
from srn.expressions.derivatives import derivative
from srn.expressions.intervals import Interval, enclose_all
from srn.expressions.precise import CONTEXT
from srn.expressions.scalar import precisely
from srn.expressions.statistics import in_moments
from srn.expressions.tree import MEANS, Expr, Name, Operator, operators_in, walk
from srn.gradient import Gradient
from srn.measures.solution import Solution

#: What operators are solved to where their values enter a derivative.
_EFFORT = Effort(1e-10, complements=True)


class OperatorSolution(Solution):
    """Intervals and derivatives of measures, from those of their operators."""

    #: Whether it answers `passage` and the statistics too. If not, they are refused here.
    has_distributions = False

    @abstractmethod
    def prepare(self, operator: Operator) -> None:
        """Work out the arguments of `operator`, which is where its faults show."""

    @abstractmethod
    def answer(self, operators: Sequence[Operator], effort: Effort) -> list[Interval]:
        """The value of each operator, as near to `effort` as the methods come."""

    @abstractmethod
    def operator_gradient(self, operator: Operator) -> Gradient:
        """The derivatives of a finite operator. One that is out of reach has an infinite error."""

    @abstractmethod
    def obstacles(self) -> Mapping[str, str]:
        """The parameters by which no operator has a derivative, and why."""

    def enclose(self, measures: Mapping[str, Expr], effort: Effort) -> dict[str, Interval]:
        measures = {name: self.restated(measure) for name, measure in measures.items()}
        operators = operators_in(*measures.values())
        _ = self.states  # A fault in exploring is no fault of a measure.
        for operator in operators:
            try:
                self.prepare(self._supported(operator))
            except ModelError:
                users = (n for n, e in measures.items() if any(operator is m for m in walk(e)))
                with located("measures", next(users)):
                    raise
        answers = dict(zip(operators, self.answer(operators, effort), strict=True))
        return dict(zip(measures, self._combined([*measures.values()], answers), strict=True))

    def gradient(self, measure: Expr) -> Gradient:
        if math.isinf(self.estimate(measure := self.restated(measure)).value):
            return Gradient(undefined=dict.fromkeys(self.values, why.UNBOUNDED))
        found = Gradient()
        for leaf in walk(measure, into_operators=False):
            if isinstance(leaf, Name):
                found.add(leaf.name, *self.estimate(derivative(measure, leaf)))
            elif isinstance(leaf, Operator):
                factor = self.estimate(derivative(measure, leaf))
                if math.isinf(self._answers[leaf].low) or not any(factor):
                    continue  # An infinite mean time stays so, and its inverse stays zero.
                if leaf not in self._gradients:
                    self._gradients[leaf] = self.operator_gradient(leaf)
                inner = self._gradients[leaf]
                for name in (*inner.values, *inner.undefined.keys() - inner.values.keys()):
                    found.chain(name, inner, name, *factor)
        if operators_in(measure):
            found.undefined |= self.obstacles()
        return found

    def estimate(self, expr: Expr) -> Estimate:
        """The value of arithmetic on operators and parameters; undefined if it is unknown."""
        if missing := [
            op for op in map(self._supported, operators_in(expr)) if op not in self._answers
        ]:
            self._answers.update(zip(missing, self.answer(missing, _EFFORT), strict=True))
        value, error = self._combined([expr], self._answers)[0].rounded()
        return Estimate(math.nan, 0.0) if math.isinf(error) else Estimate(value, error)

    def restated(self, measure: Expr) -> Expr:
        """`measure` in means as far as it can be, unless there is a better way."""
        return measure if self.has_distributions and not self.cut else in_moments(measure)

    def prepare_all(self, measure: Expr) -> None:
        """`prepare` each operator of a measure, for a solution that passes it on to this one."""
        for operator in operators_in(self.restated(measure)):
            self.prepare(self._supported(operator))

    def _supported(self, operator: Operator) -> Operator:
        if not (self.has_distributions or operator.op in MEANS):
            raise ModelError(
                f"{operator} is solved only where every delay is exponential or phase-type; "
                "use `srn simulate`, or approximate the delays with --fit"
            )
        return operator

    def _combined(self, exprs: list[Expr], answers: Mapping[Operator, Interval]) -> list[Interval]:
        def leaf(node: Expr) -> Interval:
            if isinstance(node, Operator):
                return answers[node]
            return Interval.at(precisely(node, self.values))

        return enclose_all(exprs, leaf)

    @cached_property
    def _answers(self) -> dict[Operator, Interval]:
        return {}

    @cached_property
    def _gradients(self) -> dict[Operator, Gradient]:
        return {}


def over_exact_time(answer: Interval, operator: Operator, values: Mapping[str, float]) -> Interval:
    """An integral up to the float nearest its time, as one up to the time as it was written.

    Otherwise `1 - accumulated(0.1, up) / 0.1` would be the rounding of 0.1.
    """
    if (
        operator.op != "accumulated"
        or not 0 < float(time := precisely(operator.args[0], values)) < math.inf
    ):
        return answer
    nearest = Decimal(float(time))
    return Interval(*(CONTEXT.divide(CONTEXT.multiply(end, time), nearest) for end in answer))
