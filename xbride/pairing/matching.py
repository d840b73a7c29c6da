"""Which observations belong to each forecast: those of its stamp, or those that fill its period."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xbride.meaning import periods
from xbride.meaning.conventions.calendars import (
    DAY,
    MONTH_KEY,
    NO_DATE,
    date_keys,
    is_monthly,
    seconds_between,
    show,
)
from xbride.meaning.meaning import Meaning
from xbride.meaning.timing import Period, Timing, lengths_of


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


def is_sure(observed: Meaning) -> bool:
    """Whether the observations' periods rest on more than their spacing."""
    return observed.period.value is not None and observed.period.basis != periods.SPACING


def is_monthly_series(observed: Meaning) -> bool:
    return observed.period.basis in (periods.MONTHLY, periods.MONTHLY_WITH_LOST_BOUNDS)


def is_finer(forecast: Timing, observed: Meaning) -> bool:
    """Whether it takes several observations to fill a forecast's period."""
    if forecast.period is None or observed.period.value is None:
        return False
    longest_observed = np.nanmax(seconds_between(*observed.period.value))
    return bool(1.15 * longest_observed < lengths_of(forecast.period).max())


def by_stamp(forecast: Timing, observed: Meaning) -> Runs:
    """To the second; but monthly values by their month, wherever in it they are stamped."""
    if forecast.dated != observed.timing.dated:
        raise ValueError(
            f"The forecast is valid from {forecast.span} and the observations run from "
            f"{observed.timing.span}, but only one side has dates. Give both dates, or for plain "
            "years pass period='1YS'."
        )
    order = _in_order(observed)
    wanted = forecast.keys
    present = observed.timing.keys
    if forecast.dated and is_monthly(present) and (forecast.by_months or is_monthly(wanted)):
        wanted = wanted // MONTH_KEY
        present = present // MONTH_KEY
    first = pd.Index(present[order]).get_indexer(np.ravel(wanted)).reshape(np.shape(wanted))
    return Runs(order, first, np.asarray(first >= 0, int))


def by_period(forecast: Timing, period: Period, observed: Meaning) -> Runs:
    """An incomplete period gets no observations."""
    if not observed.timing.dated or by_closing_stamps(replace(forecast, period=period), observed):
        return by_stamp(forecast, observed)
    if observed.period.value is None or _stand_alone(period, observed):
        return _one_for_each(period, observed)

    cells = observed.period.value
    lengths = lengths_of(period)
    cell_lengths = lengths_of(cells)
    order = _in_order(observed)
    order = order[cell_lengths[order] > 0]
    order = order[np.argsort(date_keys(cells[0])[order], kind="stable")]
    begins, ends = (date_keys(dates)[order] for dates in cells)
    begin, end = map(date_keys, period)
    first = np.minimum(np.searchsorted(begins, begin), order.size - 1)

    # Months go by their names. Other periods must be as long in both calendars.
    elapsed = np.concatenate([[0], np.cumsum(cell_lengths[order])])
    in_months = begin % MONTH_KEY == end % MONTH_KEY
    by_length = np.searchsorted(elapsed, elapsed[first] + lengths) - 1
    last = np.where(in_months, np.searchsorted(ends, end), by_length)
    last = np.clip(np.where(ends[first] == end, first, last), first, order.size - 1)
    as_long = elapsed[last + 1] - elapsed[first] == lengths
    # One day is one day, though the next may have another date in the other calendar.
    short = (lengths <= DAY) | (last == first)
    reaches = np.where(in_months, ends[last] == end, as_long & ((ends[last] == end) | short))

    breaks = np.concatenate([[0], np.cumsum(begins[1:] != ends[:-1])])
    filled = (begins[first] == begin) & reaches & (breaks[first] == breaks[last]) & (lengths > 0)
    if not filled.any() and ((begin < ends.max()) & (end > begins.min()) & (lengths > 0)).any():
        at = np.argmax((begin >= begins.min()) & (lengths > 0))
        cell = order[np.ravel(first)[at]]
        raise ValueError(
            "No forecast's period is filled by whole observations: one covers "
            f"{' to '.join(show(np.ravel(dates)[at]) for dates in period)}, and an observation "
            f"{' to '.join(show(dates[cell]) for dates in cells)}. Combine leads with leads=, say "
            "what each side covers with period= and observed_period=, or move the observations "
            "with observed_offset=."
        )
    return Runs(order, first, np.where(filled, last - first + 1, 0))


def by_closing_stamps(forecast: Timing, observed: Meaning) -> bool:
    """Whether forecasts that end at their stamps meet single observations of those stamps."""
    if forecast.period is None or not observed.timing.dated or observed.given.offset is not None:
        return False
    if observed.period.known or not _stand_alone(forecast.period, observed):
        return False
    closing = np.array_equal(forecast.keys, date_keys(forecast.period[1]))
    return closing and bool(by_stamp(forecast, observed).count.any())


def _stand_alone(period: Period, observed: Meaning) -> bool:
    """Whether observations of no sure period are as far apart as the forecasts' are long."""
    longest = lengths_of(period).max()
    if observed.period.value is None:
        return observed.gap >= 0.9 * longest  # months differ by a tenth
    return not is_sure(observed) and observed.gap >= longest


def _one_for_each(period: Period, observed: Meaning) -> Runs:
    """Each observation is of the period that its stamp lies in."""
    if not _stand_alone(period, observed):
        raise ValueError(
            f"The forecasts cover {lengths_of(period).max() / DAY:g} days, and nothing says what "
            f"the observations, {observed.gap / DAY:g} days apart, cover. Give it, as with "
            "observed_period='3MS'."
        )
    begin, end = map(date_keys, period)
    order = _in_order(observed)
    stamps = observed.timing.keys[order]
    first = np.searchsorted(stamps, begin)
    beyond = np.searchsorted(stamps, end)
    return Runs(order, first, np.asarray((beyond - first == 1) & (begin != NO_DATE), int))


def _in_order(observed: Meaning) -> np.ndarray:
    """The positions of the observations that have a time."""
    stamps = observed.timing.valid.values
    keys = observed.timing.keys
    known = np.flatnonzero(~pd.isna(stamps))
    repeats = pd.Index(keys[known]).duplicated()
    if repeats.any():
        raise ValueError(
            f"The observations have duplicate times, such as {show(stamps[known][repeats][0])}. "
            "Keep one of each."
        )
    if not known.size:
        raise ValueError("The observations have no times, only missing ones. Check their file.")
    return known[np.argsort(keys[known], kind="stable")]
