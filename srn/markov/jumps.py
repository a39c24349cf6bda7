"""The jumps of uniformisation: a distribution times a matrix, again and again, on two cores.

The states are split in two halves, in a way that depends on the work alone. So one thread that does
both halves gives the same numbers as two threads.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srn.markov.diagonals import CHUNK, Diagonals, aligned
from srn.markov.rates import Rates
from srn.native.arguments import Floats, Ints
from srn.native.kernel import LANES, Kernel, combine, helper, publish, published
from srn.native.threads import Lockstep

_BLOCKS = CHUNK // LANES
#: In diagonals: the most of one call, and the fewest of a jump and a call that pay for two threads.
_SLICE, _JUMP_FOR_TWO, _SLICE_FOR_TWO = 50_000_000, 10_000, 1_000_000
#: How often a half looks whether the other has caught up: so often, and more for each diagonal.
_PATIENCE, _PATIENCE_A_DIAGONAL = 2_000_000, 4
#: The work of a diagonal, in edges passed.
_WORK_A_DIAGONAL = 0.7
#: Each half has a row of counters, longer than a cache line: its jumps, the diagonals that it
#: passed, and for each of the last `_KEPT` jumps the first and last chunk with any probability.
_DONE, _PASSED, _SPANS, _KEPT, _ROW = 0, 1, 2, 4, 32


class _Run(NamedTuple):
    """Two `vectors` of so many `chunks`, with a margin of `LANES`, and `width` `columns`."""

    chunks: int
    vectors: Floats
    width: int
    columns: Floats
    #: The one value of each column in each chunk, or -1 if it has several.
    levels: Floats
    threshold: float
    counters: Ints


class _Slice(NamedTuple):
    """The jumps from `first` to `last`, and a `record` for each half. They meet at `middle`."""

    first: int
    last: int
    middle: int
    record: Floats
    patience: int


class Jumper:
    """A distribution that drops what is below `threshold`, and the means of some `columns`."""

    def __init__(
        self,
        rates: Rates,
        initial: Floats,
        columns: Sequence[Floats],
        threshold: float,
        without_absorbing: bool,
    ) -> None:
        self._matrix, self._size = Diagonals.of(rates, without_absorbing), rates.size
        chunks, self.done, self._lockstep = len(self._matrix.reach), 0, Lockstep()
        padded, counters = aligned(len(columns) * chunks * CHUNK), np.zeros((2, _ROW), np.int64)
        for k, column in enumerate(columns):
            padded[k * chunks * CHUNK :][: rates.size] = column
        counters[:, _SPANS + 1 : _SPANS + 2 * _KEPT : 2] = chunks
        vectors = aligned(2 * (chunks * CHUNK + LANES) + LANES)
        parts = padded.reshape(-1, CHUNK)
        levels = np.where((parts == parts[:, :1]).all(axis=1), parts[:, 0], -1)
        self._run = _Run(chunks, vectors, len(columns), padded, levels, threshold, counters)
        self.x[:] = initial * (rates.totals > 0) if without_absorbing else initial

    @property
    def x(self) -> Floats:
        """The distribution now. It is valid until the next jump."""
        return self._run.vectors[_start(self._run, self.done) :][: self._size]

    def advance(self, last: int) -> tuple[Floats, float]:
        """Make some of the jumps up to `last`, and say how much work each took.

        Each gives a row: the probability that it dropped, and the means of the columns after it.
        """
        run, diagonals = self._run, int(self._matrix.offsets[-1])
        steps = min(last - self.done, _SLICE // diagonals + 1)
        middle = self._middle(steps) if diagonals >= _JUMP_FOR_TWO else run.chunks
        record = np.zeros((2, steps, run.width + 1))
        patience = _PATIENCE + _PATIENCE_A_DIAGONAL * diagonals
        part = _Slice(self.done, self.done + steps, middle, record, patience)
        kernel = _jump.sized(4 * LANES * diagonals * steps)
        run.counters[:, _PASSED] = 0
        if middle < run.chunks:
            self._lockstep.run(lambda first, last: kernel(self._matrix, run, part, first, last))
        else:
            kernel(self._matrix, run, part, 0, 2)
        self.done += steps
        passed = int(run.counters[0, _PASSED] + run.counters[1, _PASSED])
        return record[0] + record[1], _WORK_A_DIAGONAL * (passed / steps + 2 * run.chunks)

    def _middle(self, steps: int) -> int:
        """The chunk that halves the work, or the end if there is too little to share."""
        (offsets, _, _, reach), chunks = self._matrix, self._run.chunks
        low, high = _span(self._run.counters.reshape(-1), chunks, self.done)
        work = np.cumsum(np.diff(offsets[::_BLOCKS]) * (reach[:, 0] <= high) * (reach[:, 1] >= low))
        shared = work[-1] >= _JUMP_FOR_TWO and work[-1] * steps >= _SLICE_FOR_TWO
        return int(abs(work - work[-1] / 2).argmin()) + 1 if shared else chunks


@helper
def _start(run: _Run, step: int) -> int:
    return LANES + step % 2 * (run.chunks * CHUNK + LANES)


@helper
def _span(counters: Ints, chunks: int, step: int) -> tuple[int, int]:
    """The first and the last chunk that held probability after this `step` or the one before."""
    low, high = chunks, -1
    for half in range(2):
        for k in range(step + _KEPT - 1, step + _KEPT + 1):
            at = half * _ROW + _SPANS + 2 * (k % _KEPT)
            low, high = min(low, counters[at]), max(high, counters[at + 1])
    return low, high


@Kernel
def _jump(matrix: Diagonals, run: _Run, part: _Slice, first: int, last: int) -> int:
    """Jump in the halves from `first` to `last`. Give 0 if the other half keeps us waiting."""
    counters = run.counters
    while True:
        half = first + (last - first == 2 and counters[_ROW + _DONE] < counters[_DONE])
        step, patience = counters[half * _ROW + _DONE], part.patience
        if step == part.last:
            return 1
        while published(counters, (1 - half) * _ROW + _DONE) < step:
            patience -= 1
            if not patience:
                return 0
        _jump_half(matrix, run, part, half, step)
        publish(counters, half * _ROW + _DONE, step + 1)


@helper
def _jump_half(matrix: Diagonals, run: _Run, part: _Slice, half: int, step: int) -> None:
    offsets, pairs, chances, reach = matrix
    chunks, x, width, columns, levels, threshold, counters = run
    old, new, record = _start(run, step), _start(run, step + 1), part.record
    row = (half * (part.last - part.first) + step - part.first) * (width + 1)
    low, high = _span(counters, chunks, step)
    lowest, highest, passed = chunks, -1, 0
    for chunk in range(half * part.middle, chunks if half else part.middle):
        if reach[2 * chunk] > high or reach[2 * chunk + 1] < low:
            continue
        for block in range(chunk * _BLOCKS, (chunk + 1) * _BLOCKS):
            combine(x, new + block * LANES, old, pairs, offsets[block], offsets[block + 1], chances)
        passed += offsets[(chunk + 1) * _BLOCKS] - offsets[chunk * _BLOCKS] + _BLOCKS * (width + 2)
        start, held, dropped = new + chunk * CHUNK, 0.0, 0.0
        for i in range(CHUNK):
            p = x[start + i]
            kept = 0.0 if p < threshold else p
            dropped += p if p < threshold else 0.0
            held += kept
            x[start + i] = kept
        record[row] += dropped
        if held > 0:
            lowest, highest = min(lowest, chunk), chunk
            for k in range(width):
                mean = held * levels[k * chunks + chunk]
                if levels[k * chunks + chunk] < 0:
                    mean = 0.0
                    for i in range(CHUNK):
                        mean += x[start + i] * columns[(k * chunks + chunk) * CHUNK + i]
                record[row + 1 + k] += mean
    at = half * _ROW + _SPANS + 2 * ((step + 1) % _KEPT)
    counters[at], counters[at + 1] = lowest, highest
    counters[half * _ROW + _PASSED] += passed
