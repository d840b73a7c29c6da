import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbride

DAYS = pd.date_range("2020-01-01", periods=6)
GAUGES = xr.Dataset(
    {"rain": (("station", "time"), np.arange(18.0).reshape(3, 6))},
    {
        "time": DAYS,
        "station": ["01", "b", "c"],
        "lat": ("station", [50.0, 50, 52]),
        "lon": ("station", [7.0, 8, 7]),
    },
)
RECORDS = {
    "whole": [(0, slice(6)), (1, slice(6)), (2, slice(6))],
    "ragged": [(0, slice(4)), (1, slice(2, 6)), (2, slice(5, 6))],
    "in parts": [(0, slice(3)), (0, slice(3, 6)), (1, slice(1, 4)), (2, slice(2))],
}
FORMS = {
    "dimension": lambda gauge: gauge,
    "scalar": lambda gauge: gauge.squeeze("station"),
    "attribute": lambda gauge: (
        gauge.squeeze("station").drop_vars("station").assign_attrs(station_id=gauge.station.item())
    ),
    "position": lambda gauge: gauge.squeeze("station").drop_vars("station"),
    "map": lambda gauge: gauge.squeeze("station").drop_vars("station").expand_dims(["lat", "lon"]),
    "name": lambda gauge: gauge.squeeze("station", drop=True),
}


@pytest.mark.parametrize("records", RECORDS.values(), ids=RECORDS)
@pytest.mark.parametrize("form", FORMS)
def test_a_file_for_each_gauge(tmp_path, records, form):
    expected = np.full((3, 6), np.nan)
    for i, (station, days) in enumerate(records):
        gauge = GAUGES.isel(station=[station], time=days)
        FORMS[form](gauge).to_netcdf(tmp_path / f"{gauge.station.item()}_{i}.nc")
        expected[station, days] = gauge.rain[0]
    found = xbride.open_archive(tmp_path / ("{station}_?.nc" if form == "name" else "*.nc"))
    np.testing.assert_array_equal(found.rain.transpose("station", "time"), expected)

    forecast = GAUGES.rain.isel(station=[2, 0, 1]).expand_dims(member=2)
    if form == "position":
        forecast = forecast.drop_vars("station")
    paired = xbride.pair(forecast, found.rain).observed.transpose("station", "time")
    np.testing.assert_array_equal(paired, expected[[2, 0, 1]])


def test_a_gauges_day_in_two_files_is_named(tmp_path):
    for i, (station, days) in enumerate([(0, slice(3)), (1, slice(6)), (0, slice(2, 6))]):
        GAUGES.isel(station=station, time=days).to_netcdf(tmp_path / f"{i}.nc")
    with pytest.raises(ValueError, match=r"0\.nc' and .*2\.nc' have the same or duplicate times"):
        xbride.open_archive(tmp_path / "*.nc")


def write_members(folder, **attrs):
    for member in (2, 10):
        (folder / f"m{member}").mkdir()
        for i, days in enumerate((DAYS[:3], DAYS[3:])):
            run = xr.Dataset({"t": ("time", np.full(3, 1.0 * member))}, {"time": days})
            run.attrs = {key: text.format(member) for key, text in attrs.items()}
            run.to_netcdf(folder / f"m{member}/run_{member:02}_{i}.nc")


def test_members_are_told_by_their_files_names_only_if_asked(tmp_path):
    write_members(tmp_path)
    for pattern in ("m{member}/*.nc", "**/run_{member}_[01].nc"):
        found = xbride.open_archive(tmp_path / pattern).t.transpose("time", "member")
        assert found.member.values.tolist() == [2, 10]
        assert found.values.tolist() == [[2, 10]] * 6
    with pytest.raises(ValueError, match=r"duplicate.*run_\{member\}"):
        xbride.open_archive(tmp_path / "*/*.nc")


def test_members_are_told_by_cmips_attribute(tmp_path):
    write_members(tmp_path, variant_label="r{}i1p1f1")
    assert (xbride.open_archive(tmp_path / "*/*.nc").t.sel(member="r10i1p1f1") == 10).all()


def step(lead, names, start=0):
    coords = {"init": DAYS[[start]], "lead": [np.timedelta64(lead, "h").astype("m8[ns]")]}
    return xr.Dataset({n: (("init", "lead", "x"), [[[lead, 1]]]) for n in names}, coords)


def test_a_variable_that_step_zero_lacks_is_missing_there(tmp_path):
    for lead, names in {0: ["t"], 6: ["tp", "t"], 12: ["tp"]}.items():
        hours = {"lead": {"units": "hours"}}
        step(lead, names).to_netcdf(tmp_path / f"{lead}.nc", encoding=hours)
    found = xbride.open_archive(tmp_path / "*.nc").isel(init=0, x=0)
    np.testing.assert_array_equal([found.t, found.tp], [[0, 6, np.nan], [np.nan, 6, 12]])


def test_a_variable_that_a_start_lacks_is_warned_of(tmp_path):
    step(6, ["t", "tp"]).to_netcdf(tmp_path / "a.nc")
    step(6, ["t"], start=1).to_netcdf(tmp_path / "b.nc")
    with pytest.warns(
        xbride.VerificationWarning, match=r"'tp' is in .*a\.nc' but not in 1 .*b\.nc"
    ):
        found = xbride.open_archive(tmp_path / "*.nc")
    np.testing.assert_array_equal(found.tp[:, 0, 0], [6, np.nan])


def test_attributes_that_merely_differ_make_no_members_or_stations(tmp_path):
    for start in (0, 1):
        attrs = {"realization": start, "location": f"folder/{start}"}
        step(6, ["t"], start).assign_attrs(attrs).to_netcdf(tmp_path / f"{start}.nc")
    assert xbride.open_archive(tmp_path / "*.nc").t.dims == ("init", "lead", "x")
