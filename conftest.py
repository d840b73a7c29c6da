"""Settings shared by the tests and the docstring examples."""

import gc
import os
from collections.abc import Iterator

import matplotlib as mpl
import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
mpl.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


def pytest_configure() -> None:
    """The notice of compiling would land in the output of whichever test came first."""
    from xbride._kernels.compiler import cache

    cache._ANNOUNCED.set()


def pytest_collection_finish() -> None:
    """Searching the imported libraries for garbage would take a tenth of the run."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _close_figures() -> Iterator[None]:
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def _close_files() -> Iterator[None]:
    """Close what a test left open, before the garbage collector does so in a later test's thread.

    The oldest xarray takes no lock then, and netCDF-C crashes if another thread is reading.
    """
    yield
    from xarray.backends.file_manager import FILE_CACHE

    while FILE_CACHE:
        FILE_CACHE.popitem()[1].close()
