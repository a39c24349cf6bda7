"""Phase-type delays as places and rates, so that the net is a Markov chain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

from srn.measures.solution import Solution, Translated
from srn.nets.expansion import Expansion
from srn.reductions.contract import Problem, Reduction
from srn.statespace.markings import Distribution


class PhaseExpansion(Reduction):
    """It applies to a net with delays."""

    def __init__(self, problem: Problem, values: Mapping[str, float]) -> None:
        self._expansion = expansion = Expansion(problem.net, values)
        measures = {name: expansion.translated(expr) for name, expr in problem.measures.items()}
        self.problems = [
            replace(problem, model=expansion.net, measures=measures, ranked=expansion.ranked)
        ]

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        return (
            cls(problem, values) if any(t.delay for t in problem.net.transitions.values()) else None
        )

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
