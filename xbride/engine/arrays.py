"""Running a reduction on the bare arrays that `apply_ufunc` hands over, now or as a graph."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride.engine.mapping import chunking_of
from xbride.engine.memory import require_memory
from xbride.engine.reduction import Axes, Reduction, run_tiles
from xbride.engine.sharing import outputs_of


@dataclass(frozen=True)
class Input:
    """A variable to reduce. The kernels see its `core` dimensions whole, as its last axes."""

    variable: xr.Variable
    core: tuple[Hashable, ...] = ()
    from_earlier_pass: bool = False


def reduce_arrays(
    reduction: Reduction, inputs: Sequence[Input], dims: Sequence[Hashable], *arrays: Any
) -> Any:
    """The outputs, from arrays whose axes are their points, their cases and their core."""
    sizes = {d: n for item in inputs for d, n in item.variable.sizes.items() if d not in item.core}
    points = {dim: size for dim, size in sizes.items() if dim not in dims}
    if 0 in points.values():  # an empty region has nothing to read
        arrays = tuple(np.broadcast_to(np.zeros((), array.dtype), array.shape) for array in arrays)
    elif any(item.variable.chunks is not None for item in inputs):
        results: Sequence[Any] = _lazily(reduction, inputs, dims, sizes)
        return tuple(results) if len(results) > 1 else results[0]

    each = sum(output.nbytes for output in reduction.outputs.values())
    require_memory(each * math.prod(points.values()))
    expanded = []
    for item, array in zip(inputs, arrays, strict=True):
        cases = [slice(None) if dim in item.variable.dims else None for dim in dims] or [None]
        own_points = array.ndim - len(item.core) - sum(index is not None for index in cases)
        index = (*[None] * (len(points) - own_points), *[slice(None)] * own_points, *cases)
        expanded.append(array[index] if None in index else array)
    results = run_tiles(reduction, Axes(len(points), max(1, len(dims))), expanded)
    return tuple(results) if len(results) > 1 else results[0]


def _lazily(
    reduction: Reduction, inputs: Sequence[Input], dims: Sequence[Hashable], sizes: dict[Any, int]
) -> list[Any]:
    from xbride.engine.graph_copies import for_whole_series  # dask.array is slow to import
    from xbride.engine.lazy import view_of
    from xbride.engine.tasks import LazyPass

    views = [view_of(item.variable, item.from_earlier_pass) for item in inputs]
    if reduction.whole:
        chunking = chunking_of([item.variable for item in inputs])
        views = for_whole_series(views, sizes, dims, chunking)[1]
    return outputs_of(LazyPass(reduction, views, [item.core for item in inputs], dims))
