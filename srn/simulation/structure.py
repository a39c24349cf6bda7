"""What a net's structure says about the transitions that a simulation has seen little of."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np

from srn.errors import SrnError
from srn.expressions.intervals import UNKNOWN, Interval, enclose_all
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import ZERO, Expr, Function, Name, Number, names_in, total, walk
from srn.markov.rates import Rates
from srn.native.arguments import Flags, Ints
from srn.nets.definitions import initial_marking
from srn.nets.firing import Command
from srn.progress import listening
from srn.simulation.queries import Estimand
from srn.simulation.recording import UNTIL
from srn.simulation.unreachable import MOST_MARKINGS
from srn.statespace.exploration import Exploration
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.stopping import Limits


class Structure:
    """Its answers err on the side of caution, and are sharper for a net small enough to explore."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        self.rule, self.values = rule, values
        self.initial = dict(zip(rule.places, initial_marking(rule.net, values), strict=True))
        self._cones: dict[Estimand, Flags] = {}

    @cached_property
    def _graph(self) -> Exploration | None:
        try:
            with listening(None):
                return Explorer(self.rule, self.values).run(Limits(MOST_MARKINGS))
        except SrnError:  # Too large, or faulty in a marking that a simulation may never meet.
            return None

    def influencing(self, query: Estimand) -> Flags:
        """A query's cone of influence: what changes the places that it reads, and so on back."""
        if query not in self._cones:
            condition = ZERO if query.condition is None else query.condition
            commands, cone = self.rule.commands, np.zeros(len(self.rule.commands), np.bool_)
            pending: list[int | Expr] = [query.reward, condition, *query.impulses.values()]
            pending += query.impulses
            seen, held_up = set[Expr](), 0
            while pending:
                if isinstance(item := pending.pop(), Expr):
                    if item not in seen:
                        seen.add(item)
                        pending += self._sources(item)
                elif not cone[item]:
                    cone[item], command = True, commands[item]
                    pending += command.condition, command.rate, *command.changes.values()
                    timed, above = self._precedence
                    pending += timed[held_up : above.get(item, 0)]
                    held_up = max(held_up, above.get(item, 0))
            self._cones[query] = cone
        return self._cones[query]

    def read_by(self, query: Estimand) -> Flags:
        """The places that a query or its cone of influence reads."""
        condition = ZERO if query.condition is None else query.condition
        exprs = [query.reward, condition, *query.impulses.values()]
        for t in np.flatnonzero(self.influencing(query)):
            command = self.rule.commands[t]
            exprs += command.condition, command.rate, *command.changes.values()
        return np.isin(self.rule.places, self._read(*exprs))

    def _sources(self, node: Expr) -> Sequence[int | Expr]:
        """The expressions that a node reads, or the transitions that change it."""
        return node.args or [t for name in self._read(node) for t in self._changing.get(name, ())]

    @cached_property
    def _changing(self) -> dict[str, list[int]]:
        changing = defaultdict(list)
        for t, command in enumerate(self.rule.commands):
            for place in command.changes:
                changing[place].append(t)
        return changing

    @cached_property
    def _precedence(self) -> tuple[list[int], dict[int, int]]:
        """The timed transitions by priority, and how many of the first can hold up each."""
        timed, above = list[int](), dict[int, int]()
        for level in self.rule.commands.levels:
            if not self.rule.immediate[level[0]]:
                above |= dict.fromkeys(level, len(timed))
                timed += level
        return timed, above

    def _read(self, *exprs: Expr) -> list[str]:
        opaque = any(isinstance(node, Function) for node in walk(*exprs))
        return list(self.rule.places) if opaque else names_in(*exprs)

    def most_tokens(self, place: str) -> float:
        """A number of tokens that `place` never passes."""
        if self._graph is not None:
            return float(self._graph.markings.tokens(place).max())
        if (capacity := self.rule.net.places[place].capacity) is not None:
            return evaluate(capacity, self.values)
        return min((most for group, most in self._conserved if place in group), default=math.inf)

    @cached_property
    def _conserved(self) -> list[tuple[set[str], float]]:
        """Groups of places whose tokens never grow in number, and that number.

        Two are tried: all the places, and all but those that only count firings.
        """

        def gains(command: Command, group: Container[str], sign: int = 1) -> bool:
            gain = simplify(total(n for place, n in command.changes.items() if place in group))
            return not (isinstance(gain, Number) and sign * gain.value <= 0)

        commands = self.rule.commands
        drained = {p for c in commands for p in c.changes if gains(c, [p], sign=-1)}
        return [
            (group, sum(self.initial[place] for place in group))
            for group in (set(self.rule.places), drained)
            if not any(gains(command, group) for command in commands)
        ]

    def moved(self, fired: Flags) -> set[str]:
        """The places that are changed by the transitions that `fired`."""
        return {place for t in np.flatnonzero(fired) for place in self.rule.commands[t].changes}

    def may_follow(self, query: Estimand, fired: Flags) -> Flags:
        """The transitions that more firings of those that `fired` may enable, within `query`."""
        moved = self.moved(fired)

        def leaf(node: Expr) -> Interval:
            if not (isinstance(node, Name) and node.name in self.initial):
                return UNKNOWN
            if node.name in moved:
                return Interval(Decimal(0), Decimal(self.most_tokens(node.name)))
            return Interval.around(self.initial[node.name])

        commands = self.rule.commands
        enabled = enclose_all([commands.any_enabled([t]) for t in range(len(commands))], leaf)
        possible = np.array([interval.truth is not False for interval in enabled])
        if (graph := self._graph) is not None:
            possible &= np.isin(np.arange(len(possible)), _fired_before(graph, query))
        return possible

    def ending(self, query: Estimand) -> Flags:
        """The transitions that earn nothing, and always lead straight to a query's condition."""
        numbers = np.arange(len(self.rule.commands))
        if (graph := self._graph) is None:
            return numbers < 0
        others = graph.fired[~_targets(graph, query)[graph.edges.targets]]
        return ~np.isin(numbers, [*np.unique(others), *query.impulses])


def _targets(graph: Exploration, query: Estimand) -> Flags:
    """The markings in which a query ends."""
    if query.kind != UNTIL or query.condition is None:
        return np.zeros(len(graph), np.bool_)
    holds: Flags = StateSpace(graph).everywhere(query.condition) != 0
    return holds & ~graph.vanishing


def _fired_before(graph: Exploration, query: Estimand) -> Ints:
    """The transitions that can fire before a query ends."""
    going_on, edges = ~_targets(graph, query), graph.edges
    # The edges out of a target are led back to the initial marking.
    cut = Rates(edges.offsets, edges.targets * going_on[edges.sources()], edges.values)
    return graph.fired_from(going_on & cut.reachable(np.arange(len(graph)) == 0))
