"""The reachability graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from srn.errors import Fault, ModelError
from srn.expressions.tree import ExprLike, as_expr
from srn.model import Model, as_net
from srn.native.arguments import Flags, Floats, Indices, Ints, Routine
from srn.native.kernel import Kernel, call
from srn.nets.definitions import initial_marking, parameter_values
from srn.nets.net import Net
from srn.statespace.explorer import Explorer
from srn.statespace.growth import Watch
from srn.statespace.markings import Marking, Markings, unpack
from srn.statespace.rule import Rule
from srn.statespace.vanishing import Elimination

if TYPE_CHECKING:
    from srn.markov.chain import Chain


class Edge(NamedTuple):
    """A firing. `rate` is a weight where the transition is immediate."""

    source: int
    target: int
    transition: str
    rate: float


@dataclass(frozen=True, eq=False, repr=False)
class ReachabilityGraph:
    """Every reachable marking, vanishing ones too, in breadth-first order from the initial one.

    The edges from marking i are `offsets[i]` to `offsets[i + 1]`. Edge e fires the transition
    `transitions[fired[e]]`, at the rate or weight `rates[e]`, and leads to `targets[e]`.
    """

    markings: Markings
    offsets: Ints
    targets: Indices
    fired: Indices
    rates: Floats
    #: The value of each parameter.
    parameters: Mapping[str, float]
    _rule: Rule

    def __post_init__(self) -> None:
        for array in (self.markings.words, self.offsets, self.targets, self.fired, self.rates):
            array.flags.writeable = False

    @property
    def net(self) -> Net:
        return self._rule.net

    @property
    def places(self) -> tuple[str, ...]:
        return self._rule.places

    @property
    def transitions(self) -> tuple[str, ...]:
        return self._rule.transitions

    @cached_property
    def dead(self) -> Flags:
        """For each marking, whether nothing can fire."""
        dead: Flags = self.offsets[1:] == self.offsets[:-1]
        return dead

    @cached_property
    def vanishing(self) -> Flags:
        """For each marking, whether an immediate transition fires."""
        if not (self._rule.immediate.any() and len(self.fired)):
            return np.zeros(len(self), np.bool_)
        first = self.fired.take(self.offsets[:-1], mode="clip")
        vanishing: Flags = self._rule.immediate[first] & ~self.dead
        return vanishing

    @cached_property
    def tangible(self) -> Ints:
        """The numbers of the tangible markings, in the order of the chain's states."""
        return np.flatnonzero(~self.vanishing)

    @cached_property
    def states(self) -> int:
        """How many markings are tangible."""
        return len(self) - int(np.count_nonzero(self.vanishing))

    def __len__(self) -> int:
        return len(self.markings)

    def marking(self, index: int) -> Marking:
        """One marking, as a mapping from place to tokens."""
        marking: Marking = self.markings[index]
        return marking

    def tokens(self, place: Any) -> Ints:
        """The tokens of one place in each marking."""
        return self.markings.tokens(place)

    def edges(self, source: int) -> list[Edge]:
        """The firings from one marking."""
        return [
            Edge(
                source, int(self.targets[e]), self.transitions[self.fired[e]], float(self.rates[e])
            )
            for e in range(self.offsets[source], self.offsets[source + 1])
        ]

    def evaluate(self, expression: ExprLike) -> Floats:
        """The value of a reward or condition in each marking."""
        from srn.expressions.functions import steady
        from srn.measures.rewards import RewardCode

        expr = as_expr(expression)
        try:
            self.net.with_measures({"<expression>": steady(expr)}).validate()
        except ModelError as error:
            raise ModelError(*(f"in '{expr}': {fault.message}" for fault in error.faults)) from None
        return RewardCode(self._rule).values(self, [expr], everywhere=True).reshape(-1)

    def chain(self) -> Chain:
        """The Markov chain on the tangible markings."""
        from srn.markov.chain import Chain

        for name, transition in self.net.transitions.items():
            if transition.delay:
                message = (
                    "has a delay, so the markings are no Markov chain; see srn.solve(...).graph"
                )
                raise ModelError(Fault(message, ("transitions", name)))
        return Chain(self._elimination.rates, self._elimination.initial)

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self)

    @cached_property
    def _tangible_markings(self) -> Markings:
        return self.markings if self.states == len(self) else self.markings[self.tangible]

    def __repr__(self) -> str:
        return (
            f"<ReachabilityGraph of {self.net.name}: {self.states:,} tangible markings, "
            f"{len(self) - self.states:,} vanishing, {len(self.targets):,} edges>"
        )

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        from srn.drawing.notebook import model_bundle

        return model_bundle(self)


def explore(
    model: Model, parameters: Mapping[str, Any] | None = None, *, max_states: int | None = None
) -> ReachabilityGraph:
    """The reachability graph of a net or a system."""
    net = as_net(model, parameters).copy()
    net.validate()
    return build(Rule(net), parameter_values(net.parameters), max_states)


def build(rule: Rule, values: Mapping[str, float], max_states: int | None) -> ReachabilityGraph:
    """Explore from the initial marking."""
    explorer = Explorer(rule, values)
    watch = Watch(explorer, max_states)
    while explorer.done < explorer.found:
        explorer.advance()
        watch.check()
    explorer.finish()
    arrays = explorer.offsets, explorer.targets, explorer.fired, explorer.rates
    return ReachabilityGraph(explorer.markings(), *arrays, values, rule)


def with_new_rates(
    graph: ReachabilityGraph, values: Mapping[str, float]
) -> ReachabilityGraph | None:
    """`graph` for other values of the parameters, or None if they change more than its rates."""
    rule, markings = graph._rule, graph.markings
    if any(values[name] != graph.parameters[name] for name in rule.shaping):
        return None
    start = any(values[name] != graph.parameters[name] for name in rule.starting)
    if start and initial_marking(rule.net, values) != tuple(markings[0].values()):
        return None
    rates, buffers = np.empty(len(graph.rates)), rule.buffers(values)
    for first in range(0, len(graph), 2**16):
        last = min(first + 2**16, len(graph))
        same = _rate.sized((last - first) * (2 * rule.program.size + 5 * len(rule.places)))(
            *(rule.program, *buffers, len(rule.places), markings.layout.width),
            *(
                markings.layout.fields,
                markings.words,
                first,
                last,
                graph.offsets,
                graph.fired,
                rates,
            ),
        )
        rule.program.check_interrupt()
        if not same:
            return None
    twin = replace(graph, rates=rates, parameters=values)
    kept = {"vanishing", "tangible", "states", "dead", "_tangible_markings"}
    if np.array_equal(rates, graph.rates):
        kept.add("_elimination")
    vars(twin).update({key: value for key, value in vars(graph).items() if key in kept})
    return twin


@Kernel
def _rate(
    program: Routine,
    registers: Floats,
    out: Floats,
    places: int,
    width: int,
    fields: Ints,
    words: Ints,
    first: int,
    last: int,
    offsets: Ints,
    fired: Indices,
    rates: Floats,
) -> int:
    for i in range(first, last):
        unpack(places, fields, words, i * width, registers)
        count = call(program, registers, out)
        if count != offsets[i + 1] - offsets[i]:
            return 0
        for k in range(count):
            if out[2 * k] != fired[offsets[i] + k]:
                return 0
            rates[offsets[i] + k] = out[2 * k + 1]
    return 1
