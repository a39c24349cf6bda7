"""Random quantities on a chain: what is asked of one, and its quantiles from its tails.

Levels and chances are decimals, and tails are intervals in many digits. So a chance of 1 - 1e-30
is as good as one of 1e-30.
"""

from __future__ import annotations

import bisect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from decimal import Decimal, localcontext
from functools import cache

import numpy as np

from srn.errors import ModelError
from srn.estimate import RESOLUTION, ROUNDING, TINY, Effort
from srn.expressions.intervals import UNKNOWN, Interval
from srn.expressions.precise import CONTEXT, as_typed
from srn.markov.operators import Analysis, Query
from srn.markov.rates import Rates
from srn.native.arguments import Floats

#: As `Law.tail`.
Tail = Callable[[Decimal, bool, Effort, float], Interval]
NEVER, SURELY, ENDLESS = map(Interval.around, (0, 1, math.inf))
#: The share of a quantile's tolerance for the tails that it rests on, and for the search.
_TAIL_SHARE, _SEARCH_SHARE = 0.25, 0.05
#: A search doubles its level so many times, and then goes on in ever longer strides.
_DOUBLINGS = 6
#: The bounds of a quantile move out by this factor until the tails confirm them.
_WIDER = 4
#: Chances that agree to this relative error are taken to be equal.
_TIE = Decimal("1e-10")
_FOR_TIES = Effort(1e-13, complements=True)
#: Rewards that differ by so little are one number, reached by different roundings.
SAME_REWARD = 8 * ROUNDING


class Law(ABC):
    """The distribution of a random quantity. Methods run in the context that `answer` sets."""

    #: Whether a quantile has rested on two chances being equal.
    tied = False

    def answer(self, statistic: str, level: Decimal, effort: Effort) -> Interval:
        """The chance of ">" or ">=" `level`, the "quantile" at that chance, or the "variance"."""
        with localcontext(CONTEXT), np.errstate(under="ignore"):
            if statistic == "variance":
                return self.variance(effort)
            if statistic == "quantile":
                return self.quantile(level, effort)
            return self.tail(level, statistic == ">", effort)

    @abstractmethod
    def variance(self, effort: Effort) -> Interval:
        """The variance."""

    @abstractmethod
    def tail(self, level: Decimal, strict: bool, effort: Effort, floor: float = 0.0) -> Interval:
        """The chance of more than `level`, or unless `strict` of that much too.

        It needs no digits below `floor`, and nor does its complement.
        """

    @abstractmethod
    def quantile(self, chance: Decimal, effort: Effort) -> Interval:
        """The least value with at least `chance` at or below it."""

    def among(
        self, count: int, above: Callable[[int, Effort], Interval], chance: Decimal, effort: Effort
    ) -> tuple[int, int]:
        """The first and last of `count` values that may be a quantile, by the chances `above`."""
        beyond = 1 - chance

        @cache
        def enough(k: int) -> bool | None:
            for trial in (Effort(effort.tolerance, True), _FOR_TIES):
                low, high = above(k, trial)
                if high <= beyond or low > beyond:
                    return high <= beyond
            if high - low > _TIE * min(chance, beyond):
                return None
            self.tied = True
            return True

        first = bisect.bisect_left(range(count - 1), True, key=lambda k: enough(k) is not False)
        return first, bisect.bisect_left(range(count - 1), True, key=lambda k: enough(k) is True)


def check_level(statistic: str, level: Decimal) -> None:
    """Refuse a level or a chance that has no meaning."""
    if statistic == "quantile" and (level.is_nan() or not 0 < level < 1):
        hint = "; write 95% as 0.95" * (not level.is_nan() and 1 < level < 100)
        raise ModelError(f"quantile() needs a chance between 0 and 1, not {float(level):g}{hint}")
    if level.is_nan():
        raise ModelError("the level in probability() is undefined; look for 0 / 0")


def opposite(chance: Interval) -> Interval:
    """The chance that an event does not happen."""
    return Interval(1 - chance.high, 1 - chance.low)


def negated(value: Interval) -> Interval:
    """Minus a value."""
    return Interval(-value.high, -value.low)


def less_square(second: Interval, first: Interval) -> Interval:
    """The variance, from two moments about any one point."""
    least = max(first.low, -first.high, Decimal(0))
    most = max(-first.low, first.high)
    return Interval(max(second.low - most * most, Decimal(0)), second.high - least * least)


def beside(
    analysis: Analysis, rates: Rates, initial: Floats, relative_error: float = 0.0
) -> Analysis:
    """The analysis of another chain, which reports its methods where `analysis` does."""
    other = Analysis(rates, initial, analysis.relative_error + relative_error)
    other.methods = analysis.methods
    return other


def searched(
    tail_at: Tail, chance: Decimal, ends: Interval, guess: Callable[[], float], effort: Effort
) -> Interval:
    """A quantile of a quantity that lies within `ends`, the lower of which is finite.

    Brent's method finds it, from a `guess` at its distance above that end. The tails on both
    sides of it then prove the interval.
    """
    from scipy.optimize import brentq

    beyond, upper = 1 - chance, chance > Decimal("0.5")
    fine, floor = Effort(_TAIL_SHARE * effort.tolerance, True), float(min(chance, beyond))

    @cache
    def tail(distance: float) -> Interval:
        return tail_at(ends.low + Decimal(distance), True, fine, floor)

    def excess(logarithm: float) -> float:
        middle = tail(math.exp(logarithm)).middle
        ratio = beyond / max(middle, Decimal(TINY)) if upper else (1 - middle) / chance
        return math.log(min(max(float(ratio), TINY), 1 / TINY))

    if tail(0.0).high <= beyond:
        return Interval.at(ends.low)
    if (last := tail_at(ends.high, False, fine, floor)).low > beyond:
        return Interval.at(ends.high)
    if not ends.finite and last.high >= beyond:
        return UNKNOWN
    most = -math.log(RESOLUTION)
    near = far = math.log(min(max(guess(), RESOLUTION), 1 / RESOLUTION))
    stride, steps = math.log(2) * (1 if excess(near) < 0 else -1), 0
    while excess(far) * stride < 0:
        if abs(far) > most:
            return Interval(ends.low, ends.low + Decimal(RESOLUTION)) if far < 0 else UNKNOWN
        steps, near, far = steps + 1, far, far + stride
        stride *= 2 if steps > _DOUBLINGS and abs(stride) < most / 8 else 1
    close = max(_SEARCH_SHARE * effort.tolerance, ROUNDING)
    root = far if near == far else brentq(excess, near, far, xtol=close, maxiter=200, disp=False)
    bounds = []
    for side in (-1, 1):
        step = effort.tolerance / 2
        while True:
            low, high = tail(distance := math.exp(root) * (1 + side * step))
            if (high <= beyond) if side > 0 else (low > beyond):
                break
            if (step := step * _WIDER) >= 1:
                return UNKNOWN
        bounds.append(min(ends.low + Decimal(distance), ends.high))
    return Interval(*bounds)


class AtTime(Law):
    """The reward of the state that the chain is in, at the time of `query` or in the long run."""

    def __init__(self, analysis: Analysis, query: Query) -> None:
        assert query.reward is not None
        self._analysis, self._time = analysis, query.time
        self._reward, self._error = query.reward, query.relative_error

    def variance(self, effort: Effort) -> Interval:
        """It is the mean square about the mean, in which nothing cancels."""
        mean = self._mean(self._reward, Effort(effort.tolerance, True))
        centre = float(mean.middle)
        square = self._mean((self._reward - centre) ** 2, effort).widened(4 * ROUNDING)
        spread = less_square(square, Interval(*(end - Decimal(centre) for end in mean)))
        return with_reward_error(spread, self._error * abs(centre)).widened(2 * self._error)

    def tail(self, level: Decimal, strict: bool, effort: Effort, floor: float = 0.0) -> Interval:
        above = self._reward > float(level) if strict else self._reward >= float(level)
        return self._mean(above.astype(np.float64), effort)

    def quantile(self, chance: Decimal, effort: Effort) -> Interval:
        values = [*map(as_typed, np.unique(self._reward).tolist())]
        ends = self.among(len(values), lambda k, e: self.tail(values[k], True, e), chance, effort)
        return Interval(*(values[end] for end in ends)).widened(self._error)

    def _mean(self, reward: Floats, effort: Effort) -> Interval:
        analysis = self._analysis
        if self._time < math.inf:  # Its work serves no other reward, and need not be kept.
            analysis = beside(analysis, analysis.rates, analysis.initial)
        return analysis.answer([Query("at", reward, time=self._time)], effort)[0]


def with_reward_error(variance: Interval, error: float) -> Interval:
    """The variance of a quantity that is off by one with a root mean square of `error`."""
    if not error:
        return variance
    low, high = variance.low.sqrt() - Decimal(error), variance.high.sqrt() + Decimal(error)
    return Interval(max(low, Decimal(0)) ** 2, high**2)
