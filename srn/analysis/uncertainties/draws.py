"""Parameters drawn from their distributions, by randomised quasi-Monte Carlo.

The draws are `GROUPS` independent scramblings of Sobol's sequence. Each is evenly spread, and
their differences give the sampling error (Owen, Annals of Statistics 25(4), 1997).
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from srn.analysis.sweeps.grid import MOST_POINTS, Grid
from srn.errors import ModelError, did_you_mean, located
from srn.expressions.parser import parse_call
from srn.expressions.scalar import evaluate

GROUPS = 16
LEAST_DRAWS, DRAWS = 8 * GROUPS, 64 * GROUPS
#: An error factor is the 95% point over the median.
_NORMAL_95 = 1.6448536269514722
_BITS = 30
#: Each distribution's arguments, and what must hold of them.
_FORMS = {
    "uniform": ("low, high", "low must be below high"),
    "loguniform": ("low, high", "low must lie between 0 and high"),
    "triangular": ("low, mode, high", "the mode must lie between low and high"),
    "normal": ("mean, sigma", "sigma must be above 0"),
    "lognormal": ("mu, sigma", "sigma must be above 0"),
    "beta": ("a, b", "both must be above 0"),
    "gamma": ("shape, scale", "both must be above 0"),
    "weibull": ("shape, scale", "both must be above 0"),
    "exponential": ("rate", "the rate must be above 0"),
}
_BY_MEDIAN = "median, error_factor", "the median must be above 0, and the error factor above 1"
_KEY = re.compile(r"(?<=[(,])\s*(\w+)\s*=(?!=)")


def drawn(laws: Mapping[Any, Any], count: int, seed: int, fixed: Iterable[Any]) -> Grid:
    """At least `count` points, group after group. `laws` holds texts or SciPy's distributions."""
    from scipy.stats import qmc

    if not (isinstance(laws, Mapping) and laws):
        raise ModelError('name a parameter to draw, as {"lam": "lognormal(-7, 0.5)"} does')
    for name, value, least in (("draws", count, LEAST_DRAWS), ("seed", seed, 0)):
        if not hasattr(value, "__index__") or value < least:
            raise ModelError(f"{name} must be a whole number, {least} or more, not {value!r}")
    if count > MOST_POINTS:
        raise ModelError(f"there may be {MOST_POINTS:,} draws at most")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # Any count is unbiased.
        groups = [
            qmc.Sobol(len(laws), bits=_BITS, seed=stream).random(math.ceil(count / GROUPS))
            for stream in np.random.default_rng(seed).spawn(GROUPS)
        ]
    columns = {}
    for (key, law), chances in zip(laws.items(), np.vstack(groups).T, strict=True):
        with located(name := getattr(key, "name", str(key))):
            law = _law(law) if isinstance(law, str) else law
            if not hasattr(law, "ppf"):
                raise ModelError(f"expected a distribution such as 'uniform(1, 2)', not {law!r}")
            with np.errstate(all="ignore"):
                columns[name] = law.ppf(chances + 0.5**_BITS / 2)  # No chance is then 0.
            if not np.isfinite(columns[name]).all():
                raise ModelError("some draws are too large or undefined; narrow the distribution")
    points = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return Grid((), fixed, points)


def _law(text: str) -> Any:
    """The distribution that `text` spells, with its arguments in order or by name."""
    call = re.match(r"\s*(\w+)\s*\(", text)
    if (kind := call[1].lower() if call else text) not in _FORMS:
        hint = did_you_mean(kind, _FORMS) or f"; use {', '.join(_FORMS)}"
        raise ModelError(f"expected a distribution such as uniform(1, 2), not '{text}'{hint}")
    keys, arguments = _KEY.findall(text), parse_call(_KEY.sub("", text))[1]
    by_median = kind == "lognormal" and "median" in keys
    form, rule = _BY_MEDIAN if by_median else _FORMS[kind]
    names = form.split(", ")
    if len(arguments) != len(names) or (keys and sorted(keys) != sorted(names)):
        other = ", or lognormal(median=..., error_factor=...)" * (kind == "lognormal")
        raise ModelError(f"write {kind}({_FORMS[kind][0]}){other}")
    given = dict(zip(keys or names, (evaluate(arg, {}) for arg in arguments), strict=True))
    numbers = np.array([given[name] for name in names])
    with np.errstate(all="ignore"):
        law = _frozen(kind, np.log(numbers) / (1, _NORMAL_95) if by_median else numbers)
        if not np.isfinite(law.ppf(0.5)):
            raise ModelError(f"in {text.strip()}, {rule}")
    return law


def _frozen(kind: str, numbers: Any) -> Any:
    from scipy import stats

    first, last = numbers[0], numbers[-1]
    return {
        "uniform": lambda: stats.uniform(first, last - first),
        "loguniform": lambda: stats.loguniform(first, last),
        "triangular": lambda: stats.triang(
            (numbers[1] - first) / (last - first), first, last - first
        ),
        "normal": lambda: stats.norm(first, last),
        "lognormal": lambda: stats.lognorm(last, scale=np.exp(first)),
        "beta": lambda: stats.beta(first, last),
        "gamma": lambda: stats.gamma(first, scale=last),
        "weibull": lambda: stats.weibull_min(first, scale=last),
        "exponential": lambda: stats.expon(scale=1 / first),
    }[kind]()
