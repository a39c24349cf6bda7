"""Which markings to draw: all of them, or the neighbourhood of one."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from srn.drawing import limits
from srn.drawing.moves import Move, Moves, Unexplored
from srn.errors import LimitError, ModelError, did_you_mean
from srn.expressions.tree import Expr, ExprLike, Name, Number, apply, as_expr
from srn.nets.definitions import initial_marking
from srn.nets.elements import place_name
from srn.nets.net import Net
from srn.statespace.exploration import Exploration
from srn.statespace.graph import ReachabilityGraph
from srn.statespace.survey import Surveyor, holds

#: "start", the tokens of some places as a mapping or as "a=1, b=2", or a condition.
Centre: TypeAlias = "Mapping[Any, int] | ExprLike"
ADVICE = "draw the neighbourhood of a marking, as with --around start or --around 'PLACE=TOKENS'"
RADIUS = 2
#: A firing into a neighbourhood may come from anywhere, so this much is explored at the least.
LOOKED_AT = 100_000
_ENTRY = re.compile(r"\s*(?:`((?:[^`]|``)+)`|([^`=,<>!]+))\s*=\s*([0-9]{1,12})\s*(?:,|$)")


@dataclass
class Excerpt:
    """The markings to draw, each with all its moves; and the probability of starting in each."""

    graph: Exploration
    moves: dict[int, list[Move]]
    starts: dict[int, float]
    centres: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def edges(self) -> int:
        drawn = self.moves
        return sum(len({m.target for m in moves if m.target in drawn}) for moves in drawn.values())

    @property
    def fits(self) -> bool:
        return len(self.moves) <= limits.MARKINGS and self.edges <= limits.EDGES


def everything(subject: Net | ReachabilityGraph, tangible: bool, max_states: int | None) -> Excerpt:
    """The whole graph, or the whole tangible chain."""

    def size(graph: Exploration) -> int:
        return graph.done - tangible * int(graph.vanishing.sum())

    if isinstance(subject, Net):
        surveyor = Surveyor(subject, max_states)
        graph = surveyor.search(lambda part: size(part) > limits.MARKINGS, limits.MARKINGS + 1)
        if surveyor.obstacle:
            raise surveyor.obstacle
    else:
        graph = subject._found
    kind = "tangible markings" if tangible else "markings"
    if size(graph) > limits.MARKINGS:
        count = f"{size(graph):,}" if graph.complete else f"more than {limits.MARKINGS}"
        chain = graph.complete and graph.states <= limits.MARKINGS
        raise LimitError(
            f"the graph has {count} {kind}, and a picture may have {limits.MARKINGS}; {ADVICE}"
            + f", or the {graph.states} tangible ones with --tangible" * chain
        )
    if not graph.complete:
        raise LimitError(f"the search stopped after {graph.done:,} markings; raise --max-states")
    moves = Moves(graph, tangible)
    markings = graph.tangible.tolist() if tangible else range(len(graph))
    excerpt = Excerpt(graph, {i: moves.leaving(i) for i in markings}, moves.outcomes(0))
    if not excerpt.fits:
        raise LimitError(
            f"the graph has {excerpt.edges:,} edges, and a picture may have {limits.EDGES:,}; "
            + ADVICE
        )
    return excerpt


def neighbourhood(
    subject: Net | ReachabilityGraph,
    around: Centre,
    radius: int | None,
    tangible: bool,
    max_states: int | None,
) -> Excerpt:
    """The markings within `radius` moves after a marking, and those within as many before it."""
    net = subject if isinstance(subject, Net) else subject.net
    wanted = _read(around, net)

    def attempt(graph: Exploration) -> Excerpt | None:
        try:
            centre = _find(graph, wanted, tangible)
            return None if centre is None else _near(graph, centre, radius, tangible)
        except Unexplored:
            return None

    if isinstance(subject, Net):
        surveyor = Surveyor(net, max_states)
        graph = surveyor.search(lambda part: attempt(part) is not None, LOOKED_AT)
    else:
        graph = subject._found
    excerpt, searched = attempt(graph), f"the first {graph.done:,} markings"
    if excerpt is None and graph.complete:
        raise ModelError(f"no reachable marking has {_condition(wanted or {})}")
    if excerpt is None and isinstance(wanted, dict):
        return _out_of_reach(graph, wanted, radius, tangible, searched)
    if excerpt is None:
        raise LimitError(
            f"that neighbourhood does not lie within {searched}; raise --max-states, or name the "
            "marking in full, as in --around 'a=1, b=2'"
        )
    if not graph.complete:
        excerpt.notes.append(f"firings into these markings were sought in {searched} only")
    return excerpt


def _out_of_reach(
    graph: Exploration, tokens: dict[str, int], radius: int | None, tangible: bool, searched: str
) -> Excerpt:
    """What follows a marking that is too far away to find, explored from that marking itself."""
    net = graph.rule.net.copy()
    for name, place in net.places.items():
        net._places[name] = replace(place, tokens=Number(tokens.get(name, 0)))
    initial_marking(net, graph.values)
    excerpt = neighbourhood(net, "start", radius, tangible, None)
    excerpt.starts = {}
    excerpt.notes.append(
        f"the marking's neighbourhood is not within {searched}, so it was explored from the "
        "marking itself, which may not be reachable"
    )
    return excerpt


def _read(around: Centre, net: Net) -> dict[str, int] | Expr | None:
    """The tokens of some places, or a condition; or None for the start."""
    if isinstance(around, str):
        if around.strip() == "start":
            return None
        text, pairs = around.strip().removeprefix("{").removesuffix("}").strip(), {}
        position = 0
        while position < len(text) and (entry := _ENTRY.match(text, position)):
            pairs[entry[2].strip() if entry[2] else entry[1].replace("``", "`")] = int(entry[3])
            position = entry.end()
        if position == len(text):
            around = pairs
    if not isinstance(around, Mapping):
        return as_expr(around)
    tokens: dict[str, Any] = {place_name(place): count for place, count in around.items()}
    for name, count in tokens.items():
        if not isinstance(count, Real):
            raise ModelError(f"the tokens of '{name}' are a number, not {count!r}")
        if name not in net.places and name not in net.formulas:
            raise ModelError(f"the net has no place '{name}'{did_you_mean(name, net.places)}")
    return tokens if tokens.keys() <= net.places.keys() else _condition(tokens)


def _condition(wanted: dict[str, int] | Expr) -> Expr:
    if isinstance(wanted, Expr):
        return wanted
    return apply("and", *(Name(name) == count for name, count in wanted.items()))


def _find(graph: Exploration, wanted: dict[str, int] | Expr | None, tangible: bool) -> int | None:
    """The very marking that is named; or else the match nearest the start, tangible if any is."""
    if wanted is None:
        return 0
    if isinstance(wanted, dict) and (exact := graph.markings.find(wanted)) is not None:
        return exact
    matches = holds(graph, _condition(wanted))
    for candidates in (matches & ~graph.vanishing[: graph.done], matches):
        if candidates.any():
            return int(np.argmax(candidates))
    return None


def _near(graph: Exploration, centre: int, radius: int | None, tangible: bool) -> Excerpt:
    moves = Moves(graph, tangible)
    centres = list(moves.outcomes(centre))
    ahead, behind = set(centres), set(centres)
    fronts = [centres, centres]
    excerpt = None
    for reached in range(1 + (RADIUS if radius is None else radius)):
        if reached:
            for side, (seen, step) in enumerate(((ahead, moves.after), (behind, moves.before))):
                fronts[side] = list({j for i in fronts[side] for j in step(i)} - seen)
                seen.update(fronts[side])
            if not any(fronts):
                break
        markings, wider = sorted(ahead | behind), None
        if len(markings) <= limits.MARKINGS:
            if markings[-1] >= graph.done:
                raise Unexplored
            leaving = {i: moves.leaving(i) for i in markings}
            wider = Excerpt(graph, leaving, moves.outcomes(0), centres)
        if wider is None or not wider.fits:
            if radius is None and excerpt and reached > 1:
                excerpt.notes.append(f"the radius is {reached - 1}, since more would not fit")
                break
            raise LimitError(
                f"a radius of {reached} takes in {len(markings):,} markings, and a picture may "
                f"have {limits.MARKINGS} with {limits.EDGES:,} edges; give a smaller --radius"
            )
        excerpt = wider
    assert excerpt is not None
    return excerpt
