"""Reachability graphs: markings by name, rates on the edges."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, count

from graphviz import Digraph

from srn.drawing import style
from srn.drawing.excerpts import Excerpt
from srn.drawing.moves import Move
from srn.expressions.scalar import simplify
from srn.nets.naming import Naming

#: With more entries than this in a marking, those that every marking has move to the caption.
_ENTRIES_REPEATED = 6
_MOST_ENTRIES, _MOST_FIRINGS = 48, 8
_DARKEST = (0x7F, 0xB2, 0xE0)  # Black text can still be read on it.


@dataclass(frozen=True)
class Shading:
    """The markings where a condition holds, and the long-run probability of each tangible one."""

    marked: frozenset[int] | None = None
    probabilities: Mapping[int, float] | None = None

    def fill(self, marking: int) -> str:
        if self.marked is not None or not self.probabilities:
            return style.SHADE if marking in (self.marked or ()) else style.PAPER
        if not (probability := self.probabilities.get(marking)):
            return style.PAPER
        # Probabilities span many orders of magnitude, so depth follows the logarithm.
        positive = [p for p in self.probabilities.values() if p > 0]
        top = math.log10(max(positive))
        span = max(top - math.log10(min(positive)), 1)
        depth = 1 - 0.9 * (top - math.log10(probability)) / span
        return "#" + "".join(f"{round(255 - depth * (255 - part)):02x}" for part in _DARKEST)


def graph_canvas(vertical: bool, edges: int) -> Digraph:
    """An empty picture for `edges` moves."""
    dot = style.canvas(vertical, edges, nodesep="0.3", ranksep="0.3")
    dot.node_attr.update(shape="box", margin="0.12,0.07", height="0.35", width="0.5")
    return dot


def add_graph(dot: Digraph, excerpt: Excerpt, shading: Shading, key: str = "") -> list[str]:
    """Draw `excerpt`, with `key` before each node's id. Gives the lines of its caption."""
    graph = excerpt.graph
    naming = Naming(graph.rule.net)
    entries = {i: naming.entries(graph.markings[i]) for i in excerpt.moves}
    common = _common(list(entries.values()))
    layers = _layers(excerpt)
    for i in dict.fromkeys(chain(*layers, excerpt.moves)):
        moves = excerpt.moves[i]
        lines = _packed([entry for entry in entries[i] if entry not in common])
        lines = lines or ["no others" if common else "empty"]
        if shading.probabilities and i in shading.probabilities:
            lines.append(f"p = {_probability(shading.probabilities[i])}")
        if hidden := len({move.target for move in moves} - excerpt.moves.keys()):
            lines.append(f"(to {hidden} more)")
        look = {"style": "filled,rounded", "fillcolor": shading.fill(i)}
        if graph.vanishing[i]:
            look |= {
                "style": "filled,rounded,dashed",
                "color": style.FAINT,
                "fontcolor": style.FAINT,
            }
        elif graph.dead[i]:
            look |= {"style": "filled", "peripheries": "2"}
        if i in excerpt.centres:
            look["penwidth"] = "2.5"
        dot.node(f"{key}m{i}", style.label(lines), **look)
    for layer in (layer for layer in layers if len(layer) > 1):
        with dot.subgraph(graph_attr={"rank": "same"}) as same:
            for i in layer:
                same.node(f"{key}m{i}")
    starts = {i: share for i, share in excerpt.starts.items() if i in excerpt.moves}
    if starts:
        dot.node(f"{key}start", "", shape="point", width="0.08", height="0.08", fillcolor=style.INK)
    for i, share in starts.items():
        dot.edge(f"{key}start", f"{key}m{i}", f" {share:.6g} " if len(excerpt.starts) > 1 else None)
    for i, moves in excerpt.moves.items():
        look = {"style": "dashed", "color": style.FAINT} if graph.vanishing[i] else {}
        for target, lines in _edge_labels(excerpt, naming, i, moves).items():
            dot.edge(f"{key}m{i}", f"{key}m{target}", style.label(lines), **look)
    return _packed(["In every marking:", *common], 100) if common else []


def _layers(excerpt: Excerpt) -> list[list[int]]:
    """The markings by distance from the first. Left alone, Graphviz strings them out depth first.

    It draws an edge within a layer badly, so a marking moves on until it has no neighbour there.
    """
    neighbours: dict[int, set[int]] = defaultdict(set)
    for i, moves in excerpt.moves.items():
        for move in moves:
            neighbours[i].add(move.target)
            neighbours[move.target].add(i)
    order = [min(excerpt.moves)]
    depths, layers = {order[0]: 0}, defaultdict(list)
    for i in order:
        layers[depths[i]].append(i)
        for j in (move.target for move in excerpt.moves[i]):
            if j in excerpt.moves and j not in depths:
                taken = {depths.get(k) for k in neighbours[j]}
                depths[j] = next(d for d in count(depths[i] + 1) if d not in taken)
                order.append(j)
    return [layers[depth] for depth in sorted(layers)]


def _edge_labels(
    excerpt: Excerpt, naming: Naming, source: int, moves: list[Move]
) -> dict[int, list[str]]:
    """A line for each action that leads to each target: its rate, probability or delay."""
    graph = excerpt.graph
    scale = sum(move.rate for move in moves) if graph.vanishing[source] else 1
    amounts: dict[int, dict[tuple[str, str], float]] = defaultdict(lambda: defaultdict(float))
    for target, number, rate, share in moves:
        if target in excerpt.moves:
            delay = graph.rule.net.transitions[graph.rule.transitions[number]].delay
            law = str(delay.mapped(lambda e: simplify(e, graph.values))) if delay else ""
            amounts[target][naming.actions[number], law] += share * (1 if law else rate / scale)
    labels = {}
    for target, firings in amounts.items():
        lines = []
        for (action, law), amount in firings.items():
            number_text = f"{amount:.6g}"
            if law:
                number_text = style.shortened(law) + f" × {number_text}" * (number_text != "1")
            certain = graph.vanishing[source] and len(moves) == 1
            lines.append(f" {style.shortened(action)}{f': {number_text}' * (not certain)} ")
        labels[target] = _cut(lines, _MOST_FIRINGS)
    return labels


def _common(markings: list[list[str]]) -> dict[str, None]:
    if len(markings) < 2 or max(map(len, markings)) <= _ENTRIES_REPEATED:
        return {}
    everywhere = set(markings[0]).intersection(*markings[1:])
    return dict.fromkeys(entry for entry in markings[0] if entry in everywhere)


def _packed(entries: list[str], width: int | None = None) -> list[str]:
    """An entry a line while there are few, and otherwise several."""
    entries = _cut([style.shortened(entry) for entry in entries], _MOST_ENTRIES)
    if width is None:
        if len(entries) <= _ENTRIES_REPEATED:
            return entries
        width = round(2 * math.sqrt(sum(len(entry) + 2 for entry in entries)))
    lines: list[str] = []
    for entry in entries:
        if lines and len(lines[-1]) + len(entry) <= width:
            lines[-1] += f"  {entry}"
        else:
            lines.append(entry)
    return lines


def _cut(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"and {len(lines) - most:,} more"]


def _probability(value: float) -> str:
    text = f"{value:.4g}"
    return "1.000" if text == "1" and value < 1 else text  # It must not look certain.
