"""Recipes: lazy arrays that can make any selection of themselves, on the spot.

A task that has a recipe reads, converts, counts and sums without handing anything to the
scheduler. So nothing piles up, a second pass simply asks again, and a task can be of any size.

A request goes down, and values come back up:

    Selection        of a view, by the view's dimensions        `View.take`
    Picks            the same values, by the recipe's           `View._picks_at`
    RecipeSelection  those sorted, and without repeats          `Recipe.take`, `Recipe.make`
    Selection        of the recipe's inputs, which are views    `Recipe.reads`
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xbride._engine.cutting import ChunkIds, bands, cut, is_indivisible
from xbride._engine.selections import Picks, RecipeSelection, Selection, Sizes, outer
from xbride._engine.workspace import Workspace

PART_BYTES = 2**24  # of inputs that a recipe works on at a time: enough to outweigh Python

Layout = tuple[Sizes, np.dtype]


class Recipe:
    """Makes `outputs` from `inputs`, for any selection along the dimensions in `sizes`.

    The outputs' other dimensions are made whole, and the inputs' other dimensions are read whole.
    A value does not depend on what else is selected. Recipes with one `token` give the same values.
    """

    token: str
    sizes: Sizes
    outputs: Sequence[Layout]
    inputs: Sequence["View"] = ()

    def reads(self, selection: RecipeSelection) -> Selection:
        """The positions in the inputs that it takes to make `selection`."""
        return selection

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        """The outputs, from the `blocks` that it `reads`. The selection is not empty."""
        raise NotImplementedError

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds | None:
        return chunk_ids_of(self.inputs, dim, picks)

    @property
    def bytes_read(self) -> float:
        """To make all of it."""
        return sum(view.bytes_read for view in self.inputs) or _nbytes(*self.outputs[0])

    @property
    def depth(self) -> int:
        """The number of recipes that lie one beneath the other under this one."""
        return max((view.recipe.depth + 1 for view in self.inputs), default=0)

    def take(self, selection: RecipeSelection, work: Workspace) -> list[np.ndarray]:
        """The outputs at `selection`, made part by part."""
        if (reused := self._reused(selection, work)) is not None:
            return reused
        results = [
            np.empty(list(selection.sizes_in(sizes).values()), dtype)
            for sizes, dtype in self.outputs
        ]
        if selection.count() == 0:
            return results
        share = PART_BYTES / self._input_bytes(selection)
        for part in selection.parts(cut(selection, selection, share, self.chunk_ids)):
            its_bands = bands(part, part, self._input_bytes(part), self.chunk_ids)
            with work.banded(len(its_bands) > 1):
                for band in its_bands:
                    needed = self.reads(band)
                    made = self.make(band, [view.take(needed, work) for view in self.inputs], work)
                    if band.count() == selection.count():
                        return made
                    for result, values, (dims, _) in zip(results, made, self.outputs, strict=True):
                        result[outer(band.offsets_in(selection, dims), result.shape)] = values
        return results

    def _input_bytes(self, selection: RecipeSelection) -> float:
        needed = self.reads(selection)
        return max(1, sum(view.nbytes(needed) for view in self.inputs))

    def _reused(self, selection: RecipeSelection, work: Workspace) -> list[np.ndarray] | None:
        """Cut from what was made for another input of the task, if that covers it."""
        if self.token not in work.reusable:
            return None
        larger, made = work.reusable[self.token]
        if not all(np.isin(selection[d], larger[d], assume_unique=True).all() for d in selection):
            return None
        return [
            values[outer(selection.offsets_in(larger, dims), values.shape)]
            for values, (dims, _) in zip(made, self.outputs, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class View:
    """One output of a recipe: indexed, transposed and renamed.

    `axes` are the output's names for `dims`, in the same order. `picks` has all of the output's
    dimensions, in its order. Those that are not among `axes` have one position, and are dropped.
    """

    recipe: Recipe
    output: int
    dims: tuple[Hashable, ...]
    axes: tuple[Hashable, ...]
    picks: Picks

    @classmethod
    def of(cls, recipe: Recipe, output: int = 0) -> "View":
        sizes, _ = recipe.outputs[output]
        dims = tuple(sizes)
        return cls(recipe, output, dims=dims, axes=dims, picks=Picks.everything(sizes))

    @property
    def sizes(self) -> Sizes:
        return {dim: self.picks[axis].size for dim, axis in zip(self.dims, self.axes, strict=True)}

    @property
    def dtype(self) -> np.dtype:
        return self.recipe.outputs[self.output][1]

    @property
    def bytes_read(self) -> float:
        shares = (self.picks[axis].size / max(1, n) for axis, n in self.recipe.sizes.items())
        return self.recipe.bytes_read * math.prod(shares)

    def __dask_tokenize__(self) -> str:
        from dask.base import tokenize

        return tokenize(self.recipe.token, self.output, self.dims, self.axes, dict(self.picks))

    def nbytes(self, selection: Selection) -> int:
        return _nbytes(selection.sizes_in(self.sizes), self.dtype)

    def indexed(self, keys: Sequence[slice | int | np.ndarray]) -> "View":
        """Index each axis by a slice, a list of positions, or one position, which drops it."""
        picked = {axis: self.picks[axis][key] for axis, key in zip(self.axes, keys, strict=True)}
        axes = tuple(axis for axis in self.axes if picked[axis].ndim)
        picks = self.picks.replacing({axis: np.atleast_1d(part) for axis, part in picked.items()})
        return replace(self, dims=axes, axes=axes, picks=picks)

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds | None:
        axis = self.axes[self.dims.index(dim)]
        if axis not in self.recipe.sizes:  # the recipe makes it whole
            return ChunkIds(np.zeros(picks[dim].size, int), indivisible=True)
        return self.recipe.chunk_ids(axis, self._picks_at(picks).only(self.recipe.sizes))

    def sources(self, selection: Selection) -> Iterator[tuple[Recipe, RecipeSelection]]:
        """The recipes with no inputs that a selection reads, the one with most bytes first."""
        asked = self._in_order(self._picks_at(selection))
        if not self.recipe.inputs:
            yield self.recipe, asked
        needed = self.recipe.reads(asked)
        for view in sorted(self.recipe.inputs, key=lambda view: -view.bytes_read):
            yield from view.sources(needed)

    def take(self, selection: Selection, work: Workspace, reusable: bool = False) -> xr.Variable:
        """The block at `selection`. If it is `reusable`, the workspace keeps all that was made."""
        picks = self._picks_at(selection)
        asked = self._in_order(picks)
        made = self.recipe.take(asked, work)
        if reusable:
            work.reusable.setdefault(self.recipe.token, (asked, made))

        values = made[self.output]
        offsets = [
            np.searchsorted(asked[axis], positions) if axis in asked else positions
            for axis, positions in picks.items()
        ]
        values = values[outer(offsets, values.shape)]
        order = [list(picks).index(axis) for axis in self.axes]
        dropped = [i for i in range(len(picks)) if i not in order]
        values = values.transpose(*dropped, *order)[(0,) * len(dropped) + (...,)]
        return xr.Variable(self.dims, values)

    def _picks_at(self, picks: Picks) -> Picks:
        """From positions in this view to those in the recipe's output."""
        names = zip(self.dims, self.axes, strict=True)
        return self.picks.replacing(
            {axis: self.picks[axis][picks[dim]] for dim, axis in names if dim in picks}
        )

    def _in_order(self, picks: Picks) -> RecipeSelection:
        return RecipeSelection({axis: _ascending(picks[axis]) for axis in self.recipe.sizes})


def chunk_ids_of(views: Sequence[View], dim: Hashable, picks: Picks) -> ChunkIds | None:
    """Any view's indivisible chunks, or else those of the view that reads the most."""
    having = [view for view in views if dim in view.dims]
    having.sort(key=lambda view: -view.bytes_read)
    candidates = [view.chunk_ids(dim, picks) for view in having]
    indivisible = filter(is_indivisible, candidates)
    return next(indivisible, candidates[0] if candidates else None)


def _ascending(positions: np.ndarray) -> np.ndarray:
    return positions if (positions[1:] > positions[:-1]).all() else np.unique(positions)


def _nbytes(sizes: Sizes, dtype: np.dtype) -> int:
    return math.prod(sizes.values()) * dtype.itemsize
