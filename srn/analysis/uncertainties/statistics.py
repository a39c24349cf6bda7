"""What the draws say of a measure, each figure with the half-width of its 95% interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from srn.analysis.uncertainties.draws import GROUPS
from srn.estimate import Estimate
from srn.native.arguments import Floats, Ints

#: Student's 97.5% point for one degree of freedom fewer than there are groups.
_STUDENT = 2.131449545559323
_POINTS = {"5%": 0.05, "50%": 0.5, "95%": 0.95}
#: A tail is heavy if one draw holds this share of the variance.
_HEAVY = 0.2


def summary(values: Floats, error: Floats) -> dict[str, Estimate]:
    """The mean, the standard deviation and some quantiles. `error` is that of each value."""
    groups, found = values.reshape(GROUPS, -1), {}
    with np.errstate(all="ignore"):
        unit = float(abs(values).max()) or 1.0  # Squares of 1e-200 would be lost.
        for name, statistic in (("mean", np.mean), ("spread", np.std)):
            value, noise = _jackknife(statistic, groups / unit)
            found[name] = Estimate(unit * value, unit * noise + float(error.std() + error.mean()))
        if math.isinf(unit):
            found = {"mean": Estimate(float(values.mean()), 0.0), "spread": Estimate(math.inf, 0.0)}
    order = np.argsort(values)
    for name, chance in _POINTS.items():
        # Woodruff's interval (1952): that of the chance below the point, mapped back to values.
        k = math.ceil(chance * len(values)) - 1
        below = (groups <= values[order[k]]).sum(axis=1)
        reach = math.ceil(_STUDENT * below.std(ddof=1) * math.sqrt(GROUPS)) + 1
        low, value, high = values[order[np.clip([k - reach, k, k + reach], 0, len(values) - 1)]]
        noise = max(value - low, high - value) if low < high else 0.0
        found[name] = Estimate(float(value), float(noise + error[order[k]]))
    return found


def has_heavy_tail(values: Floats) -> bool:
    """Whether the spread rests on very few draws, so that its interval cannot be trusted."""
    with np.errstate(all="ignore"):
        squares = ((values - values.mean()) / abs(values).max()) ** 2
        return bool(squares.max() > _HEAVY * squares.sum())


def share(parameter: Floats, values: Floats) -> Estimate:
    """The share of the variance of a measure's ranks that one parameter explains alone.

    This is Pearson's correlation ratio over bins of the parameter, less what chance would give.
    Ranks keep a few huge values from deciding it.
    """
    from scipy.stats import rankdata

    count = math.isqrt(len(values))
    bins = ((rankdata(parameter, "min") - 1) * count // len(values)).astype(int).reshape(GROUPS, -1)
    ranks = rankdata(values).reshape(GROUPS, -1)

    def ratio(bins: Ints, ranks: Floats) -> float:
        labels, y = np.unique(bins.ravel(), return_inverse=True)[1], ranks.ravel()
        means = np.bincount(labels, y) / np.bincount(labels)
        return float(np.var(means[labels]) / np.var(y)) if np.var(y) else 0.0

    value, noise = _jackknife(ratio, bins, ranks)
    # Even draws may spare all of the chance share, or none of it, so it counts as an error too.
    chance = (1 - value) * count / len(values) / 2
    return Estimate(max(value - chance, 0.0), noise + chance + 1 / count**2)


def _jackknife(statistic: Callable[..., Any], *grouped: Any) -> Estimate:
    """A statistic of all groups, and its error from leaving out one at a time (Tukey, 1958)."""
    partial = [statistic(*(np.delete(a, group, 0) for a in grouped)) for group in range(GROUPS)]
    noise = _STUDENT * np.std(partial) * math.sqrt(GROUPS - 1)
    return Estimate(float(statistic(*grouped)), float(noise))
