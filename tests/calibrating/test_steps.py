"""`calibrate` and `combine` as steps: what they take, and what they give."""

import numpy as np
import pytest
import xarray as xr
from hindcasts import KINDS, as_rain, hindcast
from support import no_compute

import xbride


def score(cases):
    if "event" in cases.attrs:
        return float(((cases.forecast - cases.observed) ** 2).mean())
    return float(cases.bride.crps("init").crps.mean())


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gains_and_stays_lazy(kind):
    raw = KINDS[kind](hindcast())
    calibrated = raw.bride.calibrate()
    assert score(calibrated) < 0.85 * score(raw)
    xr.testing.assert_identical(calibrated.observed, raw.observed)
    with no_compute():
        lazy = raw.chunk(init=50, station=2).bride.calibrate()
    xr.testing.assert_allclose(lazy.compute(), calibrated)


@pytest.mark.parametrize(
    ("kind", "gained"),
    [(kind, ()) for kind in KINDS if "single" not in kind]
    + [("single values", ("parameter",)), ("single amounts", ("quantile",))],
)
def test_a_forecast_keeps_its_form_and_a_single_value_gains_a_spread(kind, gained):
    raw = KINDS[kind](hindcast(60))
    forecast = raw.bride.calibrate().forecast
    assert forecast.dims == (*gained, *raw.forecast.dims)
    assert forecast.units == raw.forecast.units


def test_categories_add_to_one_in_whatever_order_and_units_they_come():
    raw = hindcast().bride.events(quantile=[1 / 3, 2 / 3], by="init.month", categories=True)
    p = raw.bride.calibrate().forecast
    np.testing.assert_allclose(p.sum("category"), 1)
    assert p.min() >= 0
    np.testing.assert_allclose(p.mean("init"), 1 / 3, atol=0.03)
    issued = raw.assign(forecast=(100 * raw.forecast).assign_attrs(raw.forecast.attrs, units="%"))
    turned = issued.isel(category=[2, 0, 1]).bride.calibrate().forecast
    xr.testing.assert_allclose(turned.sel(category=p.category), 100 * p)


@pytest.mark.parametrize("op", [">", "<"])
def test_a_rarer_event_never_gets_the_higher_probability(op):
    p = hindcast().bride.events([280.1, 280, 280.05], op=op).bride.calibrate().forecast
    rises = p.sortby("threshold").diff("threshold")
    assert ((rises <= 0) if op == ">" else (rises >= 0)).all()


def test_the_variables_keep_their_names_and_are_still_found():
    events = hindcast().bride.events(280)
    named = events[["forecast", "observed"]].rename(forecast="prob_warm", observed="obs_warm")
    calibrated = named.bride.calibrate()
    np.testing.assert_array_equal(calibrated.prob_warm, events.bride.calibrate().forecast)
    assert calibrated.bride.likelihood("init").n.min() == 120


def test_members_keep_their_order_and_their_gaps():
    raw = hindcast()
    raw.forecast[:40, :, 4:] = raw.forecast[50] = np.nan
    raw.observed[60] = np.nan
    calibrated = raw.bride.calibrate().forecast
    np.testing.assert_array_equal(calibrated.isnull(), raw.forecast.isnull())
    np.testing.assert_array_equal(calibrated.values.argsort(), raw.forecast.values.argsort())


def test_a_place_that_was_never_observed_gets_no_forecast():
    raw = hindcast()
    raw.observed[:, 0] = raw.observed[12:, 1] = np.nan
    is_missing = raw.bride.calibrate().forecast.isnull().any(["init", "member"])
    assert is_missing.values.tolist() == [True, False, False, False, False]


def test_rain_has_dry_days_as_often_as_they_are_observed():
    rain = as_rain(hindcast(1500, "D", members=20))
    calibrated = rain.bride.calibrate().forecast
    assert calibrated.min() == 0
    assert (rain.forecast == 0).mean() < 0.3
    assert (calibrated == 0).mean() == pytest.approx(float((rain.observed == 0).mean()), abs=0.03)


@pytest.mark.parametrize(
    ("values", "attrs", "shape"),
    [
        (lambda x: x, {"units": "m s-1"}, "normal"),
        (lambda x: 1000 + x, {"units": "hPa"}, "normal"),
        (np.exp, {"units": "m3 s-1"}, "amount"),
        (np.exp, {"units": "degC"}, "normal"),
        (lambda x: x.clip(0), {"units": "mm"}, "rain"),
        (lambda x: x, {"units": "mm", "long_name": "precipitation anomaly"}, "normal"),
    ],
)
def test_amounts_are_told_by_their_metadata_or_their_values(values, attrs, shape):
    raw = values(hindcast() - 280)
    raw.forecast.attrs = raw.observed.attrs = attrs
    assert xbride.calibration(raw).attrs["shape"] == shape


def test_calibrated_members_have_flat_ranks_and_the_right_spread():
    calibrated = hindcast(3000, "D", members=5).bride.calibrate(by="init.month")
    ranks = calibrated.bride.ranks(["init", "station"])
    np.testing.assert_allclose(ranks.rank_frequency, 1 / 6, atol=0.012)
    assert ranks.spread_error_ratio == pytest.approx(1, abs=0.03)


def test_the_quantiles_of_calibrated_members_are_those_of_their_distribution():
    calibrated = hindcast(members=5).bride.calibrate()
    lowest = calibrated.forecast.min("member")
    pinball = (calibrated.observed - lowest) * (0.1 - (calibrated.observed < lowest))
    found = calibrated.bride.quantile_score("init", levels=[0.1]).quantile_score.squeeze()
    np.testing.assert_allclose(found, pinball.mean("init"))


def test_no_fair_score_is_given():
    raw = hindcast()
    values = raw.bride.calibrate()
    results = [
        values.bride.crps("init"),
        values.bride.errors("init"),
        values.bride.events(280).bride.decompose("init", estimator="corrected"),
        raw.bride.events([280, 281]).bride.calibrate().bride.rps("init"),
        xbride.compare(values, raw, raw, "init", score="crps"),
        xbride.compare(raw, values, raw, "init", score="crps"),
    ]
    assert "crps_fair" in raw.bride.crps("init")
    assert [name for result in results for name in result if "fair" in name] == []


def test_anomalies_keep_their_mean_of_zero():
    anomalies = hindcast().bride.anomalies(by="init.month")
    assert (xbride.calibration(anomalies).intercept == 0).all()


@pytest.mark.parametrize("step", [{"quantile": 0.5}, None])
def test_a_climate_of_the_same_years_after_it_is_warned_of(step):
    calibrated = hindcast().bride.calibrate()
    call = calibrated.bride.anomalies if step is None else calibrated.bride.events
    with pytest.warns(xbride.VerificationWarning, match="first, and calibrate after"):
        call(**step or {})


def _flagged(paired):
    rain = as_rain(paired)
    rain.observed[:20] = -99
    return rain


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda ds: ds[["forecast"]], {}, "no observations to calibrate by"),
        (lambda ds: ds.bride.calibrate(), {}, "calibrated already"),
        (lambda ds: ds.bride.events(280), {"nonnegative": True}, "holds probabilities"),
        (_flagged, {}, "'observed' has negative values.*nonnegative=False"),
        (lambda ds: ds.bride.events(280).assign(observed=ds.observed), {}, "an outcome is 0, 1"),
        (
            lambda ds: KINDS["categories"](ds).assign(observed=ds.observed),
            {},
            "no outcomes for them",
        ),
        (
            lambda ds: ds.assign({k: x.assign_attrs(units="degrees true") for k, x in ds.items()}),
            {},
            "is a direction",
        ),
    ],
)
def test_bad_input_is_refused(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(hindcast()).bride.calibrate(**options)


@pytest.fixture(scope="module")
def systems():
    first = hindcast()
    other = hindcast(seed=1).forecast
    second = 3 * first.observed - 550 + 3 * (other - 280)
    second[..., 3:] = np.nan
    both = xr.concat([first.forecast, second.assign_attrs(units="K")], "model")
    return first.assign(forecast=both).assign_coords(model=["a", "b"])


@pytest.mark.parametrize("kind", ["members", "probabilities"])
def test_each_system_is_calibrated_on_its_own(systems, kind):
    raw = KINDS[kind](systems)
    together = raw.bride.calibrate()
    for model in "ab":
        alone = raw.sel(model=model).bride.calibrate()
        xr.testing.assert_allclose(together.sel(model=model), alone)


def test_combined_systems_weigh_alike_whatever_their_members(systems):
    calibrated = systems.chunk(init=40).bride.calibrate()
    with no_compute():
        combined = calibrated.bride.combine()
    assert combined.sizes == {"init": 120, "station": 5, "member": 12}
    pooled = combined.bride.events(280).forecast
    each = calibrated.bride.events(280)
    xr.testing.assert_allclose(pooled, each.forecast.mean("model"))
    xr.testing.assert_allclose(pooled, each.bride.combine().forecast)


def test_distributions_are_combined_as_members(systems):
    calibrated = KINDS["single values"](systems).bride.calibrate()
    means = calibrated.forecast.sel(parameter="mean", drop=True).mean("model")
    xr.testing.assert_allclose(calibrated.bride.combine().forecast.mean("member"), means)


def test_the_combination_is_compared_with_the_best_system(systems):
    calibrated = systems.bride.calibrate()
    best = calibrated.bride.crps(["init", "station"]).crps.idxmin().item()
    by_hand = calibrated.bride.combine().bride.verify(reference=calibrated.sel(model=best))
    v = systems.bride.verify(calibrate=True, combine="model", check=False)
    xr.testing.assert_allclose(v.area, by_hand.area)
    assert v.area.skill > 0
    assert f"beats the best single system ({best})" in " ".join(v.findings)


def test_raw_systems_are_not_combined(systems):
    with pytest.raises(ValueError, match=r"Call ds.bride.calibrate\(\) first"):
        systems.bride.combine()
