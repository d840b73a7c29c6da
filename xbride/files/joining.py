"""Joining the files of an archive by their labels, whatever the order of their names."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.mapping import with_axes
from xbride._engine.selections import Picks, Sizes, outer
from xbride.files.completing import gauge_of, told_apart, with_all_variables
from xbride.files.merging import side_by_side
from xbride.files.mosaic import Mosaic, Placed
from xbride.files.paths import overlapping
from xbride.files.stored import File
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import show
from xbride.meaning.conventions.stations import positions_of, projection_of, station_keys
from xbride.meaning.conventions.units import conversion

_STEPPED = (roles.START, roles.TIME, roles.LEAD, roles.MEMBER)

Files = Sequence[File]


def combine(files: Files, chunks: Mapping[Hashable, int] | None = None) -> xr.Dataset:
    """One Dataset from files that differ in start, member, lead or time, or in their variables."""
    groups = by_variables(files)
    for first, *_ in groups if len(groups) > 1 else ():
        if not first.data_vars:
            raise ValueError(f"{first.path!r} holds no data, unlike the other files. Leave it out.")
    parts = [_combine_alike(group, chunks or {}) for group in groups]
    if len(parts) == 1:
        return parts[0]
    return side_by_side(parts, [group[0].path for group in groups])


def by_variables(files: Files) -> list[list[File]]:
    """The files that share variables, together."""
    return overlapping(files, lambda file: file.data_vars)


def _combine_alike(files: Files, chunks: Mapping[Hashable, int]) -> xr.Dataset:
    files = told_apart(with_all_variables(files))
    _require_alike(files)
    files = _by_lead(files)
    keys = _differing_keys(files)
    places: list[Picks] = [Picks() for _ in files]
    sizes = dict(files[0].sizes)
    split = []
    gauges = _gauge_dim(files[0], keys)
    for dim, labels_by_file in keys.items():
        union = _union(files[0].dataset, dim, labels_by_file)
        sizes[dim] = union.size
        order = np.argsort(union, kind="stable")
        for place, labels in zip(places, labels_by_file, strict=True):
            place[dim] = order[np.searchsorted(union, labels, sorter=order)]
        positions = [place[dim] for place in places]
        _require_distinct(files, dim, positions, union)
        if gauges is None:
            is_split = _is_split(files, dim, positions, union)
        else:
            is_split = dim == gauges or _varies_for_one_gauge(labels_by_file, keys[gauges])
        if is_split:
            split.append(dim)
    split.sort(key=lambda dim: roles.time_like(files[0].dataset, [dim]) is None)
    _require_once(files, places, split, sizes)
    if gauges is None:  # each gauge has a record of its own length
        _require_whole(files, places, split, sizes)

    identity = [(file.fingerprints, file.group) for file in files]
    first = files[0].dataset
    variables = {}
    stations = station_keys(first)
    for name, model in files[0].variables.items():
        if any(name not in file.variables for file in files):
            continue
        parts = [file.variables[name] for file in files]
        if "stored" not in model.encoding:
            located = model.ndim == 1 and model.dims[0] in stations
            if gauges is not None and not model.ndim and name in (positions_of(first) or ()):
                parts = [part.set_dims([gauges]) for part in parts]
                located = True
            variables[name] = _joined_labels(name, parts, places, split, sizes, located)
            continue
        added = [dim for dim in split if any(dim not in file.sizes for file in files)]
        widest = max(parts, key=lambda variable: variable.ndim).dims
        dims = [*(dim for dim in added if dim not in widest), *widest]
        placed = [
            Placed(v.encoding["stored"], v.dims, place.only(d for d in place if d in dims))
            for v, place in zip(parts, places, strict=True)
        ]
        along = [dim for dim in split if dim in dims]
        mosaic = Mosaic(placed if along else placed[:1], {dim: sizes[dim] for dim in dims}, along)
        variables[name] = mosaic.variable(first, name, chunks, str(identity))
    coords = {name: variables.pop(name) for name in first.coords if name in variables}
    joined = xr.Dataset(variables, coords, files[0].attrs)
    joined.encoding = {"source": files[0].path} if len(files) == 1 else {}
    return joined


def _by_lead(files: Files) -> Files:
    """Files of one start each whose axis is the valid time, with leads as their axis instead."""
    first = files[0].dataset
    start = next((n for n in first.coords if roles.role_of(first, n) is roles.START), None)
    time = roles.find_dim(first, roles.TIME) if len(files) > 1 else None
    if (
        start is None
        or start in first.dims
        or time not in first.coords
        or not _varies(files, start)
    ):
        return files
    swapped = []
    for source in files:
        file = source.dataset
        leads = np.array(file[time].values - file[start].values, "m8[s]")
        old = [name for name in file.coords if roles.role_of(file, name) is roles.LEAD]
        by_lead = file.drop_vars(old).assign_coords(lead=(time, leads)).swap_dims({time: "lead"})
        by_lead = by_lead if time == "valid_time" else by_lead.rename({time: "valid_time"})
        swapped.append(
            replace(source, variables=dict(by_lead.variables), labels=set(by_lead.coords))
        )
    return swapped


def _differing_keys(files: Files) -> dict[Hashable, list[np.ndarray]]:
    """Each file's labels along the dimensions, or scalar coordinates, that tell files apart."""
    keys: dict[Hashable, list[np.ndarray]] = {}
    if len(files) == 1:
        return keys
    stations = station_keys(files[0].dataset)
    for dim, names in stations.items():
        if any(_varies(files, name) for name in names):
            keys[dim] = [_station_labels(file, names) for file in files]
    gauge = gauge_of(files[0])
    if gauge is not None and not files[0].variables[gauge].ndim and _varies(files, gauge):
        keys[gauge] = [_labels(file, gauge) for file in files]
    for name, coord in files[0].dataset.coords.variables.items():
        role = roles.role_of(files[0].dataset, name)
        scalar = not coord.ndim and role in _STEPPED and all(name in f.variables for f in files)
        scalar = scalar and all(file.variables[name].dims in ((), (name,)) for file in files)
        if (scalar or coord.dims == (name,)) and name not in keys and _varies(files, name):
            keys[name] = [_labels(file, name) for file in files]
        elif role in (roles.LATITUDE, roles.LONGITUDE):
            of_stations = set(coord.dims) & {*keys, *stations} or (gauge in keys and not coord.ndim)
            if not of_stations:
                _require_same(files, name, lambda file: _labels(file, name).tobytes())  # noqa: B023
    _require_same(files, "projection", lambda file: projection_of(file.variables))
    if len(keys) > 1 and "valid_time" not in files[0].sizes:  # it follows from start and lead
        keys.pop("valid_time", None)
    for dim in files[0].sizes:
        if dim not in keys:
            _require_same(files, dim, lambda file: file.sizes.get(dim, 1))  # noqa: B023
    return keys


def _gauge_dim(first: File, keys: Mapping[Hashable, list[np.ndarray]]) -> Hashable | None:
    """The dimension of stations, if each file has a single one."""
    for dim in (gauge_of(first), *station_keys(first.dataset)):
        if dim in keys and all(labels.size == 1 for labels in keys[dim]):
            return dim
    return None


def _varies_for_one_gauge(labels: list[np.ndarray], gauges: list[np.ndarray]) -> bool:
    firsts: dict[Any, np.ndarray] = {}
    pairs = zip(gauges, labels, strict=True)
    return any(
        not np.array_equal(firsts.setdefault(gauge[0], times), times) for gauge, times in pairs
    )


def _station_labels(file: File, names: Sequence[Hashable]) -> np.ndarray:
    parts = [_labels(file, name) for name in names]
    if len(parts) == 1:
        return parts[0]
    return np.round(parts[0].astype(float), 4) + 1j * np.round(parts[1].astype(float) % 360, 4)


def _require_same(files: Files, name: Hashable, value: Any) -> None:
    first = value(files[0])
    other = next((file for file in files if value(file) != first), None)
    if other is not None:
        raise ValueError(
            f"{_both(files[0], other)} differ in {name!r}. Put them on one grid first."
        )


def _union(first: xr.Dataset, dim: Hashable, labels: list[np.ndarray]) -> np.ndarray:
    """All labels: sorted, but stations in the order that they are met."""
    union, met = np.unique(np.concatenate(labels), return_index=True)
    return union[np.argsort(met)] if dim in station_keys(first) else union


def _require_distinct(
    files: Files, dim: Hashable, places: list[np.ndarray], union: np.ndarray
) -> None:
    for file, positions in zip(files, places, strict=True):
        if positions.size > 1 and np.unique(positions).size < positions.size:
            twice = show(union[np.bincount(positions).argmax()])
            raise ValueError(f"{file.path!r} has {dim} {twice} twice. Keep one.")


def _is_split(files: Files, dim: Hashable, places: list[np.ndarray], union: np.ndarray) -> bool:
    """Whether files follow each other along `dim`. If not they overlap, and are padded."""
    distinct = {np.sort(positions).tobytes(): i for i, positions in enumerate(places)}
    counts = np.bincount(np.concatenate([places[i] for i in distinct.values()]))
    if counts.max() == 1:
        return len(distinct) > 1
    if roles.role_of(files[0].dataset, dim) in (roles.MEMBER, roles.LEAD) or dim in station_keys(
        files[0].dataset
    ):
        return False  # say, 25 members in the hindcasts and 51 in the forecasts
    both = [files[i] for i in distinct.values() if counts.argmax() in places[i]][:2]
    if roles.role_of(files[0].dataset, dim) not in _STEPPED:
        raise ValueError(f"{_both(*both)} differ in {dim!r}. Put them on one grid first.")
    raise ValueError(
        f"{_both(*both)} both have {dim} {show(union[counts.argmax()])}. "
        "Duplicate labels would be counted twice, so leave one out."
    )


def _require_once(files: Files, places: list[Picks], split: list[Hashable], sizes: Sizes) -> None:
    """No combination of labels may be in two files."""
    owners = np.full([sizes[dim] for dim in split], -1, np.int32)
    for i, place in enumerate(places):
        where = outer((place[dim] for dim in split), owners.shape)
        if (earlier := owners[where].max(initial=-1)) >= 0:
            raise ValueError(
                f"{_both(files[earlier], files[i])} have the same or duplicate times and members, "
                "so they cannot be joined. Leave one out; or if each file is a member or a gauge, "
                "say where its name tells which, as in 'run_{member}.nc' or 'rain_{station}.nc'."
            )
        owners[where] = i


def _require_whole(files: Files, places: list[Picks], split: list[Hashable], sizes: Sizes) -> None:
    """Each combination of labels must be in some file."""
    for dim in split if len(split) > 1 else ():
        if roles.role_of(files[0].dataset, dim) not in _STEPPED and dim not in station_keys(
            files[0].dataset
        ):
            _require_same(files, dim, lambda file: _labels(file, dim).tobytes())  # noqa: B023
    filled = sum(math.prod(place[dim].size for dim in split) for place in places)
    if filled < math.prod(sizes[dim] for dim in split):
        raise ValueError(
            f"The files around {_both(files[0], files[-1])} do not fill every combination of "
            f"{roles.listed(split)}. Check that none is missing."
        )


def _joined_labels(
    name: Hashable,
    parts: list[xr.Variable],
    places: list[Picks],
    split: list[Hashable],
    sizes: Sizes,
    located: bool,
) -> xr.Variable:
    """A variable in memory. It gains the dimensions along which the files' own differ."""
    if len(parts) == 1 or "grid_mapping_name" in parts[0].attrs:  # whose value means nothing
        return parts[0]
    first = max(parts, key=lambda part: part.ndim)
    same = all(np.array_equal(part.data, first.data, first.dtype.kind in "fmM") for part in parts)
    if same and not set(first.dims) & places[0].keys():
        return first
    for added in ([name] if name in split else [], *([dim] for dim in split), split):
        dims = [*(dim for dim in added if dim not in first.dims), *first.dims]
        values = np.zeros([sizes[dim] for dim in dims], np.result_type(*{p.dtype for p in parts}))
        filled = np.zeros(values.shape, bool)
        agree = True
        for part, place in zip(parts, places, strict=True):
            where = outer((place.get(dim, slice(None)) for dim in dims), values.shape)
            added_values = part.data if part.dims == tuple(dims) else with_axes(part, dims)
            clash = filled[where] & (values[where] != added_values) & (added_values == added_values)
            # A station that has moved keeps its first position.
            agree = name in places[0] or not clash.any() or located
            if not agree:
                break
            values[where] = np.where(filled[where], values[where], added_values)
            filled[where] = True
        if agree:
            break
    joined = xr.Variable(dims, values, first.attrs)
    return joined if filled.all() else joined.where(xr.Variable(dims, filled))


def _labels(file: File, name: Hashable) -> np.ndarray:
    if name not in file.variables:
        raise ValueError(f"{file.path!r} lacks the coordinate {name!r} of the other files.")
    return np.ravel(file.variables[name].data)


def _varies(files: Files, name: Hashable) -> bool:
    first = _labels(files[0], name)
    gaps = first.dtype.kind in "fmM"
    return any(not np.array_equal(_labels(file, name), first, gaps) for file in files)


def _require_alike(files: Sequence[File]) -> None:
    first = files[0]
    leads = [
        name
        for name in first.labels
        if roles.role_of(first.dataset, name) is roles.LEAD and name in first.variables
    ]
    dated = [name for name, variable in first.variables.items() if roles.is_dates(variable)]
    for file in files[1:]:
        for name in (name for name in dated if name in file.variables):
            calendars = [_calendar(each.variables[name]) for each in (first, file)]
            if calendars[0] != calendars[1]:
                raise ValueError(
                    f"{_both(first, file)} have {name!r} in different calendars, {calendars[0]} "
                    f"and {calendars[1]}. Open them separately, and use convert_calendar."
                )
        for name in (*first.data_vars, *(lead for lead in leads if lead in file.variables)):
            units = [str(each.variables[name].attrs.get("units", "")) for each in (first, file)]
            if units[0] != units[1] and (not all(units) or conversion(*units) != (1, 0)):
                raise ValueError(
                    f"{_both(first, file)} have {name!r} in different units, {units[0]!r} and "
                    f"{units[1]!r}. Convert one, or correct its units attribute."
                )


def _calendar(variable: xr.Variable) -> str:
    if not roles.is_dates(variable):
        return "none"
    return "NumPy's" if variable.dtype.kind == "M" else variable.values.flat[0].calendar


def _both(first: File, second: File) -> str:
    return f"{first.path!r} and {second.path!r}"
