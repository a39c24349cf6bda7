"""The one door from a model to its results, for solving, sweeps, derivatives and hierarchies."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from srn import limits
from srn.errors import LimitError, ModelError, SrnError
from srn.estimate import Effort, Estimate
from srn.expressions.tree import Expr, ExprLike
from srn.gradient import Gradient
from srn.hierarchy.model import Hierarchy
from srn.hierarchy.reduction import Submodels
from srn.measures.differentiation import differentiate, total_gradient
from srn.measures.solution import Solution
from srn.model import Model, adjusted, definitions_of, resolve
from srn.native import modes, threads
from srn.nets.cautions import compared_means
from srn.nets.net import Net
from srn.reductions.chain import MarkovChain
from srn.reductions.contract import Plan, Planner
from srn.reductions.cuts.reduction import Cuts
from srn.reductions.fit import Fitting
from srn.reductions.parts.reduction import IndependentParts
from srn.reductions.phases import PhaseExpansion
from srn.reductions.regenerative import Regeneration
from srn.reductions.subnets import Subnets
from srn.reductions.symmetry.reduction import Symmetry
from srn.result import Result
from srn.statespace.graph import ReachabilityGraph
from srn.statespace.markings import Distribution
from srn.tables import count_text

#: The reductions, in the order in which they are tried. The last always applies.
REDUCTIONS = (
    *(Fitting, Submodels, Subnets, IndependentParts, PhaseExpansion, Symmetry),
    *(Cuts, Regeneration, MarkovChain),
)
#: So many entries of reward vectors are held at a time, in a report on every place.
_ENTRIES_AT_ONCE = 2**25
#: What the references of an approximate model are solved to.
_REFERENCE_EFFORT = Effort(1e-7, complements=True)


def solve(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    measures: Mapping[str, ExprLike] | None = None,
    only: Iterable[str] | None = None,
    tolerance: float = 1e-9,
    max_states: int | None = None,
    fit: int | None = None,
) -> Result:
    """The measures of a model, each with its error.

    Args:
        model: A net, a hierarchy, or a system from `srn.library`.
        parameters: New values for parameters, or for the keys of a system.
        measures: More measures, by name.
        only: The names of the measures to compute. By default, all.
        tolerance: The relative error allowed in each measure.
        max_states: Refuse a net with more tangible markings. By default, memory is the limit.
        fit: Approximate each delay that is not phase-type by at most this many phases.

    Raises:
        ModelError: The model is wrong or too big.
        ToleranceError: No method reached the tolerance.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> fail = net.timed("fail", 0.125, inputs=net.place("up", 2))
        >>> srn.solve(net, measures={"life": "time_to(up == 0)"})["life"]
        16.0
    """
    model = adjusted(model, None, measures)
    return Solver(tolerance, max_states, fit).solve(model, parameters, only)


class Solver:
    """Solves models one after another, and reuses its work where only parameters change."""

    def __init__(
        self, tolerance: float = 1e-9, max_states: int | None = None, fit: int | None = None
    ) -> None:
        self.tolerance, self.max_states, self.fit = tolerance, max_states, fit
        if (setting := os.environ.get("SRN_REDUCTIONS") or "on") not in ("on", "off"):
            raise SrnError(f"SRN_REDUCTIONS must be on or off, not '{setting}'")
        kinds = [kind for kind in REDUCTIONS if setting == "on" or not kind.optional]
        self.planner = Planner(kinds, max_states)

    def solve(
        self,
        model: Model,
        parameters: Mapping[str, Any] | None = None,
        only: Iterable[str] | None = None,
    ) -> Result:
        """As `srn.solve`."""
        began, resolved = time.perf_counter(), resolve(model, parameters)
        solved = self.solved(resolved, only)
        plan = solved.plan
        notes = [*resolved.notes, *compared_means(plan.problem.measures)]
        estimates = solved.estimates(plan.problem.measures, later := list[str]())
        account = solved.solution.account()
        if "explore_seconds" in account:
            seconds = time.perf_counter() - began - account["explore_seconds"]
            account["solve_seconds"] = round(seconds, 6)
        notes += *solved.solution.notes(), *later, *modes.notes()
        return Result._of(
            estimates, solved.solution.states, account, (*dict.fromkeys(notes),), solved
        )

    def solved(self, model: Net | Hierarchy, only: Iterable[str] | None) -> Solved:
        """What will answer for some measures of a model. No work is done until it is asked."""
        self.planner.begin()
        solved = Solved(self, self.planner.plan(model, only, self.fit), definitions_of(model))
        if solved.solution.has_net:  # A hierarchy has yet to ask for the plans of its nets.
            self.planner.tidy()
        return solved


class Solved:
    """What stands behind a result, and works out the rest of it on demand."""

    def __init__(self, solver: Solver, plan: Plan, definitions: Mapping[str, Expr]) -> None:
        self.plan, self.definitions, self.tolerance = plan, definitions, solver.tolerance
        self._planner = solver.planner  # The plan needs it alive.
        self.solution = plan.solution(definitions)

    def estimates(self, measures: Mapping[str, Expr], notes: list[str]) -> dict[str, Estimate]:
        """Measures within the tolerance, and with the error of any approximation beyond that."""
        with threads.limited():
            results = self.solution.estimates(measures, self.tolerance, notes)
            for name, (value, error) in results.items():

                def rough(solution: Solution, name: str = name) -> float:
                    interval = solution.enclose({name: measures[name]}, _REFERENCE_EFFORT)[name]
                    return interval.rounded().value

                results[name] = Estimate(value, error + self.solution.model_error(rough))
        return results

    def gradients(self) -> dict[str, Gradient]:
        """The derivatives of the measures. Their errors leave out `model_errors`."""
        if not (measures := self.plan.problem.measures):
            raise ModelError("the model has no measures to differentiate; add one, as with -m")
        with threads.limited():
            return differentiate(self.solution, self.definitions, measures, self.plan.solution)

    def model_errors(self, name: str, parameters: Iterable[str]) -> dict[str, float]:
        """What an approximation of the model adds to the errors of one measure's derivatives."""
        known: dict[Solution, Gradient] = {}

        def slope(solution: Solution, parameter: str) -> float:
            if solution not in known:
                measure = self.plan.problem.measures[name]
                known[solution] = total_gradient(solution, self.definitions, measure)
            return known[solution].values.get(parameter, 0.0)

        error = self.solution.model_error
        return {p: error(lambda solution, p=p: slope(solution, p)) for p in parameters}  # type: ignore[misc]

    @cached_property
    def graph(self) -> ReachabilityGraph:
        """See `Result.graph`."""
        return ReachabilityGraph(self._listed().space())

    @cached_property
    def distribution(self) -> Distribution:
        """See `Result.distribution`."""
        with threads.limited():
            return self._listed().distribution(self.tolerance)

    def _listed(self) -> Solution:
        """The solution, unless it is known to have more markings than could be listed."""
        if (states := self.solution.states) > limits.STATES:
            raise LimitError(
                f"the net's {count_text(states)} markings are too many to list; ask for "
                "measures instead, or use fewer copies"
            )
        return self.solution

    def means(self, table: str) -> Result:
        """The table "mean_tokens" or "throughput"."""
        measures = list(self.plan.problem.net._reports()[table].items())
        results: dict[str, Estimate] = {}
        step = max(1, _ENTRIES_AT_ONCE // self.solution.states)
        for first in range(0, len(measures), step):
            results |= self.estimates(dict(measures[first : first + step]), [])
        solution = self.solution
        about = (solution.account(), (*dict.fromkeys(solution.notes()),)) if solution.cut else ()
        return Result._of(results, solution.states, *about)
