"""A hierarchy's import graph: which numbers flow from which submodel to where."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from srn.drawing import limits, style
from srn.errors import LimitError
from srn.hierarchy.elements import Submodel
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import links
from srn.nets.net import Net

ADVICE = "draw one submodel with --net, or fewer of them with --set"
_MOST_LINES = 6


def hierarchy_dot(hierarchy: Hierarchy, vertical: bool) -> str:
    """The DOT source of a hierarchy."""
    hierarchy.validate()
    edges: dict[tuple[str, str], list[str]] = defaultdict(list)
    for source, quantity, target, parameter in links(hierarchy):
        text = f"{quantity} → {parameter}".strip() if parameter else quantity
        edges[source, target] += [style.shortened(text)] if text else []
    nodes = list(_nodes(hierarchy))
    if len(nodes) > limits.NODES or len(edges) > limits.ARCS:
        raise LimitError(
            f"the hierarchy has {len(nodes):,} parts and {len(edges):,} links, and a picture may "
            f"have {limits.NODES:,} and {limits.ARCS:,}; {ADVICE}"
        )
    dot = style.canvas(vertical, len(edges), nodesep="0.25", ranksep="0.3")
    ids = {name: f"n{k}" for k, (name, _, _) in enumerate(nodes)}
    for name, lines, look in nodes:
        dot.node(ids[name], style.label([style.shortened(name), *lines]), height="0.3", **look)
    for (source, target), lines in edges.items():
        shown = lines[:_MOST_LINES] + ["…"] * (len(lines) > _MOST_LINES)
        dot.edge(ids[source], ids[target], style.label(f" {line} " for line in shown))
    return str(dot.source)


def _nodes(hierarchy: Hierarchy) -> Iterator[tuple[str, list[str], dict[str, str]]]:
    for name, part in hierarchy.submodels.items():
        look = {"shape": "box", "style": "rounded,filled", "fillcolor": "#dfeaf6"}
        yield name, [_size(part)], look
    for name, block in hierarchy._composites():
        yield name, style.wrapped(str(block)), {"shape": "box"}
    for name in (*hierarchy.formulas, *hierarchy.events):
        yield name, [], {"shape": "ellipse", "style": "dashed"}
    for name in hierarchy.measures:
        yield name, [], {"shape": "ellipse"}


def _size(part: Submodel) -> str:
    inner = part.resolved
    count, noun = (
        (len(inner.places), "place")
        if isinstance(inner, Net)
        else (len(inner.submodels), "submodel")
    )
    return f"{count:,} {noun}{'s' * (count != 1)}" if count else "closed form"
