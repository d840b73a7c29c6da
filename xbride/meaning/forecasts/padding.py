"""How many members an ensemble really has, where NaN pads it to the size of a larger one."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.plane import places_of

STARTS = 3  # that are looked at: the first, the last and one between
PLACES = 400


def _present(data: xr.DataArray, member_dim: Hashable | None) -> xr.Variable:
    """Count the members at a few starts, and give the fewest, for each model or level.

    `data` is the forecast; or with no `member_dim`, the number of members in each case. A start has
    as many as its fullest place, so a gap here and there does not count. Zero means none was seen.
    """
    places = [dim for dim in places_of(data) if dim != member_dim]
    step = roles.time_like(data, data.dims)
    starts = [] if step is None else roles.with_hindcast_years(data, step)
    lead = roles.find_dim(data, roles.LEAD)
    along_each = max(1, round(PLACES ** (1 / max(1, len(places)))))
    some: dict[Hashable, object] = {
        dim: slice(None, None, -(-data.sizes[dim] // along_each)) for dim in places
    }
    for dim in starts:
        some[dim] = np.unique(np.linspace(0, data.sizes[dim] - 1, STARTS).astype(int))
    if lead is not None:
        some[lead] = 0
    # As a recipe of its own, the selection is read without the rest of its chunks.
    sample = elementwise(np.asarray, float, data.variable.isel(some)).compute()
    counts = sample.fillna(0) if member_dim is None else sample.count([member_dim])
    by_start = counts.max([dim for dim in places if dim not in starts])
    return by_start.where(by_start > 0).min(starts).fillna(0).astype(int)


def members_of(cases: xr.Dataset) -> xr.Variable | None:
    """Count the members of paired values or of events. Other forecasts give None."""
    forecast = cases["forecast"]
    if roles.CALIBRATED in forecast.attrs:
        return None
    if "members" in forecast.attrs:
        size = int(forecast.attrs["members"])
        counted = cases.get(roles.ENSEMBLE_SIZE)
        dim = None
    elif (dim := roles.find_dim(forecast, roles.MEMBER)) is not None:
        size = forecast.sizes[dim]
        counted = forecast
    else:
        return None
    if counted is None or size == 1:
        return xr.Variable((), size)
    present = _present(counted, dim)
    return present.where(present > 0, size)
