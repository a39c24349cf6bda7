"""A hierarchy of any depth as one system of equations: plain expressions over its nets' outputs.

Each unknown is a name of its own making. Only what the measures need is built.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from contextlib import nullcontext
from itertools import count
from typing import NamedTuple

from srn.errors import Fault, LimitError, ModelError, located
from srn.expressions.tree import (
    ONE,
    ZERO,
    Apply,
    Expr,
    Name,
    Operator,
    is_condition,
    names_in,
    rewrite,
    substitute,
)
from srn.hierarchy import limits
from srn.hierarchy.blocks import Part, k_of_n
from srn.hierarchy.calls import Call
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import lookup, owner
from srn.hierarchy.operators import block_of, net_of, outer
from srn.hierarchy.scopes import Scope
from srn.nets.definitions import expanded
from srn.nets.net import Net


class Import(NamedTuple):
    """A parameter of a submodel that is given a result. A cycle can be cut there."""

    scope: Scope
    parameter: str


class Equations:
    """The equations that give some `measures` of a valid hierarchy."""

    def __init__(self, hierarchy: Hierarchy, measures: Iterable[Expr]) -> None:
        #: What each unknown equals, but for outputs. A block is both `works` and `1 - fails`.
        self.definitions: dict[Expr, tuple[Expr, ...]] = {}
        self.calls: dict[Scope, Call] = {}
        self.imports: dict[Expr, Import] = {}
        #: The unknown of each hierarchy's own parameter, by dotted name.
        self.parameters: dict[str, Expr] = {}
        #: The values of the parameters that count parts or shape a template.
        self.counts: dict[str, float] = {}
        #: What blocks take for probabilities, each with its block and its text.
        self.parts: dict[Expr, tuple[tuple[str, ...], Expr]] = {}
        self.notes = dict.fromkeys(hierarchy.notes)
        self._labels = map(Name, map("#{}".format, count()))
        self._done: dict[tuple[Scope, Expr, bool], Expr] = {}
        self._frequencies: dict[tuple[int, Expr], Expr] = {}
        self._terms: Counter[bool] = Counter()
        # A work list stands in for recursion, as definitions form cycles and long chains.
        self._pending: list[tuple[Expr, Scope, Expr | str, bool]] = []
        top = Scope(hierarchy)
        self.measures = {expr: self._flat(top, expr) for expr in measures}
        while self._pending:
            unknown, scope, what, frequency = self._pending.pop()
            if isinstance(what, str):
                self.definitions[unknown] = self._block(scope, what, frequency)
            else:
                self.definitions[unknown] = (self._flat(scope, what, frequency),)

    def terms(self, measure: Expr) -> set[Expr]:
        """The nodes that a measure rests on, as far down as the outputs of nets."""
        found, pending = set(), [self.measures[measure]]
        while pending:
            if (node := pending.pop()) not in found:
                found.add(node)
                pending += self.definitions.get(node, node.args)
        return found

    def _unknown(self, scope: Scope, what: Expr | str, frequency: bool = False) -> Expr:
        """A new unknown for an expression, or for the block of that name."""
        self._pending.append((unknown := next(self._labels), scope, what, frequency))
        return unknown

    def _flat(self, scope: Scope, expr: Expr, frequency: bool = False) -> Expr:
        """`expr` in unknowns; or with `frequency`, how often the part that it stands for fails."""
        expr = _event(expr) if frequency else expr
        if (flat := self._done.get((scope, expr, frequency))) is not None:
            return flat
        if isinstance(expr, Name):
            flat = self._named(scope, expr, frequency)
        elif isinstance(expr, Operator) and not block_of(scope.hierarchy, expr):
            flat = self._operator(scope, expr, frequency)
        elif frequency:
            raise _no_frequency(scope, expr)
        elif isinstance(expr, Operator):
            flat = self._flat(scope, expr.args[0], frequency=True)
        elif expr.args:
            flat = rewrite(expr, lambda leaf: self._flat(scope, leaf), into_operators=False)
        else:
            flat = expr
        self._done[scope, expr, frequency] = flat
        return flat

    def _named(self, scope: Scope, name: Name, frequency: bool) -> Expr:
        if isinstance(scope.model, Net):
            return self._output(scope, name, frequency)
        with located(*scope.key) if scope.path else nullcontext():
            found = lookup(scope.model, name.name)
        if isinstance(found, tuple):
            return self._flat(self._child(scope, found[0].name), Name(found[1]), frequency)
        if found == "blocks":
            return self._unknown(scope, name.name, frequency)
        if found != "parameters":
            return self._unknown(scope, getattr(scope.model, found)[name.name], frequency)
        if frequency:
            raise _no_frequency(scope, name)
        if name.name in scope.imports:
            return self._imported(scope, name.name, scope.parent, scope.imports[name.name])
        unknown = self._unknown(scope, scope.model.parameters[name.name])
        return self.parameters.setdefault(scope.dotted(name.name), unknown)

    def _child(self, scope: Scope, name: str) -> Scope:
        child = scope.child(name)
        self.notes |= dict.fromkeys(child.model.notes)
        self._counted(scope, child.shaped_by)
        return child

    def _counted(self, scope: Scope, names: list[str]) -> None:
        """Record that these parameters, and all that they rest on, give the model its shape."""
        pending = [(scope, name) for name in names]
        while pending:
            scope, name = pending.pop()
            if scope.dotted(name) not in self.counts:
                self.counts[scope.dotted(name)] = scope.constants[name]
                if scope.parent and name in scope.imports:
                    pending += ((scope.parent, used) for used in names_in(scope.imports[name]))
                else:
                    pending += ((scope, used) for used in names_in(scope.model.parameters[name]))

    def _imported(self, scope: Scope, parameter: str, source: Scope | None, expr: Expr) -> Expr:
        assert source
        if source.is_constant(expr):
            return self._flat(source, expr)
        self.imports[unknown := self._unknown(source, expr)] = Import(scope, parameter)
        return unknown

    def _call(self, scope: Scope) -> Call:
        if scope not in self.calls:
            assert isinstance(scope.model, Net)
            inputs = {
                n: self._imported(scope, n, scope.parent, e) for n, e in scope.imports.items()
            }
            self.calls[scope] = Call(scope, scope.model, inputs, {})
        return self.calls[scope]

    def _output(self, scope: Scope, expr: Expr, frequency: bool) -> Expr:
        call = self._call(scope)
        if frequency and expr is Name("availability") and scope.knows_frequency:
            expr = Name("failure_frequency")
        elif frequency:
            if (id(call.net), expr) not in self._frequencies:
                self._frequencies[id(call.net), expr] = _frequency(scope, call.net, expr)
            expr = self._frequencies[id(call.net), expr]
        return call.outputs.setdefault(expr, next(self._labels))

    def _operator(self, scope: Scope, operator: Operator, frequency: bool) -> Expr:
        path, expr, borrowed = net_of(scope.hierarchy, operator)
        inner = scope
        for name in path:
            inner = self._child(inner, name)
        call, renamed = self._call(inner), {}
        for name in borrowed:
            found = owner(scope.hierarchy, name)
            if found and found[0] == path and found[2] in call.net.parameters:
                renamed[outer(name)] = Name(found[2])
            else:
                renamed[outer(name)] = Name(parameter := outer(scope.dotted(name)))
                if parameter not in call.inputs:
                    call.inputs[parameter] = self._imported(inner, parameter, scope, Name(name))
        return self._output(inner, substitute(expr, renamed), frequency)

    def _block(self, scope: Scope, name: str, frequency: bool) -> tuple[Expr, ...]:
        block, key = scope.hierarchy.blocks[name], (*scope.key, "blocks", name)
        with located(*key, "copies"):
            copies = scope.count(block.copies, limits.BLOCK_TERMS)
        n = len(block.parts) * copies
        k = n if block.kind == "series" else 1
        if block.k is not None:
            with located(*key, "k"):
                k = scope.count(block.k, n)
        self._counted(scope, names_in(block.copies, ONE if block.k is None else block.k))
        self._terms[frequency] += k * (n - k + 1)
        if self._terms[frequency] > limits.BLOCK_TERMS:
            message = (
                f"k (n - k + 1), summed over all blocks, may be {limits.BLOCK_TERMS:,} at most, "
                f"and with this {k:,} of {n:,} it is {self._terms[frequency]:,}"
            )
            raise LimitError(Fault(message, key))
        parts = []
        for part in block.parts:
            self.parts[works := self._flat(scope, part)] = key, part
            parts.append(
                Part(works, 1 - works, self._flat(scope, part, True) if frequency else ZERO)
            )
        whole = k_of_n(k, parts * copies)
        return (whole.frequency,) if frequency else (whole.works, 1 - whole.fails)


def _event(expr: Expr) -> Expr:
    """x, if `expr` is 1 - x. An event begins as often as it ends."""
    while isinstance(expr, Apply) and expr.op == "+" and expr.args[0] is ONE:
        if len(expr.args) > 2 or getattr(expr.args[1], "op", "") != "neg":
            break
        expr = expr.args[1].args[0]
    return expr


def _frequency(scope: Scope, net: Net, probability: Expr) -> Expr:
    """How often the event with this long-run probability begins."""
    expr = _event(substitute(probability, expanded("measures", net.measures), into_operators=False))
    if isinstance(expr, Operator) and expr.op == "steady":
        event = substitute(expr.args[0], expanded("formulas", net.formulas))
        if is_condition(event) or (isinstance(event, Name) and event.name in net.places):
            return Operator("frequency", expr.args[0])
    raise _no_frequency(scope, probability)


def _no_frequency(scope: Scope, part: Expr) -> ModelError:
    message = (
        f"the frequency of a block needs that of each part, and '{part}' has none; "
        "a part that has one is a measure of the form steady(condition)"
    )
    return ModelError(Fault(message, scope.key))
