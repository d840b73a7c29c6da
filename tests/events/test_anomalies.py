"""Anomalies, against literal least squares; and perfect ensembles, which must stay perfect."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import assert_holds, assert_same, no_compute

import xbride


def hindcast(times=None, seed=0, points=2, members=4):
    times = pd.date_range("1991", periods=36, freq="4MS") if times is None else times
    rng = np.random.default_rng(seed)
    shape = len(times), 2, points
    trend = np.linspace(0, 3, len(times))[:, None, None]
    dims = "init", "lead", "point"
    variables = {
        "forecast": (("member", *dims), 283 + trend + rng.normal(size=(members, *shape))),
        "observed": (dims, 280 + trend + rng.normal(size=shape)),
    }
    variables = {name: (*variable, {"units": "K"}) for name, variable in variables.items()}
    return xr.Dataset(variables, {"init": times, "lead": [0, 1]})


def least_squares(values, times, usable, detrend):
    design = np.stack([np.ones(times.size), times - times.mean()], 1)[:, : 1 + detrend]
    hat = design @ np.linalg.pinv(design * usable[:, None])
    plain = values - hat @ np.where(usable, values, 0)
    return plain, np.sqrt(1 - np.diag(hat))


@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize("climatology", [None, ("1993", "2000")])
def test_one_case_a_year_gives_the_residuals_of_the_cases_that_both_have(detrend, climatology):
    ds = hindcast()
    ds.observed[9, 1, 0] = ds.forecast[:, 12, 1, 0] = ds.forecast[0, 15, 1, 0] = np.nan
    result = ds.bride.anomalies(by="init.month", detrend=detrend, climatology=climatology)
    january = {"init": slice(None, None, 3), "lead": 1, "point": 0}
    ds, result = ds.isel(january), result.isel(january)
    mean = ds.forecast.mean("member")
    years = ds.init.dt.year.values
    inside = (years >= 1993) & (years <= 2000) if climatology else True
    usable = np.isfinite(mean + ds.observed).values & inside
    days = (ds.init - ds.init[0]).dt.days.values
    of_mean, narrowing = least_squares(mean.values, days, usable, detrend)
    expected = (ds.forecast - mean).values * narrowing + of_mean
    np.testing.assert_allclose(result.forecast, expected, 0, 1e-9)
    expected, _ = least_squares(ds.observed.values, days, usable, detrend)
    np.testing.assert_allclose(result.observed, expected, 0, 1e-9)


def test_the_share_of_a_winters_mean_narrows_the_spread_in_ranks_alone():
    days = pd.date_range("2000-12", "2004-02-29")
    ds = hindcast(days[days.month.isin([12, 1, 2])]).isel(lead=0, point=0, drop=True)
    winter = (ds.init.dt.year + (ds.init.dt.month == 12)).values
    errors = (ds.forecast.mean("member") - ds.observed).to_series()
    errors -= errors.mean()
    leverage = errors.groupby(winter).transform("size") / errors.size
    common = errors.groupby(winter).transform("mean")
    restored = (common**2 / (1 - leverage)).sum()
    share = restored / (restored + ((errors - common) ** 2).sum())
    share += 2 * share**2 * (1 - share) / 3  # four winters leave three degrees of freedom
    result = ds.bride.anomalies()
    np.testing.assert_allclose(result.observed, ds.observed - ds.observed.mean())
    narrowing = result.forecast.std("member") / ds.forecast.std("member")
    np.testing.assert_allclose(narrowing, np.sqrt(1 - 1 / errors.size))
    np.testing.assert_allclose(narrowing * result.narrowing, np.sqrt(1 - leverage * share))

    mean = result.forecast.mean("member")
    narrowed = mean + (result.forecast - mean) * result.narrowing
    by_hand = result[["observed"]].assign(forecast=narrowed.assign_attrs(result.forecast.attrs))
    expected = by_hand.bride.ranks("init", variance="serial")
    by_time = ds.rename(init="time")
    card = xbride.tally(
        by_time.forecast, by_time.observed, anomalies=True, scores=["crps", "ranks"]
    )
    for found in (
        result.bride.ranks("init"),
        result.bride.verify(scores="ranks", check=False).maps,
        card.bride.scorecard().squeeze(),
    ):
        np.testing.assert_allclose(found.spread_error_ratio, expected.spread_error_ratio)


def test_plain_anomalies_are_the_values_less_their_means():
    ds = hindcast()
    result = ds.bride.anomalies(plain=True)
    np.testing.assert_allclose(result.forecast, ds.forecast - ds.forecast.mean(["init", "member"]))
    v = ds.bride.verify(plain=True, scores="errors", check=False, findings=False)
    card = xbride.tally(ds.forecast, ds.observed, plain=True, scores="spread").bride.scorecard()
    spread = ds.forecast.var("member", ddof=1).mean(["init", "point"]) ** 0.5
    np.testing.assert_allclose([v.area.spread, card.spread.squeeze()], [spread, spread])


@pytest.mark.parametrize("detrend", [False, True])
def test_a_lead_has_numpys_correlation_whichever_other_leads_are_asked_for(detrend):
    rng = np.random.default_rng(3)
    slow = np.convolve(rng.normal(size=74), np.ones(10) / 3, "valid") + 0.04 * np.arange(65)
    observed = xr.DataArray(slow + 0.7 * rng.normal(size=65), {"time": np.arange(1961, 2026)})
    values = slow[np.arange(55)[:, None] + np.arange(1, 10), None] + rng.normal(size=(55, 9, 10))
    coords = {"init": np.arange(1961, 2016), "lead": np.arange(1, 10), "member": range(10)}

    def anomalies(**leads):
        paired = xbride.pair(
            xr.DataArray(values, coords), observed, lead_units="years", leads=leads
        )
        return paired.bride.anomalies(detrend=detrend)

    both = anomalies(first=(1, 1), later=(2, 9))
    for name, window in {"first": (1, 1), "later": (2, 9)}.items():
        assert_holds(both.sel(lead=[name]), anomalies(**{name: window}))
    sides = values[:, 0].mean(-1), observed.values[1:56]
    expected = np.corrcoef(*(signal.detrend(side) if detrend else side for side in sides))[0, 1]
    assert float(both.bride.errors("init").correlation[0]) == pytest.approx(expected)


def test_a_masked_place_leaves_the_pooled_interval_as_it_is_without_that_place():
    ds = hindcast(pd.date_range("1991", periods=20, freq="YS"), points=4)
    ds.observed[..., 0] = np.nan
    how = {"dim": ["init", "point"], "climate_by": "point", "confidence": 0.95}
    masked, rest = (x.bride.anomalies().bride.crps(**how) for x in (ds, ds.isel(point=[1, 2, 3])))
    assert masked.crpss_climate_lower.notnull().all()
    assert_same(masked, rest)


@pytest.mark.parametrize(
    ("dim", "options"),
    [("model", {}), ("run", {"kind": "value"}), ("run", {"roles": {"run": "none"}})],
)
def test_each_model_keeps_its_own_anomalies_and_errors(dim, options):
    ds = hindcast().isel(lead=0, point=0, drop=True).rename(member=dim, init="time")
    forecast = ds.forecast + xr.DataArray([-3, 0, 3, 9], dims=dim)
    paired = xbride.pair(forecast.assign_attrs(units="K"), ds.observed, **options)
    for cases in (paired, paired.bride.anomalies()):
        found = cases.bride.errors("time").correlation
        np.testing.assert_allclose(found, xr.corr(forecast, ds.observed, "time"))
    np.testing.assert_allclose(cases.forecast.mean("time"), np.zeros(4), atol=1e-12)


def test_a_window_takes_the_days_around_each_date_in_every_year():
    ds = hindcast(pd.date_range("2001", "2003-12-31")).isel(lead=0, point=0)
    result = ds.bride.anomalies(window=2, climatology=("2001", "2002"))
    around = [f"{year}-06-{day}" for year in (2001, 2002) for day in range(13, 18)]
    expected = ds.observed.sel(init="2003-06-15") - ds.observed.sel(init=around).mean()
    assert float(result.observed.sel(init="2003-06-15")) == pytest.approx(float(expected))


@given(
    offsets=st.tuples(*[st.floats(-100, 100)] * 2),
    slopes=st.tuples(*[st.floats(-1, 1)] * 2),
    years=st.booleans(),
)
def test_any_bias_drift_and_trend_is_removed(offsets, slopes, years):
    ds = hindcast(np.arange(1990, 2002)) if years else hindcast().drop_vars("init")
    step = xr.DataArray(np.arange(ds.sizes["init"]), dims="init")
    changed = ds.copy(deep=True)
    for name, offset, slope in zip(ds, offsets, slopes, strict=True):
        changed[name] += (offset + slope * step) * (1 + ds.lead)
    assert_same(*(each.bride.anomalies(detrend=True) for each in (changed, ds)), atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [{"by": "init.month", "detrend": True}, {"window": 130}, {"by": "valid_time.month"}, {}],
    ids=str,
)
def test_files_stay_lazy_and_any_part_has_the_values_of_the_whole(tmp_path, options):
    ds = hindcast().astype("f4")
    ds = ds.assign_coords(valid_time=ds.init + ds.lead * np.timedelta64(45, "D"))
    for i in range(3):
        ds.isel(init=slice(12 * i, 12 * i + 12)).to_netcdf(tmp_path / f"{i}.nc")
    expected = ds.bride.anomalies(**options)
    assert expected.forecast.dtype == np.float32
    chunked = ds.chunk(init=10, member=2).assign_coords(valid_time=ds.valid_time)
    for lazy in (xbride.open_archive(tmp_path / "*.nc"), chunked):
        with no_compute():
            result = lazy.bride.anomalies(**options)
            scores = result.isel(init=slice(5, 20), lead=1).bride.crps("init")
        assert_same(result, expected, 1e-6, 1e-5)
        assert_same(scores, expected.isel(init=slice(5, 20), lead=1).bride.crps("init"), 1e-4, 1e-6)


def test_a_distribution_moves_with_its_mean_and_a_single_value_stays_one():
    ds = hindcast(np.arange(1980, 2016))
    mean = ds.forecast.mean("member", keep_attrs=True)
    single = ds.assign(forecast=mean).bride.anomalies()
    normal = xbride.pair(mean, ds.observed, spread=2).bride.anomalies()
    np.testing.assert_allclose(normal.forecast.sel(parameter="mean"), single.forecast)
    narrowing = np.sqrt(1 - 1 / 36)
    np.testing.assert_allclose(normal.forecast.sel(parameter="spread"), 2 * narrowing)
    steps = xr.DataArray([-1, 0, 1], {"quantile": [0.1, 0.5, 0.9]})
    quantiles = ds.assign(forecast=mean + steps).bride.anomalies()
    xr.testing.assert_allclose(quantiles.forecast, single.forecast + narrowing * steps)
    xr.testing.assert_allclose(mean.to_dataset().bride.anomalies().forecast, single.forecast)


def test_a_threshold_on_anomalies_converts_with_no_offset():
    anomalies = hindcast().bride.anomalies()
    assert_same(anomalies.bride.events("0.5 degC"), anomalies.bride.events(0.5))


def test_summaries_of_other_anomalies_do_not_merge():
    ds = hindcast()
    halves = ds.isel(init=slice(18)), ds.isel(init=slice(18, None))
    with pytest.raises(ValueError, match="event"):
        xbride.merge(
            half.bride.anomalies().bride.events(0).bride.summarize("init") for half in halves
        )
    events = ds.bride.anomalies().bride.events(0)
    merged = xbride.merge(events.sel(init=half.init).bride.summarize("init") for half in halves)
    how = {"dim": "init", "estimator": "corrected"}
    assert_same(merged.bride.decompose(**how), events.bride.decompose(**how))


def test_a_point_with_one_year_or_one_case():
    ds = hindcast(pd.date_range("2001", periods=1000))
    ds.observed[10:, :, 0] = ds.observed[1:, :, 1] = np.nan
    result = ds.bride.anomalies()
    narrowing = result.forecast.std("member") / ds.forecast.std("member")
    np.testing.assert_allclose(narrowing[:10, 0, 0], np.sqrt(1 - 1 / 10))
    assert result.observed[..., 1].isnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: ds.bride.anomalies(by="init"), "No climatology has more cases than 1"),
        (lambda ds: ds.bride.anomalies().bride.anomalies(), "anomalies already"),
        (lambda ds: ds.bride.events(281).bride.anomalies(), "before ds.bride.events"),
        (lambda ds: ds.bride.anomalies(detrend="quadratic"), "must be True"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(hindcast())


def test_doubtful_uses_are_warned_of():
    ds = hindcast()
    anomalies = ds.bride.anomalies()
    with pytest.warns(xbride.VerificationWarning, match="Only one of the reference"):
        xbride.compare(anomalies, ds, anomalies, "init", score="crps")
    with pytest.warns(xbride.VerificationWarning, match="2 of the 3 climatologies"):
        ds.isel(init=slice(4)).bride.anomalies(by="init.month")
    rain = hindcast(pd.date_range("2001", periods=50))
    rain.forecast.attrs["long_name"] = "Total precipitation"
    with pytest.warns(xbride.VerificationWarning, match="dry days no longer tie"):
        rain.bride.anomalies().bride.ranks("init")
