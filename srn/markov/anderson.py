"""Anderson's acceleration (J. ACM 12(4), 1965) of an iteration towards a stationary vector.

Residuals are relative, so small probabilities converge like large ones, down to a floor. Blocks
of states that have fallen far below it are left alone for a few steps at a time.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol, Self

import numpy as np

from srn.estimate import ROUNDING
from srn.markov.incoming import BLOCK
from srn.native.arguments import Floats, Ints, Singles
from srn.native.kernel import Kernel, helper, larger

#: Residuals end here.
NOISE = 48 * ROUNDING
#: How many steps are combined: more converge sooner, and take more memory and time each.
NARROW, WIDE = 4, 6
BYTES_A_STATE = 16 + 4 * (2 * NARROW - 1)
_LINEAR = 0.3  # Above this residual mass is still travelling, and extrapolation does harm.
_NEGLIGIBLE = 1e-2  # Of the change that the goal allows in a state at the floor.
_FULL_EVERY = 16
_STRETCH = 16  # So many blocks in a row are taken at once: long loops that stay in the cache.
_LEAST_WORK = 0.05  # A step through few blocks still counts for this share of a full one.
_RIDGE = 1e-10  # Keeps the mixture defined when residuals are all but parallel.
_LONGEST_JUMP = 10  # The factor by which extrapolation may change an entry.
_SMALLEST, _LARGEST = 1e-25, 1e6  # Of the history, which is in single floats.
_EARLY, _HURRIED = 14, 4  # If mass still travels after so many steps, so many are taken at once.
_GAUGED = 100 * NOISE, 1e-3  # Between these residuals, a step's gain means something.


class Step(Protocol):
    """A map whose fixed point is the stationary vector."""

    name: str
    #: Steps between judgements of progress.
    patience: int
    #: Whether it moves mass along edges only. Then it can keep to some blocks, and empties no well.
    local: bool

    def twin(self) -> Self:
        """The same step, for another run."""

    def __call__(self, x: Floats, blocks: Ints) -> None:
        """Improve `x` in place."""


class _Pass(NamedTuple):
    """Step number `step`, which took `taken` of the `blocks` of `n` states to `x`."""

    step: int
    n: int
    taken: int
    blocks: Ints
    floor: float
    window: int
    x: Floats
    #: The last few relative residuals, and the relative changes between the results, a row each.
    residuals: Singles
    changes: Singles
    #: For each block, the last step that extrapolation led to.
    stamps: Ints


class Run:
    """One accelerated iteration. `latest` is its result so far, not yet scaled to sum to one.

    Extrapolation waits for the next step, so that the result needs no vector of its own.
    """

    def __init__(self, step: Step, start: Floats, window: int) -> None:
        n = len(start)
        self.step, self.latest = step, start
        self._before: Floats | None = None  # Where the last step started.
        self._pending: tuple[_Pass, Floats, float] | None = None  # With its weights and residual.
        self._gram = np.zeros((window, window))
        # Relative sizes need little precision or range, so single floats hold the history.
        self._residuals = np.zeros((window, n), np.float32)
        self._changes = np.zeros((window - 1, n), np.float32)
        self._all = self._blocks = np.arange(-(-n // BLOCK))
        self._masses = np.full(len(self._all), 1 / len(self._all))
        self._active = np.ones(len(self._all), np.bool_)
        self._stamps = np.zeros(len(self._all), np.int64)
        self.count = 0
        #: The steps so far, each counted by the share of the states that it took.
        self.work = 0.0
        self.residual = math.inf
        self._gain = 1.0

    @property
    def gain(self) -> float:
        """The most that a step has moved for each unit of residual: a condition number."""
        self._extrapolate(None)
        return self._gain

    def spare(self) -> Floats:
        """A vector that the run does not need between steps, for the caller to keep."""
        before, self._before = self._before, None
        return np.empty_like(self.latest) if before is None else before

    def arrived(self, goal: float) -> bool:
        """Whether the last step took every state and had a residual within `goal`."""
        return self.residual <= goal and len(self._blocks) == len(self._all)

    def advance(self, floor: float, goal: float) -> None:
        """Take one step, unless it has arrived."""
        if self.arrived(goal):
            return
        x, floor, earlier = self.latest, floor * float(self._masses.sum()), self._blocks
        before = self._before = x.copy() if self._before is None else self._before
        self._extrapolate(before)
        self._blocks = self._all
        if self.step.local and self.count % _FULL_EVERY and self.residual > goal:
            self._choose_blocks(_NEGLIGIBLE * goal * floor)
        travelling = self.step.local and self.count > _EARLY and _LINEAR < self.residual < math.inf
        repeats = _HURRIED if travelling else 1
        for _ in range(repeats):
            self.step(x, self._blocks)
        n, window, gram = len(x), len(self._residuals), self._gram
        slot, held = self.count % window, min(self.count + 1, window)
        history = self._residuals, self._changes, self._stamps
        last = _Pass(self.count, n, len(self._blocks), self._blocks, floor, window, x, *history)
        # Over the same blocks, the inner products of the older residuals still hold.
        renewed = slot if np.array_equal(earlier, self._blocks) else -1
        gram[slot] = gram[:, slot] = 0
        if renewed < 0:
            gram.fill(0)
        self.residual = _compare.sized(100 * n)(last, before, renewed, gram, self._masses)
        if not np.isfinite(self._masses).all():
            self.residual = math.inf
        # From weights on the last few results to weights on the changes between them.
        newest_first = _mixture(gram[:held, :held], slot)[(slot - np.arange(held)) % window]
        weights = np.zeros(WIDE - 1)
        ages = np.arange(held - 1)
        weights[(self.count - ages) % (window - 1)] = np.cumsum(newest_first)[:-1] - 1
        weights *= self.residual < _LINEAR
        self._pending = last, weights, self.residual
        self.count += 1
        self.work += repeats * max(len(self._blocks) / len(self._all), _LEAST_WORK)

    def _extrapolate(self, copy: Floats | None) -> None:
        """Move on from the last result, and into a `copy`. With None, only gauge the move."""
        if self._pending:
            last, weights, residual = self._pending
            moves = np.empty(_STRETCH * BLOCK)
            written = (False, moves) if copy is None else (True, copy)
            moved = _combine.sized(100 * last.n)(last, weights, *written, moves)
            if _GAUGED[0] < residual < _GAUGED[1]:
                self._gain = max(self._gain, moved / residual)

    def _choose_blocks(self, least: float) -> None:
        active = self._masses > least
        resting = np.flatnonzero(self._active & ~active)
        states = np.minimum(resting[:, None] * BLOCK + np.arange(BLOCK), len(self.latest) - 1)
        self._changes[:, states] = self._residuals[:, states] = 0  # Or they would go stale.
        self._active, self._blocks = active, np.flatnonzero(active)


def _mixture(gram: Floats, latest: int) -> Floats:
    """Weights that sum to one and make the combined residual least, from half a `gram` matrix."""
    gram = gram + np.tril(gram, -1).T
    sizes = np.sqrt(np.diag(gram))
    if not (np.isfinite(gram).all() and sizes.all()):
        return np.array([float(k == latest) for k in range(len(gram))])
    scaled = gram / sizes / sizes[:, None] + _RIDGE * np.eye(len(gram))
    weights: Floats = np.linalg.solve(scaled, sizes.min() / sizes) * (sizes.min() / sizes)
    return weights / float(weights.sum())


@helper
def _single(value: float) -> float:
    """`value` within the range of a single float."""
    return min(max(value, -_LARGEST), _LARGEST) if abs(value) > _SMALLEST else 0.0


@helper
def _stretch(last: _Pass, b: int) -> tuple[int, int, int]:
    """Of the blocks in a row from the b-th on: the first state, how many states, and the end."""
    end, blocks = b + 1, last.blocks
    while end < min(last.taken, b + _STRETCH) and blocks[end] == blocks[end - 1] + 1:
        end += 1
    first = blocks[b] * BLOCK
    return first, min((end - b) * BLOCK, last.n - first), end


@Kernel
def _compare(last: _Pass, before: Floats, renewed: int, gram: Floats, masses: Floats) -> float:
    """Record a step's residuals and each block's mass, and give the largest residual.

    The inner products with the row `renewed`, or with -1 all of them, are added to `gram`.
    """
    step, n, taken, blocks, floor, window, x, residuals, changes, stamps = last
    largest, b = 0.0, 0
    residual_row, change_row = step % window * n, step % (window - 1) * n
    while b < taken:
        first, size, end = _stretch(last, b)
        for block in range(blocks[b], blocks[b] + end - b):
            start, mass = block * BLOCK, 0.0
            for k in range(min(BLOCK, n - start)):
                mass += x[start + k]
            masses[block] = mass
            for k in range(min(BLOCK, n - start) if stamps[block] != step else 0):
                changes[change_row + start + k] = 0.0
        for k in range(size):
            i = first + k
            residual = _single((x[i] - before[i]) / (x[i] + floor))
            residuals[residual_row + i] = residual
            changes[change_row + i] = _single(changes[change_row + i] + residual)
            largest = larger(largest, abs(residual))
        for r in range(min(step + 1, window)):
            for c in range(r + 1):
                if renewed < 0 or renewed == r or renewed == c:  # noqa: SIM109
                    total = 0.0
                    for k in range(size):
                        total += 1.0 * residuals[r * n + first + k] * residuals[c * n + first + k]
                    gram[r * window + c] += total
        b = end
    return largest


@Kernel
def _combine(last: _Pass, weights: Floats, moving: int, copy: Floats, moves: Floats) -> float:
    """Give the largest move by the weighted changes. If `moving`, make them, in `copy` too.

    The jump takes the place of the oldest change, and the next residual is added to it.
    """
    step, n, taken, blocks, floor, window, x, residuals, changes, stamps = last
    residual_row, change_row = step % window * n, (step + 1) % (window - 1) * n
    moved, b = 0.0, 0
    while b < taken:
        first, size, end = _stretch(last, b)
        for k in range(size):
            i, relative = first + k, 0.0
            for a in range(WIDE - 1):  # A fixed length lets the outer loop vectorise.
                relative += weights[a] * changes[min(a, window - 2) * n + i]
            settled = abs(residuals[residual_row + i]) * (x[i] + floor) <= _LINEAR * x[i]
            moves[k] = relative = relative * settled
            moved = larger(moved, abs(relative))
        for k in range(size if moving else 0):
            value = x[first + k]
            jumped = max(value + moves[k] * (value + floor), value / _LONGEST_JUMP)
            x[first + k] = copy[first + k] = jumped = min(jumped, value * _LONGEST_JUMP)
            changes[change_row + first + k] = _single((jumped - value) / (value + floor))
        for k in range(b, end if moving else b):
            stamps[blocks[k]] = step + 1
        b = end
    return moved
