"""Probabilities issued for categories: their order, their check, and their running sums."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped
from xbride.inference.cases.alignment import name_of
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.units import is_percent, units_of

CUMULATIVE = "cumulative_along"  # the attribute of running sums, which names their dimension


def category_dim(data: xr.DataArray) -> Hashable | None:
    """A dimension of several categories, by its name or by labels such as below and above."""
    for dim in (dim for dim in data.dims if data.sizes[dim] > 1):
        words = data[dim].dtype.kind in "UO" and {str(x).lower()[:5] for x in data[dim].values[:5]}
        if roles.role_of(data, dim) is roles.CATEGORY or (words and {"below", "above"} <= words):
            return dim
    return None


def category_ranks(data: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Each category's place from the lowest: by its label if that tells, or else as it stands."""
    ranks = [roles.category_rank(label) for label in data[dim].values]
    telling = None not in ranks and len(set(ranks)) == len(ranks)
    return np.argsort(np.argsort(np.array(ranks))) if telling else np.arange(len(ranks))


def summing_to_one(data: xr.DataArray, dim: Hashable, cumulative: bool = False) -> xr.Variable:
    """The probabilities, checked as they are read; or all but the last of their running sums."""
    sizes = {d: n for d, n in data.sizes.items() if d != dim}
    order = np.argsort(category_ranks(data, dim)) if cumulative else None
    outputs = [({dim: data.sizes[dim] - cumulative} | sizes, np.dtype(float))]
    check = partial(_checked, name_of(data, "forecast"), dim, is_percent(units_of(data)), order)
    return Mapped(check, sizes, outputs).on([data.variable], "issued")[0]


def running_sums(data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the probability or the outcome of lying below each edge between the categories."""
    return xr.DataArray(
        summing_to_one(data, dim, cumulative=True),
        {name: coord for name, coord in data.coords.items() if dim not in coord.dims},
        name=data.name,
        attrs=data.attrs | {"units": "1", CUMULATIVE: dim},
    )


def _checked(
    name: str, dim: Hashable, percent: bool, order: np.ndarray | None, block: xr.Variable
) -> list[xr.Variable]:
    block = block.transpose(dim, ...)
    p = block.values.astype(float) / (100 if percent else 1)
    total = p.sum(0)
    wrong = np.abs(total - 1) > max(0.02, 0.005 * len(p)) + 1e-6
    if wrong.any():  # three times 0.3 is as near as tenths get
        wrong &= (np.abs(total - 1) > 0.1 + 1e-6) | (np.abs(p * 20 - np.round(p * 20)) > 1e-4).any(
            0
        )
    if wrong.any():
        raise ValueError(
            f"The categories of {name!r} along {dim!r} sum to {total[wrong].flat[0]:.4g}, not 1. "
            "Mask cases with no forecast; set the units to '%' if they are percent; or rename the "
            "dimension to 'threshold' if they are cumulative."
        )
    if order is not None:
        p = np.where(np.isnan(total), np.nan, np.minimum(p[order].cumsum(0)[:-1], 1))
    return [xr.Variable(block.dims, p)]
