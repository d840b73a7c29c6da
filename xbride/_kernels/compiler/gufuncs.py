"""Generalized ufuncs that compile on first use and are cached on disk where that is possible."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike

from xbride._kernels.compiler.cache import cached

F = TypeVar("F", bound=Callable[..., Any])

# NumPy keeps the GIL unless a gufunc's outputs span over 500 elements, however large its inputs.
# Kernels that can reduce a big block to one point have an output of this length to get past that.
# Numba's `nogil` does not reach a gufunc, so without it threads would take turns at pooled sums.
BALLAST = 512

_HELPER: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # private. Without it, compiling and a serial variance take 15% longer
}
_COMPILING = threading.Lock()


def jit(function: F) -> F:
    """Mark a function that kernels call. Division follows IEEE rules and never raises.

    It may not allocate or return arrays. In return it counts no references to its arguments, which
    in a short function costs more than the arithmetic.
    """
    return cast(F, numba.njit(forceinline=True, **_HELPER)(function))


def apart(function: F) -> F:
    """Like `jit`, for a long or rare path whose set-up should stay out of the caller's loops."""
    return cast(F, numba.njit(**_HELPER)(function))


def inline(function: F) -> F:
    """Mark a function that is pasted into its caller, and so may return a view."""
    return cast(F, numba.njit(inline="always")(function))


def gufunc(
    layout: str, *, outputs: int = 1
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a generalized ufunc that is compiled for each set of dtypes when it first meets it.

    The caller passes the last `outputs` arguments as C-contiguous arrays to be written.
    """
    ranks = [len(dims.split(",")) if dims else 0 for dims in _core_dims(layout)]

    def decorate(loop: Callable[..., None]) -> Callable[..., None]:
        compiled: dict[tuple[np.dtype, ...], Callable[..., None]] = {}

        def call(*arguments: ArrayLike) -> None:
            arrays = [np.asarray(argument) for argument in arguments]
            dtypes = tuple(array.dtype for array in arrays)
            with _COMPILING:
                if dtypes not in compiled:
                    compiled[dtypes] = _compile(loop, layout, _types(dtypes, ranks, outputs))
            with np.errstate(all="ignore"):  # NaN is ordinary data here
                compiled[dtypes](*arrays)

        call.__doc__ = loop.__doc__
        return call

    return decorate


@cache
def template(*shape: int) -> np.ndarray:
    """An argument that only carries a shape: Numba wants each output dimension in some input."""
    return np.broadcast_to(False, shape)


def _core_dims(layout: str) -> list[str]:
    return layout.replace("->", ",")[1:-1].split("),(")


def _types(
    dtypes: tuple[np.dtype, ...], ranks: list[int], outputs: int
) -> tuple[numba.types.Type, ...]:
    scalars = [numba.from_dtype(dtype) for dtype in dtypes]
    inputs = [
        numba.types.Array(scalar, rank, "A") if rank else scalar
        for scalar, rank in zip(scalars[:-outputs], ranks, strict=False)
    ]
    written = [
        numba.types.Array(scalar, max(rank, 1), "C")
        for scalar, rank in zip(scalars[-outputs:], ranks[-outputs:], strict=True)
    ]
    return (*inputs, *written)


def _compile(
    loop: Callable[..., None], layout: str, types: tuple[numba.types.Type, ...]
) -> Callable[..., None]:
    def build(use_cache: bool) -> Callable[..., None]:
        kernel = numba.guvectorize(layout, cache=use_cache)(loop)
        kernel.add(types)
        return kernel.build_ufunc().ufunc

    with _keeping_garbage():
        return cached(loop.__name__.strip("_"), str(types), build)


@contextmanager
def _keeping_garbage() -> Iterator[None]:
    """Pause the garbage collector, which would go through all of xarray again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
