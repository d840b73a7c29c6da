import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

RANDOM = np.random.default_rng(0)
DATA = xr.Dataset(
    {
        "forecast": (("time", "member", "lat"), RANDOM.normal(size=(36, 5, 4))),
        "observed": (("time", "lat"), RANDOM.normal(size=(36, 4))),
    },
    {"time": pd.date_range("2020-01-01", periods=36), "lat": [0.0, 1, 2, 3]},
)


@pytest.fixture(scope="module")
def lazy(tmp_path_factory):
    path = tmp_path_factory.mktemp("lazy") / "a.nc"
    DATA.to_netcdf(path)
    return xbride.open_archive(path)


def by_lat(values):
    return xr.DataArray(values, {"lat": DATA.lat})


def observing(data, values):
    return data.assign(observed=(("time", "lat"), values))


def events(data):
    return data.bride.events(0).bride


CALLS = {
    "field": ([0.0, 0.1, 0.2, 0.3], lambda d, x: d.bride.events(by_lat(x)).bride.decompose()),
    "thresholds": ([0.0, 1], lambda d, x: d.bride.events(x).bride.decompose()),
    "quantiles": ([0.5, 0.8], lambda d, x: d.bride.events(quantile=x).bride.decompose()),
    "bins": ([0, 0.3, 0.7, 1], lambda d, x: events(d).decompose(bins=x)),
    "weights": (
        [1.0, 2, 3, 4],
        lambda d, x: events(d).decompose(["time", "lat"], weights=by_lat(x)),
    ),
    "costs": ([0.3, 0.7], lambda d, x: events(d).value(cost_loss=x)),
    "theta": ([0.3, 0.7], lambda d, x: events(d).murphy(theta=x)),
    "observed": (DATA.observed, lambda d, x: observing(d, x).bride.crps()),
    "paired": (
        DATA.observed,
        lambda d, x: xbride.pair(d.forecast, observing(d, x).observed).bride.ranks(),
    ),
}


@pytest.mark.parametrize(("values", "call"), CALLS.values(), ids=CALLS)
def test_a_lazy_result_keeps_the_inputs_as_they_were(lazy, values, call):
    given = np.array(values)
    expected, result = call(DATA, given.copy()), call(lazy, given)
    given[...] = given[::-1] ** 2
    xr.testing.assert_allclose(result.compute(), expected)


def test_a_mask_selects_as_in_numpy(lazy):
    values = DATA.observed.values
    np.testing.assert_array_equal(lazy.observed.data[values > 0].compute(), values[values > 0])


@pytest.mark.parametrize(
    "call", [lambda d: events(d).decompose(variance="serial"), lambda d: d.bride.ranks()]
)
def test_an_empty_region_gives_an_empty_result(lazy, call):
    expected = call(DATA.isel(lat=slice(0)))
    for data in (lazy, DATA.chunk()):
        xr.testing.assert_equal(call(data.isel(lat=slice(0))).compute(), expected)
