"""`srn simulate`."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srn.cli.options import (
    Everything,
    File,
    Json,
    Measures,
    Only,
    Page,
    Properties,
    Seed,
    Settings,
    count_from,
    opened,
)
from srn.cli.terminal import part_headers, print_json, print_notes, print_table
from srn.cli.worker_options import Jobs, Scheduler, check_worker_options

if TYPE_CHECKING:
    from srn.model import Model
    from srn.simulation.estimates import Estimates


def _fraction(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter("it must lie between 0 and 1: write 5% as 0.05")
    return value


def _time(value: float | None) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise typer.BadParameter("it must be a finite time, not below 0")
    return value


def _length(value: float | None) -> float | None:
    if _time(value) == 0:
        raise typer.BadParameter("it must be above 0")
    return value


def command(
    file: File,
    settings: Settings = None,
    measures: Measures = None,
    only: Only = None,
    everything: Everything = False,
    as_json: Json = False,
    precision: Annotated[
        float, typer.Option(callback=_fraction, help="The relative half-width to run to.")
    ] = 0.01,
    confidence: Annotated[
        float, typer.Option(callback=_fraction, help="The confidence level of the intervals.")
    ] = 0.95,
    events: Annotated[
        int | None,
        typer.Option(
            parser=count_from(2), metavar="N", help="The budget of firings. Default: up to 1e8."
        ),
    ] = None,
    replications: Annotated[
        int | None,
        typer.Option(parser=count_from(2), metavar="N", help="Make exactly N replications."),
    ] = None,
    horizon: Annotated[
        float | None,
        typer.Option(callback=_length, metavar="TIME", help="How long a long run is measured."),
    ] = None,
    warm_up: Annotated[
        float | None,
        typer.Option(callback=_time, metavar="TIME", help="How much of a long run is discarded."),
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    page: Page = None,
    properties: Properties = None,
) -> None:
    """Estimate a model's measures by simulation, each with a confidence interval."""
    check_worker_options(jobs, scheduler)
    began = time.perf_counter()
    with opened(file, settings, measures, page, properties) as model:
        from srn.simulation.simulate import simulate

        result = simulate(
            model,
            only=only or None,
            all=everything,
            precision=precision,
            confidence=confidence,
            events=events,
            replications=replications,
            horizon=horizon,
            warm_up=warm_up,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
        )
    seconds = time.perf_counter() - began
    print_notes(result.notes)
    if as_json:
        print_json(_data(result, seconds))
    else:
        _print_tables(model, result, seconds)


def _data(result: Estimates, seconds: float) -> dict[str, Any]:
    from srn.tables import json_notes, json_number, json_numbers

    def intervals(part: Estimates) -> dict[str, Any]:
        return {name: [*map(json_number, ends)] for name, ends in part.intervals.items()}

    data: dict[str, Any] = {
        "measures": json_numbers(result),
        "errors": json_numbers(result.errors),
        "intervals": intervals(result),
    }
    for key, part in result._parts.items():
        data |= {key: json_numbers(part), f"{key}_intervals": intervals(part)}
    return data | {
        "confidence": result.confidence,
        "converged": result.converged,
        "solver": {**result.solver, "seconds": round(seconds, 3)},
        **json_notes(result.notes),
    }


def _print_tables(model: Model, result: Estimates, seconds: float) -> None:
    *first, interval = result._header()
    headers = {"measures": first, **part_headers(model)}
    for key, part in {"measures": result, **result._parts}.items():
        if part:
            print_table((*headers[key], interval), part._rows())
            print()
    print(f"{result.solver['summary']}; {seconds:.2f} s")
