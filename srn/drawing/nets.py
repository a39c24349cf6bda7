"""A net in the usual notation (Ajmone Marsan et al., Modelling with GSPNs, 1995)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from graphviz import Digraph

from srn.drawing import limits, style
from srn.drawing.subnets import one_copy, titles
from srn.errors import LimitError
from srn.expressions.printer import number_text
from srn.expressions.scalar import evaluate
from srn.expressions.tree import INFINITY, ONE, Expr, Name, Number, rewrite
from srn.limits import SUBNET_DEPTH
from srn.nets.definitions import initial_marking, parameter_values
from srn.nets.elements import ARC_KINDS, Place, Transition
from srn.nets.flattening import Flattening
from srn.nets.net import Net

ADVICE = "draw one of its parts, or fewer of them with --set"
_DEEPEST_FRAME = SUBNET_DEPTH
_CIRCLE = 0.42  # Inches.
_DOTS = {0: [], 1: ["●"], 2: ["●●"], 3: ["●", "●●"], 4: ["●●", "●●"]}

_Path = tuple[str, ...]


def net_dot(net: Net, vertical: bool) -> str:
    """The DOT source of a net."""
    net.validate()
    flattening = Flattening(net)
    if net.subnets:
        net = one_copy(flattening)
    nodes = len(net.places) + len(net.transitions)
    arcs = sum(len(getattr(t, kind)) for t in net.transitions.values() for kind in ARC_KINDS)
    if nodes > limits.NODES or arcs > limits.ARCS:
        raise LimitError(
            f"the net has {nodes:,} places and transitions and {arcs:,} arcs, and a picture may "
            f"have {limits.NODES:,} and {limits.ARCS:,}; {ADVICE}"
        )
    return str(_NetDrawing(net, titles(flattening), vertical, arcs).dot.source)


class _NetDrawing:
    def __init__(self, net: Net, titles: Mapping[str, str], vertical: bool, arcs: int) -> None:
        self.net, self.titles, self.vertical = net, titles, vertical
        self.values = parameter_values(net.parameters)
        self.start = dict(zip(net.places, initial_marking(net, self.values), strict=True))
        self.dot = style.canvas(vertical, arcs)
        self.dot.node_attr["fixedsize"] = "true"
        self.extents: list[tuple[int, int]] = []
        self.dot.edge_attr["weight"] = "4"
        self.ids = {name: f"p{k}" for k, name in enumerate(net.places)}
        self.frames = self._frames()
        # Graphviz starts from the first nodes, so the flow runs away from the marked places.
        for place in sorted(net.places.values(), key=lambda place: not self.start[place.name]):
            self._place(place)
        for number, transition in enumerate(net.transitions.values()):
            self._transition(f"t{number}", transition)
        self._make_room()
        for path in sorted(self.frames, key=len, reverse=True):
            if path:
                self.frames[path[:-1]].subgraph(self.frames[path])
        for number, transition in enumerate(net.transitions.values()):
            self._arcs(f"t{number}", transition)

    def _frames(self) -> dict[_Path, Digraph]:
        """A frame for each dotted prefix that names share, which is what `include` leaves."""
        members: dict[_Path, int] = defaultdict(int)
        for name in (*self.net.places, *self.net.transitions):
            for path in _prefixes(name):
                members[path] += 1
        numbers = count()
        return {(): self.dot} | {
            path: style.cluster(next(numbers), path[-1] + self.titles.get(".".join(path), ""))
            for path, size in members.items()
            if size > 1 or any(f"{n}.".startswith(".".join((*path, ""))) for n in self.titles)
        }

    def _home(self, name: str) -> tuple[Digraph, str]:
        """The frame of a name, and the prefix that goes without saying in it."""
        path = max((p for p in _prefixes(name) if p in self.frames), key=len, default=())
        return self.frames[path], "".join(f"{part}." for part in path)

    def _text(self, expr: Expr, prefix: str) -> str:
        def local(node: Expr) -> Expr:
            if not isinstance(node, Name):
                return node
            short = node.name.removeprefix(prefix)
            tables = self.net.places, self.net.parameters, self.net.formulas
            return node if any(short in table for table in tables) else Name(short)

        return style.expression_text(rewrite(expr, local))

    def _place(self, place: Place) -> None:
        frame, prefix = self._home(place.name)
        tokens, details = self.start[place.name], []
        if not isinstance(place.tokens, Number):
            details.append(self._text(place.tokens, prefix))
        if place.capacity is not None:
            details.append(f"≤ {number_text(evaluate(place.capacity, self.values))}")
        inside = _DOTS.get(tokens, [str(tokens)])
        size = max(_CIRCLE, (style.width_of(str(tokens), style.SMALL_POINTS) + 8) / 72)
        frame.node(
            self.ids[place.name],
            style.label(inside),
            shape="circle",
            width=f"{size:.2f}",
            fontsize=str(style.SMALL_POINTS),
            xlabel=self._beside(place.name.removeprefix(prefix), details),
        )

    def _transition(self, node: str, transition: Transition) -> None:
        frame, prefix = self._home(transition.name)
        thickness, fill = 0.16, style.PAPER
        if transition.immediate:
            thickness, fill = 0.04, style.INK
        elif transition.delay:
            fill = style.INK if transition.delay.kind == "deterministic" else style.GREY
        width, height = (_CIRCLE, thickness) if self.vertical else (thickness, _CIRCLE)
        label = self._beside(
            transition.name.removeprefix(prefix), self._details(transition, prefix)
        )
        look = {"width": str(width), "height": str(height), "fillcolor": fill}
        frame.node(node, "", shape="box", xlabel=label, **look)

    def _details(self, transition: Transition, prefix: str) -> Iterator[str]:
        if transition.delay:
            yield str(transition.delay) + ", resumes" * transition.resume
        elif not transition.immediate:
            yield self._text(transition.rate, prefix)
        elif transition.rate is not ONE:
            yield f"weight {self._text(transition.rate, prefix)}"
        if transition.servers is INFINITY:
            yield "∞ servers"
        elif transition.servers is not ONE:
            yield f"servers: {self._text(transition.servers, prefix)}"
        if transition.priority != int(transition.immediate):
            yield f"priority {transition.priority}"
        if transition.guard is not ONE:
            yield f"[{self._text(transition.guard, prefix)}]"

    def _beside(self, name: str, details: Iterable[str]) -> str:
        """The label beside a node: its name, and under it the details in small type."""
        name = style.shortened(name)
        lines = [line for text in details for line in style.wrapped(text)]
        widths = (style.width_of(line, style.SMALL_POINTS) for line in lines)
        self.extents.append(
            (max((style.width_of(name, style.POINTS), *widths)), 14 + 11 * len(lines))
        )
        rows = [_row(name, style.POINTS, style.INK)]
        rows += (_row(line, style.SMALL_POINTS, style.FAINT) for line in lines)
        return f'<<table border="0" cellspacing="0" cellpadding="0">{"".join(rows)}</table>>'

    def _make_room(self) -> None:
        """Graphviz keeps no room for labels beside nodes, so space the nodes to suit most."""
        columns = [sorted(sizes) for sizes in zip(*self.extents, strict=True)] or [[0], [0]]
        width, height = (sizes[len(sizes) * 4 // 5] / 72 for sizes in columns)
        across, along = (width, 0.8 * height) if self.vertical else (height, 0.6 * width)
        self.dot.graph_attr.update(nodesep=f"{across + 0.1:.2f}", ranksep=f"{max(along, 0.55):.2f}")
        for path, frame in self.frames.items():
            if path:
                frame.graph_attr["margin"] = (
                    f"{72 * max(height + 0.1, (0.55 if self.vertical else 0.3) * width):.0f}"
                )

    def _arcs(self, node: str, transition: Transition) -> None:
        prefix = self._home(transition.name)[1]

        def arc(tail: str, head: str, multiplicity: Expr, **look: str) -> None:
            lines = [f" {line} " for line in style.wrapped(self._text(multiplicity, prefix))]
            self.dot.edge(tail, head, None if multiplicity is ONE else style.label(lines), **look)

        tested = {p for p, m in transition.inputs.items() if transition.outputs.get(p) is m}
        for place, multiplicity in transition.inputs.items():
            arc(self.ids[place], node, multiplicity, **({"dir": "both"} if place in tested else {}))
        for place, multiplicity in transition.outputs.items():
            if place not in tested:
                # The way back to a marked place may bend, so that the way out runs straight.
                arc(node, self.ids[place], multiplicity, weight="1" if self.start[place] else "4")
        for place, multiplicity in transition.inhibitors.items():
            arc(self.ids[place], node, multiplicity, arrowhead="odot", arrowsize="0.9", weight="1")


def _prefixes(name: str) -> list[_Path]:
    parts = name.split(".")
    if not all(part.strip() for part in parts):
        return []
    return [tuple(parts[:end]) for end in range(1, min(len(parts), _DEEPEST_FRAME + 1))]


def _row(text: str, points: int, colour: str) -> str:
    font = f'<font point-size="{points}" color="{colour}">'
    return f"<tr><td>{font}{style.markup(text)}</font></td></tr>"
