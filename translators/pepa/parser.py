"""PEPA tokens to terms, by recursive descent.

From the tightest binding to the loosest: arrays and hiding, prefix, cooperation, choice.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from itertools import pairwise
from typing import NoReturn, TypeVar, cast

from srn.errors import Fault, LimitError, ModelError, located
from srn.expressions.parser import parse as parse_expression
from srn.expressions.printer import name_text
from srn.expressions.scalar import simplify
from srn.expressions.tree import FUNCTIONS, Apply, Expr, Name, fold, names_in, substitute
from srn.translators.pepa.lexer import Token, tokens_of
from srn.translators.pepa.syntax import (
    DEPTH,
    PASSIVE,
    TAU,
    Array,
    Choice,
    Constant,
    Cooperation,
    Definitions,
    Hiding,
    Prefix,
    Process,
)

Term = TypeVar("Term", Constant, Prefix, Choice)
_ARITHMETIC = ("+", "-", "*", "/", "**")
_HINTS = {
    ",": "write decimals with a point, as 0.5",
    "|": "write || or <> between parallel components",
    "⋈": "write cooperation as P <a, b> Q",
    "\\": "write hiding as P / {a, b}",
    ".": "an activity needs its rate, as in (a, r).P",
    "=": "end each definition with ; and put the system equation last",
}


def parse(text: str, notes: list[str]) -> tuple[Definitions, Process]:
    """The definitions in a file, and its system equation."""
    parser = _Parser(tokens_of(text))
    while parser.at_definition():
        parser.definition()
    if parser.ahead().kind == "end":
        parser.fail("the file must end with a system equation, such as P <a> Q")
    system = parser.choice()
    parser.accept(";")
    parser.expect("end", "the end of the file after the system equation")
    parser.settle_old_rates(notes)
    return parser.defined, system


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.position = 0
        self.depth = 0
        self.defined = Definitions()
        self.old_rates: list[tuple[Token, Expr]] = []
        self.passive_rates: dict[str, Expr] = {}
        self.terms: dict[Hashable, Process] = {}
        self.expressions: dict[str, Expr] = {}

    def ahead(self, skip: int = 0) -> Token:
        return self.tokens[min(self.position + skip, len(self.tokens) - 1)]

    def accept(self, kind: str) -> bool:
        found = self.tokens[self.position].kind == kind
        self.position += found
        return found

    def expect(self, kind: str, wanted: str = "") -> Token:
        token = self.ahead()
        if not self.accept(kind):
            found = "the end of the file" if token.kind == "end" else repr(token.text[:40])
            hint = _HINTS.get(token.kind) or (self.at_definition() and _HINTS["="])
            self.fail(
                f"expected {wanted or repr(kind)} but found {found}{f'; {hint}' if hint else ''}",
                self.ahead(-1) if kind == ";" else token,
            )
        return token

    def fail(self, message: str, token: Token | None = None) -> NoReturn:
        raise ModelError(Fault(message, line=(token or self.ahead()).line))

    def at_definition(self) -> bool:
        return self.ahead().kind in ("#", "%") or self.ahead(1).kind == "="

    def definition(self) -> None:
        old = self.accept("%")
        marked = self.accept("#")
        name = self.expect("name", "a name to define")
        self.expect("=")
        if old:
            self.old_rates.append((name, self.expression()))
        elif self.defines_rate(name.text, marked):
            self.define_rate(name, self.expression())
        else:
            self.claim(name)
            self.defined.processes[name.text] = self.choice()
        self.expect(";")

    def defines_rate(self, name: str, marked: bool) -> bool:
        """The case of the first letter decides, unless the definition plainly says otherwise."""
        skip = 0
        while self.ahead(skip).kind == "(":
            skip += 1
        first = self.ahead(skip)
        if first.text == "0" and self.ahead(skip + 1).kind in (";", ")"):
            return not (marked or name in self.process_uses)
        if first.kind in ("number", "-") or (skip and self.ahead(skip + 1).kind == ","):
            return first.kind != "name"
        return first.text in self.defined.rates or not (marked or name[0].isupper())

    @cached_property
    def process_uses(self) -> set[str]:
        """The names that follow a prefix, or stand for components in the system equation."""
        tokens = self.tokens
        names = {b.text for a, b in pairwise(tokens) if a.kind == "."}
        last = max((i for i, token in enumerate(tokens[:-2]) if token.kind == ";"), default=0)
        return names | {b.text for a, b in pairwise(tokens[last:]) if a.kind not in ("[", ",")}

    def claim(self, name: Token) -> None:
        if name.text in self.defined.lines:
            line = self.defined.lines[name.text]
            self.fail(f"'{name.text}' is already defined on line {line}", name)
        self.defined.lines[name.text] = name.line

    def define_rate(self, name: Token, value: Expr) -> None:
        if name.text in PASSIVE:
            self.fail(f"'{name.text}' is the passive rate; give this rate another name", name)
        self.claim(name)
        value = substitute(value, self.passive_rates)
        passive = any(used in PASSIVE for used in names_in(value))
        (self.passive_rates if passive else self.defined.rates)[name.text] = value

    def settle_old_rates(self, notes: list[str]) -> None:
        """`%r = 1;` defines r, unless it can only be a line that was commented out."""
        plain = dict(self.defined.lines)
        known = {*self.defined.rates, *(name.text for name, _ in self.old_rates)}
        for name, value in self.old_rates:
            if name.text in plain:
                notes.append(
                    f"line {name.line} was read as a comment, as line {plain[name.text]} "
                    f"defines '{name.text}'"
                )
            elif name.text not in PASSIVE and all(
                used in known and used != name.text for used in names_in(value)
            ):
                self.define_rate(name, value)

    def expression(self) -> Expr:
        """Arithmetic, up to the first token that cannot go on with it."""
        first, words, depth, complete = self.ahead(), [], 0, False
        while True:
            kind, text, _ = self.ahead()
            if not complete and kind == "name" and text in FUNCTIONS and self.ahead(1).kind == "(":
                words.append(text)
            elif not complete and kind in ("name", "number"):
                words.append(name_text(text) if kind == "name" else text)
                complete = True
            elif kind in _ARITHMETIC or (kind == "(" and not complete):
                words.append(kind)
                depth, complete = depth + (kind == "("), False
            elif complete and depth and kind in (")", ","):
                words.append(kind)
                depth, complete = depth - (kind == ")"), kind == ")"
            else:
                break
            self.position += 1
        if not complete:
            self.expect("number", "a number or the name of a rate")
        text = " ".join(words)
        if text not in self.expressions:
            with located(line=first.line):
                self.expressions[text] = parse_expression(text)
        return self.expressions[text]

    def unique(self, key: Hashable, term: Term) -> Term:
        return cast(Term, self.terms.setdefault(key, term))

    def choice(self) -> Process:
        line = self.ahead().line
        options = [self.cooperation()]
        while self.accept("+"):
            options.append(self.cooperation())
        if len(options) == 1:
            return options[0]
        return self.unique(tuple(options), Choice(tuple(options), line))

    def cooperation(self) -> Process:
        first = self.prefixed()
        line = self.ahead().line
        others: list[tuple[tuple[str, ...] | None, Process]] = []
        while self.ahead().kind in ("<", "||"):
            shared: tuple[str, ...] | None = ()
            if self.accept("<"):
                shared = None if self.accept("*") else self.actions()
                self.expect(">", "',' or '>'")
            else:
                self.expect("||")
            if shared and TAU in shared:
                self.fail("tau is the hidden action, so nothing can cooperate on it")
            others.append((shared, self.prefixed()))
        return Cooperation(first, tuple(others), line) if others else first

    def actions(self) -> tuple[str, ...]:
        names = [self.expect("name").text] if self.ahead().kind == "name" else []
        while names and self.accept(","):
            names.append(self.expect("name", "an action").text)
        return tuple(dict.fromkeys(names))

    def prefixed(self) -> Process:
        activities = []
        while self.ahead().kind == "(" and self.ahead(2).kind == ",":
            self.expect("(")
            action = self.expect("name", "an action")
            self.expect(",")
            activities.append((action, *self.rate()))
            self.expect(")")
            if self.ahead().text == ".0":  # It looks like a number.
                self.tokens[self.position] = self.ahead()._replace(text="0")
            else:
                self.expect(".", "'.' and the next process")
        process = self.postfixed()
        for action, rate, passive in reversed(activities):
            key = (action.text, id(rate), passive, process)
            process = self.unique(key, Prefix(action.text, rate, passive, process, action.line))
        return process

    def rate(self) -> tuple[Expr, bool]:
        """A rate, or a weight if the second result says that it is passive."""
        first = self.ahead()
        rate = self.expression()
        if self.passive_rates:
            rate = substitute(rate, self.passive_rates)
        passive = fold(rate, _is_passive)
        if passive is None:
            self.fail(f"the passive rate can only be weighted, as in 2 * infty, not {rate}", first)
        return (simplify(rate, dict.fromkeys(PASSIVE, 1)) if passive else rate), passive

    def postfixed(self) -> Process:
        process = self.operand()
        depth = self.depth
        while self.ahead().kind in ("[", "/"):
            self.deepen()
            line = self.ahead().line
            if self.accept("["):
                count = self.expression()
                self.expect("]")
                shared = self.actions_up_to("]") if self.accept("[") else ()
                process = Array(process, count, shared, line)
            else:
                self.expect("/")
                closing = ">" if self.accept("<") else self.expect("{", "'{' or '<'") and "}"
                process = Hiding(process, self.actions_up_to(closing), line)
        self.depth = depth
        return process

    def actions_up_to(self, closing: str) -> tuple[str, ...]:
        actions = self.actions()
        self.expect(closing, f"',' or '{closing}'")
        return actions

    def operand(self) -> Process:
        if self.accept("("):
            self.deepen()
            process = self.choice()
            self.expect(")")
            self.depth -= 1
            return process
        if self.ahead().text == "0":  # The process that has finished: a choice among nothing.
            return self.unique((), Choice((), self.expect("number").line))
        name = self.expect("name", "a process")
        return self.unique(name.text, Constant(name.text, name.line))

    def deepen(self) -> None:
        self.depth += 1
        if self.depth > DEPTH:
            message = f"a process may nest {DEPTH} deep; give its parts names"
            raise LimitError(Fault(message, line=self.ahead().line))


def _is_passive(node: Expr, args: list[bool | None]) -> bool | None:
    """Whether `node` is a multiple of the passive rate; None if it misuses that rate."""
    if not isinstance(node, Apply):
        return isinstance(node, Name) and node.name in PASSIVE
    if None in args:
        return None
    if not any(args):
        return False
    linear = {"+": all(args), "*": args.count(True) == 1, "/": not args[-1]}
    return linear.get(node.op) or None
