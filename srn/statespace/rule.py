"""The firing rule of a net, in the form that kernels run."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn.errors import Fault, ModelError
from srn.expressions.tree import INFINITY, Expr, Name, Number
from srn.native.arguments import Flags, Floats, Indices, Ints, Routine
from srn.native.kernel import helper
from srn.native.program import Choice, Program
from srn.nets.firing import Commands, firing_fault, marking_text
from srn.nets.net import Net
from srn.nets.roles import roles_of
from srn.statespace.markings import Packed, unpack
from srn.statespace.rewards import RewardCode
from srn.statespace.tracking import Tracker, enabled, forget, notice, tracker_of

#: A net is tracked if it has so many transitions, and a firing disturbs at most this share.
_WIDE, _DISTURBED = 200, 1 / 16


class Firing(NamedTuple):
    """A `Rule` for a kernel, with the buffers for one set of values."""

    program: Routine
    registers: Floats
    out: Floats
    immediate: Flags
    changes: Ints
    changed: Indices
    tracker: Tracker


@helper
def enabled_in(firing: Firing, markings: Packed, i: int, follows: bool) -> int:
    """Run the rule in marking `i`. If it `follows`, the last run was in marking `i - 1`."""
    width, words, registers = markings.width, markings.words, firing.registers
    if not (firing.tracker.pieces and follows):
        unpack(markings, i, registers)
        forget(firing.tracker, registers)
    else:
        for w in range(width):
            if words[i * width + w] != words[(i - 1) * width + w]:
                _load_word(firing, markings, w, words[i * width + w], words[(i - 1) * width + w])
    return enabled(firing.tracker, firing.program, registers, firing.out)


@helper
def _load_word(firing: Firing, markings: Packed, w: int, word: int, old: int) -> None:
    """Put the places of word number `w` into the registers, which hold its `old` value."""
    places, fields = markings.places, markings.fields
    p, beyond = 0, places
    while p < beyond:  # Find its first place.
        middle = (p + beyond) >> 1
        if fields[3 * middle] < w:
            p = middle + 1
        else:
            beyond = middle
    while p < places and fields[3 * p] == w and (word ^ old) >> fields[3 * p + 1]:
        firing.registers[p] = float((word >> fields[3 * p + 1]) & fields[3 * p + 2])
        notice(firing.tracker, firing.registers, p)
        p += 1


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
        self.commands = Commands(net)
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
        levels = self.commands.levels
        choices = [self._choice(t, t == level[0]) for level in levels for t in level]
        self.program = Program([Name(place) for place in self.places], None, choices, strict)
        self.program.in_pieces = len(choices) >= _WIDE and self.disturbed <= _DISTURBED
        #: About how many interpreted steps one marking takes.
        self.effort = 2 * self.program.size + 5 * len(self.places)
        self._rewards: dict[Expr, RewardCode] = {}

    @cached_property
    def structural(self) -> Collection[str]:
        """The parameters whose change may give other markings, though the same transitions fire."""
        roles = roles_of(self.net)
        return self.net.parameters if roles.opaque else roles.structural

    @cached_property
    def disturbed(self) -> float:
        """The share of the program that has to be run again after a firing, in the mean."""
        costs, count = np.array(self.program.dependencies.costs), len(self.commands)
        return float(costs[self.changed[2 * count :]].sum() / count + costs[-1]) / count

    def _choice(self, number: int, outranked: bool) -> Choice:
        command = self.commands[number]
        amounts = enumerate(command.changes.values(), int(self.changes[number]))
        stores = {slot: amount for slot, amount in amounts if not isinstance(amount, Number)}
        return Choice(number, command.condition, command.rate, stores, outranked)

    def buffers(self, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """New registers and a new output for `program`."""
        return self.program.registers(values), self._out.copy()

    def firing(self, values: Mapping[str, float]) -> Firing:
        """The rule as a kernel takes it, with new buffers."""
        buffers, tracker = self.buffers(values), tracker_of(self.program)
        return Firing(self.program, *buffers, self.immediate, self.changes, self.changed, tracker)

    def counted(self, name: str) -> Flags:
        """For each transition, whether `fires(name)` counts it."""
        counted = np.zeros(len(self.transitions), np.bool_)
        counted[self.commands.members(name)] = True
        return counted

    def reward_code(self, expr: Expr) -> RewardCode:
        """The code for a reward. It is kept, since it serves all values."""
        if expr not in self._rewards:
            self._rewards[expr] = RewardCode(self.places, self.commands.written_out(expr))
        return self._rewards[expr]

    def value(self, expr: Expr, values: Mapping[str, float], marking: Sequence[int]) -> float:
        """The value of one expression in one marking."""
        code = self.reward_code(expr)
        registers, out = code.program.registers(values), [0.0]
        registers[: len(code.read)] = [marking[place] for place in code.read]
        code.program.interpreted(registers.data, out)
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
        if self.net.firing_groups is not None and command.transition.rate is INFINITY:
            # A translator's trap, whose name says what is wrong.
            key = "transitions", command.transition.name
            return ModelError(Fault(f"this fault is met in the marking {text}", key))
        return firing_fault(command, lambda expr: self.value(expr, values, marking), text)


def function_fault(program: Program, marking: str, key: tuple[str, ...]) -> ModelError:
    """The error for a user's function that raised an exception."""
    cause = program.raised
    error = ModelError(Fault(f"a function raised {cause!r} in the marking {marking}", key))
    error.__cause__ = cause
    return error
