"""TOML files hold a net, a system or a hierarchy. This tells which."""

from collections.abc import Mapping
from importlib import import_module

from srn.errors import Fault, ModelError, did_you_mean
from srn.model import Model
from srn.translators.source import Source
from srn.translators.toml_document import Document

_OF_HIERARCHIES = ("submodels", "events", "gates", "blocks")
#: The tables of a net that a slip for one of those may be nearer to.
_OF_NETS = ("subnets", "states")


def is_hierarchy(data: Mapping[str, object]) -> bool:
    """Whether a file or an inline model has a table that only hierarchies have."""
    return any(table in data for table in _OF_HIERARCHIES)


def read(source: Source) -> Model:
    """The model in a TOML file."""
    document = Document(source.read_text())
    kind = "system" if "system" in document.data else "net"
    kind = "hierarchy" if is_hierarchy(document.data) else kind
    with document.locating():
        for key, value in document.data.items() if kind == "net" else ():
            hint = key not in _OF_NETS and did_you_mean(key, [*_OF_HIERARCHIES, *_OF_NETS])
            if hint and isinstance(value, dict):
                raise ModelError(Fault(f"unknown key{hint}", (key,)))
        model: Model = import_module(f"srn.translators.{kind}_reader").from_document(
            document, source
        )
        return model
