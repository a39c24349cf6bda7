"""Blocks as sums and products of positive terms, so that tiny probabilities keep their digits.

Series and parallel blocks are the two ends of k-of-n. Its recurrence over the parts is that of
Barlow and Heidtmann (1984). A block's failure frequency is the sum of its parts' frequencies, each
times the probability that the part is critical (Birnbaum's importance).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from srn.expressions.tree import ONE, ZERO, Expr, apply


class Part(NamedTuple):
    """The probabilities of a part or a block, and its failure frequency if that is wanted."""

    works: Expr
    fails: Expr
    frequency: Expr = ZERO


def k_of_n(k: int, parts: Sequence[Part]) -> Part:
    """The block that works while `k` of its independent `parts` do."""
    # By the number of good parts so far, while the outcome is still open: its probability, and
    # the sum over those parts of frequency times the probability of that number among the rest.
    chance: dict[int, Expr] = {0: ONE}
    flow: dict[int, Expr] = {}
    works, fails = [], []
    for seen, (up, down, frequency) in enumerate(parts, 1):
        least = k - (len(parts) - seen)
        works.append((up, chance.get(k - 1)))
        fails.append((down, chance.get(least - 1)))
        if frequency is not ZERO:
            flow = {
                j: _mix((down, flow.get(j)), (up, flow.get(j - 1)), (frequency, chance.get(j)))
                for j in range(max(least - 1, 0), min(seen, k))
            }
        chance = {
            j: _mix((down, chance.get(j)), (up, chance.get(j - 1)))
            for j in range(max(least, 0), min(seen + 1, k))
        }
    return Part(_mix(*works), _mix(*fails), flow.get(k - 1, ZERO))


def _mix(*pairs: tuple[Expr, Expr | None]) -> Expr:
    # The running product comes second, or `apply` would copy all its factors each time.
    return apply("+", *(a if b is ONE else apply("*", a, b) for a, b in pairs if b is not None))
