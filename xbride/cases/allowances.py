"""Checking `climate_by=` and `estimated_thresholds=`, and wrapping a statistic for them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.climates import Strata
from xbride.cases.labels import By, group_labels, joint_codes
from xbride.cases.request import Request
from xbride.conventions import roles
from xbride.kernels.binning import MAX_BINS
from xbride.statistics.climate import AgainstClimate, EstimatedThresholds


def with_climate(
    request: Request, statistic: Any, climate_by: By, estimators: Sequence[str] = ("traditional",)
) -> tuple[Request, Any, list[Strata]]:
    """A pooled dimension that is named gives each of its positions a climate of its own."""
    if climate_by is None:
        return request, statistic, []
    sample = request.sample
    items: Any = roles.alias(
        sample.labels, list(climate_by) if isinstance(climate_by, list | tuple) else [climate_by]
    )
    dims = [item for item in items if isinstance(item, str) and item in sample.sizes]
    if sample.dims[-1] in dims:
        raise ValueError(
            f"climate_by={sample.dims[-1]!r} would make each case its own climate. Name a part of "
            f"the date, as in '{sample.dims[-1]}.month'."
        )
    named = [item for item in items if not (isinstance(item, str) and item in dims)]
    labels = group_labels(named, sample.labels, list(sample.sizes))
    codes = joint_codes(labels)
    distinct, dense = np.unique(codes.values, return_inverse=True)
    if distinct.size > MAX_BINS:
        raise ValueError(
            f"climate_by makes {distinct.size:,} strata. For points, name their dimensions."
        )
    attrs = {**sample.attrs, "climate_by": [*(str(label.name) for label in labels), *dims]}
    sample = replace(
        sample, strata=xr.Variable(codes.dims, dense.reshape(codes.shape)), attrs=attrs
    )
    wrapped = AgainstClimate(
        statistic, tuple(name != "traditional" for name in estimators), statistic.confidence
    )
    return (
        replace(request, sample=sample),
        wrapped,
        [Strata(distinct.size, tuple(d for d in dims if d in sample.dims))],
    )


def with_estimated_thresholds(
    request: Request, statistic: Any, forecast: Any, observed: Any, together: bool = False
) -> tuple[Any, xr.Variable]:
    """The statistic, and the table it needs. `together`, each quantile is a pair of its own."""
    if (reason := unfit_for_estimated_thresholds(request, observed)) is not None:
        raise ValueError(f"estimated_thresholds=True {reason} Leave it out.")
    levels = observed["quantile"].variable.to_base_variable()
    rate = 1 - levels if observed.attrs["event"].startswith(">") else levels
    sample, sizes = request.sample, np.ravel(observed.attrs["climatology_sizes"])
    share = sizes.mean() / math.prod(sample.sizes[dim] for dim in sample.dims)
    share *= max(
        1, joint_codes(group_labels(request.by, sample.labels, sample.dims)).values.max() + 1
    )
    table = np.stack(np.broadcast_arrays(rate.values, min(share, 1)), -1)[..., None, :]
    dims = ("_pair", "_only", "_known") if together else (*rate.dims, "_pair", "_only", "_known")
    known = xr.Variable(dims, table if together else table[..., None, :, :])
    return EstimatedThresholds(statistic, "members" in getattr(forecast, "attrs", {})), known


def unfit_for_estimated_thresholds(request: Request, observed: Any) -> str | None:
    """Why the cases are not those that their thresholds were taken from, if so."""
    attrs, sample = getattr(observed, "attrs", {}), request.sample
    if "climatology_cases" not in attrs or "quantile" not in observed.coords:
        return "is for the events of ds.bride.events(quantile=...), without categories."
    steps = [
        d
        for d in sample.dims
        if d in ("hdate", sample.dims[-1]) or roles.time_like(sample.labels, [d])
    ]
    counts = {math.prod(sample.sizes[dim] for dim in own) for own in (steps, sample.dims)}
    if attrs["climatology_cases"] not in counts:
        return "is for quantiles of the very cases that are verified, but these are of other ones."
    groups = [
        own
        for own in group_labels(request.by, sample.labels, sample.dims)
        if set(own.dims) & set(steps)
    ]
    climates = joint_codes(
        group_labels(str(attrs["climatology_by"]).split(), sample.labels, sample.dims)
    )
    both = climates * 1_000_003 + joint_codes(groups)
    if np.unique(both.values).size > np.unique(climates.values).size:
        return "needs each climatology to lie within one group of by=, but by= cuts through them."
    return None
