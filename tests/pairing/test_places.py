import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

TIME = pd.date_range("2001-01-05", periods=2)
NAMES, LAT, LON = (
    np.array(["a", "b", "c"]),
    np.array([41.2, 44.9, 70.0]),
    np.array([-3.3, 2.6, 0.0]),
)


def plane(lat, lon):
    return 2 * lat + 3 * ((lon + 180) % 360 - 180)


def grid(lat=None, lon=None):
    coords = {
        "time": TIME,
        "lat": np.arange(40.0, 47) if lat is None else lat,
        "lon": np.arange(-5.0, 6) % 360 if lon is None else lon,
    }
    data = xr.Dataset(coords=coords)
    return plane(data.lat, data.lon).expand_dims(time=TIME).rename("t")


def stations(order=(0, 1, 2), named=True, located=True, time=TIME):
    order = list(order)
    coords = {"lat": ("station", LAT[order]), "lon": ("station", LON[order])} if located else {}
    coords |= {"name": ("station", NAMES[order], {"cf_role": "timeseries_id"})} if named else {}
    return xr.DataArray(
        np.tile(plane(LAT, LON)[order], (2, 1)), coords | {"time": time}, ("time", "station"), "t"
    )


@pytest.mark.parametrize(
    ("method", "layout"),
    [
        ("linear", "regular"),
        ("nearest", "regular"),
        ("nearest", "curvilinear"),
        ("nearest", "unstructured"),
    ],
)
def test_a_grid_is_brought_to_stations_and_one_outside_is_missing(method, layout):
    forecast = grid()
    if layout != "regular":
        lat, lon = (own.values for own in xr.broadcast(forecast.lat, forecast.lon))
        forecast = xr.DataArray(
            forecast.values,
            {"time": TIME, "lat": (("j", "i"), lat), "lon": (("j", "i"), lon)},
            ("time", "j", "i"),
        )
    if layout == "unstructured":
        forecast = forecast.stack(cell=["j", "i"], create_index=False)
    paired = xbride.pair(forecast.chunk(time=1), stations(), regrid=method)
    expected = plane(LAT, LON) if method == "linear" else plane(LAT.round(), LON.round())
    np.testing.assert_allclose(paired.forecast[0], [*expected[:2], np.nan])
    assert paired["name"].values.tolist() == ["a", "b", "c"]
    with pytest.raises(ValueError, match="regrid="):
        xbride.pair(forecast, stations())


def test_nearest_goes_by_distance_on_the_sphere():
    # At 80°N, two degrees of longitude are shorter than half a degree of latitude.
    points = {
        "lat": ("cell", [80.0, 80.5, 79, 80, 81]),
        "lon": ("cell", [2.0, 0, 0, -9, 5]),
        "time": TIME,
    }
    forecast = xr.DataArray(np.tile(np.arange(5.0), (2, 1)), points, ("time", "cell"))
    observed = stations([0]).assign_coords(lat=("station", [80.0]), lon=("station", [0.0]))
    assert xbride.pair(forecast, observed, regrid="nearest").forecast[0, 0] == 0


@pytest.mark.parametrize(("named", "located"), [(True, True), (True, False), (False, True)])
def test_stations_match_by_name_or_position_between_sides_and_files(tmp_path, named, located):
    later = TIME + pd.Timedelta("2D")
    stations((2, 0, 1), named, located).to_netcdf(tmp_path / "1.nc")
    stations((1, 2), named, located, later).to_netcdf(tmp_path / "2.nc")
    forecast = xr.concat(
        [stations(named=named, located=located, time=time) for time in (TIME, later)], "time"
    )
    paired = xbride.pair(forecast, xbride.open_archive(tmp_path / "?.nc"))
    expected = forecast.values.copy()
    expected[2:, 0] = np.nan
    np.testing.assert_array_equal(paired.observed, expected)


def test_order_alone_never_pairs_stations_silently():
    with pytest.raises(ValueError, match="order proves nothing"):
        xbride.pair(stations(located=False), stations(named=False))
    with pytest.warns(xbride.VerificationWarning, match="in their order"):
        xbride.pair(stations(), stations(named=False, located=False))


def test_conservative_averages_also_where_the_points_coincide():
    pytest.importorskip("xarray_regrid")
    fine, coarse = np.arange(0, 10.01, 0.25), np.arange(2.0, 9)
    observed = grid(fine, fine).copy(data=np.random.default_rng(0).gamma(0.3, 10, (2, 41, 41)))
    peer = observed.regrid.conservative(
        xr.Dataset(coords={"lat": coarse, "lon": coarse}), latitude_coord="lat"
    )
    paired = xbride.pair(grid(coarse, coarse), observed, regrid="conservative")
    np.testing.assert_allclose(paired.observed, peer, atol=0.01)


def test_conservative_keeps_the_global_mean_of_uneven_cells():
    lat, new = np.array([-80.0, -30, -10, 0, 15, 60, 85]), np.arange(-75.0, 90, 30)
    observed = grid(lat, np.arange(0.0, 360, 10))
    observed = observed.copy(data=np.random.default_rng(0).random(observed.shape))
    found = xbride.pair(
        grid(new, np.arange(-170.0, 180, 45)), observed, regrid="conservative"
    ).observed

    def mean(field, centres):
        edges = np.sin(np.deg2rad(np.r_[-90, (centres[1:] + centres[:-1]) / 2, 90]))
        return field.mean("lon").values @ np.diff(edges) / 2

    np.testing.assert_allclose(mean(found, new), mean(observed, lat))


def test_equal_labels_in_other_projections_are_refused(tmp_path):
    def rotated(pole, time=TIME):
        mapping = (
            (),
            0,
            {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": pole},
        )
        return grid().rename(lat="rlat", lon="rlon").assign_coords(crs=mapping, time=time)

    assert xbride.pair(rotated(40.0), rotated(40.0)).observed.notnull().all()
    with pytest.raises(ValueError, match="projection: grid_north_pole_latitude"):
        xbride.pair(rotated(40.0), rotated(39.25))
    rotated(40.0).to_netcdf(tmp_path / "1.nc")
    rotated(39.25, TIME + pd.Timedelta("2D")).to_netcdf(tmp_path / "2.nc")
    with pytest.raises(ValueError, match="differ in 'projection'"):
        xbride.open_archive(tmp_path / "?.nc")
