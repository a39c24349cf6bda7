"""A state space as seen through a few rewards."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srn.expressions.tree import Expr
from srn.statespace.space import StateSpace


class Outline(NamedTuple):
    """The `outcomes` are the values that the rewards take together in tangible markings."""

    outcomes: tuple[tuple[float, ...], ...]
    #: The pairs of outcomes, by number, such that one step can lead from the first to the second.
    moves: frozenset[tuple[int, int]]
    #: The greatest rate at which a state is left.
    fastest: float


def outline_of(space: StateSpace, rewards: Sequence[Expr]) -> Outline:
    """The outline of `rewards` on `space`."""
    columns, labels = (
        [space.reward(reward)[0] for reward in rewards],
        np.zeros(len(space), np.int64),
    )
    first = labels[:1]
    for column in columns:
        values, ranks = np.unique(column, return_inverse=True)
        _, first, labels = np.unique(labels * len(values) + ranks, True, True)
    rates, count = space.rates, len(first)
    sources, targets = labels[rates.sources()], labels[rates.targets]
    pairs = np.unique((sources * count + targets)[sources != targets])
    return Outline(
        tuple(tuple(float(column[state]) for column in columns) for state in first),
        frozenset(divmod(int(pair), count) for pair in pairs),
        float(rates.totals.max()),
    )
