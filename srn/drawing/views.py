"""From a model and the options of `srn graph` to DOT."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from srn.analysis.checks.check import TIMING_IGNORED, has_bounded_delays
from srn.analysis.submodels import nets_of
from srn.drawing import limits, style
from srn.drawing.excerpts import Centre, Excerpt, everything, neighbourhood
from srn.drawing.graphs import Shading, add_graph, graph_canvas
from srn.errors import LimitError, ModelError, located
from srn.expressions.functions import steady
from srn.expressions.tree import ExprLike, Name, apply
from srn.hierarchy.model import Hierarchy
from srn.model import Model, as_net
from srn.nets.net import Net
from srn.solving import solve
from srn.statespace.graph import ReachabilityGraph
from srn.statespace.survey import holds


@dataclass(frozen=True, eq=False)
class View:
    """What to show of a reachability graph; see `draw`."""

    tangible: bool
    shade: ExprLike | None
    probability: bool
    around: Centre | None
    radius: int | None
    vertical: bool
    max_states: int | None

    def of(
        self, model: Model | ReachabilityGraph, parameters: Mapping[str, Any] | None
    ) -> tuple[str, tuple[str, ...]]:
        """The DOT source, and notes."""
        if self.radius is not None and not (hasattr(self.radius, "__index__") and self.radius >= 0):
            raise ModelError(f"a radius is a whole number, 0 or more, not {self.radius!r}")
        if isinstance(model, Hierarchy):
            return self._of_hierarchy(model.with_parameters(parameters or {}))
        if isinstance(model, ReachabilityGraph) and parameters:
            raise ModelError("a graph's parameters are fixed; draw its net with graph=True")
        excerpt = self._excerpt(
            model if isinstance(model, ReachabilityGraph) else as_net(model, parameters)
        )
        dot = graph_canvas(self.vertical, excerpt.edges)
        if caption := add_graph(dot, excerpt, self._shading(excerpt)):
            dot.attr(label=style.label(caption))
        return dot.source, tuple(excerpt.notes)

    def _of_hierarchy(self, hierarchy: Hierarchy) -> tuple[str, tuple[str, ...]]:
        if any(option is not None for option in (self.shade, self.around, self.radius)):
            raise ModelError(
                "conditions and markings are about one net; name a submodel with --net"
            )
        nets, notes = nets_of(hierarchy, self.max_states)
        frames, markings, edges = [], 0, 0
        for number, (name, net) in enumerate(nets.items()):
            with located("submodels", name):
                excerpt = self._excerpt(net)
                frames.append(style.cluster(number, name))
                caption = add_graph(frames[-1], excerpt, self._shading(excerpt), f"s{number}")
            frames[-1].attr(label=style.label([style.shortened(name), *caption]))
            notes += (f"{name}: {note}" for note in excerpt.notes)
            markings, edges = markings + len(excerpt.moves), edges + excerpt.edges
            if markings > limits.MARKINGS or edges > limits.EDGES:
                raise LimitError(
                    f"a picture may have {limits.MARKINGS} markings and {limits.EDGES:,} edges, "
                    "and the submodels together have more; name one with --net"
                )
        dot = graph_canvas(self.vertical, edges)
        for frame in frames if self.vertical else reversed(frames):  # Rows stack upwards.
            dot.subgraph(frame)
        return dot.source, tuple(notes)

    def _excerpt(self, subject: Net | ReachabilityGraph) -> Excerpt:
        if self.around is None and self.radius is None:
            excerpt = everything(subject, self.tangible, self.max_states)
        else:
            around = "start" if self.around is None else self.around
            excerpt = neighbourhood(subject, around, self.radius, self.tangible, self.max_states)
        net = excerpt.graph.rule.net
        excerpt.notes += [*net.notes, *[TIMING_IGNORED] * has_bounded_delays(net)]
        return excerpt

    def _shading(self, excerpt: Excerpt) -> Shading:
        marked = None
        if self.shade is not None:
            shaded = holds(excerpt.graph, self.shade)
            marked = frozenset(i for i in excerpt.moves if shaded[i])
        return Shading(marked, self._probabilities(excerpt) if self.probability else None)

    def _probabilities(self, excerpt: Excerpt) -> dict[int, float]:
        graph = excerpt.graph
        net = graph.rule.net.with_parameters(graph.values)
        drawn = {i: graph.markings[i] for i in excerpt.moves if not graph.vanishing[i]}
        if not excerpt.starts:
            raise ModelError("probabilities need the whole graph; raise --max-states")
        if not any(transition.delay for transition in net.transitions.values()):
            found = solve(net, only=(), max_states=self.max_states).distribution
            return {i: found[marking] for i, marking in drawn.items()}
        # With phases, a marking is many states of the chain.
        measures = {
            f"probability of marking {i}": steady(
                apply("and", *(Name(p) == n for p, n in m.items()))
            )
            for i, m in drawn.items()
        }
        result = solve(net, measures=measures, only=measures, max_states=self.max_states)
        return dict(zip(drawn, map(result.__getitem__, measures), strict=True))
