"""Work that would be done while a kernel compiles, and that no kernel needs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba


@contextmanager
def unoptimised() -> Iterator[None]:
    """For the ufunc's loop, which only calls a kernel that has been optimised.

    Numba has no public switch for it. Without this, the first use takes about 15% longer.
    """
    config: Any = numba.config
    usual = config.OPT
    config.OPT = type(config.OPT)(0)
    try:
        yield
    finally:
        config.OPT = usual


@contextmanager
def keeping_garbage() -> Iterator[None]:
    """Collecting it would go through all of xarray and dask again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
