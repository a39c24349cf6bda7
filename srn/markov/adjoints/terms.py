"""The one form in which every measure's dependence on a chain's rates is given."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from srn.estimate import Estimate
from srn.markov.solution import VectorEstimate
from srn.native.arguments import Floats


class Term(NamedTuple):
    """Adds weight[i] * (potential[j] - potential[i]) to the derivative by the rate from i to j.

    A weight is time spent in a state, and a potential the reward still to come from it. The
    arrays have a row for each state; their columns, if they have several, are separate terms.
    """

    weight: Floats
    weight_error: Floats
    potential: Floats
    potential_error: Floats
    #: A further error in the derivative by the logarithm of each rate.
    residual: float = 0.0
    #: Whether the potential is also the derivative by the initial probabilities, up to a constant.
    initial: bool = False

    @classmethod
    def at_start(cls, potential: Floats, error: Floats) -> Term:
        """The derivative by the initial probabilities alone."""
        return cls(0 * error, 0 * error, potential, error, initial=True)


class Adjoint(NamedTuple):
    """The derivatives of one operator by the rates, by each state's reward, and by the time."""

    terms: Iterable[Term]
    occupancy: VectorEstimate
    time: Estimate = Estimate(0.0, 0.0)


class OutOfReachError(Exception):
    """The adjoint of this operator would take too long, or could not be trusted."""
