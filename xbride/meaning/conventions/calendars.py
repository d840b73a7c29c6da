"""Dates in any calendar: decoding them, adding leads to them, and keys to match them by."""

import re
from datetime import timedelta
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xbride.meaning.conventions.units import MONTHS, SECONDS, span_unit

_ABSOLUTE = re.compile(r"(?i)(day|month|year) as %Y(%m)?(%d)?(\.%f)?")
_MONTHS_SINCE = re.compile(r"(month|year)s? since (\d+)-?(\d*)-?(\d*)", re.IGNORECASE)
_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day"}
_STANDARD = ("standard", "gregorian", "proleptic_gregorian")
_SPAN_CODES = {
    **dict.fromkeys(("MS", "ME", "M"), "month"),
    **dict.fromkeys(("QS", "QE", "Q"), "season"),
    **dict.fromkeys(("YS", "YE", "Y", "AS"), "year"),
    "W": "week",
}
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])

DAY = 86_400
SHORTEST_MONTH = 28 * DAY
YEAR = 365.25  # days
MONTH_KEY = 32 * DAY  # keys leave room for the longest month of any calendar
NO_DATE = np.iinfo(np.int64).min


def are_of_dates(units: object) -> bool:
    return " since " in str(units).lower() or _ABSOLUTE.fullmatch(str(units)) is not None


def _as_relative(variable: xr.Variable, unit: str) -> xr.Variable:
    """cdo's absolute times spell a date in digits, and the time of day as a fraction."""
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    whole, fraction = np.divmod(np.asarray(variable.values, float), 1)
    digits = {"day": whole, "month": 100 * whole + 1, "year": 10_000 * whole + 101}[unit]
    dates = [
        cftime.datetime(
            n // 10_000, n // 100 % 100, n % 100, calendar=_CALENDARS.get(calendar, calendar)
        )
        for n in digits.astype(int).ravel().tolist()
    ]
    units = "days since 1970-01-01"
    days = np.reshape(cftime.date2num(dates, units), whole.shape)
    seconds = days * DAY + np.round(fraction * DAY) * (unit == "day")
    return xr.Variable(
        variable.dims, seconds, variable.attrs | {"units": "seconds since 1970-01-01"}
    )


def decoded(variable: xr.Variable) -> xr.Variable:
    """Dates or time spans from their CF numbers. Anything else comes back as it is."""
    attrs = dict(variable.attrs)
    units = str(attrs.get("units", ""))
    if variable.dtype.kind not in "fiu":
        return variable
    if str(attrs.get("dtype", "")).startswith("timedelta"):
        del attrs["dtype"]
        return _as_spans(variable, attrs)
    if not are_of_dates(units):
        return variable
    if absolute := _ABSOLUTE.fullmatch(units):
        return decoded(_as_relative(variable, absolute[1].lower()))
    unit, origin = re.split(r"(?i) since ", units.strip(), maxsplit=1)
    if unit.lower() in ("week", "weeks"):
        width = {"pointwidth": 7 * float(attrs["pointwidth"])} if "pointwidth" in attrs else {}
        in_days = attrs | width | {"units": f"days since {origin}"}
        return decoded(xr.Variable(variable.dims, 7.0 * variable.values, in_days))
    attrs["units"] = units = f"{unit.lower()} since {origin}"
    variable = xr.Variable(variable.dims, variable.values, attrs, variable.encoding)

    if "pointwidth" in attrs:  # IRI's length of a period, in the units that are about to go
        attrs["pointwidth_units"] = units.partition(" since ")[0]
    calendar = str(attrs.pop("calendar", "standard")).lower()
    calendar = _CALENDARS.get(calendar, calendar)
    monthly = _MONTHS_SINCE.match(units.strip())
    if monthly is None and (quick := _whole_units(variable, units, calendar)) is not None:
        return xr.Variable(variable.dims, quick, {k: v for k, v in attrs.items() if k != "units"})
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


def add_seconds(dates: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Dates moved on in their own calendar."""
    dates = np.asarray(dates)
    spans = np.asarray(np.round(seconds)).astype("m8[s]")
    return np.asarray(dates + (spans if dates.dtype.kind == "M" else spans.astype(object)))


def add_months(dates: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Dates moved by calendar months. The 31st stops at a month's end; 0.5 is half of it."""
    dates = np.asarray(dates)
    months = np.asarray(months, float)
    months = np.round(months, 3)  # float32 twelfths of a year
    whole = np.floor(months)
    fraction = months % 1
    if dates.dtype.kind != "M":
        return np.vectorize(_add_to_cftime, [object])(dates, whole, fraction)
    dates = dates.astype("M8[s]")
    first = dates.astype("M8[M]") + whole.astype("m8[M]")
    length = (first + np.timedelta64(1, "M")).astype("M8[s]") - first.astype("M8[s]")
    day = dates.astype("M8[D]")
    one_day = np.timedelta64(1, "D")
    into_month = np.minimum(day - dates.astype("M8[M]").astype("M8[D]"), length - one_day)
    return np.asarray(first.astype("M8[s]") + into_month + (dates - day) + length * fraction)


def date_keys(dates: np.ndarray) -> np.ndarray:
    """Integers that are equal for the same year, month, day and second, whatever the calendar."""
    if dates.dtype.kind != "M":
        return np.vectorize(_cftime_key, [np.int64])(dates)
    seconds = (dates + np.timedelta64(500, "ms")).astype("M8[s]")
    month = seconds.astype("M8[M]")
    within = (seconds - month.astype("M8[s]")).astype(np.int64)
    return np.where(np.isnat(dates), NO_DATE, month.astype(np.int64) * MONTH_KEY + within)


def seconds_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """NaN where a date is missing."""
    return np.asarray(np.array(second - first, "m8[ms]") / np.timedelta64(1, "s"))


def days_apart(dates: np.ndarray) -> float | None:
    """The usual time between successive distinct dates, if there are two."""
    ordered = np.unique(dates[~pd.isna(dates)])
    if ordered.size < 2:
        return None
    return float(np.median(seconds_between(ordered[:-1], ordered[1:]))) / DAY


def start_of(dates: np.ndarray, key_length: int) -> np.ndarray:
    """The start of each date's `DAY`, or with `MONTH_KEY` of its month."""
    return add_seconds(dates, -(date_keys(dates) % key_length))


def moved(dates: np.ndarray, count: np.ndarray | float, unit: str) -> np.ndarray:
    """Dates moved on by so many of a `span_unit`."""
    count = np.asarray(count, float)
    if unit in MONTHS:
        return add_months(dates, count * MONTHS[unit])
    return add_seconds(dates, count * SECONDS[unit])


def parse_span(span: object, option: str) -> tuple[float, str]:
    """A length of time such as "7D", "-24h" or "3MS", as a count of months or of seconds."""
    found = re.fullmatch(r"([-+]?)\s*(\d*\.?\d*)\s*([A-Za-z]+)", str(span).strip())
    unit = found and (_SPAN_CODES.get(found[3]) or span_unit(found[3]))
    if found and unit:
        count = float(found[1] + (found[2] or "1"))
        return (
            (count * MONTHS[unit], "month") if unit in MONTHS else (count * SECONDS[unit], "second")
        )
    try:
        if not isinstance(span, int | float) and not str(span).lstrip("-").isdigit():
            return pd.Timedelta(span).total_seconds(), "second"
    except (ValueError, TypeError):
        pass
    raise ValueError(f"{option}={span!r} is no length of time. Write it as '7D', '-24h' or '3MS'.")


def require_clear_date(date: object, option: str) -> None:
    """pandas would guess at the order of 01/06/1991, and at the century of 15/06/67."""
    found = re.match(r"(\d\d?)[./ -](\d\d?)[./ -](\d+)", str(date).strip())
    if found is None:
        return
    first = int(found[1])
    second = int(found[2])
    if len(found[3]) < 4 or (first != second and max(first, second) <= 12):
        raise ValueError(
            f"{option} has {date!r}, which could be more than one date. Write the year, month and "
            "day, as in 1991-06-01."
        )


def day_of_year(dates: xr.DataArray) -> xr.DataArray:
    """The same number for a date in every year: as in a common year, with 366 for 29 February."""
    day = dates.dt.dayofyear
    if dates.dt.calendar == "360_day":
        return day
    month = dates.dt.month.fillna(1).astype(int)
    common = month.copy(data=_DAYS_BEFORE[month.values - 1]) + dates.dt.day
    return (
        common.where((month != 2) | (dates.dt.day != 29), 366)
        .rename(day.name)
        .drop_attrs(deep=False)
    )


def pentad(dates: xr.DataArray) -> xr.DataArray:
    """The five-day period of the year, from 1 to 73. The twelfth has 29 February too."""
    day = day_of_year(dates)
    return ((day.where(day != 366, 59) - 1) // 5 + 1).rename("pentad")


def years_since_first(dates: np.ndarray) -> np.ndarray:
    """Whole years since the earliest date. A missing date counts as that one."""
    keys = date_keys(dates)
    known = keys != NO_DATE
    first = keys[known].min() if known.any() else 0
    first -= first % MONTH_KEY  # so that a start that moves by some days stays in its year
    return (np.where(known, keys, first) - first) // (12 * MONTH_KEY)


def is_monthly(keys: np.ndarray) -> bool:
    """Whether stamps look like monthly means: one a month, on its first, middle or last day."""
    months, within = np.divmod(np.setdiff1d(keys, NO_DATE), MONTH_KEY)
    day = within // DAY + 1
    usual = (day == 1) | ((day >= 14) & (day <= 17)) | (day >= 28)
    gaps = np.diff(months * 30 + day)
    return bool(usual.all() and (np.diff(months) > 0).all() and (gaps >= 26).all())


def parts_of_day(dates: np.ndarray) -> list[str]:
    """Name the parts of a date that a daily cycle could show in: none, the hour, or the minute too.

    Times of day within two hours of each other are one, as a change to summer time leaves them.
    """
    keys = np.setdiff1d(date_keys(dates), NO_DATE)
    clock = np.unique(keys % DAY)
    if not clock.size or is_monthly(keys):
        return []
    if DAY - np.diff(clock, append=clock[0] + DAY).max() <= 2 * 3600:
        return []
    minutes = np.unique(clock % 3600)
    return ["hour", "minute"] if 1 < minutes.size <= 6 else ["hour"]


def show(date: Any) -> str:
    """A date for a message."""
    text = str(date.astype("M8[s]")) if isinstance(date, np.datetime64) else str(date)
    return text.replace("T", " ").removesuffix(" 00:00:00")


def _whole_units(variable: xr.Variable, units: str, calendar: str) -> np.ndarray | None:
    """The commonest dates, without the millisecond that xarray takes for each file."""
    found = re.fullmatch(
        r"(\w+) since ((?:1[7-9]|2[01])\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?)", units
    )
    if not found or calendar not in _STANDARD or found[1][:-1] not in ("day", "hour", "second"):
        return None
    seconds = variable.values.astype(float) * SECONDS[found[1][:-1]]
    if not ((seconds % 1 == 0) & (np.abs(seconds) < 1e10)).all():
        return None
    dates = np.asarray(np.datetime64(found[2], "s") + seconds.astype("m8[s]"))
    return dates.astype("M8[ns]") if (np.abs(dates.astype(np.int64)) < 9e9).all() else None


def _as_spans(variable: xr.Variable, attrs: dict[Any, Any]) -> xr.Variable:
    """Whole seconds are decoded here, as xarray would take half of a file's time to open."""
    unit = SECONDS.get(span_unit(attrs.get("units")) or "", np.nan)
    seconds = variable.values.astype(float) * unit
    if not ((seconds % 1 == 0) & (np.abs(seconds) < 9e9)).all():
        return _by_xarray(variable, attrs, decode_timedelta=True)
    rest = {name: value for name, value in attrs.items() if name != "units"}
    spans = np.asarray(seconds.astype(np.int64).astype("m8[s]"), "m8[ns]")
    return xr.Variable(variable.dims, spans, rest)


def _by_xarray(variable: xr.Variable, attrs: dict[Any, Any], **options: Any) -> xr.Variable:
    """Decoded, and without the file's encoding, which need not suit what is made of it."""
    result = xr.decode_cf(xr.Dataset({"_": (variable.dims, variable.values, attrs)}), **options)[
        "_"
    ]
    return xr.Variable(variable.dims, result.values, result.attrs)


def _add_to_cftime(date: cftime.datetime, whole: float, fraction: float) -> cftime.datetime:
    year, month = divmod(date.year * 12 + date.month - 1 + int(whole), 12)
    first = date.replace(year=year, month=month + 1, day=1)
    length = first.daysinmonth
    return first + timedelta(days=min(date.day, length) - 1, seconds=round(fraction * length * DAY))


def _cftime_key(date: cftime.datetime) -> int:
    if date.microsecond:
        date = date + timedelta(milliseconds=500)
    within = (date.day - 1) * DAY + date.hour * 3600 + date.minute * 60 + date.second
    return ((date.year - 1970) * 12 + date.month - 1) * MONTH_KEY + within
