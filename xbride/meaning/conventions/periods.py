"""What files say of the period that each value covers.

Bounds have a dimension of their own, so they do not stay with a variable that is taken out of its
Dataset. Their two ends do, as the coordinates `period_start` and `period_end`.
"""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY, date_keys
from xbride.meaning.conventions.units import span_unit

START = "period_start"
END = "period_end"
LENGTH = "period_length"
MARK = roles.PERIOD_MARK
LONGEST = "longest_period_days"  # the attribute that tells whether successive cases overlap
BY_WINDOW = "period_days_by_lead"  # the same for each window of leads, as JSON
ZONE = "utc_offset"  # the coordinate that keeps local time, in seconds, beside times in UTC


def period_coords(variables: Mapping[Any, xr.Variable], restamp: bool = False) -> dict[Any, Any]:
    """The ends of the valid time's bounds, or else of the lead's.

    With `restamp`, also a new time coordinate for months that are stamped with their end, so that
    selecting a month gives that month.
    """
    coords: dict[Hashable, xr.Variable] = {}
    for name, stamps in variables.items():
        key = stamps.attrs.get("bounds", stamps.encoding.get("bounds"))
        if key not in variables or variables[key].ndim != stamps.ndim + 1:
            continue
        dated = roles.is_dates(stamps) and not roles.START.declared_by(stamps)
        spans = stamps.dtype.kind == "m" or span_unit(stamps.attrs.get("units"))
        if not ((dated and roles.is_dates(variables[key])) or (spans and not coords)):
            continue
        limits = variables[key].transpose(*stamps.dims, ...).values
        attrs: dict[str, object] = {MARK: str(name)}
        if limits.dtype.kind in "fiu":
            attrs["units"] = variables[key].attrs.get("units", stamps.attrs.get("units"))
        start = np.asarray(limits.min(-1))
        end = np.asarray(limits.max(-1))
        coords |= {n: xr.Variable(stamps.dims, v, attrs) for n, v in ((START, start), (END, end))}
        if restamp and dated:
            long = np.array(end - start, "m8[s]").astype(np.int64) >= 28 * DAY
            if (long & (stamps.values == end)).all():
                coords[name] = xr.Variable(stamps.dims, start, stamps.attrs)
    return coords


def days_covered(labels: xr.Dataset, said: Mapping[Hashable, Any]) -> xr.Variable:
    """Return the days that a paired case covers at each lead, from what `pair` has `said`."""
    longest = float(said.get(LONGEST, 0))
    lead = roles.find_coord(labels, roles.LEAD)
    if lead is None or BY_WINDOW not in said:
        return xr.Variable((), longest)
    by_name = json.loads(said[BY_WINDOW])
    days = [by_name.get(str(name), longest) for name in labels[lead].values.flat]
    return xr.Variable(labels[lead].dims, np.reshape(days, labels[lead].shape))


def without_periods(data: Any) -> Any:
    return data.drop_vars([n for n, coord in data.coords.variables.items() if MARK in coord.attrs])


def without_zones(data: Any) -> Any:
    """Dates with a time zone as plain UTC ones, which is what CF dates are."""
    for name, coord in data.coords.variables.items():
        if zone := getattr(coord.dtype, "tz", None):
            utc = pd.to_datetime(coord.values.ravel(), utc=True)
            plain = utc.tz_convert(None)
            ahead = (utc.tz_convert(zone).tz_localize(None) - plain).total_seconds()
            dates = xr.Variable(coord.dims, plain.to_numpy().reshape(coord.shape), coord.attrs)
            zones = zone_coord(name, dates, ahead.to_numpy().reshape(coord.shape))
            data = data.assign_coords({name: dates} | zones)
    return data


def zone_coord(name: Hashable, utc: xr.Variable, ahead: np.ndarray) -> dict[Any, Any]:
    """For days by a local clock that is so many seconds `ahead`. Other times need only UTC."""
    if not ahead.any() or np.isnan(ahead).any():
        return {}
    clock = np.unique((date_keys(utc.values) + ahead) % DAY)
    if clock.size > 1 or (clock[0] != 0 and np.ptp(ahead) == 0):
        return {}
    return {ZONE: xr.Variable(utc.dims, ahead, {MARK: name})}
