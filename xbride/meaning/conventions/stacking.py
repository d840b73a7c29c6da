"""Several variables as one forecast: the members of an ensemble, or a mean and its spread."""

from collections.abc import Hashable, Mapping
from functools import partial, reduce

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped
from xbride.meaning.conventions.precision import Slack, in_units, in_units_of, slack_of
from xbride.meaning.conventions.units import PARAMETER, units_of


def as_members(arrays: Mapping[Hashable, xr.DataArray]) -> xr.DataArray:
    """One ensemble, in the units of the first, with the attributes that all share."""
    (first_name, first), *_ = arrays.items()
    members = {}
    for name, array in arrays.items():
        if set(array.dims) != set(first.dims) or "member" in array.dims:
            raise ValueError(
                f"{first_name!r} and {name!r} have the dimensions {first.dims} and {array.dims}, "
                "but members need the same ones, and no 'member' among them. Select along the rest."
            )
        members[str(name)] = in_units_of(array, first, f"The members {name!r} and {first_name!r}")
    shared = {
        key: value
        for key, value in first.attrs.items()
        if all(np.array_equal(value, member.attrs.get(key, ())) for member in members.values())
    }
    ensemble = stacked(members, "member").rename("forecast")
    ensemble.attrs = shared | {key: first.attrs[key] for key in first.attrs.keys() & {"units"}}
    return ensemble


def with_spread(mean: xr.DataArray, spread: xr.DataArray) -> xr.DataArray:
    """A normal forecast. The spread has the mean's labels, though perhaps fewer dimensions."""
    source = units_of(spread)
    target = units_of(mean)
    if source is not None and target is not None:
        spread = in_units(spread, source, target, "The spread and the mean", shifted=False)
    return stacked({"mean": mean, "spread": spread}, PARAMETER)


def stacked(arrays: Mapping[str, xr.DataArray], dim: str) -> xr.DataArray:
    """With the first one's labels. Unlike `xarray.concat`, it keeps a lazy array's recipe."""
    first = next(iter(arrays.values()))
    sizes = dict(first.sizes)
    dtype = np.result_type(np.float32, *(array.dtype for array in arrays.values()))
    outputs = [({dim: len(arrays), **sizes}, dtype)]
    variables = [array.variable for array in arrays.values()]
    (values,) = Mapped(partial(_stacked_blocks, dim), sizes, outputs).on(variables, "stacked")
    coords = first.coords.assign({dim: list(arrays)})
    joined = xr.DataArray(values, coords, name=first.name, attrs=first.attrs)
    joined.encoding = reduce(Slack.widest, map(slack_of, arrays.values())).encoding
    return joined


def _stacked_blocks(dim: str, *blocks: xr.Variable) -> list[xr.Variable]:
    sizes = dict(blocks[0].sizes)
    return [xr.Variable([dim, *sizes], np.stack([block.set_dims(sizes).data for block in blocks]))]
