"""The points of a GRIB message, and the order that its values come in (WMO flag table 3.4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride.meaning.conventions.projections import ROTATED

# ecCodes lists the points of these from the south-west corner, whatever the values' order.
_FROM_THE_CORNER = ("lambert", "polar_stereographic", "mercator")


@dataclass(frozen=True)
class Scanning:
    """How to make rows of a message's values, and which way to turn them to fit their labels."""

    rows: int
    columns: int
    columns_first: bool
    alternating: bool = False
    reverse_rows: bool = False
    reverse_columns: bool = False

    def as_map(self, values: np.ndarray) -> np.ndarray:
        """`values` may be overwritten."""
        lines = values.reshape(self.columns if self.columns_first else self.rows, -1)
        if self.alternating:
            lines[1::2] = lines[1::2, ::-1]
        field = lines.T if self.columns_first else lines
        if self.reverse_rows:
            field = field[::-1]
        return field[:, ::-1] if self.reverse_columns else field


@dataclass(frozen=True)
class Grid:
    """A grid that is no rectangle has no `scanning`.

    Where `from_another_corner`, ecCodes' positions are right only if the message names the
    south-west corner as its first point, which is against the standard.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, xr.Variable]
    scanning: Scanning | None = None
    from_another_corner: bool = False

    def arranged(self, values: np.ndarray) -> np.ndarray:
        field = values if self.scanning is None else self.scanning.as_map(values)
        return field.reshape(self.shape)


def grid_of(message: Any, field: Any, model: Mapping[str, Any]) -> Grid:
    """`model` has the variables that cfgrib makes of the message, and `field` is one of them."""
    dims = tuple(field.dimensions)
    shape = tuple(field.data.shape)
    coords = {
        axis: xr.Variable(model[axis].dimensions, model[axis].data, model[axis].attributes)
        for axis in ("latitude", "longitude")
        if axis in model
    }
    rows = message.get("Ny")
    columns = message.get("Nx")
    if not (rows and columns) or rows * columns != np.prod(shape):
        return Grid(dims, shape, coords)

    northward = bool(message.get("jScansPositively"))
    westward = bool(message.get("iScansNegatively"))
    columns_first = bool(message.get("jPointsAreConsecutive"))
    alternating = bool(message.get("alternativeRowScanning"))
    from_the_corner = message["gridType"] in _FROM_THE_CORNER
    of_points = Scanning(rows, columns, columns_first)
    if dims == ("latitude", "longitude"):
        if westward:
            eastward = of_points.as_map(np.asarray(message["longitudes"]))[0, ::-1]
            ascending = np.where(eastward > eastward[-1], eastward - 360, eastward)
            coords["longitude"] = coords["longitude"].copy(data=ascending)
        latitudes = coords["latitude"].values
        reverse_rows = northward != (latitudes[0] < latitudes[-1])
        reverse_columns = westward
    elif from_the_corner:
        reverse_rows = not northward
        reverse_columns = westward
    else:  # the points are listed as the values are, but never alternate
        reverse_rows = reverse_columns = False
        coords = {
            axis: coord.copy(data=of_points.as_map(coord.values).reshape(shape))
            for axis, coord in coords.items()
        }
    if len(dims) == 2 and (mapping := _grid_mapping(message)) is not None:
        coords["crs"] = xr.Variable((), np.int8(0), mapping)
    scanning = Scanning(
        rows=rows,
        columns=columns,
        columns_first=columns_first,
        alternating=alternating,
        reverse_rows=reverse_rows,
        reverse_columns=reverse_columns,
    )
    return Grid(dims, shape, coords, scanning, from_the_corner and (westward or not northward))


def _grid_mapping(message: Any) -> dict[str, Any] | None:
    """Return CF's description of a projected or rotated grid, if ecCodes has one for it."""
    if message["gridType"] == "rotated_ll" and not message.get("angleOfRotationInDegrees"):
        return {
            "grid_mapping_name": ROTATED,
            "grid_north_pole_latitude": -message["latitudeOfSouthernPoleInDegrees"],
            "grid_north_pole_longitude": message["longitudeOfSouthernPoleInDegrees"] % 360 - 180,
        }
    if message["gridType"] not in (*_FROM_THE_CORNER, "lambert_azimuthal_equal_area"):
        return None
    import pyproj

    try:
        return pyproj.CRS(message.get("projString")).to_cf()
    except pyproj.exceptions.CRSError:  # the positions still serve, for all but linear regridding
        return None
