"""The reachability graph, as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from srn.display import Drawn
from srn.errors import Fault, ModelError
from srn.expressions.functions import steady
from srn.expressions.tree import ExprLike, as_expr
from srn.markov.chain import Chain
from srn.model import Model, as_net
from srn.native.arguments import Flags, Floats, Ints
from srn.nets.definitions import parameter_values
from srn.nets.flattening import in_flat_names
from srn.statespace.explorer import Explorer
from srn.statespace.markings import Marking
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.stopping import Limits


class Edge(NamedTuple):
    """A firing. `rate` is a weight where the transition is immediate."""

    source: int
    target: int
    transition: str
    rate: float


class ReachabilityGraph(Drawn):
    """Every reachable marking, vanishing ones too, in breadth-first order from the initial one.

    The edges from marking i are `offsets[i]` to `offsets[i + 1]`. Edge e fires the transition
    `transitions[fired[e]]`, at the rate or weight `rates[e]`, and leads to `targets[e]`.
    `parameters` holds the value of each parameter, and `states` counts the tangible markings.
    """

    def __init__(self, space: StateSpace) -> None:
        self._space, self._found = space, space.exploration
        found, rule = self._found, self._found.rule
        self.net, self.places, self.transitions = rule.net, rule.places, rule.transitions
        self.parameters, self.markings, self.states = found.values, found.markings, found.states
        (self.offsets, self.targets, self.rates), self.fired = found.edges.arrays, found.fired
        for array in (self.markings.words, self.offsets, self.targets, self.fired, self.rates):
            array.flags.writeable = False

    @property
    def dead(self) -> Flags:
        """For each marking, whether nothing can fire."""
        return self._found.dead

    @property
    def vanishing(self) -> Flags:
        """For each marking, whether an immediate transition fires."""
        return self._found.vanishing

    @property
    def tangible(self) -> Ints:
        """The numbers of the tangible markings, in the order of the chain's states."""
        return self._found.tangible

    def __len__(self) -> int:
        return len(self.markings)

    def marking(self, index: int) -> Marking:
        """Marking number `index`, as a mapping from place to tokens."""
        marking: Marking = self.markings[index]
        return marking

    def tokens(self, place: Any) -> Ints:
        """The tokens of one place in each marking."""
        return self.markings.tokens(place)

    def edges(self, source: int) -> list[Edge]:
        """The firings from marking number `source`."""
        return [
            Edge(
                source, int(self.targets[e]), self.transitions[self.fired[e]], float(self.rates[e])
            )
            for e in range(self.offsets[source], self.offsets[source + 1])
        ]

    def evaluate(self, expression: ExprLike) -> Floats:
        """The value of a reward or condition in each marking."""
        expr = as_expr(expression)
        try:
            self.net.with_measures({"<expression>": steady(expr)}).validate()
        except ModelError as error:
            raise ModelError(*(f"in '{expr}': {fault.message}" for fault in error.faults)) from None
        return self._space.everywhere(in_flat_names(self.net, expr))

    def chain(self) -> Chain:
        """The Markov chain on the tangible markings."""
        for name, transition in self.net.transitions.items():
            if transition.delay:
                message = (
                    "has a delay, so the markings are no Markov chain; see srn.solve(...).graph"
                )
                raise ModelError(Fault(message, ("transitions", name)))
        return Chain(self._space.rates, self._space.initial)

    def __repr__(self) -> str:
        return (
            f"<ReachabilityGraph of {self.net.name}: {self.states:,} tangible markings, "
            f"{len(self) - self.states:,} vanishing, {len(self.targets):,} edges>"
        )


def explore(
    model: Model, parameters: Mapping[str, Any] | None = None, *, max_states: int | None = None
) -> ReachabilityGraph:
    """The reachability graph of a net or a system.

    Args:
        model: A net, or a system from `srn.library`.
        parameters: New values for parameters, or for the keys of a system.
        max_states: Refuse a graph with more tangible markings. By default, memory is the limit.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> fail = net.timed("fail", 0.1, inputs=net.place("up", 2))
        >>> list(srn.explore(net).markings)
        [{up=2}, {up=1}, {}]
    """
    net = as_net(model, parameters).copy()
    net.validate()
    found = Explorer(Rule(net), parameter_values(net.parameters)).run(Limits(max_states))
    return ReachabilityGraph(StateSpace(found))
