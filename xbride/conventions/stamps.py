"""Monthly means that are stamped with the instant at which they end: the first of the next month.

Taken at face value, each would be verified against the following month's weather.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xbride.conventions import roles
from xbride.conventions.calendars import DAY, MONTH_KEY, add_months, date_keys

_SHORTEST_MONTH = 28 * DAY
_MONTHLY_STREAMS = ("msmm", "mmsa", "sfmm", "smma")  # ECMWF's seasonal means and anomalies
_PERIOD_TYPES = ("fcmean", "fcmax", "fcmin", "fcstdev", "hcmean")


def with_opening_stamps(dataset: xr.Dataset) -> xr.Dataset:
    """Stamp periods of a month or more with their start, where CF bounds show it is their end."""
    moved = {}
    for name, times in dataset.coords.variables.items():
        bounds = dataset.variables.get(times.attrs.get("bounds"))
        if bounds is None or not (roles.is_dates(times) and roles.is_dates(bounds)):
            continue
        limits = bounds.transpose(*times.dims, ...).values
        start, end = np.asarray(limits[..., 0]), np.asarray(limits[..., -1])
        long = np.array(end - start, "m8[s]").astype(np.int64) >= _SHORTEST_MONTH
        if (long & (times.values == end)).all():
            moved[name] = (times.dims, start, times.attrs)
    return dataset.assign_coords(moved) if moved else dataset


def grib_time_dims(path: str) -> tuple[str, str]:
    """What cfgrib should take as the start and the lead.

    By `step`, one month's lead would be spread over 28 to 31 days, and a lagged ensemble over its
    members' own starts.
    """
    import eccodes

    with open(path, "rb") as file:
        message = eccodes.codes_grib_new_from_file(file, headers_only=True)
    try:
        keys = ("marsStream", "forecastMonth", "indexingDate")
        found = {
            k: eccodes.codes_get(message, k) for k in keys if eccodes.codes_is_defined(message, k)
        }
    finally:
        eccodes.codes_release(message)
    if found.get("marsStream") not in _MONTHLY_STREAMS or "forecastMonth" not in found:
        return "time", "step"
    return "indexing_time" if found.get("indexingDate") else "time", "forecastMonth"


def months_of_grib_means(
    data: xr.DataArray, start: Hashable | None, lead: Hashable | None
) -> xr.Variable | None:
    """The months of seasonal means that cfgrib has laid out by `step`; None for other data.

    The steps that pad such a layout end no month, and get no date.
    """
    if data.attrs.get("GRIB_dataType") not in _PERIOD_TYPES or start is None or lead is None:
        return None
    starts, steps = (data[name].variable.to_base_variable().compute() for name in (start, lead))
    if steps.dtype.kind != "m" or steps.values.min() < np.timedelta64(_SHORTEST_MONTH, "s"):
        return None
    ends = starts + steps
    ends_month = ends.copy(data=date_keys(ends.values) % MONTH_KEY == 0)
    if data.attrs.get("GRIB_stepType") != "instant" and not ends_month.any(steps.dims).all():
        return None  # means over weeks
    months = add_months(ends.values, np.array(-1))
    return xr.Variable(ends.dims, np.where(ends_month.values, months, np.datetime64("NaT", "s")))
