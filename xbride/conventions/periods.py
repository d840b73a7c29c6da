"""What files say of the period that each value covers, and of how it was combined over it.

Bounds have a dimension of their own, so they do not stay with a variable that is taken out of its
Dataset. Their two ends do, as the coordinates `period_start` and `period_end`.
"""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xbride.conventions import roles
from xbride.conventions.calendars import DAY
from xbride.conventions.units import span_unit

START, END, LENGTH = "period_start", "period_end", "period_length"
MARK = roles.PERIOD_MARK
LONGEST = "longest_period_days"  # the attribute that tells whether successive cases overlap

_CELL_METHODS = {
    "mean": "mean",
    "average": "mean",
    "sum": "sum",
    "maximum": "max",
    "minimum": "min",
}
_STEP_TYPES = {"accum": "sum", "avg": "mean", "max": "max", "min": "min"}
_TIME_WORDS = {*roles.TIME.names, *roles.LEAD.names, *roles.START.names}


def period_coords(variables: Mapping[Any, xr.Variable], restamp: bool = False) -> dict[Any, Any]:
    """The ends of the valid time's bounds, or else of the lead's.

    With `restamp`, also a new time coordinate for months that are stamped with their end, so that
    selecting a month gives that month.
    """
    found: dict[Hashable, xr.Variable] = {}
    for name, stamps in variables.items():
        key = stamps.attrs.get("bounds", stamps.encoding.get("bounds"))
        if key not in variables or variables[key].ndim != stamps.ndim + 1:
            continue
        dated = roles.is_dates(stamps) and not roles.START.declared_by(stamps)
        spans = stamps.dtype.kind == "m" or span_unit(stamps.attrs.get("units"))
        if not ((dated and roles.is_dates(variables[key])) or (spans and not found)):
            continue
        limits = variables[key].transpose(*stamps.dims, ...).values
        attrs: dict[str, object] = {MARK: str(name)}
        if limits.dtype.kind in "fiu":
            attrs["units"] = variables[key].attrs.get("units", stamps.attrs.get("units"))
        start, end = np.asarray(limits.min(-1)), np.asarray(limits.max(-1))
        found |= {n: xr.Variable(stamps.dims, v, attrs) for n, v in ((START, start), (END, end))}
        if restamp and dated:
            long = np.array(end - start, "m8[s]").astype(np.int64) >= 28 * DAY
            if (long & (stamps.values == end)).all():
                found[name] = xr.Variable(stamps.dims, start, stamps.attrs)
    return found


def without_periods(data: Any) -> Any:
    return data.drop_vars([n for n, coord in data.coords.variables.items() if MARK in coord.attrs])


def way_of_combining(data: xr.DataArray) -> str | None:
    """ "mean", "sum", "max", "min" or "point"; or None if the metadata do not say."""
    methods = re.sub(r"\(.*?\)", "", str(data.attrs.get("cell_methods", "")))
    for names, method in reversed(re.findall(r"((?:\w+:\s*)+)(\w+)", methods)):
        if _TIME_WORDS & set(re.findall(r"\w+", names.lower())):
            return "point" if method == "point" else _CELL_METHODS.get(method)
    step_type = str(data.attrs.get("GRIB_stepType"))
    if data.attrs.get("GRIB_dataType") in ("fcmean", "hcmean") or step_type.startswith("avg"):
        return "mean"
    return _STEP_TYPES.get(step_type)
