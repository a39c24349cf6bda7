"""How far a marking is from what a query measures: about -log of the chance to get there.

The guide only says where effort goes. A poor one widens the interval and adds no bias.

Where the markings that matter can be explored, it is the value function of their chain, with each
delay taken as exponential. Elsewhere it counts the tokens that the condition lacks, as in Budde,
D'Argenio and Hartmanns (Sci. Comput. Program. 174, 2019), at a cost that the rates suggest.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from srn.errors import SrnError
from srn.expressions.functions import maximum, minimum, where
from srn.expressions.scalar import simplify
from srn.expressions.tree import (
    ZERO,
    Apply,
    Expr,
    Number,
    apply,
    names_in,
    total,
    walk,
)
from srn.native.arguments import Floats, Ints
from srn.nets.definitions import initial_marking
from srn.progress import listening
from srn.simulation.queries import Estimand
from srn.simulation.recording import ENTRIES, HIT
from srn.simulation.unreachable import MOST_MARKINGS
from srn.statespace.exploration import Exploration
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace

# The chain looks so many firings ahead: a least number, and a multiple of the shortest way.
_LEAST_AHEAD, _AHEAD = 50, 4
_SWEEPS = 3  # Value iteration goes on for so many times that number.
_MOST_WORK = 1e9  # Edges times sweeps.
_DEAREST, _CHEAPEST = 1e-9, 0.4  # The limits on the chance of gaining one token.
_FARTHEST = 300.0  # No cost is higher, so that a weight times a chance stays in range.
_NEGATED = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


class Guide(NamedTuple):
    """The `costs` of the markings with these sorted `keys`. With no keys, `cost` gives them.

    A key is the exclusive or of each place's tokens times its `factors`. An infinite cost is proof
    that a marking leads nowhere.
    """

    factors: Ints
    keys: Ints
    costs: Floats
    cost: Expr
    start: float  # The cost of the initial marking.
    steps: float  # About how many firings lead from there to the target.


class Jumps:
    """The firings out of the first `size` markings. The target `size` stands for all the others.

    `means` has each transition's mean delay, or 1.
    """

    def __init__(self, graph: Exploration, means: Floats) -> None:
        self.graph, edges = graph, graph.edges
        # The explorer may have gone further, by as much as its last slice of time allowed.
        self.size = size = min(len(graph), MOST_MARKINGS)
        self.complete, last = size == len(graph), edges.offsets[size]
        self.fired, self.timed = graph.fired[:last], ~graph.vanishing[:size]
        self.sources, self.targets = edges.sources()[:last], np.minimum(edges.targets[:last], size)
        self.rates = edges.values[:last] / means[self.fired]

    def read(self, expr: Expr) -> Floats:
        """The size of `expr` in each tangible marking."""
        values = StateSpace(self.graph).everywhere(expr)[: self.size]
        sizes: Floats = np.nan_to_num(abs(values), posinf=0) * self.timed
        return sizes


def explored(rule: Rule, values: Mapping[str, float], means: Floats) -> Jumps | None:
    """The markings nearest to the start."""
    try:
        with listening(None):
            graph = Explorer(rule, values).run(lambda explorer: explorer.done > MOST_MARKINGS)
    except SrnError:  # Faulty in a marking that a simulation may never meet.
        return None
    return Jumps(graph, means)


def guide_of(
    jumps: Jumps | None,
    rule: Rule,
    values: Mapping[str, float],
    query: Estimand,
    means: Floats,
    time: float,
) -> Guide:
    """A guide for runs that last for `time`."""
    factors = np.random.default_rng(0).integers(2**62, size=len(rule.places)) * 2 + 1
    if jumps and (solved := _chain_costs(jumps, query, time or math.inf)):
        costs, steps = solved
        keys = np.zeros(len(costs), np.int64)
        for place, factor in zip(rule.places, factors, strict=True):
            keys ^= (jumps.graph.markings.tokens(place)[: len(costs)] * factor) & (2**63 - 1)
        order = np.argsort(keys)
        return Guide(factors, keys[order], costs[order], ZERO, float(costs[0]), steps)
    targets = [rule.commands.any_enabled([t]) & (r != 0) for t, r in query.impulses.items()]
    target = simplify(apply("or", _target(query), *targets), values)
    distance = _Distance(rule, values, means)
    cost, tokens = distance.cost(target, priced=True), distance.cost(target, priced=False)
    start = min(distance.at_start(cost), _FARTHEST)
    return Guide(factors, factors[:0], np.empty(0), cost, start, distance.at_start(tokens))


def _target(query: Estimand) -> Expr:
    """What is not zero in the markings that count."""
    if query.kind == ENTRIES and query.condition is not None:
        return query.condition
    return query.reward


def _chain_costs(jumps: Jumps, query: Estimand, time: float) -> tuple[Floats, int] | None:
    """The costs of the first markings, and the shortest way. None if the others may matter."""
    graph, size, sources, rates, read = (
        jumps.graph,
        jumps.size,
        jumps.sources,
        jumps.rates,
        jumps.read,
    )
    totals = np.bincount(sources, rates, size) + jumps.timed / time
    totals[totals == 0] = 1
    gains, chances = read(query.reward) / totals, rates / totals[sources]
    gains += np.bincount(sources, chances * np.isin(jumps.fired, list(query.impulses)), size)
    if query.kind in (HIT, ENTRIES):
        gains = np.sign(read(_target(query)))
    if query.condition is not None:
        chances *= (read(query.condition) == 0)[sources]
    if not gains.any():
        return (np.full(size, math.inf), 0) if jumps.complete else None
    steps = len(graph.way_to(int(np.argmax(gains > 0))))
    ahead = max(_LEAST_AHEAD, _AHEAD * steps)
    if _SWEEPS * ahead * len(rates) > _MOST_WORK:
        return None
    from scipy.sparse import csr_array

    step = csr_array((chances * (1 - 1 / ahead), (sources, jumps.targets)), (size, size + 1))
    # Side by side: the markings that were not explored are worth nothing, and as much as any.
    value = np.zeros((size + 1, 2))
    value[size, 1] = gains.max()
    for _ in range(_SWEEPS * ahead):
        value[:size] = gains[:, None] + step @ value
    if not 0 < value[0, 1] < 2 * value[0, 0]:
        return None
    known = value[:size, 0]
    with np.errstate(divide="ignore"):
        costs = np.minimum(np.log(known.max()) - np.log(known), _FARTHEST)
    if jumps.complete and query.kind == HIT:
        costs[~graph.edges.reachable(gains > 0, backward=True)] = math.inf
    return costs, steps


def _op(node: Expr) -> str:
    return node.op if isinstance(node, Apply) else ""


class _Distance:
    """The cost of a condition, as an expression: `and` adds costs, and `or` takes the least."""

    def __init__(self, rule: Rule, values: Mapping[str, float], means: Floats) -> None:
        self.rule, self.values, self.means = rule, values, means
        self.initial = dict(zip(rule.places, initial_marking(rule.net, values), strict=True))

    def at_start(self, expr: Expr, changed: Mapping[str, float] | None = None) -> float:
        """The value of `expr` in the initial marking, or 0 where it has none."""
        found = simplify(expr, {**self.values, **self.initial, **(changed or {})})
        return found.value if isinstance(found, Number) and math.isfinite(found.value) else 0.0

    def cost(self, condition: Expr, priced: bool) -> Expr:
        """Unless it is `priced`, each token costs 1."""
        costs: dict[Expr, tuple[Expr, Expr]] = {}  # Of making a node true, and of making it false.
        for node in walk(condition, stop=lambda node: _op(node) not in ("and", "or", "not")):
            if (op := _op(node)) == "not":
                costs[node] = costs[node.args[0]][::-1]
            elif op in ("and", "or"):
                true, false = zip(*(costs[arg] for arg in node.args), strict=True)
                every = op == "and"
                costs[node] = (
                    (total(true), minimum(*false)) if every else (minimum(*true), total(false))
                )
            else:
                gap, op = (node.args[0] - node.args[1], op) if op in _NEGATED else (node, "!=")
                costs[node] = (
                    self._compared(gap, op, priced),
                    self._compared(gap, _NEGATED[op], priced),
                )
        return simplify(costs[condition][0])

    def _compared(self, gap: Expr, op: str, priced: bool) -> Expr:
        """The cost of making `gap op 0` hold."""
        (up, rise), (down, fall) = self._token(gap, 1), self._token(gap, -1)
        rise, fall = (rise, fall) if priced else (1, 1)
        if op == "!=":
            return where(gap == 0, min(rise, fall), 0)
        below = maximum(up * (op == ">") - gap, 0) * (rise / up)
        above = maximum(down * (op == "<") + gap, 0) * (fall / down)
        return below + above if op == "==" else below if op[0] == ">" else above

    def _token(self, gap: Expr, sign: int) -> tuple[float, float]:
        """The least step of `gap` in one direction, and its cost from the rates for and against."""
        read, steps, rates = set(names_in(gap)), list[float](), [0.0, 0.0]
        for t, command in enumerate(self.rule.commands):
            if read.isdisjoint(command.changes):
                continue
            changes = {place: self.at_start(change) for place, change in command.changes.items()}
            before = {p: max(self.initial[p], -change) for p, change in changes.items()}
            after = {p: before[p] + change for p, change in changes.items()}
            if step := sign * (self.at_start(gap, after) - self.at_start(gap, before)):
                steps.append(abs(step))
                if not command.transition.immediate:
                    rates[step < 0] += self.at_start(command.rate, before) / self.means[t]
        chance = rates[0] / rates[1] if min(rates) > 0 else _CHEAPEST
        cost = -math.log(min(max(chance, _DEAREST), _CHEAPEST))
        return min(steps, default=1.0), cost
