"""Submodels, blocks and gates, as a hierarchy holds them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from srn.expressions.parser import canonical
from srn.expressions.tree import ONE, Expr, Name

if TYPE_CHECKING:
    from srn.hierarchy.model import Hierarchy
    from srn.model import Model
    from srn.nets.net import Net


@dataclass(frozen=True, eq=False)
class Submodel:
    """A model inside a hierarchy. `submodel["mttf"]` is its `mttf`, as the hierarchy knows it.

    `imports` gives some of its parameters as expressions of the hierarchy's names. `resolved`
    is `model`, or what `model` makes if it is a template.
    """

    name: str
    model: Model
    resolved: Net | Hierarchy
    imports: Mapping[str, Expr]

    def __getitem__(self, name: str | Name) -> Name:
        return Name(f"{self.name}.{name.name if isinstance(name, Name) else canonical(name)}")

    __iter__ = None  # Or `in` and `for` would fall back on __getitem__.

    def __repr__(self) -> str:
        return f"<Submodel {self.name}>"


@dataclass(frozen=True, eq=False)
class Block:
    """A reliability block: it works when enough of its parts do.

    Each part is the probability or the condition that it works, and stands for `copies` of them.
    """

    name: str
    kind: Literal["series", "parallel", "k_of_n"]
    parts: tuple[Expr, ...]
    k: Expr | None = None
    copies: Expr = ONE

    def __str__(self) -> str:
        count = len(self.parts)
        n = count if self.copies is ONE else self.copies if count == 1 else count * self.copies
        if self.kind == "k_of_n":
            return f"{self.k} of {n}"
        return self.kind if self.copies is ONE else f"{n} in {self.kind}"


@dataclass(frozen=True, eq=False)
class Gate:
    """A gate of a fault tree. Each part is the probability or the condition that it occurs."""

    name: str
    kind: Literal["and", "or", "k_of_n", "xor", "not"]
    parts: tuple[Expr, ...]
    k: Expr | None = None
    copies: ClassVar[Expr] = ONE

    def __str__(self) -> str:
        return f"{self.k} of {len(self.parts)}" if self.kind == "k_of_n" else self.kind
