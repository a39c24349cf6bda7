"""The kinds of value that a spec's keys hold, and the base of every table of keys."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

from srn.errors import ModelError
from srn.expressions.parser import canonical, parse
from srn.expressions.tree import Expr, ExprLike, Function, Number, as_expr, walk
from srn.schemas import validated

#: The greatest count: units, standbys, repairers, lines.
MOST_UNITS = 1_000_000
#: The most subsystems in a spec, and in one net.
MOST_SUBSYSTEMS = 1_000
#: The most groups. Each one's rates depend on all before it, so a net grows with the square.
MOST_GROUPS = 100
#: The most terms in the sums of a closed form.
MOST_TERMS = 20_000


@dataclass(frozen=True)
class Range:
    """The values that a numeric key may take. `rule` completes "must be"."""

    least: float
    most: float
    rule: str
    whole: bool = False

    def __contains__(self, value: float) -> bool:
        in_range = self.least <= value <= self.most and math.isfinite(value)
        return in_range and not (self.whole and value % 1)


def expression_of(value: ExprLike) -> Expr:
    """`as_expr`, remembering short texts, since a sweep reads the same keys at every point."""
    return _parsed(value) if isinstance(value, str) and len(value) < 200 else as_expr(value)


_parsed = lru_cache(maxsize=4096)(parse)


def _expression(value: Any) -> Any:
    """A number, or the text of an expression; an expression holding a function stays as it is."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str | Expr):
        raise ValueError("expected a number, or an expression in quotes")
    try:
        expr = expression_of(value if isinstance(value, str | Expr) else float(value))
    except ModelError as error:
        raise ValueError(str(error)) from None
    except OverflowError:
        raise ValueError("this number is too large: the limit is about 1.8e308") from None
    if isinstance(expr, Number):
        return expr.value
    if isinstance(value, str):
        return value
    return expr if any(isinstance(node, Function) for node in walk(expr)) else str(expr)


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise ValueError("expected a whole number")
    number = _expression(value)
    if not isinstance(number, float) or not number.is_integer():
        raise ValueError(f"must be a whole number, not {value}")
    return int(number)


def _label(value: Any) -> Any:
    if isinstance(value, str) and not 0 < len(value.strip()) <= 200:
        raise ValueError("a name has 1 to 200 characters")
    return canonical(value.strip()) if isinstance(value, str) else value


def _json(number: str, **bounds: float) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": number, **bounds}, {"type": "string"}]})


T = TypeVar("T")

# Type checkers take a key's type for that of its argument too. So they are shown what may be
# given, and pydantic what it is stored as.
if TYPE_CHECKING:
    Parts: TypeAlias = Sequence[T]
    ByName: TypeAlias = Mapping[str, T]
    _Value: TypeAlias = float | str | Expr
else:
    Parts, ByName, _Value = tuple[T, ...], dict[str, T], float | str

_Real = Annotated[_Value, PlainValidator(_expression)]
_Whole = Annotated[int, PlainValidator(_whole)]

Definition = Annotated[_Real, _json("number")]
Quantity = Annotated[_Real, _json("number", minimum=0), Range(0, math.inf, "finite and 0 or more")]
Probability = Annotated[
    _Real, _json("number", minimum=0, maximum=1), Range(0, 1, "a probability, from 0 to 1")
]
Count = Annotated[
    _Whole,
    _json("integer", minimum=1, maximum=MOST_UNITS),
    Range(1, MOST_UNITS, f"a whole number from 1 to {MOST_UNITS:,}", whole=True),
]
CountOrZero = Annotated[
    _Whole,
    _json("integer", minimum=0, maximum=MOST_UNITS),
    Range(0, MOST_UNITS, f"a whole number from 0 to {MOST_UNITS:,}", whole=True),
]
Label = Annotated[str, BeforeValidator(_label)]


class Keys(BaseModel):
    """A frozen table of keys, whose faults are `ModelError`s as everywhere else in srn."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, use_attribute_docstrings=True
    )

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError:
            validated(type(self), data)
            raise

    # Or pydantic would build nested tables through __init__, and their faults would lose the key.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def _conflicts(self) -> dict[str, str]:
        """What is wrong between keys that are each right alone: a message by key."""
        return {}


class Part(Keys):
    """One entry in a spec's list of groups or subsystems."""

    name: Label | None = None
    """What keys, places and measures call it. Without a name, its position from 1."""
