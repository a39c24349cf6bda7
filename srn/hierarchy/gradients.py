"""The derivatives of a hierarchy's measures, by the chain rule over its equations.

A measure's derivatives w by all nodes satisfy w = J^T w + e: the implicit function theorem, which
covers cycles and their absence alike. Each slope in J is an interval that spans the errors of the
values. The residual of w in those intervals then bounds its error.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from decimal import Decimal

from srn import gradient as why
from srn.errors import SrnError, located
from srn.expressions.intervals import Interval, enclose_one
from srn.expressions.tree import Expr, Name, Number
from srn.gradient import Gradient
from srn.hierarchy.calls import Call, Point
from srn.hierarchy.evaluation import LEAST_IMPORT, Evaluation
from srn.hierarchy.linear import LinearSystem, Slope
from srn.hierarchy.secants import sides_of
from srn.measures.differentiation import differentiate
from srn.nets.definitions import parameter_values
from srn.progress import listening, report

#: Each solve for w adds the digits of a float, for slopes that all but cancel.
_MOST_REFINEMENTS = 6
#: A relative error that is worth more work.
_BLURRED = Decimal("1e-10")
_ZERO = Decimal(0)


class HierarchyGradients:
    """Differentiates solved equations. The parameters of their nets count as further nodes."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, equations = evaluation, evaluation.equations
        self._nodes = dict(equations.parameters)
        #: The value of each parameter that is not imported, by dotted name.
        self.parameters = equations.counts | {
            n: float(evaluation.values[u]) for n, u in self._nodes.items()
        }
        self._exponents = {node: -evaluation.exponent(node) for node in evaluation.values}
        self._slopes: list[Slope] = []
        #: The slopes that do not exist, and why.
        self._gaps: list[tuple[Expr, Expr, str]] = []
        self._known: dict[Hashable, list[Gradient]] = {}
        self._quotients: dict[str, None] = {}
        for node, value in evaluation.values.items():
            for slope in evaluation.slopes(node) if value.is_finite() else ():
                corner = (
                    getattr(node, "op", "") in ("min", "max", "abs") and not slope.interval.exact
                )
                # In the unit of 1 - 1e-320, a slope by the number 1 would overflow.
                if evaluation.values[slope.by].is_finite() and not isinstance(slope.by, Number):
                    self._add(slope, why.CORNER if corner else "")
        for call in equations.calls.values():
            self._add_call(call)
        self._uses: dict[Expr, list[Expr]] = defaultdict(list)
        for node, by, _ in (*self._slopes, *self._gaps):
            self._uses[node].append(by)
        # A block's idle form sums large terms to all but one, which would spoil the pivots.
        used = self._below([(node, "") for node in equations.measures.values()])
        self._slopes = [slope for slope in self._slopes if slope.node in used]
        self._system = LinearSystem(self._exponents, [Slope(b, n, i) for n, b, i in self._slopes])

    def of(self, measure: Expr) -> Gradient:
        """The gradient of one node."""
        if math.isinf(float(self._evaluation.values[measure])):
            return Gradient(undefined=dict.fromkeys(self.parameters, why.UNBOUNDED))
        system, unit = self._system, Decimal(1).scaleb(self._exponents[measure])
        weights = dict.fromkeys(system.position, _ZERO)
        errors = dict.fromkeys(system.position, Decimal("Infinity"))
        residuals = {measure: Interval.at(unit)}
        for refinement in range(_MOST_REFINEMENTS):
            if not system.factors:
                break
            step = system.factors.solve(system.scaled({n: r.middle for n, r in residuals.items()}))
            weights = {n: weights[n] + more for n, more in system.unscaled(step, weights).items()}
            residuals = {n: Interval.at(unit * (n is measure) - w) for n, w in weights.items()}
            for node, by, slope in self._slopes:
                if weights[node]:
                    term = enclose_one("*", [slope, Interval.at(weights[node])])
                    residuals[by] = enclose_one("+", [residuals[by], term])
            sizes = system.scaled({n: r.distance(_ZERO) for n, r in residuals.items()})
            before, bound = errors, system.bound(sizes, sharp=refinement > 0)
            errors = errors if bound is None else system.unscaled(bound, weights)
            blurred = (n for n in self._nodes.values() if errors[n] > _BLURRED * abs(weights[n]))
            if not any(not refinement or errors[n] < before[n] / 2 for n in blurred):
                break
        gaps = [(by, reason) for node, by, reason in self._gaps if weights[node] or errors[node]]
        found = Gradient(undefined=self._behind(gaps), quotients=list(self._quotients))
        for name, node in self._nodes.items():
            found.add(name, float(weights[node] / unit), float(errors[node] / unit))
        return found

    def _behind(self, gaps: list[tuple[Expr, str]]) -> dict[str, str]:
        """The parameters that reach a measure through a slope that does not exist."""
        reasons = self._below(gaps)
        found = {name: reasons[node] for name, node in self._nodes.items() if node in reasons}
        return found | dict.fromkeys(self._evaluation.equations.counts, why.COUNTS)

    def _below(self, pending: list[tuple[Expr, str]]) -> dict[Expr, str]:
        """These nodes and all that they use, each with the label of one that reaches it."""
        labels: dict[Expr, str] = {}
        while pending:
            node, label = pending.pop()
            if node not in labels:
                labels[node] = label
                pending += ((by, label) for by in self._uses[node])
        return labels

    def _add(self, slope: Slope, reason: str) -> None:
        if reason or not slope.interval.finite:
            self._gaps.append((slope.node, slope.by, reason or why.CORNER))
        elif any(slope.interval):
            self._slopes.append(slope)

    def _add_call(self, call: Call) -> None:
        """A net's slopes, each widened by how it changes out to the ends of every import's box."""
        evaluation = self._evaluation
        point, columns, sides = evaluation.point(call), dict(call.inputs), []
        centre, box = self._at(call, point), evaluation.box(call)
        for index, name in enumerate(call.inputs):
            if box[index].distance(_ZERO) == LEAST_IMPORT:  # It counts as zero.
                del columns[name]
                continue
            sides.append(ends := list[list[Gradient]]())
            for side in sides_of(point, box, index):
                with suppress(SrnError):  # The net need not be defined on both sides.
                    ends.append(self._at(call, side))
        for name, value in parameter_values(evaluation.problems[call].definitions(point)).items():
            if name not in call.inputs:
                self.parameters[dotted := call.scope.dotted(name)] = value
                columns[name] = self._nodes[dotted] = Name(f"#{dotted}.")
                self._exponents[columns[name]] = -Decimal(value).adjusted()
        for k, output in enumerate(call.outputs.values()):
            self._quotients |= dict.fromkeys(map(call.scope.dotted, centre[k].quotients))
            every = [centre[k], *(end[k] for ends in sides for end in ends)]
            for name, by in columns.items() if evaluation.values[output].is_finite() else ():
                value, error = _slope(centre[k], name)
                for ends in sides:
                    others = (_slope(end[k], name) for end in ends)
                    error += max(
                        (abs(v - value) + e + centre[k].errors.get(name, 0) for v, e in others),
                        default=0,
                    )
                reasons = (found.undefined[name] for found in every if name in found.undefined)
                self._add(Slope(output, by, Interval.around(value, error)), next(reasons, ""))

    def _at(self, call: Call, point: Point) -> list[Gradient]:
        problem = self._evaluation.problems[call]
        if (problem, point) not in self._known:
            report(f"differentiating submodel {call.name}")
            with located(*call.scope.key), listening(None):
                solution, solve = problem.solution(call, point), problem.plan(call, point).solution
                found = differentiate(solution, problem.definitions(point), problem.measures, solve)
            self._known[problem, point] = list(found.values())
        return self._known[problem, point]


def _slope(gradient: Gradient, name: str) -> tuple[float, float]:
    return gradient.values.get(name, 0.0), gradient.errors.get(name, 0.0)
