"""The innermost steps as vector instructions, which LLVM lowers for whatever CPU it runs on.

Numba's own code for these steps is half as fast: it does not merge neighbouring additions, and it
widens 32-bit indices. Each docstring gives the plain Python.
Arrays that are written, or indexed through `flat`, must be contiguous.
"""

import math
from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.types import Type

from xbride._kernels.compiler.llvm_vectors import F64, I32, Intrinsic, Memory, Vector

MOMENTS = 4  # sums updated at once
LANES = 8  # influence series updated at once
WIDE = 32  # points that are selected from or sorted side by side
BATCH = 16  # cases located at once: a cache line of float32

_INDEX = types.int64
_REAL = types.float64


@intrinsic
def locate_batch(
    _: object,
    p: Type,
    y: Type,
    i: Type,
    edges: Type,
    even: Type,
    how: Type,
    places: Type,
    errors: Type,
) -> Intrinsic:
    """`binning.locate` for the cases `i : i + BATCH`."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        memory = Memory(context, builder, BATCH)
        at = arguments[2]
        _, slope, start, highest, *sizes = cgutils.unpack_tuple(builder, arguments[5])
        bins, cell_size, stride, first = (builder.trunc(value, I32) for value in (*sizes, at))
        stored = memory.gather(p, arguments[0], [at])
        outcome = memory.gather(y, arguments[1], [at])
        probability = stored.astype(F64)
        zero = memory.zeros(I32)

        def by_line() -> Vector:
            last = zero + bins - 1
            return (last - (probability * slope + start).astype(I32)).clip(0, last)

        def count_edge(count: Vector, edge: ir.Value) -> Vector:
            limit = builder.fmul(builder.load(memory.item(edges, arguments[3], [edge])), highest)
            return (count + 1).where(probability.compare(">", limit), count)

        cell = (
            zero.choose(arguments[4], by_line, lambda: zero.fold(at.type(1), sizes[0], count_edge))
            * 2
        )

        event = outcome.compare("==", 1)
        binary = event | outcome.compare("==", 0)
        top = highest if p.dtype == _REAL else builder.fptrunc(highest, ir.FloatType())
        in_range = stored.compare(">=", 0) & stored.compare("<=", top)
        cell = (cell + 1).where(event, cell).where(in_range & binary, zero + bins + bins)
        offsets = (zero + list(range(BATCH))) * stride + builder.mul(first, stride)
        error = (probability.like(1) - probability).where(event, probability)
        memory.store(places, arguments[6], at, cell * cell_size + offsets)
        memory.store(errors, arguments[7], at, error)
        p_fine = in_range | ~stored.compare("==", stored)
        return (p_fine & (binary | ~outcome.compare("==", outcome))).all()

    return types.boolean(p, y, _INDEX, edges, types.boolean, how, places, errors), generate


def _counted(values: Vector, limit: ir.Value) -> Vector:
    return values.compare("==", values) if limit is None else values.compare(">", limit)


@intrinsic
def tally_points(
    _: object, values: Type, limits: Type, k: Type, h: Type, members: Type, counts: Type
) -> Intrinsic:
    """`counts[h, i] += (values[i, members] > limits[i, h]).sum()` for BATCH adjacent points from k.

    `members` is the first and their number. With no `limits`, values that are not NaN count.
    """

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        memory = Memory(context, builder, BATCH)
        point, row = arguments[2:4]
        limit = None if limits == types.none else memory.gather(limits, arguments[1], [point, row])
        first, length = cgutils.unpack_tuple(builder, arguments[4])

        def count_member(count: Vector, member: ir.Value) -> Vector:
            line = memory.adjacent(values, arguments[0], [point, builder.add(first, member)])
            return (count + 1).where(_counted(line, limit), count)

        count = memory.adjacent(counts, arguments[5], [row, point])
        count = count.fold(length.type(0), length, count_member)
        address = memory.item(counts, arguments[5], [row, point])
        builder.store(count.value, builder.bitcast(address, count.value.type.as_pointer()), align=1)

    return types.void(values, limits, _INDEX, _INDEX, members, counts), generate


@intrinsic
def tally_members(
    _: object, values: Type, limits: Type, k: Type, h: Type, batches: Type
) -> Intrinsic:
    """`(values[k] > limits[k, h]).sum()`, or those that are not NaN.

    The members must be adjacent, and fill more than `batches` of BATCH but no more than one more.
    BATCH values are read even if there are fewer members, so those must be within the array.
    """

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        memory = Memory(context, builder, BATCH)
        point, row, whole = arguments[2:]
        limit = None
        if limits != types.none:
            limit = builder.load(memory.item(limits, arguments[1], [point, row]))
        view = context.make_array(values)(context, builder, arguments[0])
        members = cgutils.unpack_tuple(builder, view.shape)[1]
        batch = point.type(BATCH)

        def counted(first: ir.Value) -> Vector:
            return _counted(memory.adjacent(values, arguments[0], [point, first]), limit)

        total = cgutils.alloca_once_value(builder, point.type(0))
        with cgutils.for_range(builder, whole) as loop:
            in_batch = counted(builder.mul(loop.index, batch)).count()
            builder.store(builder.add(builder.load(total), in_batch), total)
        # The last BATCH members, without those that the loop has had.
        several = builder.icmp_signed(">", whole, whole.type(0))
        last = builder.select(several, builder.sub(members, batch), whole)
        lanes = memory.zeros(I32) + list(range(BATCH)) + builder.trunc(last, I32)
        new = lanes.compare(">=", builder.trunc(builder.mul(whole, batch), I32))
        new &= lanes.compare("<", builder.trunc(members, I32))
        return builder.add(builder.load(total), (counted(last) & new).count())

    return _INDEX(values, limits, _INDEX, _INDEX, _INDEX), generate


@intrinsic
def split(_: object, tile: Type, pivots: Type, counts: Type, below: Type, above: Type) -> Intrinsic:
    """In each of a tile's WIDE columns: the number of values at or below the pivot, the greatest of
    those, and the least of the others. NaN is neither.
    """

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        memory = Memory(context, builder, WIDE)
        zero = ir.IntType(64)(0)
        shape = context.make_array(tile)(context, builder, arguments[0]).shape
        pivot = memory.load(pivots, arguments[1], zero)
        starts = memory.zeros(I32), pivot.like(-math.inf), pivot.like(math.inf)
        slots = [cgutils.alloca_once_value(builder, start.value) for start in starts]
        with cgutils.for_range(builder, builder.extract_value(shape, 0)) as loop:
            count, greatest, least = (Vector(builder, builder.load(slot)) for slot in slots)
            row = memory.load(tile, arguments[0], builder.mul(loop.index, zero.type(WIDE)))
            under = row.compare("<=", pivot)
            over = row.compare(">", pivot)
            count = (count + 1).where(under, count)
            lower = row.where(under, -math.inf)
            upper = row.where(over, math.inf)
            greatest = lower.where(lower.compare(">", greatest), greatest)
            least = upper.where(upper.compare("<", least), least)
            for slot, vector in zip(slots, (count, greatest, least), strict=True):
                builder.store(vector.value, slot)
        for slot, kind, array in zip(slots, signature.args[2:], arguments[2:], strict=True):
            memory.store(kind, array, zero, Vector(builder, builder.load(slot)))

    return types.void(tile, pivots, counts, below, above), generate


@intrinsic
def order_rows(_: object, tile: Type, first: Type, second: Type) -> Intrinsic:
    """Put the lesser of each pair in the WIDE values from `first`, the greater in the rest."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        memory = Memory(context, builder, WIDE)
        a, b = (memory.load(tile, arguments[0], at) for at in arguments[1:])
        memory.store(tile, arguments[0], arguments[1], a.extreme("min", b))
        memory.store(tile, arguments[0], arguments[2], a.extreme("max", b))

    return types.void(tile, _INDEX, _INDEX), generate


@intrinsic
def add_powers(_: object, out: Type, at: Type, e: Type, w: Type) -> Intrinsic:
    """`out.flat[at : at + 4] += w * np.array([1, e, e**2, e**4])`."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        memory = Memory(context, builder, MOMENTS)
        sums = memory.load(out, *arguments[:2])
        x = sums.like(arguments[2])
        half = x.pick([4, 1, 2, 3], 1) * x.pick([4, 5, 2, 3], 1)  # 1, e, e², e²
        powers = half * half.pick([4, 5, 6, 3], 1)
        memory.store(out, arguments[0], arguments[1], sums + powers * arguments[3])

    return types.void(out, _INDEX, _REAL, _REAL), generate


@intrinsic
def add_batch(_: object, out: Type, places: Type, errors: Type, i: Type) -> Intrinsic:
    """`add_powers(out, places[j], errors[j], 1)` for the cases `i : i + BATCH`."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        memory = Memory(context, builder, MOMENTS)
        first = arguments[3]
        for group in range(0, BATCH, 4):
            e = memory.load(errors, arguments[2], builder.add(first, first.type(group)))
            square = e * e
            # Transpose the four powers of four cases.
            low = [e.like(1).pick([k, k + 4, k + 2, k + 6], e) for k in (0, 1)]
            high = [square.pick([k, k + 4, k + 2, k + 6], square * square) for k in (0, 1)]
            for j in range(4):
                powers = low[j % 2].pick([k + j // 2 * 2 for k in (0, 1, 4, 5)], high[j % 2])
                case = builder.add(first, first.type(group + j))
                place = builder.load(memory.item(places, arguments[1], [case]))
                at = builder.zext(place, first.type)
                memory.store(out, arguments[0], at, memory.load(out, arguments[0], at) + powers)

    return types.void(out, places, errors, _INDEX), generate


@intrinsic
def move_sums(_: object, out: Type, at: Type, sums: Type, start: Type, size: Type) -> Intrinsic:
    """Move `size` values, a multiple of 4, from `sums[start:]` to `out[at:]`, and leave zeros."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        memory = Memory(context, builder, MOMENTS)
        target, to, source, first, count = arguments
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(MOMENTS)) as (i, _):
            values = memory.load(sums, source, builder.add(first, i))
            memory.store(out, target, builder.add(to, i), values)
            memory.store(sums, source, builder.add(first, i), values.like(0))

    return types.void(out, _INDEX, sums, _INDEX, _INDEX), generate


@intrinsic
def add_quadratics(
    _: object, out: Type, units: Type, c: Type, places: Type, errors: Type, w: Type, strides: Type
) -> Intrinsic:
    """For each case i, `out[units[i] * count :][:LANES] += w[i] * (c0 + c1 * e + c2 * e**2)`.

    Here `count, pitch = strides`, `e = errors[i * pitch]`, and
    `c0, c1, c2 = c[places[i * pitch] :][: 3 * LANES].reshape(3, LANES)`. There must be a case.
    The sum stays in a register for as long as the unit stays the same.
    """

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> None:
        memory = Memory(context, builder, LANES)
        target = arguments[0]
        count, pitch = cgutils.unpack_tuple(builder, arguments[6])
        cases = builder.extract_value(
            context.make_array(w)(context, builder, arguments[5]).shape, 0
        )

        def read(position: int, index: ir.Value) -> ir.Value:
            return builder.load(memory.item(signature.args[position], arguments[position], [index]))

        current = cgutils.alloca_once_value(builder, read(1, count.type(0)))

        def fetch() -> Vector:
            return memory.load(out, target, builder.mul(builder.load(current), count))

        def put(total: Vector) -> None:
            memory.store(out, target, builder.mul(builder.load(current), count), total)

        def add_case(total: Vector, i: ir.Value) -> Vector:
            unit = read(1, i)
            case = builder.mul(i, pitch)

            def move_on() -> Vector:
                put(total)
                builder.store(unit, current)
                return fetch()

            same = builder.icmp_signed("==", unit, builder.load(current))
            kept = total.choose(same, lambda: total, move_on)
            place = builder.zext(read(3, case), i.type)
            e = read(4, case)
            c0, c1, c2 = (
                memory.load(c, arguments[2], builder.add(place, i.type(power * LANES)))
                for power in range(3)
            )
            return kept + (c0 + (c1 + c2 * e) * e) * read(5, i)

        put(fetch().fold(count.type(0), cases, add_case))

    return types.void(out, units, c, places, errors, w, strides), generate
