"""Breadth-first exploration of the reachable markings.

Markings are packed in words and found again through an open-addressing table. When a place
outgrows its bits, all are packed again, so no bound has to be declared.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from srn import limits
from srn.errors import Fault, LimitError
from srn.markov.rates import Rates
from srn.native import clock, memory
from srn.native.arguments import Ints
from srn.native.threads import cores, together
from srn.nets.definitions import initial_marking
from srn.progress import report
from srn.statespace import search
from srn.statespace.coding import Coder
from srn.statespace.exploration import Exploration
from srn.statespace.markings import SLICE, Layout, Markings, Packed
from srn.statespace.rule import Rule

_BATCH = 256  # Successors are looked up in batches, so that memory can work ahead.
_WIDE = 8192  # With this many markings to expand, a second thread does the looking up.
_WIDE_BATCH, _WIDE_ROUNDS = 2**15, 12
_CHEAP_REPACKINGS, _CHEAP_MARKINGS = 16, 4000  # Past either, places get bits to spare.
_LOAD = 0.7  # The most that the table is filled.
_SLICE_SECONDS = 0.05
_WORTH_CODING = 2**18  # So many edges.
_NO_TABLE = search.Table(np.empty(0, np.int64), 0)

#: A rule for stopping, asked between slices of work. It may refuse by raising a `LimitError`.
Stop: TypeAlias = Callable[["Explorer"], bool]


class Explorer:
    """An exploration under way. The first `done` of the markings found have their edges."""

    def __init__(self, rule: Rule, values: Mapping[str, float]) -> None:
        self.rule, self.values = rule, values
        self._peaks = np.array(start := initial_marking(rule.net, values), np.int64)
        self.layout = Layout([max(1, tokens.bit_length()) for tokens in start])
        self.words = self.layout.packed(start)
        targets, fired = np.empty(0, np.int32), np.empty(0, np.int32)
        self._edges = search.Edges(np.zeros(1, np.int64), targets, fired, np.empty(0))
        self._state = np.array([0, 1, 0, 0, 0, 0], np.int64)
        #: Where edges go after each slice of a large exploration, for as long as they fit.
        self._coder: Coder | None = None
        self._codable = True
        self._table = _NO_TABLE
        self._firing = rule.firing(values)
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
        return int(self._state[search.EDGES]) + (self._coder.edges if self._coder else 0)

    @property
    def coded(self) -> bool:
        """Whether an edge takes one word."""
        return self._coder is not None

    @property
    def tangible(self) -> int:
        """How many of the markings that are done are tangible."""
        return int(self._state[search.TANGIBLE])

    def run(self, stop: Stop) -> Exploration:
        """Explore to the end, or until the rule says to `stop`. A later call goes on from there."""
        while not stop(self) and self.done < self.found:
            self._advance()
        if self.done == self.found and len(self._table.entries):  # Give back the spare room.
            self._table = _NO_TABLE
            memory.trimmed(self.words, self.found * self.layout.width)
            memory.trimmed(self._edges.offsets, self.found + 1)
            for array in self._edges[1:]:
                memory.trimmed(array, self._state[search.EDGES])
            if self._coder:
                self._coder.trim()
        return self.so_far()

    def markings(self) -> Markings:
        """A view of the markings found. Let go of it before exploring goes on."""
        words = self.words[: self.found * self.layout.width].reshape(self.found, -1)
        return Markings(self.rule.places, self.layout, words)

    def so_far(self, copy: bool = True) -> Exploration:
        """What has been found. Unless it is a `copy`, let go of it before exploring goes on."""
        markings, offsets = self.markings(), self._edges.offsets[: self.done + 1]
        if copy := copy and self.done < self.found:
            markings = markings[np.arange(self.found)]
        if self.done < self.found:
            offsets = np.pad(offsets, (0, self.found - self.done), "edge")
        given = self.rule, self.values, markings
        if self._coder:
            coded = self._coder.rows(offsets, copy)
            return Exploration(*given, coded.edges, coded, self.done)
        arrays: list[Any] = [*self._edges[1:]]
        targets, fired, rates = (np.array(array[: self.edges], copy=copy) for array in arrays)
        return Exploration(*given, Rates(offsets, targets, rates), fired, self.done)

    def _advance(self) -> None:
        """Explore for a short while."""
        rule, width = self.rule, self.layout.width
        wide = self.found - self.done > _WIDE and self._slice > _WIDE and width < 8 and cores() > 1
        waiting = (_WIDE_BATCH if wide else _BATCH) + len(rule.transitions)
        # Short slices at first, so that a small net takes little memory and needs no compiler.
        edges = waiting * _WIDE_ROUNDS if wide else min(4 * self._slice, 2**22 // width)
        self._make_room(edges + waiting)
        began, first = clock.seconds(), self.done
        last = self.done + self._slice * (4 if wide else 1)
        step = partial(
            search.search.sized(self._slice * (rule.effort + 60)),
            *(self._firing, self._packed, self._table, self._edges),
            search.Quota(last, self._state[search.EDGES] + edges, waiting - len(rule.transitions)),
        )
        batches = np.empty((1 + wide, waiting * (width + 1)), np.int64)
        if wide:
            outcome = self._pipeline(step, batches)
        else:
            outcome = step(search.EXPAND | search.LOOK_UP, self._state, batches)
        if self._codable and self.edges > _WORTH_CODING:
            self._code(first)
        rule.program.check_interrupt()
        if outcome == search.FAULT:
            marking = tuple(self.markings()[self.done].values())
            raise rule.fault(int(self._state[search.DETAIL]), self.values, marking)
        if outcome == search.OVERFLOW:
            self._widen(int(self._state[search.DETAIL]))
        elif clock.seconds() - began < _SLICE_SECONDS and self._slice < self.done:
            self._slice = min(2 * self._slice, SLICE)
        report(f"exploring: {self.found:,} markings")

    def _code(self, first: int) -> None:
        """Move the edges that were found since marking `first` to the coder, or all back."""
        coder, count = self._coder or Coder(), int(self._state[search.EDGES])
        self._edges.offsets[first + 1 : self.done + 1] += coder.edges
        self._codable = coder.append(self._edges, count, self.found)
        if self._codable:
            self._coder, self._state[search.EDGES] = coder, 0
        elif self._coder:
            self._edges = coder.before(self._edges, count)
            self._coder, self._state[search.EDGES] = None, coder.edges + count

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

    @property
    def _packed(self) -> Packed:
        return Packed(len(self.rule.places), self.layout.width, self.layout.fields, self.words)

    def _make_room(self, more: int) -> None:
        markings, edges = self.found + more, int(self._state[search.EDGES]) + more
        self.words = memory.grown(self.words, markings * self.layout.width)
        arrays: list[Any] = [*self._edges]
        del self._edges  # So that each old array is let go as soon as it is copied.
        for k, size in enumerate((markings + 1, edges, edges, edges)):
            arrays[k] = memory.grown(arrays[k], size)
        self._edges = search.Edges(*arrays)
        if _LOAD * len(self._table.entries) < markings:
            bits = int(markings / _LOAD).bit_length() + (markings < 2**20)
            old, self._table = self._table, search.Table(np.zeros(2**bits, np.int64), bits)
            if old.bits:
                search.move.sized(4 * len(old.entries))(old, self._table)
            else:
                search.index.sized(20 * self.found)(self.found, self._packed, self._table)

    def _widen(self, change: int) -> None:
        place = int(self.rule.changed[change])
        tokens = self._firing.registers[place] + self._firing.out[change]
        if tokens > limits.TOKENS:
            message = f"grows past the limit of {limits.TOKENS:,} tokens; is the net unbounded?"
            raise LimitError(Fault(message, ("places", self.rule.places[place])))
        # Peaks never fall, or two places that one firing fills could take the room in turns.
        old, self._peaks = self.layout, np.maximum(self._peaks, self.markings().peaks())
        self._peaks[place] = tokens
        needed = [max(1, int(peak).bit_length()) for peak in self._peaks]
        needed[place] += int(tokens > 15)
        self._repackings += 1
        if self._repackings > _CHEAP_REPACKINGS or self.found > _CHEAP_MARKINGS:
            alike = [min(max(needed) + 1, 30)] * len(needed)
            roomy = Layout(alike).width <= old.width + 1
            needed = alike if roomy else [bits + 1 for bits in needed]
        new = Layout(needed)
        memory.require(8 * self.found * new.width, f"a state space of {self.found:,} markings")
        self.words, self.layout = self.markings().repacked(new), new
        self._table = _NO_TABLE
