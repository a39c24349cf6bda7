"""The changes of some values in long runs, for the statistics that no running total gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.native.arguments import Floats, Ints
from srn.native.kernel import helper
from srn.simulation import state as s
from srn.simulation.state import Run

#: The columns of a trace.
REPLICATION, QUERY, TIME, VALUE, COLUMNS = range(5)


class Trace(NamedTuple):
    """A row for each change in one of `size` queries. `latest` holds the last row of each."""

    size: int
    queries: Ints
    latest: Floats
    rows: Floats
    used: Ints


def empty_trace(queries: list[int], events: int) -> Trace:
    """A trace with room for so many `events`."""
    count = len(queries)
    latest, rows = np.full((count, COLUMNS), -1.0), np.empty((count * events, COLUMNS))
    return Trace(count, np.array(queries, np.int64), latest, rows, np.zeros(1, np.int64))


def taken(trace: Trace) -> Floats:
    """The rows so far, which makes room for more."""
    rows, trace.used[0] = trace.rows[: trace.used[0]].copy(), 0
    return rows


@helper
def note(run: Run, trace: Trace, k: int, value: float) -> None:
    """Add a row, if `value` is news for the traced query `k`."""
    last, row = k * COLUMNS, trace.used[0] * COLUMNS
    if trace.latest[last + VALUE] != value or trace.latest[last + REPLICATION] != run.state[s.ROW]:
        trace.latest[last + REPLICATION] = trace.rows[row + REPLICATION] = run.state[s.ROW]
        trace.latest[last + VALUE] = trace.rows[row + VALUE] = value
        trace.rows[row + QUERY] = trace.queries[k]
        trace.rows[row + TIME] = run.times[s.NOW] - run.times[s.SHIFT]
        trace.used[0] += 1
