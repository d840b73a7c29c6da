"""From ensemble members and observed values to probabilities and outcomes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbride.cases.alignment import as_dataarray, name_of, shared_coords
from xbride.cases.groups import By, codes_of, group_labels
from xbride.cases.sample import Dims
from xbride.conventions import roles
from xbride.conventions.metadata import stamp
from xbride.conventions.precision import in_units_of, is_probability
from xbride.events.counting import Counted, beyond_quantiles, beyond_thresholds
from xbride.events.thresholds import as_levels, digest, fixed_thresholds
from xbride.kernels.members import OPERATORS


@dataclass(frozen=True)
class _Event:
    """How to count a variable and its member dimension, and what to say of the result."""

    count: Callable[[xr.Variable, Hashable | None], Counted]
    coords: dict[Hashable, Any]
    description: str


def events(
    forecast: xr.DataArray,
    observed: xr.DataArray | None,
    threshold: Any,
    *,
    quantile: Any,
    op: str,
    dim: Dims | None,
    by: By,
    member_dim: Hashable | None,
    cross_validate: bool,
) -> xr.Dataset:
    """See `BrideDataset.events`."""
    if op not in OPERATORS:
        raise ValueError(f"op={op!r} is unknown. Use one of {roles.listed(OPERATORS)}.")
    if (threshold is None) == (quantile is None):
        raise ValueError("Give either threshold or quantile, as in threshold=0.2 or quantile=2/3.")
    if cross_validate and quantile is None:
        raise ValueError("cross_validate has no effect on a fixed threshold. It needs quantile=.")

    sides = {"forecast": forecast} | ({} if observed is None else {"observed": observed})
    sides = {role: as_dataarray(array, role, None) for role, array in sides.items()}
    member_dim = _member_dim(forecast, observed, member_dim)
    labels = shared_coords(sides)
    labels = labels.drop_dims([member_dim] if member_dim in labels.dims else [])

    # What is already a probability, or already true or false, needs no threshold.
    ready = {"forecast"} if member_dim is None and is_probability(forecast, observed) else set()
    if observed is not None and observed.dtype == bool:
        ready.add("observed")
    elif observed is not None and not ready:
        both = f"{name_of(observed, 'observed')!r} and {name_of(forecast, 'forecast')!r}"
        sides["observed"] = in_units_of(observed, forecast, both)
    raw = [array for role, array in sides.items() if role not in ready]
    if not raw:
        raise ValueError(
            f"{name_of(forecast, 'forecast')!r} has neither members nor physical units, so it is "
            "taken as a probability, and nothing is left to threshold. Name its member_dim=."
        )

    if quantile is None:
        found = fixed_thresholds(threshold, raw[0], labels, by)
        count = partial(beyond_thresholds, thresholds=found.values, op=op)
        event = _Event(count, found.coords, f"{op} {found.description}")
    else:
        event = _climatological(raw, labels, quantile, op, dim, by, cross_validate)
    return _apply(event, sides, ready, labels, member_dim)


def _member_dim(
    forecast: xr.DataArray, observed: xr.DataArray | None, given: Hashable | None
) -> Hashable | None:
    if given is not None:
        roles.require_dims([forecast], given, "member_dim")
    dim = roles.find_dim(forecast, roles.MEMBER, "member_dim=") if given is None else given
    if forecast.sizes.get(dim, 0) >= 2**15:
        raise ValueError(f"{dim!r} has over 32,767 members, too many to count. Select fewer.")
    if observed is not None and dim in observed.dims:
        raise ValueError(
            f"{name_of(observed, 'observed')!r} also has the member dimension {dim!r}. "
            "Select one value along it, or name the right one with member_dim=."
        )
    return dim


def _climatological(
    raw: list[xr.DataArray],
    labels: xr.Dataset,
    quantile: Any,
    op: str,
    dim: Dims | None,
    by: By,
    cross_validate: bool,
) -> _Event:
    levels = as_levels(quantile, "quantile").variable
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"quantile={quantile!r} must lie between 0 and 1, as 2/3 or 0.9 does.")
    dim = roles.time_like(raw[0], raw[0].dims) or "time" if dim is None else dim
    for array in raw:
        dims = roles.require_dims([array], dim)

    groups, arrays = xr.Variable((), 0), group_labels(by, labels, dims)
    for array in arrays:
        codes, distinct = codes_of(array)
        groups = (groups * distinct.size + codes).where((groups >= 0) & (codes >= 0), -1)
    years = _years(labels, dims) if cross_validate else None

    def count(data: xr.Variable, member_dim: Hashable | None) -> Counted:
        values = np.atleast_1d(levels.values)
        share, present = beyond_quantiles(data, values, op, member_dim, dims, groups, years)
        return share if levels.ndim else share.isel(quantile=0), present

    period = "-".join(
        digest(labels[name]) if name in labels.coords else "unlabelled" for name in dims
    )
    description = f"{op} {'' if levels.ndim else f'{levels.values:.6g} '}quantile"
    description += "".join(f" by {array.name}" for array in arrays)
    description += f"{', leaving out each year' * cross_validate} (climatology {period})"
    return _Event(count, {"quantile": levels}, description)


def _years(labels: xr.Dataset, dims: list[Hashable]) -> xr.Variable:
    for dim in (dim for dim in dims if dim in labels.coords):
        times = labels[dim]
        if roles.is_dates(times.variable):
            times = times.dt.year
        elif not (times.dtype.kind in "iuf" and times.min() >= 1000 and times.max() < 3000):
            continue
        years = (times // 1).variable
        if np.unique(years).size < 2:
            raise ValueError(
                f"cross_validate leaves out a year, but {dim!r} has only one. Drop it."
            )
        return years
    raise ValueError(
        f"cross_validate leaves out a year at a time, but {roles.listed(dims)} has no dates or "
        "years as its coordinate. Add them with assign_coords."
    )


def _apply(
    event: _Event,
    sides: dict[str, xr.DataArray],
    ready: set[str],
    labels: xr.Dataset,
    member_dim: Hashable | None,
) -> xr.Dataset:
    variables = {}
    for role, array in sides.items():
        if role in ready:
            _require_same_levels(array, role, event)
            variables[role] = array.variable.copy(deep=False)
            continue
        members = member_dim if role == "forecast" else None
        share, present = event.count(array.variable, members)
        order = [dim for dim in array.dims if dim != members]
        variables[role] = share.transpose(..., *order)
        name = "forecast probability" if role == "forecast" else "observed outcome"
        variables[role].attrs = {"long_name": name, "units": "1"}
        if role == "forecast":
            full = 1 if members is None else array.sizes[members]
            variables[role].attrs["members"] = full
            present = array.variable.notnull().astype(np.int16) if present is None else present
            variables[roles.ENSEMBLE_SIZE] = present.transpose(..., *order)
            variables[roles.ENSEMBLE_SIZE].attrs = {"long_name": "members present", "members": full}
    for role in sides:
        variables[role].attrs = variables[role].attrs | {"event": event.description}
    attrs = stamp("events", {"event": event.description, "member_dim": member_dim})
    return xr.Dataset(variables, labels.coords.assign(event.coords), attrs)


def _require_same_levels(array: xr.DataArray, role: str, event: _Event) -> None:
    """A ready-made probability or outcome is of one event, unless it has the events' dimension."""
    for name, coord in event.coords.items():
        if name in array.coords:
            same = array[name].size == coord.size and np.allclose(array[name].values, coord.values)
        else:
            same = coord.size in (1, array.sizes.get(name))
        if not same:
            raise ValueError(
                f"{name_of(array, role)!r} is ready-made, so it needs a {name!r} coordinate equal "
                f"to {coord.values.tolist()}. Pass the one {name} that it was made for."
            )
