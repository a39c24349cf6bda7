"""The values that an expression can take in markings that nobody has explored."""

from __future__ import annotations

import decimal
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from srn.expressions.intervals import UNKNOWN, Interval, enclose_one
from srn.expressions.precise import CONTEXT
from srn.expressions.scalar import evaluate, precisely, simplify
from srn.expressions.tree import Activity, Apply, Expr, Name, Number, is_condition, walk
from srn.nets.definitions import initial_marking
from srn.statespace.rule import Rule

#: The least and the most tokens of each place.
Box = Mapping[str, tuple[float, float]]
_EITHER, _NOT_NEGATIVE = Interval(Decimal(0), Decimal(1)), Interval(Decimal(0), UNKNOWN.high)


def ranges(exprs: Sequence[Expr], values: Mapping[str, float], box: Box) -> list[Interval]:
    """Intervals that hold `exprs` in every marking of `box` where they are defined."""
    done: dict[Expr, Interval] = {}
    with decimal.localcontext(CONTEXT):
        for node in walk(*exprs):
            if isinstance(node, Apply):
                args = [done[arg] for arg in node.args]
                found = enclose_one(node.op, args)
                if node.op == "if" and args[0].truth is None:
                    found = Interval(min(a.low for a in args[1:]), max(a.high for a in args[1:]))
            elif isinstance(node, Name) and node.name in box:
                found = Interval(*map(Decimal, box[node.name]))
            elif isinstance(node, Name | Number):
                found = Interval.at(precisely(node, values))
            else:
                found = _NOT_NEGATIVE if isinstance(node, Activity) else UNKNOWN
            if found.low.is_nan() or found == UNKNOWN:
                found = _EITHER if is_condition(node) else UNKNOWN
            done[node] = found
    return [done[expr] for expr in exprs]


def incidence(rule: Rule, values: Mapping[str, float]) -> np.typing.NDArray[np.float64]:
    """What each transition adds to each place. It is NaN where that depends on the marking."""
    changes = np.zeros((len(rule.transitions), len(rule.places)))
    position = {place: k for k, place in enumerate(rule.places)}
    for row, command in zip(changes, rule.commands, strict=True):
        for place, change in command.changes.items():
            known = simplify(change, values)
            row[position[place]] = known.value if isinstance(known, Number) else math.nan
    return changes


def box_of(rule: Rule, values: Mapping[str, float]) -> Box:
    """Bounds from capacities, from inhibitors, and from a sum of places that never rises."""
    changes = np.nan_to_num(incidence(rule, values), nan=math.inf)
    start = np.array(initial_marking(rule.net, values), np.float64)
    conserved, before = np.ones(len(start), np.bool_), -1
    while conserved.sum() != before:
        before, rising = conserved.sum(), changes[:, conserved].sum(axis=1) > 0
        conserved &= ~(changes[rising] > 0).any(axis=0)
    box = {}
    for k, place in enumerate(rule.net.places.values()):
        most = start[k]
        for t in np.flatnonzero(changes[:, k] > 0):
            limit = rule.commands[t].transition.inhibitors.get(place.name)
            limit = None if limit is None else simplify(limit, values)
            below = limit.value if isinstance(limit, Number) else math.inf
            most = max(most, below - 1 + changes[t, k])
        if place.capacity is not None:
            most = min(most, evaluate(place.capacity, values))
        box[place.name] = 0.0, float(min(most, start[conserved].sum()) if conserved[k] else most)
    return box
