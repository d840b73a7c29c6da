"""Results for each group of cases, such as each season or region."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xbride._engine.plans import Plan, Variables, together
from xbride._engine.selections import as_indexer
from xbride.inference.cases.labels import By, codes_of, group_labels
from xbride.inference.cases.sample import Sample

Compute = Callable[[Sample], Plan[Variables]]


def for_each_group(
    sample: Sample, by: By, compute: Compute
) -> tuple[Plan[Variables], dict[str, np.ndarray]]:
    """`compute` of every combination of labels, and the new dimensions' coordinates."""
    groups = {}
    coords = {}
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


def _combine(
    sample: Sample,
    groups: list[tuple[str, list[xr.Variable]]],
    masks: list[xr.Variable],
    compute: Compute,
) -> Plan[Variables]:
    if not groups:
        return compute(_subset(sample, masks))
    (name, choices), *others = groups

    def joined(parts: list[Variables]) -> Variables:
        return {key: xr.Variable.concat([part[key] for part in parts], name) for key in parts[0]}

    plans = [_combine(sample, others, [*masks, mask], compute) for mask in choices]
    return together(plans).map(joined)


def _subset(sample: Sample, masks: list[xr.Variable]) -> Sample:
    """The rows and columns that hold the group, with zero weight for the rest of them."""
    indexers: dict[Hashable, slice | np.ndarray] = {}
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
