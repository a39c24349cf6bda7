"""A net as a GreatSPN project (.PNPRO) of one page."""

from collections.abc import Mapping
from typing import ClassVar

from srn.errors import ModelError, located
from srn.expressions.scalar import simplify
from srn.expressions.tree import COMPARISONS, INFINITY, ONE, ZERO, Expr, Name, Number, apply
from srn.model import Model
from srn.nets.elements import Transition
from srn.nets.firing import Command, Commands
from srn.nets.net import Net
from srn.translators.exporting import (
    Refusals,
    conjuncts,
    declare_parameters,
    exportable,
    faultless,
    immediate_priorities,
    outranking,
)
from srn.translators.identifiers import Identifiers, in_ascii
from srn.translators.typed_printer import Text, TypedPrinter
from srn.translators.xml.annex import annex_for
from srn.translators.xml.layout import layout
from srn.translators.xml.tree import Document, Element, xml_text

_KEYWORDS = """
    True False true false TRUE FALSE Infinite inf clock Act PROB_TA in CN Card Subclass All Min Max
    Mod Pow Fract Factorial Abs Sin Cos Tan Asin Acos Atan Exp Log Sqrt Ceil Floor Round Binomial If
    when ever is ordered unordered circular enum E A X F G U EX EF EG AX AF AG possibly impossibly
    invariantly en bounds deadlock ndeadlock x I R Uniform Triangular Erlang TruncatedExp Pareto
"""
_DENSITIES = {
    "deterministic": "I[{0}]",
    "uniform": "Uniform[{0}, {1}]",
    "erlang": "Erlang[{1}, {0}]",
}
_ARC_KINDS = {"inputs": "INPUT", "outputs": "OUTPUT", "inhibitors": "INHIBITOR"}


class _Printer(TypedPrinter):
    language = "GreatSPN"
    forms: ClassVar[Mapping[str, str]] = {
        **{sign: sign for sign in COMPARISONS},
        **{"and": "&&", "or": "||", "not": "!", "true": "True", "false": "False"},
        **{name: name.capitalize() + "[{}]" for name in ("abs", "floor", "ceil", "exp", "sqrt")},
        **{"min": "Min[{}, {}]", "max": "Max[{}, {}]", "**": "Pow[{}, {}]", "if": "If[{}, {}, {}]"},
    }


def write(model: Model) -> str:
    """The text of the project."""
    return _Writer(exportable(model)).text()


class _Writer:
    def __init__(self, net: Net) -> None:
        self.net = net
        claim = Identifiers(_KEYWORDS.split()).claim  # All nodes of a page share one namespace.
        self.ids = {name: claim(name) for name in (*net.parameters, *net.places)}
        self.transition_ids = {name: claim(name) for name in net.transitions}
        self.printer = _Printer()
        self.printer.known |= {Name(p): Text(f"#{self.ids[p]}", "integer") for p in net.places}
        self.priorities = immediate_priorities(net)
        self.cells = layout(net)
        self.nodes, self.edges = Element("nodes"), Element("edges")

    def text(self) -> str:
        net, refusals = self.net, Refusals()
        constants = declare_parameters(net, self.printer, self.ids, refusals)
        for row, (name, value) in enumerate(constants.items()):
            attributes = {"consttype": value.kind.upper(), "value": value.text}
            self.nodes.add(
                "constant", name=self.ids[name], **attributes, x="2.0", y=f"{2 + 2 * row}.0"
            )
        for name, place in net.places.items():
            with refusals.about("places", name):
                node = self.node("place", name, self.ids[name])
                if place.tokens is not ZERO:
                    node["marking"] = self.printer.integer(place.tokens)
        commands = Commands(net)
        for command, above in zip(commands, outranking(commands), strict=True):
            with refusals.about("transitions", command.transition.name):
                self.transition(command, above)
        refusals.raise_any()
        title = in_ascii(net.name)
        page = Element("gspn", {"name": title}, [self.nodes, self.edges])
        root = Element("project", {"name": title, "version": "121"}, [page])
        names = [
            (key, name) for ids in (self.ids, self.transition_ids) for name, key in ids.items()
        ]
        return xml_text(Document(root, annex_for(net, names, net.parameters).instructions()))

    def node(self, tag: str, name: str, identifier: str) -> dict[str, str]:
        column, row = self.cells[tag, name]
        position = {"x": f"{16 + 8 * column}.0", "y": f"{3 + 6 * row}.0"}
        return self.nodes.add(tag, name=identifier, **position).attributes

    def transition(self, command: Command, above: list[Command]) -> None:
        transition, printer = command.transition, self.printer
        identifier = self.transition_ids[transition.name]
        node = self.node("transition", transition.name, identifier)
        if transition.immediate:
            with located("weight"):
                node |= {"type": "IMM", "weight": printer.real(transition.rate)}
            node["priority"] = str(self.priorities[transition.priority])
        elif transition.delay:
            with located("delay"):
                node |= {"type": "GEN", "delay": self.density(transition)}
        else:
            with located("rate"):
                node |= {"type": "EXP", **self.service(command)}
        with located("guard"):
            if (guard := self.guard(command, above)) is not ONE:
                node["guard"] = printer.condition(guard)
        for kind, word in _ARC_KINDS.items():
            for place, multiplicity in getattr(transition, kind).items():
                tail, head = (self.ids[place], identifier)[:: -1 if kind == "outputs" else 1]
                arc = self.edges.add("arc", head=head, kind=word, tail=tail)
                if multiplicity is not ONE:
                    with located(kind, place):
                        arc.attributes["mult"] = printer.integer(multiplicity)

    def service(self, command: Command) -> dict[str, str]:
        """GreatSPN heeds the servers only beside a plain rate; elsewhere the rate counts them."""
        rate, servers = command.transition.rate, command.transition.servers
        if self.is_plain(rate) and command.transition.inputs:
            if servers is INFINITY:
                return {"delay": self.printer.real(rate), "nservers": "Infinite"}
            if self.is_plain(servers) and self.printer.printed(servers).kind == "integer":
                return {"delay": self.printer.real(rate), "nservers": self.printer.integer(servers)}
        return {"delay": self.printer.real(faultless(command.rate)), "nservers": "1"}

    def is_plain(self, expr: Expr) -> bool:
        return isinstance(expr, Number) or (
            isinstance(expr, Name) and expr.name in self.net.parameters
        )

    def density(self, transition: Transition) -> str:
        delay = transition.delay
        assert delay is not None
        if delay.kind not in _DENSITIES:
            raise ModelError(f"GreatSPN has no {delay.kind} delay, only {', '.join(_DENSITIES)}")
        if transition.resume or transition.servers is not ONE:
            raise ModelError("in GreatSPN a delay has one server and does not resume")
        return _DENSITIES[delay.kind].format(*map(self.printer.real, delay.arguments))

    def guard(self, command: Command, above: list[Command]) -> Expr:
        """The guard, with what GreatSPN lacks: capacities, timed priorities and zero weights."""
        transition = command.transition
        terms = [transition.guard]
        for place in transition.outputs:
            capacity = self.net.places[place].capacity
            if capacity is not None and place in command.changes:
                terms.append(faultless(Name(place) + command.changes[place]) <= capacity)
        if transition.immediate:
            terms.append(transition.rate > 0)
        terms += [~faultless(other.condition & (other.rate > 0)) for other in above]
        return apply("and", *conjuncts(simplify(apply("and", *terms))))
