"""Events beyond each side's own quantiles, which both take from the cases that both have."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xbride.core import reduce
from xbride.engine.cutting import ChunkIds
from xbride.engine.mapping import Derived
from xbride.engine.plans import Input
from xbride.engine.reduction import Arrays, Output, Reduction
from xbride.engine.selections import Picks, RecipeSelection, Selection, Sizes
from xbride.engine.workspace import Workspace
from xbride.events.counting import share_type
from xbride.events.samples import Climate, Samples
from xbride.kernels.members import as_floats, exceeds, has_members, shares_beyond


@dataclass(frozen=True)
class Side:
    """`raw` values are thresholded. The other side's, ready-made, only say which cases it has."""

    variable: xr.Variable
    member_dim: Hashable | None
    raw: bool = True

    def without_values(self) -> "Side":
        """For a task, which gets the values in blocks."""
        return replace(self, variable=xr.Variable((), 0))


def beyond_quantiles(
    sides: Mapping[str, Side], climate: Climate, op: str, mask_below: float | None
) -> dict[str, xr.Variable]:
    """The raw sides' shares, and `present` for a raw forecast."""
    recipe = _Quantiles(sides, climate, op, mask_below)
    outputs = recipe.on([side.variable for side in sides.values()], "quantiles")
    shares = dict(zip(recipe.types, outputs, strict=True))
    if climate.levels.ndim:
        return shares
    return {
        name: share if name == "present" else share.isel(quantile=0)
        for name, share in shares.items()
    }


def side_inputs(sides: Mapping[str, Side], blocks: list[xr.Variable]) -> list[Input]:
    """The sides with their members, or what stands for them, as their core."""
    return [
        Input(block, (side.member_dim,) if side.member_dim else ())
        for side, block in zip(sides.values(), blocks, strict=True)
    ]


def side_values(sides: Mapping[str, Side], blocks: Arrays) -> dict[str, np.ndarray]:
    """Blocks as (..., point, case, member)."""
    values = {}
    for (role, side), block in zip(sides.items(), blocks, strict=True):
        block = as_floats(block if side.member_dim else block[..., None])
        values[role] = block.reshape(*block.shape[:-3], -1 if block.size else 0, block.shape[-1])
    return values


class _Quantiles(Derived):
    """Its outputs are named in `types`. A `position` lies along the climate's other dimensions."""

    def __init__(
        self, sides: Mapping[str, Side], climate: Climate, op: str, mask: float | None
    ) -> None:
        self.sides = {role: side.without_values() for role, side in sides.items()}
        self.climate = climate
        self.op = op
        self.mask = mask
        self.cache: dict[tuple[int, ...], Samples] = {}
        self.types: dict[str, type] = {
            role: share_type(side.member_dim if role == "forecast" else None)
            for role, side in sides.items()
            if side.raw
        }
        if "forecast" in self.types:
            self.types["present"] = np.int16

        sizes: Sizes = {}
        for side in sides.values():
            sizes |= {dim: n for dim, n in side.variable.sizes.items() if dim != side.member_dim}
        sizes |= {dim: climate.groups.sizes[dim] for dim in climate.other_dims}
        outputs = [({**self._levels(name), **sizes}, dtype) for name, dtype in self.types.items()]
        super().__init__((replace(climate, labels=[]), self.sides, op, mask), sizes, outputs)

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
        shares = self._at_each_position((), selection, read, blocks)
        narrower = [dim for dim in self.climate.sizes if selection[dim].size < read[dim].size]
        wanted = dict(zip(narrower, selection.offsets_in(read, narrower), strict=True))
        return self.arranged([variable.isel(wanted) for variable in shares], selection)

    def _at_each_position(
        self,
        position: tuple[int, ...],
        selection: RecipeSelection,
        read: Selection,
        blocks: list[xr.Variable],
    ) -> list[xr.Variable]:
        """For all positions that begin as `position` does."""
        if len(position) == len(self.climate.other_dims):
            return self._shares(position, selection, read, blocks)
        dim = self.climate.other_dims[len(position)]
        parts = []
        for i, at in enumerate(selection[dim]):
            there = [block.isel({dim: i}, missing_dims="ignore") for block in blocks]
            parts.append(self._at_each_position((*position, at), selection, read, there))
        return [xr.Variable.concat(list(output), dim) for output in zip(*parts, strict=True)]

    def _shares(
        self,
        position: tuple[int, ...],
        selection: RecipeSelection,
        read: Selection,
        blocks: list[xr.Variable],
    ) -> list[xr.Variable]:
        samples = self._samples(position)
        cases = self._flat(read)
        pairs = []
        for owner in np.unique(samples.owner[self._flat(selection)]):
            served = np.flatnonzero(samples.owner[cases] == owner)
            pairs.append((served, np.searchsorted(cases, samples.steps[owner])))
        years = None if self.climate.years is None else self.climate.years[cases]
        sizes = {str(dim): read[dim].size for dim in self.climate.sizes}
        reduction = Reduction(
            "quantiles",
            chunk=partial(self._count, pairs, years, tuple(sizes.values())),
            outputs={
                name: Output(dtype, sizes | self._levels(name))
                for name, dtype in self.types.items()
            },
            state_size=max(1, cases.size // 4) * self.climate.levels.size,
            case_size=4,
            whole=True,
        )
        return list(reduce(reduction, side_inputs(self.sides, blocks), list(sizes)).values())

    def _count(
        self,
        pairs: list[tuple[np.ndarray, np.ndarray]],
        years: np.ndarray | None,
        shape: tuple[int, ...],
        blocks: Arrays,
    ) -> Arrays:
        values = side_values(self.sides, blocks)
        forecast = values["forecast"]
        observed = values.get("observed")
        counted: dict[str, np.ndarray] = {}
        if self.sides["forecast"].raw:
            if observed is None:
                usable = np.broadcast_to(True, forecast.shape[:-1])
            else:
                usable = has_members(observed)
            limits = self.climate.thresholds(forecast, usable, pairs, years)
            share, present = shares_beyond(
                forecast.swapaxes(-2, -3), limits.swapaxes(-2, -3), self.op
            )
            counted["forecast"] = share.swapaxes(-2, -3).astype(self.types["forecast"], copy=False)
            counted["present"] = present.swapaxes(-1, -2)
        if observed is not None and self.sides["observed"].raw:
            usable = counted["present"] > 0 if counted else has_members(forecast)
            limits = self.climate.thresholds(observed, usable, pairs, years)
            counted["observed"] = exceeds(observed[..., 0], limits, self.op, None)
            if self.mask is not None:
                masked = limits <= limits.dtype.type(self.mask)
                np.copyto(counted["observed"], np.nan, where=masked)
        points = forecast.shape[:-2]
        return [
            counted[name].reshape(*points, *shape, *counted[name].shape[len(points) + 1 :])
            for name in self.types
        ]

    def _levels(self, output: str) -> dict[str, int]:
        return {} if output == "present" else {"quantile": self.climate.levels.size}

    def _samples(self, position: tuple[int, ...]) -> Samples:
        if position not in self.cache:
            self.cache[position] = self.climate.samples(position)
        return self.cache[position]

    def _flat(self, picks: Picks) -> np.ndarray:
        sizes = self.climate.sizes
        grid = np.ix_(*(picks[dim] for dim in sizes))
        return np.ravel_multi_index(grid, tuple(sizes.values())).ravel()
