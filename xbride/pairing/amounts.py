"""Bringing observations to the forecast's units, through the period's length if need be."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.meaning.conventions.calendars import MONTH_KEY, add_months, seconds_between, start_of
from xbride.meaning.conventions.precision import in_units, in_units_of
from xbride.meaning.conventions.units import OWN_UNITS, Amount, amount_of, is_percent, units_of
from xbride.meaning.kinds import KEY
from xbride.meaning.meaning import Meaning
from xbride.meaning.timing import Period, lengths_of
from xbride.meaning.two_sides import is_probability
from xbride.pairing.matching import Runs


@dataclass(frozen=True)
class Amounts:
    """What the two sides measure, if it is a total or a rate of water or energy."""

    forecast: Amount | None = None
    observed: Amount | None = None

    @classmethod
    def of(cls, forecast: Meaning, observed: Meaning) -> "Amounts":
        """Probabilities are of what the observations measure."""
        words = f"{forecast.words} {observed.words}"
        theirs = amount_of(observed.units.value, words)
        if is_probability(forecast, observed):
            return cls(theirs, theirs)
        return cls(amount_of(forecast.units.value, words), theirs)

    @property
    def convert(self) -> bool:
        """Whether it takes a length of time to convert between them."""
        of_forecast = self.forecast
        other = self.observed
        return bool(
            of_forecast
            and other
            and of_forecast.base == other.base
            and of_forecast.per != other.per
        )

    @property
    def totals(self) -> bool:
        return self.forecast is not None and self.forecast.per is None

    @property
    def rates(self) -> bool:
        return self.forecast is not None and self.forecast.per is not None

    def weights(self, runs: Runs, period: Period | None, how: str, alike: bool) -> np.ndarray:
        """For each linked observation. In a mean they count by their length, unless `alike`."""
        rows = runs.rows
        columns = runs.columns
        weights = shares = np.ones(rows.size)
        if period is not None and (self.convert or (how == "mean" and runs.count.max() > 1)):
            seconds = seconds_between(*period)
            shares = shares if alike else seconds[columns]
            if self.convert and self.forecast and self.observed:
                forecast_length = _length_in(self.forecast.per, period)[columns]
                other = _length_in(self.observed.per, period)[columns]
                weights = self.observed.scale / self.forecast.scale * other / forecast_length
                shares = shares if alike else forecast_length
        return weights * shares / np.bincount(rows, shares)[rows] if how == "mean" else weights

    def at_the_same_rate(self, observed: Period, columns: np.ndarray, period: Period) -> np.ndarray:
        """The factor by which observations (..., link) go on through each forecast's `period`."""
        factor = lengths_of(period)[..., None] / seconds_between(*observed)[columns]
        if self.convert and self.forecast and self.observed:
            factor *= self.observed.scale * _length_in(self.observed.per, observed)[columns]
            factor /= self.forecast.scale * _length_in(self.forecast.per, period)[..., None]
        return factor


def _length_in(unit: str | None, period: Period) -> np.ndarray:
    """What turns a rate per second or per month into a total. A total has no such `unit`."""
    seconds = seconds_between(*period)
    if unit != "month":
        return seconds if unit else np.ones(seconds.shape)
    month = start_of(period[0], MONTH_KEY)
    whole = seconds_between(month, add_months(month, np.array(1)))
    return np.where(seconds >= whole, np.round(seconds / 2_629_746), seconds / whole)


def in_one_unit(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    meaning: Meaning,
    other: Meaning,
    amounts: Amounts,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Probabilities from 0 to 1, or else the observations in the forecast's units.

    Where that takes a length of time they are only labelled so; `Amounts.weights` converts them.
    """
    if meaning.given.kind is not None:
        forecast = forecast.assign_attrs({KEY: meaning.given.kind})
    if is_probability(meaning, other):
        if is_percent(meaning.units.value):
            forecast = in_units(forecast, "%", "1", "the forecast")
            forecast.attrs[KEY] = "probability"
        return forecast, observed
    if amounts.convert:
        observed = observed.assign_attrs(units=meaning.units.value)
    elif other.kind.value != "outcome":
        both = f"Observed {other.name!r} and forecast {meaning.name!r}"
        observed = in_units_of(observed, forecast, both)
    if units_of(observed) != other.units.value:
        observed = observed.assign_attrs({OWN_UNITS: other.units.value})
    return forecast, observed
