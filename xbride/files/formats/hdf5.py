"""What h5py can tell of a NetCDF 4 file and netCDF4 cannot: where the bytes of its variables lie.

h5py is handed an open file, not a name. HDF5 refuses a second opening by name in one process unless
the flags are the same, and the user may have the file open.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xbride._kernels.stored_bytes import can_inflate
from xbride.files.formats import UnreadableFileError
from xbride.files.formats.direct import Layout

if TYPE_CHECKING:
    import h5py

# HDF5's numbers for its filters.
_SHUFFLE = 2
_DEFLATE = 1


def other_files(path: str) -> set[str]:
    """The files that this one takes data from, through links, virtual datasets or raw storage."""
    import h5py

    named: set[str] = set()
    with _opened(path) as file:

        def look_at(name: bytes, link: h5py.h5l.LinkInfo) -> None:
            if link.type == h5py.h5l.TYPE_EXTERNAL:
                named.add(os.fsdecode(file.id.links.get_val(name)[0]))
            if link.type != h5py.h5l.TYPE_HARD:
                return
            target = h5py.h5o.open(file.id, name)
            if isinstance(target, h5py.h5d.DatasetID):
                named.update(_files_behind(target.get_create_plist()))

        file.id.links.visit(look_at, info=True)
    return named


def require_sources(path: str, sources: set[str]) -> None:
    """HDF5 gives a virtual dataset's fill value, 0 by default, where its source is lost."""
    if os.environ.get("HDF5_VDS_PREFIX") or os.environ.get("HDF5_EXT_PREFIX"):
        return  # it looks in places of the user's choice
    folder = os.path.dirname(path)
    for source in sorted(sources):
        places = (
            source,
            os.path.join(folder, source),
            os.path.join(folder, os.path.basename(source)),
        )
        is_pattern = "%" in source
        if not is_pattern and not any(map(os.path.exists, places)):
            raise UnreadableFileError(
                f"{path!r} takes data from {source!r}, which does not exist. "
                "Put the two in one folder."
            )


@lru_cache(maxsize=4096)
def hdf5_layout(
    path: str, name: str, shape: tuple[int, ...], dtype: np.dtype, fingerprint: tuple[int, ...]
) -> Layout | None:
    """The layout of a variable in a file that has no `other_files`, as it is at `fingerprint`.

    Only plain numbers that are wholly written have one: in one block, or in chunks that are plain,
    deflated, or shuffled and deflated. `shape` and `dtype` are as netCDF4 sees them.
    """
    import h5py

    with _opened(path) as file:
        stored = file.get(name)
        if file.userblock_size or not isinstance(stored, h5py.Dataset):
            return None
        if "CLASS" in stored.attrs:  # a dimension of that name
            return None
        if stored.shape != shape or stored.dtype.newbyteorder("=") != dtype.newbyteorder("="):
            return None
        if stored.id.get_type() != h5py.h5t.py_create(stored.dtype):  # such as 12 bits in 16
            return None
        kind = stored.id.get_create_plist().get_layout()
        if kind == h5py.h5d.CHUNKED:
            return _chunked_layout(stored)
        if kind == h5py.h5d.CONTIGUOUS and (start := stored.id.get_offset()) is not None:
            return Layout(stored.dtype, shape, np.full([1] * len(shape), start))
        return None


def _chunked_layout(stored: "h5py.Dataset") -> Layout | None:
    properties = stored.id.get_create_plist()
    filters = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    if filters not in ([], [_DEFLATE], [_SHUFFLE, _DEFLATE]) or (filters and not can_inflate()):
        return None
    chunks: list[h5py.h5d.StoreInfo] = []
    stored.id.chunk_iter(chunks.append)
    grid = [math.ceil(size / step) for size, step in zip(stored.shape, stored.chunks, strict=True)]
    if len(chunks) != math.prod(grid) or any(chunk.filter_mask for chunk in chunks):
        return None

    at = tuple((np.array([chunk.chunk_offset for chunk in chunks]) // stored.chunks).T)
    starts = np.full(grid, -1, np.int64)
    starts[at] = [chunk.byte_offset for chunk in chunks]
    if starts.min() < 0:
        return None
    if not filters:
        return Layout(stored.dtype, stored.chunks, starts)
    sizes = np.empty(grid, np.int64)
    sizes[at] = [chunk.size for chunk in chunks]
    return Layout(stored.dtype, stored.chunks, starts, sizes, shuffled=_SHUFFLE in filters)


def _files_behind(properties: "h5py.h5p.PropDCID") -> list[str]:
    import h5py

    if properties.get_layout() == h5py.h5d.VIRTUAL:
        return [properties.get_virtual_filename(i) for i in range(properties.get_virtual_count())]
    count = properties.get_external_count()
    return [os.fsdecode(properties.get_external(i)[0]) for i in range(count)]


@contextmanager
def _opened(path: str) -> Iterator["h5py.File"]:
    """Under netCDF4's lock, as the two may share one HDF5 library."""
    import h5py

    with NETCDF4_PYTHON_LOCK, open(path, "rb") as source, h5py.File(source, "r") as file:
        yield file
