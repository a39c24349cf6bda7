"""What lies beyond a truncation, as far as walks from it can tell."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from srn.estimate import TINY
from srn.expressions.tree import Expr
from srn.native.arguments import Floats
from srn.reductions.cuts.chains import Region, Truncated
from srn.statespace.markings import Layout, Markings
from srn.statespace.returns import Excursions, Stray, climbs_from
from srn.statespace.walks import SHORT_WALK, Goal, Walker

#: So many markings of the frontier are drawn: half by their flows, and half alike, as a rare
#: way out may be a long one.
_EXITS = 64
#: Far markings that change so many times faster than any inside are taken to multiply.
_RUNAWAY = 1e3
#: Where markings are so unlikely, a reward times that must have faded by this power of it.
_REMOTE, _FADING = 1e-20, 0.02


class Beyond:
    """The mean `time` outside for each exit, unless a walk went astray; and the rewards there.

    `arrived` is as for `Excursions`. Without it, no way back is sought.
    """

    def __init__(
        self,
        chain: Truncated,
        regions: Sequence[Region],
        walker: Walker,
        arrived: Callable[[Floats], bool] | None,
    ) -> None:
        self._space, self._walker = chain.space, walker
        self.time = 0.0
        self.stray: Stray | None = None
        #: The fastest rate at which tokens multiply, far away.
        self.growth = 0.0
        self._samples: list[tuple[Markings, Floats]] = []
        for region in regions:
            goal, (exits, weights) = self._goal(chain, region), self._exits(chain, region)
            climbs = climbs_from(walker, goal.origin, exits)
            seen = np.concatenate([exits, *(part for climb in climbs for part in climb)])
            seen = seen[np.unique(seen @ walker.random.random(len(goal.origin)), True)[1]]
            seen = seen[(discounts := goal.discounts(seen)) > 0]
            self._samples.append((self._packed(seen), discounts[discounts > 0]))
            if arrived is None:
                fastest = float(chain.rates.totals.max())
                growths = (self._growth(c.rests[-1], fastest) for c in climbs if len(c.rests))
                self.growth = max(growths, default=0.0)
                continue
            ways = Excursions(walker, goal, _never if region.recurrent else arrived)
            if isinstance(found := ways.time(exits, weights, climbs), Stray):
                self.stray = found
                return
            self.time = max(self.time, found)
            if ways.peaks:
                self._samples.append((self._packed(np.array(ways.peaks)), np.array(ways.discounts)))

    def reach(self, reward: Expr, near: float) -> float:
        """The greatest size of a reward, `near` or outside, weighed by how likely its distance is.

        It is infinite if the reward grows as fast as that likelihood falls.
        """
        code, most = self._space.exploration.rule.reward_code(reward), near
        for markings, discounts in self._samples:
            sizes = abs(code.values(markings, self._space.values, np.empty((0, len(markings)))))
            weighed = np.where(np.isfinite(sizes), sizes, 0) * discounts
            if near and (weighed > near * discounts**_FADING)[discounts < _REMOTE].any():
                return math.inf
            most = max(most, float(weighed.max(initial=0)))
        return most

    def _goal(self, chain: Truncated, region: Region) -> Goal:
        markings = self._space.markings[np.flatnonzero(region.goal)]
        origin = tokens_in(self._space.markings, [region.origin])[0]
        radius = float(distances(markings, origin).max()) + 1
        decay = -math.log(min(max(region.share, TINY), 1)) / radius
        return Goal(len(markings), np.sort(self._walker.hashes(markings)), origin, radius, decay)

    def _exits(self, chain: Truncated, region: Region) -> tuple[Floats, Floats]:
        """Markings for which a region is left, and their weights in a mean."""
        outside = np.pad(~region.goal, (0, len(self._space) - chain.size), constant_values=True)
        occupancy = np.pad(region.occupancy * region.goal, (0, len(outside) - chain.size))
        flows = self._space.rates.flows(np.maximum(occupancy, TINY * ~outside))[:-1]
        flows = (flows + self._space.initial * (not region.recurrent)) * outside
        flows /= flows.sum()
        chances = (flows + (flows > 0) / np.count_nonzero(flows)) / 2
        drawn = self._walker.random.choice(len(flows), _EXITS, p=chances)
        return tokens_in(self._space.markings, drawn), flows[drawn] / chances[drawn]

    def _packed(self, tokens: Floats) -> Markings:
        layout = Layout([30] * tokens.shape[1])
        words = np.zeros((len(tokens), layout.width), np.int64)
        for column, (word, shift, most) in zip(tokens.T, layout.fields, strict=True):
            words[:, word] += np.minimum(column, most).astype(np.int64) << shift
        return Markings(self._space.markings.places, layout, words)

    def _growth(self, marking: Floats, fastest: float) -> float:
        walk = self._walker.walk(marking, SHORT_WALK)
        rate = walk.drift.sum() * walk.steps / walk.time if walk.time else 0.0
        return float(rate / marking.sum()) if rate > _RUNAWAY * fastest else 0.0


def tokens_in(markings: Markings, some: Sequence[int] | np.typing.NDArray[np.int64]) -> Floats:
    """A row of tokens for each of `some` markings."""
    return np.array([markings.layout.unpacked(markings.words[k]) for k in some], np.float64)


def distances(markings: Markings, origin: Floats) -> Floats:
    """By how many tokens each marking differs from `origin`."""
    total = np.zeros(len(markings))
    for place, tokens in enumerate(origin):
        total += abs(markings.layout.column(markings.words, place) - tokens)
    return total


def _never(marking: Floats) -> bool:
    return False
