"""A program's constants as parameters, and what the translation assumes of their values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from srn.errors import Fault, ModelError, listing
from srn.expressions.printer import number_text
from srn.expressions.scalar import evaluate
from srn.expressions.tree import ZERO, Expr, Name, names_in
from srn.nets.definitions import in_order, parameter_values
from srn.nets.net import Net
from srn.translators.prism.parser import Constant
from srn.translators.prism.typed import Scope, Typed


class Constants:
    """`definitions` and `values` leave out the constants that rest on an open one."""

    def __init__(self, declared: Mapping[str, Constant], settings: Mapping[str, Any]) -> None:
        self._declared = declared
        self.names = {
            name: Typed(Name(name) != 0 if c.kind == "bool" else Name(name), c.kind)
            for name, c in declared.items()
        }
        self.whole = [Name(name) for name, c in declared.items() if c.kind != "double"]
        scope, blank = Scope(self.names), Net()
        for name, (kind, value, at) in declared.items():
            with at.blamed():
                expr = ZERO if value is None else scope.typed(value).as_kind(kind, f"'{name}'")
                blank.parameter(name, expr)
        blank = blank.with_parameters(settings)
        given = blank._overrides(settings)
        #: The open constants that each constant waits for.
        self._waiting = {n: [n] for n, c in declared.items() if c.value is None and n not in given}
        for name in in_order("parameters", blank.parameters):
            if waiting := self.open_in(blank.parameters[name]):
                self._waiting[name] = waiting
        self.definitions = {n: e for n, e in blank.parameters.items() if n not in self._waiting}
        self.values = parameter_values(self.definitions)
        for name, number in self.values.items():
            kind, _, at = declared[name]
            if (kind == "int" and number % 1 != 0) or (kind == "bool" and number not in (0, 1)):
                wanted = "a whole number" if kind == "int" else "true or false"
                message = f"it must be {wanted}, not {number_text(number)}"
                raise ModelError(Fault(message, ("parameters", name), *at))
        #: Conditions on constants that hold now, and without which the net would be another.
        self.assumed: dict[Expr, None] = {}

    def open_in(self, *exprs: Expr) -> list[str]:
        """The open constants that `exprs` need."""
        needed = {name for used in names_in(*exprs) for name in self._waiting.get(used, ())}
        return [name for name in self._declared if name in needed]

    def require(self, *exprs: Expr) -> None:
        """Ask for the open constants that `exprs` need."""
        if needed := self.open_in(*exprs):
            self._declared[needed[0]].at.fail(f"the model {asking_for(needed)}")

    def assume(self, condition: Expr) -> bool:
        """Whether `condition` holds for the present values. If so, it must hold for later ones."""
        holds = evaluate(condition, self.values) == 1
        if holds and names_in(condition):
            self.assumed[condition] = None
        return holds


def asking_for(names: list[str]) -> str:
    """The end of a sentence about something that needs open constants."""
    settings = " ".join(f"--set {name}=VALUE" for name in names)
    return f"needs a value for {listing(names)}; add {settings}"
