"""GreatSPN's expressions, after the grammar of its editor (ExprLang.g4).

Whether `/` cuts off the fraction depends on where an expression stands, so each part is read both
ways and the position chooses.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn

from srn import limits
from srn.errors import LimitError, ModelError, did_you_mean
from srn.expressions.functions import ceil, floor, where
from srn.expressions.parser import PLAIN_NAME, canonical, parse
from srn.expressions.tree import COMPARISONS, ONE, ZERO, Expr, apply

_TYPOGRAPHY = str.maketrans(
    {**dict.fromkeys("−–‐‑‒", "-"), **dict.fromkeys("×·⋅∗", "*"), "≠": "!=", "≤": "<=", "≥": ">="}
)
_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    rf"|{PLAIN_NAME.pattern}|<->|->|[=!<>]=|&&|\|\||[^\s\u200b\ufeff]"
)
_SYNONYMS = {"=": "==", "&": "&&", "|": "||"}
_LEVELS = (("<->",), ("->",), ("||",), ("&&",), COMPARISONS, ("+", "-"), ("*", "/"))
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}


class Term(NamedTuple):
    """An expression as read where a real is wanted, and where an integer is, if it can be one.

    `signed` is false when it cannot be negative.
    """

    real: Expr
    whole: Expr | None = None
    signed: bool = True

    @property
    def integer(self) -> Expr:
        """The reading for a marking, a multiplicity or another count."""
        return self.real if self.whole is None else self.whole


def _combined(op: str, *terms: Term) -> Term:
    wholes = [term.whole for term in terms if term.whole is not None]
    whole = apply(op, *wholes) if len(wholes) == len(terms) else None
    signed = op == "neg" or (op != "abs" and any(term.signed for term in terms))
    return Term(apply(op, *(term.real for term in terms)), whole, signed)


def _count(expr: Expr, signed: bool = False) -> Term:
    return Term(expr, expr, signed)


def _cut(a: Expr, b: Expr, signed: bool) -> Expr:
    """The quotient rounded towards zero, as Java and C do."""
    return where(a / b < 0, ceil(a / b), a // b) if signed else a // b


def _quotient(a: Term, b: Term) -> Term:
    signed = a.signed or b.signed
    whole = None if a.whole is None or b.whole is None else _cut(a.whole, b.whole, signed)
    return Term(a.real / b.real, whole, signed)


def _remainder(a: Term, b: Term) -> Term:
    signed = a.signed or b.signed

    def of(x: Expr, y: Expr) -> Expr:
        return x - y * _cut(x, y, signed) if signed else x % y

    whole = None if a.whole is None or b.whole is None else of(a.whole, b.whole)
    return Term(of(a.real, b.real), whole, signed)


def _power(a: Term, b: Term) -> Term:
    power = _combined("**", a, b)
    if power.whole is not None and b.signed:
        return power._replace(whole=_cut(power.whole, ONE, a.signed))
    return power


def _choice(condition: Term, then: Term, otherwise: Term) -> Term:
    return _combined("if", _count(condition.integer), then, otherwise)


_FUNCTIONS: dict[str, tuple[int, Callable[..., Term]]] = {
    "Abs": (1, lambda a: _combined("abs", a)),
    "Binomial": (2, lambda a, b: _count(apply("comb", a.integer, b.integer))),
    "Ceil": (1, lambda a: _count(ceil(a.real), a.signed)),
    "Exp": (1, lambda a: Term(apply("exp", a.real))),
    "Floor": (1, lambda a: _count(floor(a.real), a.signed)),
    "Fract": (2, _quotient),
    "If": (3, _choice),
    "Log": (1, lambda a: Term(apply("log", a.real))),
    "Max": (2, lambda a, b: _combined("max", a, b)),
    "Min": (2, lambda a, b: _combined("min", a, b)),
    "Mod": (2, _remainder),
    "Pow": (2, _power),
    "Round": (1, lambda a: _count(floor(a.real + 0.5), a.signed)),
    "Sqrt": (1, lambda a: Term(apply("sqrt", a.real))),
}


def parse_term(text: str, resolve: Callable[[str], Term]) -> Term:
    """The expression that `text` spells. `resolve` gives the meaning of each name."""
    parser = _Parser(text, resolve)
    term = parser.expression()
    parser.expect("")
    return term


def parse_density(
    text: str, resolve: Callable[[str], Term], known: Mapping[str, int]
) -> tuple[str, list[Expr]] | None:
    """The name and arguments of `Name[a, ...]`, if `text` is just that and the name is `known`."""
    parser = _Parser(text, resolve)
    if (name := parser.take()) not in known:
        return None
    arguments = parser.arguments(name, known[name])
    return None if parser.ahead else (name, [argument.real for argument in arguments])


class _Parser:
    def __init__(self, text: str, resolve: Callable[[str], Term]) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise LimitError(f"an expression may have {limits.EXPRESSION_LENGTH:,} characters")
        self.text = canonical(text).translate(_TYPOGRAPHY)
        self.tokens = [(_SYNONYMS.get(m[0], m[0]), m.start()) for m in _TOKEN.finditer(self.text)]
        self.tokens.append(("", len(self.text)))
        self.resolve = resolve
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> str:
        return self.tokens[self.position][0]

    def take(self) -> str:
        token = self.ahead
        self.position += bool(token)
        return token

    def accept(self, token: str) -> bool:
        return self.ahead == token and bool(self.take())

    def expect(self, token: str) -> None:
        if self.ahead != token:
            self.unexpected(f"'{token}'" if token else "an operator")
        self.take()

    def unexpected(self, wanted: str) -> NoReturn:
        found, start = self.tokens[self.position]
        hint = {
            ",": "; write decimals with a point, as 0.5",
            "^": "; write Pow[a, b]",
            "and": "; write &&",
            "or": "; write ||",
        }.get(found, "")
        raise ModelError(
            f"expected {wanted} but found {repr(found[:40]) if found else 'the end'} at column "
            f'{start + 1} of "{self.text[max(0, start - 40) : start + 40]}"{hint}'
        )

    def expression(self, least: int = 0) -> Term:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise LimitError(f"an expression may nest {limits.EXPRESSION_DEPTH} deep")
        left = self.operand()
        while _BINDING.get(self.ahead, -1) >= least:
            left = self.operation(left)
        self.depth -= 1
        return left

    def operation(self, left: Term) -> Term:
        sign, tighter = self.ahead, _BINDING[self.ahead] + 1
        if sign in ("+", "-", "*", "&&", "||"):
            terms = [left]
            while self.ahead in (("+", "-") if sign in "+-" else (sign,)):
                negative, term = self.take() == "-", self.expression(tighter)
                terms.append(_combined("neg", term) if negative else term)
            return _combined({"-": "+", "&&": "and", "||": "or"}.get(sign, sign), *terms)
        self.take()
        right = self.expression(tighter)
        if sign == "/":
            return _quotient(left, right)
        if sign == "->":
            return _count(~left.integer | right.integer)
        if left.whole is None or right.whole is None:
            a, b = left.real, right.real
        else:
            a, b = left.whole, right.whole
        if sign != "<->" and self.ahead in COMPARISONS:
            self.unexpected("&& between two comparisons")
        return _count(apply("==" if sign == "<->" else sign, a, b))

    def operand(self) -> Term:
        if self.accept("!"):
            return _count(~self.expression(_BINDING["=="]).integer)
        if self.accept("-"):
            return _combined("neg", self.expression(len(_LEVELS)))
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.accept("when"):
            return self.cases()
        if re.match(r"\.?[0-9]", self.ahead):
            number = parse(digits := self.take())
            return Term(number, number if digits.isdigit() else None, False)
        marked = self.accept("#")
        if not PLAIN_NAME.match(self.ahead):
            self.unexpected("a place" if marked else "a number, a name or '('")
        name = self.take()
        if not marked and name.lower() in ("true", "false"):
            return _count(ONE if name.lower() == "true" else ZERO)
        if marked or self.ahead not in ("[", "("):
            return self.resolve(name)
        if name.capitalize() not in _FUNCTIONS:
            hint = did_you_mean(name, _FUNCTIONS) or f"; srn reads {', '.join(_FUNCTIONS)}"
            raise ModelError(f"the function '{name}' cannot be imported{hint}")
        count, function = _FUNCTIONS[name.capitalize()]
        return function(*self.arguments(name, count))

    def cases(self) -> Term:
        """What follows `when` in `when c : a; ever b;`, which may have more `when` clauses."""
        clauses = []
        while True:
            condition = self.expression()
            self.expect(":")
            clauses.append((condition, self.expression()))
            self.expect(";")
            if not self.accept("when"):
                break
        self.expect("ever")
        result = self.expression()
        self.accept(";")
        for condition, value in reversed(clauses):
            result = _choice(condition, value, result)
        return result

    def arguments(self, name: str, count: int) -> list[Term]:
        closing = ")" if self.accept("(") else "]"
        if closing == "]":
            self.expect("[")
        found = [self.expression()]
        while self.accept(","):
            found.append(self.expression())
        self.expect(closing)
        if len(found) != count:
            raise ModelError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(found)}")
        return found
