"""A hierarchy of any depth as one system of equations: plain expressions over its nets' outputs.

Each unknown is a name of its own making. Only what the measures need is built.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import count
from typing import NamedTuple, NoReturn

from srn.diagrams.structure import Module
from srn.errors import Fault, LimitError, ModelError
from srn.expressions.aggregates import mentioned
from srn.expressions.statistics import lowered
from srn.expressions.tree import (
    ONE,
    ZERO,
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
from srn.hierarchy.chances import Chance
from srn.hierarchy.conditions import Conditions
from srn.hierarchy.logic import COPIES, Logic, too_large
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.names import owner
from srn.hierarchy.operators import is_part, net_of, outer
from srn.hierarchy.parts import Parts, Thing, complemented
from srn.hierarchy.scopes import Scope
from srn.nets.definitions import expanded
from srn.nets.net import Net
from srn.reductions.contract import Planner


class Import(NamedTuple):
    """A parameter of a submodel that is given a result. A cycle can be cut there."""

    scope: Scope
    parameter: str


class Equations:
    """The equations that give some `measures` of a valid hierarchy."""

    def __init__(self, hierarchy: Hierarchy, measures: Iterable[Expr], planner: Planner) -> None:
        #: What each unknown equals, but for outputs. A block is both `works` and `1 - fails`.
        self.definitions: dict[Expr, tuple[Expr, ...]] = {}
        self.calls: dict[Hashable, Call] = {}
        self.imports: dict[Expr, Import] = {}
        #: The unknown of each hierarchy's own parameter and constant event, by dotted name.
        self.parameters: dict[str, Expr] = {}
        #: The values of the parameters that count parts or shape a template.
        self.counts: dict[str, float] = {}
        #: What is taken for a probability, each with its key and its text.
        self.parts: dict[Expr, tuple[tuple[str, ...], Expr]] = {}
        #: What must be exactly zero, and the fault if it is not.
        self.zeros: dict[Expr, Fault] = {}
        #: The size of the decision diagrams.
        self.nodes = 0
        self.notes = dict.fromkeys(hierarchy.notes)
        self._planner, self._top, self._parts = planner, Scope(hierarchy), Parts(self._child)
        self._labels = map(Name, map("#{}".format, count()))
        self._done: dict[tuple[Scope, Expr, bool], Expr] = {}
        self._things: dict[tuple[Thing, bool], Expr] = {}
        self._frequencies: dict[tuple[int, Expr], Expr] = {}
        self._terms: Counter[bool] = Counter()
        # A work list stands in for recursion, as definitions form cycles and long chains.
        self._pending: list[tuple[Expr, Scope, Expr | Thing, bool]] = []
        self.measures = {expr: self._flat(self._top, expr) for expr in measures}
        while self._pending:
            unknown, scope, what, frequency = self._pending.pop()
            if isinstance(what, Thing):
                self.definitions[unknown] = self._composite(what, frequency)
            else:
                self.definitions[unknown] = (self._flat(scope, what, frequency),)
        self.notes |= dict.fromkeys(self._parts.notes())

    def terms(self, measure: Expr) -> set[Expr]:
        """The nodes that a measure rests on, as far down as the outputs of nets."""
        found, pending = set(), [self.measures[measure]]
        while pending:
            if (node := pending.pop()) not in found:
                found.add(node)
                pending += self.definitions.get(node, node.args)
        return found

    def _unknown(self, scope: Scope, what: Expr | Thing, frequency: bool = False) -> Expr:
        """A new unknown for an expression, or for a block or gate."""
        self._pending.append((unknown := next(self._labels), scope, what, frequency))
        return unknown

    def _flat(self, scope: Scope, expr: Expr, frequency: bool = False) -> Expr:
        """`expr` in unknowns; or with `frequency`, how often the part that it stands for fails."""
        expr = complemented(expr)[0] if frequency else expr  # An event begins as often as it ends.
        if (flat := self._done.get((scope, expr, frequency))) is not None:
            return flat
        if (plain := lowered(expr)) is not expr:
            flat = self._flat(scope, plain, frequency)
        elif isinstance(expr, Name):
            flat = self._thing(self._parts.declared(scope, expr), frequency)
        elif isinstance(expr, Operator):
            flat = self._operator(scope, expr, frequency)
        elif frequency:
            raise _no_frequency(scope, expr)
        elif expr.args:
            flat = rewrite(expr, lambda leaf: self._flat(scope, leaf), into_operators=False)
        else:
            flat = expr
        self._done[scope, expr, frequency] = flat
        return flat

    def _thing(self, thing: Thing, frequency: bool = False) -> Expr:
        if (thing, frequency) not in self._things:
            self._things[thing, frequency] = self._first(thing, frequency)
        return self._things[thing, frequency]

    def _first(self, thing: Thing, frequency: bool) -> Expr:
        (scope, expr, kind), name = thing, mentioned(thing.expr)
        if kind == "net":
            return self._output(scope, expr, frequency)
        if kind == "other":
            return self._flat(scope, expr, frequency)
        if thing.composite:
            return self._unknown(scope, thing, frequency)
        definition = getattr(scope.model, kind)[name]
        if frequency and (kind == "parameters" or scope.is_constant(definition)):
            raise _no_frequency(scope, expr)
        if name in scope.imports:
            return self._imported(scope, name, scope.parent, scope.imports[name])
        unknown = self._unknown(scope, definition, frequency)
        if kind == "events" and not frequency:
            self.parts[unknown] = thing.key, definition
        if kind == "parameters" or (kind == "events" and scope.is_constant(definition)):
            self.parameters[scope.dotted(name)] = unknown
        return unknown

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
        subject = complemented(operator.args[0], logical=True)[0]
        if operator.op == "frequency" and is_part(scope.hierarchy, subject) and not frequency:
            return self._thing(self._parts.resolved(scope, subject)[0], frequency=True)
        if not (found_net := net_of(scope.hierarchy, operator)):
            if frequency and operator.op != "steady":
                raise _no_frequency(scope, operator)
            op = "frequency" if frequency else operator.op
            conditions = Conditions(self._parts, self._top, op)
            args = [conditions.expression(scope, arg) for arg in operator.args]
            return self._on_one_net(conditions, *args)
        path, expr, borrowed = found_net
        inner = self._parts.below(scope, path)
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

    def _on_one_net(self, conditions: Conditions, *args: Expr) -> Expr:
        """An operator on the net that holds all the submodels which `conditions` has met."""
        self._record(conditions.logic)
        if (key := conditions.identity()) not in self.calls:
            net, inputs = conditions.net(), {}
            scope = Scope(net)
            for name, (home, own, source, expr) in conditions.imports.items():
                inputs[name] = self._imported(home or scope, own, source, expr)
            for name, (leaf, negated) in conditions.chances.items():
                chance = self._chance(leaf.thing, leaf.negated, leaf.key, leaf.part)
                inputs[name] = 1 - chance if negated else chance
            self.calls[key] = Call(scope, net, inputs, {}, members=conditions.members)
        return self.calls[key].outputs.setdefault(
            Operator(conditions.op, *args), next(self._labels)
        )

    def _composite(self, thing: Thing, frequency: bool) -> tuple[Expr, ...]:
        """The forms of a block's or a gate's probability, or its frequency."""
        composite = thing.composite
        assert composite
        if self._parts.support(thing).conditions:
            return (self._frequency_on_one_net(thing),) if frequency else _no_probability(thing)
        if self._parts.shares(thing) and composite.copies is not ONE:
            raise ModelError(Fault(f"its parts share a unit, but {COPIES}", thing.key))
        if self._parts.shares(thing) or composite.kind in ("xor", "not"):
            return self._diagram(thing, frequency)
        k, copies = thing.counts()
        self._counted(
            thing.scope, names_in(composite.copies, ONE if composite.k is None else composite.k)
        )
        parts = []
        for part in composite.parts:
            inner, negated = self._parts.resolved(thing.scope, part)
            works = self._chance(inner, negated, thing.key, part)
            parts.append(Part(works, 1 - works, self._thing(inner, True) if frequency else ZERO))
        return _forms(self._vote(thing, k, parts * copies, frequency), frequency)

    def _chance(self, thing: Thing, negated: bool, key: tuple[str, ...], part: Expr) -> Expr:
        """The probability of a `part`, which is `thing` or its complement."""
        chance = 1 - self._thing(thing) if negated else self._thing(thing)
        if thing.kind != "events":
            self.parts[chance] = key, part
        return chance

    def _vote(self, thing: Thing, k: int, parts: Sequence[Part], frequency: bool) -> Part:
        self._terms[frequency] += k * (len(parts) - k + 1)
        if self._terms[frequency] > limits.BLOCK_TERMS:
            message = (
                f"k (n - k + 1), summed over all blocks, may be {limits.BLOCK_TERMS:,} at most, "
                f"and with this {k:,} of {len(parts):,} it is {self._terms[frequency]:,}"
            )
            raise LimitError(Fault(message, thing.key))
        return k_of_n(k, parts)

    def _diagram(self, thing: Thing, frequency: bool) -> tuple[Expr, ...]:
        """The same where parts are shared: module by module, from the leaves up."""
        logic = Logic(self._parts, self._top)
        structure = logic.structure(logic.literal(thing.scope, thing.expr), self._planner)
        self._record(logic)
        if frequency and logic.groups:
            return (self._frequency_on_one_net(thing),)
        found = {0: Part(ZERO, ONE)}
        for node, leaf in logic.leaves.items():
            chance = self._chance(leaf.thing, leaf.negated, leaf.key, leaf.part)
            rate = self._thing(leaf.thing, True) if frequency else ZERO
            found[node] = _negated(Part(chance, 1 - chance, rate), leaf.inverted)
        for node, module in structure.modules.items():
            if module.vote:
                k, literals, negated = module.vote
                parts = [_negated(found[x >> 1], x & 1) for x in literals]
                found[node] = _negated(self._vote(thing, k, parts, frequency), negated)
            else:
                with too_large(thing.key):
                    found[node] = self._module(module, logic, found, frequency)
            # As unknowns, they keep `apply` from copying a long sum into the next.
            forms = [(form,) for form in found[node][: 2 + frequency]]
            found[node] = Part(*(labels := [next(self._labels) for _ in forms]))
            self.definitions |= zip(labels, forms, strict=True)
        return _forms(_negated(found[structure.top], structure.at_rest), frequency)

    def _module(self, module: Module, logic: Logic, found: dict[int, Part], flow: bool) -> Part:
        weights: list[Expr] = []
        for nodes in module.variables:
            if nodes[0] in logic.groups:
                weights += (self._flat(self._top, cell) for cell in logic.cells(nodes))
            else:
                weights += found[nodes[0]].fails, found[nodes[0]].works
        works, fails = Chance.of(module.diagram, weights)
        self.nodes += len(module.diagram.variables)
        if not flow:
            return Part(works, fails)
        parts = (found[node] for node in module.inputs)
        weights = [w for up, down, rate in parts for w in (down, up, rate, rate)]
        return Part(works, fails, Chance.of(module.frequencies, weights)[0])

    def _frequency_on_one_net(self, thing: Thing) -> Expr:
        conditions = Conditions(self._parts, self._top, "frequency")
        return self._on_one_net(conditions, conditions.part(thing.scope, thing.expr))

    def _record(self, logic: Logic) -> None:
        """Take over what a diagram's shape rests on, and what it assumes."""
        for scope, names in logic.counted:
            self._counted(scope, names)
        self.zeros |= {self._flat(self._top, expr): fault for expr, fault in logic.zeros.items()}


def _negated(part: Part, negated: int) -> Part:
    return Part(part.fails, part.works, part.frequency) if negated else part


def _forms(whole: Part, frequency: bool) -> tuple[Expr, ...]:
    return (whole.frequency,) if frequency else (whole.works, 1 - whole.fails)


def _no_probability(thing: Thing) -> NoReturn:
    name = thing.name
    message = (
        f"'{name}' is a condition on markings, as some of its parts are; put it in a measure's "
        f"operator, such as steady({name}) or at(100, {name})"
    )
    raise ModelError(Fault(message, thing.key))


def _frequency(scope: Scope, net: Net, probability: Expr) -> Expr:
    """How often the event with this long-run probability begins."""
    measures = expanded("measures", net.measures)
    expr = complemented(substitute(probability, measures, into_operators=False))[0]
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
