"""Random fault trees, and what their truth tables say in exact arithmetic."""

from fractions import Fraction
from itertools import product
from math import prod

from hypothesis import strategies as st

import srn

CHANCES = ["0.5", "0.25", "0.1", "0.03", "1e-9", "1e-30", "0.999", "0.9999999999"]


@st.composite
def gates(draw, leaves, kinds=("and", "or", "vote", "xor", "not")):
    """Gates by name, as a kind or a number, and parts. The last, "top", joins the loose ones."""
    found, names = {}, list(leaves)
    for number in range(draw(st.integers(2, 7))):
        kind = draw(st.sampled_from(kinds))
        size = {"xor": 2, "not": 1}.get(kind) or draw(st.integers(2, 4))
        parts = [draw(st.sampled_from(names)) for _ in range(size)]
        found[f"g{number}"] = draw(st.integers(1, size)) if kind == "vote" else kind, parts
        names.append(f"g{number}")
    loose = [name for name in found if all(name not in parts for _, parts in found.values())]
    return found | {"top": (draw(st.integers(1, len(loose))), loose)}


@st.composite
def trees(draw, **options):
    """The probabilities of some events as text, and gates over them."""
    events = {f"e{k}": draw(st.sampled_from(CHANCES)) for k in range(draw(st.integers(3, 7)))}
    return events, draw(gates(events, **options))


def model_of(events, table):
    model = srn.Hierarchy()
    for name, chance in events.items():
        model.event(name, chance)
    for name, (kind, parts) in table.items():
        model.gate(name, kind, parts)
    return model


def occurs(table, true):
    """Whether the top occurs when just the leaves in `true` do."""
    true = set(true)
    for name, (kind, parts) in table.items():
        count = sum(part in true for part in parts)
        rules = {"and": count == len(parts), "or": count > 0, "xor": count == 1, "not": not count}
        if count >= kind if isinstance(kind, int) else rules[kind]:
            true.add(name)
    return "top" in true


def states(events):
    """Each set of events, with the probability that just those occur."""
    chances = {name: Fraction(chance) for name, chance in events.items()}
    return {
        frozenset(name for name, bit in zip(events, bits, strict=True) if bit): prod(
            p if bit else 1 - p for p, bit in zip(chances.values(), bits, strict=True)
        )
        for bits in product((0, 1), repeat=len(events))
    }


def chance(events, table):
    return sum(p for true, p in states(events).items() if occurs(table, true))


def minimal_cut_sets(events, table):
    failing = [true for true in states(events) if occurs(table, true)]
    return [true for true in failing if not any(other < true for other in failing)]
