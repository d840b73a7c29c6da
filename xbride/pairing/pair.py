"""Matching forecasts with observations by period, place and units."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.alignment import as_dataarray
from xbride.conventions import roles
from xbride.conventions.calendars import DAY, YEAR, decoded, in_utc, seconds_between, show
from xbride.conventions.doubts import doubt, recording
from xbride.conventions.kinds import with_kind
from xbride.conventions.periods import LONGEST, period_coords, without_periods
from xbride.conventions.precision import slack_of
from xbride.engine.combining import Links, combined
from xbride.pairing.amounts import in_common_units
from xbride.pairing.hints import lost_bounds
from xbride.pairing.periods import Cells, observed_cells, with_period
from xbride.pairing.places import at_stations, on_grid_of, require_same_pressure
from xbride.pairing.timeline import Paired, Wishes, paired_in_time, sentence, settled
from xbride.pairing.valid_times import Timing, valid_times

_OBSERVED_TIME = "_observed_time"
_OF_AN_EARLIER_PAIRING = ("pairing", "period_seconds", LONGEST)


@recording
def pair(
    forecast: xr.DataArray | xr.Dataset,
    observed: xr.DataArray | xr.Dataset,
    *,
    leads: Any = None,
    over: str | None = None,
    period: Any = None,
    accumulated: bool | None = None,
    observed_offset: Any = None,
    same_dates: bool = False,
    regrid: str | None = None,
    kind: str | None = None,
) -> xr.Dataset:
    """Give each forecast its observation: over its period, at its place and in its units.

    Finer observations are combined over the forecast's period. A forecast with no observation, or
    with an incomplete period of them, gets NaN. Lazy data stay lazy. Where the metadata only
    suggest that the two do not match, a `VerificationWarning` names the option that settles it.

    Args:
        forecast: Members, single values or probabilities, by start and lead or by time.
        observed: The observations, by time.
        leads: Windows of leads: a list of `(first, last)` labels, both included, or a dict that
            names them. The lead dimension gets one entry for each.
        over: `"mean"`, `"sum"`, `"max"` or `"min"`: how values combine over a period, on both
            sides. By default from the metadata, else the mean.
        period: What each forecast value covers, when the file does not say: `"7D"` or `"3MS"`
            from its valid time on, `"-24h"` up to it, or `"0h"` for an instant.
        accumulated: True for totals since the start, which are then differenced; False for totals
            since the step before.
        observed_offset: Added to the observations' stamps: `"9h"` for a rain day from 09 UTC, or
            `"-1D"` for a stamp at the day's end.
        same_dates: Keep only the valid times that every lead has.
        regrid: `"nearest"`, `"linear"` or `"conservative"`. Gridded observations are brought to
            the forecast's points, and a gridded forecast to observations at stations.
        kind: `"probability"` or `"value"`, for a forecast with no members and no physical units.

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
    wishes = Wishes(leads, over, period, accumulated, same_dates)
    forecast, observed = _prepared(forecast, "forecast"), _prepared(observed, "observed")
    require_same_pressure(forecast, observed, "observed")
    forecast, regrid_observed = at_stations(with_kind(forecast, kind), observed, regrid)
    forecast, observed, amounts = in_common_units(forecast, observed)
    attrs: dict[str, Any] = {"regrid": regrid} if regrid else {}
    about = {k: v for k, v in observed.attrs.items() if k not in _OF_AN_EARLIER_PAIRING}
    if _matched_already(forecast, observed):
        if wishes != Wishes() or observed_offset is not None or amounts.convert:
            raise ValueError(
                "The observations are matched to the forecast already, so no period applies and no "
                "rate converts to a total. Pass them by their own times."
            )
        outcome = on_grid_of(forecast, observed, (), regrid_observed)
        values, labels, own = outcome.variable, without_periods(forecast).coords, forecast.variable
        values.encoding = slack_of(outcome).encoding
    else:
        timing = _timing(forecast, "forecast", period, period is not None)
        _check_forecast_times(forecast, observed, timing)
        timing, theirs = (
            settled(forecast, timing, wishes),
            _timing(observed, "observed", None, period is not None),
        )
        cells = observed_cells(theirs, observed, observed_offset, timing)
        if observed_offset is None and (
            hint := lost_bounds(observed, theirs, "observed_offset='-1MS'")
        ):
            doubt(hint)
        flat = _on_one_time_axis(observed, theirs)
        outcome = on_grid_of(forecast, flat, (_OBSERVED_TIME,), regrid_observed)
        found = paired_in_time(
            forecast, timing, outcome.variable, _OBSERVED_TIME, cells, amounts, wishes
        )
        own, values, labels = found.forecast, found.observed, _labels(forecast, found)
        about["pairing"] = attrs["pairing"] = sentence(found, cells)
        attrs |= {
            "forecast_times": found.counts.size,
            "times_observed": int((found.counts > 0).sum()),
        }
        about |= {"units": forecast.attrs["units"]} if amounts.convert else {}
        about |= _length(found, cells)
        if longest := _longest_period(found, timing):
            about[LONGEST] = longest

    order = [dim for dim in forecast.dims if dim in values.dims]
    values = xr.Variable(order, values.transpose(*order).data, about, values.encoding)
    if forecast.name not in (None, "forecast") and "long_name" not in own.attrs:
        own = own.copy(deep=False)
        own.attrs["long_name"] = str(forecast.name)  # for titles, as the name itself is replaced
    return xr.Dataset({"forecast": own, "observed": values}, labels, attrs)


def _timing(data: xr.DataArray, role: str, period: Any, as_dates: bool) -> Timing:
    timing = valid_times(data, role)
    years = timing.valid.values
    if as_dates and not timing.dated and years.dtype.kind in "fiu" and (years % 1 == 0).all():
        dates = (years.astype(np.int64) - 1970).astype("M8[Y]").astype("M8[s]")
        timing = replace(
            timing, valid=xr.Variable(timing.valid.dims, dates), starts=None, unit="year"
        )
    return with_period(timing, data, period)


def _labels(forecast: xr.DataArray, found: Paired) -> xr.Coordinates:
    timing, labels = found.timing, without_periods(forecast).coords.to_dataset()
    if found.windows is not None:
        dim, attrs = found.windows.dim, {"standard_name": "forecast_period", "long_name": "leads"}
        labels = labels.drop_dims([dim]).assign_coords({dim: (dim, found.windows.names, attrs)})
    if timing.lead is not None or "hdate" in labels.coords:
        known = labels.variables.get("valid_time")
        if known is None or not np.array_equal(known.values, timing.valid.values):
            labels = labels.assign_coords(valid_time=(timing.valid.dims, timing.valid.values))
    return labels.coords


def _length(found: Paired, cells: Cells) -> dict[str, float]:
    """The length of the periods, if they all have one. It converts a threshold such as 1 mm/day."""
    period = found.timing.period or (cells.period if cells.kind and not found.windows else None)
    lengths = np.unique(seconds_between(*period)) if period else np.empty(0)
    lengths = lengths[lengths > 0]
    return {"period_seconds": float(lengths[0])} if lengths.size == 1 else {}


def _longest_period(found: Paired, timing: Timing) -> float:
    """In days; or zero for instants. `timing` is of the single leads."""
    if found.timing.period is not None:
        return float(np.nan_to_num(seconds_between(*found.timing.period)).max(initial=0)) / DAY
    if found.windows is None or not roles.is_dates_or_years(timing.valid):
        return 0.0
    first, last = (found.windows.ends(timing.valid.values, timing, end) for end in (0, -1))
    days = seconds_between(first, last) / DAY if timing.dated else (last - first) * YEAR
    leads = max(map(len, found.windows.members))
    return float(np.nan_to_num(days).max(initial=0)) * leads / max(leads - 1, 1)


def _prepared(data: xr.DataArray | xr.Dataset, role: str) -> xr.DataArray:
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise TypeError(f"{role} is a {type(data).__name__}, but pair needs a labelled DataArray.")
    coords = data.coords.variables
    undecoded = [n for n, coord in coords.items() if " since " in str(coord.attrs.get("units"))]
    zoned = [name for name, coord in coords.items() if getattr(coord.dtype, "tz", None)]
    data = data.assign_coords(
        {name: decoded(coords[name]) for name in undecoded} | {n: in_utc(coords[n]) for n in zoned}
    )
    if isinstance(data, xr.Dataset):
        data = data.assign_coords(period_coords(data.variables, restamp=True))
        data = roles.only_variable(data, None, role, "dataset['name']")
    data = as_dataarray(data, role, None)
    if data.sizes.get("expver", 1) == 1:
        return data
    # ERA5 has each time in its final version (1) or its early one (5), and NaN in the other.
    order = np.argsort(data["expver"].values)
    merged = combined(data.variable, ["expver"], {}, Links.to(order), "first")
    return data.isel(expver=0, drop=True).copy(data=merged.data, deep=False)


def _matched_already(forecast: xr.DataArray, observed: xr.DataArray) -> bool:
    """Whether the observations have the forecast's own start and lead, or its unlabelled steps."""
    step, lead = roles.time_like(forecast, forecast.dims), roles.find_dim(forecast, roles.LEAD)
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
                "Keep one of each, as with drop_duplicates."
            )
    if timing.start is not None and timing.lead is None and timing.valid.ndim < 2:
        for dim in forecast.dims:
            known = (
                dim in observed.dims
                or dim in timing.valid.dims
                or dim in ("threshold", "quantile", "hdate")
            )
            positions = (c for c in forecast.coords if roles.role_of(forecast, c) is roles.LATITUDE)
            spatial = any(dim in forecast[name].dims for name in positions)
            if not (known or spatial or forecast.sizes[dim] == 1 or roles.role_of(forecast, dim)):
                raise ValueError(
                    f"The forecast has starts but no lead that can be identified. If {dim!r} is "
                    f"the lead, rename it to 'lead'. If there is none, rename {timing.start!r} to "
                    "'time'."
                )


def _on_one_time_axis(observed: xr.DataArray, timing: Timing) -> xr.DataArray:
    """The observations along a single time dimension, whose name cannot meet the forecast's."""
    dims = timing.valid.dims
    variable = observed.variable
    if len(dims) > 1:
        every = Links.to(np.arange(timing.valid.size)[:, None])
        variable = combined(variable, dims, {_OBSERVED_TIME: timing.valid.size}, every)
    elif dims:
        names = [_OBSERVED_TIME if dim == dims[0] else dim for dim in variable.dims]
        variable = xr.Variable(names, variable.data)
    else:
        variable = variable.set_dims([_OBSERVED_TIME, *variable.dims])
    coords = {
        name: c.variable
        for name, c in without_periods(observed).coords.items()
        if not set(c.dims) & set(dims)
    }
    flat = xr.DataArray(variable, coords, name=observed.name, attrs=observed.attrs)
    flat.encoding = slack_of(observed).encoding
    return flat
