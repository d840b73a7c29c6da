"""Results for each group of cases, such as each season or region."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride.cases.alignment import shared_coords
from xbride.cases.sample import Sample
from xbride.conventions import roles
from xbride.conventions.calendars import day_of_year
from xbride.engine.cutting import as_indexer

By = str | xr.DataArray | Sequence[str | xr.DataArray] | None
Variables = dict[str, xr.Variable]


def group_labels(by: By, labels: xr.Dataset, dims: Sequence[Hashable]) -> list[xr.DataArray]:
    """The arrays of labels that `by` names, each varying along some of `dims`."""
    found = []
    items: Any = [] if by is None else by if isinstance(by, list | tuple) else [by]
    for item in items:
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
        own = {name: labels[name] for name in array.dims if name in labels.coords}
        shared_coords({"by": array} | {str(k): v.rename("the data") for k, v in own.items()})
        found.append(array)
    return found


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


def date_part(times: xr.DataArray, part: str) -> xr.DataArray:
    if part in ("week", "weekofyear"):
        return times.dt.isocalendar().week.astype(int).rename(part)
    return getattr(times.dt, part).rename(part)


def for_each_group(
    sample: Sample, by: By, compute: Callable[[Sample], Variables]
) -> tuple[Variables, dict[str, Any]]:
    """`compute` of every combination of labels, and the new dimensions' coordinates."""
    groups, coords = {}, {}
    for array in group_labels(by, sample.labels, sample.dims):
        name = str(array.name)
        if name in groups or (name in sample.sizes and name not in sample.dims):
            raise ValueError(f"by={name!r} would repeat a dimension's name. Rename the labels.")
        if any(sample.sizes.get(dim) != size for dim, size in array.sizes.items()):
            raise ValueError(
                f"by={name!r} has the shape {dict(array.sizes)}, but the data have "
                f"{sample.sizes}. Put the labels on the data's own grid."
            )
        codes, coords[name] = codes_of(array)
        groups[name] = [codes == code for code in range(len(coords[name]))]
    return _combine(sample, list(groups.items()), [], compute), coords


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


def _combine(
    sample: Sample,
    groups: list[tuple[str, list[xr.Variable]]],
    masks: list[xr.Variable],
    compute: Callable[[Sample], Variables],
) -> Variables:
    if not groups:
        return compute(_subset(sample, masks))
    name, choices = groups[0]
    parts = [_combine(sample, groups[1:], [*masks, mask], compute) for mask in choices]
    return {key: xr.Variable.concat([part[key] for part in parts], name) for key in parts[0]}


def _subset(sample: Sample, masks: list[xr.Variable]) -> Sample:
    """The rows and columns that hold the group, with zero weight for the rest of them."""
    indexers: dict[Hashable, Any] = {}
    for dim in sample.dims:
        inside = [m.any([d for d in m.dims if d != dim]).values for m in masks if dim in m.dims]
        if inside:
            index = np.flatnonzero(np.logical_and.reduce(inside))
            indexers[dim] = as_indexer(index)
    subset = sample.isel(indexers)
    for mask in (mask.isel(indexers, missing_dims="ignore") for mask in masks):
        if not mask.all():
            weights = mask.astype(np.float64) if subset.weights is None else subset.weights * mask
            subset = replace(subset, weights=weights)
    return subset
