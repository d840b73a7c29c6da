"""Days that begin at local midnight, brought to the clock of the other side."""

import numpy as np
import xarray as xr

from xbride.meaning.conventions.calendars import DAY, add_seconds, parse_span
from xbride.meaning.conventions.periods import MARK, START, ZONE
from xbride.meaning.facts import Given
from xbride.meaning.periods import in_local_days
from xbride.meaning.timing import Timing, timing_of


def on_clock_of(other: Timing, data: xr.DataArray, timing: Timing, offset: object) -> xr.DataArray:
    """`data`, whose times are `timing`. `offset` is the one that the user gives for them."""
    if not (in_local_days(timing) and other.dated) or START in data.coords:
        return data
    zone = data[ZONE].values
    if in_local_days(other):
        return _moved(data, zone)  # both by their dates
    if offset is not None and _moves_the_hour(offset):
        return _moved(data, zone - zone.min())  # in standard time, as the offset is constant
    hours = np.unique(other.keys % DAY)
    if np.isin(timing.keys % DAY, hours).all():
        return data  # the other side can fill each day, of 23 and 25 hours too
    if zone.min() % DAY and -zone.min() % DAY in hours:
        return _moved(data, zone - zone.min())  # the other side's days are in standard time
    return _moved(data, zone)


def _moves_the_hour(offset: object) -> bool:
    count, unit = parse_span(offset, "observed_offset")
    return unit == "second" and count % DAY != 0


def _moved(data: xr.DataArray, seconds: np.ndarray) -> xr.DataArray:
    name = data[ZONE].attrs[MARK]
    stamps = xr.Variable(data[name].dims, add_seconds(data[name].values, seconds), data[name].attrs)
    return data.drop_vars(ZONE).assign_coords({name: stamps})


def on_one_clock(
    forecast: xr.DataArray, observed: xr.DataArray, given: tuple[Given, Given]
) -> tuple[xr.DataArray, xr.DataArray, tuple[Timing, Timing]]:
    """The two sides, with local days restamped where that takes it; and their timings."""
    as_dates = any(side.period is not None for side in given)
    timing = timing_of(forecast, years_as_dates=as_dates)
    other = timing_of(observed, given[1].prefix, years_as_dates=as_dates)
    if timing.zone is None and other.zone is None:
        return forecast, observed, (timing, other)
    forecast = on_clock_of(other, forecast, timing, None)
    observed = on_clock_of(timing, observed, other, given[1].offset)
    return forecast, observed, (timing_of(forecast), timing_of(observed, given[1].prefix))
