"""Solving a hierarchy: submodels in order, cycles by iteration, and errors carried to the top.

A measure's error is the sum, over every step, of the error that the step adds times the measure's
slope by that step. One adjoint solve gives all those slopes, round cycles too.
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from srn.errors import Fault, ModelError, ToleranceError, listing
from srn.estimate import Effort, Estimate
from srn.expressions.intervals import Interval
from srn.expressions.tree import Expr, Name
from srn.gradient import Gradient
from srn.hierarchy.arithmetic import EPSILON, TINY
from srn.hierarchy.calls import CallSolver
from srn.hierarchy.fixed_point import Convergence, FixedPoint
from srn.hierarchy.flattening import flatten
from srn.hierarchy.linear import Slopes, factorised
from srn.hierarchy.machine import NEGLIGIBLE, Machine
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.schedule import stages_of
from srn.measures.solution import Solution
from srn.reductions.contract import Planner

_TIGHTEST = 1e-14
#: Difference quotients need the nets of a cycle at least this accurate.
_CYCLE_TOLERANCE = 1e-11


class HierarchySolution(Solution):
    """A hierarchy for some `values` of its own parameters."""

    has_net = False

    def __init__(self, hierarchy: Hierarchy, values: Mapping[str, float], planner: Planner) -> None:
        self.values, self._planner = values, planner
        self._hierarchy = hierarchy.with_parameters(values)
        self._account: dict[str, Any] = {}
        self._gradients: dict[str, Gradient] = {}
        self._parameters = dict(values)
        self._machine: Machine | None = None

    @property
    def states(self) -> int:
        if self._machine is None:
            self.enclose(self._hierarchy._wanted(None), Effort(1e-6))
        assert self._machine
        return sum(answer.states for answer in self._machine.answers.values())

    @property
    def parameters(self) -> Mapping[str, float]:
        return self._parameters

    def account(self) -> dict[str, Any]:
        return self._account

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        return False

    def enclose(self, measures: Mapping[str, Expr], effort: Effort) -> dict[str, Interval]:
        other = HierarchySolution(self._hierarchy, self.values, self._planner)
        found = (other if self._machine else self).estimates(measures, effort.tolerance, [])
        return {name: Interval.around(*estimate) for name, estimate in found.items()}

    def gradient(self, measure: Expr) -> Gradient:
        from srn.hierarchy.gradients import HierarchyGradients

        assert self._machine and isinstance(measure, Name)
        if not self._gradients:
            found = HierarchyGradients(self._machine)
            self._parameters |= self._machine.program.counts | found.parameters
            self._gradients = found.gradients()
            for gradient in self._gradients.values():
                gradient.quotients = list(found.quotients)
        return copy.deepcopy(self._gradients[measure.name])

    def estimates(
        self, measures: Mapping[str, Expr], tolerance: float, notes: list[str]
    ) -> dict[str, Estimate]:
        started = time.perf_counter()
        program = flatten(self._hierarchy, measures)
        self._calls = CallSolver(program.calls.values(), self._planner)
        machine = Machine(program, self._calls)
        stages = stages_of(program)
        cycles = {id(stage): FixedPoint(machine, stage) for stage in stages if stage.cuts}
        inner = max(tolerance / 10, _TIGHTEST)
        while True:
            slopes, reports = Slopes(), []
            for stage in stages:
                if stage.cuts:
                    machine.tolerance = min(inner, _CYCLE_TOLERANCE)
                    target = max(machine.tolerance / 100, 2 * EPSILON)
                    report, more = cycles[id(stage)].converge(target)
                    reports.append(report)
                else:
                    machine.tolerance = inner
                    machine.sweep(stage)
                    more = machine.linearise(stage, rough=True)
                slopes.extend(more)
            _check_values(machine)
            values = {name: machine.values[step] for name, step in program.measures.items()}
            errors = _errors(machine, slopes)
            excess = {n: _excess(values[n], errors[n], tolerance) for n in values}
            if max(excess.values(), default=0) <= 1:
                break
            if inner <= _TIGHTEST:
                raise _shortfall(values, errors, excess, tolerance)
            inner = max(inner / max(100, 10 * max(excess.values())), _TIGHTEST)
        notes += *program.notes, *_notes(machine, reports, errors)
        self._machine = machine
        self._account = _report(machine, reports, time.perf_counter() - started)
        return {name: Estimate(values[name], errors[name]) for name in values}


def _check_values(machine: Machine) -> None:
    faults = []
    for step, (key, expr) in machine.program.parts.items():
        value, slack = machine.values[step], 2 * machine.spreads[step] + 4 * EPSILON
        if not -slack <= value <= 1 + slack:
            message = f"a part is the probability that it works, but '{expr}' is {value:.12g}"
            faults.append(Fault(message, key))
    for name, step in machine.program.measures.items():
        if not faults and math.isnan(machine.values[step]):
            message = "its value is undefined; look for 0 / 0, or for infinities that cancel"
            faults.append(Fault(message, ("measures", name)))
    if faults:
        raise ModelError(*faults)


def _errors(machine: Machine, slopes: Slopes) -> dict[str, float]:
    size = len(machine.values)
    factors = factorised(csc_array(slopes.matrix(size).T))
    own = np.array(machine.errors) / np.array(machine.scales)
    errors = {}
    for name, step in machine.program.measures.items():
        if not machine.spreads[step] or math.isinf(machine.values[step]):
            errors[name] = math.inf if math.isinf(machine.spreads[step]) else 0.0
            continue
        unit = np.zeros(size)
        unit[step] = 1
        weights = abs(factors.solve(unit))
        used = (weights != 0) & (own != 0)
        error = float(weights[used] @ own[used]) * machine.scales[step]
        errors[name] = error if error == error else math.inf
    return errors


def _excess(value: float, error: float, tolerance: float) -> float:
    """How many times the error exceeds what is allowed."""
    if error == 0 or abs(value) + error < NEGLIGIBLE:
        return 0.0
    return error / (tolerance * abs(value)) if value and math.isfinite(error) else math.inf


def _shortfall(
    values: dict[str, float], errors: dict[str, float], excess: dict[str, float], tolerance: float
) -> ToleranceError:
    lines = [
        f"measure '{name}' misses the tolerance {tolerance:g}: it is known only to within "
        f"{errors[name]:.1e}, and its size is {abs(values[name]):.0e}"
        for name in values
        if excess[name] > 1
    ]
    advice = (
        "  Look for a difference of nearly equal numbers, a comparison that is nearly a tie, or a "
        "cycle that barely contracts. `1 - x` keeps its digits where x is a block or a "
        "probability from a submodel. Or loosen the tolerance."
    )
    return ToleranceError("\n".join([*lines[:20], advice]))


def _notes(machine: Machine, reports: list[Convergence], errors: dict[str, float]) -> list[str]:
    notes = [
        f"the fixed point of {listing(report.submodels)} is unstable, so there may be others; "
        "try other starting values"
        for report in reports
        if report.repelling
    ]
    for name, step in machine.program.measures.items():
        if machine.spreads[step] and abs(machine.values[step]) <= errors[name]:
            notes.append(f"{name} is too small to compute: it is below {NEGLIGIBLE:g}")
        elif machine.spreads[step] and math.isinf(machine.values[step]):
            notes.append(f"{name} is given as inf, but may be a finite number above {1 / TINY:g}")
    return notes


def _report(machine: Machine, reports: list[Convergence], seconds: float) -> dict[str, object]:
    count = len(machine.answers)
    summary = f"{count:,} submodel{'s' * (count != 1)}"
    if reports:
        worst = max(reports, key=lambda report: report.iterations)
        points = f"{len(reports):,} fixed points" if len(reports) > 1 else "fixed point"
        residual = max(report.residual for report in reports)
        summary += (
            f", {points} in {worst.iterations} iteration{'s' * (worst.iterations > 1)} "
            f"({worst.method}, residual {residual:.0e})"
        )
    return {
        "summary": summary,
        "method": "hierarchy",
        "submodels": count,
        "state_spaces": machine.calls.builds,
        "solves": machine.calls.solves,
        "fixed_points": [report.to_data() for report in reports],
        "seconds": seconds,
    }
