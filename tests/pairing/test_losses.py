"""Cases that pairing would lose or mistake in silence, and valid files that it must take."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride
from xbride import VerificationWarning

HOURS = pd.date_range("2024", periods=40, freq="h")
DAYS = pd.date_range("2001", periods=14)
SERIES = xr.DataArray(280 + np.sin(np.arange(14)), {"time": DAYS}, name="t", attrs={"units": "K"})


def test_stamps_off_the_hour_are_counted_and_the_advised_tolerance_pairs_them():
    forecast = xr.DataArray(np.arange(40.0), {"time": HOURS})
    early = pd.to_timedelta(np.where(np.arange(40) % 10, 7, 0), "min")
    observed = forecast.assign_coords(time=HOURS - early)
    with pytest.warns(VerificationWarning, match="35 of the 39 .* 7 minutes .*tolerance='10min'"):
        xbride.pair(forecast, observed)
    np.testing.assert_array_equal(
        xbride.pair(forecast, observed, tolerance="10min").observed, forecast
    )


@pytest.mark.parametrize("is_lazy", [False, True])
def test_each_station_takes_its_nearest_report_within_the_tolerance(is_lazy):
    times = HOURS[1] + pd.to_timedelta([-20, -7, 4, 60], "min")
    values = [[1, 2, 3], [4, 5, np.nan], [6, np.nan, np.nan], [7, 8, 9]]
    observed = xr.DataArray(values, {"time": times, "station": list("abc")})
    forecast = xr.DataArray(np.zeros((2, 3)), {"time": HOURS[1:3], "station": list("abc")})
    paired = xbride.pair(
        forecast, observed.chunk(time=2) if is_lazy else observed, tolerance="10min"
    )
    np.testing.assert_array_equal(paired.observed, [[6, 5, np.nan], [7, 8, 9]])


@pytest.mark.parametrize(("at_first", "expected"), [(np.nan, [2, 3]), (0.5, [1.5, 3])])
def test_a_running_total_that_is_missing_at_step_0_began_at_zero(at_first, expected):
    leads = pd.to_timedelta([0, 1, 2], "h")
    totals = xr.DataArray([[at_first, 2, 5]], {"init": HOURS[:1], "lead": leads})
    observed = xr.DataArray(np.ones(40), {"time": HOURS}, attrs={"cell_methods": "time: sum"})
    paired = xbride.pair(totals, observed, accumulated=True, observed_period="-1h")
    assert paired.forecast[0, 1:].values.tolist() == expected


def test_the_sentence_shows_how_leads_are_counted():
    forecast = xr.DataArray(np.zeros((2, 2)), {"init": [1990, 1991], "lead": [1, 2]})
    observed = xr.DataArray(np.zeros(5), {"time": range(1990, 1995)})
    assert (
        "(start 1990, lead 1 year is 1991)"
        in xbride.pair(forecast, observed, lead_units="years").pairing
    )


def named(units, standard_name):
    return SERIES.assign_attrs(units=units, standard_name=standard_name)


@pytest.mark.parametrize(
    ("forecast", "observed"),
    [
        (("kg kg**-1", "mass_fraction_of_ozone_in_air"), ("ppb", "mole_fraction_of_ozone_in_air")),
        (("kg kg-1", "unknown"), ("ppbv", "unknown")),
        (("kg m-2", "surface_snow_amount"), ("cm", "surface_snow_thickness")),
        (("m", "lwe_thickness_of_surface_snow_amount"), ("m", "surface_snow_thickness")),
        (("1", "specific_humidity"), ("%", "relative_humidity")),
    ],
)
def test_unlike_quantities_are_refused_until_a_factor_is_given(forecast, observed):
    sides = named(*forecast), named(*observed)
    with pytest.raises(ValueError, match=r"no change of units makes alike.*observed_units="):
        xbride.pair(*sides)
    with warnings.catch_warnings(action="ignore"):  # that the file declares other units
        paired = xbride.pair(*sides, observed_units=f"0.5 {forecast[0]}")
    np.testing.assert_allclose(paired.observed, SERIES / 2)


def test_a_conversion_between_other_standard_names_is_warned_of():
    with pytest.warns(VerificationWarning, match="they are sea_surface_temperature"):
        xbride.pair(named("K", "air_temperature"), named("degC", "sea_surface_temperature"))
    xbride.pair(
        named("kg m-2", "precipitation_amount"), named("m", "lwe_thickness_of_precipitation_amount")
    )


@pytest.mark.parametrize("attrs", [{"units": "degC"}, {}])
def test_an_anomaly_is_not_taken_for_another_scale_of_temperature(attrs):
    observed = (SERIES - 252.7).drop_attrs().assign_attrs(attrs)
    paired = xbride.pair((observed - 27.3).assign_attrs(attrs), observed, kind="value")
    with pytest.warns(VerificationWarning, match="only the forecast is an anomaly"):
        assert "degF" not in str(paired.bride.check())


def test_a_check_of_too_few_times_says_so():
    with pytest.warns(VerificationWarning, match="not fully checked: with 7 times"):
        xbride.pair(SERIES[:7], SERIES).bride.check()
    assert xbride.pair(SERIES[:8], SERIES).bride.check() == []


@pytest.mark.parametrize(
    "opener", [xbride.open_archive, partial(xr.load_dataset, decode_times=False)]
)
@pytest.mark.parametrize(
    ("units", "numbers"),
    [
        ("weeks since 2001-01-01", np.arange(14) / 7),
        ("Days Since 2001-01-01", np.arange(14)),
        ("day as %Y%m%d.%f", 20010101.0 + np.arange(14)),
    ],
)
def test_unusual_units_of_time_are_decoded(tmp_path, opener, units, numbers):
    SERIES.assign_coords(time=("time", numbers, {"units": units})).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(xbride.pair(SERIES, opener(tmp_path / "a.nc")).observed, SERIES)


@pytest.mark.parametrize("attrs", [{"ancillary_variables": "q"}, {"cell_measures": "volume: q"}])
def test_a_variable_that_another_names_as_its_helper_is_not_the_data(attrs):
    observed = xr.Dataset({"q": 0 * SERIES, "t": SERIES.assign_attrs(attrs)})
    np.testing.assert_array_equal(xbride.pair(SERIES, observed).observed, SERIES)
