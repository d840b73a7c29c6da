"""The ranked probability score."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xbride.cases.allowances import with_climate, with_sample_quantiles
from xbride.cases.categories import CUMULATIVE, category_dim, summing_to_one
from xbride.cases.labels import By
from xbride.cases.options import checked_confidence, checked_estimators
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims, Sample
from xbride.conventions.roles import listed
from xbride.scores.decomposition import bins_attrs, with_estimators
from xbride.statistics.rps import RankedScore


def rps(
    forecast: xr.DataArray,
    observed: xr.DataArray,
    dim: Dims,
    options: Mapping[str, Any],
    *,
    bins: Bins,
    estimator: str | Sequence[str],
    confidence: float | None,
    threshold_dim: Hashable | None,
    climate_by: By,
    estimated_thresholds: bool,
) -> xr.Dataset:
    """See `BrideDataset.rps`."""
    along, (forecast, observed) = cumulative([forecast, observed], threshold_dim)
    request = Request.of({"forecast": forecast}, observed, dim, options, fair=True)
    edges, labels = request.sample.edges(bins), request.sample.labels
    attrs = bins_attrs(edges) | {
        "thresholds": labels[along].values if along in labels.coords else None
    }
    request = replace(request, sample=by_threshold(request.sample, along))
    plain = RankedScore(
        checked_estimators(estimator), forecast.sizes[along], checked_confidence(confidence)
    )
    request, statistic, climates = with_climate(request, plain, climate_by)
    statistic = with_sample_quantiles(request, statistic, forecast, observed, estimated_thresholds)
    compute = request.estimator(edges, statistic, climates=climates, from_sums=False)
    return with_estimators(
        request.run(
            compute,
            "rps",
            attrs
            | {"confidence": confidence, "estimated_thresholds": estimated_thresholds or None},
        ),
        estimator,
    )


def cumulative(
    arrays: Sequence[xr.DataArray], given: Hashable | None
) -> tuple[Hashable, list[xr.DataArray]]:
    """The dimension of thresholds, and the arrays along it. Categories become running sums."""
    categories = category_dim(arrays[-1])
    usual = (categories or "threshold", "quantile") if given is None else (given,)
    found = [dim for dim in usual if all(dim in array.dims for array in arrays)]
    if len(found) != 1:
        raise ValueError(
            "rps needs one dimension of thresholds or categories, "
            f"{' or '.join(map(repr, usual))}, on both variables, but the forecast has "
            f"{listed(arrays[0].dims)}. Use ds.bride.events(quantile=[1/3, 2/3]), or name it with "
            "threshold_dim=."
        )
    if found[0] != categories:
        return found[0], list(arrays)
    return categories, [
        xr.DataArray(
            summing_to_one(array, categories, cumulative=True),
            {name: coord for name, coord in array.coords.items() if categories not in coord.dims},
            name=array.name,
            attrs=array.attrs | {"units": "1", CUMULATIVE: categories},
        )
        for array in arrays
    ]


def by_threshold(sample: Sample, dim: Hashable) -> Sample:
    """Each forecast's thresholds as pairs of their own."""
    if dim in sample.dims:
        raise ValueError(f"rps sums over {dim!r} itself, so it must lie outside dim.")
    if any(
        extra is not None and dim in extra.dims
        for extra in (*sample.ensemble_sizes, sample.weights)
    ):
        raise ValueError(f"weights and ensemble_size must not vary along {dim!r}. Select one.")
    each = range(sample.sizes[dim])
    return replace(
        sample,
        pairs=tuple((p.isel({dim: i}), y.isel({dim: i})) for p, y in sample.pairs for i in each),
        sources=tuple(own for own in sample.sources for _ in each),
        ensemble_sizes=tuple(own for own in sample.ensemble_sizes for _ in each),
        pinning=sample.pinning and sample.pinning.by_threshold(dim, len(each)),
        labels=sample.labels.drop_dims([dim], errors="ignore"),
    )
