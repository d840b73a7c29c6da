"""The times of the year and of the day that each get a climate of their own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.inference.cases.fixed_rates import FixedRates
from xbride.inference.cases.labels import date_part
from xbride.inference.climates.record import Record, dates_along
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import (
    NO_DATE,
    date_keys,
    day_of_year,
    is_monthly,
    parts_of_day,
)

# In a pentad a strong yearly cycle adds 0.1% to the climate's score, and in a month 5%.
_FINE = ("pentad", "week", "weekofyear", "dayofyear")


def parts_of(dates: xr.DataArray, within_year: str = "pentad") -> list[str]:
    """Name the parts of a date that a climate must know, in these `dates`."""
    if not roles.is_dates(dates):
        return []
    keys = np.setdiff1d(date_keys(dates.values), NO_DATE)
    return ["month" if is_monthly(keys) else within_year, *parts_of_day(dates.values)]


def varying(dates: xr.DataArray, parts: Sequence[str]) -> list[str]:
    """Keep the `parts` in which the dates differ."""
    return [part for part in parts if np.unique(codes_by(dates, [part])).size > 1]


def codes_by(dates: xr.DataArray, parts: Sequence[str]) -> np.ndarray:
    """Return a number for each combination of `parts`, or -1 for a missing date."""
    codes = np.zeros(dates.shape)
    for part in parts:
        labels = day_of_year(dates) if part == "dayofyear" else date_part(dates, part)
        codes = 400 * codes + labels.values
    return np.where(dates.isnull(), -1, np.nan_to_num(codes)).astype(np.int64)


def parts_for_fixed_rates(dates: xr.DataArray, fixed_rates: FixedRates) -> list[str]:
    """Follow the groups of quantiles or anomalies, where those keep the season out already."""
    if fixed_rates.window is not None:
        return parts_of(dates, "month")
    grouped = (name.rpartition(".")[2] for name in fixed_rates.by)
    return parts_of(dates, next((part for part in grouped if part in _FINE), "pentad"))


def follows_calendar(dates: xr.DataArray, fixed_rates: FixedRates) -> bool:
    """Say whether quantiles know all that a climate must know of these dates."""
    known = {name.rpartition(".")[2] for name in fixed_rates.by}
    if fixed_rates.window is not None or not known.isdisjoint(_FINE):
        known |= {"month", "pentad"}
    return known >= set(varying(dates, parts_of(dates)))


def suited_strata(cases: xr.Dataset, step: Hashable) -> list[str]:
    """Return the `climate_by` against which knowing the season or the hour earns no skill."""
    dates = dates_along(cases, step)
    fixed_rates = FixedRates.of(cases["observed"])
    parts = parts_of(dates) if fixed_rates is None else parts_for_fixed_rates(dates, fixed_rates)
    return [f"{dates.name}.{part}" for part in varying(dates, parts)]


def fewest_years(is_exact: bool) -> int:
    """One year cannot tell the climate from its own weather."""
    return 1 if is_exact else 2


@dataclass(frozen=True)
class Calendar:
    """The cases' strata that a record has years enough for. Other steps and cases have -1."""

    of_record: np.ndarray
    years: np.ndarray  # of each step of the record, counted from zero
    of_cases: xr.Variable
    seen: xr.Variable  # whether each case is in the record
    gap: int  # the years on each side of a case that depend on it
    is_exact: bool  # whether the record is the true climate, and not a sample of it
    names: list[str]  # of the parts that vary, as `climate_by` would have them

    @classmethod
    def of(
        cls, record: Record, cases: xr.DataArray, parts: Sequence[str] | None = None, gap: int = 0
    ) -> "Calendar":
        """A ready climatology is smooth, and so is taken day by day."""
        dates = record.dates_of(cases).compute()
        if parts is None:
            parts = parts_of(dates, "dayofyear" if record.is_ready else "pentad")
        of_cases = codes_by(dates, parts)
        of_record = codes_by(record.dates, parts)
        in_each_year = np.unique([of_record, record.years], axis=1)[0]
        strata, counts = np.unique(in_each_year, return_counts=True)
        strata = strata[counts >= fewest_years(record.is_exact)]
        shared = np.setdiff1d(np.intersect1d(of_cases, strata), -1)

        def numbered(codes: np.ndarray) -> np.ndarray:
            return np.where(np.isin(codes, shared), np.searchsorted(shared, codes), -1)

        years = np.where(of_record < 0, record.years.max(), record.years)
        if record.is_ready:
            years = np.unique(years, return_inverse=True)[1]
        return cls(
            of_record=numbered(of_record),
            years=years - years.min(),
            of_cases=xr.Variable(dates.dims, numbered(of_cases)),
            seen=record.has_seen(cases),
            gap=0 if record.is_ready else gap,
            is_exact=record.is_exact,
            names=[f"{dates.name}.{part}" for part in varying(dates, parts)],
        )

    @property
    def count(self) -> int:
        return int(self.of_cases.values.max(initial=-1)) + 1
