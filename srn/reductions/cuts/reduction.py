"""The whole net if it fits. Otherwise each operator gets its least net, truncated if need be."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import permutations, product
from typing import Any, Self

import numpy as np

from srn import gradient as why
from srn.errors import LimitError, listing
from srn.estimate import Effort
from srn.expressions.intervals import Interval
from srn.expressions.tree import (
    Activity,
    Expr,
    Name,
    Operator,
    is_condition,
    names_in,
    operators_in,
    total,
)
from srn.gradient import Gradient
from srn.measures.arithmetic import OperatorSolution
from srn.measures.solution import Solution, Translated
from srn.nets.roles import roles_of
from srn.reductions.contract import Plan, Problem, Reduction
from srn.reductions.cuts.chains import InLongRun, InTime, Truncated, UpToTarget, time_of
from srn.reductions.cuts.exact import Cone, Influence, targets_of
from srn.reductions.cuts.ranges import incidence
from srn.reductions.cuts.truncation import FIRST_MARKINGS, Truncation
from srn.statespace.likeliest import LikeliestFirst, PartialSpace
from srn.statespace.markings import Distribution
from srn.statespace.outline import Outline
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.stopping import MaxStatesError

#: The operators that a truncation answers: those with a limit in the long run, and the others.
_LONG_RUN, _TOTALS = ("steady", "frequency", "at"), ("accumulated", "reached", "time_to", "until")
#: A truncation with more states than this is too slow for difference quotients.
_MOST_FOR_QUOTIENTS = 100_000
_TOO_LARGE = "the state space is truncated, and too large for difference quotients"
#: Nothing is known of how conditions go together beyond a truncation, so few may be outlined.
_MOST_CONDITIONS = 4
#: Terms are taken to cancel only if they are known to this relative error.
_KNOWN_WELL = 1e-10


class Cuts(Reduction):
    """Its `problems` are the whole net alone. Cut nets are planned as operators call for them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.problems = problem, [problem]
        self._plans: dict[Cone, Plan] = {}
        self._rules: dict[Cone, Rule] = {}
        self._cones: dict[Operator, tuple[Cone, Operator]] = {}

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self:
        return cls(problem)

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        return _WholeOrCut(self, solutions[0])

    @cached_property
    def influence(self) -> Influence:
        return Influence(self.problem.net)

    @cached_property
    def whole(self) -> Cone:
        """The cone that cuts nothing."""
        net = self.problem.net
        return Cone(frozenset(net.places), frozenset(net.transitions), frozenset())

    def cone(self, operator: Operator) -> tuple[Cone, Operator]:
        """What an operator needs, and the operator in words that a cut leaves true."""
        if operator not in self._cones:
            plain = self.influence.plain(operator)
            self._cones[operator] = self.influence.cone(plain), plain
        return self._cones[operator]

    def plan(self, cone: Cone) -> Plan:
        """The rest of the way from a cut net."""
        if cone not in self._plans:
            asked = map(self.cone, operators_in(*self.problem.measures.values()))
            measures = {str(k): plain for k, (own, plain) in enumerate(asked) if own == cone}
            problem = replace(self.problem, model=self.influence.cut(cone), measures=measures)
            self._plans[cone] = problem.planner.after(Cuts, problem)
        return self._plans[cone]

    def rule(self, cone: Cone) -> Rule:
        """The firing rule of a cut net."""
        if cone not in self._rules:
            self._rules[cone] = Rule(self.plan(cone).problem.net)
        return self._rules[cone]


class _WholeOrCut(Translated, OperatorSolution):
    """The choice waits for the first question, since it needs the net explored."""

    def __init__(self, cuts: Cuts, whole: Solution) -> None:
        assert isinstance(whole, OperatorSolution)
        self._cuts, self._whole = cuts, whole
        self.values, self.translate = whole.values, lambda expr: expr

    @cached_property
    def inner(self) -> OperatorSolution:  # type: ignore[override]
        obstacle = _obstacle(self._whole)
        return self._whole if obstacle is None else _Cut(self._cuts, self.values, obstacle)

    def prepare_all(self, measure: Expr) -> None:
        self.inner.prepare_all(measure)

    def prepare(self, operator: Operator) -> None:
        self.inner.prepare(operator)

    def answer(self, operators: Sequence[Operator], effort: Effort) -> list[Interval]:
        return self.inner.answer(operators, effort)

    def operator_gradient(self, operator: Operator) -> Gradient:
        return self.inner.operator_gradient(operator)

    def obstacles(self) -> Mapping[str, str]:
        return self.inner.obstacles()


def _obstacle(solution: Solution) -> LimitError | None:
    """Why a net cannot be explored whole, if it cannot."""
    try:
        _ = solution.states
    except MaxStatesError:
        raise
    except LimitError as error:
        return LimitError(*error.faults)  # Its traceback would keep the markings.
    return None


class _Cut(OperatorSolution):
    cut = has_distributions = True

    def __init__(self, cuts: Cuts, values: Mapping[str, float], obstacle: LimitError) -> None:
        self.values, self._cuts, self._obstacle = values, cuts, obstacle
        self._nets: dict[Cone, Solution | LimitError] = {cuts.whole: obstacle}
        self._truncations: dict[Hashable, Truncation] = {}
        self._used: dict[Cone, None] = {}
        self._estimated: dict[str, None] = {}

    @property
    def states(self) -> int:
        exact = sum(solution.states for solution in self._exact)
        truncated = sum(truncation.chain.size for truncation in self._truncations.values())
        return exact + truncated or max(self._first.inside, 1)

    @cached_property
    def _first(self) -> PartialSpace:
        """The likeliest markings of the whole net. They show the faults near its start."""
        explorer = LikeliestFirst(self._cuts.rule(self._cuts.whole), self.values)
        return explorer.grown(FIRST_MARKINGS)

    @property
    def _exact(self) -> list[Solution]:
        return [net for net in self._nets.values() if isinstance(net, Solution)]

    def _net(self, cone: Cone) -> Solution | LimitError:
        """The solution of a cut net, or why that will not fit either."""
        if cone not in self._nets:
            solution = self._cuts.plan(cone).at(self.values)
            self._nets[cone] = _obstacle(solution) or solution
        return self._nets[cone]

    def _route(self, operator: Operator) -> tuple[Solution | Truncation, Operator]:
        """What answers an operator, and the operator in its words."""
        cuts, (cone, plain) = self._cuts, self._cuts.cone(operator)
        self._used[cone] = None
        if isinstance(net := self._net(cone), Solution):
            return net, plain
        timers = any(t.delay for t in cuts.plan(cone).problem.net.transitions.values())
        unstopped = not cone.targets.issuperset(targets_of(plain))
        if plain.op not in _LONG_RUN + _TOTALS:
            raise LimitError(f"{operator} cannot be found from a truncation, and {net}")
        if timers or unstopped:
            raise net
        kind: type[Truncated] = InLongRun if plain.op in _LONG_RUN else UpToTarget
        kind = InTime if time_of(plain, self.values) < math.inf else kind
        key = cone, kind, frozenset([plain] if kind is UpToTarget else [])
        if key not in self._truncations:
            most = cuts.problem.planner.max_states
            self._truncations[key] = Truncation(cuts.rule(cone), self.values, kind, most, net)
            cuts.problem.planner.explorations += 1
        return self._truncations[key], plain

    def prepare(self, operator: Operator) -> None:
        if self._counts_for_ever(operator):
            return
        solver, plain = self._route(operator)
        if isinstance(solver, Truncation):
            solver.chain.reward(plain)
        elif isinstance(solver, OperatorSolution):
            solver.prepare_all(plain)

    def answer(self, operators: Sequence[Operator], effort: Effort) -> list[Interval]:
        found = {op: Interval.around(math.inf) for op in operators if self._counts_for_ever(op)}
        batches: dict[Solution | Truncation, dict[Operator, Operator]] = {}
        for operator in (op for op in operators if op not in found):
            solver, plain = self._route(operator)
            batches.setdefault(solver, {})[operator] = plain
        for solver, batch in batches.items():
            if isinstance(solver, Solution):
                measures: dict[str, Expr] = {str(k): op for k, op in enumerate(batch.values())}
                found |= zip(batch, solver.enclose(measures, effort).values(), strict=True)
                continue
            answers = solver.answer([*dict.fromkeys(batch.values())], effort)
            found |= {operator: answers[plain].interval for operator, plain in batch.items()}
            self._estimated |= {f"{op.op}()": None for op, a in answers.items() if not a.bound}
        return [found[operator] for operator in operators]

    def _counts_for_ever(self, operator: Operator) -> bool:
        """Whether it is the long-run mean of a place that nothing reads, and that keeps filling."""
        net, (cone, plain) = self._cuts.problem.net, self._cuts.cone(operator)
        if plain.op != "steady" or not isinstance(place := plain.args[0], Name):
            return False
        if place.name not in net.places or self._cuts.influence.is_read(place.name):
            return False
        rule = self._cuts.rule(cone)
        changes = incidence(rule, self.values)[:, rule.places.index(place.name)]
        names = [rule.transitions[t] for t in np.flatnonzero(changes > 0)]
        groups = net.firing_groups or {name: (name,) for name in names}
        fed = [
            Activity("fires", key) for key, own in groups.items() if own and set(own) <= set(names)
        ]
        return bool(fed) and self.answer([Operator("steady", total(fed))], Effort(0.01))[0].low > 0

    def cancels(self, measure: Expr, effort: Effort) -> bool:
        def known_well(solver: Solution | Truncation, plain: Operator) -> bool:
            if isinstance(solver, Solution):
                return solver.cancels(plain, effort)
            answer = solver.answer([plain], effort)[plain]
            return (
                solver.will_do(plain, answer, effort)
                and answer.interval.width <= _KNOWN_WELL * answer.size
            )

        routes = map(self._route, operators_in(self.restated(measure)))
        return all(known_well(*route) for route in routes)

    def operator_gradient(self, operator: Operator) -> Gradient:
        solver, plain = self._route(operator)
        if isinstance(solver, Solution):
            return solver.gradient(plain)
        # An adjoint would leave out the error of the cut. Difference quotients carry it.
        transitions = self._cuts.rule(self._cuts.cone(operator)[0]).net.transitions.values()
        exprs = [plain, *(expr for t in transitions for _, expr in t.expressions())]
        opaque = self._cuts.influence.is_opaque(*exprs)
        names = [name for name in self.values if opaque or name in names_in(*exprs)]
        if solver.chain.size > _MOST_FOR_QUOTIENTS:
            return Gradient(undefined=dict.fromkeys(names, _TOO_LARGE))
        return Gradient(dict.fromkeys(names, 0.0), dict.fromkeys(names, math.inf))

    def obstacles(self) -> Mapping[str, str]:
        return dict.fromkeys(roles_of(self._cuts.problem.net).discrete, why.SHAPES)

    def _steps(self) -> list[str]:
        """What was done, in a few words each."""
        places, used = self._cuts.problem.net.places, self._used
        unread = any(len(cone.places) < len(places) for cone in used)
        steps = ["left out places that a measure does not need"] * unread
        steps += ["stopped at a target"] * any(cone.targets for cone in used)
        return steps + ["truncated to the likeliest markings"] * bool(self._truncations or not used)

    def account(self) -> dict[str, Any]:
        accounts, truncations = [net.account() for net in self._exact], self._truncations.values()
        methods = self._steps() + [m for account in accounts for m in account["methods"]]
        methods = [
            *dict.fromkeys([*methods, *(m for t in truncations for m in t.chain.methods if m)])
        ]
        seconds = [a["explore_seconds"] for a in accounts] + [
            t.explore_seconds for t in truncations
        ]
        return {
            "summary": "; ".join(methods),
            "methods": methods,
            "explore_seconds": round(sum(seconds), 6),
        }

    def notes(self) -> list[str]:
        notes = [
            "the whole net is unbounded or will not fit, so it was cut, and the number of states "
            "counts only the markings that were explored"
        ]
        if self._estimated:
            notes.append(
                f"the error of {listing(self._estimated)} is an estimate, not a bound: what the "
                "truncation left out was judged from a smaller one and from walks far beyond it"
            )
        return notes + [note for net in self._exact for note in net.notes()]

    def space(self) -> StateSpace:
        raise self._obstacle

    def outline(self, rewards: Sequence[Expr]) -> Outline:
        mean = Operator("steady", total(rewards))
        if rewards and isinstance(net := self._net(self._cuts.cone(mean)[0]), Solution):
            plain = (self._cuts.cone(Operator("steady", reward))[1] for reward in rewards)
            return net.outline([operator.args[0] for operator in plain])
        if len(rewards) > _MOST_CONDITIONS or not all(map(is_condition, rewards)):
            raise self._obstacle
        # Nothing shows what cannot happen beyond the explored markings, so everything may.
        outcomes = tuple(product((0.0, 1.0), repeat=len(rewards)))
        fastest = float(self._first.rates.totals.max())
        return Outline(outcomes, frozenset(permutations(range(len(outcomes)), 2)), fastest)

    def distribution(self, tolerance: float) -> Distribution:
        raise self._obstacle
