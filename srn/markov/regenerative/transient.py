"""Mean rewards at a time or up to it.

Until a clock first starts or stops at a random time, periods begin at fixed instants, and the
process is followed from one to the next. What comes after that is continuous in time.
"""

from __future__ import annotations

import numpy as np

from srn.estimate import Estimate
from srn.markov.regenerative.process import Process
from srn.markov.regenerative.subordinated import FINEST, GOOD_ENOUGH
from srn.markov.regenerative.ticks import Ticks
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats


class Transient:
    """A process, and `rewards` in columns that are not negative. Later times reuse earlier work."""

    def __init__(self, process: Process, rewards: Floats) -> None:
        n, both = len(process), process.doubled()
        vertices = both.reachable()
        early, self.method = vertices[vertices < n], ""
        self._early = both.cut(early) if len(early) < len(vertices) else both.among(early)
        self._rewards = np.vstack([rewards[early], 0 * rewards[:1]])[: len(self._early)]
        self._ticks: dict[int, Ticks] = {}
        self._inversion = None
        if len(early) < len(vertices):
            from srn.markov.regenerative.inversion import Inversion

            if self._early.period.any():
                later = rewards[vertices % n] * (vertices >= n)[:, None]
                self._inversion = Inversion(both.among(vertices), later)
            else:  # There is no jump to take out, and one copy is less work than two.
                self._inversion = Inversion(process, rewards)
        self._whole = self._inversion is not None and not self._early.period.any()

    def means(
        self, time: float, cumulative: bool, tolerance: float, wanted: list[int]
    ) -> list[Estimate]:
        """The `wanted` rewards' means at `time`, or their integrals if `cumulative`."""
        if self._whole and time:
            values, errors, self.method = *np.zeros((2, self._rewards.shape[1])), ""
        else:
            values, errors, self.method = self._at_fixed_instants(
                time, cumulative, tolerance, wanted
            )
        means = [Estimate(float(values[k]), float(errors[k])) for k in wanted]
        if self._inversion is None:
            return means
        from srn.markov.regenerative.inversion import METHOD

        self.method = ", ".join(filter(None, (self.method, METHOD)))
        mean = self._inversion.mean
        later = (mean(time, cumulative, k, tolerance, float(values[k])) for k in wanted)
        return [
            Estimate(a.value + b.value, a.error + b.error)
            for a, b in zip(means, later, strict=True)
        ]

    def _at_fixed_instants(
        self, time: float, cumulative: bool, tolerance: float, wanted: list[int]
    ) -> VectorEstimate:
        """Quadrature is confirmed on panels of half the width, and a floor lowered if need be."""
        process, coarse = self._early, None
        inexact = any(process.periods[period].clocks for period in process.members)
        for fineness in range(FINEST + 1):
            if fineness not in self._ticks or self._ticks[fineness].horizon * 64 < time:
                self._ticks[fineness] = Ticks(process, self._rewards, time, fineness)
            found = self._ticks[fineness].means(time, cumulative)
            change = abs(found.values - coarse.values) if coarse and inexact else 0
            errors, coarse = found.errors + change, found
            allowed = max(tolerance, GOOD_ENOUGH) * found.values[wanted] + 1e-250
            hopeful = self._ticks[fineness].absolute or np.any(change > found.errors)
            if (fineness or not inexact) and ((errors[wanted] <= allowed).all() or not hopeful):
                break
        return found._replace(errors=errors)
