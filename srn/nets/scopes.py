"""The copies of a net's subnets, and what a name means in each of them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from srn.errors import ModelError, did_you_mean
from srn.expressions.tree import Expr
from srn.nets.definitions import expanded

if TYPE_CHECKING:
    from srn.nets.net import Net, Subnet

VALUES = ("parameters", "places", "formulas")
TABLES = (*VALUES, "transitions", "measures")
_NUMBERED = re.compile(r"(0|[1-9][0-9]{0,17})\.(.+)", re.DOTALL)


def split(net: Net, name: str) -> tuple[Subnet, int | None, str] | None:
    """The subnet that a dotted `name` leads into, the number of a copy, and the rest."""
    end = len(name)
    while net._subnets and (end := name.rfind(".", 0, end)) > 0:
        if subnet := net._subnets.get(name[:end]):
            rest = name[end + 1 :]
            if subnet.copies is not None and (numbered := _NUMBERED.fullmatch(rest)):
                return subnet, int(numbered[1]), numbered[2]
            return subnet, None, rest
    return None


def holds(net: Net, name: str, *tables: str) -> bool:
    """Whether `name` is in one of the `tables` of `net` or of a subnet, given enough copies."""
    if any(name in getattr(net, "_" + table) for table in tables):
        return True
    found = split(net, name)
    return found is not None and holds(found[0], found[2], *tables)


def in_subnet(flat: Net, name: str, *tables: str) -> bool:
    """Whether `name` is in the `tables` of a subnet that a `flat` net has written out."""
    found = split(flat._declared, name) if flat._declared else None
    return found is not None and holds(found[0], found[2], *tables)


@dataclass(eq=False)
class Family:
    """The copies of one subnet in one scope."""

    subnet: Subnet
    #: The scope without a number. It is the only one, or else holds what the copies have in common.
    common: Scope
    #: None if the subnet has no `copies`, or a faulty number of them.
    copies: list[Scope] | None = None


#: The copy that an enclosing `sum` has come to, in each family that it goes over.
Bound: TypeAlias = Mapping[Family, "Scope"]


class Found(NamedTuple):
    """Where a name is declared, and as what."""

    scope: Scope
    name: str
    #: The families with copies that it passes without a number, outermost first.
    open: tuple[Family, ...] = ()
    #: Whether no number follows the first of those, so that it means all the copies alike.
    is_common: bool = True
    #: The scope in which the search ended, and from which the name leads down.
    start: Scope | None = None


@dataclass(eq=False)
class Scope:
    """The whole net, one copy of a subnet, or the pattern that stands for all the copies."""

    net: Net
    prefix: str = ""
    key: tuple[str, ...] = ()
    parent: Scope | None = None
    #: The scope with one number fewer, whose parameters are this one's defaults.
    default: Scope | None = None
    #: Whether it is a pattern or lies in one, so that only its parameters are in the flat net.
    is_pattern: bool = False
    families: dict[str, Family] = field(default_factory=dict)

    @cached_property
    def unnumbered(self) -> Scope:
        """The scope of the same subnet that has no number at any level."""
        return self.default.unnumbered if self.default else self

    @cached_property
    def measures(self) -> dict[str, Expr]:
        """The net's measures, none in terms of another."""
        return self.default.measures if self.default else expanded("measures", self.net._measures)

    @property
    def share(self) -> Mapping[str, str]:
        """The enclosing net's place for each place that is shared."""
        return getattr(self.net, "share", {}) if self.parent else {}

    def outwards(self) -> Iterator[Scope]:
        """This scope and those around it."""
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.parent

    def inwards(self, patterns: bool) -> Iterator[Scope]:
        """This scope and all the copies in it, or else the pattern of each subnet."""
        yield self
        for family in self.families.values():
            single = patterns or family.subnet.copies is None
            for scope in [family.common] if single else family.copies or ():
                yield from scope.inwards(patterns)

    def find(self, name: str, tables: tuple[str, ...], bound: Bound) -> Found | None:
        """The nearest declaration of `name` in one of `tables`; or in another, which is a fault."""
        for wanted in (tables, TABLES):
            for scope in self.outwards():
                if scope.declares(name, wanted) or split(scope.net, name):
                    return scope._inside(name, tables, bound)._replace(start=scope)
        return None

    def declares(self, name: str, tables: tuple[str, ...]) -> bool:
        """Whether `name` is in one of its own `tables`. An action counts as a transition."""
        if "transitions" in tables and name in (self.net.firing_groups or ()):
            return True
        return any(name in getattr(self.net, "_" + table) for table in tables)

    def _inside(self, name: str, tables: tuple[str, ...], bound: Bound) -> Found:
        scope, rest, unnumbered = self, name, list[Family]()
        is_common = True
        while found := split(scope.net, rest):
            if "measures" in tables and rest in scope.net._measures:
                break
            subnet, number, rest = found
            family = scope.families[subnet.name]
            scope = bound.get(family, family.common)
            if number is None and subnet.copies is not None and family not in bound:
                unnumbered.append(family)
            elif number is not None and family.copies is not None:
                count = len(family.copies)
                if not 0 < number <= count:
                    has = f"{count:,} cop{'y' if count == 1 else 'ies'}"
                    advice = ", counted from 1" * (number == 0)
                    raise ModelError(f"there is no '{name}': '{subnet.name}' has {has}{advice}")
                scope, is_common = family.copies[number - 1], not unnumbered
        if not scope.declares(rest, TABLES):
            stem = name.removesuffix(rest)
            known = (stem + own for table in tables for own in getattr(scope.net, table))
            raise ModelError(f"unknown name '{name}'{did_you_mean(name, known)}")
        return Found(scope, rest, tuple(unnumbered), is_common)


def leads_into(scope: Scope, name: str) -> bool:
    """Whether `name`, in the enclosing net, leads back into the subnet of `scope`."""
    found = split(scope.parent.net, name) if scope.parent else None
    return found is not None and found[0] is scope.net
