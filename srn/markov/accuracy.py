"""Meeting a tolerance: ask for more until every result is good enough, or refuse."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from srn.errors import ToleranceError
from srn.estimate import RESOLUTION, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.markov.linear import FINEST
from srn.markov.operators import Query

# A result is taken to cancel to zero only if its operands are known to this relative error.
_CANCELLED = 1e-10
_ONE_DIGIT = 0.05  # With a larger relative error, a refusal does not suggest a tolerance.
#: The share of the tolerance that operators get at first, and the factors by which a retry cuts it.
_FIRST_SHARE, _LEAST_CUT, _LARGEST_CUT = 0.4, 0.1, 1e-3


def within(
    tolerance: float,
    names: Sequence[str],
    enclose: Callable[[list[str], Effort], Mapping[str, Interval]],
    cancels: Callable[[str, Effort], bool],
    notes: list[str],
) -> dict[str, Estimate]:
    """The results that `enclose` gives, each within `tolerance` or shown to cancel to zero.

    Only those that fall short are asked for again, so that no result can spoil another.
    """
    if not 0 < tolerance < 1:
        raise ToleranceError(f"a tolerance must lie between 0 and 1, not {tolerance}")
    effort, short = Effort(_FIRST_SHARE * tolerance), list(names)
    results: dict[str, Estimate] = {}
    while True:
        results |= {name: interval.rounded() for name, interval in enclose(short, effort).items()}
        short = [name for name in short if _relative(results[name]) > tolerance]
        if not short or (effort.complements and effort.tolerance <= FINEST):
            break
        # Complements may be all that is missing, so the first retry asks for little more.
        needed = tolerance / max(_relative(results[name]) for name in short) / 4
        factor = min(max(needed, _LARGEST_CUT), _LEAST_CUT) if effort.complements else _LEAST_CUT
        effort = Effort(max(effort.tolerance * factor, FINEST), complements=True)
    for name, (value, error) in results.items():
        if name in short and not (abs(value) <= error < math.inf and cancels(name, effort)):
            raise ToleranceError(_refusal(name, results[name], tolerance))
        if error > tolerance * abs(value):
            results[name] = Estimate(0.0, size := abs(value) + error)
            notes.append(
                f"{name} cancels to zero: it is known only to within {size:.0e}"
                if name in short
                else f"{name} is too small to compute, below {RESOLUTION:.0e}; it is given as 0"
            )
    return results


class Answering(Protocol):
    """A chain or another process, with what has been worked out about it."""

    def answer(self, queries: Sequence[Query], effort: Effort) -> list[Interval]:
        """The value of each query, as near to `effort` as the methods come."""


def known_well(analysis: Answering, queries: Sequence[Query], effort: Effort) -> bool:
    """Whether the terms that cancel, those within one reward included, are known well."""
    unsigned = [
        replace(q, reward=abs(q.reward)) if q.reward is not None and q.reward.min() < 0 else q
        for q in queries
    ]
    for query, answer in zip(unsigned, analysis.answer(unsigned, effort), strict=True):
        # An answer that cannot be told from the largest reward has lost its complement.
        top = 1.0 if query.reward is None else float(query.reward.max())
        top *= query.time if query.op == "accumulated" else 1
        value, error = answer.rounded()
        lost = (
            not answer.exact
            and answer.high - answer.low > RESOLUTION
            and answer.low <= top <= answer.high
        )
        if _relative(Estimate(value, error)) > _CANCELLED or (lost and query.time < math.inf):
            return False
    return True


def sharp(answer: Interval) -> bool:
    """Whether a term that cancels is known well, and so is its distance from one."""
    lost = answer.width > RESOLUTION and answer.low <= 1 <= answer.high
    return _relative(answer.rounded()) <= _CANCELLED and not lost


def _relative(result: Estimate) -> float:
    value, error = result
    if not error or abs(value) + error <= RESOLUTION:
        return 0.0
    return error / abs(value) if value else math.inf


def _refusal(name: str, result: Estimate, tolerance: float) -> str:
    reached = _relative(result)
    start = f"{name} could not be computed to a relative error of {tolerance:g}"
    if reached < _ONE_DIGIT:
        enough = 10.0 ** math.ceil(math.log10(2 * reached))
        return f"{start}: the best was {reached:.1e}. If that will do, use --tolerance {enough:g}"
    return (
        f"{start}: no digit of it is certain. If it divides by a value near zero, or compares "
        "values that are all but equal, write it another way; if not, try `srn simulate`"
    )
