"""The sentences of a report, on forecasts whose faults are known."""

import re

import numpy as np
import pandas as pd
import placebo_findings as study
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pages import data_of, findings_of, told
from placebos import SEASONAL
from scipy import stats

import xbride
from xbride.display.report.phrases import ranged
from xbride.inference.statistics.intervals import stretched
from xbride.meaning.conventions.titles import Leads, label_text


def hindcast(correlations, members=10, years=200, spread=1.0, bias=0.0, seed=0):
    """At ten stations. The weather has a variance of 1."""
    rng = np.random.default_rng(seed)
    r = xr.DataArray(correlations, {"lead": pd.to_timedelta(1 + np.arange(len(correlations)), "D")})
    dims = ("init", "lead", "station", "member")
    shape = years, r.size, 10
    signal = r * xr.DataArray(np.random.default_rng(99).normal(size=(*shape, 2)), dims=dims)[..., 0]
    weather = xr.DataArray(np.random.default_rng(98).normal(size=shape), dims=dims[:3])
    noise = xr.DataArray(rng.normal(size=(*shape, members)), dims=dims)
    unknown = (1 - r**2) ** 0.5
    sides = {
        "forecast": signal + bias + spread * unknown * noise,
        "observed": signal + unknown * weather,
    }
    with_units = {name: side.assign_attrs(units="K") for name, side in sides.items()}
    return xr.Dataset(with_units, {"init": pd.date_range("1801", periods=years, freq="YS")})


@pytest.fixture
def said(tmp_path):
    def said(ds, **options):
        ds.bride.report(tmp_path / "a.html", check=False, **options)
        return " ".join(findings_of(tmp_path / "a.html")).replace("−", "-")

    return said


def number(pattern, text):
    return float(re.search(pattern + r"(-?[\d.]*\d)", text)[1])


def test_skill_ends_where_the_signal_does_and_the_members_explain_the_rest(said):
    text = said(hindcast([0.9, 0.8, 0.7, 0, 0], members=9))
    assert "The forecast beats the climate up to day 3" in text
    assert told("Its skill against the climate is", text)[0] == pytest.approx(
        1 - 0.19**0.5 * 10 / 9, abs=0.03
    )
    assert "significant for 100% of the places up to day 3" in text
    assert "worse than the climate at days 4 and 5" in text
    assert number(r"9 members costs about [\d.]+ to ", text) == pytest.approx(1 / 9, abs=0.011)
    assert "That alone could explain its negative skill at days 4 and 5" in text
    assert "The spread is about right at every lead" in text


@pytest.mark.parametrize(("spread", "bias"), [(0.5, 0.4), (2, -0.4)])
def test_a_wrong_spread_is_told_from_a_bias(said, spread, bias):
    ds = hindcast([0.7], members=30, spread=spread, bias=bias)
    text = said(ds)
    assert f"too {'narrow' if spread < 1 else 'wide'}" in text
    assert told("it has", text)[0] == pytest.approx(100 * spread, rel=0.07)
    assert f"too {'high' if bias > 0 else 'low'}." in text
    errors = (ds.forecast.mean("member") - ds.observed).mean(["lead", "station"])
    expected = float(errors.mean()), *stats.ttest_1samp(errors, 0).confidence_interval()
    assert told("The mean bias is", text) == pytest.approx(expected, abs=0.006)
    assert "Its reliability is poor" in text


@pytest.mark.parametrize("spread", [1, 0.5])
def test_biases_of_places_and_months_are_told_from_a_narrow_ensemble(said, spread):
    ds = hindcast([0.8], members=20, years=240, spread=spread)
    ds["init"] = pd.date_range("2001", periods=240, freq="MS")
    biases = xr.DataArray(np.resize([1, -1], 10), dims="station") * (-1) ** ds.init.dt.month
    text = said(ds.assign(forecast=(ds.forecast + biases).assign_attrs(units="K")))
    assert "Each place and month has a bias of its own" in text
    assert number("squared error is about ", text) == pytest.approx(100 / 1.37, abs=2)
    assert told("it has", text)[0] == pytest.approx(100 * spread, rel=0.05)
    assert ("too narrow" in text) == (spread < 1)
    assert "bias of its own" not in said(ds)


def test_the_best_and_the_worst_place_are_among_those_that_count(said):
    ds = hindcast([0.8], years=60).assign_coords(station=list("abcdefghij"))
    ds["forecast"].loc[{"station": "c"}] = ds.observed.sel(station="c") + 0.1 * ds.forecast[:, :, 0]
    ds["forecast"].loc[{"station": ["f", "g", "h"]}] += xr.DataArray([2, 3, 4], dims="station")
    ds["observed"].loc[{"station": "h", "init": slice("1805", None)}] = np.nan
    text = said(ds, weights=1.0 * (ds.station != "g"))
    assert re.search(r"the best place is c \(0\.\d+\) and the worst is f \(-", text)


def test_a_bias_alone_is_no_narrow_ensemble_and_quantiles_are_free_of_it(said):
    biased = hindcast([0.9], members=30, bias=2)
    text = said(biased.bride.events(1.0), values=biased)
    assert "mainly in reliability" in text
    assert "too narrow" not in text
    text = said(biased.bride.events(quantile=2 / 3), values=biased)
    assert "Its reliability is good" in text
    assert "mainly in resolution" in text
    assert "The spread is about right" in text
    assert "does not count here" in text


def test_a_record_is_called_short_once_and_only_if_it_is(said):
    text = said(hindcast([0.5, 0.4], years=6).isel(station=0))
    assert text.count("too short") == text.count("stricter test") == 1
    assert "That leaves open whether the forecast beats the climate" in text
    text = said(hindcast([0.25], members=40, years=100).isel(station=0))
    assert "That leaves open whether" in text
    assert "too short" not in text


def test_a_lead_with_no_range_is_no_short_record(said):
    ds = hindcast([0.9, 0.9], years=40).isel(station=0)
    ds["observed"][{"init": slice(1, None), "lead": 1}] = np.nan
    text = said(ds)
    assert "(no range) at day 2" in text
    assert "too short" not in text


def test_a_flawless_forecast_has_skill_and_no_loss(said):
    ds = hindcast([0.5], years=30)
    text = said(ds.assign(forecast=ds.observed.broadcast_like(ds.forecast)))
    assert "Its skill against the climate is 1.0. The forecast beats the climate." in text
    assert "loss" not in text


@given(st.floats(-1, 1), st.floats(1e-3, 3), st.floats(1e-3, 3), st.integers(-9, 6))
def test_a_range_is_rounded_by_little_of_its_size_and_keeps_its_order(value, below, above, power):
    exact = np.array([value, value - below, value + above]) * 10.0**power
    text = ranged(*exact, "K").replace("−", "-").replace(",", "")
    shown = [float(part) for part in re.findall(r"-?\d[\d.e+-]*", text)]
    assert len(shown) == 3
    assert shown[1] <= shown[0] <= shown[2]
    np.testing.assert_allclose(shown, exact, rtol=0, atol=0.06 * np.abs(exact).max())


@pytest.mark.parametrize("units", ["unitless", "1", "dimensionless", "-", None])
def test_a_pure_number_has_no_units(units):
    assert ranged(0.35, 0.3, 0.4, units) == "0.35 (0.30 to 0.40)"


@pytest.mark.parametrize(("units", "per_hour"), [("hours", 1), ("days", 1 / 24), ("minutes", 60)])
def test_ten_minutes_are_ten_minutes(units, per_hour):
    leads = xr.DataArray(np.float32([1, 2]) / 6 * per_hour, name="lead", attrs={"units": units})
    assert Leads.of(leads).labels == ["minute 10", "minute 20"]
    if units != "days":
        assert label_text(leads.variable[0]) in ("10 min", "10 minutes")


def test_a_comparison_says_where(said):
    ours, theirs = hindcast([0.8], seed=1), hindcast([0.8], members=5, seed=2)
    east = xr.DataArray(np.arange(10) >= 7, dims="station")
    ours["forecast"] = ours.forecast + 0.8 * east
    theirs["forecast"] = theirs.forecast + 0.8 * ~east
    regions = xr.where(east, "the east", "the west").rename("region")
    text = said(ours, reference=theirs, reference_name="Old", regions=regions)
    assert "By the fair CRPS, the skill of the forecast against Old is" in text
    assert "The forecast beats Old." in text
    assert "better for 70% of the places. It is significantly worse for 30%" in text
    assert "It is better in the west. It is worse in the east." in text


@pytest.mark.parametrize(
    ("kind", "described", "has_ranks"),
    [
        ("single", "a single value", False),
        ("normal", "a mean and a spread", True),
        ("quantiles", "3 quantiles", True),
    ],
)
def test_every_kind_of_forecast_has_a_report(said, tmp_path, kind, described, has_ranks):
    ds = hindcast([0.9], members=40).isel(lead=0, drop=True).rename(init="time")
    mean = ds.forecast.mean("member", keep_attrs=True)
    levels = xr.DataArray([0.1, 0.5, 0.9], {"quantile": [0.1, 0.5, 0.9]})
    quantiles = (mean + 0.19**0.5 * levels.copy(data=stats.norm.ppf(levels))).assign_attrs(
        units="K"
    )
    spread = 0.19**0.5 if kind == "normal" else None
    paired = xbride.pair(quantiles if kind == "quantiles" else mean, ds.observed, spread=spread)
    text = said(paired)
    if kind == "single":
        assert told("against the climate's mean is", text)[0] == pytest.approx(0.81, abs=0.03)
        assert number("Its anomaly correlation is ", text) == pytest.approx(0.9, abs=0.02)
    else:
        skill = told("Its skill against the climate is", text)[0]
        assert skill == pytest.approx(1 - 0.19**0.5, abs=0.03)
    assert ("The spread is about right" in text) == has_ranks
    assert ["Kind", described] in data_of(tmp_path / "a.html")["citation"]


def test_a_number_is_a_reference_and_fitted_bins_still_work(said):
    events = hindcast([0.8], years=60).bride.events(0.0)
    text = said(events, reference=0.5, bins="kernel", estimator="traditional")
    assert "By the Brier score, the skill of the forecast against the reference is" in text
    assert "The forecast beats the reference." in text


def test_values_must_be_those_of_the_events(said):
    ds = hindcast([0.5], years=20)
    events = ds.bride.events(0.0)
    for report, values, message in (
        (events, ds.isel(init=slice(10)), "differ along 'init'"),
        (events, events, "holds probabilities"),
        (ds, ds, "these are values"),
    ):
        with pytest.raises(ValueError, match=message):
            said(report, values=values)


@pytest.mark.slow
def test_the_study_reads_the_reports_own_sentences_and_finds_few_wrong(said):
    setting = study.Setting(SEASONAL, "terciles", study.FADING, bias=1)
    subject = setting.subject(setting.simulate(np.random.default_rng(1), 1).isel(trial=0))
    text = said(subject.cases, values=subject.values, reference=subject.reference_events)
    assert study.split([text]) == next(study.sentences_of(setting, 1, seed=1))

    truths = [setting.truth(placebo) for placebo in setting.placebos]
    reports = list(study.sentences_of(setting, 30))
    assert sum(bool(study.wrong_among(sentences, truths)) for sentences in reports) <= 3
    assert all(study.wrong_among(sentences, truths[::-1]) for sentences in reports)


@given(st.floats(-3, 3), st.floats(0.1, 2), st.integers(2, 100), st.floats(1e-4, 0.5))
def test_other_levels_are_students(value, sd, dof, rate):
    limits = stats.t.interval(0.95, dof, value, sd)
    expected = stats.t.interval(1 - rate, dof, value, sd)
    np.testing.assert_allclose(stretched(value, limits, 0.95, rate, dof), expected, atol=1e-6)


@given(st.integers(0, 1000), st.sampled_from([0.8, 0.95, 0.99]), st.booleans())
def test_a_skills_interval_holds_zero_unless_its_pvalue_is_small(seed, level, of_values):
    ds = hindcast([0.6, 0.3, 0], members=5, years=15, seed=seed)
    options = {"dim": "init", "climate_by": [], "confidence": level}
    result = (
        ds.bride.crps(**options) if of_values else ds.bride.events(1).bride.decompose(**options)
    )
    name = "crpss_climate" if of_values else "bss_climate"
    is_apart = (result[f"{name}_lower"] > 0) | (result[f"{name}_upper"] < 0)
    assert (
        (is_apart == (result[f"{name}_pvalue"] < 1 - level))
        .where(result[name].notnull(), True)
        .all()
    )
