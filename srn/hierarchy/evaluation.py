"""The equations at work: for each node a value, an interval that holds the truth, and slopes.

All of it runs in a copy of the precise decimal context.
"""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal

from srn.expressions.intervals import Interval, enclose_one, enclose_slope
from srn.expressions.precise import STEPPED, operate
from srn.expressions.scalar import precisely
from srn.expressions.tree import Apply, Expr
from srn.hierarchy.calls import Answer, Call, Point, subproblems
from srn.hierarchy.chances import Chance
from srn.hierarchy.flattening import Equations
from srn.hierarchy.linear import Slope
from srn.hierarchy.schedule import Step, stages_of
from srn.hierarchy.secants import Response, Secants
from srn.progress import report
from srn.reductions.contract import Planner

#: A net is solved with 0 for an import below this, and its secant taken out to here.
LEAST_IMPORT = Decimal("1e-260")
#: A block that fails with less than the first may lose the second to rounding; so may a sum.
_ALL_BUT_NEVER, _BLOCK_ROUNDING = Decimal("1e-300"), Decimal("1e-320")
#: A value is judged by its distance from one, where that is this many times smaller.
_NEAR_ONE = 1024
_ZERO, _ONE, _HALF = Decimal(0), Decimal(1), Decimal("0.5")
_SAME = Interval.at(_ONE)


class Evaluation:
    """The `values` of the nodes, each worked out from those of its arguments, and their `boxes`."""

    def __init__(self, equations: Equations, planner: Planner) -> None:
        self.equations, self.stages = equations, stages_of(equations)
        self.problems = subproblems(equations.calls.values(), planner)
        self.secants = {problem: Secants(problem) for problem in self.problems.values()}
        self.values: dict[Expr, Decimal] = {}
        self.boxes: dict[Expr, Interval] = {}
        self.answers: dict[Call, Answer] = {}
        self._responses: dict[Call, list[Response]] = {}

    def run(self, steps: list[Step], share: bool) -> None:
        """Work out steps that are on no cycle."""
        for step in steps:
            self.evaluate(step)
            self.enclose(step, share)
            if isinstance(step, Apply) and (box := self.boxes[step]).exact:
                self.values[step] = box.low

    def evaluate(self, step: Step) -> None:
        """Set the value of a node, or those of a call's outputs."""
        values = self.values
        if isinstance(step, Apply):
            args = [values[arg] for arg in step.args]
            values[step] = operate(step.op, args)
            if step.op in STEPPED:  # That went by the nearest floats, which take 1 - 1e-30 for 1.
                near = enclose_one(step.op, [Interval(a.next_minus(), a.next_plus()) for a in args])
                values[step] = near.low if near.exact else values[step]
        elif isinstance(step, Chance):
            values[step] = step.value([values[arg] for arg in step.args])
        elif isinstance(step, Call):
            report(f"solving submodel {step.name}")
            self.answers[step] = answer = self.problems[step].answer(step, self.point(step))
            values.update(
                zip(step.outputs.values(), (i.middle for i in answer.intervals), strict=True)
            )
        else:
            source = self.source(step)
            values[step] = precisely(step, {}) if source is None else values[source]

    def enclose(self, step: Step, share: bool) -> None:
        """Set the box of a node, or those of a call's outputs, from the boxes that it reads.

        With `share`, like nets may share their secants.
        """
        boxes = self.boxes
        if isinstance(step, Apply):
            boxes[step] = enclose_one(step.op, [boxes[arg] for arg in step.args])
        elif isinstance(step, Chance):
            boxes[step] = step.enclose(*self._arguments(step))
        elif isinstance(step, Call):
            point, box = self.point(step), self.box(step)
            secants = self.secants[self.problems[step]]
            self._responses[step] = secants.responses(step, point, box, share)
            for output, own, response in self.outputs(step):
                boxes[output] = enclose_one("+", [own, response.across(box, point)])
        elif (source := self.source(step)) is None:
            boxes[step] = Interval.at(self.values[step])
        else:
            boxes[step] = widened(boxes[source], self.rounding(step))

    def source(self, node: Expr) -> Expr | None:
        """What an unknown equals. For a block, that is the form with the smaller term."""
        forms = self.equations.definitions.get(node)
        return None if forms is None else forms[len(forms) > 1 and self.values[forms[0]] > _HALF]

    def image(self, unknown: Expr) -> Decimal:
        """The value that an unknown should have. Only a cut's own can differ."""
        source = self.source(unknown)
        return self.values[unknown if source is None else source]

    def point(self, call: Call) -> Point:
        """The values at which a net is solved."""
        values = (self.values[expr] for expr in call.inputs.values())
        return tuple(_ZERO if abs(value) < LEAST_IMPORT else value for value in values)

    def box(self, call: Call) -> list[Interval]:
        """The intervals of a net's inputs, with no end between zero and the least import."""
        return [
            Interval(-_outwards(-low), _outwards(high))
            for low, high in map(self.boxes.__getitem__, call.inputs.values())
        ]

    def slopes(self, node: Expr, inexact: bool = False) -> Iterator[Slope]:
        """Those of a node that is no output, across the boxes of all or the `inexact` arguments."""
        if isinstance(node, Apply):
            args = [self.boxes[arg] for arg in node.args]
            for index, arg in enumerate(node.args):
                if not (inexact and args[index].exact):
                    yield Slope(node, arg, enclose_slope(node.op, args, index))
        elif isinstance(node, Chance):
            for arg, slope in zip(node.args, node.slopes(*self._arguments(node)), strict=True):
                if not (inexact and self.boxes[arg].exact):
                    yield Slope(node, arg, slope)
        elif (source := self.source(node)) is not None:
            yield Slope(node, source, _SAME)

    def exponent(self, node: Expr, *errors: Decimal) -> int:
        """The power of ten in which to measure the changes of a node."""
        value = self.values[node]
        sizes = (size(value), self.boxes[node].distance(value), *errors)
        return max((size.adjusted() for size in sizes if size and size.is_finite()), default=0)

    def outputs(self, call: Call) -> Iterator[tuple[Expr, Interval, Response]]:
        """Each output, with its interval at the call's point and its response across the box."""
        return zip(
            call.outputs.values(), self.answers[call].intervals, self._responses[call], strict=True
        )

    def rounding(self, node: Expr) -> Decimal:
        """What a diagram's floats may lose; or the precise digits, in what is all but one."""
        if isinstance(node, Chance):
            return node.rounding([self.values[arg] for arg in node.args])
        if isinstance(node, Apply):
            last_digits = abs(self.values[node]) * _BLOCK_ROUNDING
            lost = node.op == "+" and last_digits.is_finite()
            return last_digits if lost and 0 < self.boxes[node].width < last_digits else _ZERO
        forms = self.equations.definitions.get(node, ())
        lost = len(forms) > 1 and 0 < self.boxes[forms[1].args[1]].distance(_ZERO) < _ALL_BUT_NEVER
        return _BLOCK_ROUNDING if lost else _ZERO

    def _arguments(self, node: Expr) -> tuple[list[Decimal], list[Interval]]:
        return [self.values[arg] for arg in node.args], [self.boxes[arg] for arg in node.args]


def size(value: Decimal) -> Decimal:
    """What a change in `value` is compared with."""
    return min(abs(value), _NEAR_ONE * abs(1 - value))


def widened(interval: Interval, error: Decimal) -> Interval:
    """`interval` with an absolute error more."""
    return Interval(interval.low - error, interval.high + error) if error else interval


def _outwards(high: Decimal) -> Decimal:
    return high if not abs(high) < LEAST_IMPORT else LEAST_IMPORT if high > 0 else _ZERO
