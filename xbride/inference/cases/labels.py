"""The labels that `by=` and `climate_by=` name, and integer codes for them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.inference.cases.alignment import shared_coords
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.calendars import day_of_year, pentad

By = str | xr.DataArray | Sequence[str | xr.DataArray] | None


def as_list(by: By) -> list[str | xr.DataArray]:
    if by is None:
        return []
    items: Any = by if isinstance(by, list | tuple) else [by]
    return list(items)


def group_labels(by: By, labels: xr.Dataset, dims: Sequence[Hashable]) -> list[xr.DataArray]:
    """The arrays of labels that `by` names, each varying along some of `dims`."""
    arrays = []
    for item in as_list(by):
        array = _lookup(item, labels)
        if array.chunks is not None:
            raise ValueError(
                f"by={array.name!r} is lazy, but its labels decide the result's shape. "
                "Load it first, with .compute()."
            )
        if not set(array.dims) & set(dims):
            raise ValueError(
                f"by={array.name!r} varies along {roles.listed(array.dims)}, but dim is "
                f"{roles.listed(dims)}. Add those dimensions to dim, to pool within each group."
            )
        data_coords = {name: labels[name] for name in array.dims if name in labels.coords}
        shared_coords(
            {"by": array} | {str(k): v.rename("the data") for k, v in data_coords.items()}
        )
        arrays.append(array)
    return arrays


def codes_of(array: xr.DataArray) -> tuple[xr.Variable, np.ndarray]:
    """Each label's position among the sorted distinct ones, or -1 for NaN and ''; and those."""
    values = array.values.ravel()
    labels = pd.Series(values)
    codes, distinct = pd.factorize(labels.where(labels != ""), sort=True)
    if not distinct.size:
        raise ValueError(f"by={array.name!r} has no labels, only missing values. Label some cases.")
    return xr.Variable(array.dims, codes.reshape(array.shape)), np.asarray(distinct, values.dtype)


def joint_codes(arrays: Sequence[xr.DataArray]) -> xr.Variable:
    """One code for each combination of labels, or -1 where any is missing."""
    groups = xr.Variable((), 0)
    for array in arrays:
        codes, distinct = codes_of(array)
        groups = (groups * distinct.size + codes).where((groups >= 0) & (codes >= 0), -1)
    return groups


def labels_along(labels: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """Flat along the dimensions of `sizes`, at the first position of any other, such as a lead."""
    first = labels.to_base_variable().isel({dim: 0 for dim in labels.dims if dim not in sizes})
    return first.set_dims(dict(sizes)).values.ravel()


def date_part(times: xr.DataArray, part: str) -> xr.DataArray:
    if part in ("week", "weekofyear"):
        return times.dt.isocalendar().week.astype(int).rename(part)
    if part == "pentad":
        return pentad(times)
    return getattr(times.dt, part).rename(part)


def _lookup(item: str | xr.DataArray, labels: xr.Dataset) -> xr.DataArray:
    if isinstance(item, xr.DataArray):
        return item if item.name is not None else item.rename("region")
    try:
        if isinstance(item, str):
            stem, _, part = str(roles.alias(labels, item)).partition(".")
            if item in labels.variables or not part:
                return labels[item if item in labels.variables else stem]
            return (
                day_of_year(labels[stem]) if part == "dayofyear" else date_part(labels[stem], part)
            )
    except (KeyError, AttributeError, TypeError):
        pass
    raise ValueError(
        f"by={item!r} is neither a coordinate ({roles.listed(labels.coords)}) nor a part of a date "
        "such as 'time.season'. Pass one of those, or a DataArray of labels."
    )
