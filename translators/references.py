"""Files that name other files, as submodels or as subnets."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path

from srn.errors import Fault, LimitError, ModelError
from srn.hierarchy import limits
from srn.model import Model
from srn.translators.formats import load


@dataclass(frozen=True)
class _Reading:
    """The files that are being read, outermost first, and those that have been."""

    open: tuple[Path, ...] = ()
    depth: int = 0
    done: dict[tuple[Path, str | None], Model] = field(default_factory=dict)


_reading: ContextVar[_Reading | None] = ContextVar("reading", default=None)


@contextmanager
def inside(path: Path | None, is_net: bool = False) -> Iterator[None]:
    """Go one level down, into the file at `path` or into a table of the same file."""
    outer = _reading.get() or _Reading()
    if outer.depth >= limits.DEPTH + is_net:
        what = "files" if is_net else "hierarchies"
        raise LimitError(f"{what} may nest {limits.DEPTH} deep; merge some levels")
    opened = outer.open if path is None else (*outer.open, path)
    token = _reading.set(replace(outer, open=opened, depth=outer.depth + 1))
    try:
        yield
    finally:
        _reading.reset(token)


def loaded(path: Path, page: str | None, role: str) -> Model:
    """The model in a file that another names as a `role`. Each is read once."""
    reading = _reading.get() or _Reading()
    try:
        real, special = path.resolve(), path.exists() and not path.is_file()
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(Fault(f"cannot read it: {error}", ("file",))) from None
    if real in reading.open:
        circle = " -> ".join(p.name for p in (*reading.open[reading.open.index(real) :], real))
        raise ModelError(Fault(f"a file cannot be a {role} of itself: {circle}", ("file",)))
    if special:
        raise ModelError(Fault(f"{path} is not an ordinary file", ("file",)))
    if (real, page) not in reading.done:
        try:
            reading.done[real, page] = load(path, net=page)
        except ModelError as error:
            raise type(error)(*map(_passed_up, error.faults)) from None
    return reading.done[real, page]


@dataclass(frozen=True)
class _InnerFault(Fault):
    """The fault `cause` of another file, which is reached by way of the lines in `chain`."""

    cause: str = ""
    chain: tuple[str, ...] = ()


def _passed_up(fault: Fault) -> Fault:
    """`fault` as one of the line that names its file. The middle of a long chain is left out."""
    cause, chain = str(fault), tuple[str, ...]()
    if isinstance(fault, _InnerFault):
        cause, chain = fault.cause, (str(replace(fault, message="")), *fault.chain)
    shown = chain if len(chain) <= 3 else (chain[0], f"({len(chain) - 2} more files)", chain[-1])
    return _InnerFault(": ".join((*shown, cause)), ("file",), cause=cause, chain=chain)


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put the faults that have no key yet under `key`."""
    try:
        yield
    except ModelError as error:
        raise type(error)(*(replace(f, key=f.key or (key,)) for f in error.faults)) from None
