"""The last step: a net with rates alone is the Markov chain on its tangible markings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

from srn.expressions.tree import operators_in
from srn.measures.chain import ChainSolution
from srn.measures.solution import Solution
from srn.reductions.contract import Problem, Reduction
from srn.statespace.explorer import Explorer
from srn.statespace.rule import Rule
from srn.statespace.space import StateSpace
from srn.statespace.stopping import Foresight

#: Several small spaces are kept, since rates that reach zero change the markings.
_SMALL_SPACE, _SPACES_KEPT = 1000, 4


class MarkovChain(Reduction):
    """It keeps the net's compiled code, its state space and its last solution."""

    def __init__(self, problem: Problem) -> None:
        self._net, self._planner = problem.net, problem.planner
        self._rewards = {a for op in operators_in(*problem.measures.values()) for a in op.args}
        self._spaces: list[StateSpace] = []
        self._last: ChainSolution | None = None

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self:
        return cls(problem)

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        return ChainSolution(values, self._explore, self._rewards)

    @cached_property
    def _rule(self) -> Rule:
        return Rule(self._net)

    def _explore(self, solution: ChainSolution) -> tuple[StateSpace, ChainSolution | None]:
        earlier, self._last = self._last, None
        for k in range(len(self._spaces)):
            if space := self._spaces[k].with_values(solution.values):
                del self._spaces[k]
                earlier = None if k else earlier
                break
        else:
            small = (s for s in self._spaces if len(s.exploration) < _SMALL_SPACE)
            self._spaces, earlier = [*small][: _SPACES_KEPT - 1], None
            explorer = Explorer(self._rule, solution.values)
            space = StateSpace(explorer.run(Foresight(self._planner.max_states)))
            self._planner.explorations += 1
        _ = space.rates  # A space with a timeless trap must not be kept.
        self._spaces.insert(0, space)
        self._last = solution
        return space, earlier
