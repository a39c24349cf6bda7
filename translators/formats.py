"""Which module reads or writes each format."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from srn.errors import ModelError, did_you_mean, located
from srn.files import write_atomically
from srn.model import Model
from srn.translators.foreign import refuse_foreign
from srn.translators.source import Source

# Each reader has `read(source) -> Model`, and each writer `write(model, **options) -> str`.
_READERS = {
    ".toml": "toml_model",
    ".txt": "groups_text",
    ".pnpro": "pnpro.reader",
    ".pnml": "pnml.reader",
    ".xml": "xml_model",
    ".pepa": "pepa.reader",
    **dict.fromkeys((".prism", ".sm", ".pm", ".nm"), "prism.reader"),
}
WRITERS = {
    "net": "net_writer",
    "pepa": "pepa.writer",
    "pnpro": "pnpro.writer",
    "pnml": "pnml.writer",
    "prism": "prism.writer",
}
_EXTENSIONS = {"toml": "net", "xml": "pnml", "sm": "prism", "pm": "prism"}
_NOT_READ = {
    **dict.fromkeys(
        (".props", ".csl"), "these are properties; give the PRISM model, and them with --properties"
    ),
    ".py": "a script is not a model file; run it with python",
}


def load(
    path: str | os.PathLike[str],
    *,
    net: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    properties: str | os.PathLike[str] | None = None,
) -> Any:
    """The model in a file, whose extension gives its format.

    It is a net, a hierarchy or a spec. Only the file says which, so its type is `Any`.

    `net` picks a page of a project or a submodel of a hierarchy. `parameters` changes
    parameters, or the keys of a system, as `--set` does. `properties` is the file of a PRISM
    model's properties; by default, the `.props` or `.csl` file of the same name.

    >>> net = srn.translators.load("examples/duplex.toml", parameters={"lam": 0.1})
    >>> round(srn.solve(net)["mttf"])
    40
    """
    asked = None if properties is None else Path(properties)
    source = Source(Path(path), net, dict(parameters or {}), properties=asked)
    with located(file=str(path)):
        extension = source.path.suffix.lower()
        _refuse_missing(source.path)
        if extension not in _READERS:
            refuse_foreign(extension, source.read_bytes())  # A folder is the likelier mistake.
            if extension in _NOT_READ:
                raise ModelError(_NOT_READ[extension])
            raise ModelError(
                f"cannot tell the format from the extension '{extension}'; "
                f"rename the file to end in one of {', '.join(_READERS)}"
            )
        if asked and _READERS[extension] != "prism.reader":
            raise ModelError("only a PRISM model takes a file of properties; add measures with -m")
        model: Model = import_module(f"srn.translators.{_READERS[extension]}").read(source)
        return model


def _refuse_missing(path: Path) -> None:
    """If there is no such file, say so, and offer a model file that lies beside it."""
    try:
        path.stat()
    except FileNotFoundError:
        beside = sorted(path.parent.glob("*"))
        models = [p for suffix in _READERS for p in beside if p.suffix.lower() == suffix]
        whole = [p for p in models if p.stem == path.name][:1]
        hint = did_you_mean(path.name, (p.name for p in models))
        hint = f"; did you mean '{whole[0].name}'?" if whole else hint
        raise ModelError(f"no such file{hint}") from None
    except (OSError, ValueError):
        return  # Reading it will say what is wrong.


def save(
    model: Model, path: str | os.PathLike[str], *, to: str | None = None, **options: Any
) -> None:
    """Write `model` to a file, in the format that `to` or else the extension gives.

    Args:
        model: A net, a hierarchy, or a system from `srn.library`.
        path: The file. It is replaced in one step, or left as it was.
        to: The name of a format, as for `srn convert --to`.
        options: Those of that format, such as the `dialect` of PNML.

    Example:
        >>> net = srn.translators.load("examples/duplex.toml")
        >>> srn.translators.save(net, "duplex.pnml")
        >>> list(srn.translators.load("duplex.pnml").places)
        ['up', 'down', 'crew', 'fixing']
    """
    write_atomically(path, render(model, to or Path(path).suffix[1:], **options))


def format_named(name: str) -> str:
    """The key of `WRITERS` for a format's name or extension."""
    key = _EXTENSIONS.get(name.lower(), name.lower())
    if key not in WRITERS:
        hint = did_you_mean(name, WRITERS) or f"; choose one of {', '.join(WRITERS)}"
        raise ModelError(f"cannot write the format '{name}'{hint}")
    return key


def render(model: Model, to: str, **options: Any) -> str:
    """The text of `model` in the format `to`."""
    text: str = import_module(f"srn.translators.{WRITERS[format_named(to)]}").write(
        model, **options
    )
    return text
