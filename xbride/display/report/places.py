"""The names of places, and the finding that names the best and the worst."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xbride.display.report import phrases
from xbride.display.report.bounds import Reading
from xbride.meaning.conventions.plane import Plane
from xbride.meaning.conventions.stations import station_keys
from xbride.meaning.conventions.titles import label_text


def names_of(maps: xr.Dataset, places: Sequence[Hashable]) -> list[str] | None:
    """Return those of stations, if they have any. A bare number is called what it counts."""
    keys = station_keys(maps).get(places[0], places) if len(places) == 1 else []
    if len(keys) != 1 or keys[0] not in maps.coords:
        return None
    names = map(str, maps[keys[0]].values)
    return [name if any(map(str.isalpha, name)) else f"{places[0]} {name}" for name in names]


def of_extremes(maps: Reading, name: str, title: str, counted: xr.DataArray) -> list[str]:
    """Name the places with the best and the worst `name`, a skill or a score, at the first lead.

    Only the `counted` places can be named, and of those only the ones with a fair share of the
    cases, as the others would be extreme by chance.
    """
    first = {} if maps.lead is None else {maps.lead: 0}
    result = maps.result.isel(first)
    is_skill = f"{name}_pvalue" in result
    # A place with no error at all is one where nothing happened, such as a dry one.
    cases = result["n"].where(counted & np.isfinite(result[name]) & (is_skill | (result[name] > 0)))
    values = result[name].where(cases >= cases.max() / 2).transpose(*maps.places).values
    if np.isnan(values).all() or np.nanmin(values) == np.nanmax(values):
        return []

    def told(position: np.intp) -> str:
        index = np.unravel_index(position, values.shape)
        place = _name_of(result, dict(zip(maps.places, map(int, index), strict=True)))
        value = values[index]
        return f"{place} ({phrases.skill(value) if is_skill else phrases.amount(value, units)})"

    units = maps.units(name)
    lowest, highest = told(np.nanargmin(values)), told(np.nanargmax(values))
    best, worst = (highest, lowest) if is_skill else (lowest, highest)
    when = "" if maps.leads is None else f" at {maps.leads.named([0])}"
    return [f"By the {title}{when}, the best place is {best} and the worst is {worst}."]


def _name_of(maps: xr.Dataset, at: Mapping[Hashable, int]) -> str:
    """As in "Lisboa", "station 415", "9°N 77°W" or "x = 3 km, y = 5 km"."""
    if names := names_of(maps, list(at)):
        (position,) = at.values()
        return names[position]
    plane = Plane.for_drawing(maps)
    if plane is None:
        return ", ".join(f"{dim} {label_text(maps[dim].variable[i])}" for dim, i in at.items())
    x, y = (axis.variable.isel(at, missing_dims="ignore") for axis in (plane.x, plane.y))
    if plane.degrees:
        return f"{_degrees(float(y), 'SN')} {_degrees((float(x) + 180) % 360 - 180, 'WE')}"
    return f"x = {label_text(x)}, y = {label_text(y)}".replace("-", "−")


def _degrees(value: float, sides: str) -> str:
    return f"{round(abs(value), 2):g}°{sides[value >= 0]}"
