"""What the door and every reduction know of a solved problem. Its work is done on demand."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from srn.errors import Fault, ModelError
from srn.estimate import Effort, Estimate
from srn.expressions.intervals import Interval
from srn.expressions.tree import Expr
from srn.gradient import Gradient
from srn.markov.accuracy import within
from srn.native.arguments import Floats
from srn.statespace.markings import Distribution
from srn.statespace.outline import Outline, outline_of
from srn.statespace.space import StateSpace


class Solution(ABC):
    """A model at some `values` of its parameters. Expressions are in that model's own names."""

    values: Mapping[str, float]
    #: Whether one net stands behind it, so that it has a `space` and a `distribution`.
    has_net = True

    @property
    def cut(self) -> bool:
        """Whether the net was too big to explore whole, so that `states` grows as it is asked."""
        return False

    @property
    @abstractmethod
    def states(self) -> int:
        """The number of tangible markings."""

    @abstractmethod
    def enclose(self, measures: Mapping[str, Expr], effort: Effort) -> dict[str, Interval]:
        """An interval that holds each measure, with its operators as near to `effort` as may be."""

    @abstractmethod
    def cancels(self, measure: Expr, effort: Effort) -> bool:
        """Whether the terms of a measure are known so well that a sum near zero must cancel."""

    @abstractmethod
    def gradient(self, measure: Expr) -> Gradient:
        """The derivatives by each of `parameters`, with the others held still."""

    @abstractmethod
    def account(self) -> dict[str, Any]:
        """What has run, for `Result.solver`. The key `summary` says it in a line."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values that a `gradient` speaks of."""
        return self.values

    def notes(self) -> list[str]:
        """Caveats about the work so far."""
        return []

    def model_error(self, quantity: Callable[[Solution], float]) -> float:
        """How far a quantity may be off because the model was approximated. No effort lowers it."""
        return 0.0

    def space(self) -> StateSpace:
        """The state space of the whole net, with the phases of its delays."""
        raise NotImplementedError

    def outline(self, rewards: Sequence[Expr]) -> Outline:
        """The values that some rewards take together, and how they can change."""
        return outline_of(self.space(), rewards)

    def curve(self, op: str, argument: Expr, times: Floats, complement: bool) -> Floats | None:
        """As `markov.curves.curve`, if there is a quicker way than to `enclose` each time."""
        return None

    def distribution(self, tolerance: float) -> Distribution:
        """The long-run probability of each tangible marking of the net."""
        raise NotImplementedError

    def estimates(
        self, measures: Mapping[str, Expr], tolerance: float, notes: list[str]
    ) -> dict[str, Estimate]:
        """Each measure within the relative `tolerance`, or a refusal. Caveats go to `notes`."""
        results = within(
            tolerance,
            list(measures),
            lambda names, effort: self.enclose({name: measures[name] for name in names}, effort),
            lambda name, effort: self.cancels(measures[name], effort),
            notes,
        )
        if faults := [
            Fault(_trouble(result.value), ("measures", name))
            for name, result in results.items()
            if math.isnan(result.value) or math.isinf(result.error)
        ]:
            raise ModelError(*faults)
        return results


class Translated(Solution):
    """The usual way back from a reduction: the `inner` solution, asked in its own words."""

    def __init__(self, inner: Solution, translate: Callable[[Expr], Expr] = lambda e: e) -> None:
        self.inner, self.translate = inner, translate
        self.values, self.has_net = inner.values, inner.has_net

    @property
    def states(self) -> int:
        return self.inner.states

    @property
    def cut(self) -> bool:
        return self.inner.cut

    def enclose(self, measures: Mapping[str, Expr], effort: Effort) -> dict[str, Interval]:
        return self.inner.enclose({n: self.translate(e) for n, e in measures.items()}, effort)

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        return self.inner.cancels(self.translate(measure), effort)

    def gradient(self, measure: Expr) -> Gradient:
        return self.inner.gradient(self.translate(measure))

    def account(self) -> dict[str, Any]:
        return self.inner.account()

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.inner.parameters

    def notes(self) -> list[str]:
        return self.inner.notes()

    def space(self) -> StateSpace:
        return self.inner.space()

    def outline(self, rewards: Sequence[Expr]) -> Outline:
        return self.inner.outline([*map(self.translate, rewards)])

    def curve(self, op: str, argument: Expr, times: Floats, complement: bool) -> Floats | None:
        return self.inner.curve(op, self.translate(argument), times, complement)

    def distribution(self, tolerance: float) -> Distribution:
        return self.inner.distribution(tolerance)


def _trouble(value: float) -> str:
    if math.isnan(value):
        return "it is undefined: it comes to something like 0 / 0 or inf - inf"
    return "it is too large: the limit is about 1.8e308"
