"""`srn importance`, and what it shares with `srn cutsets`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srn.cli.options import (
    File,
    Fit,
    Json,
    MaxStates,
    Page,
    Settings,
    Tolerance,
    count_from,
    opened,
)
from srn.cli.output_options import refuse_overwrite
from srn.cli.terminal import print_json, print_notes, print_table, printable
from srn.files import write_atomically

if TYPE_CHECKING:
    from srn.analysis.failures.cut_sets import CutSets
    from srn.analysis.failures.importance import Importance

Of = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The gate or block; or steady(NAME), or at(TIME, NAME)."),
]
By = Annotated[
    str,
    typer.Option(
        metavar="FACTOR", help="Rank by birnbaum, criticality, fussell-vesely, raw or rrw."
    ),
]
Limit = Annotated[
    int | None,
    typer.Option(parser=count_from(1), metavar="N", help="Show only the first N parts."),
]
Plot = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="OUT", help="Write a .png, .svg or .pdf plot too."),
]


def command(
    file: File,
    of: Of = None,
    by: By = "criticality",
    limit: Limit = None,
    output: Plot = None,
    settings: Settings = None,
    page: Page = None,
    tolerance: Tolerance = 1e-9,
    max_states: MaxStates = None,
    fit: Fit = None,
    as_json: Json = False,
) -> None:
    """Rank the parts of a fault tree or a block diagram by their importance.

    RAW and RRW are the risk achievement worth and the risk reduction worth.
    """
    kind = output.suffix[1:].lower() if output else "png"
    if kind not in ("png", "svg", "pdf"):
        raise typer.BadParameter("a plot is a .png, .svg or .pdf file", param_hint="--output")
    refuse_overwrite(file, output)
    with opened(file, settings, None, page) as model:
        from srn.analysis.failures.importance import importance

        found = importance(model, of=of, by=by, tolerance=tolerance, max_states=max_states, fit=fit)
    if output:
        from srn.analysis.sweeps.plot import picture

        write_atomically(output, picture(found.plot(limit) if limit else found.plot(), kind))
    show(found._first(limit), as_json)


def show(found: Importance | CutSets, as_json: bool) -> None:
    """Print a result under its heading."""
    print_notes(found.notes)
    if as_json:
        print_json(found._json())
        return
    for line in found._heading():
        print(printable(line))
    header, rows = found._table()
    if rows:
        print_table(header, rows)
