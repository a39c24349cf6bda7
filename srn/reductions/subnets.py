"""Subnets written out, so that every later step sees a flat net and flat measures."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from srn import gradient as why
from srn.errors import ModelError
from srn.expressions.tree import Expr, names_in
from srn.gradient import Gradient
from srn.measures.solution import Solution, Translated
from srn.nets.flattening import counts_hold, counts_of, flattened
from srn.nets.net import Net
from srn.reductions.contract import Problem, Reduction


class Subnets(Reduction):
    """It applies to a net that has subnets, or was flattened from one, as a submodel is.

    Such a net's parameters and measures are asked for by their flat names already.
    """

    def __init__(self, problem: Problem) -> None:
        self._counts = counts_of(problem.net)
        self.problems = [replace(problem, model=flattened(problem.net))]

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        net = problem.model
        if not (isinstance(net, Net) and (net.subnets or net._declared)):
            return None
        if not (reduction := cls(problem)).holds_for(values):
            raise ModelError("a number of copies cannot come from a submodel's results")
        return reduction

    def holds_for(self, values: Mapping[str, float]) -> bool:
        return counts_hold(self._counts, values)

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        return _Flat(solutions[0], names_in(*self._counts), self.problems[0].net.notes)


class _Flat(Translated):
    def __init__(self, inner: Solution, counts: list[str], notes: list[str]) -> None:
        super().__init__(inner)
        self._counts, self._notes = counts, notes

    def gradient(self, measure: Expr) -> Gradient:
        gradient = self.inner.gradient(measure)
        gradient.undefined |= dict.fromkeys(self._counts, why.COUNTS)
        return gradient

    def estimates(self, *args: Any) -> Any:
        return self.inner.estimates(*args)

    def model_error(self, quantity: Callable[[Solution], float]) -> float:
        return self.inner.model_error(quantity)

    def notes(self) -> list[str]:
        return [*self._notes, *self.inner.notes()]
