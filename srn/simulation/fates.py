"""Proof that a replication will never meet its condition, for nets small enough to explore."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from srn.errors import SrnError
from srn.expressions.tree import ONE, OPERATORS, Expr
from srn.native.arguments import Flags, Floats
from srn.progress import listening
from srn.simulation.queries import Query
from srn.statespace.graph import ReachabilityGraph, build
from srn.statespace.rule import Rule

#: The most markings that are explored for the proof.
MOST_MARKINGS = 20_000


def fates_of(
    rule: Rule, values: Mapping[str, float], queries: Sequence[Query]
) -> dict[bytes, Floats]:
    """For each marking that settles a query, what each has still to earn; NaN where it is open."""
    try:
        with listening(None):
            graph = build(rule, values, MOST_MARKINGS)
        fates = np.column_stack([_fate(graph, query) for query in queries])
    except SrnError:  # Too large, or faulty in a marking that a simulation may never meet.
        return {}
    settled = np.flatnonzero(~np.isnan(fates).all(axis=1) & ~graph.vanishing & ~graph.dead)
    return {
        np.array([*graph.marking(int(i)).values()], np.float64).tobytes(): fates[i] for i in settled
    }


def _fate(graph: ReachabilityGraph, query: Query) -> Floats:
    args = dict(zip(OPERATORS[query.operator.op], query.operator.args, strict=True))

    def tangible(expr: Expr | float) -> Floats:
        return np.where(graph.vanishing, 0.0, graph.evaluate(expr))

    lost = ~_leading_to(graph, tangible(args.get("condition", 0)) != 0)
    reward = tangible(args.get("reward", query.reward))
    gaining, losing = _leading_to(graph, reward > 0), _leading_to(graph, reward < 0)
    spent = lost & ~gaining & ~losing
    fate = np.where(spent, 0.0, math.nan)
    # A delay may rule out what the graph allows, so then only time itself is sure to add up.
    if query.reward is ONE or not any(t.delay for t in graph.net.transitions.values()):
        endless = lost & ~_leading_to(graph, spent)
        fate[endless & ~losing], fate[endless & ~gaining] = math.inf, -math.inf
    return fate


def _leading_to(graph: ReachabilityGraph, goal: Flags) -> Flags:
    """The markings from which one in `goal` can be reached."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    n, ends = len(graph), np.flatnonzero(goal)
    sources = np.repeat(np.arange(n), np.diff(graph.offsets))
    # The edges reversed, and one more node that leads to each of the goals.
    rows, columns = np.append(graph.targets, np.full(len(ends), n)), np.append(sources, ends)
    backwards = csr_array((np.ones(len(rows)), (rows, columns)), shape=(n + 1, n + 1))
    found = np.zeros(n + 1, np.bool_)
    found[breadth_first_order(backwards, n, return_predecessors=False)] = True
    return found[:n]
