"""Fixed thresholds: numbers, lists, and fields by point or by part of the calendar."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.cases.alignment import as_dataarray, shared_coords
from xbride.cases.groups import By, group_labels
from xbride.conventions import roles
from xbride.conventions.precision import in_units_of
from xbride.engine.lookup import gather

_CALENDAR_PARTS = ("month", "season", "dayofyear", "hour", "quarter")


@dataclass(frozen=True)
class Thresholds:
    """Values that broadcast against the data, the coordinates that they add, and a description."""

    values: xr.Variable
    coords: dict[Hashable, Any]
    description: str


def as_levels(levels: Any, option: str) -> xr.DataArray:
    """A number or a list of them as a coordinate named `option`."""
    try:
        values = np.asarray(levels)
        # A float32 goes by the decimal that it prints as, which is what it stands for.
        values = (values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not 0 < np.unique(values[np.isfinite(values)]).size == values.size:
        raise ValueError(f"{option}={levels!r} must be a finite number or a list of distinct ones.")
    return xr.DataArray(values, dims=[option] * values.ndim, name=option)


def fixed_thresholds(threshold: Any, data: xr.DataArray, labels: xr.Dataset, by: By) -> Thresholds:
    """`threshold` in the units of `data`, and looked up for each case if it goes by calendar."""
    units = {"units": data.attrs["units"]} if "units" in data.attrs else {}
    if not isinstance(threshold, xr.DataArray):
        if by is not None:
            raise ValueError("by= has no effect on a fixed number. Group in decompose(by=...).")
        levels = as_levels(threshold, "threshold").assign_attrs(units).variable
        shown = "threshold" if levels.ndim else repr(levels.values.item())
        return Thresholds(levels, {"threshold": levels}, " ".join([shown, *units.values()]))

    field = in_units_of(as_dataarray(threshold, "threshold", None), data, "threshold and data")
    description = f"threshold field {digest(field.transpose(*sorted(field.dims, key=str)))}"
    for label in _calendar_labels(field, labels, by):
        field = _look_up(field, label, data)
        description += f" by {label.name} of {' and '.join(map(str, label.dims))}"
    shared_coords({"forecast": data, "threshold": field.rename("threshold")})
    added = {
        name: coord.variable
        for name, coord in field.coords.items()
        if coord.ndim and not set(coord.dims) & set(data.dims)
    }
    return Thresholds(field.variable, added, description)


def digest(array: xr.DataArray) -> str:
    """A short name for an array's values, by which summaries tell events apart."""
    if array.chunks is not None:
        return hashlib.sha256(array.data.name.encode()).hexdigest()[:12]
    values = array.values
    values = values.astype("M8[s]") if values.dtype.kind == "M" else values
    content = values.astype("<f8") if values.dtype.kind in "fiub" else values.astype(str)
    return hashlib.sha256(content.tobytes()).hexdigest()[:12]


def _calendar_labels(field: xr.DataArray, labels: xr.Dataset, by: By) -> list[xr.DataArray]:
    """Each case's month or the like: as `by` says, or else of the valid time."""
    found = group_labels(by, labels, list(labels.dims))
    for label in found:
        if label.name not in field.dims:
            raise ValueError(
                f"by gives {label.name!r}, but threshold has only {roles.listed(field.dims)}. "
                "Leave by out, or pass a threshold for each group."
            )
    given = {label.name for label in found} | set(labels.dims)
    for part in (dim for dim in field.dims if dim in _CALENDAR_PARTS and dim not in given):
        time = roles.valid_time(labels)
        if time is None:
            raise ValueError(
                f"threshold has a {part!r} dimension, but the data have no valid time. Use "
                f"xbride.pair first, or say which dates to go by, as in by='init.{part}'."
            )
        found.append(getattr(labels[time].dt, str(part)).rename(part))
    return found


def _look_up(field: xr.DataArray, label: xr.DataArray, data: xr.DataArray) -> xr.DataArray:
    dim, wanted = label.name, label.values.ravel()
    if dim not in field.indexes:
        raise ValueError(f"threshold has no labels along {dim!r}. Add them with assign_coords.")
    positions = field.indexes[dim].get_indexer(wanted)
    absent = wanted[(positions < 0) & ~pd.isna(wanted)]
    if absent.size:
        raise ValueError(f"threshold has no value for {dim} {absent[0]}. Give one for every {dim}.")
    where = xr.Variable(label.dims, positions.reshape(label.shape))
    coords = {name: coord for name, coord in field.coords.items() if dim not in coord.dims}
    return xr.DataArray(gather(field.variable, dim, where, data.variable), coords)
