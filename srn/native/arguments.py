"""What a kernel may take, and how each kind of argument is handed to Python or to machine code."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.int32]
Flags: TypeAlias = NDArray[np.bool_]

ARRAYS: dict[str, Any] = {
    "Floats": np.float64,
    "Singles": np.float32,
    "Ints": np.int64,
    "Indices": np.int32,
    "Flags": np.bool_,
}
SCALARS: dict[str, Any] = {
    "int": ctypes.c_int64,
    "float": ctypes.c_double,
    "Routine": ctypes.c_void_p,
}


class Routine(Protocol):
    """Code made from a model's expressions, which a kernel runs with `call`."""

    def worth_compiling(self, work: float) -> bool:
        """Whether machine code pays, now that `work` more is to be done."""
        ...

    def interpreted(self, registers: Any, out: Any) -> int:
        """Run in Python."""
        ...

    @property
    def address(self) -> int:
        """The entry point of the machine code."""
        ...


class Bundle(NamedTuple):
    """The kind of an argument that is a named tuple of other arguments."""

    cls: Any
    fields: tuple[Kind, ...]


Kind: TypeAlias = str | Bundle


def kinds_of(owner: Any) -> tuple[Kind, ...]:
    """The kinds that the annotations of a function or of a named tuple give."""
    names = (getattr(a, "__forward_arg__", a) for a in owner.__annotations__.values())
    known = vars(sys.modules[owner.__module__])
    return tuple(
        name if name in (*ARRAYS, *SCALARS, "None") else Bundle(known[name], kinds_of(known[name]))
        for name in names
    )


def opened(values: Sequence[Any], kinds: Sequence[Kind]) -> list[tuple[Any, str]]:
    """Each argument with its kind, and bundles opened."""
    flat = []
    for value, kind in zip(values, kinds, strict=True):
        if isinstance(kind, str):
            flat.append((value, kind))
        else:
            flat += opened(value, kind.fields)
    return flat


def c_types(kinds: Sequence[Kind], checked: bool) -> Iterator[Any]:
    """The C types of the words that `for_machine` gives."""
    for kind in kinds:
        if isinstance(kind, Bundle):
            yield from c_types(kind.fields, checked)
        elif kind in ARRAYS:
            yield from (ctypes.c_void_p, ctypes.c_int64)[: 1 + checked]
        else:
            yield SCALARS[kind]


def for_machine(arguments: list[tuple[Any, str]], checked: bool) -> list[Any]:
    """An array is its address, and its length too if indices are `checked`."""
    words = []
    for value, kind in arguments:
        if kind not in ARRAYS:
            words.append(value.address if kind == "Routine" else for_python(value, kind))
            continue
        try:  # This is three times as quick as `ctypes.data`, but not for every array.
            words.append(ctypes.addressof(ctypes.c_char.from_buffer(_contiguous(value, kind).data)))
        except (TypeError, ValueError):
            words.append(_contiguous(value, kind).ctypes.data)
        if checked:
            words.append(value.size)
    return words


def for_python(value: Any, kind: Kind) -> Any:
    """An array is a memoryview, whose items are plain numbers."""
    if isinstance(kind, Bundle):
        return kind.cls(*map(for_python, value, kind.fields))
    if kind in ARRAYS:
        return _contiguous(value, kind).reshape(-1).data
    return value if kind == "Routine" else int(value) if kind == "int" else float(value)


def _contiguous(array: NDArray[Any], kind: str) -> NDArray[Any]:
    if array.dtype != ARRAYS[kind] or not array.flags.c_contiguous:
        raise TypeError(f"a kernel needs contiguous {kind}, not {array.dtype}")
    return array
