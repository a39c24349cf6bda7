"""The adjoint of a transient measure on a large chain, by uniformisation.

The derivative is a sum over steps k of x[k] dP v[k], where x runs forwards from the start and v
backwards from the reward (Heidelberger and Goyal, 1988, give the forward mode). The forward
vectors are remade from checkpoints, so memory grows with the square root of the number of steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array

from srn.markov.adjoints.terms import EPSILON, Adjoint, Array, Mask, Term
from srn.progress import report

#: The steps stop once the rest could add no more than this share of the result.
_TAIL = 1e-17
_MARGIN = 1.05


def adjoint(
    rates: csr_array, initial: Array, reward: Array, time: float, accumulate: bool, moving: Mask
) -> Adjoint:
    """For the mean of `reward` at `time`, or its integral. `rates` has a zero diagonal."""
    exits = rates.sum(axis=1)
    speed = _MARGIN * float(exits.max()) or 1.0
    step = csr_array(rates / speed + diags_array(1 - exits / speed))
    forward = csr_array(step.T)
    poisson = _poisson(speed * time)
    tail = np.append(np.cumsum(poisson[::-1])[::-1][1:], 0)
    weights = tail / speed if accumulate else poisson
    left = np.cumsum(weights[::-1])[::-1] * abs(reward).max()

    stride = math.isqrt(len(weights)) + 1
    checkpoints, occupancy, final = [], np.zeros_like(initial), np.zeros_like(initial)
    x, count, size = initial, 0, 0.0
    while count < len(weights):
        if count and tail[count - 1] <= _TAIL and left[count] <= _TAIL * size:
            break
        if count % stride == 0:
            checkpoints.append(x)
            report(f"derivatives: forward step {count:,}")
        occupancy += weights[count] * x
        final += poisson[count] * x
        size += weights[count] * float(x @ abs(reward))
        x, count = np.asarray(forward @ x), count + 1
    accuracy = EPSILON * (8 + count)
    dropped = left[count] if count < len(weights) else 0.0
    start, start_error = np.zeros_like(initial), np.zeros_like(initial)

    def terms() -> Iterator[Term]:
        worth = np.zeros((len(initial), 2))  # v, and v of the reward's size.
        rewards = np.column_stack([reward, abs(reward)])
        for first in reversed(range(0, count, stride)):
            report(f"derivatives: backward step {first:,}")
            xs = [checkpoints[first // stride]]
            while len(xs) < min(stride, count - first):
                xs.append(np.asarray(forward @ xs[-1]))
            weight, worths = np.column_stack(xs), np.empty((2, len(initial), len(xs)))
            for k in reversed(range(len(xs))):
                worths[:, :, k] = worth.T
                worth = weights[first + k] * rewards + step @ worth
            weight *= moving[:, None] / speed
            error = worths[1] * (EPSILON * (4 + math.sqrt(count))) + dropped
            yield Term(weight, worths[0], error)
        start[:], start_error[:] = worth[:, 0], accuracy * worth[:, 1] + dropped

    if accumulate:
        slope, scale = final @ reward, final @ abs(reward)
    else:
        pairs = rates.tocoo()
        flows = final[pairs.row] * pairs.data * (reward[pairs.col] - reward[pairs.row])
        slope, scale = flows.sum(), abs(flows).sum()
    return Adjoint(
        terms(), occupancy, start, start_error, accuracy, (float(slope), accuracy * float(scale))
    )


def _poisson(mean: float) -> Array:
    """The Poisson probabilities as far as floats reach, by ratios outwards from the mode."""
    mode, last = int(mean), int(mean + 40 * math.sqrt(mean) + 200)
    below = np.cumprod(np.arange(mode, 0, -1) / max(mean, 1))[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights: Array = np.concatenate([below, [1.0], above])
    return weights / math.fsum(weights)
