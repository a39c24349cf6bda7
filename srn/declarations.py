"""What nets and hierarchies share: tables of names, declared one at a time."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

from srn.display import Drawn
from srn.errors import Fault, ModelError, did_you_mean, listing, located
from srn.expressions.parser import canonical
from srn.expressions.tree import Expr, ExprLike, Name, as_expr

_REPLACED_BY = {"measures": "with_measures", "parameters": "with_parameters"}


class UnknownParameter(Fault):
    """A value was given for a name that the model lacks, as opposed to a wrong value."""


def unknown_parameter(name: str, known: Collection[str], owner: str = "model") -> Fault:
    """The fault for setting `name`, which is none of the `known` parameters."""
    hint = did_you_mean(name, known) or f"; it has {listing(known) or 'none'}"
    return UnknownParameter(f"the {owner} has no parameter '{name}'{hint}")


def unknown_measure(name: str, known: Collection[str]) -> ModelError:
    """The error for asking for `name`, which is none of the `known` measures."""
    hint = did_you_mean(name, known) or f"; it has {listing(known) or 'none'}"
    return ModelError(f"the model has no measure '{name}'{hint}")


def name_of(key: object) -> str:
    """The name that a key stands for: text, or what a declaration returned."""
    return key.name if isinstance(key, Name) else canonical(str(key))


class Declarations(Drawn, ABC):
    """Parameters, formulas and measures, and the caveats in `notes` that every result repeats.

    The table that a fault's key calls `measures` is the attribute `_measures`, and so on.
    """

    def __init__(self, name: str, description: str) -> None:
        self.name = name
        self.description = description
        self.notes: list[str] = []
        self._parameters: dict[str, Expr] = {}
        self._formulas: dict[str, Expr] = {}
        self._measures: dict[str, Expr] = {}

    @property
    def parameters(self) -> Mapping[str, Expr]:
        """Each parameter's definition."""
        return MappingProxyType(self._parameters)

    @property
    def formulas(self) -> Mapping[str, Expr]:
        """Each formula's definition."""
        return MappingProxyType(self._formulas)

    @property
    def measures(self) -> Mapping[str, Expr]:
        """Each measure's definition."""
        return MappingProxyType(self._measures)

    def parameter(self, name: str, value: ExprLike) -> Name:
        """Declare a parameter: a number, or an expression of other parameters."""
        return self._define("parameters", name, value)

    def formula(self, name: str, expression: ExprLike) -> Name:
        """Name an expression that others use, and that the result leaves out."""
        return self._define("formulas", name, expression)

    def measure(self, name: str, expression: ExprLike) -> Name:
        """Declare a measure: a number that the result gives. It may use other measures."""
        return self._define("measures", name, expression)

    def copy(self) -> Self:
        """A model that can be added to without changing this one."""
        twin = copy.copy(self)
        vars(twin).update({key: copy.copy(value) for key, value in vars(self).items()})
        return twin

    def with_measures(self, measures: Mapping[str, ExprLike]) -> Self:
        """A copy with more measures; one with a known name replaces the old."""
        twin = self.copy()
        for name, expression in measures.items():
            twin._measures.pop(canonical(name), None)
            twin.measure(name, expression)
        return twin

    __iter__ = None  # Or `in` and `for` would fall back on a subclass's __getitem__.

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return self._identity() == other._identity()

    @abstractmethod
    def validate(self) -> None:
        """Raise a `ModelError` that lists every fault which shows without solving."""

    @abstractmethod
    def _wanted(self, only: Sequence[str] | None) -> dict[str, Expr]:
        """The measures that `only` names, or those to report, as a solution is asked for them."""

    @abstractmethod
    def _structure(self) -> Hashable:
        """Equal for two live models only if they differ at most in their parameters' values."""

    @abstractmethod
    def _with_nets(self, change: Callable[[Any], Any], done: dict[int, Any]) -> Self:
        """A copy with each net passed through `change`. `done` holds the copies made, by id."""

    @staticmethod
    def _names(only: Iterable[str] | None) -> tuple[str, ...] | None:
        """The names in an argument that takes one measure or several."""
        if only is None:
            return None
        single = isinstance(only, str) or not isinstance(only, Iterable)
        return (name_of(only),) if single else tuple(map(name_of, only))

    @abstractmethod
    def _identity(self) -> object:
        """Equal for two live models that mean the same."""

    @abstractmethod
    def _rivals(self, table: str) -> Iterable[str]:
        """The tables whose names are not free for use in `table`."""

    def _claim(self, table: str, name: str) -> str:
        """`name` in its canonical spelling, if it is free for use in `table`."""
        if not isinstance(name, str) or not name.strip():
            raise ModelError(Fault(f"a name must be text, and not blank: {name!r}", (table,)))
        name = canonical(name)
        for rival in self._rivals(table):
            if name in getattr(self, "_" + rival):
                message = f"there is already a {rival[:-1]} named '{name}'; rename one of them"
                if table == rival and table in _REPLACED_BY:
                    message += f", or replace it with {_REPLACED_BY[table]}"
                raise ModelError(Fault(message, (table, name)))
        return name

    def _define(self, table: str, name: str, value: ExprLike) -> Name:
        name = self._claim(table, name)
        with located(table, name):
            getattr(self, "_" + table)[name] = as_expr(value)
        return Name(name)
