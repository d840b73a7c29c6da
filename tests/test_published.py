"""Numbers that others published, or computed with R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dresden import forecasts
from support import assert_values

import xbride
from xbride.cli import main

REFERENCE = json.loads((Path(__file__).parent / "reference_cases.json").read_text())
SEAS5 = {
    (1, 11, -77): [0.12131, 0.01339, 0.11174, 0.22222, 2.620e-05, 1.157e-04],
    (3, 9, -74): [0.15796, 0.00527, 0.06912, 0.22222, 1.021e-05, 9.103e-05],
    (6, 11, -77): [0.16118, 0.01097, 0.07091, 0.22222, 1.727e-05, 9.499e-05],
}


@pytest.mark.parametrize("estimator", ["traditional", "bounded"])
@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_reference_cases_match_r(case, estimator):
    result = xbride.decompose(case["p"], case["y"], bins=case["bins"], estimator=estimator)
    assert_values(result, case[estimator], rtol=1e-12, atol=1e-16)


def test_dresden_reproduces_table_2(data):
    p, y = forecasts(data / "dresden_tmax.csv")
    result = xbride.decompose(p, y, estimator=["traditional", "corrected"])
    printed = {
        "rel": ["9.060e-04", "4.130e-04"],
        "rel_var": ["2.096e-07", "2.056e-07"],
        "res": ["0.0542", "0.0537"],
        "res_var": ["1.157e-05", "1.164e-05"],
        "unc": ["0.1408", "0.1408"],
        "unc_var": ["1.684e-05", "1.685e-05"],
        "brier": ["0.0868", "0.0868"],
    }
    assert result.n == 3652
    for name, texts in printed.items():
        assert [
            format(v, ".3e" if "e" in texts[0] else ".4f") for v in result[name].values
        ] == texts


@pytest.mark.parametrize(
    ("hours", "mm", "expected"),
    [
        (24, 0.2, [0.144, 0.025, 0.060, 0.179]),
        (24, 4.4, [0.037, 0.003, 0.020, 0.054]),
        (48, 0.2, [0.178, 0.027, 0.036, 0.187]),
        (48, 4.4, [0.044, 0.003, 0.011, 0.052]),
    ],
)
def test_tampere_matches_the_wwrp_pages(data, hours, mm, expected):
    table = pd.read_csv(data / "tampere_pop.csv")
    p = table[f"p{hours}_cat2"] + (table[f"p{hours}_cat1"] if mm == 0.2 else 0)
    ds = xr.Dataset({"p": ("time", p), "obs": ("time", table.obs)})
    result = ds.bride.events(mm).bride.decompose(bins=[0, *np.arange(0.05, 1, 0.1), 1])
    assert [round(float(result[name]), 3) for name in ("brier", "rel", "res", "unc")] == expected


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("EMOS", [0.2320, 0.0183, 0.0305]),
        ("ENS", [0.2662, 0.0661, 0.0441]),
        ("EPC", [0.2343, 0.0223, 0.0323]),
        ("Logistic", [0.2057, 0.0171, 0.0555]),
    ],
)
def test_niamey_matches_the_corp_table(data, system, expected):
    table = pd.read_csv(data / "niamey_precip.csv")
    result = xbride.decompose(table[system], table.obs, bins="isotonic")
    found = [round(float(result[name]), 4) for name in ("brier", "rel", "res", "unc")]
    assert found == [*expected, 0.2442]


def assert_seas5_table(result):
    for (month, lat, lon), expected in SEAS5.items():
        point = result.sel(forecastMonth=month, latitude=lat, longitude=lon).compute()
        found = [point[name] for name in ("brier", "rel", "res", "unc", "rel_var", "res_var")]
        np.testing.assert_allclose(found, expected, rtol=0.002)


def test_seas5_table_from_python(data):
    files = [xbride.open_archive(data / name).t2m for name in ("seas5_t2m.nc", "era5_t2m.nc")]
    start = "forecast_reference_time"
    warm = xbride.pair(*files).bride.events(quantile=2 / 3, dim=start, by=f"{start}.month")
    assert_seas5_table(warm.bride.decompose(start))


def test_seas5_table_from_one_command(data, tmp_path):
    files = [str(data / name) for name in ("seas5_t2m.nc", "era5_t2m.nc")]
    options = ["--quantile", "2/3", "--by", "init.month", "--variance", "independent"]
    main(["verify", *files, *options, "-o", str(tmp_path / "m.nc")])
    assert_seas5_table(xr.load_dataset(tmp_path / "m.nc"))


@pytest.mark.parametrize("method", ["nearest", "linear", "conservative"])
def test_nmme_pairs_with_chirps_and_the_sea_stays_masked(data, method):
    forecast = xbride.open_archive(data / "nmme_ccsm4_prcp.nc").prec
    observed = xbride.open_archive(data / "chirps_prcp.nc").prcp
    with pytest.raises(ValueError, match=r"grids differ.*regrid="):
        xbride.pair(forecast, observed)
    paired = xbride.pair(forecast, observed, regrid=method)
    assert paired.attrs["times_observed"] == 30
    delhi = observed.sel(Y=slice(27.5, 28.5), X=slice(76.5, 77.5)).mean(["X", "Y", "M"])
    found = paired.observed.sel(Y=28, X=77, L=2.5)
    np.testing.assert_allclose(found, delhi, rtol=1e-3 if method == "conservative" else 0.3)
    n = paired.bride.events(quantile=2 / 3).bride.decompose("S").n.compute()
    assert (n.sel(Y=28, X=77).item(), n.sel(Y=15, X=65).item()) == (30, 0)


@pytest.mark.parametrize(
    ("name", "threshold"), [("ukmo_lagged_cfgrib.nc", 283), ("seas5_packed_tprate.nc", 4e-8)]
)
def test_lagged_and_packed_samples_give_events(data, name, threshold):
    (members,) = xr.load_dataset(data / name, decode_timedelta=True).data_vars.values()
    expected = (members > threshold).where(members.notnull()).mean("number")
    found = xbride.open_archive(data / name).bride.events(threshold).forecast
    assert 0.1 < expected.mean() < 0.9
    np.testing.assert_allclose(found, expected)


def test_the_lagged_sample_pairs_with_the_month_that_each_step_ends(data):
    forecast = xbride.open_archive(data / "ukmo_lagged_cfgrib.nc").t2m
    months = xr.date_range("2015-12", periods=8, freq="MS")
    paired = xbride.pair(forecast, xr.DataArray(months.month * 1.0, {"time": months}))
    first = paired.observed.sel(time="2016-01-01").dropna("step")
    assert first.step.dt.days.values.tolist() == [31, 60, 91]
    assert first.values.tolist() == [1, 2, 3]


@pytest.fixture(scope="module")
def artificial():
    """The paper's experiment, with 20,000 trials in place of 100."""
    rng = np.random.default_rng(2013)
    q = rng.choice(np.arange(0.05, 0.6, 0.1), (20_000, 250))
    p, y = np.where(q > 0.5, 1, q), rng.random(q.shape) < q
    ds = xr.Dataset({"p": (("trial", "time"), p), "y": (("trial", "time"), y)})
    return ds.bride.decompose(estimator=["traditional", "corrected"])


@pytest.mark.parametrize(
    ("name", "truth"), [("rel", 27 / 800), ("res", 7 / 240), ("unc", 21 / 100)]
)
def test_artificial_experiment(artificial, name, truth):
    estimate, variance = artificial[name], artificial[f"{name}_var"]
    plain, corrected = abs(estimate.mean("trial") - truth)
    assert corrected < 3 * estimate.std("trial")[1] / 20_000**0.5 < plain
    np.testing.assert_allclose(variance.mean("trial"), estimate.var("trial"), rtol=0.08)
    coverage = (abs(estimate - truth) < 2 * variance**0.5).mean("trial")
    assert ((coverage > 0.91) & (coverage < 0.97)).all()


@pytest.mark.parametrize(
    ("leads", "brier"), [((0.5, 0.5), 0.126716), ((14.5, 20.5), 0.190074), ((14.5, 27.5), 0.185784)]
)
def test_subx_weeks(data, leads, brier):
    forecast, observed = (
        xbride.open_archive(data / name) for name in ("subx_geos_rmm1.nc", "observed_rmm.nc")
    )
    result = (
        xbride.pair(forecast.RMM1, observed.rmm1, leads=[leads])
        .bride.events(0)
        .bride.decompose("init")
        .compute()
    )
    assert (result.n.item(), result.brier.item()) == (510, pytest.approx(brier, abs=1e-6))


def test_cesm_quantiles_come_from_the_paired_cases(data):
    paired = xbride.pair(
        *(xbride.open_archive(data / name) for name in ("cesm_dple_sst.nc", "ersst_sst.nc"))
    )
    result = paired.bride.events(quantile=2 / 3).bride.decompose("init").sel(lead=[1, 5, 10])
    assert result.n.values.tolist() == [61, 57, 52]
    np.testing.assert_allclose(result.brier, [0.060164, 0.065965, 0.049423], atol=1e-6)


def test_cfs_at_iberian_gauges(data):
    sides = (
        xbride.open_archive(data / name) for name in ("cfs_iberia_pr.nc", "iberia_stations_pr.nc")
    )
    result = xbride.pair(*sides, regrid="nearest").bride.events("1 mm").bride.decompose()
    result = result.sel(station=["BRAGANCA", "LISBOA-GEOFISICA"])
    assert result.n.values.tolist() == [1804, 1805]
    np.testing.assert_allclose(result.brier, [0.226219, 0.234233], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "variable", "rows", "expected"),
    [
        (
            "verif_stations.txt",
            "--forecast-var p0 --threshold 0 --op <=",
            "brier",
            [0, 12],
            [0.027099, 0.128780],
        ),
        (
            "tampere_pop.csv",
            "--forecast-var p24 --threshold 0.2,4.4",
            "brier",
            [0, 1, 2],
            [0.144480, 0.154653, 0.037457],
        ),
        (
            "tampere_pop.csv",
            "--forecast-var p24 --threshold 0.2,4.4 --score rps",
            "rps",
            [0],
            [0.181936],
        ),
        (
            "tampere_pop.csv",
            "--forecast-var p48 --threshold 0.2,4.4 --bins 11",
            "rel",
            [0, 2],
            [0.027, 0.003],
        ),
        ("niamey_precip.csv", "--forecast-var EMOS --bins isotonic", "rel", [0], [0.0183]),
    ],
)
def test_tables_as_they_are(data, tmp_path, name, options, variable, rows, expected):
    main(["verify", str(data / name), *options.split(), "-o", str(tmp_path / "out.csv")])
    digits = max(len(str(value)) for value in expected) - 2
    assert pd.read_csv(tmp_path / "out.csv")[variable][rows].round(digits).tolist() == expected


def test_glofas_as_it_is(data):
    sides = [
        xbride.open_archive(data / f"glofas_{name}.nc") for name in ("reforecast", "reanalysis")
    ]
    for options in ({}, {"period": "-24h"}, {"period": "-24h", "observed_offset": "-1D"}):
        result = xbride.pair(*sides, **options).bride.crps("init").sel(step=[24, 240])
        np.testing.assert_allclose(result.crps, [0.023165, 5.474999], atol=2e-6)
        assert float(result.crps_fair[1]) == pytest.approx(5.100066, abs=2e-6)
    week = xbride.pair(*sides, leads=[(24, 168)]).bride.crps("init")
    assert week.crps.compute().item() == pytest.approx(1.182029, abs=2e-6)


def test_flu_quantiles(data):
    table = xbride.open_archive(data / "flu_quantiles.csv")
    result = table.bride.quantile_score(["time", "station"]).sel(lead=[0, 3])
    np.testing.assert_allclose(result.interval_score, [64.685115, 136.764355], atol=1e-6)
    np.testing.assert_allclose(result.coverage.sel(quantile=0.5), [0.679245, 0.566038], atol=1e-6)
    assert (result.n == 212).all()


def test_glofas_errors_and_persistence(data):
    sides = [
        xbride.open_archive(data / f"glofas_{name}.nc") for name in ("reforecast", "reanalysis")
    ]
    errors = xbride.pair(*sides).sel(step=240).bride.errors("init")
    assert_values(errors, {"bias": -0.380914, "rmse": 18.143774, "spread": 16.256179}, atol=5e-6)
    persistence = xbride.pair(xbride.persistence(*sides), sides[1]).sel(step=[24, 240])
    np.testing.assert_allclose(
        persistence.bride.crps("init").crps, [2.571252, 17.863912], atol=5e-6
    )


def test_anomalies_against_temperatures_are_an_offset_and_no_scale_of_temperature(data):
    sides = (xbride.open_archive(data / name) for name in ("cesm_dple_sst.nc", "ersst_sst.nc"))
    with pytest.warns(
        xbride.VerificationWarning, match="only the forecast is an anomaly.*quantile="
    ):
        xbride.pair(*sides).bride.check()


def test_models_alone_and_as_one_ensemble(data):
    models = xbride.open_archive(data / "eight_models_t2m.csv")
    all_eight = [name for name in models if name != "observation"]
    for name, expected in (("UKMO", 2.456888), ("TCWB", 2.579600), (all_eight, 2.169621)):
        result = models.bride.crps(["time", "station"], forecast=name)
        assert float(result.crps) == pytest.approx(expected, abs=1e-6)


def test_innsbruck_as_r_wrote_it(data):
    table = xbride.open_archive(data / "innsbruck_rain.csv")
    result = table.bride.crps(observed="rain")
    assert (result.n, result.crps) == (4971, pytest.approx(6.977277, abs=1e-6))
    assert table.bride.crps(observed="rain", above=20).crps == pytest.approx(2.089870, abs=1e-6)
    assert table.time[0] == np.datetime64("2000-01-04")


def test_glofas_efficiencies(data):
    sides = [
        xbride.open_archive(data / f"glofas_{name}.nc") for name in ("reforecast", "reanalysis")
    ]
    result = xbride.pair(*sides).sel(step=240).bride.efficiency("init")
    assert_values(result, {"nse": 0.954105, "kge": 0.976687, "percent_bias": -0.318735}, atol=2e-6)


def test_brisbanes_radar_as_its_own_forecast(data):
    rain = xbride.open_archive(data / "brisbane_radar" / "*.nc").precipitation
    earlier = rain.variable[:-3]
    events = rain[3:].to_dataset(name="observed").assign(forecast=earlier).bride.events(1.02)
    pooled = ["start_time", "y", "x"]
    expected = {"pod": 0.34335, "far": 0.62577, "csi": 0.21812, "ets": 0.14782}
    assert_values(events.bride.contingency(pooled).compute(), expected, atol=1e-4)
    fss = events.bride.fss(pooled, windows=[1, 11, 41])
    assert_values(fss, {"fss": [0.35813, 0.42458, 0.58771]}, atol=1e-4)
    assert fss.proj.grid_mapping_name == "albers_conical_equal_area"
