"""What the commands that solve many points share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srn.cli.terminal import progress, say
from srn.errors import SrnError, located

if TYPE_CHECKING:
    from srn.analysis.sweeps.result import Sweep
    from srn.analysis.sweeps.run import Run

Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="OUT",
        help="Write a .csv or .json file, or a .png, .svg or .pdf plot. Repeatable.",
    ),
]
Checkpoint = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Keep finished points in FILE for good, not in the cache until the sweep ends.",
    ),
]


def finished(run: Run, file: Path, jobs: int, scheduler: str | None) -> Sweep:
    """All the points of a run. If it is interrupted, say what is kept."""
    try:
        with progress(), located(file=str(file)):
            return run.finish(jobs, scheduler)
    except (KeyboardInterrupt, SrnError):
        if run.kept:
            say(f"{run.kept:,} of {len(run.grid):,} points are kept; run the same command to go on")
        raise
