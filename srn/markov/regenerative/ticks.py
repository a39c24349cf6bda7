"""A process in time, where every period begins at a fixed instant.

The probability that entered one period at one instant is a cohort, and is carried to that period's
end. Once the cohorts under way repeat their pattern, one round of it is a matrix, whose powers
reach any horizon.
"""

from __future__ import annotations

import copy
import heapq
import math
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srn.errors import LimitError
from srn.estimate import ROUNDING, TINY
from srn.markov.regenerative.dense import Dense
from srn.markov.regenerative.process import SAME_TIME, TICK, Process, exactly
from srn.markov.regenerative.sparse import Sparse
from srn.markov.regenerative.subordinated import FLOP, MOST_SECONDS, chain_among, is_dense
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats, Ints
from srn.progress import report

#: What one tick costs in Python, and one number of a large cohort, in seconds.
_TICK_SECONDS, _ENTRY_SECONDS = 5e-5, 5e-7
#: The most entries of a round's matrix, on a side.
_LARGEST_ROUND = 3000
#: An instant this share of a period after a time is never taken for that time.
_MOST_SLACK = 1e-3
#: A round that changes no probability by more than this share is taken to repeat.
_SETTLED = 1e-14
_ROUNDINGS_A_TICK = 4


class _Leg:
    """A period's states, with those that have no clocks if it leads there."""

    def __init__(self, owner: Ticks, period: int) -> None:
        process, self._owner, self.period = owner.process, owner, period
        own, self._events, _ = process.split(period)
        leaks = process.keeps[
            process.members[period][process.kind[process.members[period]] != TICK]
        ]
        folded = not period or (process.period[leaks.indices] == 0).any()
        self.states = states = np.union1d(own, owner.free) if folded else own
        length = float(process.periods[period].length)
        runs = 1 + owner.horizon / (length or math.inf) / len(process.members)
        self.dense = is_dense(process, period, states, runs, owner.horizon)
        self._rewards = owner.rewards[np.append(states, self._events)]
        self._whole: dict[float, tuple[Floats, Floats, Floats]] = {}
        self._ticks = process.kind[self._events] == TICK

    @cached_property
    def chain(self) -> Dense | Sparse:
        owner = self._owner
        chain = chain_among(owner.process, self.period, self.states, self.dense, owner.fineness)
        if self.dense:  # Timers that tick together make many periods alike.
            chain = owner.alike.setdefault(chain.key, chain)  # type: ignore[union-attr]
        return chain

    @cached_property
    def exits(self) -> list[tuple[int, Any]]:
        """For each period that may follow: the moves from this one's ticks to its states."""
        process = self._owner.process
        moves = process.moves[self._events[self._ticks]]
        found = []
        for period in np.unique(process.period[moves.indices]).tolist():
            matrix = moves[:, self._owner.leg(period).states]
            if period:  # The states with no clocks are passed on by themselves.
                matrix = matrix.multiply(process.period[self._owner.leg(period).states] > 0).tocsr()
            found.append((period, matrix.toarray() if self.dense else matrix))
        return found

    def run(self, x: Floats, time: float, ticks: bool) -> tuple[Floats, Floats, Floats]:
        """From each row of `x`: the rewards earned, the ticks, and the states at `time`."""
        if not (ticks and self.dense):
            return self._run(x, time, ticks)
        if time not in self._whole:
            self._whole[time] = self._run(np.eye(len(self.states)), time, True)
        earned, fired, final = self._whole[time]
        return x @ earned, x @ fired, x @ final

    def _run(self, x: Floats, time: float, ticks: bool) -> tuple[Floats, Floats, Floats]:
        owner, chain = self._owner, self.chain
        usage, final = chain.run(x, time, ticks)
        owner.methods[chain.method] = None
        if self.dense:
            owner.rounding = max(owner.rounding, chain.relative_error)
        else:
            owner.relative += chain.relative_error
            owner.absolute += chain.absolute_error
        return usage @ self._rewards, usage[:, len(self.states) :][:, self._ticks], final


class _Cohorts:
    """Rows of probabilities under way, at the instant `now`. Times are whole numbers of a unit."""

    def __init__(self, owner: Ticks, free: Floats) -> None:
        self._owner, self.free, self.now = owner, free, 0
        self.earned = np.zeros((len(free), owner.rewards.shape[1]))
        #: By start and period; and their ends, as a heap.
        self.pending: dict[tuple[int, int], Floats] = {}
        self.ends: list[tuple[float, int, int]] = []
        self.count = self._sum = 0

    def add(self, start: int, period: int, x: Floats) -> None:
        if not period:
            self.free = self.free + x
        elif (start, period) in self.pending:
            self.pending[start, period] = self.pending[start, period] + x
        elif self._owner.lengths[period] or x.max() > TINY:
            self.pending[start, period], self._sum = x, self._sum + start
            heapq.heappush(self.ends, (start + self._owner.lengths[period], start, period))

    def copy(self) -> _Cohorts:
        twin = copy.copy(self)
        twin.pending, twin.ends = dict(self.pending), list(self.ends)
        return twin

    def advance(self) -> None:
        """Go through the next instant at which a period ends."""
        owner, now = self._owner, int(self.ends[0][0])
        if len(owner.free):
            earned, _, self.free = owner.leg(0).run(self.free, owner.time(now - self.now), now > 0)
            self.earned = self.earned + earned
        self.now = now
        while self.ends and self.ends[0][0] == now:
            _, start, period = heapq.heappop(self.ends)
            leg, x = owner.leg(period), self.pending.pop((start, period))
            earned, fired, final = leg.run(x, owner.time(now - start), True)
            self.earned, self._sum, self.count = (
                self.earned + earned,
                self._sum - start,
                self.count + 1,
            )
            if (free := owner.process.period[leg.states] == 0).any():
                self.free = self.free + final[:, free]
            for following, moves in leg.exits:
                self.add(now, following, fired @ moves)

    def is_like(self, other: _Cohorts) -> bool:
        """Whether the same periods are under way, and as old."""
        shift, count = self.now - other.now, len(self.pending)
        if count != len(other.pending) or self._sum != other._sum + count * shift:
            return False
        return all((start - shift, period) in other.pending for start, period in self.pending)

    def joined(self) -> Floats:
        """All the probabilities, side by side."""
        return np.hstack([self.free, *(self.pending[key] for key in sorted(self.pending))])

    def shifted(self, shift: int, x: Floats, earned: Floats) -> _Cohorts:
        """The same pattern so much later, with these probabilities."""
        first = self.free.shape[1]
        twin = _Cohorts(self._owner, x[:, :first])
        twin.now, twin.earned, twin.count = self.now + shift, earned, self.count
        for start, period in sorted(self.pending):
            last = first + self.pending[start, period].shape[1]
            twin.add(start + shift, period, x[:, first:last])
            first = last
        return twin


class _Round(NamedTuple):
    """The cohorts repeat the pattern of `first` after each `length`. Powers are by twos."""

    first: _Cohorts
    length: int
    powers: list[tuple[Floats, Floats]]


class Ticks:
    """A process with no period inside another, and none that begins at a random time.

    `rewards` has a column each. Methods are chosen for times of about `horizon`.
    """

    def __init__(self, process: Process, rewards: Floats, horizon: float, fineness: int) -> None:
        self.process, self.rewards, self.horizon, self.fineness = (
            process,
            rewards,
            horizon,
            fineness,
        )
        self.free: Ints = process.split(0)[2]
        lengths = {p: process.periods[p].length for p in process.members}
        finite = {p: length for p, length in lengths.items() if isinstance(length, Fraction)}
        self._unit = math.lcm(*(length.denominator for length in finite.values()))
        self.lengths: dict[int, float] = dict.fromkeys(lengths, math.inf)
        self.lengths |= {p: int(length * self._unit) for p, length in finite.items()}
        self._shortest = float(min(filter(None, finite.values()), default=math.inf))
        self.methods: dict[str, None] = {}
        self.alike: dict[Any, Dense | Sparse] = {}
        #: The errors of dense matrices, and those that have added up in vectors.
        self.rounding = self.relative = self.absolute = 0.0
        self._legs: dict[int, _Leg] = {}
        self._latest: _Cohorts | None = None
        self._round: _Round | None = None

    def leg(self, period: int) -> _Leg:
        if period not in self._legs:
            self._legs[period] = _Leg(self, period)
        return self._legs[period]

    def time(self, units: float | Fraction) -> float:
        return float(units / self._unit)

    def means(self, time: float, cumulative: bool) -> VectorEstimate:
        """Each reward's mean at `time`, or with `cumulative` its integral up to then."""
        slack = min(SAME_TIME * time, _MOST_SLACK * self._shortest)
        units = exactly(time) * self._unit
        cohorts, drift = self._until(math.floor(units + Fraction(slack) * self._unit))
        values = cohorts.earned[0] * cumulative
        pending = [((cohorts.now, 0), cohorts.free)] * bool(len(self.free))
        for (start, period), x in [*pending, *cohorts.pending.items()]:
            if x.max() > TINY:
                leg = self.leg(period)
                earned, _, final = leg.run(x, max(self.time(units - start), 0), False)
                values = values + (earned if cumulative else final @ self.rewards[leg.states])[0]
        tops = self.rewards.max(axis=0) * (time if cumulative else 1)
        # A probability of exp(-x) moves by x times the relative error of its rates.
        decay = -np.log(np.clip(values / (tops + TINY), TINY, 1))
        rounding = self.rounding * (2 + decay + math.log2(1 + time / self._shortest))
        relative = rounding + _ROUNDINGS_A_TICK * ROUNDING * cohorts.count + self.relative + drift
        errors = relative * values + (self.absolute + 1e25 * TINY * (time > 0)) * tops
        return VectorEstimate(values, errors, ", ".join(self.methods))

    def _start(self) -> _Cohorts:
        process = self.process
        cohorts = _Cohorts(self, process.initial[None, self.free])
        for period in np.unique(process.period[(process.initial > 0) & (process.period > 0)]):
            states = self.leg(period).states
            cohorts.add(0, int(period), (process.initial * (process.period > 0))[None, states])
        return cohorts

    def _until(self, last: int) -> tuple[_Cohorts, float]:
        """The cohorts after the instant `last`, and a relative error from rounds left out."""
        cohorts = self._latest if self._latest and self._latest.now <= last else self._start()
        if (
            self._round
            and self._round.first.now <= last
            and last - cohorts.now > self._round.length
        ):
            cohorts = self._leap(self._round, last)
        marked, gap, steps, seconds, drift = cohorts.copy(), 1, 0, 0.0, 0.0
        while cohorts.ends and cohorts.ends[0][0] <= last:
            cohorts.advance()
            steps += 1
            if cohorts.now > marked.now and cohorts.is_like(marked):  # Brent's search for a cycle.
                cohorts, more = self._repeated(marked, cohorts, last)
                marked, steps, drift = cohorts.copy(), 0, drift + more
            elif steps >= gap:
                marked, gap, steps = cohorts.copy(), 2 * gap, 0
                if all(x.max() <= TINY for x in cohorts.pending.values()):
                    cohorts.pending, cohorts.ends = {}, []
            large = sum(len(leg.states) for leg in self._legs.values() if not leg.dense)
            seconds += _TICK_SECONDS + _ENTRY_SECONDS * large / len(self._legs)
            report(f"periods: time {self.time(cohorts.now):.3g} of {self.time(last):.3g}")
            if seconds > MOST_SECONDS:
                raise LimitError(
                    f"fixed delays fire too often to be followed up to {self.time(last):g}; "
                    "ask for an earlier time or for the long run"
                )
        self._latest = None if drift else cohorts
        return cohorts, drift

    def _repeated(self, earlier: _Cohorts, cohorts: _Cohorts, last: int) -> tuple[_Cohorts, float]:
        """Skip the rounds up to `last`, if there is a quicker way."""
        length, x = cohorts.now - earlier.now, cohorts.joined()
        rounds, size = (last - cohorts.now) // length, x.shape[1]
        ticks = cohorts.count - earlier.count
        if rounds < 2:
            return cohorts, 0.0
        if size <= _LARGEST_ROUND and all(leg.dense for leg in self._legs.values()):
            squares = FLOP * size**3 * math.log2(rounds)
            if squares < rounds * ticks * (_TICK_SECONDS + FLOP * size):
                unit = cohorts.shifted(0, np.eye(size), np.zeros((size, self.rewards.shape[1])))
                while unit.now < cohorts.now + length:
                    unit.advance()
                self._round = _Round(cohorts, length, [(unit.joined(), unit.earned)])
                return self._leap(self._round, last), 0.0
        # No round has a negative entry, so later ones change no entry by a greater share.
        change = float((abs(x - earlier.joined()) / np.maximum(x, 1e25 * TINY)).max())
        if change > _SETTLED:
            return cohorts, 0.0
        one = cohorts.shifted(0, x, 0 * cohorts.earned)
        while one.now < cohorts.now + length:
            one.advance()
        later = cohorts.shifted(rounds * length, x, cohorts.earned + rounds * one.earned)
        return later, min(rounds * (change + _SETTLED), 1)

    def _leap(self, found: _Round, last: int) -> _Cohorts:
        rounds, powers = (last - found.first.now) // found.length, found.powers
        x, earned = found.first.joined(), found.first.earned
        for k in range(rounds.bit_length()):
            if k == len(powers):
                matrix, gained = powers[-1]
                square = matrix @ matrix
                square[square < TINY] = 0
                square /= np.maximum(square.sum(axis=1, keepdims=True), TINY)
                powers.append((square, gained + matrix @ gained))
            if rounds >> k & 1:
                x, earned = x @ powers[k][0], earned + x @ powers[k][1]
        return found.first.shifted(rounds * found.length, x, earned)
