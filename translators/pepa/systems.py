"""What the compositional models of the library's systems share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from srn.expressions.tree import Activity, Expr, Function, Name, substitute, walk
from srn.library.keys import members
from srn.library.spec import Spec
from srn.nets.definitions import in_order
from srn.translators.pepa.document import Document, Piece

AVAILABILITY = (
    "The availability is the throughput of the action '{}', a loop at rate 1 that can be made "
    "just where the system is up."
)


def document_for(spec: Spec) -> Document:
    """An empty document whose rates are named after the parts of `spec`, as pump_failure_rate."""
    net = spec.net()
    net.validate()
    stems = {
        member.parameter(field).name: f"{member.prefix}_{field}"
        for member in members(spec)
        for field in type(member.part).model_fields
    }
    return Document(net, stems)


def chained(parts: Sequence[Piece], shared: Iterable[Sequence[str]]) -> tuple[Piece, ...]:
    """`parts` in a row, each after the first cooperating with all before it on its `shared`."""
    pieces: list[Piece] = [parts[0]]
    for part, actions in zip(parts[1:], shared, strict=False):
        pieces += [list(actions), part]
    return tuple(pieces)


def carry_measures(document: Document, meanings: Mapping[str, Expr]) -> None:
    """Restate the measures that rest only on the places and formulas that have `meanings`."""
    net = document.net
    known = dict(meanings)

    def is_lost(expr: Expr) -> bool:
        return any(
            isinstance(node, Activity | Function)
            or (
                isinstance(node, Name)
                and node.name not in known
                and node.name not in net.parameters
            )
            for node in walk(expr)
        )

    for name in in_order("formulas", net.formulas):
        if name not in known and not is_lost(net.formulas[name]):
            known[name] = substitute(net.formulas[name], known)
    document.restate_measures(lambda expr: None if is_lost(expr) else substitute(expr, known))
