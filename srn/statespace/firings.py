"""The timed firings of a net with delays, and the clocks that outlast each.

A clock is lost where its delay is disabled, even in a vanishing marking. So those markings are
eliminated once for each set of clocks with which they can be reached. Sets are bit masks.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srn.errors import ModelError
from srn.expressions.derivatives import derivative
from srn.expressions.tree import Activity, Expr, walk
from srn.markov.rates import Rates
from srn.native.arguments import Flags, Floats, Ints
from srn.statespace.exploration import Exploration
from srn.statespace.space import StateSpace, counted_rates
from srn.statespace.vanishing import Elimination

#: Sets of more delays than this are Python's integers.
_BITS = 62


class Outcomes(NamedTuple):
    """Each of `rows` leads to a target with a rate or chance, and with some clocks `kept`."""

    rows: Ints
    targets: Any
    kept: Any
    values: Floats

    def among(self, which: Ints | Flags) -> Outcomes:
        """Some of them."""
        return Outcomes(self.rows[which], self.targets[which], self.kept[which], self.values[which])


class Firings:
    """With n states, row i < n is the transitions with rates in state i. The others are delays.

    Row r fires from the state `sources[r]`, and is the delay `fired[r]`, or -1.
    """

    def __init__(self, space: StateSpace) -> None:
        self.space, found, n = space, space.exploration, len(space)
        commands = found.rule.commands
        numbers = [k for k, command in enumerate(commands) if command.transition.delay]
        self.delays = [commands[k].transition for k in numbers]
        self._sets = np.array([1 << d for d in range(len(numbers))] + [0], object)
        self._sets = self._sets.astype(np.int64 if len(numbers) <= _BITS else object)
        delay = np.full(len(commands), -1)
        delay[numbers] = np.arange(len(numbers))
        self._delay, self._source = delay[found.fired], found.edges.sources()
        self._state = np.cumsum(~found.vanishing) - 1
        self._edges = edges = np.flatnonzero(self._delay >= 0)
        self.sources = np.append(np.arange(n), self._state[self._source[edges]])
        self.fired = np.append(np.full(n, -1), self._delay[edges])
        #: For each state: the delays whose clocks run, and those that have not one server at work.
        self.running, self.crowded = np.zeros((2, n), self._sets.dtype)
        np.bitwise_or.at(self.running, self.sources[n:], self._sets[self.fired[n:]])
        odd = n + np.flatnonzero(found.edges.values[edges] != 1)
        np.bitwise_or.at(self.crowded, self.sources[odd], self._sets[self.fired[odd]])
        self._holds = sum(
            self._holding(d, k) * self._sets[d : d + 1] for d, k in enumerate(numbers)
        )

    def _holding(self, delay: int, number: int) -> Flags:
        """The markings in which a delay keeps its progress, and may yet go on from there."""
        found, command = self.space.exploration, self.space.exploration.rule.commands[number]
        runs = np.zeros(len(found), np.bool_)
        runs[self._source[self._edges[self.fired[len(self.space) :] == delay]]] = True
        holds = command.transition.resume | ~(self.space.everywhere(command.intensity) < 1)
        if (holds & ~runs & ~found.vanishing).any():
            holds &= found.edges.reachable(runs, backward=True)
        return holds

    @cached_property
    def outcomes(self) -> tuple[Outcomes, float]:
        """The outcomes of all rows, and the relative error of their values."""
        found, n = self.space.exploration, len(self.space)
        rows = self._state[self._source]
        rows[self._edges] = np.arange(n, len(self.sources))
        kept = self._holds[self._source] & self._holds[found.edges.targets]  # type: ignore[index]
        kept[self._edges] &= ~self._sets[self.fired[n:]]
        edges = Outcomes(rows, found.edges.targets, kept, found.edges.values)
        if n == len(found):
            return edges, 0.0
        timed, passing = ~found.vanishing[self._source], found.vanishing[edges.targets]
        chosen = np.flatnonzero(timed & passing)
        chosen = chosen[np.argsort(rows[chosen], kind="stable")]
        parts, error = [edges.among(timed & ~passing)], 0.0
        if len(chosen):
            passed, error = self._passed(edges.among(chosen), chosen)
            parts.append(passed)
        joined = Outcomes(*map(np.concatenate, zip(*parts, strict=True)))
        return joined._replace(targets=self._state[joined.targets]), error

    def _passed(self, first: Outcomes, edges: Ints) -> tuple[Outcomes, float]:
        """Follow some `edges` into vanishing markings, on the graph of markings with their sets."""
        found, holds = self.space.exploration, self._holds
        rows, starts, degrees = np.unique(first.rows, return_index=True, return_counts=True)
        markings, sets = [self._source[edges[starts]]], [first.kept[starts]]
        counts, followed, targets, size = [degrees], [], [], len(rows)
        numbers: dict[int, Ints] = {}
        kept = first.kept
        while len(edges):
            reached, nodes = found.edges.targets[edges], np.empty(len(edges), np.int64)
            fresh = []
            for key in np.unique(kept):
                number = numbers.setdefault(key, np.zeros(len(found), np.int64))
                own = reached[kept == key]
                fresh.append(new := np.unique(own[number[own] == 0]))
                number[new], size = size + np.arange(len(new)), size + len(new)
                nodes[kept == key] = number[own]
                sets.append(np.full(len(new), key, kept.dtype))
            followed.append(edges)
            targets.append(nodes)
            markings.append(new := np.concatenate(fresh))
            counts.append(degrees := np.diff(found.edges.offsets)[new] * found.vanishing[new])
            shifts = found.edges.offsets[new] - np.cumsum(degrees) + degrees
            edges = np.repeat(shifts, degrees) + np.arange(degrees.sum())
            kept = np.repeat(np.concatenate(sets[-len(fresh) :]), degrees)
            kept &= holds[found.edges.targets[edges]]  # type: ignore[index]
        marking, edges = np.concatenate(markings), np.concatenate(followed)
        offsets = np.append(0, np.cumsum(np.concatenate(counts)))
        graph = Rates(offsets, np.concatenate(targets).astype(np.int32), found.edges.values[edges])
        product = Exploration(
            found.rule, found.values, found.markings[marking], graph, found.fired[edges], size
        )
        elimination = Elimination(product)
        rates, ends = elimination.rates, product.tangible[elimination.rates.targets]
        passed = rows[rates.sources()], marking[ends], np.concatenate(sets)[ends], rates.values
        return Outcomes(*passed), elimination.relative_error

    @cached_property
    def _rated(self) -> StateSpace:
        """The space in which delays never fire, for the rewards that are earned at a rate."""
        found = self.space.exploration
        values = found.edges.values * (self._delay < 0)
        edges = Rates(found.edges.offsets, found.edges.targets, values)
        return StateSpace(replace(found, edges=edges), self.space.elimination)

    def reward(self, expr: Expr) -> tuple[Floats, float]:
        """What each row earns, in a unit of time or at a firing, and the relative error of that."""
        found, n = self.space.exploration, len(self.space)
        written = found.rule.commands.written_out(expr)
        counted = _counted(written)
        rates, error = (self._rated if counted else self.space).reward(expr)
        values = np.append(rates, np.zeros(len(self._edges)))
        for activity in counted:
            flags = found.rule.counted(activity.transition)
            counts = flags[found.fired[self._edges]] * 1.0
            if n < len(found) and (flags & found.rule.immediate).any():
                to_come = self.space.elimination.earned(counted_rates(found, flags))
                counts += to_come.values[found.edges.targets[self._edges]]
                error = max(error, to_come.worst(None))
            if not counts.any():
                continue
            if _counted(factor := derivative(written, activity)):
                raise ModelError(
                    f"{activity} counts firings that have no rate, so it can only be a factor, "
                    f"as in 5 * {activity}"
                )
            factors, own = self.space.reward(factor)
            values[n:] += counts * factors[self.sources[n:]]
            error = max(error, own)
        return values, error


def _counted(expr: Expr) -> list[Activity]:
    return [node for node in walk(expr) if isinstance(node, Activity) and node.op == "fires"]
