"""Putting an array on the forecast's points: by label where they coincide, else by regridding."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xbride.cases.groups import as_indexer
from xbride.conventions import roles
from xbride.pairing.regridding import METHODS, regridded

TOLERANCE = 1e-4  # degrees: three float32 steps at 360, or about ten metres
_STRAY = ("expver", "height", "surface", "z", "zlev", "heightaboveground")
_HECTOPASCALS = {"pa": 0.01, "hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1}
_IN_HECTOPASCALS = ("isobaricinhpa", "pressure_level")


def on_grid_of(
    forecast: xr.DataArray, data: xr.DataArray, keep: tuple[Hashable, ...], regrid: str | None
) -> xr.DataArray:
    """`data` with the forecast's dimensions, in its order of points. `keep` are left alone."""
    if regrid is not None and regrid not in METHODS:
        raise ValueError(f"regrid={regrid!r} is unknown. Use one of {roles.listed(METHODS)}.")
    axes = {
        role: (_position(forecast, role), _position(data, role))
        for role in (roles.LATITUDE, roles.LONGITUDE)
    }
    known = {role: (own, other) for role, (own, other) in axes.items() if None not in (own, other)}
    regular = {
        role: (own, other)
        for role, (own, other) in known.items()
        if other in data.dims and (own in forecast.dims or forecast[own].ndim == 0)
    }

    found = {
        other: _match(forecast[own], data[other], role) for role, (own, other) in regular.items()
    }
    if any((positions < 0).any() for positions in found.values()):
        if regrid is None or len(regular) < 2:
            own, other = next(pair for pair in regular.values() if (found[pair[1]] < 0).any())
            raise ValueError(
                f"The grids differ: the forecast's {_extent(forecast[own])} is not within the "
                f"observed {_extent(data[other])}. Select the shared points, or pass "
                "regrid='nearest', 'linear' or 'conservative' (--regrid)."
            )
        targets = {other: forecast[own].values for own, other in regular.values()}
        data = regridded(data, targets, regrid)
    else:
        data = data.isel({d: as_indexer(p) if p.ndim else int(p) for d, p in found.items()})

    placed = {other: own for own, other in regular.values() if other in data.dims}
    irregular = {role: pair for role, pair in known.items() if role not in regular}
    data = _rename(data.drop_vars(placed), placed | _point_dims(forecast, data, irregular))
    data = _by_label(forecast, data, {*keep, *placed.values()}, irregular)
    for role, (own, other) in irregular.items():
        _require_same_positions(forecast[own], data[other], role)
    return data


def require_same_pressure(forecast: xr.DataArray, data: xr.DataArray, role: str) -> None:
    """Unlike a stray `height`, a pressure level says which quantity it is."""
    own, other = _hectopascals(forecast), _hectopascals(data)
    lacking = [level for level in own if not np.isclose(level, other, rtol=1e-4).any()]
    if lacking and other.size:
        raise ValueError(
            f"The forecast is for {lacking[0]:g} hPa, but the {role} data are for "
            f"{', '.join(f'{level:g}' for level in other)} hPa. Select the same level on both, "
            "or drop the coordinate if they are meant to differ."
        )


def _hectopascals(data: xr.DataArray) -> np.ndarray:
    """The levels of the pressure coordinate, if there is one."""
    for name, coord in data.coords.items():
        units = str(coord.attrs.get("units", "")).lower()
        scale = _HECTOPASCALS.get(units, 1 if str(name).lower() in _IN_HECTOPASCALS else None)
        if scale and coord.ndim < 2 and coord.dtype.kind in "fiu":
            return np.unique(coord.values) * scale
    return np.empty(0)


def _position(data: xr.DataArray, role: roles.Role) -> Hashable | None:
    found = [name for name in data.coords if roles.role_of(data, name) is role]
    return max(found, key=lambda name: name in data.dims, default=None)


def _distance(first: np.ndarray, second: np.ndarray, role: roles.Role | None) -> np.ndarray:
    difference = np.subtract(first, second, dtype=np.float64)
    return np.abs((difference + 180) % 360 - 180 if role is roles.LONGITUDE else difference)


def _match(wanted: xr.DataArray, present: xr.DataArray, role: roles.Role | None) -> np.ndarray:
    """The position of each wanted label among those present, or -1."""
    if wanted.dtype.kind not in "fiu" or present.dtype.kind not in "fiu":
        return present.to_index().get_indexer(wanted.values)
    targets, values = wanted.values.astype(np.float64), present.values.astype(np.float64)
    if role is roles.LONGITUDE:
        targets, values = targets % 360, values % 360
    order = np.argsort(values)
    after = np.searchsorted(values[order], targets)
    candidates = order[np.stack([after - 1, after % order.size])]
    distances = _distance(values[candidates], targets, role)
    nearest = np.where(distances[0] < distances[1], *candidates)
    narrow = np.dtype("f4") in (wanted.dtype, present.dtype)
    tolerance = TOLERANCE if role is not None else np.abs(targets) * (1.2e-7 if narrow else 1e-13)
    return np.where(distances.min(0) <= tolerance, nearest, -1)


def _extent(coord: xr.DataArray) -> str:
    values = np.ravel(coord.values)
    return f"{coord.name!r} ({values.size} values, {values[0]} to {values[-1]})"


def _point_dims(
    forecast: xr.DataArray,
    data: xr.DataArray,
    irregular: dict[roles.Role, tuple[Hashable, Hashable]],
) -> dict[Hashable, Hashable]:
    """New names for the dimensions of stations or a curvilinear grid, found by their positions."""
    for own, other in irregular.values():
        if forecast[own].shape == data[other].shape and set(forecast[own].dims) != set(
            data[other].dims
        ):
            return dict(zip(data[other].dims, forecast[own].dims, strict=True))
    return {}


def _rename(data: xr.DataArray, names: dict[Hashable, Hashable]) -> xr.DataArray:
    names = {old: new for old, new in names.items() if old != new}
    in_the_way = [new for new in names.values() if new in data.coords and new not in names]
    return data.drop_vars(in_the_way).rename(names)


def _by_label(
    forecast: xr.DataArray,
    data: xr.DataArray,
    done: set[Hashable],
    irregular: dict[roles.Role, tuple[Hashable, Hashable]],
) -> xr.DataArray:
    """Match the other dimensions, such as stations or levels, and drop mere labels."""
    for dim in (dim for dim in data.dims if dim not in done):
        role, single = roles.role_of(data, dim), data.sizes[dim] == 1
        stray = role in (roles.MEMBER, roles.LEAD) or str(dim).lower() in _STRAY
        if single and (dim not in forecast.dims or stray):
            data = data.isel({dim: 0})
        elif dim not in forecast.dims or role is roles.MEMBER:
            raise ValueError(
                f"The observed data have a dimension {dim!r} of length {data.sizes[dim]} that "
                f"nothing in the forecast ({roles.listed(forecast.dims)}) matches. "
                "Select along it, or rename it."
                + " Stations and curvilinear grids cannot be regridded here."
                * bool(irregular)
            )
        elif dim in data.coords and dim in forecast.coords:
            if not data.indexes[dim].is_unique:
                raise ValueError(f"The observed {dim!r} has duplicate labels. Keep one of each.")
            positions = _match(forecast[dim], data[dim], None)
            if (positions < 0).any():
                raise ValueError(
                    f"The forecast's {dim!r} has {forecast[dim].values[positions < 0][0]}, which "
                    f"the observed {_extent(data[dim])} lacks. Select the shared labels."
                )
            data = data.isel({dim: as_indexer(positions)})
        elif data.sizes[dim] != forecast.sizes[dim]:
            raise ValueError(
                f"The grids differ: {dim!r} has the lengths {forecast.sizes[dim]} and "
                f"{data.sizes[dim]}, and no labels to match by. Put both on one grid first."
            )
    return data


def _require_same_positions(own: xr.DataArray, other: xr.DataArray, role: roles.Role) -> None:
    if set(own.dims) == set(other.dims):
        distance = _distance(own.values, other.transpose(*own.dims).values, role)
        if not (distance > TOLERANCE).any():
            return
    raise ValueError(
        f"The grids differ in {own.name!r}. Stations and curvilinear grids pair only when they are "
        "the same, so regrid one side first, for example with xESMF."
    )
