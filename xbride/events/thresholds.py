"""Fixed thresholds: numbers, lists, and fields by point or by part of the calendar."""

import hashlib
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xbride._engine.combining import Links, combined
from xbride.inference.cases.alignment import as_dataarray, shared_coords
from xbride.inference.cases.labels import By, as_list, date_part, group_labels
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import day_of_year
from xbride.meaning.conventions.event import Limit
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.metadata import require_readable
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.conventions.units import amount_of, units_of, words_of
from xbride.meaning.options import Threshold

# The attributes of a saved group.
GOES_BY = "goes_by"
SAME_DATES = "same_number_in_leap_years"

_CALENDAR_PARTS = {
    **{part: part for part in ("year", "season", "quarter", "month", "week", "day", "hour")},
    "pentad": "pentad",
    **dict.fromkeys(("dayofyear", "doy", "yday", "julianday"), "dayofyear"),
    **dict.fromkeys(("weekofyear", "woy"), "week"),
    **dict.fromkeys(("dayofweek", "weekday"), "dayofweek"),
    "monthofyear": "month",
    "mon": "month",
    "dayofmonth": "day",
    "hourofday": "hour",
    "minute": "minute",
}
_LEVEL_NAMES = ("threshold", "quantile", "percentile", "tercile", "category", "edge", "event")
WITH_UNITS = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.]|[eE][-+]?\d)\s*(\S.*)"
)


@dataclass(frozen=True)
class Thresholds:
    """Values that broadcast against the data, the coordinates that they add, and what they are."""

    values: xr.Variable
    coords: dict[Hashable, Any]
    limit: Limit


def as_levels(levels: ArrayLike | None, option: str) -> xr.DataArray:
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


def in_data_units(value: Any, data: xr.DataArray, option: str) -> Any:
    """Numbers, from thresholds that may carry units: "1 mm/day", or a pint quantity."""
    if isinstance(value, list | tuple):
        return [in_data_units(item, data, option) for item in value]
    if hasattr(value, "magnitude"):
        number = value.magnitude
        units = str(value.units)
    elif isinstance(value, str) and (found := WITH_UNITS.fullmatch(value.strip())):
        number = float(found[1])
        units = found[2]
    else:
        return value
    if units_of(data) is None:
        raise ValueError(
            f"{option}={value!r} has units, but the data have none. Pass a plain number."
        )
    given, of_data = (amount_of(u, words_of(data)) for u in (units, units_of(data)))
    if given and of_data and given.base == of_data.base and given.per != of_data.per:
        if "month" in (given.per, of_data.per) or "period_seconds" not in data.attrs:
            raise ValueError(
                f"{option}={value!r} and data in {units_of(data)!r} convert through a period's "
                "length, which is unknown or varies. Pair with period=, or use the data's units."
            )
        length = data.attrs["period_seconds"] ** (1 if given.per else -1)
        converted = np.asarray(number) * given.scale / of_data.scale * length
    else:
        array = xr.DataArray(np.asarray(number, float), attrs=data.attrs | {"units": units})
        converted = in_units_of(array, data, option).values
    return np.vectorize(lambda x: float(f"{x:.12g}"))(converted).tolist()


def fixed_thresholds(
    threshold: Threshold | None,
    data: xr.DataArray,
    labels: xr.Dataset,
    by: By,
    option: str = "threshold",
) -> Thresholds:
    """`threshold` in the units of `data`, and looked up for each case if it goes by calendar."""
    units = {"units": data.attrs["units"]} if "units" in data.attrs else {}
    if not isinstance(threshold, xr.DataArray):
        if by is not None:
            raise ValueError("by= has no effect on a fixed number. Group in decompose(by=...).")
        levels = (
            as_levels(in_data_units(threshold, data, option), "threshold")
            .assign_attrs(units)
            .variable
        )
        level = None if levels.ndim else levels.values.item()
        return Thresholds(
            levels, {"threshold": levels}, Limit("fixed", level, units.get("units", ""))
        )

    require_readable(threshold.attrs, option)
    field = in_units_of(as_dataarray(threshold, option, None), data, f"{option} and data")
    parts = _calendar_labels(field, labels, by)
    grouping = "".join(
        f" by {dim} of {' and '.join(map(str, label.dims))}" for dim, label in parts.items()
    )
    of_values = digest(field.transpose(*sorted(field.dims, key=str)))
    field = at_each_case(field, parts, data, option) if parts else field
    shared_coords({"forecast": data, "threshold": field.rename(option)})
    for dim in (dim for dim in field.dims if dim not in data.dims and dim not in labels.dims):
        if field.sizes[dim] > 1 and not str(dim).lower().startswith(_LEVEL_NAMES):
            warn(
                f"{option} has the dimension {dim!r}, so each of its values is tried on every "
                "case. If that is meant, rename it to 'threshold'; if it groups the cases, pass "
                "by=."
            )
    added = {
        name: coord.variable
        for name, coord in field.coords.items()
        if coord.ndim and not set(coord.dims) & set(data.dims)
    }
    return Thresholds(field.variable, added, Limit("field", detail=grouping, digest=of_values))


def digest(array: xr.DataArray) -> str:
    """A short name for an array's values, by which summaries tell events apart."""
    if array.chunks is not None:
        return hashlib.sha256(array.data.name.encode()).hexdigest()[:12]
    values = array.values
    values = values.astype("M8[s]") if values.dtype.kind == "M" else values
    if values.dtype.kind in "fiub":
        content = values.astype("<f8")
    elif values.dtype.kind == "O":
        content = np.array([str(value) for value in values.flat])
    else:
        content = values.astype(str)
    return hashlib.sha256(content.tobytes()).hexdigest()[:12]


def calendar_parts(field: xr.DataArray, of_cases: Iterable[Hashable]) -> dict[Hashable, str]:
    """Return the part of a date that each dimension stands for, of those that the cases lack."""
    extra = [dim for dim in field.dims if dim not in of_cases]
    names = {dim: re.sub(r"[\s_]", "", str(dim).lower()) for dim in extra}
    return {dim: _CALENDAR_PARTS[name] for dim, name in names.items() if name in _CALENDAR_PARTS}


def _calendar_labels(
    field: xr.DataArray, labels: xr.Dataset, by: By
) -> dict[Hashable, xr.DataArray]:
    """For dimensions of the field, each case's month or the like: as `by` says, or of its date."""
    parts = calendar_parts(field, labels.dims)
    by_dim: dict[Hashable, xr.DataArray] = {}
    for item in as_list(by):
        (label,) = group_labels(item, labels, list(labels.dims))
        dim = next((d for d in field.dims if label.name in (d, parts.get(d))), None)
        if dim is None:
            raise ValueError(
                f"by gives {label.name!r}, but threshold has only {roles.listed(field.dims)}. "
                "Leave by out, or pass a threshold for each group."
            )
        dated = isinstance(item, str) and item.endswith(".dayofyear")
        by_dim[dim] = (
            _part(labels[roles.alias(labels, item[:-10])], "dayofyear", field[dim])
            if dated
            else label
        )
    for dim, part in parts.items():
        if dim in by_dim:
            continue
        by_start = field[dim].attrs.get(GOES_BY) == "start"
        time = roles.time_like(labels, labels.coords) if by_start else roles.valid_time(labels)
        if time is None:
            raise ValueError(
                f"threshold has a {dim!r} dimension, but the data have no valid time. Use "
                f"xbride.pair first, or say which dates to go by, as in by='init.{part}'."
            )
        by_dim[dim] = _part(labels[time], part, field[dim])
    return by_dim


def _part(times: xr.DataArray, part: str, coord: xr.DataArray) -> xr.DataArray:
    return day_of_year(times) if SAME_DATES in coord.attrs else date_part(times, part)


def at_each_case(
    field: xr.DataArray,
    parts: dict[Hashable, xr.DataArray],
    data: xr.DataArray,
    option: str,
    from_earlier_pass: bool = False,
) -> xr.DataArray:
    """Look up a field for the cases of `data`. `parts` has their labels along its dimensions."""
    flat = xr.Variable((), 0)
    for dim, label in parts.items():
        if dim not in field.indexes:
            raise ValueError(f"{option} has no labels along {dim!r}. Add them with assign_coords.")
        wanted = label.values.ravel()
        positions = field.indexes[dim].get_indexer(wanted)
        absent = wanted[(positions < 0) & ~pd.isna(wanted)]
        if absent.size:
            raise ValueError(
                f"{option} has no value for {dim} {absent[0]}. Give one for every {dim}."
            )
        looked_up = xr.Variable(label.dims, positions.reshape(label.shape))
        flat = (flat * field.sizes[dim] + looked_up).where((flat >= 0) & (looked_up >= 0), -1)
    coords = {n: coord for n, coord in field.coords.items() if not parts.keys() & set(coord.dims)}
    old = list(parts)
    for dim in (dim for dim in flat.dims if dim in field.dims):  # as the lead, by valid_time.month
        shared_coords(
            {"forecast": data, "threshold": field.isel(dict.fromkeys(parts, 0), drop=True)}
        )
        looked_up = xr.Variable(dim, np.arange(field.sizes[dim]))
        flat = (flat * looked_up.size + looked_up).where(flat >= 0, -1)
        old = [*old, dim]
    links = Links.to(flat.values[..., None])
    values = combined(
        field.variable,
        old,
        flat.sizes,
        links,
        like=data.variable,
        from_earlier_pass=from_earlier_pass,
    )
    return xr.DataArray(values, coords)
