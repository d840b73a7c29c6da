"""Comparing two forecast systems, and screening maps of p-values."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xbride.cases.options import Shared, checked_confidence, checked_estimators
from xbride.cases.request import Request
from xbride.cases.sample import Bins, Dims
from xbride.conventions.roles import require_dims
from xbride.scores.decomposition import bins_attrs, with_estimators
from xbride.statistics.comparison import Comparison, benjamini_hochberg


def compare(
    forecast: Any,
    reference: Any,
    observed: Any,
    dim: Dims = "time",
    *,
    bins: Bins = 10,
    estimator: str | Sequence[str] = "traditional",
    confidence: float | None = None,
    **options: Unpack[Shared],
) -> xr.Dataset:
    """Paired differences of two forecasts, on the cases that both have.

    A negative `brier_diff` or `rel_diff`, or a positive `res_diff` or `skill`, favours `forecast`.
    The p-values are two-sided. For independent cases `brier_diff_pvalue` is the Diebold-Mariano
    test with the correction of Harvey, Leybourne and Newbold. The tests of `rel_diff` and
    `res_diff` take the corrected estimates and a jackknife, whichever `estimator` is reported.

    Args:
        forecast: Probabilities.
        reference: The probabilities to beat. A number or a map serves as a climatology.
        observed: Outcomes.
        dim: The dimensions of the cases. This and all other options are as in `decompose`.

    Returns:
        `brier_diff`, `rel_diff`, `res_diff` (forecast minus reference) and `skill`
        (1 - brier / reference's brier), each with `_var` and `_pvalue`; and `n`.

    Examples:
        >>> import xbride
        >>> result = xbride.compare([0.1, 0.2, 0.9, 0.8], 0.5, [0, 0, 1, 1])
        >>> round(float(result.brier_diff), 3), round(float(result.skill), 3)
        (-0.225, 0.9)
    """
    statistic = Comparison(checked_estimators(estimator), checked_confidence(confidence))
    request = Request.of({"forecast": forecast, "reference": reference}, observed, dim, options)
    edges = request.sample.edges(bins)
    attrs = bins_attrs(edges) | {"confidence": confidence}
    result = request.run(request.estimator(edges, statistic, from_sums=False), "comparison", attrs)
    return with_estimators(result, estimator)


def fdr(pvalues: Any, alpha: float = 0.05, *, dim: Dims | None = None) -> Any:
    """Where p-values stay significant under control of the false discovery rate.

    The procedure is Benjamini and Hochberg's. A NaN counts as no test, and gives False.

    Args:
        pvalues: A DataArray, or a plain array.
        alpha: The share of false discoveries to allow.
        dim: The dimensions that make one family of tests. By default all do.

    Examples:
        >>> import xbride
        >>> xbride.fdr([0.001, 0.04, float("nan"), 0.6]).tolist()
        [True, False, False, False]
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1. For 5%, pass alpha=0.05.")
    if isinstance(pvalues, xr.Dataset):
        raise TypeError(
            "pvalues is a Dataset. Pass one variable, such as result.brier_diff_pvalue."
        )
    if not isinstance(pvalues, xr.DataArray):
        return fdr(xr.DataArray(np.asarray(pvalues, dtype=float)), alpha, dim=dim).values
    dims = list(pvalues.dims) if dim is None else require_dims([pvalues], dim)
    mask = xr.apply_ufunc(
        partial(benjamini_hochberg, alpha=alpha, axes=len(dims)),
        pvalues if pvalues.chunks is None else pvalues.chunk(dict.fromkeys(dims, -1)),
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[bool],
    )
    mask.attrs = {"long_name": f"significant at a false discovery rate of {alpha:g}"}
    return mask.transpose(*pvalues.dims).rename("significant")
