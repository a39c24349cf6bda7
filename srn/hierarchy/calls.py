"""Solving a hierarchy's nets: each state space built once, and no point solved twice."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from srn.errors import ModelError, ToleranceError, located
from srn.expressions.printer import number_text
from srn.expressions.tree import Expr, Name, Number
from srn.hierarchy.program import Call
from srn.nets.definitions import parameter_values
from srn.nets.net import Net
from srn.nets.roles import roles_of
from srn.progress import listening
from srn.reductions.contract import Plan, Planner

_LOOSEST = 1e-2


class Answer(NamedTuple):
    """A net's results at one point, in the order of a call's outputs."""

    values: tuple[float, ...]
    errors: tuple[float, ...]
    states: int
    #: The tolerance that was asked for, met or not.
    asked: float


@dataclass(eq=False)
class Prepared:
    """A net with a measure for each output, shared by all calls that ask the same of it."""

    net: Net
    inputs: list[str]
    measures: list[str]
    #: The parameters that bear on the state space, and not just on rates.
    structural: list[str]
    plans: dict[tuple[float, ...], Plan] = field(default_factory=dict)
    answers: dict[tuple[float, ...], Answer] = field(default_factory=dict)

    def parameters(self, inputs: tuple[float, ...]) -> dict[str, Expr]:
        """Every parameter's definition, since the solver may have been made for a like net."""
        return {**self.net.parameters, **dict(zip(self.inputs, map(Number, inputs), strict=True))}


class CallSolver:
    """Solves the calls of one program."""

    def __init__(self, calls: Iterable[Call], planner: Planner) -> None:
        self._planner, self._explored = planner, planner.explorations
        self.solves = 0
        self.prepared: dict[Call, Prepared] = {}
        self._plans: dict[Call, Plan] = {}
        shared: dict[Hashable, Prepared] = {}
        for call in calls:
            key = id(call.net), tuple(call.inputs), tuple(map(id, call.outputs))
            if key not in shared:
                shared[key] = _prepared(call)
            self.prepared[call] = shared[key]

    def plan(self, call: Call, inputs: tuple[float, ...]) -> Plan:
        """The plan that holds the state space of `call`."""
        if call not in self._plans:
            prepared, shape = self.prepared[call], tuple[float, ...]()
            if prepared.structural:
                values = parameter_values(prepared.parameters(inputs))
                shape = tuple(values[name] for name in prepared.structural)
            if shape not in prepared.plans:
                plan = self._planner.plan(prepared.net, variant=shape)
                prepared.plans[shape] = plan
            self._plans[call] = prepared.plans[shape]
        return self._plans[call]

    @property
    def builds(self) -> int:
        """How many state spaces it has had explored."""
        return self._planner.explorations - self._explored

    def solve(self, call: Call, inputs: tuple[float, ...], tolerance: float) -> Answer:
        """The outputs to within `tolerance`, or as near as the net allows.

        Whether that is near enough shows only in the errors of the hierarchy's own measures.
        """
        answers = self.prepared[call].answers
        if inputs not in answers or answers[inputs].asked > tolerance:
            known = answers.get(inputs)
            if known and all(e <= tolerance * abs(v) for v, e in zip(*known[:2], strict=True)):
                return known
            with located(*call.key), listening(None):
                answers[inputs] = self._solved(call, inputs, tolerance)
        return answers[inputs]

    def _solved(self, call: Call, inputs: tuple[float, ...], asked: float) -> Answer:
        imports = list(zip(call.inputs, inputs, strict=True))
        for name, value in imports:
            if value != value:
                raise ModelError(f"the import '{name}' is undefined; look for 0 / 0 in it")
        plan, tolerance = self.plan(call, inputs), asked
        measures = {name: plan.problem.measures[name] for name in self.prepared[call].measures}
        solution = plan.solution(self.prepared[call].parameters(inputs))
        while True:
            self.solves += 1
            try:
                result = solution.estimates(measures, tolerance, [])
                break
            except ToleranceError as error:
                if tolerance >= _LOOSEST:
                    given = ", ".join(f"{name} = {number_text(value)}" for name, value in imports)
                    where = f"submodel '{call.name}'{given and f' with {given}'}"
                    raise ToleranceError(f"{where}: {error}") from None
                tolerance = min(tolerance * (10 if tolerance < 1e-9 else 1000), _LOOSEST)
        values, errors = zip(*result.values(), strict=True)
        return Answer(values, errors, solution.states, asked)


def _prepared(call: Call) -> Prepared:
    net, measures = call.net.copy(), []
    for name in call.inputs:
        if name not in net.parameters:
            net.parameter(name, 1)
    for expr in call.outputs:
        if isinstance(expr, Name) and expr.name in call.net.measures:
            measures.append(expr.name)
            continue
        name = str(expr)
        while name in net.measures or name in net.parameters:
            name += " "
        measures.append(net.measure(name, expr).name)
    roles = roles_of(net)
    return Prepared(net, list(call.inputs), measures, sorted(roles.structural | roles.guarding))
