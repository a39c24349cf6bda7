"""PRISM's properties as measures, and its formulas, labels and reward structures as formulas."""

from __future__ import annotations

from srn.errors import ModelError, did_you_mean
from srn.expressions import functions as f
from srn.expressions.scalar import simplify
from srn.expressions.tree import (
    INFINITY,
    ONE,
    ZERO,
    Activity,
    Apply,
    Expr,
    Name,
    Number,
    total,
    walk,
)
from srn.translators.identifiers import Names
from srn.translators.prism.composition import Silent
from srn.translators.prism.constants import asking_for
from srn.translators.prism.facts import Facts
from srn.translators.prism.parser import Reward
from srn.translators.prism.syntax import reward_to_reach
from srn.translators.prism.terms import TRUE
from srn.translators.prism.translation import Translation
from srn.translators.prism.typed import LackingError, Typed, negated

_PATHS = ("X", "F", "G", "U", "W", "release")


class Properties:
    """Adds to the net of a `translation` what its program asks, and the names to ask with."""

    def __init__(self, translation: Translation) -> None:
        self._translation, self._net = translation, translation.net
        self._scope, self._program = translation.scope, translation.program
        #: Each structure's reward for states, and that with the rewards for actions added.
        self._rewards = {name: self._rates(items) for name, items in self._program.rewards.items()}

    def add_formulas(self) -> None:
        """Formulas keep their names. Labels and rewards get a prefix where theirs is taken."""
        entries = []
        for name, (value, at) in sorted(self._program.formulas.items(), key=lambda e: '"' in e[0]):
            with at.blamed():
                if name in self._program.constants:
                    raise ModelError(f"'{name}' is declared twice; rename one of them")
                typed = self._scope.typed(value)
                if name[0] == '"':
                    entries.append(("label.", name[1:-1], typed.as_kind("bool", "a label")))
                else:
                    entries.append(("", name, typed.expr))
        entries += [("rewards.", name, rates[1]) for name, rates in self._rewards.items()]
        net, constants = self._net, self._translation.constants
        for prefix, name, expr in entries:
            if not constants.open_in(expr) and net.formulas.get(name) is not expr:
                taken = any(name in table for table in (net.places, net.formulas, constants.names))
                net.formula(prefix + name if taken or name.isdigit() else name, expr)

    def add_measures(self) -> None:
        """A property that cannot be worked out is left out, with a note that says why."""
        names = Names(self._program.constants)
        for name, (value, at) in self._program.properties.items():
            try:
                with at.blamed():
                    measure = self._measure(value)
            except LackingError as error:
                why = f"srn cannot work out {error.faults[0].message}"
            else:
                if not (needed := self._translation.constants.open_in(measure)):
                    self._net.measure(given := names.fresh(name), measure)
                    if given != name:
                        self._net.notes.append(
                            f"the property '{name}' is '{given}': its name is taken"
                        )
                    continue
                why = f"it {asking_for(needed)}"
            self._net.notes.append(f"'{name}' (line {at.line}) is left out: {why}")

    def _rates(self, items: list[Reward]) -> tuple[Expr, Expr]:
        groups, states, actions = self._translation.groups, list[Expr](), list[Expr]()
        known = {c.action for module in self._program.modules.values() for c in module.commands}
        for action, guard, value, at in items:
            with at.blamed():
                test = self._scope.typed(guard).as_kind("bool", "the guard of a reward")
                amount = self._scope.typed(value).as_kind("double", "a reward")
                if action and action not in known and action not in groups:
                    raise ModelError(
                        f"no module has the action '{action}'{did_you_mean(action, known)}"
                    )
            if action is not None:
                counted = [
                    a for a in groups if a == action or (not action and isinstance(a, Silent))
                ]
                amount *= total(Activity("fires", groups[a]) for a in counted)
            term = test if amount is ONE else f.where(test, amount, 0)
            (states if action is None else actions).append(simplify(term, lossless=True))
        return total(states), total([*states, *actions])

    def _measure(self, expr: Expr) -> Expr:
        queries = [node for node in walk(expr, stop=_is_query) if _is_query(node)]
        known = {query: Typed(self._query(query), "double") for query in queries}
        measure = self._scope.typed(expr, known).expr
        for node in walk(measure, into_operators=False):
            if node in self._translation.ranges.places or isinstance(node, Activity):
                raise LackingError("a variable or label outside P, S and R")
        return measure

    def _query(self, query: Expr) -> Expr:
        if _op(query) == "S":
            return f.steady(self._condition(query.args[0]))
        if _op(query) == "P":
            return self._probability(query.args[0])
        (states, reward), path = self._structure(query.args[0]), query.args[1]
        if _op(path) == "long run":
            return f.steady(reward)
        if _op(path) in ("I", "C"):
            time = self._time(path.args[0])
            return f.at(time, states) if _op(path) == "I" else f.accumulated(time, reward)
        if _op(path) != "F" or path.args[0] is not ZERO or path.args[1] is not INFINITY:
            raise LackingError("a reward over this path; R takes S, I=t, C<=t, C and F")
        goal = self._condition(path.args[2])
        return f.time_to(goal) if reward is ONE else reward_to_reach(goal, reward)

    def _structure(self, index: Expr) -> tuple[Expr, Expr]:
        if index is TRUE:
            return ONE, ONE
        if isinstance(index, Name) and index.name[0] == "{":
            if (name := index.name[1:-1]) not in self._rewards:
                raise ModelError(f"unknown rewards '{name}'{did_you_mean(name, self._rewards)}")
            return self._rewards[name]
        if not isinstance(index, Number):
            raise LackingError("a reward structure that an expression chooses")
        if not 1 <= index.value <= len(self._rewards):
            raise ModelError(f"the model has no reward structure number {index}")
        return [*self._rewards.values()][int(index.value) - 1]

    def _probability(self, path: Expr) -> Expr:
        if (op := _op(path)) == "not":
            return 1 - self._probability(path.args[0])
        if op == "X" or op not in _PATHS:
            raise LackingError(
                "the operator X" if op == "X" else "a path that is not one F, G or U"
            )
        times = self._time(path.args[0]), self._time(path.args[1])
        *left, right = map(self._condition, path.args[2:])
        if op in ("F", "U"):
            return self._until(left[0] if left else ONE, right, *times)
        if op == "W":  # As PRISM defines them.
            return 1 - self._until(negated(right), negated(left[0] | right), *times)
        return 1 - self._until(negated(left[0]) if left else ONE, negated(right), *times)

    def _until(self, stay: Expr, goal: Expr, start: Expr, end: Expr) -> Expr:
        """The probability of `stay U[start,end] goal`."""
        before = None if stay is ONE else negated(stay)
        if start is ZERO:
            return f.reached(end, goal, before)
        if before is None and start is end:
            return f.at(end, goal)
        if before is None or not Facts(self._translation.ranges, [stay, goal]).impossible:
            raise LackingError(
                "a time bound with a lower end (>=t or [t1,t2]), except F[t,t] and a U whose two "
                "conditions exclude each other"
            )
        # Such a path ends when `stay` first fails, which must not be before `start`.
        early = f.where(start > 0, f.reached(start, goal, before), 0)
        return f.where(start <= end, f.reached(end, goal, before) - early, ZERO / ZERO)

    def _condition(self, expr: Expr) -> Expr:
        return self._scope.typed(expr).as_kind("bool", "the condition of a property")

    def _time(self, expr: Expr) -> Expr:
        time = self._scope.typed(expr).as_kind("double", "a time")
        if self._translation.ranges.varies(time):
            raise ModelError("a time may use constants, but no variable")
        return time


def _op(expr: Expr) -> str:
    return expr.op if isinstance(expr, Apply) else ""


def _is_query(expr: Expr) -> bool:
    return _op(expr) in ("P", "S", "R")
