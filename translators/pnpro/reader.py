"""A page of a GreatSPN project (.PNPRO) as a net."""

import re
from dataclasses import replace

from srn.errors import Fault, ModelError, SrnError, did_you_mean, listing, located
from srn.expressions.parser import canonical
from srn.expressions.printer import number_text
from srn.expressions.scalar import evaluate
from srn.expressions.tree import INFINITY, ONE, Expr, Name, Number, names_in
from srn.nets.definitions import parameter_values
from srn.nets.delays import Delay
from srn.nets.elements import Transition
from srn.nets.firing import Commands
from srn.nets.net import Net, add_transition
from srn.translators.pnpro.parser import Term, parse_density, parse_term
from srn.translators.source import Source
from srn.translators.xml.annex import annex_of, source_net
from srn.translators.xml.importing import Draft, chosen, document_of
from srn.translators.xml.tree import Element

_ARC_KINDS = {"INPUT": "inputs", "OUTPUT": "outputs", "INHIBITOR": "inhibitors"}
_DENSITIES = {"I": 1, "Uniform": 2, "Erlang": 2}
_NODES = ("place", "transition", "constant", "template", "text-box")
_SINGLE = re.compile(r"[\w.]+|[0-9.]+[eE][-+−][0-9]+")
#: How many markings are searched to learn whether the number of servers matters.
_MOST_MARKINGS = 5_000


def read(source: Source) -> Net:
    """The net on the page that `source` asks for."""
    document = document_of(source, "project")
    root = document.root
    pages = [(page.get("name"), page) for page in root.all("gspn")]
    if not pages:
        raise ModelError(Fault("this project has no net: no page is a <gspn>", line=root.line))
    name, page = chosen(pages, source.page)
    if (original := source_net(document, source)) is not None:
        return original
    return _Page(page, Draft(name or source.path.stem, annex_of(document), source)).net()


class _Page:
    def __init__(self, page: Element, draft: Draft) -> None:
        self.draft = draft
        self.nodes = _parts(page, "nodes")
        self.edges = _parts(page, "edges")
        self.given = {canonical(str(k)): v for k, v in draft.source.parameters.items()}
        self.terms: dict[str, Term] = {}
        self.unbound: set[str] = set()
        self.lost_servers: dict[str, Expr] = {}
        if not self.nodes.all("place", "transition"):
            raise ModelError(Fault("this page has no places and no transitions", line=page.line))
        _refuse_extensions(page.get("name"), self.nodes, self.edges)

    def net(self) -> Net:
        draft = self.draft
        for node in self.nodes.all("place", "transition", "constant", "template"):
            with draft.reading(node.line):
                self.introduce(node)
        draft.raise_faults()
        for node in self.nodes.all("constant", "template"):
            with draft.reading(node.line, "parameters", self.name(node)):
                self.parameter(node)
        for node in self.nodes.all("place"):
            with draft.reading(node.line, "places", self.name(node)):
                draft.net.place(self.name(node), self.term(node, "marking", "0").integer)
        ends = {
            tag: {node.get("name"): self.name(node) for node in self.nodes.all(tag)}
            for tag in ("place", "transition")
        }
        for arc in self.edges.children:
            with draft.reading(arc.line):
                self.arc(arc, ends)
        for node in self.nodes.all("transition"):
            with draft.reading(node.line, "transitions", self.name(node)):
                add_transition(draft.net, self.transition(node))
        net = draft.finished()
        if slowed := _slowed(net, self.lost_servers):
            net.notes.append(
                f"one server is taken for {listing(slowed)}, as GreatSPN does when a rate is more "
                "than a number or a name; for more servers, make the rate a constant"
            )
        return net

    def name(self, node: Element) -> str:
        return canonical(self.draft.annex.names.get(node.get("name"), node.get("name")))

    def introduce(self, node: Element) -> None:
        """Make a name known before any expression is read, as nodes come in any order."""
        if not node.get("name"):
            raise ModelError(f"this <{node.tag}> has no name")
        if node.tag == "transition":
            return
        name, written = Name(self.name(node)), canonical(node.get("name"))
        if node.tag == "place":
            self.terms[written] = Term(name, name, signed=False)
            return
        kind = node.get("consttype", "type").upper()
        if kind not in ("INTEGER", "REAL"):
            raise ModelError(f"the type of '{name.name}' must be INTEGER or REAL, not '{kind}'")
        value = str(self.given.get(name.name, node.get("value", "last-binding")))
        self.terms[written] = Term(name, name if kind == "INTEGER" else None, not value.isdigit())
        if not value and node.tag == "template":
            self.unbound.add(written)

    def resolve(self, name: str) -> Term:
        if name not in self.terms:
            raise ModelError(f"unknown name '{name}'{did_you_mean(name, self.terms)}")
        if name in self.unbound:
            raise ModelError(f"the template '{name}' has no value; give one: --set {name}=VALUE")
        return self.terms[name]

    def term(self, node: Element, key: str, default: str) -> Term:
        with located(key):
            return parse_term(node.get(key, default=default), self.resolve)

    def parameter(self, node: Element) -> None:
        name, written = self.name(node), canonical(node.get("name"))
        whole = self.terms[written].whole is not None
        if name in self.given:
            self.draft.net.parameter(name, self.given[name])
        elif written not in self.unbound:
            term = self.term(node, "value" if node.tag == "constant" else "last-binding", "")
            self.draft.net.parameter(name, term.integer if whole else term.real)
        value = self.draft.net.parameters.get(name)
        if whole and isinstance(value, Number) and value.value % 1 > 0:
            raise ModelError(f"this is an INTEGER, so it cannot be {value}")

    def arc(self, arc: Element, ends: dict[str, dict[str, str]]) -> None:
        kind = arc.get("kind", "type").upper()
        if kind not in _ARC_KINDS:
            raise ModelError(f"the kind of an arc is one of {', '.join(_ARC_KINDS)}, not '{kind}'")
        sides = ("head", "tail") if kind == "OUTPUT" else ("tail", "head")
        for side, (tag, known) in zip(sides, ends.items(), strict=True):
            if arc.get(side) not in known:
                raise ModelError(
                    f"the {side} of an {kind} arc is a {tag}, and there is none named "
                    f"'{arc.get(side)}'{did_you_mean(arc.get(side), known)}"
                )
        place, transition = ends["place"][arc.get(sides[0])], ends["transition"][arc.get(sides[1])]
        with located("transitions", transition):
            multiplicity = self.term(arc, "mult" if arc.get("mult") else "multiplicity", "1")
        self.draft.connect(transition, _ARC_KINDS[kind], place, multiplicity.integer)

    def transition(self, node: Element) -> Transition:
        name, kind = self.name(node), node.get("type").upper()
        guard = self.term(node, "guard", "True").integer
        plain = replace(self.draft.transition(name), guard=guard)
        if kind == "IMM":
            weight = self.term(node, "weight", "1").real
            return replace(plain, immediate=True, rate=weight, priority=self.priority(node))
        if kind == "GEN":
            with located("delay"):
                return replace(plain, delay=self.delay(node.get("delay")))
        if kind == "EXP":
            rate = self.term(node, "delay", "1").real
            return replace(plain, rate=rate, servers=self.servers(node, plain))
        raise ModelError(f"the type of a transition is EXP, IMM or GEN, not '{kind}'")

    def priority(self, node: Element) -> int:
        expr = self.term(node, "priority", "1").integer
        if names_in(expr):
            self.draft.raise_faults()  # A parameter that could not be read has no value.
            self.draft.remark("the priority of {} is fixed when the file is read", self.name(node))
        parameters = self.draft.net.parameters
        with located("priority"):
            if not set(names_in(expr)) <= set(parameters):
                raise ModelError("a priority that depends on the marking cannot be imported")
            value = evaluate(expr, parameter_values(parameters) if names_in(expr) else {})
            if value % 1 != 0:
                raise ModelError(f"a priority is a whole number, not {number_text(value)}")
        return int(value)

    def servers(self, node: Element, transition: Transition) -> Expr:
        infinite = node.get("nservers", default="Infinite").lower() in ("infinite", "inf")
        servers = INFINITY if infinite else self.term(node, "nservers", "").integer
        if not _SINGLE.fullmatch(node.get("delay", default="1")):
            if servers is not ONE and (transition.inputs or not infinite):
                self.lost_servers[self.name(node)] = servers
            return ONE
        return self.draft.servers(transition, servers)

    def delay(self, text: str) -> Delay:
        match parse_density(text, self.resolve, _DENSITIES):
            case ("I", [time]):
                return Delay("deterministic", (time,))
            case ("Uniform", [low, high]):
                return Delay("uniform", (low, high))
            case ("Erlang", [rate, phases]):
                return Delay("erlang", (phases, rate))
        fixed = f"I[{text}]" if _SINGLE.fullmatch(text) else "I[time]"
        raise ModelError(
            f"the density '{text[:60]}' of this general transition cannot be imported; "
            f"write {fixed} for a fixed delay, Uniform[low, high] or Erlang[rate, phases]"
        )


def _parts(page: Element, tag: str) -> Element:
    return Element(tag, children=[part for group in page.all(tag) for part in group.children])


def _refuse_extensions(page: str, nodes: Element, edges: Element) -> None:
    for node in nodes.children + edges.children:
        what = f"{node.tag} '{node.get('name')}'"
        if node.tag.startswith("color-") or node.get("domain"):
            message = f"'{page}' is a coloured net ({what}); unfold its colors in GreatSPN first"
        elif node.get("type").upper().startswith("CONT"):
            message = f"'{page}' is a fluid net ({what} is continuous); tokens must be whole"
        else:
            continue
        raise ModelError(Fault(message, line=node.line))
    for part, known in ((nodes, _NODES), (edges, ("arc",))):
        for node in part.children:
            if node.tag not in known:
                message = f"<{node.tag}> cannot be imported{did_you_mean(node.tag, known)}"
                raise ModelError(Fault(message, line=node.line))


def _slowed(net: Net, servers: dict[str, Expr]) -> list[str]:
    """The transitions whose rate `servers` would change; all of them if that is hard to tell."""
    if not servers:
        return []
    from srn.statespace.graph import explore

    try:
        graph = explore(net, max_states=_MOST_MARKINGS)
    except SrnError:
        return list(servers)
    twin = Net()
    for place in net.places:
        twin.place(place)
    for name, count in servers.items():
        add_transition(twin, replace(net.transitions[name], rate=ONE, servers=count))
    degrees = {command.transition.name: command.rate for command in Commands(twin)}
    values = parameter_values(net.parameters)
    slowed: set[str] = set()
    for state in range(len(graph)):
        for name in ({edge.transition for edge in graph.edges(state)} & degrees.keys()) - slowed:
            if evaluate(degrees[name], values | dict(graph.marking(state))) != 1:
                slowed.add(name)
    return [name for name in servers if name in slowed]
