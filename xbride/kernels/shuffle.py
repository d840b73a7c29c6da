"""Undoing HDF5's shuffle filter, which stores all first bytes, then all second ones, and so on."""

import numpy as np

from xbride.kernels.compiler.gufuncs import gufunc
from xbride.kernels.compiler.instructions import as_contiguous


def unshuffle(planes: np.ndarray, out: np.ndarray) -> None:
    """Fill a C-contiguous array from its shuffled bytes."""
    _unshuffle(planes.reshape(out.itemsize, -1), out.reshape(-1).view(f"u{out.itemsize}"))


@gufunc("(b,n)->(n)")
def _unshuffle(planes: np.ndarray, out: np.ndarray) -> None:
    a, b = as_contiguous(planes[0]), as_contiguous(planes[1])
    if out.itemsize == 2:
        for i in range(out.size):
            out[i] = a[i] | b[i] << 8
        return
    c, d = as_contiguous(planes[2]), as_contiguous(planes[3])
    for i in range(out.size):
        out[i] = a[i] | b[i] << 8 | c[i] << 16 | d[i] << 24
    for byte in range(4, out.itemsize):
        plane = as_contiguous(planes[byte])
        for i in range(out.size):
            out[i] |= np.uint64(plane[i]) << np.uint64(8 * byte)
