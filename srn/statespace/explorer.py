"""Breadth-first exploration of the reachable markings.

Markings are packed in words and found again through an open-addressing table. When a place
outgrows its bits, all are packed again, so no bound has to be declared.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from srn import limits
from srn.errors import Fault, LimitError
from srn.native import clock, memory
from srn.native.arguments import Ints
from srn.native.threads import cores, together
from srn.nets.definitions import initial_marking
from srn.progress import report
from srn.statespace import search
from srn.statespace.markings import Layout, Markings
from srn.statespace.rule import Rule

_BATCH = 256  # Successors are looked up in batches, so that memory can work ahead.
_WIDE = 8192  # With this many markings to expand, a second thread does the looking up.
_WIDE_BATCH, _WIDE_ROUNDS = 2**15, 12


class Explorer:
    """An exploration under way. The first `done` of the markings found have their edges."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        self.rule, self.values = rule, values
        start = initial_marking(rule.net, values)
        self.layout = Layout([max(1, tokens.bit_length()) for tokens in start])
        self.words = self.layout.packed(start)
        self.offsets = np.zeros(1, np.int64)
        self.targets, self.fired, self.rates = (
            np.empty(0, np.int32),
            np.empty(0, np.int32),
            np.empty(0),
        )
        self._state = np.array([0, 1, 0, 0, 0, 0], np.int64)
        self._table = np.empty(0, np.int64)
        self._buffers = rule.buffers(values)
        self._repackings = 0
        self._slice = 8

    @property
    def done(self) -> int:
        return int(self._state[search.DONE])

    @property
    def found(self) -> int:
        return int(self._state[search.FOUND])

    @property
    def edges(self) -> int:
        return int(self._state[search.EDGES])

    @property
    def tangible(self) -> int:
        """How many of the markings that are done are tangible."""
        return int(self._state[search.TANGIBLE])

    def markings(self) -> Markings:
        """A view of the markings found. Let go of it before the next `advance`."""
        words = self.words[: self.found * self.layout.width].reshape(self.found, -1)
        return Markings(self.rule.places, self.layout, words)

    def advance(self) -> None:
        """Explore for a short while."""
        rule, width = self.rule, self.layout.width
        wide = self.found - self.done > _WIDE and self._slice > _WIDE and width < 8 and cores() > 1
        waiting = (_WIDE_BATCH if wide else _BATCH) + len(rule.transitions)
        # Short slices at first, so that a small net takes little memory and needs no compiler.
        edges = waiting * _WIDE_ROUNDS if wide else min(4 * self._slice, 2**22 // width)
        self._make_room(edges + waiting)
        began = clock.seconds()
        step = partial(
            search.search.sized(self._slice * (2 * rule.program.size + 5 * len(rule.places) + 60)),
            *(rule.program, *self._buffers, rule.immediate, rule.changes, rule.changed),
            *(len(rule.places), width, self.layout.fields, self.words),
            *(self._table, len(self._table).bit_length() - 1),
            *(self.offsets, self.targets, self.fired, self.rates),
            *(self.done + self._slice * (4 if wide else 1), self.edges + edges),
            waiting - len(rule.transitions),
        )
        batches = np.empty((1 + wide, waiting * (width + 1)), np.int64)
        if wide:
            outcome = self._pipeline(step, batches)
        else:
            outcome = step(search.EXPAND | search.LOOK_UP, self._state, batches)
        rule.program.check_interrupt()
        if outcome == search.FAULT:
            marking = tuple(self.markings()[self.done].values())
            raise rule.fault(int(self._state[search.DETAIL]), self.values, marking)
        if outcome == search.OVERFLOW:
            self._widen(int(self._state[search.DETAIL]))
        elif clock.seconds() - began < 0.05 and self._slice < self.done:
            self._slice = min(2 * self._slice, 2**16)
        report(f"exploring: {self.found:,} markings")

    def _pipeline(self, step: Callable[..., int], batches: Ints) -> int:
        """Expand one batch while the last is looked up. The numbering comes out the same."""
        outcome = step(search.EXPAND, self._state, batches[0])
        for turn in range(1, _WIDE_ROUNDS + 1):
            behind = self._state.copy()
            self._state[search.WAITING] = 0
            look_up = partial(step, search.LOOK_UP, behind, batches[1 - turn % 2])
            if outcome == search.PAUSED and turn < _WIDE_ROUNDS:
                expand = partial(step, search.EXPAND, self._state, batches[turn % 2])
                outcome, _ = together(expand, look_up, 20 * behind[search.WAITING])
            else:
                look_up()
            self._state[search.FOUND] = behind[search.FOUND]
        return outcome

    def finish(self) -> None:
        """Give back the room that was not needed."""
        self._table = np.empty(0, np.int64)
        memory.trimmed(self.words, self.found * self.layout.width)
        memory.trimmed(self.offsets, self.found + 1)
        for array in (self.targets, self.fired, self.rates):
            memory.trimmed(array, self.edges)

    def _make_room(self, more: int) -> None:
        markings, edges = self.found + more, self.edges + more
        self.words = memory.grown(self.words, markings * self.layout.width)
        self.offsets = memory.grown(self.offsets, markings + 1)
        self.targets, self.fired = (
            memory.grown(self.targets, edges),
            memory.grown(self.fired, edges),
        )
        self.rates = memory.grown(self.rates, edges)
        if 0.7 * len(self._table) < markings:
            bits = int(markings / 0.7).bit_length() + (markings < 2**20)
            old, self._table = self._table, np.zeros(2**bits, np.int64)
            if len(old):
                search.move.sized(4 * len(old))(len(old), old, self._table, bits)
            else:
                search.index.sized(20 * self.found)(
                    self.found, self.layout.width, self.words, self._table, bits
                )

    def _widen(self, change: int) -> None:
        place = int(self.rule.changed[change])
        tokens = self._buffers[0][place] + self._buffers[1][change]
        if tokens > limits.TOKENS:
            message = f"grows past the limit of {limits.TOKENS:,} tokens; is the net unbounded?"
            raise LimitError(Fault(message, ("places", self.rule.places[place])))
        old, peaks = self.layout, self.markings().peaks()
        peaks[place] = tokens
        needed = [max(1, int(peak).bit_length()) for peak in peaks]
        needed[place] += int(tokens > 15)
        self._repackings += 1
        if self._repackings > 16 or self.found > 4000:  # Packing again is no longer cheap.
            alike = [min(max(needed) + 1, 30)] * len(needed)
            roomy = Layout(alike).width <= old.width + 1
            needed = alike if roomy else [bits + 1 for bits in needed]
        new = Layout(needed)
        memory.require(8 * self.found * new.width, f"a state space of {self.found:,} markings")
        self.words, self.layout = self.markings().repacked(new), new
        self._table = np.empty(0, np.int64)
