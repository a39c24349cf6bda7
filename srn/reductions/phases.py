"""Phase-type delays as places and rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

from srn.measures.solution import Solution, Translated
from srn.nets.expansion import Expansion
from srn.nets.phases import has_phases
from srn.reductions.contract import Problem, Reduction
from srn.statespace.markings import Distribution


class PhaseExpansion(Reduction):
    """It applies to a net with such delays, and leaves any others as they are."""

    def __init__(self, problem: Problem, values: Mapping[str, float]) -> None:
        self._expansion = expansion = Expansion(problem.net, values, partial=True)
        measures = {name: expansion.translated(expr) for name, expr in problem.measures.items()}
        self.problems = [
            replace(problem, model=expansion.net, measures=measures, ranked=expansion.ranked)
        ]

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        delays = (t.delay for t in problem.net.transitions.values() if t.delay)
        return cls(problem, values) if any(map(has_phases, delays)) else None

    def holds_for(self, values: Mapping[str, float]) -> bool:
        return self._expansion.holds_for(values)

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        return _Phased(solutions[0], self._expansion)


class _Phased(Translated):
    def __init__(self, inner: Solution, expansion: Expansion) -> None:
        super().__init__(inner, expansion.translated)
        self._places = len(expansion.original.places)

    def distribution(self, tolerance: float) -> Distribution:
        return self.inner.distribution(tolerance).marginal(self._places)
