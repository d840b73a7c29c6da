"""Between recipes and dask arrays, in both directions."""

import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xbride._engine.own_chunks import OwnChunks
from xbride._engine.recipes import Recipe, View
from xbride._engine.selections import RecipeSelection, Selection
from xbride._engine.sources import DaskInput, InMemory
from xbride._engine.workspace import ChunkKey, Workspace
from xbride._kernels.compiler.small_work import work_on


class CountsAsDask(type):
    """For subclasses of dask's array. xarray would otherwise refuse to mix the two types."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is da.Array

    def __hash__(cls) -> int:
        return hash(da.Array)


class RecipeArray(da.Array, metaclass=CountsAsDask):
    """A dask array that remembers its recipe through copies, selections and transposes.

    Any other operation gives a plain dask array of the same values. With those alone, an archive
    takes up to twice the time and the memory (benchmarks/internals.py).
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
        array = super().__getitem__(index)
        keys = _key_of_each_axis(index, self.ndim)
        if keys is None:
            return array
        view = self.source.indexed(keys)
        return self._with(array, view) if tuple(view.sizes.values()) == array.shape else array


def _key_of_each_axis(index: Any, ndim: int) -> list[slice | int | np.ndarray] | None:
    """None for an index that a view cannot follow, such as a new axis or a mask over several."""
    keys = list(index) if isinstance(index, tuple) else [index]
    rest = [slice(None)] * (ndim - sum(key is not ... for key in keys))
    at = next((i for i, key in enumerate(keys) if key is ...), len(keys))
    keys[at : at + 1] = rest
    if not all(isinstance(key, slice | int | np.integer | np.ndarray) for key in keys):
        return None
    if len(keys) != ndim or any(np.ndim(key) > 1 for key in keys):
        return None
    return keys


def view_of(variable: xr.Variable, from_earlier_pass: bool = False) -> View:
    """The recipe of any variable."""
    if variable.chunks is None:
        return View.of(InMemory(variable))
    data = variable.data if from_earlier_pass else with_recipe(variable)
    if _has_recipe(data):
        return replace(data.source, dims=variable.dims)
    return View.of(DaskInput(variable, from_earlier_pass))


def with_recipe(variable: xr.Variable) -> Any:
    """Return a variable's dask array, with a recipe if its chunks can each be made alone."""
    if _has_recipe(variable.data) or (recipe := OwnChunks.of(variable)) is None:
        return variable.data
    return _remembering(variable.data, View.of(recipe))


def _has_recipe(array: da.Array) -> bool:
    return isinstance(array, RecipeArray) and array.name == array.made_as


def dask_inputs_of(views: Iterable[View]) -> list[DaskInput]:
    """The other dask arrays that some views read."""
    sources = {source.token: source for view in views for source, _ in view.sources(Selection())}
    return [source for source in sources.values() if isinstance(source, DaskInput)]


def keep_earlier_passes(variables: Iterable[xr.Variable]) -> None:
    """Compute now what their recipes take from earlier passes, so that no later one repeats it."""
    views = [view_of(variable) for variable in variables if variable.chunks is not None]
    sources = [source for source in dask_inputs_of(views) if source.from_earlier_pass]
    for source, kept in zip(sources, dask.persist(*(each.array for each in sources)), strict=True):
        source.array = kept


def keys_behind(views: Iterable[View], selection: Selection) -> list[ChunkKey]:
    """The chunks of other dask arrays that a selection reads."""
    keys = []
    for view in views:
        for source, needed in view.sources(selection):
            if isinstance(source, DaskInput):
                keys += source.keys(needed)
    return list(dict.fromkeys(keys))


def as_variables(
    recipe: Recipe, label: str, chunking: Mapping[Hashable, tuple[int, ...]]
) -> list[xr.Variable]:
    """A recipe's outputs as dask arrays.

    One that waits for chunks of other dask arrays forgets its recipe. Each is then worked on as
    it comes, and does not wait in memory for a large task.
    """
    name = f"{label}-{recipe.token}"
    dask_inputs = dask_inputs_of(recipe.inputs)
    chunks = tuple(chunking.get(dim, (size,)) for dim, size in recipe.sizes.items())
    meta = np.empty((0,) * len(chunks), object)
    if dask_inputs or not chunks:
        made = da.Array(_graph_of(recipe, name, chunks, dask_inputs), name, chunks, meta=meta)
    else:  # a layer that is not spelled out until it is computed, which usually is never
        blocks = _Blocks(recipe)
        made = da.from_array(blocks, chunks, name=name, asarray=False, fancy=False, meta=meta)

    is_for_second_pass = any(source.from_earlier_pass for source in dask_inputs)
    keeps_recipe = is_for_second_pass or all(source.is_one_chunk for source in dask_inputs)
    variables = []
    for i, (sizes, dtype) in enumerate(recipe.outputs):
        array = da.blockwise(
            operator.itemgetter(i),
            tuple(sizes),
            made,
            tuple(recipe.sizes),
            new_axes={dim: size for dim, size in sizes.items() if dim not in recipe.sizes},
            name=f"{label}{i}-{recipe.token}",
            align_arrays=False,
            meta=np.empty((0,) * len(sizes), dtype),
        )
        if keeps_recipe:
            array = _remembering(array, View.of(recipe, i))
        variables.append(xr.Variable(sizes, array))
    return variables


@dataclass(frozen=True)
class Assignment:
    """A task's selection, and the keys of the dask chunks that it is given."""

    selection: Selection
    keys: Sequence[ChunkKey]

    def workspace(self, chunks: Sequence[np.ndarray]) -> Workspace:
        return Workspace(dict(zip(self.keys, chunks, strict=True)))


class _Blocks:
    """A recipe as `dask.array.from_array` wants it. Each block is the list of outputs."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.shape = tuple(recipe.sizes.values())
        self.ndim = len(self.shape)
        self.dtype = np.dtype(object)

    def __getitem__(self, slices: tuple[slice, ...]) -> list[np.ndarray]:
        axes = zip(self.recipe.sizes.items(), slices, strict=True)
        selection = Selection({dim: np.arange(size)[part] for (dim, size), part in axes})
        return _made(self.recipe, Assignment(selection, []), [])


def _graph_of(
    recipe: Recipe, name: str, chunks: Sequence[tuple[int, ...]], dask_inputs: list[DaskInput]
) -> HighLevelGraph:
    """A task for each chunk, which gives the list of outputs."""
    recipe_key = f"recipe-{name}"
    layer: dict[Any, DataNode | Task] = {recipe_key: DataNode(recipe_key, recipe)}
    everything = RecipeSelection.everything(recipe.sizes)
    cuts = {
        dim: np.split(everything[dim], np.cumsum(lengths)[:-1])
        for dim, lengths in zip(recipe.sizes, chunks, strict=True)
    }
    for at, selection in zip(np.ndindex(*map(len, chunks)), everything.parts(cuts), strict=True):
        needed = keys_behind(recipe.inputs, recipe.reads(selection)) if dask_inputs else []
        given = List(*map(TaskRef, needed))
        key = (name, *at)
        layer[key] = Task(key, _made, TaskRef(recipe_key), Assignment(selection, needed), given)
    return HighLevelGraph.from_collections(name, layer, [source.array for source in dask_inputs])


def _made(recipe: Recipe, assignment: Assignment, chunks: Sequence[np.ndarray]) -> list[np.ndarray]:
    with assignment.workspace(chunks) as work, work_on(recipe.bytes_read):
        return recipe.take(RecipeSelection(assignment.selection), work)


def _remembering(array: da.Array, view: View) -> da.Array:
    result = RecipeArray(array.dask, array.name, array.chunks, meta=array)
    result.source = view
    result.made_as = array.name
    return result
