"""What srn does not read in a PNML file is refused, unless it is known to be idle."""

from collections.abc import Iterator

from srn.errors import Fault, ModelError, did_you_mean
from srn.translators.pnml.distributions import KEYS, TOOL
from srn.translators.xml.tree import Element

_NET = (
    *("page", "place", "transition", "arc", "referencePlace", "referenceTransition"),
    *("token", "tokenclass", "definition"),
)
#: The children that are read.
_READ = {
    "pnml": ("net", "module"),
    "module": ("net",),
    "net": _NET,
    "page": _NET,
    "place": ("initialMarking", "marking", "capacity"),
    "transition": ("rate", "timed", "infiniteServer", "priority"),
    "arc": ("inscription", "type", "arctype"),
}
#: The attributes that are read, beside the id.
_ATTRIBUTES = {"place": (), "transition": (), "arc": ("source", "target", "type")}
#: Elements, attributes and properties that only name, draw or describe, in lower case. Variables
#: and declarations act through guards and inscriptions, which are refused.
_IDLE = frozenset(
    """
    id name label labels text description documentation comment comments note notes annotation
    author creator graphics position offset dimension x y width height angle rotation orientation
    arcpath color colour fillcolor framecolor linecolor font layout zoom visible invisible silent
    activity localnodeid uuid tagged tokengraphics stategroup finalmarking finalmarkings variables
    declaration
    """.split()  # noqa: SIM905
)
#: What else is idle in the blocks of some tools.
_IDLE_IN = {
    "pipe": "ratedefinition",
    "nupn": "size structure",
    "yasper": "tokencasesensitive emitor collector roles",
    "woped": """
        bounds scale treewidth treewidthright treeheightoverview treepanelvisible verticallayout
        overviewpanelvisible resources simulations partnerlinks timeunit operator trigger
        transitionresource displayprobabilityon displayprobabilityposition
    """,
}
#: Values that change nothing, and that their tools write whether or not the user set one.
_NEUTRAL = {"time": ("0", "0.0"), "probability": ("1", "1.0"), "guard": ("true",)}


def refuse_unread(element: Element) -> None:
    """Refuse the first attribute or child of `element` that may bear on how the net fires."""
    for what, line, hint in _unread(element):
        owner = f"{element.tag} '{element.get('id')}'" if element.get("id") else f"<{element.tag}>"
        hint = hint or "; it may change how the net fires, so delete it if it does not"
        raise ModelError(Fault(f"{what} of {owner} cannot be imported{hint}", line=line))


def _unread(element: Element) -> Iterator[tuple[str, int | None, str]]:
    for key, value in element.attributes.items() if element.tag in _ATTRIBUTES else ():
        if key not in _ATTRIBUTES[element.tag] and value.strip() and not _is_idle(key, value):
            yield f"the attribute {key}=", element.line, ""
    read = _READ[element.tag]
    for child in element.children:
        if child.get("externalClass"):
            yield "the external class", child.line, ""
        if child.tag not in (*read, "toolspecific") and not _is_idle(child.tag, _value(child)):
            yield f"the <{child.tag}>", child.line, did_you_mean(child.tag, read)
        labels = child.all("toolspecific") if child.tag not in _READ and child.tag in read else []
        for block in [child] if child.tag == "toolspecific" else labels:
            for entry in _entries(block, element.tag in ("net", "page", "transition")):
                yield f'{entry} in <toolspecific tool="{block.get("tool")}">', block.line, ""


def _entries(block: Element, timed: bool) -> Iterator[str]:
    """What is neither read nor idle in a tool's block, on an element that may be `timed`."""
    tool = block.get("tool")
    known = ["tool", "version", *_IDLE_IN.get(tool.lower(), "").split()]
    for key, value in block.attributes.items():
        if key.lower() not in known and not _is_idle(key, value):
            yield f"the attribute {key}="
    for child in block.children:
        key = child.get("key", "name", default=child.tag) if child.tag == "property" else child.tag
        read = timed and TOOL in tool and child.tag == "property" and key in KEYS
        if not (read or key.lower() in known or (_is_idle(key, _value(child)) and key != "text")):
            yield f"the property '{key}'" if child.tag == "property" else f"the <{key}>"
    if block.text:
        yield "the text"


def _value(element: Element) -> str:
    return element.text or "".join(inner.text for inner in element.all("text", "value"))


def _is_idle(key: str, value: str) -> bool:
    key = key.rpartition("}")[2].lower()
    return key in _IDLE or value.strip().lower() in _NEUTRAL.get(key, ())
