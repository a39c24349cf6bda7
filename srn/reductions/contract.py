"""The one contract of a reduction, as in CVXPY, and the plans that chain reductions together.

A reduction says whether it applies to a problem, which problems it makes of it, and how their
solutions become a solution of the first. The last in a chain makes no problems, and solves.
"""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar, cast

from srn.declarations import Declarations
from srn.expressions.tree import Expr
from srn.measures.solution import Solution
from srn.nets.definitions import parameter_values
from srn.nets.net import Net

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Problem:
    """A valid model, and the `measures` that are wanted of it."""

    model: Declarations
    measures: Mapping[str, Expr]
    #: A weak reference, since a cycle would keep large state spaces in memory.
    planner: Planner
    #: The most phases that may approximate a delay, if the user allows that.
    fit: int | None = None
    #: The priorities that matter. Immediate transitions outside them may fire in any order.
    ranked: range | None = None

    @property
    def net(self) -> Net:
        """The model, for the reductions that come after hierarchies are taken apart."""
        assert isinstance(self.model, Net)
        return self.model


class Reduction(ABC):
    """One step towards an answer. Its `problems` have the same parameters as the one it reduces."""

    problems: Sequence[Problem] = ()
    #: Whether it only saves time and memory, so that `SRN_REDUCTIONS=off` leaves it out.
    optional = False

    @classmethod
    @abstractmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        """The reduction of `problem`, if it applies for these values of the parameters."""

    def holds_for(self, values: Mapping[str, float]) -> bool:
        """Whether it serves for other values too."""
        return True

    @abstractmethod
    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        """The solution of the problem, from those of `problems`."""


class Plan:
    """The reductions of one problem. They are kept, with all their work, for other values."""

    def __init__(self, problem: Problem, kinds: Sequence[type[Reduction]]) -> None:
        self.problem, self._kinds = problem, kinds
        self._reduction: Reduction | None = None
        self._plans: list[Plan] = []

    def solution(self, definitions: Mapping[str, Expr]) -> Solution:
        """The solution for these definitions of all the parameters."""
        return self.at(parameter_values(definitions))

    def at(self, values: Mapping[str, float]) -> Solution:
        """The solution for these values of all the parameters."""
        if self._reduction is None or not self._reduction.holds_for(values):
            self._reduction, self._plans = None, []  # Give their memory back first.
            for done, kind in enumerate(self._kinds, 1):
                if reduction := kind.find(self.problem, values):
                    self._reduction = reduction
                    self._plans = [Plan(part, self._kinds[done:]) for part in reduction.problems]
                    break
        assert self._reduction is not None
        return self._reduction.invert(values, [plan.at(values) for plan in self._plans])


class Planner:
    """Makes plans from `kinds` of reduction, tried in order. Like models share one."""

    def __init__(self, kinds: Sequence[type[Reduction]], max_states: int | None) -> None:
        self.kinds, self.max_states = kinds, max_states
        #: How many times a state space has been explored.
        self.explorations = 0
        self._current: dict[Hashable, object] = {}
        self._earlier: dict[Hashable, object] = {}

    def plan(
        self,
        model: Declarations,
        only: Iterable[str] | None = None,
        fit: int | None = None,
        variant: Hashable = None,
    ) -> Plan:
        """The plan for the measures of `model`. Each `variant` has state spaces of its own."""
        names = model._names(only)

        def make() -> Plan:
            model.validate()
            problem = Problem(model.copy(), model._wanted(names), weakref.proxy(self), fit)
            return Plan(problem, self.kinds)

        return self.kept((model._structure(), names, fit, variant), make)

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """A plan, or other work that like models share. It is made if it is not there."""
        if key not in self._current:
            self._current[key] = self._earlier.pop(key) if key in self._earlier else make()
        return cast(T, self._current[key])

    def after(self, kind: type[Reduction], problem: Problem) -> Plan:
        """The plan for a problem that a reduction of this `kind` makes only when it is asked."""
        return Plan(problem, self.kinds[self.kinds.index(kind) + 1 :])

    def begin(self) -> None:
        """Start on another model. The plans so far are kept until `tidy`."""
        self._earlier, self._current = self._current, {}

    def tidy(self) -> None:
        """Let go of the plans that the present model has not asked for."""
        self._earlier = {}
