"""Deciding how many replications to make, and how long a long run must be.

Work is done in rounds, and each decision rests on finished rounds alone. So the result does not
depend on the number of workers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from srn.errors import Fault, LimitError, listing
from srn.simulation.derived import Measure
from srn.simulation.queries import LONG, OPEN
from srn.simulation.runner import Batch, Runner, Tally, Unfinished
from srn.simulation.series import Bounds, Series
from srn.workers import Workers

_FIRST, _FEWEST = 16, 100  # Replications in a first round, and before an interval is trusted.
_PILOT_EVENTS = 200
_FASTEST_GROWTH = 16.0
_SELDOM = 30  # A transition that fired less often than this may have more to show.
_DOUBTING = 0.2  # The share of the budget that may go on doubts once the precision is met.
#: The chance of a false alarm of drift: one that lengthens the runs, and one that is reported.
_SUSPECTED, _FOUND = 0.01, 1e-5


@dataclass(frozen=True)
class Settings:
    """The options of `simulate`. `events` is None where the user gave no budget."""

    precision: float
    confidence: float
    events: int | None
    replications: int | None
    horizon: float | None
    warm_up: float | None
    seed: int


class Control:
    """Runs `families` until the `judged` measures are precise enough, or the budget is spent."""

    def __init__(
        self,
        runner: Runner,
        workers: Workers[Batch, Tally | Unfinished],
        families: Sequence[Series],
        judged: Mapping[str, Measure],
        settings: Settings,
    ) -> None:
        self.runner, self.workers, self.settings = runner, workers, settings
        self.families, self.judged = families, judged
        # By default a large net gets fewer events, so that a run takes about as long.
        self.budget = settings.events or int(float(f"{min(1e8, 3e10 / runner.effort):.0e}"))
        share = min(settings.replications or _FEWEST, 64) / 4
        self.longest = max(int(self.budget / share), 10_000)
        self._stopped: set[Series] = set()
        self._needy: set[tuple[Series, int]] = set()  # The queries that want more replications.

    @property
    def events(self) -> int:
        return sum(series.events for series in self.families)

    @property
    def _doubting(self) -> bool:
        return self.events < _DOUBTING * self.budget

    def run(self) -> None:
        """Simulate."""
        for series in self.families:
            self._begin(series)
        while wishes := self._wishes():
            for position, (series, growth) in enumerate(wishes.items()):
                allowed = (self.budget - self.events) / (len(wishes) - position)
                if not self._extend(series, growth, allowed):
                    self._stopped.add(series)

    def _begin(self, series: Series) -> None:
        settings, window, count = self.settings, None, _FIRST
        if series.family == LONG:
            window = self._window(settings.horizon or self._first_horizon())
            count = _FIRST if settings.horizon or settings.warm_up else _FEWEST
        self._add(series, min(count, settings.replications or count), window)
        missing = (settings.replications or 0) - series.count
        if settings.events:
            affordable = (settings.events / len(self.families) / series.events - 1) * series.count
            missing = min(missing, int(affordable))
        if missing > 0:
            self._add(series, missing)

    def _first_horizon(self) -> float:
        keys = ((self.settings.seed, 0, number) for number in range(9))
        pilots = [self.runner.time_of(_PILOT_EVENTS, key) for key in keys]
        living = [time for time, died in pilots if not died]
        # Runs may settle into ways of life that differ in pace, and the fastest sets the cost.
        horizon = min(median(living), 4 * min(living)) if living else 8 * max(pilots)[0]
        return max(horizon or 1.0, self.settings.warm_up or 0)

    def _window(self, horizon: float) -> tuple[float, float]:
        return horizon / 2 if self.settings.warm_up is None else self.settings.warm_up, horizon

    def _add(self, series: Series, count: int, window: tuple[float, float] | None = None) -> bool:
        longest = max(self.longest, 30 * series.tally.events // series.count if series.count else 0)
        unfinished = series.run(self.workers, count, longest, window)
        if unfinished and not (window and series.count):
            raise self._endless(series, unfinished, longest)
        return not unfinished

    def _wishes(self) -> dict[Series, float]:
        """By what factor each family's effort should grow."""
        wishes: dict[Series, float] = {}
        self._needy.clear()
        for measure in self.judged.values():
            shortfall = self.shortfall(measure.bounds(self.settings.confidence))
            leading = measure.leading(self.settings.confidence) if shortfall > 1 else set()
            for series, q in measure.sources.values():
                if series.exact(q):
                    continue
                growth = (
                    min(1.15 * shortfall * shortfall, _FASTEST_GROWTH) if series in leading else 1
                )
                if self._doubting and not series.normal(q):
                    growth = max(growth, 4)
                growth = max(growth, _FEWEST / series.count)
                wishes[series] = max(wishes.get(series, 1), growth)
                if growth > 1:
                    self._needy.add((series, q))
        for series in self.families:
            if self._unsettled(series) or (self._doubting and self.seldom(series)):
                wishes[series] = max(wishes.get(series, 1), 4)
        return {s: growth for s, growth in wishes.items() if growth > 1 and s not in self._stopped}

    def shortfall(self, bounds: Bounds) -> float:
        """How many times too wide an interval is."""
        value, low, high = bounds
        if low == high or math.isnan(low):
            return 0.0
        wide = (high - low) / 2 / self.settings.precision
        return wide / abs(value) if 0 < abs(value) < math.inf else math.inf

    def _extend(self, series: Series, growth: float, allowed: float) -> bool:
        """Spend up to `allowed` events on raising the effort by `growth`. False if it cannot."""
        cost, fixed = series.tally.events, self.settings.replications
        longer = self._lengthening(series, growth)
        if not longer:
            count = int(min(max(growth, 1.25) - 1, allowed / cost) * series.count)
            count = min(count, 2**62)
            return not fixed and count > 0.02 * series.count and self._add(series, count)
        # Longer runs start afresh. If this is the last such round, it takes all that is left.
        growth = max(growth, 2)
        if growth == _FASTEST_GROWTH and 3 * growth * cost > allowed:
            growth *= 3
        growth = min(growth, allowed / cost)
        if growth < 1.5 or series.horizon > 1e250:
            return False
        longer = 1 if fixed else longer
        count = round(series.count * growth ** (1 - longer))
        return self._add(series, count, self._window(series.horizon * growth**longer))

    def _lengthening(self, series: Series, growth: float) -> float:
        """How much of the growth goes into longer runs rather than more, as an exponent."""
        if series.family != LONG or self.settings.horizon:
            return 0
        if self._unsettled(series) or (self._doubting and self.seldom(series, late=True)):
            return 1
        if self.settings.replications:
            return 1
        varied = [q for s, q in self._needy if s is series and not series.unvaried(q)]
        if series.count < _FEWEST or not varied or any(map(series.persistent, varied)):
            return 0
        return 0 if growth < 2 or (self._doubting and self.seldom(series)) else 2 / 3

    def _unsettled(self, series: Series) -> bool:
        """Whether longer runs are needed, and allowed, to be rid of the start's influence."""
        if self.settings.horizon or self.settings.warm_up is not None:
            return False
        return any(series.drift(q, _SUSPECTED) for q in range(len(series.queries)))

    @property
    def doubtful(self) -> bool:
        """Whether long runs have too little experience of some transition."""
        return any(self.seldom(series, fewest=_SELDOM) for series in self.families)

    def seldom(self, series: Series, late: bool = False, fewest: int | None = None) -> list[int]:
        """The transitions that could fire in long runs, or `late` in them, but seldom did."""
        if series.family != LONG or not series.tally.random.any():
            return []
        fired, possible = series.tally.firings[:, 0], series.tally.firings.sum(axis=1) > 0
        slow = possible[1] & (fired[1] < (fewest or max(_SELDOM, series.count / 4)))
        rare = possible[0] & ~possible[1] & (fired[0] < (fewest or _SELDOM))
        return np.flatnonzero(slow if late else slow | rare).tolist()

    def finished(self, measure: Measure) -> tuple[Bounds, int]:
        """A measure's interval, and the sign of its drift if its long runs never settled."""
        value, low, high = measure.bounds(self.settings.confidence)
        drifts = [series.drift(q, _FOUND) for series, q in measure.sources.values()]
        drift = next(filter(None, drifts), 0)
        if drift and not self.settings.horizon and self.settings.warm_up is None:
            both = not measure.plain
            low, high = (
                -math.inf if drift < 0 or both else low,
                math.inf if drift > 0 or both else high,
            )
        return Bounds(value, low, high), drift

    def notes(self) -> Iterator[str]:
        """Caveats about the run as a whole."""
        for series in self.families:
            doubt = not all(map(series.exact, range(len(series.queries))))
            if series.count < (self.settings.replications or _FEWEST * doubt):
                yield f"the budget allowed only {series.count:,} replications; raise --events"
            if numbers := self.seldom(series, fewest=_SELDOM):
                names = listing(self.runner.rule.transitions[t] for t in numbers)
                yield (
                    f"{names} could fire, but did so seldom or never: the long-run measures "
                    "miss whatever lasting effect that has; raise --events, or use `srn solve`"
                )

    def _endless(self, series: Series, unfinished: Unfinished, longest: int) -> LimitError:
        got = f"after {longest:,} events, at time {unfinished.time:.3g}"
        if series.family == LONG:
            return LimitError(
                f"a long run had not ended {got}; give a shorter --horizon, or more --events"
            )
        faults = []
        for name, measure in self.judged.items():
            sources = measure.sources.values()
            if waiting := [q for s, q in sources if s is series and q in unfinished.waiting]:
                problem = "its time was still ahead", "raise --events, or ask for an earlier time"
                if series.family == OPEN:
                    problem = (
                        "its target was not reached",
                        "it may never be. Raise --events, ask for reached(t, ...) with a finite "
                        "time, or leave this measure out with --only",
                    )
                operator = str(series.queries[waiting[0]].operator)[:80]
                message = f"a run of {operator} was stopped {got}: {problem[0]}; {problem[1]}"
                faults.append(Fault(message, ("measures", name)))
        return LimitError(*faults)
