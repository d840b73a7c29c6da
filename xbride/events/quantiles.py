"""Events beyond each side's own quantiles, which both take from the cases that both have."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.reduction import Arrays, Output, Reduction
from xbride._engine.selections import Sizes
from xbride._kernels.members import exceeds, has_members
from xbride.core import reduce
from xbride.events.by_climate import ByClimate, Served, case_sizes
from xbride.events.counting import share_type
from xbride.events.samples import Climate, QuantileRule
from xbride.events.sides import Side, side_inputs, side_values
from xbride.meaning.conventions.precision import Slack


def beyond_quantiles(
    sides: Mapping[str, Side],
    climate: Climate,
    rule: QuantileRule,
    op: str,
    mask_below: float | None,
) -> dict[str, xr.Variable]:
    """The raw sides' shares, and `present` for a raw forecast."""
    recipe = _Quantiles(sides, climate, rule, op, mask_below)
    outputs = recipe.on([side.variable for side in sides.values()], "quantiles")
    shares = dict(zip(recipe.types, outputs, strict=True))
    if rule.levels.ndim:
        return shares
    return {
        name: share if name == "present" else share.isel(quantile=0)
        for name, share in shares.items()
    }


class _Quantiles(ByClimate):
    """Its outputs are named in `types`."""

    def __init__(
        self,
        sides: Mapping[str, Side],
        climate: Climate,
        rule: QuantileRule,
        op: str,
        mask: float | None,
    ) -> None:
        self.rule = rule
        self.op = op
        self.mask = mask
        self.types: dict[str, type] = {
            role: share_type(side.member_dim if role == "forecast" else None)
            for role, side in sides.items()
            if side.raw
        }
        if "forecast" in self.types:
            self.types["present"] = np.int16
        sizes = case_sizes(sides, climate)
        outputs = [({**self._levels(name), **sizes}, dtype) for name, dtype in self.types.items()]
        super().__init__(sides, climate, (rule, op, mask), outputs)

    def make_of_cases(
        self,
        blocks: list[xr.Variable],
        sizes: Sizes,
        cases: np.ndarray,
        served: Served,
        position: Mapping[Hashable, int],
    ) -> list[xr.Variable]:
        years = None if self.climate.years is None else self.climate.years[cases]
        named = {str(dim): size for dim, size in sizes.items()}
        distribution = self.sides["forecast"].distribution
        equivalent_members = 0 if distribution.size else distribution.member_count
        reduction = Reduction(
            "quantiles",
            chunk=partial(self._count, served, years, tuple(sizes.values())),
            outputs={
                name: Output(dtype, named | self._levels(name))
                for name, dtype in self.types.items()
            },
            state_size=max(1, cases.size // 4) * self.rule.levels.size,
            case_size=4 + equivalent_members,
            whole=True,
        )
        return list(reduce(reduction, side_inputs(self.sides, blocks), list(sizes)).values())

    def _count(
        self, served: Served, years: np.ndarray | None, shape: tuple[int, ...], blocks: Arrays
    ) -> Arrays:
        values = side_values(self.sides, blocks)
        forecast = values["forecast"]
        observed = values.get("observed")
        counted: dict[str, np.ndarray] = {}
        if self.sides["forecast"].raw:
            distribution = self.sides["forecast"].distribution
            if observed is None:
                usable = np.broadcast_to(True, forecast.shape[:-1])
            else:
                usable = has_members(observed)
            limits = self.rule.thresholds(distribution.members(forecast), usable, served, years)
            share, present = distribution.beyond(
                forecast.swapaxes(-2, -3), limits.swapaxes(-2, -3), self.op, Slack()
            )
            counted["forecast"] = share.swapaxes(-2, -3).astype(self.types["forecast"], copy=False)
            counted["present"] = present.swapaxes(-1, -2)
        if observed is not None and self.sides["observed"].raw:
            usable = counted["present"] > 0 if counted else has_members(forecast)
            limits = self.rule.thresholds(observed, usable, served, years)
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
        return {} if output == "present" else {"quantile": self.rule.levels.size}
