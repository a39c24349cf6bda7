"""`srn sweep`."""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srn.cli.options import (
    File,
    Fit,
    Json,
    MaxStates,
    Measures,
    Only,
    Page,
    Properties,
    Settings,
    Tolerance,
    assignments,
)
from srn.cli.terminal import print_json, print_notes, print_table, progress, say
from srn.cli.worker_options import Jobs, Scheduler, check_worker_options
from srn.errors import SrnError, located

if TYPE_CHECKING:
    from srn.analysis.sweeps.grid import Grid
    from srn.analysis.sweeps.result import Sweep

Vary = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="NAME=VALUES",
        help="A list (1,2,5), whole numbers (1..5), or COUNT values from lin:FIRST:LAST:COUNT or "
        "log:FIRST:LAST:COUNT. Repeat it for every combination of several parameters.",
    ),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="OUT",
        help="Write a .csv or .json file, or a .png, .svg or .pdf plot. Repeatable.",
    ),
]
Checkpoint = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Keep finished points in FILE for good, not in the cache until the sweep ends.",
    ),
]


def command(
    file: File,
    vary: Vary,
    settings: Settings = None,
    measures: Measures = None,
    only: Only = None,
    outputs: Outputs = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
    as_json: Json = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    tolerance: Tolerance = 1e-9,
    max_states: MaxStates = None,
    fit: Fit = None,
    page: Page = None,
    properties: Properties = None,
) -> None:
    """Solve a model for many values of its parameters.

    If a sweep is interrupted, the same command goes on from where it stopped.
    """
    began = time.perf_counter()
    if as_csv and as_json:
        raise typer.BadParameter(
            "print one, and write the other with -o", param_hint="--csv / --json"
        )
    check_worker_options(jobs, scheduler)
    fixed, extra = assignments(settings, "--set"), assignments(measures, "--measure")
    grid = _grid(vary, fixed)

    from srn.analysis.sweeps.family import family_of_file
    from srn.analysis.sweeps.output import check_output, csv_text, json_data
    from srn.analysis.sweeps.run import Run
    from srn.solving import Solver
    from srn.translators.settings import Loader

    for output in outputs or ():
        check_output(output, grid)
    with progress(), located(file=str(file)):
        family = family_of_file(Loader(file, page, fixed, extra, properties).load, grid, extra)
        run = Run(family, only or None, Solver(tolerance, max_states, fit), checkpoint)
    try:
        with progress(), located(file=str(file)):
            sweep = run.finish(jobs, scheduler)
    except (KeyboardInterrupt, SrnError):
        if kept := run.kept:
            say(f"{kept:,} of {len(grid):,} points are kept; run the same command to go on")
        raise
    print_notes(sweep.notes)
    if as_json:
        print_json(json_data(sweep))
    elif as_csv:
        sys.stdout.write(csv_text(sweep))
    elif not outputs:
        _print_table(sweep)
        print(f"\n{sweep.solver['summary']}; {time.perf_counter() - began:.2f} s")
    for output in outputs or ():
        sweep.save(output)
        say(f"wrote {output}: {sweep.solver['summary']}")
    run.tidy()
    _raise_failures(sweep)


def _grid(vary: list[str], fixed: dict[str, str]) -> Grid:
    from srn.analysis.sweeps.grid import Grid

    pairs = [next(iter(assignments([pair], "--vary").items())) for pair in vary]
    try:
        return Grid(pairs, fixed)
    except SrnError as error:
        raise typer.BadParameter(str(error), param_hint="--vary") from None


def _print_table(sweep: Sweep) -> None:
    from srn.analysis.sweeps.output import table

    header, *rows = table(sweep)
    print_table(header, rows)


def _raise_failures(sweep: Sweep) -> None:
    from srn.analysis.sweeps.output import failure_report

    if sweep.failures:
        raise SrnError(failure_report(sweep))
