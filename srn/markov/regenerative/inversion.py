"""A process in time, from the Laplace transform of its renewal equations.

The Bromwich integral becomes a Fourier series (Abate and Whitt, Queueing Systems 10, 1992), on a
line near the saddle point so that tiny means keep their digits. A smooth filter ends the series
(Boyd, The erfc-log filter, 1996), which converges quickly wherever the mean is smooth. Fixed delays
put corners into it. At one, the sums are extrapolated, or only earlier times are used.

The error is what the highest frequencies add. A second series, on finer panels, confirms it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import erfc

from srn.errors import LimitError
from srn.estimate import ROUNDING, TINY, Estimate
from srn.markov.regenerative.embedded import Kernels
from srn.markov.regenerative.process import SAME_TIME, TICK, Process
from srn.markov.regenerative.subordinated import FLOP, MOST_SECONDS
from srn.native.arguments import Floats
from srn.progress import report

METHOD = "Laplace inversion"
#: In units of a horizon, which is a power of two: the real points that are tried for the saddle,
#: how far right of it the series lies, and the series' period.
_TILTS, _DAMPING, _PERIOD = 1 + np.arange(-60, 61) * 3.03, 5.0, 7.0
_PLAIN = 60  # The one of those that serves a mean which neither grows nor decays.
#: The fewest terms; and so many for each step of a path, since a long ring of states oscillates.
_FIRST_TERMS, _TERMS_A_STEP, _MOST_TERMS = 512, 24, 2**19
#: The filter falls from one to zero over so many standard widths.
_STEEPNESS = 11
#: The bandwidths that are extrapolated from, as shares of the whole, and the powers at a corner.
_BANDS, _ODD, _EVEN = 2.0 ** (-np.arange(6) / 2), np.array([0, 1, 3, 5]), np.array([0, 2, 4, 6])
#: The one-sided filter is a bell that lies so many widths back, with moments up to this order.
_BACK, _MOMENTS = 10.0, 6
#: The most that later frequencies are taken to add, as a multiple of the last octave.
_SLOWEST = 50
#: The seconds that are spent on digits beyond this relative error.
_PATIENCE, _PROMISED = 5, 2e-7
#: The terms of a series that looks for oscillation, and those that one cycle needs.
_PROBE_TERMS, _TERMS_A_CYCLE = 4096, 2.5
#: The roundings in a term, and in the total chance of what follows a regeneration.
_ROUNDINGS, _ROUNDINGS_A_PERIOD = 16, 4
#: Terms are found in batches that take this long, and panels halved so many times at most.
_BATCH_SECONDS, _MOST_FINENESS = 0.01, 3
#: The most sums of fixed delays that are searched for a corner.
_MOST_SUMS = 2e6

#: From the terms of a series and their points: a value, its error, and the rounding in it.
_Sum = Callable[[Any, Any], tuple[float, float, float]]


class Inversion:
    """The means of `rewards`, which have a column each and are continuous in time."""

    def __init__(self, process: Process, rewards: Floats) -> None:
        self.process, self.rewards = process, rewards
        self._kernels: dict[tuple[float, int], Kernels] = {}
        self._series: dict[tuple[float, int, int], Any] = {}
        self._saddles: dict[float, Floats] = {}
        self._size = len(process.split(0)[2])
        self._size += sum(len(process.entries(period)) for period in process.children[0])
        self._seconds = _BATCH_SECONDS  # For each term; a guess, until one has been found.

    def mean(
        self, time: float, cumulative: bool, column: int, tolerance: float, beside: float
    ) -> Estimate:
        """One mean at `time`, or its integral. `tolerance` is relative to that plus `beside`."""
        if time <= self._earliest[self.rewards[:, column] > 0].min(initial=math.inf) * (
            1 + SAME_TIME
        ):
            return Estimate(0.0, 0.0)
        horizon = 2.0 ** math.ceil(math.log2(time))
        count = max(_FIRST_TERMS, 1 << (_TERMS_A_STEP * self._depth).bit_length())
        self._afford(count * 3 * FLOP * self._size**3)
        tilt, scale = self._tilt(time, cumulative, column, horizon)

        def summed(fineness: int, sums: list[_Sum]) -> list[tuple[float, float, float]]:
            points, values = self._terms(horizon, tilt, fineness, count)
            terms = values[:, column] * np.exp(points * time) / (points if cumulative else 1)
            return [method(terms, points) for method in sums]

        fineness, best = 0, Estimate(0.0, math.inf)
        while True:
            sums: list[_Sum] = [_filtered, _extrapolated]
            sums += [_one_sided] * self._is_smooth_before(time, horizon, count)
            found = summed(fineness, sums)
            k = int(np.argmin([error + rounding for _, error, rounding in found]))
            value, error, rounding = found[k]
            size = abs(value) + beside
            dear = 4 * count * self._seconds > (
                _PATIENCE if error < _PROMISED * size else MOST_SECONDS
            )
            last = dear or count >= _MOST_TERMS
            if error > max(tolerance * size / 2, _SLOWEST * rounding) and not last:
                count *= 2
                continue
            hidden = self._hidden(time, cumulative, column, horizon, count)
            if hidden > tolerance * size / 2 and not last:
                count *= 2
                continue
            other = summed(fineness + 1, [sums[k]])[0][0]
            # Each regeneration may lose a rounding's worth of probability.
            drift = _ROUNDINGS_A_PERIOD * ROUNDING * self._saddles[horizon][_PLAIN, -1]
            drift += self._kernels[horizon, fineness + 1].relative_error
            aliased = math.exp(-_DAMPING * _PERIOD) * scale * count / horizon
            error += hidden + rounding + aliased + drift * abs(value)
            if (change := abs(other - value)) + error < best.error:
                best = Estimate(other, change + error)
            elif fineness:
                return best
            if change <= max(tolerance * size / 2, error) or fineness == _MOST_FINENESS or dear:
                return best
            fineness += 1

    def _afford(self, seconds: float) -> None:
        if 2 * seconds > MOST_SECONDS:
            raise LimitError(
                f"a measure in time, with delays that begin at random times in {self._size:,} "
                "states, is too much to solve exactly. Use `srn simulate`, or approximate the "
                "delays with `srn solve --fit 20`"
            )

    def _transform(self, horizon: float, fineness: int, points: Any) -> Any:
        """The transform of each reward, and last of the regenerations; NaN if there is none."""
        process, n, columns = self.process, len(self.process), self.rewards.shape[1]
        if (horizon, fineness) not in self._kernels:
            self._kernels[horizon, fineness] = Kernels(process, self.rewards, fineness, 2 * horizon)
        kernels, parts, done = self._kernels[horizon, fineness], [], 0
        while done < len(points):
            batch = points[done : done + int(_BATCH_SECONDS / self._seconds) + 1]
            work = kernels.work
            starts, used, rows = kernels.rows(0, batch)
            rewards = np.zeros((len(batch), len(starts), columns + 1), rows.dtype)
            rewards[..., used[used >= 2 * n] - 2 * n], rewards[..., -1] = (
                rows[..., used >= 2 * n],
                1,
            )
            # Transposed, the matrix needs no exchange of rows, which would swamp its tiny entries.
            matrix = np.eye(len(starts)) - rows[..., np.searchsorted(used, starts)].swapaxes(1, 2)
            initial = process.initial[starts % n]
            if np.isrealobj(points):
                # The series of the renewal equations converges if its sum has no negative entry.
                signs, sizes = np.linalg.slogdet(matrix)
                absent = (signs == 0) | ~np.isfinite(sizes)
                matrix[absent], rewards[absent] = np.eye(len(starts)), np.nan
                values = np.linalg.inv(matrix).swapaxes(1, 2) @ rewards
                parts.append(np.where((values >= 0).all(axis=1), initial @ values, np.nan))
            else:
                visits = np.linalg.solve(
                    matrix, np.broadcast_to(initial[:, None], (len(batch), len(starts), 1))
                )
                parts.append((visits * rewards).sum(axis=1))
            self._seconds = FLOP * ((kernels.work - work) / len(batch) + 3 * len(starts) ** 3)
            self._afford(_FIRST_TERMS * self._seconds)
            done += len(batch)
            report(f"{METHOD}: term {done:,} of {len(points):,}")
        return np.concatenate(parts)

    def _tilt(
        self, time: float, cumulative: bool, column: int, horizon: float
    ) -> tuple[int, float]:
        """The real point s that makes exp(s t) F(s) about least, and that value."""
        points = _TILTS / horizon
        with np.errstate(all="ignore"):
            if horizon not in self._saddles:
                self._saddles[horizon] = self._transform(horizon, 0, points)
            values = self._saddles[horizon][:, column] / (points if cumulative else 1)
            valid = (values > 1e30 * TINY) & (values < math.inf) & ((points > 0) | (not cumulative))
            valid[:_PLAIN] = np.logical_and.accumulate(valid[:_PLAIN][::-1])[::-1]
            sizes = np.where(valid, np.log(values) + points * time, math.inf)
        near = np.flatnonzero(sizes <= sizes.min() + 2)
        tilt = int(near[abs(near - _PLAIN).argmin()])
        return tilt, math.exp(sizes[tilt]) if valid.any() else 1e50 * TINY

    def _terms(self, horizon: float, tilt: int, fineness: int, count: int) -> tuple[Any, Any]:
        """The first points of a series, and its coefficients there."""
        period, key = (_PERIOD + fineness / 8) * horizon, (horizon, tilt, fineness)
        points = (_TILTS[tilt] + _DAMPING) / horizon + 2j * math.pi / period * np.arange(count)
        known = self._series.get(key, np.empty((0, self.rewards.shape[1] + 1)))
        if len(known) < count:
            with np.errstate(under="ignore"):
                more = self._transform(horizon, fineness, points[len(known) :]) * (2 / period)
            more[0] /= 1 if len(known) else 2
            self._series[key] = known = np.concatenate([known, more])
        return points, known[:count]

    def _hidden(
        self, time: float, cumulative: bool, column: int, horizon: float, count: int
    ) -> float:
        """What oscillations that are too quick for `count` terms may add.

        As many terms see them at earlier times, and there they must be dying out.
        """
        total, reach = 0.0, _PROBE_TERMS
        while max(reach, count) < _TERMS_A_CYCLE * _PERIOD * horizon / self._shortest_cycle:
            reach *= 4
            if reach > count:
                early = horizon * _PROBE_TERMS / reach
                points, values = self._terms(early, _PLAIN, 0, _PROBE_TERMS)
                terms = values[:, column] / (points if cumulative else 1)
                shares = np.arange(_PROBE_TERMS) / _PROBE_TERMS
                sizes = []
                for end in (early / 2, early):
                    waves = terms * np.exp(np.outer(end * np.linspace(0.7, 1, 17), points))
                    band = abs(waves @ (_filter(shares) - _filter(4 * shares)))
                    noise = _ROUNDINGS**2 * ROUNDING * abs(waves).sum(axis=1)
                    sizes.append(float(np.quantile(np.maximum(band - noise, 0), 0.25)))
                if sizes[1] > sizes[0] / 2:
                    return math.inf
                if sizes[1]:
                    total += _SLOWEST * sizes[1] * (sizes[1] / sizes[0]) ** (time / early - 1)
        needed = min(_PROBE_TERMS, _TERMS_A_CYCLE * _PERIOD * horizon / self._shortest_cycle)
        return total if count >= needed else math.inf

    @cached_property
    def _lengths(self) -> set[Fraction]:
        lengths = (self.process.periods[period].length for period in self.process.members)
        return {length for length in lengths if isinstance(length, Fraction) and length}

    @cached_property
    def _spreads(self) -> list[Floats]:
        """The quartiles of each delay that has a density."""
        laws = {c.law for p in self.process.members for c in self.process.periods[p].clocks}
        return [law.ppf([0.25, 0.5, 0.75]) for law in laws]

    @cached_property
    def _shortest_cycle(self) -> float:
        """Sums of fixed delays lie on a lattice, which counts unless it is very fine."""
        unit = math.lcm(*(length.denominator for length in self._lengths))
        common = math.gcd(*(int(length * unit) for length in self._lengths)) / unit
        fixed = max(common, min(self._lengths, default=math.inf) / 100)
        return float(min([fixed, *(median for _, median, _ in self._spreads)]))

    def _is_smooth_before(self, time: float, horizon: float, count: int) -> bool:
        """Whether the one-sided filter would meet no corner, and could miss none."""
        width = _BACK * _PERIOD * horizon / (2 * math.pi * count)
        if any(high - low < 4 * width and median > width for low, median, high in self._spreads):
            return False
        clocks = (c for p in self.process.members for c in self.process.periods[p].clocks)
        steps = {*map(float, self._lengths), *(x for c in clocks for x in c.support())}
        steps = {step for step in steps if 0 < step < time}
        most, sums = int(_MOST_SUMS ** (1 / max(len(steps), 1))), np.zeros(1)
        for step in steps:
            sums = np.add.outer(sums, step * np.arange(min(most, time // step + 1))).ravel()
            sums = sums[sums < time * (1 - SAME_TIME)]
        return most > 2 and bool(time - sums.max() > 4 * _BACK * width)

    @cached_property
    def _depth(self) -> int:
        """The most moves that it takes to reach a vertex."""
        return int(self._distances(np.ones(len(self.process))).max())

    @cached_property
    def _earliest(self) -> Floats:
        """For each vertex, a time before which it cannot be reached."""
        process, least = self.process, np.full(len(self.process), TINY)
        for number, members in process.members.items():
            length, clocks, _ = process.periods[number]
            if length < math.inf:
                least[members[process.kind[members] == TICK]] += float(length)
            elif len(clocks) == 1:
                least[members[process.kind[members] == 0]] += clocks[0].support()[0]
        return self._distances(least)

    def _distances(self, costs: Floats) -> Floats:
        """The shortest path from the start to each vertex, where entering each has its cost."""
        chain, starts = self.process.chain(), np.flatnonzero(self.process.initial)
        rows = costs[chain.targets], chain.targets, chain.offsets.astype(np.int32)
        graph = csr_array(rows, shape=(chain.size, chain.size))
        return np.asarray(dijkstra(graph, indices=starts, min_only=True), np.float64)


def _filter(shares: Any) -> Any:
    return erfc(_STEEPNESS * (shares - 0.5)) / 2


def _judged(sums: Any, sizes: Any, ratio: float = 2) -> tuple[float, float, float]:
    """A `_Sum`, from those of three falling bandwidths and the sizes of the first one's terms."""
    last, before = abs(np.diff(sums))
    slowness = min(last / (before - last), _SLOWEST) if before > last else _SLOWEST
    rounding = _ROUNDINGS * ROUNDING * float(sizes.sum())
    return float(sums[0].real), float(ratio * max(last * max(slowness, 1), before / 1e3)), rounding


def _filtered(terms: Any, points: Any) -> tuple[float, float, float]:
    """The imaginary part counts too: at a jump, it alone fails to settle."""
    shares = np.arange(len(terms)) / len(terms)
    return _judged([terms @ _filter(shares / band) for band in _BANDS[::2]], abs(terms))


def _extrapolated(terms: Any, points: Any) -> tuple[float, float, float]:
    """At a corner, the real part is off by odd powers of the bandwidth, and the other by even."""
    shares = np.arange(len(terms)) / len(terms)
    sums = np.array([terms @ _filter(shares / band) for band in _BANDS])
    real, imaginary = (np.linalg.inv(_BANDS[:4, None] ** -powers)[0] for powers in (_ODD, _EVEN))
    limits = [real @ sums[k : k + 4].real + 1j * imaginary @ sums[k : k + 4].imag for k in range(3)]
    return _judged(limits, abs(real).sum() * abs(terms), 4)


def _one_sided(terms: Any, points: Any) -> tuple[float, float, float]:
    """The mean under a bell before the time, with Hermite polynomials that cancel its moments."""
    series = hermevander(_BACK, _MOMENTS)[0] / np.cumprod([1, *range(1, _MOMENTS + 1)])
    scaled = (points * (_BACK / points[-1].imag / band) for band in _BANDS[:3])
    factors = [np.exp(u * (u / 2 - _BACK)) * np.polyval(series[::-1], u) for u in scaled]
    return _judged([(terms @ factor).real for factor in factors], abs(terms * factors[0]), 1)
