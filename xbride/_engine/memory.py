"""Refusing a result that cannot fit in memory before any work, and telling when it has run out."""

import contextlib
import errno
import re
import time
from pathlib import Path
from typing import Any

import xarray as xr

SURELY_FITS = 2**27
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
_REFUSALS = re.compile(
    "can't start new thread|failed to map segment|cannot allocate|memory allocation|out of memory",
    re.IGNORECASE,
)
WAY_OUT = (
    "Keep it lazy, as with ds.chunk(), and write it with to_zarr; or ask for fewer points or bins "
    "at a time."
)


class TooLargeError(MemoryError, ValueError):
    """A request whose result is larger than the memory that there is for it."""


def require_memory(size: float, way_out: str = WAY_OUT) -> None:
    """Raise if `size` bytes exceed what the machine and the job allow."""
    if size >= SURELY_FITS and size > (limit := memory_limit()):
        raise TooLargeError(
            f"The result needs {size / 1e9:,.1f} GB, but there are {limit / 1e9:,.1f} GB of "
            f"memory. {way_out}"
        )


def memory_limit() -> int:
    """The least of the machine's memory, `ulimit`, and the limits of this job's cgroups."""
    import psutil

    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(ImportError):
        import resource

        used = {resource.RLIMIT_AS: psutil.Process().memory_info().vms}
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS):
            if (soft := resource.getrlimit(kind)[0]) > 0:
                limits.append(max(0, soft - used.get(kind, 0)))
    for line in OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else ():
        _, controllers, path = line.split(":", 2)
        cgroup = Path(path.lstrip("/"))
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (cgroup, *cgroup.parents):  # a batch system limits the job, above the step
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((CGROUPS / controllers / folder / name).read_text()))
    return min(limits)


def is_lack_of_memory(error: BaseException) -> bool:
    """Libraries report it in many ways, and HDF5 as it does a corrupt file."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    if _REFUSALS.search(str(error)):
        return True
    return not isinstance(error, ValueError) and memory_limit() < SURELY_FITS


def guarded(result: xr.Dataset) -> xr.Dataset:
    """A lazy result that is not computed if it cannot fit. It can still be written or cut."""
    lazy = [
        variable for variable in result.data_vars.variables.values() if variable.chunks is not None
    ]
    size = 2 * sum(
        variable.nbytes for variable in lazy
    )  # chunks, and the arrays that they are joined into
    if size < SURELY_FITS or size <= memory_limit():
        return result
    import dask.array as da

    from xbride._engine.lazy import CountsAsDask

    asked: dict[str, tuple[float, float]] = {}

    class Guarded(da.Array, metaclass=CountsAsDask):
        def __dask_postcompute__(self) -> Any:
            """dask asks all the arrays of one computation in turn, before it starts."""
            asked[self.name] = (now := time.monotonic()), 2 * self.nbytes
            require_memory(sum(needed for then, needed in asked.values() if now - then < 1))
            return super().__dask_postcompute__()

        def __copy__(self) -> Any:
            return self

    for variable in lazy:
        variable.data = Guarded(
            variable.data.dask, variable.data.name, variable.data.chunks, meta=variable.data
        )
    return result
