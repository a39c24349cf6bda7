"""Sparse elimination without subtraction: Grassmann, Taksar and Heyman (Oper. Res. 33(5), 1985).

Each pivot is the sum of the rates that remain in its row, so every entry of a solution keeps its
relative accuracy, however stiff the chain. Numbers carry an exponent of their own, in units of
2**256, so nothing overflows or underflows on the way, not even across a barrier of 1e-10000.
"""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.heap import pop, push
from srn.markov.ordering import Order, elimination_order
from srn.markov.rates import Rates, Rows
from srn.markov.solution import VectorEstimate
from srn.native import memory
from srn.native.arguments import Flags, Floats, Indices, Ints
from srn.native.kernel import Kernel, helper
from srn.progress import report

METHOD = "GTH elimination"
_BITS = 256
_UP, _DOWN, _HIGH, _LOW = 2.0**_BITS, 2.0**-_BITS, 2.0 ** (_BITS // 2), 2.0 ** -(_BITS // 2)
_SLICE = 50_000_000
#: An entry's relative error from rounding: its own, that for each state on a path, where all may
#: go one way, and that for the root of the number of states, where they fall at random.
_OWN, ON_PATH, _AT_RANDOM = 8 * ROUNDING, 2 * ROUNDING, 4 * ROUNDING
_HELD = 1e-200  # A state with less is not counted in a path.


class _Triangles(NamedTuple):
    """The arrays of `Factors`. Each number is its value times 2**(256 times its scale)."""

    bounds: Ints
    columns: Indices
    values: Floats
    scales: Indices
    pivots: Floats
    pivot_scales: Indices


class Factors:
    """The negated generator as (S - L)(I - U), with the states in the order of elimination."""

    def __init__(self, order: Order, columns: int) -> None:
        n = len(order.states)
        self.order = order
        self.rank = np.arange(columns, dtype=np.int32)
        self.rank[order.states] = np.arange(n, dtype=np.int32)
        # Row i holds L from bounds[2i], then U from bounds[2i + 1], up to bounds[2i + 2].
        self.bounds = np.zeros(2 * n + 1, np.int64)
        self.pivots = np.empty(n), np.empty(n, np.int32)
        self.entries = np.empty(0, np.int32), np.empty(0), np.empty(0, np.int32)

    @classmethod
    def of(cls, rates: Rates, budget: float, classes: Indices | None = None) -> Factors | None:
        """The factors, or None if they take more than `budget` steps or do not fit in memory."""
        order = elimination_order(rates, classes, budget)
        return order and cls.in_order(rates, order, rates.size + 1, 4 * budget)

    @classmethod
    def in_order(cls, rates: Rates, order: Order, columns: int, budget: float) -> Factors | None:
        """The factors for a given order. Targets from `rates.size` to `columns` are exits."""
        self = cls(order, columns)
        n = rates.size
        scratch = np.zeros(columns), *np.zeros((3, columns), np.int32)
        done, steps, given = 0, np.zeros(1, np.int64), (order.states, self.rank, rates.arrays)
        while done < n:
            room = int(self.bounds[2 * done]) + columns + rates.edges // 4
            if steps[0] > budget or not memory.fits(4 * room):
                return None
            targets, values, scales = self.entries
            grown = partial(memory.grown, least=room)
            self.entries = grown(targets), grown(values), grown(scales)
            room = min(a.size for a in self.entries) - columns
            eliminate = _eliminate.sized(min(order.cost, n * rates.edges) + 10 * rates.edges)
            done = eliminate(done, n, room, *given, self._triangles, steps, *scratch)
            report(f"eliminating states: {done:,} of {n:,}")
        return self

    @property
    def _triangles(self) -> _Triangles:
        return _Triangles(self.bounds, *self.entries, *self.pivots)

    @cached_property
    def unscaled(self) -> tuple[Rows, Floats]:
        """L and U, and the inverses of the pivots, as ordinary floats."""
        columns, values, scales = self.entries
        used = slice(self.bounds[-1])
        rows = Rows(self.bounds, columns, _plain(values[used], scales[used]))
        return rows, 1 / _plain(*self.pivots)

    def solve(self, b: Floats, transposed: bool = False) -> Floats:
        """The x with x A = b, or if `transposed` A x = b, quickly and for a `b` of any signs.

        It works in ordinary floats and gives no error. What falls below `TINY` becomes zero.
        """
        n, (rows, stays) = len(b), self.unscaled
        x, work = np.empty(n), np.zeros(len(self.rank))
        kernel = _substitute.sized(4 * len(rows.values) + 10 * n)
        kernel(n, self.order.states, rows, stays, transposed, b, work, x)
        return x

    def stationary(self, classes: Indices | None = None) -> VectorEstimate:
        """The stationary vector of each class, when all are closed."""
        values, scales = self._scaled(np.zeros(len(self.order.states)), False)
        if classes is None:
            values = _plain(values, scales - scales.max())
            return self._solution(values / values.sum(), values > 0)
        top = np.full(classes.max() + 1, np.iinfo(np.int32).min, np.int32)
        np.maximum.at(top, classes, scales)
        values = _plain(values, scales - top[classes])
        return self._solution(values / np.bincount(classes, values)[classes], values > 0)

    def left(self, inflow: Floats) -> VectorEstimate:
        """The time spent in each state before leaving, for an `inflow` that is not negative."""
        values, scales = self._scaled(inflow, False)
        return self._solution(_plain(values, scales), values > 0)

    def right(self, reward: Floats) -> VectorEstimate:
        """The `reward`, not negative, that is earned from each state before leaving."""
        values, scales = self._scaled(reward, True)
        return self._solution(_plain(values, scales), values > 0)

    def jumps(self) -> Rates:
        """U: for each state in order, the chance of each later rank being the next visited."""
        lengths = np.diff(self.bounds)
        chosen = np.flatnonzero(np.repeat(np.arange(len(lengths)) % 2, lengths))
        targets, values, scales = self.entries
        offsets = np.append(0, np.cumsum(lengths[1::2]))
        return Rates(offsets, targets[chosen], _plain(values[chosen], scales[chosen]))

    def _scaled(self, given: Floats, right: bool) -> tuple[Floats, Indices]:
        n = len(given)
        values, scales = given[self.order.states], np.zeros(n, np.int32)
        _solve.sized(8 * int(self.bounds[-1]) + 10 * n)(n, self._triangles, right, values, scales)
        return values[self.rank[:n]], scales[self.rank[:n]]

    def _solution(self, values: Floats, positive: Flags) -> VectorEstimate:
        # Roundings can add up along a path, taken to be a short one across the likely states.
        held = np.flatnonzero(values > _HELD)
        path = min(self.order.depth, int(held[-1] - held[0]) + 1 if len(held) else 0)
        relative = _OWN + ON_PATH * path + _AT_RANDOM * math.sqrt(len(held))
        return VectorEstimate(values, relative * values + TINY * positive, METHOD)


def _plain(values: Floats, scales: Indices) -> Floats:
    """Ordinary floats, with those above zero kept above zero."""
    if not scales.any():
        return values
    with np.errstate(over="ignore", under="ignore"):
        plain = np.ldexp(values, _BITS * np.clip(scales, -8, 8))
    return np.where(values > 0, np.clip(plain, TINY, 1 / TINY), 0.0)


@helper
def _normal(value: float, scale: int) -> tuple[float, int]:
    while value > _HIGH:
        value *= _DOWN
        scale += 1
    while 0 < value < _LOW:
        value *= _UP
        scale -= 1
    return value, scale


@helper
def _add(a: float, a_scale: int, b: float, b_scale: int) -> tuple[float, int]:
    if a_scale == b_scale or b == 0:
        return a + b, a_scale
    if a == 0:
        return b, b_scale
    if a_scale < b_scale:
        a, a_scale, b, b_scale = b, b_scale, a, a_scale
    gap = a_scale - b_scale
    return a + (b * _DOWN if gap == 1 else b * _DOWN * _DOWN if gap == 2 else 0.0), a_scale


@Kernel
def _eliminate(
    first: int,
    n: int,
    room: int,
    order: Ints,
    rank: Indices,
    rows: Rows,
    factors: _Triangles,
    steps: Ints,
    row: Floats,
    row_scales: Indices,
    earlier: Indices,
    later: Indices,
) -> int:
    """Write rows of the `factors` from `first` on, while there is `room`; give the next to do."""
    offsets, targets, rates = rows
    bounds, columns, values, scales, pivots, pivot_scales = factors
    stop = steps[0] + _SLICE
    for i in range(first, n):
        used = bounds[2 * i]
        if used > room or steps[0] > stop:
            return i
        waiting = kept = 0  # The row's columns, in the heap `earlier` and the list `later`.
        for e in range(offsets[order[i]], offsets[order[i] + 1]):
            j = rank[targets[e]]
            if j == i:
                continue
            if row[j] == 0 and j < i:
                push(earlier, waiting, j)
                waiting += 1
            elif row[j] == 0:
                later[kept] = j
                kept += 1
            value, scale = _normal(rates[e], 0)
            row[j], row_scales[j] = _add(row[j], row_scales[j], value, scale)
        while waiting:
            k = pop(earlier, waiting)
            waiting -= 1
            value, scale = _normal(row[k], row_scales[k])
            row[k] = 0.0
            columns[used], values[used], scales[used] = k, value, scale
            used += 1
            steps[0] += bounds[2 * k + 2] - bounds[2 * k + 1] + 4
            for e in range(bounds[2 * k + 1], bounds[2 * k + 2]):
                j = columns[e]
                part, part_scale = value * values[e], scale + scales[e]
                if row[j] != 0:
                    row[j], row_scales[j] = _add(row[j], row_scales[j], part, part_scale)
                elif j != i:
                    row[j], row_scales[j] = part, part_scale
                    if j < i:
                        push(earlier, waiting, j)
                        waiting += 1
                    else:
                        later[kept] = j
                        kept += 1
        bounds[2 * i + 1] = used
        pivot, pivot_scale = 0.0, 0
        for k in range(kept):
            pivot, pivot_scale = _add(pivot, pivot_scale, row[later[k]], row_scales[later[k]])
        pivot, pivot_scale = _normal(pivot, pivot_scale)
        pivots[i], pivot_scales[i] = pivot, pivot_scale
        for k in range(kept):
            j = later[k]
            columns[used] = j
            values[used], scales[used] = _normal(row[j] / pivot, row_scales[j] - pivot_scale)
            row[j] = 0.0
            used += 1
        bounds[2 * i + 2] = used
    return n


@Kernel
def _solve(n: int, factors: _Triangles, right: int, x: Floats, x_scales: Indices) -> None:
    """Replace b, in `x`, by the solution of x A = b (in a closed class, 0), or `right` A x = b."""
    bounds, columns, values, scales, pivots, pivot_scales = factors
    for i in range(n):
        x[i], x_scales[i] = _normal(x[i], 0)
    for step in range(2 * n):  # Forward through U and back through L, or on the right L and U.
        i = step if step < n else 2 * n - 1 - step
        upper = (step < n) != (right != 0)
        first, last = bounds[2 * i + upper], bounds[2 * i + upper + 1]
        value, scale = _normal(x[i], x_scales[i])
        if right:
            for e in range(first, last):
                j = columns[e]
                if j < n:
                    value, scale = _add(value, scale, values[e] * x[j], scales[e] + x_scales[j])
        if not upper:  # The last state of a closed class has no pivot.
            value, scale = (value / pivots[i], scale - pivot_scales[i]) if pivots[i] else (1.0, 0)
        value, scale = _normal(value, scale)
        x[i], x_scales[i] = value, scale
        if not right:
            for e in range(first, last):
                k = columns[e]
                if k < n:
                    part, part_scale = value * values[e], scale + scales[e]
                    x[k], x_scales[k] = _add(x[k], x_scales[k], part, part_scale)


@Kernel
def _substitute(
    n: int, order: Ints, rows: Rows, stays: Floats, right: int, b: Floats, y: Floats, x: Floats
) -> None:
    """`_solve` in ordinary floats, from `b` to `x`. `y` is zeros, with room for the exits."""
    bounds, columns, values = rows
    for i in range(n):
        y[i] = b[order[i]]
    for step in range(2 * n):
        i = step if step < n else 2 * n - 1 - step
        upper = (step < n) != (right != 0)
        e, end, value = bounds[2 * i + upper], bounds[2 * i + upper + 1], y[i]
        while right and e < end and columns[e] >= 0:  # The last test keeps this loop scalar.
            value += values[e] * y[columns[e]]
            e += 1
        value *= 1.0 if upper else stays[i]
        value = 0.0 if abs(value) < TINY else value  # Subnormal arithmetic is slow.
        y[i] = x[order[i]] = value
        for k in range(e, end):
            y[columns[k]] += value * values[k]
