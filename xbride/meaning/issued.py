"""The event that issued probabilities are of, as GRIB, CF and ECMWF's names declare it."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbride.meaning.conventions.units import conversion, units_of, words_of
from xbride.meaning.facts import Fact

GRIB_TYPE = "GRIB_probabilityType"
LIMITS = "threshold_coordinate"  # GRIB variables in different units each name their own
RELATION = "spp__relative_to_threshold"  # as the Met Office's IMPROVER writes it
SIDES = {"above": ">", "below": "<"}  # these leave open where a value on the limit belongs

_RELATIONS = {
    "greater_than": ">",
    "greater_than_or_equal_to": ">=",
    "less_than": "<",
    "less_than_or_equal_to": "<=",
}
# WMO code table 4.9. Those from 6 on are categories of a climate, and have no limits.
_GRIB_TYPES = {0: "below", 1: "above", 2: "between", 3: "above", 4: "below", 5: "equal to"}
_PHRASES = {"of at least": ">=", "greater than": ">", "less than": "<"}
_IN_LONG_NAME = re.compile(rf"({'|'.join(_PHRASES)}) ([-+]?\d+\.?\d*) ?(\S.*)")


@dataclass(frozen=True)
class Issued:
    """Probabilities of being in some `relation` to `limits`, which `coord` holds if any does.

    The relation is an operator, one of `SIDES`, or the file's words for another.
    """

    relation: Fact[str]
    limits: xr.Variable | None
    units: str | None
    coord: Hashable | None

    @property
    def op(self) -> str | None:
        """None for a relation that no operator expresses."""
        op = SIDES.get(self.relation.value, self.relation.value)
        return op if op in _RELATIONS.values() else None

    def __str__(self) -> str:
        if self.limits is None:
            return f"{self.relation.value} a limit"
        limits = ", ".join(f"{limit:g}" for limit in np.ravel(self.limits))
        return f"{self.relation.value} {limits} {self.units or ''}".strip()


def limits_coord(data: xr.DataArray) -> Hashable | None:
    """The coordinate of the limits."""
    if data.attrs.get(LIMITS) in data.coords:
        return data.attrs[LIMITS]
    marked = (name for name, coord in data.coords.items() if RELATION in coord.attrs)
    return next(marked, "threshold" if "threshold" in data.coords else None)


def issued_event(data: xr.DataArray) -> Issued | None:
    """None where the metadata say nothing of an event."""
    if (named := _in_long_name(data)) is not None:
        return named
    coord = limits_coord(data)
    relation = _relation(data, coord)
    if coord is None or data[coord].dtype.kind not in "fiu":
        return Issued(relation, None, None, None) if relation.known else None
    return Issued(relation, data[coord].variable, units_of(data[coord]), coord)


def _relation(data: xr.DataArray, coord: Hashable | None) -> Fact[str]:
    if coord is not None and RELATION in data[coord].attrs:
        words = str(data[coord].attrs[RELATION])
        return Fact(_RELATIONS.get(words, words.replace("_", " ")), "declared", RELATION)
    if data.attrs.get(GRIB_TYPE) in _GRIB_TYPES:
        return Fact(_GRIB_TYPES[data.attrs[GRIB_TYPE]], "declared", "GRIB probability type")
    if side := re.search(r"probability of .*\b(above|below|between) threshold", words_of(data)):
        return Fact(side[1], "declared", "its name")
    return Fact("above", "assumed", "the usual side")


def _in_long_name(data: xr.DataArray) -> Issued | None:
    """ECMWF has a parameter for each limit, as "2 metre temperature less than 273.15 K"."""
    long_name = str(data.attrs.get("long_name"))
    found = _IN_LONG_NAME.search(long_name)
    of_anomalies = "anomal" in long_name.lower()
    if not found or of_anomalies or "GRIB_paramId" not in data.attrs:
        return None
    if not any(conversion(found[3], known) for known in ("K", "m", "m s-1")):
        return None
    coord = limits_coord(data)
    if coord is not None and data[coord].size > 1:
        return None
    limits = xr.Variable((), float(found[2])) if coord is None else data[coord].variable
    limits = limits.to_base_variable().copy(data=np.full(limits.shape, float(found[2])))
    return Issued(Fact(_PHRASES[found[1]], "declared", "long_name"), limits, found[3], coord)
