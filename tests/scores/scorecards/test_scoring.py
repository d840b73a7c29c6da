"""A scorecard has the values of the direct pooled calls."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats
from support import assert_same, no_compute
from systems import AREA, world

import xbride
from xbride.scores.scorecards import grid

POOLED = ["init", "lat", "lon"]
EVERYTHING = ["crps", "errors", "ranks", "brier", "rps"]
THRESHOLDS = {"t2m": [284.0, 288.0], "z": [286.0]}
ENDINGS = ("", "_var", "_lower", "_upper", "_pvalue")


def assert_has(card, direct, names, prefix=""):
    compared = 0
    for name in (name + ending for name in names.split() for ending in ENDINGS):
        if name in direct:
            ours = card[prefix + name].transpose(*direct[name].dims)
            np.testing.assert_allclose(ours, direct[name], 1e-7, 1e-12, err_msg=name)
            compared += 1
    assert compared >= len(names.split())


def of_t2m(card, **labels):
    return card.sel(variable="t2m", **labels).isel(level=-1, missing_dims="ignore")


def with_holes(new, old, observed):
    """A point that is never observed, a start that one system lacks, and a lost member."""
    observed = observed.where((observed.lat != 40) | (observed.lon != 60))
    old = old.where(old.init != old.init[3])
    old = old.where((old.init != old.init[5]) | (old.lat != 15))
    new = new.where((new.member != 0) | (new.lon != 120))
    return new, old, observed


def on_common_cases(new, old, observed):
    pairs = [xbride.pair(system, observed) for system in (new, old)]
    shared = pairs[0].forecast.notnull().any("member") & pairs[1].forecast.notnull().any("member")
    return [each.assign(observed=each.observed.where(shared)) for each in pairs]


@pytest.fixture(scope="module", params=["complete", "with holes"])
def case(request):
    data = world() if request.param == "complete" else with_holes(*world())
    new, old, observed = data
    sums = xbride.tally(
        {"new": new, "old": old}, observed, scores=EVERYTHING, threshold=THRESHOLDS, climate_by=[]
    )
    return sums, on_common_cases(*(side.t2m for side in data))


@pytest.mark.slow
@pytest.mark.parametrize("variance", ["independent", "serial", "bootstrap"])
def test_scores_and_differences_are_those_of_the_pooled_calls(case, variance):
    sums, pairs = case
    whole = sums.bride.scorecard("old", variance=variance, confidence=0.9)
    card = of_t2m(whole, system="new", region="north").sel(threshold=THRESHOLDS["t2m"])
    new, old = (each.sel(lat=slice(20, 90)) for each in pairs)
    options = {"weights": AREA.sel(lat=new.lat), "variance": variance, "confidence": 0.9}

    crps = new.bride.crps(POOLED, **options)
    assert_has(card, crps, "crps crps_fair n")
    assert_has(card, crps, "rel", "crps_")
    assert_has(card, new.bride.errors(POOLED, **options), "bias mae rmse rmse_fair spread")
    ranks = new.bride.ranks(POOLED, **options)
    assert_has(card, ranks, "rank_frequency spread_error_ratio flatness")
    events, old_events = (each.bride.events(THRESHOLDS["t2m"]) for each in (new, old))
    assert_has(card, events.bride.decompose(POOLED, **options), "brier brier_fair rel res unc")
    rps = events.bride.rps(POOLED, **options)
    assert_has(card, rps, "rps rps_fair")
    assert_has(card, rps, "rel res unc", "rps_")

    for score, name in (("crps", "crps"), ("errors", "rmse")):
        direct = xbride.compare(
            new.forecast, old.forecast, new.observed, POOLED, score=score, **options
        )
        assert_has(card, direct, f"{name}_fair_diff")
    options["ensemble_size"] = events.ensemble_size, old_events.ensemble_size
    for score in ("brier", "rps"):
        direct = xbride.compare(
            events.forecast, old_events.forecast, events.observed, POOLED, score=score, **options
        )
        assert_has(card, direct, f"{score}_fair_diff")


def test_skill_is_against_each_place_s_own_climate(case):
    sums, (paired, _) = case
    whole = sums.bride.scorecard(confidence=0.9)
    card = of_t2m(whole, system="new", region="globe").sel(threshold=THRESHOLDS["t2m"])
    options = {"weights": "area", "variance": "serial", "confidence": 0.9}
    options["climate_by"] = ["lat", "lon"]
    assert_has(card, paired.bride.crps(POOLED, **options), "crpss_climate crpss_fair_climate")
    events = paired.bride.events(THRESHOLDS["t2m"])
    assert_has(card, events.bride.decompose(POOLED, **options), "bss_climate bss_fair_climate")
    assert_has(card, events.bride.rps(POOLED, **options), "rpss_climate rpss_fair_climate")


def test_differences_are_fair_where_the_sizes_differ_and_else_plain(case):
    sums, _ = case
    card = sums.bride.scorecard("old").sel(system="new")
    assert card.fair.all()
    for score in ("crps", "rmse", "brier", "rps"):
        xr.testing.assert_equal(card[f"{score}_diff"], card[f"{score}_fair_diff"])

    new, old, observed = (side.t2m for side in world(members=(4, 4)))
    card = xbride.tally({"new": new, "old": old}, observed).bride.scorecard("old")
    pairs = [xbride.pair(system, observed) for system in (new, old)]
    sides = pairs[0].forecast, pairs[1].forecast, pairs[0].observed
    direct = xbride.compare(*sides, POOLED, score="crps", weights="area", variance="serial")
    assert not card.fair.any()
    assert_has(of_t2m(card, system="new", region="globe"), direct, "crps_diff crps_fair_diff")


def test_each_level_is_scored_apart(case):
    sums, _ = case
    card = sums.bride.scorecard().sel(system="new", region="globe")
    assert card.crps.sel(variable="t2m", level=[500, 850]).isnull().all()
    assert card.crps.sel(variable="z", level=[500, 850]).notnull().all()
    assert card.brier.sel(variable="z", threshold=THRESHOLDS["t2m"]).isnull().all()

    new, _, observed = world()
    card = xbride.tally(new, observed).bride.scorecard(variance="independent")
    direct = xbride.pair(new.z, observed.z).bride.crps(POOLED, weights="area")
    of_z = card.sel(system="forecast", variable="z", region="globe", level=[500, 850])
    assert_has(of_z, direct, "crps n")


@pytest.mark.parametrize("by", ["init.month", "valid_time.month"])
def test_groups_and_periods_need_no_further_reading(by):
    new, _, observed = (side.t2m.chunk() for side in world(starts=40))
    sums = xbride.tally(new, observed, scores=["crps", "rmse"])
    with no_compute():
        card = sums.bride.scorecard(by=by, variance="independent")
        march = sums.sel(init=slice("2020-03", "2020-03")).bride.scorecard(variance="independent")
    paired = xbride.pair(new, observed).compute()
    labels = {"system": "forecast", "region": "globe"}
    direct = paired.bride.crps(POOLED, weights="area", by=by)
    assert_has(of_t2m(card, **labels), direct, "crps n")
    direct = paired.sel(init="2020-03").bride.errors(POOLED, weights="area")
    assert_has(of_t2m(march, **labels), direct, "rmse n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels", [{"variable": "z"}, {"system": "new"}, {"region": "south"}, {"threshold": 286.0}]
)
def test_a_selection_of_one_label_is_scored_like_the_whole(case, labels):
    sums, _ = case
    names = ["crps", "crpss_climate", "brier_var", "rmse"]
    expected = sums.bride.scorecard().sel(labels)[names].reset_coords(drop=True)
    card = sums.sel(labels).bride.scorecard().sel(labels)[names].reset_coords(drop=True)
    assert_same(card, expected)


def test_quantile_events_are_those_of_the_direct_calls():
    new, _, observed = (side.t2m for side in world(every="YS", starts=20))
    sums = xbride.tally(new, observed, scores=["brier", "rps"], quantile=[1 / 3, 2 / 3])
    card = of_t2m(sums.bride.scorecard(), system="forecast", region="globe")
    events = xbride.pair(new, observed).bride.events(quantile=[1 / 3, 2 / 3])
    options = {
        "weights": "area",
        "climate_by": ["lat", "lon"],
        "variance": card.variance,
        "estimated_thresholds": True,
    }
    assert_has(card, events.bride.decompose(POOLED, **options), "brier bss_fair_climate")
    assert_has(card, events.bride.rps(POOLED, **options), "rps rpss_fair_climate")


def test_every_kind_of_forecast_can_stand_beside_an_ensemble():
    new, _, observed = (side.t2m for side in world())
    systems = {
        "members": new,
        "single": new.isel(member=0, drop=True),
        "quantiles": new.quantile([0.2, 0.5, 0.8], "member", keep_attrs=True),
    }
    sums = xbride.tally(systems, observed, scores=["crps", "rmse", "brier"], threshold=286)
    card = sums.bride.scorecard("members", variance="independent")
    for name, forecast in systems.items():
        paired = xbride.pair(forecast, observed)
        ours = of_t2m(card, system=name, region="globe").squeeze("threshold")
        assert_has(ours, paired.bride.crps(POOLED, weights="area"), "crps")
        assert_has(ours, paired.bride.errors(POOLED, weights="area"), "rmse")
        assert_has(ours, paired.bride.events(286).bride.decompose(POOLED, weights="area"), "brier")
    assert card.fair.squeeze().values.tolist() == [False, False, True]


def test_the_marks_allow_for_all_tests_of_the_card(case):
    sums, _ = case
    card = sums.bride.scorecard("old", variance="independent")
    names = [name.removesuffix("_significant") for name in card if name.endswith("_significant")]
    pvalues = np.concatenate([card[f"{name}_pvalue"].values.ravel() for name in names])
    marks = np.concatenate([card[f"{name}_significant"].values.ravel() for name in names])
    tested = np.isfinite(pvalues)
    adjusted = stats.false_discovery_control(pvalues[tested])
    assert marks[tested].tolist() == (adjusted <= 0.05).tolist()
    assert not marks[~tested].any()
    assert 0 < marks.sum() < (pvalues < 0.05).sum()


def test_two_draws_of_one_system_leave_the_card_blank():
    """Each lead is a trial of its own, with two variables, four regions and three scores."""
    trials = 200
    new, _, observed = world(members=(10, 1), leads=range(1, trials + 1), starts=20, every="200D")
    draws = {"one": new.isel(member=slice(6)), "other": new.isel(member=slice(6, None))}
    sums = xbride.tally(draws, observed)
    card = sums.bride.scorecard("other").sel(system="one")
    pvalues = card[[f"{score}_diff_pvalue" for score in ("crps", "rmse", "spread")]].to_dataarray(
        "score"
    )
    marks = xbride.fdr(pvalues, dim=[dim for dim in pvalues.dims if dim != "lead"])
    blank = ~marks.any([dim for dim in marks.dims if dim != "lead"])
    assert blank.mean() >= 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sums: sums.bride.scorecard("older"), "'older' must be one of two or more"),
        (lambda sums: sums.sel(init=slice("1990", "1991")).bride.scorecard(), "no cases left"),
        (lambda sums: sums.bride.scorecard().bride.scorecard(), "is no tally"),
    ],
)
def test_a_wrong_request_is_named(case, call, message):
    with pytest.raises(ValueError, match=message):
        call(case[0])


@pytest.mark.parametrize(
    ("starts", "every", "climate_by"),
    [
        (50, "1D", []),
        (300, "1D", []),
        (90, "10D", ["valid_time.season"]),
        (48, "MS", ["init.month"]),
    ],
)
def test_skill_is_the_same_for_climates_of_any_size(starts, every, climate_by):
    new, _, observed = (side.t2m for side in world(starts=starts, every=every, members=(3, 1)))
    observed = observed.where((observed.time.dt.day != 3) | (observed.lat > 0))
    sums = xbride.tally(new, observed.chunk(time=200), scores="crps", climate_by=climate_by)
    card = of_t2m(sums.bride.scorecard(), system="forecast", region="globe")
    direct = xbride.pair(new, observed).bride.crps(
        POOLED, weights="area", variance="serial", climate_by=[*climate_by, "lat", "lon"]
    )
    assert_has(card, direct, "crpss_climate crpss_fair_climate")


def test_anomalies_are_those_of_the_direct_calls():
    new, _, observed = (side.t2m for side in world(every="YS", starts=20))
    sums = xbride.tally(new + 3, observed, threshold=0, detrend=True)
    card = of_t2m(sums.bride.scorecard(), system="forecast", region="globe").squeeze("threshold")
    anomalies = xbride.pair(new, observed).bride.anomalies(detrend=True).bride
    options = {"weights": "area", "variance": card.variance}
    assert_has(card, anomalies.errors(POOLED, **options), "rmse spread")
    options["climate_by"] = ["lat", "lon"]
    assert_has(card, anomalies.crps(POOLED, **options), "crps crpss_fair_climate")
    assert_has(card, anomalies.events(0).bride.decompose(POOLED, **options), "brier bss_climate")


def persistent_trials(starts, trials, gain):
    """Two systems whose errors persist from start to start. Each trial is a level."""
    rng = np.random.default_rng(starts)
    coords = {"trial": range(trials), "init": pd.date_range("2021-07", periods=starts)}
    coords |= {"lead": pd.to_timedelta([1], "D"), "station": range(5)}
    noise = signal.lfilter([1], [1, -0.85], rng.normal(size=(3, trials, starts + 30, 1, 5)), axis=2)
    truth, new, old = (xr.DataArray(x[:, 30:], coords, attrs={"units": "K"}) for x in noise)
    systems = {"new": truth + (1 - gain) * new, "old": truth + old}
    return xbride.tally(systems, truth, scores="rmse")


@pytest.mark.parametrize("starts", [2, 5, 9, 10, 12])
def test_equal_systems_are_seldom_told_apart_at_any_length(starts):
    pvalues = persistent_trials(starts, 1000, 0).bride.scorecard("old").rmse_diff_pvalue
    assert 0.03 < (pvalues.sel(system="new") < 0.05).mean() < 0.11


def test_a_cell_that_is_significant_alone_is_shown_faintly():
    card = persistent_trials(30, 40, 0.25).bride.scorecard("old")
    cells = grid.cells_of(card)
    alone = (cells["pvalue"] < 0.05) & ~cells["significant"]
    assert 3 < alone.sum() < 30
    assert (cells["text"].str.contains("[▴▾]") == alone).all()
    assert ((cells["colour"] != grid.BLANK) == (cells["pvalue"] < 0.05)).all()
    assert "better alone" in grid.summary_of(card)


@pytest.mark.parametrize(("reference", "steps"), [("old", (1, 3, 10)), (None, (0.1, 0.3, 0.6))])
def test_a_cells_shade_follows_the_number_that_it_shows(reference, steps):
    new, old, observed = world(starts=48, members=(4, 4), every="30D", leads=[1])
    sums = xbride.tally({"new": new, "old": old + 0.3}, observed, scores=["crps", "errors"])
    card = sums.bride.scorecard(reference)
    if reference:  # a change of 0.96%, which is shown as 1.0
        card["crps_diff"] = card.crps_diff * 0 - 0.0096 * card.crps.sel(system="old", drop=True)
    cells = grid.cells_of(card)
    coloured = cells[(cells["verdict"] != "") & (cells["shade"] >= 0)]
    shown = coloured["text"].str.extract(r"([\d.]+)")[0].astype(float)
    assert coloured["shade"].nunique() > 1
    assert coloured["shade"].tolist() == [sum(size >= step for step in steps) for size in shown]
