"""Simple guards as test and inhibitor arcs, for PNML, which has no guards."""

from dataclasses import replace
from itertools import product

from srn.errors import ModelError
from srn.expressions.functions import floor, minimum
from srn.expressions.scalar import simplify
from srn.expressions.tree import ONE, ZERO, Apply, Expr, Name, Number, names_in
from srn.nets.elements import ARC_KINDS, Transition
from srn.nets.net import Net, add_transition
from srn.translators.exporting import conjuncts, with_fixed, with_values
from srn.translators.identifiers import Names

#: Each upper bound on a place that may be empty doubles a transition.
_MOST_BOUNDS = 6


def unguarded(transition: Transition) -> Transition:
    """`transition` with arcs for its guard, which may ask for empty places or enough tokens."""
    inputs, outputs, inhibitors = (dict(getattr(transition, kind)) for kind in ARC_KINDS)
    for term in conjuncts(transition.guard):
        place, least = _token_test(term)
        taken = inputs.get(place, ZERO)
        if place and least == 0:
            inhibitors[place] = simplify(minimum(inhibitors.get(place, ONE), ONE))
        elif not (place and isinstance(taken, Number)):
            raise ModelError(f"PNML cannot express the condition '{term}'")
        elif least > taken.value:
            if transition.servers is not ONE:  # The arc would change the enabling degree.
                raise ModelError(
                    f"PNML cannot express the condition '{term}' beside infinite servers"
                )
            inputs[place] = Number(least)
            outputs[place] = simplify(outputs.get(place, ZERO) + (least - taken.value))
    return replace(transition, guard=ONE, inputs=inputs, outputs=outputs, inhibitors=inhibitors)


def with_simple_inhibitors(net: Net) -> Net | None:
    """A plain `net` with no inhibitor arc that weighs more than 1: PIPE 5 ignores the weight.

    In its place, an input arc asks for more tokens than there are from that weight on. PIPE has no
    input arc from an empty place, so that case is a transition of its own. None if too many result.
    """
    heavy = [m for t in net.transitions.values() for m in t.inhibitors.values() if m is not ONE]
    net = with_fixed(net, names_in(*heavy))
    twin, names = net.copy(), Names(net.transitions)
    twin._transitions, twin.firing_groups = {}, {}
    for name, transition in net.transitions.items():
        bounds = {p: m for p, m in transition.inhibitors.items() if m is not ONE}
        optional = [place for place in bounds if place not in transition.inputs]
        if len(optional) > _MOST_BOUNDS:
            return None
        members = []
        for empty in product(*([place, None] for place in optional)):
            inputs, outputs = dict(transition.inputs), dict(transition.outputs)
            for place in (place for place in bounds if place not in empty):
                if place in optional:
                    outputs[place] = simplify(outputs.get(place, ZERO) + 1)
                tokens = Name(place)
                inputs[place] = inputs.get(place, ONE) + floor(tokens / bounds[place]) * tokens
            inhibitors = {p: ONE for p in transition.inhibitors if p in empty or p not in bounds}
            members.append(names.fresh(name, numbered=True) if optional else name)
            member = replace(transition, inputs=inputs, outputs=outputs, inhibitors=inhibitors)
            add_transition(twin, replace(member, name=members[-1]))
        twin.firing_groups[name] = tuple(members)
    return with_values(twin, {})


def _token_test(term: Expr) -> tuple[str, float]:
    """The place that `term` tests and the fewest tokens that pass, or 0 for a test of emptiness."""
    if isinstance(term, Name):
        return term.name, 1
    if isinstance(term, Apply) and isinstance(place := term.args[0], Name):
        bound = term.args[-1].value if isinstance(term.args[-1], Number) else None
        if (term.op, bound) in (("==", 0), ("<=", 0), ("<", 1), ("not", None)):
            return place.name, 0
        if (term.op, bound) == ("!=", 0):
            return place.name, 1
        if term.op in (">", ">=") and bound is not None and bound % 1 == 0 and bound >= 0:
            least = bound + (term.op == ">")
            return (place.name, least) if least else ("", 0)
    return "", 0
