"""A sweep as a table, CSV, JSON or HTML, and in files."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from srn.analysis.sweeps.grid import Grid, Value, value_text
from srn.analysis.sweeps.plot import picture, split_axes
from srn.analysis.sweeps.result import Point, Sweep, where
from srn.errors import SrnError
from srn.files import write_atomically
from srn.tables import (
    count_text,
    every_digit,
    html_table,
    json_notes,
    json_number,
    right_digits,
    with_error,
)

PLOTS = ("png", "svg", "pdf")
_MOST_FAILURES_SHOWN = 10
_MOST_HTML_ROWS = 60


def table(sweep: Sweep, points: Iterable[Point] | None = None) -> list[list[str]]:
    """A header, then a row for each point with the digits that are right."""
    rows = [[*sweep.vary, *sweep._measures, "states"]]
    shown = with_error if sweep._confidence else right_digits
    for point in sweep.points if points is None else points:
        row = [f"{v:.10g}" if isinstance(v, float) else value_text(v) for v in _values(point)]
        if (result := point.result) is None:
            row += ["failed", *"-" * len(sweep._measures)]
        else:
            for name in sweep._measures:
                known = name in result.measures
                row.append(shown(result[name], result.errors[name]) if known else "-")
            row.append(count_text(result.states))
        rows.append(row)
    return [row[:-1] for row in rows] if sweep._confidence else rows


def failure_report(sweep: Sweep) -> str:
    """Which points failed and why, with each reason once."""
    reasons: dict[str, list[Point]] = {}
    for point in sweep.failures:
        reasons.setdefault(point.failure or "", []).append(point)
    lines = [f"{len(sweep.failures):,} of {len(sweep.points):,} points failed"]
    for reason, points in list(reasons.items())[:_MOST_FAILURES_SHOWN]:
        lines.append(f"  {where(points)}: " + "\n    ".join(map(str.strip, reason.splitlines())))
    if len(reasons) > _MOST_FAILURES_SHOWN:
        lines.append("  The CSV and JSON outputs give the reason at every point.")
    return "\n".join(lines)


def csv_text(sweep: Sweep) -> str:
    """A column for each parameter, measure and error, then the states and any failure."""
    names = [*sweep.vary, *sweep._measures, *(f"error({name})" for name in sweep._measures)]
    header: dict[str, None] = {}
    for name in (*names, "states", "failure"):
        while name in header:
            name += "_"
        header[name] = None
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    for point in sweep.points:
        result = point.result
        tables = ({}, {}) if result is None else (result.measures, result.errors)
        numbers = [table.get(name, "") for table in tables for name in sweep._measures]
        ending = ["", point.failure] if result is None else [result.states or "", ""]
        with every_digit():
            writer.writerow(map(_cell, (*_values(point), *numbers, *ending)))
    return text.getvalue()


def _cell(value: Value) -> str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if not isinstance(value, str):
        return value_text(value)
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in value.replace("\n", "; "))
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def json_data(sweep: Sweep) -> dict[str, Any]:
    """Each point with the keys that `srn solve --json` gives, or with its `failure`."""

    def plain(value: Value) -> Value:
        return json_number(value) if isinstance(value, float) else value

    def entry(point: Point) -> dict[str, Any]:
        data: dict[str, Any] = {"parameters": {n: plain(v) for n, v in point.parameters.items()}}
        if (result := point.result) is None:
            return data | {"failure": point.failure}
        return data | result._json() | json_notes(result.notes)

    return {
        "vary": {name: list(map(plain, values)) for name, values in sweep.vary.items()},
        "points": list(map(entry, sweep.points)),
        "solver": dict(sweep.solver),
        **json_notes(sweep.notes),
    }


def html(sweep: Sweep) -> str:
    """The table for a notebook, cut short if it is long."""
    header, *rows = table(sweep, sweep.points[:_MOST_HTML_ROWS])
    shown = f"; the first {len(rows)} are shown" if len(rows) < len(sweep.points) else ""
    failures = failure_report(sweep).splitlines() if sweep.failures else []
    return html_table(header, rows, [sweep.solver["summary"] + shown, *failures], sweep.notes)


def check_output(path: Path, grid: Grid | None) -> None:
    """Refuse before a long sweep what `save` would refuse after it."""
    if format_of(path) in PLOTS and grid:
        split_axes(grid.axes, None)
    if path.is_dir():
        raise SrnError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise SrnError(f"cannot write {path}: there is no folder {path.parent}")


def save(sweep: Sweep, path: str | os.PathLike[str]) -> None:
    """Write `sweep` in the format that the extension of `path` gives."""
    kind = format_of(Path(path))
    if kind in PLOTS:
        write_atomically(path, picture(sweep.plot(), kind))
    elif kind == "csv":
        write_atomically(path, csv_text(sweep))
    else:
        write_json(path, json_data(sweep))


def write_json(path: str | os.PathLike[str], data: object) -> None:
    """Write one JSON value to a file."""
    with every_digit():
        write_atomically(path, json.dumps(data, allow_nan=False) + "\n")


def format_of(path: Path) -> str:
    """The kind of file that its extension asks for."""
    if (kind := path.suffix[1:].lower()) not in ("csv", "json", *PLOTS):
        raise SrnError(f"cannot write {path}: end its name in .csv, .json, .png, .svg or .pdf")
    return kind


def _values(point: Point) -> Iterable[Value]:
    return point.parameters.values()
