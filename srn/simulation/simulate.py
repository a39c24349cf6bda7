"""Simulating a net or a system."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from srn.errors import Fault, ModelError, SrnError, listing, located
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import (
    Expr,
    ExprLike,
    Name,
    Number,
    Operator,
    names_in,
    operators_in,
    rewrite,
    substitute,
)
from srn.model import Model, Template, adjusted, as_net
from srn.native import modes
from srn.nets.cautions import compared_means
from srn.nets.definitions import initial_marking, parameter_values
from srn.nets.expansion import Expansion
from srn.nets.net import Net
from srn.nets.phases import is_phase_type
from srn.simulation.control import Control, EndlessError, Settings
from srn.simulation.derived import Measure
from srn.simulation.estimates import Estimates
from srn.simulation.quantiles import StatisticSeries
from srn.simulation.queries import LONG, Estimand, UncountableError
from srn.simulation.rare.switch import Runners, Switch, charged
from srn.simulation.runner import Runner
from srn.simulation.series import Series
from srn.simulation.statistics import StatisticMaker, in_samples
from srn.statespace.rule import Rule
from srn.workers import Workers

_Tables = dict[str, dict[str, Expr]]


def simulate(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    measures: Mapping[str, ExprLike] | None = None,
    only: Iterable[str] | None = None,
    all: bool = False,
    precision: float = 0.01,
    confidence: float = 0.95,
    events: float | None = None,
    replications: int | None = None,
    horizon: float | None = None,
    warm_up: float | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Estimates:
    """Estimate the measures of a net or a system by simulation, with confidence intervals.

    Args:
        model: A net, or a system from `srn.library`. Its transitions may have any delay.
        parameters: New values for parameters, or for the keys of a system.
        measures: More measures, by name.
        only: The names of the measures to estimate. By default, all.
        all: Whether to estimate `mean_tokens` and `throughput` too.
        precision: Run until each half-width is within this share of its estimate.
        confidence: The level of each interval.
        events: The budget of firings. By default 1e8, or less for a large net.
        replications: Make exactly so many, whatever the precision.
        horizon: How long a long run is measured. By default it is found.
        warm_up: How much of a long run is discarded first. By default, half the horizon.
        seed: The same seed gives the same result, on any number of workers.
        jobs: How many local processes to use.
        scheduler: The address of a Dask scheduler, to run on its cluster.

    Returns:
        The estimates by name, with their `intervals`. If `converged` is false, the precision was
        not met or an interval cannot be trusted; read the `notes`.

    Raises:
        ModelError: The model is wrong, or a replication does not end.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> up, down = net.place("up", 1), net.place("down")
        >>> _ = net.timed("fail", 0.1, inputs=up, outputs=down)
        >>> _ = net.timed("repair", delay="uniform(1, 4)", inputs=down, outputs=up)
        >>> result = srn.simulate(net, measures={"availability": srn.steady(up)}, seed=1)
        >>> low, high = result.intervals["availability"]
        >>> result.converged, round(low, 1), round(high, 1)
        (True, 0.8, 0.8)
    """
    settings = Settings(
        _fraction("precision", precision),
        _fraction("confidence", confidence),
        None if events is None else _whole("events", events, 1),
        None if replications is None else _whole("replications", replications, 2),
        None if horizon is None else _time("horizon", horizon, math.ulp(0)),
        None if warm_up is None else _time("warm_up", warm_up, 0),
        _whole("seed", seed, 0),
    )
    net = _single_net(model, parameters, measures)
    only = only if only is None or isinstance(only, str | Name) else list(only)
    try:
        study = _Study(net, only, all, settings)
    except UncountableError:
        # Through its phases a delay has a rate, so such a net is simulated as it is solved.
        delays = [t.delay for t in net.transitions.values() if t.delay]
        if not delays or any(not is_phase_type(delay) for delay in delays):
            raise
        net = Expansion(net, parameter_values(net.parameters)).net
        study = _Study(net, only, all, settings)
    return study.run(jobs, scheduler)


def _single_net(
    model: Model, parameters: Mapping[str, Any] | None, measures: Mapping[str, ExprLike] | None
) -> Net:
    model = adjusted(model, parameters)
    if not isinstance(model, Net | Template):
        raise ModelError(
            "a hierarchy passes exact results between its submodels, so it cannot be simulated as "
            f"a whole. Simulate one of them ({listing(model.submodels)}) with --net, or use "
            "`srn solve`, which takes delays in submodels too"
        )
    net = as_net(model.with_measures(measures) if measures else model).copy()
    net.validate()
    return net


class _Study:
    """A net's measures, as queries in families of replications."""

    def __init__(
        self, net: Net, only: Iterable[str] | None, everything: bool, settings: Settings
    ) -> None:
        self.net, self.settings = net, settings
        values = parameter_values(net.parameters)
        rule = Rule(_with_numbers(net, values), strict=False)
        self.exprs, self.queries = _tables(net, only, everything), dict[Expr, Estimand]()
        maker = StatisticMaker(rule, values)
        for key, table in self.exprs.items():
            for name, expr in table.items():
                table[name] = expr = in_samples(_bound(expr, values))
                with located(key, name):
                    new = (op for op in operators_in(expr) if op not in self.queries)
                    self.queries |= {op: maker.query(op) for op in new}
        tokens = max(sum(initial_marking(net, values)), 1)

        def most(place: str) -> float:
            capacity = net.places[place].capacity
            return tokens if capacity is None else evaluate(capacity, values)

        self.switch = Switch(rule, values, most)
        self.given_up = 0  # The events of runs that no longer count.
        self._arrange()

    def _arrange(self) -> None:
        """Make the families and the measures. Ensembles keep what they have found."""
        switch, families = self.switch, dict[int, list[Estimand]]()
        for query in sorted(self.queries.values(), key=lambda q: (q.family, q.condition is None)):
            if query.operator not in switch.forms:
                families.setdefault(query.family, []).append(query)
        exprs = (expr for table in self.exprs.values() for expr in table.values())
        linked = set(operators_in(*(expr for expr in exprs if not isinstance(expr, Operator))))
        positions = {
            family: [q for q, query in enumerate(members) if query.operator in linked]
            for family, members in families.items()
        }
        self.runner = Runner(switch.rule, switch.values, families, positions)
        plain = [
            StatisticSeries(f, queries, self.settings.seed, switch.most)
            for f, queries in families.items()
        ]
        self.families = [*plain, *switch.series.values()]
        sources: dict[Expr, tuple[Series, int]] = {
            query.operator: (series, q)
            for series in plain
            for q, query in enumerate(series.queries)
        }
        sources |= {name: (series, 0) for name, series in switch.series.items()}

        def measure(expr: Expr) -> Measure:
            formed = rewrite(expr, lambda node: switch.forms.get(node, node), into_operators=False)
            return Measure(formed, sources)

        self.tables = {
            key: {name: measure(expr) for name, expr in table.items()}
            for key, table in self.exprs.items()
        }

    def _simulate(self, jobs: int, scheduler: str | None) -> Control:
        """Run to the end. Plain runs begin again whenever some of their queries go over."""
        switch, spent = self.switch, 0
        while True:
            named = {
                name if key == "measures" else f"{key}.{name}": measure
                for key, table in self.tables.items()
                for name, measure in table.items()
            }
            runners = {0: self.runner} | {s.number: s.runner for s in switch.series.values()}
            with Workers(Runners(runners), jobs, scheduler) as workers:
                control = Control(
                    *(self.runner, workers, self.families, named, self.tables["measures"] or named),
                    *(self.settings, switch.experience, spent),
                )
                try:
                    if control.run(switch.from_hopeless):
                        return control
                except EndlessError as error:
                    if not switch.from_queries(control, error.waiting):
                        raise
                    self.given_up += control.longest
            self.given_up += sum(s.events for s in self.families if s not in switch.series.values())
            spent = charged(self.given_up, control.budget)
            self._arrange()

    def run(self, jobs: int, scheduler: str | None) -> Estimates:
        control = self._simulate(jobs, scheduler)
        named, judged = control.named, control.judged
        outcomes = {name: control.finished(measure) for name, measure in named.items()}
        undefined = [name for name, (bounds, _) in outcomes.items() if math.isnan(bounds.low)]
        if undefined:
            message = "it is undefined: it comes to something like 0 / 0 or inf - inf"
            raise ModelError(*(Fault(message, ("measures", name)) for name in undefined))
        drifting = [name for name, (_, drift) in outcomes.items() if drift]
        short = [name for name in judged if control.shortfall(outcomes[name][0]) > 1]
        notes = [
            *self.net.notes,
            *compared_means(self.net._wanted(None)),
            *control.notes(),
            *_unseen(named),
            *modes.notes(),
        ]
        if drifting:
            warm_up = max(s.warm_up for name in drifting for s, _ in named[name].sources.values())
            notes.append(
                f"{listing(drifting)} had not settled by time {warm_up:.3g}: "
                "there may be no steady state, or the runs need a longer warm-up or more --events"
            )
        if short and not self.settings.replications:
            notes.append(
                f"{listing(short)} did not reach a precision of {self.settings.precision:g} within "
                f"the budget of {control.budget:,} events; raise it with --events"
            )

        converged = not (short or drifting or control.untrusted())

        def estimates(key: str, *more: Any) -> Estimates:
            prefix = "" if key == "measures" else f"{key}."
            found = {name: outcomes[prefix + name][0] for name in self.tables[key]}
            values = {name: bounds.value for name, bounds in found.items()}
            ends = {name: (bounds.low, bounds.high) for name, bounds in found.items()}
            return Estimates(values, ends, self.settings.confidence, converged, *more)

        parts = {key: estimates(key) for key in self.tables if key != "measures"}
        return estimates("measures", self._account(control), tuple(notes), parts)

    def _account(self, control: Control) -> dict[str, Any]:
        count = sum(series.count for series in self.families)
        events = self.given_up + sum(series.events for series in self.families)
        account: dict[str, Any] = {"events": events, "replications": count}
        parts = [f"{events:,} events", f"{count:,} replications"]
        for series in self.families:
            if series.family == LONG and "horizon" not in account:
                account |= {"warm_up": series.warm_up, "horizon": series.horizon}
                parts.append(f"warm-up {series.warm_up:.3g}, horizon {series.horizon:.3g}")
        # The interval of a quantile may hold one value alone, and yet it is an estimate.
        for name, measure in control.named.items():
            _, low, high = measure.bounds(self.settings.confidence)
            if low == high and not all(s.exact(q) for s, q in measure.sources.values()):
                account.setdefault("one_value", []).append(name)
        if rare := [
            n for n, m in control.named.items() if any(s.number for s, _ in m.sources.values())
        ]:
            account["rare"] = rare
            parts.append(f"weighted ensembles for {listing(rare)}")
        summary = "; ".join([*parts, f"seed {self.settings.seed}"])
        return {"summary": summary, **account, "seed": self.settings.seed}


def _tables(net: Net, only: Iterable[str] | None, everything: bool) -> _Tables:
    tables = {"measures": net._wanted(net._names(only))}
    return tables | net._reports() if everything or not net.measures else tables


def _with_numbers(net: Net, values: Mapping[str, float]) -> Net:
    """A copy with the parameters' values in its transitions, which makes its code faster."""
    twin = net.copy()
    twin._formulas = {name: simplify(expr, values) for name, expr in net.formulas.items()}
    twin._transitions = {
        name: t.mapped(lambda expr: simplify(expr, values)) for name, t in net.transitions.items()
    }
    return twin


def _bound(expr: Expr, values: Mapping[str, float]) -> Expr:
    """A measure with numbers for the parameters outside its operators."""
    numbers = {name: Number(values[name]) for name in names_in(expr, into_operators=False)}
    return substitute(expr, numbers, into_operators=False)


def _unseen(measures: Mapping[str, Measure]) -> Iterator[str]:
    """Warnings about the measures that rest on events seen seldom or never."""
    never, alike, seldom, heavy = (list[str]() for _ in range(4))
    for name, measure in measures.items():
        sources = measure.sources.values()
        if means := [s.tally.moments.mean[q] for s, q in sources if s.unvaried(q)]:
            # Beside a mean that is not zero, what an event adds may be lost in rounding.
            (alike if all(means) else never).append(name)
        elif rough := [series for series, q in sources if series.rough(q)]:
            (heavy if any(series.number for series in rough) else seldom).append(name)
    if never:
        yield (
            f"{listing(never)}: every replication gave the same value, so an event may never have "
            "been seen. The interval is a bound on what could have been missed"
        )
    if alike:
        yield (
            f"{listing(alike)}: the replications agree to ten digits, so whatever changes the "
            "value is too rare or too slight to show. The interval is a bound on what could have "
            "been missed; for a probability near 1, measure the opposite condition"
        )
    if seldom:
        yield f"{listing(seldom)}: a few replications decide the estimate, so its interval is rough"
    if heavy:
        yield (
            f"{listing(heavy)}: the estimate rests on a few heavy weights, so its interval is "
            "rough, and heavier ones may be unseen; raise --events"
        )


def _fraction(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise SrnError(f"{name} must lie between 0 and 1, not {value!r}")
    return float(value)


def _whole(name: str, value: Any, least: int) -> int:
    number: Any = value if isinstance(value, numbers.Real) else math.nan
    if not (least <= number < 1e300 and number % 1 == 0):
        raise SrnError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(number)


def _time(name: str, value: Any, least: float) -> float:
    if not (isinstance(value, numbers.Real) and least <= float(value) < 1e300):
        rule = "above 0" if least else "0 or more"
        raise SrnError(f"{name} must be a finite time, {rule}, not {value!r}")
    return float(value)
