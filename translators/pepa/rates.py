"""A net's parameters as the named rates of a PEPA file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

from srn.errors import ModelError
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import (
    Apply,
    Expr,
    Function,
    Name,
    Number,
    fold,
    substitute,
    walk,
)
from srn.nets.definitions import in_order, parameter_values, with_sources
from srn.translators.identifiers import Names
from srn.translators.pepa.naming import RESERVED, identifier
from srn.translators.typed_printer import positional

ARITHMETIC = ("+", "neg", "*", "/")
_SUM, _PRODUCT, _ATOM = range(3)


class NamedRates:
    """The parameters that a file uses. One that shapes the model is `fix`ed and written out.

    So a named rate can be changed in the file, and the result is still that of the net.
    """

    def __init__(self, definitions: Mapping[str, Expr], stems: Mapping[str, str]) -> None:
        self.definitions = dict(definitions)
        self.values = parameter_values(definitions)
        self.is_zero = cache(self._is_zero)
        self._stems = stems
        self._used: set[str] = set()
        self._fixed: set[str] = set()
        self._seen: set[Expr] = set()

    def add(self, stem: str, value: float) -> Name:
        """A rate of the translation's own."""
        name = Names(self.definitions, "_").fresh(stem)
        self.definitions[name], self.values[name] = Number(value), value
        return Name(name)

    def fix(self, *expressions: Expr) -> None:
        """Write the parameters in `expressions` as numbers."""
        for node in walk(*expressions):
            if isinstance(node, Function):  # It may read any of them.
                self._fixed.update(self.definitions)
            elif isinstance(node, Name) and node.name in self.definitions:
                self._fixed.add(node.name)

    def use(self, rate: Expr) -> None:
        """Note that `rate` will be written. PEPA has the four operations and no others."""
        pending = [rate]
        while pending:
            if (expr := pending.pop()) not in self._seen:
                self._seen.add(expr)
                if isinstance(expr, Name):
                    self._used.add(expr.name)
                    pending.append(self.definitions[expr.name])
                    if math.isinf(self.values[expr.name]):
                        self.fix(expr, rate)
                elif isinstance(expr, Apply) and expr.op in ARITHMETIC:
                    pending += expr.args
                else:
                    self.fix(expr)

    def _is_zero(self, rate: Expr) -> bool:
        """Whether `rate` is 0. Its activity is then left out, so what makes it 0 is fixed."""
        if evaluate(rate, self.values) != 0:
            return False
        if isinstance(rate, Apply) and rate.op == "*" and any(map(self.is_zero, rate.args)):
            return True
        self.fix(rate)
        return True

    def settled(self) -> Spelling:
        """How to write everything, now that all uses are known."""
        fixed = with_sources(self._fixed, self.definitions)
        names = Names(RESERVED, "_")
        free = {
            name: names.fresh(identifier(self._stems.get(name, name)))
            for name in in_order("parameters", self.definitions)
            if name in self._used and name not in fixed
        }
        return Spelling(free, {name: v for name, v in self.values.items() if name in fixed})


class Spelling:
    """The name in the file of each `free` parameter, and the value of each `fixed` one."""

    def __init__(self, free: Mapping[str, str], fixed: Mapping[str, float]) -> None:
        self.free = free
        self.fixed = fixed
        self.text = cache(self._text)
        self._renamed = {name: Name(spelt) for name, spelt in free.items()}

    def renamed(self, expr: Expr) -> Expr:
        """`expr` in the file's names."""
        return substitute(simplify(expr, self.fixed), self._renamed)

    def _text(self, rate: Expr) -> str:
        return fold(self.renamed(rate), _arithmetic)[0]


def _arithmetic(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
    """Text and how tightly it binds. The Eclipse plug-in reads no exponent and no unary minus."""

    def within(part: tuple[str, int], least: int) -> str:
        return part[0] if part[1] >= least else f"({part[0]})"

    if isinstance(node, Name):
        return node.name, _ATOM
    if isinstance(node, Number):
        return (_decimal(node.value), _ATOM) if node.value >= 0 else _negated(_decimal(-node.value))
    assert isinstance(node, Apply)
    if node.op == "neg":
        return _negated(within(args[0], _PRODUCT))
    if node.op == "+":
        terms = (
            part[0][1:] if _is_negative(arg) else f" + {within(part, _PRODUCT)}"
            for arg, part in zip(node.args[1:], args[1:], strict=True)
        )
        return args[0][0] + "".join(terms), _SUM
    factors = [within(args[0], _PRODUCT), *(within(part, _ATOM) for part in args[1:])]
    return f" {node.op} ".join(factors), _PRODUCT


def _negated(text: str) -> tuple[str, int]:
    return f"0 - {text}", _SUM


def _is_negative(term: Expr) -> bool:
    return (
        term.value < 0 if isinstance(term, Number) else isinstance(term, Apply) and term.op == "neg"
    )


def _decimal(value: float) -> str:
    if not math.isfinite(value):
        raise ModelError("PEPA has no infinite number, but a rate is written in terms of one")
    # Without a point the plug-in reads a 32-bit integer, and takes `2 *` for a passive weight.
    return positional(value)
