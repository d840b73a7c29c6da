"""Synthetic data whose true components are known. None of it is real weather."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

__all__ = [
    "HINDCAST_THRESHOLD",
    "hindcast",
    "hindcast_truth",
    "probabilities",
    "probabilities_truth",
    "write_hindcast",
]

HINDCAST_THRESHOLD = 289.0
"""The temperature, in kelvin, above which the event of `hindcast_truth` happens."""

_MEAN = 288.0
_SD = 2.0
_MEMBERS = 10
_SPREAD = 0.8
_LEVELS = (np.arange(10) + 0.5) / 10
_LABEL = {"source": "synthetic data from xbride.datasets; not real weather"}


def probabilities(times: int = 365, seed: int = 0) -> xr.Dataset:
    """Synthetic daily probabilities and outcomes, on (time, lead, lat, lon).

    Examples:
        >>> import xbride
        >>> list(xbride.datasets.probabilities())
        ['forecast', 'observed']
    """
    rng = np.random.default_rng(seed)
    chance = _chance_given_level()
    grid = chance.isel(level=0)
    days = {"time": pd.date_range("2020-01-01", periods=times)}
    level = rng.integers(_LEVELS.size, size=(times, *grid.shape))
    event = rng.random(level.shape) < np.take_along_axis(chance.values, level, axis=0)
    dims = ("time", *grid.dims)
    variables = {"forecast": (dims, _LEVELS[level]), "observed": (dims, event)}
    dataset = xr.Dataset(variables, grid.coords.assign(days), _LABEL)
    return dataset.astype(np.float32).where(_land())


def probabilities_truth() -> xr.Dataset:
    """The population `brier`, `rel`, `res`, `unc` and `bss` of `probabilities`."""
    share = xr.DataArray(np.full(_LEVELS.size, 1 / _LEVELS.size), dims="level")
    return _population(share, _chance_given_level(), xr.DataArray(_LEVELS, dims="level"))


def hindcast(years: int = 30, seed: int = 0) -> tuple[xr.DataArray, xr.DataArray]:
    """A synthetic monthly ensemble hindcast of temperature, and its observations.

    Like real ones they differ in names, units, and their conventions for latitude and longitude.

    Examples:
        >>> import xbride
        >>> xbride.datasets.hindcast()[0].dims
        ('init', 'member', 'lead', 'lat', 'lon')
    """
    rng = np.random.default_rng(seed)
    skill, bias = _skill_and_bias()
    starts = 12 * years
    leads = skill.sizes["lead"]
    months = pd.date_range("1991-01-01", periods=starts + leads - 1, freq="MS")
    weather = rng.standard_normal((months.size, *skill.shape[1:]))
    valid = weather[np.arange(starts)[:, None] + np.arange(leads)]

    rho = skill.values
    unknown = np.sqrt(1 - skill.values**2)
    signal = rho * valid + unknown * rng.standard_normal(valid.shape)
    noise = rng.standard_normal((starts, _MEMBERS, *skill.shape))
    members = (rho * signal + bias.values)[:, None] + _SPREAD * unknown * noise
    forecast = xr.DataArray(
        (_MEAN + _SD * members).astype(np.float32),
        skill.coords.assign(init=months[:starts], member=np.arange(_MEMBERS)),
        ("init", "member", *skill.dims),
        "t2m",
        _LABEL | {"units": "K"},
    )
    observed = xr.DataArray(
        np.where(_land(), _MEAN - 273.15 + _SD * weather, np.nan).astype(np.float32),
        {"time": months, "latitude": skill.lat.values, "longitude": skill.lon.values % 360},
        name="t2m",
        attrs=_LABEL | {"units": "degC"},
    )
    return forecast, observed.sortby("longitude").isel(latitude=slice(None, None, -1))


def hindcast_truth() -> xr.Dataset:
    """The population values of `hindcast` above `HINDCAST_THRESHOLD`, with `bins="members"`."""
    from scipy.special import comb, ndtr

    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    signal, density = (xr.DataArray(x, dims="signal") for x in (nodes, weights / weights.sum()))
    k = xr.DataArray(np.arange(_MEMBERS + 1), dims="level")
    skill, bias = _skill_and_bias()
    excess = skill * signal - (HINDCAST_THRESHOLD - _MEAN) / _SD
    unknown = np.sqrt(1 - skill**2)
    member = ndtr((excess + bias) / (_SPREAD * unknown))
    event = ndtr(excess / unknown)
    ways = k.copy(data=comb(_MEMBERS, k.values))
    joint = density * ways * member**k * (1 - member) ** (_MEMBERS - k)
    share = joint.sum("signal")
    return _population(share, (joint * event).sum("signal") / share, k / _MEMBERS)


def write_hindcast(
    folder: str | os.PathLike[str], years: int = 30, seed: int = 0
) -> tuple[str, str]:
    """Save `hindcast` as a file for each year and one of observations. Gives their paths."""
    forecast, observed = hindcast(years, seed)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for year, part in forecast.groupby("init.year"):
        part.to_dataset().assign_attrs(_LABEL).to_netcdf(
            Path(folder, f"synthetic_hindcast_{year}.nc")
        )
    path = Path(folder, "synthetic_observed.nc")
    observed.to_dataset().assign_attrs(_LABEL).to_netcdf(path)
    return str(Path(folder, "synthetic_hindcast_*.nc")), str(path)


def _grid() -> xr.Dataset:
    return xr.Dataset(
        coords={
            "lead": ("lead", [0, 1, 2], {"units": "months"}),
            "lat": ("lat", np.arange(30.0, 62, 2), {"units": "degrees_north"}),
            "lon": ("lon", np.arange(-20.0, 28, 2), {"units": "degrees_east"}),
        }
    )


def _land() -> xr.DataArray:
    grid = _grid()
    return ((grid.lat - 38) / 5) ** 2 + ((grid.lon + 8) / 8) ** 2 > 1


def _skill_and_bias() -> tuple[xr.DataArray, xr.DataArray]:
    """The correlation falls with lead and latitude, and the forecast is too warm in the east."""
    grid = _grid()
    skill = 0.9 * 0.8**grid.lead * (1 - (grid.lat - 30) / 90)
    skill, bias = xr.broadcast(skill, 0.7 * (grid.lon + 20) / 46)
    return skill.drop_attrs(deep=False), bias.drop_attrs(deep=False)


def _chance_given_level() -> xr.DataArray:
    skill, bias = _skill_and_bias()
    return (0.5 + (xr.DataArray(_LEVELS, dims="level") - 0.5) * skill) * (1 - bias / 2)


def _population(share: xr.DataArray, chance: xr.DataArray, p: xr.DataArray) -> xr.Dataset:
    base_rate = (share * chance).sum("level")
    rel, res = ((share * gap**2).sum("level") for gap in (p - chance, chance - base_rate))
    unc = base_rate * (1 - base_rate)
    brier = rel - res + unc
    truth = {"brier": brier, "rel": rel, "res": res, "unc": unc, "bss": 1 - brier / unc}
    return xr.Dataset(truth, attrs=_LABEL).where(_land()).transpose("lead", "lat", "lon")
