"""Dask arrays that xbride did not make: right values, few reads, and few chunks in memory."""

import weakref

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from support import assert_same, no_compute

from xbride._engine import cutting, own_chunks, recipes, tasks

pytestmark = pytest.mark.slow

CALLS = {
    "crps": lambda ds: ds.bride.crps("time"),
    "serial": lambda ds: ds.bride.events(0.5).bride.decompose("time", variance="serial"),
    "median": lambda ds: ds.bride.events(quantile=0.5).bride.decompose("time"),
    "by month": lambda ds: ds.bride.errors("time", by="time.month"),
    "anomalies": lambda ds: ds.bride.anomalies().bride.errors("time"),
}


class Days:
    """Stands for daily files. It counts the reads of the forecast, and those still in memory."""

    def __init__(self, count):
        self.reads = 0
        self.alive = set()
        self.most_alive = 0
        forecast = ("time", "member", "lat", "lon"), self._lazy(count, 4, 6, 5)
        observed = ("time", "lat", "lon"), self._lazy(count, 6, 5)
        time = pd.date_range("2001", periods=count)
        self.data = xr.Dataset({"forecast": forecast, "observed": observed}, {"time": time})

    def __dask_tokenize__(self):
        return id(self)

    def _lazy(self, count, *shape):
        days = da.arange(count, chunks=1).reshape(count, *[1] * len(shape))
        meta = np.empty((0,) * days.ndim, "f4")
        return days.map_blocks(Days._read, self, shape, chunks=(1, *shape), meta=meta)

    @staticmethod
    def _read(day, self, shape):
        block = np.random.default_rng([day.item(), len(shape)]).random((1, *shape), "f4")
        if len(shape) == 3:
            self.reads += 1
            self.alive.add(mark := object())
            weakref.finalize(block, self.alive.discard, mark)
            self.most_alive = max(self.most_alive, len(self.alive))
        return block


@pytest.fixture
def little_memory(monkeypatch):
    """No climatology of 120 days fits."""
    monkeypatch.setattr(tasks, "WINDOW_BYTES", 4000)
    monkeypatch.setattr(recipes, "PART_BYTES", 4000)
    monkeypatch.setattr(cutting, "BAND_BYTES", 4000)
    monkeypatch.setattr(cutting, "ENOUGH_POINTS", 1)
    monkeypatch.setattr(own_chunks, "HELD_BYTES", 4000)


@pytest.mark.filterwarnings("ignore::xbride.VerificationWarning")
@pytest.mark.parametrize("name", CALLS)
def test_each_file_is_read_once_a_pass_and_few_wait_in_memory(name, little_memory):
    days = Days(120)
    with no_compute():
        lazy = CALLS[name](days.data)
    result = lazy.compute()
    assert days.reads <= 2 * 120
    assert days.most_alive <= 20
    assert_same(result, CALLS[name](days.data.compute()))


@pytest.mark.parametrize("name", ["crps", "serial", "median"])
def test_ten_times_the_files_take_at_most_ten_times_the_tasks(name):
    def count(days):
        result = CALLS[name](Days(days).data)
        return len(result.__dask_optimize__(result.__dask_graph__(), result.__dask_keys__()))

    assert count(400) <= 10 * count(40)


def test_what_several_chunks_share_is_not_made_again_for_each():
    days = Days(120)
    lazy = days.data - days.data.mean("time")
    result = lazy.bride.crps("time").compute()
    assert days.reads <= 3 * 120
    assert_same(result, lazy.compute().bride.crps("time"), 1e-5, 1e-7)


def test_chunks_that_are_cut_from_one_read_do_not_each_repeat_it():
    days = Days(60)
    days.data.chunk(lat=1).bride.errors("time").compute()
    assert days.reads <= 2 * 60


def test_a_cluster_reads_opened_files_and_takes_persisted_ones(tmp_path):
    whole = Days(40).data.compute()
    for first in range(0, 40, 10):
        whole.isel(time=slice(first, first + 10)).to_netcdf(tmp_path / f"{first:02}.nc")
    expected = whole.bride.crps("time")
    local = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None, "processes": False}
    with Client(**local), xr.open_mfdataset(f"{tmp_path}/*.nc") as opened:
        for data in (opened, opened.persist(), opened.persist() * 1, opened.isel(lon=[4, 0])):
            assert_same(data.bride.crps("time").compute(), expected.isel(lon=_places(data)))


def _places(data):
    return slice(None) if data.sizes["lon"] == 5 else [4, 0]


def test_one_chunk_of_observations_beside_many_of_the_forecast(little_memory):
    days = Days(60)
    mixed = days.data.assign(observed=days.data.observed.compute().chunk())
    assert_same(CALLS["serial"](mixed).compute(), CALLS["serial"](days.data).compute())
    assert days.most_alive <= 20
