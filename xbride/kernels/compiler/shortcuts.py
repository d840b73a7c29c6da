"""Work that Numba would do on first use, and that no kernel needs.

It optimises each helper and makes machine code of it, does both again in every caller, and once
more around the kernel as a ufunc. Here only the kernel gets that treatment. Without
`_ForLinking`, or without `unoptimised`, the first use takes about 15% longer.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

NEWEST_KNOWN = (0, 68)  # `_ForLinking` uses Numba's internals, so later versions go the usual way


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel that it is linked into."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _ForLinking(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
        # Numba wants some built-in method to know the helper by. It is never called.
        state.targetctx = state.targetctx.subtarget(
            get_executable=lambda library, *_: library.__sizeof__
        )
        return super().define_pipelines()


HELPER_COMPILER = _ForLinking if numba.version_info.short <= NEWEST_KNOWN else Compiler


@contextmanager
def unoptimised() -> Iterator[None]:
    """For the ufunc's loop, which only calls a kernel that has been optimised."""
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
