"""Positions along dimensions. Each type states what it promises."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from types import EllipsisType
from typing import Self

import numpy as np

Sizes = dict[Hashable, int]
Chunking = dict[Hashable, tuple[int, ...]]  # as xarray's `chunksizes`
Cuts = dict[Hashable, list[np.ndarray]]  # for some dimensions, the positions in each part
Indexer = tuple[np.ndarray | slice | int | EllipsisType, ...]  # into an array that is at hand


class Picks(dict[Hashable, np.ndarray]):
    """Positions as a user may ask for them: in any order, and with repeats.

    They are 1-D, and not negative. A dimension that is left out is taken whole.
    """

    @classmethod
    def everything(cls, sizes: Mapping[Hashable, int]) -> Self:
        return cls({dim: np.arange(size) for dim, size in sizes.items()})

    def replacing(self, changes: Mapping[Hashable, np.ndarray]) -> Self:
        return type(self)({**self, **changes})

    def only(self, dims: Iterable[Hashable]) -> Self:
        return type(self)({dim: self[dim] for dim in dims})

    def count(self, dims: Iterable[Hashable] | None = None) -> int:
        """The number of combinations of the positions along `dims`, by default along all."""
        return math.prod(self[dim].size for dim in (self if dims is None else dims))

    def sizes_in(self, sizes: Mapping[Hashable, int]) -> Sizes:
        """What is left of an array with these `sizes`."""
        return {dim: self[dim].size if dim in self else size for dim, size in sizes.items()}


class Selection(Picks):
    """Positions that ascend and do not repeat, as a file is best read.

    Dimensions that an array lacks are ignored, so one selection serves all inputs of a task.
    """

    def parts(self, cuts: Cuts) -> list[Self]:
        """Each combination of the parts in `cuts`."""
        combinations = itertools.product(*cuts.values())
        return [self.replacing(dict(zip(cuts, parts, strict=True))) for parts in combinations]

    def offsets_in(self, larger: "Selection", dims: Iterable[Hashable]) -> list[np.ndarray | slice]:
        """Where this lies in a block of a `larger` selection, along each of the block's `dims`."""
        return [
            np.searchsorted(larger[dim], self[dim]) if dim in larger else slice(None)
            for dim in dims
        ]


class RecipeSelection(Selection):
    """A selection of one recipe's outputs: it has just the recipe's dimensions, in their order."""


def as_indexer(positions: np.ndarray) -> slice | np.ndarray:
    """A slice, where one selects the same: it copies nothing and keeps dask's chunks."""
    if positions.size < 2:
        return slice(positions[0], positions[0] + 1) if positions.size else slice(0, 0)
    step = int(positions[1] - positions[0])
    if step == 0 or (positions[1:] - positions[:-1] != step).any():
        return positions
    stop = int(positions[-1]) + (1 if step > 0 else -1)
    return slice(int(positions[0]), stop if stop >= 0 else None, step)


def outer(positions: Iterable[np.ndarray | slice], shape: tuple[int, ...]) -> Indexer:
    """A NumPy index for all combinations of the positions. It gives a view where it can."""
    parts = [as_indexer(part) if isinstance(part, np.ndarray) else part for part in positions]
    listed = [i for i, part in enumerate(parts) if isinstance(part, np.ndarray)]
    if len(listed) > 1:
        span = range(listed[0], listed[-1] + 1)
        parts[span.start : span.stop] = np.ix_(*(np.arange(shape[i])[parts[i]] for i in span))
    return (*parts, ...)
