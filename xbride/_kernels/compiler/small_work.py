"""Letting small inputs of any dtype share the kernels' versions for float64.

They take milliseconds to convert, and a version of their own would take seconds to compile.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

SMALL_BYTES = 2**25
_WHOLE_BYTES: ContextVar[float | None] = ContextVar("whole_bytes", default=None)


@contextmanager
def work_on(nbytes: float) -> Iterator[None]:
    """Say how large the whole is that the blocks are from. A part of larger work counts as that."""
    token = _WHOLE_BYTES.set(max(nbytes, _WHOLE_BYTES.get() or 0))
    try:
        yield
    finally:
        _WHOLE_BYTES.reset(token)


def widened_if_small(block: np.ndarray) -> np.ndarray:
    """Return a block of small work as float64. This may reorder it in memory, so call it first."""
    nbytes = _WHOLE_BYTES.get()
    if nbytes is None or nbytes > SMALL_BYTES or block.dtype == np.float64:
        return block
    return np.broadcast_to(unbroadcast(block).astype(np.float64), block.shape)


def unbroadcast(array: np.ndarray) -> np.ndarray:
    """A view with length one along the axes that only repeat."""
    return array[tuple(slice(None) if stride else slice(0, 1) for stride in array.strides)]
