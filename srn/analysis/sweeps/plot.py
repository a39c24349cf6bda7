"""A sweep as a matplotlib figure. It leaves pyplot and its global state alone."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from srn.analysis.sweeps.grid import Value, is_number, value_text
from srn.errors import LimitError, SrnError, did_you_mean, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from srn.analysis.sweeps.result import Sweep

MOST_PANELS = 36
MOST_LINES = 24
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"
_MOST_MARKED = 30
_LONGEST_LABEL = 60
#: Text is drawn as it stands, whatever dollar signs or backslashes it holds.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def split_axes(vary: Mapping[str, tuple[Value, ...]], x: str | None) -> tuple[str, list[str]]:
    """The parameter along the horizontal axis, and those whose values make the lines."""
    if x is None:
        x = max(vary, key=lambda n: (len(vary[n]) > 1, all(map(is_number, vary[n])), len(vary[n])))
    elif (x := getattr(x, "name", x)) not in vary:
        raise SrnError(f"'{x}' was not varied; choose one of {listing(vary)}")
    others = [name for name in vary if name != x]
    if (lines := math.prod(len(set(vary[name])) for name in others)) > MOST_LINES:
        raise LimitError(
            f"a plot may have {MOST_LINES} lines, but the values of {listing(others)} make "
            f"{lines:,}; use fewer, or write a CSV file"
        )
    return x, others


def plot(
    sweep: Sweep, measures: Iterable[str] | str | None, x: str | None, ax: Axes | None
) -> Figure:
    """As `Sweep.plot`."""
    names = chosen(sweep, measures)
    x, others = split_axes(sweep.vary, x)
    if ax is not None and len(names) > 1:
        raise SrnError(f"one set of axes takes one measure; name one of {listing(names)}")
    lines: dict[tuple[Value, ...], list[int]] = {}
    for index, point in enumerate(sweep.points):
        lines.setdefault(tuple(point.parameters[name] for name in others), []).append(index)
    panels = new_panels(len(names)) if ax is None else [ax]
    errors, approximate = sweep.errors, sweep._approximate
    remark = " (simulated)" if sweep._confidence else " (approximate)"
    for name, panel in zip(names, panels, strict=True):
        handles = _draw(panel, [p.parameters[x] for p in sweep.points], sweep[name], lines.values())
        _scale_vertically(panel, sweep[name], errors[name] * (not approximate))
        for line, indices in zip(handles, lines.values(), strict=True) if approximate else ():
            _band(
                panel, line, errors[name][indices], [sweep.points[k].parameters[x] for k in indices]
            )
        panel.set_xlabel(label(x), **AS_TEXT)
        panel.set_ylabel(label(name) + remark * approximate, **AS_TEXT)
    figure: Any = panels[0].figure
    if others:
        owner: Any = figure if ax is None else ax
        place = "outside right upper" if ax is None else "best"
        # Labels are set afterwards, since matplotlib drops those that start with an underscore.
        legend = owner.legend(handles, [" "] * len(handles), loc=place, frameon=False)
        for text, key in zip(legend.get_texts(), lines, strict=True):
            pairs = (f"{label(n)} = {label(_short(v))}" for n, v in zip(others, key, strict=True))
            text.set(text=", ".join(pairs), **AS_TEXT)
        if ax is None:
            width = max(len(text.get_text()) for text in legend.get_texts())
            figure.set_figwidth(figure.get_figwidth() + 0.6 + 0.08 * width)
            figure.set_figheight(max(figure.get_figheight(), 0.3 + 0.22 * len(lines)))
    return figure.figure  # type: ignore[no-any-return]


def picture(figure: Figure, kind: str) -> bytes:
    """`figure` as the content of a png, svg or pdf file, the same bytes each time."""
    from matplotlib import rc_context

    data = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "srn", "pdf.fonttype": 42}
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(data, format=kind, dpi=150, metadata=undated)
    return data.getvalue()


def chosen(sweep: Sweep, measures: Any) -> list[str]:
    if measures is None:
        measures = sweep._measures
    given = measures if isinstance(measures, Iterable) and type(measures) is not str else [measures]
    names = [str(getattr(name, "name", name)) for name in given]
    for name in names:
        if name not in sweep._measures:
            hint = did_you_mean(name, sweep._measures)
            raise SrnError(f"the sweep has no measure '{name}'{hint}")
    if not names:
        raise SrnError("there is nothing to plot: no point has a measure")
    if len(names) > MOST_PANELS:
        raise LimitError(
            f"a plot may show {MOST_PANELS} measures, not {len(names):,}; choose some with --only"
        )
    return names


def new_panels(count: int) -> list[Axes]:
    """Empty axes in a new figure."""
    from matplotlib.figure import Figure

    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = (5.5, 3.8) if count == 1 else (4.0 * columns, 2.9 * rows)
    figure = Figure(figsize=size, layout="constrained")
    # Without pyplot, a notebook would not know how to show the figure.
    vars(figure)["_repr_png_"] = _Png(figure)
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in panels:
        panel.grid(color="0.9", linewidth=0.6)
        panel.spines[["top", "right"]].set_visible(False)
    return panels


class _Png:
    def __init__(self, figure: Figure) -> None:
        self.figure = figure

    def __call__(self) -> bytes:
        return picture(self.figure, "png")


def _draw(panel: Axes, xs: list[Any], ys: NDArray[Any], lines: Iterable[list[int]]) -> list[Any]:
    """Draw each line, with gaps where a point failed or is infinite."""
    if numeric := all(map(is_number, xs)):
        across = np.array(xs, float)
        _scale_horizontally(panel, np.unique(across[np.isfinite(across)]))
    else:
        places = {value: place for place, value in enumerate(dict.fromkeys(xs))}
        across = np.array([places[value] for value in xs], float)
        panel.set_xticks(range(len(places)), [label(_short(v)) for v in places], **AS_TEXT)
        panel.set_xlim(-0.5, len(places) - 0.5)
    handles = []
    for k, indices in enumerate(lines):
        order = np.array(indices)[np.argsort(across[indices], kind="stable")]
        shown = np.isfinite(ys[order]) & np.isfinite(across[order])
        # A point between two gaps has no line to show it.
        alone = shown & ~np.append(shown[1:], False) & ~np.append(False, shown[:-1])
        handles += panel.plot(
            across[order],
            np.where(shown, ys[order], np.nan),
            color=COLOURS[k % len(COLOURS)],
            linestyle=_DASHES[sum(divmod(k, len(COLOURS))) % len(_DASHES)] if numeric else "none",
            linewidth=1.4,
            marker=_MARKERS[k % 5] if len(order) <= _MOST_MARKED or alone.any() else "",
            markevery=None if len(order) <= _MOST_MARKED or not numeric else alone.tolist(),
            markersize=3.5 if numeric else 6,
        )
    if not np.isfinite(ys).any():
        word = "infinite" if np.isinf(ys).any() else "no values"
        panel.text(0.5, 0.5, word, ha="center", color="0.4", transform=panel.transAxes)
        panel.set_yticks([])
    return handles


def _band(panel: Axes, line: Any, errors: NDArray[np.float64], xs: list[Any]) -> None:
    """Shade the errors of a line. They may be far larger than it, so they do not set the scale."""
    if all(map(is_number, xs)):
        across, values = line.get_data()
        errors, limits = errors[np.argsort(xs, kind="stable")], panel.get_ylim()
        low, high = np.maximum(values - errors, limits[0]), np.minimum(values + errors, limits[1])
        panel.fill_between(across, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        panel.set_ylim(limits)


def _scale_horizontally(panel: Axes, values: NDArray[np.float64]) -> None:
    """Logarithmic if that spreads the values more evenly, and they span a decade."""
    from matplotlib.ticker import MaxNLocator

    def widest_gap(row: NDArray[np.float64]) -> float:
        return float(np.diff(row).max() / (row[-1] - row[0]))

    positive = values[values > 0]
    if (
        len(positive) > 2
        and values[0] >= 0
        and positive[-1] >= 10 * positive[0]
        and widest_gap(np.log(positive)) < widest_gap(positive)
    ):
        if values[0] > 0:
            panel.set_xscale("log")
        else:
            panel.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(positive[0])))
    elif len(values) and (values % 1 == 0).all():
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    else:
        panel.locator_params(axis="x", nbins=5)


def _scale_vertically(panel: Axes, values: NDArray[Any], errors: NDArray[np.float64]) -> None:
    shown = np.isfinite(values)
    if not shown.any():
        return
    low, high = values[shown].min(), values[shown].max()
    # A probability that falls from near 1, as a reliability does, reads best on a plain scale.
    if low > 0 and high > 100 * low and not 0.5 < high <= 1:
        panel.set_yscale("log")
    elif panel.get_yscale() == "linear":
        panel.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 6), useMathText=True)
        if 0 < high - low <= 2 * errors[shown].max():  # Rounding must not pass for a trend.
            margin = 0.05 * max(abs(low), abs(high))
            panel.set_ylim(low - margin, high + margin)


def _short(value: Value) -> str:
    return f"{value:.6g}" if isinstance(value, float) else value_text(value)


def label(text: str) -> str:
    """`text` without the control characters that SVG cannot hold, and of a length that fits."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
