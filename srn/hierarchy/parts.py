"""What the parts of blocks and gates stand for, and which of them rest on the same unit.

A unit is a net, an event, a block, a gate, or a formula that is itself a part. An import passes on
a number and not a state, so the search stops there; so does an event. A set of units is held as
the bits of an integer.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import nullcontext
from functools import reduce
from itertools import islice
from typing import NamedTuple, TypeAlias

from srn.diagrams.builder import recursively
from srn.errors import ModelError, listing, located
from srn.expressions.aggregates import mentioned
from srn.expressions.tree import ONE, Apply, Expr, Name, Operator, is_condition, operators_in, walk
from srn.hierarchy import limits
from srn.hierarchy.elements import Block, Gate
from srn.hierarchy.names import COMPOSITES, lookup, owner
from srn.hierarchy.operators import is_logical, is_part, on_markings, reads_marking
from srn.hierarchy.scopes import Scope
from srn.nets.net import Net


class Thing(NamedTuple):
    """An expression in the scope that declares it.

    `kind` is the table of a name; or "net" for a net's measure or parameter, "logic" for an `and`
    or an `or` of parts, "condition" for one on markings, and "other".
    """

    scope: Scope
    expr: Expr
    kind: str

    @property
    def name(self) -> str:
        return self.scope.dotted(mentioned(self.expr) or str(self.expr))

    @property
    def key(self) -> tuple[str, ...]:
        """Where a block or a gate is in its file."""
        own = () if self.kind == "logic" else (self.kind, mentioned(self.expr))
        return (*self.scope.key, *own)

    @property
    def composite(self) -> Block | Gate | None:
        """The block or gate that it is, if any."""
        if self.kind in COMPOSITES:
            hierarchy, name = self.scope.hierarchy, mentioned(self.expr)
            return hierarchy.blocks.get(name) or hierarchy.gates[name]
        if isinstance(self.expr, Apply) and self.kind == "logic":
            return Gate("", "and" if self.expr.op == "and" else "or", self.expr.args)
        return None

    def counts(self) -> tuple[int, int]:
        """How many parts of a block or gate must hold, and how many copies there are of each."""
        composite = self.composite
        assert composite
        with located(*self.key, "copies"):
            copies = self.scope.count(composite.copies, limits.BLOCK_TERMS)
        n = len(composite.parts) * copies
        if composite.k is None:
            return n if composite.kind in ("series", "and") else 1, copies
        with located(*self.key, "k"):
            return self.scope.count(composite.k, n), copies


class Support(NamedTuple):
    """The `units` that something rests on, and those that it only takes a number from."""

    units: int
    numbers: int = 0
    #: Whether a part is a condition on markings, so that it is one too.
    conditions: bool = False


_Search: TypeAlias = Generator[Thing, Support, Support]


class Parts:
    """The parts of one hierarchy, at all levels. `child` gives the scope of a submodel."""

    def __init__(self, child: Callable[[Scope, str], Scope] = Scope.child) -> None:
        self._child = child
        self._bits: dict[Thing | Scope, int] = {}
        self._supports: dict[Thing, Support] = {}
        self._resolved: dict[tuple[Scope, Expr], tuple[Thing, bool]] = {}
        self._sharing: set[Thing] = set()
        self._repeated = 0
        self._named_alone: dict[str, None] = {}

    def resolved(self, scope: Scope, part: Expr) -> tuple[Thing, bool]:
        """What a part is another name for, and whether it is the complement of that."""
        if (scope, part) not in self._resolved:
            expr, negated = complemented(part, logical=not scope.is_constant(part))
            if is_logical(expr) and not scope.is_constant(expr):
                thing = Thing(scope, expr, "logic")
            elif on_markings(scope.hierarchy, expr):
                thing = Thing(scope, expr, "condition")
            else:
                thing = self.declared(scope, expr)
            while thing.kind in ("formulas", "measures"):
                expr, flipped = complemented(_definition(thing))
                if not isinstance(expr, Name | Operator):
                    break
                thing, negated = self.declared(thing.scope, expr), negated ^ flipped
            self._resolved[scope, part] = thing, negated
        return self._resolved[scope, part]

    def declared(self, scope: Scope, expr: Expr) -> Thing:
        """A name where it is declared, or any other expression as it stands."""
        while isinstance(expr, Name) and not isinstance(scope.model, Net):
            with located(*scope.key) if scope.path else nullcontext():
                found = lookup(scope.model, expr.name)
            if isinstance(found, str):
                return Thing(scope, expr, found)
            scope, expr = self._child(scope, found[0].name), Name(found[1])
        return Thing(scope, expr, "net" if isinstance(scope.model, Net) else "other")

    def below(self, scope: Scope, path: tuple[str, ...]) -> Scope:
        """The scope of a submodel at any depth."""
        return reduce(self._child, path, scope)

    def shares(self, composite: Thing) -> bool:
        """Whether two parts of a block or gate rest on one unit."""
        self.support(composite)
        return composite in self._sharing

    def support(self, thing: Thing) -> Support:
        """What something rests on."""
        return recursively(self._search, thing, self._supports)

    def bit(self, unit: Thing | Scope) -> int:
        """The set that holds one unit."""
        return 1 << self._bits.setdefault(unit, len(self._bits))

    def named(self, units: int) -> list[str]:
        """The names in a set of units."""
        chosen = zip(self._bits, reversed(f"{units:b}"), strict=False)
        every = (unit for unit, digit in chosen if digit == "1")
        return [".".join(u.path) if isinstance(u, Scope) else u.name for u in every]

    def as_part(self, thing: Thing) -> Support:
        """The same for a whole part. A number or a parameter may serve for any number of units."""
        if (support := self.support(thing)).units:
            return support
        is_number = thing.kind in ("parameters", "other") or _is_parameter(thing)
        return Support(0, self.bit(thing)) if is_number else Support(self.bit(thing))

    def compare(self, supports: Iterable[Support]) -> None:
        """Look for a number that serves several independent parts of a diagram."""
        units = numbers = 0
        for own in supports:
            self._repeated |= (own.numbers & (numbers | units)) | (own.units & numbers)
            units, numbers = units | own.units, numbers | own.numbers

    def notes(self) -> Iterator[str]:
        """Caveats about the diagrams that have been searched."""
        if self._repeated:
            names = listing((f"'{name}'" for name in self.named(self._repeated)), 5)
            yield (
                f"a diagram takes a probability from {names} more than once, each time for an "
                "independent part; for one shared part, declare it in [events] and use that name"
            )
        for name in islice(self._named_alone, 1):
            yield (
                f"in a gate, as in a block, '{name}' alone means that the submodel works; for its "
                f"failure write 'not {name}'"
            )

    def _search(self, thing: Thing) -> _Search:
        scope, expr, kind = thing
        if composite := thing.composite:
            return (yield from self._search_parts(thing, composite))
        if kind == "parameters":
            return Support(0)
        if kind == "net":
            net, name = scope.model, mentioned(expr)
            # A closed form has no places, but its measures speak of one system's state.
            reads = name in net.measures and (
                not getattr(net, "places", ()) or operators_in(*net._wanted([name]).values())
            )
            return Support(self.bit(scope) if reads else 0)
        units = numbers = 0
        expr = expr if kind in ("other", "condition") else _definition(thing)
        for node in walk(expr, into_operators=False):
            for leaf in walk(node) if isinstance(node, Operator) else [node]:
                inside = leaf is not node or kind == "condition"
                if inside and reads_marking(scope.hierarchy, leaf):
                    found = owner(scope.hierarchy, mentioned(leaf))
                    units |= self.bit(self.below(scope, found[0])) if found else 0
                elif isinstance(leaf, Name) and (not inside or is_part(scope.hierarchy, leaf)):
                    support = yield self.declared(scope, leaf)
                    units, numbers = units | support.units, numbers | support.numbers
        if kind == "events":
            return Support(self.bit(thing), units)
        return Support(units, numbers, kind == "condition")

    def _search_parts(self, whole: Thing, composite: Block | Gate) -> _Search:
        supports, units, numbers = [], 0, 0
        for part in composite.parts:
            thing = self.resolved(whole.scope, part)[0]
            yield thing
            supports.append(own := self.as_part(thing))
            if whole.kind == "logic" and not (own.units or is_condition(thing.expr)):
                raise ModelError(
                    f"'{whole.expr}' joins events or conditions, and '{part}' is a number; "
                    "declare it in [events]"
                )
            if units & own.units:
                self._sharing.add(whole)
            units, numbers = units | own.units, numbers | own.numbers
            if whole.kind == "gates" and len(composite.parts) > 1 and _is_submodel(whole, part):
                self._named_alone[mentioned(part)] = None
        if whole not in self._sharing:
            self.compare(supports)
        return Support(units | self.bit(whole), numbers, any(s.conditions for s in supports))


def complemented(expr: Expr, logical: bool = False) -> tuple[Expr, bool]:
    """x and True, if `expr` is 1 - x; or if it is `not x` and that is `logical`."""
    negated = False
    while isinstance(expr, Apply):
        if logical and expr.op == "not":
            expr = expr.args[0]
        elif expr.op == "+" and expr.args[0] is ONE and len(expr.args) == 2:
            if getattr(expr.args[1], "op", "") != "neg":
                break
            expr = expr.args[1].args[0]
        else:
            break
        negated = not negated
    return expr, negated


def _definition(thing: Thing) -> Expr:
    table: Mapping[str, Expr] = getattr(thing.scope.model, thing.kind)
    return table[mentioned(thing.expr)]


def _is_parameter(thing: Thing) -> bool:
    return thing.kind == "net" and mentioned(thing.expr) in thing.scope.model.parameters


def _is_submodel(gate: Thing, part: Expr) -> bool:
    return mentioned(part) in gate.scope.hierarchy.submodels
