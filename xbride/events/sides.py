"""The forecast and the observations as events and anomalies read them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xbride._engine.plans import Input
from xbride._engine.reduction import Arrays
from xbride._kernels.members import as_floats
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.ensemble import Ensemble
from xbride.meaning.forecasts.finding import Forecast

SINGLE_VALUE = Ensemble(1)
MEMBER = "_member"  # as a forecast's own "quantile" would meet that of the events


@dataclass(frozen=True)
class Side:
    """`raw` values are worked on. The other side's, ready-made, only say which cases it has."""

    variable: xr.Variable
    member_dim: Hashable | None = None  # which the `distribution` reads
    distribution: Distribution = SINGLE_VALUE
    raw: bool = True

    @classmethod
    def of(cls, forecast: Forecast) -> "Side":
        if forecast.dim is None:
            return cls(forecast.data.variable)
        return cls(forecast.along(MEMBER).variable, MEMBER, forecast.distribution)

    def without_values(self) -> "Side":
        """For a task, which gets the values in blocks."""
        return replace(self, variable=xr.Variable((), 0))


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
