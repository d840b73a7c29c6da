"""Categories, such as below, near and above normal: the intervals between thresholds."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped


def category_names(count: int) -> list[str] | list[int]:
    return ["below", "near", "above"] if count == 3 else list(range(count))


def between(
    shares: xr.Variable, dim: Hashable, op: str, name: Hashable, ranks: np.ndarray
) -> xr.Variable:
    """From the shares beyond ascending thresholds along `dim`, those of the categories `ranks`."""
    sizes = {d: n for d, n in shares.sizes.items() if d != dim}
    outputs = [({name: ranks.size} | sizes, shares.dtype)]
    return Mapped(partial(_between, dim, op, name, ranks), sizes, outputs).on(
        [shares], "categories"
    )[0]


def _between(
    dim: Hashable, op: str, name: Hashable, ranks: np.ndarray, block: xr.Variable
) -> list[xr.Variable]:
    block = block.transpose(dim, ...)
    shares = block.values
    ends = (1, 0) if op[0] == ">" else (0, 1)
    padded = np.concatenate(
        [np.full_like(shares[:1], ends[0]), shares, np.full_like(shares[:1], ends[1])]
    )
    of_categories = np.abs(np.diff(padded, axis=0))[ranks]
    return [
        xr.Variable(
            (name, *block.dims[1:]), np.where(np.isnan(shares).any(0), np.nan, of_categories)
        )
    ]
