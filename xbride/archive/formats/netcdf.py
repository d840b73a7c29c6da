"""NetCDF files: their headers through netCDF4, and their data directly where that is possible."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xbride.archive.formats import chosen_group
from xbride.archive.formats.cf import cf_file
from xbride.archive.formats.classic import classic_layouts
from xbride.archive.formats.direct import Layout, hdf5_layout
from xbride.archive.packing import Packing
from xbride.archive.stored import (
    File,
    Positions,
    Stored,
    fingerprint,
    read_by_runs,
    require_unchanged,
)
from xbride.engine.workspace import Workspace


def open_netcdf(path: str, group: str | None, classic: bool) -> File:
    seen, layouts = tuple(fingerprint(path)), classic_layouts(path) if classic else {}
    with _opened(path, classic) as root:
        groups = dict(_groups(root))
        filled = [
            name for name, own in groups.items() if own.variables.keys() - own.dimensions.keys()
        ]
        own = node = groups[chosen_group(path, group, filled)]
        variables = dict(own.variables)
        while (node := node.parent) is not None:  # coordinates are inherited
            variables = {
                n: v for n, v in node.variables.items() if v.dimensions == (n,)
            } | variables
        headers = {
            name: (v.dimensions, np.dtype(v.dtype), v.__dict__) for name, v in variables.items()
        }

        def values(name: str) -> np.ndarray:
            variables[name].set_auto_maskandscale(False)
            variables[name].set_auto_chartostring(False)
            return np.asarray(variables[name][...])

        def stored(name: str) -> Stored:
            variable, chunks = variables[name], variables[name].chunking()
            where = f"{own.path.rstrip('/')}/{name}"
            reader = _Reader(path, where, variable.shape, seen, layouts.get(name))
            packing = Packing.of(headers[name][2], variable.dtype, default_fill=True)
            return Stored(
                path, variable.shape, packing, reader, chunks if isinstance(chunks, list) else None
            )

        return cf_file(path, headers, root.__dict__ | own.__dict__, values, stored)


@dataclass(frozen=True)
class _Reader:
    path: str
    name: str
    shape: tuple[int, ...]
    fingerprint: tuple[int, ...]
    classic: Layout | None

    def __call__(self, positions: Positions, raw: np.ndarray, work: Workspace) -> None:
        require_unchanged(self.path, self.fingerprint)
        layout = self.classic or hdf5_layout(self.path, self.name, self.shape, self.fingerprint)
        if layout is not None:
            with open(self.path, "rb", buffering=0) as file:
                layout.read(file, (self.path, self.name), positions, raw, work)
            return
        with _opened(self.path, classic=False) as root:
            variable = root[self.name]
            variable.set_auto_maskandscale(False)
            read_by_runs(variable, positions, raw)


@contextmanager
def _opened(path: str, classic: bool) -> Iterator[netCDF4.Dataset]:
    """Under xarray's lock, as netCDF-C must not be entered twice at once.

    A NetCDF 4 file is opened as a memory map. By name, netCDF-C would read up to 4 MB of it, and
    would share its state with any handle that the user has open, which crashes on text labels.
    """
    if classic:
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as root:
            yield root
        return
    with open(path, "rb") as file:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset("mapped", memory=mapped) as root:
        yield root
    mapped.close()


def _groups(node: Any) -> Iterator[tuple[str, Any]]:
    yield node.path, node
    for child in node.groups.values():
        yield from _groups(child)
