"""Symmetry: a net with like parts is solved on classes of markings.

The symmetry is that of the net alone. An operator that tells copies apart is averaged over them
if it is a mean. Otherwise it gets a quotient of its own, with the symmetry that it leaves.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import truediv
from typing import Any, Self

from srn import gradient as why
from srn.errors import LimitError, ModelError
from srn.estimate import Effort
from srn.expressions.functions import enabled
from srn.expressions.intervals import Interval
from srn.expressions.tree import ONE, Expr, Operator, operators_in
from srn.gradient import Gradient
from srn.measures.arithmetic import OperatorSolution
from srn.measures.solution import Solution
from srn.nets.definitions import initial_marking
from srn.nets.delays import ADVICE
from srn.reductions.contract import Plan, Problem, Reduction
from srn.reductions.symmetry.counting import FIRST_STATES, wider
from srn.reductions.symmetry.quotient import Quotient
from srn.reductions.symmetry.search import has_like_places
from srn.statespace.exploration import Exploration
from srn.statespace.explorer import Explorer
from srn.statespace.markings import Distribution
from srn.statespace.outline import Outline
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.survey import holds
from srn.statespace.unbounded import is_plainly_unbounded
from srn.tables import count_text

#: A fault is sought in so many markings of the whole net, to be told in the words of its author.
_FAULT_MARKINGS = 200_000


class Symmetry(Reduction):
    """Its `problems` are the whole net alone. Quotients are planned as operators call for them."""

    optional = True

    def __init__(self, problem: Problem, values: Mapping[str, float]) -> None:
        self.problem, self.problems, self._values = problem, [problem], values
        self._most_states = FIRST_STATES
        self._quotients: dict[Operator | None, Quotient] = {}
        self._plans: dict[Quotient, Plan] = {}

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        if not has_like_places(problem.net, values):
            return None
        initial_marking(problem.net, values)  # Its faults must name the author's places.
        found = cls(problem, values)
        return found if found.quotient(None).pays else None

    def holds_for(self, values: Mapping[str, float]) -> bool:
        if not self.quotient(None).holds_for(values):
            return False
        self._values = values
        self._quotients = {op: q for op, q in self._quotients.items() if q.holds_for(values)}
        self._plans = {q: self._plans[q] for q in self._quotients.values() if q in self._plans}
        return True

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        return _Classes(self, values, solutions[0])

    def quotient(self, kept: Operator | None) -> Quotient:
        """The smallest net on which `kept` can be asked."""
        if kept not in self._quotients:
            problem = self.problem
            self._quotients[kept] = Quotient(
                problem.net, self._values, problem.ranked, kept, self._most_states
            )
        return self._quotients[kept]

    def known(self) -> list[tuple[Operator | None, Quotient]]:
        """The quotients so far, the smallest first, each with what it keeps."""
        return sorted(self._quotients.items(), key=lambda pair: -pair[1].gain)

    def plan(self, quotient: Quotient) -> Plan:
        """The rest of the way from a quotient."""
        if quotient not in self._plans:
            asked = operators_in(*self.problem.measures.values())
            exprs = {str(k): quotient.translated(op, averaged=True) for k, op in enumerate(asked)}
            measures = {name: expr for name, expr in exprs.items() if expr is not None}
            problem = replace(self.problem, model=quotient.net, measures=measures)
            self._plans[quotient] = problem.planner.after(Symmetry, problem)
        return self._plans[quotient]

    def widen(self, kept: Operator | None) -> bool:
        """Have a quotient made again with more local states, unless there can be no more."""
        if not (most := wider(self._quotients[kept].most_states)):
            return False
        self._most_states = max(self._most_states, most)
        del self._plans[self._quotients.pop(kept)]
        return True


class _Classes(OperatorSolution):
    has_distributions = True

    def __init__(self, symmetry: Symmetry, values: Mapping[str, float], whole: Solution) -> None:
        self.values, self._symmetry, self._whole = values, symmetry, whole
        self._solutions: dict[Quotient, Solution] = {}
        self._unsound: set[Quotient] = set()
        self._asked: dict[Solution, None] = {}

    @property
    def _smallest(self) -> Quotient | None:
        return self._sound(None)

    def _sound(self, kept: Operator | None) -> Quotient | None:
        """The quotient for `kept`, once it is seen to stand for the net. None means the whole."""
        symmetry = self._symmetry
        while (quotient := symmetry.quotient(kept)).steps and quotient not in self._unsound:
            try:
                solution = self._solution(quotient)
                _ = solution.states
                if not (solution.cut and any(step.cut for step in quotient.steps)):
                    return quotient
                self._unsound.add(quotient)  # Only exploring it all shows its local states to do.
            except LimitError:
                raise
            except ModelError:
                self._unsound.add(quotient)
                cut = any(step.cut for step in quotient.steps)
                if cut and is_plainly_unbounded(Rule(symmetry.problem.net), self.values):
                    break  # No number of local states would do.
                if cut and symmetry.widen(kept):
                    continue
                trapped = cut or any(step.clocked for step in quotient.steps)
                if not (trapped or self._start().complete):
                    self._unsound.remove(quotient)
                    raise
        return None

    def _solution(self, quotient: Quotient) -> Solution:
        if quotient not in self._solutions:
            self._solutions[quotient] = self._symmetry.plan(quotient).at(self.values)
        return self._solutions[quotient]

    def _route(self, operator: Operator, derive: bool = False) -> tuple[Quotient | None, Expr]:
        """The quotient that answers an operator, and the operator in its words."""
        if self._smallest is None:
            return None, operator
        for kept, quotient in self._symmetry.known():
            # By a copy's own parameter, the copies that are named differ from the others.
            averaged = not (derive and any(step.parameters for step in quotient.steps))
            expr = quotient.translated(operator, averaged) if quotient.steps else None
            if expr is not None and self._sound(kept) is quotient:
                return quotient, expr
        if (own := self._sound(operator)) is None:
            return None, operator
        expr = own.translated(operator, averaged=False)
        return (None, operator) if expr is None else (own, expr)

    def _ask(self, quotient: Quotient | None) -> Solution:
        solution = self._whole if quotient is None else self._solution(quotient)
        self._asked[solution] = None
        return solution

    @property
    def cut(self) -> bool:
        return any(solution.cut for solution in self._used)

    @property
    def _used(self) -> list[Solution]:
        first = self._whole if (quotient := self._smallest) is None else self._solution(quotient)
        return [*{first: None, **self._asked}]

    @property
    def states(self) -> int:
        return sum(solution.states for solution in self._used) if self.cut else self._markings

    @cached_property
    def _markings(self) -> int:
        if (quotient := self._smallest) is None:
            return self._whole.states
        return quotient.size(self._solution(quotient).space().markings)

    def prepare(self, operator: Operator) -> None:
        quotient, expr = self._route(operator)
        if isinstance(solution := self._ask(quotient), OperatorSolution):
            try:
                solution.prepare_all(expr)
            except LimitError as error:
                raise (self._overlap() if quotient is None else None) or error from None

    def _overlap(self) -> LimitError | None:
        """The reason why the whole net was needed, if it is that two copies' clocks run at once."""
        quotient = self._symmetry.quotient(None)
        clocks = [name for step in quotient.steps[-1:] for name in step.clocked.values()]
        if not clocks:
            return None
        found = self._start()
        for first, second, *_ in (sorted(quotient.members([name])) for name in clocks):
            both = holds(found, enabled(first) & enabled(second)) & ~found.vanishing[: found.done]
            if both.any():
                return LimitError(
                    f"the delays of '{first}' and '{second}' overlap in the marking "
                    f"{found.markings[int(both.argmax())]}, so the copies cannot be counted, and "
                    f"the whole net does not fit. {ADVICE}"
                )
        return None

    def _start(self) -> Exploration:
        """The first markings of the whole net."""
        explorer = Explorer(Rule(self._symmetry.problem.net), self.values)
        return explorer.run(lambda so_far: so_far.found > _FAULT_MARKINGS)

    def answer(self, operators: Sequence[Operator], effort: Effort) -> list[Interval]:
        questions: dict[Solution, dict[str, Expr]] = {}
        for k, operator in enumerate(operators):
            quotient, expr = self._route(operator)
            questions.setdefault(self._ask(quotient), {})[str(k)] = expr
        answers: dict[str, Interval] = {}
        for solution, measures in questions.items():
            answers |= solution.enclose(measures, effort)
        return [answers[str(k)] for k in range(len(operators))]

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        routes = map(self._route, operators_in(measure))
        return all(self._ask(quotient).cancels(expr, effort) for quotient, expr in routes)

    def operator_gradient(self, operator: Operator) -> Gradient:
        quotient, expr = self._route(operator, derive=True)
        found = self._ask(quotient).gradient(expr)
        for step in reversed(quotient.steps if quotient else ()):
            for first, *others in step.parameters:
                # The first stood for all, and each has the same share in that.
                shared = Gradient()
                shared.chain(first, found, first, 1 / (len(others) + 1), 0.0)
                if step.counted.compares_parameters:
                    shared.add(first, 0.0, math.inf)
                for name in (first, *others):
                    found.values[name] = shared.values.get(first, 0.0)
                    found.errors[name] = shared.errors.get(first, 0.0)
                if reason := shared.undefined.get(first):
                    found.undefined |= dict.fromkeys((first, *others), reason)
        return found

    def obstacles(self) -> Mapping[str, str]:
        return dict.fromkeys(self._symmetry.quotient(None).structural, why.SHAPES)

    def account(self) -> dict[str, Any]:
        if (quotient := self._smallest) is None:
            return self._whole.account()
        smallest = self._solution(quotient)
        accounts = [solution.account() for solution in self._used]
        methods = [*dict.fromkeys(m for account in accounts for m in account["methods"])]
        classes = f"{count_text(self.states)} markings as {smallest.states:,} classes"
        classes = "like parts counted" if self.cut else classes
        return {
            "summary": "; ".join((classes, *methods)),
            "methods": methods,
            "classes": smallest.states,
            "explore_seconds": round(sum(account["explore_seconds"] for account in accounts), 6),
        }

    def notes(self) -> list[str]:
        return [note for solution in self._used for note in solution.notes()]

    def space(self) -> StateSpace:
        return self._whole.space()

    def outline(self, rewards: Sequence[Expr]) -> Outline:
        # No two operands of this chain can change places, so what keeps it keeps each reward.
        quotient, _ = self._route(Operator("time_to", reduce(truediv, rewards, ONE)))
        means = [Operator("steady", reward) for reward in rewards]
        found = [quotient.translated(mean, averaged=False) for mean in means] if quotient else []
        if quotient is None or any(operator is None for operator in found):
            return self._whole.outline(rewards)
        return self._solution(quotient).outline([op.args[0] for op in found if op is not None])

    def distribution(self, tolerance: float) -> Distribution:
        return self._whole.distribution(tolerance)
