"""Uncertainty analysis: a sweep over drawn parameters, and the distribution of each measure."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from srn.analysis.sweeps.output import failure_report
from srn.analysis.sweeps.result import Sweep
from srn.analysis.sweeps.sweep import sweep
from srn.analysis.uncertainties import report
from srn.analysis.uncertainties.draws import DRAWS, drawn
from srn.analysis.uncertainties.statistics import has_heavy_tail, share, summary
from srn.errors import ModelError, listing
from srn.estimate import Estimate
from srn.expressions.tree import ExprLike
from srn.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Table = Mapping[str, Mapping[str, float]]


class Uncertainty:
    """The distribution of each measure over the draws, which are the points of `sweep`.

    `measures` holds each one's "mean", "spread" (the standard deviation), "5%", "50%" and "95%".
    `shares` ranks the parameters by their share in its spread. `errors` and `share_errors` hold
    the half-widths of 95% intervals, and `notes` the caveats.
    """

    def __init__(self, sweep: Sweep) -> None:
        if sweep.failures:
            raise ModelError(
                *failure_report(sweep).splitlines(),
                "the other draws would give a biased answer; narrow the distributions",
            )
        self.sweep, errors = sweep, sweep.errors
        parameters = {name: np.array(values, float) for name, values in sweep.vary.items()}
        summaries, shares, heavy = {}, {}, []
        for name, values in sweep.measures.items():
            summaries[name] = summary(values, errors[name])
            varies = values.max() - errors[name].max() > values.min() + errors[name].max()
            found = {p: share(column, values) for p, column in parameters.items() if varies}
            shares[name] = dict(sorted(found.items(), key=lambda item: -item[1].value))
            heavy += [name] * bool(varies and has_heavy_tail(values))
        self.measures, self.errors = _tables(summaries)
        self.shares, self.share_errors = _tables(shares)
        caveat = (
            f"the mean and the spread of {listing(heavy)} rest on a few large draws, so they may "
            "be well above their intervals; use more draws, or go by the 5, 50 and 95% points"
        )
        self.notes = (*sweep.notes, *[caveat] * bool(heavy))

    def plot(self) -> Figure:
        """A histogram of each measure, with its 5, 50 and 95% points."""
        return report.plot(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws as .csv, the figures as .json, or a .png, .svg or .pdf plot."""
        report.save(self, path)

    def __repr__(self) -> str:
        means = (f"{name}={row['mean']:.4g}" for name, row in self.measures.items())
        return f"<Uncertainty over {len(self.sweep.points):,} draws, means {', '.join(means)}>"


def uncertainty(
    model: Model,
    draw: Mapping[Any, Any],
    parameters: Mapping[str, Any] | None = None,
    *,
    draws: int = DRAWS,
    seed: int = 0,
    measures: Mapping[str, ExprLike] | None = None,
    only: Iterable[str] | None = None,
    **options: Any,
) -> Uncertainty:
    """How the measures of a model vary when some of its parameters are uncertain.

    Args:
        model: A net, a hierarchy, or a system from `srn.library`.
        draw: The distribution of each uncertain parameter: text such as "uniform(1, 2)" or
            "lognormal(median=1e-3, error_factor=3)", or a frozen distribution of SciPy's.
        parameters: New values for other parameters.
        draws: How many points to solve. It is rounded up to a multiple of 16.
        seed: The same seed gives the same draws.
        measures: More measures, by name.
        only: The names of the measures to compute. By default, all.
        options: `tolerance`, `max_states`, `fit`, `jobs`, `scheduler` and `checkpoint`, as for
            `srn.sweep`.

    Example:
        >>> import srn
        >>> net = srn.Net()
        >>> fail = net.timed("fail", 1 / net.parameter("mean", 1), inputs=net.place("up", 1))
        >>> life = net.measure("life", "time_to(up == 0)")
        >>> found = srn.uncertainty(net, {"mean": "uniform(10, 20)"}, draws=128)
        >>> round(found.measures["life"]["mean"])
        15
    """
    grid = drawn(draw, draws, seed, parameters or ())
    points = map(grid.__getitem__, range(len(grid)))
    return Uncertainty(sweep(model, points, parameters, measures=measures, only=only, **options))


def _tables(found: Mapping[str, Mapping[str, Estimate]]) -> tuple[_Table, _Table]:
    values, errors = (
        MappingProxyType(
            {name: {k: e[part] for k, e in row.items()} for name, row in found.items()}
        )
        for part in (0, 1)
    )
    return values, errors
