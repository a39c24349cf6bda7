"""Whether a net keeps coming back to where it was, as long runs and cycles must.

One firing in 1e12 that cannot be undone decides the long run, and hardly shows in a short one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from srn.expressions.tree import Number, names_in
from srn.markov.classes import classes_of
from srn.markov.rates import Rates
from srn.native.arguments import Flags, Floats
from srn.simulation.queries import Estimand
from srn.simulation.rare.guide import Jumps
from srn.simulation.recording import UNTIL
from srn.statespace.rule import Rule

_STEPS, _LEFT = 500, 1e-3  # A start is left behind if so much of it is left after so many firings.


def transience(jumps: Jumps, query: Estimand) -> tuple[bool, bool]:
    """Whether runs can leave the start for good, and whether they linger in what they will leave.

    Markings that were not explored are taken to lead back. So is the target of `time_to`.
    """
    size, sources, targets = jumps.size, jumps.sources, jumps.targets % jumps.size
    ends = np.zeros(size, np.bool_)
    if query.kind == UNTIL and query.condition is not None:
        ends = jumps.read(query.condition) != 0
    kept = ~ends[sources] & (sources != targets)
    sources, targets = sources[kept], targets[kept]
    rates = Rates.from_edges(size, sources, targets, jumps.rates[kept])
    classes, _ = classes_of(rates)
    # A run can stay for long in a loop or a dead end, but not on a straight way to the target.
    stays = (np.bincount(classes)[classes] > 1) | ((rates.totals == 0) & ~ends)
    leaks = (classes[sources] != classes[targets]) & rates.reachable(stays, backward=True)[targets]
    transient = rates.reachable(np.isin(np.arange(size), sources[leaks]), backward=True)
    mass: Floats = (np.arange(size) == 0) * transient * 1.0
    for _ in range(_STEPS if transient[0] else 0):
        mass = rates.flows(mass / np.where(transient, rates.totals, 1))[:size] * transient
    return bool(transient[0]), bool(mass.sum() > _LEFT)


def irreversible(rule: Rule, query: Estimand, watched: Flags) -> Flags:
    """The transitions whose change to the `watched` places no firings can undo.

    They are in no T-semiflow. A restart undoes those that add to what its condition reads.
    """
    from scipy.optimize import linprog
    from scipy.sparse import dok_array, hstack

    commands, count = rule.commands, len(rule.commands)
    varying = {p for c in commands for p, n in c.changes.items() if not isinstance(n, Number)}
    rows = {p: row for row, p in enumerate(rule.places) if watched[row] and p not in varying}
    read = names_in(query.condition) if query.kind == UNTIL and query.condition is not None else []
    changes, undone = dok_array((len(rule.places), count)), np.zeros(count, np.bool_)
    for t, command in enumerate(commands):
        for place, change in command.changes.items():
            if place in rows and isinstance(change, Number):
                changes[rows[place], t] = change.value
                undone[t] |= place in read and change.value > 0
    # Each transition fires x + y times, with x at most 1. The most of x is 1 wherever it can be.
    twice: Any = hstack([changes, changes])  # The stubs do not know that it may be sparse.
    found = linprog(
        np.repeat([-1, 0], count),
        A_eq=twice,
        b_eq=np.zeros(len(rule.places)),
        bounds=[(0, 1)] * count + [(0, None)] * count,
    )
    assert found.x is not None  # No firings at all is always a solution.
    lasting: Flags = (found.x[:count] < 0.5) & ~undone
    return lasting
