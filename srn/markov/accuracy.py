"""Meeting a tolerance: ask for more until every result is good enough, or refuse."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from srn.errors import ToleranceError
from srn.estimate import RESOLUTION, Estimate
from srn.expressions.intervals import Interval
from srn.markov.linear import FINEST
from srn.markov.operators import Analysis, Effort, Query

# A result is taken to cancel to zero only if its operands are known to this relative error.
_CANCELLED = 1e-10


def within(
    tolerance: float,
    analysis: Analysis,
    queries: Sequence[Query],
    combine: Callable[[list[Interval]], Mapping[str, Interval]],
    notes: list[str],
) -> dict[str, Estimate]:
    """The results that `combine` makes of the answers to `queries`, each within `tolerance`."""
    if not 0 < tolerance < 1:
        raise ToleranceError(f"a tolerance must lie between 0 and 1, not {tolerance}")
    effort = Effort(0.4 * tolerance)
    while True:
        intervals = combine(analysis.answer(queries, effort))
        results = {name: interval.rounded() for name, interval in intervals.items()}
        short = {name: by for name, r in results.items() if (by := _relative(r) / tolerance) > 1}
        if not short or (effort.complements and effort.tolerance <= FINEST):
            break
        # Complements may be all that is missing, so the first retry asks for little more.
        factor = max(0.25 / max(short.values()), 1e-3) if effort.complements else 0.1
        effort = Effort(max(effort.tolerance * min(factor, 0.1), FINEST), complements=True)
    for name in short:
        value, error = results[name]
        if not (abs(value) <= error < math.inf and _sharp(analysis, queries, effort)):
            raise ToleranceError(_refusal(name, results[name], tolerance))
        results[name] = Estimate(0.0, abs(value) + error)
        notes.append(f"{name} cancels to zero: it is known only to within {abs(value) + error:.0e}")
    for name, (value, error) in results.items():
        if name not in short and error > tolerance * abs(value):
            results[name] = Estimate(0.0, abs(value) + error)
            notes.append(
                f"{name} is below {RESOLUTION:.0e}, which is out of range; it is given as 0"
            )
    return results


def _sharp(analysis: Analysis, queries: Sequence[Query], effort: Effort) -> bool:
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


def _relative(result: Estimate) -> float:
    value, error = result
    if not error or abs(value) + error <= RESOLUTION:
        return 0.0
    return error / abs(value) if value else math.inf


def _refusal(name: str, result: Estimate, tolerance: float) -> str:
    reached = _relative(result)
    start = f"{name} could not be computed to a relative error of {tolerance:g}"
    if reached < 0.05:
        enough = 10.0 ** math.ceil(math.log10(2 * reached))
        return f"{start}: the best was {reached:.1e}. If that will do, use --tolerance {enough:g}"
    return (
        f"{start}: no digit of it is certain. If it divides by a value near zero, or compares "
        "values that are all but equal, write it another way; if not, try `srn simulate`"
    )
