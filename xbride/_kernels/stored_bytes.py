"""Loops over stored bytes, which Python could only run by taking the GIL for each step."""

import ctypes
import os
from functools import cache

import llvmlite.binding
import numpy as np
from numba.types import ExternalFunction, int64, intc, intp, void

from xbride._kernels.compiler.gufuncs import gufunc, jit, template
from xbride._kernels.compiler.memory import as_contiguous

# Addresses are passed as integers.
_pread = ExternalFunction("pread", intp(intc, intp, intp, int64))
_new_inflater = ExternalFunction("libdeflate_alloc_decompressor", intp())
_free_inflater = ExternalFunction("libdeflate_free_decompressor", void(intp))
_inflate = ExternalFunction("libdeflate_zlib_decompress", intc(intp, intp, intp, intp, intp, intp))

_CUT_SHORT = 1
_DAMAGED = 2


def read_runs(descriptor: int, starts: np.ndarray, out: np.ndarray) -> bool:
    """Fill a C-contiguous array from equal runs of a file's bytes. Gives whether it worked."""
    runs = out.reshape(starts.size, -1).view(np.uint8)
    whole = np.empty(starts.size, np.bool_)
    _read_runs(descriptor, starts, template(runs.shape[1]), runs, whole)
    return bool(whole.all())


@gufunc("(),(r),(b)->(r,b),(r)", outputs=2)
def _read_runs(
    descriptor: int, starts: np.ndarray, shape: np.ndarray, runs: np.ndarray, whole: np.ndarray
) -> None:
    length = runs.shape[1]
    for i in range(starts.size):
        whole[i] = _pread(descriptor, runs[i].ctypes.data, length, starts[i]) == length


@cache
def can_inflate() -> bool:
    """Whether there is `pread`, and the package `deflate` lets libdeflate be called directly.

    That is private to it. Through netCDF4, compressed archives take twice as long.
    """
    try:
        from deflate import _deflate

        library = ctypes.CDLL(_deflate.__file__)
        for name in (function.symbol for function in (_new_inflater, _free_inflater, _inflate)):
            llvmlite.binding.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
    except (ImportError, OSError, AttributeError):
        return False
    return hasattr(os, "pread")


def inflate_chunks(
    descriptor: int, starts: np.ndarray, sizes: np.ndarray, shuffled: bool, out: np.ndarray
) -> None:
    """Fill a C-contiguous array with a file's zlib chunks, one after another."""
    if not can_inflate():
        raise ImportError("libdeflate cannot be called. Reinstall the package deflate.")
    chunks = out.reshape(starts.size, -1).view(f"u{out.itemsize}")
    packed = np.empty(sizes.max(), np.uint8)
    faults = np.zeros(starts.size, np.uint8)
    planes = np.empty((out.itemsize if shuffled and out.itemsize > 1 else 0, chunks.shape[1]), "u1")
    _inflate_chunks(descriptor, starts, sizes, packed, planes, chunks, faults)
    if faults.any():
        raise OSError("a chunk is damaged" if _DAMAGED in faults else "it ends within a chunk")


@gufunc("(),(c),(c),(p),(b,n)->(c,n),(c)", outputs=2)
def _inflate_chunks(
    descriptor: int,
    starts: np.ndarray,
    sizes: np.ndarray,
    packed: np.ndarray,
    planes: np.ndarray,
    out: np.ndarray,
    faults: np.ndarray,
) -> None:
    inflater = _new_inflater()
    source = packed.ctypes.data
    length = out.shape[1] * out.itemsize
    for i in range(starts.size):
        target = planes.ctypes.data if planes.size else out[i].ctypes.data
        if _pread(descriptor, source, sizes[i], starts[i]) != sizes[i]:
            faults[i] = _CUT_SHORT
        elif not inflater or _inflate(inflater, source, sizes[i], target, length, 0):
            faults[i] = _DAMAGED
        elif planes.size:
            _unshuffle(as_contiguous(planes), out[i])
    _free_inflater(inflater)


@jit
def _unshuffle(planes: np.ndarray, out: np.ndarray) -> None:
    """HDF5 stores the first bytes of all values, then the second."""
    a = planes[0]
    b = planes[1]
    if out.itemsize == 2:
        for i in range(out.size):
            out[i] = a[i] | b[i] << 8
        return
    c = planes[2]
    d = planes[3]
    for i in range(out.size):
        out[i] = a[i] | b[i] << 8 | c[i] << 16 | d[i] << 24
    for byte in range(4, out.itemsize):
        plane = planes[byte]
        for i in range(out.size):
            out[i] |= np.uint64(plane[i]) << np.uint64(8 * byte)
