"""Making one pass over the bare arrays that `apply_ufunc` hands over, now or as a graph."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xbride.engine.memory import require_memory
from xbride.engine.plans import Pass
from xbride.engine.reduction import Arrays, Axes, run_tiles


def reduce_arrays(given: Pass, *arrays: Any) -> Any:
    """The outputs, from arrays whose axes are their points, their cases and their core."""
    if given.is_lazy:
        from xbride.engine.sharing import outputs_of  # dask.array is slow to import

        results = [variable.data for variable in outputs_of([given])[given].values()]
    else:
        results = list(_in_memory(given, arrays))
    return tuple(results) if len(results) > 1 else results[0]


def _in_memory(given: Pass, arrays: Sequence[np.ndarray]) -> Arrays:
    points = given.point_sizes
    if 0 in points.values():  # lazy arrays may be among them
        arrays = [np.broadcast_to(np.zeros((), array.dtype), array.shape) for array in arrays]
    point_bytes = sum(output.nbytes for output in given.reduction.outputs.values())
    require_memory(point_bytes * math.prod(points.values()))

    expanded = []
    for item, array in zip(given.inputs, arrays, strict=True):
        cases = [slice(None) if dim in item.variable.dims else None for dim in given.dims] or [None]
        point_axes = array.ndim - len(item.core) - sum(index is not None for index in cases)
        index = (*[None] * (len(points) - point_axes), *[slice(None)] * point_axes, *cases)
        expanded.append(array[index] if None in index else array)
    return run_tiles(given.reduction, Axes(len(points), max(1, len(given.dims))), expanded)
