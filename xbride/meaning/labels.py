"""Bringing a variable into the form that its meaning is read from, with what the user gives."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import get_args

import numpy as np
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.mapping import elementwise
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.areas import with_areas
from xbride.meaning.conventions.calendars import (
    MONTH_KEY,
    are_of_dates,
    date_keys,
    decoded,
    is_monthly,
    seconds_between,
)
from xbride.meaning.conventions.periods import period_coords, without_zones
from xbride.meaning.conventions.precision import slack_of, without_pint
from xbride.meaning.conventions.stations import position
from xbride.meaning.conventions.units import conversion, span_unit, units_of
from xbride.meaning.facts import Given, warn_of_contradiction
from xbride.meaning.kinds import with_quantile_dim
from xbride.meaning.options import RoleName, Turn

ROLES = get_args(RoleName)
TURNS = get_args(Turn)


def with_dates(data: xr.DataArray | xr.Dataset) -> xr.DataArray | xr.Dataset:
    """Times decoded and in UTC, and a Dataset's bounds where each variable keeps them."""
    coords = data.coords.variables
    undecoded = [n for n, coord in coords.items() if are_of_dates(coord.attrs.get("units"))]
    data = without_zones(data.assign_coords({name: decoded(coords[name]) for name in undecoded}))
    if isinstance(data, xr.Dataset):
        return with_areas(data.assign_coords(period_coords(data.variables, restamp=True)))
    return data


def labelled(data: xr.DataArray, given: Given) -> xr.DataArray:
    """With the given roles, units, flags and orientation, and by start and lead if it has both."""
    data = without_pint(data)
    for name, role in (given.roles or {}).items():
        data = _with_role(data, name, role, given)
    if given.kind == "quantiles":
        data = with_quantile_dim(data)
    if given.units is not None:
        data = _with_units(data, given)
    if given.lead_units is not None:
        data = _with_lead_units(data, given)
    if given.missing is not None:
        data = without_flags(data, given.missing)
    if given.reorient is not None:
        data = _reoriented(data, given)
    return _by_start_and_lead(_with_one_version(data))


def _with_role(data: xr.DataArray, name: Hashable, role: str, given: Given) -> xr.DataArray:
    option = f"{given.prefix}roles={{{name!r}: {role!r}}}"
    if role not in ROLES or name not in (*data.dims, *data.coords):
        raise ValueError(
            f"{option} must give one of {roles.listed(dict.fromkeys((*data.dims, *data.coords)))} "
            f"one of the roles {roles.listed(ROLES)}."
        )
    coord = data[name].variable
    declared = next((role.label for role in roles.ROLES if role.declared_by(coord)), role)
    if declared != role:
        warn_of_contradiction(option, str(name), f"the role {declared!r}")
    attrs = {roles.GIVEN_ROLE: role} | ({"cf_role": "timeseries_id"} if role == "station" else {})
    return data.assign_coords({name: data[name].assign_attrs(attrs).variable})


def _with_units(data: xr.DataArray, given: Given) -> xr.DataArray:
    declared = units_of(data)
    if declared is not None and conversion(declared, str(given.units)) != (1, 0):
        warn_of_contradiction(given.shown("units"), str(data.name), f"the units {declared!r}")
    return data.assign_attrs(units=given.units)


def _with_lead_units(data: xr.DataArray, given: Given) -> xr.DataArray:
    option = given.shown("lead_units")
    unit = span_unit(given.lead_units)
    if unit is None:
        raise ValueError(f"{option} is unknown. Use 'hours', 'days', 'weeks', 'months' or 'years'.")
    name = roles.find_coord(data, roles.LEAD)
    if name is None or data[name].dtype.kind not in "fiu":
        raise ValueError(
            f"{option} needs a lead that is a plain number, but {data.name!r} has none. Leave it "
            "out, or name the lead, as with roles={'horizon': 'lead'}."
        )
    declared = span_unit(data[name].attrs.get("units"))
    if declared not in (None, unit):
        warn_of_contradiction(option, str(name), f"{declared}s")
    attrs = {"units": f"{unit}s", roles.GIVEN_ROLE: roles.LEAD.label}
    return data.assign_coords({name: data[name].assign_attrs(attrs).variable})


def without_flags(data: xr.DataArray, missing: float | Sequence[float]) -> xr.DataArray:
    """NaN in place of the values that stand for a missing one."""
    try:
        flags = np.array(missing, float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"missing={missing!r} must be numbers, as in missing=-99.") from None
    if data.dtype.kind not in "fiu":
        return data
    # A flag is known to the digits that it is printed with, and may have been packed.
    reach = slack_of(data).at(flags) + 1e-6 * np.abs(flags)
    dtype = np.result_type(data.dtype, np.float32)
    masked = elementwise(partial(_masked, flags, reach), dtype, data.variable)
    return data.copy(data=masked.data, deep=False)


def _masked(flags: np.ndarray, reach: np.ndarray, values: np.ndarray) -> np.ndarray:
    for flag, distance in zip(flags, reach, strict=True):
        values = np.where((values >= flag - distance) & (values <= flag + distance), np.nan, values)
    return values


def _reoriented(data: xr.DataArray, given: Given) -> xr.DataArray:
    """The values move, and the labels stay."""
    lat, lon = (position(data, role) for role in (roles.LATITUDE, roles.LONGITUDE))
    if given.reorient not in TURNS or lat not in data.dims or lon not in data.dims:
        raise ValueError(
            f"{given.shown('reorient')} must be one of {roles.listed(TURNS)}, for a grid of "
            "latitudes by longitudes."
        )
    rows, columns = turned(str(given.reorient), data.sizes[lat], data.sizes[lon])
    moved = data.variable.isel({lat: rows}).isel({lon: columns})
    return data.copy(data=moved.data, deep=False)


def turned(turn: str, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each row and each column of a map takes its values from."""
    row = np.arange(rows)
    column = np.arange(columns)
    if turn in ("north-south", "both"):
        row = row[::-1]
    if turn in ("east-west", "both"):
        column = column[::-1]
    if turn == "half-turn":
        column = np.roll(column, columns // 2)
    return row, column


def _with_one_version(data: xr.DataArray) -> xr.DataArray:
    """ERA5 has each time in its final version (1) or its early one (5), and NaN in the other."""
    if data.sizes.get("expver", 1) == 1:
        return data
    order = np.argsort(data["expver"].values)
    merged = combined(data.variable, ["expver"], {}, Links.to(order), "first")
    return data.isel(expver=0, drop=True).copy(data=merged.data, deep=False)


def _by_start_and_lead(data: xr.DataArray) -> xr.DataArray:
    """A table of starts by valid times, with a lead for each of its diagonals."""
    dated = [dim for dim in data.dims if dim != "hdate" and roles.is_dates(data[dim].variable)]
    if len(dated) != 2 or roles.find_dim(data, roles.LEAD) is not None:
        return data
    start = roles.time_like(data, sorted(dated, key=lambda dim: dim != "time"))
    (time,) = (dim for dim in dated if dim != start)
    if roles.role_of(data, time) is not roles.TIME or data.sizes[start] == 1:
        return data

    starts = data[start].values[:, None]
    times = data[time].values
    if times.size > 1 and is_monthly(date_keys(times)):
        ahead = date_keys(times) // MONTH_KEY - date_keys(starts) // MONTH_KEY
        units = "months"
    else:
        ahead = seconds_between(starts, times) / 3600
        units = "hours"
    row, column = np.nonzero(ahead >= 0)
    leads, lead = np.unique(ahead[row, column], return_inverse=True)
    positions = np.full((starts.size, leads.size, 1), -1)
    positions[row, lead, 0] = row * times.size + column
    sizes = {start: starts.size, "lead": leads.size}
    values = combined(data.variable, [start, time], sizes, Links.to(positions))

    coords = {name: coord for name, coord in data.coords.items() if time not in coord.dims}
    coords["lead"] = xr.DataArray(leads, dims="lead", attrs={"units": units})
    result = xr.DataArray(values, coords, name=data.name, attrs=data.attrs)
    result.encoding = slack_of(data).encoding
    return result
