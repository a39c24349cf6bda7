"""Is the model what its author meant? Its structure and its behaviour, with nothing solved."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from typing import Any

from srn.analysis.checks.behaviour import Behaviour, Path, Reading
from srn.analysis.checks.classes import by_classes
from srn.analysis.checks.findings import Bound, ClosedClass, Report, Reports, Way
from srn.analysis.checks.invariants import Incidence, Invariant
from srn.analysis.checks.parts import by_parts
from srn.analysis.submodels import nets_of, structure_behind
from srn.errors import ModelError, listing, located
from srn.expressions.scalar import evaluate
from srn.expressions.tree import Expr, ExprLike, as_expr
from srn.model import Model
from srn.nets.naming import Naming
from srn.nets.net import Net
from srn.statespace.exploration import Exploration
from srn.statespace.survey import Surveyor, holds

#: Past so many markings, a check turns to classes of them and to independent parts.
_QUICK = 100_000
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
    graph, found = surveyor.whole(_QUICK), None
    if not graph.complete and not surveyor.obstacle:
        found = by_parts(net, lambda part: _explored(part, max_states))
        if found and conditions:  # Ways to these are sought in the whole net.
            near = surveyor.search(lambda part: _reaches_all(part, conditions))
            reach = Reading(near).behaviour(conditions).reach
            found = found._replace(reach=reach) if _reaches_all(near, conditions) else None
        found = found or by_classes(net, conditions, max_states)
        graph = graph if found else surveyor.whole()
    complete = bool(found) or graph.complete
    if not complete and not _reaches_all(graph, conditions):
        graph = surveyor.search(lambda part: _reaches_all(part, conditions))
        complete = graph.complete
    found = found or Reading(graph).behaviour(conditions)
    notes = [*net.notes, *found.notes, *[str(surveyor.obstacle)] * (not complete)]
    if has_bounded_delays(net):
        notes.append(TIMING_IGNORED)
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
    naming = Naming(net)
    actions = dict(zip(net.transitions, naming.actions, strict=True))

    def way(path: Path) -> Way:
        firings = tuple(actions[name] for name in path.firings)
        return Way(firings, path.marking, path.vanishing, tuple(naming.entries(path.marking)))

    def named(fired: Container[str]) -> dict[str, None]:
        return dict.fromkeys(action for name, action in actions.items() if name in fired)

    fired, proven = named(found.fired), {} if complete else _proven(graph, p_invariants)
    return Report(
        complete=complete,
        states=found.states,
        vanishing=found.vanishing,
        p_invariants=tuple(p_invariants),
        all_p_invariants=all_p,
        t_invariants=tuple(t_invariants),
        all_t_invariants=all_t,
        bounds={p: Bound(*span, proven.get(p, span[1])) for p, span in found.spans.items()},
        never_fire=tuple(action for action in naming.members if action not in fired),
        closed_class_count=found.closed_count,
        closed_classes=tuple(
            ClosedClass(trap.states, (*named(trap.fired),), way(trap.way_in))
            for trap in found.closed
        ),
        transient=found.transient if complete else None,
        dead_markings=found.dead,
        to_dead=found.to_dead and way(found.to_dead),
        reach={text: path and way(path) for text, path in found.reach.items()},
        notes=tuple(notes),
    )


def _explored(net: Net, max_states: int | None) -> Behaviour | None:
    """The behaviour of one part, if it can be explored to the end."""
    surveyor = Surveyor(net, max_states)
    graph = surveyor.whole(_QUICK)
    if not graph.complete and not surveyor.obstacle:
        if found := by_classes(net, {}, max_states):
            return found
        graph = surveyor.whole()
    return Reading(graph).behaviour({}) if graph.complete else None


def has_bounded_delays(net: Net) -> bool:
    """Whether time may keep the net from markings that its arcs allow."""
    kinds = {t.delay.kind for t in net.transitions.values() if t.delay}
    return bool(kinds & {"deterministic", "uniform", "empirical"})


def _reaches_all(graph: Exploration, conditions: Mapping[str, Expr]) -> bool:
    tangible = ~graph.vanishing[: graph.done]
    return sum((holds(graph, c) & tangible).any() for c in conditions.values()) == len(conditions)


def _proven(graph: Exploration, invariants: list[Invariant]) -> dict[str, int | None]:
    """The limit of each place that a capacity or a P-invariant proves."""
    proven = {
        name: math.inf if place.capacity is None else evaluate(place.capacity, graph.values)
        for name, place in graph.rule.net.places.items()
    }
    for invariant in invariants:
        for name, weight in invariant.weights.items():
            proven[name] = min(proven[name], (invariant.total or 0) // weight)
    return {name: None if math.isinf(most) else int(most) for name, most in proven.items()}
