"""PRISM's expressions and properties, parsed by precedence climbing.

The trees are `Expr`, so that formulas and renamings are plain substitutions, but their operations
are PRISM's: `typed.py` and `properties.py` translate them. A label is a name in its quotes.
"""

from __future__ import annotations

import math
import re
from collections.abc import Container

from srn import limits
from srn.errors import LimitError
from srn.expressions.tree import INFINITY, ONE, ZERO, Expr, Name, Number, apply
from srn.translators.prism.tokens import Cursor

# As in PRISM's grammar, loosest first. A minus sign binds tighter than all: -2^2 is 4.
_LEVELS = ("=>", "<=>", "|", "&", "!", "= !=", "< <= > >=", "+ -", "* /", "^")
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_NEGATION = _BINDING.pop("!")
_OPERATIONS = {"|": "or", "&": "and", "=": "==", "^": "pow"}
_ORDERINGS = ("<", "<=", ">", ">=")
FUNCTIONS = ("min", "max", "floor", "ceil", "round", "pow", "mod", "log")
_QUERY = re.compile(r"(P|R|S|T|LRA)(?:min|max){0,2}")
TRUE, FALSE = apply("bool", ONE), apply("bool", ZERO)


def lacking(what: str) -> Expr:
    """Stands for a part of a property that is well formed, but has no translation."""
    return apply("lacking", Name(what))


class Terms(Cursor):
    """Parses expressions. With `declared`, the model's names, it parses properties too.

    A query is `P(path)`, `S(condition)` or `R(structure, path)`. A path is `X`, `F`, `G`, `U`,
    `W` or `release` of a start time, an end time and conditions; or `C`, `I` or `long run`.
    """

    declared: Container[str] | None = None
    _depth = 0
    _in_bound = False

    def expression(self) -> Expr:
        """An expression, with any run of `a ? b : c`."""
        cases, last = [], self._binary(0)
        while self.accept("?"):
            cases.append((last, self._deeper(-1)))
            self.expect(":")
            last = self._binary(0)
        for condition, value in reversed(cases):
            last = apply("if", condition, value, last)
        return last

    def _deeper(self, least: int) -> Expr:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            with self.position.blamed():
                raise LimitError(f"an expression may nest {limits.EXPRESSION_DEPTH} deep")
        found = self.expression() if least < 0 else self._binary(least)
        self._depth -= 1
        return found

    def _binary(self, least: int) -> Expr:
        left = self._operand()
        while (level := _BINDING.get(self.peek().text, -1)) >= least:
            sign = self.take()
            right = self._deeper(level + (sign not in ("=>", "^")))
            left = left - right if sign == "-" else apply(_OPERATIONS.get(sign, sign), left, right)
        return left

    def _operand(self) -> Expr:
        token = self.peek()
        if self.accept("!"):
            return apply("not", self._deeper(_NEGATION))
        if self.accept("-"):
            return -self._deeper(len(_LEVELS))
        if self.accept("("):
            inner = self._deeper(-1) if self.declared is None else self._path()
            self.expect(")")
            return inner
        if token.kind == "number":
            return self._number(self.take())
        if token.kind == "quoted":
            return Name(self.take())
        if token.kind != "name":
            self.unexpected("a number, a name or '('")
        if self.declared is not None and (query := self._query()) is not None:
            return query
        name = self.take()
        if name in ("true", "false"):
            return TRUE if name == "true" else FALSE
        # In `F<=t (x>0)`, t is no function.
        if (self._in_bound and name not in FUNCTIONS) or not self.accept("("):
            return Name(name)
        if name == "func":
            name = self.name()
            self.expect(",")
        if name == "filter":
            return self._filter()
        args = self.several(lambda: self._deeper(-1))
        self.expect(")")
        if name in FUNCTIONS:
            return apply(name, *args)
        if self.declared is None:
            self.position.fail(f"unknown function '{name}'; use {', '.join(FUNCTIONS)}")
        return lacking(f"the function {name}")

    def _number(self, text: str) -> Expr:
        value = float(text)
        if math.isinf(value) or (value == 0 and re.match(r"[0.]*[1-9]", text)):
            self.position.fail("a number must lie between 5e-324 and 1.8e308 in size")
        return Number(value) if text.isdigit() else apply("double", Number(value))

    def _keyword(self, *words: str) -> str | None:
        """Take one of `words`, unless the model uses it as a name."""
        text = self.peek().text
        return self.take() if text in words and text not in (self.declared or ()) else None

    def _query(self) -> Expr | None:
        if self.peek(1).text == "[" and (word := self._keyword("A", "E")):
            self._bracketed()
            return lacking(f"the path quantifier {word}")
        match = _QUERY.fullmatch(text := self.peek().text)
        asks = self.sees("R", "{") or self.sees(text, "=", "?")
        if not match or not (asks or (match[1] in "PRS" and text not in (self.declared or ()))):
            return None
        self.take()
        structure: Expr = ONE
        if match[1] == "R" and self.accept("{"):
            # A title is kept from the labels, which are written out.
            titled = self.peek().kind == "quoted"
            structure = Name(f"{{{self.quoted()}}}") if titled else self.expression()
            self.expect("}")
        while self.accept("min") or self.accept("max"):
            pass  # A CTMC has no choices to make.
        bound = (self.take(), self.expression()) if self.peek().text in _ORDERINGS else None
        if bound is None:
            self.expect("=", "?")
        path, states = self._bracketed(rewards=match[1] == "R")
        if match[1] in ("R", "T"):
            query = apply("R", structure if match[1] == "R" else TRUE, path)
        else:
            query = apply("P" if match[1] == "P" else "S", path)
        return _filtered(apply(bound[0], query, bound[1]) if bound else query, states)

    def _bracketed(self, rewards: bool = False) -> tuple[Expr, Expr]:
        """What a query asks, and the states that it is asked in."""
        self.expect("[")
        if rewards and (self.accept("C", "<=") or self.accept("I", "=")):
            path = apply(self.peek(-2).text, self.expression())
        elif rewards and self.peek().text in ("C", "S", "LRA"):
            path = apply("C", INFINITY) if self.take() == "C" else apply("long run")
        else:
            path = self._path()
        states: Expr = Name('"init"')
        if self.accept("{"):
            states = self.expression()
            self.expect("}")
            while self.accept("{", "min", "}") or self.accept("{", "max", "}"):
                pass
        self.expect("]")
        return path, states

    def _filter(self) -> Expr:
        how = self.take()
        self.expect(",")
        query = self._deeper(-1)
        states = self._deeper(-1) if self.accept(",") else TRUE
        self.expect(")")
        if how in ("count", "argmin", "argmax"):
            return lacking(f"filter({how}, ...)")
        return _filtered(query, states)

    def _path(self) -> Expr:
        left = self._unary_path()
        if word := self._keyword("U", "W", "R"):
            return apply(
                "release" if word == "R" else word, *self._times(), left, self._unary_path()
            )
        return left

    def _unary_path(self) -> Expr:
        prefixes = []
        while word := self._keyword("X", "F", "G"):
            prefixes.append((word, self._times()))
        path = self._deeper(-1)
        for word, times in reversed(prefixes):
            path = apply(word, *times, path)
        return path

    def _times(self) -> tuple[Expr, Expr]:
        """The times between which a path's last condition counts."""
        if self.peek().text not in ("[", "=", *_ORDERINGS):
            return ZERO, INFINITY
        self._in_bound = True
        sign, first = self.take(), self.expression()
        if sign == "[":
            self.expect(",")
            times = first, self.expression()
            self.expect("]")
        else:
            times = {"=": (first, first), "<": (ZERO, first), ">": (first, INFINITY)}[sign[0]]
        self._in_bound = False
        return times


def _filtered(query: Expr, states: Expr) -> Expr:
    return query if states is Name('"init"') else lacking('a filter over other states than "init"')
