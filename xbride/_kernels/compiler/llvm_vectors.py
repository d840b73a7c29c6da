"""LLVM vector values with Python's operators, so that `instructions` reads as formulas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

F64 = ir.DoubleType()
I32 = ir.IntType(32)

Operand: TypeAlias = "Vector | ir.Value | float | list[int] | list[float]"
Intrinsic: TypeAlias = tuple[object, Callable[..., "ir.Value | None"]]  # a signature, and its code


@dataclass(frozen=True)
class Vector:
    """A vector in a function being compiled. Each operation emits an instruction."""

    builder: ir.IRBuilder
    value: ir.Value

    @property
    def real(self) -> bool:
        return not isinstance(self.value.type.element, ir.IntType)

    def like(self, other: Operand) -> Vector:
        """`other` as a vector: a constant, a list of constants or a compiled scalar is repeated."""
        if isinstance(other, Vector):
            return other
        kind = self.value.type
        if isinstance(other, ir.Value):
            first = self.builder.insert_element(ir.Constant(kind, None), other, I32(0))
            return Vector(self.builder, first).pick([0] * kind.count)
        values = other if isinstance(other, list) else [other] * kind.count
        return Vector(self.builder, ir.Constant(kind, values))

    def pick(self, lanes: list[int], other: Operand = 0) -> Vector:
        """The given lanes of this vector followed by `other`."""
        mask = ir.Constant(ir.VectorType(I32, len(lanes)), lanes)
        return self._emit("shuffle_vector", self.like(other).value, mask)

    def astype(self, element: ir.Type) -> Vector:
        kind = ir.VectorType(element, self.value.type.count)
        if kind == self.value.type:
            return self
        if element == I32:
            return self._emit("fptosi", kind)
        if self.real and element == ir.FloatType():
            return self._emit("fptrunc", kind)
        return self._emit("fpext" if self.real else "uitofp", kind)

    def compare(self, operator: str, other: Operand) -> Vector:
        """A mask, false where either side is NaN."""
        emit = self.builder.fcmp_ordered if self.real else self.builder.icmp_signed
        return Vector(self.builder, emit(operator, self.value, self.like(other).value))

    def where(self, mask: Vector, other: Operand) -> Vector:
        return mask._emit("select", self.value, self.like(other).value)

    def clip(self, low: Operand, high: Operand) -> Vector:
        raised = self.where(self.compare(">", low), low)
        return raised.where(raised.compare("<", high), high)

    def extreme(self, which: Literal["min", "max"], other: Vector) -> Vector:
        """Of lanes that hold no NaN.

        A `where` that is stored back becomes a masked store, which AMD runs 7 times as slowly.
        """
        kind = self.value.type
        bits = 32 if kind.element == ir.FloatType() else 64
        name = f"llvm.{which}num.v{kind.count}f{bits}"
        signature = ir.FunctionType(kind, [kind, kind])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        lanes = self.builder.call(function, [self.value, other.value], fastmath=("nnan",))
        return Vector(self.builder, lanes)

    def all(self) -> ir.Value:
        bits = ir.IntType(self.value.type.count)
        return self.builder.icmp_unsigned("==", self.builder.bitcast(self.value, bits), bits(-1))

    def count(self) -> ir.Value:
        """The number of true lanes of a mask."""
        bits = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return self.builder.zext(self.builder.ctpop(bits), ir.IntType(64))

    def choose(
        self, condition: ir.Value, then: Callable[[], Vector], otherwise: Callable[[], Vector]
    ) -> Vector:
        """A vector of this type from one of two branches, of which only one runs."""
        slot = cgutils.alloca_once(self.builder, self.value.type)
        with self.builder.if_else(condition) as branches:
            for branch, make in zip(branches, (then, otherwise), strict=True):
                with branch:
                    self.builder.store(make().value, slot)
        return Vector(self.builder, self.builder.load(slot))

    def fold(
        self, start: ir.Value, stop: ir.Value, step: Callable[[Vector, ir.Value], Vector]
    ) -> Vector:
        """`for i in range(start, stop): vector = step(vector, i)`, starting from this one."""
        slot = cgutils.alloca_once_value(self.builder, self.value)
        with cgutils.for_range(self.builder, stop, start) as loop:
            current = Vector(self.builder, self.builder.load(slot))
            self.builder.store(step(current, loop.index).value, slot)
        return Vector(self.builder, self.builder.load(slot))

    def __add__(self, other: Operand) -> Vector:
        return self._arithmetic("add", other)

    def __sub__(self, other: Operand) -> Vector:
        return self._arithmetic("sub", other)

    def __mul__(self, other: Operand) -> Vector:
        return self._arithmetic("mul", other)

    def __truediv__(self, other: Operand) -> Vector:
        return self._arithmetic("div", other)

    def __and__(self, other: Vector) -> Vector:
        return self._emit("and_", other.value)

    def __or__(self, other: Vector) -> Vector:
        return self._emit("or_", other.value)

    def __invert__(self) -> Vector:
        return self._emit("not_")

    def _arithmetic(self, name: str, other: Operand) -> Vector:
        if self.real:
            return self._emit("f" + name, self.like(other).value, flags=["contract"])
        return self._emit(name, self.like(other).value)

    def _emit(self, name: str, *arguments: object, **options: object) -> Vector:
        return Vector(self.builder, getattr(self.builder, name)(self.value, *arguments, **options))


@dataclass(frozen=True)
class Memory:
    """Reads and writes `width` values at a time, without bounds checks.

    `load` and `store` take a flat position in a contiguous array.
    """

    context: BaseContext
    builder: ir.IRBuilder
    width: int

    def load(self, array_type: types.Array, array: ir.Value, at: ir.Value) -> Vector:
        return Vector(self.builder, self.builder.load(self.address(array_type, array, at), align=1))

    def zeros(self, element: ir.Type) -> Vector:
        return Vector(self.builder, ir.Constant(ir.VectorType(element, self.width), None))

    def item(self, array_type: types.Array, array: ir.Value, index: list[ir.Value]) -> ir.Value:
        """The address of one element of an array with any strides."""
        view = self.context.make_array(array_type)(self.context, self.builder, array)
        return cgutils.get_item_pointer(self.context, self.builder, array_type, view, index)

    def adjacent(self, array_type: types.Array, array: ir.Value, index: list[ir.Value]) -> Vector:
        """The values that follow each other in memory from `index` onwards."""
        vector = ir.VectorType(self.context.get_data_type(array_type.dtype), self.width)
        pointer = self.builder.bitcast(self.item(array_type, array, index), vector.as_pointer())
        return Vector(self.builder, self.builder.load(pointer, align=1))

    def gather(self, array_type: types.Array, array: ir.Value, index: list[ir.Value]) -> Vector:
        """The values from `index` onwards along the first axis, whatever its stride."""
        builder = self.builder
        first = self.item(array_type, array, index)
        view = self.context.make_array(array_type)(self.context, builder, array)
        stride = cgutils.unpack_tuple(builder, view.strides)[0]
        empty = self.zeros(self.context.get_data_type(array_type.dtype))

        def neighbours() -> Vector:
            return self.adjacent(array_type, array, index)

        def scattered() -> Vector:
            def insert(vector: Vector, lane: ir.Value) -> Vector:
                value = builder.load(cgutils.pointer_add(builder, first, builder.mul(stride, lane)))
                return Vector(builder, builder.insert_element(vector.value, value, lane))

            return empty.fold(stride.type(0), stride.type(self.width), insert)

        def others() -> Vector:
            repeats = builder.icmp_signed("==", stride, stride.type(0))
            return empty.choose(repeats, lambda: empty.like(builder.load(first)), scattered)

        if array_type.layout == "C" and array_type.ndim == 1:
            return neighbours()
        return empty.choose(builder.icmp_signed("==", stride, view.itemsize), neighbours, others)

    def store(self, array_type: types.Array, array: ir.Value, at: ir.Value, vector: Vector) -> None:
        self.builder.store(vector.value, self.address(array_type, array, at), align=1)

    def address(self, array_type: types.Array, array: ir.Value, at: ir.Value) -> ir.Value:
        data = self.context.make_array(array_type)(self.context, self.builder, array).data
        vector = ir.VectorType(self.context.get_data_type(array_type.dtype), self.width)
        return self.builder.bitcast(self.builder.gep(data, [at]), vector.as_pointer())
