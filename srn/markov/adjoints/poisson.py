"""Poisson's equation Q h = -b on the closed classes of a large chain.

The solution is refined with residuals made from differences along edges, and kept as the sum of
two vectors, so that those differences have digits even where h itself is huge. What a third round
would add is the estimate of the error.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from srn.markov.adjoints.terms import EPSILON, Array, OutOfReachError
from srn.markov.gth import Factors
from srn.markov.rates import Rates
from srn.native.arguments import Floats, Indices, Ints
from srn.native.kernel import Kernel
from srn.progress import report

#: Gives h for b, to about a relative tolerance; None if it cannot.
_Method = Callable[[Array, float], "Array | None"]
_TOLERANCES = (1e-7, 1e-5, 3e-2)
#: A solution is believed only if it leaves this share of the reward unexplained, or less.
_ACCEPTED = 1e-10
_MOST_STEPS = 3e9
_SWEEPS, _RESTART, _RESTARTS = 5, 20, 12


def solve(
    rates: Rates, classes: Indices, weights: Array, excess: Array, doubt: Array | float
) -> tuple[Array, Array, Array]:
    """Two vectors that sum to h, and an estimate of their error, with its sign.

    `weights` is stationary, `excess` is b, and `doubt` is the error in b.
    """
    shares = weights / np.bincount(classes, weights)[classes]
    sources = rates.sources()
    signs = np.random.default_rng(0).choice((-1.0, 1.0), rates.size)

    def centred(vector: Array) -> Array:
        return vector - np.bincount(classes, shares * vector)[classes]

    def flows(h: Array) -> tuple[Array, Array]:
        """Q h, and the size of what was summed for it."""
        gains = rates.values * (h[rates.targets] - h[sources])
        net, size = (np.bincount(sources, g, rates.size).astype(float) for g in (gains, abs(gains)))
        return net, size

    def refined(method: _Method, exact: bool) -> tuple[Array, Array, Array] | None:
        parts, residual, size = [], centred(excess), abs(excess)
        for tolerance in _TOLERANCES[:2]:
            if (part := method(residual, tolerance)) is None:
                return None
            parts.append(part)
            change, summed = flows(part)
            residual, size = centred(residual + change), size + summed
        # Behind a high barrier h is so large that its differences vanish, in every round alike.
        if not weights @ abs(residual) <= _ACCEPTED * (weights @ abs(excess)):
            return None
        noise = centred(residual + signs * (EPSILON * size + doubt))
        if (drift := method(noise, _TOLERANCES[2])) is None:
            return None
        if (
            exact
            and not weights @ abs(centred(noise + flows(drift)[0])) <= weights @ abs(noise) / 4
        ):
            return None
        return parts[0], parts[1], drift

    free = np.ones(rates.size, np.bool_)
    free[likeliest(classes, weights)] = False
    pinned = rates.among(np.flatnonzero(free))

    def eliminated(budget: float) -> tuple[Array, Array, Array] | None:
        if not (factors := Factors.of(pinned, budget)):
            return None

        def method(b: Array, _: float) -> Array:
            gain, loss = (factors.right(np.maximum(side[free], 0)).values for side in (b, -b))
            h = np.zeros(rates.size)
            h[free] = gain - loss
            return h

        return refined(method, exact=True)

    found = eliminated(2e7 + 40 * rates.edges)
    found = found or refined(_krylov(rates, weights, excess, centred), exact=False)
    found = found or eliminated(_MOST_STEPS + 2000 * rates.edges)
    if not found:
        raise OutOfReachError
    return found


def likeliest(classes: Indices, weights: Array) -> Ints:
    """For each class, the position of its greatest weight."""
    if not classes.any():
        return np.array([weights.argmax()])
    order = np.lexsort((weights, classes))
    return order[np.flatnonzero(np.diff(classes[order], append=-1))]


def _krylov(
    rates: Rates, weights: Array, excess: Array, centred: Callable[[Array], Array]
) -> _Method:
    """GMRES over Gauss-Seidel. Each state counts by its flow, so rare ones are found too."""
    n = rates.size
    floor = EPSILON * float(weights @ abs(excess)) / (n * float(abs(excess).max()))
    scale = np.maximum(weights, floor) * np.maximum(rates.totals, 1e-300)
    steps = 0

    def swept(scaled: Array, b: Array) -> Array:
        nonlocal steps
        steps += 1
        report(f"derivatives: step {steps}")
        h: Array = scaled / scale
        for _ in range(_SWEEPS):
            _sweep.sized(50 * rates.edges)(n, *rates.arrays, rates.totals, b, h)
        result: Array = centred(h) * scale
        return result

    def method(b: Array, tolerance: float) -> Array | None:
        zeros = np.zeros(n)
        if not (size := float(weights @ abs(b))):
            return zeros
        operator = LinearOperator((n, n), lambda y: y - swept(y, zeros), dtype=float)
        first = swept(zeros, b / size)
        y, failed = gmres(operator, first, rtol=tolerance, restart=_RESTART, maxiter=_RESTARTS)
        return None if failed else y / scale * size

    return method


@Kernel
def _sweep(
    n: int, offsets: Ints, targets: Indices, rates: Floats, totals: Floats, b: Floats, h: Floats
) -> None:
    for k in range(n):
        i = n - 1 - k
        total = b[i]
        for e in range(offsets[i], offsets[i + 1]):
            if targets[e] != i:
                total += rates[e] * h[targets[e]]
        if totals[i] > 0:
            h[i] = total / totals[i]
