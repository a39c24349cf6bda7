"""As much of a reachability graph as can be had: all of it, or its start if it has no end."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.errors import LimitError, ModelError
from srn.expressions.tree import Activity, ExprLike, as_expr, walk
from srn.native import clock
from srn.native.arguments import Flags
from srn.nets.definitions import parameter_values
from srn.nets.net import Net
from srn.statespace.exploration import Exploration
from srn.statespace.explorer import Explorer, Stop
from srn.statespace.graph import ReachabilityGraph
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.stopping import Limits, past

#: How far a search goes into a graph that may have no end, unless `max_states` says otherwise.
SEARCH_MARKINGS = 1_000_000
SEARCH_SECONDS = 20
_SEARCH_BYTES = 2**28


class Surveyor:
    """Explores a net, and hands out what it has found."""

    def __init__(self, net: Net, max_states: int | None = None) -> None:
        net = net.copy()
        net.validate()
        self.max_states = max_states
        #: Why the whole graph cannot be had, once that is known.
        self.obstacle: LimitError | None = None
        self._explorer = Explorer(Rule(net), parameter_values(net.parameters))

    def whole(self, pause: float = math.inf) -> Exploration:
        """The whole graph, or what was found before the `obstacle` or past `pause` markings."""
        limits = Limits(self.max_states)
        return self._run(lambda explorer: limits(explorer) or explorer.found > pause)

    def search(self, enough: Callable[[Exploration], bool], least: int = 1) -> Exploration:
        """Explore `least` markings, and on until there is `enough` or a limit is met."""
        deadline = clock.seconds() + SEARCH_SECONDS

        def stop(explorer: Explorer) -> bool:
            nonlocal least
            if self.max_states is not None:
                exhausted = past(self.max_states, explorer)
            else:
                large = 16 * explorer.edges + explorer.words.nbytes > _SEARCH_BYTES
                exhausted = large or explorer.done >= SEARCH_MARKINGS or clock.seconds() > deadline
            if exhausted or not least <= explorer.done < explorer.found:
                return exhausted
            least = 4 * explorer.done
            return enough(explorer.so_far())

        return self._run(stop)

    def _run(self, stop: Stop) -> Exploration:
        try:
            return self._explorer.run(stop)
        except LimitError as error:
            self.obstacle = error.with_traceback(None)
            return self._explorer.so_far()


def holds(found: Exploration, condition: ExprLike) -> Flags:
    """Whether `condition` holds, in each marking that is done."""
    expr = as_expr(condition)
    if not found.complete and any(isinstance(n, Activity) and n.op == "fires" for n in walk(expr)):
        raise ModelError(f"in '{expr}': fires() needs the whole graph; write enabled()")
    values = ReachabilityGraph(StateSpace(found)).evaluate(expr)[: found.done]
    undefined = np.isnan(values)
    for index in np.flatnonzero(undefined & ~found.vanishing[: found.done])[:1]:
        raise ModelError(f"'{expr}' is undefined in the marking {found.markings[index]}")
    verdicts: Flags = (values != 0) & ~undefined
    return verdicts
