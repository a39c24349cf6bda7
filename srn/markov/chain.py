"""A continuous-time Markov chain, for those who have a generator and no net."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from srn.errors import ModelError, ToleranceError
from srn.estimate import RESOLUTION, Effort, Estimate
from srn.expressions.intervals import Interval
from srn.markov.accuracy import known_well, within
from srn.markov.operators import Analysis, Query
from srn.markov.rates import Rates
from srn.markov.snapshots import distribution_at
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

    def distribution(self, time: float | Iterable[float] = math.inf) -> Floats:
        """The probability of each state. At a finite time, those below 1e-30 may be given as 0.

        Args:
            time: The time since the start, or a list of times, for a row each. By default, the
                long run.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).distribution()
            array([0.75, 0.25])
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).distribution([0, 0.5]).round(3)
            array([[1.   , 0.   ],
                   [0.784, 0.216]])
        """
        times, analysis = _times_of(time), self._analysis
        values = np.zeros((times.size, len(self)))
        for row, instant in zip(values, times.ravel().tolist(), strict=True):
            row[self._reached] = (
                every_probability(analysis, self.tolerance)
                if instant == math.inf
                else distribution_at(analysis.rates, analysis.initial, instant, self.tolerance)
            )
        return values if times.ndim else values[0]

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

    @overload
    def at(self, time: float, reward: ArrayLike) -> Estimate: ...
    @overload
    def at(self, time: Iterable[float], reward: ArrayLike) -> list[Estimate]: ...
    def at(self, time: float | Iterable[float], reward: ArrayLike) -> Estimate | list[Estimate]:
        """The mean of `reward` at `time`.

        Args:
            time: The time since the start: 0 or more, or `math.inf`. A list gives a list.
            reward: The reward in each state.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).at(0.5, [1, 0]).value
            0.78383382...
        """
        return self._in_time("at", time, reward=reward)

    @overload
    def accumulated(self, time: float, reward: ArrayLike) -> Estimate: ...
    @overload
    def accumulated(self, time: Iterable[float], reward: ArrayLike) -> list[Estimate]: ...
    def accumulated(
        self, time: float | Iterable[float], reward: ArrayLike
    ) -> Estimate | list[Estimate]:
        """The mean integral of `reward` up to `time`.

        Args:
            time: The time since the start: 0 or more, or `math.inf`. A list gives a list.
            reward: What each state earns per unit of time.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).accumulated(0.5, [1, 0]).value
            0.42904154...
        """
        return self._in_time("accumulated", time, reward=reward)

    @overload
    def reached(
        self, time: float, condition: ArrayLike, before: ArrayLike | None = None
    ) -> Estimate: ...
    @overload
    def reached(
        self, time: Iterable[float], condition: ArrayLike, before: ArrayLike | None = None
    ) -> list[Estimate]: ...
    def reached(
        self, time: float | Iterable[float], condition: ArrayLike, before: ArrayLike | None = None
    ) -> Estimate | list[Estimate]:
        """The probability that `condition` has held by `time`.

        Args:
            time: The time since the start: 0 or more, or `math.inf`. A list gives a list.
            condition: Whether it holds, in each state.
            before: The states after which `condition` no longer counts.

        Example:
            >>> srn.markov.Chain([[-1, 1], [3, -3]]).reached(0.5, [False, True]).value
            0.39346934...
        """
        return self._in_time("reached", time, condition=condition, before=before)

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

    def _ask(self, op: str, **arguments: Any) -> Estimate:
        return self._answers(op, [math.inf], **arguments)[0]

    def _in_time(self, op: str, time: Any, **arguments: Any) -> Estimate | list[Estimate]:
        times = _times_of(time)
        answers = self._answers(op, times.ravel().tolist(), **arguments)
        return answers if times.ndim else answers[0]

    def _answers(
        self,
        op: str,
        times: list[float],
        reward: Any = None,
        condition: Any = None,
        before: Any = None,
    ) -> list[Estimate]:
        states = self._reached
        query = Query(
            op,
            None if reward is None else self._vector(reward, "a reward")[states],
            None if condition is None else self._vector(condition, "a condition")[states] != 0,
            before=None if before is None else self._vector(before, "a condition")[states] != 0,
        )
        names = [f"{op}({time!r})" if len(times) > 1 else op for time in times]
        # The latest time comes first, since its work serves the earlier ones.
        ordered = sorted(zip(times, names, strict=True), reverse=True)
        queries = {name: replace(query, time=time) for time, name in ordered}

        def enclose(short: list[str], effort: Effort) -> dict[str, Interval]:
            answers = self._analysis.answer([queries[name] for name in short], effort)
            return dict(zip(short, answers, strict=True))

        try:
            found = within(
                self.tolerance,
                list(queries),
                enclose,
                lambda name, effort: known_well(self._analysis, [queries[name]], effort),
                [],
            )
        finally:
            self._analysis.forget()
        return [found[name] for name in names]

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


def _times_of(time: Any) -> Floats:
    try:
        times = np.array(
            [*time] if np.iterable(time) and not isinstance(time, str) else time, float
        )
    except (TypeError, ValueError):
        times = np.empty((0, 0))
    if times.ndim > 1:
        raise ModelError(f"expected a time or a list of times, not {time!r:.60}")
    return times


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
