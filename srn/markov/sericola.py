"""The tail of an accumulated reward, by uniformisation (Sericola, Stoch. Models 16(5), 2000).

Between two reward levels, a total splits the time into two: what would be spent at the lower level,
and at the upper, to earn it. The tail is the sum over i and k of b(i, k), weighted by the Poisson
chances of i jumps in the first time and k in the second. Each b is a convex combination of earlier
ones, so nothing cancels.

With two levels each time has its own uniformisation rate. In the lowest band, small k need no other
band. So a few hours down in a year cost in step with the year, and not with its square.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING, TINY, Estimate
from srn.markov.rates import Rates, Rows
from srn.markov.uniformisation import poisson
from srn.native import memory
from srn.native.arguments import Floats, Ints
from srn.native.kernel import Kernel, helper
from srn.progress import report

METHOD = "Sericola's recursion"
_SECONDS_A_TERM, _TERMS_A_ROW = 4e-10, 16
_SLICE = 200_000_000
_ROUNDINGS, _ROUNDINGS_A_STEP = 40, 3
_TAILS = 20  # What the two sets of Poisson weights leave out, in thresholds.
#: A table that has to grow gets so many times the room, since a search asks for nearby levels.
_SPARE = 1.1


class Point(NamedTuple):
    """A total in the `band` above that level, as the times at its lower and its upper level."""

    band: int
    low_time: float
    high_time: float


class _Chain(NamedTuple):
    """State i earns `levels[ranks[i]]`, and has the uniformisation rate `paces[i]`."""

    n: int
    rows: Rows
    totals: Floats
    paces: Floats
    ranks: Ints
    levels: Floats
    initial: Floats


class _Shape(NamedTuple):
    """The b that are kept, for i below `height` and k below `breadth`, and those on the way."""

    band: int
    height: int
    breadth: int
    bands: int
    width: int
    #: The most that i gets to.
    deepest: int
    #: The value of b below all levels: 1 for the upper tail, and 0 for the lower.
    below: float


class Sericola:
    """A chain whose states earn `levels[ranks]`. Its tables serve other totals in the same band."""

    def __init__(self, rates: Rates, initial: Floats, levels: Floats, ranks: Ints) -> None:
        self._bands = len(levels) - 1
        groups = (ranks == 0, ranks > 0) if self._bands == 1 else (ranks >= 0,) * 2
        self._paces = [float(rates.totals[group].max()) or TINY for group in groups]
        paces = np.where(ranks == 0, *self._paces)
        self._chain = _Chain(rates.size, rates.arrays, rates.totals, paces, ranks, levels, initial)
        self._tables: dict[tuple[int, bool], Floats] = {}
        #: How many steps along k one step may stand for.
        self._memory = float((levels[-1] - levels[0]) / np.diff(levels).min())

    def seconds(self, point: Point, lower: bool, threshold: float) -> float:
        """About how long `tail` takes."""
        depth = -math.log(threshold)
        sizes = [m + math.sqrt(2 * m * depth) + depth / 2 for m in self._means(point)]
        table = self._tables.get((point.band, lower))
        if table is not None and sizes[0] <= len(table) and sizes[1] <= table.shape[1]:
            return 0.0
        if max(sizes) > 1 / ROUNDING:
            return math.inf
        shape = self._shape(point.band, math.ceil(sizes[0]), math.ceil(sizes[1]), lower)
        stored = shape.height * shape.breadth + 2 * shape.bands * self._chain.n * shape.width
        return self._work(shape) * _SECONDS_A_TERM if memory.fits(16 * stored) else math.inf

    def tail(self, point: Point, lower: bool, threshold: float) -> tuple[Estimate, float]:
        """The chance above `point` or the `lower` one, and how much of its error is cut off."""
        (i, rows), (k, columns) = (poisson(mean, threshold) for mean in self._means(point))
        sizes, key = np.array([i + len(rows), k + len(columns)]), (point.band, lower)
        if key in self._tables and (sizes > self._tables[key].shape).any():
            sizes = np.maximum(_SPARE * sizes, self._tables.pop(key).shape).astype(np.int64)
        if key not in self._tables:
            self._tables[key] = self._table(
                self._shape(point.band, int(sizes[0]), int(sizes[1]), lower)
            )
        value = float(rows @ self._tables[key][i : i + len(rows), k : k + len(columns)] @ columns)
        steps = i + len(rows) + k + len(columns)
        each = _ROUNDINGS_A_STEP + min(self._memory - 1, steps * self._bands)
        relative = ROUNDING * (_ROUNDINGS + each * steps + math.sqrt(self._chain.n))
        cut = _TAILS * threshold + TINY * steps
        return Estimate(value, relative * value + cut), cut

    def _means(self, point: Point) -> tuple[float, float]:
        return self._paces[0] * point.low_time, self._paces[1] * point.high_time

    def _shape(self, band: int, height: int, breadth: int, lower: bool) -> _Shape:
        steps = height + breadth - 1
        width, deepest = steps if band else breadth, height if self._bands == 1 else steps
        return _Shape(band, height, breadth, self._bands, width, deepest - 1, float(not lower))

    def _work(self, shape: _Shape) -> float:
        steps, width = shape.height + shape.breadth, min(shape.width, shape.deepest + 1)
        rows = steps + (shape.bands - 1) * shape.width
        terms = (steps - width / 2) * width + (shape.bands - 1) * shape.width**2 / 2
        return (terms + _TERMS_A_ROW * rows) * (len(self._chain.rows.targets) + 6 * self._chain.n)

    def _table(self, shape: _Shape) -> Floats:
        steps, work = shape.height + shape.breadth - 1, self._work(shape)
        table = np.zeros((shape.height, shape.breadth))
        b, stride = np.zeros((2, shape.bands, self._chain.n, shape.width)), _SLICE * steps / work
        for first in range(0, steps, stride := max(int(stride), 1)):
            _recur.sized(work)(self._chain, shape, first, min(first + stride, steps), b, table)
            report(f"{METHOD}: step {first:,} of {steps:,}")
        return table


@Kernel
def _recur(chain: _Chain, shape: _Shape, first: int, last: int, b: Floats, table: Floats) -> None:
    """Work out b where i + k is each step from `first` to `last`, and its mean at the start.

    `b` holds, for two steps in turn, a row over k for each band and state.
    """
    n, width = chain.n, shape.width
    for step in range(first, last):
        bands = shape.bands if step < width else 1
        for band in range(bands):
            for state in range(n):
                if chain.ranks[state] > band:
                    _advance(chain, shape, step, band, state, b)
        for down in range(bands):
            for state in range(n):
                if chain.ranks[state] <= bands - 1 - down:
                    _advance(chain, shape, step, bands - 1 - down, state, b)
        for state in range(n):
            if chain.initial[state] > 0:
                row = ((step % 2 * shape.bands + shape.band) * n + state) * width
                for k in range(max(step - shape.height + 1, 0), min(step + 1, shape.breadth)):
                    table[(step - k) * shape.breadth + k] += chain.initial[state] * b[row + k]


@helper
def _advance(chain: _Chain, shape: _Shape, step: int, band: int, state: int, b: Floats) -> None:
    """One row of b. A state above the band works upwards in k, and one below it downwards."""
    n, width, levels, (offsets, targets, rates) = chain.n, shape.width, chain.levels, chain.rows
    new = ((step % 2 * shape.bands + band) * n + state) * width
    old = ((1 - step % 2) * shape.bands + band) * n * width
    high, reward = int(chain.ranks[state] > band), levels[chain.ranks[state]]
    reach = reward - levels[band] if high else levels[band + 1] - reward
    carried = (reward - levels[band + 1] if high else levels[band] - reward) / reach
    scale = (levels[band + 1] - levels[band]) / reach / chain.paces[state]
    start = max(step - shape.deepest, high)
    count = min(step + high, width) - start
    into, source = new + start, old + state * width + start - high
    factor = scale * (chain.paces[state] - chain.totals[state])
    for k in range(count):
        b[into + k] = factor * b[source + k]
    for e in range(offsets[state], offsets[state + 1]):
        if targets[e] != state:
            factor, source = scale * rates[e], old + targets[e] * width + start - high
            for k in range(count):
                b[into + k] += factor * b[source + k]
    for k in range(count):
        b[into + k] = b[into + k] if b[into + k] > TINY else 0.0
    if high:
        b[new] = b[new - n * width + step] if band else shape.below
    elif step < width:
        b[new + step] = b[new + n * width] if band + 1 < shape.bands else 1 - shape.below
    if carried > 0:
        for k in range(count):
            at = into + k if high else into + count - 1 - k
            b[at] += carried * b[at + 1 - 2 * high]
