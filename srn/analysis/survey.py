"""As much of a reachability graph as can be had: all of it, or its start if it has no end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srn.errors import LimitError, ModelError
from srn.expressions.tree import Activity, ExprLike, as_expr, walk
from srn.markov.rates import Rates
from srn.native import clock
from srn.native.arguments import Flags, Ints
from srn.nets.definitions import parameter_values
from srn.nets.net import Net
from srn.statespace.explorer import Explorer
from srn.statespace.graph import ReachabilityGraph
from srn.statespace.growth import Watch
from srn.statespace.rule import Rule

#: How far a search goes into a graph that may have no end, unless `max_states` says otherwise.
SEARCH_MARKINGS = 1_000_000
SEARCH_SECONDS = 20
_SEARCH_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Survey:
    """The first `done` markings of `graph` have their edges; the others only seem dead."""

    graph: ReachabilityGraph
    done: int

    @property
    def complete(self) -> bool:
        return self.done == len(self.graph)

    @cached_property
    def edges(self) -> Rates:
        return Rates(self.graph.offsets, self.graph.targets, self.graph.rates)

    def holds(self, condition: ExprLike) -> Flags:
        """Whether `condition` holds, in each marking that is done."""
        graph, expr = self.graph, as_expr(condition)
        if not self.complete and any(
            isinstance(node, Activity) and node.op == "fires" for node in walk(expr)
        ):
            raise ModelError(f"in '{expr}': fires() needs the whole graph; write enabled()")
        values = graph.evaluate(expr)[: self.done]
        undefined = np.isnan(values)
        for index in np.flatnonzero(undefined & ~graph.vanishing[: self.done])[:1]:
            raise ModelError(f"'{expr}' is undefined in the marking {graph.marking(index)}")
        holds: Flags = (values != 0) & ~undefined
        return holds

    def way_to(self, marking: int) -> list[int]:
        """The transitions of a shortest firing sequence from the start to `marking`."""
        fired, parents = (array.data for array in self._arrivals)
        way = []
        while marking:
            way.append(fired[marking - 1])
            marking = parents[marking - 1]
        return way[::-1]

    @cached_property
    def _arrivals(self) -> tuple[Ints, Ints]:
        # Markings are numbered breadth first as they are found, so the first edge to each one
        # sets a record, and lies on a shortest way.
        graph = self.graph
        records = np.maximum.accumulate(graph.targets)
        first = np.searchsorted(records, np.arange(1, len(graph), dtype=np.int32))
        parents = np.searchsorted(graph.offsets, first, "right") - 1
        return graph.fired[first].astype(np.int64), parents


class Surveyor:
    """Explores a net, and hands out what it has found."""

    def __init__(self, net: Net, max_states: int | None = None) -> None:
        net = net.copy()
        net.validate()
        self.max_states = max_states
        #: Why the whole graph cannot be had, once that is known.
        self.obstacle: LimitError | None = None
        self._explorer = Explorer(Rule(net), parameter_values(net.parameters))
        self._latest: Survey | None = None

    def whole(self) -> Survey:
        """The whole graph, or what was found before the `obstacle`."""
        explorer = self._explorer
        watch = Watch(explorer, self.max_states)
        try:
            while explorer.done < explorer.found:
                explorer.advance()
                watch.check()
        except LimitError as error:
            self.obstacle = error.with_traceback(None)
        return self._survey()

    def search(self, enough: Callable[[Survey], bool], least: int = 0) -> Survey:
        """Explore `least` markings, and on until there is `enough` or a limit is met."""
        explorer, deadline = self._explorer, clock.seconds() + SEARCH_SECONDS

        def exhausted() -> bool:
            if explorer.done == explorer.found:
                return True
            if self.max_states is not None:
                return max(explorer.tangible, explorer.done // 100 - 100) > self.max_states
            size = 16 * explorer.edges + explorer.words.nbytes
            late = clock.seconds() > deadline
            return explorer.done >= SEARCH_MARKINGS or size > _SEARCH_BYTES or late

        while True:
            try:
                while not exhausted() and explorer.done < max(least, 1):
                    explorer.advance()
            except LimitError as error:
                self.obstacle = error.with_traceback(None)
                return self._survey()
            survey = self._survey()
            if exhausted() or enough(survey):
                return survey
            least = 4 * explorer.done

    def _survey(self) -> Survey:
        explorer = self._explorer
        done, found = explorer.done, explorer.found
        if self._latest and self._latest.done == done:
            return self._latest
        if done == found:
            explorer.finish()
            markings, offsets = explorer.markings(), explorer.offsets
            edges = explorer.targets, explorer.fired, explorer.rates
        else:
            # Copies, since the explorer moves its arrays as they grow.
            markings = explorer.markings()[np.arange(found)]
            offsets = np.pad(explorer.offsets[: done + 1], (0, found - done), "edge")
            used = slice(explorer.edges)
            edges = (
                explorer.targets[used].copy(),
                explorer.fired[used].copy(),
                explorer.rates[used].copy(),
            )
        graph = ReachabilityGraph(markings, offsets, *edges, explorer.values, explorer.rule)
        self._latest = Survey(graph, done)
        return self._latest
