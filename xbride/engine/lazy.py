"""Between recipes and dask arrays, in both directions."""

import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xbride.engine.cutting import Index, boxes, everything
from xbride.engine.recipes import Chunks, Held, Recipe, View
from xbride.engine.workspace import Workspace

Chunking = Mapping[Hashable, tuple[int, ...]]


class CountsAsDask(type):
    """For subclasses of dask's array. xarray would otherwise refuse to mix the two types."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is da.Array

    def __hash__(cls) -> int:
        return hash(da.Array)


class RecipeArray(da.Array, metaclass=CountsAsDask):
    """A dask array that remembers its recipe through copies, selections and transposes.

    Any other operation gives a plain dask array of the same values.
    """

    source: View
    made_as: str  # assigning to items changes an array, and its name

    def _with(self, array: da.Array, view: View) -> da.Array:
        return _remembering(array, view) if self.name == self.made_as else array

    def copy(self) -> da.Array:
        return self._with(super().copy(), self.source)

    __copy__ = copy

    def transpose(self, *axes: Any) -> da.Array:
        order = list(axes[0] if len(axes) == 1 and isinstance(axes[0], Iterable) else axes)
        names = tuple(self.source.axes[i] for i in order or range(self.ndim)[::-1])
        return self._with(super().transpose(*axes), replace(self.source, dims=names, axes=names))

    def __getitem__(self, index: Any) -> da.Array:
        array, keys = (
            super().__getitem__(index),
            list(index) if isinstance(index, tuple) else [index],
        )
        rest = [slice(None)] * (self.ndim - sum(key is not ... for key in keys))
        at = next((i for i, key in enumerate(keys) if key is ...), len(keys))
        keys[at : at + 1] = rest
        if not all(isinstance(key, slice | int | np.integer | np.ndarray) for key in keys):
            return array
        if any(np.ndim(key) > 1 for key in keys):  # a mask over several axes
            return array
        view = self.source.select(keys) if len(keys) == self.ndim else None
        same = view is not None and tuple(view.sizes.values()) == array.shape
        return self._with(array, view) if view is not None and same else array


def view_of(variable: xr.Variable, earlier: bool = False) -> View:
    """The recipe of any variable."""
    data = variable.data
    if isinstance(data, RecipeArray) and data.name == data.made_as:
        return replace(data.source, dims=variable.dims)
    return View.of(Held(variable) if variable.chunks is None else Chunks(variable, earlier))


def chunks_behind(views: Iterable[View]) -> list[Chunks]:
    """The other dask arrays that some views read."""
    leaves = {leaf.token: leaf for view in views for leaf, _ in view.leaves({})}
    return [leaf for leaf in leaves.values() if isinstance(leaf, Chunks)]


def keys_behind(views: Iterable[View], index: Index) -> list[tuple]:
    leaves = (pair for view in views for pair in view.leaves(index))
    found = (key for leaf, own in leaves if isinstance(leaf, Chunks) for key in leaf.keys(own))
    return list(dict.fromkeys(found))


def as_variables(recipe: Recipe, label: str, chunking: Chunking) -> list[xr.Variable]:
    """A recipe's outputs as dask arrays.

    One that reads other dask arrays forgets its recipe. Each of their chunks is then worked on as
    it comes, and does not wait in memory for a large task.
    """
    name, foreign = f"{label}-{recipe.token}", chunks_behind(recipe.inputs)
    chunks = tuple(chunking.get(dim, (size,)) for dim, size in recipe.sizes.items())
    blocks, meta = _Blocks(recipe), np.empty((0,) * len(chunks), object)
    if foreign or not chunks:
        source = f"recipe-{name}"
        layer: dict[Any, Any] = {source: DataNode(source, blocks)}
        cuts = {
            dim: np.split(np.arange(size), np.cumsum(own)[:-1])
            for (dim, size), own in zip(recipe.sizes.items(), chunks, strict=True)
        }
        for at, box in zip(np.ndindex(*map(len, chunks)), boxes({}, cuts), strict=True):
            keys = keys_behind(recipe.inputs, recipe.reads(box)) if foreign else []
            given = List(*map(TaskRef, keys))
            layer[name, *at] = Task((name, *at), _made, TaskRef(source), Wanted(box, keys), given)
        graph = HighLevelGraph.from_collections(name, layer, [leaf.array for leaf in foreign])
        made = da.Array(graph, name, chunks, meta=meta)
    else:  # a layer that is not spelled out until it is computed, which usually is never
        made = da.from_array(blocks, chunks, name=name, asarray=False, fancy=False, meta=meta)

    variables = []
    for i, (sizes, dtype) in enumerate(recipe.outputs):
        added = {dim: size for dim, size in sizes.items() if dim not in recipe.sizes}
        array = da.blockwise(
            *(operator.getitem, tuple(sizes), made, tuple(recipe.sizes), i, None),
            new_axes=added,
            name=f"{label}{i}-{recipe.token}",
            align_arrays=False,
            meta=np.empty((0,) * len(sizes), dtype),
        )
        fused = all(leaf.earlier for leaf in foreign)
        variables.append(
            xr.Variable(sizes, _remembering(array, View.of(recipe, i)) if fused else array)
        )
    return variables


@dataclass(frozen=True)
class Wanted:
    """A task's box, and the names of the chunks that it is given."""

    box: Index
    keys: Sequence[tuple]

    def workspace(self, chunks: Sequence[np.ndarray]) -> Workspace:
        return Workspace(dict(zip(self.keys, chunks, strict=True)))


class _Blocks:
    """A recipe as `dask.array.from_array` wants it. Each block is the list of outputs."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.shape = recipe, tuple(recipe.sizes.values())
        self.ndim, self.dtype = len(self.shape), np.dtype(object)

    def __getitem__(self, slices: tuple[slice, ...]) -> list[np.ndarray]:
        whole = everything(self.recipe.sizes).items()
        box = {dim: own[part] for (dim, own), part in zip(whole, slices, strict=True)}
        return _made(self, Wanted(box, []), [])


def _made(blocks: _Blocks, wanted: Wanted, chunks: Sequence[np.ndarray]) -> list[np.ndarray]:
    with wanted.workspace(chunks) as work:
        return blocks.recipe.take(wanted.box, work)


def _remembering(array: da.Array, view: View) -> da.Array:
    result = RecipeArray(array.dask, array.name, array.chunks, meta=array)
    result.source, result.made_as = view, array.name
    return result
