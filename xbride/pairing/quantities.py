"""Quantities that differ although their units convert, as fractions of mass and of moles do."""

import re

import xarray as xr

from xbride.meaning.conventions.messages import warn
from xbride.meaning.conventions.units import conversion
from xbride.meaning.meaning import Meaning
from xbride.pairing.amounts import Amounts

# Each with what its standard names hold, and its units. The first that fits counts.
_QUANTITIES = {
    "a mass fraction": (
        r"^mass_fraction|mass_mixing_ratio|specific_humidity|humidity_mixing_ratio",
        r"(k|m|u|µ)?g ?(/ ?kg|kg(\*\*|\^)?-1)",
    ),
    "a mole fraction": (
        r"^mole_fraction|volume_mixing_ratio",
        r"pp[mbt]v|(n|u|µ)?mole? ?(/ ?mole?|mole?(\*\*|\^)?-1)",
    ),
    "a relative humidity": (r"relative_humidity", ""),
    "a depth of snow": (r"snow_thickness|^thickness_of_snowfall", ""),
    "an amount of water": (r"^lwe_|(snow|snowfall|precipitation|rainfall)_(amount|flux)", ""),
}


def require_one_quantity(
    sides: tuple[xr.DataArray, xr.DataArray], forecast: Meaning, observed: Meaning, amounts: Amounts
) -> None:
    """Units that the user gives for either side settle it."""
    if forecast.given.units is not None or observed.given.units is not None:
        return
    names = [str(side.attrs.get("standard_name", "unknown")).partition(" ")[0] for side in sides]
    units = forecast.units.value, observed.units.value
    first, second = map(_quantity, names, units)
    mend = (
        "Convert one side, or give the observations' units in the forecast's terms, with any "
        f"factor, as in observed_units='0.5 {units[0] or 1}'."
    )
    if first and second and first != second:
        raise ValueError(
            f"Forecast {forecast.name!r} is {first} and observed {observed.name!r} is {second}, "
            f"which no change of units makes alike. {mend}"
        )
    if "unknown" in names or names[0] == names[1] or not (units[0] and units[1]):
        return
    are_alike = (first and second) or (amounts.forecast and amounts.observed)
    are_heights = all("geopotential" in name for name in names)
    if not (are_alike or are_heights) and conversion(units[1], units[0]) not in (None, (1, 0)):
        warn(
            f"The observations are converted from {units[1]} to {units[0]}, but they are "
            f"{names[1]} and the forecast is {names[0]}. If that is right, pass "
            f"observed_units={units[1]!r}. {mend}"
        )


def _quantity(standard_name: str, units: str | None) -> str | None:
    for quantity, (of_names, of_units) in _QUANTITIES.items():
        if re.search(of_names, standard_name) or (units and re.fullmatch(of_units, units)):
            return quantity
    return None
