"""The observations along one time axis, and what can be made of them before they are matched."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined, extreme_or_sum
from xbride._engine.mapping import elementwise
from xbride.meaning import periods
from xbride.meaning.conventions.calendars import DAY, SHORTEST_MONTH, add_seconds, seconds_between
from xbride.meaning.conventions.periods import without_periods
from xbride.meaning.conventions.precision import slack_of
from xbride.meaning.facts import Fact
from xbride.meaning.meaning import Meaning
from xbride.meaning.methods import SPREADS, Statistic
from xbride.meaning.timing import Period, Timing, lengths_of
from xbride.pairing.matching import Runs, by_period
from xbride.pairing.totals import parts_of
from xbride.pairing.windows import rounded

TIME = "_observed_time"  # a name that cannot meet the forecast's


@dataclass(frozen=True)
class Series:
    """`values` and the times of `meaning` lie along `TIME`."""

    values: xr.Variable
    meaning: Meaning

    def in_parts(self) -> "Series":
        """Running totals as those since the one before."""
        parts = parts_of(self.meaning, TIME)
        if parts is None:
            return self
        meaning = replace(self.meaning, period=replace(self.meaning.period, value=parts.period))
        return Series(parts.of_series(self.values, TIME), meaning)

    def by_day(self, way: str, period: Period) -> "Series":
        """Each day's maximum or the like, for the days of the forecasts' `period`."""
        lengths = lengths_of(period)
        begins, first = np.unique(period[0][lengths > 0], return_index=True)
        days = np.ceil(lengths[lengths > 0][first] / DAY).astype(int)
        numbers = np.concatenate([np.arange(count) for count in days])
        begins = np.unique(add_seconds(np.repeat(begins, days), numbers * DAY))
        daily = begins, add_seconds(begins, np.array(DAY))

        timing = Timing(xr.Variable(TIME, begins))
        runs = by_period(timing, daily, self.meaning)
        averaged = way == "mean" or way in SPREADS
        weights = 1 / runs.count[runs.rows] if averaged else np.ones(runs.rows.size)
        meaning = replace(
            self.meaning,
            timing=timing,
            period=Fact(daily, "declared", "pairing"),
            statistic=Fact(Statistic(way), "declared", "pairing"),
        )
        return Series(self.combined(runs, weights, way, timing), meaning)

    def combined(
        self,
        runs: Runs,
        weights: np.ndarray,
        way: str,
        timing: Timing,
        like: xr.Variable | None = None,
    ) -> xr.Variable:
        """One value for each time of `timing`, in chunks that suit `like`.

        The `weights` of one of the `SPREADS` are those of a mean.
        """
        if way == "range":
            ones = np.ones(weights.size)
            highest, lowest = (
                self.combined(runs, ones, end, timing, like) for end in ("max", "min")
            )
            return elementwise(np.subtract, highest.dtype, highest, lowest)
        if way == "standard_deviation":
            moments = (elementwise(partial(_power, k), float, self.values) for k in (1, 2))
            means = (
                replace(self, values=x).combined(runs, weights, "mean", timing, like)
                for x in moments
            )
            return elementwise(_deviation, float, *means)
        links = Links(runs.rows, runs.columns, weights)
        values = combined(self.values, [TIME], timing.valid.sizes, links, extreme_or_sum(way), like)
        slack = slack_of(self.values)
        slack = replace(slack, absolute=slack.absolute * float(np.abs(weights).max(initial=0)))
        exact = runs.count.max() <= 1 and (weights == 1).all()
        values.encoding = (slack if exact else rounded(slack, values.dtype)).encoding
        return values


def _power(exponent: int, values: np.ndarray) -> np.ndarray:
    return values.astype(float) ** exponent


def _deviation(mean: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(mean_square - mean**2, 0))


def on_one_time_axis(observed: xr.DataArray, meaning: Meaning) -> tuple[xr.DataArray, Meaning]:
    """Observations by start and step, as GRIB has them, or of a single time, as a series."""
    dims = meaning.timing.valid.dims
    size = meaning.timing.valid.size
    values = observed.variable
    if len(dims) > 1:
        values = combined(values, dims, {TIME: size}, Links.to(np.arange(size)[:, None]))
    elif dims:
        values = xr.Variable([TIME if dim == dims[0] else dim for dim in values.dims], values.data)
    else:
        values = values.set_dims([TIME, *values.dims])
    coords = without_periods(observed).coords.variables
    timeless = {name: coord for name, coord in coords.items() if not set(coord.dims) & set(dims)}
    flat = xr.DataArray(values, timeless, name=observed.name, attrs=observed.attrs)
    flat.encoding = slack_of(observed).encoding
    return flat, _flattened(meaning)


def _flattened(meaning: Meaning) -> Meaning:
    stamps = np.ravel(meaning.timing.valid.values)
    flat = replace(meaning, timing=Timing(xr.Variable(TIME, stamps)))
    if meaning.period.value is not None:
        begin, end = map(np.ravel, meaning.period.value)
        if meaning.closes and (seconds_between(begin, end) >= SHORTEST_MONTH).all():
            # A month goes by its name, and so by its beginning.
            flat = replace(flat, timing=Timing(xr.Variable(TIME, begin)))
        return replace(flat, period=replace(meaning.period, value=(begin, end)))
    if flat.timing.dated and flat.gap < SHORTEST_MONTH:  # instants, as samples of the time between
        until_next = stamps, add_seconds(stamps, np.array(flat.gap))
        return replace(flat, period=Fact(until_next, meaning.period.source, periods.SPACING))
    return flat
