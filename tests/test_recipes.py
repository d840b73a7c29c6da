"""Every recipe of the manual runs, and gives the same in Python as in the shell."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from manual import code_in, commands_in, page
from scipy.ndimage import gaussian_filter
from weatherbench import models

import xbride
from xbride.cli import main

PAGE = page("docs/recipes.md")
RECIPES = {part.partition("\n")[0]: part for part in PAGE.split("\n## ")[1:]}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    forecast, observed = xbride.datasets.hindcast(years=30)
    forecast = forecast.isel(lat=slice(4), lon=slice(5))
    forecast.sel(init=["2020-11-01"]).to_netcdf(folder / "november.nc")
    forecast = forecast.isel(init=slice(96))
    observed.to_netcdf(folder / "observed.nc")
    forecast[:48].to_netcdf(folder / "hindcast_1.nc")
    forecast[48:].to_netcdf(folder / "hindcast_2.nc")
    forecast[-24:].to_netcdf(folder / "realtime.nc")
    forecast.isel(member=slice(4)).to_netcdf(folder / "old_system.nc")
    moments = {"mu": forecast.mean("member"), "sigma": forecast.std("member")}
    normal = xr.Dataset({name: x.assign_attrs(units="K") for name, x in moments.items()})
    normal.to_netcdf(folder / "calibrated.nc")
    issued = forecast.to_dataset().bride.events(quantile=[1 / 3, 2 / 3], categories=True).forecast
    outlook = xr.DataArray(100 * issued.values, issued.coords, issued.dims, "outlook")
    outlook.reset_coords(drop=True).assign_attrs(units="%").to_netcdf(folder / "outlook.nc")

    # A perfect forecast of rain, in running totals.
    rain = np.random.default_rng(0).gamma(0.2, 1.5, (4 * 41, 2, 2))
    days, grid = pd.date_range("2020", periods=41), {"lat": [50.0, 51.0], "lon": [5.0, 6.0]}
    steps = xr.DataArray(6 * np.arange(1, 9), dims="step", attrs={"units": "hours"})
    totals = np.stack([rain[4 * i : 4 * i + 8].cumsum(0) / 1000 for i in range(40)])
    tp = xr.DataArray(totals, {"time": days[:40], "step": steps} | grid, name="tp")
    tp.expand_dims(number=[0, 1]).assign_attrs(units="m").to_netcdf(folder / "ens_2020.nc")
    places = {"lat": ("station", [50.1, 50.8]), "lon": ("station", [5.2, 5.9])}
    daily = rain.reshape(41, 4, 2, 2).sum(1)[:, [0, 1], [0, 1]]
    gauges = xr.DataArray(daily, {"time": days, "station": ["a", "b"]}, name="rain")
    gauges.assign_coords(places).assign_attrs(units="mm").to_netcdf(folder / "gauges.nc")

    # Showers that drift, and a nowcast that puts them further off with each lead.
    weather = gaussian_filter(np.random.default_rng(0).normal(size=(43, 24, 24)), (1, 2, 2))
    times = pd.date_range("2020", periods=43, freq="10min")
    plane = {dim: (dim, np.arange(24.0), {"units": "km"}) for dim in "yx"}
    radar = xr.DataArray(np.maximum(20 * weather, 0), {"time": times, **plane}, ("time", *plane))
    radar = radar.rename("rain").assign_attrs(units="mm")
    radar.to_netcdf(folder / "radar.nc")
    fields = [radar.shift(time=-k).roll(x=k)[:40].rename(time="init") for k in (1, 2, 3)]
    leads = xr.DataArray([10, 20, 30], dims="lead", name="lead", attrs={"units": "minutes"})
    xr.concat(fields, leads).to_netcdf(folder / "nowcast.nc")
    for name, data in zip(("ml", "physical", "analysis", "climatology"), models(), strict=False):
        data.to_netcdf(folder / f"{name}.nc")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("title", RECIPES)
def test_recipe(title, files, tmp_path, monkeypatch, request):
    assert RECIPES[title].count("```") == 4  # one block of Python, and one for the shell
    code = code_in(RECIPES[title], "python")
    for pattern in set(re.findall(r'"([\w*]+\.(?:nc|csv))"', code)):
        for path in [*files.glob(pattern)] or [request.getfixturevalue("data") / pattern]:
            (tmp_path / path.name).symlink_to(path.resolve())
    monkeypatch.chdir(tmp_path)
    exec(code, names := {"xbride": xbride})
    commands = commands_in(RECIPES[title])
    for command in commands:
        main(command)

    scores = ("brier", "rps", "crps", "brier_diff", "rmse", "quantile_score", "skill")
    name = next(n for n in scores if n in names["result"])
    output = next(own[-1] for own in commands if own[0] in ("verify", "compare", "scorecard"))
    is_table = output.endswith(".csv")
    saved = (pd.read_csv(output) if is_table else xr.load_dataset(output, decode_timedelta=False))[
        name
    ]
    saved = saved.sel(month=11) if "Copernicus" in title else saved
    found = names["result"][name].values
    np.testing.assert_allclose(np.ravel(saved), found.ravel(), rtol=1e-6)
    assert (found == 0).all() if "gauges" in title else (found > 0).any()
    if "outlook" in names:
        issued = xr.load_dataset("outlook.nc").forecast
        np.testing.assert_allclose(issued, names["outlook"], rtol=1e-6)
        assert abs(issued.sum("category") - 1).min() < 1e-9
