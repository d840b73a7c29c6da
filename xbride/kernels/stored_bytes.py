"""Loops over stored bytes, which Python could only run by taking the GIL for each step."""

import numpy as np
from numba import types

from xbride.kernels.compiler.gufuncs import gufunc, template
from xbride.kernels.compiler.memory import as_contiguous

_pread = types.ExternalFunction(
    "pread", types.intp(types.intc, types.uintp, types.uintp, types.int64)
)


def read_runs(descriptor: int, starts: np.ndarray, out: np.ndarray) -> bool:
    """Fill a C-contiguous array from equal runs of a file's bytes. Gives whether it worked."""
    runs, whole = out.reshape(starts.size, -1).view(np.uint8), np.empty(starts.size, np.bool_)
    _read_runs(descriptor, starts, template(runs.shape[1]), runs, whole)
    return bool(whole.all())


@gufunc("(),(r),(b)->(r,b),(r)", outputs=2)
def _read_runs(
    descriptor: int, starts: np.ndarray, shape: np.ndarray, runs: np.ndarray, whole: np.ndarray
) -> None:
    length = runs.shape[1]
    for i in range(starts.size):
        whole[i] = _pread(descriptor, runs[i].ctypes.data, length, starts[i]) == length


def unshuffle(planes: np.ndarray, out: np.ndarray) -> None:
    """Fill a C-contiguous array from HDF5's shuffled bytes: all first ones, then all second."""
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
