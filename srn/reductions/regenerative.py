"""A last step: a net that still has delays is a Markov regenerative process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

from srn.measures.solution import Solution
from srn.nets.definitions import delay_numbers
from srn.reductions.contract import Problem, Reduction
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.stopping import Foresight


class Regeneration(Reduction):
    """It keeps the net's compiled code and its state space."""

    def __init__(self, problem: Problem) -> None:
        self._net, self._planner = problem.net, problem.planner
        self._space: StateSpace | None = None

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        delays = any(t.delay for t in problem.net.transitions.values())
        return cls(problem) if delays else None

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        from srn.measures.regenerative import RegenerativeSolution

        delay_numbers(self._net, values)
        return RegenerativeSolution(values, self._explore)

    @cached_property
    def _rule(self) -> Rule:
        return Rule(self._net)

    def _explore(self, values: Mapping[str, float]) -> StateSpace:
        space = self._space.with_values(values) if self._space else None
        if space is None:
            self._space = None  # Give its memory back first.
            space = StateSpace(
                Explorer(self._rule, values).run(Foresight(self._planner.max_states))
            )
            self._planner.explorations += 1
        _ = space.rates  # A space with a timeless trap must not be kept.
        self._space = space
        return space
