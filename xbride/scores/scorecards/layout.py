"""How a tally lays out variables that differ in their levels and events.

All tables are along `variable`. One that lacks a dimension of another has its sums at a missing
label there, and zeros at the rest.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xbride._engine.selections import as_indexer
from xbride.meaning.conventions.event import EVENT_DIMS
from xbride.meaning.conventions.metadata import require_readable
from xbride.scores.scorecards.contents import (
    BY_START,
    CLIMATES,
    COUNTS,
    goes_by_event,
    is_size,
)

# The coordinates that describe each variable.
BY_VARIABLE = (
    "units",
    "long_name",
    "event",
    "settings",
    "climatology",
    "climate",
    "climate_version",
    "weighted",
)


def is_tally(dataset: object) -> bool:
    return isinstance(dataset, xr.Dataset) and dataset.attrs.get("xbride_content") == "tally"


def require_tally(dataset: object, what: str) -> None:
    if not is_tally(dataset):
        raise ValueError(f"{what} is no tally. Make one with xbride.tally or 'xbride scorecard'.")
    require_readable(getattr(dataset, "attrs", {}), what)


def missing_label(labels: xr.DataArray) -> np.ndarray:
    """One label of their kind."""
    if labels.dtype.kind in "mM":
        return np.array(["NaT"], labels.dtype)
    return np.array([np.nan if labels.dtype.kind in "fiu" else ""])


def is_missing(labels: xr.DataArray) -> xr.DataArray:
    return labels.isnull() if labels.dtype.kind in "fiumM" else labels.astype(str) == ""


def whole(tally: xr.Dataset) -> xr.Dataset:
    """With the dimensions back that a selection of one label has dropped."""
    unsaid = [name for name in BY_VARIABLE if name not in tally.coords]  # by release 0.2.0
    tally = tally.assign_coords(dict.fromkeys(unsaid, xr.full_like(tally["event"], "").variable))
    start = tally.attrs["start_dim"]
    dims = ("system", "variable", "region", start, *EVENT_DIMS)
    dropped = [dim for dim in dims if dim in tally.coords and dim not in tally.dims]
    if not dropped:
        return tally
    tables = {
        name: table.expand_dims([dim for dim in dropped if _goes_by(str(name), dim, start)])
        for name, table in tally.reset_coords(list(BY_VARIABLE), drop=True).items()
    }
    tables = {
        name: table.drop_vars(set(dropped) - set(table.dims)) for name, table in tables.items()
    }
    described = {name: ("variable", np.atleast_1d(tally[name])) for name in BY_VARIABLE}
    return xr.Dataset(tables, described, tally.attrs)


def _goes_by(table: str, dim: Hashable, start: Hashable) -> bool:
    if dim in EVENT_DIMS:
        return goes_by_event(table)
    if is_size(table):
        return dim in ("system", "variable")
    if table in BY_START:
        return dim in ("variable", start)
    return dim != "system" or table not in (*COUNTS, *CLIMATES)


def trimmed(tally: xr.Dataset, variable: str) -> xr.Dataset:
    """One variable, without the labels at which only others have sums."""
    position = tally.indexes["variable"].get_loc(variable)
    part = tally.isel(variable=slice(position, position + 1))
    fixed = ("variable", "region", tally.attrs["start_dim"])
    used = {dim: _used(part["count"], dim) for dim in part["count"].dims if dim not in fixed}
    part = part.isel(used)
    return part.isel({dim: _used(part["brier"], dim) for dim in EVENT_DIMS if dim in part.dims})


def of_one_variable(tally: xr.Dataset, variable: str) -> xr.Dataset:
    """As it was before it was joined to others."""
    part = trimmed(tally, variable)
    if "brier" in part and not part["brier"].any():
        part = part.drop_dims([dim for dim in EVENT_DIMS if dim in part.dims])
        part = part.drop_vars("rps_climate", errors="ignore")
    lacking = [dim for dim in part.dims if is_missing(part[dim]).all()]
    return part.isel(dict.fromkeys(lacking, 0), drop=True)


def _used(table: xr.DataArray, dim: Hashable) -> slice | np.ndarray:
    """The positions that hold sums; or all, if none does."""
    used = table.variable.any([other for other in table.dims if other != dim]).values
    return as_indexer(np.flatnonzero(used)) if used.any() else slice(None)
