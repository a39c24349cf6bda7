"""How much memory is left, and arrays that grow."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from srn.errors import LimitError

Array = TypeVar("Array", bound=NDArray[Any])

TOO_BIG = "split the model into a hierarchy of submodels, or estimate it with `srn simulate`"
#: Needs below this many bytes are not worth a question to the system.
SMALL = 64 * 2**20
_LONG = 2**25
# For control groups of versions 2 and 1: the controller, which names its folder too; the file
# that holds the limit; and the line of memory.stat that counts what cannot be paged out.
_CONTROL_GROUPS = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))


def available() -> int:
    """The bytes that this process can still take, under the machine's and its own limits."""
    import psutil

    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - taken)
        room += room_in_groups(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return int(min(room))


def room_in_groups(membership: Path, mounts: Path) -> Iterator[int]:
    """The room in this process's control group and in each above it, as Slurm nests them."""
    paths: dict[str, str] = {}
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            paths |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    for controller, limit_file, key in _CONTROL_GROUPS:
        own = Path(paths.get(controller, ""))
        for group in (mounts / controller / path for path in (own, *own.parents)):
            with suppress(OSError, ValueError):  # "max" is no limit.
                limit = int((group / limit_file).read_text())
                words = (group / "memory.stat").read_text().split()
                yield limit - int(words[words.index(key) + 1])


def fits(size: float) -> bool:
    """Whether `size` more bytes can be taken, with some to spare."""
    return size < SMALL or size < 0.85 * available()


def require(size: float, what: str) -> None:
    """Refuse to go on if `size` more bytes are not to be had."""
    if not fits(size):
        raise LimitError(f"{what} does not fit in this machine's memory; {TOO_BIG}")


def grown(array: Array, least: int) -> Array:
    """`array` with room for `least` items or more. No view of it may be alive."""
    if least <= len(array):
        return array
    # Pages that are never touched cost nothing, so a long stride saves copying.
    size = max(4 * least, _LONG * (least > _LONG // 64))
    if not fits(size * array.itemsize * 4):
        array.resize(least + least // 8, refcheck=False)
        return array
    larger = cast(Array, np.empty(size, array.dtype))
    larger[: len(array)] = array
    return larger


def trimmed(array: Array, size: int) -> Array:
    """The first `size` items of `array`, with the rest given back. No view may be alive."""
    array.resize(size, refcheck=False)
    return array
