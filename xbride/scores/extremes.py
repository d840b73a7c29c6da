"""`above=` and `below=`: the CRPS of some thresholds alone."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.events.thresholds import fixed_thresholds
from xbride.inference.cases.request import Request
from xbride.meaning.conventions.event import Event, Limit
from xbride.meaning.conventions.roles import only_variable
from xbride.meaning.forecasts.weighting import Limits
from xbride.meaning.options import Threshold


def within_limits(
    request: Request, above: Threshold | None, below: Threshold | None
) -> tuple[Request, Limits]:
    """Its observations are chained, so that their climate is scored with the same weight."""
    given = {
        side: limit for side, limit in (("above", above), ("below", below)) if limit is not None
    }
    if not given:
        return request, Limits()
    sample = request.sample
    _, observed = sample.pairs[0]
    units = {} if request.units is None else {"units": request.units}
    data = sample.labels.assign(_observed=observed)["_observed"].assign_attrs(units)
    limits_by_side = {
        side: fixed_thresholds(_of_observed(limit, side), data, sample.labels, None, side)
        for side, limit in given.items()
    }
    values = [thresholds.values for thresholds in limits_by_side.values()]
    lists = [
        {name: coord for name, coord in thresholds.coords.items() if coord.ndim}
        for thresholds in limits_by_side.values()
    ]
    if len(lists) == 2 and any(lists):
        raise ValueError("above= and below= together take one limit each. Call once for each pair.")

    limits = Limits(tuple(given), between=len(values) == 2 and _is_between(*values))
    chained = elementwise(partial(_chained, limits), float, observed, *values)
    said = {side: thresholds.limit for side, thresholds in limits_by_side.items()}
    attrs = {side: str(limit) for side, limit in said.items()}
    sample = replace(
        sample,
        pairs=tuple((forecast, chained) for forecast, _ in sample.pairs),
        added=(observed, *values),
        labels=sample.labels.assign_coords(lists[0]),
        attrs={**sample.attrs, **attrs, "event": str(_as_event(said, limits.between))},
    )
    return replace(request, sample=sample), limits


def _of_observed(limit: Threshold, side: str) -> Threshold:
    """Of what `xbride.climatology` gives. Both sides must be weighed at the same thresholds."""
    if not isinstance(limit, xr.Dataset):
        return limit
    return only_variable(limit, None, "observed", f"{side}=dataset['name']")


def _is_between(above: xr.Variable, below: xr.Variable) -> bool:
    between = bool((above < below).any())
    if between and (above > below).any():
        raise ValueError(
            "above= is less than below= at some points, which weighs the values between them, and "
            "greater at others, which weighs both tails. Make it one or the other."
        )
    return between


def _chained(limits: Limits, observed: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
    return limits.weighting(blocks).chained(observed[..., None])[..., 0]


def _as_event(limits: dict[str, Limit], between: bool) -> Event:
    if len(limits) == 2:
        return Event("above", limits["above"], below=limits["below"], between=between)
    ((side, limit),) = limits.items()
    return Event(side, limit)
