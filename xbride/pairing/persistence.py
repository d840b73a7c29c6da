"""The last observation that is known at each start, as a forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride.meaning import periods
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY, add_seconds, date_keys
from xbride.meaning.conventions.messages import pointing_to_describe
from xbride.meaning.conventions.precision import slack_of
from xbride.meaning.facts import Given
from xbride.meaning.forecasts.finding import values_dim
from xbride.meaning.issued import limits_coord
from xbride.meaning.kinds import KEY, PERSISTENCE
from xbride.meaning.labels import labelled
from xbride.meaning.meaning import Meaning
from xbride.meaning.methods import Statistic
from xbride.meaning.options import GivenKind, Roles, Span, Turn
from xbride.meaning.timing import starts_of
from xbride.meaning.two_sides import is_probability
from xbride.pairing import rules
from xbride.pairing.amounts import Amounts, in_one_unit
from xbride.pairing.clocks import on_one_clock
from xbride.pairing.matching import is_finer
from xbride.pairing.pair import one_variable
from xbride.pairing.places import at_stations, on_grid_of, require_same_pressure
from xbride.pairing.regridding import Regrid
from xbride.pairing.series import TIME, Series, on_one_time_axis

LOOK_BACK = 8  # observations that are tried, latest first. Each costs a reading


class Meanings(TypedDict, total=False):
    """The options of `xbride.pair` that say what the two sides' values are."""

    kind: GivenKind | None
    period: Span | None
    accumulated: bool | None
    resets: Span | None
    statistic: str | None
    units: str | None
    roles: Roles | None
    lead_units: str | None
    missing: float | Sequence[float] | None
    observed_offset: Span | None
    observed_period: Span | None
    observed_accumulated: bool | None
    observed_resets: Span | None
    observed_statistic: str | None
    observed_units: str | None
    observed_roles: Roles | None
    observed_reorient: Turn | None


@pointing_to_describe()
def persistence(
    forecast: xr.DataArray | xr.Dataset,
    observed: xr.DataArray | xr.Dataset,
    *,
    regrid: Regrid | None = None,
    **options: Unpack[Meanings],
) -> xr.DataArray:
    """The last observation that is known at each start, as a forecast for all its leads.

    An observation is known once its period has ended: on 1 November, October's mean is, and
    November's is not. Where it is missing, one of the seven before stands in. For totals over
    longer periods than the observed ones, its rate goes on.

    Args:
        forecast: Gives the starts, leads, points and units. Its values are not read.
        observed: The observations by their own times, not yet paired.
        regrid: As in `xbride.pair`, like the options that say what the values are, such as
            `observed_period`.

    Returns:
        Single values with the forecast's labels, to pair or to compare as any forecast is.

    Examples:
        >>> import xbride
        >>> forecast, observed = xbride.datasets.hindcast()
        >>> paired = xbride.pair(forecast, observed)
        >>> reference = xbride.persistence(forecast, observed)
        >>> xbride.compare(paired, reference, paired, "init", score="crps").skill.dims
        ('lead', 'lat', 'lon')
    """
    given = _given(options)
    if isinstance(observed, xr.Dataset) and "observed" in observed:
        observed = observed["observed"]
    if "paired_by" in getattr(observed, "attrs", {}):
        raise ValueError(
            "The observations are paired already, and no longer say when each was known. Pass the "
            "forecast and the observations as they were before xbride.pair."
        )
    data = labelled(one_variable(forecast, "forecast"), given[0])
    truth = labelled(one_variable(observed, "observed"), given[1])
    require_same_pressure(data, truth, "observed")
    data, truth, timings = on_one_clock(data, truth, given)
    meaning = Meaning.of(data, given[0], timings[0])
    other = Meaning.of(truth, given[1], timings[1])
    starts = starts_of(data, meaning.timing)
    amounts = Amounts.of(meaning, other)
    lead = meaning.timing.lead
    if (amounts.totals or amounts.convert) and lead is not None and data[lead].dtype.kind in "UOT":
        raise ValueError(
            f"{meaning.name!r} has windows of leads, whose lengths a total needs but their names "
            "do not give. Pass the forecast as it was before xbride.pair, and pair the result."
        )

    data, regrid_observed = at_stations(data, truth, regrid)
    data, truth = in_one_unit(data, truth, meaning, other, amounts)
    flat, other = on_one_time_axis(truth, other)
    series = Series(on_grid_of(data, flat, (TIME,), regrid_observed).variable, other).in_parts()
    latest = _latest(starts, meaning, series.meaning)
    factors = _factors(latest, meaning, series.meaning, amounts)
    sizes = meaning.timing.valid.sizes
    values = combined(
        series.values, [TIME], sizes, Links.to(latest, factors), "first", data.variable
    )

    attrs = {key: value for key, value in data.attrs.items() if key != KEY} | {KEY: "value"}
    if is_probability(meaning, other):
        attrs = {key: truth.attrs[key] for key in truth.attrs.keys() & {"units", "long_name"}}
        attrs |= {key: data.attrs[key] for key in data.attrs.keys() & {"cell_methods"}}
    result = _labelled_as(data, values).assign_attrs(attrs, **{PERSISTENCE: 1})
    result.encoding = slack_of(series.values).encoding if np.all(factors == 1) else {}
    return result.rename(truth.name if is_probability(meaning, other) else data.name)


def persistence_for(
    forecast: xr.DataArray, observed: xr.DataArray, pairing: Mapping[str, Any]
) -> xr.DataArray:
    """Give `persistence` those of the options of `pair` that it takes."""
    names = pairing.keys() & {*Meanings.__annotations__, "regrid"}
    return persistence(forecast, observed, **{name: pairing[name] for name in names})


def _given(options: Mapping[str, Any]) -> tuple[Given, Given]:
    if unknown := options.keys() - Meanings.__annotations__.keys():
        raise TypeError(
            f"{roles.listed(sorted(unknown))} is not an option of persistence, which has 'regrid' "
            f"and {roles.listed(Meanings.__annotations__)}. For windows of leads, pair its result."
        )
    names = [field.name for field in fields(Given)]
    of_forecast = {name: options[name] for name in names if name in options}
    of_observed = {name: options[key] for name in names if (key := f"observed_{name}") in options}
    return Given(**of_forecast), Given("observed_", missing=options.get("missing"), **of_observed)


def _latest(starts: np.ndarray, forecast: Meaning, observed: Meaning) -> np.ndarray:
    """For each start, the positions of the last observations known by then, or -1."""
    if forecast.timing.dated != observed.timing.dated:
        raise ValueError(
            f"Only one of {forecast.name!r} and the observed {observed.name!r} has dates. Give "
            "both dates, or for plain years pass period='1YS'."
        )
    known_at = _known_at(observed)
    order = np.flatnonzero(~pd.isna(known_at))
    keys, start_keys = (date_keys(x) if observed.timing.dated else x for x in (known_at, starts))
    order = order[np.argsort(keys[order], kind="stable")]
    count = np.where(pd.isna(starts), 0, np.searchsorted(keys[order], start_keys, "right"))
    if not count.any():
        raise ValueError(
            f"No observation is known at any start: they run from {observed.timing.span}. Pass "
            "earlier ones too."
        )
    back = count[..., None] - 1 - np.arange(LOOK_BACK)
    return np.where(back >= 0, order[np.maximum(back, 0)], -1)


def _known_at(observed: Meaning) -> np.ndarray:
    """The end of each period. Where that is in doubt, the later one counts."""
    stamps = observed.timing.valid.values
    period = observed.period
    gap = observed.gap if np.isfinite(observed.gap) else 0.0
    if not observed.timing.dated:
        return stamps + (gap or 1)
    is_spacing = period.value is None or period.basis == periods.SPACING
    if period.known and period.value is not None and not is_spacing:
        return period.value[1]
    if period.known or observed.statistic.value == Statistic("point"):
        return stamps
    if is_spacing and gap < DAY and observed.method is None:
        return stamps
    if period.value is None or observed.given.offset is not None:
        return add_seconds(stamps, np.array(gap))
    return period.value[1]


def _factors(
    latest: np.ndarray, forecast: Meaning, observed: Meaning, amounts: Amounts
) -> np.ndarray | float:
    """From an observation to what its rate gives over the forecast's period."""
    timing = replace(forecast.timing, period=forecast.period.value)
    summed = rules.way_within_lead(forecast, observed, amounts, None, False) == "sum"
    longer = forecast.period.known and is_finer(timing, observed)
    if not (amounts.convert or (summed and longer)):
        return 1.0
    if timing.period is None or observed.period.value is None:
        raise ValueError(
            "One side is a rate and the other a total, but the lengths of their periods are not "
            "known. Give them, as with period='1D' and observed_period='1D'."
        )
    return amounts.at_the_same_rate(observed.period.value, latest, timing.period)


def _labelled_as(forecast: xr.DataArray, values: xr.Variable) -> xr.DataArray:
    """With the forecast's labels and order, but for its members or thresholds."""
    of_events = [limits_coord(forecast), roles.find_dim(forecast, roles.CATEGORY)]
    gone = [dim for dim in (values_dim(forecast), *of_events) if dim in forecast.dims]
    labels = forecast.isel(dict.fromkeys(gone, 0), drop=True).drop_vars(of_events, errors="ignore")
    if values.ndim < labels.ndim:  # such as a dimension of systems
        values = values.set_dims(labels.sizes)
    return xr.DataArray(values.transpose(*labels.dims), labels.coords)
