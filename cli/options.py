"""The arguments that several commands share, and the loading of a model from them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srn.cli.terminal import progress
from srn.errors import located

if TYPE_CHECKING:
    from srn.model import Model


def _check_tolerance(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter("it must lie between 0 and 1, as 1e-6 does")
    return value


def count_from(least: int) -> Callable[[str], int]:
    """A parser of whole numbers, which may be written as 1e6."""

    def count(text: str) -> int:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (value >= least and value % 1 == 0):
            raise typer.BadParameter(
                f"it must be a whole number above {least - 1}, such as 5000 or 1e9"
            )
        return int(value)

    return count


File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A net, system, hierarchy, PNPRO, PNML, PEPA, PRISM or Open-PSA file."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or key. Repeatable."),
]
Measures = Annotated[
    list[str] | None,
    typer.Option("--measure", "-m", metavar="NAME=EXPRESSION", help="Add a measure. Repeatable."),
]
Only = Annotated[
    list[str] | None,
    typer.Option("--only", metavar="MEASURE", help="Compute this measure alone. Repeatable."),
]
Page = Annotated[
    str | None,
    typer.Option("--net", metavar="PAGE", help="The page of a project, or a hierarchy's submodel."),
]
Properties = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A PRISM model's properties. By default, those beside it."),
]
Tolerance = Annotated[
    float,
    typer.Option(callback=_check_tolerance, help="The relative error allowed in each measure."),
]
MaxStates = Annotated[
    int | None,
    typer.Option(
        parser=count_from(1),
        metavar="N",
        help="Stop past N markings. By default, what memory holds.",
    ),
]
Fit = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="N", help="Approximate each delay that is not phase-type by up to N phases."
    ),
]
Everything = Annotated[
    bool, typer.Option("--all", help="Add each place's mean and each transition's throughput.")
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The random seed.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]


def assignments(pairs: list[str] | None, flag: str, once: bool = False) -> dict[str, str]:
    """The NAME=VALUE pairs that were given to `flag`. Unless only `once`, the last one counts."""
    found = {}
    for pair in pairs or ():
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals and value) or value.startswith("=") or name[-1] in "<>!":
            raise typer.BadParameter(f"write NAME=VALUE, not '{pair}'", param_hint=flag)
        for second in re.finditer(r"[,;]\s*[\w.]+\s*=(?!=)", value):
            if value.count("(", 0, second.start()) == value.count(")", 0, second.start()):
                message = f"repeat {flag} for each name; '{pair}' holds more than one"
                raise typer.BadParameter(message, param_hint=flag)
        if once and name in found:
            raise typer.BadParameter(f"'{name}' is given twice", param_hint=flag)
        found[name] = value
    return found


@contextmanager
def opened(
    file: Path,
    settings: list[str] | None,
    measures: list[str] | None,
    page: str | None,
    properties: Path | None = None,
) -> Iterator[Model]:
    """The model in `file`, as the command line changes it.

    Work done inside shows its progress, and its faults name the file. Print after the block.
    """
    parameters, extra = assignments(settings, "--set"), assignments(measures, "--measure")
    with progress(), located(file=str(file)):
        from srn.translators.settings import Loader

        model = Loader(file, page, parameters, extra, properties).load()
        yield model.with_measures(extra) if extra else model
