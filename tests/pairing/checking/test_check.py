"""Each fault is planted in a skilful pair. The finding's advice must give the clean pair back."""

import re
import warnings

import numpy as np
import pandas as pd
import planted_faults
import pytest
import xarray as xr
from clean_pairs import clean_pair
from real_pairs import real_pairs

import xbride
from xbride.cli import main
from xbride.files.stored import Stored

DAYS = pd.date_range("2020-01-01", periods=153)
GRID = {"lat": np.arange(6.0), "lon": np.arange(0.0, 360, 45)}


def skilful(quantity):
    rng = np.random.default_rng(0)
    weather = rng.normal(size=(DAYS.size, 6, 8))
    valid = weather[np.arange(150)[:, None] + np.arange(1, 4)]
    members = (
        0.8 * valid + 0.4 * rng.normal(size=valid.shape) + 0.4 * rng.normal(size=(4, *valid.shape))
    )
    form, attrs = {
        "temperature": (lambda x: 283 + 3 * x, {"units": "K"}),
        "rain": (lambda x: 4 * np.maximum(x + 0.3, 0) ** 1.5, {"units": "mm"}),
    }[quantity]
    lead = "lead", [1, 2, 3], {"units": "days"}
    coords = {"member": range(4), "init": DAYS[:150], "lead": lead} | GRID
    forecast = xr.DataArray(form(members), coords, list(coords), "x", attrs)
    return forecast, xr.DataArray(form(weather), {"time": DAYS} | GRID, name="x", attrs=attrs)


def findings(paired, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", xbride.VerificationWarning)
        found = paired.bride.check(**options)
    assert [str(warning.message) for warning in seen] == found
    return found


def mended(forecast, observed, finding, **options):
    """Paired with the first option that the finding spells out."""
    advice = re.search(r"pass (\w+=('[^']*'|\[.*\]|[-\w]+))", finding, re.I)[1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is used, but ")
        return xbride.pair(forecast, observed, **options | eval(f"dict({advice})"))


def flagged(data, *flags):
    chance = np.random.default_rng(1).random(data.shape)
    for i, flag in enumerate(flags):
        data = data.where((chance < 0.01 * i) | (chance > 0.01 * (i + 1)), flag)
    return data


OF_OBSERVED = {
    "late": ("temperature", lambda y: y.shift(time=1), "one step later"),
    "early": ("temperature", lambda y: y.shift(time=-1), "one step earlier"),
    "celsius": ("temperature", lambda y: y - 273.15, "degC"),
    "fahrenheit": ("temperature", lambda y: (y - 273.15) * 1.8 + 32, "degF"),
    "tenths": ("rain", lambda y: 10 * y, "factor of 10,"),
    "metres": ("rain", lambda y: y / 1000, "factor of 1000,"),
    "-99": ("temperature", lambda y: flagged(y, -99), "is -99 in 0.9%"),
    "-3": ("rain", lambda y: flagged(y, -3), "is -3 in"),
    "three flags": ("rain", lambda y: flagged(y, -3, -99, 9999), "-99 or -3 or 9999"),
    "upside down": ("temperature", lambda y: y[:, ::-1], "upside down"),
    "half a turn": ("rain", lambda y: y.roll(lon=4), "half its width"),
    "a counter": ("rain", lambda y: y.cumsum("time"), "running total"),
}


@pytest.mark.parametrize("name", OF_OBSERVED)
def test_a_fault_of_the_observations_is_found_and_its_advice_mends_it(name):
    quantity, fault, words = OF_OBSERVED[name]
    forecast, observed = skilful(quantity)
    faulty = observed.copy(data=fault(observed).values)
    (finding,) = findings(xbride.pair(forecast, faulty))
    assert words in finding
    again = mended(forecast, faulty, finding)
    difference = abs(again.observed - xbride.pair(forecast, observed).observed)
    assert difference.max() < 1e-6
    assert difference.count() > 0.95 * difference.size
    assert findings(again) == []


def test_a_flag_is_named_as_the_file_has_it_after_a_change_of_units():
    forecast, observed = skilful("temperature")
    celsius = flagged(observed - 273.15, -99).astype("f4").assign_attrs(units="degC")
    (finding,) = findings(xbride.pair(forecast, celsius))
    assert "missing=-99." in finding
    assert findings(mended(forecast, celsius, finding)) == []


def test_a_flag_that_went_into_a_mean_is_still_noticed():
    forecast, observed = skilful("rain")
    sides, window = (forecast, flagged(observed, -99)), {"leads": [(1, 3)], "over": "mean"}
    (finding,) = findings(xbride.pair(*sides, **window))
    assert "missing=" in finding
    assert findings(xbride.pair(*sides, **window, missing=-99)) == []


def test_running_totals_of_the_forecast_are_found_and_so_are_needless_differences():
    forecast, observed = skilful("rain")
    observed = observed.shift(time=-1)  # a day's total is stamped with its beginning
    clean = xbride.pair(forecast, observed, accumulated=False)
    running = forecast.cumsum("lead", keep_attrs=True).assign_coords(lead=forecast.lead)
    for faulty, options in ((running, {"accumulated": False}), (forecast, {"accumulated": True})):
        (finding,) = findings(xbride.pair(faulty, observed, **options))
        xr.testing.assert_allclose(mended(faulty, observed, finding), clean)


def test_probabilities_of_the_opposite_event_or_with_units_are_found():
    forecast, observed = skilful("temperature")
    below = (forecast < 283).mean("member").rename("share")
    (finding,) = findings(xbride.pair(below.assign_attrs(units="K"), observed))
    assert "kind='probability'" in finding
    paired = mended(below.assign_attrs(units="K"), observed, finding)
    (finding,) = findings(paired)
    assert "op='<='" in finding
    assert findings(paired, op="<=") == []
    assert findings(paired.bride.events(283, op="<=")) == []
    assert "opposite event" in findings(paired.bride.events(283))[0]


def test_an_offset_does_not_matter_to_quantiles():
    forecast, observed = skilful("temperature")
    paired = xbride.pair(forecast, observed.copy(data=observed.values + 100))
    assert "standard deviations apart" in findings(paired)[0]
    assert findings(paired, quantiles=True) == []


@pytest.mark.parametrize("damping", [1, 0.7])
def test_persistence_is_no_shift(damping):
    _, observed = skilful("temperature")
    observed = observed.rolling(time=4, min_periods=1).mean()
    lead = xr.DataArray([1, 2, 3], {"lead": ("lead", [1, 2, 3], {"units": "days"})})
    forecast = (283 + (observed.rename(time="init") - 283) * damping**lead).assign_attrs(units="K")
    assert findings(xbride.pair(forecast, observed)) == []


@pytest.mark.slow
def test_simulated_clean_pairs_seldom_raise_an_alarm():
    pairs = (clean_pair(seed) for seed in range(200_000, 200_120))
    alarms = [bool(findings(p)) for p, drawn in pairs if "persistence" not in drawn["system"]]
    assert sum(alarms) <= 1 < len(alarms) / 50


def test_real_pairs_are_clean_and_show_a_shift_where_they_have_skill(data):
    pairs = real_pairs(data)
    assert [name for name, pair in pairs.items() if planted_faults.findings(pair)] == []
    for name in ("SEAS5", "SubX", "GloFAS", "Innsbruck", "Tampere, 24 h"):
        for _, word, faulty in planted_faults.shifts(pairs[name]):
            assert word in planted_faults.findings(faulty)[0], name


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds * np.nan,
        lambda ds: ds * 0,
        lambda ds: ds.isel(init=[0]),
        lambda ds: ds.isel(init=0, lead=0),
        lambda ds: ds.isel(init=[]),
        lambda ds: ds.isel(lat=0, member=[0]),
        lambda ds: ds.drop_vars(list(ds.coords)),
        lambda ds: ds.expand_dims(level=[850, 500]).chunk(init=7),
        lambda ds: ds.stack(point=["lat", "lon"], create_index=False),
        lambda ds: ds.bride.events(quantile=[1 / 3, 2 / 3], categories=True),
        lambda ds: ds.bride.events([280, 285]),
    ],
)
def test_odd_but_clean_shapes_give_nothing(change):
    found = findings(change(xbride.pair(*skilful("temperature"))))
    assert [finding for finding in found if "not fully checked" not in finding] == []


def test_a_large_archive_is_only_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr("xbride.pairing.checking.choosing.SMALL_BYTES", 0)
    forecast, observed = xbride.datasets.hindcast(years=40)
    fields = {"t2m": {"zlib": True, "chunksizes": (1, 1, 1, 16, 24)}}
    forecast.to_netcdf(tmp_path / "forecast.nc", encoding=fields)
    paired = xbride.pair(xbride.open_archive(tmp_path / "forecast.nc"), observed.shift(time=1))
    read, counts = Stored.read, []

    def counting(self, positions, *rest):
        counts.append(np.prod([own.size for own in positions[:3]]))
        read(self, positions, *rest)

    monkeypatch.setattr(Stored, "read", counting)
    assert "one step later" in findings(paired)[0]
    assert 0 < sum(counts) <= 480 * 10 * 3 / 40


@pytest.mark.slow
def test_commands_check_where_it_matters_and_results_and_reports_keep_the_findings(
    tmp_path, capsys
):
    forecast, observed = skilful("temperature")
    paths = [str(tmp_path / name) for name in ("forecast.nc", "observed.nc")]
    forecast = forecast.isel(lead=0, drop=True).rename(init="time")
    forecast.assign_coords(time=DAYS[1:151]).to_netcdf(paths[0])
    observed.copy(data=observed.values - 273.15).to_netcdf(paths[1])

    def said(command, options, output="out.nc"):
        main([*command, *paths, *options.split(), "-o", str(tmp_path / output), "--overwrite"])
        return capsys.readouterr().err

    for command in (["summarize"], ["compare", paths[0]], ["verify"]):
        assert "--observed-units 'degC'" in said(command, "--threshold 283")
    assert "They agree if" in xr.load_dataset(tmp_path / "out.nc").warnings
    for _ in ("begun", "resumed"):
        said(["verify"], f"--threshold 283 --checkpoint {tmp_path / 'parts'}")
        assert "They agree if" in xr.load_dataset(tmp_path / "out.nc").warnings
    assert "They agree if" in said(["verify"], "--quantile 0.5 --score brier,crps")
    assert (
        said(["verify"], "--quantile 0.5") == said(["verify"], "--threshold 283 --no-check") == ""
    )
    said(["report"], "--threshold 283", "out.html")
    assert "They agree if" in (tmp_path / "out.html").read_text()


def test_a_report_in_python_checks_events_whose_pairs_were_not(tmp_path):
    forecast, observed = skilful("temperature")
    events = xbride.pair(forecast, observed.shift(time=1)).bride.events(283)
    with pytest.warns(xbride.VerificationWarning, match="one step later"):
        events.bride.report(tmp_path / "page.html")
    assert "one step later" in (tmp_path / "page.html").read_text()


def test_a_table_warns_of_its_flag_until_it_is_named(tmp_path):
    rows = [f"2020-01-{day:02},{-99 if day % 10 == 0 else 5},4,6" for day in range(1, 31)]
    (tmp_path / "wind.csv").write_text("\n".join(["date,obs (m/s),m1 (m/s),m2 (m/s)", *rows]))
    with pytest.warns(xbride.VerificationWarning, match="'obs' is -99 in 10.0%.*missing=-99"):
        xbride.open_archive(tmp_path / "wind.csv")
    assert xbride.open_archive(tmp_path / "wind.csv", missing=-99).bride.crps().crps == 0.5
