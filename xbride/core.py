"""The whole idea on one page: two generalized ufuncs, and the `apply_ufunc` that maps them.

    samples --bin_sums--> sums --add over chunks, files, jobs--> sums --components--> results

The signatures' axes are k points, s pooled cases, t steps, e edges, b bins, o outcomes, m moments
and r results; z is `BALLAST`. The loops are in `kernels`, and the equations in `formulas.py` there.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.plans import Finished, Input, Pass, Plan, Variables, Waiting
from xbride._engine.reduction import Reduction
from xbride._engine.running import reduce_arrays
from xbride._kernels.compiler.gufuncs import BALLAST, gufunc, template
from xbride._kernels.compiler.small_work import widened_if_small
from xbride._kernels.compiler.strips import runs_across_points, runs_along_pooled
from xbride._kernels.components import ESTIMATORS, RESULTS, components_loop
from xbride._kernels.sums import sums_loop, table_shape

# probabilities, outcomes, weights, memory order, edges, a shape -> sums, whether all were valid
_SUMS = gufunc("(k,s,t),(k,s,t),(k,s,t),(),(e),(b,o,m,z)->(k,b,o,m),(z)", outputs=2)(sums_loop)

# sums, estimator, a shape -> the score, REL, RES, UNC and the rest, each with its variance
_COMPONENTS = gufunc("(k,b,o,m),(),(r)->(r,k)")(components_loop)


def bin_sums(
    p: np.ndarray, y: np.ndarray, w: np.ndarray | None, edges: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Each point's table from (..., point, pooled, step) blocks, and whether they were valid."""
    core = table_shape(edges, w is not None)
    p, y = widened_if_small(p), widened_if_small(y)
    blocks = [p, y, np.broadcast_to(1.0, p.shape) if w is None else w]
    if runs_along_pooled(p):
        blocks = [block.swapaxes(-1, -2) for block in blocks]
    table = np.empty((*p.shape[:-2], *core))
    valid = np.ones((*p.shape[:-3], BALLAST), np.bool_)
    _SUMS(*blocks, runs_across_points(p), edges, template(*core, BALLAST), table, valid)
    return table, bool(valid.all())


def components(table: np.ndarray, estimator: str) -> dict[str, np.ndarray]:
    """The estimates, `n`, and the variances for independent, unweighted cases."""
    tables = np.ascontiguousarray(table).reshape(-1, *table.shape[-3:])
    results = np.empty((len(RESULTS), len(tables)))
    _COMPONENTS(tables, ESTIMATORS.index(estimator), template(len(RESULTS)), results)
    return dict(zip(RESULTS, results.reshape(len(RESULTS), *table.shape[:-3]), strict=True))


def reduce(reduction: Reduction, inputs: Sequence[Input], dims: Sequence[Hashable]) -> Variables:
    """Reduce over `dims`, of which the last counts as the steps. Lazy inputs give lazy results."""
    core_dims = [
        [dim for dim in dims if dim in item.variable.dims] + list(item.core) for item in inputs
    ]
    results = xr.apply_ufunc(
        partial(reduce_arrays, Pass(reduction, inputs, dims)),
        *(item.variable for item in inputs),
        input_core_dims=core_dims,
        output_core_dims=[list(output.sizes) for output in reduction.outputs.values()],
        dask="allowed",
        keep_attrs=False,
    )
    several = len(reduction.outputs) > 1
    return dict(zip(reduction.outputs, results if several else [results], strict=True))


def planned(
    reduction: Reduction, inputs: Sequence[Input], dims: Sequence[Hashable]
) -> Plan[Variables]:
    """As `reduce`, but a pass over lazy inputs waits for others that can share its reads."""
    wanted = Pass(reduction, inputs, dims)
    if not wanted.can_share_reads:
        return Finished(reduce(reduction, inputs, dims))
    return Waiting([wanted], lambda outputs: Finished(outputs[wanted]))
