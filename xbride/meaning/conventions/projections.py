"""A projected or rotated grid, and the way between its axes and the globe, through pyproj."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.stations import positions_of

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

METRES = {"m": 1, "metre": 1, "metres": 1, "meter": 1, "meters": 1, "km": 1000}
ROTATED = "rotated_latitude_longitude"
_ROTATED_AXES = {"x": ("grid_longitude", "rlon"), "y": ("grid_latitude", "rlat")}


@dataclass(frozen=True)
class Projection:
    """CF's grid `mapping`, and the grid's axes on that map."""

    mapping: Mapping[Any, Any]
    x: xr.Variable
    y: xr.Variable

    @classmethod
    def of(cls, data: roles.Labelled) -> "Projection | None":
        """Find it, if the data have a grid mapping, and either axes or positions that fit it."""
        mappings = (coord.attrs for coord in data.coords.variables.values())
        mapping = next((attrs for attrs in mappings if "grid_mapping_name" in attrs), None)
        if mapping is None or mapping["grid_mapping_name"] == "latitude_longitude":
            return None
        axes = map_axes(data)
        if axes is None:
            return cls._from_positions(mapping, data)
        x, y = (data[dim].variable.to_base_variable().astype(float) for dim in axes)
        return cls(mapping, x, y) if min(x.size, y.size) > 1 else None

    @classmethod
    def _from_positions(
        cls, mapping: Mapping[Any, Any], data: roles.Labelled
    ) -> "Projection | None":
        """GRIB gives no axes, but the first row and the first column of positions show them."""
        names = positions_of(data)
        if names is None or data[names[0]].ndim != 2 or min(data[names[0]].shape) < 2:
            return None
        rows, columns = data[names[0]].dims
        lat, lon = (data[name].transpose(rows, columns).values for name in names)
        is_rotated = mapping["grid_mapping_name"] == ROTATED
        attrs = {"units": "degrees" if is_rotated else "m"}
        about_zero = xr.Variable((), 0.0, attrs)
        on_map = cls(mapping, about_zero, about_zero).on_map
        x, along_row = on_map(lat[0], lon[0])
        _, y = on_map(lat[:, 0], lon[:, 0])
        if not np.ptp(along_row) < 0.1 * np.abs(np.diff(y)).min():
            return None
        x = np.unwrap(x, period=360) if is_rotated else x
        return cls(mapping, xr.Variable([columns], x, attrs), xr.Variable([rows], y, attrs))

    @property
    def name(self) -> str:
        return str(self.mapping["grid_mapping_name"])

    @property
    def dims(self) -> list[Hashable]:
        return [*self.y.dims, *self.x.dims]

    def on_globe(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the latitudes and longitudes of points on the map. Those beside it get NaN."""
        lon, lat = self._transformer.transform(x * self._unit(self.x), y * self._unit(self.y))
        return _finite(lat), _finite(lon)

    def on_map(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y, in the units of the axes."""
        x, y = map(_finite, self._transformer.transform(lon, lat, direction="INVERSE"))
        if self.name == ROTATED:
            middle = float(self.x.mean())
            x = middle + (x - middle + 180) % 360 - 180
        return x / self._unit(self.x), y / self._unit(self.y)

    def positions(self) -> tuple[xr.Variable, xr.Variable]:
        """Return the latitude and the longitude of each point of the grid."""
        lat, lon = self.on_globe(*np.meshgrid(self.x.values, self.y.values))
        return (
            xr.Variable(self.dims, lat, {"standard_name": "latitude", "units": "degrees_north"}),
            xr.Variable(self.dims, lon, {"standard_name": "longitude", "units": "degrees_east"}),
        )

    def _unit(self, axis: xr.Variable) -> float:
        """Return one unit of an axis, in those of the projection."""
        units = axis.attrs.get("units")
        if self.name == "geostationary" and str(units).startswith("rad"):
            return float(self.mapping["perspective_point_height"])
        if self.name == ROTATED or units not in METRES:
            return 1.0
        return METRES[units] / self._crs.axis_info[0].unit_conversion_factor

    @cached_property
    def _crs(self) -> Any:
        import pyproj

        # Without its name, pyproj searches its database for the meridian, which is slow.
        greenwich = {"prime_meridian_name": "Greenwich", "longitude_of_prime_meridian": 0.0}
        has_own = not greenwich.keys().isdisjoint(self.mapping)
        try:
            return pyproj.CRS.from_cf({**({} if has_own else greenwich), **self.mapping})
        except (pyproj.exceptions.CRSError, KeyError) as error:
            raise ValueError(
                f"The grid mapping {self.name!r} cannot be read ({error}), so the places and the "
                "areas of its cells are unknown. Mend it, or drop it and pass weights='equal'."
            ) from None

    @cached_property
    def _transformer(self) -> Any:
        import pyproj

        globe = self._crs.source_crs if self.name == ROTATED else self._crs.geodetic_crs
        return pyproj.Transformer.from_crs(self._crs, globe, always_xy=True)


def map_axes(data: roles.Labelled) -> tuple[Hashable, Hashable] | None:
    """Return the dimensions x and y of a projected or rotated grid, if it has labels for both."""
    x, y = (_map_axis(data, letter) for letter in "xy")
    return None if x is None or y is None else (x, y)


def with_positions(data: Labelled) -> Labelled:
    """Give a projected grid its latitudes and longitudes, if it has none."""
    if positions_of(data) is not None or (projection := Projection.of(data)) is None:
        return data
    lat, lon = projection.positions()
    return data.assign_coords(latitude=lat, longitude=lon)


def _map_axis(data: roles.Labelled, letter: str) -> Hashable | None:
    standard_name, name = _ROTATED_AXES[letter]
    for dim in (dim for dim in data.dims if dim in data.coords):
        attrs = data.coords.variables[dim].attrs
        declared = attrs.get("standard_name") in (f"projection_{letter}_coordinate", standard_name)
        if declared or dim == name or (str(dim).lower() == letter and attrs.get("units") in METRES):
            return dim
    return None


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)
