"""A plain Markov chain as textbooks draw it: states, and arrows with their rates."""

from __future__ import annotations

from srn.drawing import limits, style
from srn.errors import LimitError
from srn.nets.states import States

ADVICE = "draw a part of it with `srn graph --around start`"


def states_dot(chain: States, vertical: bool) -> str:
    """The DOT source. A dot points to the start, and a state with no way out has two outlines."""
    arrows = sum(map(len, chain.rates.values()))
    if len(chain.rates) > limits.MARKINGS or arrows > limits.EDGES:
        raise LimitError(
            f"a picture may have {limits.MARKINGS} states and {limits.EDGES:,} arrows, and this "
            f"chain has {len(chain.rates):,} and {arrows:,}; {ADVICE}"
        )
    dot = style.canvas(vertical, arrows, nodesep="0.4", ranksep="0.4")
    ids = {state: f"s{number}" for number, state in enumerate(chain.rates)}
    dot.node("start", "", shape="point", width="0.08", height="0.08", fillcolor=style.INK)
    dot.edge("start", ids[chain.initial])
    for state, successors in chain.rates.items():
        label, outlines = style.label([style.shortened(state)]), "1" if successors else "2"
        dot.node(ids[state], label, shape="ellipse", peripheries=outlines)
        for target, rate in successors.items():
            dot.edge(ids[state], ids[target], style.label([f" {style.shortened(str(rate))} "]))
    return str(dot.source)
