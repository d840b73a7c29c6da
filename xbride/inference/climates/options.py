"""Checking `climate_by=` and `estimated_thresholds=`."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xbride._kernels.binning import MAX_BINS
from xbride.inference.cases.alignment import Data
from xbride.inference.cases.call import Call
from xbride.inference.cases.labels import By, as_list, group_labels, joint_codes
from xbride.inference.cases.options import Dependence
from xbride.inference.cases.request import Request
from xbride.inference.cases.sample import Sample
from xbride.inference.climates.checks import AboutStrata, warnings_about_strata
from xbride.inference.climates.strata import Strata
from xbride.inference.statistics.fixed_rate import SampleQuantiles
from xbride.inference.statistics.statistic import Decomposing, Statistic
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.roles import AVERAGED
from xbride.meaning.forecasts.finding import DISTRIBUTION


def with_strata(
    sample: Sample, dependence: Dependence, climate_by: By, with_warnings: bool = True
) -> tuple[Sample, Strata]:
    """A pooled dimension that is named gives each of its positions a climate of its own."""
    items = roles.alias(sample.labels, as_list(climate_by))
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
    codes = xr.Variable(codes.dims, dense.reshape(codes.shape))
    for message in warnings_about_strata(sample, dependence, codes) if with_warnings else []:
        warn(AboutStrata(message))
    names = [*(str(label.name) for label in labels), *dims] or "one stratum"
    sample = replace(sample, strata=codes, attrs={**sample.attrs, "climate_by": names})
    return sample, Strata(distinct.size, tuple(dim for dim in dims if dim in sample.dims))


def with_places(strata: By, places: Sequence[Hashable]) -> list[Any]:
    """Return the `climate_by` that gives each of some pooled places a climate of its own."""
    named = [item for item in as_list(strata) if isinstance(item, str)]
    return [*as_list(strata), *(dim for dim in places if dim not in named)]


def with_sample_quantiles(
    request: Request, statistic: Decomposing, call: Call, estimated_thresholds: bool
) -> Statistic:
    """Tell the statistic of any quantiles that fix its base rate."""
    if estimated_thresholds and (reason := unfit_for_estimated_thresholds(request, call.observed)):
        raise ValueError(f"estimated_thresholds=True {reason} Leave it out.")
    if request.sample.fixed_rates is None:
        return statistic
    return SampleQuantiles(statistic, estimated_thresholds, has_own_threshold(call.forecast))


def has_own_threshold(forecast: Data) -> bool:
    """Say whether `events` made these probabilities, and they were not issued."""
    return not {"members", DISTRIBUTION, AVERAGED}.isdisjoint(getattr(forecast, "attrs", {}))


def unfit_for_estimated_thresholds(request: Request, observed: Data) -> str | None:
    """Why the cases are not those that their thresholds were taken from, if so."""
    attrs = getattr(observed, "attrs", {})
    sample = request.sample
    if "climatology_cases" not in attrs or "quantile" not in getattr(observed, "coords", ()):
        return "is for the events of ds.bride.events(quantile=...), without categories."
    steps = [
        d
        for d in sample.dims
        if d in ("hdate", sample.dims[-1]) or roles.time_like(sample.labels, [d])
    ]
    counts = {math.prod(sample.sizes[dim] for dim in dims) for dims in (steps, sample.dims)}
    if attrs["climatology_cases"] not in counts:
        return "is for quantiles of the very cases that are verified, but these are of other ones."
    groups = [
        labels
        for labels in group_labels(request.by, sample.labels, sample.dims)
        if set(labels.dims) & set(steps)
    ]
    climates = joint_codes(
        group_labels(str(attrs["climatology_by"]).split(), sample.labels, sample.dims)
    )
    both = climates * 1_000_003 + joint_codes(groups)
    if np.unique(both.values).size > np.unique(climates.values).size:
        return "needs each climatology to lie within one group of by=, but by= cuts through them."
    return None
