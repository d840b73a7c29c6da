"""The wind's speed and its vector, made from the two components when they are asked for by name."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.precision import in_units_of
from xbride.meaning.conventions.stacking import stacked

COMPONENT = "component"  # the dimension of a vector
OF_VECTORS = ("rmse", "spread", "acc")  # the measures that a vector has
ALONG_GRID = "xbride_along_grid"  # the attribute of a vector whose axes are those of its grid

_WANTED = re.compile(r"(?:(?P<height>\d+)m_)?wind_(?P<what>speed|vector)")
_EASTWARD = re.compile(
    r"(?P<before>(?:\d+m_)?|\d+)(?P<letter>u|x|east)"
    r"(?P<after>(?:_component_of_wind|(?:ward)?_wind|wnd|grd|as?)?(?:_?\d+m?(?:aboveground)?)?)",
    re.IGNORECASE,
)
_NORTHWARD = {"u": "v", "U": "V", "x": "y", "X": "Y", "east": "north"}
_ALONG_GRID = ("x_wind", "grid_eastward_wind")
_OF_ONE_COMPONENT = (
    "standard_name",
    "long_name",
    "valid_min",
    "valid_max",
    "valid_range",
    "GRIB_paramId",
    "GRIB_shortName",
    "GRIB_name",
    "GRIB_cfName",
    "GRIB_cfVarName",
)


def is_vector(name: Hashable) -> bool:
    return (found := _WANTED.fullmatch(str(name))) is not None and found["what"] == "vector"


def with_wind(dataset: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """Add those of the `names`, such as `10m_wind_speed`, whose components the Dataset has."""
    made = {}
    for name in names:
        wanted = _WANTED.fullmatch(str(name))
        if wanted is None or (name in dataset and not is_vector(name)):
            continue
        if (components := _components(dataset, wanted["height"])) is not None:
            made[name] = (_vector if is_vector(name) else _speed)(*components)
            made[name].attrs["long_name"] = str(name).replace("m_", " m ").replace("_", " ")
    return dataset.assign(made)


def require_same_axes(name: str, forecast: xr.DataArray, observed: xr.DataArray) -> None:
    if forecast.attrs.get(ALONG_GRID) != observed.attrs.get(ALONG_GRID):
        raise ValueError(
            f"One side of {name!r} has its components along the grid, and the other towards the "
            "east and the north. Turn them to agree, or verify the wind's speed."
        )


def _components(
    dataset: xr.Dataset, height: str | None
) -> tuple[xr.DataArray, xr.DataArray] | None:
    """With no height, those that name none; or else the only ones."""
    by_height: dict[str | None, list[tuple[str, str]]] = {}
    for name in map(str, dataset.data_vars):
        if (found := _EASTWARD.fullmatch(name)) is None or found["letter"] not in _NORTHWARD:
            continue
        twin = found["before"] + _NORTHWARD[found["letter"]] + found["after"]
        if twin in dataset.data_vars:
            number = re.search(r"\d+", "10" if name == "uas" else name)
            by_height.setdefault(number[0] if number else None, []).append((name, twin))
    pairs = by_height.get(height, [])
    if height is None and not pairs:
        pairs = [pair for listed in by_height.values() for pair in listed]
    if len(pairs) > 1:
        raise ValueError(
            f"The wind could be that of any of {roles.listed([u for u, _ in pairs])}. Name its "
            "height, as in '10m_wind_speed', or leave the others out."
        )
    if not pairs:
        return None
    u, v = (dataset[name] for name in pairs[0])
    if set(u.dims) != set(v.dims):
        raise ValueError(
            f"{u.name!r} and {v.name!r} lie along {roles.listed(u.dims)} and "
            f"{roles.listed(v.dims)}. Bring a staggered grid to one set of points first."
        )
    if roles.quantile_dim(u) is not None:
        raise ValueError(f"The quantiles of {u.name!r} do not tell the wind. Pass its members.")
    return u, in_units_of(v, u, f"{v.name!r} and {u.name!r}")


def _like(u: xr.DataArray, values: xr.Variable) -> xr.DataArray:
    attrs = {key: value for key, value in u.attrs.items() if key not in _OF_ONE_COMPONENT}
    return xr.DataArray(values, u.coords, attrs=attrs)


def _speed(u: xr.DataArray, v: xr.DataArray) -> xr.DataArray:
    values = elementwise(np.hypot, np.result_type(u.dtype, "f4"), u.variable, v.variable)
    return _like(u, values).assign_attrs(standard_name="wind_speed")


def _vector(u: xr.DataArray, v: xr.DataArray) -> xr.DataArray:
    """The components are scaled by √2, so that a mean square over both is that of the vector."""
    dtype = np.result_type(u.dtype, "f4")
    scaled = {
        name: _like(u, elementwise(_scaled, dtype, own.variable, other.variable))
        for name, own, other in (("u", u, v), ("v", v, u))
    }
    is_along_grid = u.attrs.get("standard_name") in _ALONG_GRID or str(u.name).startswith("x_")
    is_along_grid |= u.attrs.get("GRIB_uvRelativeToGrid") == 1
    is_turned = not any(roles.role_of(u, dim) is roles.LATITUDE for dim in u.dims)
    return stacked(scaled, COMPONENT).assign_attrs({ALONG_GRID: int(is_along_grid and is_turned)})


def _scaled(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(other), np.nan, 2**0.5 * own)
