"""Differences of potentials on a small chain, however stiff.

A potential is the reward still to come from a state. Two of them may agree to thirty digits while
their difference decides a derivative, so differences are never taken: states are eliminated as by
Grassmann, Taksar and Heyman (1985), and the back substitution runs on the differences themselves.
"""

from __future__ import annotations

import math

import numpy as np

from srn.markov.adjoints.terms import EPSILON, Array


def differences(
    rates: Array, reward: Array, reward_error: Array, ends: Array, ends_error: Array
) -> tuple[Array, Array]:
    """D[i, j] = h[i] - h[j], and bounds on its errors.

    `rates` has a row for each inner state. Its columns are the inner states and then the outer
    ones, where h is `ends`. Inner states earn `reward` until the chain leaves them.
    """
    inner, size = rates.shape
    rates = rates.copy()
    rounding = EPSILON * (4 + math.sqrt(inner))
    earned = np.column_stack([reward, reward_error + rounding * abs(reward)])
    for k in range(inner):
        leaving = rates[k, k + 1 :].sum()
        rates[k, k + 1 :] /= leaving
        earned[k] /= leaving
        sources = k + 1 + np.flatnonzero(rates[k + 1 :, k])
        rates[sources, k + 1 :] += np.outer(rates[sources, k], rates[k, k + 1 :])
        earned[sources] += np.outer(rates[sources, k], earned[k])
    gaps, errors = np.zeros((size, size)), np.zeros((size, size))
    gaps[inner:, inner:] = ends[:, None] - ends
    errors[inner:, inner:] = ends_error[:, None] + ends_error + rounding * abs(gaps[inner:, inner:])
    np.fill_diagonal(errors, 0)
    for k in reversed(range(inner)):
        targets = k + 1 + np.flatnonzero(rates[k, k + 1 :])
        chances, known = rates[k, targets], gaps[targets, k + 1 :]
        gaps[k, k + 1 :] = earned[k, 0] + chances @ known
        errors[k, k + 1 :] = earned[k, 1] + chances @ (
            errors[targets, k + 1 :] + 2 * EPSILON * abs(known)
        )
        gaps[k + 1 :, k], errors[k + 1 :, k] = -gaps[k, k + 1 :], errors[k, k + 1 :]
    return gaps, errors
