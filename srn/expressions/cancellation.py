"""Guards against lost digits in arithmetic that reads the marking, such as `1 - exp(-lam * up)`.

Floats do the work. Each operation that can magnify the rounding of its arguments is tested, as it
runs, by its condition number (Higham, Accuracy and Stability of Numerical Algorithms, 2002, 1.6).
Where that is large, the operation and all below it are worked out again precisely.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple, Self

from srn.estimate import ROUNDING
from srn.expressions.precise import RISING
from srn.expressions.scalar import evaluate_all, precisely, simplify
from srn.expressions.tree import (
    ONE,
    ZERO,
    Apply,
    Expr,
    Function,
    Name,
    Number,
    apply,
    is_condition,
    walk,
)

#: The largest condition number that floats are trusted with: when solving, and when simulating.
_STRICT, _LOOSE = 64, 2**30
_STEPS = ("floor", "ceil", "//", "comb")
_KEEP_WHOLE = ("+", "*", "neg", "abs", "min", "max", "if", "%")
_KEEP_SIGN = ("+", "*", "/", "**", "min", "max", "if", "exp", "expm1", "log1p", "sqrt", *_STEPS)
_MAGNIFYING = ("+", "%", "**", "exp", "expm1", "log", "log10", "log1p")


class Precise(Function):
    """A leaf for an expression that is worked out precisely, from the leaves that it `reads`."""

    __slots__ = ()

    def __new__(cls, expr: Expr, reads: tuple[Expr, ...]) -> Self:
        return cls._make((expr, reads), key=(id(expr), *map(id, reads)))

    @property
    def reads(self) -> tuple[Expr, ...]:
        reads: tuple[Expr, ...] = self._label[1]
        return reads

    def value(self, read: Sequence[float], parameters: Mapping[str, float]) -> float:
        """The value when those leaves are `read`."""
        leaves = dict(zip(self.reads, map(Decimal, read), strict=True))
        return float(precisely(self._label[0], parameters, leaves))


class _Facts(NamedTuple):
    """A node with its guards, and the conditions on parameters under which it needs none."""

    guarded: Expr
    varies: bool
    whole: Expr
    natural: Expr  # Not negative.
    transcendental: bool = False


class Guards:
    """Guards expressions in which only `inputs` and Python functions vary.

    Unless it is `strict`, it guards only what could mislead a simulation: a near total loss, in
    powers, exponentials and logarithms.
    """

    def __init__(self, inputs: Sequence[Expr], strict: bool) -> None:
        self._inputs, self._strict = set(inputs), strict
        self._limit = _STRICT if strict else _LOOSE
        self._facts: dict[Expr, _Facts] = {}
        self._needless: dict[Expr, None] = {}

    def __call__(self, expr: Expr) -> Expr:
        """`expr` with its guards."""
        # Conditions and steps are read in floats, as guards of transitions are.
        nodes = walk(expr, stop=lambda node: node in self._facts or _is_step(node))
        if not any(getattr(n, "op", "") in _MAGNIFYING or n in self._facts for n in nodes):
            return expr
        for node in nodes:
            if node not in self._facts:
                self._facts[node] = self._examined(node)
        return self._facts[expr].guarded

    def relative_error(self, values: Mapping[str, float]) -> float:
        """What the guards let through, for these values of the parameters."""
        return 0.0 if all(evaluate_all([*self._needless], values)) else self._limit * ROUNDING

    def _varying(self, node: Expr) -> tuple[Expr, ...]:
        return tuple(n for n in walk(node) if n in self._inputs or isinstance(n, Function))

    def _examined(self, node: Expr) -> _Facts:
        if _is_step(node):
            return _Facts(node, bool(self._varying(node)), ONE, Number(is_condition(node)))
        if not isinstance(node, Apply):
            if node in self._inputs or isinstance(node, Function):
                counts = isinstance(node, Name) or is_condition(node)
                return _Facts(node, True, Number(counts), Number(not isinstance(node, Function)))
            return _constant(node)
        parts = [self._facts[arg] for arg in node.args]
        if not any(part.varies for part in parts):
            return _constant(node)
        op, values = node.op, parts[node.op == "if" :]
        args = [part.guarded for part in parts]
        same = all(new is old for new, old in zip(args, node.args, strict=True))
        guarded = node if same else apply(op, *args)
        whole = _all([part.whole for part in values]) if op in _KEEP_WHOLE else ZERO
        natural = _all([part.natural for part in values]) if op in _KEEP_SIGN else ZERO
        if op == "if":  # A constant may be undefined in the branch that is not taken.
            whole, natural = (fact if fact is ONE else ZERO for fact in (whole, natural))
        transcendental = op in (*RISING, "**") or any(part.transcendental for part in parts)
        if op in _MAGNIFYING and (self._strict or transcendental):
            needless = self._needless_if(op, parts, whole, natural)
            if needless is not ONE:
                self._needless[needless] = None
                safe = apply("or", needless, self._well_conditioned(op, args, guarded))
                guarded = apply("if", safe, guarded, Precise(node, self._varying(node)))
        natural = ONE if op in ("abs", "exp") else natural
        return _Facts(guarded, True, whole, natural, transcendental)

    def _needless_if(self, op: str, parts: list[_Facts], whole: Expr, natural: Expr) -> Expr:
        if op == "+":
            return ONE if whole is ONE or natural is ONE else simplify(whole | natural)
        if op == "**" and not parts[1].varies:
            return simplify(abs(parts[1].guarded) <= self._limit)
        return _all([part.whole for part in parts])

    def _well_conditioned(self, op: str, args: list[Expr], value: Expr) -> Expr:
        if op in ("+", "%"):
            size = apply("+", *map(abs, args)) if op == "+" else abs(args[0])
            return size <= self._limit * abs(value)
        if op in ("log", "log10"):
            return self._limit * abs(value) >= 1
        if op == "log1p":
            return self._limit * (1 + args[0]) >= 1
        return (args[0] if op == "expm1" else abs(args[-1])) <= self._limit


def _is_step(node: Expr) -> bool:
    return isinstance(node, Apply) and (node.op in _STEPS or is_condition(node))


def _constant(node: Expr) -> _Facts:
    if isinstance(node, Number):
        return _Facts(node, False, Number(node.value % 1 == 0), Number(node.value >= 0))
    return _Facts(node, False, (abs(node) < math.inf) & (node % 1 == 0), node >= 0)


def _all(conditions: list[Expr]) -> Expr:
    if any(condition is ZERO for condition in conditions):
        return ZERO
    return apply("and", *{c: None for c in conditions if c is not ONE})
