"""Running moments of samples, which merge without keeping the samples (Pébay, 2008)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from srn.native.arguments import Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """Each column's mean, and its sums of squared and cubed deviations.

    `products` sums the products of deviations among the columns `linked`. Infinite samples
    count as zero, and are added up in `endless`.
    """

    count: int
    mean: Floats
    squares: Floats
    cubes: Floats
    endless: Floats
    linked: list[int]
    products: Floats

    @classmethod
    def of(cls, samples: Floats, linked: list[int]) -> Moments:
        """The moments of `samples`, which has a row for each replication."""
        columns = np.ascontiguousarray(samples.T)
        finite = np.isfinite(columns)
        with np.errstate(all="ignore"):
            endless = np.where(finite, 0, columns).sum(axis=1)
            columns = np.where(finite, columns, 0)
            mean = columns[:, 0] + (columns - columns[:, :1]).mean(axis=1)
            gaps = columns - mean[:, None]
            # Not a matrix product, whose last digits could depend on the number of threads.
            products = np.einsum("ik,jk->ij", gaps[linked], gaps[linked])
            squares = gaps * gaps
            sums = squares.sum(axis=1), (squares * gaps).sum(axis=1)
        return cls(len(samples), mean, *sums, endless, linked, products)

    def __add__(self, other: Moments) -> Moments:
        a, b = float(self.count), float(other.count)
        with np.errstate(all="ignore"):
            gap, weight = other.mean - self.mean, a * b / (a + b)
            lean = gap * gap * weight * (a - b) + 3 * (a * other.squares - b * self.squares)
            return Moments(
                self.count + other.count,
                self.mean + gap * b / (a + b),
                self.squares + other.squares + gap * gap * weight,
                self.cubes + other.cubes + gap * lean / (a + b),
                self.endless + other.endless,
                self.linked,
                self.products + other.products + weight * np.outer(*[gap[self.linked]] * 2),
            )

    def standard_error(self, column: int) -> float:
        """The standard error of a column's mean."""
        return float(np.sqrt(self.squares[column] / (self.count - 1) / self.count))

    def skew(self, column: int) -> float:
        """The skewness of a column's mean: about 1 / sqrt(k) for an event seen k times."""
        squares = float(self.squares[column])
        return float(self.cubes[column]) / squares / squares**0.5 if squares else 0.0
