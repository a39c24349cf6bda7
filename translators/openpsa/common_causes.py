"""Common-cause groups: an independent event for each set of members that may fail together.

The models are those of the Open-PSA Model Exchange Format. Alpha factors are for tests that are
not staggered.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from srn.errors import LimitError, ModelError, listing
from srn.expressions.tree import Expr, apply, total

#: The level of each model's first factor. That of the beta factor is the size of the group.
_FIRST_LEVELS = {"beta-factor": 0, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}
_MOST_EVENTS = 10_000


def causes(
    model: str, members: Sequence[str], factors: Sequence[tuple[str, Expr]]
) -> Iterator[tuple[tuple[str, ...], Expr]]:
    """Each set of members, and its share of a member's probability. A factor has its level."""
    if model not in _FIRST_LEVELS:
        raise ModelError(f"the model '{model}' is none of {listing(_FIRST_LEVELS)}")
    n, first = len(members), _FIRST_LEVELS[model] or len(members)
    if n < 2 or len(set(members)) < n:
        raise ModelError("a common-cause group needs two or more members, each named once")
    levels = {text or str(first + k): factor for k, (text, factor) in enumerate(factors)}
    wanted = [str(first + k) for k in range(len(factors))]
    if not factors or levels.keys() != {*wanted} or first + len(factors) > n + 1:
        raise ModelError(
            f"the factors of this {model} group must have the levels from {first} up, each once, "
            f"and none above {n}"
        )
    shares = _shares(model, n, [levels[level] for level in wanted])
    if sum(math.comb(n, size) for size in shares) > _MOST_EVENTS:
        raise LimitError(f"a common-cause group may make {_MOST_EVENTS:,} events; split it")
    for size, share in shares.items():
        yield from ((chosen, share) for chosen in combinations(members, size))


def _shares(model: str, n: int, factors: list[Expr]) -> dict[int, Expr]:
    if model == "beta-factor":
        return {1: 1 - factors[0], n: factors[0]}
    by_size = dict(enumerate(factors, 1))
    if model == "MGL":
        stops = [[1 - factor] for factor in factors] + [[]]
        by_size = {k + 1: apply("*", *factors[:k], *stop) for k, stop in enumerate(stops)}
    elif model == "alpha-factor":
        mean = total(size * factor for size, factor in by_size.items())
        by_size = {size: size * factor / mean for size, factor in by_size.items()}
    elif model == "phi-factor":
        return by_size
    return {size: share / math.comb(n - 1, size - 1) for size, share in by_size.items()}
