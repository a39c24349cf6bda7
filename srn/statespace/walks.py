"""Random walks through markings, which need no state space and can go far.

A walk follows the net's own rates, or else a `pull` on its places. Where places drift steadily, it
leaps ahead along their drift (projective integration: Gear and Kevrekidis, 2003).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn import limits
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import COMPARISONS, Apply, Number
from srn.expressions.tree import walk as nodes_of
from srn.native.arguments import Flags, Floats, Ints
from srn.native.kernel import Kernel, call, helper, multiply
from srn.nets.definitions import initial_marking
from srn.statespace.markings import Markings
from srn.statespace.rule import Firing, Rule

#: How a walk ended, unless at a home, whose number is 0 or more.
UNDER_WAY, DEAD, FAULTY = -1, -2, -3
#: The steps of a short walk, and of the longest.
SHORT_WALK, LONGEST_WALK = 2**12, 2**22
#: A drift is clear at so many standard errors over so many batches, in a place with so many tokens.
_ERRORS, _BATCHES, _MANY = 4.0, 16, 16
#: A pull makes a transition so many times more or less likely.
_PULL = 1e3
_MOST_LEAPS, _MOST_MOVES = 100, 2000
#: Floats count tokens exactly up to here.
_COUNTLESS = 2.0**52
_HASH_BITS, _RANDOM_BITS = 2**61 - 1, 2**62 - 1
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407  # Knuth's, from MMIX.
_TIME, _WAIT, _NEAREST, _HEIGHT, _DISCOUNT = range(5)


class Goal(NamedTuple):
    """A walk ends at `count` markings, known by their sorted `hashes`.

    Its wait counts in full within `radius` tokens of `origin`, and beyond that falls by `decay`.
    """

    count: int  # type: ignore[assignment]
    hashes: Ints
    origin: Floats
    radius: float
    decay: float

    def discounts(self, markings: Floats) -> Floats:
        """What the wait in each of `markings` is multiplied by."""
        beyond = np.maximum(abs(markings - self.origin).sum(axis=-1) - self.radius, 0)
        discounts: Floats = np.exp(-self.decay * beyond)
        return discounts


class _Dice(NamedTuple):
    """What chooses transitions, and the `salts` by which markings of `places` are hashed."""

    places: int
    salts: Ints
    seed: Ints
    weights: Floats
    pulled: int
    pull: Floats


class _Log(NamedTuple):
    """Times; sums of each step's mean change and its square; a peak; the first markings."""

    times: Floats
    drift: Floats
    spread: Floats
    peak: Floats
    traced: int
    trace: Floats


@dataclass(frozen=True)
class Walk:
    """Where a walk came to, and how. `drift` is each place's change a step, where that is clear."""

    outcome: int
    end: Floats
    steps: int
    time: float
    wait: float
    drift: Floats
    #: The mean square of each place's change in a step.
    spread: Floats
    trace: Floats
    #: The marking whose distance, times the `discount` of the wait there, was greatest.
    peak: Floats
    discount: float


class Climb(NamedTuple):
    """The `trace` of a pulled walk, and the markings where it `rests` as it leaps on from there."""

    trace: Floats
    rests: Floats


class Walker:
    """Walks in one net. Markings are arrays of floats. The same calls give the same walks."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        self.rule, self._firing, n = rule, rule.firing(values), len(rule.places)
        self._values = values
        self.start = np.array(initial_marking(rule.net, values), np.float64)
        self.random = np.random.default_rng(0)
        salts, seed = self.random.integers(_HASH_BITS, size=n), np.ones(1, np.int64)
        self._dice = _Dice(n, salts, seed, np.empty(len(rule.transitions) + 1), 1, np.zeros(n))
        capacities = (place.capacity for place in rule.net.places.values())
        self._room = np.array(
            [_COUNTLESS if c is None else evaluate(c, values) for c in capacities]
        )
        self._nowhere = Goal(0, np.zeros(1, np.int64), self.start, 0.0, 0.0)
        #: Changes that one step has been seen to make, and the leaps that they allow.
        self._moves = np.zeros((0, n), np.int64)
        self._lattices: dict[bytes, Ints] = {}

    def hashes(self, markings: Markings) -> Ints:
        """What a `Goal` knows each marking by."""
        sums = np.zeros(len(markings), np.int64)
        for place, salt in enumerate(self._dice.salts):
            sums += markings.layout.column(markings.words, place) * salt
        return sums & _HASH_BITS

    def scatter(self, walks: int, steps: int) -> Ints:
        """The hashes of the tangible markings where walks end that take any transition alike."""
        ends, effort = np.zeros(walks, np.int64), walks * steps * self.rule.effort
        _scatter.sized(effort)(self._firing, self._dice, self.start, walks, steps, ends)
        self.rule.program.check_interrupt()
        return ends

    def walk(
        self, start: Floats, steps: int, goal: Goal | None = None, pull: Floats | None = None
    ) -> Walk:
        """A walk to a `goal` by the net's rates, or with a trace along a `pull`."""
        n, registers = len(start), self._firing.registers
        dice = self._dice._replace(pulled=0) if pull is None else self._dice._replace(pull=pull)
        traced = 0 if pull is None else steps
        times, trace = np.array([0, 0, math.inf, 0, 0]), np.empty((traced + 1, n))
        log = _Log(times, np.zeros((_BATCHES, n)), np.zeros(n), start.copy(), traced, trace)
        registers[:n], taken = start, np.zeros(1, np.int64)
        kernel = _walk.sized(steps * self.rule.effort)
        outcome = kernel(self._firing, dice, goal or self._nowhere, log, steps, taken)
        self.rule.program.check_interrupt()
        end, done = registers[:n].copy(), int(taken[0])
        drift = np.zeros(n)
        if outcome == UNDER_WAY:
            mean, error = log.drift.mean(axis=0), log.drift.std(axis=0, ddof=1) / _BATCHES**0.5
            drift = mean * _BATCHES / steps * (abs(mean) > _ERRORS * error) * (end >= _MANY)
        trace[min(done, traced)] = end
        trace = trace[: min(done, traced) + 1]
        spread, (time, wait, *_, discount) = log.spread / steps, times
        return Walk(outcome, end, done, time, wait, drift, spread, trace, log.peak, discount)

    def climb(self, start: Floats, pull: Floats) -> Climb:
        """Go along `pull` from a `start` that can be reached. A fault on foot is raised."""
        first = walk = self.walk(start, SHORT_WALK, pull=pull)
        if first.outcome == FAULTY:
            registers, out = self.rule.buffers(self._values)
            registers[: len(start)] = first.end
            if (code := self.rule.program.interpreted(registers.data, out.data)) < 0:
                raise self.rule.fault(code, self._values, first.end.astype(np.int64).tolist())
        self._learn(first.trace)
        rests: list[Floats] = []
        while len(rests) < _MOST_LEAPS and walk.drift @ pull > 0 and walk.end.max() < limits.TOKENS:
            further = self.leap(walk.end, walk.drift, 1.0, 0.5)
            walk = self.walk(further, SHORT_WALK, pull=pull)
            if walk.outcome != UNDER_WAY:  # It may have leapt over a guard.
                break
            rests.append(walk.end)
        return Climb(first.trace, np.array(rests).reshape(-1, len(start)))

    def leap(self, marking: Floats, drift: Floats, rise: float, fall: float) -> Floats:
        """A marking along `drift`, where a place has lost the share `fall`, or else gained `rise`.

        The change is a whole combination of moves, so it keeps the invariants of the net.
        It stops short of any number that the net compares something with.
        """
        up, down, marks = drift > 0, drift < 0, self._landmarks
        above, below = (marks[marks.searchsorted(marking) - k] for k in (0, 1))
        ends = np.where(
            up, np.minimum(above - 1, self._room), np.maximum(below + 1, marking * (1 - fall))
        )
        ends = ends if down.any() else np.minimum(ends, marking * (1 + rise))
        steps = ((ends - marking)[up | down] / drift[up | down]).min()
        basis = self._lattice(up | down)
        while steps >= 1:
            change = np.zeros(len(marking))
            for row in basis:
                pivot = np.flatnonzero(row)[0]
                change += np.round((steps * drift[pivot] - change[pivot]) / row[pivot]) * row
            if ((marking + change >= 0) & (marking + change <= self._room)).all():
                return marking + change
            steps /= 2
        return marking

    @cached_property
    def _landmarks(self) -> Floats:
        exprs = (e for c in self.rule.commands for e in (c.condition, c.rate, *c.changes.values()))
        tests = (
            node for node in nodes_of(*exprs) if isinstance(node, Apply) and node.op in COMPARISONS
        )
        sides = (simplify(side, self._values) for side in {s for t in tests for s in t.args})
        marks = [
            abs(side.value)
            for side in sides
            if isinstance(side, Number) and side.value == side.value
        ]
        return np.unique([-1, *marks, math.inf])

    def _learn(self, trace: Floats) -> None:
        moves = np.concatenate((self._moves, np.diff(trace, axis=0).astype(np.int64)))
        moves = moves[np.unique(moves @ self._dice.salts, return_index=True)[1]]
        if len(moves) > len(self._moves):
            self._moves = moves[np.argsort(abs(moves).sum(axis=1), kind="stable")[:_MOST_MOVES]]
            self._lattices.clear()

    def _lattice(self, moving: Flags) -> Ints:
        """A basis in echelon form of the combinations of moves that change only `moving` places."""
        if (key := moving.tobytes()) not in self._lattices:
            rows, basis = self._moves.copy(), []
            for place in np.argsort(moving, kind="stable"):
                while len(users := np.flatnonzero(rows[:, place])) > 1:  # Euclid's algorithm.
                    least = users[abs(rows[users, place]).argmin()]
                    others = users[users != least]
                    rows[others] -= np.outer(rows[others, place] // rows[least, place], rows[least])
                basis += [rows[k].copy() for k in users if moving[place]]
                rows[users] = 0
            self._lattices[key] = np.array(basis, np.int64)
        return self._lattices[key]


@helper
def _hash(dice: _Dice, tokens: Floats) -> int:
    total = 0
    for p in range(dice.places):
        total = (total + (multiply(dice.salts[p], int(tokens[p])) & _HASH_BITS)) & _HASH_BITS
    return total


@helper
def _uniform(seed: Ints) -> float:
    seed[0] = ((multiply(seed[0], _MULTIPLIER) & _RANDOM_BITS) + _INCREMENT) & _RANDOM_BITS
    share: float = (seed[0] >> 9) / 2.0**53
    return share


@helper
def _take(firing: Firing, t: int) -> int:
    """Fire `t` in the registers, and say whether they can still count the tokens."""
    counted = 1
    for c in range(firing.changes[t], firing.changes[t + 1]):
        firing.registers[firing.changed[c]] += firing.out[c]
        counted &= firing.registers[firing.changed[c]] <= _COUNTLESS
    return counted


@Kernel
def _scatter(
    firing: Firing, dice: _Dice, start: Floats, walks: int, steps: int, ends: Ints
) -> None:
    """Write the `ends` of walks of `steps` to twice as many steps. One that fails ends at 0."""
    for w in range(walks):
        for p in range(dice.places):
            firing.registers[p] = start[p]
        length = steps + int(steps * _uniform(dice.seed))
        for step in range(4 * steps):
            count = call(firing.program, firing.registers, firing.out)
            if count == 0 or (
                count > 0 and step >= length and not firing.immediate[int(firing.out[0])]
            ):
                ends[w] = _hash(dice, firing.registers)
                break
            if count < 0 or not _take(
                firing, int(firing.out[2 * int(count * _uniform(dice.seed))])
            ):
                break


@helper
def _find(goal: Goal, key: int) -> int:
    low, high = 0, goal.count
    while low < high:
        middle = (low + high) >> 1
        if goal.hashes[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < goal.count and goal.hashes[low] == key else UNDER_WAY


@helper
def _weigh(firing: Firing, dice: _Dice, count: int) -> float:
    """Give each enabled transition its weight, and add those up."""
    total = 0.0
    for k in range(count):
        weight, t, gain = firing.out[2 * k + 1], int(firing.out[2 * k]), 0.0
        if dice.pulled:
            for c in range(firing.changes[t], firing.changes[t + 1]):
                gain += dice.pull[firing.changed[c]] * firing.out[c]
            weight = _PULL if gain > 0 else 1 / _PULL if gain < 0 else 1.0
        dice.weights[k] = weight
        total += weight
    return total


@Kernel
def _walk(firing: Firing, dice: _Dice, goal: Goal, log: _Log, steps: int, taken: Ints) -> int:
    """Walk from the marking in the registers, and say how it ended. Steps take their mean time."""
    tokens, out, n, discount = firing.registers, firing.out, dice.places, 1.0
    for step in range(steps):
        taken[0], distance = step, 0.0
        for p in range(n):
            distance += abs(tokens[p] - goal.origin[p])
        for p in range(n if step < log.traced else 0):
            log.trace[step * n + p] = tokens[p]
        if distance <= goal.radius:
            home = _find(goal, _hash(dice, tokens))
            if home >= 0:
                return home
        if distance < log.times[_NEAREST]:
            log.times[_NEAREST] = distance
            discount = math.exp(-goal.decay * max(distance - goal.radius, 0.0))
        if distance * discount > log.times[_HEIGHT]:
            log.times[_HEIGHT], log.times[_DISCOUNT] = distance * discount, discount
            for p in range(n):
                log.peak[p] = tokens[p]
        count = call(firing.program, tokens, out)
        if count <= 0:
            return FAULTY if count else DEAD
        total = _weigh(firing, dice, count)
        if not firing.immediate[int(out[0])]:
            log.times[_TIME] += 1 / total
            log.times[_WAIT] += discount / total
        batch, left, chosen = step * _BATCHES // steps * n, total * _uniform(dice.seed), 0
        for k in range(count):
            t, chance = int(out[2 * k]), dice.weights[k] / total
            for c in range(firing.changes[t], firing.changes[t + 1]):
                log.drift[batch + firing.changed[c]] += chance * out[c]
                log.spread[firing.changed[c]] += chance * out[c] * out[c]
            if left >= 0:
                chosen = t
            left -= dice.weights[k]
        if not _take(firing, chosen):
            return FAULTY
    taken[0] = steps
    return UNDER_WAY
