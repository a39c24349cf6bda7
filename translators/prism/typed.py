"""PRISM's expressions as ours, with their types checked as PRISM checks them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from srn.errors import ModelError, did_you_mean
from srn.expressions.functions import floor, log, maximum
from srn.expressions.tree import COMPARISONS, ONE, ZERO, Apply, Expr, Name, Number, apply, walk

_ARITIES = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
_LOGIC = {"and": "&", "or": "|", "not": "!", "=>": "=>", "<=>": "<=>"}
_ARITHMETIC = ("+", "*", "neg", "min", "max", "/", *_ARITIES, *COMPARISONS)
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_WORDS = {"bool": "a bool", "int": "an int", "double": "a double"}


class LackingError(ModelError):
    """A well-formed property that has no translation. The message names what it uses."""


class Typed(NamedTuple):
    """`kind` is "bool", "int" or "double". A bool is always 0 or 1."""

    expr: Expr
    kind: str

    def as_kind(self, kind: str, what: str) -> Expr:
        """`expr`, if `what` may hold it."""
        if self.kind != kind and (self.kind, kind) != ("int", "double"):
            advice = "; / and decimals give doubles, which floor() makes whole"
            raise ModelError(
                f"{what} must be {'a number' if kind == 'double' else _WORDS[kind]}, not "
                f"{_WORDS[self.kind]}{advice * ((self.kind, kind) == ('double', 'int'))}"
            )
        return self.expr


class Scope:
    """Translates expressions whose formulas are written out. `names` may grow."""

    def __init__(self, names: Mapping[str, Typed]) -> None:
        self.names = dict(names)
        self._done: dict[Expr, Typed] = {}

    def typed(self, expr: Expr, known: Mapping[Expr, Typed] | None = None) -> Typed:
        """The translation of `expr`, where that of some parts is `known`."""
        done = dict(known) if known else self._done
        for node in walk(expr, stop=lambda n: n in done or not _is_plain(n)):
            if node not in done:
                done[node] = self._node(node, done)
        return done[expr]

    def _node(self, node: Expr, done: Mapping[Expr, Typed]) -> Typed:
        if isinstance(node, Number):
            return Typed(node, "int")
        if isinstance(node, Name):
            if node.name not in self.names:
                what = "label" if node.name[0] == '"' else "name"
                raise ModelError(
                    f"unknown {what} '{node.name}'{did_you_mean(node.name, self.names)}"
                )
            return self.names[node.name]
        assert isinstance(node, Apply)
        if node.op in ("bool", "double"):
            return Typed(node.args[0], node.op)
        if not _is_plain(node):
            raise LackingError(_described(node))
        return _operation(node.op, [done[arg] for arg in node.args])


def negated(condition: Expr) -> Expr:
    """The opposite of `condition`, in the form that shows most to `Facts`."""
    if not isinstance(condition, Apply):
        return ONE if condition is ZERO else ZERO if condition is ONE else ~condition
    if condition.op in _OPPOSITES:
        return apply(_OPPOSITES[condition.op], *condition.args)
    if condition.op == "or":
        return apply("and", *map(negated, condition.args))
    return condition.args[0] if condition.op == "not" else ~condition


def _is_plain(node: Expr) -> bool:
    return isinstance(node, Apply) and (node.op in _LOGIC or node.op in ("if", *_ARITHMETIC))


def _described(node: Apply) -> str:
    if isinstance(what := node.args[0] if node.op == "lacking" else None, Name):
        return what.name
    return f"the operator {node.op} inside a condition"


def _operation(op: str, args: list[Typed]) -> Typed:
    if op in _LOGIC:
        terms = [arg.as_kind("bool", f"an operand of {_LOGIC[op]}") for arg in args]
        if op in ("not", "=>"):
            terms[0] = negated(terms[0])
            return Typed(terms[0] if op == "not" else apply("or", *terms), "bool")
        return Typed(apply("==" if op == "<=>" else op, *terms), "bool")
    test = [args.pop(0).as_kind("bool", "what stands before ?")] if op == "if" else []
    if op in ("if", "==", "!=") and all(arg.kind == "bool" for arg in args):
        return Typed(apply(op, *test, *(arg.expr for arg in args)), "bool")
    if len(args) != _ARITIES.get(op, len(args)):
        raise ModelError(
            f"{op} takes {_ARITIES[op]} argument{'s' * (_ARITIES[op] > 1)}, not {len(args)}"
        )
    sign = {"neg": "-", "+": "+ or -", "==": "=", "if": "? :"}.get(op, op)
    x = [arg.as_kind("int" if op == "mod" else "double", f"an operand of {sign}") for arg in args]
    kind = "int" if all(arg.kind == "int" for arg in args) else "double"
    match op:
        case "floor" | "ceil":
            return Typed(apply(op, *x), "int")
        case "round":
            return Typed(floor(x[0] + 0.5), "int")
        case "mod":  # PRISM has no remainder by a number below 1, and by 0 ours is undefined.
            positive = isinstance(x[1], Number) and x[1].value > 0
            return Typed(x[0] % (x[1] if positive else maximum(x[1], 0)), "int")
        case "log":
            return Typed(log(x[0]) / log(x[1]), "double")
        case "pow":
            return Typed(x[0] ** x[1], kind)
    return Typed(
        apply(op, *test, *x), "bool" if op in COMPARISONS else "double" if op == "/" else kind
    )
