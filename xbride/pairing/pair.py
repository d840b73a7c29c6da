"""Matching forecasts with observations by period, place and units."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xbride.inference.cases.alignment import as_dataarray, name_of, shared_coords
from xbride.inference.climates.record import ORIGIN, Labels, Origin
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import DAY, YEAR, seconds_between, show
from xbride.meaning.conventions.messages import CHECKED, pointing_to_describe, recording
from xbride.meaning.conventions.periods import BY_WINDOW, LONGEST, without_periods
from xbride.meaning.conventions.precision import slack_of
from xbride.meaning.conventions.stacking import with_spread
from xbride.meaning.conventions.titles import lead_unit
from xbride.meaning.conventions.units import OWN_UNITS, PARAMETER
from xbride.meaning.facts import Given
from xbride.meaning.forecasts.finding import values_dim
from xbride.meaning.kinds import KEY
from xbride.meaning.labels import labelled, with_dates
from xbride.meaning.meaning import Meaning
from xbride.meaning.options import GivenKind, Roles, Span, Turn, Way
from xbride.meaning.timing import TIMELESS, Timing, lengths_of, timing_of
from xbride.meaning.two_sides import is_probability, require_linear
from xbride.pairing.amounts import Amounts, in_one_unit
from xbride.pairing.clocks import on_one_clock
from xbride.pairing.heights import Heights
from xbride.pairing.matching import is_sure
from xbride.pairing.observations import Observations, Pairing
from xbride.pairing.places import (
    at_stations,
    on_grid_of,
    require_own_observations,
    require_same_pressure,
    with_cells_of,
)
from xbride.pairing.quantities import require_one_quantity
from xbride.pairing.regridding import Regrid
from xbride.pairing.sentence import left_out, rule, sentence
from xbride.pairing.series import TIME, Series, on_one_time_axis
from xbride.pairing.stamps import on_round_times
from xbride.pairing.stations import matched_stations
from xbride.pairing.timeline import Matching, Paired, Wishes, paired_in_time
from xbride.pairing.windows import Windows

Window = tuple[float | Span, float | Span]  # a first and a last lead
Leads = Window | Sequence[Window] | Mapping[str, Window]
SamplingVariance = xr.DataArray | str | float

_OF_AN_EARLIER_PAIRING = (
    "pairing",
    "paired_by",
    "period_seconds",
    CHECKED,
    LONGEST,
    BY_WINDOW,
    OWN_UNITS,
)
_ABOUT_TIME = ("period", "accumulated", "resets", "offset")


@recording
@pointing_to_describe()
def pair(
    forecast: xr.DataArray | xr.Dataset,
    observed: xr.DataArray | xr.Dataset | None,
    *,
    spread: SamplingVariance | None = None,
    leads: Leads | None = None,
    over: Way | None = None,
    same_dates: bool = False,
    tolerance: Span | None = None,
    regrid: Regrid | None = None,
    orography: xr.DataArray | xr.Dataset | None = None,
    lapse_rate: float | None = None,
    kind: GivenKind | None = None,
    period: Span | None = None,
    accumulated: bool | None = None,
    resets: Span | None = None,
    statistic: str | None = None,
    units: str | None = None,
    roles: Roles | None = None,
    reorient: Turn | None = None,
    lead_units: str | None = None,
    missing: float | Sequence[float] | None = None,
    observed_offset: Span | None = None,
    observed_period: Span | None = None,
    observed_accumulated: bool | None = None,
    observed_resets: Span | None = None,
    observed_statistic: str | None = None,
    observed_units: str | None = None,
    observed_roles: Roles | None = None,
    observed_reorient: Turn | None = None,
) -> xr.Dataset:
    """Give each forecast its observation: over its period, at its place and in its units.

    Finer observations are combined over the forecast's period. A forecast with no observation, or
    with an incomplete period of them, gets NaN. Lazy data stay lazy. Where the metadata only
    suggest that the two do not match, a `VerificationWarning` names the option that settles it.

    The options from `kind` on say what the metadata do not, and `xbride.describe` shows what they
    do. Those from `period` to `reorient` are the forecast's, and each has an `observed_` twin.

    Args:
        forecast: Members, quantiles, single values or probabilities, by start and lead or by time.
        observed: The observations, by time. None gives a new forecast alone, in the form that its
            hindcast has after pairing, to calibrate it.
        spread: The standard deviation of a normal forecast, whose mean is `forecast`: an array, a
            number, or the name of a variable beside the mean. The two then lie along `parameter`.
        leads: Windows of leads: a list of `(first, last)` labels, both included, or a dict that
            names them. The lead dimension gets one entry for each.
        over: `"mean"`, `"sum"`, `"max"` or `"min"`: how values combine over a period, on both
            sides. By default from the metadata, else the mean.
        same_dates: Keep only the valid times that every lead has.
        tolerance: How far an observation's stamp may be from the forecast's time, as `"10min"`.
            Each place takes its nearest value that is not missing.
        regrid: `"nearest"`, `"linear"` or `"conservative"`. Gridded observations are brought to
            the forecast's points, and a gridded forecast to observations at stations. A projected
            or rotated grid goes by its `grid_mapping`.
        orography: The height of the model's ground, or its geopotential. Temperatures are then
            brought to the stations' own `altitude`.
        lapse_rate: The cooling with height for that, in K/km. By default 6.5.
        kind: `"probability"`, `"value"` or `"quantiles"`, for a forecast with no members.
        period: What each value covers: `"7D"` or `"3MS"` from its valid time on, `"-24h"` up to
            it, or `"0h"` for an instant.
        accumulated: True for totals since the start, which are then differenced; False for totals
            since the step before.
        resets: For running totals that go back to zero: how often, as `"6h"` or `"1D"`.
        statistic: What each value is of its period: `"mean"`, `"sum"`, `"max"`, `"min"`, `"point"`,
            or CF's `cell_methods`.
        units: The units that the values are in.
        roles: For dimensions or coordinates: `"member"`, `"start"`, `"lead"`, `"time"`,
            `"latitude"`, `"longitude"`, `"station"`, `"category"` or `"none"`.
        reorient: For a map that is stored against its labels: `"north-south"`, `"east-west"`,
            `"both"`, or `"half-turn"` if it is 180° of longitude out.
        lead_units: Of a lead that is a plain number, such as `"hours"`.
        missing: Values that stand for a missing one, on either side.
        observed_offset: Added to the observations' stamps: `"9h"` for a rain day from 09 UTC, or
            `"-1D"` for a stamp at the day's end.
        observed_period: The observations' `period`. So too for `observed_accumulated`,
            `observed_resets`, `observed_statistic`, `observed_units`, `observed_roles` and
            `observed_reorient`.

    Returns:
        `forecast` and `observed`, with a `valid_time` coordinate where there are leads. The
        attribute `pairing` says what was paired.

    Examples:
        >>> import xbride
        >>> forecast, observed = xbride.datasets.hindcast()
        >>> observed.dims, observed.units
        (('time', 'latitude', 'longitude'), 'degC')
        >>> paired = xbride.pair(forecast, observed, leads={"season": (0, 2)})
        >>> paired.observed.dims, paired.observed.units
        (('init', 'lead', 'lat', 'lon'), 'K')
        >>> print(paired.pairing.replace("; ", ";\\n"))
        season: the mean of leads 0 to 2 against the mean of 3 monthly observations;
        360 of 360 starts
    """
    of_forecast = Given(
        roles=roles,
        units=units,
        lead_units=lead_units,
        missing=missing,
        reorient=reorient,
        kind=kind,
        statistic=statistic,
        period=period,
        accumulated=accumulated,
        resets=resets,
    )
    of_observed = Given(
        prefix="observed_",
        roles=observed_roles,
        units=observed_units,
        missing=missing,
        reorient=observed_reorient,
        statistic=observed_statistic,
        period=observed_period,
        accumulated=observed_accumulated,
        resets=observed_resets,
        offset=observed_offset,
    )
    data = labelled(forecast_variable(forecast, spread), of_forecast)
    wishes = Wishes(leads, over, same_dates, tolerance)
    if observed is None:
        return _alone(data, of_forecast, wishes)
    truth = labelled(one_variable(observed, "observed"), of_observed)
    heights = Heights.of(orography, lapse_rate)
    return _paired(data, truth, (of_forecast, of_observed), wishes, regrid, heights)


def _alone(forecast: xr.DataArray, given: Given, wishes: Wishes) -> xr.Dataset:
    """Treat a forecast as pairing would. It keeps its name, and all its labels if it can."""
    if given.kind is not None:
        forecast = forecast.assign_attrs({KEY: given.kind})
    name = forecast.name or "forecast"
    if wishes.leads is None and not given.running:
        return forecast.to_dataset(name=name)
    timing = timing_of(forecast, years_as_dates=given.period is not None)
    matching = Matching.with_itself(forecast, Meaning.of(forecast, given, timing), wishes)
    values = matching.forecast_values(forecast.variable)
    values.attrs = values.attrs | {roles.COMBINED_LEADS: matching.combined_leads}
    return xr.Dataset({name: values}, _labels(forecast, matching.final, matching.windows))


def _paired(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    given: tuple[Given, Given],
    wishes: Wishes,
    regrid: str | None,
    heights: Heights | None,
) -> xr.Dataset:
    require_same_pressure(forecast, observed, "observed")
    matched = _matched_already(forecast, observed)
    timings = TIMELESS, TIMELESS
    if not matched:
        forecast, observed, timings = on_one_clock(forecast, observed, given)
        if wishes.tolerance is not None:
            observed = on_round_times(observed, timings[1], timings[0], wishes.tolerance)
            timings = timings[0], timing_of(observed, given[1].prefix)
    meaning = Meaning.of(forecast, given[0], timings[0])
    other = Meaning.of(observed, given[1], timings[1])
    amounts = Amounts.of(meaning, other)
    if not is_probability(meaning, other):
        require_one_quantity((forecast, observed), meaning, other, amounts)
    if regrid in ("linear", "conservative"):
        require_linear(meaning, other, f"regrid={regrid!r}, unlike regrid='nearest',")

    issued = forecast
    forecast, regrid_observed = at_stations(issued, observed, regrid)
    if heights is not None:
        forecast = heights.corrected(forecast, issued, observed, regrid)
    forecast, observed = in_one_unit(forecast, observed, meaning, other, amounts)
    forecast, observed = keeping_names(forecast, observed)
    in_time = None
    if matched:
        _require_no_times(wishes, given, amounts)
        placed = on_grid_of(forecast, observed, (), regrid_observed)
        labels = without_periods(forecast).coords
        paired = _dataset(forecast.variable, placed.variable, labels, observed.attrs)
    else:
        _check_forecast_times(forecast, observed, meaning.timing)
        flat, other = on_one_time_axis(observed, other)
        placed = on_grid_of(forecast, flat, (TIME,), regrid_observed)
        series = Series(placed.variable, other)
        matching = Matching.of(forecast, meaning, series, amounts, wishes)
        in_time = paired_in_time(forecast, matching, wishes)
        about = observed.attrs | _lengths(in_time, meaning.timing)
        labels = _labels(forecast, in_time.timing, in_time.windows)
        paired = _dataset(in_time.forecast, in_time.observed, labels, about)
        if matching.combined_leads is not None:
            paired.variables["forecast"].attrs[roles.COMBINED_LEADS] = matching.combined_leads
        _say(paired, sentence(in_time, forecast))
        paired.attrs["forecast_times"] = in_time.counts.size
        paired.attrs["times_observed"] = int((in_time.counts > 0).sum())
    require_own_observations(forecast, observed, placed, regrid)
    paired = with_cells_of(paired, observed, placed)
    how = rule(in_time, given, wishes, regrid)
    paired.variables["observed"].attrs["paired_by"] = f"{how}; {heights}" if heights else how
    if heights is not None:
        _say(paired, f"brought to the stations' heights at {heights.lapse_rate:g} K/km")

    stations = matched_stations(forecast, observed, (), regrid == "nearest")
    if stations is not None and (stations.only_forecast or stations.only_other):
        _say(paired, left_out(stations))
        paired.attrs["stations_left_out"] = stations.only_forecast + stations.only_other
    if not matched:
        way = Pairing(Labels.of(forecast), meaning, given[1], wishes, regrid_observed)
        source = Observations(way, Labels.of(paired["observed"]), matching)
        paired.variables["observed"].encoding[ORIGIN] = Origin(source)
    return paired.assign_attrs(regrid=regrid) if regrid else paired


def keeping_names(
    forecast: xr.DataArray, observed: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Move what the variables' names say into `long_name`, as paired variables lose their names."""
    if forecast.name not in (None, "forecast") and "long_name" not in forecast.attrs:
        forecast = forecast.assign_attrs(long_name=str(forecast.name))
    if "long_name" not in observed.attrs and Meaning.of(observed).is_direction:
        observed = observed.assign_attrs(long_name=str(observed.name))
    return forecast, observed


def _dataset(
    forecast: xr.Variable, observed: xr.Variable, labels: xr.Coordinates, about: dict[Any, Any]
) -> xr.Dataset:
    """`about` are the observations' attributes."""
    order = [dim for dim in forecast.dims if dim in observed.dims]
    values = xr.Variable(order, observed.transpose(*order).data, about, slack_of(observed).encoding)
    return xr.Dataset({"forecast": forecast, "observed": values}, labels)


def _say(paired: xr.Dataset, clause: str) -> None:
    """The observations carry the sentence too, into events and results."""
    earlier = paired.attrs.get("pairing")
    text = clause if earlier is None else f"{earlier}; {clause}"
    paired.attrs["pairing"] = paired.variables["observed"].attrs["pairing"] = text


def _require_no_times(wishes: Wishes, given: tuple[Given, Given], amounts: Amounts) -> None:
    timed = any(getattr(side, option) is not None for side in given for option in _ABOUT_TIME)
    if timed or wishes != Wishes() or amounts.convert:
        raise ValueError(
            "The observations are matched to the forecast already, so no period applies and no "
            "rate converts to a total. Pass them by their own times."
        )


def _labels(forecast: xr.DataArray, timing: Timing, windows: Windows | None) -> xr.Coordinates:
    labels = without_periods(forecast).coords.to_dataset()
    if windows is not None:
        dim = windows.dim
        unit = lead_unit(forecast[dim])
        name = "leads" if unit == "lead" else f"leads in {unit}s"
        attrs = {"standard_name": "forecast_period", "long_name": name}
        labels = labels.drop_dims([dim]).assign_coords({dim: (dim, windows.names, attrs)})
    if timing.lead is not None or "hdate" in labels.coords:
        known = labels.variables.get("valid_time")
        if known is None or not np.array_equal(known.values, timing.valid.values):
            labels = labels.assign_coords(valid_time=(timing.valid.dims, timing.valid.values))
    return labels.coords


def _lengths(in_time: Paired, of_leads: Timing) -> dict[str, Any]:
    """The periods' length if they all have one, which converts a threshold such as 1 mm/day.

    And the longest, which tells whether successive cases overlap.
    """
    period = in_time.timing.period
    if period is None and is_sure(in_time.series) and in_time.windows is None:
        period = in_time.series.period.value
    lengths = np.unique(seconds_between(*period)) if period else np.empty(0)
    lengths = lengths[lengths > 0]
    attrs: dict[str, Any] = {"period_seconds": float(lengths[0])} if lengths.size == 1 else {}
    days = _days_covered(in_time, of_leads)
    if in_time.windows is not None and np.ptp(days):
        names = map(str, in_time.windows.names)
        attrs[BY_WINDOW] = json.dumps(dict(zip(names, days.tolist(), strict=True)))
    return attrs | {LONGEST: float(days.max())} if days.any() else attrs


def _days_covered(in_time: Paired, timing: Timing) -> np.ndarray:
    """Return the most days that each window covers, or zero for instants.

    With no windows there is one number. `timing` is of the single leads.
    """
    windows = in_time.windows
    if in_time.timing.period is not None:
        days = lengths_of(in_time.timing.period) / DAY
    elif windows is None or not roles.is_dates_or_years(timing.valid):
        return np.zeros(1)
    else:
        first, last = (windows.ends(timing.valid.values, timing, end) for end in (0, -1))
        days = seconds_between(first, last) / DAY if timing.dated else (last - first) * YEAR
    if windows is None:
        return np.array([days.max(initial=0)])
    by_window = np.moveaxis(np.nan_to_num(days), timing.valid.dims.index(windows.dim), 0)
    longest = by_window.reshape(len(by_window), -1).max(-1, initial=0)
    if in_time.timing.period is not None:
        return longest
    leads = np.array([len(members) for members in windows.members])
    return longest * leads / np.maximum(leads - 1, 1)  # as each lead stands for one step


def forecast_variable(
    data: xr.DataArray | xr.Dataset, sampling: SamplingVariance | None
) -> xr.DataArray:
    """The one variable; or a mean and its `spread` as one."""
    if sampling is None:
        return one_variable(data, "forecast")
    if isinstance(sampling, str):
        if not isinstance(data, xr.Dataset) or sampling not in data.data_vars:
            raise ValueError(
                f"spread={sampling!r} is no variable beside the forecast. Pass a Dataset that has "
                "both, or the spread as a DataArray."
            )
        return forecast_variable(data.drop_vars(sampling), data[sampling])
    mean = one_variable(data, "forecast")
    if isinstance(sampling, xr.DataArray | xr.Dataset):
        return normal_forecast(mean, one_variable(sampling, "spread"))
    return normal_forecast(mean, as_dataarray(sampling, "spread", "_case"))


def normal_forecast(mean: xr.DataArray, spread: xr.DataArray) -> xr.DataArray:
    name = name_of(mean, "forecast")
    if (dim := values_dim(mean)) is not None:
        raise ValueError(f"spread= is for a mean, but {name!r} has {dim!r}. Leave it out.")
    if not set(spread.dims) <= set(mean.dims):
        raise ValueError(
            f"spread= has the dimensions {roles.listed(spread.dims)}, but {name!r} has only "
            f"{roles.listed(mean.dims)}. Give it the labels of the mean."
        )
    shared_coords({"forecast": mean, "spread": spread})
    return with_spread(mean, spread)


def one_variable(data: xr.DataArray | xr.Dataset, side: str) -> xr.DataArray:
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(f"{side} is a {type(data).__name__}, but pair needs a labelled DataArray.")
    data = with_dates(data)
    if isinstance(data, xr.Dataset):
        or_join = (
            ", or make them members with .to_dataarray('member')" if side == "forecast" else ""
        )
        data = roles.only_variable(data, None, side, f"dataset['name']{or_join}")
    data = as_dataarray(data, side, None).copy(deep=False)
    data.attrs = {k: v for k, v in data.attrs.items() if k not in _OF_AN_EARLIER_PAIRING}
    return data


def _matched_already(forecast: xr.DataArray, observed: xr.DataArray) -> bool:
    """Whether the observations have the forecast's own start and lead, or its unlabelled steps."""
    step = roles.time_like(forecast, forecast.dims)
    lead = roles.find_dim(forecast, roles.LEAD)
    if step not in observed.dims:
        return False
    if lead is not None:
        undated = lead in observed.dims and roles.valid_time(observed) is None
        return undated or _same_labels(forecast, observed, (step, lead))
    unlabelled = step not in forecast.coords and step not in observed.coords
    return unlabelled and roles.valid_time(forecast) is None


def _same_labels(
    forecast: xr.DataArray, observed: xr.DataArray, dims: tuple[Hashable, ...]
) -> bool:
    return all(
        d in observed.dims and forecast[d].variable.equals(observed[d].variable) for d in dims
    )


def _check_forecast_times(forecast: xr.DataArray, observed: xr.DataArray, timing: Timing) -> None:
    for dim in (dim for dim in timing.valid.dims if dim in forecast.indexes):
        repeats = forecast[dim].values[forecast.indexes[dim].duplicated()]
        if repeats.size:
            raise ValueError(
                f"The forecast has duplicate times along {dim!r}, such as {show(repeats[0])}. "
                "Keep one of each."
            )
    if timing.start is not None and timing.lead is None and timing.valid.ndim < 2:
        for dim in forecast.dims:
            known = (
                dim in observed.dims
                or dim in timing.valid.dims
                or dim in ("threshold", "hdate", roles.quantile_dim(forecast), PARAMETER)
            )
            positions = (c for c in forecast.coords if roles.role_of(forecast, c) is roles.LATITUDE)
            spatial = any(dim in forecast[name].dims for name in positions)
            if not (known or spatial or forecast.sizes[dim] == 1 or roles.role_of(forecast, dim)):
                raise ValueError(
                    f"The forecast has starts but no lead that can be identified. If {dim!r} is "
                    f"the lead, pass roles={{{dim!r}: 'lead'}}, or rename it to 'lead'. If there "
                    f"is none, pass roles={{{timing.start!r}: 'time'}}."
                )
