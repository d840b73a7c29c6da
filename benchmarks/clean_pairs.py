"""Simulated forecasts that are rightly paired, however poor, biased or persistent they are."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal
from scipy.special import ndtr

import xbride

SYSTEMS = ("skilful", "no skill", "damped persistence")
QUANTITIES = ("temperature", "rain", "wind")
KINDS = ("members", "mean", "probability")
STEPS = {"6h": (4 * 365, 4), "D": (365, 0), "MS": (12, 0)}  # steps in a year, and in a day


def clean_pair(seed: int) -> tuple[xr.Dataset, dict]:
    """A pair with randomly drawn properties, and those."""
    rng = np.random.default_rng(seed)
    drawn = {
        "system": rng.choice(SYSTEMS),
        "quantity": rng.choice(QUANTITIES),
        "kind": rng.choice(KINDS),
        "step": rng.choice(list(STEPS)),
        "cases": int(rng.choice([15, 30, 60, 120, 400])),
        "leads": int(rng.choice([1, 4])),
        "grid": [(1, 1), (2, 3), (8, 10)][rng.integers(3)],
        "persistence": float(rng.choice([0, 0.5, 0.8, 0.95])),
        "season": float(rng.choice([0, 1, 3])),
        "trend": float(rng.choice([0, 0, 2])),
        "bias": rng.uniform(-1, 1),
        "gain": rng.uniform(0.7, 1.4),
    }
    cases, leads, grid, phi = (drawn[key] for key in ("cases", "leads", "grid", "persistence"))
    times = pd.date_range("2001", periods=cases + leads, freq=drawn["step"])
    weather = _field(rng, (times.size, *grid), phi)
    ahead = np.arange(1, leads + 1)
    valid = np.arange(cases)[:, None] + ahead

    if drawn["system"] == "damped persistence":
        known = (phi**ahead)[:, None, None]
        centre = known * weather[:cases, None]
    else:
        skill = rng.uniform(0.3, 0.99) if drawn["system"] == "skilful" else 0
        known = (skill**ahead)[:, None, None]
        error = _field(rng, (times.size, *grid), phi)[valid]
        centre = known * (known * weather[valid] + np.sqrt(1 - known**2) * error)
    noise = rng.standard_normal((10, *centre.shape))
    members = centre + np.sqrt(1 - known**2) * noise

    year, day = STEPS[drawn["step"]]
    steps = np.arange(times.size)
    cycles = np.sin(2 * np.pi * steps / year) + (np.sin(2 * np.pi * steps / day) if day else 0)
    climate = (drawn["season"] * cycles + drawn["trend"] * steps / times.size)[:, None, None]
    climate = climate + rng.choice([0, 1]) * _field(rng, (1, *grid), 0)
    model_bias = drawn["bias"] * (1 + _field(rng, (1, *grid), 0))
    members = _as(drawn["quantity"], drawn["gain"] * members + climate[valid] + model_bias / 2)
    truth = np.round(_as(drawn["quantity"], weather + climate), rng.choice([0, 1, 6]))

    units = {"units": {"temperature": "degC", "rain": "mm", "wind": "m s-1"}[drawn["quantity"]]}
    places = {"lat": np.arange(grid[0]) + 40.0, "lon": np.arange(grid[1]) * 1.0}
    spans = {"6h": (6 * ahead, "hours"), "D": (ahead, "days"), "MS": (ahead, "months")}
    lead = "lead", spans[drawn["step"]][0], {"units": spans[drawn["step"]][1]}
    coords = {"member": np.arange(10), "init": times[:cases], "lead": lead} | places
    forecast = xr.DataArray(members, coords, list(coords), attrs=units)
    if drawn["kind"] == "mean":
        forecast = forecast.mean("member", keep_attrs=True)
    if drawn["kind"] == "probability":
        above = forecast > np.quantile(truth, rng.uniform(0.5, 0.9))
        forecast = above.mean("member").drop_attrs(deep=False).rename("probability")
    observed = xr.DataArray(truth, {"time": times} | places, attrs=units)
    return xbride.pair(forecast, observed), drawn


def _field(rng: np.random.Generator, shape: tuple[int, ...], phi: float) -> np.ndarray:
    """Standard normal, and AR(1) in time and along both axes of the map."""
    values = rng.standard_normal(shape)
    for axis, memory in enumerate((phi, 0.7, 0.7)):
        values = np.moveaxis(values, axis, 0)
        values[1:] *= np.sqrt(1 - memory**2)
        values = np.moveaxis(signal.lfilter([1], [1, -memory], values, axis=0), 0, axis)
    return values


def _as(quantity: str, normal: np.ndarray) -> np.ndarray:
    if quantity == "temperature":
        return 8 + 4 * normal
    if quantity == "rain":
        return 3 * np.maximum(normal, 0) ** 1.7
    return 7 * np.sqrt(-np.log(ndtr(-normal / 2)))
