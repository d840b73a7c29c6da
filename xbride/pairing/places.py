"""Putting an array on the forecast's points: by label where they coincide, else by regridding."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.selections import as_indexer
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import declared_area, is_latitude
from xbride.meaning.conventions.plane import Plane, places_of
from xbride.meaning.conventions.projections import map_axes, with_positions
from xbride.meaning.conventions.stations import (
    TOLERANCE,
    hectopascals,
    position,
    positions_of,
    projection_of,
    station_keys,
)
from xbride.pairing.regridding import METHODS, regridded
from xbride.pairing.stations import matched_stations, warn_of_order

_AXES = (roles.LATITUDE, roles.LONGITUDE)
_STRAY = ("expver", "height", "surface", "z", "zlev", "heightaboveground")

Irregular = dict[roles.Role, tuple[Hashable, Hashable]]  # each side's name for a position


def at_stations(
    forecast: xr.DataArray, observed: xr.DataArray, regrid: str | None
) -> tuple[xr.DataArray, str | None]:
    """A gridded forecast at the observations' stations, and the regridding that is left to do."""
    if regrid is not None and regrid not in METHODS:
        raise ValueError(f"regrid={regrid!r} is unknown. Use one of {roles.listed(METHODS)}.")
    other = positions_of(observed)
    if regrid is None or other is None:
        return forecast, regrid
    lat, lon = (observed[name].variable.to_base_variable() for name in other)
    if lat.dims != lon.dims or lat.ndim > 1:
        return forecast, regrid
    forecast = with_positions(forecast)
    if (position_names := positions_of(forecast)) is None:
        return forecast, regrid
    named = any(len(names) == 1 for names in station_keys(forecast).values())
    cells = {dim for name in position_names for dim in forecast[name].dims}
    if not cells or (named and len(cells) == 1):
        return forecast, regrid
    both = dict(zip(_AXES, zip(position_names, other, strict=True), strict=True))
    if regrid != "nearest" and _coincide(forecast, observed, both):  # as persistence does
        return forecast, None
    labels = {
        name: coord.variable
        for name, coord in observed.coords.items()
        if name in other or (lat.dims and coord.dims == lat.dims)
    }
    moved = regridded(forecast, position_names, lat, lon, regrid)
    return moved.drop_vars(labels, errors="ignore").assign_coords(labels), None


def on_grid_of(
    forecast: xr.DataArray, data: xr.DataArray, keep: tuple[Hashable, ...], regrid: str | None
) -> xr.DataArray:
    """`data` with the forecast's dimensions, in its order of points. `keep` are left alone."""
    if _need_positions(forecast, data, regrid):
        forecast, data = with_positions(forecast), with_positions(data)
    axes = {role: (position(forecast, role), position(data, role)) for role in _AXES}
    known = {
        role: (forecast_name, other)
        for role, (forecast_name, other) in axes.items()
        if None not in (forecast_name, other)
    }
    scattered = len(known) == 2 and len({data[other].dims for _, other in known.values()}) == 1
    regular = {
        role: (forecast_name, other)
        for role, (forecast_name, other) in known.items()
        if other in data.dims
        and (forecast_name in forecast.dims or forecast[forecast_name].ndim == 0)
        and not scattered
    }
    matches = {
        other: label_positions(forecast[forecast_name], data[other], role)
        for role, (forecast_name, other) in regular.items()
    }
    lacking = next((pair for pair in regular.values() if (matches[pair[1]] < 0).any()), None)
    irregular = {role: pair for role, pair in known.items() if role not in regular}
    spanned = len({d for _, name in known.values() for d in data[name].dims})
    # A single point takes its nearest station as it would its nearest cell.
    single = regrid == "nearest" and not any(
        forecast[forecast_name].ndim for forecast_name, _ in known.values()
    )
    gridded = len(known) == 2 and (spanned == 2 or (single and spanned == 1))
    averaged = regrid == "conservative" and not irregular and not _same_cells(matches)
    if (
        regrid
        and gridded
        and (lacking or averaged or (irregular and not _coincide(forecast, data, known)))
    ):
        (lat, own_lat), (lon, own_lon) = known.values()
        north, east = (forecast[name].variable.to_base_variable() for name in (lat, lon))
        data = regridded(data, (own_lat, own_lon), north, east, regrid)
        return _by_label(forecast, data, {*keep, *forecast[lat].dims, *forecast[lon].dims}, {})
    if lacking:
        raise ValueError(
            f"The grids differ: the forecast's {_extent(forecast[lacking[0]])} is not within the "
            f"observed {_extent(data[lacking[1]])}. Select the shared points, or pass "
            "regrid='nearest', 'linear' or 'conservative'."
        )
    _require_same_projection(forecast, data, bool(known))
    data = data.isel({d: as_indexer(p) if p.ndim else int(p) for d, p in matches.items()})
    placed = {
        other: forecast_name for forecast_name, other in regular.values() if other in data.dims
    }
    done = {*keep, *placed.values()}
    if (stations := matched_stations(forecast, data, keep, regrid == "nearest")) is None:
        warn_of_order(forecast, data, keep)
    else:
        data = stations.picked_from(data).drop_vars([stations.other_dim], errors="ignore")
        data = _rename(data, {stations.other_dim: stations.dim})
        done.add(stations.dim)
    data = _rename(data.drop_vars(placed), placed | _point_dims(forecast, data, irregular))
    data = _by_label(forecast, data, done, irregular)
    for role, (forecast_name, other) in irregular.items():
        _require_same_positions(forecast[forecast_name], data[other], role, regrid == "nearest")
    return data


def _need_positions(forecast: xr.DataArray, data: xr.DataArray, regrid: str | None) -> bool:
    """Say whether a projected grid must be put on the globe, as its axes do not serve."""
    sides = forecast, data
    axes = map_axes(forecast) or map_axes(data)
    if axes is None or not all(positions_of(side) or map_axes(side) for side in sides):
        return False
    if not all(dim in side.dims for dim in axes for side in sides):
        return True
    mappings = [projection_of(side.coords.variables) for side in sides]
    return regrid is not None and (
        mappings[0] != mappings[1]
        or any((label_positions(forecast[dim], data[dim], None) < 0).any() for dim in axes)
    )


def require_own_observations(
    forecast: xr.DataArray, observed: xr.DataArray, placed: xr.DataArray, regrid: str | None
) -> None:
    """Refuse to hold every point of a grid against one gauge, because their places are unknown."""
    plane = Plane.of(forecast)
    on_plane = [] if plane is None or positions_of(observed) is None else plane.dims
    places = places_of(forecast) if regrid else on_plane
    lacking = [dim for dim in places if dim not in placed.dims and forecast.sizes[dim] > 1]
    if not lacking:
        return
    if positions_of(observed) is None:
        cause = f"the observed {observed.name!r} has no latitude and longitude. Give it them"
    else:
        cause = (
            f"{forecast.name!r} has neither latitudes and longitudes nor a grid mapping. Give it "
            "either, as by opening it with xbride.open_archive or decode_coords='all'"
        )
    raise ValueError(
        f"The points along {roles.listed(lacking)} cannot be matched with the observations, as "
        f"{cause}; or select one point."
    )


def with_cells_of(paired: xr.Dataset, observed: xr.DataArray, placed: xr.DataArray) -> xr.Dataset:
    """Add what only the observations say of the cells. `placed` has them on the paired points."""
    area = declared_area(placed)
    if area is not None and declared_area(paired) is None:
        paired = paired.assign_coords({area: placed[area].variable})
    lat = position(paired, roles.LATITUDE)
    other = position(observed, roles.LATITUDE)
    if None not in (lat, other) and is_latitude(observed, other) and not is_latitude(paired, lat):
        paired = paired.assign_coords({lat: paired[lat].assign_attrs(units="degrees_north")})
    return paired


def _same_cells(matches: dict[Hashable, np.ndarray]) -> bool:
    """Whether the points are neighbours on the other grid too, apart from a jump at its seam."""
    return all(
        (np.abs(np.diff(np.ravel(positions))) != 1).sum() <= (positions.size > 2)
        for positions in matches.values()
    )


def _coincide(forecast: xr.DataArray, data: xr.DataArray, known: Irregular) -> bool:
    return all(
        forecast[forecast_name].shape == data[other].shape
        and not (
            _distance(forecast[forecast_name].values, data[other].values, role) > TOLERANCE
        ).any()
        for role, (forecast_name, other) in known.items()
    )


def _require_same_projection(forecast: xr.DataArray, data: xr.DataArray, located: bool) -> None:
    of_forecast = projection_of(forecast.coords.variables)
    other = projection_of(data.coords.variables)
    differing = [name for name in of_forecast if name in other and of_forecast[name] != other[name]]
    if differing and not located:
        name = differing[-1]
        raise ValueError(
            f"The grids differ in their projection: {name} is {of_forecast[name]} and "
            f"{other[name]}. Pass regrid='nearest' or 'linear'."
        )


def require_same_pressure(forecast: xr.DataArray, data: xr.DataArray, role: str) -> None:
    """Unlike a stray `height`, a pressure level says which quantity it is."""
    levels = hectopascals(forecast)
    other = hectopascals(data)
    lacking = [level for level in levels if not np.isclose(level, other, rtol=1e-4).any()]
    if lacking and other.size:
        raise ValueError(
            f"The forecast is for {lacking[0]:g} hPa, but the {role} data are for "
            f"{', '.join(f'{level:g}' for level in other)} hPa. Select the same level on both, "
            "or drop the coordinate if they are meant to differ."
        )


def _distance(first: np.ndarray, second: np.ndarray, role: roles.Role | None) -> np.ndarray:
    difference = np.subtract(first, second, dtype=np.float64)
    return np.abs((difference + 180) % 360 - 180 if role is roles.LONGITUDE else difference)


def label_positions(
    wanted: xr.DataArray, present: xr.DataArray, role: roles.Role | None
) -> np.ndarray:
    """The position of each wanted label among those present, or -1."""
    if wanted.dtype.kind not in "fiu" or present.dtype.kind not in "fiu":
        return present.to_index().get_indexer(wanted.values)
    targets = wanted.values.astype(np.float64)
    values = present.values.astype(np.float64)
    if role is roles.LONGITUDE:
        targets = targets % 360
        values = values % 360
    order = np.argsort(values)
    after = np.searchsorted(values[order], targets)
    candidates = order[np.stack([after - 1, after % order.size])]
    distances = _distance(values[candidates], targets, role)
    nearest = np.where(distances[0] < distances[1], *candidates)
    narrow = np.dtype("f4") in (wanted.dtype, present.dtype)
    rounding = 1.2e-7 if narrow else 1e-13
    tolerance = TOLERANCE if role is not None else np.abs(targets) * rounding
    return np.where(distances.min(0) <= tolerance, nearest, -1)


def _extent(coord: xr.DataArray) -> str:
    values = np.ravel(coord.values)
    return f"{coord.name!r} ({values.size} values, {values[0]} to {values[-1]})"


def _point_dims(
    forecast: xr.DataArray,
    data: xr.DataArray,
    irregular: Irregular,
) -> dict[Hashable, Hashable]:
    """New names for the dimensions of stations or a curvilinear grid, found by their positions."""
    for forecast_name, other in irregular.values():
        if forecast[forecast_name].shape == data[other].shape and set(
            forecast[forecast_name].dims
        ) != set(data[other].dims):
            return dict(zip(data[other].dims, forecast[forecast_name].dims, strict=True))
    return {}


def _rename(data: xr.DataArray, names: dict[Hashable, Hashable]) -> xr.DataArray:
    names = {old: new for old, new in names.items() if old != new}
    in_the_way = [new for new in names.values() if new in data.coords and new not in names]
    return data.drop_vars(in_the_way).rename(names)


def _by_label(
    forecast: xr.DataArray,
    data: xr.DataArray,
    done: set[Hashable],
    irregular: Irregular,
) -> xr.DataArray:
    """Match the other dimensions, such as stations or levels, and drop mere labels."""
    for dim in (dim for dim in data.dims if dim not in done):
        role = roles.role_of(data, dim)
        single = data.sizes[dim] == 1
        stray = role in (roles.MEMBER, roles.LEAD) or str(dim).lower() in _STRAY
        if single and (dim not in forecast.dims or stray):
            data = data.isel({dim: 0})
        elif dim not in forecast.dims or role is roles.MEMBER:
            elsewhere = " For stations or another grid, pass regrid='nearest'." if irregular else ""
            raise ValueError(
                f"The observed data have a dimension {dim!r} of length {data.sizes[dim]} that "
                f"nothing in the forecast ({roles.listed(forecast.dims)}) matches. "
                f"Select along it, or give it a role with observed_roles=.{elsewhere}"
            )
        elif dim in data.coords and dim in forecast.coords:
            if not data.indexes[dim].is_unique:
                raise ValueError(f"The observed {dim!r} has duplicate labels. Keep one of each.")
            positions = label_positions(forecast[dim], data[dim], None)
            if (positions < 0).any():
                raise ValueError(
                    f"The forecast's {dim!r} has {forecast[dim].values[positions < 0][0]}, which "
                    f"the observed {_extent(data[dim])} lacks. Select the shared labels."
                )
            data = data.isel({dim: as_indexer(positions)})
        elif data.sizes[dim] != forecast.sizes[dim]:
            raise ValueError(
                f"The grids differ: {dim!r} has the lengths {forecast.sizes[dim]} and "
                f"{data.sizes[dim]}, and no labels to match by. Put both on one grid first."
            )
    return data


def _require_same_positions(
    of_forecast: xr.DataArray, other: xr.DataArray, role: roles.Role, nearest: bool
) -> None:
    """The `nearest` to a single point, or to a station, is the one that it was matched with."""
    if set(of_forecast.dims) == set(other.dims):
        distance = _distance(of_forecast.values, other.transpose(*of_forecast.dims).values, role)
        if nearest or not (distance > TOLERANCE).any():
            return
    if nearest:
        raise ValueError(
            "The observations are of one point, and the forecast has many along "
            f"{of_forecast.dims[0]!r}. Select the one that belongs to it, or give the observed one "
            "its identifier."
        )
    raise ValueError(
        f"The grids differ in {of_forecast.name!r}. Pass regrid='nearest', which also accepts "
        "stations of one name in slightly different places."
    )


def field_on_grid(forecast: xr.DataArray, field: xr.DataArray) -> xr.DataArray:
    """Thresholds or weights at the forecast's points. Their other dimensions are left alone."""
    placed = {*station_keys(field), *(d for d in field.dims if roles.role_of(field, d) in _AXES)}
    labels = [dim for dim in placed if dim in forecast.indexes and dim in field.indexes]
    if len(labels) == len(placed) and all(
        field.indexes[d].equals(forecast.indexes[d]) for d in labels
    ):
        return field
    keep = tuple(dim for dim in field.dims if dim not in placed)
    found = on_grid_of(forecast, field, keep, None)
    return found.drop_vars([name for name in found.coords if not set(found[name].dims) & set(keep)])


def on_points_of(forecast: Any, field: Any) -> Any:
    """Fit a field of thresholds that names its points otherwise, or has more of them."""
    if isinstance(field, xr.Dataset):
        return field.map(partial(on_points_of, forecast), keep_attrs=True)
    if not isinstance(field, xr.DataArray) or not field.ndim:
        return field
    return field_on_grid(forecast, field)
