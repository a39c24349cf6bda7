"""Importance factors from the top module down (Dutuit and Rauzy, 2001).

A pass over a module's diagram gives its probability with each input held. A module is independent
of the rest, so these combine by sums and products of positive terms.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from srn.analysis.failures.failure import (
    ALWAYS,
    NEVER,
    Chances,
    Failure,
    minus,
    over,
    plus,
    row,
    times,
)
from srn.diagrams.binary import Nodes
from srn.diagrams.builder import DiagramTooLargeError
from srn.diagrams.cutsets import minimal_sets, union
from srn.diagrams.diagram import Bounded, Diagram
from srn.diagrams.structure import Module
from srn.expressions.intervals import Interval
from srn.hierarchy.chances import intervals

#: A difference with a relative error above this is worked out again, with no subtraction.
_BLURRED = Decimal("1e-9")
#: The steps that one module may spend on that, and on exact Fussell-Vesely factors.
_EXTRA_STEPS = 40_000_000
#: Bounds on such a factor that are this close need no more work.
_SHARP = Decimal("1e-12")
_ANY_SHARE = Interval(NEVER.low, ALWAYS.low)


class Effect(NamedTuple):
    """The probability of an outcome given that a node is not active, and that it is; their gap."""

    without: Interval
    given: Interval
    birnbaum: Interval


def effects(failure: Failure) -> dict[int, Effect]:
    """The effect of each part and module on the failure."""
    structure = failure.structure
    ends = (ALWAYS, NEVER) if structure.at_rest else (NEVER, ALWAYS)
    found = {structure.top: Effect(*ends, minus(ends[1], ends[0]))}
    for node, module in reversed(structure.modules.items()):
        outer = found[node]
        off, on = (_held(failure, module, module.diagram, failure.chances, t) for t in (0, 1))
        gaps = {n: min(on[n].birnbaum, minus(NEVER, off[n].birnbaum), key=_width) for n in on}
        if any(gap.width > _BLURRED * abs(gap.middle) for gap in gaps.values()):
            gaps |= _exact_gaps(failure, module)
        for n, gap in gaps.items():
            held = (plus(times(off[n][v], outer[0]), times(on[n][v], outer[1])) for v in (0, 1))
            found[n] = Effect(next(held), next(held), times(gap, outer.birnbaum))
    return found


def fussell_vesely(failure: Failure) -> dict[int, Interval]:
    """The chance that a minimal cut set with a node has occurred, given that any has."""
    structure, chances = failure.structure, dict(failure.chances)
    shares: dict[int, tuple[int, Interval]] = {}
    if structure.at_rest:  # The empty set is the only one.
        return {}
    for node, module in structure.modules.items():
        family, whole = None, module.diagram if module.is_monotone else None
        with suppress(DiagramTooLargeError):
            family = minimal_sets(module.nodes, _EXTRA_STEPS)
            whole = whole or module.diagram_of(union(family, _EXTRA_STEPS)[0])
        if whole is None:
            return dict.fromkeys(failure.parts, _ANY_SHARE)
        weights = failure.weights(module, chances)
        chances[node] = intervals(whole.probabilities(weights))
        own = _bounded_shares(failure, module, family, whole, chances)
        if family:
            own |= _exact_shares(module, family, weights, own)
        shares |= {n: (node, over(share, chances[node][1])) for n, share in own.items()}
    found = {structure.top: ALWAYS}
    for n, (node, share) in reversed(shares.items()):
        found[n] = times(found[node], share)
    return found


def _held(
    failure: Failure, module: Module, diagram: Diagram, chances: Chances, terminal: int
) -> dict[int, Effect]:
    """The effect of each input on one terminal. That of a joint part is a conditional one."""
    slopes = diagram.slopes(failure.weights(module, chances), np.eye(2)[terminal])
    tested, found = intervals(slopes.tested), {}
    for nodes, first, skipped in zip(
        module.variables, diagram.columns, intervals(slopes.skipped), strict=False
    ):
        means, cells = tested[first : first + 2 ** len(nodes)], failure.cells(nodes, chances)
        for bit, node in enumerate(nodes):
            without, given = means if len(nodes) == 1 else _conditional(means, cells, bit)
            found[node] = Effect(
                plus(without, skipped), plus(given, skipped), minus(given, without)
            )
    return found


def _conditional(means: list[Interval], cells: list[Interval], bit: int) -> Iterator[Interval]:
    """The mean over the cells in which a bit is clear, and over those in which it is set."""
    for value in (0, 1):
        side = [k for k in range(len(cells)) if k >> bit & 1 == value]
        total = plus(*(times(means[k], cells[k]) for k in side))
        yield over(total, plus(*(cells[k] for k in side)))


def _exact_gaps(failure: Failure, module: Module) -> dict[int, Interval]:
    if len(module.variables) == len(module.inputs) and 3 * len(module.nodes.lows) < _EXTRA_STEPS:
        with suppress(DiagramTooLargeError):
            weights = [
                w
                for n in module.inputs
                for w in (*failure.cells([n], failure.chances), NEVER, NEVER)
            ]
            tested = intervals(module.changes(_EXTRA_STEPS).slopes(row(weights)).tested)
            return dict(zip(module.inputs, map(minus, tested[2::4], tested[3::4]), strict=True))
    return {}


def _exact_shares(
    module: Module, family: Nodes, weights: Bounded, bounds: dict[int, Interval]
) -> dict[int, Interval]:
    """The probability that a set with an input has occurred: the largest, while the steps last."""
    found, left = {}, _EXTRA_STEPS
    with suppress(DiagramTooLargeError):
        for variable, node in sorted(enumerate(module.inputs), key=lambda x: -bounds[x[1]].high):
            if bounds[node].width > _SHARP * bounds[node].high:
                nodes, steps = union(family, left, variable)
                found[node] = intervals(module.diagram_of(nodes).probabilities(weights))[1]
                left -= steps
    return found


def _bounded_shares(
    failure: Failure, module: Module, family: Nodes | None, whole: Diagram, chances: Chances
) -> dict[int, Interval]:
    """The same between bounds.

    It is at least the chance that the input has failed and is critical. It is at most the sum over
    its sets, and at most the chance that both it and the module have failed.
    """
    held, found = _held(failure, module, whole, chances, 1), {}
    sums, joint = [ALWAYS] * len(held), len(module.variables) < len(module.inputs)
    if family and not joint:
        weights = row([w for node in module.inputs for w in (ALWAYS, chances[node][1])])
        sums = intervals(module.diagram_of(family).slopes(weights).tested)[1::2]
    for node, most in zip(module.inputs, sums, strict=True):
        least = NEVER.low if joint else max(held[node].birnbaum.low, NEVER.low)
        found[node] = times(
            chances[node][1], Interval(least, most.high.min(held[node].given.high).min(ALWAYS.high))
        )
    return found


def _width(interval: Interval) -> Decimal:
    return interval.width if interval.finite else Decimal("Infinity")
