"""The behaviour of a net with like parts, from the graph on its classes of markings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from srn.analysis.checks.behaviour import Behaviour, Path, Reading, Trap
from srn.errors import LimitError, ModelError
from srn.expressions.tree import Expr, Operator, total
from srn.nets.definitions import initial_marking, parameter_values
from srn.nets.net import Net
from srn.reductions.symmetry.counting import FIRST_STATES, wider
from srn.reductions.symmetry.quotient import Quotient
from srn.statespace.exploration import Exploration
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule
from srn.statespace.stopping import Limits

_AS_ONE = "closed classes that differ only in which copy is which are counted as one"


def by_classes(
    net: Net, conditions: Mapping[str, Expr], max_states: int | None
) -> Behaviour | None:
    """None if the net has no symmetry that would let it be explored."""
    net, values = net.copy(), parameter_values(net.parameters)
    # A check takes any order of firing, so clocks do not tell copies apart.
    net._transitions = {n: replace(t, delay=None) for n, t in net.transitions.items()}
    # Unlike factors keep each condition apart from the others.
    kept = Operator("time_to", total(k * c for k, c in enumerate(conditions.values(), 2)))
    most: int | None = FIRST_STATES
    while most and (quotient := Quotient(net, values, None, kept, most)).steps:
        try:
            graph = Explorer(Rule(quotient.net), values).run(Limits(max_states))
        except ModelError as error:
            cut = any(step.cut for step in quotient.steps) and not isinstance(error, LimitError)
            most = wider(most) if cut else None
        else:
            return _Lifting(net, quotient, graph).behaviour(conditions)
    return None


class _Lifting:
    """From what the graph of the `quotient` shows to what holds in the `net`."""

    def __init__(self, net: Net, quotient: Quotient, graph: Exploration) -> None:
        self._rule, self._quotient, self._graph = Rule(net), quotient, graph

    def behaviour(self, conditions: Mapping[str, Expr]) -> Behaviour:
        graph, quotient = self._graph, self._quotient
        counted = {
            text: operator.args[0]
            for text, condition in conditions.items()
            if (operator := quotient.translated(Operator("time_to", condition), False)) is not None
        }
        reading = Reading(graph, quotient.size)
        found = reading.behaviour(counted)
        spans = found.spans
        for step in reversed(quotient.steps):
            spans = step.spans(spans)
        # A closed class stands for one alone if a marking in it does, as the start does.
        living = [k for k in reading.entrances if not graph.dead[k]]
        unsure = any(reading.count(np.arange(len(graph)) == k) > 1 for k in living)
        return found._replace(
            spans={place: spans[place] for place in self._rule.places},
            fired=self._quotient.members(found.fired),
            closed_count=len(living) + found.dead,
            closed=tuple(
                Trap(states if fired else 1, self._quotient.members(fired), self._path(way_in))
                for states, fired, way_in in found.closed
            ),
            to_dead=found.to_dead and self._path(found.to_dead),
            reach={text: path and self._path(path) for text, path in found.reach.items()},
            notes=(_AS_ONE,) * unsure,
        )

    def _path(self, path: Path) -> Path:
        """Each firing is matched by one of the net's that leads into the same class."""
        graph, rule, firings = self._graph, self._rule, []
        end = graph.markings.find(path.marking) or 0
        classes = [*(source for source, _ in graph.way_to(end)), end]
        marking = dict(zip(rule.places, initial_marking(rule.net, graph.values), strict=True))
        registers, out = rule.buffers(graph.values)
        for name, target in zip(path.firings, classes[1:], strict=True):
            registers[: len(marking)] = [*marking.values()]
            members = self._quotient.members([name])
            for t in out[: 2 * rule.program.interpreted(registers.data, out.data) : 2].astype(int):
                if rule.transitions[t] in members:
                    after = counts = dict(marking)
                    for change in range(rule.changes[t], rule.changes[t + 1]):
                        after[rule.places[rule.changed[change]]] += int(out[change])
                    for step in self._quotient.steps:
                        counts = step.counts(counts)
                    if counts == graph.markings[target]:
                        break
            firings.append(rule.transitions[t])
            marking = after
        return Path(tuple(firings), marking, path.vanishing)
