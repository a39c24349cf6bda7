"""The firing rule of a net, in the form that kernels run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from srn.errors import Fault, ModelError
from srn.expressions.tree import Expr, Function, Name, Number, names_in, substitute, walk
from srn.native.arguments import Floats
from srn.native.program import Choice, Program
from srn.nets.definitions import expanded
from srn.nets.firing import commands_of, firing_fault, marking_text, priority_levels
from srn.nets.net import Net


class Rule:
    """What may fire in a marking, and what it changes, for any values of the parameters.

    `call(rule.program, registers, out)` takes the marking from the first registers. It returns
    how many transitions may fire, and puts the number and rate of the k-th at `out[2k]` and
    `out[2k + 1]`. Transition t then adds `out[c]` to the place `changed[c]`, for each c from
    `changes[t]` to `changes[t + 1]`. A negative result goes to `fault`.
    """

    def __init__(self, net: Net, strict: bool = True) -> None:
        self.net = net
        self.places = tuple(net.places)
        self.transitions = tuple(net.transitions)
        self.commands = commands_of(net)
        self.levels = priority_levels(self.commands)
        self.immediate = np.array([c.transition.immediate for c in self.commands], np.bool_)
        position = {place: k for k, place in enumerate(self.places)}
        pairs = [pair for command in self.commands for pair in command.changes.items()]
        base = 2 * len(self.commands)
        self.changes = base + np.cumsum(
            [0, *(len(c.changes) for c in self.commands)], dtype=np.int64
        )
        self.changed = np.array([0] * base + [position[place] for place, _ in pairs], np.int32)
        fixed = [amount.value if isinstance(amount, Number) else 0 for _, amount in pairs]
        self._out = np.array([0] * base + fixed + [0], np.float64)
        amounts = [amount for _, amount in pairs]
        opaque = any(isinstance(node, Function) for node in walk(*amounts))
        #: The parameters that may change where a firing leads.
        self.shaping = [
            n for n in (net.parameters if opaque else names_in(*amounts)) if n not in position
        ]
        ends = [e for p in net.places.values() for e in (p.tokens, p.capacity) if e is not None]
        #: The parameters of the initial marking and the capacities.
        self.starting = names_in(*ends)
        choices = [self._choice(t, t == level[0]) for level in self.levels for t in level]
        self.program = Program([Name(place) for place in self.places], None, choices, strict)

    def _choice(self, number: int, outranked: bool) -> Choice:
        command = self.commands[number]
        amounts = enumerate(command.changes.values(), int(self.changes[number]))
        stores = {slot: amount for slot, amount in amounts if not isinstance(amount, Number)}
        return Choice(number, command.condition, command.rate, stores, outranked)

    def buffers(self, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """New registers and a new output for `program`."""
        return self.program.registers(values), self._out.copy()

    def value(self, expr: Expr, values: Mapping[str, float], marking: Sequence[int]) -> float:
        """The value of one expression in one marking."""
        written_out = substitute(expr, expanded("formulas", self.net.formulas))
        program = Program([Name(place) for place in self.places], {0: written_out})
        registers, out = program.registers(values), [0.0]
        registers[: len(marking)] = marking
        program.interpreted(registers.data, out)
        return out[0]

    def fault(self, code: int, values: Mapping[str, float], marking: Sequence[int]) -> ModelError:
        """The error for the negative `code` that `program` returned in `marking`."""
        command, text = self.commands[-1 - code], marking_text(self.places, marking)
        self.program.check_interrupt()
        registers, out = self.buffers(values)
        registers[: len(marking)] = marking
        self.program.interpreted(registers.data, out.data)
        if self.program.raised:
            return function_fault(self.program, text, ("transitions", command.transition.name))
        return firing_fault(command, lambda expr: self.value(expr, values, marking), text)


def function_fault(program: Program, marking: str, key: tuple[str, ...]) -> ModelError:
    """The error for a user's function that raised an exception."""
    cause = program.raised
    error = ModelError(Fault(f"a function raised {cause!r} in the marking {marking}", key))
    error.__cause__ = cause
    return error
