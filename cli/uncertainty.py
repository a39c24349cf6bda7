"""`srn uncertainty`."""

import time
from typing import Annotated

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
from srn.cli.sweep_options import Checkpoint, Outputs, finished
from srn.cli.terminal import print_json, print_notes, print_table, progress, say
from srn.cli.worker_options import Jobs, Scheduler, check_worker_options
from srn.errors import SrnError, located

Draw = Annotated[
    list[str],
    typer.Option(
        "--draw",
        metavar="NAME=DISTRIBUTION",
        help="An uncertain parameter, as 'lam=lognormal(median=1e-3, error_factor=3)' or "
        "'mu=uniform(0.1, 0.5)'. Repeatable.",
    ),
]
Draws = Annotated[
    int | None,
    typer.Option(parser=count_from(1), metavar="N", help="How many to solve. Default: 1024."),
]


def command(
    file: File,
    draw: Draw,
    draws: Draws = None,
    seed: Seed = 0,
    settings: Settings = None,
    measures: Measures = None,
    only: Only = None,
    outputs: Outputs = None,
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
    """Draw uncertain parameters, and give the spread of each measure and where it comes from."""
    began = time.perf_counter()
    check_worker_options(jobs, scheduler)
    fixed, extra = assignments(settings, "--set"), assignments(measures, "--measure")

    from srn.analysis.sweeps.family import family_of_file
    from srn.analysis.sweeps.output import check_output
    from srn.analysis.sweeps.run import Run
    from srn.analysis.uncertainties.draws import DRAWS, drawn
    from srn.analysis.uncertainties.report import json_data, rows
    from srn.analysis.uncertainties.uncertainty import Uncertainty
    from srn.solving import Solver
    from srn.translators.settings import Loader

    try:
        grid = drawn(assignments(draw, "--draw", once=True), draws or DRAWS, seed, fixed)
    except SrnError as error:
        raise typer.BadParameter(str(error), param_hint="--draw / --draws") from None
    for output in outputs or ():
        check_output(output, None)
    with progress(), located(file=str(file)):
        family = family_of_file(Loader(file, page, fixed, extra, properties).load, grid, extra)
        run = Run(family, only or None, Solver(tolerance, max_states, fit), checkpoint)
    found = Uncertainty(finished(run, file, jobs, scheduler))
    print_notes(found.notes)
    if as_json:
        print_json(json_data(found))
    else:
        for name in found.measures:
            print_table((name, "with its 95% sampling error"), rows(found, name))
            print()
        print(f"{len(grid):,} draws; {time.perf_counter() - began:.2f} s")
    for output in outputs or ():
        found.save(output)
        say(f"wrote {output}")
    run.tidy()
