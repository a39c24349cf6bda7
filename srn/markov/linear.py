"""The two linear problems of a chain, and the choice of method for them.

Elimination goes first where it is cheap. Otherwise each method runs until it stalls, and the
next takes over. Every solution carries its errors, so a caller sees when all fell short.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from srn.errors import LimitError
from srn.estimate import TINY
from srn.markov.anderson import Step
from srn.markov.classes import classes_of
from srn.markov.gth import Factors
from srn.markov.iteration import GaussSeidel, iterate
from srn.markov.multilevel import Multilevel
from srn.markov.rates import Rates
from srn.markov.solution import Solution
from srn.native.arguments import Floats, Indices

Rewards = Sequence[Floats] | None
_Iteration = Callable[[Callable[[Rates], Step], float], tuple[Solution, float]]

#: Iteration cannot be asked for less than this relative error.
FINEST = 3e-14
# Each stage is an iteration with its persistence, or elimination with a budget of steps:
# so many, and so many more for each edge.
_STAGES: list[tuple[Callable[[Rates], Step] | None, float, float]] = [
    (None, 2e7, 40),
    (GaussSeidel, 1, 0),
    (None, 2e9, 2000),
    (Multilevel, 1, 0),
    (None, 1e11, 2000),
    (Multilevel, 8, 0),
    (GaussSeidel, 20, 0),
]


class _Problem:
    def __init__(self, rates: Rates, solves: int = 1) -> None:
        self.rates = rates
        self._solves = solves
        self._stage = 0  # What stalled once is not tried again.
        self._factors: Factors | None = None

    @property
    def classes(self) -> Indices | None:
        """The communicating class of each state, if there may be several."""
        return None

    def _solve(
        self, tolerance: float, direct: Callable[[Factors], Solution], iterative: _Iteration
    ) -> Solution:
        best, least, best_stage = None, math.inf, self._stage
        for stage in range(self._stage, len(_STAGES)):
            step, effort, per_edge = _STAGES[stage]
            if step is None and self._factors is None:
                budget = (effort + per_edge * self.rates.edges) * (self._solves if not stage else 1)
                self._factors = Factors.of(self.rates, budget, self.classes)
            if self._factors is not None:
                return direct(self._factors)
            if step is None:
                continue
            try:
                solution, error = iterative(step, effort)
            except LimitError:
                if best is None:
                    raise
                continue
            if best is None or error < least:
                best, least, best_stage = solution, error, stage
            # Near the limit of floating point, another iteration would do no better.
            if least <= max(tolerance, 1e-11):
                break
        assert best is not None
        self._stage = best_stage
        return best


class Irreducible(_Problem):
    """A chain in which every state leads to every other."""

    def stationary(
        self, tolerance: float, rewards: Rewards = None, start: Floats | None = None
    ) -> Solution:
        """The stationary vector. See `iterate` for `rewards`; `start` is a guess at it."""
        tolerance = max(tolerance, FINEST)
        return self._solve(
            tolerance,
            Factors.stationary,
            lambda step, effort: iterate(self.rates, step, tolerance, rewards, start, effort),
        )


class Absorbing(_Problem):
    """A chain that is left sooner or later, from every state. `solves` says how many will come.

    With A the negated generator among its states, `left` solves x A = b and `right` A h = r.
    Entries keep their relative accuracy where b or r has one sign.
    """

    @cached_property
    def classes(self) -> Indices:
        return classes_of(self.rates)[0]

    def left(self, inflow: Floats, tolerance: float = 1e-12, rewards: Rewards = None) -> Solution:
        """The mean time spent in each state. See `iterate` for `rewards`."""
        tolerance = max(tolerance / 2, FINEST)
        return _by_sign(
            inflow,
            lambda part: self._solve(
                tolerance,
                lambda factors: factors.left(part),
                lambda *how: _by_renewal(self.rates, part, tolerance, rewards, *how),
            ),
        )

    def right(self, reward: Floats, tolerance: float = 1e-12) -> Solution:
        """The mean `reward` that is earned from each state."""
        tolerance = max(tolerance / 4, FINEST)
        return _by_sign(
            reward,
            lambda part: self._solve(
                tolerance,
                lambda factors: factors.right(part),
                lambda *how: _by_reversal(self.rates, part, tolerance, *how),
            ),
        )


def _by_sign(vector: Floats, solve: Callable[[Floats], Solution]) -> Solution:
    if not vector.any():
        return Solution(np.zeros(len(vector)), np.zeros(len(vector)), "")
    if vector.min() >= 0:
        return solve(vector.astype(np.float64))
    gain, loss = (_by_sign(np.maximum(side, 0), solve) for side in (vector, -vector))
    return Solution(gain.values - loss.values, gain.errors + loss.errors, loss.method)


def _by_renewal(
    rates: Rates,
    inflow: Floats,
    tolerance: float,
    rewards: Rewards,
    step: Callable[[Rates], Step],
    persistence: float,
) -> tuple[Solution, float]:
    """Times from the stationary vector of the chain that starts again whenever it is left.

    A mean time of 1e15 is then a probability of 1e-15, and no slow mode.
    """
    n = rates.size
    states = np.flatnonzero(rates.reachable(inflow > 0))
    if len(states) < n:
        rates, inflow = rates.among(states), inflow[states]
    entries = np.flatnonzero(inflow)
    scale = float(inflow.sum() / rates.totals.max())
    renewing = rates.with_row(entries, np.maximum(inflow[entries] / scale, TINY))
    if rewards is not None:
        rewards = [np.append(reward[states], 0.0) for reward in rewards]
        rewards.append(np.append(np.zeros(len(states)), 1.0))
    solution, error = iterate(renewing, step, tolerance, rewards, None, persistence)
    outside, doubt = solution.values[-1], solution.errors[-1] / solution.values[-1]
    values, errors = np.zeros(n), np.zeros(n)
    with np.errstate(over="ignore"):
        values[states] = np.minimum(solution.values[:-1] * (scale / outside), 1 / TINY)
        spread = solution.errors[:-1] * (scale / outside) + doubt * values[states]
    errors[states] = np.minimum(spread, 1 / TINY)
    return Solution(values, errors, solution.method), max(error, doubt / 2)


def _by_reversal(
    rates: Rates,
    reward: Floats,
    tolerance: float,
    step: Callable[[Rates], Step],
    persistence: float,
) -> tuple[Solution, float]:
    """A h = r as a left problem of the chain reversed in time (Kelly, 1979, theorem 1.12)."""
    n = rates.size
    times, first_error = _by_renewal(rates, np.ones(n), tolerance, None, step, persistence)
    w, incoming = times.values, rates.transposed
    rows = incoming.sources()
    backward = Rates.from_edges(
        n,
        np.append(rows, np.arange(n)),
        np.append(incoming.targets, np.full(n, n)),
        np.maximum(np.append(incoming.values * w[incoming.targets] / w[rows], 1 / w), TINY),
    )
    solution, error = _by_renewal(backward, w * reward, tolerance, None, step, persistence)
    values = solution.values / w
    errors = solution.errors / w + 2 * first_error * values
    return Solution(values, errors, solution.method), max(error, first_error)
