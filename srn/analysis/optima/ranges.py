"""Where each parameter may lie."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, NamedTuple

from srn.analysis.sweeps.grid import constant
from srn.errors import ModelError

#: A positive range that spans this factor is searched by ratios.
_LOGARITHMIC = 10


class Range(NamedTuple):
    """From `low` to `high`, both included."""

    low: float
    high: float
    whole: bool

    def at(self, share: float) -> float:
        """The real value that lies a `share` of the way."""
        if not 0 < share < 1:
            return self.low if share <= 0 else self.high
        if self._by_ratio:
            return float(self.low * (self.high / self.low) ** share)
        return float(self.low + share * (self.high - self.low))

    def slope(self, share: float) -> float:
        """The derivative of `at`."""
        if self._by_ratio:
            return self.at(share) * math.log(self.high / self.low)
        return self.high - self.low

    @property
    def _by_ratio(self) -> bool:
        return 0 < _LOGARITHMIC * self.low <= self.high


def as_range(given: Any) -> Range:
    """A range from "LOW:HIGH" or a pair; or of whole numbers, from "1..9" or a Python range."""
    whole, ends = True, list[Any]()
    if isinstance(given, range):
        ends = [given[0], given[-1]] if given and given.step == 1 else []
    elif isinstance(given, str):
        whole = ":" not in given
        parts = given.split(".." if whole else ":")
        ends = [constant(part) for part in parts if len(parts) == 2]
    elif isinstance(given, tuple | list):
        whole, ends = False, [*given]
    numbers = [float(end) for end in ends if isinstance(end, Real)]
    if not len(ends) == len(numbers) == 2 or (whole and any(end % 1 for end in numbers)):
        raise ModelError(f"write LOW:HIGH for real numbers or 1..9 for whole ones, not {given!r}")
    low, high = numbers
    if not (math.isfinite(high - low) and (low < high or (whole and low == high))):
        raise ModelError("a range needs finite ends, the lower one first")
    return Range(int(low), int(high), True) if whole else Range(low, high, False)
