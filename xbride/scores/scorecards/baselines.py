"""The systems of a tally that need no files: persistence, and the given climate's mean."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xbride.meaning.conventions import roles
from xbride.meaning.kinds import KEY
from xbride.scores.climate import Climate
from xbride.scores.climate_errors import mean_at_cases

BASELINES = ("persistence", "climate")


def require_a_forecast(systems: Mapping[Any, Any]) -> None:
    words = {name: data for name, data in systems.items() if isinstance(data, str)}
    for name in (name for name, word in words.items() if word not in BASELINES):
        raise TypeError(
            f"The system {name!r} is a str, but none of {roles.listed(BASELINES)}. For files, pass "
            "xbride.open_archive(path)."
        )
    if len(words) == len(systems):
        raise ValueError(
            "Persistence and the climate take their starts and leads from a forecast. Add one."
        )


def required_climate(climate: xr.DataArray | None, name: str, purpose: str) -> xr.DataArray:
    if climate is None:
        raise ValueError(
            f"{name!r} has no climate for {purpose}. The sums need one that stays as it is while "
            "they grow, so pass a climatology, or observations of other years, as climate=."
        )
    return climate


def climate_as_forecast(name: str, paired: xr.Dataset) -> xr.Dataset:
    """Return the same pairs, with the given climate's mean in place of the forecast."""
    forecast = paired["forecast"]
    start = roles.time_like(paired, forecast.dims)
    means = Climate(paired, [start], of_means=True).means()
    if means.entries.seen.any():
        raise ValueError(
            f"climate= has some of the verified dates of {name!r}, so as a system it would know "
            "their weather. Pass other years, or a climatology."
        )
    attrs = {key: forecast.attrs[key] for key in forecast.attrs.keys() & {"units", "long_name"}}
    values = mean_at_cases(means, paired.variables["observed"])
    values.attrs = attrs | {KEY: "value"}
    return paired[["observed"]].assign(forecast=values)
