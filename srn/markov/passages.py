"""The distribution of a first passage time, or of a reward that is earned until one.

Divide each state's rates by its reward, and the reward is a time (Beaudry, IEEE Trans. Comput.
27(6), 1978). States that earn nothing are eliminated first (Ciardo, Marie, Sericola and Trivedi,
IEEE Trans. Comput. 39(10), 1990).
"""

from __future__ import annotations

import math
from decimal import Decimal
from functools import cached_property

import numpy as np

from srn.errors import LimitError, ModelError, ToleranceError
from srn.estimate import RESOLUTION, ROUNDING, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.markov import laws
from srn.markov.laws import ENDLESS, NEVER, SURELY, Law
from srn.markov.linear import FINEST
from srn.markov.operators import Analysis, Query, Stopped
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Flags, Floats

#: The share of the tolerance for the distribution in which a passage starts.
_ENTRY_SHARE = 0.1
#: The share for each solve in a variance.
_SOLVE_SHARE = 0.03
#: Entries that are rarer than this could rest on probabilities that are out of range.
_RAREST_ENTRY = 1e-200
#: The most products that eliminating the states with no reward may take.
_MOST_PRODUCTS = 3e8
_ROUNDINGS_A_ROUND = 8


def check_entry(analysis: Analysis, entry: Flags) -> None:
    """Refuse a condition that is not entered again and again."""
    outside = ~entry & analysis.long_run.recurrent
    if not analysis.rates.into(entry.astype(np.float64))[outside].any():
        raise ModelError(
            "the first condition of passage() is never entered in the long run, so there is no "
            "such passage; for the time from the start, use time_to()"
        )


def on_entry(analysis: Analysis, entry: Flags, effort: Effort) -> Analysis:
    """The chain, started as it is just after an entry into `entry` in the long run.

    It may not lead to every state, so it serves only for queries that stop at a condition.
    """
    limit = analysis.distribution(Effort(max(_ENTRY_SHARE * effort.tolerance, FINEST)))
    flows, errors = (analysis.rates.flows(v * ~entry)[:-1] * entry for v in limit[:2])
    if flows.sum() < _RAREST_ENTRY:
        raise ToleranceError("the first condition of passage() is entered too rarely to compute")
    relative = 2 * VectorEstimate(flows, errors, "").worst(None) + 4 * ROUNDING
    return laws.beside(analysis, analysis.rates, flows / flows.sum(), relative_error=relative)


class UntilGoal(Law):
    """What is earned until the condition of `query` holds. With no reward, that is the time."""

    def __init__(self, analysis: Analysis, query: Query) -> None:
        n, self._analysis, self._error = analysis.rates.size, analysis, query.relative_error
        goal = np.zeros(n, np.bool_) if query.condition is None else query.condition
        reward = np.ones(n) if query.reward is None else query.reward
        if not reward.all():  # Where nothing more can be earned, it might as well be over.
            goal = ~analysis.rates.absorbing_in(goal).reachable((reward != 0) & ~goal, True)
        self._stopped = Stopped(analysis.rates, analysis.initial, goal)
        reward = reward[self._stopped.states]
        self._negative = bool(reward.max(initial=0) <= 0)
        self._reward = -reward if self._negative else reward

    def tail(self, level: Decimal, strict: bool, effort: Effort, floor: float = 0.0) -> Interval:
        if self._negative:
            return laws.opposite(self._size.tail(-level, not strict, effort))
        return self._size.tail(level, strict, effort)

    def quantile(self, chance: Decimal, effort: Effort) -> Interval:
        if self._negative:
            return laws.negated(self._size.quantile(1 - chance, effort))
        return self._size.quantile(chance, effort)

    def variance(self, effort: Effort) -> Interval:
        if not len(self._reward):
            return NEVER
        if self._stopped.may_last:
            return ENDLESS
        tolerance = max(_SOLVE_SHARE * effort.tolerance, FINEST)
        times = self._stopped.chain.left(self._stopped.initial, tolerance)
        if times.values.max() > RESOLUTION**-0.5:
            raise ToleranceError("variance() meets a mean time that is out of range")
        self._analysis.methods[times.method] = None
        relative = self._analysis.relative_error + self._error
        first = Interval.around(*times.dot(self._reward, relative))
        second = self._second_moment(times, self._reward, tolerance, relative)
        found = laws.less_square(Interval.around(*second), first)
        if found.width > Decimal(effort.tolerance) * found.low:
            other = self._by_jumps(times, tolerance, relative)
            found = other if other.width < found.width else found
        return found

    def _second_moment(
        self, times: VectorEstimate, reward: Floats, tolerance: float, relative: float = 0.0
    ) -> Estimate:
        """Twice the mean integral of the reward, weighted by what has been earned so far."""
        size, chain = abs(reward), self._stopped.chain
        sizes = chain.left(times.values * size, tolerance, [size])
        signed = (
            sizes if reward.min() >= 0 else chain.left(times.values * reward, tolerance, [size])
        )
        value, error = signed.dot(reward)
        carried = (times.worst(None) + 2 * relative) * sum(sizes.dot(size))
        return Estimate(2 * value, 2 * (error + carried))

    def _by_jumps(self, times: VectorEstimate, tolerance: float, relative: float) -> Interval:
        """The variance as a sum of squares, for a total that is so regular that moments cancel.

        With any potential h, the total is h at the start, plus a martingale whose jumps are those
        of h, plus the integral of the residual r + Qh (Dynkin's formula).
        """
        chain, start = self._stopped.with_goal
        rates, sources = self._stopped.chain.rates, chain.sources()

        def by_state(values: Floats) -> Floats:
            return np.bincount(sources, rates.values * values, rates.size).astype(np.float64)

        residual, jumps, first = self._reward, np.zeros(rates.edges), np.zeros(len(start))
        for _ in range(2):  # The second potential takes up the rounding of the first.
            potential = np.append(self._stopped.chain.right(residual, tolerance).values, 0)
            jumps += potential[rates.targets] - potential[sources]
            first += potential - potential[start.argmax()]
            residual = self._reward + by_state(jumps)
        rounding = ROUNDING * (4 + np.diff(rates.offsets)) + relative
        residual = abs(residual) + rounding * (abs(self._reward) + by_state(abs(jumps)))
        value, error = times.dot(by_state(jumps**2), relative + 4 * ROUNDING)
        at_start = float(start @ (first - start @ first) ** 2)
        error += at_start * (2 * relative + ROUNDING * len(start))
        low, high = Interval.around(value + at_start, error)
        drift = math.sqrt(sum(self._second_moment(times, residual, tolerance)))
        return laws.with_reward_error(Interval(max(low, Decimal(0)), high), drift)

    @cached_property
    def _size(self) -> _FirstPassage:
        """The size of the total, as a time."""
        if self._reward.min(initial=0) < 0:
            raise ModelError(
                "the distribution of a total with no fixed end needs a reward of one sign; ask "
                "for gains and losses one by one, or use `srn simulate`"
            )
        rates, start = self._stopped.with_goal
        speeds, error = np.append(self._reward, 1.0), self._error
        if not speeds.all():
            rates, start, more = without(rates, start, speeds == 0)
            speeds, error = speeds[speeds != 0], error + more
        rates = Rates(rates.offsets, rates.targets, rates.values / speeds[rates.sources()])
        return _FirstPassage(laws.beside(self._analysis, rates, start, relative_error=error))


class _FirstPassage:
    """The time until a chain is in its last state."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, n = analysis, analysis.rates.size
        self._goal = np.arange(n) == n - 1

    def tail(self, level: Decimal, strict: bool, effort: Effort, floor: float = 0.0) -> Interval:
        if level < 0 or (level == 0 and not strict):
            return SURELY
        if self._analysis.rates.size == 1 or (strict and level.is_infinite()):
            return NEVER
        query = Query("reached", condition=self._goal, time=float(level))
        return laws.opposite(self._analysis.answer([query], effort)[0])

    def quantile(self, chance: Decimal, effort: Effort) -> Interval:
        def guess() -> float:
            """Where it would be if the time were exponential, when it is not zero."""
            analysis, rough = self._analysis, Effort(0.01)
            mean = analysis.answer([Query("time_to", condition=self._goal)], rough)[0].rounded()[0]
            if mean == math.inf:
                return 1 / float(analysis.rates.totals.max())
            moving = float(analysis.initial[:-1].sum())
            share = float(-((1 - chance) / Decimal(moving)).ln())
            return mean / moving * min(max(share, float(chance)), 1)

        return laws.searched(self.tail, chance, Interval(NEVER.low, ENDLESS.high), guess, effort)


def without(rates: Rates, start: Floats, idle: Flags) -> tuple[Rates, Floats, float]:
    """The chain that skips the states `idle`, its start, and the relative error of both.

    Each round eliminates states that are not neighbours, with no subtraction.
    """
    from scipy.sparse import csr_array, diags_array

    n, random, rounds, products = rates.size, np.random.default_rng(0), 0, 0.0
    matrix = csr_array((rates.values, rates.targets, rates.offsets), (n, n), copy=True)
    while True:
        matrix = (matrix - diags_array(matrix.diagonal())).tocsr()  # Loops count for nothing.
        matrix.eliminate_zeros()
        if not idle.any():
            edges = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
            return Rates(*edges), start, _ROUNDINGS_A_ROUND * ROUNDING * rounds
        sources, targets = matrix.tocoo().coords
        fill = np.diff(matrix.indptr) * np.bincount(targets, minlength=len(idle)).astype(float)
        rank = np.where(idle, fill + random.random(len(idle)), math.inf)
        chosen = idle.copy()
        chosen[np.where(rank[sources] > rank[targets], sources, targets)] = False
        rounds, products = rounds + 1, products + fill[chosen].sum() + matrix.nnz
        if products > _MOST_PRODUCTS:
            raise LimitError(
                "too many states earn nothing to find the distribution of this total; ask for "
                "its variance, or use `srn simulate`"
            )
        onward = matrix[chosen][:, ~chosen]
        onward = csr_array(diags_array(1 / onward.sum(axis=1)) @ onward)
        kept = matrix[~chosen]
        matrix = csr_array(kept[:, ~chosen] + kept[:, chosen] @ onward)
        start, idle = start[~chosen] + start[chosen] @ onward, idle[~chosen]
