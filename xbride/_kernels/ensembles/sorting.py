"""A tile of members as (member, lane), sorted in vectors; and the CRPS, which needs that order."""

from functools import cache

import numpy as np

from xbride._kernels.compiler.gufuncs import inline, jit
from xbride._kernels.compiler.instructions import WIDE, order_rows
from xbride._kernels.compiler.lanes import Lanes, all_lanes, first_lanes, like, put, row, where
from xbride._kernels.compiler.memory import CACHE_LINE, as_contiguous, on_stack, prefetch


@cache
def network(size: int) -> np.ndarray:
    """The pairs that Batcher's merge exchange compares, which sort any `size` values."""
    pairs = []
    top = 1 << max(0, size - 1).bit_length() >> 1
    for p in (top >> shift for shift in range(top.bit_length())):
        q = top
        r = 0
        d = p
        while d:
            pairs += [(i, i + d) for i in range(size - d) if i & p == r]
            q, r, d = q >> 1, p, q - p
    return np.array(pairs, np.int64).reshape(-1, 2)


@inline
def rows_of_lanes(rows: int, of_type: np.ndarray) -> np.ndarray:
    """Zeros (row, lane) that start on a cache line. Otherwise each vector would straddle two."""
    spare = np.zeros((rows + 1) * WIDE, of_type.dtype)
    first = -np.int64(spare.ctypes.data) % CACHE_LINE // spare.itemsize
    return spare[first : first + rows * WIDE].reshape(rows, WIDE)


@jit
def lanes_of(line: np.ndarray, beyond: float) -> Lanes:
    """The first `WIDE` values in float64. A line that is shorter goes on with `beyond`."""
    padded = on_stack(WIDE, np.float64)
    if line.size >= WIDE:
        return like(padded, first_lanes(line))
    for i in range(WIDE):
        padded[i] = line[i] if i < line.size else beyond
    return row(padded, 0)


@jit
def load(members: np.ndarray, ahead: int, tile: np.ndarray) -> Lanes:
    """From up to `WIDE` cases (case, member), and how many members each has.

    Missing ones become infinite, so they sort last. The memory so many bytes `ahead` is fetched.
    """
    size = members.shape[1]
    if members.shape[0] >= WIDE and members.strides[0] == members.itemsize:
        for m in range(size):
            line = as_contiguous(members[:, m])
            prefetch(line, ahead)
            prefetch(line, ahead + 64)
            put(tile, m, row(line, 0))
    else:
        for i in range(min(WIDE, members.shape[0])):
            case = members[i]
            for m in range(0, size, 16):
                prefetch(case, ahead + m * case.strides[0])
            for m in range(size):
                tile[m, i] = case[m]
    count = like(tile, 0)
    for m in range(size):
        count = where(row(tile, m) == row(tile, m), count + 1, count)
    if not all_lanes(count == size):
        for m in range(size):
            put(tile, m, where(row(tile, m) < np.inf, row(tile, m), np.inf))
    return like(on_stack(1, np.float64), count)


@jit
def sort(tile: np.ndarray, pairs: np.ndarray) -> None:
    for pair in range(pairs.shape[0]):
        order_rows(tile, pairs[pair, 0] * WIDE, pairs[pair, 1] * WIDE)


@jit
def score(tile: np.ndarray, count: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """The CRPS and the fair one, of a sorted tile. With too few members they are NaN."""
    distance = spread = 0 * count  # the spread is half the sum of all pairs' distances
    size = tile.shape[0]
    if all_lanes(count == size):  # as is usual, and takes half the time
        for m in range(size):
            d = row(tile, m) - y
            distance += abs(d)
            spread += (2 * m + 1 - size) * d
    else:
        for m in range(size):
            d = where(m < count, row(tile, m) - y, 0)
            distance += abs(d)
            spread += (2 * m + 1 - count) * d
    fair = where(count > 1, (distance - spread / (count - 1)) / count, np.nan)
    return (distance - spread / count) / count, fair
