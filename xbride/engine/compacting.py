"""Making the dask graph of many joined files small.

dask culls a graph layer by layer, which takes minutes with a layer for each file, and each task
costs about as much time as reading a megabyte.
"""

from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task

from xbride.engine.graph_copies import inliner

MOST_FILES = 8  # that one task reads


def compacted(array: da.Array, axis: int | None, most_bytes: int, most_steps: int) -> da.Array:
    """The same array in one layer, with neighbouring small chunks along `axis` read together."""
    whole = inliner(array)
    if axis is None or whole is None:  # interleaved files share their reads
        return _array(array.name, dict(array.dask), array.chunks, array)

    name, sizes = f"files-{array.name.rsplit('-', 1)[-1]}", array.chunks[axis]
    fitting = most_bytes // max(1, int(np.prod(array.chunksize)) * array.dtype.itemsize)
    count = max(1, min(MOST_FILES, fitting, most_steps // max(*sizes, 1)))
    groups = [range(i, min(i + count, len(sizes))) for i in range(0, len(sizes), count)]
    chunks = list(array.chunks)
    chunks[axis] = tuple(sum(sizes[i] for i in group) for group in groups)

    layer = {}
    for index in np.ndindex(*map(len, chunks)):
        before, after = index[:axis], index[axis + 1 :]
        reads = [whole((array.name, *before, i, *after)) for i in groups[index[axis]]]
        layer[name, *index] = Task((name, *index), _joined, List(*reads), axis)
    return _array(name, layer, tuple(chunks), array)


def is_plain_read(array: da.Array | None) -> bool:
    """Whether an array comes from `open_archive` by steps so cheap that repeating them is fine."""
    cheap = {"read", "files", "getitem", "transpose", "astype", "mul", "add"}
    return array is not None and {str(name).split("-")[0] for name in array.dask.layers} <= cheap


def _joined(blocks: list[np.ndarray], axis: int) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis)


def _array(name: str, layer: Any, chunks: Any, like: da.Array) -> da.Array:
    return da.Array(HighLevelGraph.from_collections(name, layer), name, chunks, meta=like)
