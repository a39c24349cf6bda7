"""The nets that stand behind a system or a hierarchy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from srn.errors import SrnError, located
from srn.model import Model, Template, adjusted, resolve_flat
from srn.nets.net import Net

if TYPE_CHECKING:
    from srn.hierarchy.model import Hierarchy


def structure_behind(model: Model, parameters: Mapping[str, Any] | None = None) -> Net | Hierarchy:
    """What `model` solves; or its net, where a closed form stands in for that."""
    model = adjusted(model, parameters)
    resolved = resolve_flat(model)
    if isinstance(model, Template) and isinstance(resolved, Net) and not resolved.places:
        return model.net()
    return resolved


def nets_of(
    hierarchy: Hierarchy, max_states: int | None = None
) -> tuple[dict[str, Net], list[str]]:
    """Each net by its dotted name, with the values that it imports; and notes on what failed."""
    hierarchy.validate()
    nets: dict[str, Net] = {}
    imports, notes = _imports(hierarchy, max_states)
    for name, part in hierarchy.submodels.items():
        with located("submodels", name):
            inner = structure_behind(part.model, imports.get(name))
            if isinstance(inner, Net):
                nets[name] = inner
            else:
                deeper, more = nets_of(inner, max_states)
                nets |= {f"{name}.{path}": net for path, net in deeper.items()}
                notes += more
    return nets, notes


def _imports(
    hierarchy: Hierarchy, max_states: int | None
) -> tuple[dict[str, dict[str, float]], list[str]]:
    from srn.expressions.scalar import evaluate
    from srn.expressions.tree import names_in
    from srn.nets.definitions import parameter_values
    from srn.solving import solve

    known = parameter_values(hierarchy.parameters)
    values: dict[str, dict[str, float]] = {name: {} for name in hierarchy.submodels}
    wanted = {}
    for name, part in hierarchy.submodels.items():
        for key, expr in part.imports.items():
            if known.keys() >= set(names_in(expr)):
                values[name][key] = evaluate(expr, known)
            else:
                wanted[f"import {key} of {name}"] = name, key, expr
    if not wanted:
        return values, []
    measures = {measure: expr for measure, (_, _, expr) in wanted.items()}
    try:
        result = solve(hierarchy, measures=measures, only=measures, max_states=max_states)
    except SrnError as error:
        # A submodel that cannot be solved is the very one that its author wants to look at.
        why = str(error).splitlines()[0]
        return values, [f"imported measures are left at the submodels' own values, since {why}"]
    for measure, (name, key, _) in wanted.items():
        values[name][key] = result[measure]
    return values, []
