"""A net as a GreatSPN project (.PNPRO) of one page, in the spelling that its solvers take.

The editor's Solve step puts 1 for a constant, a marking or a number of servers that is not plain,
and the default solver takes no guard and nothing that depends on the marking.
"""

import re
from collections.abc import Iterator

from srn.errors import ModelError, listing, located
from srn.expressions.tree import (
    INFINITY,
    ONE,
    ZERO,
    Expr,
    Name,
    Number,
    apply,
    names_in,
)
from srn.model import Model
from srn.nets.elements import ARC_KINDS
from srn.nets.firing import Command, Commands
from srn.nets.net import Net
from srn.translators.cases import least_tokens, nonzero
from srn.translators.exporting import (
    Refusals,
    conjuncts,
    exportable,
    faultless,
    immediate_priorities,
    outranking,
    warn,
)
from srn.translators.identifiers import Identifiers, in_ascii
from srn.translators.pnpro.printer import GreatSpnPrinter
from srn.translators.pnpro.solvers import obstacles, with_tangible_start
from srn.translators.splitting import EXPLORED, Split, phased, split
from srn.translators.typed_printer import Kind, Text, TypedPrinter
from srn.translators.xml.annex import annex_for, with_source
from srn.translators.xml.layout import layout
from srn.translators.xml.tree import Document, Element, xml_text

#: The words of the editor's grammar, of its logics and densities, and of DSPN-Tool.
KEYWORDS = """
    True False true false TRUE FALSE Infinite inf clock Act PROB_TA in CN Card Subclass All Min Max
    Mod Pow Fract Factorial Abs Sin Cos Tan Asin Acos Atan Exp Log Sqrt Ceil Floor Round Binomial If
    when ever is ordered unordered circular enum agent Call FBA FromList FromTable FromTimeTable
    WHITESPACES ID INT REAL STRING_LITERAL S E A X F G U EX EF EG AX AF AG possibly impossibly
    invariantly en bounds deadlock ndeadlock initial has_deadlock quasi_liveness stable_marking
    liveness onesafe x I R Uniform Triangular Erlang TruncatedExp Pareto DiracDelta Rect
"""
_DENSITIES = {
    "deterministic": "I[{0}]",
    "uniform": "Uniform[{0}, {1}]",
    "erlang": "Erlang[{1}, {0}]",
}
_ARC_KINDS = {"inputs": "INPUT", "outputs": "OUTPUT", "inhibitors": "INHIBITOR"}
_TEXT_BOX = {"name": "__textBox0", "x": "2.0", "y": "1.0", "width": "70.0", "height": "4.0"}
_TEXT_BOX |= {"fill-color": "#ffffff", "border-color": "#808080", "text-color": "#000000"}


def write(model: Model) -> str:
    """The text of the project. An `ExportWarning` tells of each thing that will not solve."""
    net = exportable(model)
    notes: list[str] = []
    timed = phased(net)
    if general := any(t.delay for t in timed.transitions.values()):
        _refuse_delays(net)
    # The default solver is no use for delays, and time may rule out markings that arcs allow.
    started = timed if general else with_tangible_start(timed, notes)
    plain = split(started)
    notes += () if general else obstacles(started, plain.graph)
    document = _Writer(plain, notes).document()
    warn(notes)
    return xml_text(document if plain.net == net else with_source(document, net))


def _refuse_delays(net: Net) -> None:
    commands, refusals = Commands(net), Refusals()
    for command, above in zip(commands, outranking(commands), strict=True):
        transition = command.transition
        if (delay := transition.delay) is None:
            continue
        with refusals.about("transitions", transition.name, "delay"):
            if delay.kind not in _DENSITIES:
                raise ModelError(f"GreatSPN has no {delay.kind} delay, only {listing(_DENSITIES)}")
            if transition.resume or transition.servers is not ONE:
                raise ModelError("in GreatSPN a delay has one server and does not resume")
            if above:
                raise ModelError("in GreatSPN a delay cannot wait for one of higher priority")
    refusals.raise_any()


class _Writer:
    def __init__(self, plain: Split, notes: list[str]) -> None:
        self.plain, self.net = plain, plain.net
        net = self.net
        counts = [place.tokens for place in net.places.values()]
        counts += [e for t in net.transitions.values() for key, e in t.expressions() if key[1:]]
        self.integers = set(names_in(*counts))
        uses = (e for t in net.transitions.values() for _, e in t.expressions())
        read = self.integers.union(names_in(*uses))
        self.constants = [name for name in net.parameters if name in read]
        claim = Identifiers(KEYWORDS.split()).claim  # All nodes of a page share one namespace.
        self.ids = {name: claim(name) for name in (*self.constants, *net.places)}
        self.transition_ids = {name: claim(name) for name in net.transitions}
        self.printer = GreatSpnPrinter()
        self.printer.known |= {Name(p): Text(f"#{self.ids[p]}", "integer") for p in net.places}
        for name in self.constants:
            kind: Kind = "integer" if name in self.integers else "real"
            self.printer.known[Name(name)] = Text(self.ids[name], kind)
        self.priorities = immediate_priorities(net)
        self.cells = layout(net)
        self.nodes, self.edges = Element("nodes"), Element("edges")
        self.unsolvable: list[str] = []
        self.notes = notes

    def document(self) -> Document:
        net, refusals = self.net, Refusals()
        for row, name in enumerate(self.constants):
            with refusals.about("parameters", name):
                kind = self.printer.known[Name(name)].kind.upper()
                attributes = {"consttype": kind, "value": self.alone(net.parameters[name])}
                self.nodes.add(
                    "constant", name=self.ids[name], **attributes, x="2.0", y=f"{9 + 2 * row}.0"
                )
        for name, place in net.places.items():
            with refusals.about("places", name):
                node = self.node("place", name, self.ids[name])
                if place.tokens is not ZERO:
                    node["marking"] = self.printer.integer(place.tokens)
        for command in Commands(net):
            with refusals.about("transitions", command.transition.name):
                self.transition(command)
        refusals.raise_any()
        self.notes += self.caveats()
        if self.notes:  # For whoever opens the file later. LaTeX typesets it.
            text = re.sub(r"[^A-Za-z0-9 ,.:'/()-]", " ", ". Also, ".join(self.notes))
            self.nodes.add("text-box", f"A note from srn: {text}.", **_TEXT_BOX)
        title = in_ascii(net.name)
        page = Element("gspn", {"name": title}, [self.nodes, self.edges])
        root = Element("project", {"name": title, "version": "121"}, [page])
        names = [
            (key, name) for ids in (self.ids, self.transition_ids) for name, key in ids.items()
        ]
        return Document(root, annex_for(net, names, self.constants).instructions())

    def caveats(self) -> Iterator[str]:
        if self.plain.graph:
            yield EXPLORED
        if self.unsolvable:
            yield f"GreatSPN opens this net, but its solvers cannot read {listing(self.unsolvable)}"
            return
        advice = "GreatSPN's default solver cannot solve this net, so use DSPN-Tool"
        if general := [name for name, t in self.net.transitions.items() if t.delay]:
            yield (
                f"{advice}: it has delays in {listing(general)}. DSPN-Tool takes one running delay "
                "at a time, and needs its implicit method unless all are fixed"
            )
        elif self.plain.unsplit:
            yield (
                f"{advice}: the marking affects {listing(self.plain.unsplit)} in too many ways to "
                "write them all as arcs"
            )

    def node(self, tag: str, name: str, identifier: str) -> dict[str, str]:
        column, row = self.cells[tag, name]
        position = {"x": f"{16 + 8 * column}.0", "y": f"{9 + 6 * row}.0"}
        return self.nodes.add(tag, name=identifier, **position).attributes

    def alone(self, expr: Expr) -> str:
        """A number that stands alone may have an exponent."""
        text = self.printer.real(expr)
        if isinstance(expr, Number) and expr.value > 0 and not text.isdigit():
            return TypedPrinter().decimal(expr.value)
        return text

    def transition(self, command: Command) -> None:
        transition, printer = command.transition, self.printer
        identifier = self.transition_ids[transition.name]
        node = self.node("transition", transition.name, identifier)
        plain = transition.name not in self.plain.unsplit
        rate = transition.rate if plain else faultless(command.rate)
        if transition.immediate:
            with located("weight"):
                node |= {"type": "IMM", "weight": self.alone(rate)}
            if not plain and names_in(rate):
                printer.unsolvable.add("a weight that depends on the marking")
            node["priority"] = str(self.priorities[transition.priority])
        elif delay := transition.delay:
            with located("delay"):
                density = _DENSITIES[delay.kind].format(*map(printer.real, delay.arguments))
            node |= {"type": "GEN", "delay": density}
        else:
            servers = transition.servers if plain else ONE
            with located("rate"):
                node |= {"type": "EXP", "delay": self.alone(rate)}
            node["nservers"] = "Infinite" if servers is INFINITY else printer.integer(servers)
        # In GreatSPN a rate or weight of 0 does not disable, so the guard must.
        terms = [] if plain else [transition.guard, nonzero(rate, least_tokens(transition))]
        with located("guard"):
            if (guard := apply("and", *conjuncts(apply("and", *terms)))) is not ONE:
                node["guard"] = printer.condition(guard)
        for kind in ARC_KINDS:
            for place, multiplicity in getattr(transition, kind).items():
                if multiplicity is ZERO and kind != "inhibitors":  # DSPN-Tool refuses it.
                    continue
                tail, head = (self.ids[place], identifier)[:: -1 if kind == "outputs" else 1]
                arc = self.edges.add("arc", head=head, kind=_ARC_KINDS[kind], tail=tail)
                if multiplicity is not ONE:
                    with located(kind, place):
                        arc.attributes["mult"] = printer.integer(multiplicity)
        self.unsolvable += (f"{what} in {transition.name}" for what in sorted(printer.unsolvable))
        printer.unsolvable.clear()
