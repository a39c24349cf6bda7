"""An ordered, multi-valued decision diagram with numbers at its terminals, and its evaluation.

The variables are independent. The probability of reaching a node is the sum over its incoming
edges of that of the parent times that of the edge's value. No term is negative, so each terminal
keeps its digits however rare it is. The mean below each node comes from a pass the other way, and
the two give every derivative (Dutuit and Rauzy, Reliab. Eng. Syst. Saf. 72(1), 2001). Errors are
running bounds (Higham, Accuracy and Stability of Numerical Algorithms, 2002, section 3.3).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel, helper, two_sum

#: The relative error of a product, and its share of that of the compensated sum that it joins.
_TERM_ERROR = 2.01 * ROUNDING
#: A kernel's call passes about so many edges, and each takes so many interpreted steps.
_EDGES_A_CALL, _STEPS_AN_EDGE = 10**7, 20


class Bounded(NamedTuple):
    """Numbers, and bounds on their absolute errors."""

    values: Floats
    errors: Floats


class Slopes(NamedTuple):
    """The mean given that a variable has a value is `tested` of it plus `skipped` of the variable.

    That is also the derivative by the value's probability. The paths that skip a variable drop
    out of a difference between two of its values, so take those from `tested` alone.
    """

    tested: Bounded
    skipped: Bounded


class Diagram(NamedTuple):
    """Nodes are numbered with the `terminals` first, and each after its children.

    Node `len(terminals) + i` tests `variables[i]`, and for the value k of it goes on to
    `children[offsets[i] + k]`. Variables rise along every path. In a row of probabilities,
    variable v has the columns from `columns[v]` up to `columns[v + 1]`. They must sum to one if
    some path skips v; otherwise they may be any weights.
    """

    columns: Ints
    terminals: Floats
    variables: Indices
    offsets: Ints
    children: Indices
    root: int

    @classmethod
    def of(
        cls, sizes: Ints, terminals: Floats, variables: Indices, children: Indices, root: int
    ) -> Diagram:
        """From the number of values of each variable, and the children of all nodes in a row."""
        columns, offsets = (np.append(0, np.cumsum(n)) for n in (sizes, sizes[variables]))
        return cls(columns, terminals, variables, offsets, children, root)

    def probabilities(self, given: Bounded) -> Bounded:
        """The probability of each terminal, for each row of the values' probabilities."""
        found = _zeros(len(given.values), len(self.terminals))
        reach = _Sums(*np.empty((3, len(self.terminals) + len(self.variables))))
        for rows, work in self._batches(len(given.values)):
            part = _rows(found, rows)
            _probabilities.sized(work)(self, self._shape, len(part.values), _rows(given, rows),
                                       reach, part)  # fmt: skip
        return found

    def slopes(self, given: Bounded, rewards: Floats | None = None) -> Slopes:
        """The derivatives of the mean of `rewards`, by default the terminals' own numbers."""
        count, shape = len(given.values), self._shape
        nodes = shape.terminals + shape.nodes
        found = Slopes(_zeros(count, shape.columns), _zeros(count, shape.variables))
        sizes = nodes, nodes, shape.columns, 2 * shape.variables
        room = _Room(*(_Sums(*np.zeros((3, size))) for size in sizes))
        room.below.values[: shape.terminals] = self.terminals if rewards is None else rewards
        for rows, work in self._batches(count):
            part = Slopes(*(_rows(table, rows) for table in found))
            _slopes.sized(4 * work)(
                self, shape, len(part.tested.values), _rows(given, rows), room, part
            )
        return found

    @property
    def _shape(self) -> _Shape:
        sizes = len(self.terminals), len(self.variables), len(self.columns) - 1
        return _Shape(*sizes, int(self.columns[-1]))

    def _batches(self, count: int) -> Iterator[tuple[slice, int]]:
        edges = len(self.children) + len(self.terminals)
        step = max(1, _EDGES_A_CALL // edges)
        for first in range(0, count, step):
            yield slice(first, first + step), (count - first) * edges * _STEPS_AN_EDGE


class _Shape(NamedTuple):
    terminals: int
    nodes: int
    variables: int
    columns: int


class _Sums(NamedTuple):
    """Compensated sums: `lost` is what rounding has taken from `values` so far."""

    values: Floats
    lost: Floats
    errors: Floats


class _Room(NamedTuple):
    reach: _Sums
    below: _Sums
    tested: _Sums
    #: A segment tree over the variables, so that a range is added to with no subtraction.
    skipped: _Sums


def _zeros(rows: int, columns: int) -> Bounded:
    return Bounded(np.zeros((rows, columns)), np.zeros((rows, columns)))


def _rows(table: Bounded, rows: slice) -> Bounded:
    return Bounded(*(np.ascontiguousarray(array[rows], np.float64) for array in table))


@helper
def _clear(sums: _Sums, first: int, last: int) -> None:
    for i in range(first, last):
        sums.values[i] = sums.lost[i] = sums.errors[i] = 0.0


@helper
def _times(a: float, a_error: float, b: float, b_error: float) -> tuple[float, float]:
    """A product and its error. Only a factor that is exactly zero makes it exactly zero."""
    if (a == 0 and a_error == 0) or (b == 0 and b_error == 0):
        return 0.0, 0.0
    product = a * b
    error = a_error * (abs(b) + b_error) + abs(a) * b_error + _TERM_ERROR * abs(product)
    return (product if abs(product) >= TINY else 0.0), error + TINY


@helper
def _add(sums: _Sums, i: int, term: float, error: float) -> None:
    total, lost = two_sum(sums.values[i], term)
    sums.values[i] = total
    sums.lost[i] += lost
    sums.errors[i] += error


@helper
def _total(sums: _Sums, i: int) -> tuple[float, float]:
    return sums.values[i] + sums.lost[i], sums.errors[i]


@helper
def _descend(diagram: Diagram, shape: _Shape, given: Bounded, row: int, reach: _Sums) -> None:
    """The probability of reaching each node."""
    _clear(reach, 0, shape.terminals + shape.nodes)
    reach.values[diagram.root] = 1.0
    for i in range(shape.nodes - 1, -1, -1):
        here, error = _total(reach, shape.terminals + i)
        shift = row * shape.columns + diagram.columns[diagram.variables[i]] - diagram.offsets[i]
        for e in range(diagram.offsets[i], diagram.offsets[i + 1]):
            term, bound = _times(here, error, given.values[shift + e], given.errors[shift + e])
            _add(reach, diagram.children[e], term, bound)


@helper
def _store(sums: _Sums, first: int, count: int, out: Bounded, row: int) -> None:
    for k in range(count):
        value, error = _total(sums, first + k)
        out.values[row * count + k] = value
        out.errors[row * count + k] = error


@helper
def _skip(
    diagram: Diagram, shape: _Shape, first: int, node: int, tree: _Sums, term: tuple[float, float]
) -> None:
    """Add `term` to the variables from `first` up to that of `node`."""
    low, high = first + shape.variables, 2 * shape.variables
    if node >= shape.terminals:
        high = diagram.variables[node - shape.terminals] + shape.variables
    while low < high:
        if low & 1:
            _add(tree, low, term[0], term[1])
        if high & 1:
            _add(tree, high - 1, term[0], term[1])
        low, high = (low + 1) >> 1, high >> 1


@Kernel
def _probabilities(
    diagram: Diagram, shape: _Shape, rows: int, given: Bounded, reach: _Sums, out: Bounded
) -> None:
    """Fill `out` with the probability of each terminal."""
    for row in range(rows):
        _descend(diagram, shape, given, row, reach)
        _store(reach, 0, shape.terminals, out, row)


@Kernel
def _slopes(
    diagram: Diagram, shape: _Shape, rows: int, given: Bounded, room: _Room, out: Slopes
) -> None:
    """Fill `out`. The terminals' rewards stand at the start of `room.below`."""
    for row in range(rows):
        _descend(diagram, shape, given, row, room.reach)
        _clear(room.below, shape.terminals, shape.terminals + shape.nodes)
        _clear(room.tested, 0, shape.columns)
        _clear(room.skipped, 0, 2 * shape.variables)
        for i in range(shape.nodes):
            here, error = _total(room.reach, shape.terminals + i)
            variable = diagram.variables[i]
            for e in range(diagram.offsets[i], diagram.offsets[i + 1]):
                column = diagram.columns[variable] + e - diagram.offsets[i]
                mean, mean_error = _total(room.below, diagram.children[e])
                term, bound = _times(here, error, mean, mean_error)
                _add(room.tested, column, term, bound)
                at = row * shape.columns + column
                term, bound = _times(given.values[at], given.errors[at], mean, mean_error)
                _add(room.below, shape.terminals + i, term, bound)
                passing = _times(here, error, term, bound)
                _skip(diagram, shape, variable + 1, diagram.children[e], room.skipped, passing)
        _skip(diagram, shape, 0, diagram.root, room.skipped, _total(room.below, diagram.root))
        for k in range(2, 2 * shape.variables):
            term, bound = _total(room.skipped, k >> 1)
            _add(room.skipped, k, term, bound + _TERM_ERROR * abs(term))
        _store(room.tested, 0, shape.columns, out.tested, row)
        _store(room.skipped, shape.variables, shape.variables, out.skipped, row)
