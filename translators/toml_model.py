"""TOML files hold a net, a system or a hierarchy. This tells which."""

from importlib import import_module

from srn.errors import Fault, ModelError, did_you_mean
from srn.model import Model
from srn.translators.source import Source
from srn.translators.toml_document import Document


def read(source: Source) -> Model:
    """The model in a TOML file."""
    document = Document(source.read_text())
    kind = "system" if "system" in document.data else "net"
    kind = "hierarchy" if "submodels" in document.data else kind
    with document.locating():
        for key, value in document.data.items() if kind == "net" else ():
            hint = key != "subnets" and did_you_mean(key, ["submodels", "subnets"])
            if hint and isinstance(value, dict):
                raise ModelError(Fault(f"unknown key{hint}", (key,)))
        model: Model = import_module(f"srn.translators.{kind}_reader").from_document(
            document, source
        )
        return model
