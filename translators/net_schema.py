"""The shape of a net file."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Expression = float | str
Arcs = str | list[str] | dict[str, Expression]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class PlaceEntry(_Table):
    """A place with a capacity."""

    tokens: Expression = Field(0, description="The initial tokens.")
    capacity: Expression | None = Field(None, description="The most tokens that it may hold.")


class TransitionEntry(_Table):
    """A transition: timed with a `rate` or a `delay`, or immediate with a `weight`."""

    rate: Expression | None = Field(None, description="The rate of an exponential delay.")
    weight: Expression | None = Field(None, description="The weight of an immediate transition.")
    delay: Expression | dict[str, Any] | None = Field(None, description="Any other delay.")
    resume: bool | None = Field(None, description="Whether an interrupted delay goes on.")
    guard: bool | Expression | None = Field(None, description="A condition for being enabled.")
    priority: int | None = Field(None, description="Only the highest of its kind may fire.")
    servers: Expression | None = Field(None, description='A number of servers, or "inf".')
    inputs: Arcs | None = Field(None, description="The places that it takes tokens from.")
    outputs: Arcs | None = Field(None, description="The places that it puts tokens in.")
    inhibitors: Arcs | None = Field(None, description="The places whose tokens disable it.")


class _Net(_Table):
    description: str = ""
    parameters: dict[str, bool | Expression] = {}
    places: dict[str, Expression | PlaceEntry] = {}
    formulas: dict[str, bool | Expression] = {}
    transitions: dict[str, TransitionEntry] = {}
    states: dict[str, dict[str, Expression]] = Field(
        {}, description="A plain Markov chain: for each state, the rates to its successors."
    )
    initial: str | int | None = Field(None, description="The state that the chain starts in.")
    measures: dict[str, Expression] = {}


class _Placing(_Table):
    copies: Expression | None = Field(None, description="How many there are.")
    share: str | list[str] | dict[str, str] = Field(
        [], description="Its places that the enclosing net's stand in for."
    )


class SubnetFile(_Placing):
    """A subnet that is written in another file."""

    file: str = Field(description="A model file of any format, relative to this one.")
    net: str | None = Field(None, description="The page or submodel of that file.")
    parameters: dict[str, bool | Expression] = Field(
        {}, description="New values for its parameters, in the enclosing net's names."
    )


class SubnetTables(_Net, _Placing):
    """One level of a subnet. The reader takes the levels one at a time."""

    subnets: dict[str, Any] = {}


class SubnetEntry(SubnetTables):
    """A subnet. A name that it does not declare is the enclosing net's."""

    subnets: dict[str, "SubnetEntry | SubnetFile"] = {}


class NetFile(_Net):
    """A stochastic reward net."""

    format: Literal[1] = 1
    name: str | None = None
    subnets: dict[str, SubnetEntry | SubnetFile] = {}
