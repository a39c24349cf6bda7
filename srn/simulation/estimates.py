"""What simulating a model gives."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from types import MappingProxyType
from typing import Any

from srn.errors import SrnError
from srn.result import Measures
from srn.tables import html_table


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Measures):
    """The measures of a simulated model, by name.

    `intervals` holds each one's confidence interval, at the level `confidence`. `converged` says
    whether all can be trusted and reached the precision that was asked for. `solver` says what
    ran, and `notes` holds the warnings.
    """

    measures: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    confidence: float
    converged: bool = True
    solver: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _parts: Mapping[str, Estimates] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("measures", "intervals", "solver"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    @property
    def errors(self) -> Mapping[str, float]:
        """The distance from each estimate to the farther end of its interval."""
        errors = {}
        for name, (low, high) in self.intervals.items():
            gap = (
                max(self[name] - low, high - self[name]) if math.isfinite(self[name]) else math.inf
            )
            errors[name] = 0.0 if low == high else gap
        return MappingProxyType(errors)

    @property
    def mean_tokens(self) -> Estimates:
        """The long-run mean of each place."""
        return self._part("mean_tokens")

    @property
    def throughput(self) -> Estimates:
        """The long-run firing rate of each transition."""
        return self._part("throughput")

    def _part(self, key: str) -> Estimates:
        if key not in self._parts:
            raise SrnError(f"{key} was not recorded; simulate with all=True")
        return self._parts[key]

    def __reduce__(self) -> tuple[Any, ...]:
        first = dict(self.measures), dict(self.intervals), self.confidence, self.converged
        return Estimates, (*first, dict(self.solver), self.notes, self._parts)

    def _header(self) -> tuple[str, str, str]:
        return "measure", "estimate", f"{100 * self.confidence:.10g}% interval"

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        """Each name, estimate and interval as text, to two digits of the interval's width."""
        for name, (low, high) in self.intervals.items():
            value = self[name]
            if low == high:
                point = name in self.solver.get("one_value", ())
                yield name, f"{value:.12g}", f"{low:.12g} to {high:.12g}" if point else "exact"
                continue
            sizes = (high - low, value - low, high - value, abs(low) / 10, abs(value) / 10)
            width = next((size for size in sizes if 0 < size < math.inf), 1)
            unit = Decimal(1).scaleb(Decimal(width).adjusted() - 1)
            ends = _rounded(low, unit, ROUND_FLOOR), _rounded(high, unit, ROUND_CEILING)
            yield name, _rounded(value, unit, ROUND_HALF_EVEN), " to ".join(ends)

    def __repr__(self) -> str:
        shown = (f"{name}={value} ({interval})" for name, value, interval in self._rows())
        return f"<Estimates at {100 * self.confidence:.10g}%: {', '.join(shown)}>"

    def _repr_html_(self) -> str:
        return html_table(self._header(), self._rows(), (), self.notes)


def _rounded(value: float, unit: Decimal, rounding: str) -> str:
    if not math.isfinite(value) or not value:
        return "undefined" if math.isnan(value) else f"{value + 0:g}"
    number = Decimal(repr(value)).quantize(unit, rounding, Context(prec=700))
    return f"{number:f}" if not number or -6 < number.adjusted() < 12 else f"{number:e}"
