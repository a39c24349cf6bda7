"""`passage` and the statistics of a net's chain: from operators to laws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from srn.errors import ModelError
from srn.estimate import Effort
from srn.expressions.derivatives import derivative
from srn.expressions.intervals import Interval
from srn.expressions.scalar import precisely
from srn.expressions.tree import INFINITY, ZERO, Activity, Apply, Expr, Operator, rewrite, walk
from srn.markov.accumulation import Accumulated
from srn.markov.counts import Counted, Firings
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
        if statistic and mean.op != "passage":
            self._law(mean, query_of(mean), Effort(1))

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
            elif firings := self._firings(mean, query):
                law = Counted(self._analysis, query, firings)
            elif time.is_finite():
                law = Accumulated(self._analysis, query, time)
            else:
                law = UntilGoal(self._started(query, effort), query)
            self._laws[mean] = effort, law
        return law

    def _firings(self, mean: Operator, query: Query) -> Firings | None:
        """What each edge and marking earns, if the reward has `fires` in it."""
        space, found = self._space, self._space.exploration
        reward = found.rule.commands.written_out(mean.arguments.get("reward", ZERO))
        if not (counted := _fired(reward)):
            return None
        impulses, sources = np.zeros(found.edges.edges), found.edges.sources()
        for node in counted:
            factor, members = derivative(reward, node), found.rule.counted(node.transition)
            if _fired(factor) or not _linear(reward):
                raise ModelError(f"in a distribution {node} can only be a factor, as in 5 * {node}")
            factors, edges = np.zeros(len(found)), members[found.fired]
            factors[found.tangible] = own = space.reward(factor)[0]
            factors[found.vanishing] = own[0]
            if (members & found.rule.immediate).any() and own.min() < own.max():
                raise ModelError(
                    f"in a distribution the factor of {node} must be constant, since the "
                    "transition is immediate; or use `srn simulate`"
                )
            impulses[edges] += factors[sources[edges]]
        rest = rewrite(reward, lambda n: ZERO if any(n is node for node in counted) else n)
        initial, rates = np.zeros((2, len(found)))
        initial[found.tangible], rates[found.tangible] = space.initial, space.reward(rest)[0]
        goal = np.zeros(len(found), np.bool_)
        goal[found.tangible] = False if query.condition is None else query.condition
        if not impulses[~goal[sources]].any():
            return None
        return Firings(found.edges, found.vanishing, initial, impulses, rates, goal)


def _linear(reward: Expr) -> bool:
    """Whether `fires` stands only in sums, products, quotients and the branches of an `if`."""
    steps = (node for node in walk(reward) if isinstance(node, Apply) and _fired(node))
    return all(
        n.op in ("+", "*", "/", "neg") or (n.op == "if" and not _fired(n.args[0])) for n in steps
    )


def _fired(expr: Expr) -> list[Activity]:
    return [node for node in walk(expr) if isinstance(node, Activity) and node.op == "fires"]
