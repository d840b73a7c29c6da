"""Whether a forecast without members is a probability, or a value such as a cloud fraction."""

import re

import xarray as xr

from xbride.conventions import roles
from xbride.conventions.units import is_percent, is_pure_number, units_of, words_of

KINDS = ("probability", "value")
KEY = "xbride_kind"

_PROBABILITY = re.compile(r"prob|chance|\b(p\d*|pop|tercile)\b")
_FRACTION = re.compile(
    r"humidity|cloud|\bice\b|cover|fraction|concentration|albedo|moisture|\bindex\b"
    r"|\b(rh|r2|hurs|tcc|clt|siconc|sic|aice)\b"
)


def with_kind(forecast: xr.DataArray, kind: str | None) -> xr.DataArray:
    """The forecast with what the user says it is."""
    if kind is None:
        return forecast
    if kind not in KINDS:
        raise ValueError(f"kind={kind!r} is unknown. Use one of {roles.listed(KINDS)}.")
    return forecast.assign_attrs({KEY: kind})


def is_probability(forecast: xr.DataArray, observed: xr.DataArray | None) -> bool:
    """By what is known; or else it is one if it has no physical units."""
    if (known := known_kind(forecast, observed)) is not None:
        return known == "probability"
    return not (
        is_percent(units_of(forecast)) and observed is not None and is_percent(units_of(observed))
    )


def known_kind(forecast: xr.DataArray, observed: xr.DataArray | None) -> str | None:
    """The kind that the metadata of the two prove, if any."""
    units = units_of(forecast)
    if KEY in forecast.attrs:
        return str(forecast.attrs[KEY])
    if not _unitless(units):
        return "value"
    words = f"{words_of(forecast)} {units}".lower()
    marked = "threshold" in forecast.coords or roles.find_dim(forecast, roles.CATEGORY)
    outcomes = observed is not None and observed.dtype == bool
    if _PROBABILITY.search(words) or marked or outcomes:
        return "probability"
    if _FRACTION.search(words):
        return "value"
    return None if observed is None or _unitless(units_of(observed)) else "probability"


def _unitless(units: str | None) -> bool:
    return units is None or is_percent(units) or is_pure_number(units)
