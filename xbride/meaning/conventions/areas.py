"""The area that each point of a grid stands for, which is its weight in a pooled score.

Only the ratios of the areas matter. Stations stand for no area, and count alike.
"""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.cells import (
    areas_between,
    areas_of_polygons,
    areas_of_rings,
    areas_of_rows,
    is_even,
    widths,
)
from xbride.meaning.conventions.projections import Projection, map_axes
from xbride.meaning.conventions.stations import position, positions_of, station_keys

CELL_AREA = "cell_area"
_AREA_NAMES = (CELL_AREA, "areacella", "areacello")
_SAME_WEIGHTS = 1e-3  # the share of the weight that bounds must move to be worth a coordinate


class Areas(NamedTuple):
    """The `weights`, or None if all places count alike; and a clause that says why."""

    weights: xr.DataArray | None
    reason: str


def areas(data: roles.Labelled) -> Areas:
    """Find the areas from the best evidence: declared ones, positions, or a projection."""
    if (declared := declared_area(data)) is not None:
        # An ocean model gives its land no area.
        values = data[declared].variable.to_base_variable().compute().astype(float).fillna(0)
        return Areas(_named(values), f"{declared!r} gives the area of each cell")
    lat = position(data, roles.LATITUDE)
    lon = position(data, roles.LONGITUDE)
    if lat is not None and data[lat].ndim and is_latitude(data, lat):
        return _from_positions(
            _values(data, lat), None if lon is None else _values(data, lon), data
        )
    if (projected := _from_projection(data)) is not None:
        return projected
    if lat is not None and data[lat].ndim:
        fix = f"if it is, pass roles={{{lat!r}: 'latitude'}}"
        return Areas(None, f"nothing says that {lat!r} is a latitude; {fix}")
    return Areas(None, "the places have no latitudes or areas")


def declared_area(data: roles.Labelled) -> Hashable | None:
    """Return the coordinate that holds the cells' areas, if there is one."""
    for name, coord in data.coords.variables.items():
        is_area = coord.attrs.get("standard_name") == CELL_AREA or name in _AREA_NAMES
        if coord.ndim and (is_area or name in _measures(data)):
            return name
    return None


def is_latitude(data: roles.Labelled, name: Hashable) -> bool:
    """A bare `y` may as well be kilometres or a row's number, unless `x` goes round the globe."""
    coord = data[name].variable
    if str(name).lower() != "y" or "units" in coord.attrs or roles.is_given(data, name):
        return True
    if roles.LATITUDE.declared_by(coord):
        return True
    lon = position(data, roles.LONGITUDE)
    if lon is None or data[lon].ndim != 1 or abs(coord.values).max() > 90:
        return False
    return bool(coord.min() < 0 and np.isclose(widths(data[lon].values, 360).sum(), 360))


def with_areas(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of what a Dataset says of its cells, so that each variable keeps it."""
    measures = _measures(dataset)
    about_cells = [
        name
        for name, variable in dataset.data_vars.variables.items()
        if name in measures or "grid_mapping_name" in variable.attrs
    ]
    dataset = dataset.set_coords(about_cells)
    for name, coord in dataset.coords.variables.items():
        if "grid_mapping_name" in coord.attrs and coord.ndim:  # as joining files has repeated it
            dataset = dataset.assign_coords({name: ((), np.int8(0), coord.attrs)})
    for name in measures & set(dataset.coords):
        dataset = dataset.assign_coords({name: dataset[name].assign_attrs(standard_name=CELL_AREA)})
    if declared_area(dataset) is not None or (bounded := _from_bounds(dataset)) is None:
        return dataset
    usual = areas(dataset).weights
    usual_shares = xr.ones_like(bounded) * (1 if usual is None else usual.variable)
    moved = abs(bounded / bounded.sum() - usual_shares / usual_shares.sum()).sum() / 2
    if moved < _SAME_WEIGHTS:
        return dataset
    bounded.attrs = {"standard_name": CELL_AREA, "units": "sr", "comment": "from the bounds"}
    return dataset.assign_coords({CELL_AREA: bounded})


def measured_by(attrs: Mapping[Any, object]) -> list[str]:
    """Return the variable that CF's `cell_measures` names as the area, in a list."""
    words = str(attrs.get("cell_measures", "")).replace(":", ": ").split()
    return [name for key, name in itertools.pairwise(words) if key == "area:"]


def _measures(data: roles.Labelled) -> set[Hashable]:
    variables = data.data_vars.variables.values() if isinstance(data, xr.Dataset) else [data]
    return {name for each in variables for name in measured_by(each.encoding | each.attrs)}


def _from_positions(lat: xr.Variable, lon: xr.Variable | None, data: roles.Labelled) -> Areas:
    if lat.ndim == 2 and lon is not None and set(lon.dims) == set(lat.dims):
        lon = lon.transpose(*lat.dims)
        lat_alone, lon_alone = _along_one_axis(lat), _along_one_axis(lon)
        if lat_alone is None or lon_alone is None:
            values = areas_between(lat.values, lon.values)
            return Areas(_named(lat.copy(data=values)), "the grid's cells differ in size")
        lat, lon = lat_alone, lon_alone
    if lat.ndim != 1 or np.unique(lat.values).size < 2:
        return Areas(None, "the places lie at one latitude")
    if lon is None or lon.dims != lat.dims:
        return _from_axes(lat, lon) if lon is not None or lat.dims[0] in data.indexes else _ALIKE
    has_names = len(station_keys(data).get(lat.dims[0], [])) == 1
    of_rings = None if has_names else areas_of_rings(lat.values, lon.values)
    if of_rings is None:
        return _ALIKE
    return Areas(_named(lat.copy(data=of_rings)), "the points lie on rings of latitude")


_ALIKE = Areas(None, "the places are stations, or lie on no grid")


def _from_axes(lat: xr.Variable, lon: xr.Variable | None) -> Areas:
    rows = lat.copy(data=areas_of_rows(lat.values))
    if lon is not None and lon.ndim == 1 and not is_even(columns := widths(lon.values, 360)):
        return Areas(_named(rows * lon.copy(data=columns)), "the grid's cells differ in size")
    if is_even(widths(lat.values)):
        return Areas(_named(rows, "coslat"), "the cells of a grid shrink towards the poles")
    return Areas(_named(rows), "the grid's rows differ in width")


def _from_projection(data: roles.Labelled) -> Areas | None:
    """Without a grid mapping, the cells are as large as they are on the map."""
    if (axes := map_axes(data)) is None:
        return None
    if (projection := Projection.of(data)) is not None:
        lat, lon = projection.positions()
        values = xr.Variable(lat.dims, areas_between(lat.values, lon.values))
        return Areas(_named(values), f"the grid is {projection.name}")
    x, y = (_values(data, name) for name in axes)
    if is_even(widths(x.values)) and is_even(widths(y.values)):
        return Areas(None, "the cells are of one size on their map")
    on_map = y.copy(data=widths(y.values)) * x.copy(data=widths(x.values))
    return Areas(_named(on_map), "the cells differ in size on their map")


def _from_bounds(dataset: xr.Dataset) -> xr.Variable | None:
    names = positions_of(dataset)
    if names is None:
        return None
    bounds = []
    for name in names:
        coord = dataset.variables[name]
        key = coord.attrs.get("bounds", coord.encoding.get("bounds"))
        if key not in dataset.variables or not coord.ndim:
            return None
        limits = _values(dataset, key)
        (corner,) = (dim for dim in limits.dims[-coord.ndim - 1 :] if dim not in coord.dims)
        repeated = {dim: 0 for dim in limits.dims if dim not in (*coord.dims, corner)}
        bounds.append(limits.isel(repeated).transpose(*coord.dims, corner))
    lat, lon = bounds
    if lat.dims[:-1] == lon.dims[:-1] and lat.shape[-1] > 2:
        return xr.Variable(lat.dims[:-1], areas_of_polygons(lat.values, lon.values))
    rows = abs(np.diff(np.sin(np.radians(lat.values))))[..., 0]
    degrees = abs(np.diff(lon.values))[..., 0]
    columns = np.radians(np.where((degrees > 180) & (degrees < 360), 360 - degrees, degrees))
    return xr.Variable(lat.dims[:-1], rows) * xr.Variable(lon.dims[:-1], columns)


def _along_one_axis(values: xr.Variable) -> xr.Variable | None:
    """Return a two-dimensional coordinate as a line, if it only repeats one."""
    lines = (values.isel({dim: 0}) for dim in values.dims)
    return next((line for line in lines if (abs(values - line) < 1e-4).all()), None)


def _values(data: roles.Labelled, name: Hashable) -> xr.Variable:
    return data[name].variable.to_base_variable().compute().astype(float)


def _named(values: xr.Variable, name: str = "area") -> xr.DataArray:
    return xr.DataArray(values.values, dims=values.dims, name=name)
