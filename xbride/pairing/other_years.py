"""The observations that the forecast's dates would have met in every observed year."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.selections import as_indexer
from xbride.inference.climates.record import Kind, Record
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import (
    DAY,
    MONTH_KEY,
    SHORTEST_MONTH,
    add_months,
    add_seconds,
    date_keys,
    is_monthly,
    seconds_between,
)
from xbride.meaning.timing import Timing, lengths_of
from xbride.pairing.timeline import Matching

YEAR_KEY = 12 * MONTH_KEY
NEARBY_DAYS = np.arange(-4, 5)  # that can lie in a date's pentad


@dataclass(frozen=True)
class _Rows:
    """The starts, or the valid times, as one flat list of `dates` with rows of a `timing`."""

    dates: np.ndarray
    timing: Timing  # along `dim`, and then any lead
    dim: Hashable

    @classmethod
    def of(cls, timing: Timing, dim: Hashable, dates: np.ndarray, lead: Hashable | None) -> "_Rows":
        """`dates` have the shape of the valid times."""
        dims = [dim] if lead is None else [dim, lead]

        def flat(values: np.ndarray) -> np.ndarray:
            if lead is None:
                return np.ravel(values)
            values = np.moveaxis(values, timing.valid.dims.index(lead), -1)
            return values.reshape(-1, values.shape[-1])

        valid = xr.Variable(dims, flat(timing.valid.values))
        period = timing.period and (flat(timing.period[0]), flat(timing.period[1]))
        rows = replace(timing, valid=valid, lead=lead, period=period, starts=None, zone=None)
        return cls(flat(dates) if lead is None else flat(dates)[:, 0], rows, dim)

    def moved(self, rows: np.ndarray, years: np.ndarray, days: np.ndarray) -> "_Rows":
        """Take some rows, each so many years and days later."""
        timing = self.timing
        before = self.dates[rows]
        if not timing.dated:
            valid = timing.valid.values[rows] + years.reshape(-1, *[1] * (timing.valid.ndim - 1))
            moved = replace(timing, valid=xr.Variable(timing.valid.dims, valid))
            return _Rows(before + years, moved, self.dim)
        dates = add_seconds(add_months(before, 12 * years), days * DAY)
        by_months = _goes_by_months(timing)

        def later(times: np.ndarray) -> np.ndarray:
            column = (-1, *[1] * (times.ndim - 1))
            if by_months:
                return add_months(times[rows], 12 * years.reshape(column))
            return add_seconds(times[rows], seconds_between(before, dates).reshape(column))

        valid = xr.Variable(timing.valid.dims, later(timing.valid.values))
        period = timing.period and (later(timing.period[0]), later(timing.period[1]))
        return _Rows(dates, replace(timing, valid=valid, period=period), self.dim)


def record_of(
    matching: Matching, labels: xr.Dataset, kind: Kind, *, by_start: bool
) -> Record | None:
    """Pair the forecast's dates in all the observed years. `labels` are the paired cases'."""
    timing = matching.timing
    step = roles.time_like(labels, timing.valid.dims)
    if step is None or not roles.is_dates_or_years(timing.valid):
        return None
    lead = timing.lead if timing.lead in timing.valid.dims and timing.lead != step else None
    by_start = by_start or lead is None or not _leads_are_alike(matching)
    if by_start:
        is_labelled = "hdate" not in labels.dims and roles.is_dates_or_years(labels[step].variable)
        starts = timing.spread(labels[step]) if is_labelled else timing.starts
        if starts is None or roles.is_dates(xr.Variable("_", starts.ravel())) != timing.dated:
            return None
        own = _Rows.of(timing, step, starts, lead)
    else:
        own = _Rows.of(matching.final, "valid_time", matching.final.valid.values, None)
        matching = replace(matching, windows=None)

    rows = _in_all_years(own, matching.series.meaning.timing, matching.series.meaning.gap)
    if not rows.dates.size:
        return None
    matching = replace(matching, timing=rows.timing)
    values, counts = matching.observed()
    is_observed = counts.reshape(len(counts), -1).any(-1)
    if not is_observed.any():
        return None
    coords = {
        name: coord.variable
        for name, coord in labels.coords.items()
        if set(coord.dims) <= set(values.dims) - {rows.dim} and name != "valid_time"
    }
    if by_start and "valid_time" in labels.coords:
        coords["valid_time"] = matching.final.valid
    of_dates = labels[step].attrs if by_start else {}
    coords[rows.dim] = xr.Variable([rows.dim], rows.dates, of_dates)
    found = xr.DataArray(values, coords, name="observed")
    found.encoding = values.encoding
    found = found.isel({rows.dim: as_indexer(np.flatnonzero(is_observed))})
    return Record(found, rows.dim, kind, by_start)


def _leads_are_alike(matching: Matching) -> bool:
    """Say whether a case's observation depends on its valid time alone, whatever the lead."""
    final = matching.final
    if matching.matched is not final:
        return False
    if final.period is None:
        return True
    lengths = lengths_of(final.period)
    spread = np.ptp(lengths[lengths > 0]) if lengths.any() else 0
    return bool(lengths.all() and spread <= (3 * DAY if _goes_by_months(final) else 0))


def _goes_by_months(timing: Timing) -> bool:
    """Months keep their names in another year, and other periods keep their lengths."""
    if timing.period is None:
        return timing.by_months or is_monthly(timing.keys)
    begin, end = (date_keys(dates) % MONTH_KEY for dates in timing.period)
    return bool((begin == end).all() and lengths_of(timing.period).max() >= SHORTEST_MONTH)


def _in_all_years(own: _Rows, observed: Timing, gap: float) -> _Rows:
    """Repeat each date of the calendar that the forecast has in every year that is observed.

    Observations that are `gap` seconds apart may fall on other days in other years.
    """
    known = np.flatnonzero(~pd.isna(own.dates))
    stamps = observed.valid.values[~pd.isna(observed.valid.values)]
    if own.timing.dated:
        years, within = np.divmod(date_keys(own.dates[known]), YEAR_KEY)
        observed_years = np.unique(date_keys(stamps) // YEAR_KEY)
    else:
        years, within = np.divmod(own.dates[known], 1)
        observed_years = np.unique(stamps // 1)
    is_sparse = own.timing.dated and gap > DAY and not _goes_by_months(own.timing)
    ahead = np.ptp(own.timing.keys[known], axis=-1).max() if own.timing.lead else 0
    earlier = 1 + int(ahead // (YEAR_KEY if own.timing.dated else 1))
    wanted_years = np.unique(observed_years[:, None] - np.arange(earlier + 1))

    _, distinct = np.unique(within, return_index=True)
    grid = np.meshgrid(NEARBY_DAYS if is_sparse else [0], wanted_years, distinct, indexing="ij")
    days, year, row = (part.ravel() for part in grid)
    shifts = (year - years[row]).astype(int)
    moved = own.moved(known[row], shifts, days)
    keys = date_keys(moved.dates) if own.timing.dated else moved.dates
    _, firsts = np.unique(keys, return_index=True)
    return own.moved(known[row[firsts]], shifts[firsts], days[firsts])
