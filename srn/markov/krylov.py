"""Transient means of a large stiff chain, by shift-and-invert Arnoldi.

After van den Eshof and Hochbruck (SIAM J. Sci. Comput. 27(4), 2006). The basis is built from
R = s (s - Q)^-1, the step to an exponential time of rate s, so fast rates cost nothing. States
are weighted by the inverse of their probability, so rare ones count as much as any.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from srn.estimate import ROUNDING, TINY, Estimate
from srn.markov.linear import Absorbing
from srn.markov.rates import Rates
from srn.native import memory
from srn.native.arguments import Floats
from srn.progress import report

METHOD = "shift-and-invert Arnoldi"
_SHIFT = 12.0  # The rate s, times the horizon.
_MOST = 64
_HALVINGS = 7


class Arnoldi:
    """A basis for horizons near `time`, which grows on demand. `rewards` has a column each."""

    def __init__(self, rates: Rates, initial: Floats, rewards: Floats, time: float) -> None:
        n = rates.size
        memory.require(8 * n * _MOST + 60 * rates.edges, f"a stiff chain of {n:,} states")
        self.rewards, self.rate = rewards, _SHIFT / time
        ends = rates.offsets[1:]
        killed = Rates(
            rates.offsets + np.arange(n + 1),
            np.insert(rates.targets, ends, n),
            np.insert(rates.values, ends, self.rate),
        )
        self._chain = Absorbing(killed, solves=100)
        self._parts = list(rewards.T)
        self._doubts: list[float] = []
        self._scale = np.ones(n)
        start = later = self._step(initial)
        scale = start.copy()
        for _ in range(2):
            later = self._step(later)
            scale += later
        floor = min((scale @ r / r.sum() for r in self._parts if r.any()), default=1.0)
        self._scale = scale + max(floor, 1e20 * TINY)
        self._doubts.clear()
        self._basis = np.empty((_MOST + 1, n))
        self._basis[0] = start / self._scale
        self._norm = float(np.linalg.norm(self._basis[0]))
        self._basis[0] /= self._norm
        self._hessenberg = np.zeros((_MOST + 1, _MOST))
        self._size = 0
        self._exhausted = False

    def suits(self, time: float) -> bool:
        """Whether this basis is likely to serve for `time`."""
        return _SHIFT / 3 <= self.rate * time <= _SHIFT * 3

    def means(
        self, time: float, cumulative: bool, enough: Callable[[list[Estimate]], bool]
    ) -> list[Estimate]:
        """The mean rewards at `time` or up to it, from a basis grown until they are `enough`."""
        weighted = self.rewards * self._scale[:, None] * self._norm
        history: list[Floats] = []
        seen, sizes, random = [], [], np.random.default_rng(0)
        best = [Estimate(0.0, math.inf)] * weighted.shape[1]
        for size in range(1, _MOST + 1):
            if size > self._size:
                self._grow()
            seen.append(self._basis[size - 1] @ weighted)
            sizes.append(abs(self._basis[size - 1]) @ weighted)
            h = self._hessenberg[:size, :size]
            weights = _exponential(h, self.rate * time, cumulative)
            with np.errstate(all="ignore"):
                history.append(weights @ np.array(seen))
                last = self._exhausted and size == self._size
                if len(history) < 5 and not last:
                    continue
                change = 0 if last else 2 * abs(np.array(history[-5:]) - history[-1]).max(axis=0)
                noise = 2**_HALVINGS * 20 * ROUNDING + _SHIFT * max(self._doubts)
                errors = change + noise * (abs(weights) @ np.array(sizes))
                for _ in range(3):  # What the solves' errors do to the result, by trial.
                    shake = random.standard_normal(h.shape) * np.linalg.norm(h, axis=0)
                    shaken = h + max(*self._doubts, 8 * ROUNDING) * shake
                    moved = _exponential(shaken, self.rate * time, cumulative) - weights
                    errors += abs(moved @ np.array(seen))
            pairs = zip(best, history[-1], errors, strict=True)
            best = [Estimate(float(v), float(e)) if e < b.error else b for b, v, e in pairs]
            if last or enough(best):
                break
        return best

    def _step(self, x: Floats) -> Floats:
        solution = self._chain.left(x * self.rate, 1e-13, self._parts)
        size = np.linalg.norm(solution.values / self._scale) + np.linalg.norm(x / self._scale)
        self._doubts.append(float(np.linalg.norm(solution.errors / self._scale) / size))
        return solution.values

    def _grow(self) -> None:
        k = self._size
        report(f"{METHOD}: basis of {k}")
        vector = self._step(self._basis[k] * self._scale) / self._scale
        for _ in range(2):  # Twice is enough, for orthogonality (Giraud and others, 2005).
            overlaps = self._basis[: k + 1] @ vector
            vector -= overlaps @ self._basis[: k + 1]
            self._hessenberg[: k + 1, k] += overlaps
        length = float(np.linalg.norm(vector))
        self._hessenberg[k + 1, k] = length
        self._exhausted = length < 10 * ROUNDING
        self._basis[k + 1] = vector / max(length, TINY)
        self._size += 1


def _exponential(h: Floats, shift: float, cumulative: bool) -> Floats:
    """The first column of f(H) / H, with f(z) = exp(shift (1 - 1 / z)) or its mean from 0 on.

    H is all but singular, so it is never inverted. A short step is the L-stable (4, 5) Pade
    approximant of the exponential, cleared of fractions, and is then doubled.
    """
    m, fact = len(h), math.factorial
    top = [fact(9 - j) * fact(4) / (fact(9) * fact(j) * fact(4 - j)) for j in range(5)] + [0.0]
    bottom = [
        (-1) ** j * fact(9 - j) * fact(5) / (fact(9) * fact(j) * fact(5 - j)) for j in range(6)
    ]
    with np.errstate(all="ignore"):
        # In terms of w = (1 - a)^-1, for the step's exponent a, all stays bounded.
        piece = shift / 2**_HALVINGS
        try:
            over = np.linalg.inv(h + piece * (np.eye(m) - h))  # This is w / H.
            w = over @ h
            power = np.linalg.matrix_power
            terms = [power(w - np.eye(m), j) @ power(w, 4 - j) for j in range(5)]
            divisor = bottom[5] * power(w - np.eye(m), 5)
            divisor += w @ sum(c * term for c, term in zip(bottom, terms, strict=False))
            step = np.linalg.solve(divisor, sum(c * t for c, t in zip(top, terms, strict=False)))
            rise = sum((top[j + 1] - bottom[j + 1]) * terms[j] for j in range(5))
            mean: Floats = np.linalg.solve(divisor, rise @ over[:, 0])
        except np.linalg.LinAlgError:
            return np.full(m, math.nan)
        point: Floats = step @ over[:, 0]
        step = step @ w
        for _ in range(_HALVINGS):
            point, mean = step @ point, (mean + step @ mean) / 2
            step = step @ step
    return mean if cumulative else point
