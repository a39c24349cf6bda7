"""`srn solve`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from srn.cli.options import (
    Everything,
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
    opened,
)
from srn.cli.terminal import part_headers, print_json, print_notes, print_table

if TYPE_CHECKING:
    from srn.model import Model
    from srn.result import Result


def command(
    file: File,
    settings: Settings = None,
    measures: Measures = None,
    only: Only = None,
    everything: Everything = False,
    as_json: Json = False,
    tolerance: Tolerance = 1e-9,
    max_states: MaxStates = None,
    fit: Fit = None,
    page: Page = None,
    properties: Properties = None,
) -> None:
    """Compute a model's measures, each with its error."""
    began = time.perf_counter()
    with opened(file, settings, measures, page, properties) as model:
        from srn.solving import solve

        result = solve(
            model, only=only or None, tolerance=tolerance, max_states=max_states, fit=fit
        )
        more = {}
        if (everything or not result) and result._has_net:
            more = {"mean_tokens": result.mean_tokens, "throughput": result.throughput}
            if (last := more["throughput"]).notes:  # The net was cut, and explored further.
                notes = (*dict.fromkeys((*result.notes, *last.notes)),)
                solver = {**result.solver, **last.solver}
                result = replace(result, states=last.states, solver=solver, notes=notes)
        elif everything:
            result = replace(result, notes=(*result.notes, _no_single_net(model)))
    seconds = time.perf_counter() - began
    print_notes(result.notes)
    if as_json:
        print_json(_data(result, more, seconds))
    else:
        _print_tables(model, result, more, seconds)


def _no_single_net(model: Model) -> str:
    mend = "name a submodel with --net" if hasattr(model, "submodels") else "--set method=exact"
    return f"--all adds nothing here, as it needs a single net; for one, {mend}"


def _data(result: Result, more: dict[str, Result], seconds: float) -> dict[str, Any]:
    from srn.tables import json_notes, json_numbers

    return {
        **result._json(),
        **{key: json_numbers(part) for key, part in more.items()},
        "solver": {**result.solver, "seconds": round(seconds, 3)},
        **json_notes(result.notes),
    }


def _print_tables(model: Model, result: Result, more: dict[str, Result], seconds: float) -> None:
    headers = {"measures": ("measure", "value"), **part_headers(model)}
    for key, part in {"measures": result, **more}.items():
        if part:
            print_table((*headers[key], "error"), part._rows())
            print()
    print(f"{result._summary()}; {seconds:.2f} s")
