import functools
import http.server
import threading
import warnings

import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import xbride
from xbride.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*Consolidated metadata")

RAIN = np.array([0, 0, 3, 0, 0, 5, 0, 2.0])
DAYS = pd.date_range("2020-01-01", periods=8)
SLASHES = {"name": "v2", "separator": "/"}
PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 273.15, "_FillValue": -32768}


def by_zarr(path, values, chunks=(8,), **attrs):
    """A store as zarr itself writes it, with its default fill_value."""
    group = zarr.open_group(path, mode="w", zarr_format=2)
    time = group.create_array("time", shape=(8,), dtype="i4")
    time[:] = np.arange(8)
    time.attrs.update(_ARRAY_DIMENSIONS=["time"], units="days since 2020-01-01")
    array = group.create_array("v", shape=(8,), dtype=values.dtype, chunks=chunks)
    array[:] = values
    array.attrs.update(_ARRAY_DIMENSIONS=["time"], **attrs)
    return path


@pytest.mark.parametrize("scale", [None, 0.5])
def test_the_default_fill_value_drops_no_dry_day_and_no_first_date(tmp_path, scale):
    values, attrs = (RAIN, {}) if scale is None else (np.int16(RAIN * 2), {"scale_factor": scale})
    opened = xbride.open_archive(by_zarr(tmp_path / "a", values, **attrs))
    xr.testing.assert_equal(opened.v, xr.DataArray(RAIN, {"time": DAYS}))


def test_a_dry_chunk_that_was_left_out_is_dry_and_is_counted(tmp_path):
    with pytest.warns(xbride.VerificationWarning, match="1 of the 4 chunks of 'v'.*read as 0"):
        opened = xbride.open_archive(by_zarr(tmp_path / "a", RAIN, chunks=(2,)))
    np.testing.assert_array_equal(opened.v, RAIN)


def test_a_zero_that_unpacks_to_another_number_is_missing_with_a_warning(tmp_path):
    with pytest.warns(xbride.VerificationWarning, match="exactly 200 it is taken as missing"):
        opened = xbride.open_archive(by_zarr(tmp_path / "a", np.uint8(RAIN), add_offset=200))
    np.testing.assert_array_equal(opened.v, np.where(RAIN, RAIN + 200, np.nan))


@pytest.mark.parametrize(
    ("version", "encoding"), [(2, PACKED), (3, PACKED), (3, PACKED | {"shards": (4,)})]
)
def test_packed_chunks_that_were_never_written_are_missing(tmp_path, version, encoding):
    data = xr.Dataset({"t": ("time", np.full(8, 280.0))})
    encoding = {"t": encoding | {"chunks": (2,)}}
    data.chunk(time=4).to_zarr(tmp_path, compute=False, zarr_format=version, encoding=encoding)
    data.isel(time=slice(4)).to_zarr(tmp_path, region={"time": slice(0, 4)})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xbride.VerificationWarning)
        opened = xbride.open_archive(tmp_path)
    np.testing.assert_allclose(opened.t, [280] * 4 + [np.nan] * 4)
    assert ["read as missing" in str(own.message) for own in caught] == [True] * (version == 3)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("change", ["packing", "values"])
def test_a_store_that_changes_after_opening_is_named(tmp_path, version, change):
    data = xr.Dataset({"t": ("time", 280 + RAIN)})
    data.to_zarr(tmp_path, zarr_format=version, encoding={"t": PACKED})
    opened = xbride.open_archive(tmp_path)
    if change == "packing":
        data.to_zarr(tmp_path, mode="w", encoding={"t": PACKED | {"scale_factor": 0.1}})
    else:
        zarr.open_array(tmp_path / "t", mode="r+")[:4] = 1
    with pytest.raises(OSError, match="changed since it was opened"):
        opened.compute()


@pytest.fixture
def server(tmp_path):
    """Serves `tmp_path` on the loopback interface, with no listings. Paths may be `broken`."""
    broken = set()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            return self.send_error(503) if self.path in broken else super().do_GET()

        def list_directory(self, _):
            self.send_error(404)

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}", broken
        running.shutdown()


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_opens_by_url_and_a_failing_or_changed_one_is_named(tmp_path, server, version):
    address, broken = server
    data = xr.Dataset({"t": ("time", 280 + RAIN)}, {"time": DAYS})
    options = {"store": tmp_path / "a.zarr", "zarr_format": version, "mode": "w"}
    data.to_zarr(**options, encoding={"t": PACKED})
    opened = xbride.open_archive(f"{address}/a.zarr")
    xr.testing.assert_allclose(opened.compute(), data)

    broken |= {"/a.zarr/t/0", "/a.zarr/t/c/0"}
    with pytest.raises(OSError, match=r"a\.zarr' cannot be read \(503"):
        opened.compute()
    broken.clear()
    data.to_zarr(**options, encoding={"t": PACKED | {"scale_factor": 0.1}})
    with pytest.raises(OSError, match="changed since it was opened"):
        opened.compute()
    for name, message in (("b.zarr", "Check the address"), ("a.nc", "Download")):
        with pytest.raises(OSError, match=message):
            xbride.open_archive(f"{address}/{name}")


def test_the_command_takes_a_url(tmp_path, server):
    cases = {"p": ("time", np.full(8, 0.25)), "obs": ("time", 1.0 * (RAIN > 0))}
    xr.Dataset(cases, {"time": DAYS}).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    main(["verify", f"{server[0]}/a.zarr", "-o", str(tmp_path / "out.nc")])
    assert xr.load_dataset(tmp_path / "out.nc").brier == (5 * 0.25**2 + 3 * 0.75**2) / 8


@pytest.mark.parametrize(
    ("zarr_format", "layout", "is_direct"),
    [
        (3, {}, True),
        (3, {"compressors": None}, True),
        (3, {"compressors": zarr.codecs.BloscCodec(shuffle="bitshuffle")}, True),
        (3, {"compressors": zarr.codecs.GzipCodec()}, True),
        (2, {"compressors": numcodecs.Blosc()}, True),
        (2, {"compressors": numcodecs.Zlib(), "chunk_key_encoding": SLASHES}, True),
        (3, {"shards": (6, 4)}, False),
        (3, {"serializer": zarr.codecs.BytesCodec(endian="big")}, False),
        (3, {"filters": zarr.codecs.TransposeCodec(order=(1, 0))}, False),
        (3, {"compressors": [zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec()]}, False),
        (2, {"order": "F"}, False),
        (2, {"dtype": ">f4"}, False),
        (2, {"filters": numcodecs.Shuffle(4)}, False),
    ],
)
def test_chunks_are_read_directly_only_where_that_gives_what_zarr_gives(
    tmp_path, monkeypatch, zarr_format, layout, is_direct
):
    values = np.arange(1, 41, dtype="f4").reshape(8, 5)
    dims = ["time", "x"]
    named = {"dimension_names": dims} if zarr_format == 3 else {}
    group = zarr.open_group(tmp_path / "a", mode="w", zarr_format=zarr_format)
    array = group.create_array(
        "v", shape=(8, 5), chunks=(3, 2), fill_value=np.nan, **{"dtype": "f4"} | named | layout
    )
    array[:] = values
    if zarr_format == 2:
        array.attrs.update(_ARRAY_DIMENSIONS=dims)
    opened = xbride.open_archive(tmp_path / "a").v
    if is_direct:
        monkeypatch.delattr(zarr, "open_array")
    np.testing.assert_array_equal(opened, values)
    np.testing.assert_array_equal(opened[[1, 2, 7], 3:], values[[1, 2, 7], 3:])
