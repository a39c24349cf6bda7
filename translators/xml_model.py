"""A file that ends in .xml holds a PNML net or Open-PSA fault trees. This tells which."""

from contextlib import suppress
from dataclasses import replace

from srn.errors import ModelError
from srn.model import Model
from srn.translators.source import Source
from srn.translators.xml.tree import read_xml


def read(source: Source) -> Model:
    """The model in an XML file."""
    root, trial = None, replace(source, notes=[])
    with suppress(ModelError):  # The reader of nets says what is wrong.
        root = read_xml(trial).root
    if root and root.tag == "opsa-mef":
        from srn.translators.openpsa.reader import from_root

        return from_root(root, trial)
    from srn.translators.pnml import reader

    return reader.read(source)
