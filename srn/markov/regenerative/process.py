"""A Markov regenerative process, as a graph.

A period begins at a regeneration, when the age of every running clock is known. Until it ends, a
Markov chain runs beside the clocks: the subordinated chain. Period 0 has no clocks. While the
clocks of a period stand still, other periods may begin and end inside it.

A vertex is a state, or an event: the firing of a clock in a state. Its usage is the mean time spent
in it, or for an event or a state that takes no time the mean number of visits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from srn.errors import ModelError
from srn.markov.rates import Rates
from srn.native.arguments import Flags, Floats, Ints

#: The kinds of vertex: a state whose clocks stand still or run, and the end of a period's length.
#: A kind of 0 or more is the firing of that one of the period's clocks.
WAITING, RUNNING, TICK = -3, -2, -1
#: Times that differ by less than this share are the same instant: 0.1 + 0.2 is 0.3.
SAME_TIME = 1e-11
_LARGEST_DENOMINATOR = 10**6


def exactly(time: float) -> Fraction:
    """The simple fraction that `time` was rounded from, such as 1 / 3; or else its own value."""
    simple = Fraction(time).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if abs(float(simple) - time) <= 2 * math.ulp(time) else Fraction(time)


class Clock(NamedTuple):
    """What is left at some `age` of a delay with a density. `law` is a distribution of SciPy's."""

    law: Any
    age: float = 0.0

    def support(self) -> tuple[float, float]:
        """The least and the most time that may be left."""
        low, high = self.law.support()
        return max(float(low) - self.age, 0.0), float(high) - self.age

    def log_survival(self, times: Any) -> Any:
        """The logarithm of the chance that more than each of `times` is left."""
        return self.law.logsf(self.age + times) - (self.law.logsf(self.age) if self.age else 0)

    def density(self, times: Any) -> Any:
        """The density of the time that is left."""
        return np.exp(self.law.logpdf(self.age + times) - self.law.logsf(self.age))


class Period(NamedTuple):
    """It ends after `length`, when a fixed delay does, if nothing ends it sooner."""

    length: Fraction | float = math.inf
    clocks: tuple[Clock, ...] = ()
    parent: int = 0


@dataclass(frozen=True, eq=False)
class Process:
    """The arrays have an entry for each vertex. Rows hold a state's rates, or an event's chances.

    A move that `renews` begins the period of its target. One that `keeps` goes on with it.
    """

    periods: Sequence[Period]
    period: Ints
    kind: Ints
    #: The state in which an event happens. A state is its own.
    owner: Ints
    #: A bit for each of the period's clocks that has not fired or been cleared.
    alive: Ints
    keeps: csr_array
    renews: csr_array
    initial: Floats

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def members(self) -> dict[int, Ints]:
        """The vertices of each period that has any, in order."""
        order = np.argsort(self.period, kind="stable")
        numbers, starts = np.unique(self.period[order], return_index=True)
        return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=True))

    @cached_property
    def children(self) -> dict[int, list[int]]:
        """The periods that begin and end inside each."""
        found: dict[int, list[int]] = {0: []} | {number: [] for number in self.members}
        for number in filter(None, self.members):
            if self.periods[number].parent not in found or not len(self.entries(number)):
                raise ModelError(
                    "a delay can stand still for ever with its progress kept; "
                    "disable it there for good, or use `srn simulate`"
                )
            found[self.periods[number].parent].append(number)
        return found

    @cached_property
    def _entered(self) -> Flags:
        entered: Flags = (self.initial > 0) & (self.kind == RUNNING)
        entered[self.renews.indices] = True
        return entered

    def entries(self, period: int) -> Ints:
        """The states in which a period may begin."""
        members = self.members[period]
        return members[self._entered[members]]

    def split(self, period: int) -> tuple[Ints, Ints, Ints]:
        """The running states, the events and the waiting states of a period."""
        members = self.members.get(period, np.empty(0, np.int64))
        kinds = self.kind[members]
        return members[kinds == RUNNING], members[kinds >= TICK], members[kinds == WAITING]

    @cached_property
    def timed(self) -> Flags:
        """The states in which time passes."""
        lasting = np.array([period.length > 0 for period in self.periods])
        timed: Flags = (self.kind == WAITING) | ((self.kind == RUNNING) & lasting[self.period])
        return timed

    @cached_property
    def moves(self) -> csr_array:
        """The moves of both kinds."""
        return csr_array(self.keeps + self.renews)

    @cached_property
    def totals(self) -> Floats:
        """The sum of each vertex's moves."""
        return np.asarray(self.moves @ np.ones(len(self)), np.float64)

    def chain(self, firing: Floats | None = None) -> Rates:
        """The Markov chain on the vertices, where events follow states at `firing` rates."""
        events = np.flatnonzero(self.kind >= TICK)
        rates = np.ones(len(events)) if firing is None else firing[events]
        return as_rates(self.moves + csr_array((rates, (self.owner[events], events)), self._shape))

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self), len(self)

    def among(self, vertices: Ints) -> Process:
        """The process on some vertices, which must include their events. Other moves are lost."""
        if len(vertices) == len(self):
            return self
        label = np.zeros(len(self), np.int64)
        label[vertices] = np.arange(len(vertices))
        return Process(
            self.periods,
            self.period[vertices],
            self.kind[vertices],
            label[self.owner[vertices]],
            self.alive[vertices],
            self.keeps[vertices][:, vertices],
            self.renews[vertices][:, vertices],
            self.initial[vertices],
        )

    def reachable(self) -> Ints:
        """The vertices that the start leads to."""
        return np.flatnonzero(self.chain().reachable(self.initial > 0))

    def cut(self, vertices: Ints, restart: bool = False) -> Process:
        """As `among`, but other moves lead to one more state. From there it may `restart`."""
        outside, inner, n = np.ones(len(self)), self.among(vertices), len(vertices)
        outside[vertices] = 0
        lost = csr_array((self.moves @ outside)[vertices, None])
        starts = (restart * inner.initial * (inner.kind == kind) for kind in (WAITING, RUNNING))
        keeps, renews = (
            block_array([[moves, last], [csr_array(start[None]), None]], format="csr")
            for moves, last, start in zip(
                (inner.keeps, inner.renews), (lost, csr_array((n, 1))), starts, strict=True
            )
        )
        labels = inner.period, inner.kind, inner.owner, inner.alive
        period, kind, owner, alive = map(np.append, labels, (0, WAITING, n, 0))
        initial = np.append(inner.initial, self.initial @ outside)
        return Process(self.periods, period, kind, owner, alive, keeps, renews, initial)

    def doubled(self) -> Process:
        """Two copies. The second is entered when a clock first starts or stops at a random time."""
        n, still = len(self), (self.kind == WAITING) & (self.period > 0)
        ticks = diags_array((self.kind == TICK) * 1.0)
        others = diags_array((self.kind != TICK) * 1.0)
        stopping = self.keeps @ diags_array(still * 1.0)
        nested = diags_array(np.array([p.parent > 0 for p in self.periods])[self.period] * 1.0)
        fixed = ticks @ self.renews - ticks @ self.renews @ nested
        random = others @ self.renews + ticks @ self.renews @ nested
        keeps = block_array([[self.keeps - stopping, stopping], [None, self.keeps]], format="csr")
        renews = block_array([[fixed, random], [None, self.renews]], format="csr")
        keeps.eliminate_zeros()
        renews.eliminate_zeros()
        return replace(
            self,
            period=np.tile(self.period, 2),
            kind=np.tile(self.kind, 2),
            owner=np.append(self.owner, self.owner + n),
            alive=np.tile(self.alive, 2),
            keeps=keeps,
            renews=renews,
            initial=np.append(self.initial, np.zeros(n)),
        )


def as_rates(matrix: Any) -> Rates:
    """A sparse matrix as rates. One column more than it has rows stands for leaving."""
    rows = csr_array(matrix)
    return Rates(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data)
