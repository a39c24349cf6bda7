"""Going over from plain runs to ensembles, for the queries that plain runs cannot settle."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

from srn.expressions.scalar import simplify
from srn.expressions.tree import ONE, ZERO, Expr, Name, Number, is_condition, names_in
from srn.simulation.control import Control, first_horizon
from srn.simulation.queries import LONG, OPEN, Estimand
from srn.simulation.ranges import largest_step
from srn.simulation.rare.guide import Jumps, explored, guide_of
from srn.simulation.rare.hazards import Delays, delays_of
from srn.simulation.rare.recurrence import irreversible, transience
from srn.simulation.rare.runner import CrowdedError, EnsembleRunner
from srn.simulation.rare.series import EnsembleExperience, EnsembleSeries
from srn.simulation.recording import ENTRIES, INTEGRAL, UNTIL, VALUE
from srn.simulation.runner import Batch, Runner, Tally, Unfinished
from srn.simulation.series import NOISE, Series
from srn.statespace.rule import Rule

# Plain runs get this share of the budget first. They are given up if they would need so many times
# what is left of it, and so many events for a relative variance of 1.
_FIRST_SHARE, _HOPELESS, _RARE = 0.01, 2, 1000
_SLIGHT = 0.01  # A reward is rare if its mean is within this share of a step from the usual.
_LONG = 200  # The events of a run up to a condition that may become a long run.
_FEWEST, _MOST = 32, 1024  # The particles of an ensemble.
_SPARE = 40  # The square of 1.96, and ten times more since a trial may be lucky.
_LEAST_REPLICATIONS, _REPLICATIONS = (
    25,
    300,
)  # The budget must allow the first, and is cut for so many.
_PROBES, _TRIALS = 2, 8  # The replications that show the cost, and then the gain.
_GAIN = 4  # Ensembles are used if they look so many times more efficient.
# A first horizon, in firings: at least, for each transition, and for each step to the target.
_FIRINGS, _PER_TRANSITION, _PER_STEP = 60, 6, 12


def charged(events: int, budget: int) -> int:
    """What runs that were given up take from the budget. They always leave half of it."""
    return min(events, budget // 2)


@dataclass(frozen=True)
class Runners:
    """The work of the workers: each batch goes to the runner with its number."""

    runners: dict[int, Runner]

    def __call__(self, batch: Batch) -> Tally | Unfinished:
        return self.runners[batch.runner](batch)


class Switch:
    """`forms` gives each operator that went over as an expression of the names in `series`."""

    def __init__(self, rule: Rule, values: dict[str, float], most: Callable[[str], float]) -> None:
        self.rule, self.values, self.most = rule, values, most
        self.experience = EnsembleExperience(rule, values)
        self.forms: dict[Expr, Expr] = {}
        self.series: dict[Expr, EnsembleSeries] = {}
        self._tried: set[Expr] = set()
        self._acyclic: set[Expr] = set()
        self._numbers = count(1)

    @cached_property
    def _delays(self) -> Delays:
        return delays_of(self.rule, self.values)

    @cached_property
    def _jumps(self) -> Jumps | None:
        return explored(self.rule, self.values, self._delays.means)

    def from_hopeless(self, control: Control) -> bool:
        """Go over, if the budget cannot bring a measure to its precision. Say whether any did."""
        settings, rare, hopeless = control.settings, dict[tuple[Series, int], None](), False
        for measure in control.judged.values():
            for series, q in measure.sources.values():
                if not self._open(series, q) or series.events < _FIRST_SHARE * control.budget:
                    continue
                if self._rare(series, q):
                    rare[series, q] = None
                    shortfall = control.shortfall(measure.bounds(settings.confidence))
                    needed = min(shortfall, 1 / settings.precision) ** 2 * series.tally.events
                    left = max(control.budget - control.events, 0)
                    hopeless |= needed - series.tally.events > _HOPELESS * left
        return hopeless and self.from_queries(control, rare)

    def from_queries(self, control: Control, queries: Iterable[tuple[Series, int]]) -> bool:
        """Go over for those of `queries` that a trial shows to gain. Say whether any did.

        Ensembles among them have met a cycle that did not end, and are dropped.
        """
        changed = False
        for series, q in queries:
            operator = series.queries[q].operator
            if isinstance(series, EnsembleSeries) and series.runner.cycle:
                self._acyclic.add(operator)
                self._tried.remove(operator)
                for name in names_in(self.forms.pop(operator)):
                    del self.series[Name(name)]
                changed = True
            elif self._open(series, q) and not control.settings.replications:
                self._tried.add(operator)
                changed |= self._try(control, series, q)
        return changed

    def _open(self, series: Series, q: int) -> bool:
        """Whether a query may still go over."""
        query, operator = series.queries[q], series.queries[q].operator
        if series.number or operator in self._tried or (series.count and series.exact(q)):
            return False
        if query.statistic:  # An ensemble gives a mean, and no sample of the quantity itself.
            return False
        return not (query.condition is ZERO or (query.kind == VALUE and query.impulses))

    def _rare(self, series: Series, q: int) -> bool:
        query, usual = series.queries[q], _usual(series, q)
        if query.family == LONG and query.kind == INTEGRAL and not query.impulses:
            # A mean that is only slow to settle is best left to plain runs, which are longer.
            step = largest_step(query.reward, set(self.rule.places)) or 1
            if abs(series.tally.moments.mean[q] - usual) > _SLIGHT * step:
                return False
        return _effort(series.tally, q, usual) > _RARE

    def _try(self, control: Control, series: Series, q: int) -> bool:
        """Take the first of the ways to record a query that gains on plain runs."""
        query, settings = series.queries[q], control.settings
        usual = _usual(series, q) if series.count else 0.0
        plain = _effort(series.tally, q, usual) if series.count else math.inf
        operators = sum(len(family.queries) for family in control.families)
        allowed = (control.budget - charged(control.events, control.budget)) / operators
        watched, jumps = self.experience.structure.read_by(query), self._jumps
        recurs = query.family == LONG or query.kind == UNTIL
        leaves, lingers = transience(jumps, query) if jumps and recurs else (False, False)
        cycles = not (
            leaves or settings.horizon or settings.warm_up or query.operator in self._acyclic
        )
        # A target that comes soon leaves a long run no time to forget the last one.
        soon = query.kind == UNTIL and series.count and series.tally.events < _LONG * series.count
        for way in self._ways(self._rare_side(query, usual), cycles, not (lingers or soon)):
            found: dict[Expr, EnsembleSeries] = {}
            for part in filter(None, way):
                restarts, number = query.kind == UNTIL, next(self._numbers)
                runner = EnsembleRunner(self.rule, self.values, part, restarts, self._delays)
                runner.watched = watched
                trial = EnsembleSeries(runner, number, settings.seed, self.most)
                if recurs and not (jumps and jumps.complete):
                    trial.irreversible = irreversible(self.rule, query, watched)
                if not _GAIN * self._trial(control, trial, allowed) < plain:
                    break
                found[Name(f"ensemble {number}")] = trial
            else:
                names = iter(found)
                above, below = (next(names) if part else ONE for part in way)
                ratio = above if below is ONE else above / below
                self.forms[query.operator] = Number(usual) - ratio if usual else ratio
                self.series |= found
                return True
        return False

    def _rare_side(self, query: Estimand, usual: float) -> Estimand:
        """A query for what is missing from the `usual` value, or for entries into what is rare."""
        if usual:
            reward = round(usual / _span(query))
            opposite = reward == 1 and is_condition(query.reward)
            return replace(query, reward=~query.reward if opposite else reward - query.reward)
        if query.kind == ENTRIES and query.condition is not None:
            # In the long run a condition is left as often as it is entered.
            at_start = simplify(query.condition, self.experience.structure.initial) is ONE
            return replace(query, condition=~query.condition) if at_start else query
        return query

    def _ways(
        self, query: Estimand, cycles: bool, long: bool
    ) -> Iterator[tuple[Estimand | None, Estimand | None]]:
        """A query as the ratio of two others, in which None is 1.

        Cycles from the start back to it need no warm-up (Crane and Iglehart, 1975). A run that
        begins again at each hit earns `until` for each hit, in a cycle as in the long run.
        """
        bare = replace(query, reward=ZERO, impulses={})
        if query.kind == UNTIL:
            if cycles:
                yield query, replace(bare, kind=ENTRIES)
            earned = replace(query, family=LONG, kind=INTEGRAL)
            time_alone = query.reward is ONE and not query.impulses
            if long:
                yield None if time_alone else earned, replace(bare, family=LONG, kind=ENTRIES)
            return
        if query.family == LONG and cycles:
            earned = replace(query, family=OPEN, kind=ENTRIES if query.kind == ENTRIES else UNTIL)
            yield earned, replace(bare, family=OPEN, kind=UNTIL, reward=ONE, condition=None)
        if long:
            yield query, None

    def _trial(self, control: Control, series: EnsembleSeries, allowed: float) -> float:
        """Prepare a series, and give the events that it needs for a relative variance of 1."""
        runner, settings, (query,) = series.runner, control.settings, series.queries
        long, time, window = query.family == LONG, query.time, (0.0, math.inf)
        firings = max(_FIRINGS, _PER_TRANSITION * len(self.rule.commands))
        if long:
            time = settings.horizon or first_horizon(runner, settings, firings)
        guide = guide_of(self._jumps, self.rule, self.values, query, self._delays.means, time)
        if guide.start == math.inf:
            return math.inf
        if long:
            time *= 1 if settings.horizon else max(1, _PER_STEP * guide.steps / firings)
            series.first_horizon, window = time, control.window(time)
        runner.guide = guide
        longest = int(allowed / _LEAST_REPLICATIONS)

        def trial(size: int, replications: int) -> tuple[float, float]:
            """The events of a replication, and those for a relative variance of 1."""
            runner.size, key = size, (settings.seed, 0, replications)
            try:
                tally = runner(
                    Batch(query.family, key, replications, longest, *window, series.number)
                )
            except CrowdedError:
                return math.inf, math.inf
            if isinstance(tally, Unfinished):
                return math.inf, math.inf
            return tally.events / replications, _effort(tally, 0, 0.0)

        cost, _ = trial(_FEWEST, _PROBES)
        if cost == math.inf:
            return cost
        size = max(_FEWEST, min(int(_FEWEST * allowed / _REPLICATIONS / cost), _MOST))
        cost, effort = trial(size, _TRIALS)
        if effort < math.inf:  # Smaller ensembles do if these would pass the precision by far.
            needed = _SPARE * effort / settings.precision**2
            runner.size = max(_FEWEST, int(size * min(1, needed / (_REPLICATIONS * cost))))
        return effort


def _span(query: Estimand) -> float:
    """What a reward of 1 comes to."""
    return query.time if query.kind == INTEGRAL and query.family != LONG else 1.0


def _usual(series: Series, q: int) -> float:
    """What a query would be if its reward kept to a whole number, as an availability does."""
    query = series.queries[q]
    if query.kind not in (INTEGRAL, VALUE) or query.impulses or not (span := _span(query)):
        return 0.0
    mean = float(series.tally.moments.mean[q]) / span
    return span * round(mean) if abs(mean - round(mean)) < _SLIGHT else 0.0


def _effort(tally: Tally, q: int, usual: float) -> float:
    """The events for a relative variance of 1, in the distance of a mean from the `usual`."""
    gap = abs(float(tally.moments.mean[q]) - usual)
    if gap <= NOISE * abs(usual):
        return math.inf
    return tally.events * (tally.moments.standard_error(q) / gap) ** 2
