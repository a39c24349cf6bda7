"""Mean rewards so late that a chain has provably settled, from its long-run distribution p.

The variance of x(t) / p under p falls at least like exp(-2 g t), where g is the spectral gap of the
chain's mean with its reversal in time (Fill, Ann. Appl. Probab. 1(1), 1991). That chain is
reversible, so g is no less than the rate at which it decays when it is stopped at one state. And
any positive vector bounds that rate from below, by the least factor that the generator shrinks it
by (Collatz and Wielandt). A periodic or nearly decomposable chain has a small gap, and fails.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING, TINY, Estimate
from srn.markov.linear import Absorbing
from srn.markov.longrun import LongRun
from srn.markov.rates import Rates
from srn.markov.resolvent import Resolvent
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats

METHOD = "the long-run limit"
#: The share of the tolerance for the limit, and for the distance from it.
_LIMIT, _DISTANCE = 0.5, 1e-3
#: The relative error that each long-run probability may have, and the allowance for that.
_ROUGH, _ALLOWANCE = 1e-3, 1.01
#: The resolvent's shift, as a share of the gap that is needed, and the residual that it may leave.
_SHIFT, _RESIDUAL = 0.125, 0.1
#: It may take so many sweeps, and so much work beside.
_SWEEPS, _WORK = 100, 1e8


class Settling:
    """A chain, a start, and `rewards` in columns, none negative. Later times reuse earlier work."""

    def __init__(self, rates: Rates, initial: Floats, rewards: Floats) -> None:
        self._rates, self._initial, self._rewards = rates, initial, list(rewards.T)
        self._tolerance, self._gap, self._tried = math.inf, 0.0, math.inf
        self._limit: VectorEstimate | None = None
        self._offsets: list[Estimate] = []

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self._rates, self._initial)

    def possible(self, time: float, tolerance: float) -> bool:
        """A quick test: every state but one must be left much sooner than `time`."""
        slowest, second = map(float, np.partition(self._rates.totals, 1)[:2])
        return slowest > 0 and second * time > -math.log(_DISTANCE * tolerance)

    def means(self, time: float, cumulative: bool, tolerance: float) -> list[Estimate] | None:
        """The mean rewards at `time` or up to it; None if the chain may not have settled."""
        if len(self.long_run.closed) > 1:
            return None
        if self._limit is None or tolerance < self._tolerance:
            guess = self._limit and self._limit.values
            self._limit = self.long_run.distribution(_LIMIT * tolerance, None, guess)
            self._tolerance, self._offsets = tolerance, []
        p, errors, _ = limit = self._limit
        if not (errors < _ROUGH * p).all():
            return None
        means = [limit.dot(reward) for reward in self._rewards]
        # By the inequality of Cauchy and Schwarz, these times exp(-g t) bound the distances.
        start = _ALLOWANCE * math.sqrt((self._initial**2 / p).sum())
        scales = [
            start * math.sqrt(mean.value) * math.sqrt(reward.max())
            for mean, reward in zip(means, self._rewards, strict=True)
        ]
        worst = max(s / (m.value + RESOLUTION) for s, m in zip(scales, means, strict=True))
        needed = math.log(max(worst, 1) / _DISTANCE / tolerance) / time
        if self._gap < needed < self._tried / 2:
            self._gap, self._tried = max(self._gap, self._least_gap(p, needed)), needed
        if self._gap < needed:
            return None
        if cumulative:
            self._offsets = self._offsets or self._find_offsets(limit, means, tolerance)
            means = [
                Estimate(max(m.value + o.value / time, 0), m.error + o.error / time)
                for m, o in zip(means, self._offsets, strict=True)
            ]
        left = math.exp(-self._gap * time)
        return [Estimate(v, e + left * scale) for (v, e), scale in zip(means, scales, strict=True)]

    def _least_gap(self, p: Floats, needed: float) -> float:
        """A lower bound on g, from the chain that stops at its likeliest state."""
        rates, back, root = self._rates, self._rates.transposed, int(p.argmax())
        rows = back.sources()
        sources = np.append(rates.sources(), rows)
        targets = np.append(rates.targets, back.targets)
        values = np.append(rates.values, back.values * (p[back.targets] / p[rows])) / 2
        kept = (sources != root) & (sources != targets) & (values > 0)
        both = Rates.from_edges(rates.size, sources[kept], targets[kept], values[kept])
        # The residual of a tiny shift would drown in rounding.
        shift = max(_SHIFT * needed, ROUNDING * float(rates.totals.max()) / _ROUGH, TINY)
        shift, others = 2.0 ** math.floor(math.log2(shift)), np.arange(rates.size) != root
        resolvent = Resolvent(both, transposed=True)
        resolvent.prepare(shift, np.ones(rates.size))
        budget = resolvent.work + _WORK + _SWEEPS * both.edges
        v, residual, _ = resolvent(others.astype(np.float64), 1.0, _RESIDUAL, budget)
        if v[root] or not v[others].min() > 0:
            return 0.0
        return shift * ((1 - residual) / (_ALLOWANCE * float(v.max())) - 1) / _ALLOWANCE

    def _find_offsets(
        self, limit: VectorEstimate, means: list[Estimate], tolerance: float
    ) -> list[Estimate]:
        """What each reward earns beyond its long-run mean, over all time.

        That is its excess until the likeliest state is reached: from the start, less from p.
        """
        p = limit.values
        others = np.flatnonzero(np.arange(len(p)) != p.argmax())
        chain, ones = Absorbing(self._rates.among(others), 2), np.ones(len(others))
        rewards = [reward[others] for reward in self._rewards]
        start, settled = (
            chain.left(x[others], _LIMIT * tolerance, [ones, *rewards]) for x in (self._initial, p)
        )
        share = _ALLOWANCE * float((limit.errors / p).max())
        errors = start.errors + settled.errors + share * settled.values + ROUNDING * start.values
        times = VectorEstimate(start.values - settled.values, errors, "")
        total, offsets = times.dot(ones), []
        for (value, error), reward in zip(means, rewards, strict=True):
            earned = times.dot(reward)
            spread = total.error * (value + error) + abs(total.value) * error
            offsets.append(Estimate(earned.value - total.value * value, earned.error + spread))
        return offsets
