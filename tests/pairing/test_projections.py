"""Projected and rotated grids, and stations' heights. The positions come from plain formulas."""

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_values

import xbride
from xbride.meaning.conventions.messages import VerificationWarning

TIMES = pd.date_range("2020-01-01", periods=4)
RADIUS = 6371.0
POLE = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}


def unrotated(x, y):
    """Tilt the sphere, so that the grid's origin comes to lie at 50°N, 10°E."""
    x, y, tilt = np.radians(x), np.radians(y), np.radians(50)
    a, b, c = np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)
    a, c = a * np.cos(tilt) - c * np.sin(tilt), a * np.sin(tilt) + c * np.cos(tilt)
    return np.degrees(np.arcsin(c)), 10 + np.degrees(np.arctan2(b, a))


def from_the_pole(x, y):
    lat = 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / (2 * RADIUS)))
    return lat, np.degrees(np.arctan2(x, -y))


def rotated():
    mapping = {"grid_mapping_name": "rotated_latitude_longitude", **POLE}
    axes = {
        "rlat": ("rlat", np.linspace(5, -5, 11), {"standard_name": "grid_latitude"}),
        "rlon": ("rlon", np.linspace(354, 366, 13), {"standard_name": "grid_longitude"}),
    }
    return field_on(axes, mapping), unrotated, np.array([[357.3, 364.9], [2.6, -4.2]])


def polar():
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "straight_vertical_longitude_from_pole": 0.0,
        "latitude_of_projection_origin": 90.0,
        "scale_factor_at_projection_origin": 1.0,
        "earth_radius": 1000 * RADIUS,
    }
    axes = {dim: (dim, np.linspace(-3000, 3000, 13), {"units": "km"}) for dim in "yx"}
    return field_on(axes, mapping), from_the_pole, np.array([[-130.0, 2100], [270, -940]])


def plane(x, y):
    return 280 + (x + 3 * y) / 1000


def field_on(axes, mapping):
    """A plane on the map, which linear interpolation gets exactly."""
    y, x = (xr.DataArray(values, dims=dim) for dim, values, _ in axes.values())
    values = plane(x, y).expand_dims(time=TIMES).transpose("time", *axes)
    return (
        values.assign_coords(axes | {"crs": ((), 0, mapping)}).assign_attrs(units="K").rename("t")
    )


def gauges(lat, lon, **coords):
    labels = {"lat": lat, "lon": lon, **coords}
    coords = {name: ("station", np.asarray(values, float)) for name, values in labels.items()}
    values = np.full((TIMES.size, len(lat)), 280.0)
    return xr.DataArray(values, coords | {"time": TIMES}, ("time", "station"), "t", {"units": "K"})


@pytest.mark.parametrize("grid", [rotated, polar])
def test_stations_get_the_linear_value_or_the_nearest(grid):
    field, on_globe, (x, y) = grid()
    lat, lon = on_globe(x, y)
    observed = gauges([*lat, -30, np.nan], [*lon, 10, np.nan])
    paired = xbride.pair(field.chunk(time=2), observed, regrid="linear")
    assert_values(paired.isel(time=0), {"forecast": [*plane(x, y), np.nan, np.nan]})
    at = dict(zip(field.dims[1:], (xr.DataArray(y), xr.DataArray(x)), strict=True))
    nearest = xbride.pair(field, observed.isel(station=[0, 1]), regrid="nearest")
    assert_values(nearest, {"forecast": field.sel(at, method="nearest")})
    one = xbride.pair(field, observed.isel(station=0), regrid="linear")
    assert_values(one, {"forecast": np.full(4, plane(x, y)[0])})


def test_an_analysis_comes_to_a_rotated_grid_and_a_rotated_one_to_any():
    field, on_globe, _ = rotated()
    regular = {"lat": np.arange(40.0, 60), "lon": np.arange(-5.0, 25)}
    analysis = xr.DataArray(np.zeros((4, 20, 30)), {"time": TIMES, **regular})
    analysis = (analysis + plane(analysis.lon, analysis.lat)).assign_attrs(units="K")
    lat, lon = on_globe(*np.meshgrid(field.rlon, field.rlat))
    paired = xbride.pair(field, analysis, regrid="linear")
    assert_values(paired.isel(time=0), {"observed": plane(lon, lat)})
    assert "latitude" not in paired.coords
    back = xbride.pair(analysis, field, regrid="linear")
    assert_values(back.sel(lat=50, lon=10), {"observed": plane(360, 0)})
    between = field.assign_coords(rlon=field.rlon.copy(data=field.rlon.values + 0.5))
    shifted = xbride.pair(field.isel(rlon=slice(1, None)), between, regrid="linear")
    np.testing.assert_allclose(shifted.forecast - shifted.observed, 0.0005, atol=1e-8)


def test_a_regridding_that_cannot_be_done_is_refused():
    field, _, _ = rotated()
    gauge = gauges([50], [10]).isel(station=0)
    for regrid in ("nearest", None):
        with pytest.raises(ValueError, match="neither latitudes and longitudes nor a grid mapping"):
            xbride.pair(field.drop_vars("crs"), gauge, regrid=regrid)
    with pytest.raises(ValueError, match="Pass regrid="):
        xbride.pair(field, gauge)
    with pytest.raises(ValueError, match="has no latitude and longitude"):
        xbride.pair(field, gauge.drop_vars(["lat", "lon"]), regrid="linear")
    with pytest.raises(ValueError, match="regrid='conservative' needs"):
        xbride.pair(field, gauge, regrid="conservative")


def test_a_box_is_found_on_a_projected_grid():
    field, on_globe, _ = polar()
    truth = (0 * field).assign_attrs(units="K")
    sums = xbride.tally(field, truth, scores="rmse", regions=["arctic"])
    lat, _ = on_globe(*np.meshgrid(field.x, field.y))
    assert sums["count"].max() == (lat >= 60).sum()


def test_a_polar_map_is_drawn_on_its_own_plane_with_coasts():
    field, _, _ = polar()
    errors = xr.Dataset({"forecast": field, "observed": 0 * field}).bride.errors()
    ax = errors.bride.plot.maps("bias", sd=False).axes[0]
    assert (ax.get_xlim(), ax.get_aspect()) == ((-3250, 3250), 1)
    coast = np.concatenate([path.vertices for path in ax.collections[1].get_paths()])
    north_cape = 2 * RADIUS * np.tan(np.radians(90 - 71.1) / 2) * np.array([0.434, -0.901])
    assert np.nanmin(np.linalg.norm(coast - north_cape, axis=1)) < 100


GRIB_GRIDS = {
    "rotated_ll": {
        "latitudeOfSouthernPoleInDegrees": -40,
        "longitudeOfSouthernPoleInDegrees": 10,
        "latitudeOfFirstGridPointInDegrees": -2,
        "latitudeOfLastGridPointInDegrees": 2,
        "longitudeOfFirstGridPointInDegrees": 357,
        "longitudeOfLastGridPointInDegrees": 2,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    },
    "lambert": {
        "latitudeOfFirstGridPointInDegrees": 45,
        "longitudeOfFirstGridPointInDegrees": 355,
        "LaDInDegrees": 50,
        "LoVInDegrees": 10,
        "Latin1InDegrees": 50,
        "Latin2InDegrees": 50,
        "DxInMetres": 10000,
        "DyInMetres": 10000,
    },
}


@pytest.mark.parametrize("kind", GRIB_GRIDS)
def test_gribs_projections_serve_for_linear_interpolation(kind, tmp_path):
    message = eccodes.codes_grib_new_from_samples("GRIB2")
    keys = {"gridType": kind, "shapeOfTheEarth": 6, "Nx": 6, "Ny": 5, "jScansPositively": 1}
    for key, value in (keys | GRIB_GRIDS[kind] | {"dataDate": 20200101, "dataTime": 0}).items():
        eccodes.codes_set(message, {"Nx": "Ni", "Ny": "Nj"}.get(key, key), value)
    eccodes.codes_set_values(message, 270 + np.arange(30.0))
    (tmp_path / "t.grib2").write_bytes(eccodes.codes_get_message(message))
    eccodes.codes_release(message)

    field = xbride.open_archive(tmp_path / "t.grib2")["t"]
    field = field.drop_vars(["time", "step", "valid_time"]).expand_dims(time=TIMES)
    cell = {"y": [1, 2], "x": [3, 4]}
    middle = gauges([field.latitude[cell].mean()], [field.longitude[cell].mean()])
    paired = xbride.pair(field, middle, regrid="linear")
    assert_values(paired, {"forecast": 282.5}, atol=0.05)


@pytest.fixture
def valley():
    """A model whose ground rises by 100 m a degree, and three stations, one with no height."""
    field, on_globe, _ = rotated()
    ground = (1000 + 100 * field.rlat + 0 * field.rlon).assign_attrs(units="m")
    observed = gauges(*on_globe(360, np.array([0.5, -2, 3])), altitude=[50, 1800, -999])
    return (0 * field + 280).assign_attrs(units="K"), observed, ground


def test_temperatures_come_to_the_stations_heights(valley):
    field, observed, ground = valley
    with pytest.warns(VerificationWarning, match="height of 1 station is missing"):
        paired = xbride.pair(field, observed, regrid="linear", orography=ground)
    assert_values(paired.isel(time=0), {"forecast": [286.5, 273.5, np.nan]})

    observed = observed.isel(station=[0, 1])
    geopotential = (9.80665 * ground).assign_attrs(units="m**2 s**-2").expand_dims(time=TIMES)
    options = {"regrid": "linear", "orography": geopotential, "lapse_rate": 5}
    normal = xbride.pair(field.assign_attrs(units="degF"), observed, spread=2, **options)
    assert_values(normal.isel(time=0), {"forecast": [[289, 271], [2, 2]]})


def test_persistence_is_at_the_right_height_already(valley, run):
    field, observed, ground = valley
    starts = field.rename(time="init").expand_dims(lead=[np.timedelta64(1, "D")])
    starts.assign_attrs(grid_mapping="crs").to_netcdf("model.nc")
    observed.isel(station=[0, 1]).to_netcdf("stations.nc")
    ground.rename("orog").to_netcdf("ground.nc")
    options = "stations.nc --regrid linear --no-check --orography"
    run("scorecard model.nc persistence", options, "t=ground.nc --score rmse -o card.nc")
    assert_values(xr.load_dataset("card.nc", decode_timedelta=False).squeeze(), {"rmse": [6.5, 0]})
    run("verify model.nc", options, "ground.nc --score errors --no-findings -o maps.nc")
    assert_values(
        xr.load_dataset("maps.nc", decode_timedelta=False).squeeze(), {"bias": [6.5, -6.5]}
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f, o, g: (f, o.drop_vars("altitude"), {"orography": g}), "stations' heights"),
        (lambda f, o, g: (f, o, {"orography": (9.8 * g).drop_attrs()}), "geopotential"),
        (lambda f, o, g: (f, o, {"orography": g, "lapse_rate": 0.0065}), "K/km"),
        (lambda f, o, g: (f, o, {"lapse_rate": 5}), "needs the model's heights"),
        (
            lambda f, o, g: (*(x.assign_attrs(units="mm") for x in (f, o)), {"orography": g}),
            "corrects temperatures",
        ),
    ],
)
def test_a_correction_that_would_be_wrong_is_refused(valley, change, message):
    field, observed, options = change(*valley)
    with pytest.raises(ValueError, match=message):
        xbride.pair(field, observed, regrid="linear", **options)
