"""Measures of one net for one set of values: from expressions to queries on its chain."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from srn.errors import Fault, ModelError, located
from srn.estimate import Estimate
from srn.expressions.intervals import Interval, enclose_all
from srn.expressions.scalar import evaluate, precisely
from srn.expressions.tree import OPERATORS, Expr, Name, Operator, names_in, walk
from srn.markov.accuracy import within
from srn.markov.chain import Chain, every_probability
from srn.markov.operators import Analysis, Query
from srn.measures.rewards import RewardCode
from srn.native.arguments import Flags, Floats
from srn.result import Result
from srn.statespace.graph import ReachabilityGraph
from srn.statespace.markings import Distribution

_REWARDS_AT_ONCE = 2**25  # Entries, so that a report on every place takes little memory.


class Evaluation:
    """A graph and the analysis of its chain. `earlier` lends what it has worked out."""

    def __init__(
        self,
        graph: ReachabilityGraph,
        code: RewardCode,
        tolerance: float,
        earlier: Evaluation | None = None,
    ) -> None:
        self.graph, self.code, self.tolerance = graph, code, tolerance
        elimination = graph._elimination
        self._rewards: dict[Expr, Floats] = {}
        self._conditions: dict[Expr, Flags] = {}
        loss = graph._rule.program.relative_error(graph.parameters)
        self.analysis: Analysis = Analysis(
            elimination.rates, elimination.initial, elimination.doubt + loss
        )
        if earlier is None or earlier.graph.markings is not graph.markings:
            return
        if earlier.graph._elimination is not elimination:
            self.analysis.guess = earlier.analysis.guess
            return
        self.analysis = earlier.analysis
        old, new = earlier.graph.parameters, graph.parameters
        for expr in earlier._rewards:
            written_out = code.written_out(expr)
            used = new if code.program([expr])[0].functions else names_in(written_out)
            if any(old.get(name) != new.get(name) for name in used):
                self.analysis.forget()
                return
        self._rewards, self._conditions = earlier._rewards, earlier._conditions

    @property
    def chain(self) -> Chain:
        return self.graph.chain()

    def reward(self, expr: Expr) -> Floats:
        """The value of `expr` in each tangible marking."""
        if expr not in self._rewards:
            self._rewards[expr] = self.code.values(self.graph, [expr])[0]
        return self._rewards[expr]

    def condition(self, expr: Expr) -> Flags:
        """Whether `expr` holds in each tangible marking."""
        if expr not in self._conditions:
            self._conditions[expr] = self.reward(expr) != 0
        return self._conditions[expr]

    def query(self, operator: Operator) -> Query:
        """`operator` with its arguments worked out."""
        args = dict(zip(OPERATORS[operator.op], operator.args, strict=True))
        time = evaluate(args["time"], self.graph.parameters) if "time" in args else math.inf
        condition = self.condition(args["condition"]) if "condition" in args else None
        if "reward" not in args:
            return Query(operator.op, None, condition, time)
        reward, counts = self.reward(args["reward"]), self.code.program([args["reward"]])[1]
        doubt = self.graph._elimination.count_doubt if counts else 0.0
        return Query(operator.op, reward, condition, time, doubt)

    def measures(self, measures: Mapping[str, Expr], notes: list[str]) -> dict[str, Estimate]:
        """The values of measures that do not refer to each other."""
        queries: dict[Expr, Query] = {}
        for node in walk(*measures.values(), into_operators=False):
            if isinstance(node, Operator):
                try:
                    queries[node] = self.query(node)
                except ModelError:
                    users = (n for n, e in measures.items() if any(node is m for m in walk(e)))
                    with located("measures", next(users)):
                        raise

        def combine(answers: list[Interval]) -> dict[str, Interval]:
            leaves = dict(zip(queries, answers, strict=True))

            def leaf(node: Expr) -> Interval:
                if isinstance(node, Name):
                    return Interval.at(precisely(node, self.graph.parameters))
                return leaves[node]

            return _named(list(measures), enclose_all(list(measures.values()), leaf))

        results = within(self.tolerance, self.analysis, list(queries.values()), combine, notes)
        faults = [
            Fault(_trouble(result.value), ("measures", name))
            for name, result in results.items()
            if math.isnan(result.value) or math.isinf(result.error)
        ]
        if faults:
            raise ModelError(*faults)
        return results

    def distribution(self) -> Distribution:
        """The long-run probability of each tangible marking."""
        return self._distribution

    @cached_property
    def _distribution(self) -> Distribution:
        probabilities = every_probability(self.analysis, self.tolerance)
        return Distribution(self.graph._tangible_markings, probabilities)

    def mean_tokens(self) -> Result:
        """The long-run mean of each place."""
        net = self.graph.net
        if net.token_groups is not None:
            groups = net.token_groups
            return self._means(list(groups), lambda names: self._rows([groups[n] for n in names]))
        markings = self.graph._tangible_markings
        return self._means(
            list(net.places), lambda names: [markings.tokens(n).astype(np.float64) for n in names]
        )

    def throughput(self) -> Result:
        """The long-run firing rate of each transition."""
        net = self.graph.net
        names = list(net.transitions if net.firing_groups is None else net.firing_groups)
        return self._means(names, lambda some: [self.code.firings(self.graph, n) for n in some])

    def _rows(self, exprs: Sequence[Expr]) -> list[Floats]:
        return list(self.code.values(self.graph, exprs))

    def _means(self, names: list[str], rewards: Callable[[list[str]], list[Floats]]) -> Result:
        results: dict[str, Estimate] = {}
        step = max(1, _REWARDS_AT_ONCE // self.graph.states)
        for first in range(0, len(names), step):
            some = names[first : first + step]
            vectors = rewards(some)
            doubt = self.graph._elimination.count_doubt
            queries = [Query("steady", vector, doubt=doubt) for vector in vectors]
            results |= within(self.tolerance, self.analysis, queries, partial(_named, some), [])
        return result_of(results, self.graph.states)


def _named(names: list[str], answers: list[Interval]) -> dict[str, Interval]:
    return dict(zip(names, answers, strict=True))


def result_of(results: Mapping[str, Estimate], states: int, *more: Any) -> Result:
    """A `Result` from estimates."""
    values = {name: result.value for name, result in results.items()}
    return Result(values, {name: result.error for name, result in results.items()}, states, *more)


def _trouble(value: float) -> str:
    if math.isnan(value):
        return "it is undefined: it comes to something like 0 / 0 or inf - inf"
    return "it is too large: the limit is about 1.8e308"
