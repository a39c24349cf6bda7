"""A bounded net as a CTMC in the PRISM language, which PRISM and Storm read."""

from collections.abc import Iterator, Mapping
from itertools import groupby

from srn.expressions.functions import fires, steady
from srn.expressions.parser import PRODUCT
from srn.expressions.scalar import evaluate
from srn.expressions.statistics import lowered
from srn.expressions.tree import ZERO, Activity, Expr, Name, apply, rewrite, substitute, walk
from srn.model import Model, as_net
from srn.nets.definitions import expanded, in_order, parameter_values
from srn.nets.net import Net
from srn.translators.exporting import Refusals, declare_parameters, exportable, faultless, in_phases
from srn.translators.prism.measures import Properties
from srn.translators.prism.moves import Move, TangibleMoves
from srn.translators.prism.syntax import PrismIdentifiers, PrismPrinter, comment
from srn.translators.typed_printer import Text


def write(model: Model) -> str:
    """The text of the model, with a property for each measure in its closing comments."""
    net = as_net(model)
    net = exportable(net if net.measures else net.with_measures(_basic_measures(net)))
    phased = in_phases(net, "a PRISM CTMC")
    return _Writer(net if phased is net else exportable(phased)).text()


def _basic_measures(net: Net) -> dict[str, Expr]:
    """What `srn solve` reports for a net that has no measures."""
    tokens = net.token_groups or {place: Name(place) for place in net.places}
    firings = net.firing_groups or net.transitions
    return {
        **{f"mean_tokens.{name}": steady(count) for name, count in tokens.items()},
        **{f"throughput.{name}": steady(fires(name)) for name in firings},
    }


class _Writer:
    def __init__(self, net: Net) -> None:
        self.net = net
        self.chain = TangibleMoves(net)
        self.values = parameter_values(net.parameters)
        self.claim = PrismIdentifiers().claim
        self.ids = {n: self.claim(n) for n in (*net.places, *net.parameters, *net.formulas)}
        self.printer = PrismPrinter()
        self.printer.known |= {Name(p): Text(self.ids[p], "integer") for p in net.places}
        self.refusals = Refusals()
        self.measures = expanded("measures", net.measures)
        nodes = walk(*net.formulas.values(), *self.measures.values())
        self.activities: dict[Expr, Expr] = {
            n: self.meaning(n) for n in nodes if isinstance(n, Activity)
        }
        formulas = {name: self.plain(expr) for name, expr in net.formulas.items()}
        self.formulas = expanded("formulas", formulas)
        self.properties = Properties(self.printer, self.chain, self.written_out, self.values)

    def meaning(self, activity: Activity) -> Expr:
        """What `fires`, `enabled` or `dead` comes to in a tangible marking."""
        enabling = self.chain.enabling
        if activity.op == "fires":
            return self.chain.firing_rate(activity.transition)
        if activity.op == "dead":
            return ~apply("or", *(apply("and", *terms) for terms in enabling.values()))
        return apply("and", *enabling.get(activity.transition, [ZERO]))

    def plain(self, expr: Expr) -> Expr:
        return rewrite(expr, lambda node: self.activities.get(node, node))

    def written_out(self, expr: Expr) -> Expr:
        return substitute(self.plain(expr), self.formulas)

    def text(self) -> str:
        definitions = [list(self.constants()), list(self.named_expressions())]
        self.refusals.raise_any()
        module, starts = list(self.module()), list(self.starts())
        properties = list(self.property_comments())
        self.refusals.raise_any()
        labels = [f'label "{name}" = {text};' for name, text in self.properties.labels.items()]
        rewards = [
            [f'rewards "{name}"', *(f"  {item}" for item in items), "endrewards"]
            for name, items in self.properties.rewards.items()
        ]
        parts = [list(self.heading()), ["ctmc"], *definitions, module, starts, labels, *rewards]
        return "\n\n".join("\n".join(lines) for lines in (*parts, properties) if lines) + "\n"

    def heading(self) -> Iterator[str]:
        yield comment(": ".join(filter(None, (self.net.name, self.net.description))))
        if self.chain.listed:
            yield "// The tangible chain, marking by marking: the rates are numbers."
        elif any(len(move.fired) > 1 for move in self.chain.moves):
            yield "// Each command is a timed transition and the immediate ones that follow it."
        yield "// Ranges and guards fit the markings that these constants reach. To change one that"
        yield "// affects them (a count, or a rate to or from 0), convert again with --set."

    def constants(self) -> Iterator[str]:
        definitions = declare_parameters(self.net, self.printer, self.ids, self.refusals)
        for name, value in definitions.items():
            kind = "int" if value.kind == "integer" else "double"
            yield f"const {kind} {self.ids[name]} = {value.text};"

    def named_expressions(self) -> Iterator[str]:
        """The net's formulas, and one for each activity, each before its first use."""
        for name in in_order("formulas", self.net.formulas):
            expr, written = self.net.formulas[name], self.formulas[name]
            with self.refusals.about("formulas", name):
                yield from self.activity_formulas(expr)
                yield self.formula(self.ids[name], expr, Name(name))
                if written.args:  # Commands hold formulas written out; this names them again.
                    for form in (written, faultless(written)):
                        if form.args:
                            self.printer.known.setdefault(form, self.printer.known[Name(name)])
            self.printer.known.setdefault(Name(name), Text(self.ids[name], "real"))
        for name, expr in self.measures.items():
            with self.refusals.about("measures", name):
                yield from self.activity_formulas(expr)

    def activity_formulas(self, expr: Expr) -> Iterator[str]:
        for node in walk(expr):
            if isinstance(node, Activity) and node not in self.printer.known:
                identifier = self.claim(f"{node.op}_{node.transition}".rstrip("_"))
                yield self.formula(identifier, self.activities[node], node)

    def formula(self, identifier: str, expr: Expr, stands_for: Expr) -> str:
        text = self.printer.printed(expr)
        self.printer.known[stands_for] = Text(identifier, text.kind)
        return f"formula {identifier} = {text.text};"

    def module(self) -> Iterator[str]:
        yield f"module {self.claim(self.net.name)}"
        for name in self.net.places:
            with self.refusals.about("places", name):
                yield f"  {self.variable(name)};"
        yield ""
        for _, group in groupby(self.chain.moves, lambda m: (*m.fired[:1], *map(id, m.guard))):
            moves = list(group)
            with self.refusals.about("transitions", *moves[0].fired[:1]):
                if moves[0].fired:
                    yield "  " + comment(" | ".join(", ".join(move.fired) for move in moves))
                updates = "\n      + ".join(map(self.update, moves))
                yield f"  [] {self.printer.all_of(moves[0].guard)} -> {updates};"
        if self.chain.has_dead_markings and not self.chain.listed:
            yield "  // Nothing can fire. Storm gives no reward to a state that has no command."
            with self.refusals.about("transitions"):
                yield f"  [] {self.printer.condition(self.meaning(Activity('dead')))} -> 1 : true;"
        yield "endmodule"

    def variable(self, name: str) -> str:
        tokens, most = self.net.places[name].tokens, self.chain.bounds[name]
        top = str(max(most, 1))  # PRISM wants two values at least.
        if self.chain.starts:
            start = f" init {self.chain.starts[0][1][name]}" * (len(self.chain.starts) == 1)
            return f"{self.ids[name]} : [0..{top}]{start}"
        start = self.printer.integer(tokens)
        if evaluate(tokens, self.values) == most > 0:
            top = start
        return f"{self.ids[name]} : [0..{top}] init {start}"

    def update(self, move: Move) -> str:
        after = (
            f"({self.ids[place]}' = {self.printer.integer(move.after(Name(place)))})"
            for place in move.changes
        )
        rate = self.printer.numeric(self.printer.printed(move.rate))
        return f"{rate.within(PRODUCT)} : {' & '.join(after) or 'true'}"

    def starts(self) -> Iterator[str]:
        """PRISM has no initial distribution, so each marking that it holds is an initial state."""
        if len(self.chain.starts) < 2:
            return
        yield "// The start is random. Weigh the result in each initial state by its probability:"
        conditions = [_marked(marking) for _, marking in self.chain.starts]
        for number, (probability, _) in enumerate(self.chain.starts):
            label = self.properties.label(f"start_{number + 1}", conditions[number])
            yield f"//   {label} has probability {probability!r}"
        yield f"init {self.printer.condition(apply('or', *conditions))} endinit"

    def property_comments(self) -> Iterator[str]:
        yield "// Properties"
        for name, expr in self.measures.items():
            with self.refusals.about("measures", name):
                yield comment(f"{name}: {self.properties.property(name, lowered(expr))}")
        for name in self.net.formulas:
            if (
                self.printer.known[Name(name)].kind == "condition"
                and self.ids[name] not in self.properties.labels
            ):
                self.properties.label(name, Name(name))


def _marked(marking: Mapping[str, int]) -> Expr:
    return apply("and", *(Name(place) == tokens for place, tokens in marking.items()))
