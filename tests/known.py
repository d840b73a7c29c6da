"""One known record of hourly rain, and perfect forecasts of it in the layouts that files have."""

import numpy as np
import pandas as pd
import xarray as xr

HOURS = pd.date_range("2021-01-01", "2021-05-01", freq="h", inclusive="left")
RAIN = pd.Series(np.random.default_rng(0).gamma(0.5, 1, HOURS.size), HOURS)  # from the stamp on
DAILY, MONTHLY = RAIN.resample("D").sum(), RAIN.resample("MS").sum()
STARTS = DAILY.index[5:45]
HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")


def series(values, **attrs):
    return xr.DataArray(values.values, {"time": values.index}, name="x", attrs=attrs)


def ensemble(data):
    return data.expand_dims(member=[0, 1], axis=-1).copy()


def closing(values, length):
    """Stamped with the ends of their periods."""
    return values.shift(1, pd.Timedelta(length))


def totals(ranges, starts=STARTS, **attrs):
    """By start and step, for (first, last) hours after the start."""
    values = [
        [RAIN.values[i + a : i + b].sum() for a, b in ranges] for i in HOURS.get_indexer(starts)
    ]
    steps = pd.to_timedelta([last for _, last in ranges], "h")
    coords = {"init": starts, "step": steps}
    return ensemble(xr.DataArray(values, coords, list(coords), "x", attrs))


def bounded(values, length, **attrs):
    """A Dataset with CF bounds, from values that are stamped with their beginnings."""
    edges = np.stack([values.index, values.index + pd.tseries.frequencies.to_offset(length)], 1)
    data = series(values, **attrs).to_dataset().assign(bounds=(("time", "nv"), edges))
    data.time.attrs["bounds"], data.time.encoding["units"] = "bounds", "hours since 2021-01-01"
    return data


def assert_perfect(paired, least=1):
    """Every forecast that has an observation equals it, and at least so many have."""
    error = abs(paired.forecast - paired.observed).compute()
    assert error.count() >= least
    assert error.max() <= 1e-5 * abs(paired.forecast).max().compute()
