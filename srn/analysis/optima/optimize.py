"""The setting of some parameters that makes a measure least or greatest, within constraints."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

from srn.analysis.optima.ranges import Range, as_range
from srn.analysis.optima.search import Search
from srn.analysis.optima.trials import Setting, Trial, Trials
from srn.declarations import name_of
from srn.errors import ModelError, SrnError, ToleranceError, listing, located
from srn.expressions.tree import Expr, ExprLike, Name, as_expr
from srn.model import Model, adjusted
from srn.result import Measures, Result
from srn.solving import Solver
from srn.tables import right_digits

#: A real parameter is moved by these shares of itself, to see how well the best is told apart.
_NUDGES = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Measures):
    """The best `parameters` that were found, and the model's `result` there, by name.

    Moving a real parameter by its `resolution` makes things surely worse. `tried` counts the
    points that were solved, and `notes` holds the caveats.
    """

    parameters: Mapping[str, float]
    resolution: Mapping[str, float]
    measures: Mapping[str, float]
    result: Result
    tried: int
    notes: tuple[str, ...]

    def _rows(self) -> list[tuple[str, str]]:
        errors = self.resolution
        return [
            (n, right_digits(v, min(errors[n], abs(v) / 20))) for n, v in self.parameters.items()
        ]

    def __repr__(self) -> str:
        return f"<Optimum at {', '.join(map('='.join, self._rows()))}: {self.result!r}>"


def optimize(
    model: Model,
    over: Mapping[Any, Any],
    parameters: Mapping[str, Any] | None = None,
    *,
    minimize: ExprLike | None = None,
    maximize: ExprLike | None = None,
    subject_to: ExprLike | Iterable[ExprLike] = (),
    measures: Mapping[str, ExprLike] | None = None,
    tolerance: float = 1e-9,
    max_states: int | None = None,
    fit: int | None = None,
) -> Optimum:
    """The values of some parameters that make a measure least or greatest.

    Args:
        model: A net, a hierarchy, or a system from `srn.library`.
        over: The range of each parameter: `(low, high)` or "LOW:HIGH" for real numbers, and
            `range(1, 10)` or "1..9" for whole ones.
        parameters: New values for other parameters.
        minimize: A measure, or an expression of measures and parameters.
        maximize: The same, if it is to be greatest.
        subject_to: Comparisons that must hold, such as "availability >= 0.99999".

    The other arguments are those of `srn.solve`.

    Raises:
        ModelError: The model is wrong, or no setting meets the constraints.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> fail = net.timed("fail", 0.1, inputs=net.place("up", net.parameter("n", 1)))
        >>> life = net.measure("life", "time_to(up == 0)")
        >>> srn.optimize(net, {"n": "1..9"}, minimize="n", subject_to="life > 35").parameters["n"]
        4
    """
    model = adjusted(model, parameters, measures)
    goal = Goal(over, parameters or (), minimize, maximize, subject_to)
    return goal.reached(model.with_parameters, Solver(tolerance, max_states, fit))


class Goal:
    """What `optimize` is asked, with the parameters that are `fixed`."""

    def __init__(
        self, over: Any, fixed: Iterable[Any], minimize: Any, maximize: Any, subject_to: Any
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise ModelError("give one measure, to minimize or to maximize")
        if not (isinstance(over, Mapping) and over):
            raise ModelError('name a parameter to choose, as {"interval": (1, 1000)} does')
        self._ranges: dict[str, Range] = {}
        for key, given in over.items():
            with located(name := name_of(key)):
                if name in map(name_of, fixed):
                    raise ModelError("it is both set and to be chosen; leave one out")
                self._ranges[name] = as_range(given)
        self._objective = as_expr(maximize if minimize is None else minimize)
        self._cost = -self._objective if minimize is None else self._objective
        one = isinstance(subject_to, str | Expr)
        self._constraints = [*map(as_expr, [subject_to] if one else subject_to)]

    def reached(self, load: Callable[[Setting], Model], solver: Solver) -> Optimum:
        """The optimum over the models that `load` gives."""
        trials = Trials(load, solver, self._cost, self._constraints)
        search = Search(trials, self._ranges)
        failures = [(key, e) for key, e in trials.outcomes.items() if isinstance(e, SrnError)]
        if (best := search.best) is None:
            raise failures[0][1]
        notes = [*self._caveats(search, best)]
        if failures:
            where = _text(dict(zip(self._ranges, failures[0][0], strict=True)))
            notes.append(
                f"{len(failures):,} of the points tried could not be solved, and one of them may "
                f"be better; at {where}, {str(failures[0][1]).splitlines()[0]}"
            )
        if not best.feasible:
            raise ModelError(
                f"no setting was found that meets {listing(map(str, self._constraints))}; the "
                f"nearest is {_text(best.setting)}. Widen the ranges, or ask for less",
                *notes[-1:] * bool(failures),
            )
        resolution = {name: self._resolution(trials, best, name) for name in self._ranges}
        if flat := [name for name, error in resolution.items() if error is None]:
            notes.append(f"a change of 1% in {listing(flat)} is no worse, within the errors")
        model = load(best.setting)
        result = self._result(model, solver, best)
        errors = {n: abs(best.setting[n]) if e is None else e for n, e in resolution.items()}
        tables = map(MappingProxyType, (dict(best.setting), errors))
        rest = result.measures, result, len(trials.outcomes), (*result.notes, *notes)
        return Optimum(next(tables), next(tables), *rest)

    def _result(self, model: Model, solver: Solver, best: Trial) -> Result:
        if isinstance(self._objective, Name):
            return solver.solve(model)
        with suppress(ToleranceError):
            return solver.solve(model.with_measures({"objective": self._objective}))
        # An objective that is least at zero, as a squared miss is, has few digits there.
        result, (cost, error) = solver.solve(model), best.cost.rounded()
        value = cost if self._cost is self._objective else -cost
        tables = {**result, "objective": value}, {**result.errors, "objective": error}
        return replace(result, measures=tables[0], errors=tables[1])

    def _caveats(self, search: Search, best: Trial) -> Iterator[str]:
        for name, (low, high, _) in self._ranges.items():
            if low < high and best.setting[name] in (low, high):
                end = "lower" if best.setting[name] == low else "upper"
                yield f"the best {name} is at the {end} end of its range; a better may lie beyond"
        if search.rivals:
            others = "; ".join(_text(rival.setting) for rival in search.rivals)
            yield f"the search saw several optima, so it may have missed a better; others: {others}"
        if not search.exhaustive:
            yield "there are too many whole values to try them all, so a better one may exist"

    def _resolution(self, trials: Trials, best: Trial, name: str) -> float | None:
        (low, high, whole), value = self._ranges[name], best.setting[name]
        for nudge in () if whole else _NUDGES:
            step = nudge * (abs(value) or high - low)
            moved = (v for v in (value - step, value + step) if low <= v <= high)
            if all(best.beats(trials({**best.setting, name: v})) for v in moved):
                return step
        return 0.0 if whole else None


def _text(setting: Setting) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in setting.items())
