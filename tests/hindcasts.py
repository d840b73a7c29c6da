"""Small hindcasts of each kind of forecast, with biases that differ by place and month."""

import numpy as np
import pandas as pd
import xarray as xr

import xbride


def hindcast(starts=120, frequency="MS", places=5, members=6, seed=0):
    """Members that are too bold, too narrow and too warm, beside their observations."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2001", periods=starts, freq=frequency)
    signal, noise = rng.standard_normal((2, starts, places))
    bias = 1 + np.sin(np.arange(places) + dates.month.values[:, None] / 2)
    draws = (bias + 1.2 * signal)[..., None] + 0.4 * rng.standard_normal((starts, places, members))
    variables = {
        "forecast": (("init", "station", "member"), 280 + draws, {"units": "K"}),
        "observed": (("init", "station"), 280 + 0.7 * signal + 0.7 * noise, {"units": "K"}),
    }
    return xr.Dataset(variables, {"init": dates, "station": [f"s{i}" for i in range(places)]})


def as_rain(paired):
    rain = (paired - 280).clip(0) ** 1.5
    for side in rain.values():
        side.attrs = {"units": "mm", "long_name": "rain"}
    return rain


def _with_forecast(paired, forecast, **options):
    alone = xbride.pair(forecast.assign_attrs(units="K"), None, **options)
    return alone.assign(observed=paired.observed)


def _as_normal(paired):
    spread = paired.forecast.std("member").drop_attrs()
    return _with_forecast(paired, paired.forecast.mean("member"), spread=spread)


def _as_single(paired):
    return paired.assign(forecast=paired.forecast.isel(member=0))


KINDS = {
    "members": lambda paired: paired,
    "rain": as_rain,
    "single values": _as_single,
    "single amounts": lambda paired: _as_single(as_rain(paired)),
    "a mean and a spread": _as_normal,
    "quantiles": lambda paired: _with_forecast(
        paired, paired.forecast.quantile([0.1, 0.5, 0.9], "member")
    ),
    "probabilities": lambda paired: paired.bride.events([280, 280.5]),
    "categories": lambda paired: paired.bride.events([279.7, 280.3], categories=True),
}
