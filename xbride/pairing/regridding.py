"""From one latitude-longitude grid to another, with xarray's interpolation and xarray-regrid.

A new point is missing if less than half of what it draws on is present. So a land mask neither
spreads nor shrinks, and nothing is invented outside the source's domain.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

METHODS = ("nearest", "linear", "conservative")
_HALF = 0.499  # a point on the edge of the domain draws on exactly half


def regridded(data: xr.DataArray, targets: dict[Hashable, np.ndarray], method: str) -> xr.DataArray:
    """`data` at the target latitudes and longitudes, which `targets` holds in that order."""
    (lat, latitudes), (lon, longitudes) = targets.items()
    if min(data.sizes[lat], data.sizes[lon]) < 2 or (
        method == "conservative" and min(latitudes.size, longitudes.size) < 2
    ):
        raise ValueError(f"regrid={method!r} needs two or more latitudes and longitudes to go by.")
    wanted = {lat: np.ravel(latitudes).astype(float), lon: _unbroken(np.ravel(longitudes))}
    ordered = {dim: np.unique(values) for dim, values in wanted.items()}
    axes = {lat: _latitude_axis(data[lat].values), lon: _longitude_axis(data[lon].values)}

    source = data.variable if data.chunks is None else data.variable.chunk({lat: -1, lon: -1})
    for dim, (values, positions) in axes.items():
        if method == "nearest":
            positions = positions[np.searchsorted((values[1:] + values[:-1]) / 2, wanted[dim])]
        else:
            near = _around(values, ordered[dim])
            axes[dim], positions = (values[near], positions[near]), positions[near]
        source = _take(source, dim, positions)

    if method != "nearest":
        field = xr.DataArray(source, {dim: values for dim, (values, _) in axes.items()})
        field = _linear(field, ordered) if method == "linear" else _conservative(field, ordered)
        source = field.sel(wanted).variable.astype(np.result_type(data.dtype, np.float32))
    others = {n: c for n, c in data.coords.items() if not {lat, lon} & set(c.dims)}
    result = xr.DataArray(source, others | wanted, name=data.name, attrs=data.attrs)
    result.encoding = data.encoding if method == "nearest" else {}
    return result.isel({dim: 0 for dim, values in targets.items() if values.ndim == 0})


def _linear(field: xr.DataArray, targets: dict[Hashable, np.ndarray]) -> xr.DataArray:
    total, present = field.fillna(0), field.notnull().astype(field.dtype)
    for dim, values in targets.items():
        total, present = total.interp({dim: values}), present.interp({dim: values})
    return total / present.where(present >= _HALF)


def _conservative(field: xr.DataArray, targets: dict[Hashable, np.ndarray]) -> xr.DataArray:
    from xarray_regrid.methods.conservative import conservative_regrid  # slow to import

    grid, latitude = xr.Dataset(coords=targets), next(iter(targets))
    # The area factor is applied here, as the library takes every cell to be as tall as the median.
    area = np.cos(np.deg2rad(field[latitude].clip(-89.99, 89.99)))
    parts = xr.Dataset({"total": field.fillna(0) * area, "present": field.notnull() * area})
    parts["whole"] = area * xr.ones_like(field[list(targets)[1]])
    names = {latitude: "_row"}
    means = conservative_regrid(parts.rename(names), grid.rename(names), None, skipna=False)
    means = means.rename(_row=latitude)
    return means.total / means.present.where(means.present >= _HALF * means.whole)


def _take(variable: xr.Variable, dim: Hashable, positions: np.ndarray) -> xr.Variable:
    taken = variable.isel({dim: np.maximum(positions, 0)}).to_base_variable()
    taken = taken if taken.chunks is None else taken.chunk({dim: -1})
    return taken.where(xr.Variable([dim], positions >= 0)) if (positions < 0).any() else taken


def _around(values: np.ndarray, targets: np.ndarray) -> slice:
    margin = np.diff(targets).max(initial=0)
    first, last = np.searchsorted(values, [targets[0] - margin, targets[-1] + margin])
    return slice(max(first - 2, 0), last + 2)


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes in [0, 720) that run on without a jump, from the far side of their widest gap."""
    wrapped = longitudes.astype(float) % 360
    ordered = np.unique(wrapped)
    first = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360).round(3))]
    return np.where(wrapped < first, wrapped + 360, wrapped)


def _fenced(values: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An ascending axis with a missing cell (position -1) just beyond each end."""
    before, after = 1.001 * (values[1] - values[0]), 1.001 * (values[-1] - values[-2])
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
