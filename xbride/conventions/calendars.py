"""Dates in any calendar: decoding them, adding leads to them, and keys to match them by."""

import re
from datetime import timedelta
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

_MONTHS_SINCE = re.compile(r"(month|year)s? since (\d+)-?(\d*)-?(\d*)", re.IGNORECASE)
_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day"}
_STANDARD = ("standard", "gregorian", "proleptic_gregorian")

DAY = 86_400
MONTH_KEY = 32 * DAY  # keys leave room for the longest month of any calendar
NO_DATE = np.iinfo(np.int64).min


def decoded(variable: xr.Variable) -> xr.Variable:
    """Dates or time spans from their CF numbers. Anything else comes back as it is."""
    attrs = dict(variable.attrs)
    units = str(attrs.get("units", ""))
    if variable.dtype.kind not in "fiu":
        return variable
    if str(attrs.get("dtype", "")).startswith("timedelta"):
        del attrs["dtype"]
        return _by_xarray(variable, attrs, decode_timedelta=True)
    if " since " not in units:
        return variable

    calendar = str(attrs.pop("calendar", "standard")).lower()
    calendar = _CALENDARS.get(calendar, calendar)
    monthly = _MONTHS_SINCE.match(units.strip())
    if monthly is None:
        return _by_xarray(variable, attrs | {"calendar": calendar})
    del attrs["units"]
    year, month, day = (int(part or 1) for part in monthly.groups()[1:])
    if calendar in _STANDARD:
        origin = np.array(f"{year:04}-{month:02}-{day:02}", "M8[s]")
    else:
        origin = np.array(cftime.datetime(year, month, day, calendar=calendar))
    months = variable.values.astype(float) * (12 if monthly[1].lower() == "year" else 1)
    return xr.Variable(variable.dims, add_months(origin, months), attrs)


def in_utc(variable: xr.Variable) -> xr.Variable:
    """Dates with a time zone as plain UTC ones, which is what CF dates are."""
    dates = pd.to_datetime(variable.values.ravel(), utc=True).tz_convert(None)
    return xr.Variable(variable.dims, dates.to_numpy().reshape(variable.shape), variable.attrs)


def add_seconds(dates: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Dates moved on in their own calendar."""
    if dates.dtype.kind == "M":
        return dates + np.round(seconds).astype("m8[s]")
    return np.vectorize(lambda date, span: date + timedelta(seconds=round(span)), [object])(
        dates, seconds
    )


def add_months(dates: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Dates moved by calendar months. The 31st stops at a month's end; 0.5 is half of it."""
    months = np.round(months, 3)  # float32 twelfths of a year
    whole, fraction = np.floor(months), months % 1
    if dates.dtype.kind != "M":
        return np.vectorize(_add_to_cftime, [object])(dates, whole, fraction)
    dates = dates.astype("M8[s]")
    first = dates.astype("M8[M]") + whole.astype("m8[M]")
    length = (first + np.timedelta64(1, "M")).astype("M8[s]") - first.astype("M8[s]")
    day, one_day = dates.astype("M8[D]"), np.timedelta64(1, "D")
    into_month = np.minimum(day - dates.astype("M8[M]").astype("M8[D]"), length - one_day)
    return first.astype("M8[s]") + into_month + (dates - day) + length * fraction


def date_keys(dates: np.ndarray) -> np.ndarray:
    """Integers that are equal for the same year, month, day and second, whatever the calendar."""
    if dates.dtype.kind != "M":
        return np.vectorize(_cftime_key, [np.int64])(dates)
    seconds = (dates + np.timedelta64(500, "ms")).astype("M8[s]")
    month = seconds.astype("M8[M]")
    within = (seconds - month.astype("M8[s]")).astype(np.int64)
    return np.where(np.isnat(dates), NO_DATE, month.astype(np.int64) * MONTH_KEY + within)


def is_monthly(keys: np.ndarray) -> bool:
    """Whether stamps look like monthly means: one a month, on its first, middle or last day."""
    months, within = np.divmod(np.unique(keys[keys != NO_DATE]), MONTH_KEY)
    day = within // DAY + 1
    usual = (day == 1) | ((day >= 14) & (day <= 17)) | (day >= 28)
    gaps = np.diff(months * 30 + day)
    return bool(usual.all() and (np.diff(months) > 0).all() and (gaps >= 26).all())


def show(date: Any) -> str:
    """A date for a message."""
    text = str(date.astype("M8[s]")) if isinstance(date, np.datetime64) else str(date)
    return text.replace("T", " ").removesuffix(" 00:00:00")


def _by_xarray(variable: xr.Variable, attrs: dict[Any, Any], **options: Any) -> xr.Variable:
    """Decoded, and without the file's encoding, which need not suit what is made of it."""
    found = xr.decode_cf(xr.Dataset({"_": (variable.dims, variable.values, attrs)}), **options)["_"]
    return xr.Variable(variable.dims, found.values, found.attrs)


def _add_to_cftime(date: Any, whole: float, fraction: float) -> Any:
    year, month = divmod(date.year * 12 + date.month - 1 + int(whole), 12)
    first = date.replace(year=year, month=month + 1, day=1)
    length = first.daysinmonth
    return first + timedelta(days=min(date.day, length) - 1, seconds=round(fraction * length * DAY))


def _cftime_key(date: Any) -> int:
    date = date + timedelta(milliseconds=500)
    within = (date.day - 1) * DAY + date.hour * 3600 + date.minute * 60 + date.second
    return ((date.year - 1970) * 12 + date.month - 1) * MONTH_KEY + within
