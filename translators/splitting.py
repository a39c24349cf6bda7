"""A net as a plain GSPN: no guards, no capacities, and no rate or arc that reads the marking.

Servers take the place of `rate * tokens`, and test and inhibitor arcs that of a guard. Where one
transition will not do, it is split into one for each case. The markings and their chain stay.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from srn.errors import ModelError
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import (
    INFINITY,
    ONE,
    Activity,
    Apply,
    Expr,
    Name,
    Number,
    apply,
    names_in,
    rewrite,
)
from srn.nets.definitions import parameter_values
from srn.nets.elements import ARC_KINDS, Transition
from srn.nets.firing import Command, Commands
from srn.nets.net import Net, add_transition
from srn.nets.phases import is_phase_type
from srn.statespace.graph import ReachabilityGraph, explore
from srn.translators.cases import ANY, Box, Case, Columns, Firing, cases_of, nonzero
from srn.translators.exporting import (
    conjuncts,
    faultless,
    in_phases,
    outranking,
    with_fixed,
)
from srn.translators.identifiers import Names

#: How many tangible markings are explored to learn which cases occur.
MOST_MARKINGS = 4_000_000
EXPLORED = (
    "transitions are split for the markings that this net reaches, so to change its tokens, "
    "change the source and convert it again"
)


class Split(NamedTuple):
    """In `net`, a parameter is a number that stands alone: as rates and times, or as counts.

    The others are written as their values, so that none can be changed in part. The `unsplit`
    transitions keep expressions of places, with capacities and timed priorities in their guards.
    With a `graph`, only the cases that occur in it are there.
    """

    net: Net
    unsplit: list[str]
    graph: ReachabilityGraph | None


def split(net: Net, *, servers: bool = True) -> Split:
    """An exportable `net` made plain. Without `servers`, each transition gets one server."""
    return _Splitter(net, servers).result()


def phased(net: Net) -> Net:
    """An exportable `net`, with phases for its delays if they are all phase-type."""
    delayed = [t for t in net.transitions.values() if t.delay]
    if not delayed or not all(is_phase_type(t.delay) for t in delayed if t.delay):
        return net
    # The phases are made for the values that their parameters have now.
    shaping = names_in(*(e for t in delayed if t.delay for e in (t.servers, *t.delay.arguments)))
    return with_fixed(in_phases(net, "this format"), shaping)


class _Splitter:
    def __init__(self, net: Net, servers: bool) -> None:
        self.net, self.servers = net, servers
        self.fixed: set[str] = set()
        self.values = parameter_values(net.parameters)
        self.commands = Commands(net)
        self.above = outranking(self.commands)
        self.transitions = list(map(self.guarded, self.commands, self.above))

    def result(self) -> Split:
        parts, graph = [self.parts(t, None) for t in self.transitions], None
        if any(p is None and not t.delay for t, p in zip(self.transitions, parts, strict=True)):
            graph = explored(self.net, MOST_MARKINGS)
            fewer = [self.parts(t, graph) for t in self.transitions] if graph else parts
            parts, graph = (
                (fewer, graph) if fewer.count(None) < parts.count(None) else (parts, None)
            )
        unsplit = [t for t, found in zip(self.transitions, parts, strict=True) if found is None]
        self.fixed.update(names_in(*(e for t in unsplit for _, e in t.expressions())))
        twin, names = self.net.copy(), Names(self.net.transitions)
        # The parts of a transition are not enabled where it is outranked.
        for table in (twin._formulas, twin._measures) if graph or any(self.above) else ():
            table.update({name: rewrite(expr, self.enabling) for name, expr in table.items()})
        twin._places = {name: replace(p, capacity=None) for name, p in twin.places.items()}
        twin._transitions, twin.firing_groups = {}, {}
        for transition, found in zip(self.transitions, parts, strict=True):
            group = [transition] if found is None else found
            if len(group) > 1:
                group = [replace(t, name=names.fresh(t.name, numbered=True)) for t in group]
            twin.firing_groups[transition.name] = tuple(t.name for t in group)
            for member in group:
                add_transition(twin, member)
        return Split(self.with_numbers(twin, bool(graph)), [t.name for t in unsplit], graph)

    def guarded(self, command: Command, above: list[Command]) -> Transition:
        """The transition, with capacities and the timed transitions `above` it in its guard."""
        transition = command.transition
        terms = [transition.guard]
        for place in transition.outputs:
            capacity = self.net.places[place].capacity
            if capacity is not None and place in command.changes:
                terms.append(faultless(Name(place) + command.changes[place]) <= capacity)
        for other in above:
            self.fixed.update(names_in(other.rate))
            running = nonzero(simplify(faultless(other.rate), self.values), {})
            terms.append(~(faultless(other.condition) & running))
        guard = apply("and", *conjuncts(simplify(apply("and", *terms))))
        priority = transition.priority if transition.immediate else 0
        return replace(transition, guard=guard, priority=priority)

    def enabling(self, node: Expr) -> Expr:
        enabled = isinstance(node, Activity) and node.op == "enabled"
        return faultless(self.commands.written_out(node)) if enabled else node

    def varies(self, expr: Expr) -> bool:
        return any(name in self.net.places for name in names_in(expr))

    def parts(
        self, transition: Transition, graph: ReachabilityGraph | None
    ) -> list[Transition] | None:
        """Plain transitions that together do what `transition` does; None if none are found."""
        factors = list(_factors(transition.rate))
        scale = apply("*", *(factor for factor in factors if not self.varies(factor)))
        if evaluate(scale, self.values) < 0:
            scale, factors = ONE, [transition.rate]
        elif evaluate(scale, self.values) == 0:
            self.fixed.update(names_in(scale))
            return []
        unit = self.with_servers(transition, [f for f in factors if self.varies(f)])
        if self.is_plain(unit):
            return [replace(unit, rate=scale)]
        self.fixed.update(names_in(*(e for key, e in unit.expressions() if key != ("delay",))))
        firing = self.firing(unit)
        # A delay runs on where it does not fire, and would start anew in each of two cases.
        markings = _markings(graph, unit.name, firing) if graph and not unit.delay else None
        cases = cases_of(firing, markings)
        if cases is None or (unit.delay and len(cases) > 1):
            return None
        return [_in_case(unit, scale, case) for case in cases]

    def with_servers(self, transition: Transition, factors: list[Expr]) -> Transition:
        """`transition` at the product of `factors`, of which servers may replace one."""
        if transition.servers is ONE and not transition.immediate and len(transition.inputs) == 1:
            ((place, multiplicity),) = transition.inputs.items()
            for i, factor in enumerate(factors if multiplicity is ONE else ()):
                args = factor.args if isinstance(factor, Apply) and factor.op == "min" else [factor]
                others = [arg for arg in args if arg is not Name(place)]
                servers = apply("min", *others) if others else INFINITY
                if len(others) < len(args) and self.is_count(servers):
                    rate = apply("*", *factors[:i], *factors[i + 1 :])
                    return replace(transition, rate=rate, servers=servers)
        return replace(transition, rate=apply("*", *factors))

    def is_count(self, expr: Expr) -> bool:
        """Whether `expr` is constant, above 0, and whole or infinite."""
        if self.varies(expr):
            return False
        return (value := evaluate(expr, self.values)) > 0 and not value % 1 > 0

    def has_servers(self, transition: Transition) -> bool:
        """Whether its servers can stay."""
        counts = [transition.servers, *transition.inputs.values()]
        return self.servers and bool(transition.inputs) and all(map(self.is_count, counts))

    def is_plain(self, unit: Transition) -> bool:
        arcs = (m for kind in ARC_KINDS for m in getattr(unit, kind).values())
        served = unit.servers is ONE or self.has_servers(unit)
        return unit.guard is ONE and unit.rate is ONE and served and all(map(self.is_count, arcs))

    def firing(self, unit: Transition) -> Firing:
        bound = unit.mapped(lambda expr: simplify(expr, self.values))
        alone = Net()
        for place in (*bound.inputs, *bound.outputs, *bound.inhibitors):
            if place not in alone.places:
                alone.place(place)
        add_transition(alone, bound)
        (command,) = Commands(alone)
        servers = bound.servers is not ONE and self.has_servers(bound)
        taken = {place: evaluate(m, {}) for place, m in bound.inputs.items()} if servers else {}

        def serves(box: Box) -> bool:  # A test arc would change the enabling degree.
            return servers and all(low <= taken.get(p, 0) for p, (low, _) in box.items())

        return Firing(command.condition, command.rate, command.changes, bound.rate, serves)

    def with_numbers(self, twin: Net, pinned: bool) -> Net:
        """`twin` with values for the parameters that do not stand alone wherever they are."""
        counts = [place.tokens for place in twin.places.values()]
        times: list[Expr] = []
        hidden = [
            place.capacity for place in self.net.places.values() if place.capacity is not None
        ]
        for transition in twin.transitions.values():
            for (key, *place), expr in transition.expressions():
                (counts if place else hidden if key == "servers" else times).append(expr)
            if transition.delay and transition.delay.kind == "erlang":
                hidden.append(transition.delay.arguments[0])
        hidden += [e for e in (*counts, *times) if not isinstance(e, Name)] + counts * pinned
        used = self.values.keys() & names_in(*counts, *times)
        hidden += [self.net.parameters[name] for name in used]
        fixed = self.fixed | set(names_in(*hidden)) | (set(names_in(*counts)) & {*names_in(*times)})
        twin = with_fixed(twin, fixed)
        twin._places = {n: replace(p, tokens=simplify(p.tokens)) for n, p in twin.places.items()}
        twin._transitions = {name: t.mapped(simplify) for name, t in twin.transitions.items()}
        return twin.with_parameters({name: self.values[name] for name in used & {*twin.parameters}})


def explored(net: Net, most: int) -> ReachabilityGraph | None:
    """The graph of `net`; None if it has over `most` tangible markings, or a faulty one."""
    try:
        return explore(net, max_states=most)
    except ModelError:
        return None


def _markings(graph: ReachabilityGraph, name: str, firing: Firing) -> Columns:
    """The markings in which a transition fires, as far as it reads them."""
    edges = np.flatnonzero(graph.fired == graph.transitions.index(name))
    sources = np.searchsorted(graph.offsets, edges, side="right") - 1
    places = names_in(firing.condition, firing.rate, *firing.changes.values())
    return {place: graph.tokens(place)[sources] for place in places}


def _factors(expr: Expr) -> Iterator[Expr]:
    """The factors of a product. To divide by a factor is to multiply by its inverse."""
    pending = [expr]
    while pending:
        node = pending.pop()
        if isinstance(node, Apply) and node.op == "*":
            pending += reversed(node.args)
        elif isinstance(node, Apply) and node.op == "/" and node.args[0] is not ONE:
            pending += [1 / node.args[1], node.args[0]]
        else:
            yield node


def _in_case(unit: Transition, scale: Expr, case: Case) -> Transition:
    taken = {place: low for place, (low, _) in case.box.items()}
    given = {p: taken.get(p, 0) + case.changes.get(p, 0) for p in {**taken, **case.changes}}
    return replace(
        unit,
        rate=scale if case.rate == 1 else scale * case.rate,
        servers=unit.servers if case.served else ONE,
        guard=ONE,
        inputs=_arcs(taken),
        outputs=_arcs(given),
        inhibitors=_arcs({p: high + 1 for p, (_, high) in case.box.items() if high < ANY[1]}),
    )


def _arcs(multiplicities: Mapping[str, int]) -> dict[str, Expr]:
    return {place: Number(count) for place, count in multiplicities.items() if count}
