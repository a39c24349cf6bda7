"""Solving any model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from srn.expressions.tree import ExprLike
from srn.measures.net_solver import NetSolver
from srn.model import Model, adjusted, resolve
from srn.native import modes, threads
from srn.nets.net import Net, structure_of
from srn.nets.phases_fit import APPROXIMATE, fitted
from srn.result import Result

if TYPE_CHECKING:
    from srn.hierarchy.model import Hierarchy
    from srn.hierarchy.solver import HierarchySolver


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
    """The measures of a net, a hierarchy or a system, each within the relative `tolerance`.

    `parameters` changes parameters, or the keys of a system. `measures` adds measures, and
    `only` names those to compute. With `fit`, each delay that is not phase-type is approximated
    by at most that many phases.
    """
    model = adjusted(model, None, measures)
    return Solver(tolerance, max_states, fit).solve(model, parameters, only)


class Solver:
    """Solves models one after another, and reuses its work where only parameters change."""

    def __init__(
        self, tolerance: float = 1e-9, max_states: int | None = None, fit: int | None = None
    ) -> None:
        self.tolerance, self.max_states, self.fit = tolerance, max_states, fit
        self._nets: tuple[Hashable, NetSolver] | None = None
        self._hierarchies: HierarchySolver | None = None

    def solve(
        self,
        model: Model,
        parameters: Mapping[str, Any] | None = None,
        only: Iterable[str] | None = None,
    ) -> Result:
        """As `srn.solve`."""
        with threads.limited():
            result = self._fitted(resolve(model, parameters), only)
        return replace(result, notes=(*result.notes, *modes.notes()))

    def _fitted(self, resolved: Net | Hierarchy, only: Iterable[str] | None) -> Result:
        if self.fit is None:
            return self._solved(resolved, only)
        result = self._solved(fitted(resolved, self.fit), only)
        if not any(note.startswith(APPROXIMATE) for note in result.notes):
            return result
        summary = "; ".join(filter(None, ("approximate", result.solver.get("summary"))))
        return replace(result, solver={**result.solver, "summary": summary, "approximate": True})

    def _solved(self, resolved: Net | Hierarchy, only: Iterable[str] | None) -> Result:
        if isinstance(resolved, Net):
            return self._net_solver(resolved).solve(resolved.parameters, only, self.tolerance)
        from srn.hierarchy.solver import HierarchySolver

        self._hierarchies = self._hierarchies or HierarchySolver(self.max_states)
        return self._hierarchies.solve(resolved, only, self.tolerance)

    def _net_solver(self, net: Net) -> NetSolver:
        measures = tuple((name, id(expr)) for name, expr in net.measures.items())
        key = structure_of(net), measures, tuple(net.parameters), tuple(net.notes)
        if self._nets is None or self._nets[0] != key:
            self._nets = None  # Give its memory back first.
            self._nets = key, NetSolver(net, self.max_states)
        return self._nets[1]
