"""The importance of each part for the failure of a block or a gate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from srn.analysis.failures.factors import Effect, effects, fussell_vesely
from srn.analysis.failures.failure import NEVER, Failure, failure_of, over, times
from srn.errors import ModelError, did_you_mean, listing
from srn.expressions.intervals import UNKNOWN
from srn.expressions.tree import ExprLike
from srn.model import Model
from srn.tables import bounded_text, json_notes, json_numbers, text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What is given for each part, and its title.
FACTORS = {
    "probability": "probability",
    "birnbaum": "Birnbaum",
    "criticality": "criticality",
    "fussell_vesely": "Fussell-Vesely",
    "raw": "RAW",
    "rrw": "RRW",
}
_DIGITS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Importance:
    """How each part bears on the failure of the block or gate `name`, which has `probability`.

    `factors` and their absolute `errors` go by part, in order of rank, and then by "probability",
    "birnbaum", "criticality", "fussell_vesely", "raw" and "rrw". What is undefined is NaN.
    """

    name: str
    probability: float
    error: float
    factors: Mapping[str, Mapping[str, float]]
    errors: Mapping[str, Mapping[str, float]]
    notes: tuple[str, ...] = ()

    def plot(self, limit: int = 20) -> Figure:
        """A matplotlib figure with a panel for each factor, of the first `limit` parts."""
        from srn.analysis.failures.plot import plot

        return plot(self, limit)

    def __repr__(self) -> str:
        lines = [*self._heading(), text_table(*self._table()), *(f"note: {n}" for n in self.notes)]
        return "\n".join(lines)

    def _first(self, limit: int | None) -> Importance:
        factors, errors = (dict(islice(t.items(), limit)) for t in (self.factors, self.errors))
        return replace(self, factors=factors, errors=errors)

    def _heading(self) -> list[str]:
        return [f"{self.name}: probability of failure {bounded_text(self.probability, self.error)}"]

    def _table(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        return ("part", *FACTORS.values()), [
            (part, *(bounded_text(own[key], self.errors[part][key], _DIGITS) for key in FACTORS))
            for part, own in self.factors.items()
        ]

    def _json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "probability": self.probability,
            "error": self.error,
            "importance": {part: json_numbers(own) for part, own in self.factors.items()},
            "errors": {part: json_numbers(own) for part, own in self.errors.items()},
            **json_notes(self.notes),
        }


def importance(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    of: ExprLike | None = None,
    by: str = "criticality",
    tolerance: float = 1e-9,
    max_states: int | None = None,
    fit: int | None = None,
) -> Importance:
    """The importance factors of every part of a fault tree or a block diagram.

    Args:
        model: A hierarchy with gates or blocks.
        parameters: New values for parameters and events.
        of: A gate or a block; for one of conditions, `steady(name)` or `at(time, name)`. It may
            be left out if the hierarchy has one diagram.
        by: The factor that ranks the parts.
        tolerance: The relative error allowed in each part's probability.
        max_states: As for `srn.solve`.
        fit: As for `srn.solve`.

    Example:
        >>> import srn
        >>> tree = srn.Hierarchy()
        >>> top = tree.gate("top", "and", [tree.event("pump", 0.25), tree.event("valve", 0.5)])
        >>> srn.importance(tree).factors["pump"]["birnbaum"]
        0.5
    """
    if (rank := by.lower().replace("-", "_")) not in FACTORS:
        hint = did_you_mean(rank, FACTORS) or f"; choose one of {listing(FACTORS)}"
        raise ModelError(f"there is no factor '{by}'{hint}")
    options = {"tolerance": tolerance, "max_states": max_states, "fit": fit}
    factors, errors = {}, {}
    with failure_of(model, parameters, of, **options) as failure:
        whole, own, shares = failure.probability, effects(failure), fussell_vesely(failure)
        for node, part in failure.parts.items():
            chance = failure.chances[node][1]
            without, given, birnbaum = own.get(node) or _no_effect(failure, node)
            critical, share = over(times(birnbaum, chance), whole), shares.get(node, NEVER)
            found = chance, birnbaum, critical, share, over(given, whole), over(whole, without)
            estimates = dict(zip(FACTORS, (box.rounded() for box in found), strict=True))
            factors[part] = {k: math.nan if math.isinf(e) else v for k, (v, e) in estimates.items()}
            errors[part] = {key: error for key, (_, error) in estimates.items()}
        probability, notes = whole.rounded(), failure.notes
    for key, title in FACTORS.items():
        unsure = [p for p in factors if errors[p][key] > 10**-_DIGITS * abs(factors[p][key])]
        if unsure:
            notes.append(f"{title} has under {_DIGITS} certain digits for {listing(unsure, 3)}")
    # Rounding keeps parts that are alike in the order of the model.
    sizes = {part: float(f"{values[rank]:.9g}") for part, values in factors.items()}
    ranked = sorted(factors, key=lambda part: math.inf if math.isnan(sizes[part]) else -sizes[part])
    tables = (
        MappingProxyType({p: MappingProxyType(t[p]) for p in ranked}) for t in (factors, errors)
    )
    return Importance(failure.name, *probability, next(tables), next(tables), tuple(notes))


def _no_effect(failure: Failure, node: int) -> Effect:
    """That of a part which the logic does not need. A joint one may still tell of the others."""
    if node in failure.groups:
        return Effect(UNKNOWN, UNKNOWN, UNKNOWN)
    return Effect(failure.probability, failure.probability, NEVER)
