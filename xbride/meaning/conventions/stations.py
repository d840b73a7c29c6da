"""What identifies a place: a station's name or position, a level, and a grid's projection."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xbride.meaning.conventions import roles

STATION_NAMES = (
    "station",
    "stations",
    "station_id",
    "station_name",
    "stationid",
    "stid",
    "stn",
    "wmo_id",
    "site",
    "site_id",
    "location",
    "location_id",
    "gauge",
    "id",
)
TOLERANCE = 1e-4  # degrees: three float32 steps at 360, or about ten metres
LEVEL = "level_hPa"  # the attribute of a variable whose level is not that of the others

_HECTOPASCALS = {"pa": 0.01, "hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1}
_IN_HECTOPASCALS = ("isobaricinhpa", "pressure_level")


def position(data: roles.Labelled, role: roles.Role) -> Hashable | None:
    """The latitude or longitude coordinate: a dimension's own if there is one."""
    found = [name for name in data.coords if roles.role_of(data, name) is role]
    return max(found, key=lambda name: (name in data.dims, -data[name].ndim), default=None)


def positions_of(data: roles.Labelled) -> tuple[Hashable, Hashable] | None:
    """The latitude and the longitude coordinate, if there are both."""
    lat = position(data, roles.LATITUDE)
    lon = position(data, roles.LONGITUDE)
    return None if lat is None or lon is None else (lat, lon)


def hectopascals(data: roles.Labelled) -> np.ndarray:
    """The pressure levels, if there are any."""
    for name, coord in data.coords.items():
        units = str(coord.attrs.get("units", "")).lower()
        scale = _HECTOPASCALS.get(units, 1 if str(name).lower() in _IN_HECTOPASCALS else None)
        if scale and coord.ndim < 2 and coord.dtype.kind in "fiu":
            return np.unique(coord.values) * scale
    return np.ravel(data.attrs.get(LEVEL, []))


def station_keys(data: roles.Labelled) -> dict[Hashable, list[Hashable]]:
    """For a dimension of stations, its identifier; or else its latitude and longitude."""
    coords = data.coords.variables
    lat = position(data, roles.LATITUDE)
    lon = position(data, roles.LONGITUDE)
    keys: dict[Hashable, list[Hashable]] = {}
    if lat is not None and lon is not None and coords[lat].dims == coords[lon].dims:
        keys = {dim: [lat, lon] for dim in coords[lat].dims if coords[lat].ndim == 1}
    for name, coord in sorted(coords.items(), key=lambda item: "cf_role" in item[1].attrs):
        named = coord.attrs.get("cf_role") == "timeseries_id" or str(name).lower() in STATION_NAMES
        named &= coord.attrs.get(roles.GIVEN_ROLE, "station") == "station"
        if coord.ndim == 1 and (named or (name in keys and name in coord.dims)):
            counts = coord.dtype.kind in "iu" and coord.size and coord.values[0] in (0, 1)
            if not (counts and (np.diff(coord.values) == 1).all() and coord.dims[0] in keys):
                keys[coord.dims[0]] = [name]  # 0, 1, 2 beside positions is only an order
    return keys


def projection_of(variables: Mapping[Any, xr.Variable]) -> dict[str, Any]:
    """The parameters of the CF grid mapping, if there is one."""
    for coord in variables.values():
        if "grid_mapping_name" in coord.attrs:
            numbers = {k: np.ravel(v) for k, v in coord.attrs.items() if not isinstance(v, str)}
            parameters = {
                k: [float(f"{x:.6g}") for x in v.astype(float)] for k, v in numbers.items()
            }
            return parameters | {"grid_mapping_name": coord.attrs["grid_mapping_name"]}
    return {}
