"""Running a program's steps, and linearising them about the values found."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

from srn.errors import ModelError, SrnError
from srn.estimate import RESOLUTION
from srn.hierarchy.arithmetic import EPSILON, FUNCTIONS, LEAST, TINY, changes, own_error
from srn.hierarchy.calls import Answer, CallSolver
from srn.hierarchy.linear import Slopes
from srn.hierarchy.program import Call, Program
from srn.hierarchy.schedule import Stage
from srn.progress import report

#: What is left of the nets' resolution once many of their results are combined.
NEGLIGIBLE = 1e-240
#: An elasticity up to this hardly changes when the imports do so in their fourth digit.
_GENTLE = 5


class Machine:
    """The values of a program's steps, with what is known of their errors."""

    def __init__(self, program: Program, calls: CallSolver) -> None:
        self.program = program
        self.calls = calls
        #: What the nets are asked for.
        self.tolerance = 1e-9
        self.values = [0.0] * len(program.ops)
        for step, value in program.numbers.items():
            self.values[step] = value
        for step, source in program.imports.items():
            self.values[step] = source.start
        #: The error that each step adds by itself.
        self.errors = [0.0] * len(program.ops)
        #: A rough bound on each step's whole error, in which nothing is allowed to cancel.
        self.spreads = [0.0] * len(program.ops)
        #: The unit in which each step's slopes are given: its size, where it has one.
        self.scales = [1.0] * len(program.ops)
        self.answers: dict[Call, Answer] = {}
        self._elasticities: dict[Hashable, tuple[Call, list[float]]] = {}

    def sweep(self, stage: Stage) -> None:
        """Run each step of `stage` but the cuts."""
        values, ops, args, cuts = self.values, self.program.ops, self.program.args, set(stage.cuts)
        for step in stage.steps:
            op = ops[step]
            if op == "solve":
                call = self.program.calls[step]
                report(f"solving submodel {call.name}")
                self.answers[call] = self.calls.solve(call, self.inputs(call), self.tolerance)
            elif op == "output":
                call = self.program.calls[args[step][0]]
                values[step] = self.answers[call].values[_position(call, step)]
            elif op != "number" and step not in cuts:
                values[step] = FUNCTIONS[op](*[values[arg] for arg in args[step]])

    def inputs(self, call: Call) -> tuple[float, ...]:
        """What `call` imports. A number too small for a net to resolve counts as zero."""
        given = (self.values[step] for step in call.inputs.values())
        return tuple(0.0 if abs(value) < RESOLUTION else value for value in given)

    def is_negligible(self, step: int) -> bool:
        """Whether `step` counts as zero in a net, though it may not be."""
        return abs(self.values[step]) < RESOLUTION and 0 < self.spreads[step] < NEGLIGIBLE

    def linearise(self, stage: Stage, drift: float = EPSILON, rough: bool = False) -> Slopes:
        """The slopes of the steps by their inexact arguments. This sets errors and scales too.

        `drift` is the relative error to assume at the cuts. With `rough`, a net may borrow its
        slopes from a like one whose imports are nearly the same.
        """
        values, errors, spreads, scales = self.values, self.errors, self.spreads, self.scales
        ops, all_args, cuts = self.program.ops, self.program.args, set(stage.cuts)
        slopes = Slopes()
        for step in stage.steps:
            op, args, value = ops[step], all_args[step], values[step]
            scales[step] = scale = abs(value) if TINY <= abs(value) < math.inf else 1.0
            if step in cuts:
                errors[step] = gap = abs(values[args[0]] - value) if math.isfinite(value) else 0.0
                spreads[step] = drift * scale if TINY <= abs(value) < math.inf else gap
                continue
            if op in ("number", "solve") or value != value:
                errors[step] = spreads[step] = 0.0
                continue
            if op == "output":
                call = self.program.calls[args[0]]
                args = all_args[call.step]
                moves = self._moves(call, _position(call, step), rough)
            elif any(spreads[arg] for arg in args):
                moves = changes(op, [values[a] for a in args], [scales[a] for a in args])
            else:
                moves = [0.0] * len(args)
            carried = 0.0
            for arg, move in zip(args, moves, strict=True):
                if move and spreads[arg] and math.isfinite(move) and math.isfinite(value):
                    slopes.add(step, arg, move / scale)
                    carried += abs(move) * (spreads[arg] / scales[arg]) + LEAST
            if op == "output":
                errors[step] = self.answers[call].errors[_position(call, step)]
                if abs(value) < RESOLUTION and any(map(self.is_negligible, args)):
                    errors[step] += RESOLUTION
            else:
                near = [spreads[arg] for arg in args]
                errors[step] = own_error(op, [values[a] for a in args], near, value, carried)
                for arg, move in zip(args, moves, strict=True):
                    # No slope leads on from an infinity, so any doubt about it is passed on whole.
                    if math.isinf(values[arg]) and (move or op != "if"):
                        errors[step] = max(errors[step], spreads[arg])
            spreads[step] = carried + errors[step]
        for cut in stage.cuts:
            slopes.add(cut, all_args[cut][0], scales[all_args[cut][0]] / scales[cut])
        return slopes

    def step_size(self, calls: Iterable[Call]) -> float:
        """The relative step at which a difference quotient of these nets is at its best."""
        noise = 4 * EPSILON
        for call in calls:
            answer = self.answers[call]
            pairs = zip(answer.values, answer.errors, strict=True)
            noise = max(
                noise, *(e / abs(v) if NEGLIGIBLE < abs(v) < math.inf else 0 for v, e in pairs)
            )
        return math.sqrt(noise)

    def _moves(self, call: Call, position: int, rough: bool) -> list[float]:
        if not rough:
            return self._differences(call, position)
        inputs = zip(self.inputs(call), call.inputs.values(), strict=True)
        near = [(_rounded(value), bool(self.spreads[step])) for value, step in inputs]
        key = self.calls.prepared[call], position, *near
        size = abs(self.answers[call].values[position])
        lender, elasticities = self._elasticities.get(key, (call, []))
        if lender is not call:
            return [elasticity * size for elasticity in elasticities]
        moves = self._differences(call, position)
        if 0 < size < math.inf and all(abs(move) <= _GENTLE * size for move in moves):
            self._elasticities[key] = call, [move / size for move in moves]
        return moves

    def _differences(self, call: Call, position: int) -> list[float]:
        """How one output moves with each inexact import, by difference quotients.

        These serve errors and Newton's method, which need few digits but every kind of net.
        """
        inputs, moves = self.inputs(call), []
        relative = self.step_size([call])
        for index, (name, step) in enumerate(call.inputs.items()):
            value, spread = inputs[index], self.spreads[step]
            width = relative * abs(value) if value else spread
            if not spread or not math.isfinite(width) or self.is_negligible(step):
                moves.append(0.0)
                continue
            # Towards zero first, as a probability may have no room above it.
            width = -math.copysign(width, value) if value else width
            for moved in (value + width, value - width):
                try:
                    point = (*inputs[:index], moved, *inputs[index + 1 :])
                    other = self.calls.solve(call, point, self.tolerance).values[position]
                    break
                except SrnError as error:
                    failure = error
            else:
                raise ModelError(
                    f"submodel '{call.name}' imports {name} = {value!r}, which is not exact, and "
                    f"fails for values near it; round it with floor or ceil.\n  {failure}"
                ) from None
            change = other - self.answers[call].values[position]
            moves.append(change * (self.scales[step] / (moved - value)))
        return moves


def _position(call: Call, step: int) -> int:
    return list(call.outputs.values()).index(step)


def _rounded(value: float) -> tuple[float, int]:
    fraction, exponent = math.frexp(value)
    return fraction * 1024 // 1, exponent
