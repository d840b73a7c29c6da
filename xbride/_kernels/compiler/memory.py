"""Scratch space and views for kernels, in place of NumPy's, which Numba is slow to compile."""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.types import Type

from xbride._kernels.compiler.llvm_vectors import I32, Intrinsic

CACHE_LINE = 64  # bytes


def _line(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, data: ir.Value, size: ir.Value
) -> ir.Value:
    """A one-dimensional array that owns nothing."""
    itemsize = context.get_constant(types.intp, kind.dtype.bitwidth // 8)
    line = context.make_array(kind)(context, builder)
    context.populate_array(
        line, data=data, shape=[size], strides=[itemsize], itemsize=itemsize, meminfo=None
    )
    return line._getvalue()


@intrinsic(prefer_literal=True)
def on_stack(_: object, size: Type, dtype: Type) -> Intrinsic:
    """`np.empty(size, dtype)` on a cache line, for a constant size. It must not be returned."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        element = context.get_data_type(kind.dtype)
        with builder.goto_entry_block():
            data = builder.alloca(element, size.literal_value)
        data.align = CACHE_LINE
        return _line(context, builder, kind, data, ir.IntType(64)(size.literal_value))

    return kind(size, dtype), generate


@intrinsic
def flat(_: object, array: Type) -> Intrinsic:
    """`array.reshape(-1)`, of an argument that the caller has made contiguous."""
    kind = types.Array(array.dtype, 1, "C")

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        view = context.make_array(array)(context, builder, arguments[0])
        return _line(context, builder, kind, view.data, view.nitems)

    return kind(array), generate


@intrinsic
def as_contiguous(_: object, array: Type) -> Intrinsic:
    """An argument, or part of one, typed as contiguous. The caller has checked that it is."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return arguments[0]

    return array.copy(layout="C")(array), generate


@intrinsic
def prefetch(_: object, array: Type, offset: Type) -> Intrinsic:
    """Ask the CPU for the memory `offset` bytes from an array's start. Any offset is harmless."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        pointer = ir.IntType(8).as_pointer()
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, pointer), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [pointer, I32, I32, I32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, I32(0), I32(3), I32(1)])  # for reading, into L1, as data

    return types.void(array, types.int64), generate
