"""The mean of a decision diagram whose probabilities are measures of independent parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from srn.diagrams.diagram import Bounded, Diagram
from srn.estimate import RESOLUTION, ROUNDING, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.expressions.tree import INFINITY, Expr, Number, Operator
from srn.gradient import Gradient
from srn.markov.linear import FINEST
from srn.measures.solution import Solution
from srn.native.arguments import Floats
from srn.reductions.parts.nets import Component
from srn.reductions.parts.quadrature import GROWTH, Integral, UnresolvedError, graded

#: The name under which a part is asked for a measure begins so.
ASKED = "#"
#: The share of the tolerance for the parts' errors, and again for those of integration.
_SHARE = 0.5
#: The first panel is so many times the shortest mean stay in a marking.
_FIRST_PANEL = 16.0
#: The terms of a sum near zero must be known so well for it to count as cancelled.
_KNOWN_WELL = 1e-10


def ask(solution: Solution, measures: Sequence[Expr], effort: Effort) -> list[Interval]:
    """An interval for each measure."""
    named = {f"{ASKED}{k}": measure for k, measure in enumerate(measures)}
    found = solution.enclose(named, effort)
    return [found[name] for name in named]


class Column(NamedTuple):
    """An operator but for its time, or with `complement` one less that."""

    op: str
    argument: Expr
    complement: bool = False

    def measure(self, time: Expr) -> Expr:
        """The measure at `time`."""
        op = "steady" if self.op == "at" and time is INFINITY else self.op
        operator = Operator(op, *[time] * (op in ("at", "reached")), self.argument)
        return 1 - operator if self.complement else operator


class Answer(NamedTuple):
    """A value, and whether all its terms are known well."""

    interval: Interval
    known_well: bool


class Mean:
    """A `diagram`, with a component and its columns for each variable. Like columns are asked once.

    If it is `normalised`, each variable's columns sum to one, and so a complement can be had.
    """

    def __init__(
        self,
        diagram: Diagram,
        variables: Sequence[tuple[Component, Sequence[Column]]],
        solutions: Sequence[Solution],
        normalised: bool,
    ) -> None:
        self.diagram, self._solutions, self._normalised = diagram, solutions, normalised
        self._components = [component for component, columns in variables for _ in columns]
        self._count = len(variables)
        distinct: dict[tuple[int, Column], int] = {}
        self._spread = [
            distinct.setdefault((component.number, column), len(distinct))
            for component, columns in variables
            for column in (c._replace(argument=component.translated(c.argument)) for c in columns)
        ]
        self._columns = list(distinct)
        ends = diagram.terminals
        self._top = float(ends.max())
        #: The gain, the loss, and the gap below the top: none is negative.
        self._rewards = np.column_stack(
            [np.maximum(ends, 0), np.maximum(-ends, 0), (self._top - ends) * normalised]
        )
        #: The panels of the last integral.
        self._panels = np.empty((0, 2))
        self._beyond: tuple[float, float] | None = None

    def at(self, time: float, effort: Effort) -> Answer:
        """The mean at `time`, which may be infinite."""
        values, errors = self._table([time], effort)
        return self._answer(Bounded(values[0], errors[0]), 1)

    def accumulated(self, edges: Sequence[float], fastest: float, effort: Effort) -> Answer:
        """The integral from the first of `edges` to the last. It is smooth between them.

        The same panels must give what each part says of its own integrals, which finds a peak
        that lies between their points.
        """
        integral, end = Integral(lambda times: self._table(times, effort)), edges[-1]
        scale = _FIRST_PANEL / fastest if fastest else math.inf
        integral.add(panel for a, b in pairwise(edges) for panel in graded(a, b, scale))

        def whole(column: Column, _: float) -> Expr:
            reward = ~column.argument if column.complement else column.argument
            return Operator("accumulated", Number(end), reward)

        own, own_errors = (table[0] for table in self._asked(whole, [end], effort))
        while True:
            integral.refine(_SHARE * effort.tolerance, 2 + effort.complements)
            values, errors = integral.total
            slack = errors[3:] + own_errors + 4 * ROUNDING * abs(own) + RESOLUTION
            if (abs(values[3:] - own) <= slack).all():
                self._panels = integral.panels
                return self._answer(integral.total, end)
            integral.halve(np.ones(len(integral.panels), np.bool_))

    def lifetime(self, lives: Mapping[int, Estimate], fastest: float, effort: Effort) -> Answer:
        """The integral over all time of a survival function, which must be finite.

        `lives` has the whole integral of some columns, by number, each of which is a factor of
        the function. What is left of one bounds what is left of all. Without any, the panels
        go on until the function is out of range.
        """
        integral = Integral(lambda times: self._table(times, effort))
        if self.at(0, effort).interval.high == 0:
            return Answer(Interval.around(0), True)
        start, end = 0.0, _FIRST_PANEL / fastest if fastest else 1.0
        while end < 1 / RESOLUTION:
            integral.add([(start, end)])
            integral.refine(_SHARE * effort.tolerance, 1)
            (values, errors), last = integral.total, self._table([end], effort)
            low, high = last.values[0] - last.errors[0], last.values[0] + last.errors[0]
            tail = RESOLUTION * end if high[0] <= RESOLUTION else math.inf
            for column, life in lives.items():
                k = 3 + self._spread[column]
                others = min(high[0] / low[k], 1.0) if low[k] > 0 else 1.0
                left, unsure = life.value - values[k], life.error + errors[k]
                if left < -unsure - 4 * ROUNDING * life.value:
                    raise UnresolvedError
                bound = others * (max(left, 0) + unsure + 4 * ROUNDING * life.value)
                tail = min(tail, bound)
            if tail <= max(_SHARE * effort.tolerance * values[0], 4 * errors[0], RESOLUTION * end):
                self._panels, self._beyond = integral.panels, (end, GROWTH * end)
                return Answer(Interval.around(values[0], errors[0] + tail), True)
            start, end = end, GROWTH * end
        raise UnresolvedError

    def gradient(self, time: Expr, value: float, effort: Effort) -> Gradient:
        """The derivatives through the parts, at a `time` with this `value`."""
        given = self._given(self._asked(_at, [value], effort))
        ends = self.diagram.terminals
        if self._normalised:  # A shift changes no derivative, and this one keeps the most digits.
            ends = ends - ends[self.diagram.probabilities(given).values[0].argmax()]
        slopes, errors = (table[0] for table in self.diagram.slopes(given, ends).tested)
        found, known = Gradient(), dict[tuple[int, Expr], Gradient]()
        for component, k, slope, error in zip(
            self._components, self._spread, slopes, errors, strict=True
        ):
            number, column = self._columns[k]
            if (key := (number, column.measure(component.translated(time)))) not in known:
                known[key] = self._solutions[number].gradient(key[1])
            chain(found, known[key], component.parameters, Estimate(float(slope), float(error)))
        return found

    def integrated_gradient(self, names: Sequence[str], effort: Effort) -> Gradient:
        """The derivatives of the last integral by `names`, on its panels.

        If it has no end, one more panel is added, and all that it adds counts as error.
        """
        found = Gradient()

        def table(times: Floats) -> Bounded:
            rows = [self.gradient(Number(time), time, effort) for time in times]
            for row in rows:
                found.undefined |= row.undefined
            cells = [[(r.values.get(n, 0.0), r.errors.get(n, 0.0)) for n in names] for r in rows]
            return Bounded(*np.moveaxis(np.array(cells), 2, 0))

        integral = Integral(table)
        if not len(self._panels):
            return found
        integral.add(self._panels)
        before = integral.total.values
        if self._beyond:
            integral.add([self._beyond])
        values, errors = integral.total
        for name, value, error in zip(names, values, errors + abs(values - before), strict=True):
            found.add(name, float(value), float(error) if error == error else math.inf)
        return found

    def _asked(
        self, measure: Callable[[Column, float], Expr], times: Iterable[float], effort: Effort
    ) -> Bounded:
        """A row for each time, of the distinct columns."""
        times = list(times)
        effort = Effort(max(_SHARE * effort.tolerance / self._count, FINEST), complements=True)
        found, by_net = np.empty((len(times), len(self._columns), 2)), dict[int, list[int]]()
        for k, (number, _) in enumerate(self._columns):
            by_net.setdefault(number, []).append(k)
        for number, own in by_net.items():
            solution, columns = self._solutions[number], [self._columns[k][1] for k in own]
            if len(times) > 1:
                curves = [solution.curve(op, e, np.array(times), no) for op, e, no in columns]
                if len(known := [curve for curve in curves if curve is not None]) == len(own):
                    found[:, own] = np.stack(known, axis=1)
                    continue
            measures = [measure(column, time) for time in times for column in columns]
            answers = [interval.rounded() for interval in ask(solution, measures, effort)]
            found[:, own] = np.reshape(answers, (len(times), len(own), 2))
        values, errors = found[:, :, 0], found[:, :, 1]
        return Bounded(values, errors + ROUNDING * abs(values) * (values % 1 != 0))

    def _given(self, asked: Bounded) -> Bounded:
        return Bounded(*(table[:, self._spread] for table in asked))

    def _table(self, times: Iterable[float], effort: Effort) -> Bounded:
        """For each time: the gain, the loss, the gap, and then the distinct columns."""
        asked = self._asked(_at, times, effort)
        values, errors = self.diagram.probabilities(self._given(asked))
        errors += (len(self._rewards) + 1) * ROUNDING * abs(values) * (len(self._rewards) > 1)
        return Bounded(
            np.hstack([values @ self._rewards, asked.values]),
            np.hstack([errors @ self._rewards, asked.errors]),
        )

    def _answer(self, found: Bounded, length: float) -> Answer:
        (gain, loss, gap), errors = found.values[:3].tolist(), found.errors[:3]
        plain = float(errors[0] + errors[1])
        if self._normalised and errors[2] < plain:
            interval = Interval.around(-gap / length, float(errors[2]) / length, self._top)
            interval = interval.times(length)
        else:
            interval = Interval.around(gain, plain, -loss)
        if (self.diagram.terminals % 1).any():
            interval = interval.widened(2 * ROUNDING)
        sharp = (errors <= _KNOWN_WELL * abs(found.values[:3]) + RESOLUTION).all()
        return Answer(interval, bool(sharp))


def chain(found: Gradient, inner: Gradient, names: Mapping[str, str], factor: Estimate) -> None:
    """Add `factor` times the derivatives of a component, whose parameters have our `names`."""
    for name in (*inner.values, *inner.undefined.keys() - inner.values.keys()):
        found.chain(names.get(name, name), inner, name, *factor)


def _at(column: Column, time: float) -> Expr:
    return column.measure(Number(time))
