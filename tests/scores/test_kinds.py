"""Quantiles, normal forecasts and single values, against `scores` and literal integrals."""

import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_same, no_compute

import xbride

LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])


def normal_parts(steps=40, seed=0):
    rng = np.random.default_rng(seed)
    coords = {"time": pd.date_range("2001", periods=steps), "station": ["a", "b", "c"]}
    mean, noise = rng.normal(size=(2, steps, 3))
    spread = rng.uniform(0.5, 2, (steps, 3))
    return [
        xr.DataArray(values, coords, attrs={"units": "K"})
        for values in (280 + mean, spread, 280 + mean + spread * noise)
    ]


def normal(steps=40):
    mean, spread, observed = normal_parts(steps)
    return xbride.pair(mean, observed, spread=spread)


def quantiles_of_normal(steps=40):
    mean, spread, observed = normal_parts(steps)
    z = xr.DataArray(stats.norm.ppf(LEVELS), {"quantile": LEVELS})
    return xbride.pair((mean + spread * z).assign_attrs(units="K"), observed)


def one_case(values, levels, y):
    forecast = ("time", "quantile"), [values, values]
    return xr.Dataset({"forecast": forecast, "observed": ("time", [y, y])}, {"quantile": levels})


def literal_quantile(values, levels, z):
    """Straight lines on normal probability paper, continued at both ends."""
    scores = stats.norm.ppf(levels)
    i = np.clip(np.searchsorted(scores, z) - 1, 0, len(levels) - 2)
    slope = np.diff(values)[i] / np.diff(scores)[i]
    return np.asarray(values)[i] + slope * (z - scores[i])


def test_normal_crps_is_that_of_scores():
    mean, spread, observed = normal_parts(5)
    grid = xr.DataArray(np.linspace(265, 295, 6001), dims="threshold")
    cdf = xr.apply_ufunc(stats.norm.cdf, grid, mean, spread).assign_coords(threshold=grid)
    expected = scores.probability.crps_cdf(cdf, observed, preserve_dims=["station"]).total
    result = normal(5).bride.crps()
    np.testing.assert_allclose(result.crps, expected, rtol=1e-5)
    np.testing.assert_allclose(result.crps_fair, result.crps)
    np.testing.assert_allclose(result.rel - result.res + result.unc, result.crps)
    assert result.crps.units == "K"


@pytest.mark.parametrize("op", [">", ">=", "<", "<="])
def test_normal_probabilities_are_exact(op):
    mean, spread, _ = normal_parts()
    events = normal().bride.events(["7 degC", "8 degC"], op=op)
    chance = stats.norm.sf if op[0] == ">" else stats.norm.cdf
    for i, limit in enumerate([280.15, 281.15]):
        np.testing.assert_allclose(events.forecast[i], chance(limit, mean, spread), atol=1e-12)
    assert "brier_fair" not in events.bride.decompose()


def test_normal_ranks_are_the_pit_histogram():
    mean, spread, observed = normal_parts()
    counts, _ = np.histogram(stats.norm.cdf(observed, mean, spread), 10, (0, 1))
    result = normal().bride.ranks(["time", "station"])
    np.testing.assert_allclose(result.rank_frequency, counts / 120)
    ratio = np.sqrt((spread**2).mean() / ((mean - observed) ** 2).mean())
    np.testing.assert_allclose(result.spread_error_ratio, ratio)


@pytest.mark.parametrize(
    "score",
    [
        lambda paired: paired.bride.crps(confidence=0.9, climate_by=[]),
        lambda paired: paired.bride.crps(above=281, below=279),
        lambda paired: paired.bride.errors(),
        lambda paired: paired.bride.quantile_score(levels=[0.001, 0.3, 0.5]),
        lambda paired: paired.bride.events(281).bride.decompose(),
        lambda paired: paired.bride.events(quantile=[1 / 3, 2 / 3]).bride.rps(),
        lambda paired: xbride.climatology(paired, quantile=0.9),
    ],
)
def test_the_quantiles_of_a_normal_forecast_score_as_it_does_also_lazily(score):
    expected = score(normal())
    for paired in (normal(), quantiles_of_normal()):
        with no_compute():
            lazy = score(paired.chunk(time=15))
        assert_same(lazy, expected, 1e-7, 1e-9)


@given(
    gaps=st.lists(st.sampled_from([0, 0.1, 1, 3]), min_size=3, max_size=3),
    y=st.sampled_from([-4, 0, 0.05, 1, 2.5, 12]),
    limits=st.sampled_from([(None, None), (0.5, None), (None, 1), (-1, 2), (2, -1)]),
)
def test_the_implied_distribution_is_the_stated_one(gaps, y, limits):
    values, levels = np.cumsum([0.0, *gaps]), [0.1, 0.3, 0.6, 0.95]
    z = np.linspace(-8, 8, 40001)
    x, density = literal_quantile(values, levels, z), stats.norm.pdf(z)
    above, below = limits

    def chain(v):
        if limits == (-1, 2):
            return np.clip(v, -1, 2)
        if limits == (None, None):
            return v
        upper = 0 if above is None else np.maximum(v, above)
        return upper + (0 if below is None else np.minimum(v, below))

    # The CRPS is twice the pinball score, integrated over the levels.
    excess = chain(y) - chain(x)
    crps = 2 * integrate.trapezoid(excess * (stats.norm.cdf(z) - (excess < 0)) * density, z)
    mean = integrate.trapezoid(x * density, z)
    variance = integrate.trapezoid((x - mean) ** 2 * density, z)
    case = one_case(values, levels, y).bride
    assert float(case.crps(above=above, below=below).crps) == pytest.approx(crps, abs=1e-6)
    errors = case.errors()
    assert float(errors.bias) == pytest.approx(mean - y, abs=1e-6)
    assert float(errors.spread) ** 2 == pytest.approx(variance, abs=1e-5)
    for op, holds in ((">", x > y), (">=", x >= y)):
        chance = integrate.trapezoid(holds * density, z)
        assert float(case.events(y, op=op).forecast[0]) == pytest.approx(chance, abs=3e-4)


def test_dry_days_share_the_ranks_of_the_dry_quantiles():
    result = one_case([0.0, 0, 5], [0.25, 0.5, 0.75], 0.0).bride.ranks()
    np.testing.assert_allclose(result.rank_frequency, [0.5, 0.5, 0, 0], atol=1e-8)


def test_a_few_calibrated_quantiles_of_skewed_weather_are_flat_and_tested_at_the_right_level():
    levels = [0.1, 0.5, 0.9]
    y = np.random.default_rng(0).lognormal(size=(200, 1000))
    forecast = xr.DataArray(stats.lognorm.ppf(levels, 1), {"quantile": levels})
    cases = xr.Dataset({"forecast": forecast, "observed": (("time", "trial"), y)})
    result = cases.bride.ranks()
    np.testing.assert_allclose(result.rank_frequency.mean("trial"), 0.25, atol=0.003)
    assert 0.03 < (result.flatness_pvalue < 0.05).mean() < 0.07


def test_the_levels_0_and_1_bound_the_distribution():
    uniform = one_case([0.0, 1, 2], [0, 50, 100], 0.5).rename(quantile="percentile").bride
    chances = uniform.events([-0.1, 0.5, 1.5, 2.1]).forecast[:, 0]
    np.testing.assert_allclose(chances, [1, 0.75, 0.25, 0], atol=1e-6)
    assert float(uniform.crps().crps) == pytest.approx((0.5**3 + 1.5**3) / 12, rel=0.01)


def test_levels_may_be_in_any_order_in_percent_or_under_another_name():
    paired = quantiles_of_normal()
    expected = paired.bride.quantile_score()
    shuffled = paired.isel(quantile=[3, 0, 6, 1, 2, 5, 4])
    in_percent = shuffled.assign_coords(quantile=100 * shuffled["quantile"].astype("f4"))
    assert_same(in_percent.rename(quantile="percentile").bride.quantile_score(), expected)
    named = xbride.pair(shuffled.forecast.rename(quantile="tau"), paired.observed, kind="quantiles")
    assert_same(named.bride.quantile_score(), expected)


def test_uneven_quantiles_are_not_members_even_if_called_so():
    paired = quantiles_of_normal(2000)
    ranks = paired.bride.ranks(["time", "station"], member_dim="quantile")
    assert float(ranks.spread_error_ratio) == pytest.approx(1, abs=0.03)
    even = paired.assign_coords(quantile=np.arange(1, 8) / 8)
    members = even.rename(quantile="member")
    assert_same(even.bride.crps(member_dim="quantile"), members.bride.crps())


def test_pure_numbers_along_the_events_own_quantiles_stay_probabilities():
    terciles = [1 / 3, 2 / 3]
    forecast = ("time", "quantile"), [[0.9, 0.2], [0.5, 0.1], [0.9, 0.8]]
    observed = "time", [2.0, 1, 3], {"units": "K"}
    issued = xr.Dataset({"forecast": forecast, "observed": observed}, {"quantile": terciles})
    assert issued.bride.check() == []
    np.testing.assert_array_equal(issued.bride.events(quantile=terciles).forecast, forecast[1])


@pytest.mark.parametrize("lazy", [False, True])
def test_crossed_quantiles_are_sorted_and_counted_once(lazy):
    paired = quantiles_of_normal()
    expected = paired.bride.crps()
    crossed = paired.copy(deep=True)
    crossed.forecast.values[:5, 0, :2] = paired.forecast.values[:5, 0, 1::-1]
    with pytest.warns(xbride.VerificationWarning, match="cross in 5 of 120 cases,") as warned:
        result = (crossed.chunk() if lazy else crossed).bride.crps().compute()
    assert len(warned) == 1
    assert_same(result, expected)


def test_a_missing_quantile_or_spread_drops_the_case():
    for paired, dim in ((normal(), "parameter"), (quantiles_of_normal(), "quantile")):
        paired.forecast[{"time": 0, dim: 1}] = np.nan
        rest = paired.isel(time=slice(1, None)).bride
        for score in ("crps", "ranks", "errors", "quantile_score"):
            assert_same(getattr(paired.bride, score)(), getattr(rest, score)(), 1e-7)
        assert (paired.bride.events(280).bride.decompose().n == 39).all()


def test_a_spread_converts_without_an_offset_and_may_be_a_number_or_a_name():
    mean, spread, observed = normal_parts()
    expected = normal().bride.crps()
    both = xr.Dataset({"mu": mean, "sigma": spread.assign_attrs(units="degC")})
    assert_same(xbride.pair(both, observed, spread="sigma").bride.crps(), expected)
    celsius = xbride.pair((mean - 273.15).assign_attrs(units="degC"), observed, spread=spread)
    same = xbride.compare(normal().forecast, celsius.forecast, observed, score="crps")
    np.testing.assert_allclose(same.crps_diff, 0, atol=1e-12)
    sharp = xbride.pair(mean, observed, spread=0).bride.crps()
    np.testing.assert_allclose(sharp.crps, abs(mean - observed).mean("time"))


def test_several_variables_are_the_members_of_one_ensemble():
    mean, spread, observed = normal_parts()
    celsius = (mean + spread - 273.15).assign_attrs(units="degC")
    table = xr.Dataset({"a": mean, "b": celsius, "obs": observed})
    members = xr.concat([mean, mean + spread], "member").assign_attrs(units="K")
    ensemble = xr.Dataset({"forecast": members, "obs": observed})
    assert_same(table.bride.crps(forecast=["a", "b"]), ensemble.bride.crps())
    assert_same(table.bride.events(281, forecast=["a", "b"]), ensemble.bride.events(281))


def test_an_ensemble_is_compared_fairly_with_a_distribution():
    mean, spread, observed = normal_parts(3000)
    draws = xr.DataArray(np.random.default_rng(1).normal(size=(3000, 3)), dims=("time", "member"))
    ensemble = xbride.pair((mean + spread * draws).assign_attrs(units="K"), observed)
    exact = normal(3000)
    for new, old in ((ensemble, exact), (exact, ensemble)):
        dims = ["time", "station"]
        events = [paired.bride.events(280.5) for paired in (new, old)]
        by_brier = xbride.compare(*events, events[0].observed, dims)
        by_crps = xbride.compare(new, old, observed, dims, score="crps")
        for result in (by_brier, by_crps):
            assert abs(result.skill) > 0.2
            assert abs(result.skill_fair) < 0.04


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, s, y: xbride.pair(m, y, spread=-s).bride.crps(), "down to -1.9.*missing="),
        (lambda m, s, y: xbride.pair(m, y, spread="sd"), "no variable beside"),
        (lambda m, s, y: xbride.pair(m, y, spread=s[1:]), "different lengths"),
        (lambda m, s, y: xbride.pair(m, y, spread=s.assign_attrs(units="K2")), "'K2' cannot"),
        (lambda m, s, y: xbride.pair(m.expand_dims(member=2), y, spread=s), "is for a mean"),
        (lambda m, s, y: xbride.pair(m, y, kind="quantiles"), "one dimension of levels"),
        (lambda *_: one_case([1, 2], ["low", "high"], 0).bride.crps(), "not distinct levels"),
        (lambda *_: one_case([1.0], [0.9], 0).bride.crps(), "implies no distribution"),
        (lambda *_: normal().bride.quantile_score(levels=[10, 90]), "between 0 and 1"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(*normal_parts())


def test_distributions_are_not_combined_over_leads():
    *_, observed = normal_parts()
    leads = {"lead": pd.to_timedelta([0, 1], "D")}
    for paired in (normal(), quantiles_of_normal()):
        forecast = paired.forecast.rename(time="init").expand_dims(leads)
        with pytest.raises(ValueError, match="do not follow from them"):
            xbride.pair(forecast, observed, leads=[("0h", "24h")])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("q10,q50,q90", None),
        ("q0.1,q0.5,q0.9", None),
        ("10%,50%,90%", None),
        ("rain_q10,rain_q50,rain_q90", None),
        ("p10,p50,p90", {"quantile": ["p90", "p10", "p50"]}),
    ],
)
def test_columns_of_quantiles_are_one_forecast(tmp_path, header, columns):
    (tmp_path / "t.csv").write_text(f"date,{header},obs\n2020-01-01,1,2,4,3\n2020-01-02,0,1,2,0\n")
    result = xbride.open_archive(tmp_path / "t.csv", columns=columns).bride.quantile_score()
    assert result["quantile"].values.tolist() == [0.1, 0.5, 0.9]
    np.testing.assert_allclose(result.quantile_score, [0.1, 0.5, 0.15])
