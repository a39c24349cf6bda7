"""The distribution of the reward that is accumulated up to a time, and the choice of method.

Most states of a large chain are too unlikely to matter. So a tail is found on the likeliest states,
and the chance of leaving those by then is added to its error.
"""

from __future__ import annotations

import bisect
import math
from decimal import Decimal
from functools import cached_property

import numpy as np

from srn.errors import LimitError
from srn.estimate import RESOLUTION, ROUNDING, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.expressions.precise import as_typed
from srn.markov import laws, sericola, squaring, transform
from srn.markov.laws import NEVER, SAME_REWARD, SURELY, Law
from srn.markov.operators import Analysis, Query, Stopped
from srn.markov.rates import Rates
from srn.markov.sericola import Point, Sericola
from srn.markov.transform import Request
from srn.native.arguments import Floats, Ints

#: A method that takes less than the first is used at once. None is begun that takes the second.
_AT_ONCE, _MOST_SECONDS = 0.5, 600
#: A tail with this relative error is given up to so many seconds more, to reach the tolerance.
_FAIR, _PATIENCE = 1e-6, 60
#: So many states are kept at first, and then so many times more.
_FIRST_STATES, _MORE_STATES = 16, 1.5
#: The size that a tail is first taken to have: in cutting Poisson weights, and in keeping states.
_FIRST_TAIL, _FIRST_KEPT_TAIL = 1e-12, 1e-2
#: The share of the tolerance for what is cut off.
_CUT_SHARE = 0.005
_LEAST_THRESHOLD = 1e-280
#: Beyond this chance, the opposite one is worth finding too.
_LARGE = 0.9
_ROUGH, _LEAK = Effort(1e-3, complements=True), Effort(0.1)
_ANY_CHANCE = Interval(NEVER.low, SURELY.high)
#: A level that is this near a whole reward's total differs from it by the rounding of decimals.
_SAME_TOTAL = Decimal("1e-300")


class Accumulated(Law):
    """The integral of the reward of `query` up to `time`, which is finite."""

    def __init__(self, analysis: Analysis, query: Query, time: Decimal) -> None:
        assert query.reward is not None
        self._analysis, self._reward, self._time = analysis, query.reward, time
        self._error = query.relative_error
        self._ends = float(self._reward.min()), float(self._reward.max())
        self._parts: dict[int, tuple[_Part, float]] = {}

    @cached_property
    def _average(self) -> Interval:
        """The mean reward per unit of time, roughly, but with its distance from both ends."""
        least, time = self._ends[0], float(self._time)
        query = Query("accumulated", self._reward - least, time=time)
        total = self._fresh().answer([query], _ROUGH)[0]
        return Interval(*(end / Decimal(time) + Decimal(least) for end in total))

    @cached_property
    def _near_top(self) -> bool:
        return 2 * float(self._average.middle) > sum(self._ends)

    def _fresh(self) -> Analysis:
        return laws.beside(self._analysis, self._analysis.rates, self._analysis.initial)

    def tail(self, level: Decimal, strict: bool, effort: Effort, floor: float = 0.0) -> Interval:
        if not self._time or level.is_infinite():
            return SURELY if level < 0 or (level == 0 and not strict) else NEVER
        n, average = self._analysis.rates.size, level / self._time
        if (sure := self._part(n)[0].certain(average, strict)) is not None:
            return sure
        lower = average < self._average.middle
        size, best, needed = _FIRST_STATES, _ANY_CHANCE, floor or _FIRST_KEPT_TAIL
        while True:
            part, leak = self._part(size)
            larger = self._part(more := int(size * _MORE_STATES))[0] if leak else part
            last = larger is part or larger.seconds(average, strict, lower) > _MOST_SECONDS
            if last or leak <= effort.tolerance * needed / 4:
                low, high = part.tail(average, strict, lower, effort.tolerance / 2, floor)
                best = Interval(
                    max(best.low, low - Decimal(leak)), min(best.high, high + Decimal(leak))
                )
                needed = max(float(min(best.high, 1 - best.low)), floor, RESOLUTION)
                if last or leak <= effort.tolerance * needed / 2:
                    break
            size = more
        if leak > needed / 100 > RESOLUTION:
            raise _too_long(n)
        # A chance of exp(-x) moves by about x times the relative error of what it rests on.
        relative = (self._analysis.relative_error + self._error) * (2 - math.log(needed))
        if best.low > 1 - best.high:
            return laws.opposite(laws.opposite(best).widened(relative))
        return best.widened(relative)

    def quantile(self, chance: Decimal, effort: Effort) -> Interval:
        """It is sought from the end that the mean is nearer to, where the methods are quick."""
        ends = Interval(*(as_typed(end) * self._time for end in self._ends))
        if ends.exact:
            return ends
        tail: laws.Tail = self.tail
        mean = self._average.middle * self._time
        if flipped := self._near_top:
            ends, mean, chance = laws.negated(ends), -mean, 1 - chance

            def tail(level: Decimal, strict: bool, effort: Effort, floor: float, /) -> Interval:
                return laws.opposite(self.tail(-level, not strict, effort, floor))

        def guess() -> float:
            moving = tail(ends.low, True, _ROUGH, float(min(chance, 1 - chance)))
            return float((mean - ends.low) / moving.high)

        found = laws.searched(tail, chance, ends, guess, effort).widened(self._error)
        return laws.negated(found) if flipped else found

    def variance(self, effort: Effort) -> Interval:
        """Squaring serves if few states matter, or if two layers fall short."""
        (least, most), time = self._ends, float(self._time)
        if least == most or not time:
            return NEVER
        widest = Decimal(most - least) ** 2 * self._time**2
        found, size, layered, whole = Interval(NEVER.low, widest), _FIRST_STATES, False, False
        while found.width > 2 * Decimal(effort.tolerance) * found.low:
            part, leak = self._part(size)
            if (seconds := part.variance_seconds()) > _AT_ONCE and not layered:
                gap = most - self._reward if self._near_top else self._reward - least
                low, high = self._by_moments(gap, effort)
                layered = True
            elif seconds < _PATIENCE and not whole:
                low, high = part.variance().widened(4 * self._analysis.relative_error)
                low, high = low - 2 * Decimal(leak) * widest, high + 2 * Decimal(leak) * widest
                size, whole = int(size * _MORE_STATES), not leak
            else:
                break
            found = Interval(max(found.low, low), min(found.high, high))
        blur = self._error * abs(float(self._average.middle)) * time if self._error else 0.0
        return laws.with_reward_error(found, blur).widened(2 * self._error)

    def _by_moments(self, reward: Floats, effort: Effort) -> Interval:
        """The variance from a chain of two layers, for a `reward` that is not negative.

        It moves to the second layer at a tiny multiple of the reward, so its chance of being there
        is that multiple of what has been earned. The reward there adds up to half the square.
        """
        rates, time, n = self._analysis.rates, float(self._time), self._analysis.rates.size
        bias = max(_CUT_SHARE * effort.tolerance, ROUNDING)
        multiple, earning = bias / float(reward.max()) / time, np.flatnonzero(reward)
        layers = Rates.from_edges(
            2 * n,
            np.concatenate((rates.sources(), n + rates.sources(), earning)),
            np.concatenate((rates.targets, n + rates.targets, n + earning)),
            np.concatenate((rates.values, rates.values, multiple * reward[earning])),
        )
        chain = laws.beside(self._analysis, layers, np.append(self._analysis.initial, np.zeros(n)))
        rewards = np.append(reward, reward), np.append(np.zeros(n), reward)
        queries = [Query("accumulated", own, time=time) for own in rewards]
        first, second = chain.answer(queries, Effort(effort.tolerance / 8))
        return laws.less_square(second.times(2 / multiple).widened(bias + 4 * ROUNDING), first)

    @cached_property
    def _likeliest(self) -> Ints:
        """The states, in order of the chance of the likeliest path of jumps to each."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        rates, initial = self._analysis.rates, self._analysis.initial
        totals = np.maximum(rates.totals[rates.sources()], rates.values)
        # A state that is unlikely to be left in the time counts as left for nowhere.
        lengths = np.log(totals + 1 / float(self._time)) - np.log(rates.values) + ROUNDING
        starts = np.flatnonzero(initial)
        lengths = np.append(lengths, 1 - np.log(initial[starts]))
        paths = rates.with_row(starts, initial[starts])
        graph = csr_array(
            (lengths, paths.targets, paths.offsets.astype(np.int32)), (paths.size,) * 2
        )
        return np.argsort(dijkstra(graph, indices=[rates.size])[0, :-1], kind="stable")

    def _part(self, size: int) -> tuple[_Part, float]:
        """About `size` of the likeliest states, and the chance of leaving them in the time."""
        analysis, n = self._analysis, self._analysis.rates.size
        if (size := n if size * _MORE_STATES > n else size) not in self._parts:
            rates, initial, reward, leak = analysis.rates, analysis.initial, self._reward, 0.0
            if size < n:
                dropped = np.ones(n, np.bool_)
                dropped[self._likeliest[:size]] = False
                stopped = Stopped(rates, initial, dropped)
                (rates, initial), reward = stopped.with_goal, reward[stopped.states]
                query = Query("at", stopped.goal(), time=float(self._time))
                leak = float(Analysis(rates, initial).answer([query], _LEAK)[0].high)
                reward = np.append(reward, reward[initial[:-1].argmax()])
            self._parts[size] = _Part(rates, initial, reward, self._time, analysis.methods), leak
        return self._parts[size]


class _Part:
    """A chain and the levels of its reward. Levels here are averages over the time."""

    def __init__(
        self, rates: Rates, initial: Floats, reward: Floats, time: Decimal, methods: dict[str, None]
    ) -> None:
        self._chain, self._time, self._methods = (rates, initial), time, methods
        values, ranks = np.unique(reward, return_inverse=True)
        distinct = np.append(True, np.diff(values) > SAME_REWARD * abs(values[1:]))
        self._levels, self._ranks = values[distinct], (np.cumsum(distinct) - 1)[ranks]
        self._recursions: dict[bool, Sericola] = {}

    def variance_seconds(self) -> float:
        """About how long `variance` takes."""
        rates = self._chain[0]
        return (
            transform.variance_seconds(rates, float(self._time)) if rates.totals.any() else math.inf
        )

    def variance(self) -> Interval:
        """The variance, by squaring."""
        self._methods[squaring.METHOD], reward = None, self._levels[self._ranks]
        return Interval.around(*transform.moments(*self._chain, reward, float(self._time))[1])

    def certain(self, average: Decimal, strict: bool) -> Interval | None:
        """The tail, if `average` lies outside the rewards."""
        band = self._point(average, strict).band
        return SURELY if band < 0 else NEVER if band == len(self._levels) - 1 else None

    def seconds(self, average: Decimal, strict: bool, lower: bool) -> float:
        """About how long `tail` takes."""
        if self.certain(average, strict) is not None:
            return 0.0
        flipped, point = self._turned(self._point(average, strict))
        return min(self._costs(flipped, point, lower != flipped, _FIRST_TAIL**2))

    def tail(
        self, average: Decimal, strict: bool, lower: bool, tolerance: float, floor: float
    ) -> Interval:
        """As `Law.tail`. `lower` is a guess that the chance below is the smaller."""
        if (sure := self.certain(average, strict)) is not None:
            return sure
        flipped, point = self._turned(self._point(average, strict))
        found = self._side(flipped, point, Request(lower != flipped, tolerance, floor))
        if found.value + found.error > _LARGE:
            other = self._side(flipped, point, Request(lower == flipped, tolerance, floor))
            found, lower = (other, not lower) if other.error <= found.error else (found, lower)
        return laws.opposite(Interval.around(*found)) if lower else Interval.around(*found)

    def _point(self, average: Decimal, strict: bool) -> Point:
        """A state's own reward is the foot of the band above it, or unless `strict` a top."""
        levels = self._levels
        nearest = float(levels[abs(levels - float(average)).argmin()])
        same = _SAME_TOTAL if nearest.is_integer() else Decimal(SAME_REWARD)
        if abs(average - as_typed(nearest)) <= same * abs(as_typed(nearest)):
            average = as_typed(nearest)
        find = bisect.bisect_right if strict else bisect.bisect_left
        band = find(levels, average, key=lambda level: as_typed(float(level))) - 1
        if not 0 <= band < len(levels) - 1:
            return Point(band, 0.0, 0.0)
        low, high = map(as_typed, levels[band : band + 2].tolist())
        times = (self._time * gap / (high - low) for gap in (high - average, average - low))
        return Point(band, *map(float, times))

    def _turned(self, point: Point) -> tuple[bool, Point]:
        """Whether to negate the reward, to bring the point near the lowest level; and where."""
        band, low_time, high_time = point
        mirrored = Point(len(self._levels) - 2 - band, high_time, low_time)
        flipped = (mirrored.band, mirrored.high_time) < (band, high_time)
        return flipped, mirrored if flipped else point

    def _rewards(self, flipped: bool) -> tuple[Floats, Ints]:
        levels, ranks = self._levels, self._ranks
        return (-levels[::-1], len(levels) - 1 - ranks) if flipped else (levels, ranks)

    def _costs(
        self, flipped: bool, point: Point, lower: bool, threshold: float
    ) -> tuple[float, float]:
        """The seconds that the recursion takes, and the inversion."""
        if flipped not in self._recursions:
            self._recursions[flipped] = Sericola(*self._chain, *self._rewards(flipped))
        if not (point.band or point.high_time):  # It is a first passage.
            return 0.0, math.inf
        recursion = self._recursions[flipped].seconds(point, lower, threshold)
        return recursion, transform.seconds(self._chain[0], float(self._time))

    def _side(self, flipped: bool, point: Point, request: Request) -> Estimate:
        """The chance on one side of a point. Each method is tried once, the cheaper first."""
        (levels, ranks), time = self._rewards(flipped), float(self._time)
        lower, tolerance, floor = request
        if not (point.band or point.high_time):
            analysis, query = Analysis(*self._chain), Query("reached", None, ranks > 0, time)
            analysis.methods = self._methods
            left = analysis.answer([query], Effort(tolerance, True))[0]
            return (laws.opposite(left) if lower else left).rounded()
        best, inverted = Estimate(0.5, math.inf), False
        threshold = _CUT_SHARE * tolerance * (floor or _FIRST_TAIL)
        while best.error > max(request.allowed(best.value), RESOLUTION):
            threshold = threshold and max(threshold, _LEAST_THRESHOLD)
            recursion, inversion = self._costs(flipped, point, lower, threshold or _FIRST_TAIL)
            recursion = recursion if threshold else math.inf
            inversion = math.inf if inverted else inversion
            # With most digits in hand, only a method that is quick is worth trying for the rest.
            if min(recursion, inversion) > (
                _PATIENCE if best.error < _FAIR * best.value else _MOST_SECONDS
            ):
                break
            if recursion <= max(inversion, _AT_ONCE):
                found, cut = self._recursions[flipped].tail(point, lower, threshold)
                self._methods[sericola.METHOD] = None
                done = threshold <= _LEAST_THRESHOLD or cut < found.error / 2
                threshold = 0.0 if done else _CUT_SHARE * tolerance * found.value or threshold**2
            else:
                band, reward = point.band, (levels - levels[0])[ranks]
                level = (levels[band] - levels[0]) * time + np.diff(levels)[band] * point.high_time
                found = transform.tail(self._chain, reward, time, level, request)
                self._methods[transform.METHOD], inverted = None, True
            best = min(best, found, key=lambda estimate: estimate.error)
        if best.error == math.inf:
            raise _too_long(self._chain[0].size)
        return best


def _too_long(states: int) -> LimitError:
    return LimitError(
        f"the distribution of this total would take too long on {states:,} states with so many "
        "jumps; ask for its variance or for a shorter time, make the fastest transitions "
        "immediate, or use `srn simulate`"
    )
