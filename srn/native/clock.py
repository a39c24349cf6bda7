"""A clock for deadlines. It stands still while code is compiled, which is no model's fault."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_stopped = 0.0


def seconds() -> float:
    """The time since an arbitrary start, less that spent compiling."""
    return time.monotonic() - _stopped


@contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock for the work inside."""
    global _stopped
    began = time.monotonic()
    try:
        yield
    finally:
        _stopped += time.monotonic() - began
