"""Recipes: lazy arrays that can make any selection of themselves, on the spot.

A task that holds a recipe reads, converts, counts and sums without handing anything to the
scheduler. So nothing piles up, a second pass simply asks again, and a task can be of any size.
"""

import itertools
import math
import uuid
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbride.engine.cutting import Grain, Index, bands, boxes, cut, everything, outer
from xbride.engine.workspace import Workspace

PIECE_BYTES = 2**24  # of inputs that a recipe works on at a time: enough to outweigh Python

Sizes = dict[Hashable, int]
Layout = tuple[Sizes, np.dtype]


class Recipe:
    """Makes `outputs` from `inputs`, for any ascending positions along the dimensions in `sizes`.

    The outputs' other dimensions are made whole, and the inputs' other dimensions are read whole.
    """

    token: str
    sizes: Sizes
    outputs: Sequence[Layout]
    inputs: Sequence["View"] = ()

    def reads(self, index: Index) -> Index:
        """The positions in the inputs that it takes to make `index`."""
        return index

    def make(self, index: Index, blocks: list[xr.Variable], work: Workspace) -> list[np.ndarray]:
        raise NotImplementedError

    def grain(self, dim: Hashable, index: Index) -> Grain | None:
        return grain_of(self.inputs, dim, index)

    @property
    def work(self) -> float:
        """The bytes that are read to make all of it."""
        return sum(view.work for view in self.inputs) or _nbytes(*self.outputs[0])

    def take(self, index: Index, work: Workspace) -> list[np.ndarray]:
        """The outputs at `index`, made piece by piece."""
        if self.token in work.held and (found := self._from_held(index, *work.held[self.token])):
            return found
        shapes = [
            [index[d].size if d in index else n for d, n in s.items()] for s, _ in self.outputs
        ]
        results = [np.empty(s, dtype) for s, (_, dtype) in zip(shapes, self.outputs, strict=True)]
        if not all(positions.size for positions in index.values()):
            return results
        for piece in boxes(index, cut(index, index, PIECE_BYTES / self._held(index), self.grain)):
            parts = bands(piece, piece, self._held(piece), self.grain)
            with work.banded(len(parts) > 1):
                for part in parts:
                    read = self.reads(part)
                    made = self.make(part, [view.take(read, work) for view in self.inputs], work)
                    if all(part[dim].size == index[dim].size for dim in index):
                        return made
                    for i, (result, values) in enumerate(zip(results, made, strict=True)):
                        result[self._within(i, part, index, result.shape)] = values
        return results

    def _held(self, index: Index) -> float:
        read = self.reads(index)
        return max(1, sum(view.nbytes(read) for view in self.inputs))

    def _within(self, output: int, part: Index, index: Index, shape: tuple[int, ...]) -> tuple:
        dims = self.outputs[output][0]
        places = (np.searchsorted(index[d], part[d]) if d in index else slice(None) for d in dims)
        return outer(places, shape)

    def _from_held(self, part: Index, index: Index, made: list[np.ndarray]) -> list[np.ndarray]:
        if not all(np.isin(part[dim], index[dim], assume_unique=True).all() for dim in part):
            return []
        return [values[self._within(i, part, index, values.shape)] for i, values in enumerate(made)]


@dataclass(frozen=True, eq=False)
class View:
    """One output of a recipe: selected, transposed and renamed.

    `axes` are the recipe's names for `dims`. `picks` has the positions along all of its axes.
    """

    recipe: Recipe
    output: int
    dims: tuple[Hashable, ...]
    axes: tuple[Hashable, ...]
    picks: Index

    @classmethod
    def of(cls, recipe: Recipe, output: int = 0) -> "View":
        sizes = recipe.outputs[output][0]
        return cls(recipe, output, tuple(sizes), tuple(sizes), everything(sizes))

    @property
    def sizes(self) -> Sizes:
        return {dim: self.picks[axis].size for dim, axis in zip(self.dims, self.axes, strict=True)}

    @property
    def dtype(self) -> np.dtype:
        return self.recipe.outputs[self.output][1]

    @property
    def work(self) -> float:
        shares = (self.picks[axis].size / max(1, n) for axis, n in self.recipe.sizes.items())
        return self.recipe.work * math.prod(shares)

    def __dask_tokenize__(self) -> Any:
        from dask.base import tokenize

        return tokenize(self.recipe.token, self.output, self.dims, self.axes, self.picks)

    def nbytes(self, index: Index) -> int:
        sizes = {dim: index[dim].size if dim in index else n for dim, n in self.sizes.items()}
        return _nbytes(sizes, self.dtype)

    def select(self, keys: Sequence[Any]) -> "View":
        """Index each axis by a slice, a list of positions, or one position, which drops it."""
        picked = {axis: self.picks[axis][key] for axis, key in zip(self.axes, keys, strict=True)}
        axes = tuple(axis for axis in self.axes if picked[axis].ndim)
        picks = self.picks | {axis: np.atleast_1d(part) for axis, part in picked.items()}
        return replace(self, dims=axes, axes=axes, picks=picks)

    def grain(self, dim: Hashable, index: Index) -> Grain | None:
        axis = self.axes[self.dims.index(dim)]
        if axis not in self.recipe.sizes:
            return Grain(np.zeros(index[dim].size, int), firm=True)
        wanted = self._wanted(index)
        return self.recipe.grain(axis, {name: wanted[name] for name in self.recipe.sizes})

    def leaves(self, index: Index) -> Iterator[tuple[Recipe, Index]]:
        """The recipes with no inputs that this selection reads, the most work first."""
        asked = self._asked(self._wanted(index))
        if not self.recipe.inputs:
            yield self.recipe, asked
        read = self.recipe.reads(asked)
        for view in sorted(self.recipe.inputs, key=lambda view: -view.work):
            yield from view.leaves(read)

    def take(self, index: Index, work: Workspace, hold: bool = False) -> xr.Variable:
        """The values at `index`, and whole along dimensions that it lacks."""
        wanted = self._wanted(index)
        asked = self._asked(wanted)
        made = self.recipe.take(asked, work)
        if hold:
            work.held.setdefault(self.recipe.token, (asked, made))
        places = [np.searchsorted(asked[a], p) if a in asked else p for a, p in wanted.items()]
        values, names = made[self.output], list(wanted)
        values = values[outer(places, values.shape)]
        order = [names.index(axis) for axis in self.axes]
        values = values.transpose(*(i for i in range(len(names)) if i not in order), *order)
        return xr.Variable(
            self.dims, values[(0,) * (len(names) - len(order)) + (...,)], fastpath=True
        )

    def _wanted(self, index: Index) -> Index:
        own = zip(self.dims, self.axes, strict=True)
        return self.picks | {axis: self.picks[axis][index[d]] for d, axis in own if d in index}

    def _asked(self, wanted: Index) -> Index:
        return {
            axis: p if ((p := wanted[axis])[1:] > p[:-1]).all() else np.unique(p)
            for axis in self.recipe.sizes
        }


class Held(Recipe):
    """An array in memory. It is copied, as dask would: its owner may change it later."""

    def __init__(self, variable: xr.Variable) -> None:
        from dask.base import tokenize

        self.values = _snapshot(np.asarray(variable.data))
        self.sizes = dict(variable.sizes)
        self.outputs = [(self.sizes, self.values.dtype)]
        small = self.values.nbytes < 2**24
        self.token = tokenize(variable.dims, self.values) if small else uuid.uuid4().hex

    def make(self, index: Index, blocks: list[xr.Variable], work: Workspace) -> list[np.ndarray]:
        return [self.values[outer(index.values(), self.values.shape)]]


class Chunks(Recipe):
    """Any other dask array. The task depends on the `keys` that it needs.

    `earlier` marks the result of an earlier pass, which a second pass waits for.
    """

    def __init__(self, variable: xr.Variable, earlier: bool = False) -> None:
        self.array, self.sizes, self.earlier = variable.data, dict(variable.sizes), earlier
        self.name, self.outputs = self.array.name, [(self.sizes, self.array.dtype)]
        self.token = f"{self.name}{variable.dims}"
        self.starts = {d: np.cumsum((0, *c)) for d, c in variable.chunksizes.items()}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"array": None}

    def grain(self, dim: Hashable, index: Index) -> Grain:
        return Grain(np.searchsorted(self.starts[dim], index[dim], "right") - 1)

    def keys(self, index: Index) -> list[tuple]:
        blocks = (np.unique(self.grain(dim, index).codes).tolist() for dim in self.sizes)
        return list(itertools.product([self.name], *blocks))

    def make(self, index: Index, blocks: list[xr.Variable], work: Workspace) -> list[np.ndarray]:
        codes, result = [self.grain(dim, index).codes for dim in self.sizes], None
        keys = self.keys(index)
        for key in keys:
            chunk = np.asarray(work.chunks[key])
            places = [np.flatnonzero(own == i) for own, i in zip(codes, key[1:], strict=True)]
            inside = zip(self.sizes, places, key[1:], strict=True)
            part = chunk[
                outer((index[d][p] - self.starts[d][i] for d, p, i in inside), chunk.shape)
            ]
            if len(keys) == 1:
                return [part]
            result = _empty_like(part, [own.size for own in codes]) if result is None else result
            result[outer(places, result.shape)] = part
        return [np.asarray(result)]


def grain_of(views: Sequence[View], dim: Hashable, index: Index) -> Grain | None:
    """A firm grain of any view, or else that of the one which is the most work."""
    views = sorted((view for view in views if dim in view.dims), key=lambda view: -view.work)
    grains = [view.grain(dim, index) for view in views]
    return next((grain for grain in grains if grain and grain.firm), grains[0] if grains else None)


def _nbytes(sizes: Mapping[Hashable, int], dtype: np.dtype) -> int:
    return math.prod(sizes.values()) * dtype.itemsize


def _snapshot(values: np.ndarray) -> np.ndarray:
    """A copy in the same memory order, which takes no room along axes that were broadcast."""
    if all(values.strides):
        return values.copy(order="K")
    distinct = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]
    return np.broadcast_to(distinct.copy(order="K"), values.shape)


def _empty_like(part: np.ndarray, shape: list[int]) -> np.ndarray:
    """In the part's own memory order, with the axes that parts are stacked on outermost."""
    order = sorted(range(part.ndim), key=lambda i: (part.shape[i] > 1, -abs(part.strides[i])))
    return np.empty([shape[i] for i in order], part.dtype).transpose(np.argsort(order))
