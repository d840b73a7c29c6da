"""GRIB files as arrays: every message has a place, and a place with no message is NaN."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.selections import outer
from xbride._engine.workspace import Workspace
from xbride.files.formats import UnreadableFileError, naming
from xbride.files.formats.direct import read_kept
from xbride.files.formats.grib.grids import Grid
from xbride.files.formats.grib.scans import LOCK, Messages, Scan, stream
from xbride.files.formats.grib.variables import Variables, variables_of
from xbride.files.packing import Packing
from xbride.files.paths import overlapping
from xbride.files.stored import File, Positions, Stored, label, require_unchanged
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.periods import LENGTH, MARK

_JOINED_ALONG = ("number", "time", "indexing_time", "step", "forecastMonth")

Labels = dict[str, dict[str, set[Any]]]  # the values along each dimension, by variable


def grib_files(scans: Sequence[Scan]) -> list[File]:
    """Files that share a parameter get the same variables, as if all messages were in one."""
    groups = overlapping(scans, lambda scan: {kind[0] for kind in scan.kinds})
    for scan in scans:
        if any(messages.grid.from_another_corner for messages in scan.kinds.values()):
            warn(
                f"{scan.path!r} is scanned from the north or the east, but ecCodes takes its first "
                "point for the south-west corner. Check its positions, or convert it to a "
                "latitude-longitude grid."
            )
            break
    return [file for group in groups for file in _with_shared_variables(group)]


def _with_shared_variables(scans: Sequence[Scan]) -> list[File]:
    held = variables_of(scans)
    models: Variables = {}
    for variables in held:
        models |= {name: variables[name] for name in variables if name not in models}
    is_whole = all(variables.keys() == models.keys() for variables in held)
    of_all = {} if is_whole else _labels(held)
    ranged = {name for file in held for name in file if file[name].table["length"].any()}
    blank = {name: model.with_table(model.table[:0]) for name, model in models.items()}

    files = []
    for scan, variables in zip(scans, held, strict=True):
        labels = _labels([variables])
        if not is_whole:  # a variable that this file lacks needs its levels too
            labels = {dim: _completed(dim, labels, of_all) for dim in of_all}
        with naming(scan.path):
            files.append(_file(scan, blank | variables, labels, ranged))
    return files


def _labels(files: Sequence[Variables]) -> Labels:
    labels: Labels = {}
    for variables in files:
        for name, messages in variables.items():
            for dim in messages.labels:
                values = labels.setdefault(dim, {}).setdefault(name, set())
                values.update(messages.table[dim].tolist())
    return labels


def _completed(dim: str, of_file: Labels, of_all: Labels) -> dict[str, set[Any]]:
    """A file keeps its own starts, steps and members, and takes the other labels of all files."""
    if dim in _JOINED_ALONG and dim in of_file:
        return dict.fromkeys(of_all[dim], set().union(*of_file[dim].values()))
    return of_all[dim]


def _file(scan: Scan, variables: Variables, labels: Labels, ranged: set[str]) -> File:
    """The variables in `ranged` are statistics over ranges of steps."""
    coords: dict[str, xr.Variable] = {}
    arrays = {}
    for name, messages in variables.items():
        attrs = dict(messages.attrs)
        dims = []
        for dim in (dim for dim in labels if name in labels[dim]):
            known = messages.label_attrs.get(dim, {})
            values = sorted(
                set().union(*labels[dim].values()), reverse="decreasing" in known.values()
            )
            if dim == attrs["GRIB_typeOfLevel"] and _has_a_level_each(dim, labels[dim]):
                attrs["GRIB_level"] = min(labels[dim][name])
                continue
            coords[dim] = xr.Variable([dim], values, known)
            if len(values) > 1:
                dims.append(dim)
        _add_grid(scan.path, name, messages.grid, coords)

        places, lengths = _placed(messages, {dim: coords[dim].values for dim in dims})
        if name in ranged:
            length = _where_it_varies(xr.Variable(dims, lengths))
            length.attrs = {"units": scan.step_units, MARK: "step"}
            attrs[LENGTH] = f"{LENGTH}_{name}"
            coords[attrs[LENGTH]] = length
        grid = messages.grid
        stored = Stored(
            path=scan.path,
            shape=places.shape + grid.shape,
            packing=Packing.of({}, np.dtype("f4")),
            reader=_Reader(scan.path, scan.fingerprint, places, replace(grid, coords={})),
            chunks=(1,) * len(dims) + grid.shape,
        )
        arrays[name] = stored.unread([*dims, *grid.dims], attrs)

    coords = {n: c[0] if n in labels and c.size == 1 else c for n, c in coords.items()}
    coords = _decoded(coords, scan.step_units)
    attrs = {"Conventions": "CF-1.7"}
    return File(scan.path, arrays | coords, set(coords), attrs, {scan.path: scan.fingerprint})


def _has_a_level_each(dim: str, levels: dict[str, set[Any]]) -> bool:
    """As 2 m temperature and 10 m wind have. An axis of their levels would be half empty."""
    several = len(set().union(*levels.values())) > 1
    single = all(len(values) == 1 for values in levels.values())
    return several and single and not dim.startswith("isobaric")


def _placed(messages: Messages, axes: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each message's place in the file and the length of its range, along the axes."""
    shape = [values.size for values in axes.values()]
    table = messages.table
    flat = np.zeros(len(table), int)
    for dim, values in axes.items():
        flat = flat * values.size + pd.Index(values).get_indexer(table[dim])
    places = np.full(shape, None, object)
    lengths = np.full(shape, np.nan)
    places.flat[flat] = table["place"].to_numpy(object)
    lengths.flat[flat] = table["length"].to_numpy()
    return places, lengths


def _decoded(coords: dict[str, xr.Variable], step_units: str) -> dict[str, xr.Variable]:
    if step_units == "months":
        coords["step"].attrs = {"standard_name": "forecast_period", "units": "months"}
    coords = {name: label(coord.dims, coord.values, coord.attrs) for name, coord in coords.items()}
    if "step" in coords and step_units == "hours":
        step = coords["step"]
        spans = step.values
        if step.dtype.kind != "m":
            spans = np.round(spans * 3600).astype("m8[s]")
        attrs = {key: value for key, value in step.attrs.items() if key not in ("units", "dtype")}
        coords["step"] = xr.Variable(step.dims, spans.astype("m8[ns]"), attrs)
        coords["valid_time"] = coords["time"] + coords["step"]
        coords["valid_time"].attrs = {"standard_name": "time", "long_name": "time"}
    return coords


def _where_it_varies(lengths: xr.Variable) -> xr.Variable:
    """The lengths of the ranges by step, and by start or member only if they differ by those."""
    for dim in lengths.dims:
        axis = lengths.get_axis_num(dim)
        shortest, longest = (end.reduce(lengths.values, axis) for end in (np.fmin, np.fmax))
        if dim != "step" and np.array_equal(shortest, longest, equal_nan=True):
            lengths = xr.Variable([other for other in lengths.dims if other != dim], longest)
    return lengths


def _add_grid(path: str, name: str, grid: Grid, coords: dict[str, xr.Variable]) -> None:
    for axis, coord in grid.coords.items():
        if not coords.setdefault(axis, coord).equals(coord):
            raise UnreadableFileError(
                f"{path!r} has {name!r} on another grid than the other messages. Split the "
                "files, as with grib_copy FILE '[shortName]_[numberOfPoints].grib'."
            )


@dataclass(frozen=True)
class _Reader:
    path: str
    fingerprint: list[int]
    places: np.ndarray
    grid: Grid

    def __call__(self, positions: Positions, raw: np.ndarray, work: Workspace) -> None:
        require_unchanged(self.path, self.fingerprint)
        places: Any = self.places[outer(positions[: self.places.ndim], self.places.shape)]
        inside = positions[self.places.ndim :]
        for at in np.ndindex(places.shape):
            key = self.path, places[at]
            if places[at] is None:
                raw[at] = np.nan
            elif key in work.kept:
                read_kept(work, [key], self.grid.shape, inside, raw[at][None])
            else:
                values = self._values(places[at])
                raw[at] = values[outer(inside, self.grid.shape)]
                if raw[at].size < values.size:
                    work.offer([key], values[None])

    def _values(self, place: Any) -> np.ndarray:
        with LOCK:
            message = stream(self.path)[place]
            values = np.array(message["values"], np.float32, ndmin=1)
            values[values == np.float32(message["missingValue"])] = np.nan
            del message  # ecCodes frees it under the lock
        return np.ascontiguousarray(self.grid.arranged(values))
