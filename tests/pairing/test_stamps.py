"""Every value here is the number of the month that it is for, so a right pairing has no error."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

MONTHS = pd.date_range("2014", "2018", freq="MS")
OBSERVED = xr.DataArray(MONTHS.month * 1.0, {"time": MONTHS})


def write_seasonal_grib(path, starts, lagged=False):
    """Two members and two months, coded as Copernicus codes them."""
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for i, member, lead in np.ndindex(len(starts), 2, 2):
            nominal = pd.Timestamp(starts[i])
            start = nominal - pd.Timedelta(days=8 * member * lagged)
            month, end = (nominal + pd.DateOffset(months=lead + k) for k in (0, 1))
            keys = {
                "localDefinitionNumber": 12 if lagged else 16,
                "marsStream": "msmm",
                "marsType": "fcmean",
                "number": member,
                "dataDate": int(f"{start:%Y%m%d}"),
                "dataTime": 0,
                "timeRangeIndicator": 10,
                "step": 24 * (end - start).days,
                "verifyingMonth": int(f"{month:%Y%m}"),
                "forecastMonth": lead + 1,
            }
            if lagged:
                keys |= {"indexingDate": int(f"{nominal:%Y%m%d}"), "indexingTime": 0}
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
            for key, value in keys.items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, np.full(496, float(month.month)))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def assert_right_months(forecast, observed=OBSERVED):
    paired = xbride.pair(forecast, observed).compute()
    assert (paired.forecast == paired.observed).sum() == paired.forecast.count() > 0
    return paired


@pytest.mark.parametrize("lagged", [False, True])
def test_seasonal_grib_opens_by_month_with_whole_ensembles(tmp_path, lagged):
    for start in ("2015-02", "2016-02", "2016-12"):
        write_seasonal_grib(tmp_path / f"{start}.grib", [start], lagged)
    paired = assert_right_months(xbride.open_archive(tmp_path / "*.grib"))
    assert paired.forecastMonth.values.tolist() == [1, 2]
    assert paired.forecast.count() == paired.forecast.size == 3 * 2 * 2 * 496


@pytest.mark.parametrize("starts", [["2015-02"], ["2015-02", "2016-02", "2016-12"]])
@pytest.mark.parametrize("lagged", [False, True])
def test_seasonal_grib_by_step_pairs_with_its_own_month(tmp_path, starts, lagged):
    path = write_seasonal_grib(tmp_path / "a.grib", starts, lagged)
    (forecast,) = xr.load_dataset(path, indexpath="", decode_timedelta=True).data_vars.values()
    paired = assert_right_months(forecast)
    assert (paired.valid_time.dt.month == paired.forecast).sum() == paired.forecast.count()
    assert_right_months(forecast.isel(step=0))
    assert_right_months(paired.forecast)
    daily = xbride.pair(forecast, OBSERVED.resample(time="D").ffill())
    np.testing.assert_allclose(daily.observed, paired.observed)


def test_grib_means_of_unknown_length_keep_their_stamps_and_warn():
    coords = {"time": pd.date_range("2015-01-04", periods=3), "step": pd.to_timedelta([28], "D")}
    attrs = {"GRIB_dataType": "fcmean", "GRIB_stepType": "avg"}
    days = pd.date_range("2015", "2016")
    sides = (
        xr.DataArray(np.zeros((3, 1)), coords, attrs=attrs),
        xr.DataArray(days.day, {"time": days}),
    )
    with pytest.warns(xbride.VerificationWarning, match="period="):
        assert xbride.pair(*sides).observed.values.ravel().tolist() == [1, 2, 3]
    week = np.mean([25, 26, 27, 28, 29, 30, 31])
    assert xbride.pair(*sides, period="-7D").observed[0, 0] == pytest.approx(week)


def write_bounded(path, edges, stamps):
    bounds = np.stack([edges[:-1], edges[1:]], axis=1)
    ds = xr.Dataset(
        {"t2m": ("time", np.array(edges[:-1].month, float)), "time_bnds": (("time", "nv"), bounds)},
        {"time": ("time", stamps, {"bounds": "time_bnds"})},
    )
    ds.to_netcdf(path, encoding={"time": {"units": "days since 2000-01-01"}})
    return xbride.open_archive(path).t2m


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("stamps", [slice(1, None), slice(-1)], ids=["end", "start"])
def test_time_bounds_decide_the_month_on_either_side(tmp_path, calendar, stamps):
    edges = xr.date_range("2015", "2017", freq="MS", calendar=calendar)
    bounded = write_bounded(tmp_path / "a.nc", edges, edges[stamps])
    assert_right_months(bounded)
    assert_right_months(OBSERVED.sel(time=slice("2015", "2016")), bounded)


def test_daily_totals_keep_their_closing_stamps(tmp_path):
    edges = pd.date_range("2015", periods=5)
    assert (write_bounded(tmp_path / "a.nc", edges, edges[1:]).time == edges[1:]).all()
