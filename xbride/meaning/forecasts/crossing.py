"""Quantiles that cross, as those of separate regressions do: they are sorted, and counted."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped
from xbride.meaning.conventions.messages import warn


class _Witness:
    """Warns once. Of lazy data it can only count the part that is being read."""

    def __init__(self, name: str, total: int) -> None:
        self.name = name
        self.total = total
        self.has_warned = False

    def __dask_tokenize__(self) -> tuple[str, int]:
        return self.name, self.total

    def saw(self, crossed: int, cases: int) -> None:
        if self.has_warned:
            return
        self.has_warned = True
        where = "" if cases == self.total else f" that were read together, of {self.total:,} in all"
        warn(_message(self.name, crossed, cases, where))


def in_order(forecast: xr.DataArray, dim: Hashable, name: str) -> xr.DataArray:
    """With each case's values ascending along `dim`. It stays lazy, and warns when it is read."""
    return _sorted(forecast, dim, _Witness(name, forecast.size // forecast.sizes[dim]))


def counted_in_order(forecast: xr.DataArray, dim: Hashable, name: str) -> xr.DataArray:
    """The same, but it reads the forecast now, to warn with the count of all cases."""
    sizes = {other: size for other, size in forecast.sizes.items() if other != dim}
    crossing = Mapped(partial(_crossing, dim), sizes, [(sizes, bool)])
    (crossed,) = crossing.on([forecast.variable], "crossing")
    if not (count := int(crossed.sum())):
        return forecast
    warn(_message(name, count, crossed.size, ""))
    return _sorted(forecast, dim, None)


def _message(name: str, crossed: int, cases: int, where: str) -> str:
    return (
        f"The quantiles of {name!r} cross in {crossed:,} of {cases:,} cases{where}, and are sorted "
        "there. If most cases do, check that the levels are in the order of the values."
    )


def _sorted(forecast: xr.DataArray, dim: Hashable, witness: _Witness | None) -> xr.DataArray:
    sizes = {other: size for other, size in forecast.sizes.items() if other != dim}
    outputs = [(dict(forecast.sizes), forecast.dtype)]
    sorting = Mapped(partial(_sorted_block, dim, witness), sizes, outputs)
    (ordered,) = sorting.on([forecast.variable], "sorted")
    return forecast.copy(data=ordered.data, deep=False)


def _crossing(dim: Hashable, block: xr.Variable) -> list[xr.Variable]:
    values = np.moveaxis(block.values, block.dims.index(dim), 0)
    others = [other for other in block.dims if other != dim]
    return [xr.Variable(others, (values[1:] < values[:-1]).any(0))]


def _sorted_block(dim: Hashable, witness: _Witness | None, block: xr.Variable) -> list[xr.Variable]:
    (crossed,) = _crossing(dim, block)
    if not (count := int(crossed.sum())):
        return [block]
    if witness is not None:
        witness.saw(count, crossed.size)
    return [xr.Variable(block.dims, np.sort(block.values, block.dims.index(dim)))]
