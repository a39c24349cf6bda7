"""Where a simulation stands. The event loop keeps nothing else, so it can stop and go on later."""

from __future__ import annotations

from typing import NamedTuple

from srn.native.arguments import Floats, Ints

# The entries of `Run.state`.
ROW = 0  # The number of this replication.
EVENTS = 1  # The firings and starts of the whole batch.
STEPS = 2  # The firings of this replication.
INSTANT = 3  # The firings since time last passed.
MARK = 4  # The next entry of the schedule.
WAITING = 5  # How many queries are not finished.
CHECK = 6  # The number of steps at which to stop for a checkpoint.
CHANCE = 7  # Whether chance has taken part in this replication.
FOLLOWING = 8  # Whether an `at` waits for the immediate firings after the next timed one.
RESTED = 9  # Whether this replication has been in a tangible marking.
FAULTY_DELAY = 10  # The number of the delay that could not be started.
STATE_SIZE = 11
# The entries of `Run.times`: now, how far the schedule is shifted, and the latest end so far.
NOW, SHIFT, LATEST_END, TIMES_SIZE = range(4)


class Run(NamedTuple):
    """The progress of a batch of replications. The marking is in the registers of the rule."""

    stream: Ints
    state: Ints
    times: Floats
    places: int
    initial: Floats  # The marking that each replication starts in.
    sums: Floats  # The running sums of the rates or weights in this marking.
