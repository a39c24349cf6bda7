"""Stationary vectors by iteration, with an error that is measured and not assumed.

A small step does not show convergence: a slow mode moves too little to be seen. So two runs
start far apart, the second at random, and the first is taken further. Whatever has not
converged, however slowly it moves, still stands between them, and their distance is the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.anderson import BYTES_A_STATE, NARROW, NOISE, WIDE, Run, Step
from srn.markov.cuts import balanced
from srn.markov.rates import Rates
from srn.markov.solution import Rewards, VectorEstimate
from srn.native import memory
from srn.native.arguments import Floats, Ints
from srn.native.threads import together
from srn.progress import report

#: How much smaller the first run's residual must be than the second's, and at most than the goal.
_LEAD, _MOST_LEAD = 12, 300
#: A relative distance above this, anywhere, may be a slow mode, and then no digit is certain.
AGREED = 1e-5
_LOOSEST = AGREED / 100  # No goal is wider, so that runs which arrive can agree.
#: A new goal aims at this share of the tolerance, and is at least this share of the residual.
_AIM, _LARGEST_CUT = 0.7, 1e-3
#: Runs have stalled unless each stretch of their patience gains this much, or after so many.
_PROGRESS, _STRETCHES = 20, 1000
#: Below this probability, `TINY` may have made a difference.
LEAST_FLOOR = 1e-265
_WEAK = 1e-6  # A rate this far below the fastest may couple parts too weakly for a residual.
_ROUNDINGS = 8  # In a step.
#: Factors on the distance between two runs. Those that stall side by side may share their error.
MARGIN, _STALLED = 2, 100
_PART = 2**15  # Vectors are worked on in parts, so that they are not copied whole.


class GaussSeidel:
    """Two sweeps of Gauss-Seidel (Stewart, Numerical Solution of Markov Chains, 1994, 3.2)."""

    name = "Gauss-Seidel with Anderson acceleration"
    patience = 140
    local = True

    def __init__(self, rates: Rates) -> None:
        self.incoming, self.stays = rates.incoming, 1 / rates.totals

    def twin(self) -> GaussSeidel:
        return self

    def __call__(self, x: Floats, blocks: Ints) -> None:
        for _ in range(2):
            self.incoming.sweep(self.stays, x, blocks)


def iterate(
    rates: Rates,
    make_step: Callable[[Rates], Step],
    tolerance: float,
    rewards: Rewards,
    start: Floats | None = None,
    persistence: float = 1,
) -> VectorEstimate:
    """The stationary vector of an irreducible chain. If the runs disagree, each error is 1.

    The means of `rewards`, which are not negative, get the `tolerance`; with None, every entry
    does. It stops short of that when it stalls, which more `persistence` puts off.
    """
    n = rates.size
    memory.require(n * (2 * BYTES_A_STATE + 8), f"a chain of {n:,} states")
    step = make_step(rates)
    window = WIDE if n < 1_000_000 and rates.edges > 6 * n else NARROW
    start = np.full(n, 1 / n) if start is None else start / start.sum() + TINY
    first, second = together(
        partial(Run, step, start, window),
        lambda: Run(step.twin(), scattered(rates.totals), window),
        n,
    )
    solution, stalled = converge(first, second, rates, rewards, tolerance, persistence)
    del first, second, start
    slowest = (values := rates.incoming.rates).min(where=values > 0, initial=math.inf)
    # The cuts cost tens of sweeps, so they are kept for where both runs may share a fault.
    suspect = stalled or not step.local or slowest < _WEAK * rates.totals.max()
    if suspect and solution.errors.min() < 1 and not balanced(rates, solution):
        solution.errors.fill(1)
    return solution


def converge(
    first: Run, second: Run, rates: Rates, rewards: Rewards, tolerance: float, persistence: float
) -> tuple[VectorEstimate, bool]:
    """Advance both runs until they agree or stall, and say whether they stalled."""
    n, floor_at = rates.size, partial(_floor, rates, rewards)
    floor, goal = 1 / n, min(max(tolerance, 2 * NOISE), _LOOSEST)
    patience = deadline = first.step.patience * persistence
    best = milestone = math.inf

    def lead() -> float:
        return max(min(goal, second.residual) / _LEAD, goal / _MOST_LEAD, NOISE)

    for count in range(1, int(_STRETCHES * patience)):
        together(
            partial(first.advance, floor, lead()),
            partial(second.advance, floor, goal),
            0 if second.arrived(goal) else rates.edges,
        )
        report(f"{first.step.name}: step {count}, residual {first.residual:.1e}")
        if not first.residual + second.residual < math.inf:
            return VectorEstimate(np.full(n, 1 / n), np.ones(n), ""), True
        best = min(best, max(first.residual, second.residual))
        arrived = first.arrived(lead()) and second.arrived(goal)
        if (arrived or count.bit_count() == 1) and (low := floor_at(first.latest)) < floor / 2:
            floor = low
            first.residual = second.residual = milestone = best = math.inf
        elif arrived:
            solution = _solution(first, second, floor, stalled=False)
            error = solution.worst(rewards) if solution.errors.min() < 1 else math.inf
            if error <= tolerance or second.residual <= 2 * NOISE:
                return solution, False
            del solution
            goal = max(second.residual * max(_AIM * tolerance / error, _LARGEST_CUT), 2 * NOISE)
        elif (work := max(first.work, second.work)) > deadline:
            if best > milestone / _PROGRESS:
                break
            milestone, deadline = best, work + patience
    return _solution(first, second, min(floor, floor_at(first.latest)), stalled=True), True


def _solution(first: Run, second: Run, floor: float, stalled: bool) -> VectorEstimate:
    """The first run's vector. Each entry's error is its distance from the second's, and more."""
    n, gain = len(first.latest), max(first.gain, second.gain)
    values, errors = (np.divide(r.latest, r.latest.sum(), out=r.spare()) for r in (first, second))
    np.abs(np.subtract(values, errors, out=errors), out=errors)
    parts = [slice(start, start + _PART) for start in range(0, n, _PART)]
    largest = float(np.max([(errors[part] / (values[part] + floor)).max() for part in parts]))
    # The runs may cross by chance in an entry, so all share in the largest distance.
    share = min(1, first.residual / max(second.residual, NOISE)) if first.step.local else 1
    relative = MARGIN * share * largest + gain * first.residual
    if stalled:
        relative = _STALLED * (largest + _STALLED * gain * first.residual)
    # Rounding moves the fixed point itself, and both runs with it.
    relative += ROUNDING * (_ROUNDINGS * gain + math.sqrt(n))
    for part in parts:
        errors[part] += relative * (values[part] + floor)
    if not (largest <= AGREED and relative < 1):
        errors.fill(1)
    return VectorEstimate(values, errors, f"{first.step.name} ({first.count} steps)")


def scattered(totals: Floats) -> Floats:
    """A start whose flows are random, with a heavy tail. Each well keeps its share of those."""
    n = len(totals)
    golden = np.arange(1, n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    golden ^= golden >> np.uint64(31)
    golden *= np.uint64(0xBF58476D1CE4E5B9)
    x: Floats = totals.min() / totals / (golden * 2.0**-64 + 1 / n)
    return x / float(x.sum()) + TINY


def _floor(rates: Rates, rewards: Rewards, x: Floats) -> float:
    """The probability below which an entry adds little to any mean, or to the total flow."""
    if rewards is None:
        return LEAST_FLOOR
    sizes = [(r, r.sum()) for r in rewards] + [(rates.totals, rates.size * rates.totals.max())]
    least = min(float(np.einsum("i,i", x, weights) / size) for weights, size in sizes if size)
    return max(least / float(x.sum()), LEAST_FLOOR)
