"""`srn graph`."""

from __future__ import annotations

from typing import Annotated

import typer

from srn.cli.draw import To, Vertical, chosen_format
from srn.cli.options import File, MaxStates, Page, Properties, Settings, opened
from srn.cli.output_options import Output, deliver
from srn.cli.terminal import print_notes

Tangible = Annotated[
    bool, typer.Option("--tangible", help="Draw the Markov chain, without vanishing markings.")
]
Shade = Annotated[
    str | None, typer.Option(metavar="CONDITION", help="Shade the markings where this holds.")
]
Probability = Annotated[
    bool, typer.Option("--probability", help="Show and shade by long-run probability.")
]
Around = Annotated[
    str | None,
    typer.Option(
        metavar="MARKING", help="Draw what is near one marking: start, 'a=1, b=2' or a condition."
    ),
]
Radius = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="How many firings count as near. Default: 2.")
]


def command(
    file: File,
    output: Output = None,
    to: To = None,
    tangible: Tangible = False,
    shade: Shade = None,
    probability: Probability = False,
    around: Around = None,
    radius: Radius = None,
    vertical: Vertical = False,
    settings: Settings = None,
    max_states: MaxStates = None,
    page: Page = None,
    properties: Properties = None,
) -> None:
    """Draw the reachability graph."""
    kind = chosen_format(file, output, to)
    with opened(file, settings, None, page, properties) as model:
        from srn.drawing.picture import draw

        picture = draw(
            model,
            graph=True,
            tangible=tangible,
            shade=shade,
            probability=probability,
            around=around,
            radius=radius,
            vertical=vertical,
            max_states=max_states,
        )
        content = picture.render(kind)
    print_notes(picture.notes)
    deliver(content, output)
