"""Compiling a kernel with numba, to object code that later runs load without importing numba."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from srn.native import kernel, machine
from srn.native.arguments import Bundle, Kind
from srn.progress import report

_ITEMS = {
    "Floats": types.float64,
    "Singles": types.float32,
    "Ints": types.int64,
    "Indices": types.int32,
    "Flags": types.uint8,
}
_SCALARS = {
    "Routine": types.voidptr,
    "int": types.int64,
    "float": types.float64,
    "None": types.void,
}
# Sums may be reordered, so that they vectorise. Infinities and NaNs keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_registered: list[Any] = []


def object_code(function: Callable[..., Any], kinds: Sequence[Kind], checked: bool) -> bytes:
    """The machine code of a kernel whose arguments and result are of these `kinds`."""
    report("compiling a kernel, for this run and later ones")
    for helper in kernel.HELPERS:
        if helper not in _registered:
            _registered.append(helper)
            register_jitable(forceinline=True, **_OPTIONS)(helper)
    *given, result = (_type(kind, checked) for kind in kinds)
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    (compiled,) = numba.njit(result(*given), **bare, **_OPTIONS)(function).overloads.values()
    text = compiled.library.get_llvm_str()
    if needed := re.search(r"(?m)^declare .*@(numba_|NRT_|_?Py)\w+", text):
        raise TypeError(f"a kernel cannot use numba's runtime: {needed[0]}")
    return machine.assemble(text, compiled.fndesc.mangled_name)


def _type(kind: Kind, checked: bool) -> Any:
    if isinstance(kind, Bundle):
        return types.NamedTuple([_type(field, checked) for field in kind.fields], kind.cls)
    if kind in _SCALARS:
        return _SCALARS[kind]
    return _Checked(_ITEMS[kind]) if checked else types.CPointer(_ITEMS[kind])


class _Checked(types.Type):  # type: ignore[misc]
    """A pointer with the length of its array."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Checked({dtype})")


class _CheckedModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Checked) -> None:
        super().__init__(manager, kind, [("at", types.CPointer(kind.dtype)), ("n", types.int64)])


register_model(_Checked)(_CheckedModel)


def _address(builder: Any, array: Any) -> Any:
    checked = isinstance(array.type, ir.LiteralStructType)
    return builder.extract_value(array, 0) if checked else array


def _within(_: Any, array: Any, index: Any) -> Any:
    """The bare pointer of a checked array, if `index` lies inside it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        outside = builder.icmp_unsigned(">=", args[1], builder.extract_value(args[0], 1))
        with builder.if_then(outside, likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ())
        return _address(builder, args[0])

    return types.CPointer(array.dtype)(array, types.int64), emit


def _call(_: Any, routine: Any, registers: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = [_address(builder, array) for array in args[1:]]
        kind = ir.FunctionType(ir.IntType(64), [array.type for array in arrays])
        return builder.call(builder.bitcast(args[0], kind.as_pointer()), arrays)

    return types.int64(routine, registers, out), emit


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        item = builder.gep(_address(builder, args[0]), [args[1]])
        builder.call(function, [builder.bitcast(item, kind.args[0]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


def _combine(
    _: Any, x: Any, to: Any, base: Any, pairs: Any, first: Any, last: Any, factors: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, to, base, pairs, first, last, factors = args
        vector, word = ir.VectorType(ir.DoubleType(), kernel.LANES), to.type
        kind, name = ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{kernel.LANES}f64"
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, name)

        def at(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array, [index]), vector.as_pointer())

        total = cgutils.alloca_once_value(builder, vector([0.0] * kernel.LANES))
        with cgutils.for_range(builder, last, start=first) as loop:
            pair = builder.gep(pairs, [builder.mul(loop.index, word(2))])
            place, row = (
                builder.sext(builder.load(builder.gep(pair, [word(k)])), word) for k in range(2)
            )
            a = builder.load(at(builder.gep(x, [base]), place), align=8)
            b = builder.load(at(factors, builder.mul(row, word(kernel.LANES))), align=8)
            builder.store(builder.call(multiply_add, [a, b, builder.load(total)]), total)
        builder.store(builder.load(total), at(x, to), align=8)
        return context.get_dummy_value()

    word = types.int64
    return types.void(x, word, word, pairs, word, word, factors), emit


def _publish(_: Any, counters: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = builder.gep(_address(builder, args[0]), [args[1]])
        builder.atomic_rmw("xchg", item, args[2], "release")
        return context.get_dummy_value()

    return types.void(counters, types.int64, types.int64), emit


def _published(_: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = builder.gep(_address(builder, args[0]), [args[1]])
        return builder.load_atomic(item, "acquire", 8, typ=args[1].type)

    return types.int64(counters, types.int64), emit


def _combine_for(x: Any, *_: Any) -> Any:
    """Checked code is the plain loops, which test every index."""
    if isinstance(x, _Checked):
        return kernel.combine
    return lambda x, to, base, pairs, a, b, rows: _native_combine(x, to, base, pairs, a, b, rows)


def _binary(function: Callable[..., Any], kind: Any, build: Callable[..., Any]) -> None:
    """Have machine code compute `function` of two numbers as `build` emits it."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        return kind(kind, kind), lambda context, builder, signature, args: build(builder, *args)

    typed.__name__ = function.__name__
    native = intrinsic(typed)
    overload(function, strict=False)(lambda *_: lambda a, b: native(a, b))


def _llvm(builder: Any, name: str, *args: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(ir.DoubleType(), [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args, **flags)


def _fenced(builder: Any, value: Any) -> Any:
    """`value`, hidden from the optimiser's algebra."""
    return _llvm(builder, "llvm.arithmetic.fence.f64", value)


def _sum(a: float, b: float) -> float:
    return a + b


def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = _sum(a, b)
    part = _sum(total, -a)
    return total, _sum(_sum(a, -_sum(total, -part)), _sum(b, -part))


def _product(a: float, b: float) -> float:
    return a * b


def _rest(a: float, b: float) -> float:
    return kernel.two_product(a, b)[1]


def _emit_rest(builder: Any, a: Any, b: Any) -> Any:
    rounded = builder.fneg(_fenced(builder, builder.fmul(a, b)))
    return _fenced(builder, _llvm(builder, "llvm.fma.f64", a, b, rounded))


def _set(array: Any, index: int, value: Any) -> None:
    _native_within(array, index)[index] = value


_native_call, _native_prefetch, _native_within = map(intrinsic, (_call, _prefetch, _within))
overload(kernel.call, strict=False)(lambda *_: lambda r, x, out: _native_call(r, x, out))
overload(kernel.prefetch, strict=False)(lambda *_: lambda a, i: _native_prefetch(a, i))
_native_combine, _native_publish, _native_published = map(
    intrinsic, (_combine, _publish, _published)
)
overload(kernel.combine, strict=False, jit_options={"forceinline": True})(_combine_for)
overload(kernel.publish, strict=False)(lambda *_: lambda a, i, x: _native_publish(a, i, x))
overload(kernel.published, strict=False)(lambda *_: lambda a, i: _native_published(a, i))
overload(kernel.two_sum, strict=False, jit_options={"forceinline": True})(lambda *_: _two_sum)
overload(operator.getitem, strict=False)(
    lambda a, i: (lambda a, i: _native_within(a, i)[i]) if isinstance(a, _Checked) else None
)
overload(operator.setitem, strict=False)(lambda a, i, x: _set if isinstance(a, _Checked) else None)
_binary(kernel.multiply, types.int64, lambda b, x, y: b.and_(b.mul(x, y), x.type(2**63 - 1)))
_binary(kernel.shifted, types.int64, lambda b, x, y: b.shl(x, y))
overload(kernel.two_product, strict=False, jit_options={"forceinline": True})(
    lambda *_: lambda a, b: (_product(a, b), _rest(a, b))
)
_binary(_rest, types.float64, _emit_rest)
_binary(_product, types.float64, lambda b, x, y: _fenced(b, b.fmul(x, y)))
_binary(_sum, types.float64, lambda b, x, y: _fenced(b, b.fadd(_fenced(b, x), _fenced(b, y))))
_binary(
    kernel.larger,
    types.float64,
    lambda b, x, y: _llvm(b, "llvm.maxnum.f64", x, y, fastmath=("fast",)),
)
