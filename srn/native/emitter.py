"""A program as LLVM IR. It holds numbers and register positions, and never a user's text."""

from __future__ import annotations

import ctypes
import math
import struct
from array import array
from collections.abc import Mapping, Sequence
from typing import Any

from srn.expressions.operations import COMB_STEPS
from srn.expressions.tree import COMPARISONS, Apply, Expr, Function, Number, is_condition
from srn.native import machine
from srn.native.program import Choice, Program

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.POINTER(ctypes.c_double))
_LINES = 1500  # LLVM's time grows faster than a function's length, so functions stay short.
_MOST_OPTIMISED = 20_000  # In operations.
_LINES_AN_OPERATION = 4
_FINISHED = 2**32
_NAN, _INFINITY = "0x7FF8000000000000", "0x7FF0000000000000"
_TESTS = dict(zip(COMPARISONS, ("oeq", "one", "olt", "ole", "ogt", "oge"), strict=True))
_LIBRARY = {
    **{op: f"llvm.{op}.f64" for op in ("floor", "ceil", "exp", "log", "log10", "sqrt")},
    **{"abs": "llvm.fabs.f64", "expm1": "expm1", "log1p": "log1p"},
}
_PRELUDE = "".join(f"declare double @{f}(double)\n" for f in _LIBRARY.values())
_PRELUDE += f"""declare double @llvm.pow.f64(double, double)
define internal double @comb(double %n, double %k) {{
start:
  %fn = call double @llvm.floor.f64(double %n)
  %fk = call double @llvm.floor.f64(double %k)
  %dn = fsub double %n, %fn
  %dk = fsub double %k, %fk
  %d = fadd double %dn, %dk
  %whole = fcmp oeq double %d, 0.0
  %natural = fcmp oge double %n, 0.0
  %valid = and i1 %whole, %natural
  %rest = fsub double %n, %k
  %fewer = fcmp olt double %k, %rest
  %steps = select i1 %fewer, double %k, double %rest
  %base = fsub double %n, %steps
  %inside = fcmp oge double %steps, 0.0
  %go = and i1 %valid, %inside
  %none = select i1 %valid, double 0.0, double {_NAN}
  br i1 %go, label %loop, label %end
loop:
  %i = phi double [1.0, %start], [%next, %loop]
  %product = phi double [1.0, %start], [%quotient, %loop]
  %factor = fadd double %base, %i
  %larger = fmul double %product, %factor
  %quotient = fdiv double %larger, %i
  %next = fadd double %i, 1.0
  %due = fcmp ole double %i, %steps
  %early = fcmp ole double %i, {COMB_STEPS}.0
  %more = and i1 %due, %early
  br i1 %more, label %loop, label %end
end:
  %result = phi double [%none, %start], [%product, %loop]
  ret double %result
}}
"""
# The entry of a program in pieces. It runs them all, or the one that the selector names.
_PIECES = f"""@forms = internal constant {{forms}}
define i64 @{machine.ENTRY}(ptr %x, ptr %out) {{{{
start:
  %table = inttoptr i64 {{table}} to ptr
  %selector = getelementptr double, ptr %x, i64 {{selector}}
  %selected = load double, ptr %selector
  %after = fptosi double %selected to i64
  %only = sub i64 %after, 1
  %all = icmp eq i64 %after, 0
  %first = select i1 %all, i64 0, i64 %only
  %end = select i1 %all, i64 {{pieces}}, i64 %after
  br label %loop
loop:
  %k = phi i64 [%first, %start], [%next, %loop]
  %n = phi i64 [0, %start], [%count, %loop]
  %form.at = getelementptr [2 x i64], ptr %table, i64 %k, i64 0
  %form = load i64, ptr %form.at
  %offset.at = getelementptr [2 x i64], ptr %table, i64 %k, i64 1
  %offset = load i64, ptr %offset.at
  %own = getelementptr i64, ptr %table, i64 %offset
  %part.at = getelementptr ptr, ptr @forms, i64 %form
  %part = load ptr, ptr %part.at
  %count = call i64 %part(ptr %x, ptr %out, i64 %n, ptr %own)
  %next = add i64 %k, 1
  %open = icmp ult i64 %count, {_FINISHED}
  %left = icmp slt i64 %next, %end
  %more = and i1 %open, %left
  br i1 %more, label %loop, label %done
done:
  %low = trunc i64 %count to i32
  %result = sext i32 %low to i64
  ret i64 %result
}}}}
"""

# A condition: whether it surely holds, and whether it is undefined.
_Truth = tuple[str, str]


class _Compiled:
    """Machine code, and what must live as long as it does."""

    def __init__(self, library: machine.Library, used: Any) -> None:
        self.library, self.used, self.address = library, used, library.address


def compile_program(program: Program) -> _Compiled:
    """The machine code of `program`."""

    def call_function(number: int, registers: Any) -> float:
        if not isinstance(program.raised, KeyboardInterrupt):
            try:
                return program.call(program.callbacks[number], registers)
            except KeyboardInterrupt as interrupt:  # It cannot pass through machine code.
                program.raised = interrupt
        return math.nan

    callback = _CALLBACK(call_function)
    kind = _PieceEmitter if program.in_pieces else _Emitter
    emitter = kind(program, ctypes.cast(callback, ctypes.c_void_p).value or 0)
    text = emitter.module()
    code = machine.assemble(text, effort=1 if emitter.size < _MOST_OPTIMISED else 0)
    return _Compiled(machine.Library(code), (callback, emitter.table))


def _function(number: int, more: str, lines: Sequence[str]) -> str:
    head = f"define internal i64 @part{number}(ptr noalias %x, ptr noalias %out, i64 %n{more}) {{"
    return "\n".join([head, *lines, "%last = load i64, ptr %count\nret i64 %last\n}"])


class _Emitter:
    def __init__(self, program: Program, callback: int) -> None:
        self.program, self.callback = program, callback
        self.numbers = {node: number for number, node in enumerate(program.callbacks)}
        self.parts: list[list[str]] = []
        self.lines: list[str] = []
        self.names = 0
        self.block = ""
        #: How many operations the code holds, and the numbers that it reads from memory.
        self.size, self.table = program.size, array("q")

    def module(self) -> str:
        for node in self.program.shared:
            self.next_part()
            self.shared(node)
        for slot, expr in self.program.stores.items():
            self.next_part()
            self.store("%out", slot, self.value(expr))
        for choice in self.program.choices:
            self.next_part()
            self.choice(choice)
        text = [_PRELUDE]
        entry = [f"define i64 @{machine.ENTRY}(ptr %x, ptr %out) {{\n%n0 = add i64 0, 0"]
        for k, lines in enumerate(self.parts):
            text.append(_function(k, "", lines))
            entry.append(
                f"%n{k + 1} = call i64 @part{k}(ptr %x, ptr %out, i64 %n{k})\n"
                f"%stop{k} = icmp uge i64 %n{k + 1}, {_FINISHED}\n"
                f"br i1 %stop{k}, label %end{k}, label %go{k}\nend{k}:\n"
                f"%low{k} = trunc i64 %n{k + 1} to i32\n%r{k} = sext i32 %low{k} to i64\n"
                f"ret i64 %r{k}\ngo{k}:"
            )
        return "\n".join([*text, *entry, f"ret i64 %n{len(self.parts)}\n}}"])

    def next_part(self) -> None:
        if not self.parts or len(self.lines) > _LINES:
            self.begin()
            self.parts.append(self.lines)

    def begin(self) -> None:
        self.lines, self.block = ["start:\n%count = alloca i64\nstore i64 %n, ptr %count"], "start"

    def integer(self, value: int) -> str:
        return str(value)

    def real(self, value: float) -> str:
        return "0x" + struct.pack(">d", value).hex()

    def shared(self, node: Expr) -> None:
        self.store("%x", self.integer(self.program.slots[node]), self.operation(node))

    def let(self, instruction: str) -> str:
        self.names += 1
        self.lines.append(f"%v{self.names} = {instruction}")
        return f"%v{self.names}"

    def label(self) -> str:
        self.names += 1
        return f"b{self.names}"

    def enter(self, label: str, after: str) -> None:
        self.lines.append(f"{after}\n{label}:")
        self.block = label

    def leave_if(self, test: str, label: str) -> None:
        onward = self.label()
        self.enter(onward, f"br i1 {test}, label %{label}, label %{onward}")

    def store(self, array: str, slot: int | str, value: str) -> None:
        at = self.let(f"getelementptr double, ptr {array}, i64 {slot}")
        self.lines.append(f"store double {value}, ptr {at}")

    def choice(self, choice: Choice) -> None:
        skip, fault, finish = self.label(), self.label(), self.label()
        count = self.let("load i64, ptr %count")
        if choice.outranked:
            self.leave_if(self.let(f"icmp ne i64 {count}, 0"), finish)
        undefined = "false"
        for terms in self.stages(choice.condition):
            holds, open_ = self.junction("and", terms)
            self.leave_if(self.negated(self.either(holds, open_)), skip)
            undefined = self.either(undefined, open_)
        rate = self.value(choice.rate)
        if not (isinstance(choice.rate, Number) and 0 < choice.rate.value < math.inf):
            undefined = self.either(undefined, self.let(f"fcmp ult double {rate}, 0.0"))
            undefined = self.either(undefined, self.let(f"fcmp oeq double {rate}, {_INFINITY}"))
        self.leave_if(undefined, fault)
        slot = self.let(f"shl i64 {count}, 1")
        self.store("%out", self.let(f"add i64 {slot}, 1"), rate)
        self.leave_if(self.let(f"fcmp oeq double {rate}, 0.0"), skip)
        self.store("%out", slot, self.real(choice.number))
        self.lines.append(f"store i64 {self.let(f'add i64 {count}, 1')}, ptr %count")
        self.stores(choice.stores)
        self.enter(finish, f"br label %{skip}")
        self.enter(fault, f"ret i64 {self.let(f'add i64 {count}, {_FINISHED}')}")
        self.enter(skip, f"ret i64 {self.integer(-1 - choice.number)}")

    def stores(self, stores: Mapping[int, Expr]) -> None:
        for slot, expr in stores.items():
            self.store("%out", self.integer(slot), self.value(expr))

    def stages(self, condition: Expr) -> list[Sequence[Expr]]:
        """The terms of a conjunction. Cheap ones share a stage, since branches are dear."""
        stages: list[list[Expr]] = [[]]
        for term in condition.args if self.op(condition) == "and" else [condition]:
            if stages[-1] and (len(stages[-1]) > 3 or not self.cheap(term)):
                stages.append([])
            stages[-1].append(term)
        return list(stages)

    def op(self, node: Expr) -> str:
        return node.op if isinstance(node, Apply) and node not in self.program.slots else ""

    def cheap(self, node: Expr) -> bool:
        parts = [node, *node.args] if self.op(node) else [node]
        return not any(isinstance(p, Function) for p in parts) and not any(map(self.op, parts[1:]))

    def finite(self, node: Expr) -> bool:
        if isinstance(node, Number):
            return abs(node.value) < 1e100
        if self.op(node) in ("+", "neg", "min", "max", "abs", "floor", "ceil"):
            return all(map(self.finite, node.args))
        return self.program.slots.get(node, math.inf) < self.program.inputs

    def either(self, a: str, b: str) -> str:
        return b if a == "false" else a if b == "false" else self.let(f"or i1 {a}, {b}")

    def negated(self, a: str) -> str:
        return self.let(f"xor i1 {a}, true")

    def undefined(self, nodes: Sequence[Expr], values: Sequence[str]) -> str:
        flag = "false"
        for node, value in zip(nodes, values, strict=True):
            if not self.finite(node):
                flag = self.either(flag, self.let(f"fcmp uno double {value}, 0.0"))
        return flag

    def unless(self, undefined: str, value: str) -> str:
        if undefined == "false":
            return value
        return self.let(f"select i1 {undefined}, double {_NAN}, double {value}")

    def truth(self, node: Expr) -> _Truth:
        if self.op(node) and is_condition(node):
            return self.condition(node)
        value = self.value(node)
        return self.let(f"fcmp one double {value}, 0.0"), self.undefined([node], [value])

    def condition(self, node: Expr) -> _Truth:
        assert isinstance(node, Apply)
        if node.op in _TESTS:
            a, b = values = [self.value(arg) for arg in node.args]
            return self.let(f"fcmp {_TESTS[node.op]} double {a}, {b}"), self.undefined(
                node.args, values
            )
        if node.op == "not":
            holds, undefined = self.truth(node.args[0])
            return self.negated(self.either(holds, undefined)), undefined
        return self.junction(node.op, node.args)

    def junction(self, op: str, terms: Sequence[Expr]) -> _Truth:
        holds, undefined = self.truth(terms[0])
        for term in terms[1:]:
            term_holds, term_undefined = self.truth(term)
            both = self.let(f"{op} i1 {holds}, {term_holds}")
            if (undefined, term_undefined) != ("false", "false"):
                possible = self.either(holds, undefined), self.either(term_holds, term_undefined)
                undefined = self.let(
                    f"xor i1 {both}, {self.let(f'{op} i1 ' + ', '.join(possible))}"
                )
            holds = both
        return holds, undefined

    def value(self, node: Expr) -> str:
        if (slot := self.program.slots.get(node)) is not None:
            at = self.let(f"getelementptr double, ptr %x, i64 {self.integer(slot)}")
            return self.let(f"load double, ptr {at}")
        if isinstance(node, Number):
            return self.real(node.value)
        if isinstance(node, Function):
            callback = self.let(f"inttoptr i64 {self.callback} to ptr")
            number = self.integer(self.numbers[node])
            return self.let(f"call double {callback}(i64 {number}, ptr %x)")
        return self.operation(node)

    def operation(self, node: Expr) -> str:
        assert isinstance(node, Apply)
        op = node.op
        if is_condition(node):
            holds, undefined = self.condition(node)
            return self.unless(undefined, self.let(f"uitofp i1 {holds} to double"))
        if op == "if":
            return self.branches(*node.args)
        a, *rest = values = [self.value(arg) for arg in node.args]
        if op in _LIBRARY:
            return self.let(f"call double @{_LIBRARY[op]}(double {a})")
        if op == "neg":
            return self.let(f"fsub double 0.0, {a}")
        if op in ("+", "*"):
            for b in rest:
                a = self.let(f"{'fadd' if op == '+' else 'fmul'} double {a}, {b}")
            return a
        if op in ("min", "max"):
            for b in rest:
                first = self.let(f"fcmp {'olt' if op == 'min' else 'ogt'} double {a}, {b}")
                a = self.let(f"select i1 {first}, double {a}, double {b}")
            return self.unless(self.undefined(node.args, values), a)
        if op in ("**", "comb"):
            name = "comb" if op == "comb" else "llvm.pow.f64"
            result = self.let(f"call double @{name}(double {a}, double {rest[0]})")
            return self.unless(self.undefined(node.args, values), result)
        result = self.let(f"fdiv double {a}, {self.let(f'fadd double {rest[0]}, 0.0')}")
        if op != "/":
            result = self.let(f"call double @llvm.floor.f64(double {result})")
        if op == "%":
            result = self.let(f"fsub double {a}, {self.let(f'fmul double {rest[0]}, {result}')}")
        return result

    def branches(self, test: Expr, then: Expr, otherwise: Expr) -> str:
        holds, undefined = self.truth(test)
        if self.cheap(then) and self.cheap(otherwise):
            a, b = self.value(then), self.value(otherwise)
            return self.unless(undefined, self.let(f"select i1 {holds}, double {a}, double {b}"))
        taken, joined = self.label(), self.label()
        self.leave_if(holds, taken)
        first = f"[{self.value(otherwise)}, %{self.block}]"
        self.enter(taken, f"br label %{joined}")
        second = f"[{self.value(then)}, %{self.block}]"
        self.enter(joined, f"br label %{joined}")
        return self.unless(undefined, self.let(f"phi double {first}, {second}"))


class _PieceEmitter(_Emitter):
    """Pieces of one form share a function, which reads their registers and numbers from a table.

    The table begins with two entries for each piece: its form, and where its operands are.
    """

    def module(self) -> str:
        pieces: list[Expr | Choice] = [*self.program.shared, *self.program.choices]
        forms: dict[tuple[str, ...], int] = {}
        self.table.extend([0] * 2 * len(pieces))
        for k, piece in enumerate(pieces):
            self.begin()
            self.names, self.first = 0, len(self.table)
            if isinstance(piece, Choice):
                self.choice(piece)
            else:
                self.shared(piece)
            self.table[2 * k] = forms.setdefault(tuple(self.lines), len(forms))
            self.table[2 * k + 1] = self.first
        self.size = sum(map(len, forms)) // _LINES_AN_OPERATION
        entry = _PIECES.format(
            forms=f"[{len(forms)} x ptr] [{', '.join(f'ptr @part{k}' for k in forms.values())}]",
            table=self.table.buffer_info()[0],
            selector=len(self.program.slots),
            pieces=len(pieces),
        )
        parts = (_function(k, ", ptr noalias %own", lines) for lines, k in forms.items())
        return "\n".join([_PRELUDE, *parts, entry])

    def operand(self, kind: str, bits: int) -> str:
        at = self.let(f"getelementptr i64, ptr %own, i64 {len(self.table) - self.first}")
        self.table.append(bits)
        return self.let(f"load {kind}, ptr {at}")

    def integer(self, value: int) -> str:
        return self.operand("i64", value)

    def real(self, value: float) -> str:
        return self.operand("double", *struct.unpack("q", struct.pack("d", value)))
