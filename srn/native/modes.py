"""How kernels run: chosen by the size of the work, or fixed by `SRN_KERNELS`."""

from __future__ import annotations

import functools
import os
from enum import Enum

from srn.errors import SrnError


class Mode(Enum):
    """The values of `SRN_KERNELS`."""

    #: Python for small inputs and machine code for large ones.
    AUTO = "auto"
    INTERPRETED = "interpreted"
    COMPILED = "compiled"
    #: Machine code that raises an `IndexError` for an index outside its array.
    CHECKED = "checked"


_MODES = {mode.value: mode for mode in Mode}
_denied: dict[str, None] = {}


def mode() -> Mode:
    """The mode that the environment asks for."""
    wanted = os.environ.get("SRN_KERNELS") or "auto"
    if wanted not in _MODES:
        raise SrnError(f"SRN_KERNELS is '{wanted}'; set it to one of {', '.join(_MODES)}")
    return _MODES[wanted]


def machine_code_allowed() -> bool:
    """Whether machine code can be made and run here. If not, `notes` will say why."""
    if reason := _obstacle():
        _denied[reason] = None
    return not reason


def notes() -> list[str]:
    """A caveat for results, once large work has had to be interpreted."""
    return [f"{reason}, so srn's loops run in Python, about 100 times slower" for reason in _denied]


@functools.cache
def _obstacle() -> str:
    if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0"):
        return "NUMBA_DISABLE_JIT is set"
    try:
        from llvmlite.binding import check_jit_execution

        check_jit_execution()
    except (ImportError, OSError) as error:
        return f"this system does not let srn run machine code ({error})"
    return ""
