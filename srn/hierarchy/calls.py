"""Solving a hierarchy's nets: each state space built once, and no point solved twice."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from srn.errors import ModelError, ToleranceError, listing, located
from srn.estimate import Effort
from srn.expressions.intervals import Interval
from srn.expressions.printer import number_text
from srn.expressions.scalar import exactly
from srn.expressions.tree import Expr, Name
from srn.hierarchy.scopes import Scope
from srn.markov.linear import FINEST
from srn.measures.solution import Solution
from srn.nets.cautions import compared_means
from srn.nets.definitions import parameter_values
from srn.nets.net import Net
from srn.nets.roles import roles_of
from srn.progress import listening
from srn.reductions.contract import Plan, Planner

#: A value for each input of a call.
Point: TypeAlias = tuple[Decimal, ...]


@dataclass(eq=False)
class Call:
    """One net to solve: what its parameters equal, and an unknown for each wanted expression."""

    scope: Scope
    net: Net
    inputs: dict[str, Expr]
    outputs: dict[Expr, Expr]
    #: What the net is asked for at present.
    tolerance: float = 0.0
    #: The submodels that a net holds, if it was made of them.
    members: Sequence[str] = ()

    @property
    def name(self) -> str:
        return ".".join(self.scope.path) or listing(self.members, 3).replace(", ", " + ")


class Answer(NamedTuple):
    """A net's outputs at one point, and the least tolerance that they serve for."""

    intervals: list[Interval]
    states: int
    notes: list[str]
    tolerance: float


class Subproblem:
    """A net with a measure for each output, shared by all calls that ask the same of it."""

    def __init__(self, call: Call, planner: Planner) -> None:
        self.net, self.inputs, self._planner = call.net.copy(), list(call.inputs), planner
        for name in call.inputs.keys() - call.net.parameters.keys():
            self.net.parameter(name, 1)
        names = []
        for expr in call.outputs:
            name = expr.name if isinstance(expr, Name) else str(expr)
            if not (isinstance(expr, Name) and name in call.net.measures):
                while name in self.net.measures or name in self.net.parameters:
                    name += " "
                name = self.net.measure(name, expr).name
            names.append(name)
        self.measures = self.net._wanted(names)
        self.notes, roles = [*compared_means(self.measures)], roles_of(self.net)
        self.structural = sorted(roles.structural | roles.guarding)
        self.calls = self.solves = 0
        self._plans: dict[Hashable, Plan] = {}
        self._answers: dict[Point, Answer] = {}

    def definitions(self, point: Point) -> dict[str, Expr]:
        """Every parameter's definition, since the plan may have been made for a like net."""
        return {**self.net.parameters, **dict(zip(self.inputs, map(exactly, point), strict=True))}

    def plan(self, call: Call, point: Point) -> Plan:
        """The plan that holds the state space of `call`. Calls of one shape share it."""
        if call not in self._plans:
            values = parameter_values(self.definitions(point)) if self.structural else {}
            if (shape := tuple(values[name] for name in self.structural)) not in self._plans:
                self._plans[shape] = self._planner.plan(self.net, variant=shape)
            self._plans[call] = self._plans[shape]
        return self._plans[call]

    def solution(self, call: Call, point: Point) -> Solution:
        """The net's solution, whose work is yet to be done."""
        for name, value in zip(self.inputs, point, strict=True):
            if value.is_nan():
                raise ModelError(f"the import '{name}' is undefined; look for 0 / 0 in it")
        return self.plan(call, point).solution(self.definitions(point))

    def answer(self, call: Call, point: Point) -> Answer:
        """The outputs and their complements, as near to its tolerance as the net allows."""
        tolerance = call.tolerance
        if point not in self._answers or self._answers[point].tolerance > max(tolerance, FINEST):
            try:
                with located(*call.scope.key), listening(None):
                    self._answers[point] = self._solved(self.solution(call, point), tolerance)
            except ToleranceError as error:
                values = map(number_text, map(float, point))
                given = listing(map("{} = {}".format, self.inputs, values))
                where = f"submodel '{call.name}'{given and f' with {given}'}"
                raise ToleranceError(f"{where}: {error}") from None
        return self._answers[point]

    def _solved(self, solution: Solution, tolerance: float) -> Answer:
        self.solves += 1
        for effort in (Effort(tolerance), Effort(tolerance, True), Effort(FINEST, True)):
            found = solution.enclose(self.measures, effort)
            reached, worst = max((_relative_error(i), name) for name, i in found.items())
            if reached <= tolerance or (effort.complements and reached < math.inf):
                notes = [*self.notes, *solution.notes()]
                return Answer([*found.values()], solution.states, notes, min(tolerance, reached))
        raise ToleranceError(f"no digit of {worst} is certain; write it another way")


def subproblems(calls: Iterable[Call], planner: Planner) -> dict[Call, Subproblem]:
    """What each call asks of its net."""
    shared: dict[Hashable, Subproblem] = {}
    found = {}
    for call in calls:
        key = id(call.net), tuple(call.inputs), tuple(map(id, call.outputs))
        found[call] = shared[key] = shared.get(key) or Subproblem(call, planner)
        found[call].calls += 1
    return found


def _relative_error(interval: Interval) -> float:
    """That of a value or, if it is more, of its distance from one. It is at most 1 if finite."""
    if interval.exact or not interval.finite:
        return 0.0 if interval.exact else math.inf
    low, high = interval
    return min(float((high - low) / min(abs(high), abs(1 - high))), 1.0)
