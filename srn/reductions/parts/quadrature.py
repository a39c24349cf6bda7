"""Adaptive integration over time, of functions whose values have errors of their own.

Each panel is integrated by a Gauss rule and by Kronrod's extension of it, and their difference is
taken whole as the error of the better one (Piessens and others, QUADPACK, 1983). The panels grow
geometrically from the fastest time scale, so that none hides a quick transient.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from srn.diagrams.diagram import Bounded
from srn.estimate import RESOLUTION, ROUNDING
from srn.native.arguments import Flags, Floats

_GAUSS_POINTS = 10
#: Each panel ends at so many times its start.
GROWTH = 4
_MOST_PANELS = 600
#: The relative error of the weights, of the points and of a panel's sum.
_RULE_ERROR = 64 * ROUNDING


class UnresolvedError(Exception):
    """The function varies too much to be integrated."""


class Integral:
    """The integral of each column of `function`, which gives a row for each time."""

    def __init__(self, function: Callable[[Floats], Bounded]) -> None:
        self._function = function
        self.panels = np.empty((0, 2))
        #: For each panel: the integrals, the errors of the rule, and those of the values.
        self._sums: list[Floats] = []

    def add(self, panels: Iterable[Iterable[float]]) -> None:
        """Integrate over more pairs of a start and an end."""
        new = np.array([*panels])
        if len(self.panels) + len(new) > _MOST_PANELS:
            raise UnresolvedError
        points, kronrod, gauss = _rules()
        half = (new[:, 1:] - new[:, :1]) / 2
        found = self._function((new[:, :1] + half * (1 + points)).ravel())
        values, errors = (table.reshape(len(new), len(points), -1) for table in found)
        noise = kronrod @ (errors + _RULE_ERROR * abs(values))
        sums = kronrod @ values, abs((kronrod - gauss) @ values), noise
        self._sums += list(np.stack(sums, axis=1) * half[:, :, None])
        self.panels = np.vstack([self.panels, new])

    def halve(self, chosen: Flags) -> None:
        """Put two panels in the place of each chosen one."""
        old, self.panels = self.panels[chosen], self.panels[~chosen]
        self._sums = [sums for sums, gone in zip(self._sums, chosen, strict=True) if not gone]
        self.add(pair for a, b in old for pair in pairwise((a, (a + b) / 2, b)))

    def refine(self, tolerance: float, columns: int) -> None:
        """Halve panels until the first `columns` are within `tolerance`, or the values' errors."""
        while True:
            values, errors, noise = np.moveaxis(np.array(self._sums)[:, :, :columns], 1, 0)
            allowed = np.maximum(tolerance * abs(values).sum(axis=0), 2 * noise.sum(axis=0))
            if not (short := errors.sum(axis=0) > allowed + RESOLUTION).any():
                return
            self.halve((errors[:, short] > allowed[short] / len(errors)).any(axis=1))

    @property
    def total(self) -> Bounded:
        """The integrals over all panels."""
        values, errors, noise = np.sum(self._sums, axis=0)
        return Bounded(values, errors + noise)


def graded(start: float, end: float, scale: float) -> list[tuple[float, float]]:
    """Panels from `start` to `end`, of which the first is no longer than `scale`."""
    lengths = [end - start]
    while lengths[-1] > scale:
        lengths.append(lengths[-1] / GROWTH)
    return list(pairwise([start, *(start + length for length in lengths[:0:-1]), end]))


@cache
def _rules() -> tuple[Floats, Floats, Floats]:
    """Points in (-1, 1), with Kronrod's weights and Gauss's.

    The added points are the roots of Stieltjes's polynomial, which is orthogonal to all of lower
    degree under Legendre's as a weight.
    """
    n = _GAUSS_POINTS
    x, w = legendre.leggauss(2 * n)
    basis = legendre.legvander(x, n + 1)
    products = (basis[:, : n + 1].T * (w * basis[:, n])) @ basis
    stieltjes = np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1)
    points, gauss = legendre.leggauss(n)
    points = np.append(points, legendre.legroots(stieltjes).real)  # NumPy may say complex.
    kronrod = np.linalg.solve(legendre.legvander(points, 2 * n).T, 2 * np.eye(2 * n + 1)[0])
    return points, kronrod, np.append(gauss, np.zeros(n + 1))
