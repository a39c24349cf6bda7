"""Proof that a replication will never meet its condition, for nets small enough to explore."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from srn.errors import SrnError
from srn.expressions.tree import ONE, ZERO, Expr
from srn.native.arguments import Flags, Floats
from srn.progress import listening
from srn.simulation.queries import Estimand
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.stopping import Limits

#: The most markings that are explored for the proof.
MOST_MARKINGS = 20_000


def outcomes_of(
    rule: Rule, values: Mapping[str, float], queries: Sequence[Estimand]
) -> dict[bytes, Floats]:
    """For each marking that settles a query, what each has still to earn; NaN where it is open."""
    try:
        with listening(None):
            graph = Explorer(rule, values).run(Limits(MOST_MARKINGS))
        outcomes = np.column_stack([_outcome(StateSpace(graph), query) for query in queries])
    except SrnError:  # Too large, or faulty in a marking that a simulation may never meet.
        return {}
    settled = np.flatnonzero(~np.isnan(outcomes).all(axis=1) & ~graph.vanishing & ~graph.dead)
    return {
        np.array([*graph.markings[i].values()], np.float64).tobytes(): outcomes[i] for i in settled
    }


def _outcome(space: StateSpace, query: Estimand) -> Floats:
    args, graph = query.operator.parts[1].arguments, space.exploration

    def tangible(expr: Expr) -> Floats:
        return np.where(graph.vanishing, 0.0, space.everywhere(expr))

    lost = ~_leading_to(space, tangible(args.get("condition", ZERO)) != 0)
    reward = tangible(args.get("reward", query.reward))
    gaining, losing = _leading_to(space, reward > 0), _leading_to(space, reward < 0)
    spent = lost & ~gaining & ~losing
    fate = np.where(spent, 0.0, math.nan)
    # A delay may rule out what the graph allows, so then only time itself is sure to add up.
    if query.reward is ONE or not any(t.delay for t in graph.rule.net.transitions.values()):
        endless = lost & ~_leading_to(space, spent)
        fate[endless & ~losing], fate[endless & ~gaining] = math.inf, -math.inf
    return fate


def _leading_to(space: StateSpace, goal: Flags) -> Flags:
    """The markings from which one in `goal` can be reached."""
    return space.exploration.edges.reachable(goal, backward=True)
