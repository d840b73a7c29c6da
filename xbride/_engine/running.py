"""Carrying out passes and plans: now for arrays in memory, and as a graph for lazy ones."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xbride._engine.memory import require_memory
from xbride._engine.plans import Pass, Plan, Waiting
from xbride._engine.reduction import Arrays, Axes, run_tiles
from xbride._kernels.compiler.small_work import work_on

T = TypeVar("T")


def carried_out(plan: Plan[T]) -> T:
    """Return the plan's result. This builds graphs, and computes nothing."""
    while isinstance(plan, Waiting):
        from xbride._engine.sharing import outputs_of  # dask.array is slow to import

        plan = plan.resume(outputs_of(plan.passes))
    return plan.result


def computed_together(
    results: Mapping[str, xr.Dataset], compute: Callable[[xr.Dataset], xr.Dataset]
) -> dict[str, xr.Dataset]:
    """Compute the results at once, or the tasks that they share would run for each."""
    lazy = {
        f"{key} {name}": ([f"{key} {dim}" for dim in variable.dims], variable.data)
        for key, result in results.items()
        for name, variable in result.items()
    }
    done = compute(xr.Dataset(lazy))
    return {
        key: result.copy(data={name: done[f"{key} {name}"].data for name in result}).compute()
        for key, result in results.items()
    }


def reduce_arrays(given: Pass, *arrays: Any) -> Any:
    """The outputs, from arrays whose axes are their points, their cases and their core."""
    if given.is_lazy:
        from xbride._engine.sharing import outputs_of  # dask.array is slow to import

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
    with work_on(sum(array.nbytes for array in arrays)):
        return run_tiles(given.reduction, Axes(len(points), max(1, len(given.dims))), expanded)
