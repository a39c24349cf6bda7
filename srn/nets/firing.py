"""The firing rule. It exists here alone, as a translation of transitions into guarded commands.

The explorers, the simulator, the rewards `fires`, `enabled` and `dead`, the derivatives and the
exporters all work from the commands.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import groupby, pairwise

from srn.errors import Fault, ModelError
from srn.expressions.functions import minimum, where
from srn.expressions.printer import number_text
from srn.expressions.scalar import simplify
from srn.expressions.tree import (
    INFINITY,
    ONE,
    ZERO,
    Activity,
    Expr,
    Name,
    Number,
    apply,
    rewrite,
    substitute,
)
from srn.nets.definitions import expanded
from srn.nets.elements import Transition
from srn.nets.net import Net

UNDEFINED = Number(math.nan)
_Simplifier = Callable[[Expr], Expr]
_LOSSLESSLY = partial(simplify, lossless=True)


@dataclass(frozen=True, eq=False)
class Command:
    """A transition as expressions of places and parameters, with formulas written out.

    It is enabled where `condition` holds and `rate` is above zero. `rate` is read only where
    `condition` holds, and counts the servers. Firing adds `changes` to the places. An undefined
    condition, or a rate that is negative, infinite or undefined, is a fault: see `firing_fault`.
    """

    transition: Transition
    condition: Expr
    rate: Expr
    changes: Mapping[str, Expr]

    @property
    def intensity(self) -> Expr:
        """The rate or weight where the command is enabled, and zero elsewhere."""
        return where(self.condition, self.rate, 0)

    def bound(self, values: Mapping[str, float]) -> Command:
        """A copy with the parameters' values put in."""
        changes = {place: simplify(change, values) for place, change in self.changes.items()}
        return replace(
            self,
            condition=simplify(self.condition, values),
            rate=simplify(self.rate, values),
            changes={place: change for place, change in changes.items() if change is not ZERO},
        )


class Commands(list[Command]):
    """One command for each transition of a valid net, in order."""

    def __init__(self, net: Net) -> None:
        self._formulas = formulas = expanded("formulas", net.formulas)
        transitions = list(net.transitions.values())
        if formulas:
            written = cache(partial(substitute, values=formulas))
            transitions = [transition.mapped(written) for transition in transitions]
        # A formula is simplified once, however many transitions read it.
        simplifiers = partial(simplify, done={}), partial(simplify, lossless=True, done={})
        super().__init__(command_of(net, transition, *simplifiers) for transition in transitions)
        self._groups = net.firing_groups or {}
        self._numbers = {name: number for number, name in enumerate(net.transitions)}
        #: Their numbers by rank. Only those of the first level with one enabled may fire.
        self.levels = _levels(self)

    def members(self, name: str) -> list[int]:
        """The numbers of the transitions that `fires(name)` and `enabled(name)` speak of."""
        return [self._numbers[member] for member in self._groups.get(name, (name,))]

    def any_enabled(self, numbers: Iterable[int]) -> Expr:
        """The condition that one of these transitions is enabled, whatever its priority."""
        return apply("or", *(self[t].condition & (self[t].rate > 0) for t in numbers))

    @cached_property
    def preempted(self) -> list[Expr]:
        """For each transition, the condition that one of its kind and a higher rank is enabled."""
        conditions: list[Expr] = [ZERO] * len(self)
        for above, level in pairwise(self.levels):
            if self[above[0]].transition.immediate == self[level[0]].transition.immediate:
                condition = apply("or", self.any_enabled(above), conditions[above[0]])
                for number in level:
                    conditions[number] = condition
        return conditions

    def written_out(self, expr: Expr) -> Expr:
        """A reward without formulas and without `enabled`."""

        def leaf(node: Expr) -> Expr:
            if isinstance(node, Activity) and node.op == "enabled":
                return self.any_enabled(self.members(node.transition))
            return node

        return rewrite(substitute(expr, self._formulas), leaf)


def outranks(command: Command, other: Command) -> bool:
    """Whether `command`, where it is enabled, keeps `other` from firing."""
    return _rank(command) < _rank(other)


def _rank(command: Command) -> tuple[bool, int]:
    return not command.transition.immediate, -command.transition.priority


def _levels(commands: Sequence[Command]) -> list[list[int]]:
    ranks = [_rank(command) for command in commands]
    order = sorted(range(len(ranks)), key=ranks.__getitem__)
    return [list(level) for _, level in groupby(order, ranks.__getitem__)]


def command_of(
    net: Net,
    transition: Transition,
    simplified: _Simplifier = simplify,
    losslessly: _Simplifier = _LOSSLESSLY,
) -> Command:
    """The command of one transition. Formulas stay as they are."""
    inputs, outputs, inhibitors = (
        {place: _whole(multiplicity, simplified) for place, multiplicity in arcs.items()}
        for arcs in (transition.inputs, transition.outputs, transition.inhibitors)
    )
    changes = {
        place: simplified(outputs.get(place, ZERO) - inputs.get(place, ZERO))
        for place in inputs | outputs
    }
    terms = [Name(place) >= needed for place, needed in inputs.items()]
    terms += [Name(place) < limit for place, limit in inhibitors.items()]
    for place, made in outputs.items():
        terms.append(made >= 0)  # True, unless the multiplicity is faulty.
        if (capacity := net.places[place].capacity) is not None:
            terms.append(Name(place) + changes[place] <= capacity)
    rate = transition.rate
    if transition.servers is not ONE:
        degrees = [
            Name(place) if needed is ONE else where(needed > 0, Name(place) // needed, INFINITY)
            for place, needed in inputs.items()
        ]
        rate = rate * minimum(
            where(transition.servers >= 0, transition.servers, UNDEFINED), *degrees
        )
    return Command(
        transition,
        simplified(apply("and", *terms, transition.guard)),
        losslessly(rate),
        {place: change for place, change in changes.items() if change is not ZERO},
    )


def _whole(multiplicity: Expr, simplified: _Simplifier) -> Expr:
    """`multiplicity` where it is a whole number, 0 or more; undefined elsewhere."""
    if multiplicity is ONE:
        return ONE
    valid = (multiplicity >= 0) & (multiplicity % 1 == 0)
    return simplified(where(valid, multiplicity, UNDEFINED))


def marking_text(places: Sequence[str], marking: Sequence[int]) -> str:
    """A marking for a message: the places that hold tokens."""
    held = [f"{place}={tokens}" for place, tokens in zip(places, marking, strict=True) if tokens]
    return "{" + ", ".join(held[:40]) + (", ..." if len(held) > 40 else "") + "}"


def firing_fault(command: Command, value_of: Callable[[Expr], float], marking: str) -> ModelError:
    """The error for a command that is faulty in the marking where `value_of` evaluates."""
    transition = command.transition

    def fault(key: tuple[str, ...], what: str, value: float, rule: str) -> ModelError:
        shown = "undefined" if math.isnan(value) else number_text(value)
        message = f"the {what} is {shown} in the marking {marking}; {rule}"
        return ModelError(Fault(message, ("transitions", transition.name, *key)))

    for key, expr in transition.expressions():
        if len(key) == 2 and not ((value := value_of(expr)) >= 0 and value % 1 == 0):
            return fault(key, "multiplicity", value, "it must be a whole number, 0 or more")
    if math.isnan(value := value_of(transition.guard)):
        return fault(("guard",), "guard", value, "look for 0 / 0 or the root of a negative number")
    if not (value := value_of(transition.servers)) >= 0:
        return fault(("servers",), "number of servers", value, "it must be 0 or more")
    what = "weight" if transition.immediate else "rate"
    if 0 <= (value := value_of(transition.rate)) < math.inf and transition.servers is not ONE:
        rule = "infinite servers need an input arc to count tokens on"
        return fault(("servers",), what, value_of(command.rate), rule)
    return fault((what,), what, value, "it must be finite and not negative: mend it or add a guard")
