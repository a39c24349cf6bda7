"""A list of points from a CSV file, as a spreadsheet saves it."""

from __future__ import annotations

import csv
import io
import re
from decimal import Decimal

from srn.analysis.sweeps.grid import Value, value_of
from srn.errors import ModelError, located
from srn.translators.source import Source

_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?\s*%?")
#: A thousand, or one with three decimals: only the rest of the file can tell which.
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
_DATE = re.compile(r"\d+([-/.])\d+\1\d+.*|\d+-[A-Za-z]{3}.*")
_PERCENT = re.compile(r"([-+]?\d*\.?\d+)\s*%")


def read_points(source: Source) -> list[dict[str, Value]]:
    """The first row names the parameters, and each later row gives their values at one point."""
    with located(file=str(source.path)):
        rows = _rows(source.read_text())
        if len(rows) < 2:
            raise ModelError("it needs a row of names, and then a row of values for each point")
        (first, names), *rest = rows
        for name in names:
            if not name or name[0].isdigit() or names.count(name) > 1:
                with located(line=first):
                    raise ModelError(
                        "the first row must give each column the name of a parameter, once; "
                        "remove any title above it, and any other column"
                    )
        cells = [cell for _, row in rest for cell in row]
        commas = any(_DECIMAL_COMMA.fullmatch(c) and not _GROUPED.fullmatch(c) for c in cells)
        points = []
        for line, row in rest:
            points.append(point := dict[str, Value]())
            for name, cell in zip(names, row, strict=True):
                with located(name, line=line):
                    point[name] = _value(cell, commas)
        return points


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """Each row that is not empty, with its line, and without the columns that are."""
    text = re.sub(r"(?m)^#(?!\S*[!?]|N/A|#).*", "", text)  # Not a spreadsheet's #REF! or ####.
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        header = next((line for line in text.splitlines() if line.strip(" \t;,|")), "")
        delimiter = next((mark for mark in "\t;,|" if mark in header), "\t")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        with located(line=reader.line_num):
            raise ModelError(f"this is not a CSV file: {error}") from None
    used = sorted({k for _, row in rows for k, cell in enumerate(row) if cell})
    return [(n, [row[k] if k < len(row) else "" for k in used]) for n, row in rows if any(row)]


def _value(cell: str, commas: bool) -> Value:
    """A cell of a file that has decimal `commas`, or shows no sign of them."""
    if not cell:
        raise ModelError("the value is missing; fill in every cell, or remove the row")
    if _DATE.fullmatch(cell):
        raise ModelError(f"'{cell}' looks like a date; format the column as plain numbers")
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] == ",."[commas]:
        raise ModelError(
            f"'{cell}' could be a decimal or have a thousands separator; "
            "save the numbers with a decimal point and no such separator"
        )
    text = cell.replace(",", ".") if commas and _DECIMAL_COMMA.fullmatch(cell) else cell
    if percent := _PERCENT.fullmatch(text):
        text = str(Decimal(percent[1]) / 100)
    return value_of(text.lower() if text.upper() in ("TRUE", "FALSE") else text)
