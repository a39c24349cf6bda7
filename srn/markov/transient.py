"""Mean rewards at a time or up to it, and the choice of method for them."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from srn.estimate import RESOLUTION, ROUNDING, TINY, Estimate
from srn.markov import settling, squaring, stepping, uniformisation
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.markov.uniformisation import Uniformisation
from srn.native import memory, threads
from srn.native.arguments import Floats

_Means = list[Estimate]
#: A method's results. It returns the work that it needs, if it stops short of them.
_Attempts = Generator[tuple[str, _Means], None, float]
#: A method takes a request, and the work that the next cheapest is thought to need.
_Method = Callable[["_Request", float], _Attempts]
#: Work is counted in edges passed, and each takes about this long.
SECONDS_AN_EDGE = 1.5e-9
#: Squaring is not raced against other methods if it takes less than this.
_AT_ONCE = 0.01
#: No method is begun or carried on that would take longer than this.
_MOST_SECONDS = 3600
#: Implicit steps take about so many sweeps for each doubling of time, and so much work beside.
_SWEEPS_A_DOUBLING, _WORK_A_DOUBLING = 400, 3e6
#: They leap once the chain is flat. An edge costs them this many, with all that goes along.
_MOST_DOUBLINGS, _STEP_COST = 60, 2.0
#: The same for the long-run limit, and how many times as much for a total over time.
_SWEEPS_A_LIMIT, _WORK_A_LIMIT, _SOLVES_A_TOTAL = 400, 3e7, 2
#: The limit may prove nothing, so it counts this many times against a run that settles by itself.
_LONG_SHOT = 6
#: Implicit steps begin after so many jumps, when small probabilities have left zero.
FIRST_JUMPS = 16
#: What uniformisation drops at first, for each unit of tolerance; and the least that it drops.
_FIRST_THRESHOLD, _LEAST_THRESHOLD = 1e-14, 1e-280
_MARGIN = 1e3  # How much lower than it seems to need a threshold is set.
#: The probability, over all states, that needs no digits in implicit steps at first.
_FIRST_FLOOR = 1e-13
#: While steps are shorter than this share of the time, that floor rises to this share of the means.
_SLOW_STEP, _FLOOR_SHARE = 0.025, 0.3
#: A relative error that a further method would hardly improve on.
_GOOD_ENOUGH = 1e-12
#: Callers ask for less error than they need, so an error this many times theirs may well do.
_NEAR_MISS = 2.4
#: A chain that stays flat over so many steps' length is compared with its limit.
_FLAT_STEPS = 1e6


class Transient:
    """A chain, a start and some rewards that are not negative. Later times reuse earlier work."""

    def __init__(self, rates: Rates, initial: Floats, rewards: Sequence[Floats]) -> None:
        self.rates, self.initial = rates, initial
        self.rewards = np.column_stack(rewards)
        self.method = ""
        self._jumps: Uniformisation | None = None
        self._steps: _Steps | None = None
        self._settling = settling.Settling(rates, initial, self.rewards)

    def means(self, time: float, cumulative: bool, tolerance: float, wanted: list[int]) -> _Means:
        """Each reward's mean at `time`, or with `cumulative` its average up to then.

        The rewards that are `wanted` get the relative error `tolerance`, if any method can.
        """
        if time * float(self.rates.totals.max()) < _LEAST_THRESHOLD:
            values = self.initial @ self.rewards
            rounding = 4 * ROUNDING * (self.initial.max() < 1)
            return [Estimate(float(value), float(rounding * value)) for value in values]

        best = [Estimate(0.0, math.inf)] * self.rewards.shape[1]
        request, self.method = _Request(time, cumulative, tolerance, wanted), ""
        for self.method, means in self._attempts(request):  # noqa: B020
            best = [min(pair, key=lambda e: e.error) for pair in zip(best, means, strict=True)]
            if request.shortfall(best) <= max(_NEAR_MISS, _GOOD_ENOUGH / tolerance):
                break
        return best

    def _attempts(self, request: _Request) -> Iterator[tuple[str, _Means]]:
        """The methods race: each goes on while it seems the cheapest, and can be taken up again."""
        rates, time = self.rates, request.time
        fastest, dense = float(rates.totals.max()), squaring.seconds(rates, time)
        if dense < _AT_ONCE:
            yield from self._by_squaring(request, math.inf)
            return
        # The work that each method is thought to need: infinite, once it is out of the race.
        needs: dict[_Method, float] = {self._by_squaring: dense / SECONDS_AN_EDGE}
        if 2 * ROUNDING * time * fastest < max(request.tolerance, 10 * _GOOD_ENOUGH):
            needs[self._by_uniformisation] = 0.0
        if time * fastest > 4 * FIRST_JUMPS:
            doublings = math.log2(time) + math.log2(fastest / FIRST_JUMPS)
            each = _WORK_A_DOUBLING + _SWEEPS_A_DOUBLING * rates.edges
            needs[self._by_steps] = _STEP_COST * min(doublings, _MOST_DOUBLINGS) * each
            if self._settling.possible(time, request.tolerance):
                solves = _SOLVES_A_TOTAL if request.cumulative else 1
                solves *= _LONG_SHOT if self._by_uniformisation in needs else 1
                needs[self._by_limit] = solves * (_WORK_A_LIMIT + _SWEEPS_A_LIMIT * rates.edges)
        most = _MOST_SECONDS / SECONDS_AN_EDGE
        while min(needs.values()) < most:
            method = min(needs, key=needs.__getitem__)
            del needs[method]
            needs[method] = yield from method(request, min([most, *needs.values()]))
            if method == self._by_squaring and self.method == squaring.METHOD:
                return  # Nothing is more accurate.

    def _by_squaring(self, request: _Request, budget: float) -> _Attempts:
        if memory.fits(32 * self.rates.size**2):
            solution = squaring.distribution(self.rates, self.initial, *request[:2])
            yield squaring.METHOD, [solution.dot(reward) for reward in self.rewards.T]
        return math.inf

    def _by_uniformisation(self, request: _Request, budget: float) -> _Attempts:
        threshold = self._jumps.threshold if self._jumps else _FIRST_THRESHOLD * request.tolerance
        while threshold:
            if self._jumps is None or self._jumps.threshold != threshold:
                self._jumps = Uniformisation(self.rates, self.initial, self.rewards, threshold)
            time, cumulative, tolerance, wanted = request
            if (means := self._jumps.means(time, cumulative, budget, tolerance, wanted)) is None:
                return self._jumps.work_needed
            yield uniformisation.METHOD, means
            threshold = request.lowered(threshold, means, self._jumps.relative_error)
        return math.inf

    def _by_limit(self, request: _Request, budget: float) -> _Attempts:
        if means := self._settling.means(request.time, request.cumulative, request.tolerance):
            yield settling.METHOD, means
        return math.inf

    def _by_steps(self, request: _Request, budget: float) -> _Attempts:
        floor = self._steps.floor if self._steps else _FIRST_FLOOR / self.rates.size
        while floor:
            if not (self._steps and self._steps.serves(request.time, request.tolerance, floor)):
                self._steps = None  # Give its memory back first.
                self._steps = _Steps(self, request.time, request.tolerance, floor)
            # The products are small, and BLAS's threads would spin between them.
            with threads.limited(1):
                means = self._steps.means(request.time, request.cumulative, budget / _STEP_COST)
            if means is None:
                return _STEP_COST * self._steps.work_needed
            yield stepping.METHOD, means
            floor = request.lowered(floor, means, self._steps.relative_error)
        return math.inf


class _Request(NamedTuple):
    time: float
    cumulative: bool
    tolerance: float
    wanted: list[int]

    def shortfall(self, means: _Means) -> float:
        """How many times too large the errors of the wanted `means` are."""
        wanted = (means[k] for k in self.wanted)
        return max((e / max(self.tolerance * v, RESOLUTION) for v, e in wanted), default=0)

    def lowered(self, threshold: float, means: _Means, relative_error: float) -> float:
        """A threshold that would do, or 0 if what it drops is not the trouble."""
        reached = self.shortfall(means) * self.tolerance
        if threshold <= _LEAST_THRESHOLD or reached < 2 * relative_error:
            return 0.0
        # Where the error is as large as the value, how small that may be is unknown.
        lower = threshold * self.tolerance / reached / _MARGIN if reached < 0.5 else threshold**2
        return max(lower, _LEAST_THRESHOLD)


class _Steps:
    """Implicit steps so far, each kept as the mean rewards of its terms."""

    def __init__(self, owner: Transient, horizon: float, tolerance: float, floor: float) -> None:
        rates, self.rewards = owner.rates, owner.rewards
        self._settling, self._tops = owner._settling, self.rewards.max(axis=0)
        self.horizon, self.tolerance, self.floor = horizon, tolerance, floor
        self._may_rise = floor == _FIRST_FLOOR / rates.size
        self._first = first = FIRST_JUMPS / float(rates.totals.max())
        start = uniformisation.distributions(rates, owner.initial, first, floor * ROUNDING)
        self._start_errors = start.relative_error, start.lost
        self._stepper = stepping.Stepper(rates, start.final, first, floor)
        self._coming = self._stepper.steps(horizon, 0.8 * _NEAR_MISS * tolerance)
        self._kept: list[stepping.Step] = []
        self._integrals = [first * (start.mean @ self.rewards)]
        self.work_needed = self.relative_error = 0.0

    def serves(self, time: float, tolerance: float, floor: float) -> bool:
        """Whether these steps are fine enough, and begin early enough."""
        fine = self.tolerance <= max(tolerance, _GOOD_ENOUGH) and self.floor == floor
        return fine and self._first < time <= 2 * self.horizon

    def means(self, time: float, cumulative: bool, budget: float) -> _Means | None:
        """As `Transient.means`; None if that needs more than `budget` work."""
        resolvent = self._stepper.resolvent
        while not self._kept or self._kept[-1].end < time:
            work = resolvent.work
            if (step := next(self._coming, None)) is None:
                self.work_needed = math.inf
                return None
            self._keep(step, time)
            steps = step.ahead(time) if self._kept[-1].end < time else 0
            self.work_needed = resolvent.work + (resolvent.work - work) * steps
            if steps > 0 and self.work_needed > budget:
                return None
        index = bisect.bisect_left(self._kept, time, key=lambda step: step.end)
        step = self._kept[index]
        values = (
            (self._integrals[index] + step.integral(time)) / time if cumulative else step.at(time)
        )
        self.relative_error = step.relative + self._start_errors[0]
        errors = (
            self.relative_error * abs(values) + (step.absolute + self._start_errors[1]) * self._tops
        )
        return [Estimate(max(float(v), 0.0), float(e)) for v, e in zip(values, errors, strict=True)]

    def _keep(self, step: stepping.Step, time: float) -> None:
        stepper, length = self._stepper, step.end - step.start
        self._kept.append(step := step._replace(terms=step.terms @ self.rewards))
        self._integrals.append(self._integrals[-1] + step.integral(step.end))
        if self._may_rise and length < _SLOW_STEP * step.end:
            least = float((step.at(step.end) / np.maximum(self._tops, TINY)).min())
            stepper.floor = max(stepper.floor, _FLOOR_SHARE * least / len(stepper.x))
        if len(step.terms) <= 2 and time > _FLAT_STEPS * length:
            self._settle(step, time)

    @cached_property
    def _limit(self) -> VectorEstimate:
        return self._settling.long_run.distribution(_GOOD_ENOUGH)

    def _settle(self, last: stepping.Step, time: float) -> None:
        """Once every entry is within a share of its limit, it stays so."""
        limit, x = self._limit, self._stepper.x
        share = float(
            ((abs(x - limit.values) + limit.errors) / (limit.values + self._stepper.floor)).max()
        )
        if share <= self.tolerance:
            absolute = last.absolute + 2 * share * self._stepper.floor * len(x)
            terms = limit.values[None] @ self.rewards
            shift, end = 1 / time, 2 * max(time, self.horizon)
            self._kept.append(
                stepping.Step(last.end, end, shift, terms, last.relative + 2 * share, absolute)
            )
