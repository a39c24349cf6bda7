"""What the XML readers share: choosing a net, gathering faults with their lines, and finishing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from srn.errors import Fault, ModelError, collecting, did_you_mean, listing, located
from srn.expressions.parser import canonical
from srn.expressions.scalar import simplify
from srn.expressions.tree import INFINITY, ONE, Expr, apply
from srn.nets.definitions import delay_numbers, parameter_values
from srn.nets.elements import ARC_KINDS, Transition
from srn.nets.net import Net
from srn.translators.foreign import refuse_foreign_root
from srn.translators.source import Source
from srn.translators.xml.annex import Annex
from srn.translators.xml.tree import Document, Element, read_xml

_MOST_FAULTS = 50
#: The root element of each format, and its extension.
_EXTENSIONS = {"pnml": ".pnml", "project": ".pnpro"}


def document_of(source: Source, tag: str) -> Document:
    """The document in a file, if its root element is `tag`."""
    document = read_xml(source)
    if (found := document.root.tag) != tag:
        with located(line=document.root.line):
            refuse_foreign_root(found, document.root.attributes)
        hint = f"; rename the file to end in {_EXTENSIONS[found]}" if found in _EXTENSIONS else ""
        message = f"a {_EXTENSIONS[tag]} file starts with <{tag}>, not <{found}>{hint}"
        raise ModelError(Fault(message, line=document.root.line))
    return document


def chosen(nets: Sequence[tuple[str, Element]], wanted: str | None) -> tuple[str, Element]:
    """The net that `--net` names, or the only one."""
    names = [name for name, _ in nets]
    choices = listing((f"'{name}'" for name in names), most=60)
    if wanted is None:
        if len(nets) > 1:
            raise ModelError(f"this file holds {len(nets)} nets; pick one with --net: {choices}")
        return nets[0]
    found = [net for net in nets if canonical(net[0]) == canonical(wanted)]
    if not found:
        hint = did_you_mean(wanted, names) or f"; the file has {choices}"
        raise ModelError(f"there is no net named '{wanted}'{hint}")
    if len(found) > 1:
        raise ModelError(Fault(f"two nets are named '{wanted}'; rename one", line=found[1][1].line))
    return found[0]


class Draft:
    """A net on its way in. A fault in one element does not stop the reading of the next."""

    def __init__(self, name: str, annex: Annex, source: Source) -> None:
        self.net = Net(annex.about.get("name", name), annex.about.get("description", ""))
        self.annex = annex
        self.source = source
        self.arcs: dict[str, dict[str, dict[str, Expr]]] = defaultdict(
            lambda: {kind: {} for kind in ARC_KINDS}
        )
        self._faults: list[Fault] = []
        self._lines: dict[tuple[str, ...], int | None] = {}
        self._remarks: dict[str, dict[str, None]] = {}

    @contextmanager
    def reading(self, line: int | None, *key: str) -> Iterator[None]:
        """Keep the faults raised inside, which are about `key` on `line`, for later."""
        self._lines.setdefault(key, line)
        found: list[Fault] = []
        with collecting(found), located(line=line):
            yield
        self._faults += (f if f.key[:2] == key else replace(f, key=key + f.key) for f in found)
        if len(self._faults) >= _MOST_FAULTS:
            self.raise_faults()

    def raise_faults(self) -> None:
        """Stop if there are faults, as what follows would only trip over them."""
        if self._faults:
            raise ModelError(*sorted(self._faults, key=lambda fault: fault.line or 0))

    def connect(self, transition: str, kind: str, place: str, multiplicity: Expr) -> None:
        """Add an arc. Parallel arcs add up; of two inhibitors the stricter holds."""
        arcs = self.arcs[transition][kind]
        if place in arcs:
            op = "min" if kind == "inhibitors" else "+"
            multiplicity = simplify(apply(op, arcs[place], multiplicity))
        arcs[place] = multiplicity

    def transition(self, name: str) -> Transition:
        """A timed transition of rate 1, with the arcs that were connected to `name`."""
        inputs, outputs, inhibitors = self.arcs[name].values()
        return Transition(name, False, ONE, inputs, outputs, inhibitors)

    def servers(self, transition: Transition, servers: Expr) -> Expr:
        """`servers`, or one in place of infinite servers that have no tokens to count."""
        if servers is INFINITY and not transition.inputs:
            message = "one server is taken for {}: infinite servers need an input arc to count on"
            self.remark(message, transition.name)
            return ONE
        return servers

    def remark(self, message: str, name: str) -> None:
        """Add `name` to a note, in place of its `{}` if it has one. Each message makes one note."""
        self._remarks.setdefault(message, {})[name] = None

    def finished(self) -> Net:
        """The valid net, with the annex, the user's parameters and the notes."""
        net = self.net
        declare = {"parameters": net.parameter, "formulas": net.formula, "measures": net.measure}
        for table, add in declare.items():
            for name, text in getattr(self.annex, table).items():
                with self.reading(self.annex.lines[table, name], table, name):
                    add(name, text)
        self.raise_faults()
        net = net.with_parameters(self.source.parameters)
        try:
            net.validate()
            delay_numbers(net, parameter_values(net.parameters))
        except ModelError as error:
            faults = (replace(f, line=self._lines.get(f.key[:2])) for f in error.faults)
            raise type(error)(*faults) from None
        net.notes += self.source.notes
        net.notes += (text.replace("{}", listing(names)) for text, names in self._remarks.items())
        return net
