"""The fits, against regressions that keep every case."""

import numpy as np
import pytest
import xarray as xr
from hindcasts import as_rain, hindcast
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, special, stats

import xbride
from xbride._kernels.calibration import moments_of_members, normal_members
from xbride.calibrating.shrinking import shrunk
from xbride.calibrating.stand_ins import powers, stand_ins


@pytest.fixture(scope="module")
def series():
    return hindcast(3000, "D", places=1, members=20).isel(station=0, drop=True)


def test_values_get_the_least_squares_line_and_its_variance(series):
    fit = xbride.calibration(series, by=[])
    x, y = series.forecast.mean("member"), series.observed
    slope, intercept = np.polyfit(x, y, 1)
    assert float(fit.slope) == pytest.approx(slope, abs=1e-4)
    assert float(fit.intercept + fit.slope * x.mean()) == pytest.approx(float(y.mean()))
    variance = fit.variance + fit.variance_slope * series.forecast.var("member", ddof=1).mean()
    assert float(variance) == pytest.approx(float((y - intercept - slope * x).var()), rel=0.002)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_variance_follows_the_spread_as_far_as_the_errors_do(share):
    rng = np.random.default_rng(1)
    mean, spread = rng.standard_normal(40_000), rng.uniform(0.3, 1.6, 40_000)
    y = mean + np.sqrt(1 - share + share * spread**2) * rng.standard_normal(mean.size)
    sides = (xr.DataArray(x, dims="time", attrs={"units": "K"}) for x in (mean, y))
    fit = xbride.calibration(xbride.pair(*sides, spread=xr.DataArray(spread, dims="time")))
    assert [fit.variance, fit.variance_slope] == pytest.approx([1 - share, share], abs=0.05)


@pytest.mark.parametrize("threshold", [280, 281, 282])
def test_probabilities_are_within_a_hundredth_of_logistic_regression(series, threshold):
    events = series.bride.events(threshold)
    x, y = special.logit((20 * events.forecast.values + 0.5) / 21), events.observed.values

    def deviance(line):
        return np.logaddexp(0, (1 - 2 * y) * (line[0] + line[1] * x)).sum()

    exact = optimize.minimize(deviance, [0, 1]).x
    fit = xbride.calibration(events, by=[])
    ours = special.expit(float(fit.intercept) + float(fit.slope) * x)
    assert np.abs(ours - special.expit(exact[0] + exact[1] * x)).mean() < 0.01


@pytest.mark.parametrize("drier", [0, 1.2])
def test_rain_gets_the_censored_regression_of_its_roots(series, drier):
    rain = as_rain(series - drier)
    x, y = np.sqrt(np.sqrt(rain.forecast).mean("member").values), np.sqrt(rain.observed.values)

    def deviance(line):
        normal = stats.norm(line[0] + line[1] * x, np.exp(line[2]))
        return -np.where(y > 0, normal.logpdf(y), normal.logcdf(0)).sum()

    intercept, slope, log_deviation = optimize.minimize(deviance, [0, 1, 0]).x
    fit = xbride.calibration(rain, by=[])
    spread = np.sqrt(rain.forecast).var("member", ddof=1).values[y > 0].mean()
    found = fit.intercept, fit.slope, np.sqrt(fit.variance + fit.variance_slope * spread)
    assert found == pytest.approx([intercept, slope, np.exp(log_deviation)], rel=0.04)


def test_places_are_shrunk_as_in_a_random_effects_analysis():
    estimate = np.array([0.1, 0.5, -0.3, 0.2, 0.9, 0.0])
    variance = 0.05
    between = estimate.var(ddof=1) - variance
    expected = estimate.mean() + (estimate - estimate.mean()) * between / (between + variance)
    found = shrunk(estimate[:, None], np.full((6, 1), 1 / variance), np.ones(()))
    np.testing.assert_allclose(found[:, 0], expected)


def test_one_mountain_among_many_plains_keeps_its_own_bias():
    paired = hindcast(24, "12MS", places=400)
    paired["forecast"] = paired.observed + paired.forecast - paired.forecast.mean("member")
    paired["forecast"] += xr.DataArray(
        np.random.default_rng(0).normal(0, 1, (24, 400)), dims=("init", "station")
    )
    paired.forecast[:, 0] += 4
    paired.forecast.attrs["units"] = "K"
    errors = paired.bride.calibrate().bride.errors("init")
    assert abs(errors.bias[0]) < 0.5


def test_borrowing_from_other_places_beats_a_fit_of_each_alone():
    paired = hindcast(120, places=20)
    together = paired.bride.calibrate().bride.crps("init").crps.mean()
    alone = paired.rename(station="model").bride.calibrate().bride.crps("init").crps.mean()
    assert together < 0.99 * alone


@given(arrays(float, st.integers(1, 30), elements=st.integers(-40, 40).map(lambda x: x / 8)))
def test_two_stand_ins_have_the_first_three_moments_of_any_forecasts(x):
    found = stand_ins(np.sum(powers(x, np.ones(x.size)), -1))
    for power in range(4):
        assert (found.cases * found.x**power).sum() == pytest.approx((x**power).sum(), abs=1e-6)


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 70), st.integers(2, 9)),
        elements=st.sampled_from([np.nan, 0, 0, 1, 2.5, 7]),
    ),
    st.booleans(),
)
def test_members_get_normal_quantiles_in_their_own_order(values, squared):
    mean = np.linspace(-1, 2, len(values))
    found = normal_members(values, mean, np.full(len(values), 1.5), squared)
    moments = np.transpose(moments_of_members(values, squared))
    for case, made, centre, (average, variance) in zip(values, found, mean, moments, strict=True):
        is_present = ~np.isnan(case)
        levels = (stats.rankdata(case[is_present], "ordinal") - 0.5) / max(is_present.sum(), 1)
        quantiles = stats.norm.ppf(levels, centre, 1.5)
        np.testing.assert_allclose(
            made[is_present], quantiles.clip(0) ** 2 if squared else quantiles, atol=1e-12
        )
        assert np.isnan(made[~is_present]).all()
        if is_present.sum() > 1:
            present = np.sqrt(case[is_present]) if squared else case[is_present]
            assert [average, variance] == pytest.approx([present.mean(), present.var(ddof=1)])


@pytest.mark.parametrize(("scale", "offset"), [(1, -273.15), (1.8, -459.67), (1e-6, 0)])
def test_the_units_do_not_matter(scale, offset):
    paired = hindcast()
    expected = paired.bride.calibrate().forecast * scale + offset
    other = (paired * scale + offset).bride.calibrate(nonnegative=False).forecast
    np.testing.assert_allclose(other, expected, atol=1e-6 * scale, rtol=0)


def test_a_place_that_never_changes_gets_its_constant_and_harms_no_other():
    paired = hindcast(240)
    frozen = paired.copy(deep=True)
    frozen.observed[:, 0] = 271.35
    found = frozen.bride.calibrate().forecast
    np.testing.assert_allclose(found[:, 0], 271.35)
    np.testing.assert_allclose(
        found[:, 1:], paired.isel(station=slice(1, None)).bride.calibrate().forecast
    )


def test_a_forecast_with_no_error_keeps_none():
    paired = hindcast()
    exact = paired.assign(forecast=paired.observed.expand_dims(member=6))
    assert exact.bride.calibrate().bride.crps("init").crps.max() < 1e-3


@pytest.mark.parametrize(("threshold", "outcome"), [(250, 1), (300, 0)])
def test_an_event_that_always_or_never_happens_gets_a_probability_near_that(threshold, outcome):
    p = hindcast().bride.events(threshold).bride.calibrate().forecast
    assert ((abs(p - outcome) > 0) & (abs(p - outcome) < 0.05)).all()


def test_dry_seasons_do_not_get_the_odds_of_a_tercile():
    rain = as_rain(hindcast(360) - xr.DataArray([0, 0, 0, 1.6, 1.6], dims="station"))
    events = rain.bride.events(quantile=2 / 3, by="init.month")
    rates = events.observed.mean("init")
    assert rates[3:].max() < 0.1
    np.testing.assert_allclose(events.bride.calibrate().forecast.mean("init"), rates, atol=0.03)
