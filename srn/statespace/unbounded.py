"""Proof that a net is unbounded (Karp and Miller, 1969).

It is so if a sequence of firings adds tokens, takes none away, and stays possible however many it
has added. Guards, inhibitors and priorities can break that, so it is checked on intervals.
"""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from itertools import compress

import numpy as np

from srn.expressions.intervals import UNKNOWN, Interval, enclose
from srn.expressions.scalar import precisely
from srn.expressions.tree import Expr, Name
from srn.native import clock
from srn.native.arguments import Flags, Ints
from srn.nets.firing import outranks
from srn.statespace.exploration import Exploration
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule

#: The ways that are searched, their length, and how many of their last steps may end a sequence.
_WAYS, _LONGEST_SEQUENCE, _ENDS = 6, 200, 30
_LEAST_SECONDS, _MOST_SECONDS, _SECONDS_A_MARKING = 0.01, 0.5, 2.5e-7
_FIRST_MARKINGS = 500
_COUNTLESS = 10**30


def is_plainly_unbounded(rule: Rule, values: Mapping[str, float]) -> bool:
    """Whether the first markings of a net prove that it is unbounded."""
    found = Explorer(rule, values).run(lambda explorer: explorer.found > _FIRST_MARKINGS)
    return not found.complete and pumping_sequence(found) is not None


def pumping_sequence(found: Exploration) -> tuple[list[str], list[str]] | None:
    """Transitions that can fire for ever and the places that they fill, from a short search."""
    markings, rule = found.markings, found.rule
    deadline = clock.seconds() + min(
        _LEAST_SECONDS + _SECONDS_A_MARKING * len(found), _MOST_SECONDS
    )
    for end in np.unique(np.linspace(found.done, len(found) - 1, _WAYS).astype(int)):
        path, fired = zip(*found.way_to(int(end), _LONGEST_SEQUENCE), strict=True)
        tokens = np.array([markings.layout.unpacked(markings.words[k]) for k in (*path, end)])
        for last in range(len(fired), max(len(fired) - _ENDS, 0), -1):
            for first in np.flatnonzero((tokens[:last] <= tokens[last]).all(axis=1))[::-1][:2]:
                grows = tokens[last] > tokens[first]
                steps = zip(fired[first:last], tokens[first:last], strict=True)
                if all(_stays_possible(found, t, marking, grows) for t, marking in steps):
                    sequence = [rule.transitions[t] for t in fired[first:last]]
                    return sequence, list(compress(rule.places, grows))
                if clock.seconds() > deadline:
                    return None
    return None


def _stays_possible(found: Exploration, number: int, marking: Ints, grows: Flags) -> bool:
    """Whether a transition may fire, to the same effect, with any more tokens in `grows`."""

    def leaf(node: Expr) -> Interval:
        if not isinstance(node, Name):
            return UNKNOWN
        if node.name in found.values:
            return Interval.at(precisely(node, found.values))
        place = found.markings.positions[node.name]
        tokens = Decimal(int(marking[place]))
        return Interval(tokens, tokens + _COUNTLESS * bool(grows[place]))

    command = found.rule.commands[number]
    rate = enclose(command.rate, leaf)
    if not (enclose(command.condition, leaf).truth and rate.truth and rate.low > 0):
        return False
    rivals = (other for other in found.rule.commands if outranks(other, command))
    if any(enclose(other.condition, leaf).truth is not False for other in rivals):
        return False
    return all(enclose(change, leaf).exact for change in command.changes.values())
