import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from support import assert_values, no_compute

import xbride


def dated(times):
    """Observations whose values spell their dates, as 20010131."""
    time = xr.DataArray(times, dims="time")
    return (time.dt.year * 10_000 + time.dt.month * 100 + time.dt.day).assign_coords(
        time=times
    ) * 1.0


def hindcast(starts, leads, units=None, names=("init", "lead")):
    starts = pd.to_datetime(starts) if isinstance(starts, list) else starts
    coords = {names[0]: starts, names[1]: (names[1], leads, {"units": units} if units else {})}
    return xr.DataArray(np.zeros((len(starts), len(leads))), coords, names)


DAYS = dated(pd.date_range("2000-01-01", "2004-12-31"))
MID_MONTHS = dated(pd.date_range("2000-01-01", periods=60, freq="MS") + pd.Timedelta("14.5D"))


@pytest.mark.parametrize(
    ("forecast", "observed", "expected"),
    [
        (hindcast(["2000-02-28"], pd.to_timedelta([1, 2], "D")), DAYS, [[20000229, 20000301]]),
        (
            hindcast(["2000-02-28"], [24, 48], "hours", ("time", "step")),
            DAYS,
            [[20000229, 20000301]],
        ),
        (
            hindcast(["2004-12-30"], [1, 2], "days", ("start", "horizon")),
            DAYS,
            [[20041231, np.nan]],
        ),
        (
            hindcast(["2000-12-01"], [1, 2], "1", ("init", "forecastMonth")),
            MID_MONTHS,
            [[20001215, 20010115]],
        ),
        (
            hindcast(["2000-05-01"], [0.5, 2.5], "months", ("S", "L")),
            MID_MONTHS,
            [[20000515, 20000715]],
        ),
        (hindcast(["2000-02-28"], [1, 2], "days").isel(lead=1), DAYS, [20000301]),
        (DAYS[[5, 3]], DAYS[::-1], [20000106, 20000104]),
        (DAYS.sel(time=["2000-02-01", "2000-03-01"]), MID_MONTHS, [20000215, 20000315]),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_valid_time_is_start_plus_lead(forecast, observed, expected, lazy):
    with no_compute():
        paired = xbride.pair(forecast, observed.chunk(time=100) if lazy else observed)
    assert paired.observed.dims == forecast.dims
    assert_values(paired, {"observed": expected}, rtol=0)


@pytest.mark.parametrize(
    ("forecast", "expected"),
    [
        (hindcast(["2000-01-31"], [1, 2], "months"), [[20000229, 20000331]]),
        (hindcast(["2000-07-01"], [1, 2], "years"), [[20010701, 20020701]]),
    ],
)
def test_long_leads_against_days_keep_their_date_but_warn(forecast, expected):
    with pytest.warns(xbride.VerificationWarning, match="period="):
        assert_values(xbride.pair(forecast, DAYS), {"observed": expected}, rtol=0)
    assert_values(xbride.pair(forecast, DAYS, period="0h"), {"observed": expected}, rtol=0)


def test_an_existing_valid_time_wins():
    forecast = hindcast(["2000-01-01"], [1, 2], names=("time", "step"))
    forecast.coords["valid_time"] = (forecast.dims, np.array([["2000-03-03", "NaT"]], "M8[s]"))
    assert_values(
        xbride.pair(forecast, DAYS.rename(time="valid_time")),
        {"observed": [[20000303, np.nan]]},
        rtol=0,
    )


@pytest.mark.parametrize(
    ("calendar", "expected"), [("noleap", [20000301, 20000302]), ("360_day", [20000229, np.nan])]
)
def test_other_calendars_pair_by_date(calendar, expected):
    starts = xr.date_range("2000-02-28", periods=1, calendar=calendar, use_cftime=True)
    assert_values(
        xbride.pair(hindcast(starts, [1, 2], "days"), DAYS), {"observed": [expected]}, rtol=0
    )


@pytest.mark.parametrize(
    ("forecast", "observed", "message"),
    [
        (
            hindcast(["1990-01-01"], [1, 2], "days"),
            DAYS,
            "1990-01-02 to 1990-01-03.*2000-01-01 to 2004-12-31",
        ),
        (DAYS, DAYS[[0, 1, 1]], "duplicate times, such as 2000-01-02"),
        (hindcast(["2000-01-01"] * 2, [1], "days"), DAYS, "duplicate times along 'init'"),
        (hindcast(["2000-01-01"], [1, 2]), DAYS, "Set its units"),
        (hindcast(["2000-01-01"], [1, 2], names=("init", "horizon")), DAYS, "rename it to 'lead'"),
        (hindcast(["2000-03-01"], [0, 1], names=("init", "forecastMonth")), DAYS, "counts from 0"),
        (
            DAYS.assign_coords(isobaricInhPa=500),
            DAYS.assign_coords(plev=((), 85_000, {"units": "Pa"})),
            "for 500 hPa, but the observed data are for 850 hPa",
        ),
        (
            DAYS.expand_dims(pressure_level=[850, 500]),
            DAYS.assign_coords(pressure_level=850),
            "for 500 hPa",
        ),
        (
            DAYS.assign_attrs(units="K", long_name="2 metre temperature anomaly"),
            DAYS.assign_attrs(units="degC"),
            "only one is labelled as an anomaly",
        ),
        (DAYS, DAYS.expand_dims(run=[1, 5]), "'run' of length 2"),
        (
            DAYS.assign_attrs(units="K"),
            DAYS.assign_attrs(units="mm"),
            "'mm' cannot be converted to 'K'",
        ),
    ],
)
def test_what_cannot_pair_is_refused(forecast, observed, message):
    with pytest.raises(ValueError, match=message):
        xbride.pair(forecast, observed)


def test_one_pressure_level_pairs_under_any_name_and_units():
    observed = DAYS.assign_coords(plev=((), 85_000, {"units": "Pa"}))
    assert (xbride.pair(DAYS.assign_coords(isobaricInhPa=850), observed).observed == DAYS).all()


@pytest.mark.parametrize(("units", "size"), [("degC", 1), ("degF", 5 / 9)])
def test_anomalies_convert_with_no_offset(units, size):
    forecast = DAYS.assign_attrs(units="K", long_name="2 metre temperature anomaly")
    observed = DAYS.assign_attrs(units=units, standard_name="air_temperature_anomaly")
    paired = xbride.pair(forecast, observed).observed
    np.testing.assert_allclose(paired, size * DAYS)
    assert paired.units == "K"


def test_times_with_a_zone_pair_by_the_instant():
    hours = pd.date_range("2000-01-01", periods=48, freq="h")
    forecast = xr.DataArray(np.arange(48.0), {"time": hours})
    local = forecast.assign_coords(time=hours.tz_localize("UTC").tz_convert("Asia/Tokyo"))
    for sides in ((forecast, local), (local, forecast)):
        assert (xbride.pair(*sides).observed.values == forecast.values).all()


def test_daily_forecasts_against_monthly_means_warn():
    with pytest.warns(UserWarning, match="look like monthly means"):
        xbride.pair(DAYS, DAYS.resample(time="MS").mean())


def test_observations_by_start_and_lead_stay_as_they_are():
    forecast = hindcast(["2000-01-01", "2000-01-02"], [1, 2], "days")
    paired = xbride.pair(forecast, DAYS)
    xr.testing.assert_equal(xbride.pair(paired.forecast, paired.observed), paired)


def test_pairing_builds_no_task_for_each_pair():
    forecast = (
        hindcast(pd.date_range("2000", periods=2000), np.arange(46), "days")
        .expand_dims(x=3)
        .chunk(init=1, lead=1)
    )
    observed = xr.DataArray(
        da.zeros((2100, 3), chunks=(1, 3)),
        {"time": pd.date_range("2000", periods=2100)},
        ("time", "x"),
    )
    with no_compute():
        assert len(xbride.pair(forecast, observed).observed.data.dask) < 2000 * 46 / 8


@pytest.mark.parametrize("regrid", [None, "conservative"])
def test_observations_for_other_leads_do_not_pile_up(tmp_path, regrid):
    grid = {"lat": np.arange(4.0), "lon": np.arange(6.0)}
    DAYS.expand_dims(grid).transpose("time", ...).to_dataset(name="t").to_netcdf(
        tmp_path / "obs.nc"
    )
    coarse = {dim: values[::2] + 0.5 if regrid else values for dim, values in grid.items()}
    forecast = hindcast(DAYS.time.values[:1800], np.arange(4), "days").expand_dims(
        member=2, **coarse
    )
    forecast.to_dataset(name="t").to_netcdf(tmp_path / "forecast.nc")
    opened = (xbride.open_archive(tmp_path / name) for name in ("forecast.nc", "obs.nc"))
    paired, arrays = xbride.pair(*opened, regrid=regrid), []

    with Callback(posttask=lambda key, result, *_: arrays.append(getattr(result, "size", 0))):
        result = paired.bride.events(20020701.5).bride.decompose("init").compute()
    later = [(DAYS[lead : 1800 + lead] > 20020701).mean() for lead in range(4)]
    np.testing.assert_allclose(result.base_rate.isel(lat=0, lon=0), later)
    assert max(arrays) == result.brier.size  # no task hands on a block of cases


def field(lat, lon, names=("lat", "lon")):
    """A smooth function of position, at one time."""
    y, x = np.meshgrid(np.float64(lat), np.float64(lon), indexing="ij")
    coords = {"time": DAYS.time[:1], names[0]: lat, names[1]: lon}
    return xr.DataArray((y + 10 * np.sin(np.deg2rad(x)))[None], coords, ("time", *names))


LAT, LON = np.arange(40, 50, 0.1), np.arange(-180, 180, 0.3)


@pytest.mark.parametrize(
    "observed",
    [
        field(LAT[::-1], np.sort(LON % 360), ("latitude", "longitude")),
        field(LAT.astype("f4"), (LON % 360).astype("f4"), ("Y", "X")).transpose(),
        field(LAT, LON)
        .expand_dims(M=["label"])
        .assign_coords(height=10, expver=("time", ["0001"])),
    ],
)
@pytest.mark.parametrize(
    "points", [{}, {"lat": slice(3, 9, 2), "lon": slice(590, 610)}, {"lat": 4, "lon": 7}], ids=str
)
def test_every_point_finds_itself(observed, points):
    forecast = field(LAT, LON).isel(points).assign_coords(height=2, number=0)
    paired = xbride.pair(forecast, observed)
    xr.testing.assert_allclose(paired.observed, paired.forecast, atol=1e-4)
    xr.testing.assert_identical(paired.forecast.rename(None), forecast)


def test_stations_and_curvilinear_grids_pair_when_they_are_the_same():
    grid = field([1.0, 2], [5.0, 6, 7])
    y, x = np.meshgrid(grid.lat, grid.lon, indexing="ij")
    curved = (
        grid.drop_vars(["lat", "lon"])
        .rename(lat="j", lon="i")
        .assign_coords(lat=(("j", "i"), y), lon=(("j", "i"), x))
    )
    stations = curved.isel(j=0).rename(i="station").assign_coords(station=["a", "b", "c"])
    for forecast, observed in (
        (curved, curved.rename(j="y", i="x")),
        (stations[:, :2], stations[:, ::-1]),
    ):
        paired = xbride.pair(forecast, observed)
        xr.testing.assert_equal(paired.observed, paired.forecast)
        with pytest.raises(ValueError, match="grids differ in 'lat'"):
            xbride.pair(forecast, observed.assign_coords(lat=observed.lat + 0.5))


@pytest.mark.parametrize("method", ["nearest", "linear", "conservative"])
@pytest.mark.parametrize(
    "lon", [np.arange(-20.0, 21, 2), np.arange(0.0, 360, 2)], ids=["regional", "global"]
)
@pytest.mark.parametrize(
    "observed_lon",
    [np.arange(0.25, 360, 0.5), np.arange(-10.75, 11, 0.5)],
    ids=["global", "regional"],
)
def test_regridding_crosses_the_meridian_and_keeps_masks(method, lon, observed_lon):
    forecast, observed = (
        field(np.arange(20.0, -1, -2), lon),
        field(np.arange(0.25, 17, 0.5), observed_lon),
    )
    observed = observed.where((observed.lat < 7) | (observed.lat > 11))
    with pytest.raises(ValueError, match=r"grids differ.*regrid="):
        xbride.pair(forecast, observed)
    with no_compute():
        paired = xbride.pair(forecast, observed.chunk(lon=30), regrid=method)
    inside = abs((forecast.lon + 180) % 360 - 180) < (11 if observed_lon.size < 99 else 999)
    expected = forecast.where(inside & forecast.lat.isin([2, 4, 6, 12, 14, 16]))
    np.testing.assert_allclose(
        paired.observed[:, :-1], expected[:, :-1], atol=0.3 if method == "nearest" else 0.01
    )


def test_conservative_regridding_weighs_cells_by_area():
    observed = field(np.array([61.0, 63, 65, 67]), np.arange(4.0))
    paired = xbride.pair(
        field(np.array([62.0, 66]), np.array([0.5, 2.5])), observed, regrid="conservative"
    )
    area = np.diff(np.sin(np.deg2rad([60, 62, 64])))
    assert float(paired.observed[0, 0, 0]) == pytest.approx(
        area @ observed.values[0, :2, :2].mean(1) / area.sum(), abs=1e-4
    )


@pytest.mark.parametrize(
    ("units", "value", "observed_units", "observed_value"),
    [
        ("K", 273.25, "°C", 0.1),
        ("degC", 0, "K", 273.15),
        ("C", 20.1, "K", 293.25),
        ("m", 0.0002, "mm", 0.2),
        ("mm", 0.3, "m", 0.0003),
        ("mm/day", 8.64, "kg m-2 s-1", 1e-4),
    ],
)
def test_converted_observations_stay_on_their_threshold(
    units, value, observed_units, observed_value
):
    forecast = xr.full_like(DAYS[:1], value, "f4").expand_dims(member=2).assign_attrs(units=units)
    paired = xbride.pair(
        forecast, xr.full_like(DAYS, observed_value, "f4").assign_attrs(units=observed_units)
    )
    assert_values(paired, {"observed": value}, rtol=1e-6, atol=2e-5)
    assert [paired.bride.events(value, op=op).observed.item() for op in (">", ">=", "<")] == [
        0,
        1,
        0,
    ]


def test_percent_becomes_a_probability_and_the_observations_keep_their_units():
    forecast = xr.full_like(DAYS[:1], 30).assign_attrs(units="%")
    paired = xbride.pair(forecast, DAYS.assign_attrs(units="mm"))
    assert_values(paired, {"forecast": 0.3, "observed": 20000101})
