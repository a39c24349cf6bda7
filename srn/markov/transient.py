"""Mean rewards at a time or up to it, and the choice of method for them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING, Estimate
from srn.markov import krylov, squaring, uniformisation
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats

_Means = list[Estimate]
_SECONDS_A_STEP = 2e-9
_LEAST_THRESHOLD = 1e-280
_MOST_JUMPS = 5e7


class Transient:
    """A chain, a start and some rewards that are not negative. Later times reuse earlier work."""

    def __init__(self, rates: Rates, initial: Floats, rewards: Sequence[Floats]) -> None:
        self.rates, self.initial = rates, initial
        self.rewards = np.column_stack(rewards)
        self.method = ""
        self._run: uniformisation.Uniformisation | None = None
        self._arnoldi: krylov.Arnoldi | None = None

    def means(self, time: float, cumulative: bool, tolerance: float, wanted: list[int]) -> _Means:
        """Each reward's mean at `time`, or with `cumulative` its average up to then.

        The rewards that are `wanted` get the relative error `tolerance`, if any method can.
        """
        if time * self.rates.totals.max() < _LEAST_THRESHOLD:
            values = self.initial @ self.rewards
            rounding = 4 * ROUNDING * (self.initial.max() < 1)
            return [Estimate(float(value), float(rounding * value)) for value in values]

        def shortfall(means: _Means) -> float:
            allowed = (max(tolerance * means[k].value, RESOLUTION) for k in wanted)
            return max(
                (means[k].error / a for k, a in zip(wanted, allowed, strict=True)), default=0
            )

        best = [Estimate(0.0, math.inf)] * self.rewards.shape[1]
        for self.method, means in self._attempts(time, cumulative, tolerance, shortfall):  # noqa: B020
            best = [min(pair, key=lambda e: e.error) for pair in zip(best, means, strict=True)]
            if shortfall(best) <= max(1, 1e-12 / tolerance):
                break
        return best

    def _attempts(
        self, time: float, cumulative: bool, tolerance: float, shortfall: Callable[[_Means], float]
    ) -> Iterator[tuple[str, _Means]]:
        rates, jumps = self.rates, time * float(self.rates.totals.max())
        dense = squaring.seconds(rates, time) if memory.fits(32 * rates.size**2) else math.inf

        def by_squaring() -> tuple[str, _Means]:
            solution = squaring.distribution(rates, self.initial, time, cumulative)
            return squaring.METHOD, [solution.dot(reward) for reward in self.rewards.T]

        def by_uniformisation(budget: float) -> Iterator[tuple[str, _Means]]:
            threshold = self._run.threshold if self._run else 1e-14 * tolerance
            while True:
                if self._run is None or self._run.threshold != threshold:
                    self._run = uniformisation.Uniformisation(
                        rates, self.initial, self.rewards, threshold
                    )
                if (means := self._run.means(time, cumulative, budget)) is None:
                    return
                yield uniformisation.METHOD, means
                short = shortfall(means)
                if threshold <= _LEAST_THRESHOLD or short * tolerance < 4 * ROUNDING * (
                    jumps + 500
                ):
                    return
                # Where the error is as large as the value, how small that may be is unknown.
                lower = threshold / short / 1e3 if short * tolerance < 0.5 else threshold**2
                threshold = max(lower, _LEAST_THRESHOLD)

        if dense < 0.01:
            yield by_squaring()
            return
        if 2 * ROUNDING * jumps < max(tolerance, 1e-11):
            yield from by_uniformisation(min(dense / _SECONDS_A_STEP, 3e9 + 2e4 * rates.edges))
        if dense < 5:
            yield by_squaring()
            return
        if jumps > 1000:
            if self._arnoldi is None or not self._arnoldi.suits(time):
                self._arnoldi = None  # Give its memory back first.
                self._arnoldi = krylov.Arnoldi(rates, self.initial, self.rewards, time)
            yield krylov.METHOD, self._arnoldi.means(time, cumulative, lambda m: shortfall(m) <= 1)
        if dense < 300:
            yield by_squaring()
        elif jumps < _MOST_JUMPS:
            yield from by_uniformisation(2e11)
