"""The weights that take values to other points: a grid's, or stations'.

A new point is missing if less than half of what it draws on is present. So a land mask neither
spreads nor shrinks, and nothing is invented outside the source's domain.
"""

from collections.abc import Hashable, Sequence
from typing import Literal, get_args

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride.meaning.conventions.precision import slack_of
from xbride.meaning.conventions.projections import Projection

Regrid = Literal["nearest", "linear", "conservative"]
METHODS = get_args(Regrid)

Taps = tuple[np.ndarray, np.ndarray]  # positions, or -1, and their weights: (target, tap)


def regridded(
    data: xr.DataArray,
    position_names: tuple[Hashable, Hashable],
    lat: xr.Variable,
    lon: xr.Variable,
    method: str,
) -> xr.DataArray:
    """`data`, whose latitude and longitude are named in `own`, at other points, unlabelled."""
    source = [data[name].variable.to_base_variable() for name in position_names]
    old = list(dict.fromkeys((*source[0].dims, *source[1].dims)))
    sizes = dict(lat.sizes) | dict(lon.sizes)
    regular = len(old) == 2 and source[0].ndim == 1
    if regular and min(axis.size for axis in source) > 1:
        links = _on_regular_grid(source, lat, lon, sizes, method)
    elif method == "nearest" and old and not regular:
        shape = {dim: data.sizes[dim] for dim in old}
        here, there = (
            [axis.set_dims(n).values for axis in a]
            for a, n in ((source, shape), ((lat, lon), sizes))
        )
        links = Links.to(nearest_on_sphere(on_sphere(*here), on_sphere(*there))[..., None])
    elif method == "linear" and (projection := Projection.of(data)) is not None:
        old = projection.dims
        links = _on_map(projection, lat, lon, sizes)
    else:
        raise ValueError(
            f"regrid={method!r} needs a grid of two or more latitudes by two or more longitudes; "
            "or for 'linear', a grid mapping. From any other grid, use regrid='nearest'."
        )
    values = combined(data.variable, old, sizes, links, "sum" if method == "nearest" else "present")
    others = {
        n: c
        for n, c in data.coords.items()
        if not set(old) & set(c.dims) and n not in position_names
    }
    others = {n: c for n, c in others.items() if "grid_mapping_name" not in c.attrs}
    result = xr.DataArray(values, others, name=data.name, attrs=data.attrs)
    result.encoding = slack_of(data).encoding if method == "nearest" else {}
    return result


def on_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Unit vectors (..., 3). A point with no position lies far from all others."""
    lat = np.deg2rad(lat, dtype=float)
    lon = np.deg2rad(lon, dtype=float)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    return np.where(np.isnan(points).any(-1, keepdims=True), 9.0, points)


def nearest_on_sphere(grid: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The nearest point, or -1 for a target beyond that point's own cell."""
    from scipy.spatial import KDTree

    tree = KDTree(grid.reshape(-1, 3))
    distance, nearest = tree.query(targets)
    if grid.ndim == 3 and min(grid.shape[:2]) > 1:  # half the diagonal of the cell
        reach = 0.525 * np.sqrt(sum((np.gradient(grid, axis=i) ** 2).sum(-1) for i in (0, 1)))
        reach = reach.ravel()[nearest]
    else:
        reach = 0.75 * tree.query(tree.data[nearest], [min(5, tree.n)])[0][..., 0]
    return np.where((distance <= np.minimum(reach, 1) + 2e-6) & (targets[..., 0] < 2), nearest, -1)


def _on_regular_grid(
    source: list[xr.Variable],
    lat: xr.Variable,
    lon: xr.Variable,
    sizes: dict[Hashable, int],
    method: str,
) -> Links:
    crossed = lat.ndim == lon.ndim == 1 and lat.dims != lon.dims
    if method == "conservative" and not (crossed and min(lat.size, lon.size) > 1):
        raise ValueError(
            "regrid='conservative' needs cells, of two or more latitudes by two or more "
            "longitudes. For stations and other points, use 'nearest' or 'linear'."
        )
    axes = _latitude_axis(source[0].values), _longitude_axis(source[1].values)
    wanted = np.ravel(lat.values).astype(float), np.ravel(lon.values).astype(float) % 360
    taps = []
    for target, values, axis in zip((lat, lon), wanted, axes, strict=True):
        if method == "conservative":
            links = _overlaps(*axis, values if target is lat else _unbroken(values), target is lat)
        else:
            links = _neighbours(*axis, values, method)
        shaped = (xr.Variable((*target.dims, "_"), x.reshape(*target.shape, -1)) for x in links)
        taps.append([part.set_dims(sizes | {"_": links[0].shape[-1]}).values for part in shaped])
    return _crossed(taps, source[1].size)


def _on_map(
    projection: Projection, lat: xr.Variable, lon: xr.Variable, sizes: dict[Hashable, int]
) -> Links:
    """Interpolate linearly along the axes of the grid's own map."""
    x, y = projection.on_map(*(axis.set_dims(sizes).values.ravel() for axis in (lat, lon)))
    taps = []
    for axis, targets in ((projection.y, y), (projection.x, x)):
        values, positions = _fenced(*np.unique(axis.values, return_index=True))
        within = np.where((targets > values[0]) & (targets < values[-1]), targets, values[0])
        taps.append(_neighbours(values, positions, within, "linear"))
    return _crossed(taps, projection.x.size)


def _crossed(taps: Sequence[Sequence[np.ndarray]], width: int) -> Links:
    """Join the taps along the rows and along the columns of a grid that is so wide."""
    (rows, by_row), (columns, by_column) = taps
    rows = rows[..., :, None]
    columns = columns[..., None, :]
    weights = by_row[..., :, None] * by_column[..., None, :]
    inside = (rows >= 0) & (columns >= 0) & (weights > 1e-7)
    positions = np.where(inside, rows * width + columns, -1)
    return Links.to(*(array.reshape(*array.shape[:-2], -1) for array in (positions, weights)))


def _neighbours(axis: np.ndarray, positions: np.ndarray, targets: np.ndarray, method: str) -> Taps:
    after = np.clip(np.searchsorted(axis, targets), 1, axis.size - 1)
    share = (targets - axis[after - 1]) / (axis[after] - axis[after - 1])
    if method == "nearest":
        nearest = np.where(np.isnan(targets), -1, positions[after - (share <= 0.5)])
        return nearest[:, None], np.ones((targets.size, 1))
    return positions[np.stack([after - 1, after], -1)], np.stack([1 - share, share], -1)


def _overlaps(
    axis: np.ndarray, positions: np.ndarray, targets: np.ndarray, latitudes: bool
) -> Taps:
    """The share of each target cell's area that lies in each source cell."""
    centres, which = np.unique(targets, return_inverse=True)
    padded = np.r_[2 * centres[0] - centres[1], centres, 2 * centres[-1] - centres[-2]]
    new, old = ((values[1:] + values[:-1]) / 2 for values in (padded, axis))
    if latitudes:
        new, old = (np.sin(np.deg2rad(np.clip(edges, -90, 90))) for edges in (new, old))
    low = new[which, None]
    high = new[which + 1, None]
    first = np.searchsorted(old, low, "right")
    last = np.searchsorted(old, high)
    cells = first + np.arange((last - first).max() + 1)
    edges = np.r_[-np.inf, old, np.full(cells.shape[1] + 1, np.inf)]
    shared = np.minimum(high, edges[cells + 1]) - np.maximum(low, edges[cells])
    return positions[np.minimum(cells, positions.size - 1)], np.maximum(shared, 0) / (high - low)


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes in [0, 720) that run on without a jump, from the far side of their widest gap."""
    wrapped = longitudes.astype(float) % 360
    ordered = np.unique(wrapped)
    first = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360).round(3))]
    return np.where(wrapped < first, wrapped + 360, wrapped)


def _fenced(values: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An ascending axis with a missing cell (position -1) just beyond each end."""
    before = 1.001 * (values[1] - values[0])
    after = 1.001 * (values[-1] - values[-2])
    return np.r_[values[0] - before, values, values[-1] + after], np.r_[-1, positions, -1]


def _latitude_axis(latitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, positions = _fenced(*np.unique(latitudes.astype(float), return_index=True))
    for end, inner in ((0, 1), (-1, -2)):
        if abs(values[end]) > 90:  # the last row reaches the pole
            positions[end] = positions[inner]
    return np.r_[-1e3, values, 1e3], np.r_[-1, positions, -1]


def _longitude_axis(longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axis over several turns of the globe, so that any target finds its neighbours."""
    values, positions = np.unique(_unbroken(longitudes), return_index=True)
    if values[0] + 360 - values[-1] > 2.5 * np.diff(values).max():
        values, positions = _fenced(values, positions)
    turns = np.arange(-2, 3)[:, None] * 360
    return (values + turns).ravel(), np.tile(positions, turns.size)
