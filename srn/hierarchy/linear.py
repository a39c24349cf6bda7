"""Bounds on the solution of d = J d + r, where the slopes J are known only as intervals.

With C the middle of J, R its radius and M = (I - C)^-1, a vector e > |M| (|r| + R e) bounds |d|
for every such J (Rump, 1983). Each unknown is measured in a power of ten near its own size, so
floats can hold any of them.
"""

from __future__ import annotations

import decimal
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from srn.estimate import ROUNDING
from srn.expressions.intervals import Interval
from srn.expressions.tree import Expr

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import SuperLU

Vector = NDArray[np.float64]
#: |M| costs one solve for each unknown. Past this many, (I - |C|)^-1 stands in if it can.
_MOST_INVERTED = 10_000
#: A trial bound is this much above the last, and so many are tried.
_INFLATION, _TRIALS = 1.125, 12
#: The backward error allowed in the factors of I - C, and what each bound is given for it.
_BACKWARD_ERROR, _FACTOR_ERROR = 1e-12, 1e-4
_SHORT = decimal.Context(prec=18, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[])


class Slope(NamedTuple):
    """How `node` moves with one argument."""

    node: Expr
    by: Expr
    interval: Interval


class LinearSystem:
    """The unknowns are the keys of `exponents`, which gives the power of ten of each."""

    def __init__(self, exponents: Mapping[Expr, int], slopes: list[Slope]) -> None:
        from scipy.sparse import csc_array  # Only now, as most hierarchies never need it.

        self.exponents = exponents
        self.position = {node: index for index, node in enumerate(exponents)}
        rows = [self.position[slope.node] for slope in slopes]
        columns = [self.position[slope.by] for slope in slopes]
        ends = [
            float(_SHORT.scaleb(end, exponents[by] - exponents[node]))
            for node, by, interval in slopes
            for end in interval
        ]
        low, high = np.reshape(ends, (-1, 2)).T
        shape = len(exponents), len(exponents)
        radii = (high - low) / 2 + 2 * ROUNDING * abs(high)
        self.middle = csc_array(((low + high) / 2, (rows, columns)), shape=shape)
        self.radius = csc_array((radii, (rows, columns)), shape=shape)

    def scaled(self, values: Mapping[Expr, Decimal]) -> Vector:
        """Some `values` in their units, and zero for the other unknowns."""
        vector = np.zeros(len(self.position))
        for node, value in values.items():
            vector[self.position[node]] = _SHORT.scaleb(value, -self.exponents[node])
        return vector

    def unscaled(self, vector: Vector, nodes: Iterable[Expr]) -> dict[Expr, Decimal]:
        """The reverse of `scaled`."""
        entries = vector.tolist()
        return {
            n: _SHORT.scaleb(Decimal(entries[self.position[n]]), self.exponents[n]) for n in nodes
        }

    @cached_property
    def factors(self) -> SuperLU | None:
        """Those of I - C."""
        return factorised(self.middle)

    def spread(self, errors: Vector, sharp: bool) -> Vector:
        """|M| `errors`. Unless it must be `sharp`, slopes of either sign may be taken to add."""
        if (not sharp or len(errors) > _MOST_INVERTED) and self._comparison:
            return np.asarray(abs(self._comparison.solve(errors)))
        total, column = np.zeros(len(errors)), np.zeros(len(errors))
        if self.factors is None:
            return np.full(len(errors), np.inf)
        # One column at a time: more would wake the threads of BLAS, which cost far more.
        for source in np.flatnonzero(errors):
            column[source] = 1
            total += errors[source] * abs(self.factors.solve(column))
            column[source] = 0
        return total

    def bound(self, errors: Vector, sharp: bool) -> Vector | None:
        """A bound on |d| where |r| is at most `errors`, if one can be found."""
        found = self.spread(errors, sharp)
        for _ in range(_TRIALS):
            trial = _INFLATION * found
            if not np.isfinite(trial).all():
                break
            found = (1 + _FACTOR_ERROR) * self.spread(errors + self.radius @ trial, sharp)
            if all(found <= trial):
                return found
        return None

    @cached_property
    def _comparison(self) -> SuperLU | None:
        """The factors of I - |C|, if its inverse is positive, and so is at least |M|."""
        factors = factorised(abs(self.middle))
        return factors if factors and all(factors.solve(np.ones(len(self.position))) > 0) else None


def factorised(jacobian: csc_array, shift: Vector | float = 0.0) -> SuperLU | None:
    """The LU factors of I + diag(shift) - J, unless that is singular.

    Pivots stay on the diagonal, so that tiny entries of a solution keep their digits. If a trial
    solve shows that one of them was too small, the largest are taken.
    """
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    ones = np.ones(jacobian.shape[0])
    matrix = csc_array(diags_array(ones + shift) - jacobian)
    try:
        factors = splu(matrix, diag_pivot_thresh=0.0)
        trial = factors.solve(given := np.sqrt(ones.cumsum()))
        if (abs(matrix @ trial - given) <= _BACKWARD_ERROR * (abs(matrix) @ abs(trial))).all():
            return factors
        return splu(matrix)
    except RuntimeError:
        return None
