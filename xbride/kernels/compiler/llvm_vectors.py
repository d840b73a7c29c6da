"""LLVM vector values with Python's operators, so that `instructions` reads as formulas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

F64, I32 = ir.DoubleType(), ir.IntType(32)


@dataclass(frozen=True)
class Vector:
    """A vector in a function being compiled. Each operation emits an instruction."""

    builder: Any
    value: Any

    @property
    def real(self) -> bool:
        return not isinstance(self.value.type.element, ir.IntType)

    def like(self, other: Any) -> Vector:
        """`other` as a vector: a constant, a list of constants or a compiled scalar is repeated."""
        if isinstance(other, Vector):
            return other
        kind = self.value.type
        if isinstance(other, ir.Value):
            first = self.builder.insert_element(ir.Constant(kind, None), other, I32(0))
            return Vector(self.builder, first).pick([0] * kind.count)
        values = other if isinstance(other, list) else [other] * kind.count
        return Vector(self.builder, ir.Constant(kind, values))

    def pick(self, lanes: list[int], other: Any = 0) -> Vector:
        """The given lanes of this vector followed by `other`."""
        mask = ir.Constant(ir.VectorType(I32, len(lanes)), lanes)
        return self._emit("shuffle_vector", self.like(other).value, mask)

    def astype(self, element: Any) -> Vector:
        kind = ir.VectorType(element, self.value.type.count)
        if kind == self.value.type:
            return self
        return self._emit("fptosi" if element == I32 else "fpext" if self.real else "uitofp", kind)

    def compare(self, operator: str, other: Any) -> Vector:
        """A mask, false where either side is NaN."""
        emit = self.builder.fcmp_ordered if self.real else self.builder.icmp_signed
        return Vector(self.builder, emit(operator, self.value, self.like(other).value))

    def where(self, mask: Vector, other: Any) -> Vector:
        return mask._emit("select", self.value, self.like(other).value)

    def clip(self, low: Any, high: Any) -> Vector:
        raised = self.where(self.compare(">", low), low)
        return raised.where(raised.compare("<", high), high)

    def all(self) -> Any:
        bits = ir.IntType(self.value.type.count)
        return self.builder.icmp_unsigned("==", self.builder.bitcast(self.value, bits), bits(-1))

    def count(self) -> Any:
        """The number of true lanes of a mask."""
        bits = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return self.builder.zext(self.builder.ctpop(bits), ir.IntType(64))

    def choose(
        self, condition: Any, then: Callable[[], Vector], otherwise: Callable[[], Vector]
    ) -> Vector:
        """A vector of this type from one of two branches, of which only one runs."""
        slot = cgutils.alloca_once(self.builder, self.value.type)
        with self.builder.if_else(condition) as branches:
            for branch, make in zip(branches, (then, otherwise), strict=True):
                with branch:
                    self.builder.store(make().value, slot)
        return Vector(self.builder, self.builder.load(slot))

    def fold(self, start: Any, stop: Any, step: Callable[[Vector, Any], Vector]) -> Vector:
        """`for i in range(start, stop): vector = step(vector, i)`, starting from this one."""
        slot = cgutils.alloca_once_value(self.builder, self.value)
        with cgutils.for_range(self.builder, stop, start) as loop:
            current = Vector(self.builder, self.builder.load(slot))
            self.builder.store(step(current, loop.index).value, slot)
        return Vector(self.builder, self.builder.load(slot))

    def __add__(self, other: Any) -> Vector:
        return self._arithmetic("add", other)

    def __sub__(self, other: Any) -> Vector:
        return self._arithmetic("sub", other)

    def __mul__(self, other: Any) -> Vector:
        return self._arithmetic("mul", other)

    def __and__(self, other: Vector) -> Vector:
        return self._emit("and_", other.value)

    def __or__(self, other: Vector) -> Vector:
        return self._emit("or_", other.value)

    def __invert__(self) -> Vector:
        return self._emit("not_")

    def _arithmetic(self, name: str, other: Any) -> Vector:
        if self.real:
            return self._emit("f" + name, self.like(other).value, flags=["contract"])
        return self._emit(name, self.like(other).value)

    def _emit(self, name: str, *arguments: Any, **options: Any) -> Vector:
        return Vector(self.builder, getattr(self.builder, name)(self.value, *arguments, **options))


@dataclass(frozen=True)
class Memory:
    """Reads and writes `width` values at a time, without bounds checks.

    `load` and `store` take a flat position in a contiguous array.
    """

    context: Any
    builder: Any
    width: int

    def load(self, array_type: Any, array: Any, at: Any) -> Vector:
        return Vector(self.builder, self.builder.load(self.address(array_type, array, at), align=1))

    def zeros(self, element: Any) -> Vector:
        return Vector(self.builder, ir.Constant(ir.VectorType(element, self.width), None))

    def item(self, array_type: Any, array: Any, index: list[Any]) -> Any:
        """The address of one element of an array with any strides."""
        view = self.context.make_array(array_type)(self.context, self.builder, array)
        return cgutils.get_item_pointer(self.context, self.builder, array_type, view, index)

    def adjacent(self, array_type: Any, array: Any, index: list[Any]) -> Vector:
        """The values that follow each other in memory from `index` onwards."""
        vector = ir.VectorType(self.context.get_data_type(array_type.dtype), self.width)
        pointer = self.builder.bitcast(self.item(array_type, array, index), vector.as_pointer())
        return Vector(self.builder, self.builder.load(pointer, align=1))

    def gather(self, array_type: Any, array: Any, index: list[Any]) -> Vector:
        """The values from `index` onwards along the first axis, whatever its stride."""
        builder, first = self.builder, self.item(array_type, array, index)
        view = self.context.make_array(array_type)(self.context, builder, array)
        stride = cgutils.unpack_tuple(builder, view.strides)[0]
        empty = self.zeros(self.context.get_data_type(array_type.dtype))

        def neighbours() -> Vector:
            return self.adjacent(array_type, array, index)

        def scattered() -> Vector:
            def insert(vector: Vector, lane: Any) -> Vector:
                value = builder.load(cgutils.pointer_add(builder, first, builder.mul(stride, lane)))
                return Vector(builder, builder.insert_element(vector.value, value, lane))

            return empty.fold(stride.type(0), stride.type(self.width), insert)

        def others() -> Vector:
            repeats = builder.icmp_signed("==", stride, stride.type(0))
            return empty.choose(repeats, lambda: empty.like(builder.load(first)), scattered)

        if array_type.layout == "C" and array_type.ndim == 1:
            return neighbours()
        return empty.choose(builder.icmp_signed("==", stride, view.itemsize), neighbours, others)

    def store(self, array_type: Any, array: Any, at: Any, vector: Vector) -> None:
        self.builder.store(vector.value, self.address(array_type, array, at), align=1)

    def address(self, array_type: Any, array: Any, at: Any) -> Any:
        data = self.context.make_array(array_type)(self.context, self.builder, array).data
        vector = ir.VectorType(self.context.get_data_type(array_type.dtype), self.width)
        return self.builder.bitcast(self.builder.gep(data, [at]), vector.as_pointer())
