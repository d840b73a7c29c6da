"""Bringing observations to the forecast's units, through the period's length if need be."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.cases.alignment import name_of
from xbride.conventions import roles
from xbride.conventions.calendars import MONTH_KEY, add_months, seconds_between, start_of
from xbride.conventions.kinds import is_probability
from xbride.conventions.precision import in_units, in_units_of
from xbride.conventions.units import Amount, amount_of, is_percent, units_of, words_of
from xbride.pairing.matching import Runs
from xbride.pairing.periods import Period


@dataclass(frozen=True)
class Amounts:
    """What the two sides measure, if it is a total or a rate of water or energy."""

    forecast: Amount | None = None
    observed: Amount | None = None

    @property
    def convert(self) -> bool:
        """Whether it takes a length of time to convert between them."""
        own, other = self.forecast, self.observed
        return bool(own and other and own.base == other.base and own.per != other.per)

    @property
    def totals(self) -> bool:
        return self.forecast is not None and self.forecast.per is None

    @property
    def rates(self) -> bool:
        return self.forecast is not None and self.forecast.per is not None

    def weights(self, runs: Runs, period: Period | None, how: str, alike: bool) -> np.ndarray:
        """For each linked observation. In a mean they count by their length, unless `alike`."""
        rows, columns = runs.rows, runs.columns
        weights = shares = np.ones(rows.size)
        if period is not None and (self.convert or (how == "mean" and runs.count.max() > 1)):
            seconds = seconds_between(*period)
            month = start_of(period[0], MONTH_KEY)
            whole = seconds_between(month, add_months(month, np.array(1)))
            months = np.where(seconds >= whole, np.round(seconds / 2_629_746), seconds / whole)
            lengths = {None: weights, "second": seconds[columns], "month": months[columns]}
            shares = shares if alike else seconds[columns]
            if self.convert and self.forecast and self.observed:
                own, other = lengths[self.forecast.per], lengths[self.observed.per]
                weights = self.observed.scale / self.forecast.scale * other / own
                shares = shares if alike else own
        return weights * shares / np.bincount(rows, shares)[rows] if how == "mean" else weights


def in_common_units(
    forecast: xr.DataArray, observed: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray, Amounts]:
    """The two in one unit; or as they are, if the `Amounts` convert them."""
    words = f"{words_of(forecast)} {words_of(observed)}"
    theirs = amount_of(units_of(observed), words)
    if roles.find_dim(forecast, roles.MEMBER) is None and is_probability(forecast, observed):
        if is_percent(units_of(forecast)):
            forecast = in_units(forecast, "%", "1", "the forecast")
            forecast.attrs["xbride_kind"] = "probability"
        return forecast, observed, Amounts(theirs, theirs)
    amounts = Amounts(amount_of(units_of(forecast), words), theirs)
    if observed.dtype == bool or amounts.convert:
        return forecast, observed, amounts
    both = f"Observed {name_of(observed, 'values')!r} and forecast {name_of(forecast, 'values')!r}"
    return forecast, in_units_of(observed, forecast, both), amounts
