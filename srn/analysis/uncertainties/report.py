"""An uncertainty analysis as tables, JSON and histograms."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from srn.analysis.sweeps.output import PLOTS, format_of, write_json
from srn.analysis.sweeps.plot import AS_TEXT, COLOURS, chosen, label, new_panels, picture
from srn.files import write_atomically
from srn.native.arguments import Floats
from srn.tables import json_notes, json_numbers, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from srn.analysis.uncertainties.uncertainty import Uncertainty

_BINS = 30
#: Positive values that span this factor get bins of equal ratio.
_LOGARITHMIC = 20


def rows(found: Uncertainty, name: str) -> list[tuple[str, str]]:
    """The figures of one measure, and then the parameters' shares."""
    figures = [(k, with_error(v, found.errors[name][k])) for k, v in found.measures[name].items()]
    for parameter, share in found.shares[name].items():
        error = math.ceil(100 * found.share_errors[name][parameter]) / 100
        figures.append((f"share of {parameter}", f"{share:.2f} ± {error:.2f}"))
    return figures


def json_data(found: Uncertainty) -> dict[str, Any]:
    """What `--json` prints."""
    keys = "measures", "errors", "shares", "share_errors"
    tables = {k: {n: json_numbers(row) for n, row in getattr(found, k).items()} for k in keys}
    histograms = {name: _histogram(values) for name, values in found.sweep.measures.items()}
    return {
        "draws": len(found.sweep.points),
        **tables,
        "histograms": {
            name: {"counts": counts.tolist(), "edges": edges.tolist()}
            for name, (counts, edges, _) in histograms.items()
        },
        "solver": dict(found.sweep.solver),
        **json_notes(found.notes),
    }


def plot(found: Uncertainty) -> Figure:
    """As `Uncertainty.plot`."""
    names = chosen(found.sweep, None)
    panels = new_panels(len(names))
    for name, panel in zip(names, panels, strict=True):
        counts, edges, logarithmic = _histogram(found.sweep[name])
        panel.stairs(counts, edges, fill=True, color=COLOURS[0], alpha=0.6, zorder=2)
        if logarithmic:
            panel.set_xscale("log")
        else:
            panel.locator_params(axis="x", nbins=4)
            panel.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 6), useMathText=True)
        for point in ("5%", "50%", "95%"):
            if np.isfinite(value := found.measures[name][point]) and found.shares[name]:
                panel.axvline(value, color="0.2", linewidth=0.8, linestyle="--", zorder=3)
                panel.set_title("dashed: the 5%, 50% and 95% points", fontsize="small", color="0.3")
        panel.set_xlabel(label(name), **AS_TEXT)
        panel.set_ylabel("draws")
    figure: Any = panels[0].figure
    return figure  # type: ignore[no-any-return]


def save(found: Uncertainty, path: str | os.PathLike[str]) -> None:
    """As `Uncertainty.save`."""
    if (kind := format_of(Path(path))) in PLOTS:
        write_atomically(path, picture(plot(found), kind))
    elif kind == "csv":
        found.sweep.save(path)
    else:
        write_json(path, json_data(found))


def _histogram(values: Floats) -> tuple[Any, Floats, bool]:
    """The counts and edges of the finite values, and whether the bins have equal ratios."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if np.isclose(low, high, rtol=1e-13, atol=0):
        margin = abs(high) / 10 or 1.0
        low, high = low - margin, high + margin
    logarithmic = bool(0 < _LOGARITHMIC * low < high)
    edges = (np.geomspace if logarithmic else np.linspace)(low, high, _BINS + 1)
    return np.histogram(values, edges)[0], edges, logarithmic
