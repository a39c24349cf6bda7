"""`passage` and the statistics of a net's chain: from operators to laws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from srn.errors import ModelError
from srn.estimate import Effort
from srn.expressions.intervals import Interval
from srn.expressions.scalar import precisely
from srn.expressions.tree import INFINITY, ZERO, Activity, Operator, walk
from srn.markov.accumulation import Accumulated
from srn.markov.laws import AtTime, Law, check_level
from srn.markov.operators import Analysis, Query
from srn.markov.passages import UntilGoal, check_entry, on_entry
from srn.statespace.space import StateSpace

#: The way from an operator to its arguments' vectors. It is passed in, so that no cycle is kept.
_Queries = Callable[[Operator], Query]


class Distributions:
    """The operators on one chain that are not in `MEANS`. Those of one quantity share its law."""

    def __init__(self, space: StateSpace, analysis: Analysis) -> None:
        self._space, self._analysis = space, analysis
        self._laws: dict[Operator, tuple[Effort, Law]] = {}
        self._answers: dict[tuple[Operator, Effort], Interval] = {}
        self._tied: dict[str, None] = {}

    def prepare(self, operator: Operator, query_of: _Queries) -> None:
        """Raise the faults in the arguments of `operator`."""
        (statistic, mean), space = operator.parts, self._space
        check_level(statistic, precisely(operator.arguments.get("level", ZERO), space.values))
        if (entry := query_of(mean).entry) is not None:
            check_entry(self._analysis, entry)
        if mean.op in ("accumulated", "until"):
            reward = space.exploration.rule.commands.written_out(mean.args[1])
            if any(isinstance(node, Activity) and node.op == "fires" for node in walk(reward)):
                raise ModelError(
                    "the distribution of a number of firings is not solved; have the transition "
                    "put a token in a place that counts them, or use `srn simulate`"
                )

    def answer(self, operator: Operator, query_of: _Queries, effort: Effort) -> Interval:
        """The value of `operator`, as near to `effort` as the methods come."""
        statistic, mean = operator.parts
        query = query_of(mean)
        if not statistic:
            return self._started(query, effort).answer([replace(query, op="time_to")], effort)[0]
        if (operator, effort) not in self._answers:
            level = precisely(operator.arguments.get("level", ZERO), self._space.values)
            law = self._law(mean, query, effort)
            law.tied = False
            self._answers[operator, effort] = law.answer(statistic, level, effort)
            self._tied |= {str(operator): None} if law.tied else {}
        return self._answers[operator, effort]

    def notes(self) -> list[str]:
        """Caveats about the answers so far."""
        return [
            f"in {operator}, the chance at or below the value equals the chance asked for, to ten "
            "digits. If it is in truth a little less, the quantile is the next value up"
            for operator in self._tied
        ]

    def _started(self, query: Query, effort: Effort) -> Analysis:
        return (
            self._analysis if query.entry is None else on_entry(self._analysis, query.entry, effort)
        )

    def _law(self, mean: Operator, query: Query, effort: Effort) -> Law:
        made_for, law = self._laws.get(mean, (effort, None))
        if law is None or (query.entry is not None and made_for.tolerance > effort.tolerance):
            time = precisely(mean.arguments.get("time", INFINITY), self._space.values)
            if mean.op == "at":
                law = AtTime(self._analysis, query)
            elif time.is_finite():
                law = Accumulated(self._analysis, query, time)
            else:
                law = UntilGoal(self._started(query, effort), query)
            self._laws[mean] = effort, law
        return law
