"""The climate that skill is measured against: its source, its strata, and the cases that lack it.

The expected values are those of a literal ensemble of the other years, or of the true climate.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pages import data_of, findings_of, told
from scipy import stats
from support import assert_holds, assert_same, no_compute

import xbride

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::xbride.VerificationWarning")]
QUICK = {"check": False, "findings": False}
STATIONS = {"station": list("abc")}


def true_mean(times):
    return 280 + 6 * np.cos(2 * np.pi * times.dt.dayofyear / 365.25) + times.dt.hour / 4


def observations(first="2011", last="2020-12-31 12:00", every="12h", seed=0):
    time = xr.DataArray(pd.date_range(first, last, freq=every), dims="time")
    noise = np.random.default_rng(seed).normal(size=(time.size, 3))
    values = xr.DataArray(noise, {"time": time, **STATIONS}) + true_mean(time)
    return values.rename("t").assign_attrs(units="K")


def forecasts(observed, starts, members=5, known=0.0, leads=(24, 36)):
    """Draws from the true climate, and a share `known` of the observed anomaly."""
    coords = {"init": starts, "lead": ("lead", list(leads), {"units": "hours"})}
    labels = xr.Dataset(coords=coords)
    valid = labels.init + labels.lead * np.timedelta64(1, "h")
    anomaly = observed.reindex(time=np.unique(valid)).sel(time=valid).drop_vars("time") - true_mean(
        valid
    )
    noise = np.random.default_rng(1).normal(size=(*valid.shape, 3, members))
    noise = xr.DataArray(noise, {**coords, **STATIONS, "member": range(members)})
    values = noise + true_mean(valid) + known * anomaly.fillna(0)
    return values.assign_coords(coords).rename("t").assign_attrs(units="K")


SPRING = pd.date_range("2020-03-01", "2020-05-29")


def fair_score_of_years(cases, record, distance):
    """The fair score of an ensemble of the `record`'s values in each case's pentad and hour."""

    def stratum(times):
        day = times.dt.dayofyear - (times.dt.is_leap_year & (times.dt.month > 2))
        return ((day - 1) // 5 * 24 + times.dt.hour).values

    scores = np.empty(cases.shape)
    for i, its_stratum in enumerate(stratum(cases.valid_time)):
        members = record[stratum(record.time) == its_stratum]
        years = members.time.dt.year.values
        apart = distance(members.values[:, None], members.values)[years[:, None] != years]
        scores[i] = distance(members.values, cases.values[i]).mean(0) - apart.mean(0) / 2
    return scores.mean(0)


DISTANCES = {
    "crps": (lambda x, y: abs(x - y), {}),
    "brier": (lambda x, y: 1.0 * ((x > 283) != (y > 283)), {"threshold": 283}),
    "errors": (lambda x, y: (x - y) ** 2, {}),
}


@pytest.mark.parametrize("score", DISTANCES)
def test_a_given_climate_scores_as_the_fair_ensemble_of_its_years(score):
    observed = observations()
    earlier = observed.sel(time=slice("2019"))
    forecast = forecasts(observed, pd.date_range("2020-03-01", periods=40), leads=[24])
    distance, event = DISTANCES[score]
    given = (earlier - 273.15).assign_attrs(units="degC").isel(station=[2, 0, 1])
    v = xbride.verify(forecast, observed, climate=given, scores=score, **event, **QUICK)
    maps = v.maps.squeeze("lead")
    found = maps.rmse**2 / (1 - maps.msss_climate) if score == "errors" else maps.unc_climate
    cases = xbride.pair(forecast, observed).observed.squeeze("lead")
    # The CRPS is interpolated between 33 of the climate's values.
    tolerance = 0.004 if score == "crps" else 1e-6
    np.testing.assert_allclose(found, fair_score_of_years(cases, earlier, distance), tolerance)
    assert v.settings["climate"].value == "the given climate of 2011 to 2019"


@pytest.mark.parametrize("score", ["crps", "brier"])
def test_the_verified_years_alone_give_the_skill_of_climate_by(score):
    observed = observations("2018", every="1D")
    forecast = forecasts(observed, observed.time.values, known=0.5, leads=[0])
    forecast = forecast.isel(lead=0, drop=True).rename(init="time")
    options = {"scores": score, **DISTANCES[score][1], **QUICK}
    chosen = xbride.verify(forecast, observed, **options)
    named = xbride.verify(forecast, observed, climate_by="time.pentad", **options)
    for part in ("maps", "area"):
        ours, theirs = getattr(chosen, part), getattr(named, part)
        assert_holds(
            ours, theirs[[name for name in theirs if not name.endswith(("_var", "er", "ue"))]]
        )
        assert_same(ours, theirs, 0.02, 0.003)


@pytest.mark.parametrize(
    "event", [{}, {"threshold": 283}, {"threshold": [281, 284], "scores": "rps"}]
)
def test_a_season_has_the_skill_of_its_truth_from_every_front(event, run):
    observed = observations()
    observed[: 2 * 365 * 9 + 4, 0] = np.nan  # it opens in the verified year
    forecast = forecasts(observed, SPRING)
    v = xbride.verify(forecast, observed, **event)
    score = event.get("scores", "brier" if event else "crps")
    skill = {"crps": "crpss", "brier": "bss", "rps": "rpss"}[score] + "_fair_climate"
    assert (v.area[f"{skill}_pvalue"] > 0.01).all()
    assert v.settings["climate_by"].value == ["valid_time.pentad", "valid_time.hour"]
    assert (v.maps.n_climate == v.maps.n.where(v.maps.station != "a", 0)).all()
    assert any("180 of 540 observed cases, and so 1 place wholly" in note for note in v.notes)

    others = xbride.verify(*(x.isel(station=[1, 2]) for x in (forecast, observed)), **event)
    of_climate = [name for name in v.area if "_climate" in name]
    assert_holds(v.area, others.area[of_climate])
    lazy = xbride.pair(forecast.chunk(init=30), observed.chunk(time=999)).bride.verify(**event)
    assert_same(lazy.area, v.area)

    card = xbride.tally(forecast, observed, **(event | {"scores": score})).bride.scorecard(
        confidence=0.95
    )
    names = [skill + ending for ending in ("", "_var", "_lower", "_upper")]
    for name in [*names, "n_climate"]:
        np.testing.assert_allclose(card[name].squeeze(), v.area[name], 1e-6, err_msg=name)

    forecast.to_netcdf("f.nc")
    observed.to_netcdf("o.nc")
    flags = f"--threshold {','.join(map(str, np.ravel(event['threshold'])))}" if event else ""
    text = run("verify f.nc o.nc --checkpoint parts -o maps.nc --score", score, flags)
    assert "in the observations of 2011 to 2020" in text
    assert_holds(xr.load_dataset("maps.nc", decode_timedelta=False), v.maps[names])


def test_a_threshold_that_counts_only_at_one_end_of_a_season_gets_no_false_claims():
    """Each of 400 runs pools 10 stations. Without the allowance for crowding 25% get a claim."""
    rng = np.random.default_rng(5)
    time = pd.date_range("2016", "2020-05-29")
    mean = true_mean(xr.DataArray(time[time.month < 6], dims="time", name="time"))
    mean = mean.assign_coords(time=time[time.month < 6])
    places = {"run": range(400), "station": range(10)}
    observed = mean + xr.DataArray(rng.normal(size=(mean.size, 400, 10)), {**mean.coords, **places})
    chance = mean[-90:].copy(data=stats.norm.sf(283, mean[-90:])).expand_dims(places)
    noisy = 1.0 * (rng.random((*chance.shape, 8)) < chance.values[..., None])
    members = xr.DataArray(
        282.5 + noisy, {**chance.coords, "member": range(8)}, [*chance.dims, "member"]
    )
    v = xbride.verify(members, observed, threshold=283, dim=["time", "station"], **QUICK)
    assert (v.maps.bss_fair_climate_pvalue < 0.05).mean() < 0.08


def test_with_no_other_year_no_skill_is_claimed_and_the_advice_works(run):
    observed = observations()
    forecast = forecasts(observed, SPRING)
    forecast.to_netcdf("f.nc")
    observed.sel(time="2020").to_netcdf("o.nc")
    for year in range(2011, 2020):
        observed.sel(time=str(year)).to_netcdf(f"past_{year}.nc")

    text = run("verify f.nc o.nc --score crps -o short.nc")
    assert text.count("No skill is claimed") == 1
    assert "as --climate." in text
    short = xr.load_dataset("short.nc", decode_timedelta=False)
    assert short.crps.notnull().all()
    assert short.crpss_climate.isnull().all()
    assert (short.n_climate == 0).all()
    run("report f.nc o.nc -o short.html")
    assert findings_of("short.html")[-2].startswith("No skill is claimed")
    assert findings_of("short.html")[-2].endswith("as --climate.")
    assert "skill" not in [chart["id"] for chart in data_of("short.html")["byLead"]]
    assert "No skill is claimed" in run("scorecard f.nc o.nc --tally sums.nc -o short.csv")

    expected = xbride.verify(forecast, observed, climate=observed.sel(time=slice("2019")), **QUICK)
    run("verify f.nc o.nc --score crps --climate past_*.nc -o long.nc")
    assert_holds(xr.load_dataset("long.nc", decode_timedelta=False), expected.maps)
    run("scorecard f.nc o.nc --tally sums.nc --climate past_*.nc:t -o long.csv")
    card = pd.read_csv("long.csv")
    np.testing.assert_allclose(card.crpss_climate, expected.area.crpss_climate, 1e-6)
    (observed.sel(time="2011") + 9).assign_attrs(units="K").to_netcdf("past_2011.nc")
    run("scorecard f.nc o.nc --tally sums.nc --climate past_*.nc:t -o corrected.csv")
    assert (pd.read_csv("corrected.csv").crpss_climate > card.crpss_climate + 0.01).all()


def test_a_year_and_a_bit_has_skill_where_it_overlaps_itself():
    observed = observations("2019", "2020-02-14", "1D")
    forecast = forecasts(observed, observed.time.values[:-1], leads=[24])
    v = xbride.verify(forecast, observed, group_by="init.season", **QUICK)
    assert v.area.n_climate.sel(season="DJF") == 3 * (44 + 45)
    assert v.area.crpss_climate_lower.notnull().sum() == 1
    whole = xbride.verify(forecast, observed, **QUICK).area
    card = xbride.tally(forecast, observed).bride.scorecard(confidence=0.95)
    np.testing.assert_allclose(card.crpss_climate_lower.item(), whole.crpss_climate_lower.item())


def ready(observed):
    """The true mean, as WeatherBench stores it."""
    year = pd.date_range("2020", "2020-12-31 12:00", freq="12h")
    mean = true_mean(xr.DataArray(year)).values.reshape(366, 2).T[..., None] + np.zeros(3)
    coords = {"hour": [0, 12], "dayofyear": np.arange(1, 367), **STATIONS}
    return xr.DataArray(mean, coords, name="t", attrs={"units": "K"})


def test_a_ready_mean_gives_the_anomaly_correlation_and_the_verdict_on_the_errors():
    observed = observations("2020")
    forecast = forecasts(observed, SPRING, known=0.8)
    v = xbride.verify(forecast, observed, climate=ready(observed), scores=["crps", "errors"])
    paired = xbride.pair(forecast, observed)
    x, y = (
        side - true_mean(paired.valid_time)
        for side in (paired.forecast.mean("member"), paired.observed)
    )

    def mean(values):
        return values.mean(["init", "station"])

    np.testing.assert_allclose(v.area.acc, mean(x * y) / np.sqrt(mean(x**2) * mean(y**2)))
    np.testing.assert_allclose(v.area.msss_climate, 1 - mean((x - y) ** 2) / mean(y**2))
    assert v.area.crpss_climate.isnull().all()
    assert "The forecast beats the climate at every lead." in v.findings[0]
    (note,) = (note for note in v.notes if "climate= has only means" in note)
    assert note.startswith("The CRPS gets no skill")  # and not "No skill is claimed"
    anomalies = paired.bride.anomalies(climate=ready(observed))
    np.testing.assert_allclose(anomalies.observed, y, atol=1e-9)
    np.testing.assert_allclose(anomalies.forecast.mean("member"), x, atol=1e-9)
    card = xbride.tally(forecast, observed, climate=ready(observed)).bride.scorecard()
    np.testing.assert_allclose(card.msss_climate.squeeze(), v.area.msss_climate)


@pytest.mark.parametrize("form", ["spread", "quantiles"])
def test_a_ready_distribution_scores_as_the_true_climate(form):
    observed = observations("2020")
    forecast = forecasts(observed, SPRING)
    mean = ready(observed)
    climate = xr.Dataset({"t": mean, "t_std": xr.ones_like(mean), "other": mean})
    if form == "quantiles":
        levels = xr.DataArray(np.arange(1, 20) / 20, {"quantile": np.arange(1, 20) / 20})
        climate = (mean + levels.copy(data=stats.norm.ppf(levels))).assign_attrs(units="K")
    paired = xbride.pair(forecast, observed)
    centre = true_mean(paired.valid_time)
    z = (paired.observed - centre).values
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    v = paired.bride.verify(climate=climate, **QUICK)
    np.testing.assert_allclose(v.maps.unc_climate, crps.mean(0), 0.005)
    brier = (stats.norm.sf(283 - centre.values)[..., None] - (paired.observed.values > 283)) ** 2
    v = paired.bride.verify(climate=climate, threshold=283, **QUICK)
    np.testing.assert_allclose(v.maps.unc_climate, brier.mean(0), atol=0.002)
    outcomes = paired.bride.events(quantile=0.7, climate=climate).observed
    assert (outcomes.values == (z > stats.norm.ppf(0.7))).mean() > 0.985


def test_anomalies_from_a_given_climate_keep_the_skill_of_the_values():
    observed = observations()
    forecast = forecasts(observed, SPRING, known=0.5)
    given = {"climate": observed.sel(time=slice("2019")), **QUICK}
    values = xbride.verify(forecast, observed, **given)
    anomalies = xbride.verify(forecast, observed, anomalies=True, **given)
    assert_same(anomalies.area, values.area, 1e-6, 1e-8)


@pytest.mark.parametrize(
    "pairing",
    [
        {"leads": {"early": (24, 36), "late": (48, 72)}},
        {"leads": [(24, 36), (48, 60)], "period": "12h", "over": "max"},
        {"period": "-12h", "observed_period": "12h", "observed_offset": "-12h"},
    ],
    ids=str,
)
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_other_years_are_paired_as_the_verified_one_is(pairing, calendar):
    observed = observations("2015", "2019-12-31")
    starts = np.concatenate([pd.date_range(f"{year}-06", periods=10) for year in range(2015, 2020)])
    forecast = forecasts(observed, starts, leads=[24, 36, 48, 60, 72])
    observed = observed.convert_calendar(calendar)
    # The oldest xarray converts only a dimension that is called time.
    forecast = forecast.rename(init="time").convert_calendar(calendar).rename(time="init")
    last = xbride.verify(forecast[-10:], observed, **pairing, **QUICK)
    by_year = xbride.verify(forecast, observed, group_by="init.year", **pairing, **QUICK)
    np.testing.assert_allclose(last.maps.unc_climate, by_year.maps.unc_climate.sel(year=2019))
    assert last.maps.unc_climate.notnull().all()


def test_weekly_observations_of_other_years_count_though_they_fall_on_other_dates():
    observed = observations("2017", every="7D")
    forecast = forecasts(observed, observed.time.values[-30:-1], leads=[168])
    v = xbride.verify(forecast, observed, **QUICK)
    assert v.area.n_climate > 0.9 * v.area.n


@given(st.sets(st.sampled_from("abc"), min_size=1), st.integers(0, 80), st.sampled_from([0, [1]]))
def test_a_selection_of_the_pairs_keeps_their_other_years(stations, first, lead):
    observed = observations("2018")
    forecast = forecasts(observed, SPRING)
    chosen = {"station": sorted(stations), "init": SPRING[first : first + 5]}
    afterwards = xbride.pair(forecast, observed).sel(chosen).isel(lead=lead).bride.verify(**QUICK)
    assert afterwards.settings["climate"].value == "the observations of 2018 to 2020"
    assert (afterwards.maps.n_climate == 5).all()


def test_pairs_that_were_changed_or_saved_go_by_their_own_values(tmp_path):
    observed = observations("2018")
    paired = xbride.pair(forecasts(observed, SPRING), observed)
    paired.to_netcdf(tmp_path / "paired.nc")
    changed = paired.copy(deep=True)
    changed.observed.values += 3
    for cases in (changed, paired + 3, xbride.open_archive(tmp_path / "paired.nc")):
        assert cases.bride.verify(**QUICK).settings["climate"].value is None
    assert_same(
        *(x.bride.verify(**QUICK).maps for x in (pickle.loads(pickle.dumps(paired)), paired))
    )


def test_quantiles_and_anomalies_heed_the_hour():
    observed = observations("2015")
    forecast = forecasts(observed, observed.time.values[:-4], leads=[24])
    paired = xbride.pair(forecast, observed)
    for options in ({"window": 10}, {"by": "init.month"}):
        outcomes = paired.bride.events(quantile=2 / 3, **options).observed
        anomalies = paired.bride.anomalies(**options).observed
        np.testing.assert_allclose(outcomes.groupby("init.hour").mean(...), 1 / 3, atol=0.02)
        np.testing.assert_allclose(anomalies.groupby("init.hour").mean(...), 0, atol=0.01)
    limits = xbride.climatology(paired, 2 / 3, by="init.month")
    np.testing.assert_array_equal(paired.bride.events(limits).observed, outcomes)


def outlooks():
    """Seven years of tercile outlooks, and 34 of observations that grow wetter."""
    rng = np.random.default_rng(1)
    coords = {"time": pd.date_range("1991-11", periods=34, freq="12MS"), "station": range(40)}
    rain = rng.gamma(4, 30, (34, 40)) + 2 * np.arange(34)[:, None]
    observed = xr.DataArray(rain, coords, name="rain", attrs={"units": "mm"})
    labels = observed[27:].coords.assign(category=["above", "below", "normal"])
    return xr.DataArray(rng.dirichlet([8] * 3, (7, 40)), labels, name="prob"), observed


NORMAL = {"quantile": [1 / 3, 2 / 3], "climatology": ("1991", "2020")}


def test_issued_categories_take_every_year_of_the_normal_and_are_held_against_its_odds():
    issued, observed = outlooks()
    lower, upper = observed.sel(time=slice("2020")).quantile([1 / 3, 2 / 3], "time").values
    beyond = np.stack([observed[27:] > upper, observed[27:] <= lower], -1)
    with no_compute():
        events = xbride.pair(issued.chunk(), observed.chunk()).bride.events(**NORMAL)
    np.testing.assert_array_equal(events.observed.transpose(*issued.dims)[..., :2], beyond)
    v = xbride.verify(issued, observed, scores=["brier", "rps"], **NORMAL, **QUICK)
    reference = ((beyond - 1 / 3) ** 2).mean((0, 1))
    np.testing.assert_allclose(v.area.unc_climate[:2], reference)
    np.testing.assert_allclose(v.area.rpss_climate, 1 - v.area.rps / reference.sum())
    one_season = xbride.verify(0 * issued[-2:] + 1 / 3, observed, scores="rps", **NORMAL, **QUICK)
    assert abs(one_season.area.rpss_climate) < 1e-6


def test_a_normal_period_with_fewer_years_says_how_many():
    issued, observed = outlooks()
    with pytest.warns(xbride.VerificationWarning, match="30 years, .* only 20 of them, from 2001"):
        xbride.pair(issued, observed[10:]).bride.events(**NORMAL)
    paired = xbride.pair(observed[27:].expand_dims(member=2), observed)
    for step in (paired.bride.anomalies, lambda **x: paired.bride.events(quantile=0.5, **x)):
        with pytest.warns(xbride.VerificationWarning, match="only 3 of them, from 2018 to 2020"):
            step(climatology=("1991", "2020"))


@pytest.mark.parametrize("period", [None, ("1991", "2020")])
def test_a_calibrated_forecast_takes_the_observations_quantiles(period):
    _, observed = outlooks()
    mean = xr.full_like(observed[20:], 150.0)
    paired = xbride.pair(mean, observed, spread=60)
    events = paired.bride.events(quantile=2 / 3, observed_quantiles=True, climatology=period)
    limit = (observed[:30] if period else observed[20:]).quantile(2 / 3, "time").values
    np.testing.assert_allclose(events.forecast[0], stats.norm.sf(limit, 150, 60))
    np.testing.assert_array_equal(events.observed, observed[20:] > limit)
    assert events.bride.verify(**QUICK).settings["climate"].value.endswith("1991 to 2024")


def test_a_single_value_is_held_against_the_climates_mean():
    observed = observations("2001", every="1D")
    rng = np.random.default_rng(2)
    anomaly = observed - true_mean(observed.time)
    known = 0.36 * anomaly + 0.48 * rng.normal(size=observed.shape)  # it correlates by 0.6
    forecast = (known + true_mean(observed.time)).rename("t").assign_attrs(units="K")
    for event in ({}, {"threshold": 283}, {"quantile": 0.7, "window": 15}):
        v = xbride.verify(forecast, observed, **event)
        assert told("against the climate's mean is", v.findings[0])[0] == pytest.approx(0.36, 0.04)
        assert "The forecast beats the climate." in v.findings[0]
        assert "worse" not in " ".join(v.findings)
        np.testing.assert_allclose([v.area.msss_climate, v.area.acc], [0.36, 0.6], atol=0.012)
    card = xbride.tally(forecast, observed).bride.scorecard()
    np.testing.assert_allclose(card.msss_climate.item(), v.area.msss_climate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda x: {"climate": x.sel(time=x.time.dt.month == 1)}, "no value at the times of year"),
        (lambda x: {"climate": x.assign_attrs(units="m")}, "cannot be converted"),
        (lambda x: {"climate": x, "climate_by": "init.month"}, "Leave out one of them"),
        (lambda x: {"climate": ready(x), "quantile": 0.5}, "only means, and so no quantiles"),
        (lambda x: {"climate": ready(x).sel(hour=[0])}, "climate has no value for hour 12"),
        (lambda x: {"climate": x, "detrend": True}, "has no trend"),
        (lambda x: {"climate": xr.Dataset({"u": x, "v": x})}, "cannot be identified"),
    ],
)
def test_a_climate_that_does_not_fit_is_refused(options, message):
    observed = observations("2018")
    with pytest.raises(ValueError, match=message):
        xbride.verify(forecasts(observed, SPRING), observed, scores=None, **options(observed))


def test_a_ready_climate_that_is_too_coarse_is_warned_of():
    observed = observations("2020")
    with pytest.warns(xbride.VerificationWarning, match="does not go by the hour"):
        xbride.verify(forecasts(observed, SPRING), observed, climate=ready(observed).mean("hour"))
