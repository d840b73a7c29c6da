"""Matching forecasts with observations by valid time, grid and units."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xbride.cases.alignment import name_of
from xbride.conventions import roles
from xbride.conventions.calendars import decoded, in_utc, show
from xbride.conventions.precision import in_units, in_units_of, is_probability, slack_of
from xbride.conventions.units import is_percent, units_of
from xbride.engine.compacting import is_plain_read
from xbride.engine.lookup import gather
from xbride.pairing.places import on_grid_of, require_same_pressure
from xbride.pairing.valid_times import Timing, observation_positions, timing_of

_OBSERVED_TIME = "_observed_time"


def pair(
    forecast: xr.DataArray | xr.Dataset,
    observed: xr.DataArray | xr.Dataset,
    *,
    regrid: str | None = None,
) -> xr.Dataset:
    """Give each forecast its observation: at its valid time, on its points and in its units.

    A forecast with no observation gets NaN. The forecast's dimensions and labels stay as they are,
    and lazy data stay lazy.

    Args:
        forecast: Members, single values or probabilities, by start and lead or by time.
        observed: The observations, by time.
        regrid: For latitude-longitude grids that differ, how to bring the observations to the
            forecast's: `"nearest"`, `"linear"` or `"conservative"`.

    Returns:
        `forecast` and `observed`, with a `valid_time` coordinate where there are leads.

    Examples:
        >>> import xbride
        >>> forecast, observed = xbride.datasets.hindcast()
        >>> observed.dims, observed.units
        (('time', 'latitude', 'longitude'), 'degC')
        >>> paired = xbride.pair(forecast, observed).observed
        >>> paired.dims, paired.units
        (('init', 'lead', 'lat', 'lon'), 'K')
    """
    forecast, observed = _prepared(forecast, "forecast"), _prepared(observed, "observed")
    require_same_pressure(forecast, observed, "observed")
    forecast, observed = _in_common_units(forecast, observed)
    attrs: dict[str, Any] = {"regrid": regrid} if regrid else {}
    if _matched_already(forecast, observed):
        outcome = on_grid_of(forecast, observed, (), regrid)
        values, coords = outcome.variable, {}
    else:
        timing = timing_of(forecast, "forecast")
        _check_forecast_times(forecast, observed, timing)
        observed, observed_timing = _on_one_time_axis(observed)
        positions = observation_positions(timing, observed_timing)
        outcome = on_grid_of(forecast, observed, (_OBSERVED_TIME,), regrid)
        spare = forecast.nbytes / 4 * outcome.size / max(1, observed.size)
        rereading = spare if is_plain_read(outcome.data if outcome.chunks else None) else 0
        values = gather(outcome.variable, _OBSERVED_TIME, positions, forecast.variable, rereading)
        derived = timing.lead is not None and (timing.means or "valid_time" not in forecast.coords)
        coords = {"valid_time": (timing.valid.dims, timing.valid.values)} if derived else {}
        attrs |= {"forecast_times": positions.size, "times_observed": int((positions >= 0).sum())}

    order = [dim for dim in forecast.dims if dim in values.dims]
    values = xr.Variable(
        order, values.transpose(*order).data, observed.attrs, slack_of(outcome).encoding
    )
    variables = {"forecast": forecast.variable, "observed": values}
    return xr.Dataset(variables, forecast.coords.assign(coords), attrs)


def _prepared(data: xr.DataArray | xr.Dataset, role: str) -> xr.DataArray:
    if isinstance(data, xr.Dataset):
        data = roles.only_variable(data, None, role, "dataset['name']")
    if not isinstance(data, xr.DataArray):
        raise TypeError(f"{role} is a {type(data).__name__}, but pair needs a labelled DataArray.")
    undecoded = [
        name for name, coord in data.coords.items() if " since " in str(coord.attrs.get("units"))
    ]
    zoned = [name for name, coord in data.coords.items() if getattr(coord.dtype, "tz", None)]
    return data.assign_coords(
        {name: decoded(data[name].variable) for name in undecoded}
        | {name: in_utc(data[name].variable) for name in zoned}
    )


def _in_common_units(
    forecast: xr.DataArray, observed: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    members = roles.find_dim(forecast, roles.MEMBER)
    if members is None and is_probability(forecast, observed):
        if is_percent(units_of(forecast)):
            forecast = in_units(forecast, "%", "1", "the forecast")
        return forecast, observed
    both = f"Observed {name_of(observed, 'values')!r} and forecast {name_of(forecast, 'values')!r}"
    return forecast, observed if observed.dtype == bool else in_units_of(observed, forecast, both)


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
                dim in observed.dims or dim in timing.valid.dims or dim in ("threshold", "quantile")
            )
            positions = (c for c in forecast.coords if roles.role_of(forecast, c) is roles.LATITUDE)
            spatial = any(dim in forecast[name].dims for name in positions)
            if not (known or spatial or forecast.sizes[dim] == 1 or roles.role_of(forecast, dim)):
                raise ValueError(
                    f"The forecast has starts but no lead that can be identified. If {dim!r} is "
                    f"the lead, rename it to 'lead'. If there is none, rename {timing.start!r} to "
                    "'time'."
                )


def _on_one_time_axis(observed: xr.DataArray) -> tuple[xr.DataArray, Timing]:
    """The observations along a single time dimension, whose name cannot meet the forecast's."""
    timing = timing_of(observed, "observed")
    dims = timing.valid.dims
    variable = observed.variable
    if len(dims) > 1:
        variable = variable.stack({_OBSERVED_TIME: dims})
    elif dims:
        names = [_OBSERVED_TIME if dim == dims[0] else dim for dim in variable.dims]
        variable = xr.Variable(names, variable.data)
    else:
        variable = variable.set_dims([_OBSERVED_TIME, *variable.dims])
    coords = {
        name: c.variable for name, c in observed.coords.items() if not set(c.dims) & set(dims)
    }
    flat = xr.DataArray(variable, coords, name=observed.name, attrs=observed.attrs)
    flat.encoding = slack_of(observed).encoding
    return flat, timing
