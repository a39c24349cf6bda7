"""Named definitions that refer to each other: their order, their values and their expansion."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from srn import limits
from srn.errors import Fault, ModelError, listing, located
from srn.expressions.printer import number_text
from srn.expressions.scalar import Values, evaluate, precisely
from srn.expressions.tree import Expr, Number, names_in, substitute, walk

if TYPE_CHECKING:
    from srn.nets.net import Net


def in_order(table: str, definitions: Mapping[str, Expr]) -> list[str]:
    """The names in `definitions`, each after those that it uses outside measure operators."""
    uses = {
        name: [used for used in names_in(expr, into_operators=False) if used in definitions]
        for name, expr in definitions.items()
        if not isinstance(expr, Number)
    }
    try:
        derived = [name for name in TopologicalSorter(uses).static_order() if name in uses]
    except CycleError as error:
        cycle = error.args[1]
        message = f"defined in terms of itself, through {listing(reversed(cycle))}"
        raise ModelError(Fault(message, (table, cycle[0]))) from None
    return [name for name in definitions if name not in uses] + derived


def expanded(table: str, definitions: Mapping[str, Expr]) -> dict[str, Expr]:
    """Each definition with the others that it uses written out."""
    done: dict[str, Expr] = {}
    if not any(
        name in definitions for name in names_in(*definitions.values(), into_operators=False)
    ):
        return dict(definitions)
    for name in in_order(table, definitions):
        done[name] = substitute(definitions[name], done, into_operators=False)
    return {name: done[name] for name in definitions}


def with_sources(names: Iterable[str], definitions: Mapping[str, Expr]) -> set[str]:
    """`names`, and all that their definitions rest on."""
    found: set[str] = set()
    pending = list(names)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += names_in(definitions[name])
    return found


def parameter_values(definitions: Mapping[str, Expr]) -> Values:
    """The value of each parameter."""
    values = Values(dict.fromkeys(definitions, math.nan))
    for name in in_order("parameters", definitions):
        expr = definitions[name]
        if isinstance(expr, Number):
            values[name] = expr.value
            continue
        with located("parameters", name):
            values.define(name, precisely(expr, values))
            if math.isnan(values[name]):
                raise ModelError(f"{expr} is undefined")
            if math.isinf(values[name]) and _overflows(expr, values):
                raise ModelError(f"{expr} is too large: the limit is about 1.8e308")
    return values


def _overflows(expr: Expr, values: Mapping[str, float]) -> bool:
    """Whether an infinite `expr` comes from neither an infinite operand nor a zero divisor."""
    operands = [evaluate(node, values) for node in walk(expr) if not node.args]
    return all(math.isfinite(operand) and operand != 0 for operand in operands)


def initial_marking(net: Net, values: Mapping[str, float]) -> tuple[int, ...]:
    """The initial tokens of each place, checked against its capacity."""
    marking, faults = [], []
    for name, place in net.places.items():
        tokens = evaluate(place.tokens, values)
        capacity = math.inf if place.capacity is None else evaluate(place.capacity, values)
        if not (0 <= tokens <= limits.TOKENS and tokens % 1 == 0):
            problem = (
                f"the initial tokens must be a whole number from 0 to {limits.TOKENS:,}, "
                f"not {number_text(tokens)}"
            )
        elif not (capacity == math.inf or (capacity >= 0 and capacity % 1 == 0)):
            problem = f"a capacity must be a whole number, 0 or more, not {number_text(capacity)}"
        elif tokens > capacity:
            problem = f"starts with {tokens:.0f} tokens but has a capacity of {capacity:.0f}"
        else:
            marking.append(int(tokens))
            continue
        faults.append(Fault(problem, ("places", name)))
    if faults:
        raise ModelError(*faults)
    return tuple(marking)


def delay_numbers(net: Net, values: Mapping[str, float]) -> dict[str, list[float]]:
    """The checked arguments of each transition's delay."""
    numbers = {}
    for name, transition in net.transitions.items():
        if transition.delay is None:
            continue
        with located("transitions", name, "delay"):
            numbers[name] = transition.delay.numbers(values)
        leaves = (node for node in walk(transition.servers) if not node.args)
        if all(isinstance(n, Number) or getattr(n, "name", None) in values for n in leaves):
            servers = evaluate(transition.servers, values)
            with located("transitions", name, "servers"):
                if servers == math.inf and not transition.inputs:
                    raise ModelError("infinite servers need an input arc to count tokens on")
                if not (servers == math.inf or (servers >= 0 and servers % 1 == 0)):
                    raise ModelError(f"a delay needs a whole number of servers, not {servers:g}")
    return numbers
