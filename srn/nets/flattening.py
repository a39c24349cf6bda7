"""A net with subnets as one flat net, in which the third host's `up` is `host.3.up`."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from srn import limits
from srn.declarations import unknown_parameter
from srn.errors import Fault, LimitError, ModelError, collecting, did_you_mean, located
from srn.expressions.aggregates import is_aggregate, mentioned
from srn.expressions.printer import number_text
from srn.expressions.scalar import evaluate
from srn.expressions.tree import ONE, Expr, Name, Number, names_in, rewrite, walk
from srn.nets.definitions import parameter_values
from srn.nets.elements import ARC_KINDS, Transition
from srn.nets.net import Net, add_transition
from srn.nets.renaming import RESULTS, Renaming
from srn.nets.scopes import TABLES, VALUES, Family, Scope, holds, leads_into, split

_Key = tuple[str, ...]
_UNKNOWN = re.compile("(unknown (name|place|transition) '([^']*)')(; did you mean .*)?")
#: The most of each in a flat net.
_MOST = {
    "copies of subnets": limits.COPIES,
    "places": limits.PLACES,
    **dict.fromkeys(("parameters", "formulas", "transitions", "measures"), limits.TRANSITIONS),
}


def flattened(net: Net) -> Net:
    """`net` with every copy of its subnets written out, for the values that its parameters have."""
    if not net.subnets:
        if net._declared and not counts_hold(counts_of(net), parameter_values(net.parameters)):
            raise ModelError("this net is already flat, so its numbers of copies cannot change")
        return net
    net.validate()
    flattening = Flattening(net)
    flat = flattening.net()
    if flattening.faults:
        raise ModelError(*flattening.faults)
    flat._declared = net.copy()
    return flat


def counts_of(net: Net) -> dict[Expr, int]:
    """Each number of copies that a net has or was flattened with, by its flat expression."""
    declared = net._declared or net
    return Flattening(declared).counts if declared.subnets else {}


def counts_hold(counts: Mapping[Expr, int], values: Mapping[str, float]) -> bool:
    """Whether these values of the flat net's parameters give the same `counts`."""
    return all(evaluate(expr, values) == count for expr, count in counts.items())


def in_flat_names(net: Net, expr: Expr, is_measure: bool = False) -> Expr:
    """`expr`, which may speak of the subnets that `net` was flattened from, in its own names."""
    tables = [getattr(net, table) for table in TABLES]

    def is_flat(node: Expr) -> bool:
        name = mentioned(node)
        return any(name in table for table in tables) if name else not is_aggregate(node)

    if net._declared is None or all(map(is_flat, walk(expr))):
        return expr
    top = Flattening(net._declared).top
    return Renaming(top, patterns=False).expr(expr, top, RESULTS if is_measure else VALUES)


class Flattening:
    """The copies of a net's subnets and their `parameters`. The rest is made on demand.

    What is wrong goes into `faults`, once for each declaration and under its key.
    """

    def __init__(self, net: Net) -> None:
        self.top = Scope(net)
        #: The flat net's: `host.lam` for all the copies, and `host.3.lam` for one.
        self.parameters: dict[str, Expr] = {}
        self.counts: dict[Expr, int] = {}
        self._faults: dict[_Key, list[Fault]] = {}
        self._homes: dict[tuple[str, str], Scope] = {}
        self._set_outside: set[str] = set()
        self._following: dict[str, str] = {}
        self._sizes: Counter[str] = Counter()
        self._expand(self.top)
        self._follow()

    @property
    def faults(self) -> list[Fault]:
        """The faults so far."""
        return [fault for faults in self._faults.values() for fault in faults]

    def as_declared(self, fault: Fault) -> Fault:
        """A fault of the flat net, in the table and the names that the user wrote."""
        if len(fault.key) < 2 or not (scope := self._homes.get((fault.key[0], fault.key[1]))):
            return fault
        table, name, *rest = (part.removeprefix(scope.prefix) for part in fault.key)
        message = fault.message
        if scope.parent and (unknown := _UNKNOWN.fullmatch(message)):
            tables = VALUES if unknown[2] == "name" else (unknown[2] + "s",)
            known = (n for s in scope.outwards() for t in tables for n in getattr(s.net, t))
            message = unknown[1] + (did_you_mean(unknown[3], known) or unknown[4] or "")
        return replace(fault, message=message, key=(*scope.key, table, name, *rest))

    def net(self, patterns: bool = False) -> Net:
        """The flat net. With `patterns` it has one copy of each subnet, which has no number."""
        flat = Net(self.top.net.name, self.top.net.description)
        renaming = Renaming(self.top, patterns)
        flat._parameters = dict(self.parameters)
        scopes = list(self.top.inwards(patterns))
        for scope in scopes:
            if patterns:
                self._check_names(scope, renaming)
            self._add(flat, scope, renaming)
            flat.notes += [note for note in scope.net.notes if note not in flat.notes]
        for name, expr in self.measures(patterns=patterns).items():
            with self._at(self._homes["measures", name], "measures"):
                flat.measure(name, expr)
        if any(scope.net.firing_groups is not None for scope in scopes):
            flat.firing_groups = dict(pair for scope in scopes for pair in _groups(scope))
        return flat

    def measures(self, also: Iterable[str] = (), patterns: bool = False) -> dict[str, Expr]:
        """The flat net's measures, and those in `also` that a copy has but does not report."""
        renaming, wanted = Renaming(self.top, patterns), set(also)
        measures: dict[str, Expr] = {}
        for scope in self.top.inwards(patterns):
            for name, expr in scope.net.measures.items():
                if renaming.reports(scope) or scope.prefix + name in wanted:
                    self._homes["measures", scope.prefix + name] = scope
                    measures[scope.prefix + name] = ONE
                    with self._at(scope, "measures", name):
                        measures[scope.prefix + name] = renaming.expr(expr, scope, RESULTS)
        return measures

    @contextmanager
    def _at(self, scope: Scope, *key: str) -> Iterator[None]:
        """Note the faults of one declaration, unless another copy has shown them."""
        faults: list[Fault] = []
        with collecting(faults), located(*scope.key, *key):
            yield
        if faults:
            self._faults.setdefault((*scope.key, *key), faults)

    def _expand(self, scope: Scope) -> None:
        for name in scope.net.parameters:
            self._parameter(scope, name)
        for name, subnet in scope.net.subnets.items():
            default = scope.default and scope.default.families[name].common
            is_pattern = scope.is_pattern or subnet.copies is not None
            key = (*scope.key, "subnets", name)
            common = Scope(subnet, f"{scope.prefix}{name}.", key, scope, default, is_pattern)
            scope.families[name] = family = Family(subnet, common)
            self._admit(common, 1)
            self._expand(common)
            if subnet.copies is not None:
                with self._at(common, "copies"):
                    count = self._count(subnet.copies, scope)
                    family.copies = [common] * count
            if family.copies and not scope.is_pattern:
                first = replace(common, default=common, is_pattern=False)
                self._admit(first, len(family.copies))
                family.copies = [
                    replace(first, prefix=f"{common.prefix}{number}.", families={})
                    for number in range(1, len(family.copies) + 1)
                ]
                for copy in family.copies:
                    self._expand(copy)

    def _admit(self, scope: Scope, count: int) -> None:
        """Refuse `count` scopes like this one, before they are made, if they pass a limit."""
        sizes = {table: len(getattr(scope.net, table)) for table in TABLES}
        if scope.is_pattern:
            sizes = {"parameters": sizes["parameters"]}
        if scope.default or not scope.is_pattern:
            sizes["copies of subnets"] = 1
        for what, size in sizes.items():
            self._sizes[what] += count * size
            if self._sizes[what] > _MOST[what]:
                message = (
                    f"a net may have {_MOST[what]:,} {what}, all levels together, and these "
                    "copies make more; count like parts with the tokens of one place"
                )
                raise LimitError(Fault(message, (*scope.key, "copies")))

    def _parameter(self, scope: Scope, name: str) -> None:
        flat = scope.prefix + name
        if flat in self.parameters:  # An enclosing net has set it.
            return
        self._homes["parameters", flat], self.parameters[flat] = scope, ONE
        with self._at(scope, "parameters", name):
            self.parameters[flat] = own = _constant(scope.net.parameters[name], scope)
            if scope.default:
                shared = scope.default.prefix + name
                if (
                    shared in self._set_outside
                    or self._homes["parameters", shared] is not scope.default
                ):
                    self._set_outside.add(flat)
                if flat in self._set_outside or own is _constant(
                    scope.net.parameters[name], scope.default
                ):
                    self.parameters[flat] = Name(shared)
                else:
                    self._following[flat] = shared

    def _follow(self) -> None:
        """Let `host.3.mu = 2 * host.3.lam` follow a change in `host.mu` as well.

        The term that is added is zero until then. It gives the derivative by `host.mu`.
        """
        if not self._following or self._faults:
            return
        with suppress(ModelError):  # Validation says what is wrong.
            values = parameter_values(self.parameters)
            for flat, shared in self._following.items():
                if math.isfinite(values[shared]):
                    self.parameters[flat] += Name(shared) - self.parameters[shared]

    def _count(self, copies: Expr, scope: Scope) -> int:
        expr = _constant(copies, scope)
        if expr not in self.counts:
            sources, pending = {}, names_in(expr)
            while pending:
                if (name := pending.pop()) not in sources:
                    if name not in self.parameters:
                        hint = did_you_mean(name, scope.net.parameters)
                        raise ModelError(f"'{name}' is no parameter of the enclosing net{hint}")
                    sources[name] = self.parameters[name]
                    pending += names_in(sources[name])
            try:
                values = parameter_values(sources)
            except ModelError as error:
                fault = error.faults[0]
                raise ModelError(f"the parameter '{fault.key[1]}': {fault.message}") from None
            count = evaluate(expr, values)
            if not (0 <= count <= limits.COPIES and count % 1 == 0):
                raise ModelError(
                    f"the number of copies must be a whole number from 0 to {limits.COPIES:,}, "
                    f"not {number_text(count)}"
                )
            self.counts[expr] = int(count)
        return self.counts[expr]

    def _check_names(self, scope: Scope, renaming: Renaming) -> None:
        """Shared places must exist, and a name that leads into a subnet can only set a value."""
        net = scope.net
        for inner, outer in scope.share.items():
            with self._at(scope, "share", inner):
                assert scope.parent
                found = scope.parent.find(outer, ("places",), {})
                if inner not in net.places:
                    hint = did_you_mean(inner, net.places)
                    raise ModelError(f"the subnet has no place '{inner}'{hint}")
                if not (found and found.name in found.scope.net.places) or leads_into(scope, outer):
                    hint = did_you_mean(outer, scope.parent.net.places)
                    raise ModelError(f"the enclosing net has no place '{outer}'{hint}")
                renaming.name(inner, scope, ("places",))
        for table in (*VALUES, "transitions"):
            for name in getattr(net, table):
                if not (inside := split(net, name)):
                    continue
                with self._at(scope, table, name):
                    if table != "parameters":
                        raise ModelError(
                            f"declare it in the subnet '{inside[0].name}', or rename it"
                        )
                    if not holds(inside[0], inside[2], "parameters"):
                        fault = unknown_parameter(inside[2], inside[0].parameters, "subnet")
                        raise ModelError(fault.message)
                    renaming.name(name, scope, VALUES)

    def _add(self, flat: Net, scope: Scope, renaming: Renaming) -> None:
        net, prefix = scope.net, scope.prefix

        def renamed(expr: Expr, *key: str) -> Expr:
            if not isinstance(expr, Number):
                with self._at(scope, *key):
                    return renaming.expr(expr, scope)
                return ONE  # A stand-in, so that the other faults are found too.
            return expr

        for table in ("places", "formulas", "transitions"):
            self._homes |= {(table, prefix + name): scope for name in getattr(net, table)}
        with self._at(scope):
            for name, place in net.places.items():
                if name not in scope.share:
                    capacity = place.capacity
                    capacity = None if capacity is None else renamed(capacity, "places", name)
                    flat.place(prefix + name, renamed(place.tokens, "places", name), capacity)
            for name, expr in net.formulas.items():
                flat.formula(prefix + name, renamed(expr, "formulas", name))
            for name, transition in net.transitions.items():
                exprs = {
                    expr: renamed(expr, "transitions", name, *key)
                    for key, expr in transition.expressions()
                }
                twin = transition.mapped(exprs.__getitem__, self._ends(transition, scope, renaming))
                add_transition(flat, replace(twin, name=prefix + name))

    def _ends(self, transition: Transition, scope: Scope, renaming: Renaming) -> dict[str, str]:
        """The flat names of the places on a transition's arcs."""
        ends: dict[str, str] = {}
        for kind in ARC_KINDS:
            if arcs := getattr(transition, kind):
                with self._at(scope, "transitions", transition.name, kind):
                    ends |= {place: renaming.name(place, scope, ("places",)) for place in arcs}
        return ends


def _constant(expr: Expr, scope: Scope) -> Expr:
    """A parameter or a count in flat names. It cannot wait for the copies, as it decides them."""
    if isinstance(expr, Number):
        return expr
    for node in filter(is_aggregate, walk(expr)):
        raise ModelError(f"{node.op}() cannot be used here; use it in a formula or a measure")

    def leaf(node: Expr) -> Expr:
        for home in scope.outwards() if isinstance(node, Name) else ():
            assert isinstance(node, Name)
            if split(home.net, node.name) or home.declares(node.name, VALUES):
                return Name(home.prefix + node.name)
        return node

    return rewrite(expr, leaf)


def _groups(scope: Scope) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The actions of a translated net. In any other, each transition is one."""
    groups = scope.net.firing_groups
    if groups is None:
        groups = {name: (name,) for name in scope.net.transitions}
    for name, members in groups.items():
        yield scope.prefix + name, tuple(scope.prefix + member for member in members)
