"""Bringing two forecast systems to the same cases, so that they can be compared."""

from collections.abc import Hashable

import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.conventions.units import span_unit
from xbride.meaning.forecasts.finding import values_dim
from xbride.meaning.meaning import Meaning
from xbride.meaning.two_sides import is_probability
from xbride.pairing.places import on_grid_of, require_same_pressure


def on_shared_cases(
    forecast: xr.DataArray,
    other: xr.DataArray,
    member_dim: Hashable | None,
    or_by_time: bool = False,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both at the starts and leads that they share, with the first's names, points and units.

    With `or_by_time`, the other may have no leads. It then keeps its times, to be looked up later.
    """
    require_same_pressure(forecast, other, "reference")
    steps = roles.time_like(forecast, forecast.dims), roles.time_like(other, other.dims)
    leads = roles.find_dim(forecast, roles.LEAD), roles.find_dim(other, roles.LEAD)
    if or_by_time and leads[0] is not None and leads[1] is None and steps[1] is not None:
        return forecast, _on_points(forecast, other, member_dim, [steps[1]])
    for dim, other_dim in (steps, leads):
        if (dim, other_dim) != (None, None):
            forecast, other = _on_shared_labels(forecast, other, dim, other_dim)

    labels = {dim: forecast[dim].variable for dim in (steps[0], leads[0]) if dim in forecast.coords}
    return forecast, _on_points(forecast, other, member_dim, [steps[0], leads[0]]).assign_coords(
        labels
    )


def _on_points(
    forecast: xr.DataArray,
    other: xr.DataArray,
    member_dim: Hashable | None,
    in_time: list[Hashable],
) -> xr.DataArray:
    """Bring the other to the forecast's points and units. It keeps its dimensions `in_time`."""
    members = values_dim(other, member_dim if member_dim in other.dims else None)
    other = on_grid_of(forecast, other, (*in_time, members), None)
    positions = [
        dim for dim in other.dims if dim in forecast.coords and dim not in (*in_time, members)
    ]
    other = other.assign_coords({dim: forecast[dim].variable for dim in positions})
    if member_dim is not None or not is_probability(Meaning.of(other), None):
        other = in_units_of(other, forecast, "The reference and the forecast")
    return other


def _on_shared_labels(
    forecast: xr.DataArray, other: xr.DataArray, dim: Hashable, other_dim: Hashable
) -> tuple[xr.DataArray, xr.DataArray]:
    if dim is None or other_dim is None:
        raise ValueError(f"Only one system has {dim or other_dim!r}. Give both the same layout.")
    units = (
        span_unit(forecast[dim].attrs.get("units")),
        span_unit(other[other_dim].attrs.get("units")),
    )
    if units[0] != units[1] or (dim == "forecastMonth") != (other_dim == "forecastMonth"):
        raise ValueError(f"The systems count {dim!r} and {other_dim!r} differently. Convert one.")
    other = other if dim == other_dim else other.rename({other_dim: dim})
    both = forecast[dim].to_index().intersection(other[dim].to_index())
    if both.empty:
        raise ValueError(f"The two systems have no {dim!r} in common. Check their periods.")
    forecast, other = (
        data if both.equals(data[dim].to_index()) else data.sel({dim: both.values})
        for data in (forecast, other)
    )
    return forecast, other
