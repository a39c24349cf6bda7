"""One step as a transition: the arcs that make its updates, and what is left of its guard."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from srn.expressions.functions import maximum
from srn.expressions.scalar import simplify
from srn.expressions.tree import ONE, ZERO, Apply, Expr, Name, Number, apply
from srn.translators.exporting import conjuncts
from srn.translators.prism.composition import Step
from srn.translators.prism.facts import Facts, Ranges, as_expression
from srn.translators.prism.typed import negated


class Arcs:
    """Exploring tests whatever a transition says, so this says as little as it can."""

    def __init__(self, step: Step, ranges: Ranges) -> None:
        self.step, self._ranges = step, ranges
        self._guard = conjuncts(apply("and", *step.guard))
        # A step with a rate of zero is not taken, so `x * mu` is a guard as good as `x > 0`.
        self._facts = Facts(ranges, [*self._guard, *(f != 0 for f in _factors(step.rate, ranges))])

    def escapes(self, place: str, low: Expr, high: Expr | None) -> list[Expr]:
        """The conditions, of those that may hold, under which the step passes these bounds."""
        value = self.step.values[place]
        inside = [value >= low, *([] if high is None else [value <= high])]
        return [negated(test) for test in inside if not self._facts.shows(test)]

    def taken_where(self, condition: Expr) -> Expr:
        """The condition that the step is enabled, and `condition` holds."""
        return simplify(apply("and", condition, *self._guard, self.step.rate > 0), lossless=True)

    def fields(self) -> Mapping[str, Any]:
        """The arguments of `Net.timed`."""
        inputs, outputs = dict[str, Expr](), dict[str, Expr]()
        for place, value in self.step.values.items():
            taken, given = self._moved(Name(place), value)
            inputs |= {place: taken} if taken is not ZERO else {}
            outputs |= {place: given} if given is not ZERO else {}
        fixed = (Name(place) >= n for place, n in inputs.items() if isinstance(n, Number))
        by_arcs = Facts(self._ranges, fixed)
        terms = [term for term in self._guard if not by_arcs.shows(term)]
        by_guard = Facts(self._ranges, self._guard)
        if not all(by_guard.shows(n >= 0) for n in (*inputs.values(), *outputs.values())):
            terms.append(self.step.rate != 0)  # Or a step that is not taken might be a fault.
        guard = simplify(apply("and", *terms), lossless=True)
        return {"rate": self.step.rate, "inputs": inputs, "outputs": outputs, "guard": guard}

    def _moved(self, place: Name, value: Expr) -> tuple[Expr, Expr]:
        """The tokens to take from `place`, and to give it, so that it holds `value`."""
        form = self._facts.simplest(value - place)
        gain, loss = as_expression(form), as_expression({t: -c for t, c in form.items()})
        if not self._ranges.varies(gain):
            return simplify(maximum(loss, 0)), simplify(maximum(gain, 0))
        if place not in form and self._facts.shows(gain >= 0):
            return ZERO, gain
        if place not in form and self._facts.shows(gain <= 0):
            return loss, ZERO
        return place, value


def _factors(rate: Expr, ranges: Ranges) -> Iterator[Expr]:
    """Whole expressions of places that make `rate` zero if they are."""
    pending = [rate]
    while pending:
        node = pending.pop()
        if isinstance(node, Apply) and node.op in ("*", "/"):
            pending += node.args if node.op == "*" else node.args[:1]
        elif (terms := ranges.form(node).keys() - {ONE}) <= ranges.whole and ranges.varies(*terms):
            yield node
