"""Importance factors as a matplotlib figure. It leaves pyplot and its global state alone."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from srn.analysis.failures.importance import FACTORS, Importance
from srn.analysis.sweeps.plot import AS_TEXT, COLOURS, label
from srn.errors import LimitError

_MOST_PARTS = 100
#: Values that span more than this factor get a logarithmic axis.
_WIDE = 50


def plot(found: Importance, limit: int) -> Figure:
    """As `Importance.plot`."""
    parts = list(found.factors)[:limit]
    if not 0 < len(parts) <= _MOST_PARTS:
        raise LimitError(f"a plot shows 1 to {_MOST_PARTS} parts, not {len(parts):,}")
    labels, rows = [*map(label, parts)], np.arange(len(parts))
    size = 10 + 0.08 * max(map(len, labels)), 1.3 + 0.25 * len(parts)
    figure = Figure(size, layout="constrained")
    keys = list(FACTORS)[1:]
    panels = figure.subplots(1, len(keys), sharey=True)
    for key, panel in zip(keys, panels, strict=True):
        values, errors = (
            np.array([t[p][key] for p in parts]) for t in (found.factors, found.errors)
        )
        shown = np.isfinite(values)
        positive = values[shown & (values > 0)]
        if positive.size and positive.max() > _WIDE * positive.min() and values[shown].min() >= 0:
            panel.set_xscale("log")
            shown &= values > 0
        panel.errorbar(values[shown], rows[shown], xerr=errors[shown], fmt="o", color=COLOURS[0])
        for row in rows[~shown]:
            place = panel.get_yaxis_transform()
            text = "undefined" if np.isnan(values[row]) else f"{values[row]:g}"
            side = 0.97 if values[row] > 0 else 0.03
            align = "right" if values[row] > 0 else "left"
            panel.text(side, row, text, transform=place, ha=align, va="center", color=COLOURS[0])
        if panel.get_xscale() == "linear":
            panel.update_datalim([(float(key in ("raw", "rrw")), 0)])
            panel.locator_params(axis="x", nbins=4)
            panel.ticklabel_format(axis="x", scilimits=(-3, 4), useOffset=False)
            panel.autoscale_view()
        panel.set_title(FACTORS[key], fontsize="medium")
        panel.grid(color="0.9")
    panels[0].set_yticks(rows, labels, **AS_TEXT)
    panels[0].set_ylim(len(parts) - 0.5, -0.5)
    figure.suptitle(f"Importance for the failure of {label(found.name)}", **AS_TEXT)
    return figure
