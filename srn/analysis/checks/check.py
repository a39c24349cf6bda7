"""Is the model what its author meant? Its structure and its behaviour, with nothing solved."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from srn.analysis.checks.findings import Bound, ClosedClass, Report, Reports, Way
from srn.analysis.checks.invariants import Incidence, Invariant
from srn.analysis.submodels import nets_of, structure_behind
from srn.errors import ModelError, listing, located
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Expr, ExprLike, as_expr
from srn.markov.classes import classes_of, closed_classes
from srn.model import Model
from srn.native.arguments import Flags
from srn.nets.naming import Naming
from srn.nets.net import Net
from srn.statespace.exploration import Exploration
from srn.statespace.survey import Surveyor, holds

CLASSES_LISTED = 10
TIMING_IGNORED = (
    "delays are taken to allow any order of firing, so fixed or bounded ones may rule out some "
    "of these markings"
)


def check(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    reach: ExprLike | Iterable[ExprLike] = (),
    max_states: int | None = None,
) -> Report | Any:  # `Reports` for a hierarchy. A union with it would need a test at every use.
    """A report on the structure and the behaviour of a net; for a hierarchy, one on each net.

    A net that is unbounded or too big is reported on as far as it was explored.

    Args:
        model: A net, a hierarchy, or a system from `srn.library`.
        parameters: New values for parameters, or for the keys of a system.
        reach: Conditions to find a shortest firing sequence to.
        max_states: Explore no more tangible markings than this.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> fail = net.timed("fail", 0.1, inputs=net.place("up", 2))
        >>> srn.check(net).to_dead.firings
        ('fail', 'fail')
    """
    given: Any = [reach] if isinstance(reach, str) or not isinstance(reach, Iterable) else reach
    conditions = {c if isinstance(c, str) else str(as_expr(c)): as_expr(c) for c in given}
    resolved = structure_behind(model, parameters)
    if isinstance(resolved, Net):
        return _check_net(resolved, conditions, max_states)
    if conditions:
        raise ModelError("a condition is about one net; name a submodel with --net")
    nets, notes = nets_of(resolved, max_states)
    reports = {}
    for name, net in nets.items():
        with located("submodels", name):
            reports[name] = _check_net(net, {}, max_states)
    return Reports(reports, tuple(notes))


def _check_net(net: Net, conditions: Mapping[str, Expr], max_states: int | None) -> Report:
    surveyor = Surveyor(net, max_states)
    if conditions:  # A misspelt name should not wait for a long exploration.
        _reaches_all(surveyor.search(lambda _: True), conditions)
    graph = surveyor.whole()
    if not graph.complete and not _reaches_all(graph, conditions):
        graph = surveyor.search(lambda part: _reaches_all(part, conditions))
    notes = [*net.notes, *[str(surveyor.obstacle)] * (not graph.complete)]
    if has_bounded_delays(net):
        notes.append(TIMING_IGNORED)
    behaviour = _Behaviour(graph)
    transitions = (command.transition for command in graph.rule.commands)
    incidence = Incidence(net, transitions, graph.values)
    p_invariants, all_p = incidence.p_invariants()
    t_invariants, all_t = incidence.t_invariants()
    if incidence.varying:
        notes.append(
            f"what {listing(incidence.varying)} change{'s' * (len(incidence.varying) == 1)} "
            "depends on the marking, so T-invariants leave that out and there may be more "
            "P-invariants"
        )
    dead = graph.dead[: graph.done]
    vanishing = int(graph.vanishing.sum())
    return Report(
        complete=graph.complete,
        states=graph.done - vanishing,
        vanishing=vanishing,
        p_invariants=tuple(p_invariants),
        all_p_invariants=all_p,
        t_invariants=tuple(t_invariants),
        all_t_invariants=all_t,
        bounds=_bounds(graph, p_invariants),
        never_fire=behaviour.never_fire(),
        closed_class_count=len(behaviour.entrances),
        closed_classes=behaviour.closed_classes(),
        transient=behaviour.transient() if graph.complete else None,
        dead_markings=int(dead.sum()),
        to_dead=behaviour.way(dead),
        reach={text: behaviour.way(holds(graph, expr)) for text, expr in conditions.items()},
        notes=tuple(notes),
    )


def has_bounded_delays(net: Net) -> bool:
    """Whether time may keep the net from markings that its arcs allow."""
    kinds = {t.delay.kind for t in net.transitions.values() if t.delay}
    return bool(kinds & {"deterministic", "uniform"})


def _reaches_all(graph: Exploration, conditions: Mapping[str, Expr]) -> bool:
    tangible = ~graph.vanishing[: graph.done]
    return sum((holds(graph, c) & tangible).any() for c in conditions.values()) == len(conditions)


def _bounds(graph: Exploration, invariants: list[Invariant]) -> dict[str, Bound]:
    proven = {
        name: math.inf if place.capacity is None else evaluate(place.capacity, graph.values)
        for name, place in graph.rule.net.places.items()
    }
    for invariant in invariants:
        for name, weight in invariant.weights.items():
            proven[name] = min(proven[name], (invariant.total or 0) // weight)
    bounds = {}
    words = np.asfortranarray(graph.markings.words)  # They are read place by place.
    for number, name in enumerate(graph.rule.places):
        tokens = graph.markings.layout.column(words, number)
        most = int(tokens.max())
        limit = most if graph.complete else None if math.isinf(proven[name]) else int(proven[name])
        bounds[name] = Bound(int(tokens.min()), most, limit)
    return bounds


class _Behaviour:
    """What the reachability graph shows."""

    def __init__(self, graph: Exploration) -> None:
        self.graph = graph
        self.naming = Naming(self.graph.rule.net)
        self.labels, count = classes_of(graph.edges)
        closed = closed_classes(graph.edges, self.labels, count)
        closed[self.labels[graph.done :]] = False
        self.recurrent = closed[self.labels]
        members = np.flatnonzero(self.recurrent)
        #: The marking of each closed class that is nearest to the start.
        self.entrances = np.sort(members[np.unique(self.labels[members], return_index=True)[1]])

    def way(self, goal: Flags) -> Way | None:
        """A shortest way to a tangible marking in `goal`, or else to a vanishing one."""
        for candidates in (goal & ~self.graph.vanishing[: len(goal)], goal):
            if candidates.any():
                return self._way_to(int(candidates.argmax()))
        return None

    def never_fire(self) -> tuple[str, ...]:
        fired = self._actions(np.ones(len(self.graph), np.bool_))
        return tuple(action for action in self.naming.members if action not in fired)

    def transient(self) -> int:
        return int((~self.recurrent & ~self.graph.vanishing).sum())

    def closed_classes(self) -> tuple[ClosedClass, ...]:
        """The nearest ones, after any that hold no tangible marking: those are faults."""
        sizes = np.bincount(self.labels, ~self.graph.vanishing)[self.labels[self.entrances]]
        listed = []
        for k in np.argsort(sizes > 0, kind="stable")[:CLASSES_LISTED]:
            entrance = int(self.entrances[k])
            actions = self._actions(self.labels == self.labels[entrance])
            listed.append(ClosedClass(int(sizes[k]), tuple(actions), self._way_to(entrance)))
        return tuple(listed)

    def _actions(self, markings: Flags) -> dict[str, None]:
        """What fires from some of `markings`, in the net's order."""
        return dict.fromkeys(self.naming.actions[t] for t in self.graph.fired_from(markings))

    def _way_to(self, index: int) -> Way:
        marking = self.graph.markings[index]
        return Way(
            tuple(self.naming.actions[t] for _, t in self.graph.way_to(index)),
            marking,
            bool(self.graph.vanishing[index]),
            tuple(self.naming.entries(marking)),
        )
