"""The search: every setting of the whole parameters, and for each a scan and descents in the rest.

A descent is SciPy's sequential quadratic programming (Kraft, 1988), on the solver's derivatives.
Too many settings of whole parameters are left to differential evolution (Storn and Price, 1997).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from srn.analysis.optima.ranges import Range
from srn.analysis.optima.trials import Setting, Trial, Trials
from srn.errors import SrnError
from srn.estimate import RESOLUTION
from srn.native.arguments import Floats

#: The most settings of whole parameters that are all tried: alone, and with real ones beside.
_MOST_SETTINGS, _MOST_WITH_REALS = 5000, 100
#: The points of a scan for each real parameter, and the most descents from them.
_SCAN, _DESCENTS = 32, 4
_MOST_STEPS, _MOST_GENERATIONS = 60, 60
#: In shares of a range: how far inside its constraints a descent aims, the step of a difference
#: quotient, and how far apart two minima must be to count as two.
_INSIDE, _STEP, _APART = 1e-10, 1e-5, 0.02


class Search:
    """`best` is the best trial that could be solved, and `rivals` the other minima beside it."""

    def __init__(self, trials: Trials, ranges: Mapping[str, Range]) -> None:
        self._trials, self._ranges = trials, ranges
        self._reals = {name: r for name, r in ranges.items() if not r.whole}
        self._wholes = {n: range(int(r.low), int(r.high) + 1) for n, r in ranges.items() if r.whole}
        self.best: Trial | None = None
        self.rivals: list[Trial] = []
        settings = math.prod(r.stop - r.start for r in self._wholes.values())
        #: Whether no setting of the whole parameters was left out, unless it had to be worse.
        self.exhaustive = settings <= (_MOST_WITH_REALS if self._reals else _MOST_SETTINGS)
        for wholes in self._every_setting() if self.exhaustive else [self._evolved()]:
            minima = self._minima(wholes)
            if minima and self._improves(minima[0]):
                self.best, self.rivals = minima[0], [m for m in minima[1:] if m.feasible]

    def _improves(self, trial: Trial) -> bool:
        if (best := self.best) is None or not best.feasible:
            return best is None or trial.rank < best.rank
        return trial.beats(best)

    def _every_setting(self) -> Iterator[Setting]:
        """The cheapest first, and up to the first feasible one, if the cost needs no solving."""
        values = product(*self._wholes.values())
        settings = [dict(zip(self._wholes, each, strict=True)) for each in values]
        if self._reals or self._trials.plain_cost(settings[-1]) is None:
            yield from settings
            return
        costs = [self._trials.plain_cost(setting) for setting in settings]
        for k in sorted(range(len(costs)), key=lambda k: (costs[k] is not None, costs[k] or 0)):
            cost, best = costs[k], self.best
            if cost is not None and best and best.feasible and best.cost.low <= cost:
                return
            yield settings[k]

    def _setting(self, wholes: Setting, shares: Any) -> Setting:
        reals = {n: r.at(share) for (n, r), share in zip(self._reals.items(), shares, strict=True)}
        return {name: reals[name] if name in reals else wholes[name] for name in self._ranges}

    def _minima(self, wholes: Setting) -> list[Trial]:
        """The ends of descents from points of a scan that beat their neighbours, in order."""
        if not (size := len(self._reals)):
            return [trial] if (trial := self._trials(self._setting(wholes, ()))) else []
        points = _scan(size)
        scanned = [self._trials(self._setting(wholes, point)) for point in points]
        solved = sorted(((t.rank, k) for k, t in enumerate(scanned) if t))
        ends: list[tuple[Floats, Trial]] = []
        starts = 0
        for _, k in solved:
            trial = scanned[k]
            assert trial
            near = np.argsort(np.linalg.norm(points - points[k], axis=1))[1 : 3 * size]
            near = near[:1] if size == 1 and k in (0, _SCAN) else near
            if starts and not all(trial.beats(scanned[j]) for j in near):
                continue
            point, end = _Descent(self, wholes, points[k], trial).run()
            ends.append((point, end))
            if (starts := starts + 1) == _DESCENTS:
                break
        ends.sort(key=lambda end: end[1].rank)
        return [
            trial
            for k, (point, trial) in enumerate(ends)
            if all(abs(point - better).max() > _APART for better, _ in ends[:k])
        ]

    def _evolved(self) -> Setting:
        from scipy.optimize import differential_evolution

        count = len(self._wholes)

        def wholes(x: Floats) -> Setting:
            return dict(zip(self._wholes, map(round, x[:count]), strict=True))

        def level(x: Floats) -> float:
            """The order of `Trial.rank`, as one number."""
            if not (trial := self._trials(self._setting(wholes(x), x[count:]))):
                return 3 * math.pi
            infeasible, size = trial.rank
            return math.pi * infeasible + math.atan(math.asinh(float(size) / RESOLUTION**0.5))

        bounds: Any = [(r[0], r[-1]) for r in self._wholes.values()] + [(0, 1)] * len(self._reals)
        whole = [k < count for k in range(len(bounds))]
        options: Any = {"seed": 0, "tol": 0, "maxiter": _MOST_GENERATIONS, "polish": False}
        return wholes(differential_evolution(level, bounds, integrality=whole, **options).x)


class _Descent:
    """From one `start`, in shares of the real ranges. It keeps the best trial on its way."""

    def __init__(self, search: Search, wholes: Setting, start: Floats, first: Trial) -> None:
        self._search, self._wholes, self._first = search, wholes, first
        self._best, self._known = (start, first), dict[bytes, Floats]()

    def run(self) -> tuple[Floats, Trial]:
        from scipy.optimize import minimize

        # A second descent is scaled for where the first one ended.
        for _ in range(2):
            start, self._first = self._best
            with suppress(SrnError), np.errstate(all="ignore"):
                scales = np.linalg.norm(self._slopes(start), axis=1)
                scales[0] = max(scales[0], abs(self._quotients(start, _APART)[0]).max())
                inside = _INSIDE * (scales[1:] > 0)
                scales[scales == 0] = 1
                constraint: Any = {
                    "type": "ineq",
                    "fun": lambda x, s=scales, i=inside: self._values(x)[1:] / s[1:] - i,
                    "jac": lambda x, s=scales: self._slopes(x)[1:] / s[1:, None],
                }
                minimize(  # type: ignore[call-overload]
                    lambda x, s=scales: self._values(x)[0] / s[0],
                    start,
                    jac=lambda x, s=scales: self._slopes(x)[0] / s[0],
                    method="SLSQP",
                    bounds=[(0, 1)] * len(start),
                    constraints=[constraint] * bool(self._first.margins),
                    options={"maxiter": _MOST_STEPS, "ftol": _INSIDE / 100},
                )
        return self._best

    def _values(self, x: Floats) -> Floats:
        """The cost above that at the start, which keeps the digits of 0.999999; and the margins."""
        trial = self._search._trials(self._search._setting(self._wholes, x))
        if not trial or not all(part.finite for part in (trial.cost, *trial.margins)):
            raise SrnError("the descent can go no further")
        if trial.rank < self._best[1].rank:
            self._best = x.copy(), trial
        rise = trial.cost.middle - self._first.cost.middle
        return np.array([rise, *(margin.middle for margin in trial.margins)], float)

    def _slopes(self, x: Floats) -> Floats:
        if (key := x.tobytes()) not in self._known:
            self._values(x)
            reals, setting = self._search._reals, self._search._setting(self._wholes, x)
            if (exact := self._search._trials.slopes(setting, [*reals])) is None:
                self._known[key] = self._quotients(x, _STEP)
            else:
                stretch = [r.slope(share) for r, share in zip(reals.values(), x, strict=True)]
                self._known[key] = np.array(exact) * stretch
        return self._known[key]

    def _quotients(self, x: Floats, step: float) -> Floats:
        columns = []
        for move in step * np.eye(len(x)):
            low, high = np.clip(x - move, 0, 1), np.clip(x + move, 0, 1)
            columns.append((self._values(high) - self._values(low)) / (high - low).sum())
        return np.array(columns).T


def _scan(size: int) -> Floats:
    """Evenly spread points of the unit cube, with two of its corners."""
    if size == 1:
        return np.linspace(0, 1, _SCAN + 1)[:, None]
    from scipy.stats import qmc

    points = qmc.Sobol(size, scramble=False).random_base2((_SCAN * size - 1).bit_length())
    return np.vstack((points, np.ones(size)))
