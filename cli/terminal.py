"""Terminal output: results on standard output, messages and progress on standard error."""

import json
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from srn.progress import listening
from srn.tables import every_digit

_QUIET_SECONDS = 1.0
# A name from a file must not be able to send escape sequences to the terminal.
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))}


def printable(text: str) -> str:
    """`text` with its control characters spelt out."""
    return text.translate(_CONTROLS)


def say(message: str) -> None:
    """Print one line on standard error."""
    print(printable(message), file=sys.stderr)


def print_notes(notes: Iterable[str]) -> None:
    """Print a model's caveats on standard error."""
    for note in notes:
        say(f"note: {note}")


def print_json(data: Any) -> None:
    """Print one JSON value, alone on standard output."""
    with every_digit():
        print(json.dumps(data, allow_nan=False))


def part_headers(model: object) -> dict[str, tuple[str, str]]:
    """How the tables of `--all` are headed: for a translated model, in its own language."""
    translated = getattr(model, "token_groups", None) is not None
    return {
        "mean_tokens": ("state", "mean number") if translated else ("place", "mean tokens"),
        "throughput": ("action" if translated else "transition", "throughput"),
    }


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns. A cell is never cut or wrapped, since that could change a number."""
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (c + " " * (width - cell_len(c)) for c, width in zip(line, widths, strict=True))
        text = "  ".join(cells).rstrip()
        if number == 0 and sys.stdout.isatty():
            from rich.console import Console

            Console().out(text, style="bold", highlight=False)
        else:
            print(text)


@contextmanager
def progress() -> Iterator[None]:
    """On a terminal, show a spinner and the latest status once a run has lasted a while."""
    if not sys.stderr.isatty():
        yield
        return
    latest = ["working"]
    finished = threading.Event()

    def spin() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(latest[0])) as status:
            while not finished.wait(0.1):
                status.update(Text(latest[0]))

    def remember(status: str) -> None:
        latest[0] = printable(status)

    spinner = threading.Thread(target=spin, daemon=True)
    spinner.start()
    try:
        with listening(remember):
            yield
    finally:
        finished.set()
        spinner.join()
