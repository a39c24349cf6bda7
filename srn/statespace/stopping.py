"""The usual rule for stopping: refuse an exploration that will not end or will not fit."""

from __future__ import annotations

from srn import limits
from srn.errors import LimitError, listing
from srn.native import clock, memory
from srn.statespace.explorer import Explorer
from srn.statespace.unbounded import pumping_sequence

#: A proof is sought at so many markings, then at so many times more, up to a last look.
_FIRST_LOOK, _LOOK_FACTOR, _LAST_LOOK = 500, 16, 200_000
_PATIENCE_SECONDS = 30
_MEND = "bound them with a capacity, an inhibitor arc or a guard, or use `srn simulate`"
# What solving takes, beside what exploring has taken already; and what exploring takes.
_BYTES_AN_EDGE, _BYTES_A_STATE = 13, 220
_BYTES_A_FIRING, _BYTES_A_MARKING = 16, 30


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
            raise _refusal(explorer, f"there are more than {most:,} states", "raise --max-states")
        if explorer.done in (0, found):
            return False
        if found >= self._next_look:
            self._next_look = _LOOK_FACTOR * found if found < _LAST_LOOK else limits.STATES
            _refuse_unbounded(explorer)
        edges, states = (n / explorer.done * found for n in (explorer.edges, explorer.tangible))
        needed = _BYTES_AN_EDGE * edges + _BYTES_A_FIRING * (edges - explorer.edges)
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
