"""A hierarchy as one self-contained file, which loads as the same hierarchy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from srn.errors import ModelError, located
from srn.expressions.tree import ONE, Expr, Function, Number, walk
from srn.hierarchy.elements import Block, Gate
from srn.hierarchy.model import Hierarchy
from srn.model import Model
from srn.nets.net import Net
from srn.translators.net_writer import net_data, toml_lines


def write(hierarchy: Hierarchy) -> str:
    """The text of a hierarchy file."""
    hierarchy.validate()
    return "\n".join(toml_lines(_hierarchy_data(hierarchy), ())).lstrip("\n") + "\n"


def _hierarchy_data(hierarchy: Hierarchy) -> dict[str, Any]:
    submodels: dict[str, dict[str, Any]] = {}
    written: dict[int, str] = {}
    for name, part in hierarchy.submodels.items():
        with located("submodels", name):
            original = written.setdefault(id(part.model), name)
            submodels[name] = _model_data(part.model) if original == name else {"like": original}
            if part.imports:
                submodels[name]["imports"] = _table(part.imports)
    data = {
        "name": hierarchy.name,
        "description": hierarchy.description,
        "parameters": _table(hierarchy.parameters),
        "submodels": submodels,
        "formulas": _table(hierarchy.formulas),
        "events": _table(hierarchy.events),
        "gates": {name: _block_data(gate) for name, gate in hierarchy.gates.items()},
        "blocks": {name: _block_data(block) for name, block in hierarchy.blocks.items()},
        "measures": _table(hierarchy.measures),
    }
    marked = bool(hierarchy.events or hierarchy.gates)  # Else `submodels` shows what it is.
    return {k: value for k, value in data.items() if value or (k == "submodels" and not marked)}


def _model_data(model: Model) -> dict[str, Any]:
    if isinstance(model, Hierarchy):
        return _hierarchy_data(model)
    if isinstance(model, Net):
        return {key: value for key, value in net_data(model).items() if key != "format"}
    from srn.library.spec import Spec

    if not isinstance(model, Spec):
        return _model_data(model.model())
    data: dict[str, Any] = _plain({"system": model.system} | model._written())
    return data


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item not in (None, {})}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _block_data(block: Block | Gate) -> dict[str, Any]:
    parts = [_value(part) for part in block.parts]
    data: dict[str, Any] = {block.kind: parts[0] if block.kind == "not" else parts}
    if block.k is not None:
        data = {"k": _value(block.k), "of": parts}
    return data if block.copies is ONE else {**data, "copies": _value(block.copies)}


def _table(definitions: Mapping[str, Expr]) -> dict[str, float | str]:
    return {name: _value(expr) for name, expr in definitions.items()}


def _value(expr: Expr) -> float | str:
    if isinstance(expr, Number):
        return int(expr.value) if abs(expr.value) < 1e15 and expr.value % 1 == 0 else expr.value
    if any(isinstance(node, Function) for node in walk(expr)):
        raise ModelError(f"a file cannot hold the Python function in '{expr}'; use an expression")
    return str(expr)
