"""The usual rule for stopping: refuse an exploration that will not end or will not fit."""

from __future__ import annotations

import numpy as np

from srn import limits
from srn.errors import LimitError, listing
from srn.native import clock, memory
from srn.statespace.explorer import Explorer
from srn.statespace.unbounded import pumping_sequence
from srn.statespace.walks import Walker

#: A proof is sought at so many markings, then at so many times more, up to a last look.
_FIRST_LOOK, _LOOK_FACTOR, _LAST_LOOK = 500, 16, 200_000
_PATIENCE_SECONDS = 30
_MEND = "bound them with a capacity, an inhibitor arc or a guard, or use `srn simulate`"
# What solving takes, beside what exploring has taken already; and what exploring takes.
_BYTES_AN_EDGE, _BYTES_A_STATE = 13, 125
_BYTES_A_FIRING, _BYTES_A_MARKING = 16, 30
_BYTES_A_WORD = 4.5  # An edge or a firing that is coded, with the padding of its slice.
#: The size is first foreseen at so many markings or seconds, and again at so many times more.
_FORESIGHT_MARKINGS, _FORESIGHT_SECONDS, _FORESIGHT_FACTOR = 1_000_000, 2.0, 8
#: A slow exploration must have done so many markings by then. So many places are pulled up.
_SLOW_MARKINGS, _CLIMBS = 50_000, 8
#: The lengths of the walks that sample markings, and how many are taken at a time.
_WALK_LENGTHS, _WALKS = (16, 64, 256), 64
#: Where so many pairs of walks should meet, so few do with a chance of about 1e-9 (Poisson's law).
_TOO_FEW_MEETINGS = ((21, 0), (42, 8), (84, 34))


class MaxStatesError(LimitError):
    """There are more states than the user allows. No cut is tried in that case."""


def past(most: int, explorer: Explorer) -> bool:
    """Whether there are more than `most` tangible markings, or a hundred times as many in all."""
    return explorer.tangible > most or explorer.found > 100 * most + 10_000


class Limits:
    """A `Stop` that never stops early, but raises a `LimitError` that says which places grow."""

    def __init__(self, max_states: int | None) -> None:
        self.max_states = max_states
        self._next_look = _FIRST_LOOK
        self._began = clock.seconds()

    def __call__(self, explorer: Explorer) -> bool:
        most, found = self.max_states, explorer.found
        if most is not None and past(most, explorer):
            refusal = _refusal(
                explorer, f"there are more than {most:,} states", "raise --max-states"
            )
            raise MaxStatesError(*refusal.faults)
        if explorer.done in (0, found):
            return False
        if found >= self._next_look:
            self._next_look = _LOOK_FACTOR * found if found < _LAST_LOOK else limits.STATES
            _refuse_unbounded(explorer)
        edges, states = (n / explorer.done * found for n in (explorer.edges, explorer.tangible))
        solving, exploring = _bytes_an_edge(explorer)
        needed = solving * edges + exploring * (edges - explorer.edges)
        needed += _BYTES_A_STATE * states + _BYTES_A_MARKING * found + explorer.words.nbytes / 4
        if found > limits.STATES or not memory.fits(needed):
            problem = f"{found:,} markings and more do not fit in memory"
            raise _refusal(explorer, problem, memory.TOO_BIG)
        if most is None and clock.seconds() - self._began > _PATIENCE_SECONDS:
            self._began += _PATIENCE_SECONDS / 2
            if _growing(explorer):
                problem = f"no end is in sight after {found:,} markings"
                raise _refusal(explorer, problem, "give --max-states to go on")
        return False


class Foresight(Limits):
    """`Limits` that also tell early, from random walks, that the states will not fit."""

    def __init__(self, max_states: int | None) -> None:
        super().__init__(max_states)
        self._markings, self._start = _FORESIGHT_MARKINGS, clock.seconds()
        self._seconds = _FORESIGHT_SECONDS

    def __call__(self, explorer: Explorer) -> bool:
        super().__call__(explorer)
        large = explorer.found >= self._markings
        slow = explorer.done > _SLOW_MARKINGS and clock.seconds() - self._start > self._seconds
        if (large or slow) and explorer.tangible and explorer.done < explorer.found:
            self._markings *= _FORESIGHT_FACTOR if large else 1
            self._seconds *= _FORESIGHT_FACTOR
            edges = explorer.edges / explorer.done
            size = _BYTES_A_STATE + sum(_bytes_an_edge(explorer)) * edges
            room = int(min(limits.STATES, memory.available() / size))
            walker = Walker(explorer.rule, explorer.values)
            places, lengths = [*_growing(explorer)][:_CLIMBS], _WALK_LENGTHS * large
            if any(_climbs_past(room, walker, place) for place in places) or any(
                _scatters_past(room, walker, steps) for steps in lengths
            ):
                problem = f"there are more than {room:,} states, which do not fit in memory"
                raise _refusal(explorer, problem, memory.TOO_BIG)
        return False


def _climbs_past(states: int, walker: Walker, place: str) -> bool:
    """Whether `place` goes on rising for more steps than there is room for `states`."""
    pull = np.array([name == place for name in walker.rule.places], np.float64)
    trace, rests = walker.climb(walker.start, pull)
    return (
        len(rests) > 0 and (rests[-1] - walker.start) @ pull > states * np.diff(trace @ pull).max()
    )


def _scatters_past(states: int, walker: Walker, steps: int) -> bool:
    """Whether independent walks end together too seldom for a net with so many `states`.

    Two meet with a chance of at least 1 / `states`, however unevenly they spread. So a poor sample
    can only make the net seem smaller than it is.
    """
    ends = np.empty(0, np.int64)
    for expected, most in _TOO_FEW_MEETINGS:
        while len(ends) * (len(ends) - 1) < 2 * expected * states or not len(ends):
            ends = np.append(ends, walker.scatter(max(_WALKS, len(ends) // 8), steps))
            counts = np.unique(ends, return_counts=True)[1]
            meetings = int(counts @ (counts - 1)) // 2
            if meetings > 2 + len(ends) ** 2 / (4 * states):
                return False
        if meetings <= most:
            return True
    return False


def _bytes_an_edge(explorer: Explorer) -> tuple[float, float]:
    """In solving and in exploring. A chain without its vanishing markings is not coded."""
    if not explorer.coded:
        return _BYTES_AN_EDGE, _BYTES_A_FIRING
    return _BYTES_A_WORD if explorer.tangible == explorer.done else _BYTES_AN_EDGE, _BYTES_A_WORD


def _refusal(explorer: Explorer, problem: str, mend: str) -> LimitError:
    if growing := _growing(explorer):
        problem += f"; these places were still growing: {listing(growing.values())}"
        mend = f"if they have no bound, {_MEND}; otherwise {mend}"
    return LimitError(f"{problem}; {mend}")


def _growing(explorer: Explorer) -> dict[str, str]:
    """The places without a capacity that reached a new height in the later markings."""
    markings, places = explorer.markings(), explorer.rule.net.places.values()
    split = len(markings) // 4 + 1
    early, late = markings[:split].peaks(), markings[split:].peaks()
    return {
        place.name: f"{place.name} (to {now:,})"
        for place, before, now in zip(places, early, late, strict=True)
        if now > before > 0 and place.capacity is None
    }


def _refuse_unbounded(explorer: Explorer) -> None:
    if proof := pumping_sequence(explorer.so_far(copy=False)):
        transitions, places = proof
        others = [text for place, text in _growing(explorer).items() if place not in places]
        also = f" (also growing: {listing(others)})" if others else ""
        raise LimitError(
            f"the net is unbounded: {listing(transitions)} can fire for ever, adding tokens to "
            f"{listing(places)}{also}; {_MEND}"
        )
