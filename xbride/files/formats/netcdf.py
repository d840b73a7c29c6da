"""NetCDF files: their headers through netCDF4, and their data directly where that is possible.

The direct way is only a shortcut. netCDF4 reads what it does not know or fails on, so only the
library ever calls a file corrupt.
"""

import mmap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import netCDF4
import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xbride._engine.workspace import ScratchError, Workspace
from xbride.files.formats import chosen_group
from xbride.files.formats.cf import cf_file
from xbride.files.formats.classic import classic_layouts
from xbride.files.formats.direct import Layout
from xbride.files.formats.hdf5 import hdf5_layout, other_files, require_sources
from xbride.files.packing import Packing
from xbride.files.stored import (
    File,
    Positions,
    Stored,
    fingerprint,
    read_by_runs,
    require_unchanged,
)


def open_netcdf(path: str, group: str | None, classic: bool) -> File:
    seen = tuple(fingerprint(path))
    layouts = classic_layouts(path) if classic else {}
    plain_hdf5 = not classic and _is_self_contained(path)
    with _opened(path, plain_hdf5) as root:
        groups = dict(_groups(root))
        filled = [
            name
            for name, candidate in groups.items()
            if candidate.variables.keys() - candidate.dimensions.keys()
        ]
        chosen = groups[chosen_group(path, group, filled)]
        variables = dict(chosen.variables)
        parent = chosen.parent
        while parent is not None:  # coordinates are inherited
            coords = {n: v for n, v in parent.variables.items() if v.dimensions == (n,)}
            variables = coords | variables
            parent = parent.parent
        headers = {
            name: (v.dimensions, np.dtype(v.dtype), v.__dict__) for name, v in variables.items()
        }

        def values(name: str) -> np.ndarray:
            variables[name].set_auto_maskandscale(False)
            variables[name].set_auto_chartostring(False)
            return np.asarray(variables[name][...])

        def stored(name: str) -> Stored:
            variable = variables[name]
            chunks = variables[name].chunking()
            where = f"{chosen.path.rstrip('/')}/{name}"
            reader = _Reader(
                path, where, variable.shape, headers[name][1], seen, plain_hdf5, layouts.get(name)
            )
            packing = Packing.of(headers[name][2], variable.dtype, default_fill=True)
            return Stored(
                path, variable.shape, packing, reader, chunks if isinstance(chunks, list) else None
            )

        return cf_file(path, headers, root.__dict__ | chosen.__dict__, values, stored)


def _is_self_contained(path: str) -> bool:
    """Whether an HDF5 file is known to hold all its data itself."""
    try:
        sources = other_files(path)
    except Exception:
        return False
    require_sources(path, sources)
    return not sources


@dataclass(frozen=True)
class _Reader:
    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fingerprint: tuple[int, ...]
    plain_hdf5: bool
    classic: Layout | None

    def __call__(self, positions: Positions, raw: np.ndarray, work: Workspace) -> None:
        require_unchanged(self.path, self.fingerprint)
        if self._read_directly(positions, raw, work):
            return
        with _opened(self.path, self.plain_hdf5) as root:
            variable = root[self.name]
            variable.set_auto_maskandscale(False)
            read_by_runs(variable, positions, raw)

    def _read_directly(self, positions: Positions, raw: np.ndarray, work: Workspace) -> bool:
        try:
            layout = self.classic
            if self.plain_hdf5:
                layout = hdf5_layout(self.path, self.name, self.shape, self.dtype, self.fingerprint)
            if layout is None or max(layout.chunk) == 1:  # the library buffers such small records
                return False
            with open(self.path, "rb", buffering=0) as file:
                layout.read(file, (self.path, self.name), positions, raw, work)
        except (MemoryError, ScratchError):  # these are the machine's
            raise
        except Exception:
            return False
        return True


@contextmanager
def _opened(path: str, plain_hdf5: bool) -> Iterator[netCDF4.Dataset]:
    """Under xarray's lock, as netCDF-C must not be entered twice at once.

    A self-contained NetCDF 4 file is opened as a memory map, if the system grants one. By name,
    netCDF-C would read up to 4 MB of it, and would share its state with any handle that the user
    has open, which crashes on text labels.
    """
    with NETCDF4_PYTHON_LOCK, ExitStack() as stack:
        root = None
        if plain_hdf5:
            with suppress(OSError), open(path, "rb") as file:
                mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                root = netCDF4.Dataset("mapped", memory=mapped)
                stack.enter_context(mapped)
        yield stack.enter_context(netCDF4.Dataset(path) if root is None else root)


def _groups(node: netCDF4.Dataset) -> Iterator[tuple[str, netCDF4.Dataset]]:
    yield node.path, node
    for child in node.groups.values():
        yield from _groups(child)
