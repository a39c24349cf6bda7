"""Stationary vectors by iteration, with an error that is measured and not assumed.

A small step does not show convergence: a slow mode moves too little to be seen. So two runs
start far apart, the second at random, and the first is taken further. Whatever has not
converged, however slowly it moves, still stands between them, and their distance is the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING, TINY
from srn.markov.anderson import BYTES_A_STATE, NARROW, NOISE, WIDE, Run, Step
from srn.markov.rates import Rates
from srn.markov.solution import Solution
from srn.native import memory
from srn.native.arguments import Floats, Ints
from srn.native.kernel import Kernel
from srn.native.threads import together
from srn.progress import report

_LEAD = 12  # How much smaller the first run's residual must be than the second's.
_AGREED = 1e-5  # A relative distance above this, anywhere, may be a slow mode.
_LEAST_FLOOR = 1e-265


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
    rewards: Sequence[Floats] | None,
    start: Floats | None = None,
    persistence: float = 1,
) -> tuple[Solution, float]:
    """The stationary vector of an irreducible chain, and the relative error that was reached.

    The means of `rewards`, which are not negative, get that error; with None, every entry does.
    It stops short of `tolerance` when it stalls, which more `persistence` puts off.
    """
    n = rates.size
    memory.require(n * (2 * BYTES_A_STATE + 24), f"a chain of {n:,} states")
    step = make_step(rates)
    window = WIDE if n < 1_000_000 and rates.edges > 6 * n else NARROW
    first, second = together(
        lambda: Run(
            step, np.full(n, 1 / n) if start is None else start / start.sum() + TINY, window
        ),
        lambda: Run(step.twin(), _scattered(n), window),
        n,
    )
    return _converge(first, second, _Wanted(rewards), tolerance, persistence, rates.edges)


def _converge(
    first: Run, second: Run, wanted: _Wanted, tolerance: float, persistence: float, edges: int
) -> tuple[Solution, float]:
    """Advance both runs until they agree or stall."""
    n = len(first.latest)
    floor, goal = 1 / n, min(max(tolerance, 2 * NOISE), _AGREED / 100)
    patience = deadline = first.step.patience * persistence
    best = milestone = math.inf

    def lead() -> float:
        return max(min(goal, second.residual) / _LEAD, goal / 300, NOISE)

    for count in range(1, int(1000 * patience)):
        together(
            partial(first.advance, floor, lead()),
            partial(second.advance, floor, goal),
            0 if second.arrived(goal) else edges,
        )
        report(f"{first.step.name}: step {count}, residual {first.residual:.1e}")
        if not first.residual + second.residual < math.inf:
            return Solution(np.full(n, 1 / n), np.full(n, 1 / RESOLUTION), ""), math.inf
        best = min(best, max(first.residual, second.residual))
        arrived = first.arrived(lead()) and second.arrived(goal)
        if (arrived or count.bit_count() == 1) and (low := wanted.floor(first.latest)) < floor / 2:
            floor = low
            first.residual = second.residual = milestone = best = math.inf
        elif arrived:
            solution = _solution(first, second, floor, stalled=False)
            error = wanted.error(solution)
            if error <= tolerance or second.residual <= 2 * NOISE:
                return solution, error
            del solution
            goal = max(second.residual * max(0.7 * tolerance / error, 1e-3), 2 * NOISE)
        elif (work := max(first.work, second.work)) > deadline:
            if best > milestone / 20:
                break
            milestone, deadline = best, work + patience
    solution = _solution(first, second, floor, stalled=True)
    return solution, wanted.error(solution)


def _solution(first: Run, second: Run, floor: float, stalled: bool) -> Solution:
    """The first run's vector. Each entry's error is its distance from the second's, and more."""
    n, gain = len(first.latest), max(first.gain, second.gain)
    values, errors = first.latest / first.latest.sum(), second.latest / second.latest.sum()
    largest = _distances.sized(100 * n)(n, floor, values, errors)
    # The runs may cross by chance in an entry, so all share in the largest distance.
    share = 1 if largest > _AGREED else min(1, first.residual / max(second.residual, NOISE))
    # Rounding moves the fixed point itself, and both runs with it.
    rounding = ROUNDING * (8 * gain + math.sqrt(n))
    relative = 2 * share * largest + gain * first.residual + rounding
    if stalled:  # Runs that stall side by side may share their error.
        relative = min(100 * largest + 1e4 * gain * first.residual + rounding, 1 / RESOLUTION)
    errors += relative * (values + floor)
    return Solution(values, errors, f"{first.step.name} ({first.count} steps)")


def _scattered(n: int) -> Floats:
    """A start with mass on every state and a heavy tail, so that it stirs every slow mode."""
    golden = np.arange(1, n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    golden ^= golden >> np.uint64(31)
    golden *= np.uint64(0xBF58476D1CE4E5B9)
    x: Floats = 1 / (golden * 2.0**-64 + 1 / n)
    return x / float(x.sum())


class _Wanted:
    """The rewards whose means must be accurate; with None, every entry must."""

    def __init__(self, rewards: Sequence[Floats] | None) -> None:
        self.everywhere = rewards is None
        self.rewards = [(r, total) for r in rewards or () if (total := float(r.sum()))]

    def error(self, solution: Solution) -> float:
        """The largest relative error."""
        return solution.worst(None if self.everywhere else [r for r, _ in self.rewards])

    def floor(self, x: Floats) -> float:
        """The probability below which an entry needs no relative accuracy."""
        if self.everywhere:
            return _LEAST_FLOOR
        means = (float(np.einsum("i,i", x, reward)) / total for reward, total in self.rewards)
        return max(min(means, default=math.inf) / float(x.sum()), _LEAST_FLOOR)


@Kernel
def _distances(n: int, floor: float, a: Floats, b: Floats) -> float:
    """Replace `b` by its distance from `a`, and give the largest relative one."""
    largest = 0.0
    for i in range(n):
        b[i] = abs(a[i] - b[i])
        largest = max(largest, b[i] / (a[i] + floor))
    return largest
