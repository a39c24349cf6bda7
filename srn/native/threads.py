"""Running two jobs at once. Kernels release the interpreter's lock, so threads suffice."""

from __future__ import annotations

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

A = TypeVar("A")
B = TypeVar("B")

# Below this many steps, waking a thread costs more than it saves.
_WORTH_A_THREAD = 200_000
_LONGEST_PAUSE = 15  # In jobs.
#: The variables that say how many threads srn and the usual builds of BLAS may use.
SETTINGS = (
    "SRN_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_busy = threading.Lock()


def cores() -> int:
    """How many threads to use: `SRN_THREADS`, or else the cores that this process may run on."""
    wanted = os.environ.get("SRN_THREADS", "")
    if wanted.isdecimal():
        return max(1, int(wanted))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pass_on_setting() -> None:
    """Have a BLAS that is not loaded yet start no more threads than `SRN_THREADS` allows."""
    for name in SETTINGS if os.environ.get("SRN_THREADS") else ():
        os.environ.setdefault(name, str(cores()))


@contextmanager
def limited(most: int = 0) -> Iterator[None]:
    """Hold the linear algebra inside to `most` threads, or else to `SRN_THREADS`.

    The variable alone does not reach a BLAS that was loaded before srn was.
    """
    if not (most or os.environ.get("SRN_THREADS")):
        yield
        return
    with _libraries("scipy.linalg" in sys.modules).limit(limits=most or cores(), user_api="blas"):
        yield


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    """Finding the loaded libraries takes milliseconds. SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def together(first: Callable[[], A], second: Callable[[], B], work: float) -> tuple[A, B]:
    """The results of two independent jobs of about `work` steps each. Keep them short."""
    if work < _WORTH_A_THREAD or cores() < 2 or not _busy.acquire(blocking=False):
        return first(), second()
    try:
        other = _helper(os.getpid()).submit(second)
        try:
            result = first()
        finally:
            other.exception()  # Wait, so that nothing is still at work on the caller's arrays.
        return result, other.result()
    finally:
        _busy.release()


class Lockstep:
    """Runs jobs whose two halves wait for each other at every step, and so need a core each.

    If one half waits in vain, the machine is busy: for a while, one thread then does both.
    """

    def __init__(self) -> None:
        self._pause = self._alone = 0

    def run(self, halves: Callable[[int, int], int]) -> None:
        """`halves(first, last)` goes on with that range of the two, and says if they finished."""
        if self._alone:
            self._alone -= 1
        elif cores() > 1:
            if all(together(lambda: halves(0, 1), lambda: halves(1, 2), _WORTH_A_THREAD)):
                self._pause = 0
                return
            self._alone, self._pause = self._pause, min(2 * self._pause + 1, _LONGEST_PAUSE)
        halves(0, 2)


@functools.cache
def _helper(process: int) -> ThreadPoolExecutor:
    """One lasting thread, which stays on its own core. A forked process needs a new one."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(1, "srn")
