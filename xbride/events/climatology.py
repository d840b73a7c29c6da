"""The quantiles themselves, to save and to pass back as thresholds."""

import itertools
import math
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride._engine.reduction import Arrays, Output, Reduction
from xbride._engine.selections import as_indexer
from xbride._kernels.compiler.small_work import widened_if_small
from xbride._kernels.members import as_floats, has_members
from xbride._kernels.quantiles import quantiles_of
from xbride.core import reduce
from xbride.events.samples import Climate, QuantileRule
from xbride.events.sides import Side, side_inputs, side_values
from xbride.events.thresholds import GOES_BY, SAME_DATES
from xbride.inference.cases.alignment import as_dataarray, name_of, shared_coords
from xbride.inference.cases.labels import By, codes_of
from xbride.inference.cases.sample import Dims
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.metadata import stamp
from xbride.meaning.forecasts.finding import Forecast
from xbride.meaning.options import Method, Period, Quantiles


def climatology(
    data: xr.DataArray | xr.Dataset,
    quantile: Quantiles,
    *,
    dim: Dims | None = None,
    by: By = None,
    climatology: Period | None = None,
    window: int | None = None,
    method: Method = "linear",
    member_dim: Hashable | None = None,
) -> xr.DataArray | xr.Dataset:
    """Climatological quantiles of each point and lead, to save and pass back as `threshold=`.

    They remember whether their groups go by the start or by the valid time.

    Args:
        data: A forecast or observations; or both, from `pair`, whose quantiles then come from the
            cases that both have.
        quantile: A level, or a list of them.

    Returns:
        A DataArray; or for both sides a Dataset with `forecast` and `observed`.

    Examples:
        >>> import xbride
        >>> paired = xbride.pair(*xbride.datasets.hindcast())
        >>> terciles = xbride.climatology(paired, quantile=[1/3, 2/3], by="init.month")
        >>> terciles.forecast.dims
        ('month', 'lead', 'lat', 'lon', 'quantile')
        >>> paired.sel(init="2020").bride.events(terciles).forecast.dims
        ('quantile', 'init', 'lead', 'lat', 'lon')
    """
    if isinstance(data, xr.Dataset) and len(data.data_vars) > 1:
        arrays = dict(zip(("forecast", "observed"), roles.find_pair(data, None, None), strict=True))
    else:
        only = (
            roles.only_variable(data, None, "wanted", "data['name']")
            if isinstance(data, xr.Dataset)
            else data
        )
        arrays = {"forecast": only}
    arrays = {role: as_dataarray(array, role, None) for role, array in arrays.items()}
    first = arrays["forecast"]
    forecast = Forecast.of(first, name_of(first, "forecast"), member_dim or None)
    labels = shared_coords(arrays).drop_dims([forecast.dim], errors="ignore")
    rule = QuantileRule.of(quantile, method)
    climate = Climate.of(first, labels, dim=dim, by=by, climatology=climatology, window=window)
    sides = {role: Side(array.variable) for role, array in arrays.items()}
    sides["forecast"] = Side.of(forecast)

    coords = {
        str(label.name): _marked(label, codes_of(label)[1], first) for label in climate.labels
    }
    shape = {name: coord.size for name, coord in coords.items()}
    shape |= {str(d): climate.groups.sizes[d] for d in climate.other_dims}
    groups = range(math.prod(coord.size for coord in coords.values()))
    others = list(np.ndindex(*(climate.groups.sizes[dim] for dim in climate.other_dims)))
    parts = [
        _of_group(sides, climate, rule, at, group)
        for group, at in itertools.product(groups, others)
    ]
    if window is not None:
        days = np.array(climate.days_of_year)
        coords["dayofyear"] = _marked(
            labels[list(climate.sizes)[-1]].rename("dayofyear"), days, first
        )
    variables = {}
    recorded = rule.attrs(climate)
    for role, array in arrays.items():
        quantiles = [part[role] for part in parts]
        for name, size in reversed(shape.items()):
            quantiles = [
                xr.Variable.concat(quantiles[i : i + size], name)
                for i in range(0, len(quantiles), size)
            ]
        variables[role] = quantiles[0] if rule.levels.ndim else quantiles[0].isel(quantile=0)
        variables[role].attrs = {
            k: v for k, v in array.attrs.items() if k in ("units", "standard_name", "long_name")
        }
        variables[role].attrs |= recorded
    points = labels.drop_dims(list(climate.sizes), errors="ignore").coords
    attrs = stamp("climatology", {"event": str(rule.limit(climate))})
    result = xr.Dataset(variables, points.assign(coords | {"quantile": rule.levels}), attrs)
    return (
        result
        if len(arrays) > 1
        else result["forecast"].rename(first.name or "threshold").assign_attrs(attrs)
    )


def _marked(label: xr.DataArray, values: np.ndarray, data: xr.DataArray) -> xr.Variable:
    """A group's coordinate, which says what it is a part of."""
    step = roles.time_like(data, data.dims)
    lead = roles.find_dim(data, roles.LEAD)
    starts = roles.role_of(data, step) is roles.START or lead is not None
    by_start = starts and lead not in label.dims and step != "valid_time"
    attrs = {GOES_BY: "start" if by_start else "valid time"}
    return xr.Variable(
        str(label.name), values, attrs | ({SAME_DATES: 1} if label.name == "dayofyear" else {})
    )


def _of_group(
    sides: Mapping[str, Side], climate: Climate, rule: QuantileRule, position: tuple, group: int
) -> dict[str, Any]:
    """One group's quantiles, from its own cases alone."""
    member = climate.groups_at(position) == group
    sizes = climate.sizes
    days = [0] if climate.window is None else climate.days_of_year
    samples = [climate.steps(member, day) for day in days]
    needed = np.concatenate(samples).astype(int)
    if not needed.size:  # any one case then gives the NaN its shape
        needed = np.zeros(1, int)
    places = np.unravel_index(needed, tuple(sizes.values()))
    index = {dim: np.unique(positions) for dim, positions in zip(sizes, places, strict=True)}
    flat = np.ravel_multi_index(np.ix_(*index.values()), tuple(sizes.values())).ravel()
    chosen = {d: as_indexer(positions) for d, positions in index.items()} | dict(
        zip(climate.other_dims, position, strict=True)
    )
    blocks = [side.variable.isel(chosen, "ignore") for side in sides.values()]
    core = {"dayofyear": len(days), "quantile": rule.levels.size}
    outputs = {
        role: Output(as_floats(np.empty(0, s.variable.dtype)).dtype, core)
        for role, s in sides.items()
    }
    plain = {role: side.without_values() for role, side in sides.items()}
    steps = [np.searchsorted(flat, steps) for steps in samples]
    chunk = partial(_quantiles, plain, steps, np.atleast_1d(rule.levels.values), rule.method)
    reduction = Reduction(
        "climatology", chunk, outputs, state_size=2 * math.prod(core.values()), whole=True
    )
    quantiles = reduce(reduction, side_inputs(sides, blocks), list(sizes))
    return {r: v.isel(dayofyear=0) if climate.window is None else v for r, v in quantiles.items()}


def _quantiles(
    sides: Mapping[str, Side],
    samples: list[np.ndarray],
    levels: np.ndarray,
    method: str,
    blocks: Arrays,
) -> Arrays:
    values = [sides[role].distribution.members(x) for role, x in side_values(sides, blocks).items()]
    usable = np.logical_and.reduce([has_members(side) for side in values])
    by_side = []
    for side in values:
        widened = widened_if_small(side)
        by_sample = [quantiles_of(widened, usable, steps, levels, method) for steps in samples]
        by_side.append(np.stack(by_sample, -2).astype(side.dtype))
    return by_side
