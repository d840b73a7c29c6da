"""The time that each value is for: a valid time, or a start and a lead."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import (
    MONTH_KEY,
    add_months,
    date_keys,
    moved,
    seconds_between,
    show,
)
from xbride.meaning.conventions.periods import ZONE
from xbride.meaning.conventions.units import MONTHS, span_unit

COUNTED_FROM_ONE = ("forecastmonth", "leadtime_month", "fcmonth")  # 1 is the month of the start

Period = tuple[np.ndarray, np.ndarray]  # the dates at which each value's period begins and ends


@dataclass(frozen=True)
class Timing:
    """When an array's values are for. All arrays here have the shape of `valid`.

    Pairing sets the `period` that it goes by. With none it goes by the stamps.
    """

    valid: xr.Variable
    start: Hashable | None = None
    lead: Hashable | None = None
    starts: np.ndarray | None = None
    unit: str | None = None  # of the lead
    period: Period | None = None
    zone: np.ndarray | None = None  # the seconds that the local clock is ahead of UTC

    @property
    def dated(self) -> bool:
        return roles.is_dates(self.valid)

    @cached_property
    def keys(self) -> np.ndarray:
        return date_keys(self.valid.values) if self.dated else self.valid.values

    @property
    def has_leads(self) -> bool:
        return self.valid.sizes.get(self.lead, 1) > 1

    @property
    def by_months(self) -> bool:
        return self.unit in MONTHS

    @property
    def span(self) -> str:
        values = np.ravel(self.valid.values)
        values = values[~pd.isna(values)]
        return f"{show(values.min())} to {show(values.max())}" if values.size else "no time at all"

    def spread(self, part: Any) -> np.ndarray:
        """A coordinate's values in the shape of the valid times."""
        variable = getattr(part, "variable", part).to_base_variable()
        extra = {dim: 0 for dim in variable.dims if dim not in self.valid.dims}
        return variable.isel(extra).set_dims(self.valid.sizes).values


# Without `fastpath`, xarray would import dask.array to see whether this is one.
TIMELESS = Timing(xr.Variable((), np.array(np.nan), fastpath=True))


def timing_of(data: xr.DataArray, prefix: str = "", *, years_as_dates: bool = False) -> Timing:
    """`prefix` is that of the side's options. Plain years need dates to be given a period."""
    timing = _valid_times(data, prefix)
    if ZONE in data.coords:
        timing = replace(timing, zone=timing.spread(data[ZONE]))
    years = timing.valid.values
    if years_as_dates and years.dtype.kind in "fiu" and (years % 1 == 0).all():
        dates = (years.astype(np.int64) - 1970).astype("M8[Y]").astype("M8[s]")
        valid = xr.Variable(timing.valid.dims, dates)
        return replace(timing, valid=valid, starts=None, unit="year")
    return timing


def starts_of(data: xr.DataArray, timing: Timing) -> np.ndarray:
    """In the shape of the valid times."""
    if timing.starts is not None:
        return timing.starts
    if timing.lead is not None and timing.dated:
        spans, unit = _spans(data[timing.lead])
        if unit is not None:
            counts = timing.spread(xr.Variable(data[timing.lead].dims, spans))
            return moved(timing.valid.values, -counts, unit)
    raise ValueError(
        f"{data.name or 'forecast'!r} does not say when its forecasts start: it has "
        f"{roles.listed(data.coords)}. Give it a lead, as with .rename(time='valid_time')"
        ".assign_coords(lead=pandas.Timedelta('1D'))."
    )


def lengths_of(period: Period) -> np.ndarray:
    """In seconds. A period with a missing date has none."""
    return np.nan_to_num(seconds_between(*period))


def spacing(timing: Timing, along_lead: bool = False) -> float:
    """The least gap between valid times in seconds, or infinity if there is only one."""
    values = np.atleast_1d(timing.valid.values)
    if along_lead and timing.lead in timing.valid.dims:
        values = np.moveaxis(values, timing.valid.dims.index(timing.lead), -1)
        values = values.reshape(-1, values.shape[-1])[0]
    values = np.unique(values[~pd.isna(values)])
    if timing.dated:
        return float(seconds_between(values[:-1], values[1:]).min(initial=np.inf))
    return float(np.diff(values.astype(float)).min(initial=np.inf))


def _valid_times(data: xr.DataArray, prefix: str) -> Timing:
    """Take a valid-time coordinate if there is one, else start + lead, else the time axis."""
    lead = roles.find_coord(data, roles.LEAD)
    if lead is None and (lead := roles.find_dim(data, roles.LEAD)) is not None:
        raise ValueError(
            f"The lead dimension {lead!r} has no labels. If it counts from 0, say so with "
            f"{prefix}roles={{{lead!r}: 'lead'}} and give its unit, as with lead_units='days'."
        )
    plain = data.drop_vars("hdate", errors="ignore")
    start = roles.find_coord(plain, roles.START) or roles.find_coord(plain, roles.TIME)
    starts = None if start is None else data[start].variable.to_base_variable().compute()
    valid = roles.valid_time(data)
    if "hdate" in data.coords:
        start = start or "hdate"
        starts = _in_hindcast_years(starts, data["hdate"])
        valid = valid if valid and set(data["hdate"].dims) <= set(data[valid].dims) else None
    if valid is not None and _stands_for_valid_time(data, valid, start, lead):
        timing = Timing(data[valid].variable.to_base_variable().compute(), None, lead)
        if start == valid or starts is None:
            return timing
        unit = None if lead is None else _spans(data[lead])[1]
        return Timing(timing.valid, start, lead, timing.spread(starts), unit)
    if starts is None:
        raise ValueError(
            f"{data.name or prefix.rstrip('_') or 'forecast'!r} has no time coordinate; it has "
            f"{roles.listed(data.coords)}. Name one, as with {prefix}roles={{'NAME': 'time'}}, or "
            "as 'start' if it is of starts."
        )
    if lead is None:
        return Timing(starts, start if roles.role_of(data, start) is roles.START else None)
    return _start_plus_lead(starts, start, data[lead].compute())


def counts_from_one(lead: xr.DataArray) -> bool:
    """Copernicus' months do. A lead whose unit the user has given counts from the start."""
    return str(lead.name).lower() in COUNTED_FROM_ONE and roles.GIVEN_ROLE not in lead.attrs


def _spans(lead: xr.DataArray) -> tuple[np.ndarray, str | None]:
    """A lead's values as numbers, and their unit."""
    if lead.dtype.kind == "m":
        return lead.values / np.timedelta64(1, "s"), "second"
    if lead.dtype.kind not in "fiu":
        return lead.values, None
    if counts_from_one(lead):
        return lead.values - 1.0, "month"
    return lead.values, span_unit(lead.attrs.get("units"))


def after_starts(timing: Timing, lead: xr.DataArray, shift: float = 0) -> np.ndarray:
    """The starts plus some spans, and `shift` more in their own unit."""
    spans, unit = _spans(lead)
    counts = timing.spread(xr.Variable(lead.dims, spans)).astype(float)
    return moved(np.asarray(timing.starts), counts + shift, str(unit))


def _start_plus_lead(starts: xr.Variable, start: Hashable, lead: xr.DataArray) -> Timing:
    sizes = dict(starts.sizes) | dict(lead.sizes)
    dates = starts.set_dims(sizes).values
    spans, unit = _spans(lead)
    if counts_from_one(lead) and (spans < 0).any():
        raise ValueError(
            f"{lead.name!r} has the value {lead.values.min()}, but it counts the start's month as "
            "1. If yours counts from 0, pass lead_units='months'."
        )
    spans = xr.Variable(lead.dims, spans).set_dims(sizes).values
    if not roles.is_dates(starts) and spans.dtype.kind in "fiu" and unit in (None, "year"):
        valid = dates + spans
    elif not roles.is_dates(starts):
        raise ValueError(f"The start {start!r} holds no dates to add the lead to. Give it dates.")
    elif unit is None:
        raise ValueError(
            f"The lead {lead.name!r} has the units {lead.attrs.get('units')!r}, so valid times are "
            "unknown. Set its units, as with lead_units='hours' or 'days', 'months' or 'years'. If "
            f"{start!r} is the valid time already, pass roles={{{start!r}: 'time'}}."
        )
    else:
        valid = moved(dates, spans, unit)
    return Timing(xr.Variable(list(sizes), valid), start, lead.name, dates, unit)


def _in_hindcast_years(version: xr.Variable | None, hdate: xr.DataArray) -> xr.Variable:
    """A reforecast's real starts. Its nominal start only dates the model's version."""
    hindcasts = hdate.variable.to_base_variable().compute()
    if not roles.is_dates(hindcasts):
        digits = hindcasts.values.astype(np.int64)
        digits = np.where(digits < 10_000, digits * 10_000 + 701, digits).astype(str)
        hindcasts = hindcasts.copy(
            data=pd.to_datetime(digits.ravel(), format="%Y%m%d").to_numpy().reshape(hindcasts.shape)
        )
    months = hindcasts.copy(data=date_keys(hindcasts.values) // MONTH_KEY)
    days = np.unique(months.values % 12 * 32 + date_keys(hindcasts.values) % MONTH_KEY // 86_400)
    if version is None or (np.ptp(days) > 2 and not version.ndim):
        return hindcasts
    years = months // 12 - version.copy(data=date_keys(version.values) // MONTH_KEY // 12)
    dates = version.set_dims(years.sizes).values
    return xr.Variable(years.dims, add_months(dates, 12 * years.values))


def _stands_for_valid_time(
    data: xr.DataArray, valid: Hashable, start: Hashable | None, lead: Hashable | None
) -> bool:
    if start is not None and start != valid:  # a stray `time` must not outrank a start dimension
        needed = {*data[start].dims, *(() if lead is None else data[lead].dims)}
        return {dim for dim in needed if data.sizes[dim] > 1} <= set(data[valid].dims) and (
            valid == "valid_time" or data[valid].ndim > 0
        )
    declared = roles.TIME.declared_by(data[valid].variable) or roles.is_given(data, valid)
    return lead is None or valid == "valid_time" or declared or data[lead].dims == (valid,)
