"""The places, transitions and arcs of a PNML net (ISO/IEC 15909-2), out of their pages."""

from srn.errors import Fault, ModelError, did_you_mean
from srn.expressions.parser import canonical
from srn.translators.pnml.unread import refuse_unread
from srn.translators.xml.importing import Draft
from srn.translators.xml.tree import Element

_DECORATION = ("name", "graphics", "toolspecific", "tagged")
_COLOURED_TYPES = ("symmetric", "highlevel", "hlpn")
_COLOURED = ("hlinitialMarking", "hlinscription", "condition")


def nets_in(root: Element) -> list[Element]:
    """The nets of a file. ProM puts them in a <module>."""
    holders = [root, *root.all("module")]
    for holder in holders:
        refuse_unread(holder)
    return [net for holder in holders for net in holder.all("net")]


def label(element: Element, *tags: str) -> str | None:
    """The text of a label, in ISO's or PIPE's spelling; None if it has none."""
    found = element.one(*tags)
    if found is None:
        return None
    inner = found.all("text", "value")
    if len({each.text for each in inner}) > 1:
        raise ModelError(Fault(f"<{found.tag}> has two values; keep one", line=inner[1].line))
    if inner:
        return inner[0].text
    if odd := [child.tag for child in found.children if child.tag not in _DECORATION]:
        message = f"<{found.tag}> holds <{odd[0]}>, where <text> or <value> belongs"
        raise ModelError(Fault(message, line=found.line))
    return found.get("value") or found.text or None


class Structure:
    """A net with its pages joined. `places` and `transitions` map ids to names."""

    def __init__(self, net: Element, draft: Draft) -> None:
        self.draft = draft
        self.parts = Element("net", line=net.line)
        if any(word in net.get("type").lower() for word in _COLOURED_TYPES):
            raise coloured(f"its type is {net.get('type').rpartition('/')[2]}", net.line)
        pending = [net]
        while pending:
            element = pending.pop()
            if element.tag in ("net", "page", "place", "transition", "arc"):
                self._check(element)
            if element.tag in ("net", "page"):
                pending += reversed(element.children)
            else:
                self.parts.children.append(element)
        if not self.parts.all("place", "transition"):
            raise ModelError(Fault("this net has no places and no transitions", line=net.line))
        self._nodes: dict[str, Element] = {}
        for node in self.parts.all("place", "transition", "referencePlace", "referenceTransition"):
            with draft.reading(node.line):
                if not node.get("id"):
                    raise ModelError(f"this <{node.tag}> has no id")
                if (first := self._nodes.setdefault(node.get("id"), node)) is not node:
                    raise ModelError(f"the id '{node.get('id')}' is taken on line {first.line}")
        draft.raise_faults()
        self.places, self.transitions = self._names("place"), self._names("transition")

    def end(self, arc: Element, side: str) -> Element:
        """The place or transition at the source or target of an arc, past any references."""
        key, passed = arc.get(side), set[str]()
        while key in self._nodes and key not in passed:
            if not self._nodes[key].tag.startswith("reference"):
                for reference in passed:  # So that a long chain is walked once.
                    self._nodes[reference] = self._nodes[key]
                return self._nodes[key]
            passed.add(key)
            key = self._nodes[key].get("ref")
        if key in passed:
            raise ModelError(f"the reference '{key}' leads back to itself")
        hint = did_you_mean(key, self._nodes)
        raise ModelError(f"the {side} of this arc is '{key}', but no node has that id{hint}")

    def _names(self, tag: str) -> dict[str, str]:
        nodes = {node.get("id"): node for node in self.parts.all(tag)}
        restored = self.draft.annex.names
        names = {
            key: canonical(restored.get(key) or label(node, "name") or "")
            for key, node in nodes.items()
        }
        if all(names.values()) and len(set(names.values())) == len(names):
            return names
        return {key: canonical(key) for key in nodes}

    def _check(self, element: Element) -> None:
        for child in element.all(*_COLOURED):
            raise coloured(f"{element.tag} '{element.get('id')}' has <{child.tag}>", child.line)
        refuse_unread(element)


def coloured(sign: str, line: int | None) -> ModelError:
    """The refusal of a coloured net."""
    message = f"this is a coloured net ({sign}); unfold its colors to a place/transition net first"
    return ModelError(Fault(message, line=line))
