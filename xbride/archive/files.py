"""One file as a lazy Dataset, whose reads name the file if they fail."""

import importlib.util
import inspect
import os
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from dask.base import tokenize
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xbride.archive.chunking import Wishes, choose_chunks
from xbride.archive.formats import engine_for, naming
from xbride.archive.packing import Packing, real_attrs
from xbride.conventions.calendars import decoded
from xbride.conventions.stamps import grib_time_dims, with_opening_stamps

_EXTRAS = {"zarr": "zarr", "cfgrib": "grib"}
_AS_STORED: dict[str, Any] = dict.fromkeys(
    ["mask_and_scale", "decode_times", "decode_timedelta", "cache"], False
)
if "create_default_indexes" in inspect.signature(xr.open_dataset).parameters:
    _AS_STORED["create_default_indexes"] = False  # a third of the time, and they are made again


@dataclass(frozen=True)
class StoredArray:
    """A variable on disk, as dask reads it.

    A NetCDF file is opened for each read and closed again: an open one keeps a chunk cache of many
    megabytes, and xarray keeps up to 128 open. Other formats are read through `lazy`.
    """

    path: str
    name: Hashable
    shape: tuple[int, ...]
    packing: Packing
    lazy: xr.Variable | None

    @property
    def dtype(self) -> np.dtype:
        return self.packing.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        with naming(self.path):
            if self.lazy is not None:
                raw = np.array(self.lazy[index].values)
            else:
                with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(self.path) as dataset:
                    variable = dataset.variables[str(self.name)]
                    variable.set_auto_maskandscale(False)
                    raw = variable[index]
        return self.packing.unpack(raw)


def require_extra(engine: str, path: str) -> None:
    """Raise if the optional package behind an engine is not installed."""
    if engine in _EXTRAS and importlib.util.find_spec(engine) is None:
        raise ImportError(
            f"{path!r} needs the package {engine}. Install xbride[{_EXTRAS[engine]}]."
        )


def open_file(path: str, wishes: Wishes) -> xr.Dataset:
    """Coordinates in memory and decoded; numeric data as dask arrays."""
    with naming(path):
        engine = engine_for(path)
        require_extra(engine, path)
        with xr.open_dataset(path, engine=engine, **_AS_STORED, **_options(engine, path)) as raw:
            labels = _label_names(raw)
            coords = {name: _loaded(raw, name) for name in labels}
            data = {
                name: _lazy(raw, name, path, engine, wishes)
                if variable.ndim and variable.dtype.kind in "fiu"
                else _loaded(raw, name)
                for name, variable in raw.variables.items()
                if name not in labels
            }
    dataset = with_opening_stamps(xr.Dataset(data, coords, raw.attrs))
    dataset.encoding["source"] = path
    return dataset


def fingerprint(path: str) -> list[int]:
    """The size and the time of last change, of a file or of all files in a store."""
    inside = [os.path.join(root, name) for root, _, names in os.walk(path) for name in names]
    stats = [os.stat(file) for file in inside or [path]]
    return [sum(stat.st_size for stat in stats), max(stat.st_mtime_ns for stat in stats)]


def _options(engine: str, path: str) -> dict[str, Any]:
    if engine == "cfgrib":  # with no index files beside the archive
        return {"indexpath": "", "errors": "raise", "time_dims": grib_time_dims(path)}
    return {"consolidated": False} if engine == "zarr" else {}


def _label_names(raw: xr.Dataset) -> list[Hashable]:
    """The coordinates, and the variables that only describe them."""
    describing = {"valid_time"}
    for variable in raw.variables.values():
        describing |= {str(variable.attrs.get(key)) for key in ("bounds", "grid_mapping")}
    dated = {n for n, v in raw.variables.items() if " since " in str(v.attrs.get("units", ""))}
    return [name for name in raw.variables if name in raw.coords or name in describing | dated]


def _loaded(raw: xr.Dataset, name: Hashable) -> xr.Variable:
    variable = raw.variables[name]
    attrs = real_attrs(variable)
    for owner in raw.variables.values():
        if owner.attrs.get("bounds") == name:  # bounds have their coordinate's units
            attrs = {k: owner.attrs[k] for k in ("units", "calendar") if k in owner.attrs} | attrs
    values = Packing.of(variable).unpack(np.array(variable.values))
    return decoded(xr.Variable(variable.dims, values, attrs))


def _lazy(raw: xr.Dataset, name: Hashable, path: str, engine: str, wishes: Wishes) -> xr.Variable:
    variable = raw.variables[name]
    packing = Packing.of(variable)
    if engine == "cfgrib":  # a message is a whole field
        field = [d for d in variable.dims if d in ("latitude", "longitude", "y", "x", "values")]
        variable.encoding["chunks"] = [n if d in field else 1 for d, n in variable.sizes.items()]
    sizes = choose_chunks(raw, name, packing.dtype.itemsize, wishes)
    data = da.from_array(
        StoredArray(path, name, variable.shape, packing, None if engine == "netcdf4" else variable),
        sizes,
        name=f"read-{tokenize(path, str(name), sizes, fingerprint(path))}",
        fancy=False,
        meta=np.empty((0,) * variable.ndim, packing.dtype),
        inline_array=True,
    )
    return xr.Variable(variable.dims, data, real_attrs(variable), packing.slack.encoding)
