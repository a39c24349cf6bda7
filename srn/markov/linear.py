"""The two linear problems of a chain, and the choice of method for them.

Elimination goes first where it is cheap. Otherwise each method runs until it stalls, and the
next takes over. Every solution carries its errors, so a caller sees when all fell short.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn.errors import LimitError
from srn.estimate import ROUNDING, TINY
from srn.markov.anderson import Step
from srn.markov.classes import classes_of
from srn.markov.gth import ON_PATH, Factors
from srn.markov.iteration import AGREED, LEAST_FLOOR, MARGIN, GaussSeidel, iterate
from srn.markov.multilevel import Multilevel
from srn.markov.rates import Rates
from srn.markov.solution import Rewards, VectorEstimate
from srn.native.arguments import Floats, Indices

#: Iteration cannot be asked for less than this relative error.
FINEST = 3e-14
_GOOD_ENOUGH = 1e-11  # So near the limit of floating point, another iteration would do no better.
_TRICKLE = 1e-12  # The share of an inflow that is spread over all states, to fill any well.
_ROUGH = 0.01  # Beyond this relative error, first-order error formulas do not hold.
_QUOTIENT = 0.45  # The share of its tolerance for each of the two probabilities in a mean time.
_JITTER = 2  # In units of the last place.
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
_Ask = Callable[["Factors | _Iteration"], VectorEstimate]


class _Problem:
    def __init__(self, rates: Rates, solves: int = 1) -> None:
        self.rates, self._solves = rates, solves
        self._start: Floats | None = None
        self._stage = 0  # What stalled once is not tried again.
        self._factors: Factors | None = None

    @property
    def classes(self) -> Indices | None:
        """The communicating class of each state, if there may be several."""
        return None

    def _solve(self, ask: _Ask, tolerance: float, rewards: Rewards) -> VectorEstimate:
        best, least, best_stage = None, math.inf, self._stage
        for stage in range(self._stage, len(_STAGES)):
            step, effort, per_edge = _STAGES[stage]
            if step is None and self._factors is None:
                budget = (effort + per_edge * self.rates.edges) * (self._solves if not stage else 1)
                self._factors = Factors.of(self.rates, budget, self.classes)
            if self._factors is not None:
                return self._eliminated(self._factors, ask, tolerance)
            if step is None:
                continue
            try:
                solution = ask(
                    _Iteration(self.rates, step, effort, tolerance, rewards, self._start)
                )
            except LimitError:
                if best is None:
                    raise
                continue
            if (error := solution.worst(rewards)) < least or best is None:
                best, least, best_stage = solution, error, stage
            if least <= max(tolerance, _GOOD_ENOUGH):
                break
        assert best is not None
        self._stage = best_stage
        return best

    def _eliminated(self, factors: Factors, ask: _Ask, tolerance: float) -> VectorEstimate:
        """Elimination allows for the shortest path across, but the flow may take a longer one.

        So allow for the longest, or if the tolerance has no room for that, eliminate again.
        """
        (x, errors, name), depth = ask(factors), factors.order.depth
        longest = min(len(x), depth * self._largest_class)
        if ON_PATH * longest > tolerance / 2:
            if longest <= depth:
                return VectorEstimate(x, errors, name)
            if self._jittered:
                return VectorEstimate(
                    x, errors + MARGIN * abs(x - ask(self._jittered).values), name
                )
        return VectorEstimate(x, np.maximum(errors, ON_PATH * longest * x), name)

    @cached_property
    def _largest_class(self) -> int:
        return self.rates.size if self.classes is None else int(np.bincount(self.classes).max())

    @cached_property
    def _jittered(self) -> Factors | None:
        """The factors with the last bits of each rate changed, so that roundings fall at random."""
        assert self._factors is not None
        bits = np.random.default_rng(0).integers(-_JITTER, _JITTER + 1, self.rates.edges)
        rates = Rates(*self.rates.arrays[:2], self.rates.values * (1 + 2 * ROUNDING * bits))
        return Factors.in_order(rates, self._factors.order, rates.size + 1, math.inf)


class Irreducible(_Problem):
    """A chain in which every state leads to every other."""

    def stationary(
        self, tolerance: float, rewards: Rewards = None, start: Floats | None = None
    ) -> VectorEstimate:
        """The stationary vector. See `iterate` for `rewards`; `start` is a guess at it."""
        self._start = start
        return self._solve(lambda by: by.stationary(), tolerance, rewards)


class Absorbing(_Problem):
    """A chain that is left sooner or later, from every state. `solves` says how many will come.

    With A the negated generator among its states, `left` solves x A = b and `right` A h = r.
    Entries keep their relative accuracy where b or r has one sign.
    """

    @cached_property
    def classes(self) -> Indices:
        return classes_of(self.rates)[0]

    def left(
        self, inflow: Floats, tolerance: float = 1e-12, rewards: Rewards = None
    ) -> VectorEstimate:
        """The mean time spent in each state. See `iterate` for `rewards`."""
        return _by_sign(inflow, lambda b: self._solve(lambda by: by.left(b), tolerance, rewards))

    def right(self, reward: Floats, tolerance: float = 1e-12) -> VectorEstimate:
        """The mean `reward` that is earned from each state."""
        return _by_sign(reward, lambda r: self._solve(lambda by: by.right(r), tolerance, None))


def _by_sign(vector: Floats, solve: Callable[[Floats], VectorEstimate]) -> VectorEstimate:
    if not vector.any():
        return VectorEstimate(np.zeros(len(vector)), np.zeros(len(vector)), "")
    if vector.min() >= 0:
        return solve(vector.astype(np.float64))
    gain, loss = (_by_sign(np.maximum(side, 0), solve) for side in (vector, -vector))
    return VectorEstimate(gain.values - loss.values, gain.errors + loss.errors, loss.method)


class _Iteration(NamedTuple):
    """The three solves of `Factors`, by `iterate`. It is `nested` if it serves to check another."""

    rates: Rates
    step: Callable[[Rates], Step]
    persistence: float
    tolerance: float
    rewards: Rewards = None
    start: Floats | None = None
    nested: bool = False

    def stationary(self) -> VectorEstimate:
        tolerance, rewards = max(self.tolerance, FINEST), self.rewards
        solution = iterate(self.rates, self.step, tolerance, rewards, self.start, self.persistence)
        if self.step is Multilevel and solution.errors.min() < 1:
            allowed = max(tolerance, solution.worst(rewards))
            self._check_faint_states(solution)
            if rewards is not None and solution.worst(rewards) > allowed:
                everywhere = self._replace(rewards=None, start=solution.values).stationary()
                return min(solution, everywhere, key=lambda found: found.worst(rewards))
        return solution

    def _check_faint_states(self, solution: VectorEstimate) -> None:
        """Widen the errors, if aggregation has lost a well among states too faint to converge.

        They are solved again by themselves, from the flow into them and a trickle into each.
        """
        (x, errors, _), rates = solution, self.rates
        sharp = x * (errors < _ROUGH * x)
        seen = sharp[rates.sources()] * rates.values > LEAST_FLOOR * max(1, rates.totals.max())
        ends = np.where(seen, rates.targets, np.int32(rates.size))
        known = Rates(rates.offsets, ends, rates.values).reachable(np.arange(len(x)) == x.argmax())
        faint = np.flatnonzero(~known)
        gap = np.ones(len(faint))
        if len(faint) and not self.nested:
            inflow = rates.flows(x * known)[faint]
            check = _Iteration(rates.among(faint), self.step, self.persistence, _ROUGH, nested=True)
            again = check.left(inflow + _TRICKLE * inflow.mean() + TINY)
            gap = np.maximum(abs(again.values - x[faint]) + again.errors - errors[faint], 0)
        errors[faint] += gap
        errors += MARGIN * gap.sum() * x if gap.sum() < AGREED else 1

    def left(self, inflow: Floats) -> VectorEstimate:
        """Times from the stationary vector of the chain that starts again whenever it is left.

        A mean time of 1e15 is then a probability of 1e-15, and no slow mode.
        """
        rates, rewards = self.rates, self.rewards
        values, errors = np.zeros((2, rates.size))
        states = np.flatnonzero(rates.reachable(inflow > 0))
        if len(states) < rates.size:
            rates, inflow = rates.among(states), inflow[states]
        entries = np.flatnonzero(inflow)
        scale = float(inflow.sum() / rates.totals.max())
        renewing = rates.with_row(entries, np.maximum(inflow[entries] / scale, TINY))
        if rewards is not None:
            rewards = [np.append(reward[states], 0.0) for reward in rewards]
            rewards.append(np.append(np.zeros(len(states)), 1.0))
        part = _QUOTIENT * self.tolerance
        x, error, name = self._replace(rates=renewing, tolerance=part, rewards=rewards).stationary()
        with np.errstate(over="ignore"):
            values[states] = np.minimum(x[:-1] * (scale / x[-1]), 1 / TINY)
            spread = (error[:-1] * scale + error[-1] * values[states]) / (x[-1] * (1 - _ROUGH))
        errors[states] = np.minimum(spread, 1 / TINY) if error[-1] < _ROUGH * x[-1] else 1 / TINY
        return VectorEstimate(values, errors, name)

    def right(self, reward: Floats) -> VectorEstimate:
        """A h = r as a left problem of the chain reversed in time (Kelly, 1979, theorem 1.12)."""
        n, inner = self.rates.size, self._replace(tolerance=self.tolerance / 3)
        w, errors, name = inner.left(np.ones(n))
        if not (errors < _ROUGH * w).all():
            return VectorEstimate(np.zeros(n), np.full(n, 1 / TINY), name)
        incoming, relative = self.rates.transposed, (errors / w).max()
        rows = incoming.sources()
        backward = Rates.from_edges(
            n,
            np.append(rows, np.arange(n)),
            np.append(incoming.targets, np.full(n, n)),
            np.maximum(np.append(incoming.values * w[incoming.targets] / w[rows], 1 / w), TINY),
        )
        y, errors, name = inner._replace(rates=backward).left(w * reward)
        with np.errstate(over="ignore"):  # Each reversed rate holds two entries of w.
            return VectorEstimate(
                y / w, np.minimum((errors + 2 * relative * y) / w, 1 / TINY), name
            )
