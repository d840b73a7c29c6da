"""Thresholds that are quantiles of the verified cases fix the base rate."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from support import assert_same, assert_values, no_compute

import xbride


def hindcast(years=24, points=1, members=0, frequency="12MS", seed=0):
    """Noise. With no members, the forecast is always one third."""
    rng = np.random.default_rng(seed)
    time = pd.date_range("1991", f"{1990 + years}-12-31", freq=frequency)
    shape, dims = (points, time.size), ("point", "time")
    forecast = (dims, np.full(shape, 1 / 3), {"units": "1"})
    if members:
        forecast = (*dims, "member"), rng.standard_normal((*shape, members))
    observed = dims, rng.standard_normal(shape)
    return xr.Dataset({"forecast": forecast, "observed": observed}, {"time": time})


def upper_tercile(ds, **options):
    kind = None if "member" in ds.dims else "probability"
    return ds.bride.events(quantile=2 / 3, kind=kind, **options)


@given(st.integers(5, 60), st.booleans())
def test_always_forecasting_the_nominal_rate_has_no_skill(years, allowed):
    result = upper_tercile(hindcast(years)).bride.decompose(
        estimator="corrected", estimated_thresholds=allowed, confidence=0.95
    )
    assert_values(result, {"bss": 0, "rel": 0, "res": 0, "unc": result.brier}, atol=1e-12)
    assert result.bss_lower < 0 < result.bss_upper


@pytest.mark.parametrize("estimator", ["traditional", "corrected", "bounded"])
def test_the_components_still_add_up(estimator):
    events = upper_tercile(hindcast(points=20, members=10))
    result = events.bride.decompose(bins=3, estimator=estimator)
    assert_values(result, {"unc": 2 / 9})
    assert_values(result, {"brier": result.rel - result.res + result.unc + result.wbv - result.wbc})
    with no_compute():
        lazy = events.chunk(time=5, point=7).bride.decompose(bins=3, estimator=estimator)
    assert_same(lazy, result)


def test_categories_and_their_running_sums_are_fixed_too():
    ds = hindcast(years=30, points=3, members=10)
    categories = ds.bride.events(quantile=[0.2, 0.5], categories=True)
    rates = xr.DataArray([0.2, 0.3, 0.5], dims="category")
    unc = categories.bride.decompose(estimator="corrected").unc
    np.testing.assert_allclose(unc - rates * (1 - rates), 0, atol=1e-12)
    near = categories.sel(category="near").bride.decompose(estimator="corrected")
    assert_values(near, {"unc": 0.3 * 0.7})
    assert_values(categories.bride.rps(estimator="corrected"), {"unc": 0.2 * 0.8 + 0.5 * 0.5})


def test_saved_thresholds_and_summaries_remember_what_they_fix(tmp_path):
    ds = hindcast(years=12, points=3, members=10, frequency="MS")
    expected = upper_tercile(ds, by="time.month").bride.decompose(estimator="corrected")
    assert_values(expected, {"unc": 2 / 9})
    xbride.climatology(ds, quantile=2 / 3, by="time.month").to_netcdf(tmp_path / "limits.nc")
    events = ds.bride.events(xr.load_dataset(tmp_path / "limits.nc"))
    assert_values(events.bride.decompose(estimator="corrected"), expected.drop_vars("quantile"))
    halves = [events.isel(time=part).bride.summarize() for part in (slice(50), slice(50, None))]
    halves[0].attrs = {k: v for k, v in halves[0].attrs.items() if "climatology" not in k}
    merged = xbride.merge(halves).bride.decompose(estimator="corrected")
    assert_values(merged, expected.drop_vars("quantile"))


@pytest.mark.parametrize(
    ("climatology", "verified"),
    [
        (("1991", "2014"), slice(30)),
        (("1991", "2020"), slice(18)),
        (("1991", "2014"), slice(6, 30)),
    ],
    ids=["a longer record", "a shorter one", "a shifted one"],
)
def test_a_climatology_that_overlaps_the_record_fixes_it_in_part(climatology, verified):
    events = upper_tercile(hindcast(years=30, points=4000), climatology=climatology)
    result = events.isel(time=verified).bride.decompose(estimator="corrected")
    assert abs(1 - result.brier.mean() / result.unc.mean()) < 0.005


def test_quantiles_of_other_years_keep_the_papers_correction():
    events = upper_tercile(hindcast(years=48, points=5), climatology=("1991", "2014"))
    result = events.isel(time=slice(24, None)).bride.decompose(estimator="corrected")
    assert_values(result, {"unc": result.base_rate * (1 - result.base_rate) * 24 / 23})


def test_dry_days_that_hold_the_threshold_free_the_rate_again():
    ds = hindcast(points=4000)
    ds["observed"] = (ds.observed - 1.2816).clip(0)  # it rains in a tenth of the cases
    result = upper_tercile(ds).bride.decompose(estimator="corrected")
    assert float(result.unc.mean()) == pytest.approx(0.1 * 0.9, rel=0.02)
    assert (result.unc > result.base_rate * (1 - result.base_rate)).mean() > 0.9


@pytest.mark.parametrize("error", [0.003, 0.03, 0.3])
def test_a_sharp_forecast_gets_the_variance_that_it_has(error):
    rng = np.random.default_rng(0)
    weather = lfilter([1], [1, -0.9], rng.standard_normal((300, 2100)))[:, 100:]
    values = weather[..., None] + error * rng.standard_normal((300, 2000, 12))
    dims = ("trial", "time", "member")
    ds = xr.Dataset({"forecast": (dims, values[..., 1:]), "observed": (dims[:2], values[..., 0])})
    result = ds.bride.events(quantile=0.9).bride.decompose(
        estimator="corrected", variance="serial", estimated_thresholds=True, confidence=0.95
    )
    for name in ("brier", "bss"):
        assert 0.8 < result[f"{name}_var"].mean() ** 0.5 / result[name].std() < 1.3
    assert (result.brier_upper < 3 * result.brier.mean() + 0.005).all()
    assert result.bss_lower.min() > result.bss.mean() - 0.3


def test_members_that_share_their_own_quantile_have_no_fair_skill():
    ds = hindcast(years=12, points=40_000, members=23)
    few, many = (upper_tercile(ds.isel(member=part)) for part in (slice(3), slice(3, None)))
    pooled = ["time", "point"]
    result = few.bride.decompose(pooled, climate_by="point")
    assert abs(result.bss_fair_climate) < 0.005  # taken for independent, they gain 1/36
    assert abs(xbride.compare(few, many, few.observed, pooled).skill_fair) < 0.005
