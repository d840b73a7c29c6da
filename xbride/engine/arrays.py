"""Running a reduction on the bare arrays that `apply_ufunc` hands over, now or as a graph."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xbride.engine.memory import require_memory
from xbride.engine.reduction import Axes, Reduction, run_tiles

_WAY_OUT = (
    "Chunk the inputs, as with ds.chunk(), and write the lazy result with to_zarr; "
    "or ask for fewer points or bins at a time."
)


@dataclass(frozen=True)
class Input:
    """A variable to reduce. The kernels see its `core` dimensions whole, as its last axes."""

    variable: xr.Variable
    core: tuple[Hashable, ...] = ()
    from_earlier_pass: bool = False


def reduce_arrays(
    reduction: Reduction, inputs: Sequence[Input], dims: Sequence[Hashable], *arrays: Any
) -> Any:
    points = {d for item in inputs for d in item.variable.dims if d not in (*dims, *item.core)}
    axes = Axes(len(points), max(1, len(dims)))
    expanded = []
    for item, array in zip(inputs, arrays, strict=True):
        cases = [slice(None) if dim in item.variable.dims else None for dim in dims] or [None]
        own_points = array.ndim - len(item.core) - sum(index is not None for index in cases)
        index = (*[None] * (axes.points - own_points), *[slice(None)] * own_points, *cases)
        expanded.append(array[index] if None in index else array)

    if any(item.variable.chunks is not None for item in inputs):
        from xbride.engine.graph import build_graph  # dask.array is slow to import

        after = [i for i, item in enumerate(inputs) if item.from_earlier_pass]
        results: Sequence[Any] = build_graph(reduction, axes, expanded, after)
    else:
        each = sum(output.nbytes for output in reduction.outputs.values())
        require_memory(each * math.prod(axes.shape(expanded)[: axes.points]), _WAY_OUT)
        results = run_tiles(reduction, axes, expanded)
    return tuple(results) if len(results) > 1 else results[0]
