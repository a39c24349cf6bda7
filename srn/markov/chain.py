"""A continuous-time Markov chain, for those who have a generator and no net."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from srn.errors import ModelError, ToleranceError
from srn.estimate import RESOLUTION, Effort, Estimate
from srn.markov.accuracy import known_well, within
from srn.markov.operators import Analysis, Query
from srn.markov.rates import Rates
from srn.native.arguments import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: How far the initial probabilities may be from summing to one, and a row from summing to zero.
_INITIAL_SUM, _ROW_SUM = 1e-9, 1e-6


class Chain:
    """A continuous-time Markov chain, with the operators of a net's measures.

    Each operator gives an `Estimate(value, error)` within the tolerance, or raises a
    `ToleranceError`. Rewards and conditions are arrays with an entry for each state.

    Args:
        generator: A square matrix of rates, sparse or dense. Its diagonal may be left at zero.
        initial: The state to start in, or the probability of each.
        tolerance: The relative error allowed in each result.

    Example:
        >>> import srn.markov
        >>> srn.markov.Chain([[-1, 1], [3, -3]], initial=0)
        <Chain of 2 states>
    """

    def __init__(
        self, generator: Any, initial: int | ArrayLike = 0, tolerance: float = 1e-9
    ) -> None:
        self.rates = generator if isinstance(generator, Rates) else _rates_of(generator)
        self.tolerance = tolerance
        if isinstance(initial, int | np.integer):
            if not 0 <= initial < len(self):
                raise ModelError(f"there is no state {initial}: the last is {len(self) - 1}")
            initial = np.arange(len(self)) == initial
        self.initial = self._vector(initial, "the initial distribution")
        if self.initial.min() < 0 or abs(self.initial.sum() - 1) > _INITIAL_SUM:
            raise ModelError("the initial probabilities must be 0 or more, and sum to 1")
        self.initial /= self.initial.sum()

    def __len__(self) -> int:
        return self.rates.size

    def __repr__(self) -> str:
        return f"<Chain of {len(self):,} states>"

    @property
    def generator(self) -> csr_array:
        """The generator, as a new SciPy array."""
        from scipy.sparse import csr_array

        rates, n = self.rates, len(self)
        sources, states = rates.sources(), np.arange(n)
        moves = sources != rates.targets
        positions = np.append(sources[moves], states), np.append(rates.targets[moves], states)
        matrix = csr_array((np.append(rates.values[moves], -rates.totals), positions), (n, n))
        matrix.eliminate_zeros()
        return matrix

    def distribution(self) -> Floats:
        """The long-run probability of each state.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).distribution()
            array([0.75, 0.25])
        """
        values = np.zeros(len(self))
        values[self._reached] = every_probability(self._analysis, self.tolerance)
        return values

    def steady(self, reward: ArrayLike) -> Estimate:
        """The long-run mean of `reward`.

        Args:
            reward: The reward in each state.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).steady([1, 0]).value
            0.75
        """
        return self._ask("steady", reward=reward)

    def frequency(self, condition: ArrayLike) -> Estimate:
        """The long-run number of entries into `condition` per unit of time.

        Args:
            condition: Whether it holds, in each state.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).frequency([False, True]).value
            0.75
        """
        return self._ask("frequency", condition=condition)

    def at(self, time: float, reward: ArrayLike) -> Estimate:
        """The mean of `reward` at `time`.

        Args:
            time: The time since the start: 0 or more, or `math.inf`.
            reward: The reward in each state.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).at(0.5, [1, 0]).value
            0.78383382...
        """
        return self._ask("at", reward=reward, time=time)

    def accumulated(self, time: float, reward: ArrayLike) -> Estimate:
        """The mean integral of `reward` up to `time`.

        Args:
            time: The time since the start: 0 or more, or `math.inf`.
            reward: What each state earns per unit of time.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).accumulated(0.5, [1, 0]).value
            0.42904154...
        """
        return self._ask("accumulated", reward=reward, time=time)

    def reached(
        self, time: float, condition: ArrayLike, before: ArrayLike | None = None
    ) -> Estimate:
        """The probability that `condition` has held by `time`.

        Args:
            time: The time since the start: 0 or more, or `math.inf`.
            condition: Whether it holds, in each state.
            before: The states after which `condition` no longer counts.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).reached(0.5, [False, True]).value
            0.39346934...
        """
        return self._ask("reached", condition=condition, time=time, before=before)

    def time_to(self, condition: ArrayLike) -> Estimate:
        """The mean time until `condition` first holds.

        Args:
            condition: Whether it holds, in each state.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).time_to([False, True]).value
            1.0
        """
        return self._ask("time_to", condition=condition)

    def until(self, condition: ArrayLike, reward: ArrayLike) -> Estimate:
        """The mean integral of `reward` until `condition` first holds.

        Args:
            condition: Whether it holds, in each state.
            reward: What each state earns per unit of time.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).until([False, True], [5, 0]).value
            5.0
        """
        return self._ask("until", reward=reward, condition=condition)

    @cached_property
    def _reached(self) -> np.typing.NDArray[np.int64]:
        return np.flatnonzero(self.rates.reachable(self.initial > 0))

    @cached_property
    def _analysis(self) -> Analysis:
        states = self._reached
        rates = self.rates if len(states) == len(self) else self.rates.among(states)
        return Analysis(rates, self.initial[states])

    def _ask(
        self,
        op: str,
        reward: Any = None,
        condition: Any = None,
        time: float = math.inf,
        before: Any = None,
    ) -> Estimate:
        states = self._reached
        query = Query(
            op,
            None if reward is None else self._vector(reward, "a reward")[states],
            None if condition is None else self._vector(condition, "a condition")[states] != 0,
            float(time),
            before=None if before is None else self._vector(before, "a condition")[states] != 0,
        )
        try:
            return within(
                self.tolerance,
                [op],
                lambda _, effort: {op: self._analysis.answer([query], effort)[0]},
                lambda _, effort: known_well(self._analysis, [query], effort),
                [],
            )[op]
        finally:
            self._analysis.forget()

    def _vector(self, values: ArrayLike, what: str) -> Floats:
        try:
            vector = np.array(values, np.float64)
        except (TypeError, ValueError):
            vector = np.empty(0)
        if vector.shape != (len(self),) or not np.isfinite(vector).all():
            raise ModelError(f"{what} needs one finite number for each of {len(self)} states")
        return vector


def every_probability(analysis: Analysis, tolerance: float) -> Floats:
    """The long-run distribution, with each entry within `tolerance`, or zero if out of range."""
    values, errors, _ = analysis.distribution(Effort(tolerance / 2))
    if (errors > tolerance * values + RESOLUTION).any():
        raise ToleranceError(f"not every probability reached a relative error of {tolerance:g}")
    return np.where(errors <= tolerance * values, values, 0.0)


def _rates_of(generator: Any) -> Rates:
    from scipy.sparse import coo_array

    try:
        matrix = coo_array(generator, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ModelError(f"the generator is not a matrix of numbers: {error}") from None
    if len(matrix.shape) != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise ModelError(f"a generator must be square, not {matrix.shape}")
    matrix.sum_duplicates()
    moves = (matrix.row != matrix.col) & (matrix.data != 0)
    sources, targets = (index[moves].astype(np.int64) for index in matrix.coords)
    values = matrix.data[moves]
    for e in np.flatnonzero(~((values > 0) & np.isfinite(values)))[:1]:
        raise ModelError(
            f"the rate from state {sources[e]} to {targets[e]} is {values[e]}; "
            "it must be finite and not negative"
        )
    rates, diagonal = Rates.from_edges(matrix.shape[0], sources, targets, values), matrix.diagonal()
    wrong = ~(abs(diagonal + rates.totals) <= _ROW_SUM * rates.totals)
    for i in np.flatnonzero(wrong & diagonal.any())[:1]:
        raise ModelError(f"row {i} of the generator does not sum to zero; is it transposed?")
    return rates
