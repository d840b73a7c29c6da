"""Small inputs, and checks that several test modules use."""

import dask
import numpy as np
import pandas as pd
import xarray as xr

TENTHS = np.arange(11) / 10


def cases(seed=0, missing=0.1, **sizes):
    """A miscalibrated forecast with gaps on both sides."""
    sizes = sizes or {"time": 120, "lat": 3, "lon": 4}
    rng, shape = np.random.default_rng(seed), tuple(sizes.values())
    p = rng.random(shape)
    y = (rng.random(shape) < 0.1 + 0.6 * p).astype(float)
    p[rng.random(shape) < missing / 2] = y[rng.random(shape) < missing / 2] = np.nan
    coords = {dim: np.arange(size) * 1.0 for dim, size in sizes.items()}
    if "time" in sizes:
        coords["time"] = pd.date_range("2001-01-01", periods=sizes["time"], freq="5D")
    return xr.Dataset({"forecast": (list(sizes), p), "observed": (list(sizes), y)}, coords)


def no_compute():
    def refuse(*_, **__):
        raise AssertionError("a dask graph was computed early")

    return dask.config.set(scheduler=refuse)


def assert_same(actual, expected, rtol=1e-9, atol=1e-13):
    assert set(actual.data_vars) == set(expected.data_vars)
    xr.testing.assert_allclose(
        actual.compute().transpose(*expected.dims),
        expected.compute().transpose(*expected.dims),
        rtol,
        atol,
    )


def assert_holds(actual, expected, rtol=1e-9, atol=1e-13):
    """A command's file has the variables of a score's own call, and more."""
    assert_same(actual[list(expected)], expected, rtol, atol)


def assert_values(result, expected, rtol=1e-9, atol=1e-13):
    for name, value in expected.items():
        np.testing.assert_allclose(result[name], value, rtol, atol, err_msg=name)


def bin_counts(forecast, bins=10):
    ds = xr.Dataset({"forecast": forecast, "observed": ("time", np.zeros(forecast.size))})
    return ds.bride.reliability(bins=bins)["count"].values.tolist()
