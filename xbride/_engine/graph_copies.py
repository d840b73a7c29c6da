"""Copies of dask graphs, so that a second pass reads the data again and does not hold it all.

`dask.graph_manipulation.bind` is meant for this, but leaves the references inside `Task` objects
pointing at the original graph. This is the one module that uses something private to dask. Without
it, the archives of benchmarks/internals.py take up to five times the memory.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, Task, TaskRef
from numpy.typing import DTypeLike

from xbride._engine.cutting import cut
from xbride._engine.recipes import View
from xbride._engine.selections import Chunking, Selection, Sizes
from xbride._engine.sources import DaskInput

PASSES = "passes"  # begins the name of the layer that holds the tasks of passes
SERIES_BYTES = 2**28  # the most that one task holds of whole series

Layer = dict[Any, Any]  # dask's tasks, aliases and data, by their keys


def tasks_of(arrays: Sequence[da.Array]) -> Layer | None:
    """Return the tasks that make these arrays, unless they cannot be copied."""
    merged = HighLevelGraph.merge(*(array.dask for array in arrays))
    if any("p2p" in str(layer) for layer in merged.layers):
        return None  # a shuffle is registered with the cluster by name
    keys = [list(flatten(array.__dask_keys__())) for array in arrays]
    return dict(convert_legacy_graph(dict(da.Array.__dask_optimize__(merged, keys))))


def reread(
    arrays: Sequence[da.Array], *, salt: object, after: Sequence[da.Array] = ()
) -> list[da.Array]:
    """The same arrays from tasks of their own, which start only once `after` is computed."""
    if (graph := tasks_of(arrays)) is None:
        return list(arrays)
    keys = [list(flatten(array.__dask_keys__())) for array in arrays]
    token = tokenize(salt, [array.name for array in (*arrays, *after)])

    def renamed(key: Any) -> Any:
        if isinstance(key, tuple):
            return (renamed(key[0]), *key[1:])
        return f"{key}-{token[:12]}"

    gate = f"first-pass-done-{token}"
    waits = [TaskRef(key) for array in after for key in flatten(array.__dask_keys__())]
    layer: Layer = {gate: Task(gate, _last, *waits, None)} if after else {}
    # A future depends on its own key, and stays as it is.
    copyable = {key: node for key, node in graph.items() if key not in node.dependencies}
    for key, node in copyable.items():
        names = {needed: renamed(needed) for needed in node.dependencies & copyable.keys()}
        copy = node.substitute(names, renamed(key))
        is_first = not any(isinstance(copyable[needed], Task | Alias) for needed in names)
        if after and is_first and isinstance(node, Task):
            copy = Task(renamed(key), _last, TaskRef(gate), copy)
        layer[renamed(key)] = copy

    shared = f"reread-{token}"
    originals: list[Any] = [*arrays, *after]
    copied = HighLevelGraph.from_collections(shared, layer, dependencies=originals)
    results = []
    for i, (array, chunk_keys) in enumerate(zip(arrays, keys, strict=True)):
        name = f"reread-{i}-{token}"
        aliases: Layer = {
            (name, *key[1:]): Alias((name, *key[1:]), renamed(key) if key in copyable else key)
            for key in chunk_keys
        }
        results.append(
            on_top_of(copied, {shared, array.name}, name, aliases, array.chunks, array.dtype)
        )
    return results


def _last(*values: object) -> object:
    return values[-1]


def for_whole_series(
    views: Sequence[View], sizes: Sizes, whole: Sequence[Hashable], chunking: Chunking
) -> tuple[Chunking, list[View]]:
    """Chunks that span `whole` and still fit in memory, and views that suit them.

    Where another dask array's chunks are much wider, each new chunk gets reads of its own, so that
    the wide chunks behind it can go at once.
    """
    chunks = {dim: chunking.get(dim, (n,)) for dim, n in sizes.items() if dim not in whole}
    widest = Selection.everything({dim: max(lengths) for dim, lengths in chunks.items()})
    share = SERIES_BYTES / max(1, *(view.nbytes(widest) for view in views))
    for dim, parts in cut(widest, widest, share, lambda *_: None).items():
        most = max(map(len, parts))
        split = (np.array_split(np.arange(n), math.ceil(n / most) or 1) for n in chunks[dim])
        chunks[dim] = tuple(len(part) for parts in split for part in parts)
    if share > 0.5:
        return chunks, list(views)

    def narrowed(view: View) -> View:
        if not isinstance(view.recipe, DaskInput):
            return view
        return View.of(DaskInput(_read_apart(xr.Variable(view.dims, view.recipe.array), chunks)))

    return chunks, [narrowed(view) for view in views]


def _read_apart(variable: xr.Variable, chunks: Chunking) -> xr.Variable:
    dim = next((d for d in variable.dims if len(chunks.get(d, ())) > 1), None)
    if dim is None:
        part = variable.data.map_blocks(np.copy, meta=variable.data)
        return xr.Variable(variable.dims, reread([part], salt="apart")[0])
    rest = {other: lengths for other, lengths in chunks.items() if other != dim}
    ends = np.cumsum((0, *chunks[dim]))
    parts = [variable.isel({dim: slice(*span)}) for span in itertools.pairwise(ends)]
    return xr.Variable.concat([_read_apart(part, rest) for part in parts], dim)


def on_top_of(
    graph: HighLevelGraph,
    needs: set[str],
    name: str,
    layer: Layer,
    chunks: tuple[tuple[int, ...], ...],
    dtype: DTypeLike,
) -> da.Array:
    """An array made by one more layer, which uses the layers named in `needs`."""
    extended = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: needs})
    return da.Array(extended, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
