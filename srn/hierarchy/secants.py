"""How far a net's outputs can move while its inputs stay in their intervals.

The net is solved again at both ends of each interval. The slope from the centre to any point
between them lies between the two secants, unless the curvature changes its sign there.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple, TypeAlias

from srn.errors import ModelError, SrnError
from srn.expressions.intervals import UNKNOWN, Interval
from srn.expressions.precise import STEPPED
from srn.expressions.tree import Expr, Function, Name, Operator, substitute, walk
from srn.hierarchy.calls import Call, Point, Subproblem
from srn.nets.definitions import expanded

#: More calls than this of one smooth net share the secants across the cells of a grid.
MANY_CALLS = 64
#: The cells from one power of two to the next, and the share by which a slope may change in one.
_CELLS, _CELL_BEND = 8, Decimal("0.25")
#: Secants may differ by this many times an output's error, over their step, by noise alone.
_NOISE = 32
#: With more inexact inputs than this, only two corners of their box are tried.
_ALL_CORNERS = 4
#: A threshold in a net is likely to be a number of this many digits at most.
_ROUND_DIGITS = 10
_ZERO = Decimal(0)
Box: TypeAlias = Sequence[Interval]


class Response(NamedTuple):
    """An output moves by its `slopes`, by position, times the inputs' moves, and by a `jump`."""

    slopes: dict[int, Interval]
    jump: Decimal

    def across(self, box: Box, point: Point) -> Interval:
        """The moves from `point` to anywhere in `box`."""
        low, high = -self.jump, self.jump
        for i, slope in self.slopes.items():
            if not slope.finite:
                return UNKNOWN
            moves = [end * (edge - point[i]) for end in slope for edge in box[i]]
            low, high = low + min(moves), high + max(moves)
        return Interval(low, high)


class Secants:
    """The responses of one subproblem."""

    def __init__(self, problem: Subproblem) -> None:
        self._problem = problem
        #: Why the latest response that is unknown could not be had.
        self.failure: SrnError | None = None
        self._may_jump = cache(partial(_may_jump, problem))
        self._cells: dict[Box, list[Response] | None] = {}
        self._first: dict[Box, Call] = {}

    def responses(self, call: Call, point: Point, box: Box, share: bool) -> list[Response]:
        """Those of each output, within a `box` that holds `point`."""
        moving = [name for name, ends in zip(call.inputs, box, strict=True) if not ends.exact]
        if not moving:
            return [Response({}, _ZERO)] * len(call.outputs)
        stepped = self._may_jump(*moving)
        share = share and self._problem.calls > MANY_CALLS and not stepped
        return (share and self._shared(call, point, box)) or self._own(call, point, box, stepped)

    def _own(self, call: Call, point: Point, box: Box, stepped: bool = False) -> list[Response]:
        slopes: list[dict[int, Interval]] = [{} for _ in call.outputs]
        for index, name in enumerate(call.inputs):
            if box[index].exact:
                continue
            sides = {
                side[index] - point[index]: self._changes(call, point, side)
                for side in sides_of(point, box, index)
            }
            found = {step: side for step, side in sides.items() if not isinstance(side, SrnError)}
            if sides and not found:
                self.failure = ModelError(
                    f"submodel '{call.name}' imports {name} = {float(point[index])!r}, which is "
                    "not exact, and fails for values near it; round it with floor or ceil.\n"
                    f"  {sides.popitem()[1]}"
                )
            for k, own in enumerate(slopes):
                secants = [end / step for step, changes in found.items() for end in changes[k]]
                if len(found) < len(sides):  # The net ends on one side, perhaps like a square root.
                    secants = [factor * secant for secant in secants for factor in (-1, 3)]
                own[index] = Interval(min(secants), max(secants)) if secants else UNKNOWN
        jumps = [_ZERO] * len(slopes)
        for corner in _corners(point, box) if stepped else ():
            if not isinstance(changes := self._changes(call, point, corner), SrnError):
                for k, own in enumerate(slopes):
                    linear = sum((s.middle * (corner[i] - point[i]) for i, s in own.items()), _ZERO)
                    jumps[k] = jumps[k].max(2 * changes[k].distance(linear))
        return [*map(Response, slopes, jumps)]

    def _shared(self, call: Call, point: Point, box: Box) -> list[Response] | None:
        """The responses across the cell around `box`, if they foretell the outputs at `point`."""
        cell = tuple(map(_cell, point, box))
        middle = tuple(at and ends.middle for at, ends in zip(point, cell, strict=True))
        if cell not in self._cells:
            if self._first.setdefault(cell, call) is call:  # It may be alone there.
                return None
            self._cells[cell] = self._across(call, middle, cell)
        if not (responses := self._cells[cell]):
            return None
        changes, here = self._changes(call, middle, point), [*map(Interval.at, point)]
        assert not isinstance(changes, SrnError)
        pairs = zip(changes, (response.across(here, middle) for response in responses), strict=True)
        return responses if all(a.low <= b.high and b.low <= a.high for a, b in pairs) else None

    def _across(self, call: Call, middle: Point, cell: Box) -> list[Response] | None:
        """The responses anywhere in a cell, unless the net bends too much there."""
        if isinstance(noises := self._changes(call, middle, middle), SrnError):
            return None
        responses = self._own(call, middle, cell)
        for (slopes, _), noise in zip(responses, noises, strict=True):
            for i, (low, high) in slopes.items():
                bend = _CELL_BEND * max(-low, high)
                most = bend + _NOISE * noise.high / (cell[i].high - cell[i].low)
                if middle[i] and not high - low <= most < UNKNOWN.high:
                    return None
                slopes[i] = Interval(low - bend, high + bend)
        return responses

    def _changes(self, call: Call, point: Point, moved: Point) -> list[Interval] | SrnError:
        try:
            before, after = (self._problem.answer(call, at).intervals for at in (point, moved))
        except SrnError as error:
            return error
        return [
            Interval(b.low - a.high, b.high - a.low) if a.finite and b.finite
            else Interval.at(_ZERO) if str(a) == str(b) else UNKNOWN
            for a, b in zip(before, after, strict=True)
        ]  # fmt: skip


def sides_of(point: Point, box: Box, index: int) -> list[Point]:
    """`point` with one input moved to each end of its interval."""
    ends = (end for end in box[index] if box[index].finite and end != point[index])
    return [(*point[:index], end, *point[index + 1 :]) for end in ends]


def _may_jump(problem: Subproblem, *parameters: str) -> bool:
    """Whether an output may be discontinuous in these `parameters`."""
    net, measures = problem.net, problem.measures.values()
    named = {**net.parameters, **net.formulas}
    definitions = expanded("formulas", {n: e for n, e in named.items() if n not in parameters})
    exprs = [
        expr for transition in net.transitions.values() for _, expr in transition.expressions()
    ]
    exprs += [*measures, *(Name(name) != 0 for name in problem.structural)]
    moving = set[Expr](map(Name, parameters))
    for node in walk(*(substitute(expr, definitions) for expr in exprs)):
        op = getattr(node, "op", "")
        tested = node.args[:1] if op == "if" else node.args if op in (*STEPPED, "and", "or") else ()
        if isinstance(node, Function) or not moving.isdisjoint(tested):
            return True
        if isinstance(node, Operator) or op == "fires" or not moving.isdisjoint(node.args):
            moving.add(node)
    return any(transition.delay for transition in net.transitions.values())  # Phases are whole.


def _corners(point: Point, box: Box) -> list[Point]:
    """The corners of `box`, and the point in it where an equality is likeliest to hold."""
    ends = [{*ends} if ends.finite else {at} for at, ends in zip(point, box, strict=True)]
    few = sum(len(pair) > 1 for pair in ends) <= _ALL_CORNERS
    corners = [*itertools.product(*ends)] if few else [(*map(min, ends),), (*map(max, ends),)]
    short = (Decimal(f"{at:.{_ROUND_DIGITS}g}") for at in point)
    return [
        *corners,
        tuple(min(max(at, min(e)), max(e)) for at, e in zip(short, ends, strict=True)),
    ]


def _cell(value: Decimal, ends: Interval) -> Interval:
    """The cell that holds `ends`, or else `ends` itself."""
    if ends.exact or not 0 < abs(near := float(value)) < math.inf:
        return ends
    width = math.ldexp(0.5 / _CELLS, math.frexp(near)[1])
    low, high = (Decimal((near // width + k) * width) for k in (0, 1))
    return Interval(low, high) if low <= ends.low and ends.high <= high else ends
