"""Numbers and names as text, as JSON and as HTML, the same for every command."""

from __future__ import annotations

import html
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

# What XML cannot hold, what would break a line, and what would turn the rest of it round.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def spelt_out(text: str) -> str:
    """`text` with an escape in place of each character that cannot be shown."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def right_digits(value: float, error: float, most: int = 12) -> str:
    """`value` cut to the digits that `error` leaves right, to within one unit in the last."""
    if not math.isfinite(value):
        return str(value)
    if abs(value) <= error:  # No digit is right, but the size of an approximation is worth a look.
        return f"~{value:.1g}" if value else "0"
    digits = most
    if error > 0:
        last = math.ceil(math.log10(2 * error))
        digits = max(1, min(most, Decimal(value).adjusted() + 1 - last))
    text = f"{value:.{digits}g}"
    if float(text) == 1 and value != 1:  # An availability just short of 1 must not look perfect.
        return f"{value:#.{digits}g}"
    return text


def with_error(value: float, error: float) -> str:
    """An estimate and its error, as 0.01234 ± 0.00012."""
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.12g}" + f" ± {error}" * (error != 0)
    digits = Decimal(value).adjusted() - Decimal(error).adjusted() + 2
    return f"{value:.{min(max(digits, 1), 12)}g} ± {error:.2g}"


def count_text(count: int) -> str:
    """A count in full, or as 7.4e10 once it is too long to take in."""
    return f"{count:,}" if count < 10**9 else f"{Decimal(count):.1e}".replace("e+", "e")


@contextmanager
def every_digit() -> Iterator[None]:
    """Let counts of any length be written and read back. Python stops at 4,300 digits."""
    limit = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(limit)


def bounded_text(value: float, error: float, most: int = 12) -> str:
    """`right_digits`; or the range, where the error leaves fewer than two."""
    if math.isnan(value):
        return "-"
    if math.isfinite(value) and error > abs(value) / 200:
        return f"{value - error:.2g}..{value + error:.2g}"
    return right_digits(value, error, most)


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Aligned columns."""
    table = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def json_number(value: float) -> float | str:
    """`value` as JSON can hold it: infinity becomes a string."""
    return value if math.isfinite(value) else str(value)


def error_text(error: float) -> str:
    """An estimated error, to one digit."""
    return f"{error:.0e}" if error else "0"


def json_numbers(values: Mapping[str, float]) -> dict[str, float | str | None]:
    """Numbers by name as JSON can hold them: infinity is a string, and NaN is null."""
    return {name: None if math.isnan(v) else json_number(v) for name, v in values.items()}


def json_notes(notes: Sequence[str]) -> dict[str, Any]:
    """The key `notes`, if there are any."""
    return {"notes": list(notes)} if notes else {}


def html_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    remarks: Iterable[str],
    notes: Iterable[str],
) -> str:
    """A table for a notebook, with a line under it for each remark and note."""

    def element(tag: str, text: str) -> str:
        return f'<{tag} style="text-align: left">{html.escape(spelt_out(text))}</{tag}>'

    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(element(tag, cell) for cell in cells)}</tr>"

    body = "".join(row("td", cells) for cells in rows)
    table = f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"
    below = "".join(element("p", line) for line in (*remarks, *(f"note: {n}" for n in notes)))
    # The classes keep MathJax from reading dollars and backslashes in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table * bool(body)}{below}</div>'
