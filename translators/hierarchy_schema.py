"""The shape of a hierarchy file."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

# Expressions are checked as they are declared, where the message can say more than "wrong type".
_EXPRESSION = {"type": ["number", "string", "boolean"]}
Expression = Annotated[Any, WithJsonSchema(_EXPRESSION)]
Parts = Annotated[
    Any, WithJsonSchema({"anyOf": [_EXPRESSION, {"type": "array", "items": _EXPRESSION}]})
]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class BlockEntry(_Table):
    """A block: give `series`, or `parallel`, or `k` and `of`."""

    series: Parts = None
    """Parts that must all work. A part is a submodel, a block or a probability."""
    parallel: Parts = None
    """Parts of which one must work."""
    k: Expression = None
    """How many of the parts in `of` must work."""
    of: Parts = None
    copies: Expression = 1
    """How many independent copies there are of each part."""


class GateEntry(_Table):
    """A gate: give `and`, `or`, `xor` or `not`; or `k` and `of`."""

    all_of: Parts = Field(None, alias="and")
    """Parts that must all occur. A part is an event, a gate, or anything that a block takes."""
    any_of: Parts = Field(None, alias="or")
    """Parts of which one must occur."""
    xor: Parts = None
    """Two parts, of which just one must occur."""
    negation: Parts = Field(None, alias="not")
    """One part, which must not occur."""
    k: Expression = None
    """How many of the parts in `of` must occur."""
    of: Parts = None


class ReferenceEntry(_Table):
    """A submodel that is written elsewhere: give `file` or `like`."""

    file: str | None = None
    """A model file of any format, relative to this one."""
    net: str | None = None
    """The page or submodel of that file."""
    like: str | None = None
    """Another submodel, whose model this one copies. Its imports are not copied."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """New values for the model's parameters or keys."""
    measures: dict[str, Expression] = Field(default_factory=dict)
    """More measures, in the model's own names."""
    imports: dict[str, Expression] = Field(default_factory=dict)
    """Parameters of the model, as expressions of the hierarchy's names."""


class HierarchyFile(_Table):
    """Submodels whose parameters come from each other's measures, and diagrams over them."""

    format: Literal[1] = 1
    name: str | None = None
    description: str = ""
    parameters: dict[str, Expression] = Field(default_factory=dict)
    """Numbers, or expressions of other parameters."""
    submodels: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each has `file`, `like`, or the keys of a net, system or hierarchy; and any `imports`."""
    formulas: dict[str, Expression] = Field(default_factory=dict)
    """Named values that the result leaves out."""
    events: dict[str, Expression] = Field(default_factory=dict)
    """Independent events, each by its probability."""
    gates: dict[str, GateEntry] = Field(default_factory=dict)
    """The gates of fault trees."""
    blocks: dict[str, BlockEntry] = Field(default_factory=dict)
    """Series, parallel and k-of-n blocks."""
    measures: dict[str, Expression] = Field(default_factory=dict)
    """Expressions of submodels' measures, gates, blocks, formulas and parameters."""
