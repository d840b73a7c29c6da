"""The sentences of a report, on forecasts whose faults are known."""

import re

import numpy as np
import pandas as pd
import placebo_findings as study
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pages import data_of, findings_of
from placebos import SEASONAL
from scipy import stats

import xbride
from xbride.inference.statistics.intervals import stretched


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
    assert number("CRPS skill of ", text) == pytest.approx(1 - 0.19**0.5 * 10 / 9, abs=0.03)
    assert "significant for 100% of the places up to day 3" in text
    assert "worse than the climate at days 4 and 5" in text
    assert number(r"9 members costs about [\d.]+ to ", text) == pytest.approx(1 / 9, abs=0.011)
    assert "That alone could explain its negative skill at days 4 and 5" in text
    assert re.search(r"spread is right to within \d+% at every lead", text)


@pytest.mark.parametrize(("spread", "bias"), [(0.5, 0.4), (2, -0.4)])
def test_a_wrong_spread_is_told_from_a_bias(said, spread, bias):
    ds = hindcast([0.7], members=30, spread=spread, bias=bias)
    text = said(ds)
    assert f"too {'narrow' if spread < 1 else 'wide'}" in text
    assert number("it has ", text) == pytest.approx(100 * spread, rel=0.07)
    by = number(f"too {'high' if bias > 0 else 'low'}, by ", text)
    assert by == pytest.approx(abs(float((ds.forecast - ds.observed).mean())), abs=0.005)
    assert "Poor reliability costs" in text


def test_a_bias_alone_is_no_narrow_ensemble_and_quantiles_are_free_of_it(said):
    biased = hindcast([0.9], members=30, bias=2)
    text = said(biased.bride.events(1.0), values=biased)
    assert "mainly in reliability" in text
    assert "too narrow" not in text
    text = said(biased.bride.events(quantile=2 / 3), values=biased)
    assert "Its reliability is good" in text
    assert "mainly in resolution" in text
    assert "The spread is right" in text
    assert "does not count here" in text


def test_a_short_record_says_so(said):
    text = said(hindcast([0.5], years=6).isel(station=0))
    for question in ("the forecast beats the climate", "it is reliable", "the spread is right"):
        assert f"too short to tell whether {question}" in text


def test_a_flawless_forecast_has_skill_and_no_loss(said):
    ds = hindcast([0.5], years=30)
    text = said(ds.assign(forecast=ds.observed.broadcast_like(ds.forecast)))
    assert "beats the climate, with a CRPS skill of 1.00" in text
    assert "loss" not in text


def test_a_comparison_says_where(said):
    ours, theirs = hindcast([0.8], seed=1), hindcast([0.8], members=5, seed=2)
    east = xr.DataArray(np.arange(10) >= 7, dims="station")
    ours["forecast"] = ours.forecast + 0.8 * east
    theirs["forecast"] = theirs.forecast + 0.8 * ~east
    regions = xr.where(east, "the east", "the west").rename("region")
    text = said(ours, reference=theirs, reference_name="Old", regions=regions)
    assert "The forecast beats Old: its fair CRPS is lower by" in text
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
        gain = number("beats the climate: its RMSE is below that of the climate's mean by ", text)
        assert gain / 100 == pytest.approx(1 - 0.19**0.5, abs=0.03)
        assert number("Its anomaly correlation is ", text) == pytest.approx(0.9, abs=0.02)
    else:
        skill = number("beats the climate, with a CRPS skill of ", text)
        assert skill == pytest.approx(1 - 0.19**0.5, abs=0.03)
    assert ("The spread is right" in text) == has_ranks
    assert ["Kind", described] in data_of(tmp_path / "a.html")["citation"]


def test_a_number_is_a_reference_and_fitted_bins_still_work(said):
    events = hindcast([0.8], years=60).bride.events(0.0)
    text = said(events, reference=0.5, bins="kernel", estimator="traditional")
    assert "beats the reference: its Brier score" in text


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
