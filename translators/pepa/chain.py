"""The tangible markings of a small net, with rates that are still expressions of parameters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from srn.errors import LimitError
from srn.expressions.scalar import simplify
from srn.expressions.tree import Expr, Function, Number, names_in, total, walk
from srn.nets.firing import Command, Commands
from srn.nets.net import Net
from srn.statespace.graph import explore
from srn.statespace.space import counted_rates
from srn.translators.pepa.rates import NamedRates

MOST_MARKINGS = 20_000


class Edge(NamedTuple):
    """A timed firing, and the tangible marking in which it and the immediate ones after it end."""

    transition: str
    rate: Expr
    target: int


class SymbolicChain:
    """The tangible `markings` of `net`, the `edges` out of each, and the `initial` distribution.

    Parameters that decide which edges there are, or how they branch, are fixed in `rates`.
    """

    def __init__(self, net: Net, rates: NamedRates) -> None:
        self.places = list(net.places)
        self._values: dict[Expr, list[float]] = {}
        self._rates = rates
        try:
            self._graph = graph = explore(net, max_states=MOST_MARKINGS)
        except LimitError as error:
            raise LimitError(
                f"a net becomes PEPA with a state for each marking, so it may have "
                f"{MOST_MARKINGS:,} markings at most: {error}"
            ) from None
        self._elimination = graph._space.elimination
        self._tangible: list[int] = graph.tangible.tolist()
        self._columns = {
            place: graph.tokens(place)[self._tangible].tolist() for place in net.places
        }
        self.markings = [
            [column[state] for column in self._columns.values()]
            for state in range(len(self._tangible))
        ]
        self._arcs = list(
            zip(*(a.tolist() for a in (graph.fired, graph.rates, graph.targets)), strict=True)
        )
        self.initial = self._landings(0)
        self.edges: list[list[Edge]] = [[] for _ in self._tangible]
        self._firings: dict[str, dict[int, list[Expr]]] = defaultdict(lambda: defaultdict(list))
        rates.fix(*(place.tokens for place in net.places.values()))
        self._link({c.transition.name: self._rates_of(c) for c in Commands(net)})

    def values(self, reward: Expr) -> list[float]:
        """`reward` in each marking."""
        if reward not in self._values:
            self._values[reward] = self._graph.evaluate(reward)[self._tangible].tolist()
        return self._values[reward]

    def firing_rates(self, immediate: str) -> dict[int, Expr]:
        """The rate at which a transition fires in zero time, out of each marking where it does."""
        return {state: total(terms) for state, terms in self._firings[immediate].items()}

    def _in_each(self, expr: Expr) -> list[Expr]:
        """`expr` with each marking's tokens put in."""
        places = [name for name in names_in(expr) if name in self._columns]
        keys = list(zip(*(self._columns[place] for place in places), strict=True))
        keys = keys or [()] * len(self.markings)
        known = {key: simplify(expr, dict(zip(places, key, strict=True))) for key in set(keys)}
        return [known[key] for key in keys]

    def _rates_of(self, command: Command) -> list[Expr] | None:
        """A timed transition's rate in each marking; None if it is to be taken as a number."""
        self._rates.fix(command.condition, *command.changes.values())
        if command.transition.immediate or any(isinstance(n, Function) for n in walk(command.rate)):
            self._rates.fix(command.rate)
            return None
        rates = self._in_each(command.rate)
        for rate in set(rates):
            self._rates.is_zero(rate)
        return rates

    def _arcs_from(self, node: int) -> list[tuple[int, float, int]]:
        return self._arcs[self._graph.offsets[node] : self._graph.offsets[node + 1]]

    def _link(self, symbolic: Mapping[str, list[Expr] | None]) -> None:
        firings = self._mean_firings()
        for state, node in enumerate(self._tangible):
            for fired, value, target in self._arcs_from(node):
                transition = self._graph.transitions[fired]
                rate = Number(value) if (rates := symbolic[transition]) is None else rates[state]
                for outcome, share in self._landings(target).items():
                    part = rate if share == 1 else share * rate
                    self.edges[state].append(Edge(transition, part, outcome))
                for name, means in firings.items():
                    if mean := means[target]:
                        self._firings[name][state].append(rate if mean == 1 else mean * rate)

    def _landings(self, node: int) -> dict[int, float]:
        states, chances = self._elimination.landing(node)
        return dict(sorted(zip(states.tolist(), chances.tolist(), strict=True)))

    def _mean_firings(self) -> dict[str, list[float]]:
        """How often each immediate transition fires in zero time, from each marking."""
        found = self._graph._found
        return {
            name: self._elimination.earned(
                counted_rates(found, found.rule.counted(name))
            ).values.tolist()
            for name in (found.rule.transitions[t] for t in found.fired_from(found.vanishing))
        }
