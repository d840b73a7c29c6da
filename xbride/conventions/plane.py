"""The coordinates that place a result's points on a map."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.conventions import roles


@dataclass(frozen=True)
class Plane:
    """The coordinates that place a result's points."""

    x: xr.DataArray
    y: xr.DataArray
    degrees: bool

    @classmethod
    def of(cls, result: xr.Dataset) -> "Plane | None":
        """By latitude and longitude, else by x and y."""
        found = {roles.role_of(result, name): name for name in result.coords if result[name].ndim}
        if roles.LATITUDE in found and roles.LONGITUDE in found:
            return cls(result[found[roles.LONGITUDE]], result[found[roles.LATITUDE]], True)
        named = {str(dim).lower(): dim for dim in result.dims}
        return (
            cls(result[named["x"]], result[named["y"]], False)
            if {"x", "y"} <= named.keys()
            else None
        )

    @property
    def dims(self) -> list[Hashable]:
        return list(dict.fromkeys((*self.y.dims, *self.x.dims)))

    def arranged(self, field: xr.DataArray) -> list[np.ndarray]:
        """x, y and the field in one shape, with no jump at the date line or the meridian."""
        x, y = self.x.variable.to_base_variable(), self.y.variable.to_base_variable()
        if self.degrees:
            x = x.copy(data=without_jump(x.values))
        sizes = {dim: field.sizes[dim] for dim in self.dims}
        arrays = [part.set_dims(sizes).values for part in (x, y, field.variable)]
        if x.ndim == 1 and len(sizes) == 2:
            arrays = [array[np.argsort(y.values)][:, np.argsort(x.values)] for array in arrays]
        return arrays


def without_jump(longitudes: np.ndarray) -> np.ndarray:
    """The longitudes as they are, or in the other convention if that halves their range."""
    for other in (longitudes % 360, (longitudes + 180) % 360 - 180):
        if np.ptp(other) < np.ptp(longitudes) / 1.5:
            return other
    return longitudes
