"""A transition case by case: boxes of markings in each of which its rate and arcs are constant.

A box bounds the tokens of some places, so arcs alone can test it. The boxes come from cutting the
markings in two until interval arithmetic settles every expression (Moore, 1966).
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple, TypeAlias

import numpy as np

from srn import limits
from srn.expressions.intervals import Interval, enclose, enclose_all
from srn.expressions.scalar import simplify
from srn.expressions.tree import (
    COMPARISONS,
    ONE,
    ZERO,
    Apply,
    Expr,
    Name,
    Number,
    apply,
    fold,
    walk,
)
from srn.native.arguments import Ints
from srn.nets.elements import Transition

#: The least and the most tokens of each place that is bounded.
Box: TypeAlias = Mapping[str, tuple[int, int]]
#: The tokens of some places, in each of some markings.
Columns: TypeAlias = Mapping[str, Ints]
ANY = (0, limits.TOKENS)
MOST_CASES = 500
_MOST_BOXES = 8 * MOST_CASES
#: With no markings to go by, a place that is cut this often is taken to need cuts without end.
_MOST_BLIND_CUTS = 24


class Case(NamedTuple):
    """Within `box` the transition is enabled. If `served`, its `rate` is that of each server."""

    box: Box
    rate: float
    served: bool
    changes: Mapping[str, int]


class Firing(NamedTuple):
    """What is to be settled, as expressions of places alone.

    `each` is the rate of one server. It can stand for `rate` in a box that `serves`.
    """

    condition: Expr
    rate: Expr
    changes: Mapping[str, Expr]
    each: Expr
    serves: Callable[[Box], bool]


def cases_of(firing: Firing, markings: Columns | None = None) -> list[Case] | None:
    """Cases that do not overlap, and cover all `markings`: by default, every marking there is.

    None if that takes too many, or if a rate or an arc is faulty in one.
    """
    nodes = walk(firing.condition, firing.rate, firing.each, *firing.changes.values())
    cases: list[Case] = []
    pending: list[tuple[Box, Columns | None, tuple[str, ...]]] = [({}, markings, ())]
    for _ in range(_MOST_BOXES):
        if not pending:
            return cases[::-1]
        box, inside, cuts = pending.pop()
        if inside and not len(next(iter(inside.values()))):
            continue
        known = dict(zip(nodes, enclose_all(nodes, _within(box)), strict=True))
        served = firing.serves(box) and known[firing.each].exact
        rate = firing.each if served else firing.rate
        if known[firing.condition].truth is False or known[rate].truth is False:
            continue
        parts = [rate, *firing.changes.values()]
        unsettled = [] if known[firing.condition].truth else [firing.condition]
        unsettled += [part for part in parts if not known[part].exact]
        if not unsettled:
            value, *changes = (float(known[part].low) for part in parts)
            if not 0 < value < math.inf or any(c % 1 for c in changes) or len(cases) == MOST_CASES:
                return None
            whole = dict(zip(firing.changes, map(int, changes), strict=True))
            cases.append(Case(box, value, served, whole))
            continue
        cut = _cut(unsettled[0], box, known)
        if cut is None or (markings is None and cuts.count(cut[0]) == _MOST_BLIND_CUTS):
            return None
        place, last = cut
        low, high = box.get(place, ANY)
        for bounds in ((low, last), (last + 1, high)):
            pending.append(({**box, place: bounds}, _kept(inside, place, bounds), (*cuts, place)))
    return None


def enclosed(expr: Expr, box: Box) -> Interval:
    """An interval that holds an expression of places throughout `box`."""
    return enclose(expr, _within(box))


def least_tokens(transition: Transition) -> Box:
    """The box in which the constant input arcs of a transition are satisfied."""
    needs = transition.inputs.items()
    return {
        p: (int(m.value), ANY[1]) for p, m in needs if isinstance(m, Number) and m.value < ANY[1]
    }


def nonzero(expr: Expr, box: Box) -> Expr:
    """That `expr` is not 0 within `box`, as tests of its parts: those may be integers."""
    nodes = walk(expr)
    known = dict(zip(nodes, enclose_all(nodes, _within(box)), strict=True))

    def visit(node: Expr, tests: list[Expr]) -> Expr:
        if (truth := known[node].truth) is not None:
            return ONE if truth else ZERO
        op = node.op if isinstance(node, Apply) else ""
        if op in ("abs", "sqrt", "neg", "/") or (op == "**" and tests[1] is ONE):
            return tests[0]
        if op == "exp" or (op == "if" and tests[1] is tests[2]):
            return ONE if op == "exp" else tests[1]
        if op == "if":
            return apply("if", node.args[0], *tests[1:])
        unsigned = all(float(known[arg].low) >= 0 for arg in node.args)
        if op == "*" or (op in ("+", "max", "min") and unsigned):
            return apply("or" if op in ("+", "max") else "and", *tests)
        return node != 0

    return simplify(fold(expr, visit))


def _within(box: Box) -> Callable[[Expr], Interval]:
    def leaf(node: Expr) -> Interval:
        assert isinstance(node, Name)
        return Interval(*map(Decimal, box.get(node.name, ANY)))

    return leaf


def _kept(markings: Columns | None, place: str, bounds: tuple[int, int]) -> Columns | None:
    if markings is None:
        return None
    rows = np.flatnonzero((markings[place] >= bounds[0]) & (markings[place] <= bounds[1]))
    whole = len(rows) == len(markings[place])
    return markings if whole else {name: column[rows] for name, column in markings.items()}


def _cut(expr: Expr, box: Box, known: Mapping[Expr, Interval]) -> tuple[str, int] | None:
    """A place that `expr` rests on, and the last count of tokens before the cut.

    The cut falls where the first open comparison, or else `expr`, stops being constant.
    """
    tests = (n for n in _open(expr, known) if isinstance(n, Apply) and n.op in COMPARISONS)
    target = next(tests, expr)
    place = next((n.name for n in _open(target, known) if isinstance(n, Name)), None)
    if place is None:  # It is undefined.
        return None
    low, high = box.get(place, ANY)

    def varies(last: int) -> bool:
        return not enclosed(target, {**box, place: (low, last)}).exact

    reach = 1
    while low + reach < high and not varies(low + reach):
        reach *= 2
    return place, low + bisect_left(range(low + 1, min(low + reach, high)), True, key=varies)


def _open(expr: Expr, known: Mapping[Expr, Interval]) -> Iterator[Expr]:
    """The parts of `expr` that vary and still matter to it, from the left and from the top."""
    pending, seen = [expr], set()
    while pending:
        if (node := pending.pop()) not in seen and not known[node].exact:
            seen.add(node)
            yield node
            pending += reversed(_deciding(node, [known[arg] for arg in node.args]))


def _deciding(node: Expr, spans: Sequence[Interval]) -> Sequence[Expr]:
    op = node.op if isinstance(node, Apply) else ""
    if op == "if":
        truth = spans[0].truth
        return node.args[:1] if truth is None else [node.args[1 if truth else 2]]
    if op in ("and", "or", "not"):
        return [arg for arg, span in zip(node.args, spans, strict=True) if span.truth is None]
    if op in ("min", "max"):
        least, most = min(span.high for span in spans), max(span.low for span in spans)
        pairs = zip(node.args, spans, strict=True)
        return [arg for arg, s in pairs if (s.low < least if op == "min" else s.high > most)]
    return node.args
