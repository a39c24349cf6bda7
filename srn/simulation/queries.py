"""Measure operators as the things that a replication records."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from srn.errors import ModelError
from srn.expressions.derivatives import derivative
from srn.expressions.functions import where
from srn.expressions.scalar import evaluate, simplify
from srn.expressions.tree import (
    ONE,
    ZERO,
    Activity,
    Expr,
    Operator,
    rewrite,
    total,
    walk,
)
from srn.simulation.recording import ENTRIES, HIT, INTEGRAL, UNTIL, VALUE
from srn.statespace.rule import Rule

#: Replications are of three families: long runs, runs up to a time, and runs up to a condition.
LONG, TIMED, OPEN = range(3)


class UncountableError(ModelError):
    """A measure needs a rate of firing where a simulation can only count firings."""


@dataclass(frozen=True, eq=False)
class Estimand:
    """An operator, with rewards of places alone. `impulses` gives those earned by firings."""

    operator: Operator
    family: int
    kind: int
    time: float
    reward: Expr
    condition: Expr | None
    impulses: Mapping[int, Expr]
    #: What is wanted of the samples if not their mean, as in `Operator.parts`, and its level.
    statistic: str = ""
    level: float = 0.0


class QueryMaker:
    """Makes the queries of one net, for one set of values."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        self.rule, self.values = rule, values
        self._numbers = {name: number for number, name in enumerate(rule.transitions)}
        self._has_delays = any(command.transition.delay for command in rule.commands)

    def query(self, operator: Operator) -> Estimand:
        """What to record for `operator`."""
        op, args = operator.op, operator.arguments
        time = evaluate(args["time"], self.values) if "time" in args else math.inf
        if not time >= 0:
            raise ModelError(f"{op}() needs a time of 0 or more, not {time:g}")
        reward, impulses = self._split(args.get("reward", ONE if op == "time_to" else ZERO))
        condition = None
        if "condition" in args:
            condition = self._condition(args["condition"])
        if op == "reached":  # It ends at either condition, and its reward says which has won.
            reward = self._condition(args["condition"] != 0)
            if "before" in args:
                condition = reward | self._condition(args["before"])
        if op in ("steady", "frequency") or (op == "at" and time == math.inf):
            family, kind = LONG, ENTRIES if op == "frequency" else INTEGRAL
        elif time < math.inf:
            family, kind = TIMED, {"at": VALUE, "reached": HIT}.get(op, INTEGRAL)
        else:
            family, kind = OPEN, HIT if op == "reached" else UNTIL
            condition = ZERO if condition is None else condition
        if kind == VALUE and impulses and self._has_delays:
            raise self._uncountable(impulses, "be read at one instant; use accumulated()")
        return Estimand(operator, family, kind, time, reward, condition, impulses)

    def _condition(self, expr: Expr) -> Expr:
        condition, counted = self._split(expr)
        if counted:
            raise self._uncountable(counted, "be part of a condition")
        return condition

    def _split(self, expr: Expr) -> tuple[Expr, dict[int, Expr]]:
        """`expr` as a reward rate, and a factor of each `fires(T)` that has to be counted."""
        written = simplify(rewrite(self.rule.commands.written_out(expr), self._leaf), self.values)
        counted = [node for node in walk(written) if isinstance(node, Activity)]
        impulses = {
            self._numbers[node.transition]: simplify(derivative(written, node)) for node in counted
        }
        if any(isinstance(node, Activity) for node in walk(*impulses.values())):
            raise self._uncountable(impulses, "be used except as a factor, as in 5 * fires(T)")
        return simplify(
            rewrite(written, lambda n: ZERO if isinstance(n, Activity) else n)
        ), impulses

    def _leaf(self, node: Expr) -> Expr:
        if not isinstance(node, Activity):
            return node
        if node.op == "dead":
            return ~self.rule.commands.any_enabled(range(len(self.rule.commands)))
        return total(map(self._firing_rate, self.rule.commands.members(node.transition)))

    def _firing_rate(self, number: int) -> Expr:
        """A rate is known in each marking, which is more accurate than counting the firings."""
        command = self.rule.commands[number]
        if command.transition.immediate or command.transition.delay:
            return Activity("fires", command.transition.name)
        return where(self.rule.commands.preempted[number], 0, command.intensity)

    def _uncountable(self, impulses: Mapping[int, Expr], what: str) -> UncountableError:
        name = self.rule.transitions[next(iter(impulses))]
        return UncountableError(
            f"a simulation counts the firings of '{name}', which has no rate, "
            f"so fires({name}) cannot {what}"
        )
