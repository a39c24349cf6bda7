"""The faults of a net that show without exploring it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

from srn.errors import Fault, ModelError, collecting, did_you_mean, located
from srn.expressions.aggregates import is_aggregate, names_no_subnet
from srn.expressions.statistics import is_statistic, lowered
from srn.expressions.tree import (
    CONSTANT_ROLES,
    Activity,
    Expr,
    Function,
    Name,
    Number,
    Operator,
    is_condition,
    walk,
)
from srn.nets.definitions import expanded, in_order, initial_marking, parameter_values
from srn.nets.elements import ARC_KINDS

if TYPE_CHECKING:
    from srn.nets.net import Net

# The tables whose names may appear in each position.
_VISIBLE = {
    "constant": ("parameters",),
    "marking": ("parameters", "places", "formulas"),
    "reward": ("parameters", "places", "formulas"),
    "measure": ("parameters", "measures"),
}
_TABLES = ("parameters", "places", "formulas", "measures", "transitions")
# Finding near names takes time in proportion to the net, so only the first faults get one.
_MOST_HINTS = 50


def faults_of(net: Net) -> list[Fault]:
    """Every wrong name, misplaced operator, circular definition and bad initial marking."""
    if net.subnets:
        return _faults_with_subnets(net)
    checker = _Checker(net)
    faults = list(checker.constants())
    if not faults:
        try:
            initial_marking(net, parameter_values(net.parameters))
        except ModelError as error:
            faults += error.faults
    return [*faults, *checker.formulas(), *checker.transitions(), *checker.measures()]


def _faults_with_subnets(net: Net) -> list[Fault]:
    """One copy of each subnet is checked, however many there are."""
    from srn.nets.flattening import Flattening

    flattening = Flattening(net)
    flat = flattening.net(patterns=True)
    faults = {fault.key: [fault] for fault in flattening.faults}
    firsts: dict[tuple[str, ...], tuple[str, ...]] = {}
    for fault in faults_of(flat):
        declared = flattening.as_declared(fault)
        # The parameters are there for every copy, and the first copy speaks for the others.
        if declared.key not in faults:
            firsts[declared.key] = fault.key
        if firsts.get(declared.key) == fault.key:
            faults.setdefault(declared.key, []).append(declared)
    return [fault for same in faults.values() for fault in same]


class _Checker:
    def __init__(self, net: Net) -> None:
        self.net = net
        self.tables = {table: getattr(net, table) for table in _TABLES}
        self.rewards_only: set[str] = set()  # Formulas that use fires, enabled or dead.
        self.hints = 0

    def constants(self) -> Iterator[Fault]:
        for name, expr in self.net.parameters.items():
            yield from self.check(expr, "constant", ("parameters", name))
        for name, place in self.net.places.items():
            yield from self.check(place.tokens, "constant", ("places", name))
            if place.capacity is not None:
                yield from self.check(place.capacity, "constant", ("places", name, "capacity"))

    def formulas(self) -> Iterator[Fault]:
        formulas = self.net.formulas
        for name, expr in formulas.items():
            yield from self.check(expr, "reward", ("formulas", name))
        try:
            for name in in_order("formulas", formulas):
                if any(map(self.needs_transitions, walk(formulas[name]))):
                    self.rewards_only.add(name)
        except ModelError as error:
            yield from error.faults

    def transitions(self) -> Iterator[Fault]:
        for name, transition in self.net.transitions.items():
            for kind in ARC_KINDS:
                for place in getattr(transition, kind):
                    if place not in self.tables["places"]:
                        message = f"unknown place '{place}'{self.arc_hint(place)}"
                        yield Fault(message, ("transitions", name, kind))
            for key, expr in transition.expressions():
                position = "constant" if key == ("delay",) else "marking"
                yield from self.check(expr, position, ("transitions", name, *key))

    def measures(self) -> Iterator[Fault]:
        measures, faults = self.net.measures, list[Fault]()
        for name, expr in measures.items():
            faults += self.check(expr, "measure", ("measures", name))
        yield from faults
        try:
            in_order("measures", measures)
        except ModelError as error:
            # `up = "up"` is a forgotten operator, reported above, rather than a circle.
            yield from (f for f in error.faults if f.key[-1] not in self.marking_names())
            return
        own = [n for n, expr in measures.items() if any(map(is_statistic, walk(expr)))]
        if own and not faults:
            written_out = expanded("measures", measures)
            for name in own:
                with collecting(faults), located("measures", name):
                    lowered(written_out[name])
            yield from faults

    def marking_names(self) -> set[str]:
        return {*self.net.places, *self.net.formulas}

    def needs_transitions(self, node: Expr) -> bool:
        return isinstance(node, Activity) or (
            isinstance(node, Name) and node.name in self.rewards_only
        )

    def check(self, expr: Expr, position: str, key: tuple[str, ...]) -> Iterator[Fault]:
        if isinstance(expr, Number):
            return
        for node in walk(expr, into_operators=False):
            if isinstance(node, Operator) and position == "measure":
                for role, arg in node.arguments.items():
                    if role == "time" and is_condition(arg) and arg.args:
                        form = f"{node.op}({', '.join(node.arguments)})"
                        yield Fault(f"the time comes first: write {form}", key)
                        break
                    inner = "constant" if role in CONSTANT_ROLES else "reward"
                    yield from self.check(arg, inner, key)
            elif problem := self.problem(node, position, key):
                yield Fault(problem, key)

    def problem(self, node: Expr, position: str, key: tuple[str, ...]) -> str | None:
        if isinstance(node, Operator) or (is_statistic(node) and position != "measure"):
            return f"{node.op}() can only be used in a measure, and not inside another operator"
        if is_aggregate(node):
            return names_no_subnet(node)
        if position == "marking" and self.needs_transitions(node):
            return f"'{node}' depends on what is enabled, so only a measure can use it"
        if isinstance(node, Name):
            return self.name_problem(node.name, position, key)
        if isinstance(node, Activity | Function) and position in ("constant", "measure"):
            return _varies(str(node), position)
        if isinstance(node, Activity) and node.op != "dead":
            groups = self.net.firing_groups or {}
            if node.transition in groups or node.transition in self.tables["transitions"]:
                return None
            hint = did_you_mean(node.transition, groups) or self.hint(
                node.transition, "transitions"
            )
            return f"unknown transition '{node.transition}'{hint}"
        return None

    def name_problem(self, name: str, position: str, key: tuple[str, ...]) -> str | None:
        holders = [table for table in _TABLES if name in self.tables[table]]
        varies = "places" in holders or "formulas" in holders
        if varies and position == "measure" and key[-1] == name:
            return _varies(name, position)
        if any(table in _VISIBLE[position] for table in holders):
            return None
        if varies:
            return _varies(name, position)
        if "measures" in holders:
            return f"'{name}' is a measure: only a measure can use it, outside any operator"
        if self.hints < _MOST_HINTS and (odd := self.odd_name(name)):
            return (
                f"'{name}' cannot be used here; if you mean {odd}, write it in backticks: `{odd}`"
            )
        if name == "e":
            return "unknown name 'e'; write exp(x) for a power of e"
        if holders:
            return f"'{name}' is a transition; a measure can use fires({name}) or enabled({name})"
        return f"unknown name '{name}'{self.hint(name, *_VISIBLE[position])}"

    def odd_name(self, part: str) -> str | None:
        """A name such as repair-rate, which an expression would read as several."""
        self.hints += 1
        names = chain(self.net.parameters, self.net.places, self.net.formulas)
        return next((n for n in names if n != part and part in re.split(r"[-\s/]", n)), None)

    def arc_hint(self, text: str) -> str:
        if counted := re.fullmatch(r"\s*(\d+)\s*[*x ]\s*(\S+)", text):
            return f"; give a multiplicity as a table: {{ {counted[2]} = {counted[1]} }}"
        if re.search("[,;+]", text):
            return '; give several places as a list: ["a", "b"]'
        return self.hint(text, "places")

    def hint(self, name: str, *tables: str) -> str:
        self.hints += 1
        if self.hints > _MOST_HINTS:
            return ""
        return did_you_mean(name, chain.from_iterable(self.tables[table] for table in tables))


def _varies(text: str, position: str) -> str:
    if position == "measure":
        return f"'{text}' changes with the marking; put it in an operator, such as steady({text})"
    return f"'{text}' changes with the marking, but only numbers and parameters can be used here"
