"""Recipes for arrays that xbride did not open: one in memory, and any dask array."""

import itertools
import uuid
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr
from dask.base import tokenize

from xbride._engine.cutting import ChunkIds
from xbride._engine.recipes import Recipe
from xbride._engine.selections import Picks, RecipeSelection, outer
from xbride._engine.workspace import ChunkKey, Workspace
from xbride._kernels.compiler.small_work import unbroadcast

MOST_HASHED_BYTES = 2**24  # a larger array gets a random token, as hashing it would take long


class InMemory(Recipe):
    """It is copied, as dask would: its owner may change it later."""

    def __init__(self, variable: xr.Variable) -> None:
        self.values = _snapshot(np.asarray(variable.data))
        self.sizes = dict(variable.sizes)
        self.outputs = [(self.sizes, self.values.dtype)]
        small = self.values.nbytes < MOST_HASHED_BYTES
        self.token = tokenize(variable.dims, self.values) if small else uuid.uuid4().hex

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        return [self.values[outer(selection.values(), self.values.shape)]]


class InChunks(Recipe):
    """A dask array. A subclass says where a task gets its `chunks`."""

    def __init__(self, variable: xr.Variable) -> None:
        self.name = variable.data.name
        self.sizes = dict(variable.sizes)
        self.outputs = [(self.sizes, variable.dtype)]
        self.token = f"{self.name}{variable.dims}"
        self.starts = {dim: np.cumsum((0, *sizes)) for dim, sizes in variable.chunksizes.items()}

    def chunks(self, selection: RecipeSelection, work: Workspace) -> Iterator[np.ndarray]:
        """Give those that a selection needs, in the order of their `keys`."""
        raise NotImplementedError

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds:
        return ChunkIds(np.searchsorted(self.starts[dim], picks[dim], "right") - 1)

    def keys(self, selection: RecipeSelection) -> list[ChunkKey]:
        ids = (np.unique(self.chunk_ids(dim, selection).ids).tolist() for dim in self.sizes)
        return list(itertools.product([self.name], *ids))

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        ids = {dim: self.chunk_ids(dim, selection).ids for dim in self.sizes}
        keys = self.keys(selection)
        result = None
        for key, chunk in zip(keys, self.chunks(selection, work), strict=True):
            in_result = []
            in_chunk = []
            for dim, i in zip(self.sizes, key[1:], strict=True):
                in_result.append(np.flatnonzero(ids[dim] == i))
                in_chunk.append(selection[dim][in_result[-1]] - self.starts[dim][i])
            part = chunk[outer(in_chunk, chunk.shape)]
            if len(keys) == 1:
                return [part]
            if result is None:
                result = _empty_like(part, [positions.size for positions in selection.values()])
            result[outer(in_result, result.shape)] = part
        return [np.asarray(result)]


class DaskInput(InChunks):
    """A task depends on the `keys` of the chunks that it needs, and finds them in its workspace."""

    def __init__(self, variable: xr.Variable, from_earlier_pass: bool = False) -> None:
        super().__init__(variable)
        self.array = variable.data
        self.from_earlier_pass = from_earlier_pass
        self.is_one_chunk = self.array.npartitions == 1

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"array": None}  # a task needs no graph

    def chunks(self, selection: RecipeSelection, work: Workspace) -> Iterator[np.ndarray]:
        return (np.asarray(work.chunks[key]) for key in self.keys(selection))


def _snapshot(values: np.ndarray) -> np.ndarray:
    """A copy in the same memory order, which takes no room along axes that were broadcast."""
    if all(values.strides):
        return values.copy(order="K")
    return np.broadcast_to(unbroadcast(values).copy(order="K"), values.shape)


def _empty_like(part: np.ndarray, shape: list[int]) -> np.ndarray:
    """In the part's own memory order, with the axes that parts are stacked on outermost."""
    order = sorted(range(part.ndim), key=lambda i: (part.shape[i] > 1, -abs(part.strides[i])))
    return np.empty([shape[i] for i in order], part.dtype).transpose(np.argsort(order))
