"""Turning a caller's arrays into DataArrays whose labels agree. Nothing is joined silently."""

import itertools
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xbride.meaning.conventions import roles
from xbride.meaning.conventions.precision import without_pint

Data = xr.DataArray | ArrayLike  # labelled; or a number, or a 1-D array, list or Series

_POINTER = "Match them with xbride.pair(forecast, observed), or select the same labels on both."


def as_dataarray(values: Data, role: str, dim: object) -> xr.DataArray:
    """A DataArray as it is; a number, or a 1-D array, list or Series along `dim`."""
    if isinstance(values, xr.Dataset):
        raise TypeError(
            f"{role} is a Dataset. Pass one of its variables ({roles.listed(values.data_vars)})."
        )
    if not isinstance(values, xr.DataArray):
        values = _from_plain(values, role, dim[0] if isinstance(dim, list | tuple) else dim)
    values = without_pint(values)
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind == "O":  # pandas' nullable types
        plain = np.asarray(values.data, object)
        if all(isinstance(value, Real | np.bool_) or pd.isna(value) for value in plain.flat):
            values = values.copy(data=np.where(pd.isna(plain), np.nan, plain).astype(float))
    if values.dtype.kind not in "fiub":
        raise TypeError(
            f"{name_of(values, role)!r} has the type {values.dtype}, but must be numbers. "
            "Convert it, as with .astype(float)."
        )
    if values.chunks is not None:
        from xbride._engine.lazy import with_recipe  # dask.array is slow to import

        # From here on, its selections too can be read by the tasks that need them.
        values = values.copy(deep=False, data=with_recipe(values.variable))
    return values


def name_of(array: xr.DataArray, role: str) -> str:
    """What to call an array in a message."""
    return role if array.name is None else str(array.name)


def shared_coords(arrays: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """The coordinates of all arrays, after checking that they agree."""
    for (role, array), (other_role, other) in itertools.combinations(arrays.items(), 2):
        _check_dims(array, other, f"{name_of(array, role)!r} and {name_of(other, other_role)!r}")

    coords: dict[Hashable, xr.Variable] = {}
    owners: dict[Hashable, str] = {}
    stray = set()
    for role, array in arrays.items():
        for name, variable in array.coords.variables.items():
            if roles.PERIOD_MARK in variable.attrs:
                continue
            first = coords.setdefault(name, variable)
            owner = owners.setdefault(name, name_of(array, role))
            if first is variable or first.chunks or variable.chunks or _same(first, variable):
                continue
            located = roles.role_of(array, name) in (roles.LATITUDE, roles.LONGITUDE)
            telling = first.ndim == variable.ndim and (located or name in ("threshold", "quantile"))
            if telling or min(first.ndim, variable.ndim) > 0:
                raise ValueError(
                    f"The coordinate {name!r} differs between {owner!r} and "
                    f"{name_of(array, role)!r}. {_POINTER}"
                )
            if variable.ndim > first.ndim:
                coords[name] = variable
            elif variable.ndim == first.ndim:
                stray.add(name)
    dims = {dim for array in arrays.values() for dim in array.dims}
    stray |= {name for name in dims & coords.keys() if coords[name].dims != (name,)}
    kept = {name: variable for name, variable in coords.items() if name not in stray}
    indexes = {n: i for a in arrays.values() for n, i in a.xindexes.items() if n in kept}
    return xr.Dataset(coords=xr.Coordinates(kept, indexes))


def _from_plain(values: Any, role: str, dim: Any) -> xr.DataArray:
    coords = {}
    if isinstance(values, pd.Series):
        coords = {dim: values.index.to_flat_index().rename(dim)}
        role = str(values.name or role)
        plain = isinstance(values.dtype, np.dtype) or values.dtype.kind not in "fiub"
        values = values.to_numpy() if plain else values.to_numpy(float, na_value=np.nan)
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    elif not hasattr(values, "dask"):
        values = np.asarray(values)
    if values.ndim > 1:
        raise ValueError(
            f"{role} has {values.ndim} axes and no dimension names. "
            "Wrap it, as in xarray.DataArray(values, dims=('time', 'lat', 'lon'))."
        )
    return xr.DataArray(values, dims=[dim] * values.ndim, coords=coords, name=role)


def _check_dims(array: xr.DataArray, other: xr.DataArray, both: str) -> None:
    for dim in array.dims:
        if other.sizes.get(dim, array.sizes[dim]) != array.sizes[dim]:
            raise ValueError(
                f"{both} have different lengths along {dim!r}: {array.sizes[dim]} and "
                f"{other.sizes[dim]}. {_POINTER}"
            )
    unshared = _unshared_roles(array, other)
    others = _unshared_roles(other, array)
    role = next((role for role in unshared if role in others), None)
    if role is not None:
        raise ValueError(
            f"{both} have the dimensions {unshared[role]!r} and {others[role]!r}, which would be "
            f"crossed with each other, not matched. {_POINTER}"
        )


def _unshared_roles(array: xr.DataArray, other: xr.DataArray) -> dict[roles.Role, Hashable]:
    unshared = {roles.role_of(array, dim): dim for dim in array.dims if dim not in other.dims}
    return {
        roles.TIME if r is roles.START else r: dim for r, dim in unshared.items() if r is not None
    }


def _same(first: xr.Variable, second: xr.Variable) -> bool:
    if set(first.dims) != set(second.dims):
        return False
    try:
        return first.equals(second.transpose(*first.dims))
    except TypeError:  # dates of two calendars
        return False
