"""A function of blocks, applied now to arrays in memory, or as a recipe to lazy ones."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xbride._engine.cutting import is_indivisible
from xbride._engine.recipes import Recipe
from xbride._engine.selections import Chunking, RecipeSelection, Sizes
from xbride._engine.workspace import Workspace
from xbride._kernels.compiler.small_work import work_on


class Derived(Recipe):
    """A recipe with inputs. `identity` is all that its values depend on beside them."""

    def __init__(
        self, identity: object, sizes: Sizes, outputs: Sequence[tuple[Sizes, DTypeLike]]
    ) -> None:
        self.identity = identity
        self.sizes = sizes
        self.outputs = [(output_sizes, np.dtype(dtype)) for output_sizes, dtype in outputs]

    def on(
        self, variables: Sequence[xr.Variable], label: str, earlier: Sequence[int] = ()
    ) -> list[xr.Variable]:
        """The outputs for these inputs. `earlier` are the places of an earlier pass's results."""
        if all(variable.chunks is None for variable in variables):
            return self._now(variables)

        from dask.base import tokenize  # dask.array is slow to import

        from xbride._engine.graph_copies import for_whole_series
        from xbride._engine.lazy import as_variables, view_of

        chunking = self.chunking(variables)
        self.inputs = [view_of(variable, i in earlier) for i, variable in enumerate(variables)]
        everything = RecipeSelection.everything(self.sizes)
        whole = [dim for dim in self.sizes if is_indivisible(self.chunk_ids(dim, everything))]
        if whole:
            chunking, self.inputs = for_whole_series(self.inputs, self.sizes, whole, chunking)
        self.token = tokenize(label, self.identity, self.inputs, str(self.outputs), chunking)
        return as_variables(self, label, chunking)

    def chunking(self, variables: Sequence[xr.Variable]) -> Chunking:
        return {dim: sizes for dim, sizes in chunking_of(variables).items() if dim in self.sizes}

    def arranged(self, made: Sequence[xr.Variable], selection: RecipeSelection) -> list[np.ndarray]:
        """With the dimensions and the type that each output is declared with."""
        arrays = []
        for variable, (sizes, dtype) in zip(made, self.outputs, strict=True):
            if set(variable.dims) == set(sizes):
                variable = variable.transpose(*sizes)
            else:
                variable = variable.set_dims(selection.sizes_in(sizes))
            arrays.append(variable.data.astype(dtype, copy=False))
        return arrays

    def _now(self, variables: Sequence[xr.Variable]) -> list[xr.Variable]:
        everything = RecipeSelection.everything(self.sizes)
        needed = self.reads(everything)
        blocks = [_selected(variable, needed) for variable in variables]
        with work_on(sum(block.nbytes for block in blocks)):
            made = self.make(everything, blocks, Workspace())
        return [
            xr.Variable(sizes, values)
            for (sizes, _), values in zip(self.outputs, made, strict=True)
        ]


class Mapped(Derived):
    """`function(*blocks)` gives a Variable for each output. It treats each position alike."""

    def __init__(
        self,
        function: Callable[..., Sequence[xr.Variable]],
        sizes: Sizes,
        outputs: Sequence[tuple[Sizes, DTypeLike]],
    ) -> None:
        super().__init__(function, sizes, outputs)
        self.function = function

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        return self.arranged(self.function(*blocks), selection)


def chunking_of(variables: Sequence[xr.Variable]) -> Chunking:
    """Along each dimension, the chunks of the first lazy variable that has it."""
    lazy = [variable for variable in reversed(variables) if variable.chunks is not None]
    return {dim: sizes for variable in lazy for dim, sizes in variable.chunksizes.items()}


def elementwise(
    function: Callable[..., np.ndarray], dtype: DTypeLike, *data: xr.Variable
) -> xr.Variable:
    """A function of arrays that broadcast. Unlike arithmetic, it keeps a lazy array's recipe."""
    sizes = {dim: size for variable in data for dim, size in variable.sizes.items()}
    recipe = Mapped(partial(_broadcasting, function), sizes, [(sizes, dtype)])
    (result,) = recipe.on(data, "values")
    return result


def as_lazy(values: xr.Variable) -> xr.Variable:
    """Give values in memory a recipe, so that what is made of them is made only in parts."""
    if values.chunks is not None:
        return values
    from xbride._engine.lazy import as_variables, view_of  # dask.array is slow to import

    return as_variables(view_of(values).recipe, "memory", {})[0]


def sample_of(values: xr.Variable, positions: int) -> xr.Variable:
    """Read the values at so many `positions` along each axis."""
    some = {dim: slice(None, None, -(-size // positions)) for dim, size in values.sizes.items()}
    # As a recipe of its own, the selection is read without the rest of its chunks.
    return elementwise(np.asarray, float, values.isel(some)).compute()


def with_axes(variable: xr.Variable, dims: Sequence[Hashable]) -> np.ndarray:
    """The values with an axis for each of `dims`, of length one where the variable has none."""
    order = [variable.dims.index(dim) for dim in dims if dim in variable.dims]
    index = (slice(None) if dim in variable.dims else None for dim in dims)
    return np.asarray(variable.data).transpose(order)[(*index, ...)]


def _selected(variable: xr.Variable, selection: Mapping[Hashable, np.ndarray]) -> xr.Variable:
    """Nothing is copied along a dimension that is taken whole."""
    fewer = {
        dim: positions
        for dim, positions in selection.items()
        if dim in variable.dims and positions.size != variable.sizes[dim]
    }
    return variable.isel(fewer).to_base_variable()


def _broadcasting(function: Callable[..., np.ndarray], *blocks: xr.Variable) -> list[xr.Variable]:
    dims = list(dict.fromkeys(dim for block in blocks for dim in block.dims))
    return [xr.Variable(dims, function(*(with_axes(block, dims) for block in blocks)))]
