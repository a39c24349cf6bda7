"""A model's expressions, laid out for a kernel to run.

Kernels hold a marking in an array of registers: first the inputs, such as token counts, then
constants, then subexpressions that are worked out once for all their users. Parameters only
reach the constants, so one compilation serves all their values.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srn.errors import did_you_mean
from srn.expressions.cancellation import Guards, Precise
from srn.expressions.operations import OPERATIONS
from srn.expressions.scalar import evaluate, evaluate_all
from srn.expressions.tree import Apply, Expr, Function, Name, Number, walk
from srn.native.arguments import Floats
from srn.native.clock import compiling
from srn.native.dependencies import Dependencies

Registers = Any
_Closure = Callable[[Registers], float]
_DEEPEST = 30  # What is deeper gets a register, so that recursion is safe.
_REPEATED = 16  # So does what would add this many operations if each user had a copy.
_MOST_REMEMBERED = 200_000
#: In interpreted steps: what any machine code costs, and each operation, whole or in pieces.
_ANY_CODE, _AN_OPERATION, _IN_A_PIECE = 200_000, 500, 20


class Choice(NamedTuple):
    """A guarded command, for `Program.choices`."""

    number: int
    condition: Expr
    rate: Expr
    #: Values to store when it is enabled, by position in the output.
    stores: Mapping[int, Expr]
    #: Whether it is passed over, with all that follow, if an earlier one is enabled.
    outranked: bool


class Program:
    """A routine that first stores `stores` in its output, and then goes through `choices`.

    It writes the number and the rate of each enabled choice in pairs, from the start of the
    output, and returns their count. For a faulty choice it returns -1 minus its number.
    Arithmetic that would lose digits is redone precisely; see `Guards` for `strict`.

    If it is `in_pieces`, and its last register holds k + 1, it runs only piece k of its
    `dependencies`. A choice whose condition holds then writes its rate, even if that is zero.
    """

    def __init__(
        self,
        inputs: Sequence[Expr],
        stores: Mapping[int, Expr] | None = None,
        choices: Sequence[Choice] = (),
        strict: bool = True,
    ) -> None:
        self._guards = guard = Guards(inputs, strict)
        self.stores = {slot: guard(expr) for slot, expr in (stores or {}).items()}
        self.choices = [choice._replace(rate=guard(choice.rate)) for choice in choices]
        self.slots = {node: slot for slot, node in enumerate(inputs)}
        self.inputs = len(inputs)
        roots = [*self.stores.values()]
        for choice in self.choices:
            roots += choice.condition, choice.rate, *choice.stores.values()
        nodes = walk(*roots)
        #: What machine code asks Python for, and those of them that are a user's functions.
        self.callbacks = [node for node in nodes if isinstance(node, Function)]
        self.functions = [node for node in self.callbacks if not isinstance(node, Precise)]
        self._constants, self.shared, self.size = self._lay_out(roots, nodes)
        #: Only for a program with no `stores`, and to be set before it first runs.
        self.in_pieces = False
        self.values: Mapping[str, float] = {}
        #: The last exception that a user's function raised.
        self.raised: BaseException | None = None
        self._spent = 0.0
        self._redone: dict[tuple[Any, ...], float] = {}

    def _lay_out(self, roots: list[Expr], nodes: list[Expr]) -> tuple[list[Expr], list[Expr], int]:
        uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        varying = {*self.slots, *self.callbacks}
        constants, shared = [], []
        shape: dict[Expr, tuple[int, int]] = {}
        for node in nodes:
            if node in varying or isinstance(node, Number):
                continue
            if not any(arg in varying for arg in node.args):
                constants.append(node)
                self.slots[node] = len(self.slots)
                continue
            varying.add(node)
            below = [shape.get(arg, (1, 0)) for arg in node.args]
            size, depth = 1 + sum(s for s, _ in below), 1 + max(d for _, d in below)
            if depth > _DEEPEST or (size - 3) * (uses[node] - 1) > _REPEATED:
                shared.append(node)
                self.slots[node] = len(self.slots)
            else:
                shape[node] = size, depth
        return (
            constants,
            shared,
            sum(len(n.args) for n in nodes) + len(roots) + 2 * len(self.choices),
        )

    @cached_property
    def dependencies(self) -> Dependencies:
        """Which shared nodes and choices read each register."""
        choices = [(c.condition, c.rate, *c.stores.values()) for c in self.choices]
        return Dependencies(self.slots, self.shared, choices)

    def registers(self, values: Mapping[str, float]) -> Floats:
        """New registers for these values of the parameters. The caller fills in the inputs."""
        self.values, self.raised = values, None
        self._redone.clear()
        registers = np.zeros(len(self.slots) + 1)
        for node, value in zip(self._constants, evaluate_all(self._constants, values), strict=True):
            registers[self.slots[node]] = value
        return registers

    def relative_error(self, values: Mapping[str, float]) -> float:
        """What cancellation may leave in the results, beyond the rounding of each operation."""
        return self._guards.relative_error(values)

    def worth_compiling(self, work: float) -> bool:
        """Whether machine code pays, now that `work` more is to be done."""
        self._spent += work
        if self.in_pieces:  # Preparing them for Python costs about as much as compiling them.
            return self._spent + _IN_A_PIECE * self.size > _ANY_CODE
        return self._spent > _ANY_CODE + _AN_OPERATION * self.size

    @property
    def address(self) -> int:
        """The entry point of the machine code."""
        return int(self._machine_code.address)

    @cached_property
    def _machine_code(self) -> Any:
        from srn.native.emitter import compile_program

        with compiling():
            return compile_program(self)

    def interpreted(self, registers: Registers, out: Registers) -> int:
        """Run in Python."""
        shared, stores, choices = self._closures
        if self.in_pieces and (piece := int(registers[len(self.slots)]) - 1) >= 0:
            choice = piece - len(shared)
            shared, choices = shared[piece : piece + 1], [choices[choice]] if choice >= 0 else []
        for slot, closure in shared:
            registers[slot] = closure(registers)
        for slot, closure in stores:
            out[slot] = closure(registers)
        count = 0
        for number, condition, rate_of, stores, outranked in choices:
            if outranked and count:
                break
            if holds := condition(registers):
                if holds != holds or not 0 <= (rate := rate_of(registers)) < math.inf:
                    return -1 - int(number)
                out[2 * count + 1] = rate
                if rate:
                    out[2 * count] = float(number)
                    count += 1
                    for slot, closure in stores:
                        out[slot] = closure(registers)
        return count

    @cached_property
    def _closures(self) -> tuple[list[Any], list[Any], list[Any]]:
        def each(stores: Mapping[int, Expr]) -> list[tuple[int, _Closure]]:
            return [(slot, self._closure(expr)) for slot, expr in stores.items()]

        shared = [(self.slots[node], self._operation(node)) for node in self.shared]
        choices = [
            (
                c.number,
                self._closure(c.condition),
                self._closure(c.rate),
                each(c.stores),
                c.outranked,
            )
            for c in self.choices
        ]
        return shared, each(self.stores), choices

    def _closure(self, node: Expr) -> _Closure:
        if (slot := self.slots.get(node)) is not None:
            return lambda x: x[slot]
        if isinstance(node, Number):
            value = node.value
            return lambda _: value
        if isinstance(node, Function):
            return lambda x: self.call(node, x)
        return self._operation(node)

    def _operation(self, node: Expr) -> _Closure:
        assert isinstance(node, Apply)
        operation, args = OPERATIONS[node.op], [self._closure(arg) for arg in node.args]
        if node.op == "if":
            test, a, b = args
            return lambda x: (c if c != c else a(x)) if (c := test(x)) else b(x)
        if node.op == "and":

            def all_hold(x: Registers) -> float:
                verdict = 1.0
                for arg in args:
                    if not (value := arg(x)):
                        return 0.0
                    if value != value:
                        verdict = value
                return verdict

            return all_hold
        if len(args) == 2:
            a, b = args
            return lambda x: operation(a(x), b(x))
        return lambda x: operation(*[arg(x) for arg in args])

    def call(self, node: Function, registers: Registers) -> float:
        """A user's function. Where it raises it is undefined, a fault only if it counts."""
        if isinstance(node, Precise):
            return self._precisely(node, registers)
        try:
            result = node.function(_View(self, node.scope, registers))
            if isinstance(result, Expr):
                return evaluate(result, _View(self, node.scope, registers))
            if isinstance(result, str) or result is None:
                raise TypeError(f"it returned {result!r}, and not a number or a truth value")
            return float(result)
        except Exception as error:
            self.raised = error
            return math.nan

    def _precisely(self, node: Precise, registers: Registers) -> float:
        read = [
            self.call(leaf, registers)
            if isinstance(leaf, Function)
            else registers[self.slots[leaf]]
            for leaf in node.reads
        ]
        if (key := (id(node), *read)) not in self._redone:
            if len(self._redone) > _MOST_REMEMBERED:
                self._redone.clear()
            self._redone[key] = node.value(read, self.values)
        return self._redone[key]

    def check_interrupt(self) -> None:
        """Pass on a Ctrl-C that came while machine code was calling a user's function."""
        if isinstance(self.raised, KeyboardInterrupt):
            raise self.raised

    @cached_property
    def places(self) -> dict[str, int]:
        """The register of each place."""
        inputs = list(self.slots)[: self.inputs]
        return {node.name: slot for slot, node in enumerate(inputs) if isinstance(node, Name)}


class _View(Mapping[str, Any]):
    """What a user's function sees: the tokens of each place, and the parameters too."""

    __slots__ = ("program", "registers", "scope")

    def __init__(self, program: Program, scope: Mapping[str, str] | None, x: Registers) -> None:
        self.program, self.scope, self.registers = program, scope, x

    def __getitem__(self, key: Any) -> Any:
        name = key.name if isinstance(key, Name) else key
        known = name if self.scope is None else self.scope.get(name, "")
        if (slot := self.program.places.get(known)) is not None:
            return int(self.registers[slot])
        if known in self.program.values:
            return self.program.values[known]
        raise KeyError(f"no place or parameter '{name}'{did_you_mean(str(name), self)}")

    def __iter__(self) -> Iterator[str]:
        places = self.program.places
        if self.scope is None:
            return iter(places)
        return (name for name, known in self.scope.items() if known in places)

    def __len__(self) -> int:
        return sum(1 for _ in self)
