"""What machine-learned models are judged by: the ACC, baselines, the wind, and named regions."""

import numpy as np
import pytest
import xarray as xr
from support import assert_same, assert_values
from weatherbench import U, V, at_valid, models, normal_at

import xbride
from xbride.scores.scorecards.grid import cells_of

POOLED = ["time", "latitude", "longitude"]


@pytest.fixture(scope="module")
def bench():
    return models()


def mean(values, where=True):
    return values.weighted(np.cos(np.deg2rad(values.latitude)) * where).mean(POOLED)


def acc_of(forecast, truth, climate, valid):
    x, y = (side - normal_at(climate, valid) for side in (forecast, at_valid(truth, valid)))
    return mean(x * y) / np.sqrt(mean(x * x) * mean(y * y))


def assert_equal(actual, expected):
    np.testing.assert_allclose(actual.squeeze().transpose(*expected.dims), expected, rtol=2e-6)


def test_every_front_has_weatherbenchs_acc(bench):
    ml, physical, truth, climate = (each.geopotential for each in bench[:4])
    ours, theirs = (acc_of(model, truth, climate, bench[4]) for model in (ml, physical))
    paired = xbride.pair(ml, truth)
    assert_equal(paired.bride.acc(POOLED, climate=climate, weights="area").acc, ours)
    v = xbride.verify(ml, truth, scores=["errors", "acc"], climate=climate, reference=physical)
    assert_equal(v.area.acc, ours)
    assert_equal(v.area.acc_diff, ours - theirs)
    assert "acc_acc" not in v.area
    sums = xbride.tally({"ml": ml, "ifs": physical}, truth, scores="acc", climate=climate)
    card = sums.bride.scorecard("ifs").sel(system="ml", region="globe")
    for name in ("acc", "acc_var", "acc_diff", "acc_diff_pvalue"):
        assert_equal(card[name], v.area[name])
    cells = cells_of(sums.bride.scorecard("ifs").sel(region=["globe"]))
    expected = (100 * (ours - theirs) / (1 - theirs)).transpose("level", ...)
    np.testing.assert_allclose(cells["change"], np.ravel(expected), rtol=1e-5)


def test_persistence_and_the_climate_are_systems(bench):
    ml, _, truth, climate, valid = bench
    systems = {"ml": ml, "last": "persistence", "normal": "climate"}
    sums = xbride.tally(systems, truth, scores=["rmse", "acc"], climate=climate)
    card = sums.bride.scorecard("normal").sel(variable=U, region="globe")
    card = card.dropna("level", how="all", subset=["rmse"])
    observed = at_valid(truth[U], valid)
    last = truth[U].sel(time=valid.time)
    assert_equal(card.rmse.sel(system="last"), mean((observed - last) ** 2) ** 0.5)
    normal = normal_at(climate[U], valid)
    assert_equal(card.rmse.sel(system="normal"), mean((observed - normal) ** 2) ** 0.5)
    assert card.acc.sel(system="normal").isnull().all()
    assert card.rmse_diff_significant.sel(system="ml").all()


def test_the_winds_speed_and_vector_come_from_its_components(bench):
    ml, physical, truth, climate, valid = bench
    names = ["10m_wind_speed", "10m_wind_vector"]
    systems = {"ml": ml.chunk(time=10), "ifs": physical}
    sums = xbride.tally(systems, truth, variables=names, scores=["crps", "errors"])
    card = sums.bride.scorecard("ifs").sel(system="ml", region="globe")
    observed = at_valid(truth, valid)
    speeds = [np.hypot(side[U], side[V]) for side in (ml, observed)]
    assert_equal(card.rmse.sel(variable=names[0]), mean((speeds[0] - speeds[1]) ** 2) ** 0.5)
    vector = card.sel(variable=names[1])
    squares = (ml - observed) ** 2
    assert_equal(vector.rmse, mean(squares[U] + squares[V]) ** 0.5)
    assert vector[["crps", "bias", "mae_diff"]].isnull().all().to_array().all()

    sums = xbride.tally(ml, truth, variables=names[1], scores="acc", climate=climate)
    x, y = ((side - normal_at(climate, valid))[[U, V]].to_array() for side in (ml, observed))
    products = [mean((a * b).sum("variable")) for a, b in ((x, y), (x, x), (y, y))]
    expected = products[0] / np.sqrt(products[1] * products[2])
    assert_equal(sums.bride.scorecard().acc.sel(region="globe"), expected)


@pytest.mark.parametrize(
    "names",
    [
        ("u10", "v10"),
        ("10u", "10v"),
        ("uas", "vas"),
        ("U_10M", "V_10M"),
        ("x_wind_10m", "y_wind_10m"),
    ],
)
def test_the_usual_names_of_components_are_known(bench, names):
    ml, _, truth, _, _ = bench
    renamed = ml.rename(dict(zip((U, V), names, strict=True))).assign(u=ml[U] + 9, v=ml[V])
    speed = np.hypot(truth[U], truth[V]).assign_attrs(units="m/s").to_dataset(name="ff")
    cards = [
        xbride.tally(model, speed, variables={"10m_wind_speed": "ff"}, scores="rmse")["errors"]
        for model in (renamed, ml)
    ]
    np.testing.assert_array_equal(*cards)


def test_weatherbenchs_hemispheres_include_twenty_degrees_and_ours_do_not(bench):
    ml, _, truth, _, valid = bench
    regions = ["north", "northern-hemisphere", "extra-tropics", "europe"]
    card = xbride.tally(ml[U], truth[U], scores="rmse", regions=regions).bride.scorecard()
    lat, lon = truth.latitude, truth.longitude
    masks = lat > 20, lat >= 20, abs(lat) >= 20, (lat >= 35) & (lon == 0)
    for region, mask in zip(regions, masks, strict=True):
        expected = mean((ml[U] - at_valid(truth[U], valid)) ** 2, mask) ** 0.5
        assert_equal(card.rmse.sel(region=region), expected)


def test_what_would_mislead_is_refused(bench):
    ml, _, truth, climate, _ = bench
    for systems, scores in (({"ml": ml}, "acc"), ({"ml": ml, "normal": "climate"}, "rmse")):
        with pytest.raises(ValueError, match=r"has no climate for .* climate="):
            xbride.tally(systems, truth, scores=scores)
    with pytest.raises(ValueError, match="takes two years"):
        xbride.pair(ml[U], truth[U]).bride.acc()
    with pytest.raises(ValueError, match="from a forecast"):
        xbride.tally({"last": "persistence"}, truth)
    with pytest.raises(ValueError, match="has only 'rmse'"):
        xbride.tally(ml, truth, variables="wind_vector", scores="crps")
    parts = [
        xbride.tally(ml[U].isel(time=part), truth[U], scores="acc", climate=normal)
        for part, normal in ((slice(20), climate[U]), (slice(20, None), climate[V]))
    ]
    with pytest.raises(ValueError, match=r"differ .* in its climate"):
        xbride.merge(parts)
    forecast, observed = xbride.datasets.hindcast(years=3)
    with pytest.raises(ValueError, match="would know their weather"):
        xbride.tally({"new": forecast, "normal": "climate"}, observed, climate=observed)


@pytest.mark.slow
def test_the_shell_keeps_a_tally_of_them_all(bench, run):
    ml, _, truth, climate, _ = bench
    ml.to_netcdf("ml.nc")
    climate.to_netcdf("climate.nc")
    command = (
        "scorecard ml=ml.nc climate persistence truth.nc --climate climate.nc --score rmse,acc "
        "--variable geopotential,10m_wind_vector --select level=850,500 --region global,europe "
        "--tally sums.nc -o card.nc --overwrite"
    )
    # The last start's second lead is observed late, and then tallied on its own.
    truth.isel(time=slice(41)).to_netcdf("truth.nc")
    run(command)
    truth.to_netcdf("truth.nc")
    assert "adding 1 of 80" in run(command)
    expected = xbride.tally(
        {"ml": ml.sel(level=[500, 850]), "climate": "climate", "persistence": "persistence"},
        truth,
        variables=["geopotential", "10m_wind_vector"],
        scores=["rmse", "acc"],
        regions=["global", "europe"],
        climate=climate,
    ).bride.scorecard("persistence")
    card = xr.load_dataset("card.nc", decode_timedelta=True)
    names = ["rmse", "acc", "acc_diff_pvalue"]
    assert_values(card, {name: expected[name].transpose(*card[name].dims) for name in names}, 1e-6)
    run("scorecard --tally sums.nc -o card.html")


def test_the_other_commands_select_and_derive_too(bench, run):
    ml, _, truth, climate, _ = bench
    for name, data in (("ml", ml), ("truth", truth), ("climate", climate)):
        data.to_netcdf(f"{name}.nc")
    both = "verify ml.nc truth.nc --no-findings --forecast-var {0} --observed-var {0} -o {0}.nc "
    run(both.format("geopotential"), "--select level=700 --score acc --climate climate.nc")
    paired = xbride.pair(ml.geopotential.sel(level=[700]), truth.geopotential)
    maps = xr.load_dataset("geopotential.nc", decode_timedelta=True)
    assert_same(maps[["acc"]], paired.bride.acc(climate=climate)[["acc"]])
    run(both.format("10m_wind_speed"), "--score errors")
    error = run(both.format(U), "--select level=700", status=1)
    assert "must be DIM=LABEL" in error
