"""Numbers that come with their errors, and the range in which we work."""

from typing import NamedTuple

#: The relative error of one rounding.
ROUNDING = 2.0**-53
#: Probabilities are kept at or above this, which avoids slow subnormal arithmetic.
TINY = 1e-290
#: Results nearer to zero than this are not resolved, nor those above its inverse.
RESOLUTION = 1e-250


class Estimate(NamedTuple):
    """A value and its estimated absolute error."""

    value: float
    error: float


class Effort(NamedTuple):
    """The relative error to aim for; with `complements`, in the distance below the top too."""

    tolerance: float
    complements: bool = False
