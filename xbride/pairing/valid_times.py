"""When each forecast is valid, and which observation is for that time."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xbride.conventions import calendars, roles
from xbride.conventions.calendars import DAY, MONTH_KEY, NO_DATE, show
from xbride.conventions.stamps import months_of_grib_means
from xbride.conventions.units import MONTHS, SECONDS, span_unit


@dataclass(frozen=True)
class Timing:
    """The valid times of an array, and how they were found."""

    valid: xr.Variable
    start: Hashable | None = None
    lead: Hashable | None = None
    by_months: bool = False  # the lead counts calendar months or years
    means: bool = False  # and the values are known to be means over them

    @property
    def keys(self) -> np.ndarray:
        values = self.valid.values
        return calendars.date_keys(values) if roles.is_dates(self.valid) else values

    @property
    def span(self) -> str:
        values = self.valid.values[~pd.isna(self.valid.values)]
        return f"{show(values.min())} to {show(values.max())}" if values.size else "no time at all"


def timing_of(data: xr.DataArray, role: str) -> Timing:
    """The times that an array's values are for."""
    timing = _as_labelled(data, role)
    months = months_of_grib_means(data, timing.start, timing.lead)
    return timing if months is None else replace(timing, valid=months, by_months=True, means=True)


def _as_labelled(data: xr.DataArray, role: str) -> Timing:
    """Take a valid-time coordinate if there is one, else start + lead, else the time axis."""
    lead = _coordinate(data, roles.LEAD)
    if lead is None and (lead := roles.find_dim(data, roles.LEAD)) is not None:
        raise ValueError(f"The lead dimension {lead!r} has no coordinate. Add one, with units.")
    start = _coordinate(data, roles.START) or _coordinate(data, roles.TIME)
    valid = roles.valid_time(data)
    if valid is not None and _stands_for_valid_time(data, valid, start, lead):
        variable = data[valid].variable.to_base_variable().compute()
        return Timing(variable, None if start == valid else start, lead)
    if start is None:
        raise ValueError(
            f"The {role} data have no time coordinate among {roles.listed(data.coords)}. "
            "Name it 'time', or 'init' for starts."
        )
    starts = data[start].variable.to_base_variable().compute()
    if lead is None:
        return Timing(starts, start if roles.role_of(data, start) is roles.START else None)
    return _start_plus_lead(starts, start, data[lead].compute())


def observation_positions(forecast: Timing, observed: Timing) -> xr.Variable:
    """For each forecast, the position of its observation on the flattened time axis, or -1."""
    dated = roles.is_dates(forecast.valid)
    if dated != roles.is_dates(observed.valid):
        raise ValueError(
            f"The forecast is valid from {forecast.span} and the observations run from "
            f"{observed.span}, but only one side has dates. Give both dates."
        )
    wanted, present = forecast.keys, observed.keys.ravel()
    known = ~pd.isna(observed.valid.values.ravel())
    repeats = pd.Index(present[known]).duplicated()
    if repeats.any():
        raise ValueError(
            f"The observations have duplicate times, such as "
            f"{show(observed.valid.values.ravel()[known][repeats][0])}. Keep one of each, as with "
            "drop_duplicates."
        )
    if dated and _matches_by_month(forecast, wanted, present):
        wanted, present = wanted // MONTH_KEY, present // MONTH_KEY

    found = pd.Index(present[known]).get_indexer(np.ravel(wanted))
    if not (found >= 0).any():
        raise ValueError(
            f"No valid time has an observation: the forecasts are valid from {forecast.span}, and "
            f"the observations run from {observed.span}. Check the periods and the times of day."
        )
    positions = np.where(found >= 0, np.flatnonzero(known)[found], -1)
    return xr.Variable(forecast.valid.dims, positions.reshape(forecast.valid.shape))


def _coordinate(data: xr.DataArray, role: roles.Role) -> Hashable | None:
    """The coordinate with a role: a dimension's own if there is one, else the widest."""
    dim = roles.find_dim(data, role)
    if dim in data.coords:
        return dim
    found = [name for name in data.coords if roles.role_of(data, name) is role]
    return max(found, key=lambda name: data[name].ndim, default=None)


def _stands_for_valid_time(
    data: xr.DataArray, valid: Hashable, start: Hashable | None, lead: Hashable | None
) -> bool:
    if start is not None and start != valid:  # a stray `time` must not outrank a start dimension
        needed = {*data[start].dims, *(() if lead is None else data[lead].dims)}
        return {dim for dim in needed if data.sizes[dim] > 1} <= set(data[valid].dims) and (
            valid == "valid_time" or data[valid].ndim > 0
        )
    declared = roles.TIME.declared_by(data[valid].variable)
    return lead is None or valid == "valid_time" or declared or data[lead].dims == (valid,)


def _start_plus_lead(starts: xr.Variable, start: Hashable, lead: xr.DataArray) -> Timing:
    sizes = dict(starts.sizes) | dict(lead.sizes)
    dates, spans = (
        part.set_dims(sizes).values for part in (starts, lead.variable.to_base_variable())
    )
    unit = span_unit(lead.attrs.get("units"))
    from_one = str(lead.name).lower() in ("forecastmonth", "leadtime_month")
    if from_one:  # Copernicus: 1 is the month of the start
        if (spans < 1).any():
            raise ValueError(
                f"{lead.name!r} has the value {spans.min()}, but it counts the start's month as 1. "
                "If yours counts from 0, rename it to 'lead' and set its units to 'months'."
            )
        spans, unit = spans - 1, "month"

    if not roles.is_dates(starts) and spans.dtype.kind in "fiu" and unit in (None, "year"):
        valid = dates + spans
    elif roles.is_dates(starts) and spans.dtype.kind == "m":
        valid = calendars.add_seconds(dates, spans / np.timedelta64(1, "s"))
    elif roles.is_dates(starts) and unit in SECONDS:
        valid = calendars.add_seconds(dates, spans.astype(float) * SECONDS[unit])
    elif roles.is_dates(starts) and unit in MONTHS:
        valid = calendars.add_months(dates, spans.astype(float) * MONTHS[unit])
    elif roles.is_dates(starts):
        raise ValueError(
            f"The lead {lead.name!r} has the units {lead.attrs.get('units')!r}, so valid times are "
            f"unknown. Set its units to 'hours', 'days', 'months' or 'years'. If {start!r} is the "
            "valid time already, rename it to 'valid_time'."
        )
    else:
        raise ValueError(f"The start {start!r} holds no dates to add the lead to. Give it dates.")
    mid_month = unit == "month" and spans.dtype.kind == "f" and bool((spans % 1 == 0.5).all())
    means = from_one or mid_month or (unit in MONTHS and lead.attrs.get("pointwidth", 0) > 0)
    return Timing(xr.Variable(list(sizes), valid), start, lead.name, unit in MONTHS, means)


def _matches_by_month(forecast: Timing, wanted: np.ndarray, present: np.ndarray) -> bool:
    monthly = calendars.is_monthly(present)
    if forecast.means and not monthly:
        raise ValueError(
            "The forecasts are monthly means, but the observations are not. "
            "Average them first, as with observed.resample(time='MS').mean()."
        )
    if monthly and (forecast.by_months or calendars.is_monthly(wanted)):
        return True
    stamps = np.unique(present[present != NO_DATE])
    if monthly and stamps.size > 2 and np.diff(stamps).max() < MONTH_KEY + 4 * DAY:
        warnings.warn(
            "The observations look like monthly means, but the valid times do not, so only exact "
            "stamps pair. Give the lead in months if the forecasts are monthly means.",
            stacklevel=4,
        )
    return False
