"""Is the model what its author meant? Its structure and its behaviour, with nothing solved."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from srn.analysis.checks.findings import Bound, ClosedClass, Report, Reports, Way
from srn.analysis.checks.invariants import Incidence, Invariant
from srn.analysis.naming import Naming
from srn.analysis.submodels import nets_of, structure_behind
from srn.analysis.survey import Survey, Surveyor
from srn.errors import ModelError, listing, located
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Expr, ExprLike, as_expr
from srn.markov.classes import classes_of, closed_classes
from srn.model import Model
from srn.native.arguments import Flags
from srn.nets.net import Net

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
) -> Report | Reports:
    """A report on a net or a system; for a hierarchy, one on each of its nets.

    `reach` gives conditions to find shortest firing sequences to. A net that is unbounded or too
    big is reported on as far as it was explored.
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
    survey = surveyor.whole()
    if not survey.complete and not _reaches_all(survey, conditions):
        survey = surveyor.search(lambda part: _reaches_all(part, conditions))
    notes = [*net.notes, *[str(surveyor.obstacle)] * (not survey.complete)]
    if has_bounded_delays(net):
        notes.append(TIMING_IGNORED)
    graph, behaviour = survey.graph, _Behaviour(survey)
    transitions = (command.transition for command in graph._rule.commands)
    incidence = Incidence(net, transitions, graph.parameters)
    p_invariants, all_p = incidence.p_invariants()
    t_invariants, all_t = incidence.t_invariants()
    if incidence.varying:
        notes.append(
            f"what {listing(incidence.varying)} change{'s' * (len(incidence.varying) == 1)} "
            "depends on the marking, so T-invariants leave that out and there may be more "
            "P-invariants"
        )
    dead = graph.dead[: survey.done]
    vanishing = int(graph.vanishing.sum())
    return Report(
        complete=survey.complete,
        states=survey.done - vanishing,
        vanishing=vanishing,
        p_invariants=tuple(p_invariants),
        all_p_invariants=all_p,
        t_invariants=tuple(t_invariants),
        all_t_invariants=all_t,
        bounds=_bounds(survey, p_invariants),
        never_fire=behaviour.never_fire(),
        closed_class_count=len(behaviour.entrances),
        closed_classes=behaviour.closed_classes(),
        transient=behaviour.transient() if survey.complete else None,
        dead_markings=int(dead.sum()),
        to_dead=behaviour.way(dead),
        reach={text: behaviour.way(survey.holds(expr)) for text, expr in conditions.items()},
        notes=tuple(notes),
    )


def has_bounded_delays(net: Net) -> bool:
    """Whether time may keep the net from markings that its arcs allow."""
    kinds = {t.delay.kind for t in net.transitions.values() if t.delay}
    return bool(kinds & {"deterministic", "uniform"})


def _reaches_all(survey: Survey, conditions: Mapping[str, Expr]) -> bool:
    tangible = ~survey.graph.vanishing[: survey.done]
    return sum((survey.holds(c) & tangible).any() for c in conditions.values()) == len(conditions)


def _bounds(survey: Survey, invariants: list[Invariant]) -> dict[str, Bound]:
    graph = survey.graph
    proven = {
        name: math.inf if place.capacity is None else evaluate(place.capacity, graph.parameters)
        for name, place in graph.net.places.items()
    }
    for invariant in invariants:
        for name, weight in invariant.weights.items():
            proven[name] = min(proven[name], (invariant.total or 0) // weight)
    bounds = {}
    words = np.asfortranarray(graph.markings.words)  # They are read place by place.
    for number, name in enumerate(graph.places):
        tokens = graph.markings.layout.column(words, number)
        most = int(tokens.max())
        limit = most if survey.complete else None if math.isinf(proven[name]) else int(proven[name])
        bounds[name] = Bound(int(tokens.min()), most, limit)
    return bounds


class _Behaviour:
    """What the reachability graph shows."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.graph = survey, survey.graph
        self.naming = Naming(self.graph.net)
        self.labels, count = classes_of(survey.edges)
        closed = closed_classes(survey.edges, self.labels, count)
        closed[self.labels[survey.done :]] = False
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
        graph = self.graph
        seen = np.zeros(len(graph.transitions), np.bool_)
        seen[graph.fired[np.repeat(markings, np.diff(graph.offsets))]] = True
        return dict.fromkeys(self.naming.actions[t] for t in np.flatnonzero(seen))

    def _way_to(self, index: int) -> Way:
        marking = self.graph.marking(index)
        return Way(
            tuple(self.naming.actions[t] for t in self.survey.way_to(index)),
            marking,
            bool(self.graph.vanishing[index]),
            tuple(self.naming.entries(marking)),
        )
