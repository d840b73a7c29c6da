"""Finding each of the forecast's stations among the observed ones."""

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.combining import Links, combined
from xbride._engine.selections import as_indexer
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.precision import slack_of
from xbride.meaning.conventions.stations import STATION_NAMES, TOLERANCE, positions_of, station_keys
from xbride.pairing.regridding import nearest_on_sphere, on_sphere


@dataclass(frozen=True)
class Stations:
    """For each station along the forecast's `dim`, its place along the other side's; or -1."""

    dim: Hashable
    other_dim: Hashable
    places: np.ndarray
    other_count: int

    def picked_from(self, data: xr.DataArray) -> xr.DataArray:
        """The other side in the forecast's order. A station that it lacks is missing."""
        dim = self.other_dim
        if (self.places >= 0).all():
            return data.isel({dim: as_indexer(self.places)})
        links = Links.to(self.places[:, None])
        values = combined(data.variable, [dim], {dim: self.places.size}, links)
        coords = {n: coord.variable for n, coord in data.coords.items() if dim not in coord.dims}
        known = xr.Variable(dim, self.places >= 0)
        for name in positions_of(data) or ():
            if dim in data[name].dims:
                coords[name] = data[name].variable.to_base_variable()[self.places].where(known)
        picked = xr.DataArray(values, coords, name=data.name, attrs=data.attrs)
        picked.encoding = slack_of(data).encoding
        return picked

    @property
    def only_forecast(self) -> int:
        return int((self.places < 0).sum())

    @property
    def only_other(self) -> int:
        return self.other_count - np.unique(self.places[self.places >= 0]).size


def matched_stations(
    forecast: xr.DataArray, data: xr.DataArray, keep: tuple[Hashable, ...], nearest: bool
) -> Stations | None:
    """By identifier, else by position, else the `nearest`. None unless both know their stations."""
    own_keys = station_keys(forecast)
    other_keys = station_keys(data)
    dim = next((dim for dim in own_keys if dim not in keep), None)
    other_dim = next((dim for dim in other_keys if dim not in keep), None)
    if dim is None or other_dim is None:
        return None
    names = own_keys[dim]
    others = other_keys[other_dim]
    here = _points(forecast, dim)
    there = _points(data, other_dim)

    places = np.full(forecast.sizes[dim], -1)
    if len(names) == len(others) == 1:
        wanted = _as_text(forecast[names[0]])
        present = _as_text(data[others[0]])
        if not present.is_unique:
            raise ValueError(f"The observed {others[0]!r} has duplicate labels. Keep one of each.")
        places = present.get_indexer(wanted)
    elif here is None or there is None:
        raise ValueError(
            f"One side knows its stations by {roles.listed(names)} and the other by "
            f"{roles.listed(others)}, and order proves nothing. Give both the same coordinates."
        )
    if here is not None and there is not None and (places < 0).all():
        places = _by_position(here, there)
        if nearest and (places < 0).any():
            places = nearest_on_sphere(there, here)
    if (places < 0).all():
        first = ", ".join(str(forecast[name].values[0]) for name in names)
        raise ValueError(
            f"None of the forecast's stations, such as {first}, is among the observed ones. Give "
            "both the same identifiers, or positions and regrid='nearest'."
        )
    return Stations(dim, other_dim, places, data.sizes[other_dim])


def warn_of_order(forecast: xr.DataArray, data: xr.DataArray, keep: tuple[Hashable, ...]) -> None:
    """For stations that only one side knows."""
    known = [dim for side in (forecast, data) for dim in station_keys(side) if dim not in keep]
    for dim in forecast.dims if known else ():
        if (dim in known or str(dim).lower() in STATION_NAMES) and data.sizes.get(dim, 1) > 1:
            warn(
                f"Only one side has names or positions along {dim!r}, so the stations are paired "
                "in their order. Give both the same coordinate."
            )


def _points(data: xr.DataArray, dim: Hashable) -> np.ndarray | None:
    names = positions_of(data)
    if names is None or data[names[0]].dims != (dim,):
        return None
    return on_sphere(data[names[0]].values, data[names[1]].values)


def _by_position(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Two stations in one place are told apart only if the two sides list all alike."""
    from scipy.spatial import KDTree

    reach = np.deg2rad(1.5 * TOLERANCE)
    if here.shape == there.shape and (np.linalg.norm(here - there, axis=-1) <= reach).all():
        return np.arange(len(here))
    distance, nearest = KDTree(there).query(here, 2)
    close = distance <= reach
    return np.where(close[:, 0] & ~close[:, 1], nearest[:, 0], -1)


def _as_text(labels: xr.DataArray) -> pd.Index:
    """Identifiers as text, so that 415, 415.0, "00415" and b"415" are one station."""
    texts = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in labels.values)
    composed = (unicodedata.normalize("NFC", text.strip()) for text in texts)
    return pd.Index([re.sub(r"^0*(\d+)(\.0)?$", r"\1", text) for text in composed])
