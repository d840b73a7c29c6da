"""Choosing dask chunks from a file's own layout."""

import math
from collections.abc import Hashable, Sequence

import xarray as xr

from xbride.meaning.conventions import roles

CHUNK_BYTES = 2**25
CHUNK_POINTS = 2**17  # their sums take about 90 MB
CHUNK_STEPS = 32  # unless that is under FEWEST_BYTES: each observation is needed at every lead
MOST_FILES = 8  # in one chunk
FEWEST_BYTES = 2**20  # in a chunk: smaller reads are all overhead


def choose_chunks(
    dataset: xr.Dataset, name: Hashable, stored: Sequence[int] | None
) -> dict[Hashable, int]:
    """Whole multiples of the stored chunks, so that nothing is decompressed twice.

    They grow over the members first, and then from the fastest axis to the slowest.
    """
    variable = dataset.variables[name]
    itemsize = variable.dtype.itemsize
    role = {dim: roles.role_of(dataset, dim) for dim in variable.dims}
    sizes = dict(zip(variable.dims, stored or (1,) * variable.ndim, strict=True))
    sizes = {dim: max(1, min(size, variable.sizes[dim])) for dim, size in sizes.items()}
    points = [d for d in variable.dims if role[d] not in (roles.MEMBER, roles.START, roles.TIME)]

    members = [dim for dim in variable.dims if role[dim] is roles.MEMBER]
    for dim in dict.fromkeys((*members, *reversed(variable.dims))):
        room = CHUNK_BYTES // (itemsize * math.prod(sizes.values()))
        if dim in points:
            room = min(room, CHUNK_POINTS // math.prod(sizes[d] for d in points))
        elif role[dim] is not roles.MEMBER:
            worthwhile = FEWEST_BYTES // (itemsize * math.prod(sizes.values()))
            room = min(room, max(CHUNK_STEPS // sizes[dim], worthwhile))
        count = max(1, math.ceil(variable.sizes[dim] / sizes[dim]))
        even = math.ceil(count / math.ceil(count / max(1, room)))
        sizes[dim] = max(1, min(variable.sizes[dim], sizes[dim] * even))
    return sizes


def merged(sizes: Sequence[int], step_bytes: int) -> tuple[int, ...]:
    """Small files' chunks, taken together: a task costs as much time as reading a megabyte."""
    longest = max(*sizes, 1)
    fitting = CHUNK_BYTES // max(1, step_bytes * longest)
    count = max(1, min(MOST_FILES, fitting, CHUNK_STEPS // longest))
    return tuple(sum(sizes[i : i + count]) for i in range(0, len(sizes), count))
