import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import weighted_influence
from support import assert_same, assert_values, cases, no_compute

import xbride


def from_other_years(y, strata, years):
    """Half the mean distance between two cases of one stratum and different years."""
    distances = [
        np.mean([abs(y[i] - y[j]) for j in np.flatnonzero((strata == strata[i]) & (years != year))])
        for i, year in enumerate(years)
    ]
    return np.mean(distances) / 2


def hindcast(time, points=2, members=5, seed=0):
    values = np.random.default_rng(seed).standard_normal((time.size, points, members + 1))
    values = (values + np.roll(values, 1, 0)).round(1)
    dims = ("time", "x", "member")
    variables = {"forecast": (dims, values[..., 1:]), "observed": (dims[:2], values[..., 0])}
    return xr.Dataset(variables, {"time": time})


@settings(max_examples=15)
@given(
    st.integers(2, 5),
    st.sampled_from(["SMS", "MS"]),
    st.sampled_from(["season", "month"]),
    st.sampled_from(["1990-01-01", "1990-12-01"]),
    st.sampled_from(["traditional", "corrected"]),
)
def test_the_climate_comes_from_other_years(years, frequency, part, first, estimator):
    each = 24 if frequency == "SMS" else 12
    ds = hindcast(pd.date_range(first, periods=years * each, freq=frequency)).isel(x=0)
    strata, year = getattr(ds.time.dt, part).values, np.arange(ds.time.size) // each
    y, options = ds.observed.values, {"climate_by": f"time.{part}", "estimator": estimator}
    brier = [from_other_years(1.0 * (y > limit), strata, year) for limit in (0, 1)]
    for score, skill, result, reference in (
        ("brier", "bss", ds.bride.events(0).bride.decompose(**options), brier[0]),
        ("rps", "rpss", ds.bride.events([0, 1]).bride.rps(**options), sum(brier)),
        (
            "crps",
            "crpss",
            ds.bride.crps(climate_by=f"time.{part}"),
            from_other_years(y, strata, year),
        ),
    ):
        expected = {
            "unc_climate": reference,
            f"{skill}_climate": 1 - result[score] / reference,
            f"{skill}_fair_climate": 1 - result[f"{score}_fair"] / reference,
        }
        assert_values(result, expected)
    whole = from_other_years(y, 0 * year, year)
    assert_values(result, {"crpss_fair": 1 - result.crps_fair / whole})


def test_a_stratum_of_several_points_takes_its_climate_from_other_steps():
    ds = hindcast(pd.date_range("1990", periods=12, freq="YS"), points=4)
    y, steps = ds.observed.values.ravel(), np.repeat(np.arange(12), 4)
    result = ds.bride.crps(["time", "x"], climate_by=[])
    assert_values(result, {"unc_climate": from_other_years(y, 0 * steps, steps)})


def test_weighted_cases_with_no_neighbours_get_the_papers_correction():
    ds = cases(time=150).drop_vars("time").dropna("time")
    w, strata = np.linspace(1, 4, ds.time.size), np.arange(ds.time.size) % 3
    result = ds.bride.decompose(weights=w, climate_by=xr.DataArray(strata, dims="time"))
    expected = 0
    for stratum in range(3):
        y, weight = ds.observed.values[strata == stratum], w[strata == stratum]
        rate, count = np.average(y, weights=weight), weight.sum() ** 2 / (weight**2).sum()
        expected += weight.sum() / w.sum() * rate * (1 - rate) * count / (count - 1)
    assert_values(result, {"unc_climate": expected})


def test_the_variance_is_the_first_order_one_in_a_long_record():
    ds = cases(time=600, missing=0).drop_vars("time")
    p, y, strata = ds.forecast.values, ds.observed.values, np.arange(600) % 2

    def skill(w):
        rates = np.bincount(strata, w * y) / np.bincount(strata, w)
        return 1 - w @ (p - y) ** 2 / (w @ (rates[strata] - y) ** 2)

    result = ds.bride.decompose(climate_by=xr.DataArray(strata, dims="time"))
    expected = (weighted_influence(skill, np.ones(600)) ** 2).sum()
    assert_values(result, {"bss_climate_var": expected}, rtol=0.02)


def test_a_forecast_of_the_season_does_not_have_its_noise_counted_twice():
    time = pd.date_range("1993", periods=288, freq="MS")
    p = xr.DataArray(0.35 + 0.25 * np.cos(np.pi * time.month / 6), {"time": time})
    y = xr.DataArray(np.random.default_rng(0).random((2000, 288)), dims=("trial", "time")) < p
    result = xbride.decompose(p, y, climate_by="time.month")
    assert abs(result.bss_climate.mean()) < 0.002
    assert 0.95 < result.bss_climate_var.mean() ** 0.5 / result.bss_climate.std() < 1.2


def test_pentads_are_the_same_dates_in_every_year():
    ds = cases(time=731).assign_coords(time=pd.date_range("2019", "2020-12-31"))
    counts = ds.fillna(0).bride.decompose(by="time.pentad").n
    assert counts.values.tolist() == [10] * 11 + [11] + [10] * 61


@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
def test_pooled_points_keep_their_own_climates(variance):
    ds = cases(time=150, lat=3, lon=4)
    options = {
        "weights": "coslat",
        "climate_by": ["time.season", "lat", "lon"],
        "variance": variance,
        "confidence": 0.9,
    }
    ds["lat"] = 30 * ds.lat
    result = ds.bride.decompose(["time", "lat", "lon"], **options)
    each = ds.bride.decompose(climate_by="time.season", variance=variance)
    expected = each.unc_climate.weighted(each.n * np.cos(np.deg2rad(ds.lat))).mean()
    assert_values(result, {"unc_climate": expected})
    with no_compute():
        lazy = ds.chunk(time=40, lat=2).bride.decompose(["time", "lat", "lon"], **options)
    assert_same(lazy, result)


def test_knowing_only_the_season_is_no_skill():
    rng, time = np.random.default_rng(2), pd.date_range("2000", periods=3650)
    normal = 10 * np.sin(2 * np.pi * time.month.values / 12)[:, None]
    values = normal + 3 * rng.standard_normal((3650, 201))
    ds = xr.Dataset(
        {"forecast": (("time", "member"), values[:, 1:]), "observed": ("time", values[:, 0])},
        {"time": time},
    )
    options = {"climate_by": "time.month", "variance": "serial", "confidence": 0.99}
    for name, result in {
        "bss": ds.bride.events(-5).bride.decompose(estimator="corrected", **options),
        "rpss": ds.bride.events([-5, 3]).bride.rps(estimator="corrected", **options),
        "crpss": ds.bride.crps(**options),
    }.items():
        assert result[f"{name}_lower"] > 0.5
        assert abs(result[f"{name}_climate"]) < 0.02
        assert result[f"{name}_climate_lower"] < -0.005 < result[f"{name}_climate_upper"]


def test_estimated_thresholds_leave_no_variance_to_the_uncertainty():
    paired = xbride.pair(*xbride.datasets.hindcast(years=9)).isel(lat=slice(-2, None))
    warm = paired.bride.events(quantile=[1 / 3, 2 / 3], by="init.month")
    plain, allowed = (
        warm.bride.decompose("init", estimated_thresholds=flag) for flag in (False, True)
    )
    assert (allowed.unc_var < 1e-9 * plain.unc_var).all()
    xr.testing.assert_equal(allowed.brier, plain.brier)
    assert (warm.bride.rps("init", estimated_thresholds=True).unc_var < 1e-12).all()
    assert_same(warm.chunk(init=30).bride.decompose("init", estimated_thresholds=True), allowed)
    for events, options, message in (
        (paired.bride.events(289), {}, r"events\(quantile"),
        (warm.isel(init=slice(50)), {}, "other ones"),
        (paired.bride.events(quantile=0.5, climatology=("1991", "1995")), {}, "other ones"),
        (warm, {"by": "init.year"}, "cuts through"),
    ):
        with pytest.raises(ValueError, match=message):
            events.bride.decompose("init", estimated_thresholds=True, **options)
