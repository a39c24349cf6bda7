"""The objective and the constraints, worked out at the points that a search tries."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from srn.analysis.sweeps.grid import point_text
from srn.errors import ModelError, SrnError, located
from srn.estimate import Effort
from srn.expressions.intervals import Interval
from srn.expressions.scalar import precisely
from srn.expressions.tree import Apply, Expr
from srn.measures.differentiation import total_gradient
from srn.model import Model, definitions_of, resolve
from srn.native import threads
from srn.nets.definitions import parameter_values
from srn.progress import listening, report
from srn.solving import Solved, Solver

Setting = Mapping[str, float]
#: Points are compared at this share of the tolerance, as the objective is flat at its best.
_FINER = 0.01


class Trial(NamedTuple):
    """`cost` is to be least. A constraint holds where its margin is above zero."""

    setting: Setting
    cost: Interval
    margins: Sequence[Interval]
    feasible: bool

    @property
    def rank(self) -> tuple[bool, Decimal]:
        """Lower is better: by the cost if it is feasible, and else by how far it is from that."""
        missed = sum((-m.low for m in self.margins if m.low < 0), Decimal(0))
        return not self.feasible, self.cost.middle if self.feasible else missed

    def beats(self, other: Trial | None) -> bool:
        """Whether it is feasible, and surely better."""
        return self.feasible and not (other and other.feasible and other.cost.low <= self.cost.high)


class Trials:
    """Tries the models that `load` gives, and remembers each outcome."""

    def __init__(
        self,
        load: Callable[[Setting], Model],
        solver: Solver,
        cost: Expr,
        constraints: Sequence[Expr],
    ) -> None:
        self._load, self._solver = load, solver
        margins = [margin for constraint in constraints for margin in _margins(constraint)]
        self._strict = [strict for _, strict in margins]
        self._measures = {"the objective": cost}
        self._measures |= {f"constraint {k}": m for k, (m, _) in enumerate(margins, 1)}
        #: A failure's outcome is its error.
        self.outcomes: dict[tuple[float, ...], Trial | SrnError] = {}
        self._last: tuple[Setting, Solved] | None = None

    def __call__(self, setting: Setting) -> Trial | None:
        """The trial at one setting, unless the model cannot be solved there."""
        if (key := tuple(setting.values())) not in self.outcomes:
            report(f"{len(self.outcomes):,} points tried; now {point_text(setting)}")
            try:
                with threads.limited(), listening(None):
                    self.outcomes[key] = self._tried(setting)
            except SrnError as error:
                self.outcomes[key] = error.with_traceback(None)
        return found if isinstance(found := self.outcomes[key], Trial) else None

    def plain_cost(self, setting: Setting) -> Decimal | None:
        """The cost, if it is arithmetic on parameters and needs nothing solved."""
        with suppress(ModelError):
            model = resolve(self._load(setting).with_measures(self._measures))
            (cost,) = model._wanted(["the objective"]).values()
            if not (value := precisely(cost, parameter_values(definitions_of(model)))).is_nan():
                return value
        return None

    def slopes(self, setting: Setting, names: Sequence[str]) -> list[list[float]] | None:
        """The derivatives of the cost and of each margin, if the solver has them all."""
        solved = self._solved(setting)
        with threads.limited(), listening(None):
            measures = solved.plan.problem.measures.values()
            found = [total_gradient(solved.solution, solved.definitions, m) for m in measures]
        for name in names:
            if name not in solved.definitions or any(
                name in g.undefined or not math.isfinite(g.errors.get(name, 0)) for g in found
            ):
                return None
        return [[gradient.values.get(name, 0.0) for name in names] for gradient in found]

    def _solved(self, setting: Setting) -> Solved:
        if self._last is None or self._last[0] != setting:
            self._last = None
            model = resolve(self._load(setting).with_measures(self._measures))
            self._last = setting, self._solver.solved(model, self._measures)
        return self._last[1]

    def _tried(self, setting: Setting) -> Trial:
        solved, effort = self._solved(setting), Effort(_FINER * self._solver.tolerance, True)
        found = solved.solution.enclose(solved.plan.problem.measures, effort)
        for name, interval in found.items():
            with located(name):
                if interval.low.is_nan() or (interval.low < interval.high and not interval.finite):
                    raise ModelError("it is undefined")
        cost, *margins = (found[name] for name in self._measures)
        pairs = zip(margins, self._strict, strict=True)
        feasible = all(margin.low > 0 if strict else margin.low >= 0 for margin, strict in pairs)
        return Trial(setting, cost, margins, feasible)


def _margins(constraint: Expr) -> Iterator[tuple[Expr, bool]]:
    """What must not be negative, and whether it must not be zero either."""
    op = constraint.op if isinstance(constraint, Apply) else ""
    if op == "and":
        for part in constraint.args:
            yield from _margins(part)
    elif op in ("<", "<=", ">", ">=", "=="):
        left, right = constraint.args
        if op[0] != "<":
            yield left - right, op == ">"
        if op[0] != ">":
            yield right - left, op == "<"
    else:
        raise ModelError(
            f"a constraint compares two values, as 'availability >= 0.99999' does; "
            f"'{constraint}' does not"
        )
