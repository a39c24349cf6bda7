"""Expressions in the part of GreatSPN's language that its editor hands on to DSPN-Tool intact.

The editor garbles `&&`, `||`, `!` and `!=` in a guard, and `Abs`, `Sqrt`, `Exp`, `Floor` and `Ceil`
in a rate. DSPN-Tool compares integers only, and reads no exponent.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

from srn.expressions.parser import COMPARISON, PRODUCT
from srn.expressions.scalar import simplify
from srn.expressions.tree import COMPARISONS, Apply, Expr, Number, apply
from srn.translators.cases import enclosed
from srn.translators.typed_printer import Kind, Text, TypedPrinter, positional


class GreatSpnPrinter(TypedPrinter):
    """`unsolvable` gathers what was printed for the editor, but no solver reads."""

    language = "GreatSPN"
    forms: ClassVar[Mapping[str, str]] = {
        **{sign: sign for sign in COMPARISONS},
        **{"true": "True", "false": "False", "floor": "Floor[{}]", "ceil": "Ceil[{}]"},
        **{"min": "Min[{}, {}]", "max": "Max[{}, {}]", "**": "Pow[{}, {}]", "if": "If[{}, {}, {}]"},
        "%": "Mod[{}, {}]",
    }

    def __init__(self) -> None:
        super().__init__()
        self.unsolvable: set[str] = set()

    def decimal(self, value: float) -> str:
        return positional(value)

    def logical(self, part: Text) -> Text:
        if part.kind == "condition" or part.text in ("0", "1"):
            return super().logical(part)
        return self._compared(">", self.call("max", part.kind, part, self.negated(part)), 0)

    def call(self, form: str, kind: Kind, *parts: Text) -> Text:
        if form in ("floor", "ceil"):
            self.unsolvable.add("the rounding of a real")
        return super().call(form, kind, *parts)

    def _compared(self, op: str, part: Text, bound: int) -> Text:
        return self._infix(op, "condition", COMPARISON, [part, self.literal(bound)])

    def _infix(self, op: str, kind: Kind, binding: int, parts: list[Text]) -> Text:
        if op in COMPARISONS and any(part.kind == "real" for part in parts):
            self.unsolvable.add("a comparison of reals")
        return super()._infix(op, kind, binding, parts)

    def _node(self, node: Expr, parts: list[Text]) -> Text:
        op = node.op if isinstance(node, Apply) else ""
        if op in ("and", "or", "not"):
            count = self._sum([self.numeric(self.logical(part)) for part in parts])
            return self._compared(">" if op == "or" else "==", count, len(parts) * (op == "and"))
        if op in COMPARISONS and (whole := _between_integers(op, node, parts)) is not None:
            return self.logical(self.printed(whole))
        if op == "!=":
            return self._compared("==", self.numeric(self.printed(apply("==", *node.args))), 0)
        if op == "abs":
            part = self.numeric(parts[0])
            return self.call("max", part.kind, part, self.negated(part))
        if op in ("sqrt", "exp"):
            return self.printed(node.args[0] ** 0.5 if op == "sqrt" else math.e ** node.args[0])
        if op in ("//", "%") and self._are_natural(node, parts):
            rest = self.call("%", "integer", *parts)
            if op == "%":
                return rest
            # It comes out even, so it does not matter whether `/` rounds where it stands.
            multiple = self._sum([parts[0], self.negated(rest)])
            return self._infix("/", "integer", PRODUCT, [multiple, parts[1]])
        return super()._node(node, parts)

    @staticmethod
    def _are_natural(node: Expr, parts: list[Text]) -> bool:
        whole = all(part.kind == "integer" for part in parts)
        return whole and all(float(enclosed(arg, {}).low) >= 0 for arg in node.args)


def _between_integers(op: str, comparison: Expr, parts: list[Text]) -> Expr | None:
    """A comparison with one fraction less, if it has a divisor or a bound that is a number."""
    a, b = comparison.args
    if (
        isinstance(a, Apply)
        and a.op == "/"
        and isinstance(a.args[1], Number)
        and a.args[1].value > 0
    ):
        return simplify(apply(op, a.args[0], b * a.args[1]))
    if parts[0].kind == "integer" and isinstance(b, Number) and b.value % 1 > 0:
        if op in ("==", "!="):
            return Number(op == "!=")
        return apply(">" if ">" in op else "<=", a, Number(b.value // 1))
    return None
