"""A PNML file as a net: plain ISO, or with the timing of PIPE, Storm, pm4py or ProM."""

import re
from dataclasses import replace

from srn.errors import Fault, ModelError, did_you_mean, listing, located
from srn.expressions.functions import maximum
from srn.expressions.parser import canonical, parse
from srn.expressions.printer import name_text
from srn.expressions.tree import INFINITY, ONE, ZERO, Expr, Name, names_in
from srn.nets.elements import Transition
from srn.nets.net import Net, add_transition
from srn.translators.pnml.distributions import Conventions, is_timed, priority_of, properties_of
from srn.translators.pnml.structure import Structure, coloured, label, nets_in
from srn.translators.source import Source
from srn.translators.xml.annex import annex_of, source_net
from srn.translators.xml.importing import Draft, chosen, document_of
from srn.translators.xml.tree import Element

_PLACE_QUERY = re.compile(r"(#|\bcap)\s*\(([^(),]*)(?:,([^(),]*))?\)")
_COMMA = re.compile(r",(?![^(),]*\))")  # But not the one in #(P, class).
_ARC_TYPES = ("normal", "inhibitor", "inhibition", "reset", "read", "test")
_PLAIN_ARCS = ("regular", "standard", "ordinary", "default")


def read(source: Source) -> Net:
    """The net that `source` asks for."""
    document = document_of(source, "pnml")
    root = document.root
    nets = nets_in(root)
    if not nets:
        raise ModelError(Fault("this file has no <net>", line=root.line))
    names = [label(net, "name") or net.get("id") for net in nets]
    if source.page not in names and (len(set(names)) < len(names) or _has_id(nets, source.page)):
        names = [net.get("id") for net in nets]
    name, net = chosen(list(zip(names, nets, strict=True)), source.page)
    if (original := source_net(document, source)) is not None:
        return original
    name = source.path.stem if name in ("", "Net-One") else name  # PIPE's name for every net.
    return _Reader(net, Draft(name, annex_of(document), source)).net()


def _has_id(nets: list[Element], key: str | None) -> bool:
    return any(net.get("id") == key for net in nets)


class _Reader:
    def __init__(self, net: Element, draft: Draft) -> None:
        self.draft = draft
        self.structure = Structure(net, draft)
        self.parts = parts = self.structure.parts
        self.conventions = Conventions(parts)
        self.pipe = any(
            part.all("value") or part.tag in ("timed", "rate")
            for node in parts.all("place", "transition")
            for part in node.children
        )
        self.places = {name: name for name in self.structure.places.values()}
        self.places |= {canonical(key): name for key, name in self.structure.places.items()}
        self.definitions = {node.get("id", "name"): node for node in parts.all("definition")}
        self.rates: dict[str, Name] = {}
        self.classes = {token.get("id") for token in parts.all("token", "tokenclass")}
        self.token_class: str | None = None
        self.colours: ModelError | None = None
        self.classes_read: set[str] = set()
        self.resets: list[tuple[str, str]] = []

    def net(self) -> Net:
        draft, structure = self.draft, self.structure
        for node in self.parts.all("place"):
            with draft.reading(node.line, "places", name := structure.places[node.get("id")]):
                self.place(name, node)
        for arc in self.parts.all("arc"):
            with draft.reading(arc.line):
                self.arc(arc)
        for transition, place in self.resets:
            inputs = draft.arcs[transition]["inputs"]
            inputs[place] = maximum(Name(place), inputs[place]) if place in inputs else Name(place)
        for node in self.parts.all("transition"):
            name = structure.transitions[node.get("id")]
            with draft.reading(node.line, "transitions", name):
                add_transition(draft.net, self.transition(draft.transition(name), node))
        if self.colours:
            raise self.colours
        if others := self.classes_read - {self.token_class}:
            raise coloured(f"it counts tokens of the class {listing(others)}", self.parts.line)
        return draft.finished()

    def place(self, name: str, node: Element) -> None:
        with located("initialMarking"):
            tokens = self.count(label(node, "initialMarking", "marking") or "", node)
        with located("capacity"):
            capacity = self.count(label(node, "capacity") or "", node)
        self.draft.net.place(name, tokens, None if capacity is ZERO else capacity)

    def count(self, text: str, node: Element) -> Expr:
        """A marking or a weight: `2`, `Default,2`, or a list of classes and their counts."""
        cells = [cell.strip() for cell in _COMMA.split(text)]
        cells = cells if len(cells) > 1 else ["Default", *cells]
        if len(cells) % 2 or any(c[:1].isdigit() and c not in self.classes for c in cells[::2]):
            raise ModelError(f"write a whole number, or a token class and a number, not '{text}'")
        found: Expr = ZERO
        for token_class, cell in zip(cells[::2], cells[1::2], strict=True):
            if (count := self.expression(cell or "0")) is ZERO:
                continue
            self.token_class = self.token_class or token_class
            if token_class != self.token_class:
                sign = f"it uses the token classes {self.token_class} and {token_class}"
                self.colours = self.colours or coloured(sign, node.line)
            elif found is not ZERO:
                raise ModelError(f"'{text}' names the class {token_class} twice")
            else:
                found = count
        return found

    def expression(self, text: str) -> Expr:
        """PIPE's arithmetic is ours, apart from `#(P)`, `#(P, class)` and `cap(P)`."""
        return parse(_PLACE_QUERY.sub(self.place_query, text.replace("@", ",")))

    def place_query(self, match: re.Match[str]) -> str:
        written = canonical(match[2].strip())
        if written not in self.places:
            raise ModelError(f"unknown place '{written}'{did_you_mean(written, self.places)}")
        name = self.places[written]
        if match[1] == "cap":
            place = self.draft.net.places.get(name)
            if place is None:
                raise ModelError(f"cap({written}) can be used in rates and weights only")
            return "0" if place.capacity is None else f"({place.capacity})"
        if match[3]:
            self.classes_read.add(match[3].strip())
        return f" {name_text(name)} "

    def arc(self, arc: Element) -> None:
        source, target = (self.structure.end(arc, side) for side in ("source", "target"))
        if source.tag == target.tag:
            raise ModelError(
                f"this arc joins two {source.tag}s, '{source.get('id')}' and '{target.get('id')}'"
            )
        inward = source.tag == "place"
        place = self.structure.places[(source if inward else target).get("id")]
        name = self.structure.transitions[(target if inward else source).get("id")]
        kind = (label(arc, "type", "arctype") or arc.get("type", default="normal")).lower()
        kind = "normal" if kind in _PLAIN_ARCS else kind
        if kind not in _ARC_TYPES:
            hint = did_you_mean(kind, _ARC_TYPES)
            raise ModelError(f"an arc of the type '{kind}' cannot be imported{hint}")
        if kind != "normal" and not inward:
            raise ModelError(f"an arc of the type '{kind}' must lead from a place to a transition")
        with located("transitions", name, "inscription"):
            text = label(arc, "inscription")
            weight = ONE if text is None else self.count(text, arc)
        if kind == "inhibitor" and self.pipe and weight is not ZERO and weight is not ONE:
            message = (
                "the inhibitor arcs of {} disable from their weight up, as in PIPE 4; "
                "PIPE 5 takes that weight to be 1"
            )
            self.draft.remark(message, name)
        if kind == "reset":
            self.resets.append((name, place))
        elif kind in ("inhibitor", "inhibition"):
            self.draft.connect(name, "inhibitors", place, ONE if weight is ZERO else weight)
        elif kind == "normal":
            self.draft.connect(name, "inputs" if inward else "outputs", place, weight)
        else:
            for side in ("inputs", "outputs"):
                self.draft.connect(name, side, place, weight)

    def transition(self, plain: Transition, node: Element) -> Transition:
        if is_timed(properties := properties_of(node)):
            if self.conventions.prom:
                message = (
                    "this is ProM's dialect, where an exponential gives its mean, not its rate"
                )
                self.draft.remark(message, plain.name)
            return self.conventions.timed(plain, properties, self.draft.remark)
        if not self.pipe:
            which = "{}" if self.conventions.used else "its transitions"
            message = f"the file has no timing for {which}, so each gets rate 1 and one server"
            self.draft.remark(message, plain.name)
            return plain
        with located("rate"):
            rate = self.rate(node)
        if not _flag(node, "timed"):
            priority = priority_of(label(node, "priority"))
            return replace(plain, immediate=True, rate=rate, priority=priority)
        servers = INFINITY if _flag(node, "infiniteServer") else ONE
        return replace(plain, rate=rate, servers=self.draft.servers(plain, servers))

    def rate(self, node: Element) -> Expr:
        named = [tool.get("rateDefinition") for tool in node.all("toolspecific")]
        if key := next(filter(None, named), ""):
            return self.definition(key)
        text = label(node, "rate")
        if text and text in self.definitions:
            return self.definition(text)
        if text == "":
            raise ModelError("the rate is blank")
        return ONE if text is None else self.expression(text)

    def definition(self, key: str) -> Name:
        """A rate parameter, declared on first use so that --set never changes an idle one."""
        if key not in self.definitions:
            raise ModelError(f"no <definition> is '{key}'{did_you_mean(key, self.definitions)}")
        if key not in self.rates:
            node, net = self.definitions[key], self.draft.net
            name = self.draft.annex.names.get(key) or node.get("name", "id")
            while canonical(name) in net.places:
                name += "_rate"
            self.rates[key] = Name(canonical(name))
            with self.draft.reading(node.line, "parameters", canonical(name)):
                value = self.expression(node.get("expression"))
                varies = any(used in net.places for used in names_in(value))
                (net.formula if varies else net.parameter)(name, value)
        return self.rates[key]


def _flag(node: Element, tag: str) -> bool:
    text = label(node, tag) or "false"
    if text.lower() not in ("true", "false", "1", "0"):
        raise ModelError(Fault(f"write true or false, not '{text}'", (tag,)))
    return text.lower() in ("true", "1")
