"""The steps between markings that a picture shows: firings, or the moves of the tangible chain."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

from srn.markov.incoming import Rows
from srn.statespace.exploration import Exploration
from srn.statespace.vanishing import Elimination


class Unexplored(Exception):
    """The answer lies beyond what has been explored."""


class Move(NamedTuple):
    """A firing that ends in `target` with probability `share`. `rate` covers all targets."""

    target: int
    transition: int
    rate: float
    share: float


class Moves:
    """With `tangible`, moves go on through vanishing markings, and loops are left out."""

    def __init__(self, graph: Exploration, tangible: bool) -> None:
        self.graph, self.tangible = graph, tangible
        self._outcomes: dict[int, dict[int, float]] = {}

    def leaving(self, source: int) -> list[Move]:
        fired, (offsets, targets, rates) = self.graph.fired, self.graph.edges.arrays
        return [
            Move(target, int(fired[e]), float(rates[e]), share)
            for e in range(offsets[source], offsets[source + 1])
            for target, share in self.outcomes(int(targets[e])).items()
            if target != source or not self.tangible
        ]

    def after(self, source: int) -> list[int]:
        return [move.target for move in self.leaving(source)]

    def before(self, target: int) -> list[int]:
        """The markings with a move to `target`, of those explored."""
        passed = self._through_vanishing(target, self._sources) if self.tangible else [target]
        return [i for k in passed for i in self._sources(k) if not self._skipped(i)]

    def outcomes(self, marking: int) -> dict[int, float]:
        """Where an arrival at `marking` ends, with the probabilities."""
        if not self._skipped(marking):
            return {marking: 1.0}
        if marking not in self._outcomes:
            self._outcomes[marking] = self._absorbed(marking)
        return self._outcomes[marking]

    def _absorbed(self, marking: int) -> dict[int, float]:
        states, chances = self._elimination.landing(marking)
        landings = self.graph.tangible[states]
        if landings.max() >= self.graph.done:
            raise Unexplored
        return dict(sorted(zip(landings.tolist(), chances.tolist(), strict=True)))

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self.graph)

    def _through_vanishing(self, first: int, step: Callable[[int], Iterable[int]]) -> list[int]:
        """`first`, and the vanishing markings that steps lead to before any tangible one."""
        order, seen = [first], {first}
        for marking in order:
            for other in step(marking):
                if other not in seen and self._skipped(other):
                    seen.add(other)
                    order.append(other)
        return order

    def _skipped(self, marking: int) -> bool:
        if self.tangible and marking >= self.graph.done:
            raise Unexplored
        return self.tangible and bool(self.graph.vanishing[marking])

    @cached_property
    def _incoming(self) -> Rows:
        return self.graph.edges.transposed.arrays

    def _sources(self, marking: int) -> list[int]:
        offsets, sources, _ = self._incoming
        return list(sources[offsets[marking] : offsets[marking + 1]].tolist())
