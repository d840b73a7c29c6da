"""`WIDE` numbers as one value in a kernel, with NumPy's operators as vector instructions.

Loops over the lanes would say the same, but take half as long again. Single numbers are repeated in
every lane, float32 meets float64 as float64, and a comparison gives a mask. No bounds are checked.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numba.types import Type

from xbride._kernels.compiler.instructions import WIDE
from xbride._kernels.compiler.llvm_vectors import Intrinsic, Memory, Vector

Lanes = Any  # to annotate the kernels with
_Arguments = Sequence[ir.Value]

_ARITHMETIC = {
    operator.add: Vector.__add__,
    operator.iadd: Vector.__add__,
    operator.sub: Vector.__sub__,
    operator.mul: Vector.__mul__,
    operator.truediv: Vector.__truediv__,
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.eq: "=="}
_LOGIC = {operator.and_: Vector.__and__, operator.or_: Vector.__or__}


class LanesType(Type):  # type: ignore[misc]
    def __init__(self, element: Type) -> None:
        self.element = element
        super().__init__(f"lanes of {element}")


MASK = LanesType(types.boolean)


@register_model(LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDE))


def _shared(*kinds: Type) -> LanesType:
    """The type that operands are brought to."""
    elements = {kind.element for kind in kinds if isinstance(kind, LanesType)}
    return LanesType(elements.pop() if len(elements) == 1 else types.float64)


def _as(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: Type, wanted: LanesType
) -> Vector:
    element = context.get_value_type(wanted.element)
    if isinstance(kind, LanesType):
        return Vector(builder, value).astype(element)
    number = context.cast(builder, value, kind, wanted.element)
    return Memory(context, builder, WIDE).zeros(element).like(number)


def _define(function: Callable[..., Any], emit: Callable[..., Vector], result: Type | None) -> None:
    """A binary operator. With no `result`, it has its operands' type."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: Sequence[Type], _: object) -> Signature | None:
            if not any(isinstance(kind, LanesType) for kind in kinds):
                return None
            return (result or _shared(*kinds))(*map(types.unliteral, kinds))

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
    ) -> ir.Value:
        shared = _shared(*signature.args)
        operands = zip(arguments, signature.args, strict=True)
        return emit(*(_as(context, builder, value, kind, shared) for value, kind in operands)).value

    infer_global(function)(Typing)
    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *kinds)(lower)


def _compare(sign: str, first: Vector, second: Vector) -> Vector:
    return first.compare(sign, second)


for _function, _emit in (_ARITHMETIC | _LOGIC).items():
    _define(_function, _emit, None)
for _function, _sign in _COMPARISONS.items():
    _define(_function, partial(_compare, _sign), MASK)


@infer_global(abs)
class _Absolute(AbstractTemplate):  # type: ignore[misc]
    def generic(self, kinds: Sequence[Type], _: object) -> Signature | None:
        return kinds[0](kinds[0]) if isinstance(kinds[0], LanesType) else None


@lower_builtin(abs, LanesType)
def _absolute(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
) -> ir.Value:
    kind = arguments[0].type
    name = f"llvm.fabs.v{WIDE}f{signature.return_type.element.bitwidth}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return builder.call(function, arguments)


def _of_row(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    return builder.mul(number, number.type(WIDE))


@intrinsic
def row(_: object, array: Type, number: Type) -> Intrinsic:
    """`array[number]`, of a contiguous array (row, lane)."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
    ) -> ir.Value:
        memory = Memory(context, builder, WIDE)
        return memory.load(array, arguments[0], _of_row(builder, arguments[1])).value

    return LanesType(array.dtype)(array, types.int64), generate


@intrinsic
def put(_: object, array: Type, number: Type, values: Type) -> Intrinsic:
    """`array[number] = values`, of a contiguous array (row, lane)."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
    ) -> None:
        lanes = _as(context, builder, arguments[2], values, LanesType(array.dtype))
        at = _of_row(builder, arguments[1])
        Memory(context, builder, WIDE).store(array, arguments[0], at, lanes)

    return types.void(array, types.int64, values), generate


@intrinsic
def first_lanes(_: object, line: Type) -> Intrinsic:
    """`line[:WIDE]`, of a line that is so long, with any stride."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
    ) -> ir.Value:
        start = context.get_constant(types.intp, 0)
        return Memory(context, builder, WIDE).gather(line, arguments[0], [start]).value

    return LanesType(line.dtype)(line), generate


@intrinsic
def where(_: object, mask: Type, then: Type, otherwise: Type) -> Intrinsic:
    shared = _shared(then, otherwise)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
    ) -> ir.Value:
        first = _as(context, builder, arguments[1], then, shared)
        second = _as(context, builder, arguments[2], otherwise, shared)
        return first.where(Vector(builder, arguments[0]), second).value

    return shared(mask, then, otherwise), generate


@intrinsic
def like(_: object, array: Type, values: Type) -> Intrinsic:
    """A number in every lane, or lanes, in the precision of an `array`."""
    kind = LanesType(array.dtype)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
    ) -> ir.Value:
        return _as(context, builder, arguments[1], values, kind).value

    return kind(array, values), generate


@intrinsic
def all_lanes(_: object, mask: Type) -> Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Arguments
    ) -> ir.Value:
        return Vector(builder, arguments[0]).all()

    return types.boolean(mask), generate
