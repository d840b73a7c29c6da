"""Joining the files of an archive by their labels, whatever the order of their names."""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xbride.archive.chunking import CHUNK_BYTES, CHUNK_STEPS
from xbride.conventions import roles
from xbride.conventions.calendars import show
from xbride.conventions.precision import Slack, slack_of
from xbride.conventions.units import conversion
from xbride.engine.compacting import compacted


def combine(files: Sequence[xr.Dataset]) -> xr.Dataset:
    """One Dataset from files that differ in start, member, lead or time, or in their variables."""
    by_variables: dict[frozenset[Hashable], list[xr.Dataset]] = {}
    for file in files:
        by_variables.setdefault(frozenset(file.data_vars), []).append(file)
    groups = list(by_variables.values())
    for i, (first, *_) in enumerate(groups):
        for other, *_ in groups[:i]:
            if set(first.data_vars) & set(other.data_vars) or not (
                first.data_vars and other.data_vars
            ):
                raise ValueError(
                    f"{_both(other, first)} hold different variables: "
                    f"{roles.listed(other.data_vars)} and {roles.listed(first.data_vars)}. "
                    "Open the two kinds separately."
                )
    parts = [_combine_alike(group) for group in groups]
    if len(parts) == 1:
        return parts[0]
    try:
        return xr.merge(parts, join="exact", compat="override", combine_attrs="drop_conflicts")
    except ValueError as error:
        raise ValueError(
            f"{_both(groups[0][0], groups[1][0])} hold different variables on different labels. "
            "Open the two kinds separately."
        ) from error


def _combine_alike(files: Sequence[xr.Dataset]) -> xr.Dataset:
    if len(files) == 1:
        return files[0]
    _require_alike(files)
    files = _with_split_dims(files)
    split = [dim for dim in files[0].indexes if _varies(files, dim)]
    ragged = [dim for dim in split if _is_ragged(files, dim)]
    split = [dim for dim in split if dim not in ragged]
    if ragged and split:  # say, 25 members in the hindcasts and 51 in the forecasts
        union = {dim: np.unique(np.concatenate([f[dim].values for f in files])) for dim in ragged}
        files = [_from_same_source(file, file.reindex(union)) for file in files]
    if not split:
        raise ValueError(
            f"{_both(*files[:2])} have the same or duplicate times and members, so they cannot be "
            "joined. Leave one out, or give each file a start or member coordinate."
        )
    for dim in split:
        role = roles.role_of(files[0], dim)
        if len(split) > 1 and role not in (roles.START, roles.TIME, roles.LEAD, roles.MEMBER):
            other = next(f for f in files if not f.variables[dim].equals(files[0].variables[dim]))
            raise ValueError(
                f"{_both(files[0], other)} differ in {dim!r}. Put them on one grid first."
            )

    combined = _concatenate(files, split)
    along = roles.time_like(combined, split) or split[0]
    for name, variable in combined.data_vars.variables.items():
        variable.encoding = _common_slack([file.variables[name] for file in files]).encoding
        if variable.chunks is not None:
            axis = variable.dims.index(along) if along in variable.dims else None
            variable.data = compacted(variable.data, axis, CHUNK_BYTES, CHUNK_STEPS)
    combined.encoding = {}
    return combined


def _require_alike(files: Sequence[xr.Dataset]) -> None:
    first = files[0]
    leads = [name for name in first.coords if roles.role_of(first, name) is roles.LEAD]
    for file in files[1:]:
        for name in first.coords.keys() & file.coords.keys():
            calendars = [_calendar(each.variables[name]) for each in (first, file)]
            if calendars[0] != calendars[1]:
                raise ValueError(
                    f"{_both(first, file)} have {name!r} in different calendars, {calendars[0]} "
                    f"and {calendars[1]}. Open them separately, and use convert_calendar."
                )
        for name in (*first.data_vars, *(lead for lead in leads if lead in file.coords)):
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


def _with_split_dims(files: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Make dimensions of the scalar coordinates that tell the files apart."""
    seen = {
        name: roles.role_of(file, name) for file in (files[0], files[-1]) for name in file.coords
    }
    scalars = {
        name: role
        for name, role in seen.items()
        if role in (roles.START, roles.MEMBER, roles.LEAD, roles.TIME)
        and all(name in file.coords for file in files)
        and any(file.variables[name].ndim == 0 for file in files)
        and all(file.variables[name].dims in ((), (name,)) for file in files)
        and _varies(files, name)
    }
    if {roles.START, roles.LEAD} & set(scalars.values()):  # then a valid time follows from those
        scalars = {name: role for name, role in scalars.items() if name != "valid_time"}
    start = next((name for name, role in scalars.items() if role is roles.START), None)

    expanded = []
    for file in files:
        result = file if start is None else _by_lead(file, start)
        result = result.expand_dims([name for name in scalars if name not in result.dims])
        expanded.append(_from_same_source(file, result))
    return expanded


def _by_lead(file: xr.Dataset, start: Hashable) -> xr.Dataset:
    """A file of one start whose axis is the valid time, with leads as its axis instead."""
    time = roles.find_dim(file, roles.TIME)
    if time is None or time not in file.coords or start in file.dims:
        return file
    leads = np.array(file[time].values - file[start].values, "m8[s]")
    old = [name for name in file.coords if roles.role_of(file, name) is roles.LEAD]
    swapped = file.drop_vars(old).assign_coords(lead=(time, leads)).swap_dims({time: "lead"})
    return swapped if time == "valid_time" else swapped.rename({time: "valid_time"})


def _labels(file: xr.Dataset, name: Hashable) -> tuple[Any, ...]:
    if name not in file.variables:
        raise ValueError(
            f"{file.encoding['source']!r} lacks the coordinate {name!r} of the other files."
        )
    return tuple(np.ravel(file.variables[name].values))


def _varies(files: Sequence[xr.Dataset], name: Hashable) -> bool:
    first = _labels(files[0], name)
    return any(_labels(file, name) != first for file in files)


def _is_ragged(files: Sequence[xr.Dataset], dim: Hashable) -> bool:
    distinct = {_labels(file, dim) for file in files}
    overlapping = len(set().union(*distinct)) < sum(map(len, distinct))
    return overlapping and roles.role_of(files[0], dim) in (roles.MEMBER, roles.LEAD)


def _concatenate(files: Sequence[xr.Dataset], dims: Sequence[Hashable]) -> xr.Dataset:
    if not dims:
        if len(files) > 1:
            raise ValueError(
                f"{_both(*files[:2])} hold duplicate times and members. Leave one out."
            )
        return files[0]
    dim, groups = dims[0], dict[tuple[Any, ...], list[xr.Dataset]]()
    for file in files:
        groups.setdefault(_labels(file, dim), []).append(file)
    parts = [_concatenate(groups[labels], dims[1:]) for labels in sorted(groups)]
    _require_joinable(parts, dim)

    shared = [name for name in parts[0].coords if all(name in part.coords for part in parts)]
    differing = [
        name
        for name in shared
        if name not in parts[0].indexes
        and any(not part.variables[name].equals(parts[0].variables[name]) for part in parts)
    ]
    parts = [part.drop_vars([name for name in part.coords if name not in shared]) for part in parts]
    joined = xr.concat(
        parts, dim, data_vars="minimal", coords=differing, compat="override", join="exact"
    )
    if not joined.indexes[dim].is_monotonic_increasing and roles.time_like(joined, [dim]):
        joined = joined.sortby(dim)
    return _from_same_source(files[0], joined)


def _require_joinable(parts: Sequence[xr.Dataset], dim: Hashable) -> None:
    owners: dict[Any, xr.Dataset] = {}
    for part in parts:
        for label in _labels(part, dim):
            if owners.setdefault(label, part) is not part:
                raise ValueError(
                    f"{_both(owners[label], part)} both have {dim} {show(label)}. "
                    "Duplicate labels would be counted twice, so leave one out."
                )
        for other in (parts[0].sizes.keys() | part.sizes.keys()) - {dim}:
            labelled = other in part.indexes and other in parts[0].indexes
            if part.sizes.get(other) != parts[0].sizes.get(other) or (
                labelled and not part.indexes[other].equals(parts[0].indexes[other])
            ):
                raise ValueError(
                    f"The files around {_both(parts[0], part)} differ in {other!r}. "
                    "Check that none is missing, and that all are on one grid."
                )


def _common_slack(variables: Sequence[xr.Variable]) -> Slack:
    slack = reduce(Slack.widest, map(slack_of, variables))
    types = {variable.dtype for variable in variables}
    if {np.dtype("f4"), np.dtype("f8")} <= types:  # the float32 files have been widened
        slack = slack.widest(Slack(relative=float(np.finfo("f4").eps) / 2))
    return slack


def _from_same_source(file: xr.Dataset, derived: xr.Dataset) -> xr.Dataset:
    derived.encoding = {"source": file.encoding["source"]}
    return derived


def _both(first: xr.Dataset, second: xr.Dataset) -> str:
    return f"{first.encoding['source']!r} and {second.encoding['source']!r}"
