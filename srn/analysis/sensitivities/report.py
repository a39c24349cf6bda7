"""Sensitivities as text and as JSON."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from srn.tables import error_text, json_notes, json_numbers, right_digits, text_table

if TYPE_CHECKING:
    from srn.analysis.sensitivities.sensitivity import Sensitivity

COLUMNS = ("parameter", "value", "elasticity", "derivative", "error")
_MOST_DIGITS = 9


def heading(found: Sensitivity, measure: str) -> str:
    """The measure and its value."""
    return f"{measure} = {right_digits(found.measures[measure], found.errors[measure])}"


def rows(found: Sensitivity, measure: str) -> list[tuple[str, ...]]:
    """A row of `COLUMNS` for each parameter, with only the digits that are right."""
    size, doubt = abs(found.measures[measure]), found.errors[measure]
    table: list[tuple[str, ...]] = []
    for name, slope in found.derivatives[measure].items():
        value, error = found.parameters[name], found.derivative_errors[measure][name]
        elasticity = found.elasticities[measure][name]
        spread = (error * abs(value) + abs(elasticity) * doubt) / size if size else math.nan
        shown = _number(elasticity, spread) if size else "-"
        table.append((name, f"{value:.12g}", shown, _number(slope, error), error_text(error)))
    return table


def remarks(found: Sensitivity, measure: str) -> list[str]:
    """A line for each reason that some parameters have no derivative."""
    groups: dict[str, list[str]] = {}
    for name, reason in found.not_differentiable[measure].items():
        groups.setdefault(reason, []).append(name)
    return [f"not differentiable ({why}): {', '.join(names)}" for why, names in groups.items()]


def text(found: Sensitivity) -> str:
    """All the tables."""
    blocks = []
    for measure in found.measures:
        lines = [text_table(COLUMNS, rows(found, measure))] if found.derivatives[measure] else []
        blocks.append("\n".join([heading(found, measure), *lines, *remarks(found, measure)]))
    return "\n\n".join([*blocks, *(f"note: {note}" for note in found.notes)])


def json_data(found: Sensitivity) -> dict[str, Any]:
    """What `--json` prints."""
    return {
        **found.measures._json(),
        "parameters": json_numbers(found.parameters),
        "derivatives": {name: json_numbers(table) for name, table in found.derivatives.items()},
        "derivative_errors": {name: json_numbers(t) for name, t in found.derivative_errors.items()},
        "elasticities": {name: json_numbers(table) for name, table in found.elasticities.items()},
        "not_differentiable": {name: dict(t) for name, t in found.not_differentiable.items()},
        **json_notes(found.notes),
    }


def _number(value: float, error: float) -> str:
    if math.isinf(error):
        return "unknown"
    if error and abs(value) <= error:
        return right_digits(value, error) if value else "~0"
    shown = right_digits(value, error, _MOST_DIGITS)
    return shown.rstrip("0").rstrip(".") if float(shown) == 1 else shown
