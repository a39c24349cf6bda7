"""A decision diagram as a node of a hierarchy's equations."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from srn.diagrams.diagram import Bounded, Diagram
from srn.estimate import ROUNDING
from srn.expressions.intervals import UNKNOWN, Interval
from srn.expressions.tree import Expr


class _Passes:
    """A diagram and its latest pass, which serves both terminals, and often a value and its box."""

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self._given = self._found = Bounded(np.empty(0), np.empty(0))

    def probabilities(self, given: Bounded) -> Bounded:
        if not all(map(np.array_equal, given, self._given)):
            self._given, self._found = given, self.diagram.probabilities(given)
        return self._found


class Chance(Expr):
    """The sum over the paths to one terminal of the products of their weights, which are `args`."""

    __slots__ = ()

    @classmethod
    def of(cls, diagram: Diagram, weights: Sequence[Expr]) -> tuple[Chance, Chance]:
        """That of true, and that of false."""
        passes = _Passes(diagram)
        return cls._make((passes, 1), tuple(weights)), cls._make((passes, 0), tuple(weights))

    @property
    def _end(self) -> tuple[_Passes, int]:
        return self._label[0], self._label[1]

    def value(self, values: Sequence[Decimal]) -> Decimal:
        """Its value for those of the weights."""
        return self.enclose(values, [*map(Interval.at, values)]).middle

    def rounding(self, values: Sequence[Decimal]) -> Decimal:
        """The error of `value`."""
        return self.enclose(values, [*map(Interval.at, values)]).width / 2

    def enclose(self, values: Sequence[Decimal], boxes: Sequence[Interval]) -> Interval:
        """What it may be while the weights stay in their `boxes`."""
        passes, terminal = self._end
        return intervals(passes.probabilities(bounded(values, boxes)))[terminal]

    def slopes(self, values: Sequence[Decimal], boxes: Sequence[Interval]) -> list[Interval]:
        """Its slope by each weight, across the `boxes`."""
        passes, terminal = self._end
        return intervals(passes.diagram.slopes(bounded(values, boxes), np.eye(2)[terminal]).tested)


def bounded(values: Sequence[Decimal], boxes: Sequence[Interval]) -> Bounded:
    """One row of floats near `values`, with errors that reach the ends of the `boxes`."""
    near = [float(value) for value in values]
    gaps = [box.distance(Decimal(value)) for value, box in zip(near, boxes, strict=True)]
    errors = [float(gap) * (1 + 4 * ROUNDING) or np.spacing(0) * bool(gap) for gap in gaps]
    return Bounded(np.array([near]), np.array([errors]))


def intervals(found: Bounded) -> list[Interval]:
    """The first row of a result."""
    pairs = zip(found.values[0].tolist(), found.errors[0].tolist(), strict=True)
    return [Interval.around(*pair) if np.isfinite(pair).all() else UNKNOWN for pair in pairs]
