"""From the firings of a net with delays to a Markov regenerative process.

A state of the process is a marking and what is known of the clocks there. Clocks that begin
together, or when a fixed delay ends, share a period: each one's age is a constant plus the
period's. A clock that begins at a random time while another runs is outside that class.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from srn.errors import Fault, LimitError, ModelError, listing
from srn.markov.regenerative.process import (
    RUNNING,
    SAME_TIME,
    TICK,
    WAITING,
    Clock,
    Period,
    Process,
)
from srn.native import memory
from srn.native.arguments import Flags, Floats, Ints
from srn.nets.delays import ADVICE
from srn.statespace.firings import Firings

#: The vertices in which the goal has been reached, and in which it or the horizon has been missed.
_GOAL, _BEYOND = 0, 1
#: The sets of ages that are followed at first, and at most.
_FIRST_AGES, _MOST_AGES = 500, 50_000
_BYTES_A_MOVE = 150
#: A clock does not get older than the logarithm of its chance allows.
_OLDEST = math.log(1e-280)
#: The most clocks with a density that begin together, and the most times that they are drawn from.
_MOST_CLOCKS, _MOST_DRAWS = 62, 100

_Ages = tuple[tuple[int, Fraction], ...]


class _Group(NamedTuple):
    """The markings in which the same delays are `running`."""

    running: int
    crowded: int
    #: The vertex in which the process ends there, or -1.
    end: int
    states: Ints


class _Bundle(NamedTuple):
    """Firings between two groups that keep the same clocks. States are numbered within groups."""

    fired: int
    kept: int
    group: int
    sources: Ints
    targets: Ints
    values: Floats


class _Node(NamedTuple):
    """A group, with the clocks that stand still at known ages, and the periods under way.

    Each period comes with the delays that are left in it. All but the last stand still.
    """

    group: int
    parked: _Ages = ()
    periods: tuple[tuple[int, int], ...] = ()


class _Overlap(NamedTuple):
    """Why two delays cannot be followed."""

    delays: tuple[int, ...]
    reason: str


class Unfolded(NamedTuple):
    """A process, good up to a `horizon`. `earning` maps what the firings' rows earn to vertices."""

    process: Process
    horizon: float
    #: The state of the net at each vertex; -1 where the process has ended.
    states: Ints
    goal: Flags
    earning: csr_array


def _bits(delays: int) -> Iterator[int]:
    while delays:
        yield (delays & -delays).bit_length() - 1
        delays &= delays - 1


def _runs(*keys: Any) -> list[Ints]:
    """The positions at which all `keys` are the same, for each value that they take."""
    order = np.lexsort([_narrow(key) for key in keys])
    changes = reduce(or_, (key[order][1:] != key[order][:-1] for key in keys))
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []


def _narrow(key: Any) -> Any:
    """Short integers sort many times faster."""
    if key.dtype == object:
        key = np.unique(key, return_inverse=True)[1]
    return key.astype(np.int16) if key.max(initial=0) < 2**15 else key


class Unfolding:
    """`laws` has each delay's distribution, or a list of lengths that are each as likely.

    The process ends at any `goal`, and at any `rival` that comes before it.
    """

    def __init__(
        self,
        firings: Firings,
        laws: Sequence[Any],
        goal: Flags | None = None,
        rival: Flags | None = None,
    ) -> None:
        self.firings, n = firings, len(firings.space)
        # A delay of several lengths is as long as the longest, and begins at an age drawn by lot.
        self._laws = [max(law) if isinstance(law, list) else law for law in laws]
        self._starts = [
            {longest - length: count / len(law) for length, count in Counter(law).items()}
            if isinstance(law, list)
            else {Fraction(0): 1.0}
            for law, longest in zip(laws, self._laws, strict=True)
        ]
        ends = np.full(n, -1)
        for flags, end in ((rival, _BEYOND), (goal, _GOAL)):
            if flags is not None:
                ends[flags] = end
        keys = firings.running, firings.crowded, ends
        self._groups = [
            _Group(int(keys[0][run[0]]), int(keys[1][run[0]]), keys[2][run[0]], run)
            for run in _runs(*keys)
        ]
        self._group, self._position = np.empty((2, n), np.int64)
        for number, group in enumerate(self._groups):
            self._group[group.states] = number
            self._position[group.states] = np.arange(len(group.states))
        self._periods, self._ages = [Period()], [dict[int, Fraction]()]
        self._numbers: dict[tuple[int, _Ages], int] = {}
        self._last: Unfolded | None = None

    @cached_property
    def _bundles(self) -> list[list[_Bundle]]:
        """Those that leave each group."""
        (rows, targets, kept, values), _ = self.firings.outcomes
        sources, fired = self.firings.sources[rows], self.firings.fired[rows]
        found: list[list[_Bundle]] = [[] for _ in self._groups]
        for run in _runs(self._group[sources], fired, kept, self._group[targets]):
            e, ends = run[0], (self._position[sources[run]], self._position[targets[run]])
            bundle = _Bundle(
                int(fired[e]), int(kept[e]), self._group[targets[e]], *ends, values[run]
            )
            found[self._group[sources[e]]].append(bundle)
        return found

    @cached_property
    def _rows(self) -> dict[tuple[int, int], Ints]:
        """For each group and each delay that runs there, its row in each state."""
        groups, fired = self._group[self.firings.sources], self.firings.fired
        return {(groups[run[0]], fired[run[0]]): run for run in _runs(groups, fired)}

    def until(self, horizon: float) -> Unfolded:
        """The process, as far as it matters up to a time."""
        if self._last is None or self._last.horizon < horizon:
            self._last = _Search(self, horizon, _FIRST_AGES).result(last=False)
            self._last = self._last or _Search(self, horizon, _MOST_AGES).result(last=True)
        assert self._last is not None
        return self._last

    def _is_fixed(self, delay: int) -> bool:
        return isinstance(self._laws[delay], Fraction)

    def _period(self, parent: int, ages: _Ages) -> int:
        if (parent, ages) not in self._numbers:
            ends = [self._laws[d] - age for d, age in ages if self._is_fixed(d)]
            clocks = [Clock(self._laws[d], float(age)) for d, age in ages if not self._is_fixed(d)]
            if len(clocks) > _MOST_CLOCKS:
                raise ModelError(f"more than {_MOST_CLOCKS} delays begin together. {ADVICE}")
            self._numbers[parent, ages] = len(self._periods)
            self._periods.append(Period(min(ends, default=math.inf), tuple(clocks), parent))
            self._ages.append(dict(ages))
        return self._numbers[parent, ages]

    def _due(self, period: int) -> int:
        """The fixed delays that end with a period."""
        length, laws = self._periods[period].length, self._laws
        left = {d: laws[d] - age for d, age in self._ages[period].items() if self._is_fixed(d)}
        first = max((laws[d] for d in left if left[d] == length), default=0)
        return sum(1 << d for d in left if left[d] - length <= SAME_TIME * max(laws[d], first))

    def _after(
        self, node: _Node, kept: int, group: int, due: int
    ) -> Iterator[tuple[_Node | _Overlap, float, bool]]:
        """As `_Search._arrive`, but nodes. At a tick, some delays are `due`."""
        parked = {d: age for d, age in node.parked if kept >> d & 1}
        periods = [(period, alive & kept) for period, alive in node.periods]
        if due:
            period, alive = periods.pop()
            for d in _bits(alive):
                age = self._ages[period][d] + Fraction(self._periods[period].length)
                parked[d] = self._laws[d] if due >> d & 1 else age
        while periods and not periods[-1][1]:
            periods.pop()
        running, (parent, last) = self._groups[group].running, periods[-1] if periods else (0, 0)
        earlier = reduce(or_, (alive for _, alive in periods[:-1]), 0)
        fresh = running & ~earlier & ~last
        for ones, others, reason in (
            (running & last, fresh, "the second begins at a random time while the first runs"),
            (running & earlier, last, "the first goes on before the second has ended"),
            (running & last, last & ~running, "the first runs while the second stands still"),
        ):
            if ones and others:
                yield _Overlap((next(_bits(ones)), next(_bits(others))), reason), 1.0, False
                return
        options = [{parked.pop(d): 1.0} if d in parked else self._starts[d] for d in _bits(fresh)]
        if math.prod(map(len, options)) > _MOST_DRAWS:
            names = listing(f"'{self.firings.delays[d].name}'" for d in _bits(fresh))
            raise LimitError(
                f"the delay of {names} can take more than {_MOST_DRAWS} different times, too many "
                "to solve exactly. Round the times, or use `srn simulate`"
            )
        for ages in product(*options):
            begun = (
                [(self._period(parent, tuple(zip(_bits(fresh), ages, strict=True))), fresh)]
                if fresh
                else []
            )
            chance = math.prod(option[age] for option, age in zip(options, ages, strict=True))
            yield (
                _Node(group, tuple(sorted(parked.items())), (*periods, *begun)),
                chance,
                bool(fresh),
            )

    def _refusal(self, overlap: _Overlap, state: int) -> ModelError:
        names = [self.firings.delays[d].name for d in overlap.delays]
        what = "the delays of " + " and ".join(f"'{name}'" for name in names) + " overlap"
        if len(names) == 1:
            what = f"the delay of '{names[0]}' overlaps itself"
        marking = self.firings.space.markings[int(state)]
        message = f"{what} in the marking {marking}: {overlap.reason}. {ADVICE}"
        return ModelError(Fault(message, ("transitions", names[-1], "delay")))


class _Search:
    """The nodes in order of their earliest time, each with all the markings of its group.

    Some of those cannot be reached, so a fault counts only once a path to it is found.
    """

    def __init__(self, unfolding: Unfolding, horizon: float, most: int) -> None:
        self.of, self._horizon = unfolding, horizon
        self._first: dict[_Node, int] = {}  # The first vertex of each.
        self._kinds: dict[_Node, list[int]] = {}
        self._size, self._bytes = 2, 0
        self._queue: list[tuple[float, int, _Node]] = []
        self._done: set[_Node] = set()
        self._edges: tuple[list[Any], list[Any]] = [], []  # Those that keep, and those that renew.
        self._earning: list[tuple[Ints, Ints, Floats]] = []
        #: A time, an overlap, the vertices that lead to it (None for the start), and the states.
        self._faults: list[tuple[float, _Overlap, Ints | None, Ints]] = []
        self._late: dict[_Node, float] = {}
        initial = unfolding.firings.space.initial
        starts = np.flatnonzero(initial)
        self._starts = []
        for run in _runs(unfolding._group[starts]):
            states = starts[run]
            group, positions = unfolding._group[states[0]], unfolding._position[states]
            for vertices, chance, _ in self._arrive(_Node(0), 0, group, 0, 0.0, None, positions):
                self._starts.append((vertices, chance * initial[states]))
        most += len(unfolding._groups)
        while self._queue:
            time, _, node = heapq.heappop(self._queue)
            if node in self._done:
                continue
            if time <= horizon and len(self._done) < most and memory.fits(self._bytes):
                self._done.add(node)
                self._expand(node, time)
            else:
                self._late.setdefault(node, time)

    def _arrive(
        self,
        node: _Node,
        kept: int,
        group: int,
        due: int,
        time: float,
        sources: Ints | None,
        positions: Ints,
    ) -> Iterator[tuple[Ints, float, bool]]:
        """The vertices that firings may lead to, their chance, and whether a period begins."""
        _, crowded, end, states = self.of._groups[group]
        for target, chance, renews in self.of._after(node, kept, group, due):
            if end >= 0 and (isinstance(target, _Overlap) or not self._is_instant(target)):
                yield np.full(len(positions), end), chance, False
                continue
            if crowded:
                target = _Overlap((next(_bits(crowded)),), "it has not just one server at work")
            if isinstance(target, _Overlap):
                self._faults.append((time, target, sources, states[positions]))
                yield np.full(len(positions), _BEYOND), chance, False
                continue
            if target not in self._first:
                self._first[target], self._kinds[target] = self._size, self._kinds_of(target)
                self._size += len(self._kinds[target]) * len(states)
            if target not in self._done:
                heapq.heappush(self._queue, (time, self._first[target], target))
            yield self._first[target] + positions, chance, renews

    def _is_instant(self, node: _Node) -> bool:
        return bool(node.periods) and not self.of._periods[node.periods[-1][0]].length

    def _clocks(self, node: _Node) -> dict[int, int]:
        """For each delay with a density that is left in the last period, its number there."""
        period, alive = node.periods[-1] if node.periods else (0, 0)
        delays = (d for d in self.of._ages[period] if not self.of._is_fixed(d))
        return {d: k for k, d in enumerate(delays) if alive >> d & 1}

    def _kinds_of(self, node: _Node) -> list[int]:
        """The kind of a node's states, and those of the events that can happen in each."""
        if not (node.periods and node.periods[-1][1] & self.of._groups[node.group].running):
            return [WAITING]
        length, clocks, _ = self.of._periods[node.periods[-1][0]]
        supports = {k: clocks[k].support() for k in self._clocks(node).values()}
        end = min([float(length), *(high for _, high in supports.values())])
        kinds = [RUNNING, *(k for k, (low, _) in supports.items() if low < end)]
        with np.errstate(all="ignore"):
            lasts = (clocks[k].law.logsf(clocks[k].age + float(length)) > _OLDEST for k in supports)
            return [*kinds, TICK] if length < math.inf and all(lasts) else kinds

    def _expand(self, node: _Node, time: float) -> None:
        of, kinds, clocks = self.of, self._kinds[node], self._clocks(node)
        states = of._groups[node.group].states
        own = np.arange(len(states))
        first = {kind: self._first[node] + k * len(states) for k, kind in enumerate(kinds)}
        period, alive = node.periods[-1] if node.periods else (0, 0)
        ending = of._due(period) if TICK in first else 0
        # The vertices of each kind of firing, and its chance among those that tie.
        shares = {d: (first[k], 1.0) for d, k in clocks.items() if k in first}
        shares |= {
            d: (first[TICK], 1 / (ending & alive).bit_count()) for d in _bits(ending & alive)
        }
        if not self._is_instant(node):
            shares[-1] = self._first[node], 1.0
        for d, (start, share) in shares.items():
            self._earning.append((start + own, of._rows[node.group, d], np.full(len(own), share)))
        bundles = [(b, *shares[b.fired]) for b in of._bundles[node.group] if b.fired in shares]
        if ending and not ending & alive:  # The delay that was to end here has been cleared.
            bundles.append((_Bundle(-1, -1, node.group, own, own, own * 0.0 + 1), first[TICK], 1.0))
        for (_, kept, group, sources, positions, values), start, share in bundles:
            due = ending if start == first.get(TICK) else 0
            then = time + float(of._periods[period].length) if due else time
            sources = start + sources
            for ends, chance, renews in self._arrive(
                node, kept, group, due, then, sources, positions
            ):
                self._edges[renews].append((sources, ends, chance * share * values))
                self._bytes += _BYTES_A_MOVE * len(values)

    def result(self, last: bool) -> Unfolded | None:
        """The process, or None if more nodes are needed and this is not the `last` search."""
        of, size = self.of, self._size
        period, alive, states = np.zeros(size, int), np.zeros(size, int), np.full(size, -1)
        kind, owner, late = np.full(size, WAITING), np.arange(size), np.zeros(size, np.bool_)
        for node, first in self._first.items():
            own, kinds = of._groups[node.group].states, self._kinds[node]
            span = slice(first, first + len(own) * len(kinds))
            period[span], late[span] = (
                node.periods[-1][0] if node.periods else 0,
                node in self._late,
            )
            alive[span] = sum(1 << k for k in self._clocks(node).values())
            kind[span].reshape(len(kinds), -1).T[:] = kinds
            owner[span].reshape(len(kinds), -1)[1:] = owner[first : first + len(own)]
            states[span].reshape(len(kinds), -1)[:] = own
        initial = np.zeros(size)
        for vertices, chances in self._starts:
            np.add.at(initial, vertices, chances)
        keeps, renews = (_matrix(edges, (size, size), not k) for k, edges in enumerate(self._edges))
        process = Process(of._periods, period, kind, owner, alive, keeps, renews, initial)
        reached, horizon = process.chain().reachable(initial > 0), math.inf
        for time, overlap, sources, targets in self._faults:
            if len(found := targets if sources is None else targets[reached[sources]]):
                if time <= self._horizon:
                    raise of._refusal(overlap, found[0])
                horizon = self._horizon
        for node, time in self._late.items():
            first, count = self._first[node], len(of._groups[node.group].states)
            if len(found := states[first : first + count][reached[first : first + count]]):
                horizon = self._horizon
                if time <= horizon and last:
                    raise self._endless(node, found[0])
                if time <= horizon:
                    return None
        vertices = np.flatnonzero(reached & ~late)
        process = process.among(vertices) if horizon == math.inf else process.cut(vertices)
        vertices = np.append(vertices, _BEYOND)[: len(process)]
        self._refuse_timeless(process, states[vertices])
        earning = _matrix(self._earning, (size, len(of.firings.sources)), False)[vertices]
        return Unfolded(process, horizon, states[vertices], vertices == _GOAL, earning)

    def _endless(self, node: _Node, state: int) -> ModelError:
        delays = [d for _, alive in node.periods for d in _bits(alive)] + [
            d for d, _ in node.parked
        ]
        if len(self._done) < _MOST_AGES:
            memory.require(math.inf, f"the ages of the clocks in {self._size:,} states")
        reason = (
            f"their ages do not repeat within {_MOST_AGES:,} firings. Fixed delays need lengths "
            "in the ratio of two smaller whole numbers"
        )
        return self.of._refusal(_Overlap(tuple(delays[:2]) or (0,), reason), state)

    def _refuse_timeless(self, process: Process, states: Ints) -> None:
        if process.timed[process.kind < TICK].all():
            return
        for vertex in np.flatnonzero(~process.chain().reachable(process.timed, backward=True))[-1:]:
            running = _bits(int(self.of.firings.running[states[vertex]]))
            names = (self.of.firings.delays[d].name for d in running if self.of._laws[d] == 0)
            raise ModelError(
                f"delays of length 0 ({listing(names)}) fire for ever in zero time, from the "
                f"marking {self.of.firings.space.markings[states[vertex]]}; make one of them longer"
            )


def _matrix(parts: list[Any], shape: tuple[int, int], without_loops: bool) -> csr_array:
    if not parts:
        return csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    if without_loops and (loops := rows == columns).any():
        rows, columns, values = rows[~loops], columns[~loops], values[~loops]
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
