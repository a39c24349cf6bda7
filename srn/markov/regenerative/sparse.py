"""A large subordinated chain, applied to one vector at a time.

Uniformisation weights each number of jumps by its chance within the delay (German, 2000).
Where there would be too many jumps, implicit steps take over.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.laguerre import lagvander
from scipy.sparse import csr_array, diags_array, hstack

from srn.errors import ToleranceError
from srn.estimate import ROUNDING, TINY
from srn.markov import stepping, uniformisation
from srn.markov.regenerative import quadrature
from srn.markov.regenerative.dense import Clocked
from srn.markov.regenerative.process import TICK, Clock, as_rates
from srn.markov.regenerative.quadrature import Panels, lasting, weighted
from srn.native.arguments import Floats

#: The most jumps of uniformisation, and how many come before implicit steps.
MOST_JUMPS, _FIRST_JUMPS = 20_000, 16
#: A series ends when its rest adds less than this share to every entry.
_REST = 1e-14
#: Jumps are added up so many at a time.
_BLOCK = 4
#: The tolerance of implicit steps, and the share of the mass that needs no digits at first.
_STEP_TOLERANCE, _FIRST_FLOOR = 2e-11, 1e-15
#: A step is cut in so many panels at least.
_PANELS_A_STEP = 4


class Sparse:
    """As `Dense`, where all states have the same clocks.

    `detour` gives the flow that comes back to the states by way of others, in no time.
    """

    def __init__(
        self,
        rates: csr_array,
        leaving: Floats,
        clocked: Clocked,
        fineness: int,
        detour: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.clocked, self._rates, self._leaving, self._detour = clocked, rates, leaving, detour
        totals = rates @ np.ones(len(leaving)) + leaving
        self._rate = rate = float(totals.max())
        self._jump = csr_array((rates + diags_array(rate - totals)).T / (rate or 1))
        self._floor = max(_FIRST_FLOOR ** (2**fineness), 1e-250) / len(leaving)
        self.method = uniformisation.METHOD
        #: The largest so far. The absolute error is a share of the mass.
        self.relative_error = self.absolute_error = 0.0

    def run(self, x: Floats, time: float, ticks: bool) -> tuple[Floats, Floats]:
        """As `Dense.run`, for one row."""
        _, alive, owners, kinds = self.clocked
        clocks = [(k, c) for k, c in enumerate(self.clocked.clocks) if alive[0] >> k & 1]
        if time and (mass := x.sum()):
            sums = mass * self._integrals(x[0] / mass, tuple(c for _, c in clocks), time)
        else:
            sums = np.concatenate([x * ticks, np.zeros((len(clocks), x.size)), x])
        row = np.zeros(len(self.clocked.clocks) + 1, np.int64)
        row[[*(k for k, _ in clocks), TICK]] = np.arange(1, len(sums))
        events = sums[row[kinds], owners] * (ticks | (kinds != TICK))
        return np.append(sums[0], events)[None], sums[-1:]

    def _integrals(self, x: Floats, clocks: tuple[Clock, ...], time: float) -> Floats:
        """In rows: the time in each state, each clock's firings, and the chance at the end."""
        plan = _plan(clocks, time, self._rate, self._detour is None)
        sums, block = np.zeros((len(plan.weights), len(x))), np.empty((_BLOCK, len(x)))
        floor = (
            self._floor if clocks else 0.0
        )  # The chance of many jumps falls fast with a fixed delay.
        self.absolute_error = max(self.absolute_error, floor * len(x))
        for first in range(0, plan.weights.shape[1], _BLOCK):
            for k in range(_BLOCK):
                block[k], x = x, self._jump @ x
                if self._detour:
                    x += self._detour(block[k]) / self._rate
            sums += plan.weights[:, first : first + _BLOCK] @ block
            x[x < TINY] = 0
            rests, wholes = plan.rests[:, first + _BLOCK], plan.rests[:, 0]
            done = _ended(sums[: len(rests)], rests, wholes, x, floor)
            if clocks and not done:  # No later jump moves more probability than this one did.
                moved = abs(x - block[-1]).sum() * plan.spreads[:, first + _BLOCK]
                done = bool((moved <= floor * len(x) * wholes).all())
            if done:
                break
        self.relative_error = max(
            self.relative_error, _REST + plan.error + 2 * ROUNDING * (first + _FIRST_JUMPS)
        )
        if done or len(sums) == len(rests):
            return sums[: len(rests)] + rests[:, None] * x
        return self._by_steps(sums[:-1], sums[-1], plan)

    def _by_steps(self, sums: Floats, x: Floats, plan: _Plan) -> Floats:
        """Add what comes after the time that uniformisation reached, with `x`."""
        self.method, rests = stepping.METHOD, plan.rests[:, -1]
        chain = as_rates(hstack([self._rates, csr_array(self._leaving[:, None])]))
        chain = chain.with_row(np.empty(0, np.int64), np.empty(0))
        stepper = stepping.Stepper(
            chain, np.append(x, max(1 - x.sum(), 0)), plan.split, self._floor
        )
        for step in stepper.steps(plan.end, _STEP_TOLERANCE):
            end = min(step.end, plan.end)
            cuts = np.linspace(step.start, end, _PANELS_A_STEP + 1)
            nodes, weights = weighted(plan.clocks, _between(plan.edges, cuts))
            basis = lagvander(step.shift * (nodes - step.start), len(step.terms) - 1)
            sums[:-1] += (weights @ basis @ step.terms)[:, :-1]
            x = np.maximum(step.at(end)[:-1], 0)
            later = weighted(plan.clocks, _between(plan.edges, np.array([end, plan.end])))[1]
            rests = np.append(later.sum(axis=1), rests[-1])
            if end == plan.end or _ended(sums, rests, plan.rests[:, 0], x, self._floor):
                self.relative_error = max(self.relative_error, step.relative + 2 * _REST)
                self.absolute_error = max(self.absolute_error, step.absolute + self._floor * len(x))
                return np.maximum(sums, 0) + rests[:, None] * x
        raise ToleranceError("implicit steps failed within a delay; try `srn simulate`")


def _ended(sums: Floats, rests: Floats, wholes: Floats, x: Floats, floor: float) -> bool:
    """Whether the weights that are left, on `x`, add nothing to any entry."""
    return bool((rests <= _REST * wholes).all()) and all(
        (rest * x <= _REST * row + floor * whole + TINY).all()
        for rest, row, whole in zip(rests, sums, wholes, strict=True)
    )


class _Plan(NamedTuple):
    """The `weights` of each jump up to the time `split`, and their `rests` up to the `end`.

    If those times differ, a last row of weights gives the distribution at `split`.
    """

    clocks: tuple[Clock, ...]
    edges: Floats
    split: float
    end: float
    weights: Floats
    rests: Floats
    #: The rests, with each weight times the jumps still to go until it.
    spreads: Floats
    error: float


@lru_cache(32)
def _plan(clocks: tuple[Clock, ...], time: float, rate: float, may_step: bool) -> _Plan:
    split = end = min([time, *(quadrature.reach((clock,)) for clock in clocks)])
    if rate * end > MOST_JUMPS:
        split = MOST_JUMPS / rate
        if lasting(clocks, split) > _REST:
            split = _FIRST_JUMPS / rate
        if not may_step and lasting(clocks, split) > _REST**2:
            raise ToleranceError("a delay that pauses is too long beside the fastest rate")
    first, chances = uniformisation.poisson(rate * split, TINY)
    size = -(-(first + len(chances)) // _BLOCK) * _BLOCK
    weights, edges, error = np.zeros((len(clocks) + 3, size)), np.empty(0), 0.0
    weights[-1, first : first + len(chances)] = chances
    if clocks:
        edges, _, error = quadrature.panels(clocks, end, rate, 1)
        # The chance of each number of jumps is a peak, as wide as the root of that number.
        cuts = np.linspace(0, 1, int(math.sqrt(rate * split)) + 2) ** 2 * split
        nodes, scales = weighted(clocks, _between(edges, cuts))
        for node, scale in zip(nodes, scales.T, strict=True):
            if scale.any():
                first, chances = uniformisation.poisson(rate * node, TINY)
                weights[:-2, first : first + len(chances)] += (
                    scale[:, None] * chances[: size - first]
                )
    elif rate:
        weights[0, :-1] = np.cumsum(weights[-1, ::-1])[::-1][1:] / rate
    else:
        weights[0, 0] = end
    last = lasting(clocks, time) if time < math.inf else 0.0
    nodes, beyond = weighted(clocks, _between(edges, np.array([split, end])))
    weights[-2] = last * weights[-1] * (split == end)
    rows = np.column_stack([weights[:-1], np.append(beyond.sum(axis=1), last * (split < end))])
    rests = np.cumsum(rows[:, ::-1], axis=1)[:, ::-1]
    later = rate * np.append(beyond @ nodes, last * end * (split < end))
    spreads = np.cumsum(rests[:, ::-1], axis=1)[:, ::-1] + later[:, None]
    used = weights[: len(rests) + (split < end)]
    return _Plan(clocks, edges, split, end, used, rests, spreads, error)


def _between(edges: Floats, cuts: Floats) -> Panels:
    """Panels from the first of `cuts` to the last, which respect the `edges` too."""
    ends = np.union1d(cuts, edges[(edges > cuts[0]) & (edges < cuts[-1])])
    return Panels(ends[:-1], np.diff(ends))
