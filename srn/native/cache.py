"""Compiled kernels on disk, in the user's own cache folder. A cache that fails is ignored."""

from __future__ import annotations

import functools
import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from srn.errors import SrnError
from srn.files import write_atomically

# Read now, in case an upgrade replaces the files while this process runs.
_COMPILER = b"".join(
    Path(__file__).with_name(f"{m}.py").read_bytes() for m in ("compiler", "machine", "arguments")
)


def holds(function: Callable[..., Any]) -> bool:
    """Whether `function` has been compiled, for this processor or another."""
    return os.path.isdir(_folder(function))


def read(function: Callable[..., Any], machine: str) -> bytes | None:
    """The object code of `function` for `machine`, if it is there and whole."""
    try:
        data = (_folder(function) / _digest(machine.encode())).read_bytes()
    except OSError:
        return None
    return data[16:] if data[:16] == _digest(data[16:]).encode() else None


def write(function: Callable[..., Any], machine: str, code: bytes) -> None:
    """Keep the object code of `function` for `machine`."""
    with suppress(OSError, SrnError):
        folder = _folder(function)
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / _digest(machine.encode()), _digest(code).encode() + code)


def root() -> Path:
    """The folder for everything that srn keeps between runs."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    default = os.path.join(base or os.path.expanduser("~/.cache"), "srn")
    return Path(os.environ.get("SRN_CACHE_DIR") or default)


def _folder(function: Callable[..., Any]) -> Path:
    return Path(root(), f"{function.__name__.strip('_')}-{version(function)}")


@functools.cache
def version(function: Callable[..., Any]) -> str:
    """Changes with a kernel's code, all that it uses from any module, and our compiler."""
    return _digest(ascii(_described(function, set())).encode() + _COMPILER)


def _described(value: Any, seen: set[Any]) -> Any:
    """Plain data that differ if the machine code made from `value` could."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, [_described(c, seen) for c in value.co_consts]
    if not isinstance(value, FunctionType | type):
        return value if isinstance(value, int | float | str | tuple) else None
    if value in seen or (seen and not value.__module__.startswith("srn.")):
        return value.__name__
    seen.add(value)
    known = vars(sys.modules[value.__module__])
    kinds = [getattr(a, "__forward_arg__", a) for a in value.__annotations__.values()]
    code = getattr(value, "__code__", None)
    names = code.co_names if code else ()
    used = [known.get(str(name)) for name in (*kinds, *names)]
    # A constant may be read through its module, as in `limits.TOKENS`.
    used += [vars(m).get(name) for m in used if isinstance(m, ModuleType) for name in names]
    return [*value.__annotations__], kinds, [_described(part, seen) for part in (code, *used)]


def _digest(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}{zlib.adler32(data):08x}"
