"""The adjoint of a measure in time on a large stiff chain, by implicit steps.

The distribution and the potential are each stepped by themselves, with a bound in each entry, so
a mode that only one of them holds cannot hide. Both are polynomials on each step, and Gauss's rule
integrates their product exactly. The first and the last few jumps are left to uniformisation.
"""

from __future__ import annotations

import bisect
from collections import deque
from collections.abc import Iterator
from functools import cache
from itertools import chain, pairwise

import numpy as np

from srn.markov.adjoints.terms import Term
from srn.markov.adjoints.uniformisation import Found, Jumps, Problem
from srn.markov.solution import VectorEstimate
from srn.markov.stepping import Step, Stepper
from srn.markov.transient import FIRST_JUMPS, SECONDS_AN_EDGE
from srn.native import memory
from srn.native.arguments import Floats

_TOLERANCE = 2e-11
_BYTES_AN_ENTRY = 200  # That the columns of one step's terms take, on their way to the edges.
_gauss = cache(np.polynomial.legendre.leggauss)


class _Path:
    """A vector over time, from `x` at the end of some `jumps`, and its integral from time 0."""

    def __init__(self, jumps: Jumps, x: Floats, mean: Floats, transposed: bool) -> None:
        self.problem, self.steps = jumps.problem, list[Step]()
        self.stepper = Stepper(jumps.rates, x, jumps.time, self.problem.floor, transposed)
        self._integrals = [mean * jumps.time]

    def extend(self, seconds: float, column_seconds: float) -> float:
        """Step to the problem's time, and give what is left of `seconds`; 0 if they won't do."""
        time, resolvent, work = self.problem.time, self.stepper.resolvent, 0.0
        for step in self.stepper.steps(time, _TOLERANCE):
            self.steps.append(step._replace(terms=step.terms.copy()))
            self._integrals.append(self._integrals[-1] + step.integral(step.end))
            spent = (resolvent.work - work) * SECONDS_AN_EDGE + len(step.terms) * column_seconds
            seconds, work = seconds - spent, resolvent.work
            if not memory.fits(_BYTES_AN_ENTRY * step.terms.size):
                break
            if step.end >= time:
                return max(seconds, spent)
            if spent * step.ahead(time) > seconds:
                break
        return 0.0

    def index(self, time: float) -> int:
        return bisect.bisect_left(self.steps, time, key=lambda step: step.end)

    def at(self, times: Floats, cumulative: bool) -> Floats:
        """A row for each of some `times` in one step. An integral is over the problem's time."""
        step = self.steps[k := self.index(float(times.mean()))]
        if cumulative:
            return np.maximum(self._integrals[k] + step.integral(times), 0) / self.problem.time
        return np.maximum(step.at(times), 0)


def by_steps(problem: Problem, seconds: float, column_seconds: float) -> Found | None:
    """None if that would take more than about `seconds`, or is not worth while."""
    time, cumulative, rewards = problem.time, problem.cumulative, problem.columns()
    first = FIRST_JUMPS / float(problem.rates.totals.max())
    if time <= 4 * first:
        return None
    jumps = Jumps(problem, first)
    final, mean = jumps.forwards(problem.initial)
    forward = _Path(jumps, final.values, mean.values, transposed=False)
    ends = ((rewards, 0 * rewards), (0 * rewards, rewards))
    starts, means = (deque(jumps.backwards(*pair), 1)[0] for pair in ends)
    backward = {k: _Path(jumps, starts[k], means[k], True) for k in (0, 1) if rewards[k].any()}
    for path in (paths := [forward, *backward.values()]):
        if not (seconds := path.extend(seconds, column_seconds)):
            return None
    relative = jumps.relative + max(path.steps[-1].relative for path in paths)
    absolute = jumps.absolute + sum(path.steps[-1].absolute for path in paths)
    jumps = Jumps(problem, first, relative, absolute)

    def potentials(times: Floats) -> Floats:
        found = np.zeros((len(times), *rewards.shape))
        for k, path in backward.items():
            found[:, k] = path.at(times, cumulative)
        return found

    def half(late: bool) -> Iterator[Term]:
        """Time is counted from the nearer end, where steps are short, to keep its digits."""
        flipped = [late, *[not late] * len(backward)]
        cuts = [
            time - step.end if flip else step.end
            for path, flip in zip(paths, flipped, strict=True)
            for step in path.steps
        ]
        for low, high in pairwise(np.unique(np.clip([0, *cuts, time], first, time / 2))):
            middles = ((time - high + time - low if f else low + high) / 2 for f in flipped)
            own, *others = (
                len(path.steps[path.index(middle)].terms)
                for path, middle in zip(paths, middles, strict=True)
            )
            nodes, weights = _gauss((own + max(others, default=0) + 1) // 2)
            near = low + (high - low) * (nodes + 1) / 2
            since, until = (time - near, near) if late else (near, time - near)
            x, lengths = forward.at(since, False), weights[:, None] * (high - low) / 2
            yield jumps.term(x * lengths, jumps.error(x) * lengths, potentials(until))

    rest = np.array([time - first])
    terms = chain(
        jumps.terms(problem.initial, potentials(rest)[0], initial=True),
        *map(half, (False, True)),
        jumps.terms(forward.at(rest, False)[0], rewards * (not cumulative), initial=False),
    )
    x, average = (forward.at(np.array([time]), summed)[0] for summed in (False, True))
    return (
        VectorEstimate(x, jumps.error(x), ""),
        VectorEstimate(average, jumps.error(average), ""),
        terms,
    )
