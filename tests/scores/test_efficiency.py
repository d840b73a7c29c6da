"""The efficiencies, against a peer and against literal influences."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scores import continuous
from support import assert_values


def river(seed=0, steps=40):
    rng = np.random.default_rng(seed)
    flow = rng.gamma(2, 50, (steps, 3))
    members = 0.9 * flow[..., None] * rng.lognormal(0, 0.4, (steps, 3, 4))
    dims = ("time", "station", "member")
    return xr.Dataset({"forecast": (dims, members), "observed": (dims[:2], flow)})


def by_definition(x, y, w):
    def mean(values):
        return np.average(values, weights=w)

    cov = np.cov(x, y, aweights=w, bias=True)
    r = cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])
    alpha, beta = np.sqrt(cov[0, 0] / cov[1, 1]), mean(x) / mean(y)
    return {
        "nse": 1 - mean((x - y) ** 2) / cov[1, 1],
        "kge": 1 - np.linalg.norm([r - 1, alpha - 1, beta - 1]),
        "kge_r": r,
        "kge_alpha": alpha,
        "kge_beta": beta,
        "percent_bias": 100 * (beta - 1),
    }


@pytest.mark.parametrize("lazy", [False, True])
def test_each_gauge_agrees_with_scores(lazy):
    ds = river()
    ds["observed"][3, 1] = np.nan
    result = (ds.chunk(time=15) if lazy else ds).bride.efficiency()
    sides = ds.forecast.mean("member").where(ds.observed.notnull()), ds.observed
    parts = continuous.kge(*sides, reduce_dims="time", include_components=True)
    expected = {
        "nse": continuous.nse(*sides, reduce_dims="time"),
        "percent_bias": continuous.pbias(*sides, reduce_dims="time"),
        "kge": parts.kge,
        "kge_r": parts.rho,
        "kge_alpha": parts.alpha,
        "kge_beta": parts.beta,
    }
    assert_values(result, expected)


@given(st.integers(0, 1000))
def test_the_variances_are_the_sums_of_each_cases_squared_influence(seed):
    ds = river(seed, steps=12).isel(station=0)
    result = ds.bride.efficiency(confidence=0.95)
    x, y = ds.forecast.mean("member").values, ds.observed.values
    nudged = [[by_definition(x, y, 1 + way * d) for way in (1e-5, -1e-5)] for d in np.eye(12)]
    for name in nudged[0][0]:
        slopes = np.array([(up[name] - down[name]) / 2e-5 for up, down in nudged])
        assert_values(result, {f"{name}_var": slopes @ slopes}, rtol=1e-5)
        assert result[f"{name}_lower"] < result[name] < result[f"{name}_upper"]


def test_a_perfect_forecast_has_one():
    ds = river()
    result = ds.assign(forecast=ds.observed).bride.efficiency(confidence=0.95)
    assert_values(result, {"nse": 1, "kge": 1, "kge_upper": 1, "percent_bias": 0}, atol=1e-7)


def test_a_dry_river_and_a_mean_of_zero_leave_ratios_undefined():
    ds = river()
    dry = ds.assign(observed=0 * ds.observed).bride.efficiency()
    assert dry[["nse", "kge", "percent_bias", "nse_var"]].isnull().all().to_array().all()
    centred = (ds - ds.observed.mean("time")).bride.efficiency()
    assert centred.nse.notnull().all()
    assert centred[["kge", "kge_beta", "percent_bias"]].isnull().all().to_array().all()
