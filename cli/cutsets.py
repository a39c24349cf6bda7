"""`srn cutsets`."""

from typing import Annotated

import typer

from srn.cli.importance import Of, show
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

Order = Annotated[
    int | None,
    typer.Option(parser=count_from(1), metavar="N", help="List only sets of at most N parts."),
]
Limit = Annotated[int, typer.Option(parser=count_from(0), metavar="N", help="List at most N sets.")]


def command(
    file: File,
    of: Of = None,
    order: Order = None,
    limit: Limit = 20,
    settings: Settings = None,
    page: Page = None,
    tolerance: Tolerance = 1e-9,
    max_states: MaxStates = None,
    fit: Fit = None,
    as_json: Json = False,
) -> None:
    """Count the minimal cut sets of a fault tree or a block diagram, and list the likeliest."""
    with opened(file, settings, None, page) as model:
        from srn.analysis.failures.cut_sets import cut_sets

        found = cut_sets(
            model,
            of=of,
            order=order,
            limit=limit,
            tolerance=tolerance,
            max_states=max_states,
            fit=fit,
        )
    show(found, as_json)
