"""The derivatives of a hierarchy's measures, by the chain rule over its program.

The steps satisfy x = F(x, p), so dx = (I - J)^-1 dF: the implicit function theorem, which covers
cycles and their absence alike. One adjoint solve gives a measure's derivatives by all parameters.
Their errors are estimated by solving again with every slope moved by its own error, at random.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from scipy.sparse import csc_array

from srn import gradient as why
from srn.errors import located
from srn.gradient import Gradient
from srn.hierarchy.arithmetic import changes
from srn.hierarchy.linear import Slopes, factorised
from srn.hierarchy.machine import Machine
from srn.hierarchy.program import Call
from srn.markov.adjoints.terms import EPSILON
from srn.measures.differentiation import differentiate
from srn.progress import listening, report

_SAMPLES = 6


class HierarchyGradients:
    """Differentiates a solved program. The parameters of its nets count as further steps."""

    def __init__(self, machine: Machine) -> None:
        self.machine, program = machine, machine.program
        self.steps = dict(program.parameters)
        #: The value of each parameter that is not imported, by dotted name.
        self.parameters = {name: machine.values[step] for name, step in self.steps.items()}
        self._scales = list(machine.scales)
        self._slopes, self._errors = Slopes(), list[float]()
        #: The slopes that do not exist: the step, its argument, and why.
        self._gaps: list[tuple[int, int, str]] = []
        self._known: dict[Hashable, tuple[dict[str, Gradient], dict[str, float]]] = {}
        #: The nets' parameters whose derivatives rest on difference quotients.
        self.quotients: dict[str, None] = {}
        for step, op in enumerate(program.ops):
            if op == "solve":
                self._add_call(program.calls[step])
            elif op not in ("number", "output"):
                self._add_arithmetic(step, op, program.args[step])

    def gradients(self) -> dict[str, Gradient]:
        """The gradient of each of the program's measures."""
        machine, size = self.machine, len(self._scales)
        exact, errors = np.array(self._slopes.entries), np.array(self._errors)
        positions = self._slopes.columns, self._slopes.rows
        random = np.random.default_rng(0)
        wanted = np.array(list(self.steps.values()), dtype=np.int64)
        samples: dict[str, list[np.typing.NDArray[np.float64]]] = defaultdict(list)
        found = {}
        for sample in range(_SAMPLES + 1):
            entries = exact + bool(sample) * errors * random.uniform(-1, 1, len(errors))
            factors = factorised(csc_array((entries, positions), shape=(size, size)))
            for name, step in machine.program.measures.items():
                unit = np.zeros(size)
                unit[step] = 1
                weights = factors.solve(unit)
                samples[name].append(weights[wanted])
                if not sample:
                    gaps = [(by, reason) for at, by, reason in self._gaps if weights[at]]
                    found[name] = Gradient(undefined=self._behind(gaps))
        for name, step in machine.program.measures.items():
            if math.isinf(machine.values[step]):
                found[name].undefined = dict.fromkeys(self.steps, why.UNBOUNDED)
            best, *others = samples[name]
            doubts = 6 * abs(np.array(others) - best).max(axis=0) + 8 * EPSILON * abs(best)
            for parameter, value, doubt in zip(self.steps, best, doubts, strict=True):
                ratio = self._scales[step] / self._scales[self.steps[parameter]]
                found[name].add(parameter, float(value) * ratio, float(doubt) * ratio)
        return found

    def _behind(self, gaps: list[tuple[int, str]]) -> dict[str, str]:
        """The parameters that reach a measure through a slope that does not exist."""
        program = self.machine.program
        uses: dict[int, list[int]] = defaultdict(list)
        if gaps:
            for row, column in zip(self._slopes.rows, self._slopes.columns, strict=True):
                uses[row].append(column)
            for row, column, _ in self._gaps:
                uses[row].append(column)
        reasons: dict[int, str] = {}
        while gaps:
            step, reason = gaps.pop()
            if step not in reasons:
                reasons[step] = reason
                gaps += ((column, reason) for column in uses[step])
        found = {name: reasons[step] for name, step in self.steps.items() if step in reasons}
        return found | dict.fromkeys(program.counts, why.COUNTS)

    def _add(self, step: int, by: int, move: float, error: float, reason: str = why.CORNER) -> None:
        """Record that `step` moves by `move` when `by` moves by its scale."""
        scale = self._scales[step]
        if not math.isfinite(move / scale + error / scale):
            self._gaps.append((step, by, reason))
        elif move or error:
            self._slopes.add(step, by, move / scale)
            self._errors.append(error / scale + 4 * EPSILON * abs(move / scale))

    def _doubt(self, step: int) -> float:
        """The relative error of a step's value."""
        value = abs(self.machine.values[step])
        return min(self.machine.spreads[step] / value, 1.0) if 0 < value < math.inf else 0.0

    def _add_arithmetic(self, step: int, op: str, args: tuple[int, ...]) -> None:
        values, scales = self.machine.values, self._scales
        if not math.isfinite(values[step]):
            return
        moves = changes(op, [values[arg] for arg in args], [scales[arg] for arg in args])
        linear = op in ("same", "+", "neg", "likely", "probabilities")
        doubt = 0.0 if linear else 2 * sum(map(self._doubt, args))
        for arg, move in zip(args, moves, strict=True):
            if math.isfinite(values[arg]) and not (
                move != move and self.machine.is_negligible(arg)
            ):
                self._add(step, arg, move, doubt * abs(move))

    def _add_call(self, call: Call) -> None:
        machine = self.machine
        gradients, values = self._solved(call)
        columns = dict(call.inputs)
        for name, value in values.items():
            if name not in columns:
                self.parameters[f"{call.name}.{name}"] = value
                columns[name] = self.steps[f"{call.name}.{name}"] = len(self._scales)
                self._scales.append(abs(value) if 1e-300 < abs(value) < math.inf else 1.0)
        # Slopes are taken at imports that are themselves a little off.
        doubt = 4 * sum(map(self._doubt, call.inputs.values()))
        for step, gradient in zip(call.outputs.values(), gradients.values(), strict=True):
            self.quotients |= dict.fromkeys(f"{call.name}.{name}" for name in gradient.quotients)
            if math.isinf(machine.values[step]):
                continue
            for name, by in columns.items():
                if name in call.inputs and machine.is_negligible(by):
                    continue
                if name in gradient.undefined:
                    self._add(step, by, math.nan, 0.0, gradient.undefined[name])
                elif name in gradient.values:
                    move, error = (
                        t[name] * self._scales[by] for t in (gradient.values, gradient.errors)
                    )
                    self._add(step, by, move, error + doubt * abs(move))

    def _solved(self, call: Call) -> tuple[dict[str, Gradient], dict[str, float]]:
        calls, inputs = self.machine.calls, self.machine.inputs(call)
        prepared = calls.prepared[call]
        if (prepared, inputs) not in self._known:
            report(f"differentiating submodel {call.name}")
            plan, definitions = calls.plan(call, inputs), prepared.parameters(inputs)
            with located(*call.key), listening(None):
                solution = plan.solution(definitions)
                measures = {name: plan.problem.measures[name] for name in prepared.measures}
                gradients = differentiate(solution, definitions, measures, plan.solution)
            self._known[prepared, inputs] = gradients, dict(solution.values)
        return self._known[prepared, inputs]
