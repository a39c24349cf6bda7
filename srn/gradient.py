"""The derivatives of one quantity by all parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

_SURE = 1e-6

SHAPES = "it shapes the state space"
COUNTS = "it is a number of parts"
SWITCHES = "it holds a rate or weight at zero, where a transition is switched off"
CORNER = "the model has a jump or a corner at this value"
INFINITE = "it is infinite"
NO_STEP = "it is zero, and only a difference quotient could be used"
TOO_LONG = "it would take too long on so large and stiff a chain; `srn sweep` shows the trend"
UNBOUNDED = "the measure is infinite"


@dataclass
class Gradient:
    """Derivatives and their errors by name; a name that is in neither table has no effect.

    `undefined` gives the reason for each derivative that does not exist.
    """

    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    undefined: dict[str, str] = field(default_factory=dict)
    #: The parameters whose derivatives rest on difference quotients.
    quotients: list[str] = field(default_factory=list)

    def is_blurred(self, name: str, value: float, size: float) -> bool:
        """Whether an elasticity is unsure in its sixth digit, and in its sixth decimal too.

        `value` is the parameter's, and `size` the measure's.
        """
        error, slope = self.errors.get(name, 0.0), abs(self.values.get(name, 0.0))
        if not math.isfinite(error + slope):
            return True
        return error > _SURE * slope and error * abs(value) > _SURE * size > 0

    def add(self, name: str, value: float, error: float) -> None:
        """Add one term to a derivative."""
        if value != value:
            self.undefined.setdefault(name, CORNER)
        elif value or error:
            self.values[name] = total = self.values.get(name, 0.0) + value
            self.errors[name] = self.errors.get(name, 0.0) + error + 2**-53 * abs(total)

    def chain(self, name: str, inner: Gradient, by: str, factor: float, error: float) -> None:
        """Add to the derivative by `name` that of `inner` by `by`, times an inexact `factor`."""
        if not (factor or error):
            return
        if by in inner.undefined:
            self.undefined.setdefault(name, inner.undefined[by])
        elif by in inner.values:
            value, own = inner.values[by], inner.errors[by]
            spread = (abs(factor) + error) * own + (error + 2**-53 * abs(factor)) * abs(value)
            self.add(name, factor * value, spread)
            if by in inner.quotients and name not in self.quotients:
                self.quotients.append(name)
