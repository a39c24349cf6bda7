"""A plain Markov chain as a net: a place for each state, one token, and a transition an arrow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from srn.declarations import name_of
from srn.errors import Fault, ModelError, collecting, did_you_mean, listing, located
from srn.expressions.tree import ONE, ZERO, Expr, as_expr

if TYPE_CHECKING:
    from srn.nets.net import Net

#: Finding near names takes time in proportion to the chain, so only the first faults get one.
_MOST_HINTS = 50


class States(NamedTuple):
    """For each state the rate to each of its successors, and the state to start in."""

    rates: dict[str, dict[str, Expr]]
    initial: str


def arrow(source: str, target: str) -> str:
    """The name of the transition from one state to another."""
    return f"{source} -> {target}"


def declare_states(net: Net, rates: Any, initial: Any) -> None:
    """See `Net.states`."""
    if not (isinstance(rates, Mapping) and rates):
        message = "give each state with the rates to its successors, as up = { down = 0.1 }"
        raise ModelError(Fault(message, ("states",)))
    faults: list[Fault] = []
    names, start = dict.fromkeys(map(name_of, rates)), name_of(initial)
    if initial is None or start not in names:
        problem = "name the state to start in" if initial is None else f"unknown state '{start}'"
        hint = "" if initial is None else did_you_mean(start, names)
        faults.append(Fault(problem + (hint or f"; the states are {listing(names)}"), ("initial",)))
    for state in map(name_of, rates):
        try:
            net.place(state, int(state == start))
        except ModelError as error:
            faults += (Fault(fault.message, ("states", state)) for fault in error.faults)
    for state, successors in zip(map(name_of, rates), rates.values(), strict=True):
        if not isinstance(successors, Mapping):
            message = "expected the rates to its successors, as { down = 0.1 }, or {} for none"
            faults.append(Fault(message, ("states", state)))
            continue
        for target, rate in zip(map(name_of, successors), successors.values(), strict=True):
            with collecting(faults), located("states", state, target):
                if target not in names:
                    hint = did_you_mean(target, names) if len(faults) < _MOST_HINTS else ""
                    advice = hint or "; list it too, with {} if there is no way out of it"
                    raise ModelError(f"unknown state '{target}'{advice}")
                net.timed(arrow(state, target), as_expr(rate), inputs=state, outputs=target)
    if faults:
        raise ModelError(*faults)
    if number := next((name for name in names if name.isdecimal()), None):
        note = f"in an expression {number} is a number; write the state in backticks: `{number}`"
        net.notes += [note] * (note not in net.notes)


def states_of(net: Net) -> States | None:
    """The chain, if `net` is just what `declare_states` makes of one."""
    if net.subnets or not net.transitions:
        return None
    rates: dict[str, dict[str, Expr]] = {name: {} for name in net.places}
    for name, t in net.transitions.items():
        if (
            t.immediate
            or t.delay
            or t.priority
            or t.inhibitors
            or len(t.inputs) * len(t.outputs) != 1
        ):
            return None
        (source,), (target,) = t.inputs, t.outputs
        ones = t.guard, t.servers, t.inputs[source], t.outputs[target]
        known = source in rates and target in rates
        if not known or name != arrow(source, target) or any(expr is not ONE for expr in ones):
            return None
        rates[source][target] = t.rate
    marked = [place for place in net.places.values() if place.tokens is not ZERO]
    plain = all(place.capacity is None for place in net.places.values())
    if plain and len(marked) == 1 and marked[0].tokens is ONE:
        return States(rates, marked[0].name)
    return None
