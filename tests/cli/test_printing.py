"""The printed summary, and what the commands choose."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import cases

import xbride

pytestmark = pytest.mark.slow

POOLED = {"dim": ["init", "lat", "lon"], "weights": "coslat", "confidence": 0.95}


def shown(result, name):
    value, lower, upper = (float(result[name + end]) for end in ("", "_lower", "_upper"))
    return f"{value:.4f} [{lower:.4f}, {upper:.4f}]"


@pytest.mark.parametrize(
    ("flags", "event", "options"),
    [
        ("--threshold 289", {"threshold": 289}, {"variance": "serial"}),
        ("--threshold 289 --variance independent", {"threshold": 289}, {}),
        (
            "--quantile 1/2 --by init.month --estimator corrected",
            {"quantile": 0.5, "by": "init.month"},
            {"variance": "serial", "estimator": "corrected", "estimated_thresholds": True},
        ),
    ],
)
def test_the_summary_is_that_of_the_pooled_call(run, archive, paired, flags, event, options):
    months = "init.month" if "by" in event else "valid_time.month"
    text = run("verify", archive, flags, f"--climate-by {months} --findings -o out.nc")
    assert "skill against the climate of each month, lat and lon" in text
    expected = paired.bride.events(**event).bride.decompose(
        climate_by=[months, "lat", "lon"], **POOLED, **{"estimator": "corrected"} | options
    )
    for name in ("brier", "bss_climate", "bss_fair_climate", "rel", "res", "unc"):
        assert shown(expected.sel(lead=2), name) in text
    assert xr.load_dataset("out.nc").attrs["variance"] == expected.attrs["variance"]


def test_the_crps_is_pooled_without_one_climate_for_all(run, archive, paired):
    text = run("verify", archive, "--score crps --climate-by valid_time.month -o out.nc")
    strata = ["valid_time.month", "lat", "lon"]
    expected = paired.bride.crps(
        climate_by=strata, variance="serial", estimator="corrected", **POOLED
    )
    for name in ("crps", "crpss_climate", "crpss_fair_climate", "rel"):
        assert shown(expected.sel(lead=1), name) in text


@pytest.mark.parametrize("flags", ["", "--checkpoint parts"])
def test_a_station_with_one_case_counts_as_one_case(run, flags):
    days = pd.date_range("2001", periods=50).strftime("%Y-%m-%d")
    rows = [f"{day},{name},0.25,0" for day in days for name in ("Bergen", "Oslo")]
    Path("pairs.csv").write_text("\n".join(["date,station,p,obs", *rows, f"{days[0]},Bergn,0,1"]))
    assert f"{(100 * 0.25**2 + 1) / 101:.4f} " in run("verify pairs.csv -o out.nc", flags)


@pytest.mark.parametrize("flags", ["", "--checkpoint parts"])
def test_levels_get_rows_of_their_own(run, flags):
    ds = cases(time=60, level=2, lat=3, lon=2).assign_coords(level=[500, 850], lat=[-1, 0, 1])
    ds["forecast"] = ds.forecast.where(ds.level == 500, ds.observed)
    ds.to_netcdf("both.nc")
    text = run("verify both.nc -o out.nc", flags)
    brier = float(((ds.forecast - ds.observed) ** 2).sel(level=500).mean())
    assert re.search(rf"500 +{brier:.4f} .*\n +850 +0.0000 ", text)


@pytest.fixture
def decadal(tmp_path):
    rng, years = np.random.default_rng(0), np.arange(1960, 2015)
    coords = {"init": years, "lead": ("lead", [1, 2, 3, 4], {"units": "years"})}
    forecast = xr.DataArray(rng.normal(size=(55, 4, 5)), coords, ("init", "lead", "member"), "t")
    forecast.to_netcdf(tmp_path / "f.nc")
    observed = xr.DataArray(rng.normal(size=60), {"time": np.arange(1960, 2020)}, name="t")
    observed.to_netcdf(tmp_path / "o.nc")


@pytest.mark.parametrize(
    ("flags", "variance"),
    [
        ("", "independent"),
        ("--leads 1:1,2:2", "independent"),
        ("--leads 1:2", "serial"),
        ("--leads 1:4 --variance independent", "independent"),
    ],
)
def test_windows_that_overlap_get_the_serial_variance(run, decadal, flags, variance):
    run("verify f.nc o.nc --quantile 2/3 -o out.nc", flags)
    assert xr.load_dataset("out.nc").attrs["variance"] == variance
    run("report f.nc o.nc --quantile 2/3 -o out.html", flags)
    assert f'"Variance","{variance}' in Path("out.html").read_text()


def test_a_checkpoint_keeps_the_variance_that_it_was_begun_with(run, decadal):
    command = "verify f.nc o.nc --quantile 2/3 --leads 1:4 --checkpoint parts --overwrite -o out.nc"
    run(command, "--variance independent")
    assert "resumed" in run(command)


def test_seasons_of_one_start_month_do_not_overlap(run, tmp_path):
    archive = xbride.datasets.write_hindcast(tmp_path, years=10)
    run("verify", archive, "--leads 0:2 --threshold 289 --group-by init.month -o out.nc")
    assert xr.load_dataset("out.nc").attrs["variance"] == "independent"


@pytest.fixture
def daily(tmp_path):
    values = np.random.default_rng(0).normal(size=(730, 4))
    variables = {"forecast": (("time", "member"), values[:, 1:]), "obs": ("time", values[:, 0])}
    xr.Dataset(variables, {"time": pd.date_range("2001", periods=730)}).to_netcdf(
        tmp_path / "both.nc"
    )


def test_monthly_climates_of_daily_data_are_warned_of(run, daily):
    command = "verify both.nc --threshold 0 --variance serial --overwrite -o out.nc"
    assert "against the climate of each pentad" in run(command)
    assert "the season within each month would seem skilful" in run(
        command, "--climate-by time.month"
    )
    assert "Note:" not in run(command, "--climate-by time.pentad")


@pytest.mark.parametrize("command", ["verify -o out.nc", "report -o out.html"])
def test_monthly_quantiles_of_daily_data_are_steered_to_a_window(run, daily, command):
    def said(flags):
        text = run(command, "both.nc --quantile 2/3 --overwrite", flags)
        return text if "verify" in command else Path("out.html").read_text()

    assert (
        len(re.findall("within each month counts as skill.{9,70}window", said("--by time.month")))
        == 1
    )
    assert "counts as skill" not in said("--window 15")
