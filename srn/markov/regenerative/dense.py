"""A small subordinated chain, by matrix exponentials.

They come from a series with no negative term and from squaring, as in `markov.squaring`, so that
tiny entries keep their digits at any stiffness. With S the chance that a state's clocks have not
fired, its probability is S y. Among states with the same clocks, y follows the chain alone. What
flows to states with fewer clocks is added by Duhamel's formula, panel by panel.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srn.estimate import ROUNDING, TINY
from srn.markov.regenerative import quadrature
from srn.markov.regenerative.process import TICK, Clock
from srn.markov.regenerative.quadrature import HALVES, NODES, ORDER, WEIGHTS, Panels, by_doubling
from srn.native import memory
from srn.native.arguments import Floats, Ints

METHOD = "scaling and squaring"
#: The series takes this many jumps at most, on average, and has this many terms beside a path's.
_JUMPS, _TERMS = 0.25, 17
#: Further terms are out of range.
_MOST_TERMS = 140
_ENDS = np.append(NODES, 1)
#: From the nodes of a panel to the nodes of its part up to each of `_ENDS`.
_PARTS = np.stack([quadrature.interpolation(end * NODES) for end in _ENDS])
#: The roundings of a product, beside the root of its length.
_ROUNDINGS = 8


class Clocked(NamedTuple):
    """A period's `clocks`, those `alive` in each state, and each event's state and kind."""

    clocks: tuple[Clock, ...]
    alive: Ints
    owners: Ints
    kinds: Ints


class Exponentials:
    """exp(tQ) for a `generator` Q, or for a stack of them. If `stochastic`, rows are kept so."""

    def __init__(self, generator: Any, stochastic: bool, terms: int) -> None:
        self.size, self._stochastic = generator.shape[-1], stochastic
        self.rate = float(abs(generator).sum(axis=-1).max())
        memory.require(generator.nbytes * (terms + 4), f"a dense chain of {self.size:,} states")
        powers = np.empty((*generator.shape[:-2], terms, self.size, self.size), generator.dtype)
        powers[..., 0, :, :] = identity = np.eye(self.size)
        jump = identity + generator / (self.rate or 1)
        for k in range(1, terms):
            powers[..., k, :, :] = _flushed(powers[..., k - 1, :, :] @ jump)
        self._powers = powers.reshape(*powers.shape[:-2], -1)
        self._steps: dict[float, Any] = {}
        self._inflows: dict[float, Any] = {}

    def _poisson(self, times: Floats) -> Floats:
        jumps = self.rate * times[..., None]
        factors = np.append(np.exp(-jumps), jumps / np.arange(1, self._powers.shape[-2]), axis=-1)
        return _flushed(np.cumprod(factors, axis=-1))  # type: ignore[no-any-return]

    def _series(self, weights: Floats) -> Any:
        sums = weights.reshape(-1, weights.shape[-1]) @ self._powers
        return _flushed(sums).reshape(*sums.shape[:-2], *weights.shape[:-1], self.size, self.size)

    def _squared(self, matrix: Any, _: float = 0) -> Any:
        square = _flushed(matrix @ matrix)
        return square / square.sum(axis=-1, keepdims=True) if self._stochastic else square

    def halvings(self, time: float) -> int:
        """So many that neither the time nor the longest path puts many jumps into a step."""
        return math.ceil(math.log2(max(self.rate * time, self.size) / _JUMPS))

    def whole(self, time: float) -> tuple[Any, Any, int]:
        """The integral up to `time`, the exponential there, and the squarings that they took."""
        width = math.ldexp(time, -self.halvings(time))
        matrix = self._series(self._poisson(np.array(width)))
        mean = self._series(WEIGHTS @ self._poisson(width * NODES))
        for _ in range(self.halvings(time)):
            mean, matrix = _flushed(mean + mean @ matrix) / 2, self._squared(matrix)
        return time * mean, matrix, self.halvings(time)

    def steps(self, width: float) -> Any:
        """The exponential at each node of a panel, and at its end."""

        def direct(width: float) -> Any:
            memory.require(self._powers.nbytes, f"a dense chain of {self.size:,} states")
            return self._series(self._poisson(width * _ENDS))

        return by_doubling(self._steps, width, self.rate / _JUMPS, direct, self._squared)

    def inflows(self, width: float) -> Any:
        """Up to each of those times: what an inflow at each node of that part has become."""

        def direct(width: float) -> Any:
            lengths = width * _ENDS[:, None]
            weights = self._poisson(lengths * (1 - NODES)) * (lengths * WEIGHTS)[..., None]
            return self._series(weights)

        def double(half: Any, width: float) -> Any:
            memory.require(4 * half.nbytes, f"racing delays in {self.size:,} states")
            parts = half @ self.steps(width)[..., None, :, :], half
            flat = (part.reshape(*half.shape[:-2], -1) for part in parts)
            return _flushed(sum(h.T @ p for h, p in zip(HALVES, flat, strict=True))).reshape(
                half.shape
            )

        found = by_doubling(self._inflows, width, self.rate / _JUMPS, direct, double)
        if width * self.rate < _JUMPS / 2:  # There may be hundreds of these, each used once.
            del self._inflows[width]
        return found


def _flushed(array: Any) -> Any:
    array[abs(array) < TINY] = 0
    return array


class Dense:
    """`rates` among the running states, and the `jumps` back to them that follow each event.

    Real rates come with the rate of `leaving` each state for good. Complex ones, of a transform,
    come in a stack and hold their own diagonal.
    """

    method, absolute_error = METHOD, 0.0

    def __init__(
        self, rates: Any, leaving: Floats | None, jumps: Any, clocked: Clocked, fineness: int
    ) -> None:
        self.clocked, self._fineness, self._jumps = clocked, fineness, jumps
        self._n = n = rates.shape[-1]
        same = clocked.alive[:, None] == clocked.alive
        self._drops, self._generator = rates * ~same, rates * same
        if leaving is not None:  # One more state takes all that leaves.
            self._generator = generator = np.zeros((n + 1, n + 1))
            generator[:n, :n], generator[:n, n] = rates * same, leaving + self._drops.sum(axis=1)
            np.fill_diagonal(generator, 0)
            np.fill_diagonal(generator, -generator.sum(axis=1))
        self._stochastic = leaving is not None
        self._wholes: dict[float, tuple[Floats, Floats, int]] = {}
        #: The fastest rate, and the rounding in the last `run`.
        self.rate, self.relative_error = float(abs(self._generator).sum(axis=-1).max()), 0.0

    @property
    def key(self) -> Hashable:
        """What chains that run alike have in common."""
        arrays = self._generator, self._drops, self._jumps, *self.clocked[1:]
        return self.clocked.clocks, *(array.tobytes() for array in arrays)

    @cached_property
    def _exponentials(self) -> Exponentials:
        return Exponentials(self._generator, self._stochastic, min(self._n + _TERMS, _MOST_TERMS))

    def run(self, x: Floats, time: float, ticks: bool) -> tuple[Floats, Floats]:
        """From each row of `x`: the usage of the states and events, and the states at `time`.

        The period's length ends there if it `ticks`.
        """
        n, (clocks, _, owners, kinds) = self._n, self.clocked
        usage, final, halvings = np.zeros((len(x), n + len(owners))), x, 0.0
        if not time:
            usage[:, :n] = x * ticks
        elif not clocks:
            whole = self._wholes.get(time) or Exponentials(self._generator, True, _TERMS).whole(
                time
            )
            if ticks:
                self._wholes[time] = whole
            usage[:, :n], final, halvings = x @ whole[0][:n, :n], x @ whole[1][:n, :n], whole[2]
        else:
            panels = self.panels(time)
            racing = (self.clocked.alive != (1 << len(clocks)) - 1).any()
            usage, final = (self._racing if racing else self._together)(x, panels)
            halvings = self._exponentials.halvings(panels.widths.max()) + len(panels.starts) ** 0.5
            halvings += panels.error / ROUNDING
        usage[:, n:][:, kinds == TICK] = final[:, owners[kinds == TICK]] * ticks
        self.relative_error = ROUNDING * (_ROUNDINGS + halvings + math.sqrt(n))
        return usage, final

    def _together(self, x: Floats, panels: Panels) -> tuple[Floats, Floats]:
        """Where every state has all the clocks, the nodes of a panel add up first."""
        n, (clocks, _, owners, kinds) = self._n, self.clocked
        weights = quadrature.weighted(clocks, panels)[1].reshape(len(clocks) + 1, -1, ORDER)
        sums = np.zeros((len(weights), *x.shape))
        for k, width in enumerate(panels.widths.tolist()):
            steps = self._exponentials.steps(width)
            if weights[:, k].any():
                scales = np.maximum(weights[:, k].sum(axis=1), TINY)[:, None]
                means = np.tensordot(weights[:, k] / scales, steps[:-1], 1)[:, :n, :n]
                sums += scales[..., None] * (x @ _flushed(means))
            x = _flushed(x @ steps[-1, :n, :n])
        last = quadrature.lasting(clocks, panels.starts[-1] + panels.widths[-1])
        return np.hstack([sums[0], sums[kinds + 1, :, owners].T]), x * last

    def _racing(self, x: Floats, panels: Panels) -> tuple[Floats, Floats]:
        usage, final = np.zeros((len(x), self._n + len(self.clocked.owners))), x
        for width, (density, final) in zip(panels.widths, self.walk(x, panels), strict=True):  # noqa: B007
            usage += np.tensordot(width * WEIGHTS, density, 1)
        return np.maximum(usage, 0), np.maximum(final, 0)

    def panels(self, time: float) -> Panels:
        """The panels up to `time`, or for as long as the clocks may run."""
        clocks, rate = self.clocked.clocks, self.rate
        end = time if time < math.inf else quadrature.reach(clocks)
        rounded = rate and 2.0 ** math.ceil(math.log2(rate))
        return quadrature.panels(clocks, end, rounded, self._fineness)

    def walk(self, x: Any, panels: Panels) -> Iterator[tuple[Any, Any]]:
        """For each panel: the density of usage by node, row and vertex, and the states after it."""
        n, (clocks, alive, owners, kinds) = self._n, self.clocked
        times = panels.starts[:, None] + panels.widths[:, None] * _ENDS
        with np.errstate(all="ignore"):
            survivals = [np.exp(clock.log_survival(times)) for clock in clocks]
            densities = [np.nan_to_num(clock.density(times), posinf=0) for clock in clocks]

        def weight(mask: int, kind: int) -> Floats:
            """The chance that the clocks of `mask` last, but one of this `kind` fires."""
            found = np.full(times.shape, float(kind != TICK))
            for k in range(len(clocks)):
                found *= densities[k] if k == kind else survivals[k] if mask >> k & 1 else 1
            return found

        states, own = np.append(np.arange(n), owners), np.append(np.full(n, TICK - 1), kinds)
        pairs, which = np.unique([alive[states], own], axis=1, return_inverse=True)
        weights, which = np.stack([weight(*pair) for pair in pairs.T], axis=-1), which.ravel()
        couplings = [(matrix, weight(*key)) for key, matrix in self._couplings().items()]
        for k, width in enumerate(panels.widths.tolist()):
            y = alone = x[..., None, :, :] @ self._exponentials.steps(width)[..., :n, :n]
            inflows = self._exponentials.inflows(width)[..., :n, :n] if couplings else None
            for _ in clocks if couplings else ():  # Each round lets one more clock go.
                flow: Any = sum(
                    y[..., :-1, :, :] @ matrix[..., None, :, :] * scale[k, :-1, None, None]
                    for matrix, scale in couplings
                )
                parts = _PARTS @ flow.reshape(*flow.shape[:-3], 1, ORDER, -1)
                y = alone + (parts.reshape(*parts.shape[:-1], -1, n) @ inflows).sum(axis=-3)
            x = _flushed(y[..., -1, :, :])
            density = y[..., states] * weights[k][:, None, which]
            yield density[..., :-1, :, :], density[..., -1, :, :n]

    def _couplings(self) -> dict[tuple[int, int], Any]:
        """The moves that lose clocks, by the clocks lost and by the one that fires, if any does."""
        _, alive, owners, kinds = self.clocked
        lost, sources = alive[:, None] & ~alive, {TICK - 1: self._drops}
        for kind in set(kinds.tolist()) - {TICK}:
            sources[kind] = matrix = np.zeros_like(self._drops)
            matrix[..., owners[kinds == kind], :] = self._jumps[..., kinds == kind, :]
        return {
            (mask, kind): matrix * (lost == mask)
            for kind, matrix in sources.items()
            for mask in np.unique(lost[matrix.reshape(-1, *lost.shape).any(axis=0)]).tolist()
        }
