"""Results as cdo and the CF conventions want them in a NetCDF file."""

from collections.abc import Hashable

import xarray as xr

from xbride.meaning.conventions import roles

# The names and the units that leave no doubt of an axis.
_AXES = {
    "latitude": (("lat", "latitude"), "degrees_north"),
    "longitude": (("lon", "longitude"), "degrees_east"),
}


def for_other_tools(result: xr.Dataset) -> xr.Dataset:
    """cdo reads (time, level, y, x). It takes a lead for the time, or else an unlimited axis."""
    leads = _dims_of(result, roles.LEAD)[:1]
    places = _dims_of(result, roles.LATITUDE) + _dims_of(result, roles.LONGITUDE)
    result = result.transpose(*leads, ..., *places) if places else result.copy()
    widest = max((variable.dims for variable in result.data_vars.values()), key=len, default=())
    if len(widest) == 4 and len(places) == 2 and not leads:
        result.encoding = {"unlimited_dims": {widest[0]}}
    for name, coord in result.coords.variables.items():
        coord.attrs = _names_of(name, coord) | coord.attrs
        if name in result.dims and coord.dtype.kind == "U" and len(places) == 2:
            coord.encoding["dtype"] = "S1"  # cdo fails on an axis of NetCDF's strings
    for name, variable in result.data_vars.variables.items():
        variable.attrs.setdefault("long_name", str(name))
    return result


def _dims_of(result: xr.Dataset, role: roles.Role) -> list[Hashable]:
    return [dim for dim in result.dims if roles.role_of(result, dim) is role]


def _names_of(name: Hashable, coord: xr.Variable) -> dict[str, str]:
    if "standard_name" in coord.attrs:
        return {}
    for axis, (names, units) in _AXES.items():
        if coord.attrs.get("units", units if name in names else None) == units:
            return {"standard_name": axis, "units": units}
    return {"long_name": str(name).replace("_", " ")}
