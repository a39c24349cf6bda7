"""The minimal cut sets of a block or a gate, likeliest first."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from srn.analysis.failures.failure import Failure, failure_of, times
from srn.diagrams.cutsets import Families
from srn.errors import LimitError, ModelError
from srn.expressions.tree import ExprLike
from srn.model import Model
from srn.tables import bounded_text, json_notes, text_table

#: The most sets that are listed.
MOST_LISTED = 1_000_000
#: The logarithm that stands for a probability of zero, far below that of any float.
_IMPOSSIBLE = -1e6
#: Logarithms this close are a tie.
_TIE = 1e-9
_DIGITS = 6


class CutSet(NamedTuple):
    """Parts whose failures are enough, and the probability that all of them have failed."""

    parts: tuple[str, ...]
    probability: float
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class CutSets:
    """The likeliest minimal cut `sets` of the block or gate `name`, which fails with `probability`.

    There are `count` in all, and `count_within` of them have at most `order` parts.
    """

    name: str
    probability: float
    error: float
    count: int
    order: int | None
    count_within: int
    sets: tuple[CutSet, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = [*self._heading(), text_table(*self._table()), *(f"note: {n}" for n in self.notes)]
        return "\n".join(lines)

    def _heading(self) -> list[str]:
        counts = f"{self.count:,} minimal cut set{'s' * (self.count != 1)}"
        if self.order is not None:
            counts += f", {self.count_within:,} of order {self.order} or less"
        if len(self.sets) < self.count_within:
            counts += f"; the likeliest {len(self.sets):,} follow"
        chance = bounded_text(self.probability, self.error)
        return [f"{self.name}: probability of failure {chance}", counts]

    def _table(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        return ("probability", "order", "parts"), [
            (bounded_text(chance, error, _DIGITS), str(len(parts)), ", ".join(parts) or "(none)")
            for parts, chance, error in self.sets
        ]

    def _json(self) -> dict[str, Any]:
        keys = "name", "probability", "error", "count", "order", "count_within"
        sets = [found._asdict() for found in self.sets]
        return (
            {key: getattr(self, key) for key in keys} | {"cut_sets": sets} | json_notes(self.notes)
        )


def cut_sets(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    of: ExprLike | None = None,
    order: int | None = None,
    limit: int = 20,
    tolerance: float = 1e-9,
    max_states: int | None = None,
    fit: int | None = None,
) -> CutSets:
    """The number of minimal cut sets of a fault tree or a block diagram, and the likeliest ones.

    Args:
        model: A hierarchy with gates or blocks.
        parameters: New values for parameters and events.
        of: As for `srn.importance`.
        order: List only the sets of at most this many parts.
        limit: List at most this many sets.
        tolerance: The relative error allowed in each part's probability.
        max_states: As for `srn.solve`.
        fit: As for `srn.solve`.

    Example:
        >>> import srn
        >>> tree = srn.Hierarchy()
        >>> top = tree.gate("top", 2, [tree.event(name, 0.5) for name in "abcd"])
        >>> srn.cut_sets(tree).count
        6
    """
    for name, value in {"order": order or 0, "limit": limit}.items():
        if not (hasattr(value, "__index__") and value >= 0):
            raise ModelError(f"the {name} is a whole number, 0 or more, not {value!r}")
    options = {"tolerance": tolerance, "max_states": max_states, "fit": fit}
    with failure_of(model, parameters, of, **options) as failure:
        if failure.structure.at_rest:
            failure.notes.append(f"{failure.name} fails even while no part has failed")
            count, within, sets = 1, 1, [CutSet((), 1.0, 0.0)][:limit]
        else:
            families = Families(failure.structure)
            most = None if order is None or order >= len(failure.parts) else order
            count, within = families.count(), families.count(most)
            if min(limit, within) > MOST_LISTED:
                raise LimitError(f"at most {MOST_LISTED:,} of the {within:,} sets can be listed")
            sets = _likeliest(failure, families, most, limit) if limit else []
        if not all(module.is_monotone for module in failure.structure.modules.values()):
            failure.notes.append(
                "the diagram has negations, so a cut set is enough only while other parts have "
                "not failed; its probability leaves that out"
            )
        chance, notes = failure.probability.rounded(), tuple(failure.notes)
    return CutSets(failure.name, *chance, count, order, within, tuple(sets), notes)


def _likeliest(failure: Failure, families: Families, order: int | None, limit: int) -> list[CutSet]:
    # Joint parts have no product. The root of each one's probability bounds that of them all.
    sizes = Counter(failure.groups.values())
    scores = {
        node: _log(float(failure.chances[node][1].middle))
        / sizes.get(failure.groups.get(node, 0), 1)
        for node in failure.parts
    }
    best: list[tuple[float, list[int], CutSet]] = []
    for nodes in families.ranked(scores, order):
        if len(best) == limit and sum(scores[node] for node in nodes) <= best[0][0] + _TIE:
            break
        groups = defaultdict(list)
        for node in nodes:
            groups[failure.groups.get(node, node)].append(node)
        factors = [failure.cells(own, failure.chances)[-1] for own in groups.values()]
        found = CutSet(tuple(failure.parts[n] for n in sorted(nodes)), *times(*factors).rounded())
        score = sum(_log(float(factor.middle)) for factor in factors)
        (heapq.heappushpop if len(best) == limit else heapq.heappush)(
            best, (score, sorted(nodes), found)
        )
    best.sort(key=lambda each: (-round(each[0] / _TIE), len(each[1]), each[1]))
    return [found for _, _, found in best]


def _log(chance: float) -> float:
    return math.log(chance) if chance > 0 else _IMPOSSIBLE
