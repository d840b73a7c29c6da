"""A function of blocks, applied now to arrays in memory, or as a recipe to lazy ones."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.engine.cutting import Index, everything
from xbride.engine.recipes import Layout, Recipe, Sizes
from xbride.engine.workspace import Workspace


class Mapped(Recipe):
    """`function(*blocks)` gives a Variable for each output. It treats each position alike."""

    def __init__(
        self,
        function: Callable[..., Sequence[xr.Variable]],
        sizes: Sizes,
        outputs: Sequence[Layout],
    ) -> None:
        self.function, self.sizes = function, sizes
        self.outputs = [(own, np.dtype(dtype)) for own, dtype in outputs]

    def make(self, index: Index, blocks: list[xr.Variable], work: Workspace) -> list[np.ndarray]:
        return self._arranged(self.function(*blocks), index)

    def _arranged(self, made: Sequence[xr.Variable], index: Index) -> list[np.ndarray]:
        return [
            variable.set_dims(
                {d: index[d].size if d in index else n for d, n in sizes.items()}
            ).data.astype(dtype, copy=False)
            if set(variable.dims) != set(sizes)
            else variable.transpose(*sizes).data.astype(dtype, copy=False)
            for variable, (sizes, dtype) in zip(made, self.outputs, strict=True)
        ]

    def on(
        self, variables: Sequence[xr.Variable], label: str, earlier: Sequence[int] = ()
    ) -> list[xr.Variable]:
        """The outputs for these inputs. `earlier` are the places of an earlier pass's results."""
        if all(variable.chunks is None for variable in variables):
            index = everything(self.sizes)
            read = self.reads(index)
            blocks = [
                v.isel({d: p for d, p in read.items() if p.size != v.sizes.get(d, p.size)})
                for v in variables
            ]
            made = self.make(index, [block.to_base_variable() for block in blocks], Workspace())
            return [
                xr.Variable(s, values) for (s, _), values in zip(self.outputs, made, strict=True)
            ]

        from dask.base import tokenize  # dask.array is slow to import

        from xbride.engine.graph_copies import for_whole_series
        from xbride.engine.lazy import as_variables, view_of

        chunking = self.chunking(variables)
        self.inputs = [view_of(variable, i in earlier) for i, variable in enumerate(variables)]
        index = everything(self.sizes)
        whole = [dim for dim in self.sizes if getattr(self.grain(dim, index), "firm", False)]
        if whole:
            chunking, self.inputs = for_whole_series(self.inputs, self.sizes, whole, chunking)
        self.token = tokenize(label, self.function, self.inputs, str(self.outputs), chunking)
        return as_variables(self, label, chunking)

    def chunking(self, variables: Sequence[xr.Variable]) -> dict[Hashable, tuple[int, ...]]:
        """Along each dimension, the chunks of the first lazy input that has it."""
        lazy = [variable for variable in reversed(variables) if variable.chunks is not None]
        return {d: c for v in lazy for d, c in v.chunksizes.items() if d in self.sizes}


def elementwise(function: Callable[..., np.ndarray], dtype: Any, *data: xr.Variable) -> xr.Variable:
    """A function of arrays that broadcast. Unlike arithmetic, it keeps a lazy array's recipe."""
    sizes = {dim: size for variable in data for dim, size in variable.sizes.items()}
    return Mapped(partial(_broadcasting, function), sizes, [(sizes, dtype)]).on(data, "values")[0]


def with_axes(variable: xr.Variable, dims: Sequence[Hashable]) -> np.ndarray:
    """The values with an axis for each of `dims`, of length one where the variable has none."""
    order = [variable.dims.index(dim) for dim in dims if dim in variable.dims]
    index = (slice(None) if dim in variable.dims else None for dim in dims)
    return np.asarray(variable.data).transpose(order)[(*index, ...)]


def _broadcasting(function: Callable[..., np.ndarray], *blocks: xr.Variable) -> list[xr.Variable]:
    dims = list(dict.fromkeys(dim for block in blocks for dim in block.dims))
    return [xr.Variable(dims, function(*(with_axes(block, dims) for block in blocks)))]
