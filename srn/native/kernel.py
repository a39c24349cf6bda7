"""Kernels: loops that Python runs on small inputs and numba compiles for large ones.

A kernel is a plain function of numbers, flat arrays and bundles, which are named tuples of those.
It may index its arrays, with no negative index, and nothing more: compiled, they are bare
pointers. So each algorithm is written once, and a small model never waits for a compiler.
"""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar

from numpy.typing import NDArray

from srn.native import arguments, cache
from srn.native.arguments import Floats, Indices, Ints, Routine
from srn.native.clock import compiling
from srn.native.modes import Mode, machine_code_allowed, mode

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

# Work is counted in interpreted steps, of about 0.1 microseconds. Python does the work until it
# has spent what machine code would cost: compiling it, importing LLVM, or just loading it.
_COMPILING, _IMPORTING, _LOADING = 3_000_000, 400_000, 10_000

#: How many numbers `combine` works on at once.
LANES = 8
#: The functions that kernels may call.
HELPERS: list[Callable[..., Any]] = []
_loading = threading.Lock()


class Kernel(Generic[P, R]):
    """A decorator that makes a kernel. Its module must postpone annotations."""

    every: ClassVar[list[Kernel[Any, Any]]] = []
    spent_by_all = 0.0

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self._spent = 0.0
        #: The machine code that is loaded, by whether it checks its indices.
        self.loaded: dict[bool, Callable[..., int]] = {}
        self._libraries: list[Any] = []
        Kernel.every.append(self)

    @cached_property
    def kinds(self) -> tuple[arguments.Kind, ...]:
        """The kind of each argument, and then of the result."""
        return arguments.kinds_of(self.function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        """Run a kernel whose work is in step with the size of its arrays."""
        return self._run(None, *args)

    def sized(self, work: float) -> Callable[..., R]:
        """The kernel, for a call that takes about `work` steps."""
        return partial(self._run, work)

    def _run(self, work: float | None, *args: Any) -> R:
        flat = arguments.opened(args, self.kinds[:-1])
        if work is None:
            work = sum(value.size for value, kind in flat if kind in arguments.ARRAYS)
        chosen = mode()
        if chosen is Mode.AUTO:
            routines = (value for value, kind in flat if kind == "Routine")
            compiled = all(r.worth_compiling(work) for r in routines) and self._pays(work)
        else:
            compiled = chosen is not Mode.INTERPRETED
        if compiled and machine_code_allowed():
            return self._run_compiled(flat, chosen is Mode.CHECKED)
        self._spent += work
        Kernel.spent_by_all += work
        function: Callable[..., R] = self.function
        return function(*map(arguments.for_python, args, self.kinds))

    def _pays(self, work: float) -> bool:
        if False in self.loaded:
            return True
        return self._spent + work > _LOADING and (
            (self._cached and "llvmlite.binding" in sys.modules)
            or "numba" in sys.modules
            or Kernel.spent_by_all + work > (_IMPORTING if self._cached else _COMPILING)
        )

    @cached_property
    def _cached(self) -> bool:
        return cache.holds(self.function)

    def _run_compiled(self, flat: list[tuple[Any, str]], checked: bool) -> R:
        if checked not in self.loaded:
            self._load(checked)
        # This is numba's own convention: a status, and the result through a pointer.
        result: Any = (ctypes.c_double if self.kinds[-1] == "float" else ctypes.c_int64)()
        outcome = ctypes.byref(result), ctypes.byref(ctypes.c_void_p())
        if self.loaded[checked](*outcome, *arguments.for_machine(flat, checked)) > 0:
            raise IndexError(f"the kernel {self.function.__name__} indexed outside an array")
        return None if self.kinds[-1] == "None" else result.value  # type: ignore[return-value]

    def _load(self, checked: bool) -> None:
        with _loading, compiling():
            from srn.native import machine

            if checked in self.loaded:
                return
            target = f"{machine.identity()} {checked}"
            if (code := cache.read(self.function, target)) is None:
                from srn.native.compiler import object_code

                code = object_code(self.function, self.kinds, checked)
                cache.write(self.function, target, code)
            types = ctypes.c_void_p, ctypes.c_void_p, *arguments.c_types(self.kinds[:-1], checked)
            self._libraries.append(library := machine.Library(code))
            self.loaded[checked] = ctypes.CFUNCTYPE(ctypes.c_int32, *types)(library.address)


def helper(function: F) -> F:
    """A decorator for a function that kernels call."""
    HELPERS.append(function)
    return function


def call(routine: Routine, registers: Floats, out: Floats) -> int:
    """Run `routine` from a kernel."""
    return routine.interpreted(registers, out)


def prefetch(array: NDArray[Any], index: int) -> None:
    """Tell the processor that `array[index]` will be read soon. Any index will do."""


def combine(
    x: Floats, to: int, base: int, pairs: Indices, first: int, last: int, factors: Floats
) -> None:
    """Set `LANES` entries of `x` from `to` on to a sum of products, by vector instructions.

    Each of the `pairs` from `first` to `last` gives a place in `x`, from `base`, and a row of
    `factors`.
    """
    for lane in range(LANES):
        total = 0.0
        for k in range(first, last):
            total += x[base + pairs[2 * k] + lane] * factors[pairs[2 * k + 1] * LANES + lane]
        x[to + lane] = total


def publish(counters: Ints, index: int, value: int) -> None:
    """Set a counter. A thread that sees it by `published` sees all that was written before."""
    counters[index] = value


def published(counters: Ints, index: int) -> int:
    """A counter that another thread may be setting."""
    return counters[index]  # type: ignore[no-any-return]


def larger(a: float, b: float) -> float:
    """`max`, in a form that lets a loop over it vectorise. Neither may be NaN."""
    return max(a, b)


def multiply(a: int, b: int) -> int:
    """The low 63 bits of a product. In a kernel, a plain `*` or `+` must not overflow."""
    return (a * b) & (2**63 - 1)


def shifted(a: int, bits: int) -> int:
    """`a << bits` in a signed word of 64 bits, whose top bits fall off."""
    return (((a << bits) + 2**63) & (2**64 - 1)) - 2**63


def two_sum(a: float, b: float) -> tuple[float, float]:
    """`a + b`, and what rounding took from it (Knuth). Machine code may reorder other sums."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def two_product(a: float, b: float) -> tuple[float, float]:
    """`a * b`, and what rounding took from it (Dekker, 1971)."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    return a * b, ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(a: float) -> tuple[float, float]:
    scaled = (2**27 + 1) * a
    high = scaled - (scaled - a)
    return high, a - high
