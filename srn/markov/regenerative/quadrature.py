"""Panels of Gauss-Legendre nodes over the length of a period.

They double in width from the start, which follows rates of any size and a density's pole at zero.
Each is then halved until every density is a polynomial on it, relative to its own size there.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from srn.errors import ModelError
from srn.estimate import ROUNDING, TINY
from srn.markov.regenerative.process import Clock
from srn.native.arguments import Flags, Floats

ORDER = 16
#: The nodes and weights on the interval from 0 to 1.
NODES, WEIGHTS = (leggauss(ORDER)[0] + 1) / 2, leggauss(ORDER)[1] / 2
#: From values at the nodes to Legendre coefficients.
_COEFFICIENTS = (legvander(2 * NODES - 1, ORDER - 1) * WEIGHTS[:, None]) * np.arange(
    1, 2 * ORDER, 2
)
#: The share that the last coefficients may have, and the roundings in the position of a node.
_SMOOTH, _ROUNDINGS = 1e-11, 32
#: A tail with this chance is left out, and so is this share of the early firings.
_TAIL, _HEAD = 1e-280, 1e-18
_MOST_PANELS = 20_000


def interpolation(points: Floats) -> Floats:
    """The matrix from a polynomial's values at the nodes to its values at `points`."""
    return np.asarray(legvander(2 * points - 1, ORDER - 1) @ _COEFFICIENTS.T, np.float64)


#: From the nodes of a panel to those of its two halves.
HALVES = interpolation(NODES / 2), interpolation((1 + NODES) / 2)


class Panels(NamedTuple):
    """Intervals in order. Each width is one of a few lengths over a power of two."""

    starts: Floats
    widths: Floats
    #: The share of the densities that the nodes miss, as rounding moves them.
    error: float = 0.0

    @property
    def nodes(self) -> Floats:
        return self.starts[:, None] + self.widths[:, None] * NODES

    def halved(self, which: Flags) -> Panels:
        """These panels, with some cut in two."""
        widths = np.repeat(self.widths / (1 + which), 1 + which)
        starts, second = np.repeat(self.starts, 1 + which), np.cumsum(1 + which)[which] - 1
        starts[second] += widths[second]
        return Panels(starts, widths, self.error)


def reach(clocks: tuple[Clock, ...]) -> float:
    """The time by which all the clocks have fired, but for a chance that is out of range."""
    with np.errstate(all="ignore"):
        return max(float(c.law.isf(max(_TAIL * c.law.sf(c.age), 1e-305))) - c.age for c in clocks)


@lru_cache(64)
def panels(clocks: tuple[Clock, ...], end: float, rate: float, fineness: int = 0) -> Panels:
    """Panels up to `end`, for these clocks beside a chain whose fastest rate is `rate`."""
    if not end < math.inf:
        raise _too_rough(clocks[0])
    edges = sorted({0.0, end, *(x for c in clocks for x in c.support() if x < end)})
    starts, widths = list[float](), list[float]()
    for low, high in pairwise(edges):
        levels = max(math.ceil(math.log2(high - low) + math.log2(rate or 1 / end)), 0)
        sizes = np.ldexp(high - low, np.arange(-levels, 0))
        starts += [low, *(low + sizes)]
        widths += [math.ldexp(high - low, -levels), *sizes]
    found = Panels(np.array(starts), np.array(widths))
    with np.errstate(all="ignore"):
        for clock in clocks:
            early = -math.expm1(clock.log_survival(min(end, 1 / rate) if rate else end))
            found = _refined(found, clock, max(_HEAD * early, _TAIL))
    for _ in range(fineness):
        found = found.halved(np.ones(len(found.starts), np.bool_))
    return found


def _refined(found: Panels, clock: Clock, head: float) -> Panels:
    rough, lost, whole = np.ones(len(found.starts), np.bool_), 0.0, TINY
    while rough.any():
        some = Panels(found.starts[rough], found.widths[rough])
        first, last = clock.log_survival(np.stack([some.starts, some.starts + some.widths]))
        density, mass = clock.density(some.nodes), -np.exp(first) * np.expm1(last - first)
        size, change = density.max(axis=1), np.ptp(density, axis=1)
        shift = _ROUNDINGS * ROUNDING * (clock.age + some.starts + some.widths)
        smooth = abs(density @ _COEFFICIENTS[:, -2:]).max(axis=1) <= (
            _SMOOTH * size + change * shift / some.widths
        )
        # A narrow peak may lie between the nodes.
        missed = abs(density @ WEIGHTS * some.widths - mass)
        smooth &= missed <= _SMOOTH * mass + _ROUNDINGS * ROUNDING * np.exp(first) + size * shift
        lost, whole = lost + missed[smooth].sum(), whole + mass[smooth].sum()
        faded = first <= math.log(_TAIL) + np.log(np.maximum(some.starts, 1))
        rough[rough] = ~(smooth | faded | (-np.expm1(last) <= head))
        if len(rough) > _MOST_PANELS or (found.widths[rough] < 1e-300).any():
            raise _too_rough(clock)
        found, rough = found.halved(rough), np.repeat(rough, 1 + rough)
    return found._replace(error=found.error + 2 * lost / whole)


def _too_rough(clock: Clock) -> ModelError:
    return ModelError(
        f"a delay of median {clock.law.median():g} has a density that is too wide or too rough to "
        "integrate; use `srn simulate`"
    )


def lasting(clocks: tuple[Clock, ...], times: Any) -> Any:
    """The chance that none of the clocks has fired by each of `times`."""
    with np.errstate(all="ignore"):
        return np.exp(sum((clock.log_survival(times) for clock in clocks), 0 * times))


def weighted(clocks: tuple[Clock, ...], found: Panels) -> tuple[Floats, Floats]:
    """The nodes, and in rows their weights: for the time, and for each clock's firing."""
    nodes = found.nodes.ravel()
    rows = [lasting(clocks, nodes)]
    with np.errstate(all="ignore"):
        for k, clock in enumerate(clocks):
            rows.append(clock.density(nodes) * lasting(clocks[:k] + clocks[k + 1 :], nodes))
    return nodes, np.array(rows) * (found.widths[:, None] * WEIGHTS).ravel()


def by_doubling(
    known: dict[float, Any],
    width: float,
    rate: float,
    direct: Callable[[float], Any],
    double: Callable[[Any, float], Any],
) -> Any:
    """Something of a `width`, by doubling from the widest at which `rate` lets it be `direct`."""
    start = width
    while start not in known and start * rate > 1:
        start /= 2
    if start not in known:
        known[start] = direct(start)
    while start < width:
        known[2 * start] = double(known[start], start)
        start *= 2
    return known[width]


def oscillating(found: Panels, points: Any) -> Any:
    """For each s of `points`, weights for a polynomial times exp(-s t) (Filon, 1928)."""
    s, known = points[:, None], dict[float, Any]()

    def direct(width: float) -> Any:
        return width * WEIGHTS * np.exp(-s * width * NODES)

    def double(half: Any, width: float) -> Any:
        return half @ HALVES[0] + np.exp(-s * width) * (half @ HALVES[1])

    rate = float(abs(points).max())
    moments = [by_doubling(known, w, rate, direct, double) for w in found.widths.tolist()]
    return (np.stack(moments, axis=1) * np.exp(-s * found.starts)[..., None]).reshape(len(s), -1)
