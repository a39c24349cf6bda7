"""What the writers for other tools share: the net made plain, and faults gathered by name."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from srn import limits
from srn.errors import Fault, ModelError, collecting, located
from srn.expressions.scalar import simplify
from srn.expressions.tree import (
    INFINITY,
    Activity,
    Apply,
    Expr,
    Function,
    Name,
    Number,
    Operator,
    apply,
    fold,
    names_in,
    rewrite,
    substitute,
    walk,
)
from srn.model import Model, as_net
from srn.nets.definitions import expanded, in_order, parameter_values, with_sources
from srn.nets.expansion import Expansion
from srn.nets.firing import UNDEFINED, Command, outranks
from srn.nets.flattening import counts_of
from srn.nets.net import Net, add_transition
from srn.nets.phases import is_phase_type
from srn.translators.typed_printer import Text, TypedPrinter


class ExportWarning(UserWarning):
    """The file was written, but the tool that it is for cannot do all with it."""


def warn(notes: Sequence[str]) -> None:
    """Tell whoever exports. The command line prints these as notes."""
    for note in notes:
        warnings.warn(one_line(note), ExportWarning, stacklevel=2)


class Refusals:
    """Everything that a format cannot express, so that the user hears of it all at once."""

    def __init__(self) -> None:
        self._faults: list[Fault] = []

    @contextmanager
    def about(self, *key: str) -> Iterator[None]:
        """Keep the faults raised inside, which are about `key`, for later."""
        with collecting(self._faults), located(*key):
            yield

    def raise_any(self, advice: str = "") -> None:
        """Raise the faults, if there are any, with `advice` after the last."""
        if self._faults:
            raise ModelError(*dict.fromkeys(self._faults), *filter(None, [advice]))


def exportable(model: Model) -> Net:
    """`model` as a valid net with no Python functions, infinite parameters or firing groups."""
    net = as_net(model)
    net.validate()
    keyed: list[tuple[tuple[str, ...], Expr]] = [
        ((table, name), expr)
        for table in ("formulas", "measures")
        for name, expr in getattr(net, table).items()
    ]
    for name, transition in net.transitions.items():
        keyed += [(("transitions", name, *key), expr) for key, expr in transition.expressions()]
    message = "a Python function cannot be written to a file; give an expression"
    if faults := [
        Fault(message, key) for key, e in keyed if any(isinstance(n, Function) for n in walk(e))
    ]:
        raise ModelError(*faults)
    values = parameter_values(net.parameters)
    # The copies of subnets are written out, so what counts them must not be changed afterwards.
    counts = with_sources(names_in(*counts_of(net)), net.parameters)
    return with_values(net, {n: v for n, v in values.items() if math.isinf(v) or n in counts})


def in_phases(net: Net, language: str) -> Net:
    """`net` with its delays written as phases, for a `language` that has only rates."""
    delays = {name: t.delay for name, t in net.transitions.items() if t.delay}
    if faults := [
        Fault(f"{language} needs rates or phases, not {delay}", ("transitions", name, "delay"))
        for name, delay in delays.items()
        if not is_phase_type(delay)
    ]:
        raise ModelError(*faults)
    return Expansion(net, parameter_values(net.parameters)).net if delays else net


def with_values(net: Net, values: Mapping[str, float]) -> Net:
    """`net` with some parameters replaced by their values.

    Firing groups are written out, and an exponential delay becomes a rate.
    """
    groups = net.firing_groups or {}

    def ungrouped(node: Expr) -> Expr:
        if not isinstance(node, Activity) or node.transition not in groups:
            return node
        members = (Activity(node.op, name) for name in groups[node.transition])
        return apply("+" if node.op == "fires" else "or", *members)

    def change(expr: Expr) -> Expr:
        expr = rewrite(expr, ungrouped) if groups else expr
        return simplify(expr, values) if any(n in values for n in names_in(expr)) else expr

    twin = Net(net.name, net.description)
    for name, expr in net.parameters.items():
        if name not in values:
            twin.parameter(name, change(expr))
    for name, place in net.places.items():
        capacity = INFINITY if place.capacity is None else change(place.capacity)
        twin.place(name, change(place.tokens), None if capacity is INFINITY else capacity)
    for name, expr in net.formulas.items():
        twin.formula(name, change(expr))
    for transition in net.transitions.values():
        if transition.delay and transition.delay.kind == "exponential":
            transition = replace(transition, rate=transition.delay.arguments[0], delay=None)
        add_transition(twin, transition.mapped(change))
    for name, expr in net.measures.items():
        twin.measure(name, change(expr))
    return twin


def with_fixed(net: Net, names: Iterable[str]) -> Net:
    """`net` with values for the parameters among `names`, and for those that they rest on."""
    values = parameter_values(net.parameters)
    fixed = with_sources(values.keys() & names, net.parameters)
    return with_values(net, {name: values[name] for name in fixed})


def faultless(expr: Expr) -> Expr:
    """A part of a command, less the tests by which it turns undefined in a faulty marking."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Apply):
            return Operator(node.op, *args) if isinstance(node, Operator) else node
        if node.op == "if" and args[2] is UNDEFINED:
            return args[1]
        if node.op == "min":
            # An input arc of multiplicity 0 sets no bound on the enabling degree.
            args = [_finite_degree(arg) for arg in args if arg is not INFINITY] or args
        return args[0] if node.op == "min" and len(args) == 1 else apply(node.op, *args)

    return simplify(fold(expr, visit))


def _finite_degree(expr: Expr) -> Expr:
    if isinstance(expr, Apply) and expr.op == "if" and expr.args[2] is INFINITY:
        degree = expr.args[1]
        if isinstance(degree, Apply) and degree.op == "//":
            return apply("if", expr.args[0], degree, Number(limits.TOKENS))
    return expr


def conjuncts(condition: Expr) -> list[Expr]:
    """The terms that must all hold, however the `and`s are nested."""
    terms: dict[Expr, None] = {}
    pending, seen = [condition], set()
    while pending:
        if (term := pending.pop()) in seen:
            continue
        seen.add(term)
        if isinstance(term, Apply) and term.op == "and":
            pending += reversed(term.args)
        elif not (isinstance(term, Number) and term.value):
            terms[term] = None
    return list(terms)


def negation(condition: Expr) -> Expr:
    """The opposite of `condition`, with no double `not`. Use it only as a condition."""
    return (
        condition.args[0] if isinstance(condition, Apply) and condition.op == "not" else ~condition
    )


def outranking(commands: Sequence[Command]) -> list[list[Command]]:
    """For each command, the timed ones that keep it from firing."""
    kinds = {(c.transition.immediate, c.transition.priority): c for c in commands}
    above = {
        key: [c for c in commands if not c.transition.immediate and outranks(c, command)]
        for key, command in kinds.items()
    }
    return [above[c.transition.immediate, c.transition.priority] for c in commands]


def immediate_priorities(net: Net) -> dict[int, int]:
    """Each immediate priority in use, raised as far as needed for the lowest to be 1 or more."""
    used = {t.priority for t in net.transitions.values() if t.immediate}
    shift = max(0, 1 - min(used, default=1))
    return {priority: priority + shift for priority in used}


def one_line(text: str) -> str:
    """`text` with nothing in it that could end a comment."""
    return "".join(character if character.isprintable() else " " for character in text)


def declare_parameters(
    net: Net, printer: TypedPrinter, identifiers: Mapping[str, str], refusals: Refusals
) -> dict[str, Text]:
    """Make the parameters known to `printer`, and give each one's definition, in a safe order.

    A parameter is an integer if it is whole and something counts tokens or servers with it.
    """
    formulas = expanded("formulas", net.formulas)
    counts = [e for p in net.places.values() for e in (p.tokens, p.capacity) if e is not None]
    for transition in net.transitions.values():
        counts += [e for key, e in transition.expressions() if key[1:] or key == ("servers",)]
    counting = set(names_in(*(substitute(expr, formulas) for expr in counts)))
    order = in_order("parameters", net.parameters)
    for name in reversed(order):
        if name in counting:
            counting.update(names_in(net.parameters[name]))
    definitions = {}
    for name in order:
        printer.known[Name(name)] = Text(identifiers[name], "real")
        with refusals.about("parameters", name):
            text = printer.numeric(printer.printed(net.parameters[name]))
            definitions[name] = text if name in counting else text._replace(kind="real")
            printer.known[Name(name)] = Text(identifiers[name], definitions[name].kind)
    return definitions
