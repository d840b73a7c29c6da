"""From a labelled forecast to its kind, and the dimension that holds each case's values."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride._engine.selections import as_indexer
from xbride.meaning.conventions.roles import CALIBRATED, quantile_dim
from xbride.meaning.conventions.units import PARAMETER, is_normal
from xbride.meaning.forecasts.crossing import in_order
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.ensemble import CalibratedMembers, Ensemble
from xbride.meaning.forecasts.normal import Normal
from xbride.meaning.forecasts.quantiles import Quantiles
from xbride.meaning.kinds import KEY, levels_of, member_dim_of

DISTRIBUTION = "distribution"  # the attribute of probabilities that come from one, not from members


@dataclass(frozen=True)
class Forecast:
    """The `distribution` reads `data` along `dim`. A single value has no such dimension."""

    data: xr.DataArray
    dim: Hashable | None
    distribution: Distribution

    @classmethod
    def of(cls, data: xr.DataArray, name: str, member_dim: Hashable | None = None) -> "Forecast":
        """`name` is for messages. Quantiles are brought into order."""
        dim = values_dim(data, member_dim)
        if is_normal(data) and dim == PARAMETER:
            return cls(data, dim, Normal(name))
        if dim is None or dim != quantile_dim(data) or _stand_for_members(data, member_dim):
            count = data.sizes.get(dim, 1)
            is_calibrated = CALIBRATED in data.attrs and count > 1
            return cls(data, dim, CalibratedMembers(count) if is_calibrated else Ensemble(count))
        data = by_level(data, dim)
        levels = tuple(levels_of(data, dim).tolist())
        return cls(in_order(data, dim, name), dim, Quantiles(name, levels))

    def along(self, dim: Hashable) -> xr.DataArray:
        """The data with their values along `dim`, and no labels there."""
        if self.dim is None:
            return self.data.expand_dims(dim, axis=-1)
        labels = [name for name in self.data.coords if self.dim in self.data[name].dims]
        return self.data.drop_vars(labels).rename({self.dim: dim})


def values_dim(data: xr.DataArray, member_dim: Hashable | None = None) -> Hashable | None:
    """The dimension of the members, the quantiles, or the mean and spread."""
    if (dim := member_dim_of(data, member_dim)) is not None:
        return dim
    if is_normal(data):
        return PARAMETER
    return None if data.attrs.get(KEY) == "value" else quantile_dim(data)


def by_level(data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Quantiles with their levels ascending."""
    return data.isel({dim: as_indexer(np.argsort(levels_of(data, dim)))})


def central(data: xr.DataArray) -> xr.DataArray:
    """Of a distribution, the mean or the quantile nearest the median, as a single value."""
    dim = PARAMETER if is_normal(data) else quantile_dim(data)
    middle = 0 if is_normal(data) else int(np.abs(levels_of(data, dim) - 0.5).argmin())
    return data.isel({dim: middle}, drop=True).assign_attrs({KEY: "value"})


def _stand_for_members(data: xr.DataArray, member_dim: Hashable | None) -> bool:
    """Quantiles that the user calls members, unless their levels prove them unequally likely."""
    if member_dim is None:
        return False
    try:
        levels = np.sort(levels_of(data, quantile_dim(data)))
    except ValueError:
        return True
    ranks = np.arange(1, levels.size + 1)
    even = ranks / (levels.size + 1), (ranks - 0.5) / levels.size
    return any(np.allclose(levels, spaced, atol=0.005) for spaced in even)
