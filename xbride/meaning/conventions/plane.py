"""The coordinates that place a result's points on a map."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.projections import METRES, ROTATED, Projection, map_axes
from xbride.meaning.conventions.stations import STATION_NAMES, station_keys

MOST_UNLABELLED = 60  # a longer dimension with no name or labels to go by is taken for places
_PLACE_NAMES = ("x", "y", "point", "points", "cell", "cells", "ncells", "node", "values")
_LEVEL_NAMES = r"lev(el)?s?$|^isobaric|^height|^depth|^pressure|^hybrid$"


@dataclass(frozen=True)
class Plane:
    """The coordinates that place a result's points."""

    x: xr.DataArray
    y: xr.DataArray
    degrees: bool
    projection: Projection | None = None

    @classmethod
    def of(cls, result: roles.Labelled) -> "Plane | None":
        """By latitude and longitude, else by x and y."""
        by_role = {roles.role_of(result, name): name for name in result.coords if result[name].ndim}
        if roles.LATITUDE in by_role and roles.LONGITUDE in by_role:
            return cls(result[by_role[roles.LONGITUDE]], result[by_role[roles.LATITUDE]], True)
        if (axes := map_axes(result)) is not None:
            return cls(result[axes[0]], result[axes[1]], False)
        named = {str(dim).lower(): dim for dim in result.dims}
        return (
            cls(result[named["x"]], result[named["y"]], False)
            if {"x", "y"} <= named.keys()
            else None
        )

    @classmethod
    def for_drawing(cls, result: roles.Labelled) -> "Plane | None":
        """A projected grid lies on its own map, where its cells are rectangles, also at a pole."""
        projection = Projection.of(result)
        if projection is None:
            return cls.of(result)
        x, y = (_for_display(projection, letter) for letter in "xy")
        return cls(xr.DataArray(x), xr.DataArray(y), False, replace(projection, x=x, y=y))

    @property
    def dims(self) -> list[Hashable]:
        return list(dict.fromkeys((*self.y.dims, *self.x.dims)))

    def arranged(self, field: xr.DataArray) -> list[np.ndarray]:
        """x, y and the field in one shape, with no jump at the date line or the meridian."""
        x = self.x.variable.to_base_variable()
        y = self.y.variable.to_base_variable()
        if self.degrees:
            x = x.copy(data=without_jump(x.values))
        sizes = {dim: field.sizes[dim] for dim in self.dims}
        arrays = [part.set_dims(sizes).values for part in (x, y, field.variable)]
        if x.ndim == 1 and len(sizes) == 2:
            arrays = [array[np.argsort(y.values)][:, np.argsort(x.values)] for array in arrays]
        return arrays


def _for_display(projection: Projection, letter: str) -> xr.Variable:
    axis = getattr(projection, letter)
    units = axis.attrs.get("units", "")
    if units in METRES:
        attrs = {"long_name": letter, "units": "km"}
        return xr.Variable(axis.dims, axis.values * METRES[units] / 1000, attrs)
    rotated = {"x": "rotated longitude", "y": "rotated latitude"}[letter]
    name = rotated if projection.name == ROTATED else letter
    return xr.Variable(axis.dims, axis.values, {"long_name": name, "units": units})


def places_of(data: roles.Labelled) -> list[Hashable]:
    """The dimensions that go over places. Leads, levels, models and the like are not among them."""
    plane = Plane.of(data)
    stations = station_keys(data)

    def is_place(dim: Hashable) -> bool:
        role = roles.role_of(data, dim)
        if role is not None:
            return role in (roles.LATITUDE, roles.LONGITUDE)
        if dim in stations or (plane is not None and dim in plane.dims):
            return True
        if dim not in data.coords and data.sizes[dim] > MOST_UNLABELLED and not is_level(data, dim):
            return True
        return str(dim).lower() in (*_PLACE_NAMES, *STATION_NAMES)

    return [dim for dim in data.dims if is_place(dim)]


def is_level(data: roles.Labelled, dim: Hashable) -> bool:
    """Whether a dimension is vertical."""
    attrs = data[dim].attrs
    declared = "positive" in attrs or attrs.get("axis") == "Z"
    pressure = str(attrs.get("units", "")).lower() in ("pa", "hpa", "mb", "mbar", "millibars")
    return declared or pressure or bool(re.search(_LEVEL_NAMES, str(dim).lower()))


def without_jump(longitudes: np.ndarray) -> np.ndarray:
    """The longitudes as they are, or in the other convention if that halves their range."""
    for other in (longitudes % 360, (longitudes + 180) % 360 - 180):
        if np.ptp(other) < np.ptp(longitudes) / 1.5:
            return other
    return longitudes
