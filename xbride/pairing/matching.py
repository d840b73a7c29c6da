"""Which observations belong to each forecast: those of its stamp, or those that fill its period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from xbride.conventions.calendars import (
    DAY,
    MONTH_KEY,
    NO_DATE,
    date_keys,
    is_monthly,
    seconds_between,
    show,
)
from xbride.conventions.doubts import doubt
from xbride.pairing.periods import Cells, Period
from xbride.pairing.valid_times import Timing


@dataclass(frozen=True)
class Runs:
    """For each forecast, `count` observations from `first` on, in the time order `order`."""

    order: np.ndarray
    first: np.ndarray
    count: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.count.size), self.count.ravel())

    @property
    def columns(self) -> np.ndarray:
        count = self.count.ravel()
        offsets = np.repeat(self.first.ravel() - np.cumsum(count) + count, count)
        return self.order[offsets + np.arange(offsets.size)]


def by_stamp(forecast: Timing, cells: Cells) -> Runs:
    """To the second; but monthly values by their month, wherever in it they are stamped."""
    if forecast.dated != cells.timing.dated:
        raise ValueError(
            f"The forecast is valid from {forecast.span} and the observations run from "
            f"{cells.timing.span}, but only one side has dates. Give both dates, or for plain "
            "years pass period='1YS'."
        )
    order, wanted, present = _in_order(cells), forecast.keys, cells.timing.keys
    if forecast.dated and is_monthly(present) and (forecast.by_months or is_monthly(wanted)):
        wanted, present = wanted // MONTH_KEY, present // MONTH_KEY
    first = pd.Index(present[order]).get_indexer(np.ravel(wanted)).reshape(np.shape(wanted))
    return Runs(order, first, (first >= 0).astype(int))


def by_period(forecast: Timing, period: Period, cells: Cells, totals: bool) -> Runs:
    """An incomplete period gets no observations."""
    if not cells.timing.dated:
        return by_stamp(forecast, cells)
    lengths = np.nan_to_num(seconds_between(*period))
    start, end = map(date_keys, period)
    if cells.period is None or (cells.kind is None and cells.gap >= lengths.max()):
        return _one_for_each(forecast, (start, end), lengths, cells)
    if (
        cells.kind is None
        and not cells.moved
        and (totals or cells.gap > DAY or cells.how not in (None, "point"))
    ):
        doubt(
            "The observations have no time bounds, so each is taken to begin at its stamp. Pass "
            f"observed_offset='0h' if so, or '-{cells.gap / 3600:g}h' if they end there."
        )
    order = _in_order(cells)
    order = order[np.argsort(date_keys(cells.period[0])[order], kind="stable")]
    starts, ends = (date_keys(dates)[order] for dates in cells.period)
    first = np.minimum(np.searchsorted(starts, start), order.size - 1)
    last = np.minimum(np.searchsorted(ends, end), order.size - 1)
    breaks = np.concatenate([[0], np.cumsum(starts[1:] != ends[:-1])])
    filled = (ends[last] == end) & (breaks[first] == breaks[last]) & (last >= first)
    # One day is one day, though the next may have another date in the other calendar.
    single = (ends[first] == end) | (seconds_between(*cells.period)[order][first] == lengths)
    count = np.where(single, 1, np.where(filled, last - first + 1, 0))
    count = np.where((starts[first] == start) & (lengths > 0), count, 0)
    if not count.any() and ((start < ends.max()) & (end > starts.min()) & (lengths > 0)).any():
        at = np.argmax((start >= starts.min()) & (lengths > 0))
        cell = order[np.ravel(first)[at]]
        raise ValueError(
            "No forecast's period is filled by whole observations: one covers "
            f"{' to '.join(show(np.ravel(dates)[at]) for dates in period)}, and an observation "
            f"{' to '.join(show(dates[cell]) for dates in cells.period)}. Combine leads with "
            "leads=, or say what each side covers with period= and observed_offset=."
        )
    return Runs(order, first, count)


def _one_for_each(forecast: Timing, keys: Period, lengths: np.ndarray, cells: Cells) -> Runs:
    """Observations no closer together than the periods are long: each is of the one it lies in."""
    (start, end), order = keys, _in_order(cells)
    if cells.gap < 0.9 * lengths.max():
        raise ValueError(
            f"The forecasts cover {lengths.max() / DAY:g} days, and nothing says what the "
            f"observations, {cells.gap / DAY:g} days apart, cover. Give them CF time bounds."
        )
    if np.array_equal(forecast.keys, end) and not cells.moved:
        same = by_stamp(forecast, cells)
        if same.count.any():
            doubt(
                "The forecasts are stamped with the ends of their periods, and the observations "
                "are taken to be so too. Pass observed_offset='0h' if they are stamped with their "
                f"start or middle, or '-{lengths.max() / 3600:g}h' if with their end."
            )
            return same
    stamps = cells.timing.keys[order]
    first, beyond = np.searchsorted(stamps, start), np.searchsorted(stamps, end)
    return Runs(order, first, ((beyond - first == 1) & (start != NO_DATE)).astype(int))


def _in_order(cells: Cells) -> np.ndarray:
    """The positions of the observations that have a time."""
    stamps, keys = cells.timing.valid.values, cells.timing.keys
    known = np.flatnonzero(~pd.isna(stamps))
    repeats = pd.Index(keys[known]).duplicated()
    if repeats.any():
        raise ValueError(
            f"The observations have duplicate times, such as {show(stamps[known][repeats][0])}. "
            "Keep one of each, as with drop_duplicates."
        )
    if not known.size:
        raise ValueError("The observations have no times, only missing ones. Check their file.")
    return known[np.argsort(keys[known], kind="stable")]
