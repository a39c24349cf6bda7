"""The files of tools that srn does not read, and the way to bring a model over from each."""

import re
from collections.abc import Mapping
from typing import NoReturn

from srn.errors import ModelError

_BY_HAND = "write the net as a net file (`srn new net` prints one to start from)"
_VIA_PNML = f"for its places and arcs alone, export it as PNML; to keep its timing, {_BY_HAND}"
_WAYS = {
    "TimeNET": f"{_BY_HAND}; a TimeNET delay is a mean time, so its rate is 1 / delay",
    "GreatSPN's old .net and .def": (
        "import the .net file into GreatSPN's editor, and save the project as .PNPRO"
    ),
    "Tina": _VIA_PNML,
    "Snoopy": _VIA_PNML,
    "TAPAAL": _VIA_PNML,
}
#: The root element of each tool's XML, in lower case.
_ROOTS = {
    "tpn-editor": "ORIS",
    "snoopy": "Snoopy",
    "workspaceelements": "CPN Tools",
    "nta": "UPPAAL",
    "tpn": "Romeo",
}
_EXTENSIONS = {".xpn": "ORIS", ".ndr": "Tina", ".tapn": "TAPAAL", ".cpn": "CPN Tools"}
_EXTENSIONS |= {".san": "Möbius", ".jani": "JANI", ".andl": "Snoopy"}
_ROOT = re.compile(rb"<(?:\w+:)?([A-Za-z][\w-]*)([^>]*)")
_HEAD_BYTES = 4096


def refuse_foreign_root(tag: str, attributes: Mapping[str, str]) -> None:
    """If this is the root element of another tool's file, say so."""
    if tag == "net" and "netclass" in attributes:
        _refuse("TimeNET")
    if tag.lower() in _ROOTS:
        _refuse(_ROOTS[tag.lower()])


def refuse_foreign(extension: str, data: bytes) -> None:
    """If a file with an extension that srn does not read is another tool's, say so."""
    head = data[:_HEAD_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    if head.startswith(b"<") and (root := _ROOT.search(head)):
        keys = re.findall(r"(\w+)\s*=", root[2].decode("latin-1"))
        refuse_foreign_root(root[1].decode(), dict.fromkeys(keys, ""))
    if extension in (".net", ".def") and head.startswith(b"|"):
        _refuse("GreatSPN's old .net and .def")
    if extension == ".net" and re.search(rb"^(tr|pl) ", head, re.MULTILINE):
        _refuse("Tina")
    if extension in _EXTENSIONS:
        _refuse(_EXTENSIONS[extension])


def _refuse(tool: str) -> NoReturn:
    raise ModelError(
        f"srn does not read {tool} files, and this is one; {_WAYS.get(tool, _BY_HAND)}"
    )
