"""A net as PNML: in PIPE's dialect, in pm4py's, or as an untimed ISO place/transition net."""

import math
from collections.abc import Mapping
from typing import ClassVar

from srn.errors import ModelError, did_you_mean, listing, located
from srn.expressions.parser import PRODUCT, SUM
from srn.expressions.printer import number_text
from srn.expressions.scalar import simplify
from srn.expressions.tree import INFINITY, ONE, ZERO, Expr, Name, Number, names_in
from srn.model import Model
from srn.nets.definitions import parameter_values
from srn.nets.elements import ARC_KINDS, Transition
from srn.nets.firing import Commands
from srn.nets.net import Net
from srn.translators.cases import least_tokens, nonzero
from srn.translators.exporting import (
    Refusals,
    exportable,
    immediate_priorities,
    warn,
    with_values,
)
from srn.translators.identifiers import Identifiers
from srn.translators.pnml.distributions import TOOL, distribution_of
from srn.translators.pnml.guard_arcs import unguarded, with_simple_inhibitors
from srn.translators.splitting import EXPLORED, phased, split
from srn.translators.typed_printer import Text, TypedPrinter, positional
from srn.translators.xml.annex import annex_for, with_source
from srn.translators.xml.layout import layout
from srn.translators.xml.tree import Document, Element, writable, xml_text

DIALECTS = {"pipe": "PIPE's PNML", "pm4py": "pm4py's PNML", "iso": "ISO PNML"}
_GRAMMAR = "http://www.pnml.org/version-2009/grammar/"
_MISREADING = (
    "there a rate of 0 does not disable, an input arc of multiplicity 0 needs a token, and an "
    "inhibitor arc stops infinite servers"
)


class _PipePrinter(TypedPrinter):
    """PIPE's grammar has no exponents and no sign, and all of its arithmetic is real."""

    language = DIALECTS["pipe"]
    forms: ClassVar[Mapping[str, str]] = {"floor": "floor({})", "ceil": "ceil({})"}

    def decimal(self, value: float) -> str:
        return positional(value)

    def negated(self, part: Text) -> Text:
        return Text(f"0 - {part.within(PRODUCT)}", part.kind, SUM, part.within(PRODUCT))

    def fractional(self, part: Text) -> Text:
        return part


def write(model: Model, dialect: str | None = None) -> str:
    """The text of the file. The dialect is pm4py's for a net with delays, and else PIPE's."""
    net = exportable(model)
    if dialect is None:
        dialect = "pm4py" if any(t.delay for t in net.transitions.values()) else "pipe"
    if dialect.lower() not in DIALECTS:
        hint = did_you_mean(dialect, DIALECTS) or f"; choose one of {', '.join(DIALECTS)}"
        raise ModelError(f"PNML has no dialect '{dialect}'{hint}")
    if dialect.lower() != "pipe":
        return xml_text(_Writer(net, dialect.lower()).document())
    try:
        writer = _Writer(net, "pipe")
        document = writer.document()
    except ModelError:
        if (text := _in_cases(net)) is None:
            raise
        return text
    if writer.misread and (text := _in_cases(net)):
        return text
    if writer.misread:
        warn([f"PIPE 5 will not fire {listing(writer.misread)} as srn does: {_MISREADING}"])
    return xml_text(document)


def _in_cases(net: Net) -> str | None:
    """The text for PIPE with its transitions split, if that removes all that PIPE lacks."""
    timed = phased(net)
    if any(t.delay for t in timed.transitions.values()):
        return None
    plain = split(timed, servers=False)
    if plain.unsplit or (twin := with_simple_inhibitors(plain.net)) is None:
        return None
    text = xml_text(with_source(_Writer(twin, "pipe").document(), net))
    warn([EXPLORED] if plain.graph else [])
    return text


def _is_misread(transition: Transition) -> bool:
    box = least_tokens(transition)
    if transition.servers is INFINITY and transition.inhibitors:
        return True
    taken = [m for m in transition.inputs.values() if m is not ZERO]
    return any(nonzero(expr, box) is not ONE for expr in (transition.rate, *taken))


def _fixed_parameters(net: Net, dialect: str) -> dict[str, float]:
    """The parameters that must become numbers: all but PIPE's whole rates and the measures' own."""
    uses = [e for p in net.places.values() for e in (p.tokens, p.capacity) if e is not None]
    for command in Commands(net):
        for key, expr in command.transition.expressions():
            value = net.parameters.get(expr.name) if isinstance(expr, Name) else None
            if not (
                dialect == "pipe" and key[0] in ("rate", "weight") and isinstance(value, Number)
            ):
                uses.append(expr)
    fixed = set(names_in(*uses))
    pending = [name for name in fixed if name in net.parameters]
    while pending:  # Or a change to what a fixed parameter depends on would pass it by.
        new = set(names_in(net.parameters[pending.pop()])) - fixed
        fixed |= new
        pending += new
    return {name: v for name, v in parameter_values(net.parameters).items() if name in fixed}


class _Writer:
    def __init__(self, net: Net, dialect: str) -> None:
        self.net = net = with_values(net, _fixed_parameters(net, dialect))
        self.dialect, self.pipe = dialect, dialect == "pipe"
        self.transitions = [command.transition.mapped(simplify) for command in Commands(net)]
        uses = (e for t in self.transitions for _, e in t.expressions())
        read = set(names_in(*uses))
        # An id in one of PIPE's expressions may hold letters and digits only.
        bare = Identifiers(("net", "page"), "").claim
        self.ids = {name: bare(name) for name in net.places if name in read and self.pipe}
        self.claim = Identifiers(("net", "page", *self.ids.values())).claim
        self.ids |= {name: self.claim(name) for name in net.places if name not in self.ids}
        self.definitions = {name: self.claim(name) for name in net.parameters if name in read}
        self.printer = _PipePrinter()
        self.printer.known |= {Name(p): Text(f"#({key})", "integer") for p, key in self.ids.items()}
        self.priorities = immediate_priorities(net)
        self.timed_priority = min(
            (t.priority for t in self.transitions if not t.immediate), default=0
        )
        self.cells = layout(net)
        self.renamed = [(self.definitions[n], n) for n in self.definitions if writable(n) != n]
        self.page = Element("page", {"id": "page"})
        self.arcs = Element("page")
        self.values = parameter_values(net.parameters)
        self.misread: list[str] = []

    def document(self) -> Document:
        refusals = Refusals()
        for name, key in self.definitions.items():
            value = self.printer.real(self.net.parameters[name])
            self.page.add(
                "definition", id=key, name=name, expression=value, defType="real", type="text"
            )
        for name in self.net.places:
            with refusals.about("places", name):
                self.place(name)
        for transition in self.transitions:
            with refusals.about("transitions", transition.name):
                self.transition(transition)
        refusals.raise_any("GreatSPN's format holds more than PNML does: try --to pnpro")
        self.page.children += self.arcs.children
        root = Element("pnml", {} if self.pipe else {"xmlns": f"{_GRAMMAR}pnml"})
        net = root.add("net", id="net", type="P/T net" if self.pipe else f"{_GRAMMAR}ptnet")
        if self.pipe:
            net.add("token", id="Default", enabled="true", red="0", green="0", blue="0")
            net.children += self.page.children
        else:
            self.label(net, "name", self.net.name)
            net.children.append(self.page)
        annex = annex_for(self.net, self.renamed, self.definitions)
        return Document(root, annex.instructions())

    def refuse(self, what: str) -> ModelError:
        return ModelError(f"{DIALECTS[self.dialect]} cannot express {what}")

    def label(self, node: Element, tag: str, text: str) -> Element:
        label = node.add(tag)
        label.add("value" if self.pipe else "text", text)
        return label

    def node(self, tag: str, name: str, key: str) -> Element:
        node = self.page.add(tag, id=key)
        column, row = self.cells[tag, name]
        node.add("graphics").add("position", x=f"{60 + 120 * column}", y=f"{60 + 90 * row}")
        label = self.label(node, "name", name)
        if self.pipe:  # pm4py would take the blanks inside <graphics> for the name.
            label.add("graphics").add("offset", x="0", y="0")
        if writable(name) != name:
            self.renamed.append((key, name))
        return node

    def count(self, expr: Expr) -> str:
        if self.pipe:
            return f"Default,{self.printer.real(expr)}"
        return number_text(self.number(expr, "multiplicity"))

    def number(self, expr: Expr, what: str) -> float:
        if not isinstance(value := simplify(expr), Number):
            raise self.refuse(f"a {what} that depends on the marking")
        if not math.isfinite(value.value):
            raise self.refuse(f"an infinite or undefined {what}")
        return value.value

    def place(self, name: str) -> None:
        place, node = self.net.places[name], self.node("place", name, self.ids[name])
        if self.pipe or simplify(place.tokens) is not ZERO:
            self.label(node, "initialMarking", self.count(simplify(place.tokens)))
        capacity = None if place.capacity is None else simplify(place.capacity)
        if capacity is ZERO or (capacity is not None and not self.pipe):
            raise self.refuse(f"a capacity of {capacity}")
        if self.pipe:
            self.label(node, "capacity", "0" if capacity is None else self.printer.real(capacity))

    def transition(self, transition: Transition) -> None:
        key = self.claim(transition.name)
        node = self.node("transition", transition.name, key)
        if not transition.immediate and transition.priority != self.timed_priority:
            raise self.refuse("a priority among timed transitions")
        if transition.servers is not ONE and not (self.pipe and transition.servers is INFINITY):
            raise self.refuse(f"{transition.servers} servers")
        with located("guard"):
            transition = unguarded(transition)
        priority = self.priorities[transition.priority] if transition.immediate else 0
        if self.pipe:
            self.pipe_timing(node, transition, priority)
        elif self.dialect == "pm4py":
            self.pm4py_timing(node, transition, priority)
        elif transition.immediate or transition.delay or transition.rate is not ONE:
            raise self.refuse("any timing but rate 1; the dialects pipe and pm4py can")
        for kind in ARC_KINDS:
            for place, multiplicity in getattr(transition, kind).items():
                if multiplicity is not ZERO or kind == "inhibitors":
                    with located(kind, place):
                        self.arc(kind, self.ids[place], key, multiplicity)

    def pipe_timing(self, node: Element, transition: Transition, priority: int) -> None:
        if transition.delay:
            raise self.refuse(f"a {transition.delay.kind} delay")
        if _is_misread(transition.mapped(lambda expr: simplify(expr, self.values))):
            self.misread.append(transition.name)
        rate = transition.rate
        if isinstance(rate, Name) and rate.name in self.definitions:
            key, rate = self.definitions[rate.name], self.net.parameters[rate.name]
            node.add("toolspecific", tool="PIPE", version="5", rateDefinition=key)
        with located("weight" if transition.immediate else "rate"):
            self.label(node, "rate", self.printer.real(rate))
        self.label(node, "timed", str(not transition.immediate).lower())
        self.label(node, "infiniteServer", str(transition.servers is INFINITY).lower())
        self.label(node, "priority", str(priority or 1))
        self.label(node, "orientation", "0")

    def pm4py_timing(self, node: Element, transition: Transition, priority: int) -> None:
        rate = self.number(transition.rate, "weight" if transition.immediate else "rate")
        kind, numbers = ("IMMEDIATE", []) if transition.immediate else ("EXPONENTIAL", [rate])
        if delay := transition.delay:
            found = distribution_of(delay.kind, [self.number(e, "delay") for e in delay.arguments])
            if found is None or transition.resume:
                raise self.refuse("a delay that resumes" if found else f"the delay {delay}")
            kind, numbers = found
        properties = {
            "distributionType": kind,
            "distributionParameters": ";".join(map(number_text, numbers)),
            "priority": str(priority),
            "invisible": "false",
            "weight": number_text(rate if transition.immediate else 1),
        }
        tool = node.add("toolspecific", tool=TOOL, version="0.2")
        for key, text in properties.items():
            if text:
                tool.add("property", text, key=key)

    def arc(self, kind: str, place: str, transition: str, multiplicity: Expr) -> None:
        source, target = (transition, place) if kind == "outputs" else (place, transition)
        key = self.claim(f"{source}_to_{target}")
        arc = self.arcs.add("arc", id=key, source=source, target=target)
        if kind == "inhibitors" and self.dialect == "iso":
            raise self.refuse("an inhibitor arc")
        if kind == "inhibitors" and multiplicity is not ONE:
            raise self.refuse(f"an inhibitor arc of multiplicity {multiplicity}")
        if self.pipe or multiplicity is not ONE:
            self.label(arc, "inscription", self.count(multiplicity))
        if self.pipe:
            arc.add("type", value="inhibitor" if kind == "inhibitors" else "normal")
        elif kind == "inhibitors":
            self.label(arc, "arctype", "inhibitor")
