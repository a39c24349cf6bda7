"""The resolvent R = s (sI - Q)^-1 of a chain: the step to an exponential time of rate s.

Any method may propose a solution, since what is trusted is its residual. That is summed in twice
the usual precision (Ogita, Rump and Oishi, SIAM J. Sci. Comput. 26(6), 2005), and brought down by
iterative refinement. So rates far above s cost no digits. Where the goal has room for its rounding,
a plain sum will do.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from srn.estimate import ROUNDING
from srn.markov.gth import Factors
from srn.markov.incoming import Incoming, Rows, edges_of
from srn.markov.multilevel import COARSEST, Lumping
from srn.markov.ordering import Order, elimination_order
from srn.markov.rates import Rates
from srn.native.arguments import Floats, Indices
from srn.native.kernel import Kernel, two_product, two_sum

#: Gives an x with x (sI - Q) near b, from b and the share of b that may be left.
_Method = Callable[["Resolvent", Floats, float], Floats]

#: The steps that elimination may take, as so many and so many more for each edge: before
#: Gauss-Seidel is tried, before aggregation is, and last of all.
_BUDGETS = ((2e6, 300), (2e8, 300), (2e10, 2e4))
#: A round of refinement asks for no more than this, and has stalled if it gains less than that.
_MOST_GAIN, _LEAST_GAIN = 1e-9, 0.2
#: Plain sweeps go on while each leaves less than this share of the change before it.
_QUICK = 0.35
_RESTART, _ROUNDS = 30, 2
#: Work in sweeps, of a residual and of setting up aggregation; and in edges, of Python's part.
_RESIDUAL_COST, _LUMPING_COST, _CALL_COST = 3, 100, 1e5
#: An entry of a correction this far below its weight is dropped, before it can go subnormal.
_NEGLIGIBLE = 1e-50
#: A plain residual is tried if the goal is this many times its usual rounding.
_ROOM = 2
#: Its roundings in a state, beside one for each edge: of the total rate, and of three operations.
_ROUNDINGS = 6


class Image(NamedTuple):
    """v near d R. With w the weights, |s d - v (sI - Q)| is at most s w times the `residual`."""

    values: Floats
    residual: float
    #: How many roundings lie between `values` and the v that this holds for.
    roundings: int


class Resolvent:
    """Applies R for any shift that is a power of two. `work` counts the edges passed.

    If `transposed` it gives R d in place of d R, and `rates` must have no loops.
    """

    def __init__(self, rates: Rates, transposed: bool = False) -> None:
        self._transposed, self._stages = transposed, len(_BUDGETS) - transposed
        self.rates, self.work, self._fastest = rates, 0.0, float(rates.totals.max())
        self._stage = 0  # What stalled at one shift would stall at a lower one.
        self._order = self._affordable_order()
        self._factors: dict[float, Factors | None] = {}
        self._scratch, self._zeros = np.empty(rates.size), np.zeros(rates.size)

    def prepare(self, shift: float, weights: Floats) -> None:
        """Set s, and the positive vector that residuals are measured against, entry by entry."""
        self.shift, self._weights, self._inverse_weights = shift, weights, 1 / weights
        self._stays = 1 / (self.rates.totals + shift)
        self._method = self._chosen()

    def size(self, vector: Floats) -> float:
        """The largest entry of `vector`, relative to the weights."""
        scaled = np.multiply(vector, self._inverse_weights, out=self._scratch)
        size = max(float(scaled.max()), -float(scaled.min()))
        return size if size == size else math.inf

    def __call__(self, d: Floats, size: float, goal: float, budget: float = math.inf) -> Image:
        """d R for a `d` of that `size`, with a residual within `goal` if any method gets there.

        No round of refinement is begun once `work` has passed the `budget`.
        """
        v, residual, roundings = self._zeros, self.shift * d, 0
        # Rounding a solution leaves a residual of up to this share, which refinement takes away.
        noise = 8 * ROUNDING * self._fastest / self.shift
        unseen = 2 * ROUNDING * noise * size
        while size > goal and self.work < budget:
            change = self._method(self, residual, max(goal / size / 2, _MOST_GAIN))
            roomy = not roundings and _ROOM * noise * size < goal
            if roomy and (left := self._rough_residual(change, residual)) <= goal:
                return Image(change, left, 0)
            rest = residual.copy()
            (_subtract_right if self._transposed else _subtract).sized(30 * self.rates.edges)(
                len(d), self.rates.arrays, self.shift, self._weights, change, rest, self._scratch
            )
            self.work += _RESIDUAL_COST * self.rates.edges + _CALL_COST
            left = self.size(rest) / self.shift
            if left <= max(_LEAST_GAIN * size, goal) or (not roundings and left <= noise * size):
                v, residual, size, roundings = v + change, rest, left, roundings + 1
            elif self._stage + 1 < self._stages and not self._factors.get(self.shift):
                self._stage += 1
                self._order = self._affordable_order()
                self._method = self._chosen()
            else:
                break
        return Image(v, size + unseen, roundings)

    def _rough_residual(self, x: Floats, b: Floats) -> float:
        """A bound on the size of b - x (sI - Q), over s."""
        self.work += self.rates.edges
        given = self._incoming, self.rates.totals, self.shift, self._inverse_weights
        return _bound_residual.sized(10 * self.rates.edges)(len(x), *given, x, b) / self.shift

    @property
    def _incoming(self) -> Incoming:
        return Incoming(*self.rates.arrays) if self._transposed else self.rates.incoming

    def _affordable_order(self) -> Order | None:
        steps, per_edge = _BUDGETS[self._stage]
        return elimination_order(_killed(self.rates, 1), None, steps + per_edge * self.rates.edges)

    def _chosen(self) -> _Method:
        if self._order and self.shift not in self._factors:
            self._factors = {s: f for s, f in self._factors.items() if 0.5 <= s / self.shift <= 2}
            killed, budget = _killed(self.rates, self.shift), 4 * self._order.cost + _BUDGETS[0][0]
            self._factors[self.shift] = Factors.in_order(
                killed, self._order, killed.size + 1, budget
            )
            self.work += self._order.cost
        if self._factors.get(self.shift):
            return Resolvent._eliminated
        self._cycle: _Cycle | None = None
        aggregated = self._stage and not self._transposed
        return Resolvent._aggregated if aggregated else Resolvent._gauss_seidel

    def _eliminated(self, b: Floats, share: float) -> Floats:
        factors = self._factors[self.shift]
        assert factors is not None
        self.work += 2 * int(factors.bounds[-1])
        return factors.solve(b, self._transposed)

    def _gauss_seidel(self, b: Floats, share: float) -> Floats:
        """Plain sweeps while they are quick, and then GMRES over them."""
        incoming, x, before = self._incoming, np.zeros(len(b)), math.inf

        def swept(start: Floats, inflow: Floats) -> Floats:
            self.work += 2 * self.rates.edges
            x = start.copy()
            for stride in (-1 if self._transposed else 1, 1):
                incoming.sweep(self._stays, x, None, stride, inflow)
            return x

        goal = share * self.size(b) / (self.shift + self._fastest)
        while True:
            x, last = swept(x, b), x
            if (change := self.size(x - last)) <= max(goal, 4 * ROUNDING * self.size(x)):
                return x
            if change > _QUICK**2 * before:
                return self._accelerated(swept, x, b, goal)
            before = change

    def _accelerated(
        self, step: Callable[[Floats, Floats], Floats], x: Floats, b: Floats, goal: float
    ) -> Floats:
        """The fixed point of `step`, by GMRES in the weighted norm."""
        weights, zeros = self._weights, np.zeros(len(b))
        total = float(weights.sum())

        def balanced(x: Floats, inflow: Floats) -> Floats:
            x = step(x, inflow)  # The sum of a solution is known, and is the slowest mode.
            if not self._transposed:
                x += weights * ((inflow.sum() / self.shift - x.sum()) / total)
            return x

        change = (balanced(x, b) - x) / weights
        scale = float(abs(change).max()) or 1.0
        share = min(max(goal / scale, _MOST_GAIN), _LEAST_GAIN / 10)
        more = _gmres(lambda y: y - balanced(y * weights, zeros) / weights, change / scale, share)
        result: Floats = x + more * scale * weights
        return result

    def _aggregated(self, b: Floats, share: float) -> Floats:
        if self._cycle is None:
            self._cycle = _Cycle(self.rates, self.shift, self._weights)
            self.work += _LUMPING_COST * self.rates.edges
        cycle = self._cycle

        def step(x: Floats, inflow: Floats) -> Floats:
            self.work += cycle.work
            return cycle(x, inflow)

        goal = share * self.size(b) / (self.shift + self._fastest)
        return self._accelerated(step, np.zeros(len(b)), b, goal)


class _Cycle:
    """A cycle of aggregation for x (sI - Q) = b (Notay, Electron. Trans. Numer. Anal. 37, 2010).

    Corrections are shared out within each lump as the `weights` are.
    """

    def __init__(self, rates: Rates, shift: float, weights: Floats) -> None:
        self._shift, self._levels = shift, []
        incoming, totals, shares = rates.transposed, rates.totals, weights.copy()
        while incoming.size > COARSEST:
            lumping = Lumping(incoming, shares)
            coarse, coarse_totals, masses = lumping.aggregate(incoming, shares)
            self._levels.append((incoming, 1 / (totals + shift), lumping, shares))
            incoming, totals, shares = coarse, coarse_totals, masses
        self._factors = Factors.of(_killed(incoming.transposed, shift), COARSEST**4)
        self.work = sum(5 * level[0].edges + _CALL_COST for level in self._levels)

    def __call__(self, x: Floats, b: Floats, depth: int = 0) -> Floats:
        if depth == len(self._levels):
            assert self._factors is not None
            return self._factors.solve(b)
        incoming, stays, lumping, shares = self._levels[depth]
        edges, x = Incoming(*incoming.arrays), x.copy()
        edges.sweep(stays, x, None, 1, b)
        coarse = np.bincount(lumping.lumps, b - self._shift * x, lumping.count).astype(float)
        _exchange.sized(10 * incoming.edges)(len(x), incoming.arrays, lumping.lumps, x, coarse)
        x += shares * self(np.zeros(lumping.count), coarse, depth + 1)[lumping.lumps]
        edges.sweep(stays, x, None, -1, b)
        return x


def _gmres(operator: Callable[[Floats], Floats], b: Floats, share: float) -> Floats:
    """A solution that leaves that `share` of `b`, if it is found soon (Saad and Schultz, 1986).

    To import SciPy's would take longer than most solves do.
    """
    x, goal = np.zeros(len(b)), share * math.sqrt(b @ b)
    basis = np.empty((_RESTART + 1, len(b)))
    for again in range(_ROUNDS):
        rest = b - operator(x) if again else b
        if not goal < (norm := math.sqrt(rest @ rest)) < math.inf:
            break
        # The Hessenberg matrix, and the rotations that make it triangular.
        basis[0], matrix, turns = (
            rest / norm,
            np.zeros((_RESTART + 1, _RESTART)),
            np.eye(_RESTART + 1),
        )
        k = 0
        while k < _RESTART and norm * abs(turns[k, 0]) > goal:
            w, column = operator(basis[k]), matrix[:, k]
            for _ in range(2):  # Twice is enough (Kahan).
                column[: k + 1] += (parts := basis[: k + 1] @ w)
                w -= parts @ basis[: k + 1]
            column[k + 1], top = math.sqrt(w @ w), float(turns[k] @ column)
            if not 0 < (length := math.hypot(top, column[k + 1])) < math.inf:
                break
            basis[k + 1] = w / (column[k + 1] or 1)
            cos, sin = top / length, column[k + 1] / length
            turns[k : k + 2] = np.array([[cos, sin], [-sin, cos]]) @ turns[k : k + 2]
            k += 1
        x += np.linalg.lstsq(turns[:k] @ matrix[:, :k], norm * turns[:k, 0], 0)[0] @ basis[:k]
        if norm * abs(turns[k, 0]) <= goal:
            break
    return x


def _killed(rates: Rates, shift: float) -> Rates:
    """The chain that is also left at the rate `shift`, from every state."""
    n, ends = rates.size, rates.offsets[1:]
    targets, values = np.insert(rates.targets, ends, n), np.insert(rates.values, ends, shift)
    return Rates(rates.offsets + np.arange(n + 1), targets, values)


@Kernel
def _bound_residual(
    n: int, incoming: Incoming, totals: Floats, shift: float, scales: Floats, x: Floats, b: Floats
) -> float:
    """The largest entry of b - x (sI - Q), times its scale, whatever rounding has hidden."""
    _, entries, rates, bits, _ = incoming
    largest, mask = 0.0, (1 << bits) - 1
    for j in range(n):
        x[j] *= abs(x[j]) * scales[j] > _NEGLIGIBLE
    for j in range(n):
        e, end, step = edges_of(incoming, j)
        out, roundings = (shift + totals[j]) * x[j], _ROUNDINGS
        total, size = b[j] - out, abs(b[j]) + abs(out)
        while e < end and entries[e] >= 0:  # The second test keeps this loop scalar.
            flow = rates[entries[e] & mask if bits else e] * x[entries[e] >> bits]
            total, size, roundings, e = total + flow, size + abs(flow), roundings + 1, e + step
        bound = (abs(total) + roundings * ROUNDING * size) * scales[j]
        if not bound <= largest:
            largest = bound if bound < math.inf else math.inf
    return largest


@Kernel
def _subtract(
    n: int, rows: Rows, shift: float, weights: Floats, x: Floats, b: Floats, lost: Floats
) -> None:
    """Take x (sI - Q) from b, with what each rounding `lost` put back at the end."""
    offsets, targets, rates = rows
    for i in range(n):
        x[i] *= abs(x[i]) > _NEGLIGIBLE * weights[i]
        b[i], lost[i] = two_sum(b[i], -shift * x[i])
    for i in range(n):
        own, own_lost = b[i], lost[i]
        for e in range(offsets[i], offsets[i + 1]):
            j = targets[e]
            if j != i:
                flow, rest = two_product(x[i], rates[e])
                b[j], rounding = two_sum(b[j], flow)
                lost[j] += rounding + rest
                own, rounding = two_sum(own, -flow)
                own_lost += rounding - rest
        b[i], lost[i] = own, own_lost
    for i in range(n):
        b[i] += lost[i]


@Kernel
def _subtract_right(
    n: int, rows: Rows, shift: float, weights: Floats, x: Floats, b: Floats, lost: Floats
) -> None:
    """As `_subtract`, for (sI - Q) x."""
    offsets, targets, rates = rows
    for i in range(n):
        x[i] *= abs(x[i]) > _NEGLIGIBLE * weights[i]
    for i in range(n):
        own, lost[i] = two_sum(b[i], -shift * x[i])
        for e in range(offsets[i], offsets[i + 1]):
            gap, gap_rest = two_sum(x[targets[e]], -x[i])
            flow, rest = two_product(gap, rates[e])
            own, rounding = two_sum(own, flow)
            lost[i] += rounding + rest + gap_rest * rates[e]
        b[i] = own + lost[i]


@Kernel
def _exchange(n: int, incoming: Rows, lumps: Indices, x: Floats, net: Floats) -> None:
    """Add the flow into each lump, less that out of it. Flows within a lump would only cancel."""
    offsets, sources, rates = incoming
    for j in range(n):
        for e in range(offsets[j], offsets[j + 1]):
            if lumps[sources[e]] != lumps[j]:
                net[lumps[j]] += rates[e] * x[sources[e]]
                net[lumps[sources[e]]] -= rates[e] * x[sources[e]]
