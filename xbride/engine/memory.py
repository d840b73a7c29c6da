"""Refusing a result that cannot fit in memory, before any work is spent on it."""

SURELY_FITS = 2**28


class TooLargeError(MemoryError, ValueError):
    """A request whose result is larger than the memory that there is for it."""


def require_memory(size: int, way_out: str, limit: int | None = None) -> None:
    """Raise if `size` bytes exceed `limit`, by default what the machine or the job allows."""
    if limit is None:
        if size < SURELY_FITS:
            return
        from distributed.system import MEMORY_LIMIT  # knows of cgroups and ulimit; slow to import

        limit = MEMORY_LIMIT
    if size > limit:
        raise TooLargeError(
            f"The result needs {size / 1e9:,.1f} GB, but there are {limit / 1e9:,.1f} GB of "
            f"memory. {way_out}"
        )
