"""Sensitivity analysis: the derivative and elasticity of each measure by each parameter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from srn.errors import listing
from srn.expressions.tree import ExprLike
from srn.gradient import Gradient
from srn.model import Model
from srn.result import Result
from srn.solving import Solved, solve


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """How the `measures` of a model respond to its `parameters`.

    The tables below those go by measure and then by parameter, the largest elasticity first.
    `derivative_errors` holds estimated absolute errors. An elasticity is the relative change in the
    measure over that in the parameter; it is NaN where the measure is zero. A parameter that has
    no derivative is in `not_differentiable` instead, with the reason.
    """

    measures: Result
    parameters: Mapping[str, float]
    derivatives: Mapping[str, Mapping[str, float]]
    derivative_errors: Mapping[str, Mapping[str, float]]
    elasticities: Mapping[str, Mapping[str, float]]
    not_differentiable: Mapping[str, Mapping[str, str]]
    notes: tuple[str, ...] = ()

    @property
    def errors(self) -> Mapping[str, float]:
        """Each measure's estimated absolute error."""
        return self.measures.errors

    @property
    def states(self) -> int:
        """The number of tangible markings."""
        return self.measures.states

    def __repr__(self) -> str:
        from srn.analysis.sensitivities.report import text

        return text(self)


def sensitivity(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    measures: Mapping[str, ExprLike] | None = None,
    only: Iterable[str] | None = None,
    tolerance: float = 1e-9,
    max_states: int | None = None,
    fit: int | None = None,
) -> Sensitivity:
    """The derivative and the elasticity of each measure by each parameter.

    The arguments are those of `srn.solve`.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> fail = net.timed("fail", net.parameter("lam", 0.5), inputs=net.place("up", 1))
        >>> found = srn.sensitivity(net, measures={"life": "time_to(up == 0)"})
        >>> round(found.derivatives["life"]["lam"], 9)
        -4.0
    """
    options: dict[str, Any] = {"tolerance": tolerance, "max_states": max_states, "fit": fit}
    result = solve(model, parameters, measures=measures, only=only, **options)
    assert result._solved is not None
    return _ranked(result, result._solved, result._solved.gradients())


def _ranked(result: Result, solved: Solved, gradients: dict[str, Gradient]) -> Sensitivity:
    values = dict(solved.solution.parameters)
    inexact = {name: None for gradient in gradients.values() for name in gradient.quotients}
    derivatives, errors, elasticities, undefined = {}, {}, {}, {}
    notes = []
    if inexact:
        notes.append(
            f"some derivatives by {listing(inexact)} are difference quotients, as srn has no exact "
            "ones for Python functions, general delays, distributions, truncations or very stiff "
            "chains"
        )
    if not values:
        notes.append("the model has no parameters; declare some, and use them in its rates")
    for name, gradient in gradients.items():
        undefined[name] = {p: gradient.undefined[p] for p in values if p in gradient.undefined}
        own = {p: gradient.values.get(p, 0.0) for p in values if p not in gradient.undefined}
        spread = {p: gradient.errors.get(p, 0.0) for p in own}
        for parameter, slope in own.items():
            if not math.isfinite(slope + spread[parameter]):
                own[parameter], spread[parameter] = 0.0, math.inf
            elif abs(slope) <= spread[parameter]:  # Its sign and digits would be noise.
                own[parameter], spread[parameter] = 0.0, spread[parameter] + abs(slope)
        order = sorted(own, key=lambda p: -float(f"{abs(own[p] * values[p]):.9g}"))
        size = result[name] or math.nan
        derivatives[name] = {p: own[p] for p in order}
        errors[name] = {p: spread[p] + e for p, e in solved.model_errors(name, order).items()}
        elasticities[name] = {p: own[p] * values[p] / size + 0.0 for p in order}
        if unsure := [p for p in order if gradient.is_blurred(p, values[p], abs(result[name]))]:
            notes.append(f"the derivatives of {name} by {listing(unsure)} have under six digits")
    return Sensitivity(
        result,
        MappingProxyType(values),
        _frozen(derivatives),
        _frozen(errors),
        _frozen(elasticities),
        _frozen(undefined),
        (*result.notes, *notes),
    )


def _frozen(tables: Mapping[str, dict[str, Any]]) -> Mapping[str, Mapping[str, Any]]:
    return MappingProxyType({name: MappingProxyType(table) for name, table in tables.items()})
