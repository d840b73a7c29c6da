"""Copies of dask graphs, so that a second pass reads the data again and does not hold it all.

`dask.graph_manipulation.bind` is meant for this, but leaves the references inside `Task` objects
pointing at the original graph. This is the one module that uses something private to dask.
"""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, Task, TaskRef

from xbride.engine.cutting import cut, everything
from xbride.engine.recipes import Chunks, Sizes, View

SERIES_BYTES = 2**28  # the most that one task holds of whole series


def reread(
    arrays: Sequence[da.Array], *, salt: object, after: Sequence[da.Array] = ()
) -> list[da.Array]:
    """The same arrays from tasks of their own, which start only once `after` is computed."""
    merged = HighLevelGraph.merge(*(array.dask for array in arrays))
    if any("p2p" in str(layer) for layer in merged.layers):
        return list(arrays)  # a shuffle is registered with the cluster by name: it cannot be copied
    keys = [list(flatten(array.__dask_keys__())) for array in arrays]
    graph = convert_legacy_graph(dict(da.Array.__dask_optimize__(merged, keys)))
    token = tokenize(salt, [array.name for array in (*arrays, *after)])

    def renamed(key: Any) -> Any:
        if isinstance(key, tuple):
            return (renamed(key[0]), *key[1:])
        return f"{key}-{token[:12]}"

    gate = f"first-pass-done-{token}"
    waits = [TaskRef(key) for array in after for key in flatten(array.__dask_keys__())]
    layer: dict[Any, Any] = {gate: Task(gate, _last, *waits, None)} if after else {}
    own = {key: node for key, node in graph.items() if key not in node.dependencies}  # no futures
    for key, node in own.items():
        copy = node.substitute(
            {d: renamed(d) for d in node.dependencies & own.keys()}, renamed(key)
        )
        first = not any(isinstance(own.get(d), Task | Alias) for d in node.dependencies)
        if after and first and isinstance(node, Task):
            copy = Task(renamed(key), _last, TaskRef(gate), copy)
        layer[renamed(key)] = copy

    shared = f"reread-{token}"
    needed: list[Any] = [*arrays, *after]
    copied = HighLevelGraph.from_collections(shared, layer, dependencies=needed)
    results = []
    for i, (array, chunk_keys) in enumerate(zip(arrays, keys, strict=True)):
        name = f"reread-{i}-{token}"
        aliases = {
            (name, *key[1:]): Alias((name, *key[1:]), renamed(key) if key in own else key)
            for key in chunk_keys
        }
        results.append(
            on_top_of(copied, {shared, array.name}, name, aliases, array.chunks, array.dtype)
        )
    return results


def _last(*values: Any) -> Any:
    return values[-1]


def for_whole_series(
    views: Sequence[View], sizes: Sizes, whole: Sequence[Hashable], chunking: Mapping[Any, Any]
) -> tuple[dict[Hashable, tuple[int, ...]], list[View]]:
    """Chunks that span `whole` and still fit in memory, and views that suit them.

    Where another dask array's chunks are much wider, each tile gets reads of its own, so that the
    wide chunks behind it can go at once.
    """
    chunks = {dim: chunking.get(dim, (n,)) for dim, n in sizes.items() if dim not in whole}
    widest = everything({dim: max(own) for dim, own in chunks.items()})
    share = SERIES_BYTES / max(1, *(view.nbytes(widest) for view in views))
    for dim, parts in cut(widest, widest, share, lambda *_: None).items():
        most = max(map(len, parts))
        split = (np.array_split(np.arange(n), math.ceil(n / most) or 1) for n in chunks[dim])
        chunks[dim] = tuple(len(part) for parts in split for part in parts)
    if share > 0.5:
        return chunks, list(views)
    return chunks, [
        View.of(Chunks(_tiled(xr.Variable(view.dims, view.recipe.array), chunks)))
        if isinstance(view.recipe, Chunks)
        else view
        for view in views
    ]


def _tiled(variable: xr.Variable, chunks: Mapping[Hashable, tuple[int, ...]]) -> xr.Variable:
    dim = next((d for d in variable.dims if len(chunks.get(d, ())) > 1), None)
    if dim is None:
        part = variable.data.map_blocks(np.copy, meta=variable.data)
        return xr.Variable(variable.dims, reread([part], salt="tile")[0])
    rest, ends = {d: c for d, c in chunks.items() if d != dim}, np.cumsum((0, *chunks[dim]))
    parts = [variable.isel({dim: slice(*span)}) for span in itertools.pairwise(ends)]
    return xr.Variable.concat([_tiled(part, rest) for part in parts], dim)


def on_top_of(
    graph: HighLevelGraph,
    needs: set[str],
    name: str,
    layer: dict[Any, Any],
    chunks: tuple[tuple[int, ...], ...],
    dtype: Any,
) -> da.Array:
    """An array made by one more layer, which uses the layers named in `needs`."""
    extended = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: needs})
    return da.Array(extended, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
