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
BYTES_A_STATE = 24 + 4 * (2 * NARROW - 1)
_LINEAR = 0.3  # Above this residual mass is still travelling, and extrapolation does harm.
_NEGLIGIBLE = 1e-2  # Of the change that the goal allows in a state at the floor.
_FULL_EVERY = 16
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
    """A step that took `taken` of the `blocks` of `n` states from `before` to `x`."""

    n: int
    taken: int
    blocks: Ints
    floor: float
    window: int
    x: Floats
    before: Floats
    latest: Floats
    #: The relative changes between the last few results, a row each.
    changes: Singles


class Run:
    """One accelerated iteration. `latest` is its result so far, not yet scaled to sum to one."""

    def __init__(self, step: Step, start: Floats, window: int) -> None:
        n = len(start)
        self.step, self.latest = step, start
        self._x, self._before = start.copy(), start.copy()
        # Relative sizes need little precision or range, so single floats hold the history.
        self._residuals = np.zeros((window, n), np.float32)
        self._changes = np.zeros((window - 1, n), np.float32)
        self._all = self._blocks = np.arange(-(-n // BLOCK))
        self._masses = np.full(len(self._all), 1 / len(self._all))
        self._active = np.ones(len(self._all), np.bool_)
        self.count = 0
        #: The steps so far, each counted by the share of the states that it took.
        self.work = 0.0
        self.residual = math.inf
        #: The most that a step has moved for each unit of residual: a condition number.
        self.gain = 1.0

    def arrived(self, goal: float) -> bool:
        """Whether the last step took every state and had a residual within `goal`."""
        return self.residual <= goal and len(self._blocks) == len(self._all)

    def advance(self, floor: float, goal: float) -> None:
        """Take one step, unless it has arrived."""
        if self.arrived(goal):
            return
        n, floor = len(self._x), floor * float(self._masses.sum())
        self._blocks = self._all
        if self.step.local and self.count % _FULL_EVERY and self.residual > goal:
            self._choose_blocks(_NEGLIGIBLE * goal * floor)
        travelling = self.step.local and self.count > _EARLY and _LINEAR < self.residual < math.inf
        repeats = _HURRIED if travelling else 1
        for _ in range(repeats):
            self.step(self._x, self._blocks)
        window = len(self._residuals)
        slot, held = self.count % window, min(self.count + 1, window)
        gram, vectors = np.zeros((held, held)), (self._x, self._before, self.latest, self._changes)
        last = _Pass(n, len(self._blocks), self._blocks, floor, window, *vectors)
        compare = _compare.sized(100 * n)
        self.residual = compare(last, self.count, self._residuals, gram, self._masses)
        if not np.isfinite(self._masses).all():
            self.residual = math.inf
        # From weights on the last few results to weights on the changes between them.
        newest_first = _mixture(gram, slot)[(slot - np.arange(held)) % window]
        weights = np.zeros(WIDE - 1)
        ages = np.arange(held - 1)
        weights[(self.count - ages) % (window - 1)] = np.cumsum(newest_first)[:-1] - 1
        weights *= self.residual < _LINEAR
        moved = _combine.sized(100 * n)(last, weights)
        if _GAUGED[0] < self.residual < _GAUGED[1]:
            self.gain = max(self.gain, moved / self.residual)
        self.count += 1
        self.work += repeats * max(len(self._blocks) / len(self._all), _LEAST_WORK)

    def _choose_blocks(self, least: float) -> None:
        active = self._masses > least
        resting = np.flatnonzero(self._active & ~active)
        states = np.minimum(resting[:, None] * BLOCK + np.arange(BLOCK), len(self._x) - 1)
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


@Kernel
def _compare(last: _Pass, step: int, residuals: Singles, gram: Floats, masses: Floats) -> float:
    """Record a step's residuals, their inner products and each block's mass; give the largest."""
    n, count, blocks, floor, window, x, before, latest, changes = last
    largest = 0.0
    held = min(step + 1, window)
    residual_row, change_row = step % window * n, step % (window - 1) * n
    for b in range(count):
        first = blocks[b] * BLOCK
        size = min(BLOCK, n - first)
        mass = 0.0
        for k in range(size):
            i = first + k
            weight = 1 / (x[i] + floor)
            residual = _single((x[i] - before[i]) * weight)
            residuals[residual_row + i] = residual
            changes[change_row + i] = _single((x[i] - latest[i]) * weight)
            largest = larger(largest, abs(residual))
            mass += x[i]
        masses[blocks[b]] = mass
        for r in range(held):
            for c in range(r + 1):
                total = 0.0
                for k in range(size):
                    total += 1.0 * residuals[r * n + first + k] * residuals[c * n + first + k]
                gram[r * held + c] += total
    return largest


@Kernel
def _combine(last: _Pass, weights: Floats) -> float:
    """Keep `x` as the latest, and move it by the weighted changes; give the largest move."""
    n, count, blocks, floor, window, x, before, latest, changes = last
    moved = 0.0
    for b in range(count):
        first = blocks[b] * BLOCK
        for k in range(min(BLOCK, n - first)):
            i = first + k
            relative = 0.0
            for a in range(WIDE - 1):  # A fixed length lets the outer loop vectorise.
                relative += weights[a] * changes[min(a, window - 2) * n + i]
            value = latest[i] = x[i]
            if abs(value - before[i]) > _LINEAR * value:
                relative = 0.0
            moved = larger(moved, abs(relative))
            jumped = max(value + relative * (value + floor), value / _LONGEST_JUMP)
            x[i] = before[i] = min(jumped, value * _LONGEST_JUMP)
    return moved
