"""A hierarchy as a reduction. Its nets' values rest on each other, so it plans them itself."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Self

from srn.hierarchy.model import Hierarchy
from srn.measures.solution import Solution
from srn.reductions.contract import Problem, Reduction


class Submodels(Reduction):
    """It applies to every hierarchy."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        return cls(problem) if isinstance(problem.model, Hierarchy) else None

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        from srn.hierarchy.solution import HierarchySolution

        return HierarchySolution(self._problem, values)
