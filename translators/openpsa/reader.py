"""An Open-PSA file as a hierarchy of events and gates.

A private name takes the path of its fault tree, as `cooling.top`. A formula inside another becomes
a gate of its own, as `top.1`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple

from srn.errors import Fault, ModelError, collecting, did_you_mean, located
from srn.expressions.parser import canonical
from srn.expressions.tree import Expr, Name
from srn.hierarchy.model import Hierarchy
from srn.translators.openpsa.common_causes import causes
from srn.translators.openpsa.expressions import expression, fault, unsupported
from srn.translators.source import Source
from srn.translators.xml.tree import Element

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_EVENTS = ("gate", "basic-event", "house-event")
_REMARKS = ("label", "attributes")
#: The gates that are the negation of another kind.
_NEGATIONS = {"nand": "and", "nor": "or", "iff": "xor"}
#: A file does not hold its mission time. This is a year in hours.
_MISSION_TIME = 8760
_MOST_HINTS = 20

_Path = tuple[str, ...]


class _Definition(NamedTuple):
    """An element that defines our `name`, inside the containers of `path`."""

    element: Element
    kind: str
    name: str
    path: _Path


def from_root(root: Element, source: Source) -> Hierarchy:
    """The fault trees under an <opsa-mef> element."""
    source.refuse_page()
    reader = _Reader(root, source.path.stem)
    hierarchy = reader.read()
    hierarchy.notes += source.notes
    if reader.has_mission and "mission_time" not in source.parameters:
        hierarchy.notes.append(
            f"the file gives no mission time; it is the parameter mission_time, by default "
            f"{_MISSION_TIME}"
        )
    return hierarchy.with_parameters(source.parameters) if source.parameters else hierarchy


class _Reader:
    def __init__(self, root: Element, name: str) -> None:
        self._root, self._model = root, Hierarchy(root.get("name") or name, _label(root))
        self._faults: list[Fault] = []
        self._definitions: list[_Definition] = []
        #: By whether it is a parameter, and by its full path or its public name.
        self._known: dict[tuple[bool, str], _Definition] = {}
        self._lines: dict[str, int | None] = {}

    def read(self) -> Hierarchy:
        self._gather(self._root, (), private=False)
        for definition in () if self._faults else self._definitions:
            with collecting(self._faults), located(line=definition.element.line):
                self._declare(definition)
        if not (self._faults or self._model.gates):
            raise fault(self._root, "this file defines no gate; give the one with the fault tree")
        if not self._faults:
            with collecting(self._faults):
                self._model.validate()
        if self._faults:
            lines = (f.line or self._lines.get("".join(f.key[1:2])) for f in self._faults)
            raise ModelError(
                *(replace(f, line=n) for f, n in zip(self._faults, lines, strict=True))
            )
        return self._model

    def _gather(self, container: Element, path: _Path, private: bool) -> None:
        """Find all definitions first, since a name may be used before its own."""
        for element in _content(container):
            kind = element.tag.removeprefix("define-")
            hidden = element.get("role", default="private" * private) == "private"
            with collecting(self._faults):
                if element.tag == "model-data":
                    self._gather(element, path, private)
                elif element.tag in _CONTAINERS:
                    self._gather(element, (*path, _name(element)), hidden)
                elif element.tag == "define-CCF-group":
                    self._definitions.append(_Definition(element, kind, _name(element), path))
                    for member in (element.one("members") or element).all("basic-event"):
                        self._register(member, "basic-event", path, hidden)
                elif kind in (*_EVENTS, "parameter") and kind != element.tag:
                    self._definitions.append(self._register(element, kind, path, hidden))
                else:
                    raise unsupported(element)

    def _register(self, element: Element, kind: str, path: _Path, private: bool) -> _Definition:
        own = _name(element)
        full = ".".join((*path, own))
        definition = _Definition(element, kind, full if private else own, path)
        for name in {full, definition.name}:
            first = self._known.setdefault((kind == "parameter", name), definition)
            if first is not definition:
                raise fault(element, f"'{name}' is already defined, on line {first.element.line}")
        self._lines[definition.name] = element.line
        return definition

    def _declare(self, definition: _Definition) -> None:
        element, kind, name, path = definition
        value = partial(expression, named=partial(self._parameter, path))
        if kind == "CCF-group":
            self._group(definition)
        elif kind == "gate":
            self._gate(name, _only(element, "formula"), path)
        elif kind == "parameter":
            self._model.parameter(self._parameter_name(name), value(_only(element, "value")))
        elif kind == "house-event" and not _content(element):
            self._model.event(name, False)
        else:
            self._model.event(name, value(_only(element, "probability")))

    def _group(self, definition: _Definition) -> None:
        element, _, name, path = definition
        value = partial(expression, named=partial(self._parameter, path))
        for child in _content(element):
            if child.tag not in ("members", "distribution", "factors", "factor"):
                raise unsupported(child)
        members, distribution = element.one("members"), element.one("distribution")
        if not (members and distribution):
            raise fault(element, f"the group '{name}' needs <members> and a <distribution>")
        names = [self._found(member, path, "basic-event").name for member in members.children]
        factors = [
            (factor.get("level"), value(_only(factor, "value")))
            for factor in (element.one("factors") or element).all("factor")
        ]
        whole = value(_only(distribution, "probability"))
        events: dict[str, list[Name]] = {member: [] for member in names}
        for chosen, share in causes(element.get("model"), names, factors):
            event = self._model.event(f"[{' '.join(chosen)}]", share * whole)
            for member in chosen:
                events[member].append(event)
        for member, own in events.items():
            self._model.gate(member, "or", own)

    def _gate(self, name: str, formula: Element, path: _Path) -> Name:
        tag, inner = formula.tag, self._inner_names(name)
        if tag in (*_EVENTS, "event", "constant"):
            return self._model.gate(name, "or", [self._part(formula, path, inner)])
        if tag not in ("and", "or", "not", "xor", "atleast", "cardinality", "imply", *_NEGATIONS):
            raise unsupported(formula)
        parts = [self._part(child, path, inner) for child in formula.children]
        with located(line=formula.line):
            if tag in ("imply", "iff", "xor") and len(parts) != 2:
                raise ModelError(f"<{tag}> takes two arguments, and this has {len(parts)}")
            if tag in _NEGATIONS:
                return self._model.gate(
                    name, "not", self._model.gate(next(inner), _NEGATIONS[tag], parts)
                )
            if tag == "imply":
                return self._model.gate(name, "or", [~parts[0], parts[1]])
            if tag == "atleast":
                return self._model.gate(name, _bound(formula, "min", 1), parts)
            if tag != "cardinality":
                return self._model.gate(name, tag, parts)
            least, most = (_bound(formula, key, 0) for key in ("min", "max"))
            limits: list[Expr | bool] = (
                [self._model.gate(next(inner), least, parts)] if least else []
            )
            if most < len(parts):
                limits.append(~self._model.gate(next(inner), most + 1, parts))
            return self._model.gate(name, "and", limits or [True])

    def _part(self, element: Element, path: _Path, inner: Iterator[str]) -> Expr:
        if element.tag == "constant":
            return expression(element, partial(self._parameter, path))
        if element.tag == "not" and len(element.children) == 1:
            return ~self._part(element.children[0], path, inner)
        if element.tag not in (*_EVENTS, "event"):
            return self._gate(next(inner), element, path)
        kind = element.get("type", default=element.tag)
        return Name(self._found(element, path, kind).name)

    def _inner_names(self, name: str) -> Iterator[str]:
        numbered = (f"{name}.{k}" for k in count(1))
        return (own for own in numbered if (False, own) not in self._known)

    def _parameter(self, path: _Path, element: Element) -> Expr:
        if element.tag == "parameter":
            return Name(self._parameter_name(self._found(element, path, "parameter").name))
        if (name := "mission_time") not in self._model.parameters:
            self._model.parameter(name, _MISSION_TIME)
        return Name(name)

    def _parameter_name(self, name: str) -> str:
        """Open-PSA keeps the names of parameters apart from those of events, and we do not."""
        taken = (False, name) in self._known or (name == "mission_time" and self.has_mission)
        return f"parameter.{name}" if taken else name

    @cached_property
    def has_mission(self) -> bool:
        """Whether anything reads the mission time."""
        pending = [self._root]
        while pending and pending[-1].tag != "system-mission-time":
            pending += pending.pop().children
        return bool(pending)

    def _found(self, reference: Element, path: _Path, kind: str) -> _Definition:
        """What a name refers to: one in the same container first, and then any other."""
        name, is_parameter = _name(reference), kind == "parameter"
        for spelling in (".".join((*path, name)), name):
            found = self._known.get((is_parameter, spelling))
            if found and kind in (found.kind, "event"):
                return found
            if found:
                raise fault(reference, f"'{name}' is a {found.kind}, not a {kind}")
        known = (own for table, own in self._known if table == is_parameter)
        hint = did_you_mean(name, known) if len(self._faults) < _MOST_HINTS else ""
        hint = hint or "; if another file defines it, copy that definition into this one"
        raise fault(reference, f"the {kind} '{name}' is not defined{hint}")


def _content(element: Element) -> list[Element]:
    return [child for child in element.children if child.tag not in _REMARKS]


def _label(element: Element) -> str:
    return " ".join(label.text for label in element.all("label"))


def _name(element: Element) -> str:
    if not (name := canonical(element.get("name"))):
        raise fault(element, f"<{element.tag}> needs a name")
    return name


def _only(element: Element, what: str) -> Element:
    if len(content := _content(element)) != 1:
        owner = f"'{element.get('name')}'" if element.get("name") else f"<{element.tag}>"
        raise fault(element, f"{owner} needs one {what}, and has {len(content) or 'none'}")
    return content[0]


def _bound(formula: Element, key: str, least: int) -> int:
    text, most = formula.get(key), len(formula.children)
    if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
        raise ModelError(f"{key} must be a whole number from {least} to {most}, not '{text}'")
    return int(text)
