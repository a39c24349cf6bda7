"""A check of a stationary vector: as much flows into any set of states as flows out.

The sets are those of Boruvka's spanning tree: each joins the neighbour across its strongest flow,
round after round. A weakly coupled part is then tested by its weak edges alone, where an iteration
would see them drowned in the strong ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.classes import classes_of
from srn.markov.rates import Rates, Words, add_to, code_of
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel


class _Cuts(NamedTuple):
    """Each set's `net` inflow (see `add_to`), its error, and the strongest flow across its edge."""

    net: Floats
    error: Floats
    strongest: Floats
    neighbour: Ints


def balanced(rates: Rates, solution: VectorEstimate) -> bool:
    """Whether every set's net inflow is zero, within what the errors allow."""
    label, count = np.arange(rates.size, dtype=np.int32), rates.size
    while count > 1:
        sets = np.arange(count)
        cuts = _Cuts(np.zeros((count, 2)), np.zeros(count), np.full(count, -1.0), sets.copy())
        _cross(rates.size, rates.words, label, solution.values, solution.errors, cuts)
        if not (abs(cuts.net.sum(axis=1)) <= cuts.error).all():
            return False
        ends = np.append(sets, cuts.neighbour)
        joins = Rates.from_edges(count, ends, np.roll(ends, count), np.ones(2 * count))
        joined, count = classes_of(joins)
        label = joined[label]
    return True


@Kernel
def _cross(n: int, rows: Words, label: Indices, x: Floats, errors: Floats, cuts: _Cuts) -> None:
    """Add up the `cuts` from the edges between states of different `label`."""
    offsets, entries, rates, bits = rows
    for i in range(n):
        for e in range(offsets[i], offsets[i + 1]):
            rate = rates[code_of(rows, e)]
            a, b, flow = label[i], label[entries[e] >> bits], x[i] * rate
            for side in range(2 * (a != b)):
                add_to(cuts.net, a, flow if side else -flow)
                cuts.error[a] += errors[i] * rate
                if flow > cuts.strongest[a]:
                    cuts.strongest[a], cuts.neighbour[a] = flow, b
                a, b = b, a
