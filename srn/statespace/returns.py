"""Whether a net comes back to an explored set from far beyond it, and how long that takes.

Walks are pulled outwards in many directions, up to a billion tokens. From markings on their way
the net then runs by its own rates. This is evidence and no proof, so errors from it are estimates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from srn import limits
from srn.native.arguments import Floats
from srn.progress import report
from srn.statespace.walks import DEAD, FAULTY, LONGEST_WALK, SHORT_WALK, Climb, Goal, Walker

#: So many single places are pulled up, and so many more walks start from the set's edge.
_MOST_PLACES, _EDGE_WALKS = 48, 4
#: Far markings are told apart by each place's share of the tokens, in so many steps.
_BEARINGS = 3
#: The shares by which one leap may raise and lower a place; the latter is more after a long walk.
_RISE, _FALL, _LONG_FALL = 0.5, 0.25, 0.75
#: A place that still rises past so many tokens grows for ever.
_FOR_EVER = 1000 * limits.TOKENS
#: A way back may take so many steps, and so many short walks more for each place that is large.
_MOST_STEPS, _WALKS_A_PLACE = 8 * LONGEST_WALK, 1000
#: A fall counts if it makes the tail of the place thinner than this power of its tokens.
_THINNEST_POWER = 3.0


class Stray(NamedTuple):
    """A `marking` that did not lead back, and the places that were `growing` for ever, if any."""

    marking: Floats
    growing: tuple[int, ...] = ()


def climbs_from(walker: Walker, origin: Floats, exits: Floats) -> list[Climb]:
    """Climbs from the `origin` of a set, and from `exits`, which sample where it is left."""
    return [walker.climb(start, pull) for start, pull in _directions(walker, origin, exits)]


class Excursions:
    """Ways back to a `goal`. A dead marking is as good as the goal if it has `arrived`."""

    def __init__(self, walker: Walker, goal: Goal, arrived: Callable[[Floats], bool]) -> None:
        self._walker, self._goal, self._arrived = walker, goal, arrived
        #: How far the walks went, and the discount of each such marking.
        self.peaks: list[Floats] = []
        self.discounts: list[float] = []

    def time(self, exits: Floats, weights: Floats, climbs: Sequence[Climb]) -> float | Stray:
        """The mean time outside, from weighted `exits` or from the climb where it is longest."""
        farthest = {_bearing(rests[-1]): rests[-1] for _, rests in climbs if len(rests)}
        groups = [[(marking, 1.0)] for marking in farthest.values()]
        groups.append([*zip(exits, weights, strict=True)])
        for trace, _ in climbs:
            steps = {min(2**k, len(trace) - 1) for k in range(SHORT_WALK.bit_length())}
            groups.append([(trace[step], 1.0) for step in sorted(steps)])
        longest = 0.0
        for group in groups:
            total = outside = 0.0
            for start, weight in group:
                if isinstance(wait := self._way_back(start), Stray):
                    return wait
                total, outside = total + weight * wait, outside + weight * bool(wait)
            longest = max(longest, total / outside if outside else 0.0)
        return longest

    def _way_back(self, marking: Floats) -> float | Stray:
        """The discounted time that the net takes from `marking` to the `goal`."""
        walker, goal, before = self._walker, self._goal, marking
        wait, steps, spent, large = 0.0, SHORT_WALK, 0, np.zeros(len(marking), np.bool_)
        while spent < _MOST_STEPS + _WALKS_A_PLACE * SHORT_WALK * large.sum():
            walk = walker.walk(marking, steps, goal)
            if walk.outcome == FAULTY and not walk.steps:  # It has leapt over a guard.
                walk = walker.walk(before, steps, goal)
            marking, wait, spent = walk.end, wait + walk.wait, spent + steps
            if walk.discount:
                self.peaks.append(walk.peak)
                self.discounts.append(walk.discount)
            if walk.outcome >= 0:
                return wait
            if walk.outcome == FAULTY:
                return Stray(marking, tuple(np.flatnonzero(marking > _FOR_EVER).tolist()))
            if walk.outcome == DEAD:
                return wait if self._arrived(marking) else Stray(marking)
            report(f"checking the drift at {marking.max():,.0f} tokens")
            drift = walk.drift * (2 * abs(walk.drift) * marking > _THINNEST_POWER * walk.spread)
            growing = np.flatnonzero((drift > 0) & (marking > _FOR_EVER))
            if steps == LONGEST_WALK and (len(growing) or not drift.any()):
                return Stray(marking, tuple(growing.tolist()))
            if len(growing) or not drift.any():
                steps *= 4
                continue
            large |= drift != 0
            fall = _FALL if steps == SHORT_WALK else _LONG_FALL
            before, marking = marking, walker.leap(marking, drift, _RISE, fall)
            leapt = abs(marking - before).sum() / abs(drift).sum()
            wait += leapt * walk.time / steps * float(goal.discounts(marking))
            steps = max(SHORT_WALK, steps // 4)
        return Stray(marking)


def _bearing(marking: Floats) -> bytes:
    """The same for far markings that lie in about one direction, with like places occupied."""
    return bytes(np.ceil(_BEARINGS * marking / marking.sum()))


def _directions(walker: Walker, origin: Floats, exits: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Starts and pulls: on each place, on all, away from `origin`, and on none."""
    n = len(origin)
    heights = exits.max(axis=0) + walker.random.random(n)
    for place in np.argsort(-heights)[:_MOST_PLACES]:
        yield origin, (np.arange(n) == place).astype(np.float64)
    for start in (origin, *exits[:_EDGE_WALKS]):
        for pull in (np.ones(n), np.where(origin > 0, -1.0, 1.0), np.zeros(n)):
            yield start, pull
        if n > 1:
            yield start, walker.random.normal(size=n)
