"""The ranked probability score."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import xarray as xr

from xbride.cases.options import checked_estimators
from xbride.cases.request import Request
from xbride.cases.sample import Bins
from xbride.conventions.roles import listed
from xbride.scores.decomposition import bins_attrs, with_estimators
from xbride.statistics.rps import RankedScore


def rps(
    request: Request, bins: Bins, estimator: str | Sequence[str], threshold_dim: Hashable | None
) -> xr.Dataset:
    """See `BrideDataset.rps`."""
    sample = request.sample
    ((forecast, observed),) = sample.pairs
    usual = ("threshold", "quantile") if threshold_dim is None else (threshold_dim,)
    found = [d for d in usual if d in forecast.dims and d in observed.dims and d not in sample.dims]
    if len(found) != 1:
        raise ValueError(
            f"rps needs one dimension of thresholds, {' or '.join(map(repr, usual))}, on both "
            f"variables and outside dim, but the forecast has {listed(forecast.dims)}. Use "
            "ds.bride.events(quantile=[1/3, 2/3]), or name it with threshold_dim=."
        )
    (dim,), count = found, forecast.sizes[found[0]]
    for extra in (sample.ensemble_size, sample.weights):
        if extra is not None and dim in extra.dims:
            raise ValueError(f"weights and ensemble_size must not vary along {dim!r}. Select one.")
    split = replace(
        sample,
        pairs=tuple((forecast.isel({dim: i}), observed.isel({dim: i})) for i in range(count)),
        sources=sample.sources * count,
        labels=sample.labels.drop_dims([dim], errors="ignore"),
    )
    edges, statistic = sample.edges(bins), RankedScore(checked_estimators(estimator), count)
    levels = sample.labels[dim].values if dim in sample.labels.coords else None
    attrs = bins_attrs(edges) | {"thresholds": levels}
    compute = request.estimator(edges, statistic, from_sums=False)
    return with_estimators(replace(request, sample=split).run(compute, "rps", attrs), estimator)
