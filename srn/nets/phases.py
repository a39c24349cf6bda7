"""Delays as phase-type distributions (Neuts, 1981): exactly where they are one, or by a fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from srn.errors import ModelError
from srn.expressions.functions import where
from srn.expressions.scalar import simplify
from srn.expressions.tree import ONE, ZERO, Expr, Number, total
from srn.nets.delays import SUM_TOLERANCE, Delay, rows_of

#: A fit of n phases by shape leaves out a tail of about n to the minus this.
_TAIL_POWER = 3


@dataclass(frozen=True, eq=False)
class Phases:
    """A walk through phases, counted from 0, that ends with the firing.

    `pinned` holds the arguments whose values went into the shape, so that it is good for those
    values alone.
    """

    size: int
    initial: Mapping[int, Expr]
    moves: Mapping[tuple[int, int], Expr]
    exits: Mapping[int, Expr]
    pinned: Mapping[Expr, float] = field(default_factory=dict)


def is_phase_type(delay: Delay) -> bool:
    """Whether `delay` is phase-type whatever the values of the parameters."""
    shape = delay.arguments[0]
    if delay.kind == "gamma":
        return isinstance(shape, Number) and shape.value % 1 == 0 and shape.value <= 1000
    if delay.kind == "weibull":
        return shape is ONE
    return delay.kind not in ("deterministic", "uniform", "lognormal", "normal", "empirical")


def has_phases(delay: Delay) -> bool:
    """Whether `delay` is phase-type, or is to be fitted by one that is."""
    return bool(delay.fit) or is_phase_type(delay)


def phases_of(delay: Delay, numbers: list[float]) -> Phases:
    """The phases of a delay whose arguments come to `numbers`."""
    arguments = delay.arguments
    if not is_phase_type(delay):
        if delay.kind == "empirical":  # The error of a fit is estimated from a density.
            raise ModelError(f"{delay} has no fit. Leave out --fit, or use `srn simulate`")
        if not delay.fit:
            raise ModelError(f"{delay} is not phase-type")
        pinned = dict(zip(arguments, numbers, strict=True))
        mean, variation = moments(delay.kind, numbers)
        if not (1e-290 < mean < 1e290 and variation < 1e15):
            advice = "make the transition immediate" if mean == 0 else "use `srn simulate`"
            raise ModelError(f"no phases fit a delay of mean {mean:g} and this spread; {advice}")
        if delay.fit.by_moments or not variation:
            return _fit(mean, variation, delay.fit.phases, pinned)
        return _coxian(delay.kind, numbers, mean, delay.fit.phases, pinned)
    if delay.kind in ("erlang", "gamma", "weibull"):
        rate = arguments[1] if delay.kind == "erlang" else 1 / arguments[1]
        return _chain([rate] * int(numbers[0]), {0: ONE}, {arguments[0]: numbers[0]})
    if delay.kind == "hyperexponential":
        initial, exits = (dict(enumerate(arguments[k::2])) for k in (0, 1))
        return Phases(len(exits), initial, {}, exits)
    if delay.kind != "phase_type":
        return _chain(list(arguments), {0: ONE}, {})
    chances, *generator = rows_of(arguments)
    moves = {(i, j): x for i, row in enumerate(generator) for j, x in enumerate(row) if i != j}
    exits = {}
    for i, row in enumerate(generator):
        rest = -total(row)  # Rates such as 0.3 - 0.1 - 0.2 leave a residue that is not meant.
        exits[i] = simplify(where(rest > -SUM_TOLERANCE * row[i], rest, 0))
    return Phases(
        len(chances),
        {i: p for i, p in enumerate(chances) if p is not ZERO},
        {pair: rate for pair, rate in moves.items() if rate is not ZERO},
        {i: rate for i, rate in exits.items() if rate is not ZERO},
    )


def _chain(rates: list[Expr], initial: Mapping[int, Expr], pinned: Mapping[Expr, float]) -> Phases:
    moves = {(i, i + 1): rate for i, rate in enumerate(rates[:-1])}
    return Phases(len(rates), initial, moves, {len(rates) - 1: rates[-1]}, pinned)


def moments(kind: str, numbers: list[float]) -> tuple[float, float]:
    """The mean and the squared coefficient of variation of a delay that is not phase-type."""
    first, last = numbers[0], numbers[-1]
    try:
        if kind == "weibull":
            one, two = (math.lgamma(1 + k / first) for k in (1, 2))
            return last * math.exp(one), math.expm1(two - 2 * one)
        if kind == "lognormal":
            return math.exp(first + last**2 / 2), math.expm1(last**2)
    except OverflowError:
        return math.inf, math.inf
    if kind == "normal":
        mean, variance = map(float, distribution(kind, numbers).stats())
        return mean, variance / mean**2
    if kind == "gamma":
        return first * last, 1 / first
    return first / 2 + last / 2, ((last - first) / (last + first)) ** 2 / 3 if last else 0.0


def _fit(mean: float, variation: float, most: int, pinned: Mapping[Expr, float]) -> Phases:
    """The two-moment fits of Tijms (A First Course in Stochastic Models, 2003, appendix B)."""
    if variation > 1 and most > 1:  # Two branches that contribute equally to the mean.
        rare = 1 / ((variation + 1) * (1 + math.sqrt((variation - 1) / (variation + 1))))
        chances = dict(enumerate((1 - rare, rare)))
        initial = {i: Number(p) for i, p in chances.items()}
        exits = {i: Number(2 * p / mean) for i, p in chances.items()}
        return Phases(2, initial, {}, exits, pinned)
    if variation * most <= 1 or variation >= 1:  # Erlang's is the least spread that phases give.
        size = most if variation < 1 else 1
        return _chain([Number(size / mean)] * size, {0: ONE}, pinned)
    size = min(math.ceil(1 / variation), most)  # An Erlang delay that may skip its first phase.
    root = math.sqrt(max(size * (1 + variation) - size**2 * variation, 0))
    skip = min(max((size * variation - root) / (1 + variation), 0), 1)
    initial = {0: Number(1 - skip), 1: Number(skip)}
    return _chain([Number((size - skip) / mean)] * size, initial, pinned)


def _coxian(
    kind: str, numbers: list[float], mean: float, size: int, pinned: Mapping[Expr, float]
) -> Phases:
    """Phases that stand for ages, each ending with the chance that the delay ends near that age.

    The ages reach further into both tails, and lie closer, as `size` grows. So it converges to the
    delay, as mixtures of Erlang delays do (Tijms, 2003, theorem 5.5.1).
    """
    import numpy as np

    law = distribution(kind, numbers)
    tail = min(0.25, float(size) ** -_TAIL_POWER)
    # Steps are even in the age up to the median, and even in its logarithm beyond.
    scale = float(law.median())
    ages = scale * np.sinh(np.linspace(0, np.arcsinh(law.isf(tail) / scale), size + 1))
    alive = np.append(1.0, law.sf((ages[1:-1] + ages[2:]) / 2))
    stays = np.diff(ages)
    stays *= mean / (alive @ stays)
    onward = np.append(alive[1:] / alive[:-1], 0)
    moves = {(i, i + 1): Number(onward[i] / stays[i]) for i in range(size - 1)}
    exits = {i: Number((1 - p) / stays[i]) for i, p in enumerate(onward) if p < 1}
    return Phases(size, {0: ONE}, moves, exits, pinned)


def distribution(kind: str, numbers: list[float]) -> Any:
    """A delay with a density that is not phase-type, as a frozen distribution of SciPy's."""
    from scipy import stats

    first, last = numbers
    if kind == "uniform":
        return stats.uniform(first, last - first)
    if kind == "normal":
        return stats.truncnorm(-first / last, math.inf, first, last)
    if kind == "lognormal":
        return stats.lognorm(last, scale=math.exp(first))
    return (stats.weibull_min if kind == "weibull" else stats.gamma)(first, scale=last)
