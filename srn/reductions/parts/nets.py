"""The parts of a net that do not affect each other, and the nets that some of them make."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from srn.expressions.scalar import precisely
from srn.expressions.tree import (
    Activity,
    Expr,
    Function,
    Name,
    Number,
    names_in,
    rewrite,
    substitute,
    walk,
)
from srn.nets.definitions import expanded
from srn.nets.elements import Place, Transition
from srn.nets.net import Net
from srn.nets.phases import is_phase_type


class Part(NamedTuple):
    """Places, and transitions with their formulas written out."""

    places: list[Place]
    transitions: list[Transition]

    @property
    def timers(self) -> list[Transition]:
        """The transitions whose delays will not become phases."""
        delays = ((t, t.delay) for t in self.transitions)
        return [t for t, delay in delays if delay and not (delay.fit or is_phase_type(delay))]


class _Sets:
    """Disjoint sets of places (union-find)."""

    def __init__(self, places: Iterable[str]) -> None:
        self._parents = {place: place for place in places}
        self.count = len(self._parents)

    def find(self, place: str) -> str:
        parents = self._parents
        while (parent := parents[place]) != place:
            parents[place] = place = parents[parent]
        return place

    def join(self, places: Iterable[str | None]) -> str | None:
        """Make one set of theirs, and give a member of it."""
        first = None
        for place in places:
            if place is None:
                continue
            if first is None:
                first = self.find(place)
            elif (root := self.find(place)) != first:
                self._parents[root] = first
                self.count -= 1
        return first


def parts_of(net: Net) -> list[Part]:
    """The independent parts of `net`; none, unless there are several.

    A timed transition holds up every timed one of a lower priority, wherever that is. Immediate
    ones only take turns, in an order that no tangible marking shows.
    """
    transitions, sets = net.transitions.values(), _Sets(net.places)
    anchors = [sets.join((*t.inputs, *t.outputs, *t.inhibitors)) for t in transitions]
    if sets.count < 2 or len({t.priority for t in transitions if not t.immediate}) > 1:
        return []
    formulas, places = expanded("formulas", net.formulas), net.places
    read: dict[Expr, str | None] = {}

    def place_read(root: Expr) -> str | None:
        for node in () if root in read else walk(root, stop=read.__contains__):
            if node in read:
                continue
            if isinstance(node, Function):  # It may read any place.
                read[node] = sets.join(places)
            elif isinstance(node, Name) and node.name in formulas:
                read[node] = place_read(formulas[node.name])
            elif isinstance(node, Name):
                read[node] = node.name if node.name in places else None
            else:
                read[node] = sets.join(read[arg] for arg in node.args)
        return read[root]

    for k, transition in enumerate(transitions):
        exprs = (expr for _, expr in transition.expressions() if not isinstance(expr, Number))
        anchors[k] = sets.join([anchors[k], *map(place_read, exprs)])
        if sets.count < 2:
            return []
    # Places that nothing touches, and transitions that touch nothing, go with the first part.
    parts = {sets.find(anchor): Part([], []) for anchor in anchors if anchor}
    if len(parts) < 2:
        return []
    first = next(iter(parts.values()))
    for place in places.values():
        parts.get(sets.find(place.name), first).places.append(place)
    for anchor, transition in zip(anchors, transitions, strict=True):
        if formulas:
            transition = transition.mapped(lambda expr: substitute(expr, formulas))
        (parts[sets.find(anchor)] if anchor else first).transitions.append(transition)
    return list(parts.values())


def net_of(whole: Net, parts: list[Part]) -> Net:
    """The net of some parts, with all the parameters of the `whole`."""
    net = Net(whole.name)
    net._parameters = whole._parameters
    net._places = {place.name: place for part in parts for place in part.places}
    net._transitions = {t.name: t for part in parts for t in part.transitions}
    return net


class Component(NamedTuple):
    """Some parts, as a view of the net `number`, which is theirs but for its names."""

    number: int
    #: Our places, parameters and `fires` to those of that net. The parameters are permuted.
    names: Mapping[Expr, Expr]
    #: The inverse of the permutation.
    parameters: Mapping[str, str]

    def translated(self, expr: Expr) -> Expr:
        """`expr` in the names of the net."""
        return rewrite(expr, lambda leaf: self.names.get(leaf, leaf)) if self.names else expr


class Components:
    """Makes `nets` of parts: one for all that are alike but for their names."""

    def __init__(self, whole: Net, values: Mapping[str, float]) -> None:
        self._whole, self._values = whole, values
        self.nets: list[Net] = []
        #: The pairs of parameters that are taken to be equal.
        self.equal: set[tuple[str, str]] = set()
        self._known: dict[Hashable, tuple[int, list[Expr], list[str]]] = {}

    def of(self, parts: list[Part]) -> Component:
        """The view for these parts together."""
        places = [place for part in parts for place in part.places]
        transitions = [transition for part in parts for transition in part.transitions]
        exprs = [e for p in places for e in (p.tokens, p.capacity) if e is not None]
        exprs += (expr for t in transitions for _, expr in t.expressions())
        parameters = [name for name in names_in(*exprs) if name in self._values]
        own: list[Expr] = [*(Name(p.name) for p in places), *map(Name, parameters)]
        slots = {leaf: Name(f"#{k}") for k, leaf in enumerate(own)}
        own += (Activity(op, t.name) for t in transitions for op in ("fires", "enabled"))
        neutral = {e: rewrite(e, lambda leaf: slots.get(leaf, leaf)) for e in {*exprs}}
        key = (
            tuple(neutral[expr] for expr in exprs),
            tuple(place.capacity is None for place in places),
            tuple(precisely(Name(name), self._values) for name in parameters),
            tuple(_shape(transition, slots) for transition in transitions),
        )
        if key not in self._known:
            self._known[key] = len(self.nets), own, parameters
            self.nets.append(net_of(self._whole, parts))
        number, theirs, their_parameters = self._known[key]
        forth = {a: b for a, b in zip(parameters, their_parameters, strict=True) if a != b}
        self.equal.update(forth.items())
        back = {b: a for a, b in forth.items()}
        for last in back.keys() - forth.keys():  # A reward may name it, so close each chain.
            start = last
            while start in back:
                start = back[start]
            forth[last] = start
        names = {a: b for a, b in zip(own, theirs, strict=True) if a is not b}
        names |= {Name(a): Name(b) for a, b in forth.items()}
        return Component(number, names, {b: a for a, b in forth.items()})


def _shape(transition: Transition, slots: Mapping[Expr, Expr]) -> Hashable:
    """All of a transition but its names and expressions."""
    t = transition
    arcs = tuple((key[0], slots[Name(key[1])]) for key, _ in t.expressions() if len(key) == 2)
    delay = t.delay and (t.delay.kind, t.delay.fit, len(t.delay.arguments))
    return t.immediate, t.priority, t.resume, delay, arcs
