"""An operator over several independent parts as the mean of one decision diagram.

A first passage factors over causes that read different parts, since it survives when all of them
do. A cause on one part is a first passage there. A cause on several is one too if it is a series
system; and if no step undoes it, it has held by a time just when it holds at that time.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from srn.diagrams.diagram import Diagram
from srn.diagrams.functions import DiscreteFunction, Domain
from srn.errors import LimitError, ModelError
from srn.expressions.functions import where
from srn.expressions.scalar import precisely
from srn.expressions.tree import Activity, Expr, Name, apply, is_condition, names_in, walk
from srn.measures.solution import Solution
from srn.reductions.parts.means import Column, Mean
from srn.reductions.parts.nets import Component
from srn.reductions.parts.rewards import Parts
from srn.statespace.dependence import as_condition
from srn.statespace.outline import Outline

if TYPE_CHECKING:
    from srn.reductions.parts.reduction import IndependentParts

#: The most outcomes of one part, each of which is a measure to solve it for.
_MOST_OUTCOMES = 2000


class CoupledError(Exception):
    """An operator does not factor, for the reason given."""


class Variable(NamedTuple):
    """A component as a diagram sees it: through its `atoms`, which have the names of `domain`."""

    component: Component
    domain: Domain
    atoms: tuple[Expr, ...]
    outline: Outline

    def among(self, outcomes: int) -> Expr:
        """The condition that the outcome is in a set, which has a bit for each."""
        chosen = (own for k, own in enumerate(self.domain.outcomes) if outcomes >> k & 1)
        return apply("or", *(apply("and", *map(_equal, self.atoms, own)) for own in chosen))

    def columns(self, weight: Expr | None = None) -> list[Column]:
        """The probability of each outcome, or the mean of `weight` within it."""
        conditions = [self.among(1 << k) for k in range(len(self.domain.outcomes))]
        if weight is not None:
            return [Column("at", where(condition, weight, 0)) for condition in conditions]
        if len(conditions) == 2:
            return [Column("at", conditions[1], complement) for complement in (True, False)]
        return [Column("at", condition) for condition in conditions]


class Form(NamedTuple):
    """The `mean` of `expr`, whose names are those of `domains`, and what integrals need."""

    mean: Mean
    expr: Expr
    variables: Sequence[Variable]
    #: The same mean of another expression; None if that is undefined somewhere.
    of: Callable[[Expr], Mean | None]
    #: For a first passage: those of the components that are factors of it, by the column of each.
    passages: Mapping[int, tuple[Component, Expr]] = {}
    #: The causes that nothing undoes.
    lasting: Sequence[Expr] = ()

    @property
    def fastest(self) -> float:
        """A bound on the rate at which a marking is left."""
        return sum(variable.outline.fastest for variable in self.variables)


class Forms:
    """Makes the forms of operators, at some values of the parameters."""

    def __init__(
        self, split: IndependentParts, values: Mapping[str, float], solutions: Sequence[Solution]
    ) -> None:
        self._split, self._reader = split, split.reader
        self._values, self._solutions = values, solutions
        self._outlines: dict[Hashable, Outline] = {}

    def reward(self, reward: Expr) -> Form:
        """The form of a mean reward."""
        weights, rest = self._reader.weighted(reward)
        expr, found = self._variables(rest, list(weights))
        variables = list(found.values())
        columns = [(v.component, v.columns(weights.get(part))) for part, v in found.items()]
        tested = [k for k, part in enumerate(found) if part in weights]

        def of(expr: Expr) -> Mean | None:
            function = self._function(expr, variables)
            diagram = function.testing(tested) if tested else function.diagram
            return Mean(diagram, columns, self._solutions, not tested) if _finite(diagram) else None

        return Form(of(expr) or _undefined(reward), expr, variables, of)

    def frequency(self, condition: Expr) -> Form:
        """The form of a frequency."""
        function, expr, variables = self._condition(condition)
        columns = [
            (v.component, v.columns() + [Column("frequency", v.among(own)) for own in sets])
            for v, sets in zip(variables, function.critical, strict=True)
        ]
        mean = Mean(function.entries, columns, self._solutions, False)
        return self._of_condition(mean, expr, variables)

    def passage(self, condition: Expr, survival: bool) -> Form:
        """The form of the probability that `condition` has held, or that it has not."""
        reader, seen = self._reader, list[Variable]()
        read, lasting, terms = list[Expr](), list[Expr](), list[Expr]()
        variables, firsts = list[Variable](), list[tuple[Component, Expr]]()
        for cause in reader.causes(condition):
            if len(parts := reader.parts(cause)) > 1:
                try:
                    function, expr, own = self._condition(cause)
                    read.append(expr)
                    seen += own
                    if sets := function.series:
                        firsts += ((own[k].component, own[k].among(sets[k])) for k in sets)
                        continue
                    if all(map(_never_leaves, own, function.critical)):
                        lasting.append(cause)
                        terms.append(expr)
                        variables += own
                        continue
                except (CoupledError, LimitError):
                    pass
                if parts == reader.parts(condition):
                    raise CoupledError("its parts can recover, and are not in series")
            firsts.append((self._component(parts), cause))
        columns = [(variable.component, variable.columns()) for variable in variables]
        start = sum(len(own) for _, own in columns)
        for k, (component, cause) in enumerate(firsts):
            terms.append(name := Name(f"#first{k}"))
            domain = Domain((name,), ((0.0,), (1.0,)))
            variables.append(Variable(component, domain, (), self._outline(component, ())))
            columns.append((component, [Column("reached", cause, no) for no in (True, False)]))
        failed = apply("or", *terms)
        diagram = self._function(~failed if survival else failed, variables).diagram
        mean = Mean(diagram, columns, self._solutions, True)
        form = self._of_condition(mean, apply("+", *read), seen)
        passages = {start + 2 * k: first for k, first in enumerate(firsts)}
        return form._replace(variables=variables, passages=passages, lasting=lasting)

    def _of_condition(self, mean: Mean, expr: Expr, variables: Sequence[Variable]) -> Form:
        def of(slope: Expr) -> Mean | None:  # The slope of a condition is zero, where it has one.
            diagram = self._function(slope, variables).diagram
            columns = [(variable.component, variable.columns()) for variable in variables]
            return Mean(diagram, columns, self._solutions, True) if _finite(diagram) else None

        return Form(mean, expr, variables, of)

    def _condition(self, condition: Expr) -> tuple[DiscreteFunction, Expr, list[Variable]]:
        expr, found = self._variables(as_condition(condition))
        function = self._function(expr, variables := list(found.values()))
        if not _finite(function.diagram):
            _undefined(condition)
        return function, expr, variables

    def _variables(self, expr: Expr, more: Sequence[int] = ()) -> tuple[Expr, dict[int, Variable]]:
        skeleton, found = self._reader.skeleton(expr), {}
        if any(isinstance(node, Activity) for node in walk(skeleton.expr)):
            raise CoupledError("it is not linear in the rates of firing")
        for part in {**skeleton.atoms, **dict.fromkeys(more)}:
            component, atoms = self._component(frozenset([part])), skeleton.atoms.get(part, {})
            outline = self._outline(component, tuple(atoms.values()))
            domain = Domain(tuple(atoms), outline.outcomes)
            found[part] = Variable(component, domain, tuple(atoms.values()), outline)
        return skeleton.expr, found

    def _component(self, parts: Parts) -> Component:
        if (component := self._split.component(parts)) is None:
            raise CoupledError("it needs parts together that no measure of the net does")
        return component

    def _outline(self, component: Component, atoms: tuple[Expr, ...]) -> Outline:
        atoms = tuple(map(component.translated, atoms))
        if (key := (component.number, atoms)) not in self._outlines:
            solution = self._solutions[component.number]
            _ = solution.states
            try:
                self._outlines[key] = solution.outline(atoms)
            except ModelError:  # Another part may keep that from mattering.
                raise CoupledError("it is undefined in some markings of a part") from None
        if len(self._outlines[key].outcomes) > _MOST_OUTCOMES:
            raise CoupledError(f"it tells over {_MOST_OUTCOMES:,} cases of one part apart")
        return self._outlines[key]

    def _function(self, expr: Expr, variables: Sequence[Variable]) -> DiscreteFunction:
        """The last function of each expression is kept, for other values of the parameters."""
        domains, kept = [variable.domain for variable in variables], self._split.functions
        used = [precisely(Name(n), self._values) for n in names_in(expr) if n in self._values]
        key = [(*map(id, names), outcomes) for names, outcomes in domains], used
        if expr not in kept or kept[expr][0] != key:
            kept[expr] = key, DiscreteFunction(expr, domains, self._values)
        return kept[expr][1]


def _equal(atom: Expr, value: float) -> Expr:
    return (atom if value else ~atom) if is_condition(atom) else atom == value


def _never_leaves(variable: Variable, sets: Sequence[int]) -> bool:
    return not any(own >> a & 1 > own >> b & 1 for own in sets for a, b in variable.outline.moves)


def _finite(diagram: Diagram) -> bool:
    return bool(np.isfinite(diagram.terminals).all())


def _undefined(expr: Expr) -> Mean:
    raise ModelError(
        f"'{expr}' is undefined or infinite in some marking; write 'a if condition else b' to "
        "leave that out"
    )
