"""Chunks that a store lacks are warned of, and those of a whole store are not."""

import http.server
import os
import threading
import time
from functools import partial

import pandas as pd
import pytest
import xarray as xr
import zarr

import xbride

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
RAIN = xr.Dataset({"rain": ("time", [5.0] * 7)}, {"time": pd.date_range("2001", periods=7)})
PACKED = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -32768, "chunks": (1,)}


def write(path, rain=RAIN, **encoding):
    rain.to_zarr(path, zarr_format=3, encoding={"rain": PACKED | encoding})
    return path


def test_the_chunks_that_a_shard_lacks_are_counted(tmp_path):
    xbride.open_archive(write(tmp_path / "whole.zarr", shards=(4,)))
    lacking = RAIN.where(RAIN.time.dt.day % 3 != 0, 0)  # zarr leaves out chunks of the fill value
    with pytest.warns(xbride.VerificationWarning, match="2 of the 7 chunks of 'rain'"):
        xbride.open_archive(write(tmp_path / "a.zarr", lacking, shards=(4,)))


def test_a_chunk_that_a_server_lacks_is_warned_of_as_it_is_read(tmp_path):
    os.remove(write(tmp_path / "a.zarr") / "rain/c/1")
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            rain = xbride.open_archive(f"http://127.0.0.1:{server.server_port}/a.zarr").rain
            with pytest.warns(xbride.VerificationWarning, match="Some chunks .* read as 0"):
                rain.compute()
        finally:
            server.shutdown()


def test_keys_with_dots_are_found(tmp_path):
    path = tmp_path / "a.zarr"
    RAIN.drop_vars("rain").to_zarr(path, zarr_format=3, consolidated=False)
    layout = {"shape": (7,), "chunks": (1,), "dtype": "i2", "dimension_names": ["time"]}
    keys = {"name": "default", "separator": "."}
    zarr.create_array(path, name="rain", chunk_key_encoding=keys, **layout)[:] = 5
    assert xbride.open_archive(path).rain.sum() == 35


def test_an_array_may_be_a_link_to_a_newer_one(tmp_path):
    RAIN.drop_vars("rain").to_zarr(tmp_path / "a.zarr", zarr_format=3, consolidated=False)
    time.sleep(0.02)
    os.symlink(write(tmp_path / "b.zarr") / "rain", tmp_path / "a.zarr/rain")
    assert xbride.open_archive(tmp_path / "a.zarr").rain.sum() == 35
