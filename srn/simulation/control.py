"""Deciding how many replications to make, and how long a long run must be.

Work is done in rounds, and each decision rests on finished rounds alone. So the result does not
depend on the number of workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from srn.errors import Fault, LimitError, listing
from srn.simulation.derived import Measure
from srn.simulation.experience import Experience
from srn.simulation.queries import LONG, OPEN
from srn.simulation.runner import Batch, Runner, Tally, Unfinished
from srn.simulation.series import FEWEST, Bounds, Series
from srn.workers import Workers

_FIRST = 16  # Replications in a first round.
# The default budget, in events and in operations. So a large net takes about as long as a small.
_MOST_EVENTS, _MOST_OPERATIONS = 1e8, 3e10
# A replication is stopped when it has passed all of these: a share of the budget, a number of
# events, and a multiple of the mean so far.
_LONGEST_SHARE, _LONGEST_EVENTS, _LONGEST_MULTIPLE = 1 / 16, 10_000, 30
_LONGEST_DUES = 4  # Where few replications are asked for, it may take so many equal shares.
_PILOTS, _PILOT_EVENTS = 9, 200  # The runs that find a first horizon.
# A first horizon is at most so many times the shortest pilot, or this many times a dead one.
_PAST_FASTEST, _PAST_DEATH = 4, 8
_LONGEST_HORIZON = 1e250
# A round multiplies a family's effort: by a fixed step where the need is not known, or else by
# what the precision needs and a little to spare.
_STEP, _SPARE, _SLOWEST_GROWTH, _FASTEST_GROWTH = 4, 1.15, 1.25, 16.0
_SMALLEST_ROUND = 0.02  # No round adds less than this share of the replications.
# Longer runs start afresh, so they aim at a growth of 2 or more and are not made for under 1.5.
# A round takes up to 3 times its due if it would leave too little for another.
_AFRESH, _LEAST_AFRESH, _LAST_ROUND = 2, 1.5, 3
_INTO_LENGTH = 2 / 3  # The exponent of the growth that goes into longer runs, as a rule.
_EARLY = 0.2  # The share of the budget that may go on making a sound interval sounder.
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


class EndlessError(LimitError):
    """A run up to a condition was stopped, with some queries `waiting`."""

    waiting: Sequence[tuple[Series, int]] = ()


def first_horizon(runner: Runner, settings: Settings, events: int = _PILOT_EVENTS) -> float:
    """About the time that a long run takes for so many `events`."""
    pilots = [runner.time_of(events, (settings.seed, 0, number)) for number in range(_PILOTS)]
    living = [time for time, died in pilots if not died]
    horizon = _PAST_DEATH * max(pilots)[0]
    if living:  # Runs may settle into ways of life that differ in pace; the fastest costs most.
        horizon = min(median(living), _PAST_FASTEST * min(living))
    return max(horizon or 1.0, settings.warm_up or 0)


class Control:
    """Runs `families` until the budget is spent, or nothing more is needed.

    The `judged` measures need to be precise, and all the `named` ones to be trustworthy. Runs
    that were given up have `spent` some of the budget.
    """

    def __init__(
        self,
        runner: Runner,
        workers: Workers[Batch, Tally | Unfinished],
        families: Sequence[Series],
        named: Mapping[str, Measure],
        judged: Mapping[str, Measure],
        settings: Settings,
        experience: Experience,
        spent: int = 0,
    ) -> None:
        self.runner, self.workers, self.settings = runner, workers, settings
        self.families, self.named, self.judged = families, named, judged
        self.experience, self.spent = experience, spent
        default = min(_MOST_EVENTS, _MOST_OPERATIONS / runner.effort)
        self.budget = settings.events or int(float(f"{default:.0e}"))
        share = max(_LONGEST_SHARE, _LONGEST_DUES / (settings.replications or FEWEST))
        self.longest = max(int(self.budget * share), _LONGEST_EVENTS)
        self._stopped: set[Series] = set()
        self._needy: set[tuple[Series, int]] = set()  # The queries that want more replications.
        self._untrusted: set[Series] = set()  # The families that grow for that reason alone.

    @property
    def events(self) -> int:
        return self.spent + sum(series.events for series in self.families)

    @property
    def _early(self) -> bool:
        return self.events < _EARLY * self.budget

    def run(self, give_up: Callable[[Control], bool]) -> bool:
        """Simulate. False if it was told between two rounds to `give_up`."""
        for series in self.families:
            if not series.count:
                self._begin(series)
        while wishes := self._wishes():
            if give_up(self):
                return False
            for position, (series, growth) in enumerate(wishes.items()):
                allowed = (self.budget - self.events) / (len(wishes) - position)
                if not self._extend(series, growth, allowed):
                    self._stopped.add(series)
        return True

    def _begin(self, series: Series) -> None:
        settings, window, count = self.settings, None, _FIRST
        if series.family == LONG:
            horizon = settings.horizon or series.first_horizon
            window = self.window(horizon or first_horizon(self.runner, settings))
            count = _FIRST if horizon or settings.warm_up else FEWEST
        self._add(series, min(count, settings.replications or count), window)
        missing = (settings.replications or 0) - series.count
        if settings.events:
            affordable = (settings.events / len(self.families) / series.events - 1) * series.count
            missing = min(missing, int(affordable))
        if missing > 0:
            self._add(series, missing)

    def window(self, horizon: float) -> tuple[float, float]:
        """The warm-up that goes with a horizon, and that horizon."""
        return horizon / 2 if self.settings.warm_up is None else self.settings.warm_up, horizon

    def _add(self, series: Series, count: int, window: tuple[float, float] | None = None) -> bool:
        usual = _LONGEST_MULTIPLE * series.tally.events // series.count if series.count else 0
        longest = max(self.longest, usual)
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
                due = min(_SPARE * shortfall * shortfall, _FASTEST_GROWTH)
                growth = due if series in leading else 1
                if self._early and not series.normal(q):
                    growth = max(growth, _STEP)
                growth = max(growth, series.fewest / series.count)
                wishes[series] = max(wishes.get(series, 1), growth)
                if growth > 1:
                    self._needy.add((series, q))
        for series in self.families:
            if self._unsettled(series) or (self._early and self.experience.thin(series)):
                wishes[series] = max(wishes.get(series, 1), _STEP)
        wishes = {s: wish for s, wish in wishes.items() if wish > 1 and s not in self._stopped}
        # What the precision leaves of the budget goes on the intervals that cannot be trusted yet.
        self._untrusted = set() if wishes else self.untrusted() - self._stopped
        return wishes or {series: _STEP for series in self.families if series in self._untrusted}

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
            count = int(min(max(growth, _SLOWEST_GROWTH) - 1, allowed / cost) * series.count)
            count = min(count, 2**62)
            return not fixed and count > _SMALLEST_ROUND * series.count and self._add(series, count)
        growth = max(growth, _AFRESH)
        if growth == _FASTEST_GROWTH and _LAST_ROUND * growth * cost > allowed:
            growth *= _LAST_ROUND
        growth = min(growth, allowed / cost)
        if growth < _LEAST_AFRESH or series.horizon > _LONGEST_HORIZON:
            return False
        longer = 1 if fixed else longer
        count = round(series.count * growth ** (1 - longer))
        return self._add(series, count, self.window(series.horizon * growth**longer))

    def _lengthening(self, series: Series, growth: float) -> float:
        """How much of the growth goes into longer runs rather than more, as an exponent."""
        if series.family != LONG or self.settings.horizon:
            return 0
        patient = self._early or series in self._untrusted
        if self._unsettled(series) or (patient and self.experience.thin(series, late=True)):
            return 1
        if self.settings.replications:
            return 1
        varied = [q for s, q in self._needy if s is series and not series.unvaried(q)]
        if series.count < series.fewest or not varied or any(map(series.persistent, varied)):
            return 0
        more = growth < _AFRESH or (self._early and self.experience.thin(series))
        return 0 if more else _INTO_LENGTH

    def _unsettled(self, series: Series) -> bool:
        """Whether longer runs are needed, and allowed, to be rid of the start's influence."""
        if self.settings.horizon or self.settings.warm_up is not None:
            return False
        return any(series.drift(q, _SUSPECTED) for q in range(len(series.queries)))

    def untrusted(self) -> set[Series]:
        """The families with an interval that may miss more often than it claims."""
        sources = (source for m in self.judged.values() for source in m.sources.values())
        rough = {series for series, q in sources if series.rough(q)}
        return rough | {series for series, *_ in self._lacking()}

    def _lacking(self) -> Iterator[tuple[Series, str, str, str]]:
        """Each family and measure that has seen too little of something, and the problem."""
        for name, measure in self.named.items():
            for series, q, half_width in measure.half_widths(self.settings.confidence):
                for subject, problem in self.experience.lacking(series, q, half_width):
                    yield series, name, subject, problem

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
            sampled = not all(map(series.exact, range(len(series.queries))))
            if series.count < (self.settings.replications or series.fewest * sampled):
                yield f"the budget allowed only {series.count:,} replications; raise --events"
        problems: dict[str, list[tuple[str, str]]] = {}
        for _, name, subject, problem in self._lacking():
            problems.setdefault(problem, []).append((subject, name))
        for problem, pairs in problems.items():
            subjects, names = (listing(dict.fromkeys(words)) for words in zip(*pairs, strict=True))
            more = "--replications" if self.settings.replications else "--events"
            yield (
                f"{subjects} {problem}, so the interval of {names} may miss the value; "
                f"raise {more}, or use `srn solve`"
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
        error = EndlessError(*faults)
        error.waiting = [(series, q) for q in unfinished.waiting if series.family == OPEN]
        return error
