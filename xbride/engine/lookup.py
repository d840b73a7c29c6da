"""Looking up one dimension through an array of positions, with a task for each block of them."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

MERGED_STEPS = 32  # at most this many of the first dimension are merged into one block
MERGED_BYTES = 2**23


def gather(
    source: xr.Variable,
    dim: Hashable,
    positions: xr.Variable,
    like: xr.Variable,
    rereading: float = 0,
) -> xr.Variable:
    """`source` at `positions` along `dim`, and NaN where they are negative.

    The result is lazy if `source` or `like` is, and its chunks follow those of `like`.

    Each block reads its own copy of the source if that comes to at most `rereading` bytes in all.
    Otherwise dask makes all blocks of a chunk as soon as it has that chunk, and keeps them.
    """
    rest = [name for name in source.dims if name != dim]
    dtype = np.result_type(source.dtype, np.float32) if (positions < 0).any() else source.dtype
    if source.chunks is None and like.chunks is not None:
        source = source.chunk(
            {name: like.chunksizes.get(name, -1) for name in rest} | {dim: "auto"}
        )
    data = source.transpose(dim, *rest).data
    if source.chunks is None:
        found = _Take(positions.values, (0,), dtype)([data])
    else:
        found = _lazy_take(data, positions, like.chunksizes, dtype, rereading)
    return xr.Variable([*positions.dims, *rest], found, source.attrs)


@dataclass(frozen=True)
class _Take:
    """Fills a block of positions from the chunks that begin at `starts`."""

    positions: np.ndarray
    starts: tuple[int, ...]
    dtype: np.dtype
    rest: tuple[int, ...] = ()

    def __call__(self, chunks: Sequence[np.ndarray]) -> np.ndarray:
        rest = chunks[0].shape[1:] if chunks else self.rest
        flat = self.positions.ravel()
        block = np.empty((flat.size, *rest), self.dtype)
        if (flat < 0).any():
            block[flat < 0] = np.nan
        for start, chunk in zip(self.starts, chunks, strict=True):
            for i in np.flatnonzero((flat >= start) & (flat < start + len(chunk))):
                block[i] = chunk[flat[i] - start]
        return block.reshape(self.positions.shape + rest)


def _lazy_take(
    data: Any,
    positions: xr.Variable,
    like: Mapping[Hashable, tuple[int, ...]],
    dtype: np.dtype,
    rereading: float,
) -> Any:
    from dask.base import tokenize
    from dask.task_spec import List, Task, TaskRef

    from xbride.engine.boxes import on_top_of
    from xbride.engine.graph_copies import inliner

    chunks = [like.get(dim, (size,)) for dim, size in positions.sizes.items()]
    if chunks:
        others = math.prod(max(sizes) for sizes in (*chunks[1:], *data.chunks[1:])) * dtype.itemsize
        fitting = max(1, MERGED_BYTES // max(1, others))
        chunks[0] = _regrouped(chunks[0], min(MERGED_STEPS, fitting), 8 * fitting)

    name = f"gather-{tokenize(data, positions.values, chunks, rereading)}"
    bounds = np.cumsum((0, *data.chunks[0]))
    cuts = [list(itertools.starmap(slice, itertools.pairwise(np.cumsum((0, *c))))) for c in chunks]
    blocks = {}
    for index in np.ndindex(*map(len, chunks)):
        block = positions.values[(*(cut[i] for cut, i in zip(cuts, index, strict=True)), ...)]
        needed = np.unique(np.searchsorted(bounds, block[block >= 0], side="right") - 1).tolist()
        starts = tuple(bounds[needed].tolist())
        for rest in np.ndindex(*data.numblocks[1:]):
            shape = tuple(sizes[i] for sizes, i in zip(data.chunks[1:], rest, strict=True))
            keys = [(data.name, i, *rest) for i in needed]
            blocks[name, *index, *rest] = _Take(block, starts, dtype, shape), keys

    reads = sum(len(keys) for _, keys in blocks.values())
    affordable = 0 < reads * math.prod(data.chunksize) * data.itemsize <= rereading
    fetch = (inliner(data) if affordable else None) or TaskRef
    layer = {key: Task(key, take, List(*map(fetch, keys))) for key, (take, keys) in blocks.items()}
    return on_top_of(data.dask, {data.name}, name, layer, (*chunks, *data.chunks[1:]), dtype)


def _regrouped(sizes: Sequence[int], fewest: int, most: int) -> tuple[int, ...]:
    """Chunks merged while they stay within `fewest`, and cut where they exceed `most`."""
    merged: list[int] = []
    for size in sizes:
        if merged and merged[-1] + size <= fewest:
            merged[-1] += size
        else:
            merged += [min(most, size - start) for start in range(0, max(size, 1), most)]
    return tuple(merged)
