"""Pairing in time: what `rules.py` decides from two meanings, done to the values of both sides."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY
from xbride.meaning.meaning import Meaning
from xbride.meaning.methods import SPREADS, WAYS, Statistic
from xbride.meaning.timing import Period, Timing
from xbride.meaning.two_sides import require_linear
from xbride.pairing import rules
from xbride.pairing.amounts import Amounts
from xbride.pairing.assumptions import Pairing, warn_of_assumptions
from xbride.pairing.matching import Runs, by_period, by_stamp, is_finer, is_sure
from xbride.pairing.series import Series
from xbride.pairing.stamps import warn_of_lost_cases
from xbride.pairing.totals import Parts, from_zero, parts_of
from xbride.pairing.windows import Windows, along_leads


@dataclass(frozen=True)
class Wishes:
    """The options of `pair` that say what to make of the two sides' times."""

    leads: Any = None
    over: str | None = None
    same_dates: bool = False
    tolerance: Any = None

    def __post_init__(self) -> None:
        if self.over not in (None, *WAYS):
            raise ValueError(f"over={self.over!r} is unknown. Use one of {roles.listed(WAYS)}.")


@dataclass(frozen=True)
class Paired:
    """`counts` are the observations of `series` behind each value, and `timing` gives its times."""

    forecast: xr.Variable
    observed: xr.Variable
    series: Meaning
    timing: Timing
    counts: np.ndarray
    windows: Windows | None
    over: str  # how leads were combined
    within: str  # how the observations of one lead were


@dataclass(frozen=True)
class Matching:
    """How the observations of any times are found. `timing` is that of the forecast's own leads."""

    forecast: Meaning
    series: Series
    amounts: Amounts
    timing: Timing
    parts: Parts | None
    windows: Windows | None
    over: str
    within: str

    @classmethod
    def of(
        cls, data: xr.DataArray, forecast: Meaning, series: Series, amounts: Amounts, wishes: Wishes
    ) -> "Matching":
        """Only the labels of `data`, the forecast, are looked at."""
        forecast, parts, windows = _of_leads(data, forecast, wishes)
        timing = rules.period_to_go_by(forecast, series.meaning, windows is not None)
        series = replace(series, meaning=rules.observed_days(timing, series.meaning))
        if timing.period is not None or series.meaning.given.running:
            series = series.in_parts()
        over, within = _ways(forecast, series.meaning, amounts, timing, wishes)
        return cls(forecast, series, amounts, timing, parts, windows, over, within)

    @classmethod
    def with_itself(cls, data: xr.DataArray, forecast: Meaning, wishes: Wishes) -> "Matching":
        """For a forecast with no observations, which are then taken to mean what it does."""
        forecast, parts, windows = _of_leads(data, forecast, wishes)
        has_period = forecast.period.known or (windows is not None and forecast.timing.by_months)
        timing = replace(forecast.timing, period=forecast.period.value if has_period else None)
        amounts = Amounts.of(forecast, forecast)
        over = rules.way_over_leads(forecast, forecast, amounts, wishes.over)
        itself = Series(data.variable, forecast)
        return cls(forecast, itself, amounts, timing, parts, windows, over, over)

    @property
    def combined_leads(self) -> str | None:
        """Say what `forecast_values` makes of the leads, unless it leaves them as they are."""
        totals = "the differences of running totals" if self.forecast.given.running else None
        if self.windows is None:
            return totals
        text = f"the {Statistic(self.over)} of leads {', '.join(self.windows.texts)}"
        if self.over == "mean" and self.timing.by_months and not self.alike:
            text += ", weighted by their periods"
        return text if totals is None else f"{text}, from {totals}"

    @cached_property
    def combined_series(self) -> Series:
        """The series, as daily maxima or the like if the forecast is a mean of those."""
        daily = self.forecast.statistic.value and self.forecast.statistic.value.daily
        if daily and self.timing.period is not None and self.series.meaning.gap < DAY:
            return self.series.by_day(daily, self.timing.period)
        return self.series

    @property
    def alike(self) -> bool:
        observed = self.combined_series.meaning
        return rules.weighs_alike(self.forecast, self.timing, observed, self.within)

    @cached_property
    def final(self) -> Timing:
        """The timing of the windows, or else of the leads."""
        if self.windows is None:
            return self.timing
        extremes = self.over in ("max", "min") and self.over == self.forecast.method
        return self.windows.timing(self.timing, may_overlap=extremes)

    @property
    def matched(self) -> Timing:
        """The timing that the observations are matched by. Leads may be combined after that."""
        if self.windows is None:
            return self.timing
        is_one_period = rules.window_is_one_period(self.final, self.over, self.within, self.alike)
        return self.final if is_one_period else self.timing

    def forecast_values(self, values: xr.Variable) -> xr.Variable:
        if self.parts is not None and self.forecast.given.running:
            values = from_zero(values, self.parts, self.timing)
        if self.windows is None:
            return _in_parts(values, self.timing, self.parts)
        weights = self.windows.weights(self.timing, self.over, self.alike)
        return _in_windows(values, self.timing, self.parts, weights, self.over)

    def observed(self, like: xr.Variable | None = None) -> tuple[xr.Variable, np.ndarray]:
        """Return each `final` time's observed value, and the number of observations behind it."""
        outcome, counts = _observed(
            self.combined_series, self.matched, self.amounts, self.within, self.alike, like
        )
        if self.windows is None or self.matched is self.final:
            return outcome, counts
        weights = self.windows.weights(self.timing, self.over, self.alike)
        weights = weights * self.windows.covered(self.final)
        outcome = along_leads(outcome, self.timing, weights, self.over)
        return outcome, self.windows.counts(counts, self.timing, weights)


def paired_in_time(data: xr.DataArray, matching: Matching, wishes: Wishes) -> Paired:
    """`data` is the forecast."""
    forecast = matching.forecast
    series = matching.combined_series
    values = matching.forecast_values(data.variable)
    outcome, counts = matching.observed(like=data.variable)
    if not counts.any():
        raise ValueError(
            "No valid time has an observation: the forecasts are valid from "
            f"{forecast.timing.span}, and the observations run from {series.meaning.timing.span}. "
            "Check the dates and the times of day; period= and observed_period= say what each "
            "side covers, and observed_offset= moves the observations."
        )
    pairing = Pairing(
        forecast=forecast,
        observed=matching.series.meaning,
        amounts=matching.amounts,
        timing=matching.timing,
        matched=matching.matched,
        windows=matching.windows,
        over=wishes.over,
        within=matching.within,
    )
    if not warn_of_assumptions(pairing):  # which would be the cause
        warn_of_lost_cases(matching.final, counts, series.meaning)
    if wishes.same_dates:
        outcome, counts = _on_same_dates(outcome, matching.final, counts)
    return Paired(
        forecast=values,
        observed=outcome,
        series=series.meaning,
        timing=matching.final,
        counts=counts,
        windows=matching.windows,
        over=matching.over,
        within=matching.within,
    )


def _ways(
    forecast: Meaning, observed: Meaning, amounts: Amounts, timing: Timing, wishes: Wishes
) -> tuple[str, str]:
    """How leads and finer observations are combined, once the two meanings are seen to allow it."""
    finer = is_finer(timing, observed)
    in_windows = wishes.leads is not None
    over = rules.way_over_leads(forecast, observed, amounts, wishes.over)
    within = "mean"  # of one observation, which is a spread already
    if finer or forecast.method not in SPREADS:
        within = rules.way_within_lead(forecast, observed, amounts, wishes.over, in_windows)

    rules.require_same_statistic(forecast, observed, finer)
    if finer:
        rules.require_computable(forecast, amounts, wishes.over)
        rules.warn_of_other_way(forecast, amounts, wishes.over, within)
    if finer or in_windows:
        require_linear(forecast, observed, "combining it over time")
    if amounts.convert:
        rules.require_lengths(forecast, timing, observed)
    return over, within


def _of_leads(
    data: xr.DataArray, forecast: Meaning, wishes: Wishes
) -> tuple[Meaning, Parts | None, Windows | None]:
    """Return the forecast's meaning once any running totals are differenced, and its windows."""
    windows = None if wishes.leads is None else Windows.of(wishes.leads, data, forecast.timing)
    parts = _parts(forecast, windows is not None)
    rules.require_members_to_combine(forecast, windows, parts is not None)
    if parts is not None:
        forecast = replace(forecast, period=replace(forecast.period, value=parts.period))
    return forecast, parts, windows


def _parts(forecast: Meaning, in_windows: bool) -> Parts | None:
    """Running totals are differenced on request, and for windows. Else each has its own period."""
    issued = forecast.kind.value == "probability"
    if issued and forecast.given.running:
        raise ValueError(
            f"{forecast.name!r} is a probability, and differences of those are of no event. Leave "
            f"out {forecast.given.about_totals}, and say what each covers with period=."
        )
    if issued or not (forecast.given.running or in_windows):
        return None
    timing = forecast.timing
    return parts_of(forecast, timing.lead or next(iter(timing.valid.dims), None))


def _in_parts(values: xr.Variable, timing: Timing, parts: Parts | None) -> xr.Variable:
    if parts is None:
        return values
    if timing.lead is None:
        return parts.of_series(values, timing.valid.dims[0])
    return along_leads(values, timing, parts.matrix(), "sum")


def _in_windows(
    values: xr.Variable, timing: Timing, parts: Parts | None, weights: np.ndarray, over: str
) -> xr.Variable:
    if parts is not None and over in ("sum", "mean"):  # in one step, only the ends are read
        return along_leads(values, timing, weights @ parts.matrix(), "sum")
    return along_leads(_in_parts(values, timing, parts), timing, weights, over)


def _observed(
    series: Series,
    timing: Timing,
    amounts: Amounts,
    way: str,
    alike: bool,
    like: xr.Variable | None,
) -> tuple[xr.Variable, np.ndarray]:
    """The observed value for each time of `timing`, and the number of observations behind it."""
    observed = series.meaning
    period = series.meaning.period.value
    if timing.period is None:
        runs = by_stamp(timing, observed)
    else:
        runs = by_period(timing, timing.period, observed)
        if not is_sure(observed) and runs.count.max() <= 1:
            period = _as_long_as(timing.period, runs, observed.timing.valid.size)
    weights = amounts.weights(runs, period, "mean" if way in SPREADS else way, alike)
    return series.combined(runs, weights, way, timing, like), runs.count


def _as_long_as(period: Period, runs: Runs, size: int) -> Period:
    """An observation that stands alone for a forecast's period covers that period."""
    begin, end = (np.resize(np.ravel(dates), size) for dates in period)
    begin[runs.columns] = np.ravel(period[0])[runs.rows]
    end[runs.columns] = np.ravel(period[1])[runs.rows]
    return begin, end


def _on_same_dates(
    outcome: xr.Variable, timing: Timing, counts: np.ndarray
) -> tuple[xr.Variable, np.ndarray]:
    if timing.lead not in timing.valid.dims:
        raise ValueError("same_dates= compares leads, but the forecast has none. Leave it out.")
    keys = np.moveaxis(timing.keys, timing.valid.dims.index(timing.lead), 0)
    seen = np.moveaxis(counts, timing.valid.dims.index(timing.lead), 0) > 0
    shared = reduce(
        np.intersect1d, (ends[ok] for ends, ok in zip(keys, seen, strict=True) if ok.any())
    )
    if not shared.size:
        raise ValueError(
            "No valid time is shared by all leads. Leave out same_dates=, or some leads."
        )
    kept = np.isin(timing.keys, shared)
    positions = np.where(kept, np.arange(kept.size).reshape(kept.shape), -1)[..., None]
    masked = combined(outcome, timing.valid.dims, timing.valid.sizes, Links.to(positions))
    masked.encoding = outcome.encoding
    return masked, counts * kept
