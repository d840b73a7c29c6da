"""Several calibrated systems as one forecast, in which each has the same weight."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import Mapped, elementwise
from xbride.events.sides import MEMBER
from xbride.inference.cases.alignment import as_dataarray, name_of
from xbride.meaning.conventions import roles
from xbride.meaning.forecasts.distribution import Distribution
from xbride.meaning.forecasts.ensemble import Ensemble
from xbride.meaning.forecasts.finding import Forecast, values_dim
from xbride.meaning.kinds import KEY


def combine(dataset: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """See `BrideDataset.combine`."""
    names = [name for name in dataset if roles.CALIBRATED in dataset[name].attrs]
    if len(names) != 1:
        raise ValueError(
            f"combine takes one calibrated forecast, but of {roles.listed(dataset.data_vars)} "
            f"{len(names)} are. Call ds.bride.calibrate() first, so that no system's bias widens "
            "the whole."
        )
    forecast = as_dataarray(dataset[names[0]], "forecast", None)
    (dim,) = roles.require_dims([forecast], dim)
    made = _mean(forecast.variable, dim) if values_dim(forecast) is None else _pooled(forecast, dim)
    words = f"{forecast.attrs[roles.CALIBRATED]}; {forecast.sizes[dim]} systems of equal weight"
    made.attrs = {key: value for key, value in forecast.attrs.items() if key != KEY}
    made.attrs[roles.CALIBRATED] = words

    variables = {names[0]: made}
    for name, variable in dataset.data_vars.variables.items():
        if name in roles.FIT_ERRORS:
            variables[name] = _mean(variable, dim)
        elif name in roles.OBSERVED_NAMES and dim in variable.dims:  # with each system's own gaps
            variables[name] = _outcomes_of_all(variable, dim)
    gone = [each for each in (dim, values_dim(forecast)) if each is not None]
    return dataset.drop_dims(gone).assign(variables)


def _mean(values: xr.Variable, dim: Hashable) -> xr.Variable:
    """Average over the systems that have each case."""
    sizes = {other: size for other, size in values.sizes.items() if other != dim}
    recipe = Mapped(partial(_mean_of_block, dim), sizes, [(sizes, values.dtype)])
    (mean,) = recipe.on([values], "systems")
    mean.attrs = values.attrs
    return mean


def _mean_of_block(dim: Hashable, block: xr.Variable) -> list[xr.Variable]:
    count = block.count([dim])
    return [block.sum([dim]) / count.where(count > 0)]


def _outcomes_of_all(outcomes: xr.Variable, dim: Hashable) -> xr.Variable:
    """Quantiles of each system's own cases may differ, and then the majority's outcome counts."""
    shared = _mean(outcomes, dim)
    if "event" in outcomes.attrs:
        shared = elementwise(np.round, shared.dtype, shared)
    shared.attrs, shared.encoding = outcomes.attrs, outcomes.encoding
    return shared


def _pooled(forecast: xr.DataArray, dim: Hashable) -> xr.Variable:
    """Return the members of all the systems as one ensemble."""
    given = Forecast.of(forecast, name_of(forecast, "forecast"))
    values = given.along(MEMBER).variable
    member = given.dim if isinstance(given.distribution, Ensemble) else "member"
    sizes = {other: size for other, size in values.sizes.items() if other not in (dim, MEMBER)}
    count = values.sizes[dim] * given.distribution.member_count
    function = partial(_pooled_block, given.distribution, dim, member)
    return Mapped(function, sizes, [({member: count} | sizes, values.dtype)]).on([values], "pool")[
        0
    ]


def _pooled_block(
    distribution: Distribution, dim: Hashable, member: Hashable, block: xr.Variable
) -> list[xr.Variable]:
    """A system with members missing repeats those that it has, and so keeps its weight."""
    block = block.transpose(..., dim, MEMBER)
    members = distribution.members(block.values)
    size = members.shape[-1]
    present = (~np.isnan(members)).sum(-1, keepdims=True)
    if (is_short := ((present > 0) & (present < size))[..., 0]).any():
        ranks = (2 * np.arange(size) + 1) * present[is_short] // (2 * size)
        members = members.copy()
        members[is_short] = np.take_along_axis(np.sort(members[is_short]), ranks, -1)
    return [xr.Variable([*block.dims[:-2], member], members.reshape(*members.shape[:-2], -1))]
