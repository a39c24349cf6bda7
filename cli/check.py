"""`srn check`."""

from __future__ import annotations

from typing import Annotated

import typer

from srn.cli.options import File, Json, MaxStates, Page, Properties, Settings, opened
from srn.cli.terminal import print_json, print_notes, printable
from srn.errors import ModelError, located

Reach = Annotated[
    list[str] | None,
    typer.Option(metavar="CONDITION", help="Find the shortest way to this condition. Repeatable."),
]


def command(
    file: File,
    reach: Reach = None,
    settings: Settings = None,
    as_json: Json = False,
    max_states: MaxStates = None,
    page: Page = None,
    properties: Properties = None,
) -> None:
    """Report invariants, bounds, unused transitions, closed classes and dead markings."""
    with opened(file, settings, None, page, properties) as model:
        from srn.analysis.checks.check import check
        from srn.analysis.checks.report import json_data, lines

        report = check(model, reach=reach or (), max_states=max_states)
    print_notes(report.notes)
    if as_json:
        print_json(json_data(report))
    else:
        for line in lines(report):
            print(printable(line))
    if report.faults:
        with located(file=str(file)):
            raise ModelError(*report.faults)
