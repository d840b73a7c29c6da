"""Events beyond each side's own quantiles, which both take from the cases that both have."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.core import reduce
from xbride.engine.arrays import Input
from xbride.engine.cutting import Grain, Index
from xbride.engine.mapping import Mapped
from xbride.engine.reduction import Arrays, Output, Reduction
from xbride.engine.workspace import Workspace
from xbride.events.samples import Climate, Samples
from xbride.kernels.members import as_floats, exceeds, has_members, shares_beyond


@dataclass(frozen=True)
class Side:
    """`raw` values are thresholded. The other side's, ready-made, only say which cases it has."""

    variable: xr.Variable
    member_dim: Hashable | None
    raw: bool = True


def beyond_quantiles(
    sides: Mapping[str, Side], climate: Climate, op: str, mask_below: float | None
) -> dict[str, xr.Variable]:
    """The raw sides' shares, and `present` for a raw forecast."""
    recipe = _Quantiles(sides, climate, op, mask_below)
    found = recipe.on([side.variable for side in sides.values()], "quantiles")
    pairs = zip(recipe.names, found, strict=True)
    return {n: v if climate.levels.ndim or n == "present" else v.isel(quantile=0) for n, v in pairs}


def side_inputs(sides: Mapping[str, Side], blocks: list[xr.Variable]) -> list[Input]:
    """The sides with their members, or what stands for them, as their core."""
    return [
        Input(block, (side.member_dim,) if side.member_dim else ())
        for side, block in zip(sides.values(), blocks, strict=True)
    ]


def side_values(sides: Mapping[str, Side], blocks: Arrays) -> dict[str, np.ndarray]:
    """Blocks as (..., point, case, member)."""
    found = {}
    for (role, side), block in zip(sides.items(), blocks, strict=True):
        block = as_floats(block if side.member_dim else block[..., None])
        found[role] = block.reshape(*block.shape[:-3], -1 if block.size else 0, block.shape[-1])
    return found


class _Quantiles(Mapped):
    def __init__(
        self, sides: Mapping[str, Side], climate: Climate, op: str, mask: float | None
    ) -> None:
        self.sides = {
            role: Side(xr.Variable((), 0), s.member_dim, s.raw) for role, s in sides.items()
        }
        self.climate, self.op, self.mask = climate, op, mask
        self.cache: dict[tuple[int, ...], Samples] = {}
        sizes = {
            d: n for s in sides.values() for d, n in s.variable.sizes.items() if d != s.member_dim
        }
        sizes |= {dim: climate.groups.sizes[dim] for dim in climate.other_dims}
        raw = [role for role, side in sides.items() if side.raw]
        self.names = raw + ["present"] * ("forecast" in raw)
        types = {
            "forecast": np.float64
            if sides.get("forecast") and sides["forecast"].member_dim
            else np.float32
        }
        self.types = types | {"observed": np.float32, "present": np.int16}
        levels: dict[Hashable, int] = {"quantile": climate.levels.size}
        outputs: Any = [
            ((levels if n != "present" else {}) | sizes, self.types[n]) for n in self.names
        ]
        identity: Any = (replace(climate, labels=[]), self.sides, op, mask)
        super().__init__(identity, sizes, outputs)

    def grain(self, dim: Hashable, index: Index) -> Grain | None:
        if dim not in self.climate.sizes:
            return super().grain(dim, index)
        if not all(positions.size for positions in index.values()):
            return Grain(np.zeros(index[dim].size, int), firm=True)
        line = {d: index[d] if d == dim else index[d][:1] for d in self.climate.sizes}
        samples = self._samples(tuple(index[d][0] for d in self.climate.other_dims))
        return Grain(samples.bundle[self._flat(line)], firm=True)

    def reads(self, index: Index) -> Index:
        needed = [flat := self._flat(index)]
        for position in itertools.product(*(index[dim] for dim in self.climate.other_dims)):
            samples = self._samples(position)
            needed += [samples.steps[owner] for owner in np.unique(samples.owner[flat])]
        places = np.unravel_index(np.concatenate(needed), tuple(self.climate.sizes.values()))
        return index | {
            d: np.unique(own) for d, own in zip(self.climate.sizes, places, strict=True)
        }

    def make(self, index: Index, blocks: list[xr.Variable], work: Workspace) -> list[np.ndarray]:
        read, cases = self.reads(index), self.climate.sizes
        found = self._along(self.climate.other_dims, (), index, read, blocks)
        wanted = {
            d: np.searchsorted(read[d], index[d]) for d in cases if index[d].size < read[d].size
        }
        return self._arranged([variable.isel(wanted) for variable in found], index)

    def _along(
        self,
        dims: list[Hashable],
        position: tuple,
        index: Index,
        read: Index,
        blocks: list[xr.Variable],
    ) -> list[xr.Variable]:
        if dims:
            parts = [
                self._along(
                    dims[1:],
                    (*position, own),
                    index,
                    read,
                    [b.isel({dims[0]: i}, "ignore") for b in blocks],
                )
                for i, own in enumerate(index[dims[0]])
            ]
            return [xr.Variable.concat(list(own), dims[0]) for own in zip(*parts, strict=True)]
        samples, flat = self._samples(position), self._flat(read)
        pairs = [
            (
                np.flatnonzero(samples.owner[flat] == owner),
                np.searchsorted(flat, samples.steps[owner]),
            )
            for owner in np.unique(samples.owner[self._flat(index)])
        ]
        years = None if self.climate.years is None else self.climate.years[flat]
        cases = {str(dim): read[dim].size for dim in self.climate.sizes}
        levels = {"quantile": self.climate.levels.size}
        outputs = {
            n: Output(self.types[n], cases | (levels if n != "present" else {})) for n in self.names
        }
        chunk = partial(self._count, pairs, years, tuple(cases.values()))
        size = max(1, flat.size // 4) * self.climate.levels.size
        reduction = Reduction("quantiles", chunk, outputs, state_size=size, case_size=4, whole=True)
        return list(reduce(reduction, side_inputs(self.sides, blocks), list(cases)).values())

    def _count(
        self, pairs: list[Any], years: Any, cases: tuple[int, ...], blocks: Arrays
    ) -> Arrays:
        values, found = side_values(self.sides, blocks), {}
        forecast, observed = values["forecast"], values.get("observed")
        if self.sides["forecast"].raw:
            usable = (
                np.broadcast_to(True, forecast.shape[:-1])
                if observed is None
                else has_members(observed)
            )
            limits = self.climate.thresholds(forecast, usable, pairs, years)
            share, present = shares_beyond(
                forecast.swapaxes(-2, -3), limits.swapaxes(-2, -3), self.op
            )
            found["forecast"] = share.swapaxes(-2, -3).astype(self.types["forecast"], copy=False)
            found["present"] = present.swapaxes(-1, -2)
        if observed is not None and self.sides["observed"].raw:
            usable = found["present"] > 0 if found else has_members(forecast)
            limits = self.climate.thresholds(observed, usable, pairs, years)
            found["observed"] = exceeds(observed[..., 0], limits, self.op, None)
            if self.mask is not None:
                np.copyto(found["observed"], np.nan, where=limits <= limits.dtype.type(self.mask))
        points = forecast.shape[:-2]
        return [
            found[n].reshape(*points, *cases, *found[n].shape[len(points) + 1 :])
            for n in self.names
        ]

    def _samples(self, position: tuple) -> Samples:
        if position not in self.cache:
            self.cache[position] = self.climate.samples(position)
        return self.cache[position]

    def _flat(self, index: Index) -> np.ndarray:
        sizes = self.climate.sizes
        return np.ravel_multi_index(
            np.ix_(*(index[dim] for dim in sizes)), tuple(sizes.values())
        ).ravel()
