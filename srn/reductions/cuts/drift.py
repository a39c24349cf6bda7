"""A bound on what a truncation leaves out in the long run, from a drift condition.

Let V(x) = exp(w . x), scaled to be 1 or more. If QV <= -c V outside a set of explored states, then
from any marking y the integral of V until that set is met has a mean of at most V(y) / c (Dynkin's
formula; Dayar, Hermanns, Spieler and Wolf, Numer. Linear Algebra Appl. 18, 2011). A linear program
proposes the weights w, and interval arithmetic proves the condition on boxes of markings.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from srn.estimate import TINY
from srn.expressions.functions import where
from srn.expressions.tree import Expr
from srn.markov.linear import Absorbing
from srn.native.arguments import Flags, Floats
from srn.reductions.cuts.chains import ROUGH, InLongRun, Terms
from srn.reductions.cuts.ranges import Box, incidence, ranges
from srn.statespace.rule import Rule

#: The condition is proved up to so many tokens in a place.
_COUNTLESS = 2**100
#: A proof is sought for so many places and states, from so many markings, and with so much work.
_MOST_PLACES, _MOST_STATES, _SAMPLES, _MOST_WORK = 12, 300_000, 400, 30_000
#: The weights are this share of the largest that would do, so that V stays small at the frontier.
_GENTLE = 0.1
#: The share of the fall at the frontier that is to be proved; and an allowance for rounding.
_PROVED_SHARE, _ROUNDING = 0.25, 1e-12


class Drift:
    """`weights` for which V falls at the `rate` c, in all but the `core` of the explored states."""

    def __init__(self, rule: Rule, values: Mapping[str, float], box: Box, weights: Floats) -> None:
        self._rule, self._values, self._box, self._weights = rule, values, box, weights
        self._least = sum(min(w * box[p][1], 0) for p, w in zip(box, weights, strict=True) if w)
        self.rate, self.core = 0.0, np.empty(0, np.int64)
        self._outside: tuple[InLongRun, float] | None = None

    @classmethod
    def find(cls, chain: InLongRun, box: Box) -> Self | None:
        """A proved condition, if one of this form is found."""
        space = chain.space
        rule, values = space.exploration.rule, space.values
        if len(box) > _MOST_PLACES or chain.size > _MOST_STATES or rule.immediate.any():
            return None
        if not chain.is_one_home or np.isnan(changes := incidence(rule, values)).any():
            return None
        pairs = zip(rule.commands, rule.commands.preempted, strict=True)
        exprs = [where(preempted, 0, command.intensity) for command, preempted in pairs]
        edge = space.markings[np.linspace(chain.size, len(space) - 1, _SAMPLES).astype(int)]
        none = np.empty((0, _SAMPLES))
        rates = np.transpose([rule.reward_code(e).values(edge, values, none) for e in exprs])
        if not np.isfinite(rates).all() or (weights := _proposed(rates, changes, box)) is None:
            return None
        found, gains = cls(rule, values, box, weights), np.expm1(changes @ weights)
        found.rate = -_PROVED_SHARE * float((rates @ gains).max())
        return found if found.rate > 0 and found._proved(chain, exprs, gains, changes) else None

    def error(self, chain: InLongRun, reward: Expr, terms: Terms) -> float:
        """A bound on the error of a long-run mean, whose reward is no larger than `reward`.

        The net and its truncation agree from the mode until an exit, and then each has its own way
        back. The `detour` is what the truncation earns on it.
        """
        if self._outside is None or self._outside[0] is not chain:
            self._outside = chain, self._weight_outside(chain) if chain.is_one_home else math.inf
        away = self._outside[1] * (self._scale(reward) + abs(terms.mean))
        before_exit = 1 - float(chain.way_back.sum())
        return (terms.detour + away) / before_exit if before_exit > 0 else math.inf

    def _weight_outside(self, chain: InLongRun) -> float:
        """The integral of V on the net's ways from exits back to the mode, per unit of time."""
        markings, n = chain.space.markings, chain.size
        logarithms = sum(
            w * markings.tokens(p) for p, w in zip(self._box, self._weights, strict=True)
        )
        sizes = np.exp(np.minimum(logarithms - self._least, -math.log(TINY)))
        if sizes.max() >= 0.5 / TINY:
            return math.inf
        leaving = chain.space.rates.into(sizes * (np.arange(len(sizes)) >= n))[:n] / self.rate
        others = np.delete(np.arange(n), chain.modes)
        passage, core = Absorbing(chain.rates.among(others), 2), np.isin(others, self.core)

        def most(reward: Floats) -> float:
            found = passage.right(reward[others], ROUGH)
            return float((found.values + found.errors)[core].max(initial=0))

        # From the core, the mode is reached, or the set is left and the core is met again.
        again = most(chain.exits)
        if not again < 1:
            return math.inf
        return chain.mean_below(leaving + chain.exits * most(sizes[:n] + leaving) / (1 - again))

    def _scale(self, reward: Expr) -> float:
        """A number K for which the size of `reward` is nowhere above K V."""
        scale, level = 0.0, 0.0
        limits = {p: (w, self._box[p][1]) for p, w in zip(self._box, self._weights, strict=True)}
        while level < _COUNTLESS:  # The markings where log V lies between one level and the next.
            above = max(2 * level, 1) if level < 1 / _ROUNDING else _COUNTLESS
            box = {
                p: (0.0, min(top, above / w) if w > 0 else top) for p, (w, top) in limits.items()
            }
            size = max(abs(float(end)) for end in ranges([reward], self._values, box)[0])
            if math.isinf(size):
                return math.inf
            scale, level = max(scale, size * math.exp(-level)), above
        return scale

    def _proved(self, chain: InLongRun, rates: list[Expr], gains: Floats, changes: Floats) -> bool:
        """Split boxes until each has the drift, breaks an invariant, or is explored in full."""
        places, inside = list(self._box), chain.space.markings[: chain.size]
        tokens = np.transpose([inside.tokens(place) for place in places])
        _, singular, vectors = np.linalg.svd(changes)
        invariants = vectors[np.count_nonzero(singular > _ROUNDING) :]
        invariants = invariants * (abs(invariants) > _ROUNDING)
        boxes = [[(0, int(min(self._box[place][1], _COUNTLESS))) for place in places]]
        core: Flags = np.zeros(chain.size, np.bool_)
        for _ in range(_MOST_WORK // (self._rule.program.size + len(places))):
            if not boxes:
                self.core = np.flatnonzero(core)
                return True
            low, high = np.array(box := boxes.pop(), np.float64).T
            ends = np.array([invariants * (low - tokens[0]), invariants * (high - tokens[0])])
            slack = _ROUNDING * (1 + abs(ends).min(axis=0).sum(axis=1))
            if (
                np.maximum(ends.min(axis=0).sum(axis=1), -ends.max(axis=0).sum(axis=1)) > slack
            ).any():
                continue
            found = ranges(rates, self._values, dict(zip(places, box, strict=True)))
            parts = [
                g * float(r.high if g > 0 else r.low)
                for g, r in zip(gains, found, strict=True)
                if g
            ]
            if sum(part + _ROUNDING * abs(part) for part in parts) <= -self.rate:
                continue
            volume = math.prod(b - a + 1 for a, b in box)
            if volume <= chain.size:
                within = ((low <= tokens) & (tokens <= high)).all(axis=1)
                if within.sum() == volume:
                    core |= within
                    continue
            if volume == 1:
                return False
            # An empty place disables transitions, so that case is parted from the others first.
            k = max(
                range(len(box)),
                key=lambda k: (box[k][1] / (box[k][0] or TINY), box[k][1] - box[k][0]),
            )
            a, b = box[k]
            middle = math.isqrt(a * b)
            boxes += ([*box[:k], half, *box[k + 1 :]] for half in ((a, middle), (middle + 1, b)))
        return False


def _proposed(rates: Floats, changes: Floats, box: Box) -> Floats | None:
    """Weights whose sum of tokens falls in each marking that has a row of `rates`."""
    drifts, endless = rates @ changes, [math.isinf(high) for _, high in box.values()]
    if not (speeds := abs(drifts).max(axis=1, keepdims=True)).all():
        return None
    weights = np.ones(len(box))
    if len(box) > 1:
        from scipy.optimize import linprog

        # The greatest margin, with weights of size 1 or less, and no less than it if unbounded.
        falls = np.hstack((drifts / speeds, np.ones((len(drifts), 1))))
        positive = np.hstack((-np.eye(len(box)), np.ones((len(box), 1))))[endless]
        rows = np.vstack((falls, positive))
        best = linprog([0] * len(box) + [-1], rows, np.zeros(len(rows)), bounds=(-1, 1))
        if best.x is None or best.x[-1] <= _ROUNDING:
            return None
        weights = best.x[:-1]
    steps = changes @ weights
    if not ((means := rates @ steps) < 0).all():
        return None
    scaled: Floats = weights * _GENTLE * 2 * (-means / (rates @ steps**2)).min()
    return scaled
