import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbride
from xbride.files.formats import netcdf

SHAPE = {"time": 5, "member": 3, "lat": 40, "lon": 70}
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def write(path, dtype="f4", file_format="NETCDF4", unlimited=False, written=5, **options):
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for dim, size in SHAPE.items():
            file.createDimension(dim, None if unlimited and dim == "time" else size)
        file.createVariable("time", "i2", "time")[:5] = np.arange(5)
        values = np.random.default_rng(0).integers(0, 100, (written, *list(SHAPE.values())[1:]))
        file.createVariable("t", dtype, list(SHAPE), **options)[:written] = values
    return path


def as_netcdf4_reads(path, name="t"):
    with netCDF4.Dataset(path) as file:
        values = file[name][...]
    if values.dtype == "i1":  # only some versions of netCDF4 mask unwritten bytes
        values = np.ma.masked_equal(values, netCDF4.default_fillvals["i1"])
    return values.astype(float).filled(np.nan)


@settings(max_examples=120)
@given(
    st.sampled_from(["f4", "f8", "i2", "i1", "i4"]),
    st.sampled_from(FORMATS + ["NETCDF4"] * 6),
    st.booleans(),
    st.sampled_from([5, 5, 5, 3]),
    st.fixed_dictionaries(
        {
            "zlib": st.booleans(),
            "shuffle": st.booleans(),
            "fletcher32": st.sampled_from([False] * 4 + [True]),
        },
        optional={
            "chunksizes": st.tuples(
                *(st.sampled_from([1 + n // 9, n // 2 + 1, n]) for n in SHAPE.values())
            )
        },
    ),
    st.sampled_from(["little", "big"]),
    st.tuples(
        *(
            st.slices(n) | st.lists(st.integers(0, n - 1), min_size=1, max_size=4)
            for n in SHAPE.values()
        )
    ),
)
def test_direct_reads_give_what_netcdf4_does(
    tmp_path_factory, dtype, file_format, unlimited, written, options, endian, keys
):
    if file_format == "NETCDF4":
        dtype, options = (
            np.dtype(dtype).newbyteorder(endian),
            options | {"endian": endian if dtype != "i1" else "native"},
        )
    path = write(
        tmp_path_factory.mktemp("a") / "a.nc",
        dtype,
        file_format,
        unlimited,
        written,
        **options if file_format == "NETCDF4" else {},
    )
    chosen = dict(zip(SHAPE, keys, strict=True))
    found, expected = (
        xbride.open_archive(path).t,
        xr.DataArray(as_netcdf4_reads(path), dims=list(SHAPE)),
    )
    np.testing.assert_array_equal(found, expected)
    if expected.isel(chosen).size:  # a reduction reads the selection itself, and not dask's chunks
        made = xr.Dataset({"forecast": found.isel(chosen)}).bride.events(50).forecast
        np.testing.assert_array_equal(
            made, (expected > 50).where(expected.notnull()).isel(chosen).mean("member")
        )


@pytest.mark.parametrize(
    ("options", "direct"), [({}, True), ({"zlib": True}, True), ({"fletcher32": True}, False)]
)
def test_only_unknown_filters_go_through_the_library(tmp_path, monkeypatch, options, direct):
    opened, calls = xbride.open_archive(write(tmp_path / "a.nc", **options)), []
    monkeypatch.setattr(netcdf, "read_by_runs", lambda *arguments: calls.append(arguments))
    opened.compute()
    assert (not calls) == direct


def test_without_libdeflates_functions_the_library_inflates(tmp_path, monkeypatch):
    monkeypatch.setattr("xbride.files.formats.hdf5.can_inflate", lambda: False)
    monkeypatch.setattr("xbride.files.formats.direct.inflate_chunks", None)
    path = write(tmp_path / "a.nc", zlib=True)
    np.testing.assert_array_equal(xbride.open_archive(path).t, as_netcdf4_reads(path))


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("unlimited", [False, True])
def test_one_lost_byte_is_noticed(tmp_path, file_format, unlimited):
    path = write(tmp_path / "a.nc", "f4", file_format, unlimited)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(OSError, match=r"a\.nc.*truncated"):
        xbride.open_archive(path)


@pytest.mark.parametrize("attrs", [{}, {"variables": "t", "dimensions": "2", "mode": "forecast"}])
def test_a_whole_classic_file_is_not_called_truncated(tmp_path, attrs):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts(attrs)
        file.createDimension("time", None)
        file.createDimension("station", 3)
        file.createVariable("t", "i2", ("time", "station"))[:4] = np.arange(12).reshape(4, 3)
    assert xbride.open_archive(tmp_path / "a.nc").t.values.ravel().tolist() == list(range(12))


def test_a_file_that_changes_after_opening_is_named(tmp_path):
    opened = xbride.open_archive(write(tmp_path / "a.nc"))
    write(tmp_path / "a.nc", "f8")
    with pytest.raises(OSError, match=r"a\.nc.*changed since it was opened"):
        opened.compute()


@pytest.mark.parametrize(
    ("dtype", "attrs", "raw", "expected"),
    [
        ("i2", {"scale_factor": 0.001, "add_offset": 280.0}, [5000], [285, np.nan]),
        ("i8", {"_FillValue": netCDF4.default_fillvals["i8"]}, [1], [1, np.nan]),
        ("u8", {}, [1], [1, np.nan]),
        ("u1", {"scale_factor": 0.01, "valid_range": np.uint8([0, 100])}, [50, 254], [0.5, np.nan]),
        ("u1", {"scale_factor": 1 / 255}, [0, 255], [0, 1]),
        ("f4", {"valid_min": 0.0}, [1, -9], [1, np.nan]),
        (
            "i2",
            {"scale_factor": 0.01, "add_offset": 477.65, "valid_range": np.float32([150, 400])},
            [-19765, 0],
            [280, np.nan],
        ),
        (
            "i2",
            {"scale_factor": 0.01, "add_offset": 477.65, "valid_range": np.int16([150, 400])},
            [-19765, 0],
            [280, np.nan],
        ),
        (
            "i2",
            {"scale_factor": 0.01, "valid_range": np.float32([-32000, 32000])},
            [500, 32001],
            [5, np.nan],
        ),
    ],
)
def test_what_netcdf4_masks_is_missing(tmp_path, dtype, attrs, raw, expected):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 2)
        variable = file.createVariable("t", dtype, "time", fill_value=attrs.get("_FillValue"))
        variable.set_auto_maskandscale(False)
        variable.setncatts({name: value for name, value in attrs.items() if name != "_FillValue"})
        variable[: len(raw)] = raw
    np.testing.assert_allclose(xbride.open_archive(tmp_path / "a.nc").t, expected)


@given(
    st.sampled_from([0.5, 0.1, 0.01, -0.1]),
    st.sampled_from([0, -30, -32, 273.15]),
    st.integers(-400, 100),
    st.integers(1, 700),
    st.sampled_from(["i2", "i4"]),
)
def test_an_integer_valid_range_masks_what_netcdf4_does(
    tmp_path_factory, scale, offset, low, width, dtype
):
    path = tmp_path_factory.mktemp("a") / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", width + 9)
        variable = file.createVariable("t", "i2", "x")
        variable[:] = np.arange(low - 4, low + width + 5)
        limits = np.array([low, low + width], dtype)
        variable.setncatts({"scale_factor": scale, "add_offset": offset, "valid_range": limits})
    np.testing.assert_allclose(xbride.open_archive(path).t, as_netcdf4_reads(path), atol=1e-9)


@pytest.mark.parametrize(
    ("values", "stored", "unsigned"),
    [
        (np.uint8([128, 129, 250]), "i1", "true"),
        (np.uint16([32768, 32769, 65000]), "i2", "true"),
        (np.int8([-5, -1, 5]), "u1", "false"),
    ],
)
@pytest.mark.parametrize("limited", [False, True])
def test_the_declared_sign_holds_for_values_and_limits(tmp_path, values, stored, unsigned, limited):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 3)
        variable = file.createVariable("t", stored, "x")
        variable[:] = values.view(stored)
        variable.setncattr("_Unsigned", unsigned)
        if limited:
            variable.setncatts({"valid_range": values[:2].view(stored)})
    expected = [*values[:2], np.nan if limited else values[2]]
    np.testing.assert_array_equal(xbride.open_archive(tmp_path / "a.nc").t, expected)


STATIONS = xr.Dataset(
    {"t": (("time", "station"), np.ones((40, 3))), "wet": ("time", np.arange(40) > 9)},
    {"time": pd.date_range("2001", periods=40), "station": np.array(["a", "bb", "Zürich"], object)},
)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT", 2, 3])
@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
def test_text_labels_and_booleans_open(tmp_path, kind):
    STATIONS.to_zarr(tmp_path / "a", zarr_format=kind) if kind in (2, 3) else STATIONS.to_netcdf(
        tmp_path / "a", format=kind
    )
    opened = xbride.open_archive(tmp_path / "a")
    xr.testing.assert_equal(opened, STATIONS)
    assert opened.wet.dtype == bool


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
def test_a_truncated_zarr_chunk_is_named(tmp_path, version, compressed):
    data = STATIONS[["t"]].drop_vars("station") + np.random.default_rng(0).random((40, 3))
    data.to_zarr(
        tmp_path / "a",
        zarr_format=version,
        encoding={} if compressed else {"t": {"compressors": None}},
    )
    (chunk,) = (p for p in (tmp_path / "a/t").rglob("*") if p.is_file() and p.name[0] == "0")
    chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(OSError, match="truncated"):
        xbride.open_archive(tmp_path / "a").compute()


@pytest.mark.parametrize("writer", ["to_netcdf", "to_zarr"])
@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
def test_groups_open_or_are_named(tmp_path, writer):
    getattr(STATIONS, writer)(tmp_path / "a", group="first")
    xr.testing.assert_equal(xbride.open_archive(tmp_path / "a"), STATIONS)
    getattr(STATIONS[["t"]] + 1, writer)(tmp_path / "a", group="second", mode="a")
    with pytest.raises(OSError, match=r"groups '/first', '/second'.*group="):
        xbride.open_archive(tmp_path / "a")
    first, second = (xbride.open_archive(tmp_path / "a", group=g).t for g in ("first", "second"))
    assert second.max() == 2
    assert (second - first).mean() == 1  # dask must not take the two for one array


def test_a_file_that_the_user_also_has_open_does_not_crash(tmp_path):
    STATIONS.to_netcdf(tmp_path / "a.nc")
    code = """
import xarray as xr, xbride
look = xr.open_dataset("a.nc")
print([float(xbride.open_archive("a.nc", chunks={"time": 5}).t.sum()) for _ in range(5)])
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip() == str([120.0] * 5), done.stderr


def test_threads_may_open_files_at_once(tmp_path):
    for i in range(40):
        STATIONS.isel(time=[i]).to_netcdf(tmp_path / f"{i}.nc")
    with ThreadPoolExecutor(4) as pool:
        for opened in pool.map(xbride.open_archive, [tmp_path / "*.nc"] * 8):
            xr.testing.assert_equal(opened, STATIONS)
