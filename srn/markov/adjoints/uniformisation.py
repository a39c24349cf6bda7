"""The adjoint of a measure in time by uniformisation.

The derivative is a sum over jumps k of x[k] dP v[k] (Heidelberger and Goyal, 1988, give the forward
mode). The x are remade from checkpoints, so memory grows with the root of the number of jumps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov import uniformisation
from srn.markov.adjoints.terms import Term
from srn.markov.rates import Rates
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats
from srn.progress import report

#: The distribution at the time, its mean up to then, and the terms.
Found = tuple[VectorEstimate, VectorEstimate, Iterator[Term]]


class Problem(NamedTuple):
    """The mean `reward` at `time`, or if `cumulative` its average up to then."""

    rates: Rates
    initial: Floats
    reward: Floats
    time: float
    cumulative: bool
    #: The probability below which no digits are needed.
    floor: float

    def columns(self) -> Floats:
        """The reward's gains and its losses, as shares of its `top`. Neither is negative."""
        return np.maximum([self.reward, -self.reward], 0) / self.top

    @property
    def top(self) -> float:
        return float(abs(self.reward).max()) or 1.0


class Jumps:
    """Uniformisation over `time`, of vectors that come with a `relative` and an `absolute` error.

    Potentials have two rows, as from `Problem.columns`.
    """

    def __init__(self, problem: Problem, time: float, relative: float = 0, absolute: float = 0):
        self.problem, self.rates, self.rate = problem, problem.rates, problem.rates.totals.max()
        self.time, self.threshold = time, max(problem.floor * ROUNDING, TINY)
        self.chances, self.shares = uniformisation.weights(self.rate * time, self.threshold)
        rounding, lost = uniformisation.errors(self.rates, len(self.chances), self.threshold)
        self.relative, self.absolute = relative + rounding, absolute + lost

    def forwards(self, x: Floats) -> tuple[VectorEstimate, VectorEstimate]:
        """The distribution that `x` leads to, and its mean on the way."""
        final, mean, *_ = uniformisation.distributions(self.rates, x, self.time, self.threshold)
        return VectorEstimate(final, self.error(final), ""), VectorEstimate(
            mean, self.error(mean), ""
        )

    def error(self, vector: Floats) -> Floats:
        return self.relative * vector + self.absolute

    def backwards(self, last: Floats, running: Floats) -> Iterator[Floats]:
        """Potentials by Horner's rule, of a `last` reward and the average of a `running` one."""
        v, stays = np.zeros_like(last), self.rate - self.rates.totals
        for chance, share in zip(self.chances[::-1], self.shares[::-1], strict=True):
            yield v
            moved = [(self.rates.into(row) + stays * row) if row.any() else row for row in v]
            v = np.array(moved) / self.rate + chance * last + share * running
        yield v

    def terms(self, x: Floats, last: Floats, initial: bool) -> Iterator[Term]:
        """The terms from the distribution `x` to the potentials `last`."""
        problem, count = self.problem, len(self.chances)
        running = problem.columns() * (problem.cumulative * self.time / problem.time)
        stride, potentials = math.isqrt(count) + 1, self.backwards(last, running)
        checkpoints = self._iterates(x, count, stride)
        for first in reversed(range(0, count, stride)):
            report(f"derivatives: jump {first:,}")
            xs = np.array(self._iterates(checkpoints.pop(), min(stride, count - first), 1)[::-1])
            vs = np.array([*islice(potentials, len(xs))])
            yield self.term(xs / self.rate, self.error(xs) / self.rate, vs)
        if initial:
            yield Term.at_start(*self.term(x, x, next(potentials))[2:4])

    def term(self, weight: Floats, weight_error: Floats, potentials: Floats) -> Term:
        """From arrays whose last axis is the states'."""
        gains, losses = np.moveaxis(potentials, -2, 0)
        top, errors = self.problem.top, self.error(gains + losses)
        return Term(weight.T, weight_error.T, top * (gains - losses).T, top * errors.T)

    def _iterates(self, x: Floats, count: int, stride: int) -> list[Floats]:
        run = uniformisation.Uniformisation(self.rates, x, np.empty((len(x), 0)), self.threshold)
        return [x.copy() for x in islice(run.iterates(), 0, count, stride)]


def by_uniformisation(problem: Problem) -> Found:
    jumps, last = Jumps(problem, problem.time), problem.columns() * (not problem.cumulative)
    return *jumps.forwards(problem.initial), jumps.terms(problem.initial, last, initial=True)
