"""`srn optimize`."""

import time
from typing import Annotated, Any

import typer

from srn.cli.options import (
    File,
    Fit,
    Json,
    MaxStates,
    Measures,
    Page,
    Properties,
    Settings,
    Tolerance,
    assignments,
)
from srn.cli.terminal import print_json, print_notes, print_table, progress
from srn.errors import SrnError, located

Over = Annotated[
    list[str],
    typer.Option(
        "--over",
        metavar="NAME=RANGE",
        help="A parameter to choose: LOW:HIGH for real numbers, 1..9 for whole ones. Repeatable.",
    ),
]
Minimize = Annotated[
    str | None, typer.Option(metavar="MEASURE", help="The measure or expression to make least.")
]
Maximize = Annotated[
    str | None, typer.Option(metavar="MEASURE", help="The measure or expression to make greatest.")
]
SubjectTo = Annotated[
    list[str] | None,
    typer.Option(metavar="CONDITION", help="As 'availability >= 0.99999'. Repeatable."),
]


def command(
    file: File,
    over: Over,
    minimize: Minimize = None,
    maximize: Maximize = None,
    subject_to: SubjectTo = None,
    settings: Settings = None,
    measures: Measures = None,
    as_json: Json = False,
    tolerance: Tolerance = 1e-9,
    max_states: MaxStates = None,
    fit: Fit = None,
    page: Page = None,
    properties: Properties = None,
) -> None:
    """Find the values of some parameters that make a measure least or greatest."""
    began = time.perf_counter()
    fixed, extra = assignments(settings, "--set"), assignments(measures, "--measure")

    from srn.analysis.optima.optimize import Goal
    from srn.solving import Solver
    from srn.tables import json_notes
    from srn.translators.settings import Loader

    try:
        ranges = assignments(over, "--over", once=True)
        goal = Goal(ranges, fixed, minimize, maximize, subject_to or ())
    except SrnError as error:
        raise typer.BadParameter(str(error)) from None
    loader = Loader(file, page, fixed, extra, properties)

    def load(setting: Any) -> Any:
        return loader.load(setting).with_measures(extra)

    with progress(), located(file=str(file)):
        best = goal.reached(load, Solver(tolerance, max_states, fit))
    seconds = time.perf_counter() - began
    print_notes(best.notes)
    if as_json:
        data = {"parameters": dict(best.parameters), "resolution": dict(best.resolution)}
        solver = {**best.result.solver, "tried": best.tried, "seconds": round(seconds, 3)}
        print_json(data | best.result._json() | {"solver": solver} | json_notes(best.notes))
        return
    print_table(("parameter", "best"), best._rows())
    print()
    print_table(("measure", "value", "error"), best.result._rows())
    print(f"\n{best.tried:,} points tried; {seconds:.2f} s")
