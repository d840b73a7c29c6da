"""Pooled results from sums by unit equal those of two passes, which data in memory always take."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same, no_compute

import xbride

POOLED = {"dim": ["time", "lat", "lon"], "weights": "coslat", "confidence": 0.9}
STRATA = {"climate_by": ["time.season", "lat", "lon"], "estimator": ["traditional", "corrected"]}


def _compared(ds):
    few, many = (ds.isel(member=part).bride.events(0.3) for part in (slice(2), slice(2, None)))
    return lambda **options: xbride.compare(few, many, few.observed, **options)


CALLS = {
    "brier": lambda ds, **more: ds.bride.events(0.3).bride.decompose(**STRATA, **more),
    "terciles": lambda ds, **more: ds.bride.events(quantile=[1 / 3, 2 / 3]).bride.rps(
        estimated_thresholds=True, **STRATA, **more
    ),
    "crps": lambda ds, **more: ds.bride.crps(**STRATA, **more),
    "ranks": lambda ds, **more: ds.bride.ranks(by="time.season", **more),
    "compare": lambda ds, **more: _compared(ds)(**more),
}


@pytest.fixture(scope="module")
def hindcast():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((90, 2, 3, 4, 7)) + rng.standard_normal((90, 1, 1, 1, 1))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:, :, 0, 0], values[7] = np.nan, np.nan
    dims = ("time", "lead", "lat", "lon", "member")
    coords = {"time": pd.date_range("2001", periods=90, freq="12D"), "lat": [0.0, 30, 60]}
    variables = {"forecast": (dims, values[..., 1:]), "observed": (dims[:-1], values[..., 0])}
    return xr.Dataset(variables, coords).isel(time=rng.permutation(90))


@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
@pytest.mark.parametrize("call", CALLS)
def test_one_pass_equals_two(hindcast, call, variance, monkeypatch):
    expected = CALLS[call](hindcast, variance=variance, **POOLED)
    monkeypatch.setattr("xbride.inference.estimation.products_of_cases", None)
    with no_compute():
        lazy = CALLS[call](hindcast.chunk(time=25, lat=2), variance=variance, **POOLED)
    assert_same(lazy, expected, rtol=1e-7, atol=1e-11)


def test_lazy_data_with_too_many_units_take_two_passes(hindcast, monkeypatch):
    monkeypatch.setattr("xbride.inference.one_pass.MOST_UNITS", 50)
    monkeypatch.setattr("xbride.inference.one_pass.tables_by_unit", None)
    lazy = CALLS["brier"](hindcast.chunk(time=25, lat=2), **POOLED)
    assert_same(lazy, CALLS["brier"](hindcast, **POOLED))
