"""Stopping an exploration that will not end or will not fit, and saying which places grow.

A net is unbounded if a sequence of firings adds tokens, takes none away, and stays possible
however many it has added (Karp and Miller, 1969). Guards, inhibitors and priorities can break
that, so it is checked in interval arithmetic. Where no proof is found, time and memory decide.
"""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from srn import limits
from srn.errors import LimitError, listing
from srn.expressions.intervals import UNKNOWN, Interval, enclose
from srn.expressions.tree import Expr, Name
from srn.native import clock, memory
from srn.statespace.explorer import Explorer

_FIRST_LOOK = 500
_LONGEST_SEQUENCE = 200
_PROOF_SECONDS = 0.5
_PATIENCE_SECONDS = 30
_MEND = "bound them with a capacity, an inhibitor arc or a guard, or use `srn simulate`"
# What solving takes, beside what exploring has taken already.
_BYTES_AN_EDGE, _BYTES_A_STATE = 13, 220


class Watch:
    """Looks at an exploration between its slices."""

    def __init__(self, explorer: Explorer, max_states: int | None) -> None:
        self.explorer, self.max_states = explorer, max_states
        self._next_look = _FIRST_LOOK
        self._began = clock.seconds()

    def check(self) -> None:
        """Raise a `LimitError` if the exploration should not go on."""
        explorer, most = self.explorer, self.max_states
        found = explorer.found
        if most is not None and (explorer.tangible > most or found > 100 * most + 10_000):
            self._refuse(f"there are more than {most:,} states", "raise --max-states")
        if explorer.done == found:
            return
        if found >= self._next_look:
            self._next_look = 16 * found if found < 200_000 else limits.STATES
            self._seek_proof()
        edges = explorer.edges / max(explorer.done, 1) * found
        needed = _BYTES_AN_EDGE * edges + 16 * (edges - explorer.edges) + explorer.words.nbytes / 4
        needed += _BYTES_A_STATE * found * explorer.tangible / max(explorer.done, 1) + 30 * found
        if found > limits.STATES or not memory.fits(needed):
            self._refuse(f"{found:,} markings and more do not fit in memory", memory.TOO_BIG)
        if most is None and clock.seconds() - self._began > _PATIENCE_SECONDS:
            self._began += _PATIENCE_SECONDS / 2
            if self._growing():
                mend = "give --max-states to go on"
                self._refuse(f"no end is in sight after {found:,} markings", mend)

    def _refuse(self, problem: str, mend: str) -> None:
        if growing := self._growing():
            problem += f"; these places were still growing: {listing(growing)}"
            mend = f"if they have no bound, {_MEND}; otherwise {mend}"
        raise LimitError(f"{problem}; {mend}")

    def _growing(self) -> list[str]:
        """The places without a capacity that reached a new height in the later markings."""
        markings, places = self.explorer.markings(), self.explorer.rule.net.places.values()
        split = len(markings) // 4 + 1
        early, late = markings[:split].peaks(), markings[split:].peaks()
        return [
            f"{place.name} (to {now:,})"
            for place, before, now in zip(places, early, late, strict=True)
            if now > before > 0 and place.capacity is None
        ]

    def _seek_proof(self) -> None:
        explorer = self.explorer
        markings, targets = explorer.markings(), explorer.targets[: explorer.edges]
        # Markings are numbered as they are found, so the first edge to each sets a record.
        records = np.maximum.accumulate(targets)
        deadline = clock.seconds() + _PROOF_SECONDS * min(1, 0.02 + explorer.found / 2e6)
        for end in np.unique(np.linspace(explorer.done, explorer.found - 1, 6).astype(int)):
            path = [int(end)]
            fired: list[int] = []
            while path[-1] and len(fired) < _LONGEST_SEQUENCE:
                edge = int(np.searchsorted(records, np.int32(path[-1])))
                fired.append(int(explorer.fired[edge]))
                path.append(
                    int(np.searchsorted(explorer.offsets[: explorer.done], edge, "right")) - 1
                )
            tokens = np.array([markings.layout.unpacked(markings.words[k]) for k in path[::-1]])
            fired.reverse()
            for last in range(len(fired), max(len(fired) - 30, 0), -1):
                for first in np.flatnonzero((tokens[:last] <= tokens[last]).all(axis=1))[::-1][:2]:
                    grows = tokens[last] > tokens[first]
                    steps = zip(fired[first:last], tokens[first:last], strict=True)
                    if all(self._stays_possible(t, marking, grows) for t, marking in steps):
                        self._proven(fired[first:last], grows)
                    if clock.seconds() > deadline:
                        return

    def _stays_possible(self, number: int, marking: np.ndarray, grows: np.ndarray) -> bool:
        """Whether a transition may fire, to the same effect, with any more tokens in `grows`."""
        rule, values = self.explorer.rule, self.explorer.values

        def leaf(node: Expr) -> Interval:
            if not isinstance(node, Name):
                return UNKNOWN
            if node.name in values:
                return Interval.around(values[node.name])
            place = rule.program.places[node.name]
            tokens = Decimal(int(marking[place]))
            return Interval(tokens, tokens + 10**30 * bool(grows[place]))

        command = rule.commands[number]
        rate = enclose(command.rate, leaf)
        if not (enclose(command.condition, leaf).truth and rate.truth and rate.low > 0):
            return False
        for level in rule.levels:
            if number in level:
                break
            if any(enclose(rule.commands[t].condition, leaf).truth is not False for t in level):
                return False
        return all(enclose(change, leaf).exact for change in command.changes.values())

    def _proven(self, sequence: list[int], grows: np.ndarray) -> None:
        rule = self.explorer.rule
        places = [place for place, growing in zip(rule.places, grows, strict=True) if growing]
        others = [entry for entry in self._growing() if entry.rsplit(" (", 1)[0] not in places]
        also = f" (also growing: {listing(others)})" if others else ""
        raise LimitError(
            f"the net is unbounded: {listing(rule.transitions[t] for t in sequence)} can fire for "
            f"ever, adding tokens to {listing(places)}{also}; {_MEND}"
        )
