"""Temperatures, brought from the height of the model's ground to that of each station."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride._engine.mapping import elementwise
from xbride.events.thresholds import digest
from xbride.meaning.conventions import roles
from xbride.meaning.conventions.messages import counted, warn
from xbride.meaning.conventions.stations import hectopascals
from xbride.meaning.conventions.units import PARAMETER, conversion, is_normal, units_of
from xbride.meaning.kinds import PERSISTENCE
from xbride.pairing.places import at_stations, field_on_grid, on_grid_of

LAPSE_RATE = 6.5  # K/km, as in the standard atmosphere
GRAVITY = 9.80665  # m/s², by which a geopotential is a height
POSSIBLE_HEIGHTS = (-500, 9000)  # metres

_NAMES = ("altitude", "elevation", "elev", "alt", "station_height", "station_elevation")
_STANDARD_NAMES = ("altitude", "surface_altitude", "height_above_mean_sea_level")


@dataclass(frozen=True)
class Heights:
    """The model's ground, in metres; and how fast the air cools with height, in K/km."""

    orography: xr.DataArray
    lapse_rate: float

    @classmethod
    def of(cls, orography: roles.Labelled | None, lapse_rate: float | None) -> "Heights | None":
        if orography is None:
            if lapse_rate is not None:
                raise ValueError("lapse_rate= needs the model's heights. Pass them as orography=.")
            return None
        if lapse_rate is not None and not (lapse_rate == 0 or 0.1 <= abs(lapse_rate) <= 20):
            raise ValueError(f"lapse_rate={lapse_rate:g} must be in K/km. Pass one such as 6.5.")
        if isinstance(orography, xr.Dataset):
            orography = roles.only_variable(orography, None, "orography", "dataset['name']")
        if not isinstance(orography, xr.DataArray):
            raise TypeError(
                f"orography is a {type(orography).__name__}, but must be a DataArray. For a file, "
                "pass xbride.open_archive(path)."
            )
        of_time = (roles.START, roles.TIME, roles.LEAD, roles.MEMBER)
        repeats = [dim for dim in orography.dims if roles.role_of(orography, dim) in of_time]
        metres = _in_metres(orography.isel(dict.fromkeys(repeats, 0), drop=True), "orography=")
        low, high = float(metres.min()), float(metres.max())
        if low < POSSIBLE_HEIGHTS[0] or high > POSSIBLE_HEIGHTS[1]:
            raise ValueError(
                f"orography= runs from {low:.0f} to {high:.0f} m, as no ground does. Mask any fill "
                "values; and if it is a geopotential, give it the units 'm2 s-2'."
            )
        return cls(metres, LAPSE_RATE if lapse_rate is None else lapse_rate)

    def __str__(self) -> str:
        return f"{self.lapse_rate:g} K/km from the orography {digest(self.orography)}"

    def corrected(
        self,
        forecast: xr.DataArray,
        issued: xr.DataArray,
        observed: xr.DataArray,
        regrid: str | None,
    ) -> xr.DataArray:
        """Correct the `forecast`, which is the `issued` one at the stations."""
        if PERSISTENCE in forecast.attrs:  # which was observed at the right height
            return forecast
        scale = conversion("K", units_of(forecast) or "1")
        if scale is None or hectopascals(forecast).size:
            raise ValueError(
                f"orography= corrects temperatures near the ground, and {forecast.name!r}, in "
                f"{units_of(forecast) or 'no units'}, is none. Leave it out, or give its units=."
            )
        ground = field_on_grid(issued, self.orography).variable
        labels = {name: c for name, c in issued.coords.items() if set(c.dims) <= set(ground.dims)}
        of_model, left = at_stations(xr.DataArray(ground, labels), observed, regrid)
        of_stations = on_grid_of(forecast, _station_heights(observed), (), left).variable.compute()
        shift = scale[0] * self.lapse_rate / 1000 * (of_model.variable - of_stations)
        if lacking := int((of_stations.isnull() & of_model.variable.notnull()).sum()):
            warn(
                f"The height of {counted(lacking, 'station')} is missing, so no case there counts."
            )
        if is_normal(forecast):
            shift = shift * xr.Variable(PARAMETER, [1, 0])
        values = elementwise(np.add, np.result_type(forecast.dtype, "f4"), forecast.variable, shift)
        return xr.DataArray(values, forecast.coords, name=forecast.name, attrs=forecast.attrs)


def _station_heights(observed: xr.DataArray) -> xr.DataArray:
    for name, coord in observed.coords.items():
        if str(name).lower() in _NAMES or coord.attrs.get("standard_name") in _STANDARD_NAMES:
            metres = _in_metres(coord, repr(name))
            return metres.where((metres >= POSSIBLE_HEIGHTS[0]) & (metres <= POSSIBLE_HEIGHTS[1]))
    raise ValueError(
        f"orography= needs the stations' heights, but the observations have only "
        f"{roles.listed(observed.coords)}. Give them a coordinate or a column called 'altitude'."
    )


def _in_metres(heights: xr.DataArray, what: str) -> xr.DataArray:
    units = units_of(heights) or "m"
    for target, factor in (("m", 1), ("m2 s-2", 1 / GRAVITY)):
        if (found := conversion("m" if units == "gpm" else units, target)) is not None:
            return (heights.compute().astype(float) * found[0] * factor).drop_attrs(deep=False)
    raise ValueError(f"{what} is in {units!r}, but must be a height or a geopotential.")
