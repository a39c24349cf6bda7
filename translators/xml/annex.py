"""What an XML format has no word for, kept in `<?srn ...?>` instructions that other tools skip.

The annex never changes how a net fires: it holds measures, formulas and the original names. Where
the XML spells the net another way, `<?srn-source ...?>` holds the net as it was. That stands for
the XML only while a digest shows that neither has been edited.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from srn.errors import Fault, ModelError
from srn.nets.net import Net
from srn.translators.source import Source
from srn.translators.xml.tree import Document, Element, writable

_TABLES = ("names", "about", "parameters", "formulas", "measures")
_SOURCE = "srn-source"


@dataclass
class Annex:
    """Tables of text. `names` maps an identifier in the file to the name that it stands for."""

    names: dict[str, str] = field(default_factory=dict)
    about: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    formulas: dict[str, str] = field(default_factory=dict)
    measures: dict[str, str] = field(default_factory=dict)
    lines: dict[tuple[str, str], int | None] = field(default_factory=dict)

    def instructions(self) -> list[Element]:
        """One instruction an entry."""
        rows = ([table, *entry] for table in _TABLES for entry in getattr(self, table).items())
        return [Element("srn", text=_json(row)) for row in rows]


def annex_of(document: Document) -> Annex:
    """The annex of a document; empty if another tool wrote it."""
    annex = Annex()
    for instruction in document.instructions:
        if instruction.tag != "srn":
            continue
        match _parsed(instruction.text):
            case [str(table), str(key), str(value)] if table in _TABLES:
                getattr(annex, table)[key] = value
                annex.lines[table, key] = instruction.line
            case _:
                message = 'expected <?srn ["measures", "NAME", "EXPRESSION"]?>; mend or delete it'
                raise ModelError(Fault(message, line=instruction.line))
    return annex


def annex_for(net: Net, names: Iterable[tuple[str, str]], declared: Iterable[str]) -> Annex:
    """All of `net` that the XML does not hold. `names` pairs identifiers with what they rename."""
    skipped = set(declared)
    return Annex(
        {identifier: name for identifier, name in names if identifier != name},
        {key: getattr(net, key) for key in ("name", "description") if getattr(net, key)},
        {name: str(expr) for name, expr in net.parameters.items() if name not in skipped},
        {name: str(expr) for name, expr in net.formulas.items()},
        {name: str(expr) for name, expr in net.measures.items()},
    )


def with_source(document: Document, net: Net) -> Document:
    """`document`, which spells `net` another way, with `net` itself."""
    from srn.translators.net_writer import net_data

    text = _json(net_data(net))
    instruction = Element(_SOURCE, text=f"{_digest(document, text)} {text}")
    return Document(document.root, [*document.instructions, instruction])


def source_net(document: Document, source: Source) -> Net | None:
    """The net that `document` was made from, if it holds that and has not been edited."""
    for instruction in (each for each in document.instructions if each.tag == _SOURCE):
        from srn.translators.net_reader import net_from_data

        digest, _, text = instruction.text.partition(" ")
        if digest == _digest(document, text) and isinstance(data := _parsed(text), dict):
            net = net_from_data(data, source.path.stem, source.parameters)
            net.notes += source.notes
            return net
        source.notes.append(
            "this file was edited after srn wrote it, so it is read as other tools read it, and "
            f"the copy of the original net on line {instruction.line} is not used"
        )
    return None


def _digest(document: Document, source: str) -> str:
    def content(element: Element) -> list[Any]:
        attributes = sorted((key, writable(value)) for key, value in element.attributes.items())
        return [element.tag, attributes, writable(element.text), *map(content, element.children)]

    annex = [each.text.strip() for each in document.instructions if each.tag == "srn"]
    whole = json.dumps([content(document.root), annex, source.strip()])
    return hashlib.sha256(whole.encode()).hexdigest()


def _json(value: object) -> str:
    return json.dumps(value).replace("?>", "?\\u003e")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None
