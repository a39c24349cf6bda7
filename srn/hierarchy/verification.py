"""Showing that a solution of the equations lies near their values, and how near (Krawczyk, 1969).

Each unknown is given a box. Across those boxes the errors obey a linear system with interval
slopes. If its bound lies inside the boxes, they hold a solution, and the bound holds for it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from srn.expressions.intervals import Interval
from srn.expressions.precise import STEPPED
from srn.expressions.tree import Expr
from srn.hierarchy.calls import Call
from srn.hierarchy.evaluation import LEAST_IMPORT, Evaluation, size, widened
from srn.hierarchy.linear import LinearSystem, Slope
from srn.hierarchy.schedule import Stage
from srn.hierarchy.secants import MANY_CALLS

#: The first boxes have this relative radius, at which secants have the most digits; or the second,
#: if they would hold a relative jump above the third.
_WIDE, _NARROW, _JUMP = Decimal("1e-8"), Decimal("1e-13"), 1e-10
#: Later boxes are so many times the estimated error, and no smaller than a net can tell from zero.
_INFLATIONS, _LEAST_RADIUS = (32, 8, 1024), 10_000 * LEAST_IMPORT
#: What floats may lose to underflow, in an unknown's unit.
_UNDERFLOW = 1e-280
_ALL_BUT_ZERO = Decimal("1e-240")
_ZERO = Decimal(0)


class Linearisation:
    """The errors of a stage, across boxes with these `radii`, as d = J d + r.

    |r| is at most the sum of the nets' `noise`, the errors `given` by residuals and by earlier
    stages, the `jumps` that no slope accounts for, and the `underflows` of imports.
    """

    def __init__(
        self, evaluation: Evaluation, stage: Stage, radii: Mapping[Expr, Decimal], share: bool
    ) -> None:
        self._evaluation, self._stage = evaluation, stage
        values, boxes, cuts = evaluation.values, evaluation.boxes, set(stage.cuts)
        self.radii: dict[Expr, Decimal] = {}
        for step in stage.steps:
            if step not in cuts:
                evaluation.enclose(step, share)
            if isinstance(step, Call) or step not in radii:
                continue
            if step in cuts or (boxes[step].finite and not boxes[step].exact):
                self.radii[step] = radii[step]
                boxes[step] = widened(Interval.at(values[step]), radii[step])
        noise, given, jumps, underflows = (defaultdict[Expr, Decimal](Decimal) for _ in range(4))
        slopes: list[Slope] = []
        for step in stage.steps:
            if isinstance(step, Expr):
                noise[step] = evaluation.rounding(step)
                slopes += evaluation.slopes(step, inexact=True)
                continue
            inputs = [*step.inputs.values()]
            point, box = evaluation.point(step), evaluation.box(step)
            for output, own, response in evaluation.outputs(step):
                noise[output], jumps[output] = own.distance(values[output]), response.jump
                for i, slope in response.slopes.items():
                    slopes.append(Slope(output, inputs[i], slope))
                    # A secant from zero says nothing of the way there, so it counts in full.
                    if not point[i] and (reach := box[i].distance(_ZERO)) < _ALL_BUT_ZERO:
                        maybe_exact = reach == LEAST_IMPORT and not values[inputs[i]]
                        errors = underflows if maybe_exact else noise
                        errors[output] += slope.distance(_ZERO) * reach
        given |= {cut: abs(evaluation.image(cut) - values[cut]) for cut in cuts}
        inside = []
        for node, by, slope in (slope for slope in slopes if any(slope.interval)):
            if not (slope.finite and boxes[by].finite):
                jumps[node] = boxes[node].distance(values[node])
            elif by in noise:
                inside.append(Slope(node, by, slope))
            else:
                given[node] += slope.distance(_ZERO) * boxes[by].distance(values[by])
        self.system = LinearSystem({n: evaluation.exponent(n, given[n]) for n in noise}, inside)
        # A node with no finite error has no finite box either, which is how that is passed on.
        self.noise, self.given, self.jumps, self.underflows = (
            self.system.scaled({node: e for node, e in errors.items() if e and e.is_finite()})
            for errors in (noise, given, jumps, underflows)
        )
        self._bounded = all(boxes[evaluation.equations.definitions[c][0]].finite for c in cuts)

    @classmethod
    def first(
        cls, evaluation: Evaluation, stage: Stage, least: Mapping[Expr, Decimal], share: bool
    ) -> Linearisation:
        """The one whose slopes are the most accurate, with at `least` these radii."""
        values, defined = evaluation.values, evaluation.equations.definitions
        unknowns = [step for step in stage.steps if isinstance(step, Expr) and step in defined]
        scales = {n: size(values[n]).max(abs(evaluation.image(n) - values[n])) for n in unknowns}
        for part in (_WIDE, _NARROW):
            radii = {n: least.get(n, LEAST_IMPORT / 2).max(part * s) for n, s in scales.items()}
            found = cls(evaluation, stage, radii, share)
            if found._bounded and found.jumps.max() <= _JUMP:
                break
        return found

    def verify(self, quick: bool) -> bool:
        """Whether boxes that hold a solution could be found. They are then the evaluation's.

        To be `quick` with many nets, the first boxes may do. Else all are solved at narrow ones.
        """
        found, calls = self, sum(isinstance(step, Call) for step in self._stage.steps)
        if quick and calls > MANY_CALLS and self._confine(sharp=False):
            return True
        for inflation in _INFLATIONS:
            system, errors = found.system, found.noise + found.given
            errors = system.spread(errors + system.radius @ system.spread(errors, False), True)
            radii = system.unscaled(inflation * errors, found.radii)
            radii = {node: radius and radius.max(_LEAST_RADIUS) for node, radius in radii.items()}
            found = Linearisation(self._evaluation, self._stage, radii, share=False)
            if found._confine(sharp=True):
                return True
        return False

    def _confine(self, sharp: bool) -> bool:
        """Narrow the boxes to the bound of the linear system, if that lies inside them."""
        system, values, boxes = self.system, self._evaluation.values, self._evaluation.boxes
        steps = (node for node in system.position if getattr(node, "op", "") in STEPPED)
        if not self._bounded or any(boxes[n].exact and boxes[n].distance(values[n]) for n in steps):
            return False
        errors = self.noise + self.given + self.jumps + self.underflows
        if (bound := system.bound(errors, sharp)) is None:
            return False
        if any(e and e >= self.radii[n] for n, e in system.unscaled(bound, self.radii).items()):
            return False
        for node, error in system.unscaled(bound + _UNDERFLOW, system.position).items():
            if (box := boxes[node]).finite and not box.exact:
                value = values[node]
                boxes[node] = Interval(max(box.low, value - error), min(box.high, value + error))
        return True
