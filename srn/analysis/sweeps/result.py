"""What a sweep gives."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from srn.analysis.sweeps.grid import Value, is_number, point_text
from srn.errors import did_you_mean
from srn.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Point:
    """The varied `parameters` at one point, and its `result` or else its `failure`."""

    parameters: Mapping[str, Value]
    result: Result | None
    failure: str | None = None


class Sweep(Mapping[str, NDArray[Any]]):
    """Columns by name: each varied parameter, then each measure, with an entry for each point.

    A point that failed has NaN for its measures. `vary` holds the values of each parameter,
    `measures` the measures' columns, `errors` a column of estimated absolute errors for each,
    `points` and `failures` the points one by one, and `notes` the caveats.
    """

    def __init__(
        self,
        vary: Mapping[str, tuple[Value, ...]],
        points: Iterable[Point],
        notes: Iterable[str],
        resumed: int,
        seconds: float,
    ) -> None:
        self.vary = MappingProxyType(dict(vary))
        self.points = tuple(points)
        self.failures = tuple(point for point in self.points if point.result is None)
        self._measures = tuple({name: None for point in self.points for name in point.result or ()})
        self.notes = (*notes, *self._notes_of_points())
        counts = {"failed": len(self.failures), "resumed": resumed}
        summary = [f"{len(self.points):,} point{'s' * (len(self.points) > 1)}"]
        summary += (f"{count:,} {what}" for what, count in counts.items() if count)
        accounts = [p.result.solver for p in self.points if p.result is not None]
        #: The level of the intervals that `errors` give, if the points were simulated.
        self._confidence = accounts[0].get("confidence") if accounts else None
        self._approximate = any(account.get("approximate") for account in accounts)
        if self._confidence:
            summary.append(f"simulated, with {100 * self._confidence:.10g}% intervals")
        elif self._approximate:
            summary.append("approximate")
        self.solver: Mapping[str, Any] = MappingProxyType(
            {"summary": ", ".join(summary), **counts, "seconds": round(seconds, 3)}
        )

    @property
    def measures(self) -> dict[str, NDArray[np.float64]]:
        """The value of each measure at each point."""
        return {name: self[name] for name in self._measures}

    @property
    def errors(self) -> dict[str, NDArray[np.float64]]:
        """The estimated absolute error of each measure at each point."""
        tables = [point.result.errors if point.result else {} for point in self.points]
        return {name: np.array([t.get(name, np.nan) for t in tables]) for name in self._measures}

    def __getitem__(self, name: str) -> NDArray[Any]:
        name = getattr(name, "name", name)
        if name in self._measures:
            tables = (point.result.measures if point.result else {} for point in self.points)
            return np.array([table.get(name, np.nan) for table in tables])
        if name in self.vary:
            kind = None if all(map(is_number, self.vary[name])) else object
            return np.array([point.parameters[name] for point in self.points], kind)
        raise KeyError(f"no measure or parameter '{name}'{did_you_mean(str(name), self)}")

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys((*self.vary, *self._measures)))

    def __len__(self) -> int:
        return len({*self.vary, *self._measures})

    def __eq__(self, other: object) -> bool:
        return self.points == other.points if isinstance(other, Sweep) else NotImplemented

    def plot(
        self,
        measures: Iterable[str] | str | None = None,
        /,
        *,
        x: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """A panel for each measure against `x`, and a line for each value of the other parameters.

        By default `x` is the numeric parameter with the most values. One measure may be drawn
        into your own matplotlib axes `ax`.
        """
        from srn.analysis.sweeps.plot import plot

        return plot(self, measures, x, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv or .json file, or a .png, .svg or .pdf plot."""
        from srn.analysis.sweeps.output import save

        save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        own = self.notes[: len(self.notes) - len(self._notes_of_points())]
        run = self.solver["resumed"], self.solver["seconds"]
        return Sweep, (dict(self.vary), self.points, own, *run)

    def __repr__(self) -> str:
        return f"<Sweep over {', '.join(self.vary)}: {self.solver['summary']}>"

    def _repr_html_(self) -> str:
        from srn.analysis.sweeps.output import html

        return html(self)

    def _notes_of_points(self) -> list[str]:
        """Each note once, with where it holds if that is not everywhere."""
        holders: dict[str, list[Point]] = {}
        for point in self.points:
            for note in dict.fromkeys(point.result.notes if point.result is not None else ()):
                holders.setdefault(note, []).append(point)
        solved = len(self.points) - len(self.failures)
        return [
            note if len(points) == solved else f"{where(points)}: {note}"
            for note, points in holders.items()
        ]


def where(points: list[Point]) -> str:
    """The first of some points, and how many more there are."""
    more = len(points) - 1
    rest = f" and {more:,} more point{'s' * (more > 1)}" if more else ""
    return f"at {point_text(points[0].parameters)}{rest}"
