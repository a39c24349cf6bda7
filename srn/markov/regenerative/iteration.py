"""The stationary usage of a large process, whose embedded chain is never stored.

A sweep pushes the flow that enters each period through it. Alone, that is slow where probability
has far to go, or parts are weakly coupled. But the Markov chain whose events have the mean rates of
the last sweep has the same stationary vector at the fixed point, and steps on it are far cheaper.
So they follow each sweep. The error is measured as in `markov.iteration`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from srn.estimate import TINY
from srn.markov import stepping
from srn.markov.anderson import WIDE, Run
from srn.markov.cuts import balanced
from srn.markov.gth import Factors
from srn.markov.incoming import Incoming
from srn.markov.iteration import LEAST_FLOOR, converge, scattered
from srn.markov.linear import Absorbing
from srn.markov.multilevel import Multilevel
from srn.markov.rates import Rates
from srn.markov.regenerative.embedded import Outcomes
from srn.markov.regenerative.process import TICK, Process, as_rates
from srn.markov.regenerative.sparse import Sparse
from srn.markov.regenerative.subordinated import GOOD_ENOUGH, chain_among
from srn.markov.solution import Rewards, VectorEstimate
from srn.native.arguments import Floats, Ints

#: The tolerance for the time that clocks stand still.
_PAUSE_TOLERANCE = 1e-13
#: On the equivalent chain: the sweeps of Gauss-Seidel; the steps of elimination, as so many and so
#: many more for each edge; and the most cycles of aggregation, with what they are to gain.
_SWEEPS, _ELIMINATION, _CYCLES, _GAIN = 24, (2e7, 400), 12, 1e-3
#: The sweeps over the states with no clocks, for each one through the periods.
_FREE_SWEEPS = 4


class Sweep:
    """One step of block Gauss-Seidel. The `outcomes` of small periods are known."""

    def __init__(self, process: Process, outcomes: Mapping[int, Outcomes], fineness: int) -> None:
        self.process, self.chains, n = process, list[Sparse](), len(process)
        self._periods: list[tuple[csr_array, Ints, Callable[[Floats], Floats]]] = []
        incoming = csr_array(process.renews.T)
        for period in process.children[0]:
            if period in outcomes:
                _, columns, values = outcomes[period]
                vertices, run = columns[columns >= 2 * n] - 2 * n, values[:, columns >= 2 * n].T.dot
            else:
                vertices, run = np.concatenate(process.split(period)), self._large(period, fineness)
            self._periods.append((incoming[process.entries(period)], vertices, run))
        self._free = free = process.split(0)[2]
        self._inflow = csr_array(process.keeps[:, free].T.multiply(process.period > 0))
        self._among = as_rates(process.keeps[free][:, free]).incoming if len(free) else None

    def _large(self, period: int, fineness: int) -> Callable[[Floats], Floats]:
        process, (states, _, waiting) = self.process, self.process.split(period)
        entries = np.searchsorted(states, process.entries(period))
        into, back = process.keeps[states][:, waiting], process.keeps[waiting][:, states]
        pause = Absorbing(as_rates(process.moves).among(waiting), 1000) if len(waiting) else None

        def paused(x: Floats) -> Floats:
            return pause.left(x @ into, _PAUSE_TOLERANCE).values if pause else np.empty(0)

        detour = (lambda x: paused(x) @ back) if pause else None
        chain = chain_among(process, period, states, False, fineness, detour)
        assert isinstance(chain, Sparse)
        self.chains.append(chain)

        def run(flows: Floats) -> Floats:
            x = np.zeros((1, len(states)))
            x[0, entries] = flows
            usage = chain.run(x, float(process.periods[period].length), True)[0][0]
            return np.append(usage, paused(usage[: len(states)]))

        return run

    def __call__(self, x: Floats) -> None:
        if self._among:
            free, stays = self._free, 1 / self.process.totals[self._free]
            own, inflow = x[free], self._inflow @ x
            for _ in range(_FREE_SWEEPS):
                self._among.sweep(stays, own, inflow=inflow)
            x[free] = own
        for incoming, vertices, run in self._periods:
            x[vertices] = run(incoming @ x)
        np.maximum(x, TINY * x.sum(), out=x)


class _Equivalent:
    """The Markov chain on the states, where each event has the mean rate that it has in a usage."""

    def __init__(self, process: Process) -> None:
        self.states, self._owner = np.flatnonzero(process.kind < TICK), process.owner
        self._state = (np.cumsum(process.kind < TICK) - 1)[process.owner]
        moves = csr_array(process.moves.T)[self.states].tocoo()
        real = self._state[moves.col] != moves.row
        self._vertices, self._values = moves.col[real], moves.data[real]
        self._sources = self._state[self._vertices].astype(np.int32)
        counts = np.bincount(moves.row[real], minlength=len(self.states))
        self._offsets = np.append(0, np.cumsum(counts))

    def firing(self, x: Floats) -> Floats:
        """Each vertex's usage, for a unit of its state's."""
        return np.maximum(x / x[self._owner], TINY)

    def incoming(self, firing: Floats) -> Rates:
        """The edges into each state."""
        values = np.maximum(self._values * firing[self._vertices], TINY)
        return Rates(self._offsets, self._sources, values)

    def improve(self, x: Floats, method: Callable[[Rates, Floats], Floats]) -> None:
        """Bring `x` nearer to the chain's stationary vector, by a `method` for its states."""
        if len(self.states) > 1:
            firing = self.firing(x)
            better = method(self.incoming(firing), x[self.states])
            np.maximum(better[self._state] * firing, TINY * better.sum(), out=x)


def _gauss_seidel(incoming: Rates, x: Floats) -> Floats:
    edges, totals = Incoming(*incoming.arrays), np.bincount(incoming.targets, incoming.values)
    for k in range(_SWEEPS):
        edges.sweep(1 / totals, x, None, (-1) ** k)
    return x


def _thoroughly(incoming: Rates, x: Floats) -> Floats:
    rates = incoming.transposed
    if factors := Factors.of(rates, _ELIMINATION[0] + _ELIMINATION[1] * rates.edges):
        return factors.stationary().values * float(x.sum())
    run = Run(Multilevel(rates), x / x.sum(), WIDE)
    run.advance(LEAST_FLOOR, 0)
    goal = run.residual * _GAIN
    for _ in range(_CYCLES):
        run.advance(LEAST_FLOOR, goal)
    return run.latest * float(x.sum() / run.latest.sum())


class _Step(NamedTuple):
    """A sweep, after any `method` for the equivalent chain."""

    name: str
    patience: int
    sweep: Sweep
    chain: _Equivalent
    method: Callable[[Rates, Floats], Floats] | None
    local: bool = False

    def twin(self) -> _Step:
        return self

    def __call__(self, x: Floats, blocks: Ints) -> None:
        total = x.sum()
        self.sweep(x)
        if self.method:
            self.chain.improve(x, self.method)
        x *= total / x.sum()


def stationary(
    process: Process,
    outcomes: Mapping[int, Outcomes],
    fineness: int,
    tolerance: float,
    rewards: Rewards,
    start: Floats | None,
) -> VectorEstimate:
    """The usage of an irreducible process, scaled to sum to one. `start` is a guess at it."""
    sweep, chain, n = Sweep(process, outcomes, fineness), _Equivalent(process), len(process)
    starts = [np.ones(n) if start is None else start + TINY, scattered(np.ones(n))]
    sweep(starts[0])
    steps = [
        _Step("embedded iteration with Gauss-Seidel", 30, sweep, chain, _gauss_seidel),
        _Step("embedded iteration with aggregation", 15, sweep, chain, _thoroughly),
        _Step("embedded iteration", 500, sweep, chain, None),
    ]
    if any(period.method == stepping.METHOD for period in sweep.chains):
        steps = steps[1:2]  # Such sweeps are too dear for any method that needs many.
    rates, found = process.chain(chain.firing(starts[0])), []
    for step in steps:
        first, second = (Run(step, x / x.sum(), WIDE) for x in starts)  # type: ignore[arg-type]
        (values, errors, method), stalled = converge(first, second, rates, rewards, tolerance, 1)
        errors += max(period.relative_error for period in sweep.chains) * values
        errors += max(period.absolute_error for period in sweep.chains) / n
        methods = dict.fromkeys(period.method for period in sweep.chains)
        found.append(VectorEstimate(values, errors, ", ".join([*methods, method])))
        if errors.min() < 1 and not balanced(process.chain(chain.firing(values)), found[-1]):
            errors.fill(1)
        if errors.min() < 1 and (not stalled or found[-1].worst(rewards) < GOOD_ENOUGH):
            break
    return min(found, key=lambda estimate: estimate.worst(rewards))
