import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import TENTHS, assert_values, bin_counts, no_compute

import xbride


@pytest.fixture(scope="module")
def hindcast():
    return (
        xbride.datasets.hindcast(years=1)[0]
        .isel(init=slice(6), member=slice(3), lat=slice(2))
        .to_dataset()
    )


def save(parts, folder, **options):
    for name, part in zip(np.random.default_rng(0).permutation(len(parts)), parts, strict=True):
        part.to_netcdf(folder / f"part{name}.nc", **options)
    return str(folder / "part*.nc")


@pytest.mark.parametrize(
    "split",
    [
        lambda ds: [ds.isel(init=[i]) for i in range(6)],
        lambda ds: [ds.isel(init=i) for i in range(6)],
        lambda ds: [ds.isel(member=i) for i in range(3)],
        lambda ds: [ds.isel(init=i, member=m) for i in range(6) for m in range(3)],
        lambda ds: [ds.isel(init=slice(i, None, 3)) for i in range(3)],
        lambda ds: [ds.isel(init=0), ds.isel(init=slice(1, None))],
    ],
    ids=["starts", "scalar starts", "members", "both", "interleaved", "mixed"],
)
@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_64BIT"])
def test_files_join_by_label_in_any_order_of_names(hindcast, tmp_path, split, file_format):
    pattern = save(split(hindcast), tmp_path, format=file_format)
    with no_compute():
        opened = xbride.open_archive(pattern)
    xr.testing.assert_equal(opened.transpose(*hindcast.t2m.dims), hindcast)


def test_a_smaller_ensemble_in_some_files_is_padded(hindcast, tmp_path):
    pattern = save([hindcast.isel(init=[0], member=[0, 1]), hindcast.isel(init=[1])], tmp_path)
    sizes = xbride.open_archive(pattern).bride.events(289).ensemble_size
    assert sizes.max(["lead", "lat", "lon"]).values.tolist() == [2, 3]


def test_files_of_one_start_by_valid_time_get_a_lead(tmp_path):
    days = pd.date_range("2020-01-01", periods=4)
    parts = [
        xr.Dataset(
            {"t": ("time", [1.0 + i, 2 + i])}, {"time": days[i + 1 : i + 3], "reftime": days[i]}
        )
        for i in range(2)
    ]
    forecast = xbride.open_archive(save(parts, tmp_path)).t
    paired = xbride.pair(forecast, xr.DataArray(np.arange(4.0), {"time": days}))
    assert paired.observed.dims == ("reftime", "lead")
    assert_values(paired, {"observed": [[1, 2], [2, 3]], "forecast": [[1, 2], [2, 3]]})


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda ds: [ds, ds], "duplicate"),
        (lambda ds: [ds.isel(init=[0, 1]), ds.isel(init=[1, 2])], "both have init 1991-02-01"),
        (
            lambda ds: [ds.isel(init=0), ds.isel(init=1).assign_coords(lat=[0, 1])],
            "differ in 'lat'",
        ),
        (
            lambda ds: [ds.isel(init=i, member=m) for i, m in [(0, 0), (0, 1), (1, 0)]],
            "none is missing",
        ),
        (
            lambda ds: [
                ds.isel(init=0),
                ds.isel(init=1).pipe(lambda d: d.assign(t2m=d.t2m.assign_attrs(units="degC"))),
            ],
            "different units",
        ),
        (
            lambda ds: [
                ds.isel(init=[0]),
                ds.isel(init=[1]).assign_coords(
                    init=xr.date_range("1992", periods=1, calendar="noleap")
                ),
            ],
            "different calendars",
        ),
    ],
)
def test_files_that_do_not_fit_together_are_named(hindcast, tmp_path, parts, message):
    with pytest.raises(ValueError, match=rf"part\d.nc.*{message}"):
        xbride.open_archive(save(parts(hindcast), tmp_path))


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("unlimited", [[], ["init"]], ids=str)
@pytest.mark.parametrize(
    "damage",
    [lambda b: b[:-8], lambda b: b[:40], lambda b: b"", lambda b: b"<html>"],
    ids=["end lost", "header only", "empty", "html"],
)
def test_a_damaged_file_is_named(hindcast, tmp_path, file_format, unlimited, damage):
    pattern = save(
        [hindcast.isel(init=[i]) for i in range(2)],
        tmp_path,
        format=file_format,
        unlimited_dims=unlimited,
    )
    (tmp_path / "part1.nc").write_bytes(damage((tmp_path / "part1.nc").read_bytes()))
    with pytest.raises(OSError, match=r"part1\.nc"):
        xbride.open_archive(pattern)


def test_no_match_is_an_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nothing_\*"):
        xbride.open_archive(tmp_path / "nothing_*.nc")


def test_zarr(hindcast, tmp_path):
    hindcast.chunk(init=2).to_zarr(tmp_path / "store", zarr_format=2)
    xr.testing.assert_equal(xbride.open_archive(tmp_path / "store"), hindcast)


def test_grib_leaves_no_index_and_pairs(tmp_path):
    eccodes = pytest.importorskip("eccodes")
    for day in (1, 2):
        with (tmp_path / f"{day}.grib").open("wb") as file:
            for member, step in np.ndindex(3, 2):
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                keys = {
                    "productDefinitionTemplateNumber": 1,
                    "number": member,
                    "dataDate": 20200100 + day,
                }
                eccodes.codes_set_key_vals(message, keys | {"dataTime": 0, "step": 24 * (step + 1)})
                eccodes.codes_set_values(message, np.full(496, 280.0 + member))
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    (forecast,) = xbride.open_archive(tmp_path / "*.grib").data_vars.values()
    days = xr.DataArray([279.0, 280, 281, 282], {"time": pd.date_range("2020-01-01", periods=4)})
    warm = xbride.pair(forecast, days).bride.events(280.5).isel(latitude=0, longitude=0)
    assert_values(warm, {"forecast": 2 / 3, "observed": [[0, 1], [1, 1]]})
    assert len(list(tmp_path.iterdir())) == 2

    (tmp_path / "2.grib").write_bytes((tmp_path / "2.grib").read_bytes()[:-30])
    with pytest.raises(OSError, match=r"2\.grib"):
        xbride.open_archive(tmp_path / "*.grib")


@pytest.mark.parametrize(("calendar", "day"), [("360", 16), ("standard", 16), ("noleap", 16)])
def test_months_since(tmp_path, calendar, day):
    attrs = {"units": "months since 1960-01-01", "calendar": calendar}
    xr.Dataset({"x": ("T", [1, 2])}, {"T": ("T", np.float32([376, 378.5]), attrs)}).to_netcdf(
        tmp_path / "a.nc"
    )
    found = xbride.open_archive(tmp_path / "a.nc")["T"].dt.strftime("%Y-%m-%d").values.tolist()
    assert found == ["1991-05-01", f"1991-07-{day}"]


def write_raw(path, values, **attrs):
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", len(values))
        variable = file.createVariable(
            "p", values.dtype, ["time"], fill_value=attrs.pop("_FillValue", None)
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = values
    return path


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        (np.float32([1, -999, -9]), {"_FillValue": -999, "missing_value": np.float32(-9)}),
        (np.float32([1, 1e20, 9.969209968386869e36]), {"missing_value": 1e20}),
        (np.int16([1, -1, -2]), {"_FillValue": -1, "missing_value": np.int16(-2)}),
        (np.int8([-56, -1, -1]), {"_FillValue": -1, "_Unsigned": "true", "scale_factor": 0.005}),
    ],
)
def test_fill_values_become_missing(tmp_path, values, attrs):
    assert_values(
        xbride.open_archive(write_raw(tmp_path / "a.nc", values, **attrs)),
        {"p": [1, np.nan, np.nan]},
    )


@pytest.mark.parametrize("opener", [xbride.open_archive, xr.load_dataset])
@pytest.mark.parametrize("attr_type", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("scale", "offset", "top"),
    [
        (1 / 65533, 0.5, 1),
        (1 / 65532, 0.49999, 1),
        (1e-4, 0, 1),
        (0.1, 0, 1),
        (0.1, 0.5, 1),
        (100 / 65533, 50, 100),
    ],
)
def test_unpacking_moves_nothing_across_an_edge_or_threshold(
    tmp_path, opener, attr_type, scale, offset, top
):
    codes = np.round((TENTHS * top - offset) / scale).astype("i2")
    attrs = {
        "scale_factor": attr_type(scale),
        "add_offset": attr_type(offset),
        "units": "%" if top > 1 else "1",
    }
    p = opener(write_raw(tmp_path / "a.nc", codes, **attrs)).p
    assert bin_counts(p) == [2] + [1] * 9
    members = p.rename(time="member").to_dataset()
    for op, counts in ((">", 10 - np.arange(11)), (">=", 11 - np.arange(11))):
        np.testing.assert_allclose(members.bride.events(TENTHS * top, op=op).forecast * 11, counts)


def test_coarse_decimal_packing_does_not_round_the_threshold(tmp_path):
    rain = xbride.open_archive(
        write_raw(tmp_path / "a.nc", np.int16([2, 3]), scale_factor=0.1)
    ).rename(time="member")
    assert rain.bride.events(0.254).forecast == 0.5


def test_small_files_are_read_together(hindcast, tmp_path):
    pattern = save([hindcast.isel(init=i) for i in range(6)], tmp_path)
    opened = xbride.open_archive(pattern, whole_series=True)
    assert opened.t2m.data.npartitions == 1
    xr.testing.assert_equal(opened, hindcast)


def test_chunks_are_whole_stored_chunks_with_all_members(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in {"member": 20, "lead": 10, "lat": 360, "lon": 720}.items():
            file.createDimension(dim, size)
        file.createVariable("t", "f4", list(file.dimensions), zlib=True, chunksizes=(1, 1, 90, 720))
    assert xbride.open_archive(tmp_path / "a.nc").t.data.chunksize == (20, 1, 180, 720)
    assert xbride.open_archive(tmp_path / "a.nc", chunks={"lat": 90}).t.data.chunksize[2] == 90


def write_variables(folder, **labels):
    """Files `a.nc` and `b.nc`, each of one variable and with its own value of each label."""
    for i, name in enumerate("ab"):
        coords = {"init": pd.date_range("2020", periods=3)} | {k: v[i] for k, v in labels.items()}
        xr.Dataset({name: ("init", np.zeros(3))}, coords).to_netcdf(folder / f"{name}.nc")
    return folder / "?.nc"


def test_variables_with_different_leads_are_refused_by_name(tmp_path):
    leads = [((), days, {"units": "days"}) for days in (1, 5)]
    with pytest.raises(ValueError, match=r"a\.nc.*b\.nc.*differ in 'lead'"):
        xbride.open_archive(write_variables(tmp_path, lead=leads))


def test_each_variable_keeps_its_own_level(tmp_path):
    levels = [((), level, {"units": "hPa"}) for level in (850, 500)]
    opened = xbride.open_archive(write_variables(tmp_path, level=levels, height=[2, 10]))
    assert (opened.a.level, opened.b.level, opened.b.height) == (850, 500, 10)
    with pytest.raises(ValueError, match="for 500 hPa, but the observed data are for 850"):
        xbride.pair(opened.b, opened.a)


def test_each_variable_keeps_its_own_bounds(tmp_path):
    days = pd.date_range("2020-01-02", periods=3)
    for name, shift in (("begins", 0), ("ends", -1), ("plain", None)):
        data = xr.Dataset({name: ("time", np.zeros(3))}, {"time": days})
        if shift is not None:
            edges = np.stack([days.shift(shift), days.shift(shift + 1)], 1)
            data["bounds"], data.time.attrs["bounds"] = (("time", "nv"), edges), "bounds"
        data.to_netcdf(
            tmp_path / f"{name}.nc", encoding={"time": {"units": "days since 2020-01-01"}}
        )
    opened = xbride.open_archive(tmp_path / "*.nc")
    numbers = xr.DataArray(np.arange(1.0, 7), {"time": pd.date_range("2020-01-01", periods=6)})
    firsts = {name: xbride.pair(opened[name], numbers).observed[0].compute() for name in opened}
    assert firsts == {"begins": 2, "ends": 1, "plain": 2}
