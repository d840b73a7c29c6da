"""Copies of dask graphs, so that a second pass reads the data again and does not hold it all.

`dask.graph_manipulation.bind` is meant for this, but leaves the references inside `Task` objects
pointing at the original graph.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, Task, TaskRef

from xbride.engine.boxes import on_top_of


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


def inliner(array: da.Array) -> Callable[[Any], Any] | None:
    """For each chunk's key, one task that needs no other; or None if chunks share any work."""
    graph = convert_legacy_graph(dict(array.dask))
    uses = Counter(key for node in graph.values() for key in node.dependencies)
    if any(count > 1 or key not in graph for key, count in uses.items()):
        return None

    def whole(key: Any) -> Any:
        node = graph[key]
        if isinstance(node, Alias):
            return whole(node.target)
        return node.substitute({used: whole(used) for used in node.dependencies})

    return whole


def _last(*values: Any) -> Any:
    return values[-1]
