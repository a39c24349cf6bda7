"""Text to expression tree, by precedence climbing (Pratt, 1973). Nothing is run as Python."""

import math
import re
import unicodedata
from typing import NamedTuple, NoReturn

from srn import limits
from srn.errors import LimitError, ModelError, did_you_mean
from srn.expressions.aggregates import AGGREGATES, aggregate
from srn.expressions.tree import (
    COMPARISONS,
    FUNCTIONS,
    OPERATORS,
    STATISTICS,
    Activity,
    Expr,
    Name,
    Number,
    Operator,
    apply,
)

CONSTANTS = {"true": 1.0, "True": 1.0, "false": 0.0, "False": 0.0, "inf": math.inf}
KEYWORDS = {"and", "or", "not", "if", "else", *CONSTANTS}
PLAIN_NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*")

# How tightly each form binds, loosest first.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
BINDING = {
    "if": CHOICE,
    "or": OR,
    "and": AND,
    **dict.fromkeys(COMPARISONS, COMPARISON),
    **dict.fromkeys(("+", "-"), SUM),
    **dict.fromkeys(("*", "/", "//", "%"), PRODUCT),
    "**": POWER,
}

# Spellings from other tools and from print.
_SYNONYMS = {
    **{"^": "**", "&&": "and", "&": "and", "||": "or", "|": "or", "!": "not", "~": "not"},
    **{"=": "==", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">=", "∧": "and", "∨": "or", "¬": "not"},
    **{"×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "∞": "inf"},
    **dict.fromkeys("−–‐‑‒", "-"),
}
_HINTS = {
    "'": "a name that needs quoting goes in backticks, as `my place`",
    "?": "write 'a if condition else b'",
    "[": "use round brackets",
    "{": "use round brackets",
    "`": "the backtick is never closed",
    ",": "write decimals with a point, as 0.5, and no thousands separator",
}
_HINTS.update(dict.fromkeys('"‘’“”', _HINTS["'"]))

_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_HINTS.update(dict.fromkeys(_SUPERSCRIPTS, "write a power as 1e-3 or x ** 2"))

_TOKEN = re.compile(
    rf"""[\s\u200b\ufeff]*(?:
      (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–‐‑‒]?[0-9]+)?)
    | \#?(?P<word>{PLAIN_NAME.pattern})
    | \#?`(?P<quoted>(?:[^`]|``)+)`
    | (?P<sign>\*\*|//|[=!<>]=|<>|&&|\|\||\#(?=\()|[^\s\u200b\ufeff])
    )""",
    re.VERBOSE,
)


class _Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign or keyword itself
    text: str
    start: int


def canonical(name: str) -> str:
    """One spelling for names that look alike: composed accents, and Greek mu for the micro sign."""
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("µ", "μ")


def parse(text: str) -> Expr:
    """The expression that `text` spells."""
    parser = _Parser(text)
    expr = parser.expression(CHOICE)
    parser.expect("end")
    return expr


def parse_call(text: str) -> tuple[str, list[Expr]]:
    """The name and the arguments of `name(a, b, ...)`, for any name."""
    parser = _Parser(text)
    name = parser.expect("name").text
    parser.expect("(")
    arguments = parser.arguments()
    parser.expect("end")
    return name, arguments


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise LimitError(
                f"an expression may have {limits.EXPRESSION_LENGTH:,} characters, not "
                f"{len(text):,}; split it into formulas"
            )
        self.text = canonical(text).rstrip().rstrip("\u200b\ufeff")
        self.tokens = [_token(match) for match in _TOKEN.finditer(self.text)]
        self.tokens.append(_Token("end", "", len(self.text)))
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, kind: str) -> bool:
        found = self.ahead.kind == kind
        self.position += found
        return found

    def expect(self, kind: str) -> _Token:
        if self.ahead.kind != kind:
            self.unexpected({"end": "an operator", "name": "a name"}.get(kind, f"'{kind}'"))
        return self.take()

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.ahead
        found = "the end" if token.kind == "end" else f"'{token.text[:40]}'"
        hint = _HINTS.get(token.kind, "")
        if wanted == "an operator" and token.kind in ("name", "number", "("):
            hint = "write * to multiply, and put a name with spaces in backticks"
            if token.text[0] in _SUPERSCRIPTS:
                hint = _HINTS["⁻"]
        elif self.position and self.tokens[self.position - 1].kind == "%":
            hint = "% is the remainder; write 95% as 0.95"
        if token.kind == "name" and token.text.lower() in KEYWORDS:
            hint = f"write '{token.text.lower()}' in lower case"
        self.fail(f"expected {wanted} but found {found}", token, f"; {hint}" if hint else "")

    def fail(self, problem: str, token: _Token, advice: str = "") -> NoReturn:
        first, last = max(0, token.start - 40), token.start + 40
        excerpt = "..." * (first > 0) + self.text[first:last] + "..." * (last < len(self.text))
        raise ModelError(f'{problem} at column {token.start + 1} of "{excerpt}"{advice}')

    def expression(self, least: int) -> Expr:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise LimitError(
                f"an expression may nest {limits.EXPRESSION_DEPTH} deep; split it into formulas"
            )
        left = self.operand()
        while (binding := BINDING.get(self.ahead.kind, -1)) >= least:
            left = self.operation(left, binding)
        self.depth -= 1
        return left

    def operation(self, left: Expr, binding: int) -> Expr:
        """`left` and the whole run of operators that follow it at this level."""
        if self.accept("if"):
            condition = self.expression(OR)
            self.expect("else")
            return apply("if", condition, left, self.expression(CHOICE))
        if self.accept("**"):
            return apply("**", left, self.expression(SIGN))
        if self.ahead.kind in ("/", "//", "%"):
            return apply(self.take().kind, left, self.expression(SIGN))
        if binding == COMPARISON:
            links = []
            while self.ahead.kind in COMPARISONS:
                op, right = self.take().kind, self.expression(SUM)
                links.append(apply(op, left, right))
                left = right
            return apply("and", *links)
        chain = "+" if binding == SUM else self.ahead.kind
        terms = [left]
        while self.ahead.kind == chain or (chain == "+" and self.ahead.kind == "-"):
            op, term = self.take().kind, self.expression(binding + 1)
            terms.append(-term if op == "-" else term)
        return apply(chain, *terms)

    def operand(self) -> Expr:
        token = self.ahead
        if self.accept("not"):
            return ~self.expression(NOT)
        if self.accept("-"):
            return -self.expression(SIGN)
        if self.accept("+"):
            return self.expression(SIGN)
        if self.accept("(") or (self.accept("#") and self.expect("(")):
            inner = self.expression(CHOICE)
            self.expect(")")
            return inner
        if self.accept("number"):
            return self.number(token)
        if token.kind in CONSTANTS:
            return Number(CONSTANTS[self.take().kind])
        if self.accept("name"):
            return self.call(token) if self.accept("(") else Name(token.text)
        self.unexpected("a number, a name or '('")

    def number(self, token: _Token) -> Expr:
        digits = re.sub("[−–‐‑‒]", "-", token.text)
        value = float(digits)
        if math.isinf(value) or (value == 0 and re.match(r"[0._]*[1-9]", digits)):
            self.fail("a number must lie between 5e-324 and 1.8e308 in size", token)
        return Number(value)

    def arguments(self) -> list[Expr]:
        if self.accept(")"):
            return []
        found = [self.expression(CHOICE)]
        while self.accept(","):
            found.append(self.expression(CHOICE))
        self.expect(")")
        return found

    def call(self, token: _Token) -> Expr:
        name = token.text
        forms = {op: roles for op, roles in OPERATORS.items() if " " not in op} | STATISTICS
        known = [*FUNCTIONS, *AGGREGATES, *forms, "fires", "enabled", "dead"]
        if name not in known and name.lower() in KEYWORDS:
            self.fail(
                f"unknown function '{name}'", token, f"; write '{name.lower()}' in lower case"
            )
        if name not in known:
            hint = "; write 'log'" if name == "ln" else did_you_mean(name, known)
            self.fail(f"unknown function '{name}'", token, hint or f"; use {', '.join(known)}")
        args = self.arguments()
        if name in FUNCTIONS:
            least, most = FUNCTIONS[name]
            if not least <= len(args) <= most:
                wanted = f"{least}{' or more' * (most > least)} argument{'s' * (most > 1)}"
                self.fail(f"{name} takes {wanted}, not {len(args)},", token)
            return apply(name, *args)
        if name in AGGREGATES:
            if len(args) != 1:
                advice = f"; write {name}(host.up) for a subnet, or a {AGGREGATES[name]} b"
                self.fail(f"{name} takes 1 argument, not {len(args)},", token, advice)
            return aggregate(name, args[0])
        if name in forms:
            needed = [role for role in forms[name] if role != "before"]
            if not len(needed) <= len(args) <= len(forms[name]):
                form = f"{name}({', '.join(forms[name][: max(len(args), len(needed))])})"
                self.fail("wrong number of arguments", token, f"; write {form}")
            return apply(name, *args) if name in STATISTICS else Operator(name, *args)
        if name == "dead":
            if args:
                self.fail("dead() takes no argument", token)
            return Activity(name)
        if len(args) != 1 or not isinstance(args[0], Name):
            self.fail(f"{name} takes the name of one transition", token)
        return Activity(name, args[0].name)


def _token(match: re.Match[str]) -> _Token:
    group = match.lastgroup or ""
    text, start = match[group], match.start(group)
    if group == "number":
        return _Token("number", text, start)
    if group == "quoted":
        return _Token("name", text.replace("``", "`"), start)
    if group == "word":
        return _Token(text if text in KEYWORDS else "name", text, start)
    return _Token(_SYNONYMS.get(text, text), text, start)
