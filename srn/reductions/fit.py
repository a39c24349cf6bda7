"""Delays that are not phase-type, approximated by phases on request, and the error of that.

The fit keeps two moments. That says little of a tail, and more phases need not change it. So its
error comes from two further solutions with fits of another kind, which follow the whole
distribution and converge as their phases grow.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from srn.declarations import Declarations
from srn.errors import SrnError
from srn.measures.solution import Solution, Translated
from srn.nets.delays import MOST_PHASES, Fit
from srn.nets.net import Net
from srn.nets.phases import is_phase_type
from srn.reductions.contract import Problem, Reduction

#: The fewest phases of the coarser reference.
_LEAST_REFERENCE = 8
#: Errors may fall as slowly as the root of the phases. Doubling those then leaves this many times
#: the change that it made.
_STILL_TO_GO = 1 / (math.sqrt(2) - 1)
_SAFETY = 1.5
#: The most states of a reference, unless the fitted net is itself more than a tenth of that.
_REFERENCE_STATES = 1_000_000


class Fitting(Reduction):
    """Its problems are the fitted model, and then references with ever fewer phases."""

    def __init__(self, problem: Problem, phases: int, notes: list[str]) -> None:
        self._notes = notes
        finest = min(2 * max(phases, _LEAST_REFERENCE), MOST_PHASES)
        sizes = [finest >> k for k in range(finest.bit_length() - 1)]
        fits = [Fit(phases), *(Fit(size, by_moments=False) for size in sizes)]
        self.problems = [
            replace(problem, model=_fitted(problem.model, fit, []), fit=None) for fit in fits
        ]

    @classmethod
    def find(cls, problem: Problem, values: Mapping[str, float]) -> Self | None:
        if (phases := problem.fit) is None:
            return None
        whole = hasattr(phases, "__index__") and not isinstance(phases, bool)
        if not (whole and 0 < phases <= MOST_PHASES):
            raise SrnError(f"fit is a number of phases, from 1 to {MOST_PHASES:,}, not {phases!r}")
        notes: list[str] = []
        _fitted(problem.model, Fit(int(phases)), notes)
        return cls(problem, int(phases), notes) if notes else None

    def invert(self, values: Mapping[str, float], solutions: Sequence[Solution]) -> Solution:
        return _Fitted(solutions[0], solutions[1:], self._notes)


def _fitted(model: Declarations, fit: Fit, notes: list[str]) -> Declarations:
    def change(net: Net) -> Net:
        twin = net.copy()
        for name, transition in net.transitions.items():
            if (delay := transition.delay) and not is_phase_type(delay):
                twin._transitions[name] = replace(transition, delay=replace(delay, fit=fit))
                notes.append(
                    f"approximate: the delay {delay} of '{name}' is replaced by at most "
                    f"{fit.phases} phase{'s' * (fit.phases > 1)} with its mean and, as nearly as "
                    "they can, its variance. The errors shown include an estimate of the fit's"
                )
        return twin

    return model._with_nets(change, {})


class _Fitted(Translated):
    def __init__(self, inner: Solution, references: Sequence[Solution], notes: list[str]) -> None:
        super().__init__(inner)
        self._references, self._notes = list(references), notes
        self._chosen: list[Solution] | None = None

    def estimates(self, *args: Any) -> Any:
        return self.inner.estimates(*args)

    def account(self) -> dict[str, Any]:
        account = self.inner.account()
        summary = "; ".join(filter(None, ("approximate", account["summary"])))
        return account | {"summary": summary, "approximate": True}

    def notes(self) -> list[str]:
        return [*self._notes, *self.inner.notes()]

    def model_error(self, quantity: Callable[[Solution], float]) -> float:
        try:
            value, coarse, fine = map(quantity, (self.inner, *self._pair()))
        except (SrnError, ValueError):  # No references fit, or they could not be solved.
            return math.inf
        if value == coarse == fine:
            return 0.0
        limits = [fine, fine + _STILL_TO_GO * (fine - coarse)]
        if coarse * fine > 0:  # The chance of a rare event converges in its logarithm.
            limits.append(fine * min(fine / coarse, 1e50) ** _STILL_TO_GO)
        error = _SAFETY * max(abs(limit - value) for limit in limits) + abs(fine - coarse)
        return error if math.isfinite(value + coarse + fine) else math.inf

    def _pair(self) -> list[Solution]:
        """The two finest references that are not too large, found from the coarsest up."""
        if self._chosen is None:
            self._chosen, most = [], max(_REFERENCE_STATES, 10 * self.inner.states)
            for reference in reversed(self._references):
                sizes = [chosen.states for chosen in self._chosen]
                if len(sizes) == 2 and sizes[1] ** 2 > most * sizes[0]:
                    break
                try:
                    _ = reference.states  # This explores, and may meet a limit.
                except SrnError:
                    break
                self._chosen = [*self._chosen[-1:], reference]
        return self._chosen
