"""What follows from a guard and the variables' ranges, whatever values the constants take.

Facts are linear forms that are 0 or more. A claim is proved by cancelling its terms against
facts, one at a time, as in Fourier-Motzkin elimination. The search is short, so a true claim may
stay unproved: that costs a test while exploring, and never a wrong answer.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

from srn.expressions.scalar import simplify
from srn.expressions.tree import (
    COMPARISONS,
    ONE,
    ZERO,
    Apply,
    Expr,
    Number,
    is_condition,
    total,
    walk,
)
from srn.translators.exporting import conjuncts
from srn.translators.prism.typed import negated

#: Whole coefficients of terms that are not linear themselves. That of `ONE` is the constant.
Form: TypeAlias = Mapping[Expr, int]
#: The most facts that one proof may use, and the most steps that it may try.
_MOST_FACTS, _MOST_STEPS = 4, 150


def combined(*parts: tuple[int, Form]) -> Form:
    """The sum of forms, each times its factor."""
    found: dict[Expr, int] = defaultdict(int)
    for factor, form in parts:
        for term, coefficient in form.items():
            found[term] += factor * coefficient
    return {term: coefficient for term, coefficient in found.items() if coefficient}


def as_expression(form: Form) -> Expr:
    """The value of `form`."""
    return simplify(
        total(-term if c == -1 else c * term for term, c in form.items()), lossless=True
    )


class Ranges:
    """The `places`, the names that are `whole`, and what holds of them in every marking."""

    def __init__(
        self, bounds: Mapping[Expr, tuple[Expr, Expr | None]], whole: Collection[Expr]
    ) -> None:
        self.places, self.whole = bounds.keys(), {ONE, *bounds, *whole}
        self._forms: dict[Expr, Form] = {}
        self.facts: dict[Expr, list[Form]] = defaultdict(list)
        widths: dict[Expr, None] = {}
        for place, (low, high) in bounds.items():
            self.facts[place].append(self.form(place - low))
            if high is not None:
                self.facts[place].append(self.form(high - place))
                widths[high - low] = None
        for width in map(self.form, widths):
            for term in width:
                self.facts[term].append(width)

    def form(self, expr: Expr) -> Form:
        """`expr` as a linear form."""
        done = self._forms
        for node in walk(expr, stop=lambda n: n in done or _op(n) not in ("+", "neg", "*")):
            if node in done:
                continue
            done[node] = {node: 1}
            if isinstance(node, Number) and node.value % 1 == 0:
                done[node] = combined((int(node.value), {ONE: 1}))
            elif _op(node) in ("+", "neg"):
                done[node] = combined(
                    *((1 if _op(node) == "+" else -1, done[a]) for a in node.args)
                )
            elif _op(node) == "*" and len(node.args) == 2:
                for factor, other in (node.args, node.args[::-1]):
                    if done[factor].keys() <= {ONE}:
                        done[node] = combined((done[factor].get(ONE, 0), done[other]))
        return done[expr]

    def varies(self, *exprs: Expr) -> bool:
        """Whether a place is read."""
        return not self.places.isdisjoint(walk(*exprs))


class Facts:
    """What is known where all of `conditions` hold."""

    def __init__(
        self, ranges: Ranges, conditions: Iterable[Expr], within: Facts | None = None
    ) -> None:
        self.ranges = ranges
        self._terms = dict.fromkeys(term for c in conditions for term in conjuncts(c))
        self._facts: dict[Expr, list[Form]] = dict(within._facts) if within else {}
        self._settled: dict[tuple[Expr, bool], bool] = {}
        #: The steps left to the proof under way, if there is one. The branches of an `if` share it.
        self._steps: list[int] = within._steps if within else []
        for term in sorted(self._terms, key=lambda term: _op(term) == "!="):
            if (op := _op(term)) in COMPARISONS:
                for sign, form in zip("><", self._sides(term), strict=True):
                    if op == "==" or op[0] == sign or (op == "!=" and self._proves(form)):
                        strict = op in ("<", ">", "!=") and form.keys() <= ranges.whole
                        self._learn(_less_one(form) if strict else form)

    def _sides(self, comparison: Expr) -> tuple[Form, Form]:
        left, right = map(self.ranges.form, comparison.args)
        return combined((1, left), (-1, right)), combined((1, right), (-1, left))

    def _learn(self, fact: Form) -> None:
        for term in fact:
            self._facts[term] = [*self._facts.get(term, ()), fact]

    def _about(self, term: Expr) -> list[Form]:
        found = [*self._facts.get(term, ()), *self.ranges.facts.get(term, ())]
        if _op(term) == "%":  # Its divisor is above 0, or it is undefined.
            divisor = term.args[1].args[0] if term.args[1].args else term.args[1]
            found += {term: 1}, self.ranges.form(divisor - term - 1)
        return [*found, {term: 1}] if is_condition(term) else found

    @property
    def impossible(self) -> bool:
        """Whether the conditions are shown never to hold together."""
        return any(self.shows(term, False) for term in self._terms)

    def shows(self, condition: Expr, truth: bool = True) -> bool:
        """Whether `condition` is shown to have this `truth`."""
        if (condition, truth) not in self._settled:
            self._settled[condition, truth] = self._shows(condition, truth)
        return self._settled[condition, truth]

    def _shows(self, condition: Expr, truth: bool) -> bool:
        claim, op = condition if truth else negated(condition), _op(condition)
        if claim in self._terms or condition is (ONE if truth else ZERO):
            return True
        if op == "not":
            return self.shows(condition.args[0], not truth)
        if op in ("and", "or"):
            needed = all if (op == "and") == truth else any
            return needed(self.shows(arg, truth) for arg in condition.args)
        if (op := _op(claim)) not in COMPARISONS:
            return False
        above, below = self._sides(claim)
        if op == "==":
            return self._proves(above) and self._proves(below)
        forms = [above, below] if op == "!=" else [above if op[0] == ">" else below]
        return any(self._proves(form if op in ("<=", ">=") else _less_one(form)) for form in forms)

    def simplest(self, expr: Expr) -> Form:
        """The form of `expr`, less the places whose values are known."""
        form = self.ranges.form(expr)
        for place in [term for term in form if term in self.ranges.places]:
            for fact in self._about(place):
                alone = fact[place] == 1 and not self.ranges.varies(*fact.keys() - {place})
                if alone and self._proves(combined((-1, fact))):
                    form = combined((1, form), (-form[place], fact))
                    break
        return form

    def _proves(self, claim: Form) -> bool:
        if self._steps:
            return self._search(claim, _MOST_FACTS)
        self._steps.append(_MOST_STEPS)
        proved = self._search(claim, _MOST_FACTS)
        self._steps.clear()
        return proved

    def _search(self, claim: Form, facts_left: int) -> bool:
        terms = [term for term in claim if term is not ONE]
        if not terms:
            return claim.get(ONE, 0) >= 0
        self._steps[0] -= 1
        if self._steps[0] < 0:
            return False
        term = max(terms, key=lambda t: (bool(t.args), t in self.ranges.places))
        factor, op = claim[term], _op(term)

        def holds_with(value: Expr, facts: Facts = self) -> bool:
            parts = (1, claim), (-factor, {term: 1}), (factor, self.ranges.form(value))
            return facts._search(combined(*parts), facts_left)

        if op == "if":
            test, then, otherwise = term.args
            cases = (then, test), (otherwise, negated(test))
            return all(holds_with(value, Facts(self.ranges, [case], self)) for value, case in cases)
        if op in ("min", "max"):
            return (all if (op == "min") == (factor > 0) else any)(map(holds_with, term.args))
        return facts_left > 0 and any(
            self._search(combined((abs(fact[term]), claim), (-abs(factor), fact)), facts_left - 1)
            for fact in self._about(term)
            if fact[term] * factor > 0
        )


def _less_one(form: Form) -> Form:
    return combined((1, form), (-1, {ONE: 1}))


def _op(expr: Expr) -> str:
    return expr.op if isinstance(expr, Apply) else ""
