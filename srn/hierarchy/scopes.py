"""Each use of a hierarchy inside another, with the values that are known before solving."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from srn.errors import ModelError, located
from srn.expressions.printer import number_text
from srn.expressions.scalar import Values, evaluate, precisely
from srn.expressions.tree import Expr, Name, names_in
from srn.hierarchy.elements import Submodel
from srn.hierarchy.model import Hierarchy
from srn.model import resolve_flat
from srn.nets.definitions import in_order
from srn.nets.net import Net


@dataclass(eq=False)
class Scope:
    """The top hierarchy, or one submodel at any level below it."""

    model: Net | Hierarchy
    parent: Scope | None = None
    path: tuple[str, ...] = ()
    rank: tuple[int, ...] = ()
    #: Expressions in the parent's names.
    imports: dict[str, Expr] = field(default_factory=dict)
    #: The parent's parameters that shaped this template, and are no parameters of its net.
    shaped_by: list[str] = field(default_factory=list)
    #: Whether `failure_frequency` goes with `availability`, as in a system's closed form.
    knows_frequency: bool = False
    _children: dict[str, Scope] = field(default_factory=dict)
    #: Shared by all scopes, so that like submodels are worked out once.
    _templates: dict[object, Net | Hierarchy] = field(default_factory=dict)

    @property
    def key(self) -> tuple[str, ...]:
        """Its key in a file."""
        return tuple(word for name in self.path for word in ("submodels", name))

    @property
    def hierarchy(self) -> Hierarchy:
        assert isinstance(self.model, Hierarchy)
        return self.model

    def dotted(self, name: str) -> str:
        """`name` as the top hierarchy knows it."""
        return ".".join((*self.path, name))

    @cached_property
    def constants(self) -> Values:
        """The values of the parameters that rest on no submodel's results."""
        known = Values({})
        for name in in_order("parameters", self.model.parameters):
            expr, values = self.model.parameters[name], known
            if self.parent and name in self.imports:
                expr, values = self.imports[name], self.parent.constants
            if values.keys() >= {*names_in(expr)}:
                known.define(name, precisely(expr, values))
        return known

    def is_constant(self, expr: Expr) -> bool:
        """Whether `expr` rests on `constants` alone."""
        if isinstance(expr, Name):
            return expr.name in self.constants
        return all(name in self.constants for name in names_in(expr))

    def count(self, expr: Expr, most: float) -> int:
        """The value of a block's `k` or `copies`."""
        if not self.is_constant(expr):
            raise ModelError("a number of parts cannot come from a submodel's results")
        value = evaluate(expr, self.constants)
        if not (1 <= value <= most and value % 1 == 0):
            shown = number_text(value)
            raise ModelError(f"must be a whole number from 1 to {most:,.0f}, not {shown}")
        return int(value)

    def child(self, name: str) -> Scope:
        """The scope of one of this hierarchy's submodels."""
        if name not in self._children:
            part = self.hierarchy.submodels[name]
            with located(*self.key, "submodels", name):
                model = self._resolved(part)
            self._children[name] = Scope(
                model,
                self,
                (*self.path, name),
                (*self.rank, self._positions[name]),
                {key: expr for key, expr in part.imports.items() if key in model.parameters},
                names_in(*(e for key, e in part.imports.items() if key not in model.parameters)),
                "failure_frequency" in model.measures and _keeps_its_measures(part),
                _templates=self._templates,
            )
        return self._children[name]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.hierarchy.submodels)}

    def _resolved(self, part: Submodel) -> Net | Hierarchy:
        """A template gets its constant imports as keys, so it can check them and take its shape."""
        if part.model is part.resolved or not part.imports:
            return part.resolved
        keys: dict[str, float] = {}
        for name, expr in part.imports.items():
            if self.is_constant(expr):
                value = evaluate(expr, self.constants)
                keys[name] = int(value) if abs(value) < 1e15 and value % 1 == 0 else value
            elif name not in part.resolved.parameters:
                raise ModelError(f"'{name}' shapes the system, so it cannot come from a result")
        identity = (id(part.model), *keys.items(), *part.imports)
        if identity not in self._templates:
            self._templates[identity] = resolve_flat(part.model, keys, part.imports)
        return self._templates[identity]


def _keeps_its_measures(part: Submodel) -> bool:
    """Whether it is a template whose user has redefined neither of the two."""
    own = getattr(part.model, "measures", ())
    return part.model is not part.resolved and not {"availability", "failure_frequency"} & {*own}
