"""The one model of time: each value is an instant, or covers a period between two dates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.conventions import periods, roles
from xbride.conventions.calendars import (
    DAY,
    MONTH_KEY,
    add_months,
    add_seconds,
    date_keys,
    is_monthly,
    moved,
    parse_span,
    seconds_between,
    start_of,
)
from xbride.conventions.units import MONTHS, span_unit
from xbride.pairing.valid_times import COUNTED_FROM_ONE, Timing, after_starts

Period = tuple[np.ndarray, np.ndarray]
SHORTEST_MONTH = 28 * DAY
_SEASONAL_TYPES = ("fcmean", "fcmax", "fcmin", "fcstdev", "hcmean")


def with_period(timing: Timing, data: xr.DataArray, given: Any = None) -> Timing:
    """The timing with the period that is `given`, or else that the metadata prove."""
    if given is not None:
        count, unit = parse_span(given, "period")
        valid = timing.valid.values
        valid = start_of(valid, MONTH_KEY) if unit == "month" else valid
        ends = valid, moved(valid, count, unit)
        return replace(timing, period=None if count == 0 else ends if count > 0 else ends[::-1])
    if not timing.dated or periods.way_of_combining(data) == "point":
        return timing
    for source in (_bounds, _grib_range, _grib_months, _lead_width, _time_width):
        if (period := source(timing, data)) is not None:
            seasonal = source is _grib_months or np.array_equal(period[1], timing.valid.values)
            monthly = seasonal and timing.lead is not None and source in (_grib_months, _lead_width)
            stamps = xr.Variable(timing.valid.dims, period[0]) if monthly else timing.valid
            return replace(timing, valid=stamps, period=period)
    return timing


def _bounds(timing: Timing, data: xr.DataArray) -> Period | None:
    if periods.START not in data.coords:
        return None
    ends = data[periods.START], data[periods.END]
    if not roles.is_dates(ends[0].variable):
        if timing.starts is None:
            return None
        return after_starts(timing, ends[0]), after_starts(timing, ends[1])
    start, end = map(timing.spread, ends)
    # Bounds of the starts, and those left behind by a change of the stamps, say nothing.
    inside = (date_keys(start) <= timing.keys) & (timing.keys <= date_keys(end))
    own = timing.lead is None or set(data[timing.lead].dims) <= set(ends[0].dims)
    return (start, end) if own and inside.all() and (start != end).any() else None


def _grib_range(timing: Timing, data: xr.DataArray) -> Period | None:
    if data.attrs.get(periods.LENGTH) not in data.coords:
        return None
    hours = np.nan_to_num(timing.spread(data[data.attrs[periods.LENGTH]]))
    return add_seconds(timing.valid.values, -3600 * hours), timing.valid.values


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
    if str(lead.name).lower() in COUNTED_FROM_ONE:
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
    time, stamps = data[name], timing.valid.values
    units = time.attrs.get("pointwidth_units", str(time.encoding.get("units")).partition(" ")[0])
    width, unit = float(time.attrs.get("pointwidth", 0)), span_unit(units)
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


def spacing(timing: Timing, along_lead: bool = False) -> float:
    """The least gap between valid times in seconds, or infinity if there is only one."""
    values = timing.valid.values
    if along_lead and timing.lead in timing.valid.dims:
        values = np.moveaxis(values, timing.valid.dims.index(timing.lead), -1)
        values = values.reshape(-1, values.shape[-1])[0]
    values = np.unique(values[~pd.isna(values)])
    gaps = (
        seconds_between(values[:-1], values[1:]) if timing.dated else np.diff(values.astype(float))
    )
    return float(gaps.min(initial=np.inf))


@dataclass(frozen=True)
class Cells:
    """The observations along one axis, and what each covers.

    `kind` is "declared", "monthly" or "daily" where `period` is certain enough to go by;
    "closing" for GRIB statistics that end at their stamp; and None where it is only the spacing.
    """

    timing: Timing
    period: Period | None
    kind: str | None
    gap: float
    how: str | None
    moved: bool  # the user has given an offset, and so has said where the stamps lie

    @property
    def closing(self) -> bool:
        """Whether stamps mark the ends of their periods."""
        stamps = self.timing.valid.values
        return bool(self.kind and self.period and np.array_equal(self.period[1], stamps))


def observed_cells(timing: Timing, observed: xr.DataArray, offset: Any, forecast: Timing) -> Cells:
    """A daily or monthly observation with no bounds covers its stamp's day or month."""
    flat = [np.ravel(dates) for dates in (timing.valid.values, *(timing.period or ()))]
    if offset is not None:
        count, unit = parse_span(offset, "observed_offset")
        flat = [moved(dates, count, unit) for dates in flat]
    stamps, how = flat[0], periods.way_of_combining(observed)
    timing = Timing(xr.Variable("_", stamps))
    gap, period, kind = spacing(timing), None, None
    if len(flat) > 1:
        period, kind = (flat[1], flat[2]), "declared"
    elif timing.dated and is_monthly(timing.keys) and gap < 32 * DAY:
        first = start_of(stamps, MONTH_KEY)
        period, kind = (first, add_months(first, np.array(1))), "monthly"
    elif timing.dated and gap == DAY:
        hours = (forecast.keys if forecast.period is None else date_keys(forecast.period[0])) % DAY
        rain_day = offset is not None and np.isin(timing.keys % DAY, hours).any()
        first = stamps if rain_day else start_of(stamps, DAY)
        period, kind = (first, add_seconds(first, np.array(DAY))), "daily"
    elif (
        timing.dated and gap < DAY and how and "GRIB_stepType" in observed.attrs and offset is None
    ):
        period, kind = (add_seconds(stamps, np.array(-gap)), stamps), "closing"
    elif timing.dated and gap < SHORTEST_MONTH:
        period = stamps, add_seconds(stamps, np.array(gap))
    return Cells(timing, period, kind, gap, how, offset is not None)
