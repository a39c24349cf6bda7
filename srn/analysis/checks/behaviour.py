"""What a reachability graph shows, in the net's own places and transitions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from srn.expressions.tree import Expr
from srn.markov.classes import classes_of, closed_classes
from srn.native.arguments import Flags
from srn.statespace.exploration import Exploration
from srn.statespace.markings import Markings
from srn.statespace.survey import holds

CLASSES_LISTED = 10


class Path(NamedTuple):
    """Transitions that fire from the start, and the marking that they end in."""

    firings: tuple[str, ...]
    marking: Mapping[str, int]
    vanishing: bool


class Trap(NamedTuple):
    """A closed class: its tangible markings, what fires in it, and a shortest way in."""

    states: int
    fired: frozenset[str]
    way_in: Path


class Behaviour(NamedTuple):
    """The fields of a `Report` that need exploring. `spans` has each place's fewest and most."""

    states: int
    vanishing: int
    spans: Mapping[str, tuple[int, int]]
    fired: frozenset[str]
    closed_count: int
    closed: tuple[Trap, ...]
    transient: int
    dead: int
    to_dead: Path | None
    reach: Mapping[str, Path | None]
    notes: tuple[str, ...] = ()


class Reading:
    """Reads a graph. Where its markings stand for others, `size` counts those."""

    def __init__(self, graph: Exploration, size: Callable[[Markings], int] = len) -> None:
        self.graph, self._size = graph, size
        self.labels, count = classes_of(graph.edges)
        closed = closed_classes(graph.edges, self.labels, count)
        closed[self.labels[graph.done :]] = False
        self.recurrent = closed[self.labels]
        members = np.flatnonzero(self.recurrent)
        #: The marking of each closed class that is nearest to the start.
        self.entrances = np.sort(members[np.unique(self.labels[members], return_index=True)[1]])

    def behaviour(self, conditions: Mapping[str, Expr]) -> Behaviour:
        """All that the markings which are done show."""
        graph = self.graph
        done, tangible = np.arange(len(graph)) < graph.done, ~graph.vanishing
        words = np.asfortranarray(graph.markings.words)  # They are read place by place.
        columns = (graph.markings.layout.column(words, k) for k in range(len(graph.rule.places)))
        spans = ((int(tokens.min()), int(tokens.max())) for tokens in columns)
        return Behaviour(
            states=self.count(done & tangible),
            vanishing=self.count(graph.vanishing),
            spans=dict(zip(graph.rule.places, spans, strict=True)),
            fired=self._fired(done),
            closed_count=len(self.entrances),
            closed=self._closed(),
            transient=self.count(~self.recurrent & tangible),
            dead=self.count(graph.dead & done),
            to_dead=self._way(graph.dead & done),
            reach={text: self._way(holds(graph, expr)) for text, expr in conditions.items()},
        )

    def count(self, markings: Flags) -> int:
        """How many markings these stand for."""
        if self._size is len:
            return int(np.count_nonzero(markings))
        return self._size(self.graph.markings[np.flatnonzero(markings)]) if markings.any() else 0

    def path_to(self, index: int) -> Path:
        """A shortest way to a marking."""
        graph = self.graph
        firings = tuple(graph.rule.transitions[t] for _, t in graph.way_to(index))
        return Path(firings, graph.markings[index], bool(graph.vanishing[index]))

    def _way(self, goal: Flags) -> Path | None:
        """A shortest way to a tangible marking in `goal`, or else to a vanishing one."""
        for candidates in (goal & ~self.graph.vanishing[: len(goal)], goal):
            if candidates.any():
                return self.path_to(int(candidates.argmax()))
        return None

    def _closed(self) -> tuple[Trap, ...]:
        """The nearest ones, after any that hold no tangible marking: those are faults."""
        tangible = ~self.graph.vanishing
        sizes = np.bincount(self.labels, tangible)[self.labels[self.entrances]]
        listed = []
        for entrance in self.entrances[np.argsort(sizes > 0, kind="stable")[:CLASSES_LISTED]]:
            members = self.labels == self.labels[entrance]
            way_in = self.path_to(int(entrance))
            listed.append(Trap(self.count(members & tangible), self._fired(members), way_in))
        return tuple(listed)

    def _fired(self, markings: Flags) -> frozenset[str]:
        return frozenset(self.graph.rule.transitions[t] for t in self.graph.fired_from(markings))
