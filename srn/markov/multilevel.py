"""Multilevel aggregation-disaggregation (Horton and Leutenegger, SIGMETRICS 1994).

States that exchange much flow are lumped, level upon level, so weak couplings come to the top,
where elimination solves them exactly. Nothing is subtracted.
"""

from __future__ import annotations

import copy

import numpy as np

from srn.estimate import TINY
from srn.markov.gth import Factors
from srn.markov.incoming import Incoming
from srn.markov.rates import Rates, Rows
from srn.native import memory
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel

COARSEST = 100
_STRONG = 0.5
#: Lumps follow the flows, so they are chosen again while those are still far from right.
_REGROUP = (0, 1, 2, 4, 8, 16, 32, 64)


class Multilevel:
    """One cycle down through the levels and up again."""

    name = "multilevel aggregation"
    patience = 40
    local = False

    def __init__(self, rates: Rates) -> None:
        memory.require(50 * rates.edges, f"aggregating a chain of {rates.size:,} states")
        self.incoming, self.totals = rates.transposed, rates.totals
        self.levels: list[Lumping] = []
        self.cycles = 0

    def twin(self) -> Multilevel:
        """The same step with lumps of its own, for another run."""
        twin = copy.copy(self)
        twin.levels = []
        return twin

    def __call__(self, x: Floats, blocks: Ints) -> None:
        if self.cycles in _REGROUP:
            self.levels.clear()
        self.cycles += 1
        self._cycle(0, self.incoming, self.totals, x)
        x /= x.sum()

    def _cycle(self, depth: int, incoming: Rates, totals: Floats, x: Floats) -> None:
        if incoming.size <= COARSEST:
            factors = Factors.of(incoming.transposed, 1e18)
            assert factors is not None
            x[:] = factors.stationary().values * x.sum() + TINY
            return
        _smooth(incoming, totals, x)
        if depth == len(self.levels):
            self.levels.append(Lumping(incoming, x))
        lumping = self.levels[depth]
        coarse, coarse_totals, mass = lumping.aggregate(incoming, x)
        self._cycle(depth + 1, coarse, coarse_totals, mass)
        x *= mass[lumping.lumps]
        x += TINY
        _smooth(incoming, totals, x)


def _smooth(incoming: Rates, totals: Floats, x: Floats) -> None:
    stays = 1 / totals
    for stride in (1, -1):
        Incoming(*incoming.arrays).sweep(stays, x, None, stride)


class Lumping:
    """A partition of the states, and where each edge goes in the lumped chain."""

    def __init__(self, incoming: Rates, x: Floats) -> None:
        n = incoming.size
        outgoing = incoming.transposed
        self.lumps = np.full(n, -1, np.int32)
        self.count = _pair.sized(50 * incoming.edges)(
            n, np.argsort(-x), incoming.arrays, outgoing.arrays, x, self.lumps
        )
        members = np.argsort(self.lumps, kind="stable")
        self.slots, at = np.empty(incoming.edges, np.int32), np.full(self.count, -1, np.int64)
        new = Rows(np.zeros(self.count + 1, np.int64), np.empty_like(self.slots), np.empty(0))
        lump_edges = _lump_edges.sized(50 * incoming.edges)
        used = lump_edges(n, members, incoming.arrays, self.lumps, at, new, self.slots)
        self.offsets, self.sources = new.offsets, memory.trimmed(new.targets, used)

    def aggregate(self, incoming: Rates, x: Floats) -> tuple[Rates, Floats, Floats]:
        """The lumped chain, its total rates and its masses. `x` becomes shares of its lump."""
        mass = np.bincount(self.lumps, x, self.count).astype(np.float64, copy=False)
        x /= mass[self.lumps]
        values = np.full(len(self.sources), TINY)
        _lump_rates.sized(50 * incoming.edges)(
            incoming.edges, incoming.arrays, self.slots, x, values
        )
        totals = np.bincount(self.sources, values, self.count).astype(np.float64, copy=False)
        return Rates(self.offsets, self.sources, values), totals, mass


@Kernel
def _pair(n: int, order: Ints, incoming: Rows, outgoing: Rows, x: Floats, lumps: Indices) -> int:
    """Pair each state with a free neighbour across a strong flow, or join it to the strongest."""
    (in_offsets, sources, in_rates), (offsets, targets, rates) = incoming, outgoing
    count = 0
    for position in range(n):
        i = order[position]
        if lumps[i] >= 0:
            continue
        strongest, most, free, most_free = i, -1.0, -1, -1.0
        arriving = in_offsets[i + 1] - in_offsets[i]
        for k in range(arriving + offsets[i + 1] - offsets[i]):
            if k < arriving:
                j = sources[in_offsets[i] + k]
                flow = in_rates[in_offsets[i] + k] * x[j]
            else:
                j = targets[offsets[i] + k - arriving]
                flow = rates[offsets[i] + k - arriving] * x[i]
            if flow > most:
                strongest, most = j, flow
            if flow > most_free and lumps[j] < 0:
                free, most_free = j, flow
        if free >= 0 and most_free >= _STRONG * most:
            lumps[i] = lumps[free] = count
            count += 1
        else:
            lumps[i] = lumps[strongest]
    return count


@Kernel
def _lump_edges(
    n: int, members: Ints, incoming: Rows, lumps: Indices, at: Ints, new: Rows, slots: Indices
) -> int:
    """List the edges between lumps, give their number, and find the slot of each old edge."""
    offsets, sources, _ = incoming
    used = 0
    for k in range(n):
        j = members[k]
        lump = lumps[j]
        for e in range(offsets[j], offsets[j + 1]):
            source = lumps[sources[e]]
            if source == lump:
                slots[e] = -1
                continue
            if at[source] < new.offsets[lump]:
                at[source] = used
                new.targets[used] = source
                used += 1
            slots[e] = at[source]
        new.offsets[lump + 1] = used
    return used


@Kernel
def _lump_rates(edges: int, incoming: Rows, slots: Indices, shares: Floats, values: Floats) -> None:
    """Add each rate, times its source's share of its lump, to the rate between the lumps."""
    _, sources, rates = incoming
    for e in range(edges):
        if slots[e] >= 0:
            values[slots[e]] += rates[e] * shares[sources[e]]
