"""The long-run usage of each vertex, and the total usage before a closed class is reached.

Both come from the stationary vector of an irreducible process: for totals, one that starts again
whenever it is left. Where all periods are small, the embedded chain is built and solved. Otherwise
it is only ever applied to a vector (German, Perform. Eval. 44, 2001).
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from srn.errors import ToleranceError
from srn.estimate import RESOLUTION, TINY
from srn.markov import stepping
from srn.markov.classes import classes_of, closed_classes
from srn.markov.longrun import LongRun
from srn.markov.regenerative.embedded import Kernels, Outcomes
from srn.markov.regenerative.process import Process, as_rates
from srn.markov.regenerative.subordinated import FINEST, GOOD_ENOUGH, is_dense
from srn.markov.solution import Rewards, VectorEstimate
from srn.native.arguments import Flags, Floats, Ints

#: The vectors that an iteration is expected to push through each period.
_RUNS = 100


class Usage:
    """A process in which the start leads to every vertex."""

    def __init__(self, process: Process) -> None:
        self.process, chain = process, process.chain()
        self._classes, count = classes_of(chain)
        self.recurrent: Flags = closed_classes(chain, self._classes, count)[self._classes]
        self._parts: dict[int, _Irreducible] = {}

    @cached_property
    def closed(self) -> list[Ints]:
        """The vertices of each closed class."""
        vertices = np.flatnonzero(self.recurrent)
        vertices = vertices[np.argsort(self._classes[vertices], kind="stable")]
        return np.split(vertices, np.flatnonzero(np.diff(self._classes[vertices])) + 1)

    def sojourn(self, tolerance: float, rewards: Rewards) -> VectorEstimate:
        """The total usage of each transient vertex, with zeros for the others."""
        vertices = np.flatnonzero(~self.recurrent)
        values, errors = np.zeros((2, len(self.process)))
        if not len(vertices):
            return VectorEstimate(values, errors, "")
        if -1 not in self._parts:
            self._parts[-1] = _Irreducible(self.process.cut(vertices, restart=True))
        outside = np.append(np.zeros(len(vertices)), 1.0)
        wanted = rewards and [np.append(reward[vertices], 0.0) for reward in rewards]
        found = self._parts[-1].per_unit(outside, tolerance, wanted)
        values[vertices], errors[vertices] = found.values[:-1], found.errors[:-1]
        return VectorEstimate(values, errors, found.method)

    def distribution(self, tolerance: float, rewards: Rewards) -> VectorEstimate:
        """The long-run usage of each vertex in a unit of time."""
        process, several = self.process, len(self.closed) > 1
        tolerance /= 1 + several
        (values, errors), methods = np.zeros((2, len(process))), []
        for k, vertices in enumerate(self.closed):
            if len(vertices) == 1:
                values[vertices] = 1
                continue
            if k not in self._parts:
                self._parts[k] = _Irreducible(process.among(vertices))
            wanted = rewards and [reward[vertices] for reward in rewards]
            found = self._parts[k].per_unit(
                process.timed[vertices].astype(float), tolerance, wanted
            )
            values[vertices], errors[vertices] = found.values, found.errors
            methods.append(found.method)
        if several:
            potentials = rewards and [process.moves @ self._by_class(values * r) for r in rewards]
            before = self.sojourn(tolerance, potentials)
            shares = self._by_class(process.initial + before.values @ process.moves)
            errors = shares * errors + self._by_class(before.errors @ process.moves) * values
            values, methods = shares * values, [before.method, *methods]
        return VectorEstimate(values, errors, ", ".join(dict.fromkeys(filter(None, methods))))

    def _by_class(self, values: Floats) -> Floats:
        """For each recurrent vertex, the sum of `values` over its class."""
        return np.bincount(self._classes, values * self.recurrent).astype(float)[self._classes]


class _Irreducible:
    def __init__(self, process: Process) -> None:
        self.process, self._fineness = process, 0
        self._dense = [
            period
            for period in process.children[0]
            if is_dense(process, period, process.split(period)[0], _RUNS)
        ]
        self._embedded: dict[int, tuple[dict[int, Outcomes], float]] = {}
        self._best: VectorEstimate | None = None

    def per_unit(self, unit: Floats, tolerance: float, rewards: Rewards) -> VectorEstimate:
        """The stationary usage, scaled so that the reward `unit` comes to one."""
        wanted = None if rewards is None else [*rewards, unit]
        found = self._stationary(tolerance / 2, wanted)
        total, error = found.dot(unit)
        if not total > RESOLUTION * found.values.max():
            raise ToleranceError(
                f"a mean time is above {1 / RESOLUTION:.0e}, which is out of range"
            )
        errors = (found.errors + found.values * (error / total)) / total
        return VectorEstimate(found.values / total, errors, found.method)

    def _stationary(self, tolerance: float, rewards: Rewards) -> VectorEstimate:
        """Quadrature is confirmed on panels of half the width, until the two agree."""
        if self._best and self._best.worst(rewards) <= tolerance:
            return self._best
        process, least = self.process, math.inf
        densities = any(process.periods[period].clocks for period in process.members)
        inexact = densities and bool(self._dense)
        coarse = self._solve(self._fineness, tolerance / 4, rewards) if inexact else None
        while True:
            self._best = found = self._solve(self._fineness + inexact, tolerance, rewards)
            if coarse:
                scaled = coarse.values * (found.values.sum() / coarse.values.sum())
                self._best = found._replace(errors=found.errors + abs(found.values - scaled))
            error = self._best.worst(rewards)
            if error <= max(tolerance, GOOD_ENOUGH) or self._fineness == FINEST:
                return self._best
            if not (densities or stepping.METHOD in found.method) or least / 2 < error < 1:
                return self._best
            coarse, least, self._fineness = coarse and found, error, self._fineness + 1

    def _solve(self, fineness: int, tolerance: float, rewards: Rewards) -> VectorEstimate:
        process, n = self.process, len(self.process)
        if fineness not in self._embedded:
            kernels = Kernels(process, eye_array(n, format="csr"), fineness)
            outcomes = {period: kernels.outcomes(period) for period in self._dense}
            self._embedded[fineness] = outcomes, kernels.relative_error
        outcomes, relative = self._embedded[fineness]
        if len(outcomes) == len(process.children[0]):
            found = _embedded(process, [*outcomes.values()], tolerance, rewards)
        else:
            from srn.markov.regenerative import iteration

            start = self._best and self._best.values
            found = iteration.stationary(process, outcomes, fineness, tolerance, rewards, start)
        # A probability of exp(-x) moves by x times the relative error of its chances.
        decay = -np.log(found.values / found.values.sum() + TINY)
        paths = math.sqrt(sum(len(outcome.starts) for outcome in outcomes.values()))
        return found._replace(errors=found.errors + relative * (2 + paths + decay) * found.values)


def _embedded(
    process: Process, outcomes: list[Outcomes], tolerance: float, rewards: Rewards
) -> VectorEstimate:
    """Its states are the entries of periods, left at rate 1, and the states with no clocks."""
    n, free = len(process), process.split(0)[2]
    starts = np.concatenate([free, *(n + outcome.starts for outcome in outcomes)])
    blocks = [Kernels(process, eye_array(n, format="csr"), 0).table[free]]
    if outcomes:
        sizes = np.concatenate([np.full(len(o.starts), len(o.columns)) for o in outcomes])
        columns = np.concatenate([np.tile(o.columns, len(o.starts)) for o in outcomes])
        values = np.concatenate([o.values.ravel() for o in outcomes])
        rows = np.where(values < TINY, 0, values), columns, np.append(0, np.cumsum(sizes))
        blocks.append(csr_array(rows, shape=(len(sizes), 3 * n)))
    table = vstack(blocks, format="csr")
    table.eliminate_zeros()
    usage = table[:, 2 * n :]
    chain = LongRun(as_rates(table[:, starts]), np.full(len(starts), 1 / len(starts)))
    if chain.closed.sum() > 1:
        raise ToleranceError(
            f"the long run rests on chances below {TINY:g}, which are out of range"
        )
    found = chain.distribution(tolerance, rewards and [usage @ reward for reward in rewards])
    values = found.values @ usage
    errors = found.errors @ usage + 1e10 * TINY * values.max()
    return VectorEstimate(values, errors, f"embedded chain, {found.method}".rstrip(", "))
