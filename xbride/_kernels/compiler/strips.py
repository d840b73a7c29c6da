"""How kernels walk a (point, pooled, step) block in the order that its memory is laid out.

They take a *strip* at a time: neighbouring points at one time, or neighbouring cases of one point.
"""

import math

import numpy as np

from xbride._kernels.compiler.gufuncs import inline, jit
from xbride._kernels.compiler.memory import CACHE_LINE

STRIP = 256  # the sums of that many points stay in the L2 cache


def _cost(block: np.ndarray, axis: int) -> tuple[bool, float]:
    """Short axes come last, as every strip has an overhead; then the smallest stride wins."""
    length = block.shape[axis]
    stride = abs(block.strides[axis])
    return (True, -length) if length < 8 else (False, stride or np.inf)


def runs_across_points(block: np.ndarray) -> bool:
    """Whether strips of points are the fastest way through a block."""
    return _cost(block, -3) < min(_cost(block, -2), _cost(block, -1))


def runs_along_pooled(block: np.ndarray) -> bool:
    """Whether one point's cases are read faster along the pooled axis than along the steps."""
    return _cost(block, -2) < _cost(block, -1)


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.empty(size + CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


@inline
def aligned_scratch(size: int) -> np.ndarray:
    """Inside a kernel, at least `size` zeros that start on a cache line."""
    spare = np.zeros(size + 8)
    return spare[-np.int64(spare.ctypes.data) % 64 // 8 :]


@inline
def strip(block: np.ndarray, k: int, s: int, t: int, across: bool, length: int) -> np.ndarray:
    """Up to `length` values from [k, s, t] onwards, across the points or along the last axis."""
    return block[k : k + length, s, t] if across else block[k, s, t : t + length]


@jit
def bytes_ahead(block: np.ndarray, across: bool) -> int:
    """The distance to the fourth strip from here."""
    return 4 * (block.strides[2] if across else STRIP * block.itemsize)
