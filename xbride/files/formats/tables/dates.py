"""Dates as tables spell them."""

import re

import numpy as np
import pandas as pd

from xbride.files.formats import UnreadableFileError
from xbride.files.formats.tables.values import cited, distinct_text

_BY_DIGITS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DAYS = (
    "%Y%m%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    *(f"%d{s}%m{s}{year}" for s in "./-" for year in ("%Y", "%y")),
    *(f"%m{s}%d{s}{year}" for s in "/-" for year in ("%Y", "%y")),
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%d%b%Y",
)
_CLOCKS = (" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_HINTS = re.compile(r"^$|^unnamed|dat[eu]|time|day|stamp|epoch", re.IGNORECASE)
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "ns")
_YEARS_AHEAD = 10  # that a forecast's dates may reach


def as_dates(column: pd.Series, date_format: str | None) -> np.ndarray:
    """Dates in UTC; or numbers, for years and running counts."""
    codes, cells = distinct_text(column)
    cells = cells.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    if date_format is None and cells.str.fullmatch(r"\d{1,5}").all():
        numbers = cells.to_numpy(int)[codes]
        if cells.str.fullmatch(r"[2-5]\d{4}").all():
            return _SPREADSHEET_EPOCH + numbers.astype("m8[D]")
        return numbers

    formats = [date_format] if date_format else _formats_like(cells[0])
    readings = [_read(cells, spelling) for spelling in formats]
    best, *others = sorted(readings, key=lambda dates: np.isnat(dates).sum())
    unread = np.isnat(best)
    if date_format is None and unread.mean() > 0.5 and (unix := _unix_times(cells)) is not None:
        return unix[codes]
    if unread.any():
        raise _unclear(cited(column, unread[codes]), "is not a date like the others")
    for dates in others:
        if not np.isnat(dates).any() and (dates != best).any():
            raise _unclear(cited(column, (dates != best)[codes]), "could be day or month first")
    return best[codes]


def looks_like_dates(column: pd.Series, date_format: str | None) -> bool:
    """By its first cell. A number could be anything, unless the header hints at dates."""
    _, cells = distinct_text(column.iloc[:1])
    if re.fullmatch(r"[-+]?\d*\.?\d*", cells[0]):
        if len(cells[0]) < 6 or not _HINTS.search(str(column.name)):
            return False
        if _unix_times(cells) is not None:
            return True
    formats = [date_format] if date_format else _formats_like(cells[0])
    return any(not np.isnat(_read(cells, spelling)[0]) for spelling in formats)


def zones_of(column: pd.Series) -> np.ndarray:
    """The seconds that each date's clock is ahead of UTC, as "00:00+01:00" says."""
    codes, cells = distinct_text(column)
    parts = cells.str.extract(r"[T ]\d[\d:.]*\s*([-+])(\d\d):?(\d\d)?$")
    hours, minutes = (pd.to_numeric(parts[i]).fillna(0).to_numpy() for i in (1, 2))
    return (np.where(parts[0] == "-", -1, 1) * (3600.0 * hours + 60 * minutes))[codes]


def full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits as the shortest record that holds them, at its latest in the past."""
    distinct = np.unique(years % 100)
    gaps = np.diff(distinct, prepend=distinct[-1] - 100)
    if distinct.size == 100:
        raise UnreadableFileError("Years of two digits fill a century. Write them with four.")
    first = distinct[gaps.argmax()]
    since_first = (years - first) % 100
    this_year = pd.Timestamp.now().year
    latest_start = min(this_year, this_year + _YEARS_AHEAD - since_first.max())
    return latest_start - (latest_start - first) % 100 + since_first


def _formats_like(cell: str) -> list[str]:
    if cell.isdigit() and len(cell) in _BY_DIGITS:
        return [_BY_DIGITS[len(cell)]]
    if cell.isdigit() or re.match(r"\d{4}-\d", cell):
        return ["ISO8601"]
    return [day + clock for day in _DAYS for clock in (_CLOCKS if ":" in cell else [""])]


def _read(cells: pd.Series, spelling: str) -> np.ndarray:
    """NaT where a cell is no such date."""
    dates = pd.DatetimeIndex(pd.to_datetime(cells, format=spelling, errors="coerce", utc=True))
    dates = dates.tz_convert(None)
    dates = dates.where((dates.year > pd.Timestamp.min.year) & (dates.year < pd.Timestamp.max.year))
    if "%y" in spelling and not dates.hasnans:
        shifts = full_years(dates.year.to_numpy()) - dates.year.to_numpy()
        for shift in set(shifts.tolist()):
            dates = dates.where(shifts != shift, dates + pd.DateOffset(years=shift))
    return dates.to_numpy("M8[ns]")


def _unix_times(cells: pd.Series) -> np.ndarray | None:
    """Seconds since 1970, or thousandths of them and so on, of a record that began in the past."""
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.isna().any():
        return None
    for unit, per_second in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        seconds = numbers / per_second
        if 1e8 <= seconds.abs().max() < 4e9 and seconds.min() < pd.Timestamp.now().timestamp():
            return pd.to_datetime(numbers, unit=unit).to_numpy("M8[ns]")
    return None


def _unclear(cell: str, cause: str) -> UnreadableFileError:
    return UnreadableFileError(
        f"{cell} {cause}. Write dates as 2001-03-31, or give date_format= (--date-format), as in "
        "'%d/%m/%Y'."
    )
