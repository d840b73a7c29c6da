"""Which cases are calibrated together, and which others their fit may learn from."""

import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.inference.cases.labels import labels_along
from xbride.inference.climates.record import dates_along
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY, YEAR, seconds_between
from xbride.meaning.conventions.periods import days_covered

FOLD = "_fold"
MOST_FOLDS = 12  # each costs a fit, and with more a fit would have few more cases
FEWEST_YEARS = 3  # of a record whose folds are whole years
FEWEST_TO_SPARE_A_YEAR = 8
MEMORY = 4  # days. Cases that are closer together count as a part of an independent one


@dataclass(frozen=True)
class Folds:
    """The cases fall into folds of whole years, or of time. Each has a fit, and all have a last.

    `learns` says, along `FOLD`, which cases each fit learns from. It may differ by lead.
    """

    of_cases: xr.Variable
    learns: xr.Variable
    distinct: xr.Variable  # as in `Known`, like `independent`
    independent: xr.Variable
    in_years: bool

    @classmethod
    def of(
        cls, labels: xr.Dataset, sizes: Mapping[Hashable, int], said: Mapping[Hashable, Any]
    ) -> "Folds":
        """`sizes` are those of the starts, and `said` is what `pair` has said of the periods."""
        starts = starts_of(labels, sizes)
        if starts.isnull().any():
            raise ValueError(
                f"{starts.name!r} has missing dates, so it cannot be told which cases lie in one "
                "year. Drop those starts."
            )
        years = _years(starts)
        in_years = years is not None and _count_of_full_years(years) >= FEWEST_YEARS
        first = starts.values.ravel()[:1]
        start_days = _days_since(first, starts.variable)
        valid = labels.get(roles.valid_time(labels) or "valid_time", starts)
        if roles.is_dates(valid) != roles.is_dates(starts) or not set(sizes) <= set(valid.dims):
            valid = starts
        valid_days = _days_since(first, valid.variable)
        length = days_covered(labels, said)

        # Single years take turns, which keeps a fit's years around its own if the bias drifts.
        times = years if years is not None and in_years else start_days.values
        distinct, order = np.unique(times, return_inverse=True)
        count = min(MOST_FOLDS, distinct.size)
        takes_turns = in_years and length.max() < 1.1 * YEAR
        numbers = order if takes_turns else order * count // distinct.size
        blocks = xr.Variable(starts.dims, numbers.reshape(starts.shape))
        can_spare = in_years and distinct.size >= FEWEST_TO_SPARE_A_YEAR
        valid_years = _calendar_years(valid) if can_spare else None
        left_out = [
            _left_out(blocks == block, start_days, valid_days, length, valid_years)
            for block in np.unique(blocks)
        ]
        learns = [~reduce(operator.or_, left_out[fold::count]) for fold in range(count)]
        spacing = np.median(np.diff(np.unique(start_days))) if count > 1 else YEAR
        apart = length.clip(spacing)
        every = xr.Variable.concat([*learns, learns[0] | True], FOLD)
        return cls(blocks % count, every, spacing / apart, (apart / MEMORY).clip(max=1), in_years)

    @property
    def count(self) -> int:
        return self.learns.sizes[FOLD] - 1

    def of_all_cases(self) -> "Folds":
        """Keep only the last fit."""
        last = self.learns.isel({FOLD: slice(-1, None)})
        return replace(self, of_cases=0 * self.of_cases, learns=last)

    def __str__(self) -> str:
        blocks = "sets of whole years" if self.in_years else "blocks of time"
        return f"leaving out each of {self.count} {blocks}"


def starts_of(labels: xr.Dataset, sizes: Mapping[Hashable, int]) -> xr.DataArray:
    """Return the dates or years of the starts. With neither, they count as a year apart."""
    *others, step = sizes
    if others and (time := roles.valid_time(labels)) is not None:  # a reforecast
        first = labels_along(labels[time].variable, sizes).reshape(list(sizes.values()))
        return xr.DataArray(first, dims=list(sizes), name=step)
    starts = dates_along(labels, step) if step in labels.dims else xr.DataArray(0)
    if not roles.is_dates_or_years(starts.variable):
        starts = xr.DataArray(np.arange(sizes[step]), dims=[step], name=step)
    return xr.DataArray(starts.variable.to_base_variable().set_dims(dict(sizes)), name=starts.name)


def _left_out(
    is_own: xr.Variable,
    start: xr.Variable,
    valid: xr.Variable,
    length: xr.Variable,
    valid_years: xr.Variable | None,
) -> xr.Variable:
    """Mark a block's own cases, those whose periods overlap theirs, and those of their years.

    Times are in days. A long record can also spare the rest of the last year that they reach.
    """
    own = valid.where(is_own)
    first, last = own.min(is_own.dims), own.max(is_own.dims)
    reach = length - (length / YEAR).clip(max=1)  # a leap day makes no overlap
    overlaps = (valid > first - reach) & (valid < last + reach)
    since_start = (valid >= start.where(is_own).min()) & (valid > first - YEAR) & (valid <= last)
    left_out = is_own | overlaps | since_start
    if valid_years is None:
        return left_out
    return left_out | (valid_years == valid_years.where(is_own).max(is_own.dims))


def _days_since(first: np.ndarray, times: xr.Variable) -> xr.Variable:
    if roles.is_dates(times):
        return xr.Variable(times.dims, seconds_between(first, times.values) / DAY)
    return xr.Variable(times.dims, (times.values - first) * YEAR)


def _calendar_years(times: xr.DataArray) -> xr.Variable:
    return (times.dt.year if roles.is_dates(times) else times // 1).variable.to_base_variable()


def _years(starts: xr.DataArray) -> np.ndarray | None:
    """Return the calendar years, unless those would cut winters in two."""
    if not roles.is_dates_or_years(starts.variable):
        return None
    years = _calendar_years(starts).values
    if not roles.is_dates(starts):
        return years
    months = starts.dt.month.values
    absent = np.setdiff1d(np.arange(1, 13), months)
    is_of_winters = absent.size and 1 not in absent and 12 not in absent
    return years - (months < absent[0]) if is_of_winters else years


def _count_of_full_years(years: np.ndarray) -> int:
    cases = pd.Series(years.ravel()).value_counts()
    return int((cases >= cases.max() / 2).sum())
