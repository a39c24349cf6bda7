"""`srn convert`: write a model in another format."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from srn.cli.options import File, Measures, Page, Properties, Settings, opened
from srn.cli.output_options import Output, deliver, refuse_overwrite
from srn.cli.terminal import print_notes
from srn.errors import ModelError

To = Annotated[
    str | None,
    typer.Option(
        metavar="FORMAT", help="net, pepa, pnpro, pnml or prism; else by OUT's extension."
    ),
]
Epsilon = Annotated[
    float | None,
    typer.Option(metavar="RATE", help="PEPA of standby groups: the fast rate. Default: 100."),
]
Dialect = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="PNML: pipe, pm4py or iso. Default: pipe, pm4py for delays."),
]

#: The format that each option belongs to.
_OWNERS = {"epsilon": "pepa", "dialect": "pnml"}


def command(
    file: File,
    output: Output = None,
    to: To = None,
    settings: Settings = None,
    measures: Measures = None,
    page: Page = None,
    properties: Properties = None,
    epsilon: Epsilon = None,
    dialect: Dialect = None,
) -> None:
    """Write a model as a net file, PEPA, a GreatSPN project, PNML or PRISM."""
    from srn.translators.exporting import ExportWarning
    from srn.translators.formats import render

    target = _format(to, output)
    given = {"epsilon": epsilon, "dialect": dialect}
    options = {name: value for name, value in given.items() if value is not None}
    for name in options:
        if _OWNERS[name] != target:
            message = f"it applies to {_OWNERS[name]} output, not to {target}"
            raise typer.BadParameter(message, param_hint=f"--{name}")
    refuse_overwrite(file, output)
    with (
        opened(file, settings, measures, page, properties) as model,
        warnings.catch_warnings(record=True, action="always", category=ExportWarning) as caught,
    ):
        text = render(model, target, **options)
    print_notes([*getattr(model, "notes", ()), *(str(each.message) for each in caught)])
    deliver(text, output)


def _format(to: str | None, output: Path | None) -> str:
    from srn.translators.formats import WRITERS, format_named

    name = to or (output.suffix[1:] if output else "")
    if not name:
        message = f"name a format ({', '.join(WRITERS)}), or give -o a file with its extension"
        raise typer.BadParameter(message, param_hint="--to")
    try:
        return format_named(name)
    except ModelError as error:
        raise typer.BadParameter(str(error), param_hint="--to" if to else "--output") from None
