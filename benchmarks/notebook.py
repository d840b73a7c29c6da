"""The notebook's route, on files that xarray opened, beside xarray's mean and xskillscore.

Usage: python benchmarks/notebook.py FOLDER [daily] [monthly] [single]

Each layout is written for a tenth of the days and for all, and is worked on by two threads or by a
cluster of two processes. Opening the files is not timed. Memory is the rise of the peak of all
processes during a call, in a fresh process for each archive. It needs Linux.
"""

import itertools
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import xskillscore
from distributed import Client
from xarray.backends.file_manager import FILE_CACHE

import xbride  # noqa: F401

GRID = {"lat": np.linspace(-89, 89, 120), "lon": np.arange(240) * 1.5}
DAYS = 600
MEMBERS = 10
DAYS_IN_A_FILE = {"daily": 1, "monthly": 30, "single": 10**6}
JOBS: dict[str, Callable[[xr.Dataset], Any]] = {
    "mean": lambda ds: ds[["members", "value"]].mean("time"),
    "decompose": lambda ds: ds.bride.decompose("time", forecast="p", observed="y"),
    "serial": lambda ds: ds.bride.decompose("time", forecast="p", observed="y", variance="serial"),
    "crps": lambda ds: ds.bride.crps("time", forecast="members", observed="value"),
    "median": lambda ds: (
        ds[["members", "value"]]
        .bride.events(quantile=0.5, forecast="members", observed="value")
        .bride.decompose("time")
    ),
    "their brier": lambda ds: xskillscore.brier_score(ds.y, ds.p, member_dim=None, dim="time"),
    "their crps": lambda ds: xskillscore.crps_ensemble(ds.value, ds.members, dim="time"),
}


def write(folder: Path, days: int, days_in_a_file: int, compressed: bool) -> None:
    rng = np.random.default_rng(0)
    shape = tuple(map(len, GRID.values()))
    values = rng.standard_normal((days + MEMBERS, *shape), np.float32).round(2)
    chances = rng.random((days, *shape), np.float32).round(2)
    members = np.lib.stride_tricks.sliding_window_view(values[1:], MEMBERS, 0)
    dims = ("time", *GRID)
    variables = {
        "members": (("time", "member", *GRID), np.moveaxis(members, -1, 1)),
        "value": (dims, values[:days]),
        "p": (dims, chances),
        "y": (dims, (rng.random(chances.shape, np.float32) < chances).astype(np.float32)),
    }
    data = xr.Dataset(variables, {"time": pd.date_range("2001", periods=days), **GRID})
    by_field = {
        name: {"zlib": True, "complevel": 1, "chunksizes": (1,) * (each.ndim - 2) + shape}
        for name, each in data.items()
    }
    for first in range(0, days, days_in_a_file):
        part = data.isel(time=slice(first, first + days_in_a_file))
        part.to_netcdf(folder / f"{first:05}.nc", encoding=by_field if compressed else None)


def peak(forget: bool = False) -> float:
    """Return this process's peak in MB. With `forget`, it starts again from the present size.

    The files are then closed too, or the next call would find its chunks inflated already.
    """
    if forget:
        while FILE_CACHE:
            FILE_CACHE.popitem()[1].close()
        Path("/proc/self/clear_refs").write_text("5")
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def measured(folder: Path, on_cluster: bool) -> pd.DataFrame:
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "security": True}
    with Client(**local) if on_cluster else nullcontext() as client:

        def peaks(forget: bool) -> float:
            return peak(forget) + (sum(client.run(peak, forget).values()) if client else 0)

        data = xr.open_mfdataset(sorted(folder.glob("*.nc")), chunks={"time": 30, "member": -1})
        for _, job in itertools.product(range(2), JOBS.values()):  # which loads the kernels
            job(data.isel(time=slice(3), lat=slice(2))).compute()
        found = {}
        for name, job in JOBS.items():
            before, start = peaks(forget=True), time.perf_counter()
            lazy = job(data)
            lazy.compute()
            found[name] = {
                "seconds": time.perf_counter() - start,
                "memory": peaks(forget=False) - before,
                "tasks": len(lazy.__dask_optimize__(lazy.__dask_graph__(), lazy.__dask_keys__())),
            }
    return pd.DataFrame(found).T


def show(title: str, short: pd.DataFrame, long: pd.DataFrame) -> None:
    seconds = long.seconds
    print(
        f"\n{title}: serial takes {seconds.serial / seconds.decompose:.1f}× the independent;",
        f"decompose {seconds.decompose / seconds['their brier']:.1f}× xskillscore's time,",
        f"and crps {seconds.crps / seconds['their crps']:.1f}×",
    )
    for name in list(JOBS)[:5]:
        growth = long.tasks[name] / short.tasks[name]
        print(
            f"  {name:10}{seconds[name]:6.2f} s; tasks {growth:4.1f}×;",
            f"{short.memory[name]:4.0f} and {long.memory[name]:4.0f} MB",
            flush=True,
        )


def main(parent: str, *layouts: str) -> None:
    fresh = {"max_tasks_per_child": 1, "mp_context": multiprocessing.get_context("spawn")}
    for layout, compressed in itertools.product(layouts or DAYS_IN_A_FILE, (False, True)):
        with (
            tempfile.TemporaryDirectory(dir=parent) as short,
            tempfile.TemporaryDirectory(dir=parent) as long,
            ProcessPoolExecutor(1, **fresh) as pool,
        ):
            folders = Path(short), Path(long)
            for folder, count in zip(folders, (DAYS // 10, DAYS), strict=True):
                write(folder, count, DAYS_IN_A_FILE[layout], compressed)
            for on_cluster in (False, True):
                kind = "compressed" if compressed else "plain"
                title = f"{layout}, {kind}, {'a cluster' if on_cluster else 'threads'}"
                show(title, *pool.map(measured, folders, [on_cluster] * 2))


if __name__ == "__main__":
    main(*sys.argv[1:])
