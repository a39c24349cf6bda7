"""What follows from each start of a small period: the kernels of the embedded chain.

States in which the period's clocks stand still, and whole periods inside it, add nothing to the
clocks' age. So they are eliminated first (Bobbio and Telek, Markov regenerative SPN with
non-overlapping activity cycles, 1995). At a point s, each outcome is weighted by exp(-s t) of its
time, which gives Laplace transforms.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from srn.errors import ToleranceError
from srn.estimate import ROUNDING
from srn.markov.regenerative.dense import Dense
from srn.markov.regenerative.process import TICK, Process
from srn.markov.regenerative.quadrature import ORDER, Panels, oscillating
from srn.markov.regenerative.subordinated import clocked
from srn.native import memory
from srn.native.arguments import Floats, Ints

#: What a number costs in NumPy outside a large product, as so many multiplications inside one.
_ENTRY = 60
#: The logarithm of the most that a transform may grow by within a period.
_MOST_GROWTH = 400


class Outcomes(NamedTuple):
    """Some `columns` of `Kernels.table`, with a row of `values` for each of `starts`."""

    starts: Ints
    columns: Ints
    values: Any


class Kernels:
    """With n vertices, the columns are: n arrivals that keep, n that renew, and the `rewards`.

    Transforms leave out what happens when a period is older than `horizon`.
    """

    def __init__(
        self, process: Process, rewards: Any, fineness: int, horizon: float = math.inf
    ) -> None:
        self.process, self._fineness, self._horizon = process, fineness, horizon
        self.table = hstack([process.keeps, process.renews, csr_array(rewards)], format="csr")
        self._runs: dict[Hashable, Floats] = {}
        self._samples: dict[int, tuple[Ints, Panels, Floats, Floats]] = {}
        #: The largest relative error so far, and the multiplications that transforms have taken.
        self.relative_error = self.work = 0.0

    def rows(self, period: int, points: Any = None) -> Outcomes:
        """One step from each running state and event, then from each waiting state and child."""
        process, n = self.process, len(self.process)
        states, events, waiting = process.split(period)
        own = np.concatenate([states, events, waiting])
        children = [self.outcomes(child, points) for child in process.children[period]]
        starts = np.concatenate([own, *(n + child.starts for child in children)])
        table = self.table[own]
        columns = np.unique(np.concatenate([starts, table.indices, *(c.columns for c in children)]))
        stack = () if points is None else points.shape
        memory.require(32 * math.prod(stack) * len(starts) * len(columns), "the embedded chain")
        values = np.zeros((*stack, len(starts), len(columns)), points.dtype if stack else float)
        sources = np.repeat(np.arange(len(own)), np.diff(table.indptr))
        values[..., sources, np.searchsorted(columns, table.indices)] = table.data
        if points is not None:
            stays = 1 / (points[:, None] + process.totals[waiting])
            values[:, len(own) - len(waiting) : len(own)] *= stays[..., None]
        first = len(own)
        for child in children:
            rows, first = slice(first, first + len(child.starts)), first + len(child.starts)
            values[..., rows, np.searchsorted(columns, child.columns)] = child.values
        self.work += _ENTRY * values.size
        return Outcomes(starts, columns.astype(np.int64), values)

    def outcomes(self, period: int, points: Any = None) -> Outcomes:
        """From each entry of a period: the arrivals that end it, and the rewards until then."""
        process, entries = self.process, self.process.entries(period)
        if period in self._samples:
            return Outcomes(entries, *self._transformed(period, points, *self._samples[period]))
        states, events, waiting = process.split(period)
        pauses = len(waiting) or process.children[period]
        n, active, at = len(states), len(states) + len(events), points if pauses else None
        starts, columns, values = self.rows(period, at)
        inside = np.searchsorted(columns, starts)
        arrivals = columns < 2 * len(process)
        for row in range(len(starts) - 1, active - 1, -1):
            _eliminate(values[..., : row + 1, :], inside[row], arrivals if at is None else None)
        values, outside = values[..., :active, :], np.ones(len(columns), np.bool_)
        outside[inside] = False
        rates, jumps = values[..., :n, inside[:n]], values[..., n:, inside[:n]]
        leaving = values[:n] @ (outside & arrivals) if at is None else None
        if at is not None:
            rates = rates - np.diag(process.totals[states])
            # Left of zero a transform may not exist, or may be out of range.
            absent = ~(rates.real.sum(axis=-1).max(axis=-1) * self._horizon < _MOST_GROWTH)
            rates[absent], values[absent] = 0, np.nan
        own = clocked(process, period, states, events)
        chain, x = Dense(rates, leaving, jumps, own, self._fineness), np.eye(n)
        x, length = x[np.searchsorted(states, entries)], float(process.periods[period].length)
        columns, values = columns[outside], values[..., outside]
        if points is None:
            key = length, chain.key, x.tobytes()
            if key not in self._runs:  # Timers that tick together make many periods alike.
                self._runs[key] = chain.run(x, length, True)[0]
                self.relative_error = max(self.relative_error, chain.relative_error)
            return Outcomes(entries, columns, self._runs[key] @ values)
        samples = columns, *self._sampled(chain, x, length, values)
        if not pauses:
            self._samples[period] = samples
        return Outcomes(entries, *self._transformed(period, points, *samples))

    def _sampled(
        self, chain: Dense, x: Floats, length: float, rows: Any
    ) -> tuple[Panels, Any, Any]:
        """The density of the outcomes at each node, and those of the tick."""
        panels, final, densities = Panels(np.empty(0), np.empty(0)), x, []
        stack, (_, _, owners, kinds), n = rows.shape[:-2], chain.clocked, x.shape[1]
        if length:
            panels = chain.panels(min(length, self._horizon))
            size = ORDER * len(panels.starts) * math.prod(stack) * len(x)
            memory.require(2 * size * rows.itemsize * rows.shape[-1], "the embedded chain")
            for density, final in chain.walk(x, panels):  # noqa: B007
                densities.append(density @ rows[..., None, :, :])
            if stack:  # Nothing keeps the rows of a transform's squares in balance.
                self.work += size * (n + rows.shape[-1]) * (4 * n + 10 * _ENTRY)
                drift = ROUNDING * chain.rate * min(length, self._horizon)
                self.relative_error = max(self.relative_error, drift)
        ticks = final[..., owners[kinds == TICK]] @ rows[..., n:, :][..., kinds == TICK, :]
        joined = np.concatenate(densities, axis=-3) if densities else np.empty(0)
        return panels, joined, ticks * (length <= self._horizon)

    def _transformed(
        self, period: int, points: Any, columns: Ints, panels: Panels, densities: Any, ticks: Any
    ) -> tuple[Ints, Any]:
        length = min(float(self.process.periods[period].length), self._horizon)
        values = np.exp(-points * length)[:, None, None] * ticks
        if length:
            weights, flat = (
                oscillating(panels, points),
                densities.reshape(*densities.shape[:-2], -1),
            )
            if flat.ndim > 2:
                values += (weights[:, None] @ flat).reshape(values.shape)
            else:  # Most outcomes come with the tick alone.
                used, into = flat.any(axis=0), values.reshape(len(points), -1)
                into[:, used] += weights @ flat[:, used]
                self.work += weights.size * (4 * _ENTRY + 4 * used.sum())
        return columns, values


def _eliminate(values: Any, column: int, arrivals: Any) -> None:
    """Pass on what reaches the last row, at `column`. With `arrivals`, nothing is subtracted."""
    row = values[..., -1, :]
    loop, row[..., column] = row[..., column].copy(), 0
    pivot = 1 - loop if arrivals is None else row @ arrivals
    if arrivals is not None and not pivot > 0:
        raise ToleranceError("a delay stands still for a time that is out of range")
    if arrivals is None and np.isrealobj(values):  # The transform may not exist at this point.
        pivot = np.where((pivot > 0) & (row >= 0).all(axis=-1), pivot, np.nan)
    values[..., :-1, :] += values[..., :-1, column, None] * (row / pivot[..., None])[..., None, :]
    values[..., column] = 0
