"""The `srn` program: which commands it has, and how a run ends."""

import errno
import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from srn.errors import SrnError

#: Each is the function `command` of the module with its name.
COMMANDS = (
    "solve",
    "new",
    "check",
    "graph",
    "draw",
    "sweep",
    "sensitivity",
    "uncertainty",
    "optimize",
    "importance",
    "cutsets",
    "simulate",
    "convert",
    "schema",
)
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"srn {version('srn-toolkit')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Solve, simulate and draw stochastic reward nets. To begin, try: srn new net"""


def application(arguments: list[str]) -> typer.Typer:
    """The typer application, holding only the command that `arguments` names if they name one."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Formatting help with rich would double the time to print it.
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [name for name in COMMANDS if name in arguments[:1]] or COMMANDS:
        app.command(name)(import_module(f"srn.cli.{name}").command)
    return app


def run(arguments: list[str]) -> int:
    """Run one command line and give its exit status."""
    try:
        application(arguments)(arguments, prog_name="srn")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return 130
    except SrnError as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("out of memory; split the model into a hierarchy, or use `srn simulate`")
    except OSError as error:
        if error.filename or error.errno not in _WRITE_ERRORS:
            raise
        return _cannot_write(error)
    return 0


def _cannot_write(error: OSError) -> int:
    return _fail(f"cannot write the output: {error.strerror}")


def _fail(message: str) -> int:
    from srn.cli.terminal import say

    for line in message.splitlines():
        say(line if line.startswith(" ") else f"error: {line}")
    return 1


def main() -> None:
    """The entry point of the installed program."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name must not crash a legacy console.
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)  # Imports make many objects and no garbage.
    status = run(sys.argv[1:])
    gc.freeze()  # Nor is there any point in collecting on the way out.
    if status == 130:
        print("interrupted", file=sys.stderr)
    try:
        sys.stdout.flush()
    except OSError as error:
        # A broken pipe is no fault: the reader, such as `head`, has had enough.
        if not status and not isinstance(error, BrokenPipeError):
            status = _cannot_write(error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
