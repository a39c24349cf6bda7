"""Expressions as text in languages that keep conditions, integers and reals apart."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import ClassVar, Literal, NamedTuple, NoReturn

from srn import limits
from srn.errors import LimitError, ModelError
from srn.expressions.functions import exp, log
from srn.expressions.parser import AND, ATOM, COMPARISON, NOT, OR, PRODUCT, SIGN, SUM
from srn.expressions.scalar import simplify
from srn.expressions.tree import COMPARISONS, Apply, Expr, Name, Number

Kind = Literal["condition", "integer", "real"]
LARGEST_INTEGER = 2**31 - 1
_MOST_FACTORS = 20


class Text(NamedTuple):
    """A printed expression, how tightly it binds, and for a negative term what follows ' - '."""

    text: str
    kind: Kind
    binding: int = ATOM
    opposite: str | None = None

    def within(self, least: int) -> str:
        """The text, in brackets if it binds more loosely than `least`."""
        return self.text if self.binding >= least else f"({self.text})"


class TypedPrinter:
    """The part that the languages share. A subclass gives the spellings of one.

    `known` holds the text of each name, and of any other expression that has a name of its own.
    """

    language: ClassVar[str]
    #: A pattern for each function, `if`, connective and truth value that the language has.
    forms: ClassVar[Mapping[str, str]]

    def __init__(self) -> None:
        self.known: dict[Expr, Text] = {}

    def real(self, expr: Expr) -> str:
        """`expr` for a position that takes any number."""
        return self.numeric(self.printed(expr)).text

    def integer(self, expr: Expr) -> str:
        """`expr`, whose value is whole, for a position that takes an integer."""
        return self.whole(self.printed(expr)).text

    def condition(self, expr: Expr) -> str:
        """`expr` for a position that takes a condition."""
        return self.logical(self.printed(expr)).text

    def printed(self, expr: Expr) -> Text:
        """`expr` in the kind that comes naturally to it."""
        done: dict[Expr, Text] = {}
        pending = [expr]
        while pending:
            node = pending[-1]
            if node in done or node in self.known:
                done[pending.pop()] = done.get(node) or self.known[node]
            elif missing := [arg for arg in node.args if arg not in done]:
                pending += missing
            else:
                done[node] = self._node(node, [done[arg] for arg in node.args])
                if len(done[node].text) > limits.EXPRESSION_LENGTH:
                    raise LimitError(
                        f"written out for {self.language}, this expression would have more than "
                        f"{limits.EXPRESSION_LENGTH:,} characters"
                    )
        return done[expr]

    def numeric(self, part: Text) -> Text:
        """`part` as a number: a condition counts as 0 or 1."""
        if part.kind != "condition":
            return part
        return self.call("if", "integer", part, self.literal(1), self.literal(0))

    def whole(self, part: Text) -> Text:
        """`part` as an integer."""
        return self.call("floor", "integer", part) if part.kind == "real" else self.numeric(part)

    def logical(self, part: Text) -> Text:
        """`part` as a condition: any number but 0 is true."""
        if part.kind == "condition":
            return part
        if part.text in ("0", "1"):
            return self.call("true" if part.text == "1" else "false", "condition")
        return self._infix("!=", "condition", COMPARISON, [part, self.literal(0)])

    def fractional(self, part: Text) -> Text:
        """`part` as a real, so that arithmetic on it does not round."""
        if part.kind == "real":
            return part
        if part.text.isdigit():
            return Text(f"{part.text}.0", "real")
        return Text(f"1.0 * {part.within(SIGN)}", "real", PRODUCT)

    def literal(self, value: float) -> Text:
        """A number, with every digit."""
        if not math.isfinite(value):
            self.refuse("an infinite or undefined number")
        if value < 0:
            return self.negated(self.literal(-value))
        if value % 1 == 0 and value <= LARGEST_INTEGER:
            return Text(str(int(value)), "integer")
        return Text(self.decimal(float(value)), "real")

    def decimal(self, value: float) -> str:
        """A positive real. It always has a point, which some grammars need before an exponent."""
        digits, e, exponent = repr(value).partition("e")
        return f"{digits}{'' if '.' in digits else '.0'}{e}{exponent and int(exponent)}"

    def negated(self, part: Text) -> Text:
        """Minus `part`."""
        return Text(f"-{part.within(ATOM)}", part.kind, SIGN, part.within(PRODUCT))

    def call(self, form: str, kind: Kind, *parts: Text) -> Text:
        """One of `forms`, filled in."""
        return Text(self._form(form).format(*(part.text for part in parts)), kind)

    def quotient(self, a: Text, b: Text) -> Text:
        """Real division."""
        return self._infix("/", "real", PRODUCT, [a, self.fractional(b)])

    def refuse(self, what: str) -> NoReturn:
        """Raise the error for something that the language lacks."""
        raise ModelError(f"{self.language} cannot express {what}")

    def _form(self, form: str) -> str:
        if form not in self.forms:
            logic = form in (*COMPARISONS, "if", "and", "or", "not")
            self.refuse("a condition" if logic else "a power" if form == "**" else f"{form}()")
        return self.forms[form]

    def _infix(self, op: str, kind: Kind, binding: int, parts: list[Text]) -> Text:
        sign = op if op in "*/" else self._form(op)
        first = parts[0].within(binding + (binding == COMPARISON))
        rest = (part.within(binding + 1) for part in parts[1:])
        return Text(f" {sign} ".join([first, *rest]), kind, binding)

    def _sum(self, parts: list[Text]) -> Text:
        rest = (f" - {p.opposite}" if p.opposite else f" + {p.within(PRODUCT)}" for p in parts[1:])
        return Text(parts[0].within(SUM) + "".join(rest), _widest(parts), SUM)

    def _node(self, node: Expr, parts: list[Text]) -> Text:
        if isinstance(node, Number):
            return self.literal(node.value)
        if not isinstance(node, Apply):
            self.refuse(f"'{node}'" if isinstance(node, Name) else "a Python function")
        if node.op in ("expm1", "log1p", "log10"):  # None of the languages has these.
            (a,) = node.args
            spelt = {"expm1": exp(a) - 1, "log1p": log(1 + a), "log10": log(a) / log(10)}
            return self.printed(spelt[node.op])
        if node.op in ("and", "or"):
            terms = [self.logical(part) for part in parts]
            return self._infix(node.op, "condition", AND if node.op == "and" else OR, terms)
        if node.op == "not":
            return Text(self._form("not") + self.logical(parts[0]).within(ATOM), "condition", NOT)
        if node.op == "if":
            test, *branches = self.logical(parts[0]), *map(self.numeric, parts[1:])
            return self.call("if", _widest(branches), test, *branches)
        return self._arithmetic(node, [self.numeric(part) for part in parts])

    def _arithmetic(self, node: Apply, parts: list[Text]) -> Text:
        op, kind = node.op, _widest(parts)
        if op in COMPARISONS:
            return self._infix(op, "condition", COMPARISON, parts)
        if op == "+":
            return self._sum(parts)
        if op == "*":
            return self._infix(op, kind, PRODUCT, parts)
        if op == "neg":
            return self.negated(parts[0])
        if op == "/":
            return self.quotient(*parts)
        if op in ("//", "%"):
            times = self.call("floor", "integer", self.quotient(*parts))
            taken = self.negated(self._infix("*", kind, PRODUCT, [parts[1], times]))
            return times if op == "//" else self._sum([parts[0], taken])
        if op in ("min", "max"):
            while len(parts) > 1:  # In pairs, so that a long list does not nest deeply.
                pairs = [parts[i : i + 2] for i in range(0, len(parts), 2)]
                parts = [self.call(op, _widest(p), *p) if p[1:] else p[0] for p in pairs]
            return parts[0]
        if op == "comb":
            return self._binomial(parts[0], node.args[1])
        if op == "**":
            return self.call(op, "real", self.fractional(parts[0]), parts[1])
        if op in ("floor", "ceil"):
            return parts[0] if kind == "integer" else self.call(op, "integer", *parts)
        return self.call(op, kind if op == "abs" else "real", *parts)

    def _binomial(self, n: Text, chosen: Expr) -> Text:
        k = simplify(chosen)
        if not isinstance(k, Number) or k.value not in range(_MOST_FACTORS + 1):
            self.refuse(f"comb(n, k) unless k is a number from 0 to {_MOST_FACTORS}")
        factors = [self._sum([n, self.literal(-i)]) if i else n for i in range(int(k.value))]
        product = self._infix("*", "real", PRODUCT, [Text("1.0", "real"), *factors])
        return self.quotient(product, self.literal(math.factorial(len(factors))))


def positional(value: float) -> str:
    """A finite number with a point and no exponent."""
    text = format(Decimal(repr(value)), "f")
    return text if "." in text else f"{text}.0"


def _widest(parts: list[Text]) -> Kind:
    return "real" if any(part.kind == "real" for part in parts) else "integer"
