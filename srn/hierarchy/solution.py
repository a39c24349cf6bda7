"""A solved hierarchy: its nets in order, its cycles by iteration, and intervals up to the top.

Plain interval arithmetic comes first. It lets no errors cancel, so if a result is too wide the
nets are solved more tightly, and all the equations are verified as one system.
"""

from __future__ import annotations

import decimal
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from srn.errors import Fault, ModelError, listing
from srn.estimate import RESOLUTION, Effort
from srn.expressions.intervals import Interval
from srn.expressions.precise import CONTEXT, STEPPED
from srn.expressions.scalar import exactly, precisely
from srn.expressions.tree import Expr, Name
from srn.gradient import Gradient
from srn.hierarchy import limits
from srn.hierarchy.calls import Call
from srn.hierarchy.chances import Chance
from srn.hierarchy.evaluation import Evaluation, size
from srn.hierarchy.fixed_point import FixedPoint
from srn.hierarchy.flattening import Equations
from srn.hierarchy.gradients import HierarchyGradients
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.schedule import Stage
from srn.hierarchy.verification import Linearisation
from srn.markov.linear import FINEST
from srn.measures.solution import Solution
from srn.nets.cautions import compared_means
from srn.reductions.contract import Problem

#: The nets of a cycle are solved to this at least, and its residual taken this much lower.
_CYCLE_TOLERANCE, _RESIDUAL_SHARE = 1e-11, 0.01
#: What the nets are solved to where their values enter a derivative, or only their states count.
_GRADIENT_TOLERANCE, _ROUGH = 1e-9, 1e-6
#: A sum cancels only if its terms' errors are this share of them, or so many times their nets' own.
_CANCELLED, _OWN_ERRORS = Decimal("1e-10"), 8


class HierarchySolution(Solution):
    """A hierarchy for some `values` of its own parameters."""

    has_net = False

    def __init__(self, problem: Problem, values: Mapping[str, float]) -> None:
        self.values, self._problem = values, problem
        self._explored, self._seconds = problem.planner.explorations, 0.0
        self._cycles: dict[int, FixedPoint] = {}
        #: The tolerances of the latest run, and of the latest that was verified as one system.
        self._tolerance = self._verified = math.inf
        self._notes: dict[str, None] = {}

    @property
    def states(self) -> int:
        with self._working(_ROUGH if math.isinf(self._tolerance) else math.inf) as evaluation:
            return sum(answer.states for answer in evaluation.answers.values())

    @property
    def parameters(self) -> Mapping[str, float]:
        with self._working(_GRADIENT_TOLERANCE):
            return {**self.values, **self._gradients.parameters}

    def enclose(self, measures: Mapping[str, Expr], effort: Effort) -> dict[str, Interval]:
        if (other := self._with(*measures.values())) is not self:
            return other.enclose(measures, effort)
        tolerance, again = effort.tolerance, self._tolerance < math.inf
        with self._working(math.inf if again else tolerance) as evaluation:
            nodes = {name: evaluation.equations.measures[expr] for name, expr in measures.items()}
            found = (evaluation.boxes[node].rounded() for node in nodes.values())
            short = any(error > tolerance * abs(value) + RESOLUTION for value, error in found)
            if again and short and tolerance < self._verified:
                self._run(min(tolerance, self._tolerance), together=True)
            return {name: self._result(name, node, effort) for name, node in nodes.items()}

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        with self._with(measure)._working(effort.tolerance) as evaluation:
            terms, boxes = evaluation.equations.terms(measure), evaluation.boxes
            if any(evaluation.rounding(term) for term in terms if not isinstance(term, Chance)):
                return False
            for call, problem in evaluation.problems.items():
                exprs = problem.measures.values()
                for (output, own, _), expr in zip(evaluation.outputs(call), exprs, strict=True):
                    if output in terms:
                        most = max(_CANCELLED * size(own.middle), _OWN_ERRORS * own.width)
                        solution = problem.solution(call, evaluation.point(call))
                        if boxes[output].width > most or not solution.cancels(expr, effort):
                            return False
            return all(boxes[term].exact for term in terms if getattr(term, "op", "") in STEPPED)

    def gradient(self, measure: Expr) -> Gradient:
        with (solution := self._with(measure))._working(_GRADIENT_TOLERANCE) as evaluation:
            return solution._gradients.of(evaluation.equations.measures[measure])

    def account(self) -> dict[str, Any]:
        count = len({n for call in self._evaluation.answers for n in call.members or [call.name]})
        summary = f"{count:,} submodel{'s' * (count != 1)}"
        if joined := max((len(call.members) for call in self._evaluation.answers), default=0):
            summary += f" ({joined:,} in one net)"
        if nodes := self._evaluation.equations.nodes:
            summary = f"{summary}, " * bool(count) + f"decision diagrams of {nodes:,} nodes"
        elif not count:
            summary = "closed form"
        if cycles := list(self._cycles.values()):
            worst = max(cycles, key=lambda cycle: cycle.iterations)
            points = f"{len(cycles):,} fixed points" if len(cycles) > 1 else "fixed point"
            summary += (
                f", {points} in {worst.iterations} iteration{'s' * (worst.iterations > 1)} "
                f"({worst.method}, residual {max(cycle.residual for cycle in cycles):.0e})"
            )
        return {
            "summary": summary,
            "method": "hierarchy",
            "submodels": count,
            "state_spaces": self._problem.planner.explorations - self._explored,
            "solves": sum(problem.solves for problem in self._evaluation.secants),
            "fixed_points": [cycle.report() for cycle in cycles],
            "seconds": self._seconds,
        }

    def notes(self) -> list[str]:
        own = {n: e for n, e in self._problem.model.measures.items() if n in self._problem.measures}
        notes = [*self._evaluation.equations.notes, *compared_means(own)]
        noted: dict[str, list[str]] = {}
        for call, answer in self._evaluation.answers.items():
            for note in answer.notes:
                noted.setdefault(note, []).append(call.name)
        notes += (f"in submodel {listing(names, 3)}, {note}" for note, names in noted.items())
        notes += (
            f"the fixed point of {listing(cycle.names)} is unstable, so there may be others; "
            "try other starting values"
            for cycle in self._cycles.values()
            if cycle.repelling
        )
        return [*notes, *self._notes]

    @cached_property
    def _evaluation(self) -> Evaluation:
        problem, values = self._problem, self.values
        assert isinstance(problem.model, Hierarchy)
        fixed = {name: exactly(precisely(Name(name), values)) for name in values}
        model = problem.model.with_parameters(fixed)
        equations = Equations(model, problem.measures.values(), problem.planner)
        return Evaluation(equations, problem.planner)

    @cached_property
    def _gradients(self) -> HierarchyGradients:
        return HierarchyGradients(self._evaluation)

    def _with(self, *measures: Expr) -> HierarchySolution:
        """A solution whose equations give `measures`. For the problem's own, it is this one."""
        if {*measures} <= {*self._problem.measures.values()}:
            return self
        named = {str(measure): measure for measure in measures}
        return HierarchySolution(replace(self._problem, measures=named), self.values)

    @contextmanager
    def _working(self, tolerance: float) -> Iterator[Evaluation]:
        """The precise context, and the equations worked out to `tolerance` at least."""
        began = time.perf_counter()
        with decimal.localcontext(CONTEXT), np.errstate(all="ignore"):
            if self._tolerance > tolerance:
                self._run(tolerance, together=self._verified < math.inf)
            yield self._evaluation
        self._seconds += time.perf_counter() - began

    def _run(self, tolerance: float, together: bool) -> None:
        evaluation, whole = self._evaluation, Stage([], [])
        vars(self).pop("_gradients", None)
        for index, stage in enumerate(evaluation.stages):
            asked = min(tolerance, _CYCLE_TOLERANCE) if stage.cuts else tolerance
            for step in stage.steps:
                if isinstance(step, Call):
                    step.tolerance = asked
            if stage.cuts:
                if index not in self._cycles:
                    self._cycles[index] = FixedPoint(evaluation, stage)
                self._cycles[index].converge(_RESIDUAL_SHARE * asked, quick=not together)
            else:
                evaluation.run(stage.steps, share=not together)
            whole.steps.extend(stage.steps)
            whole.cuts.extend(stage.cuts)
        if together:
            reached = max((answer.tolerance for answer in evaluation.answers.values()), default=0)
            self._verified, plain = tolerance if self._cycles else reached, dict(evaluation.boxes)
            if Linearisation.first(evaluation, whole, {}, share=False).verify(quick=False):
                plain |= {
                    n: box for n, box in evaluation.boxes.items() if box.width < plain[n].width
                }
            evaluation.boxes = plain
        self._tolerance, faults = tolerance, []
        for node, (key, part) in evaluation.equations.parts.items():
            low, high = evaluation.boxes[node]
            if not (high >= -limits.PART_ROUNDING and low - 1 <= limits.PART_ROUNDING):
                wrong = f"'{part}' is {float(evaluation.values[node]):.12g}"
                faults.append(Fault(f"a probability lies between 0 and 1, but {wrong}", key))
        zeros = evaluation.equations.zeros.items()
        faults += (fault for node, fault in zeros if evaluation.values[node])
        if faults:
            raise ModelError(*faults)

    def _result(self, name: str, node: Expr, effort: Effort) -> Interval:
        box, value = self._evaluation.boxes[node], self._evaluation.values[node]
        if box.finite and box.truth and math.isinf(min(map(abs, box))):
            self._notes[f"{name} is given as inf, but it is a finite number above 1e308"] = None
            return Interval.around(float(value))
        if box.width.is_infinite() and effort.complements and effort.tolerance <= FINEST:
            failures = [cycle.failure for cycle in self._cycles.values()]
            failures += (secants.failure for secants in self._evaluation.secants.values())
            for failure in filter(None, failures):  # No more effort will come, so say why.
                raise failure
            return Interval.at(value) if value.is_nan() else box
        return box
