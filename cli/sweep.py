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
    Seed,
    Settings,
    Tolerance,
    assignments,
    count_from,
)
from srn.cli.output_options import refuse_overwrite
from srn.cli.sweep_options import Checkpoint, Outputs, finished
from srn.cli.terminal import print_json, print_notes, print_table, progress, say
from srn.cli.worker_options import Jobs, Scheduler, check_worker_options
from srn.errors import SrnError, located

if TYPE_CHECKING:
    from srn.analysis.sweeps.grid import Grid
    from srn.analysis.sweeps.result import Sweep

Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="NAME=VALUES",
        help="A list (1,2,5), whole numbers (1..5), or COUNT values from lin:FIRST:LAST:COUNT or "
        "log:FIRST:LAST:COUNT. Repeat it for every combination of several parameters.",
    ),
]
Points = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A CSV file with a row of names, then a row for each point."),
]
Simulate = Annotated[bool, typer.Option("--simulate", help="Simulate each point instead.")]
Precision = Annotated[
    float | None, typer.Option(metavar="X", help="With --simulate: the relative half-width.")
]
Events = Annotated[
    int | None,
    typer.Option(parser=count_from(2), metavar="N", help="With --simulate: firings a point."),
]


def command(
    file: File,
    vary: Vary = None,
    points: Points = None,
    settings: Settings = None,
    measures: Measures = None,
    only: Only = None,
    outputs: Outputs = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
    as_json: Json = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    simulate: Simulate = False,
    precision: Precision = None,
    events: Events = None,
    seed: Seed = 0,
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
    grid = _grid(vary or [], fixed, points)
    given = {"precision": precision, "events": events, "seed": seed or None}
    options = {key: value for key, value in given.items() if value is not None}
    if options and not simulate:
        raise typer.BadParameter("it needs --simulate", param_hint=f"--{min(options)}")
    for output in outputs or ():
        refuse_overwrite(points or file, output)

    from srn.analysis.sweeps.family import family_of_file
    from srn.analysis.sweeps.output import check_output, csv_text, json_data
    from srn.analysis.sweeps.run import Run
    from srn.solving import Solver
    from srn.translators.settings import Loader

    for output in outputs or ():
        check_output(output, grid)
    with progress(), located(file=str(file)):
        family = family_of_file(Loader(file, page, fixed, extra, properties).load, grid, extra)
        solver = Solver(tolerance, max_states, fit)
        run = Run(family, only or None, solver, checkpoint, options if simulate else None)
    sweep = finished(run, file, jobs, scheduler)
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


def _grid(vary: list[str], fixed: dict[str, str], file: Path | None) -> Grid:
    from srn.analysis.sweeps.grid import Grid
    from srn.translators.points import read_points
    from srn.translators.source import Source

    points = None
    if file is not None:
        points = read_points(source := Source(file))
        print_notes(source.notes)
    pairs = [next(iter(assignments([pair], "--vary").items())) for pair in vary]
    try:
        return Grid(pairs, fixed, points)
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
