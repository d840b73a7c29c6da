"""Significance among many tests: `xbride.fdr`, and the marks of maps and scorecards."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xbride.inference.cases.sample import Dims
from xbride.meaning.conventions.roles import require_dims

FALSE_DISCOVERIES = 0.05  # the usual rate among the marks of one map or one card


@overload
def fdr(  # type: ignore[overload-overlap]
    pvalues: xr.DataArray, alpha: float = ..., *, dim: Dims | None = ...
) -> xr.DataArray: ...
@overload
def fdr(pvalues: ArrayLike, alpha: float = ..., *, dim: Dims | None = ...) -> np.ndarray: ...
def fdr(
    pvalues: xr.DataArray | ArrayLike, alpha: float = 0.05, *, dim: Dims | None = None
) -> xr.DataArray | np.ndarray:
    """Where p-values stay significant under control of the false discovery rate.

    The procedure is Benjamini and Hochberg's. A NaN counts as no test, and gives False.

    Args:
        pvalues: A DataArray, or a plain array.
        alpha: The share of false discoveries to allow.
        dim: The dimensions that make one family of tests. By default all do.

    References:
        Benjamini and Hochberg (1995). Wilks (2016) explains its use on maps.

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
        return np.asarray(fdr(xr.DataArray(np.asarray(pvalues, dtype=float)), alpha, dim=dim))
    dims = list(pvalues.dims) if dim is None else require_dims([pvalues], dim)
    mask = xr.apply_ufunc(
        partial(_benjamini_hochberg, alpha=alpha, axes=len(dims)),
        pvalues if pvalues.chunks is None else pvalues.chunk(dict.fromkeys(dims, -1)),
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[bool],
    )
    mask.attrs = {"long_name": f"significant at a false discovery rate of {alpha:g}"}
    return mask.transpose(*pvalues.dims).rename("significant")


def marks(
    result: xr.Dataset,
    names: Sequence[str],
    rate: float = FALSE_DISCOVERIES,
    family: Sequence[Hashable] | None = None,
) -> dict[str, xr.Variable]:
    """Mark some results with 1 where they are significantly above zero, -1 where below, or else 0.

    The tests of all the `names` make one family along the dimensions `family`, by default all.
    """
    pvalues = [result.variables[f"{name}_pvalue"].compute() for name in names]
    outer = [] if family is None else [dim for dim in pvalues[0].dims if dim not in family]
    pvalues = [each.transpose(*outer, ...) for each in pvalues]
    flat = [each.values.reshape(*each.shape[: len(outer)], -1) for each in pvalues]
    found = _benjamini_hochberg(np.concatenate(flat, -1), rate, axes=1)
    parts = np.split(found, np.cumsum([each.shape[-1] for each in flat])[:-1], -1)
    marked = {}
    for name, tests, part in zip(names, pvalues, parts, strict=True):
        sign = np.sign(result.variables[name].fillna(0)) if name in result else 1
        marked[name] = (xr.Variable(tests.dims, part.reshape(tests.shape)) * sign).astype(int)
    return marked


def _benjamini_hochberg(pvalues: np.ndarray, alpha: float, axes: int) -> np.ndarray:
    """Which p-values are discoveries, in families that span the last `axes`. NaN is no test."""
    if ((pvalues < 0) | (pvalues > 1)).any():
        raise ValueError("'pvalues' has values outside [0, 1]. Pass a variable named *_pvalue.")
    outer = pvalues.shape[: pvalues.ndim - axes]
    family = pvalues.reshape(*outer, int(np.prod(pvalues.shape[len(outer) :])))
    ordered = np.sort(family, axis=-1)
    tests = np.isfinite(family).sum(-1, keepdims=True)
    passing = ordered <= alpha * np.arange(1, family.shape[-1] + 1) / np.maximum(tests, 1)
    largest = np.where(passing, ordered, -1).max(-1, keepdims=True, initial=-1)
    return (family <= largest).reshape(pvalues.shape)
