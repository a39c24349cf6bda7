"""Parts of a net that do not affect each other are solved one by one, and then combined."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

from srn.expressions.scalar import precisely
from srn.expressions.tree import INFINITY, MEANS, Expr, Name, Operator, names_in, operators_in
from srn.measures.solution import Solution, Translated
from srn.nets.net import Net
from srn.reductions.contract import Problem, Reduction
from srn.reductions.parts.nets import Component, Components, Part, parts_of
from srn.reductions.parts.rewards import Parts, Reader
from srn.statespace.dependence import as_condition

if TYPE_CHECKING:
    from srn.diagrams.functions import DiscreteFunction

#: A net with no more markings than this is quicker to solve whole.
_SMALL = 1000


class IndependentParts(Reduction):
    """Its problems are the kinds of part.

    Each set of parts that a measure reads, and the whole net, is planned when it is asked.
    """

    optional = True

    def __init__(self, problem: Problem, parts: list[Part], values: Mapping[str, float]) -> None:
        self._parts, self.reader = parts, Reader(problem.net, parts)
        #: The transitions with fixed delays, for each part that has any.
        self.timers = {k: timers for k, part in enumerate(parts) if (timers := part.timers)}
        #: The last diagram of each expression, and what it was made for.
        self.functions: dict[Expr, tuple[Any, DiscreteFunction]] = {}
        components = Components(problem.net, values)
        #: The component of each part.
        self.singles = [components.of([part]) for part in parts]
        self._components = {frozenset([k]): component for k, component in enumerate(self.singles)}
        self._components[frozenset()] = self.singles[0]
        wanted: dict[int, dict[Expr, None]] = {}
        for operator in operators_in(*problem.measures.values()):
            for asked in self._foreseen(operator):
                if (read := self.reader.parts(asked)) == self.reader.everything:
                    continue
                if read not in self._components:
                    self._components[read] = components.of([parts[k] for k in sorted(read)])
                component = self._components[read]
                wanted.setdefault(component.number, {})[component.translated(asked)] = None
        self._equal = components.equal
        self._parameters, problems = problem.net.parameters, []
        for number, net in enumerate(components.nets):
            measures = {str(k): measure for k, measure in enumerate(wanted.get(number, ()))}
            problems.append(replace(problem, model=net, measures=measures))
        # Parts together may be costly to plan, or beyond every method, and seldom are needed.
        kinds = 1 + max(component.number for component in self.singles)
        self.problems, later = problems[:kinds], [*problems[kinds:], problem]
        self._later = [problem.planner.after(IndependentParts, together) for together in later]

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        parts = parts_of(problem.model) if isinstance(problem.model, Net) else []
        return cls(problem, parts, values) if parts else None

    def holds_for(self, values: Mapping[str, float]) -> bool:
        return all(precisely(Name(a), values) == precisely(Name(b), values) for a, b in self._equal)

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        from srn.reductions.parts.solution import PartsSolution

        later = [_Deferred(values, partial(plan.at, values)) for plan in self._later]
        parts = PartsSolution(self, values, [*solutions, *later])
        if self.timers:
            return parts
        return _Deferred(values, lambda: parts if parts.cut or parts.states > _SMALL else later[-1])

    def component(self, parts: Parts) -> Component | None:
        """The least component that holds `parts`, short of the whole net."""
        if parts in self._components:
            return self._components[parts]
        larger = [known for known in self._components if known > parts]
        return self._components[min(larger, key=len)] if larger else None

    def parameters_behind(self, operator: Operator) -> list[str]:
        """The parameters in `operator` and in the transitions of the parts that it reads."""
        transitions = (t for k in self.reader.parts(operator) for t in self._parts[k].transitions)
        names = names_in(operator, *(expr for t in transitions for _, expr in t.expressions()))
        return [name for name in names if name in self._parameters]

    def _foreseen(self, operator: Operator) -> Iterator[Operator]:
        """What components may be asked for its sake, or at least operators on the same rewards."""
        reader = self.reader
        plain = reader.written_out(operator)
        assert isinstance(plain, Operator)
        if reader.facts(plain).opaque:
            return
        if len(plain.args) > 2 or plain.op not in MEANS:  # Races and distributions do not factor.
            yield plain
            return
        terms, time = [plain], plain.arguments.get("time", INFINITY)
        if plain.op in ("steady", "at", "accumulated"):
            terms = operators_in(reader.opened(plain, lambda _: plain.op != "accumulated"))
        if plain.op in ("reached", "time_to"):
            terms = [Operator(plain.op, *plain.args[:-1], c) for c in reader.causes(plain.args[-1])]
        if plain.op != "steady" or self.timers:
            yield plain
        for term in terms:
            yield term
            if len(reader.parts(term)) > 1 and term.op != "until":
                weights, rest = reader.weighted(term.args[-1])
                if "condition" in term.arguments:
                    weights, rest = {}, as_condition(term.args[-1])
                atoms = (a for own in reader.skeleton(rest).atoms.values() for a in own.values())
                for reward in (*weights.values(), *atoms):
                    yield (
                        Operator("steady", reward)
                        if time is INFINITY
                        else Operator("at", time, reward)
                    )


class _Deferred(Translated):
    """The solution that `find` gives, at the first question."""

    def __init__(self, values: Mapping[str, float], find: Callable[[], Solution]) -> None:
        self.values, self.translate, self._find = values, lambda expr: expr, find

    @cached_property
    def inner(self) -> Solution:  # type: ignore[override]
        return self._find()
