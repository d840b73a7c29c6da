"""What a score declares about each of its results."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from xbride.inference.statistics.intervals import Interval

OF_FORECAST = "the forecast's"  # as units

SUFFIXES = {
    "var": "sampling variance of",
    "lower": "lower limit of",
    "upper": "upper limit of",
    "pvalue": "p-value of zero",
}


@dataclass(frozen=True)
class Quantity:
    """A result. Its variance, limits and p-value need no declaration of their own.

    `interval` is one of those in `intervals.py`, for `with_limits`. With none, the result
    has no limits, or its statistic makes them in a way of its own. Maps are centred on the
    `neutral` value, and marked by `<test>_pvalue`, if the p-value is not the result's own.
    What lies above that value is a gain, as a skill is, unless `gains` is false, as for a bias.
    """

    long_name: str
    units: str = "1"
    interval: Callable[[np.ndarray, np.ndarray, np.ndarray], Interval] | None = None
    neutral: float | None = None
    gains: bool = True
    test: str | None = None
    counts_climate: bool = False  # whether knowing the places or the seasons raises it


Quantities = Mapping[str, Quantity]

CASES = {
    "n": Quantity("number of cases"),
    "n_climate": Quantity("number of cases that have a climate"),
}


def attrs_of(name: str, quantities: Quantities, forecast_units: str | None) -> dict[str, str]:
    """`long_name` and `units` of a declared result, or of one that goes with it."""
    declared = {**CASES, **quantities}
    stem, _, suffix = (name, "", "") if name in declared else name.rpartition("_")
    quantity = declared[stem]
    long_name = f"{SUFFIXES[suffix]} {quantity.long_name}" if suffix else quantity.long_name
    if suffix == "pvalue" or quantity.units == "1":
        return {"long_name": long_name, "units": "1"}
    if quantity.units != OF_FORECAST:
        units = f"{quantity.units}2" if suffix == "var" else quantity.units
    elif forecast_units is not None:
        units = f"({forecast_units})2" if suffix == "var" else forecast_units
    else:
        return {"long_name": long_name}
    return {"long_name": long_name, "units": units}


def corrected_twins(quantities: Quantities, *names: str) -> dict[str, Quantity]:
    """Declare `<name>_corrected`, which is a component by the corrected estimator."""
    return {
        f"{name}_corrected": replace(
            quantities[name], long_name=f"{quantities[name].long_name}, corrected for bias"
        )
        for name in names
    }


def with_companions(names: Iterable[str]) -> list[str]:
    """List these results, each followed by its variance, its limits and its p-value."""
    return [name + ending for name in names for ending in ("", *(f"_{s}" for s in SUFFIXES))]
