"""What can be solved: a net, a hierarchy, or a template that makes one of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias, runtime_checkable

from srn.errors import ModelError
from srn.expressions.tree import Expr, ExprLike
from srn.nets.definitions import parameter_values
from srn.nets.flattening import Flattening, flattened
from srn.nets.net import Net

if TYPE_CHECKING:
    from srn.hierarchy.model import Hierarchy


@runtime_checkable
class Template(Protocol):
    """A description of a system, such as a spec from `srn.library`."""

    def net(self) -> Net:
        """The whole system as one net, whatever method the description asks for."""

    def model(self) -> Net | Hierarchy:
        """What the description's own method solves."""

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """A copy with some keys changed. Values may be text, as typed on a command line."""

    def with_measures(self, measures: Mapping[str, ExprLike]) -> Self:
        """A copy with more measures."""


Model: TypeAlias = "Net | Hierarchy | Template"


def resolve(model: Model, parameters: Mapping[str, Any] | None = None) -> Net | Hierarchy:
    """The net or hierarchy to solve, with `parameters` as its defaults."""
    model = adjusted(model, parameters)
    return model.model() if isinstance(model, Template) else model


def resolve_flat(
    model: Model, parameters: Mapping[str, Any] | None = None, varied: Iterable[str] = ()
) -> Net | Hierarchy:
    """As `resolve`, with a net's subnets written out. `varied` parameters get values later."""
    resolved = resolve(model, parameters)
    if not (isinstance(resolved, Net) and resolved.subnets):
        return resolved
    flat = flattened(resolved)
    if later := [name for name in varied if name in flat.parameters.keys() - resolved.parameters]:
        # Once it is set, each copy follows a subnet's parameter and not its definition.
        values = parameter_values(flat.parameters)
        return flattened(resolved.with_parameters({name: values[name] for name in later}))
    return flat


def definitions_of(model: Net | Hierarchy) -> dict[str, Expr]:
    """The definitions of all the parameters, those of each copy of a subnet among them."""
    if isinstance(model, Net) and model.subnets:
        flattening = Flattening(model)
        if flattening.faults:
            model.validate()
        return flattening.parameters
    return dict(model.parameters)


def as_net(model: Model, parameters: Mapping[str, Any] | None = None) -> Net:
    """`model` as a single flat net, with `parameters` as its defaults."""
    model = adjusted(model, parameters)
    if isinstance(model, Net):
        return flattened(model)
    if isinstance(model, Template):
        return flattened(model.net())
    raise ModelError("a hierarchy is not a single net; name one of its submodels with --net")


def adjusted(
    model: Model,
    parameters: Mapping[str, Any] | None,
    measures: Mapping[str, ExprLike] | None = None,
) -> Model:
    """`model` with `parameters` as its defaults, and with more `measures`."""
    if not hasattr(model, "with_parameters"):
        raise ModelError(
            f"expected a net, a hierarchy or a system, not {type(model).__name__}; "
            "read a file with srn.translators.load"
        )
    for given in (parameters, measures):
        if not isinstance(given, Mapping | None):
            raise ModelError(
                f"give measures and parameters by name, as {{'x': ...}}, not {given!r}"
            )
    model = model.with_measures(measures) if measures else model
    return model.with_parameters(parameters) if parameters else model
