"""`srn draw`, and the picture options that it shares with `srn graph`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from srn.cli.options import File, Page, Properties, Settings, opened
from srn.cli.output_options import Output, deliver, refuse_overwrite
from srn.cli.terminal import print_notes
from srn.errors import SrnError

To = Annotated[
    str | None,
    typer.Option(metavar="FORMAT", help="dot, svg, png or pdf; else by OUT's extension, or dot."),
]
Vertical = Annotated[
    bool, typer.Option("--vertical", help="Lay out from top to bottom, not from left to right.")
]
Of = Annotated[str | None, typer.Option(metavar="NAME", help="Draw this gate or block alone.")]
Imports = Annotated[
    bool, typer.Option("--imports", help="Draw what a hierarchy's submodels pass to each other.")
]


def command(
    file: File,
    output: Output = None,
    to: To = None,
    vertical: Vertical = False,
    of: Of = None,
    imports: Imports = False,
    settings: Settings = None,
    page: Page = None,
    properties: Properties = None,
) -> None:
    """Draw a net, a fault tree, a block diagram, or a hierarchy's imports."""
    kind = chosen_format(file, output, to)
    with opened(file, settings, None, page, properties) as model:
        from srn.drawing.picture import draw

        picture = draw(model, vertical=vertical, of=of, imports=imports)
        content = picture.render(kind)
    print_notes(picture.notes)
    deliver(content, output)


def chosen_format(file: Path, output: Path | None, to: str | None) -> str:
    """The format that the command line asks for, checked before any work is done."""
    from srn.drawing.rendering import format_named

    try:
        kind = format_named(to or (output.suffix if output else "dot"))
    except SrnError as error:
        raise typer.BadParameter(str(error), param_hint="--to" if to else "--output") from None
    if output is None and kind in ("png", "pdf") and sys.stdout.isatty():
        raise typer.BadParameter(f"a terminal cannot show {kind}; give -o", param_hint="--to")
    refuse_overwrite(file, output)
    return kind
