"""Making an archive's files alike before they are joined: their variables, and their labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.workspace import Workspace
from xbride.files.packing import Packing
from xbride.files.stored import File, Positions, Reader, Stored
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.stations import STATION_NAMES, positions_of

# Global attributes that say which member or gauge a file holds. The first is CMIP6's.
_TELLING_ATTRS = {
    "member": ("variant_label", "realization", "member", "member_id", "ensemble_member"),
    "station": tuple(name for name in STATION_NAMES if name.startswith(("st", "site", "gauge"))),
}


def with_all_variables(files: Sequence[File]) -> list[File]:
    """A file that lacks a variable of the others gets it as NaN, as step 0 lacks its totals."""
    files = list(files)
    for name in dict.fromkeys(name for file in files for name in file.data_vars):
        holding = [file for file in files if name in file.variables]
        if len(holding) == len(files) or "stored" not in holding[0].variables[name].encoding:
            continue
        leads = {_leads(file) for file in holding}
        lacking = [file for file in files if name not in file.variables and _leads(file) in leads]
        if lacking:
            warn(
                f"{name!r} is in {holding[0].path!r} but not in {len(lacking):,} of the other "
                f"files, such as {lacking[0].path!r}. It is read as missing there."
            )
        files = [
            file if name in file.variables else _with_blank(file, name, holding[0])
            for file in files
        ]
    return files


def with_labels(file: File, labels: Mapping[str, Any]) -> File:
    """A file that is all of one member or station."""
    if not labels:
        return file
    variables = dict(file.variables)
    for dim, label in labels.items():
        earlier = roles.find_coord(file.dataset, roles.MEMBER) if dim == "member" else None
        if dim in file.sizes or (earlier is not None and variables.pop(earlier).ndim):
            raise ValueError(
                f"{file.path!r} has {dim}s of its own. Put * in place of {{{dim}}} in the pattern."
            )
        variables[dim] = xr.Variable((), label)
    return replace(file, variables=variables, labels=(file.labels | set(labels)) & set(variables))


def told_apart(files: Sequence[File]) -> list[File]:
    """Files that differ in member or gauge with no label that says so get one."""
    if len(files) == 1:
        return list(files)
    files = _as_points(files)
    first = files[0].dataset
    members = _by_attribute(files, "member")
    if members and roles.find_coord(first, roles.MEMBER) is None and _repeat_their_times(files):
        files = _labelled(files, "member", members)
    places = [d for d in first.dims if roles.role_of(first, d) in (roles.LATITUDE, roles.LONGITUDE)]
    if gauge_of(files[0]) is None and not places and "station" not in first.dims:
        files = _labelled(files, "station", _by_attribute(files, "station") or _by_position(files))
    return list(files)


def gauge_of(file: File) -> Hashable | None:
    """The label that names the station, in a file of a single one."""
    single = {name: file.variables[name] for name in file.variables if name in file.labels}
    single = {name: label for name, label in single.items() if label.size == 1}
    declared = (n for n, label in single.items() if label.attrs.get("cf_role") == "timeseries_id")
    usual = (name for name in single if str(name).lower() in STATION_NAMES)
    return "station" if "station" in single else next(declared, next(usual, None))


def _as_points(files: Sequence[File]) -> Sequence[File]:
    """Maps of a single point each, as CDO extracts them, are gauges if their positions differ."""
    axes = positions_of(files[0].dataset) or ()
    if not axes or any(file.sizes.get(axis) != 1 for file in files for axis in axes):
        return files
    points = []
    for file in files:
        variables = {name: _without(variable, axes) for name, variable in file.variables.items()}
        points.append(replace(file, variables=variables))
    return points if len(set(_by_position(points))) > 1 else files


def _without(variable: xr.Variable, dims: Sequence[Hashable]) -> xr.Variable:
    """Drop dimensions of length one."""
    if "stored" not in variable.encoding:
        return variable.to_base_variable().isel(dict.fromkeys(dims, 0), missing_dims="ignore")
    stored = variable.encoding["stored"]
    kept = [dim not in dims for dim in variable.dims]
    fewer = replace(
        stored,
        shape=tuple(compress(stored.shape, kept)),
        chunks=stored.chunks and tuple(compress(stored.chunks, kept)),
        reader=partial(_read_with_all_axes, stored.reader, kept),
    )
    return fewer.unread(list(compress(variable.dims, kept)), variable.attrs)


def _read_with_all_axes(
    reader: Reader, kept: list[bool], positions: Positions, raw: np.ndarray, work: Workspace
) -> None:
    given = iter(positions)
    everywhere = [next(given) if is_kept else np.zeros(1, int) for is_kept in kept]
    reader(everywhere, raw.reshape([along.size for along in everywhere]), work)


def _labelled(files: Sequence[File], dim: str, labels: list[Any]) -> Sequence[File]:
    if len(set(labels)) < 2:
        return files
    return [with_labels(file, {dim: label}) for file, label in zip(files, labels, strict=True)]


def _by_attribute(files: Sequence[File], dim: str) -> list[Any]:
    for key in _TELLING_ATTRS[dim]:
        labels = [file.attrs.get(key) for file in files]
        if all(np.isscalar(label) for label in labels) and len(set(labels)) > 1:
            return labels
    return []


def _repeat_their_times(files: Sequence[File]) -> bool:
    def times(file: File) -> str:
        dated = (file.variables[name] for name in sorted(file.labels & set(file.variables)))
        return str([label.values.flat[0] for label in dated if roles.is_dates(label)])

    return len(set(map(times, files))) < len(files)


def _by_position(files: Sequence[File]) -> list[int]:
    """0, 1, 2 and so on, which beside positions is taken for a mere order."""
    axes = positions_of(files[0].dataset) or ()
    positions = [[file.variables.get(axis) for axis in axes] for file in files]
    if not axes or any(part is None or part.ndim for parts in positions for part in parts):
        return []
    numbers: dict[tuple[float, ...], int] = {}
    places = (tuple(round(float(file.variables[axis]), 4) for axis in axes) for file in files)
    return [numbers.setdefault(place, len(numbers)) for place in places]


def _leads(file: File) -> bytes:
    lead = roles.find_coord(file.dataset, roles.LEAD)
    return b"" if lead is None else file.variables[lead].values.tobytes()


def _with_blank(file: File, name: Hashable, model: File) -> File:
    variable = model.variables[name]
    dims = [dim for dim in variable.dims if dim in file.sizes or dim not in file.variables]
    borrowed = {dim: model.variables[dim] for dim in dims if dim in model.labels - file.labels}
    shape = tuple(file.sizes.get(dim, model.sizes[dim]) for dim in dims)
    packing = Packing.of({}, np.result_type(variable.dtype, np.float32))
    chunks = variable.encoding["stored"].chunks if len(dims) == variable.ndim else None
    blank = Stored(file.path, shape, packing, _read_nothing, chunks).unread(dims, variable.attrs)
    variables = file.variables | borrowed | {name: blank}
    return replace(file, variables=variables, labels=file.labels | set(borrowed))


def _read_nothing(positions: Positions, raw: np.ndarray, work: Workspace) -> None:
    raw.fill(np.nan)
