"""The one form in which every measure's dependence on a chain's rates is given."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
EPSILON = sys.float_info.epsilon


class Term(NamedTuple):
    """Adds weight[i] * (worth[j] - worth[i]) to the derivative by the rate from state i to j.

    `weight` is time spent in a state, and `worth` what it is worth to be there. The arrays have
    a row for each state, and their columns are separate terms.
    """

    weight: Array
    worth: Array
    #: Bounds on the errors of `worth`.
    error: Array | None = None
    #: An estimate of the error of `worth` with its sign, so that what neighbours share cancels.
    drift: Array | None = None
    #: What estimates of errors can miss: the least error of the derivative by a rate's logarithm.
    floor: float = 0.0


@dataclass
class Adjoint:
    """The derivatives of one measure operator by everything that it is computed from."""

    #: By the rates. They may be made as they are read.
    terms: Iterable[Term]
    #: By each state's reward.
    occupancy: Array
    #: By each state's initial probability, up to a constant; with bounds on the errors.
    start: Array
    start_error: Array
    #: The relative error of `occupancy` and of the terms' weights: for all states, or for each.
    accuracy: Array | float
    #: By the time argument, and its error.
    time: tuple[float, float] = (0.0, 0.0)


class OutOfReachError(Exception):
    """The adjoint of this operator would take too long, or could not be trusted."""
