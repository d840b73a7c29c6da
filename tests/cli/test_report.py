"""`xbride report`, and the findings that the other commands print."""

import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pages import data_of, findings_of

import xbride


@pytest.fixture
def small(tmp_path):
    """Two systems with files of one name, and weights, in folders that no page may name."""
    forecast, observed = xbride.datasets.hindcast(years=4)
    forecast = forecast.isel(lat=slice(3), lon=slice(3), lead=slice(2))
    for folder, data in (("secret_new", forecast), ("secret_old", forecast.isel(member=slice(4)))):
        (tmp_path / folder).mkdir()
        for year, part in data.groupby("init.year"):
            part.to_netcdf(tmp_path / folder / f"t_{year}.nc")
    observed.to_netcdf(tmp_path / "secret_new" / "era.nc")
    weights = (forecast.lat + forecast.lon).rename("w").drop_attrs(deep=False)
    weights.to_netcdf(tmp_path / "secret_old" / "w.nc")
    return f"{tmp_path}/secret_new/t_*.nc", "secret_new/era.nc"


def printed(text):
    return [line[2:] for line in text.splitlines() if line.startswith("- ")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "event", "score"),
    [
        ("verify", "--quantile 2/3 --by init.month --bins 2", ""),
        ("verify", "", "--score errors"),
        ("compare", "--reference persistence", "--score crps"),
    ],
)
def test_the_commands_print_the_reports_sentences(run, small, command, event, score):
    text = run(command, small, event, score, "--findings -o a.nc")
    run("report", small, event, "-o a.html")
    assert printed(text) == findings_of("a.html")
    assert len(printed(text)) >= 3


def test_the_cited_command_makes_the_page_again_and_names_no_folder(run, small, tmp_path):
    options = f"--threshold 289 --weights={tmp_path}/secret_old/w.nc:w --scheduler threads"
    run(
        "report",
        small,
        "--reference secret_old/t_*.nc",
        options,
        f"-o {tmp_path}/secret_old/a.html",
    )
    page = tmp_path / "secret_old" / "a.html"
    data = data_of(page)
    assert "secret" not in str(data)
    assert data["title"] == "2 m temperature above 289 K"
    citation = dict(data["citation"])
    assert citation["Forecast"] == "t2m in t_1991.nc to t_1994.nc (4 files)"
    assert citation["Version"] == f"xbride {xbride.__version__}"
    assert (citation["Units"], citation["Period"]) == ("K", "1991-01-01 to 1994-12-01")

    os.rename("secret_new", "forecast")
    os.rename("secret_old", "reference")
    shutil.copy("forecast/era.nc", ".")
    shutil.copy("reference/w.nc", ".")
    run(shlex.split(data["command"])[1:])
    assert data_of("a.html") == data


def test_python_cites_the_files_that_are_open(small, tmp_path):
    paired = xbride.pair(*(xbride.open_archive(tmp_path / name) for name in small))
    paired.bride.report(tmp_path / "a.html", variance="independent", check=False)
    data = data_of(tmp_path / "a.html")
    assert dict(data["citation"])["Files"] == "era.nc, t_1991.nc to t_1994.nc (4 files)"
    assert data["command"] == "paired.bride.report('a.html', variance='independent')"


@pytest.mark.parametrize(
    ("forecast", "title"), [("model", "Skill of the mean"), ("chance", "Brier skill")]
)
def test_bare_columns_are_told_apart_by_their_values(run, forecast, title):
    rng = np.random.default_rng(0)
    model = rng.normal(10, 3, 50)
    columns = {
        "date": pd.date_range("2001", periods=50, freq="MS"),
        "model": model,
        "chance": rng.random(50),
    }
    table = pd.DataFrame(columns | {"obs": model + rng.normal(size=50)})
    command = f"report t.csv --forecast-var {forecast} --observed-var obs -o a.html"
    if forecast == "chance":
        table.to_csv("t.csv", index=False)
        run(command, status=1)  # probabilities need an event, and are never scored as amounts
        table["obs"] = 1 * (table["obs"] > 10)
    table.to_csv("t.csv", index=False)
    run(command)
    assert data_of("a.html")["byLead"][0]["title"] == title


def test_a_direction_gets_findings_on_its_event_alone(run):
    angles = np.random.default_rng(0).uniform(0, 360, (40, 6))
    attrs = {"units": "degree", "standard_name": "wind_from_direction"}
    sides = {"f": (("time", "member"), angles[:, 1:], attrs), "obs": ("time", angles[:, 0], attrs)}
    xr.Dataset(sides, {"time": pd.date_range("2001", periods=40, freq="MS")}).to_netcdf(
        Path("w.nc")
    )
    text = run("verify w.nc --forecast-var f --threshold 180 --findings -o a.nc")
    assert "the climate" in printed(text)[0]
    assert "spread" not in " ".join(printed(text))
