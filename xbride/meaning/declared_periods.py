"""The ways in which files declare what each value covers. Each gives None if a file does not."""

import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from xbride.meaning.conventions import periods, roles
from xbride.meaning.conventions.calendars import (
    DAY,
    MONTH_KEY,
    SHORTEST_MONTH,
    add_months,
    add_seconds,
    date_keys,
    moved,
    start_of,
)
from xbride.meaning.conventions.units import MONTHS, span_unit
from xbride.meaning.timing import Period, Timing, after_starts, counts_from_one, spacing

BOUNDS = "CF bounds"
GRIB_RANGE = "GRIB step ranges"
LONG_NAME = "long_name"

_SEASONAL_TYPES = ("fcmean", "fcmax", "fcmin", "fcstdev", "hcmean")


def _bounds(timing: Timing, data: xr.DataArray) -> Period | None:
    # Variables from files with different bounds each name their own.
    names = [data.attrs.get(name, name) for name in (periods.START, periods.END)]
    if names[0] not in data.coords:
        return None
    ends = data[names[0]], data[names[1]]
    if not roles.is_dates(ends[0].variable):
        if timing.starts is None:
            return None
        return after_starts(timing, ends[0]), after_starts(timing, ends[1])
    start, end = map(timing.spread, ends)
    # Bounds of the starts, and those left behind by a change of the stamps, say nothing.
    inside = (date_keys(start) <= timing.keys) & (timing.keys <= date_keys(end))
    by_lead = timing.lead is None or set(data[timing.lead].dims) <= set(ends[0].dims)
    return (start, end) if by_lead and inside.all() and (start != end).any() else None


def _grib_range(timing: Timing, data: xr.DataArray) -> Period | None:
    """A range ends at the valid time. Where there is no message, it has no length."""
    if data.attrs.get(periods.LENGTH) not in data.coords:
        return None
    length = data[data.attrs[periods.LENGTH]]
    for dim in length.dims:
        if dim not in timing.valid.dims and (length.max([dim]) > length.min([dim])).any():
            raise ValueError(
                f"The GRIB step ranges of {data.name!r} differ along {dim!r}, so its values for "
                "one time cover different periods. Verify each part from its own files."
            )
    longest = length.max([dim for dim in length.dims if dim not in timing.valid.dims])
    count = np.nan_to_num(timing.spread(longest))
    unit = span_unit(length.attrs.get("units")) or "hour"
    return moved(timing.valid.values, -count, unit), timing.valid.values


def _grib_months(timing: Timing, data: xr.DataArray) -> Period | None:
    """Seasonal means that cfgrib has laid out by `step`. The steps that pad it get no date."""
    if data.attrs.get("GRIB_dataType") not in _SEASONAL_TYPES or timing.starts is None:
        return None
    steps = None if timing.lead is None else data[timing.lead]
    if (
        steps is None
        or steps.dtype.kind != "m"
        or steps.min() < np.timedelta64(SHORTEST_MONTH, "s")
    ):
        return None
    ends = after_starts(timing, steps)
    whole = xr.Variable(timing.valid.dims, date_keys(ends) % MONTH_KEY == 0)
    if data.attrs.get("GRIB_stepType") != "instant" and not whole.any(steps.dims).all():
        return None  # means over weeks
    ends = np.where(whole.values, ends, np.datetime64("NaT", "s"))
    return add_months(ends, np.array(-1)), ends


def _lead_width(timing: Timing, data: xr.DataArray) -> Period | None:
    """Copernicus counts months from 1. IRI labels a period by its middle, with a `pointwidth`."""
    if timing.lead is None or timing.starts is None or data[timing.lead].dtype.kind not in "fiu":
        return None
    lead = data[timing.lead]
    if counts_from_one(lead):
        first, last = (start_of(after_starts(timing, lead, k), MONTH_KEY) for k in (0, 1))
        if np.array_equal(last, timing.valid.values):  # stamped with the month's end
            return first, last
        first = start_of(timing.valid.values, MONTH_KEY)
        return first, add_months(first, np.array(1))
    halves = timing.unit == "month" and bool((lead.values % 1 == 0.5).all())
    width = float(lead.attrs.get("pointwidth", 0)) or float(halves)
    if not width or timing.unit is None:
        return None
    centred = ((lead.values - width / 2) % 1 == 0).all() or (lead.values % 1 != 0).any()
    first = after_starts(timing, lead, -width / 2 if centred else 0)
    first = start_of(first, MONTH_KEY) if timing.by_months else first
    return first, moved(first, width, timing.unit)


def _time_width(timing: Timing, data: xr.DataArray) -> Period | None:
    name = roles.valid_time(data)
    if name is None or timing.lead is not None:
        return None
    time = data[name]
    stamps = timing.valid.values
    units = time.attrs.get("pointwidth_units", str(time.encoding.get("units")).partition(" ")[0])
    width = float(time.attrs.get("pointwidth", 0))
    unit = span_unit(units)
    if width < 1 or unit not in ("day", *MONTHS):
        return None
    if unit == "day":
        first = start_of(add_seconds(stamps, np.array((1 - width) / 2 * DAY)), DAY)
    else:
        late = date_keys(stamps) % MONTH_KEY >= 13 * DAY
        first = add_months(
            start_of(stamps, MONTH_KEY), np.floor((late + 1 - width * MONTHS[unit]) / 2)
        )
    return first, moved(first, width, unit)


def _long_name(timing: Timing, data: xr.DataArray) -> Period | None:
    """As in "Mean discharge in the last 24 hours". Values further apart may be means of those."""
    found = re.search(r"in the (?:last|past) (\d+) hours", str(data.attrs.get("long_name")))
    if not found or data.attrs.get("GRIB_stepType", "instant") == "instant":
        return None
    seconds = 3600 * int(found[1])
    if timing.lead is None and seconds < spacing(timing) < np.inf:
        return None
    return add_seconds(timing.valid.values, np.array(-seconds)), timing.valid.values


SOURCES: dict[str, Callable[[Timing, xr.DataArray], Period | None]] = {
    BOUNDS: _bounds,
    GRIB_RANGE: _grib_range,
    "GRIB seasonal product": _grib_months,
    "lead's name or width": _lead_width,
    "pointwidth": _time_width,
    LONG_NAME: _long_name,
}
