"""A recipe in which each case needs all the cases of its climatology."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xbride._engine.cutting import ChunkIds
from xbride._engine.mapping import Derived
from xbride._engine.selections import Picks, RecipeSelection, Selection, Sizes
from xbride._engine.workspace import Workspace
from xbride.events.samples import Climate, Samples
from xbride.events.sides import Side

Served = list[tuple[np.ndarray, np.ndarray]]  # for each climatology: whom it serves, and its cases


def case_sizes(sides: Mapping[str, Side], climate: Climate) -> Sizes:
    """Of the cases and points of either side."""
    sizes: Sizes = {}
    for side in sides.values():
        sizes |= {dim: n for dim, n in side.variable.sizes.items() if dim != side.member_dim}
    return sizes | {dim: climate.groups.sizes[dim] for dim in climate.other_dims}


class ByClimate(Derived):
    """It reads whole climatologies, of so few points at a time that memory stays flat.

    A `position` lies along the climate's other dimensions. A subclass says what it `make_of_cases`.
    """

    def __init__(
        self,
        sides: Mapping[str, Side],
        climate: Climate,
        options: object,
        outputs: Sequence[tuple[Sizes, DTypeLike]],
    ) -> None:
        self.sides = {role: side.without_values() for role, side in sides.items()}
        self.climate = climate
        self.cache: dict[tuple[int, ...], Samples] = {}
        identity = replace(climate, labels=[]), self.sides, options
        super().__init__(identity, case_sizes(sides, climate), outputs)

    def make_of_cases(
        self,
        blocks: list[xr.Variable],
        sizes: Sizes,
        cases: np.ndarray,
        served: Served,
        position: Mapping[Hashable, int],
    ) -> list[xr.Variable]:
        """The outputs for all of the blocks, which have these `sizes` along the climate.

        `cases` are their flat positions in the whole record, and `served` counts along those.
        """
        raise NotImplementedError

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds | None:
        if dim not in self.climate.sizes:
            return super().chunk_ids(dim, picks)
        if picks.count() == 0:
            return ChunkIds(np.zeros(picks[dim].size, int), indivisible=True)
        line = Picks({d: picks[d] if d == dim else picks[d][:1] for d in self.climate.sizes})
        samples = self._samples(tuple(picks[d][0] for d in self.climate.other_dims))
        return ChunkIds(samples.bundle[self._flat(line)], indivisible=True)

    def reads(self, selection: RecipeSelection) -> Selection:
        cases = self._flat(selection)
        needed = [cases]
        for position in itertools.product(*(selection[dim] for dim in self.climate.other_dims)):
            samples = self._samples(position)
            needed += [samples.steps[owner] for owner in np.unique(samples.owner[cases])]
        places = np.unravel_index(np.concatenate(needed), tuple(self.climate.sizes.values()))
        along = dict(zip(self.climate.sizes, map(np.unique, places), strict=True))
        return Selection(selection).replacing(along)

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        read = self.reads(selection)
        made = self._at_each_position((), selection, read, blocks)
        narrower = [dim for dim in self.climate.sizes if selection[dim].size < read[dim].size]
        wanted = dict(zip(narrower, selection.offsets_in(read, narrower), strict=True))
        return self.arranged([variable.isel(wanted) for variable in made], selection)

    def _at_each_position(
        self,
        position: tuple[int, ...],
        selection: RecipeSelection,
        read: Selection,
        blocks: list[xr.Variable],
    ) -> list[xr.Variable]:
        """For all positions that begin as `position` does."""
        if len(position) == len(self.climate.other_dims):
            return self._at(position, selection, read, blocks)
        dim = self.climate.other_dims[len(position)]
        parts = []
        for i, at in enumerate(selection[dim]):
            there = [block.isel({dim: i}, missing_dims="ignore") for block in blocks]
            parts.append(self._at_each_position((*position, at), selection, read, there))
        return [xr.Variable.concat(list(output), dim) for output in zip(*parts, strict=True)]

    def _at(
        self,
        position: tuple[int, ...],
        selection: RecipeSelection,
        read: Selection,
        blocks: list[xr.Variable],
    ) -> list[xr.Variable]:
        samples = self._samples(position)
        cases = self._flat(read)
        served = []
        for owner in np.unique(samples.owner[self._flat(selection)]):
            its_cases = np.flatnonzero(samples.owner[cases] == owner)
            served.append((its_cases, np.searchsorted(cases, samples.steps[owner])))
        at = dict(zip(self.climate.other_dims, position, strict=True))
        return self.make_of_cases(blocks, read.sizes_in(self.climate.sizes), cases, served, at)

    def _samples(self, position: tuple[int, ...]) -> Samples:
        if position not in self.cache:
            self.cache[position] = self.climate.samples(position)
        return self.cache[position]

    def _flat(self, picks: Picks) -> np.ndarray:
        sizes = self.climate.sizes
        grid = np.ix_(*(picks[dim] for dim in sizes))
        return np.ravel_multi_index(grid, tuple(sizes.values())).ravel()
