"""What each reach into another library's internals buys: the package with it, and a copy without.

python benchmarks/internals.py FOLDER [WORD]    # only those whose name has the word

`vectors` holds the kernels against plain Numba.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import xarray as xr
from timing import fastest, report

import xbride
from xbride import core
from xbride._kernels.ensembles.sorting import network
from xbride._kernels.ensembles.terms import CRPS
from xbride.inference.cases.value_terms import Table, ValueTerms
from xbride.meaning.conventions.precision import Slack
from xbride.meaning.forecasts.ensemble import Ensemble

MEASURE = """
import time, numpy as np, xarray as xr, xbride
def paired(forecast): return xbride.pair(forecast, xbride.open_archive("observed.nc"))
{setup}
start = time.perf_counter()
{job}
seconds = time.perf_counter() - start
print(seconds, int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e6)
"""


class Job(NamedTuple):
    """With a cold cache, its time is mostly that of compiling."""

    code: str
    setup: str = ""
    cold: bool = False


def from_files(opened: str, event: str = "0.5", options: str = "") -> Job:
    return Job(
        f"paired({opened}).bride.events({event}).bride.decompose('init', {options}).compute()"
    )


TERCILES = "quantile=[1/3, 2/3], by='init.month'"
PLAIN = "xbride.open_archive('plain_*.nc')"
BY_XARRAY = "xr.open_mfdataset('plain_*.nc', decode_timedelta=True)"
CENTRED = f"(lambda x: x - x.mean('init') + 0.5)({BY_XARRAY})"  # whose chunks depend on each other
FIRST_USE = Job(
    "small.bride.events(quantile=0.5).bride.decompose('init', variance='serial')",
    "small = xbride.pair(*xbride.datasets.hindcast(years=2))",
    cold=True,
)
IN_MEMORY = Job(
    "for _ in range(10): ds.bride.decompose(variance='serial')",
    "ds = xbride.datasets.probabilities(times=3000); ds.bride.decompose(variance='serial')",
)
LONG_RECORD = Job(
    "xbride.decompose(p, p > 0.5, variance='serial').compute()",
    "import dask.array as da; "
    "p = xr.DataArray(da.random.random((30_000, 10_000), chunks=(500, -1)), dims=['time', 'x'])",
)

# The file, the text in it, the text that does without, and the jobs that should show it.
REACHES = {
    "recipes in dask arrays": (
        "_engine/lazy.py",
        "array = _remembering(array, View.of(recipe, i))",
        "pass",
        {
            "a threshold": from_files(PLAIN),
            "serial": from_files(PLAIN, options="variance='serial'"),
            "terciles": from_files(PLAIN, TERCILES),
        },
    ),
    "dask's tasks in ours": (
        "_engine/own_chunks.py",
        "array.npartitions < 2 or",
        "True or",
        {
            "serial": from_files(BY_XARRAY, options="variance='serial'"),
            "a median": from_files(BY_XARRAY, "quantile=0.5"),
            "long": LONG_RECORD,
        },
    ),
    "a second read of dask arrays": (
        "_engine/graph.py",
        "_second_reads(dask_inputs, joint)",
        "{}",
        {"serial": from_files(CENTRED, options="variance='serial'")},
    ),
    "narrow reads of dask arrays": (
        "_engine/graph_copies.py",
        "if share > 0.5:",
        "if True:",
        {"a median": from_files(CENTRED, "quantile=0.5")},
    ),
    "libdeflate": (
        "files/formats/hdf5.py",
        "not can_inflate()",
        "True",
        {"compressed": from_files("xbride.open_archive('zlib_*.nc')")},
    ),
    "Zarr's chunk files": (
        "files/formats/zarr_chunks.py",
        "if self.compressors is None:",
        "if True:",
        {
            "large chunks": from_files("xbride.open_archive('by_lead.zarr')"),
            "small chunks": from_files("xbride.open_archive('by_field.zarr')"),
        },
    ),
    "Numba's reference counts": (
        "_kernels/compiler/gufuncs.py",
        '"_nrt": False',
        '"_nrt": True',
        {"first use": FIRST_USE, "in memory": IN_MEMORY},
    ),
}


def write_archive(folder: Path) -> None:
    """120 weekly starts of 25 members and 3 leads at 1°, which is 2.3 GB."""
    random = np.random.default_rng(0)
    days = pd.date_range("2001-01-01", periods=7 * 121)
    grid = {"lat": np.linspace(-90, 90, 181), "lon": np.arange(360.0)}
    observed = random.random((days.size, 181, 360), "f4")
    xr.DataArray(observed, {"time": days, **grid}, name="t").to_netcdf(folder / "observed.nc")
    labels = {"member": range(25), "lead": pd.to_timedelta([1, 2, 3], "D"), **grid}
    packed = {"t": {"zlib": True, "complevel": 1, "chunksizes": (1, 1, 1, 181, 360)}}
    for i in range(120):
        values = random.random((1, 25, 3, 181, 360), "f4").round(2)
        start = xr.DataArray(values, {"init": days[[7 * i]], **labels}, name="t")
        start.to_netcdf(folder / f"plain_{i:03}.nc")
        if i < 24:
            start.to_netcdf(folder / f"zlib_{i:03}.nc", encoding=packed)
    some = xr.open_mfdataset(sorted(folder.glob("zlib_*"))).drop_encoding()
    some.chunk(member=-1, lead=1).to_zarr(folder / "by_lead.zarr", consolidated=False)
    some.chunk(member=1, lead=1).to_zarr(folder / "by_field.zarr", consolidated=False)


def measured(job: Job, package: Path, folder: Path) -> tuple[float, float]:
    """The least seconds and peak GB of two runs, or three with the one that compiles."""
    runs = []
    for _ in range(2 if job.cold else 3):
        with tempfile.TemporaryDirectory() as cache:
            settings = {"PYTHONPATH": str(package.parent)}
            if job.cold:
                settings["NUMBA_CACHE_DIR"] = cache
            command = [sys.executable, "-c", MEASURE.format(setup=job.setup, job=job.code)]
            done = subprocess.run(
                command, cwd=folder, env=os.environ | settings, capture_output=True, check=True
            )
        runs.append([float(word) for word in done.stdout.split()])
    seconds, peak = np.min(runs, axis=0)
    return seconds, peak


@numba.njit
def plain_bin_sums(p: np.ndarray, y: np.ndarray, bins: int) -> np.ndarray:
    """The table of `core.bin_sums`, from (time, point), with no check of the values."""
    table = np.zeros((p.shape[1], bins, 2, 4))
    for first in range(0, p.shape[1], 256):  # so that the tables stay in the cache
        for t in range(p.shape[0]):
            for k in range(first, min(first + 256, p.shape[1])):
                error = abs(np.float64(p[t, k]) - y[t, k])
                if error == error:
                    b = min(int(p[t, k] * bins), bins - 1)
                    o = int(y[t, k])
                    square = error * error
                    table[k, b, o, 0] += 1
                    table[k, b, o, 1] += error
                    table[k, b, o, 2] += square
                    table[k, b, o, 3] += square * square
    return table


@numba.njit
def plain_crps(members: np.ndarray, y: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Each point's summed CRPS, from (time, member, point), by the kernel's sorting network."""
    times, size, points = members.shape
    sums = np.zeros(points)
    for t in range(times):
        for first in range(0, points, 256):
            tile = members[t, :, first : first + 256].copy()
            for i, j in pairs:
                low, high = tile[i], tile[j]
                for k in range(low.size):
                    low[k], high[k] = min(low[k], high[k]), max(low[k], high[k])
            truth, total = y[t, first:], sums[first:]
            for m in range(size):
                slope = (2 * m + 1 - size) / size**2
                for k in range(tile.shape[1]):
                    distance = np.float64(tile[m, k]) - truth[k]
                    total[k] += abs(distance) * (1 / size) - slope * distance
    return sums


def vectors() -> None:
    """What the explicit vector instructions buy, beside loops that are left to Numba."""
    random = np.random.default_rng(0)
    for times, points in ((30, 65_160), (1000, 8000)):
        p = random.random((times, points), "f4")
        y = (random.random(p.shape, "f4") < p).astype("f4")
        edges = np.linspace(0, 1, 11)
        jobs = {
            "the kernel": partial(core.bin_sums, p.T[:, None], y.T[:, None], None, edges),
            "plain Numba": partial(plain_bin_sums, p, y, 10),
        }
        np.testing.assert_allclose(jobs["the kernel"]()[0].sum(), jobs["plain Numba"]().sum())
        report(f"bin sums of {times} times", fastest(jobs), p.size)
    for size in (11, 51):
        members = random.random((200, size, 2000), "f4")
        y = random.random((200, 2000), "f4")
        blocks = members.transpose(2, 0, 1)[:, None], y.T[:, None]
        terms = ValueTerms(Ensemble(size), *blocks, Slack(0.0, 0.0), None)
        jobs = {
            "the kernel": partial(terms.tables, [Table((CRPS,))], np.zeros(1, int)),
            "plain Numba": partial(plain_crps, members, y, network(size)),
        }
        total = jobs["the kernel"]()[0][..., -1].sum()
        np.testing.assert_allclose(total, jobs["plain Numba"]().sum(), 1e-6)
        report(f"the CRPS of {size} members", fastest(jobs), members.size)


def main(folder: Path, word: str = "") -> None:
    if word in "vectors":
        vectors()
    if not any(word in name for name in REACHES):
        return
    folder.mkdir(exist_ok=True)
    if not (folder / "observed.nc").exists():
        write_archive(folder)
    package = Path(xbride.__file__).parent
    copy = shutil.copytree(package, folder / "without" / "xbride", dirs_exist_ok=True)
    for name, (file, text, replacement, jobs) in REACHES.items():
        if word not in name:
            continue
        source = (package / file).read_text()
        if text not in source:
            raise SystemExit(f"{file} no longer has {text!r}.")
        (copy / file).write_text(source.replace(text, replacement))
        for label, job in jobs.items():
            (seconds, peak), (other_seconds, other_peak) = (
                measured(job, version, folder) for version in (package, copy)
            )
            print(
                f"{name:30}{label:12}{seconds:6.1f} s{peak:5.2f} GB; without:"
                f"{other_seconds / seconds:5.2f}× the time,{other_peak / peak:5.2f}× the memory",
                flush=True,
            )
        shutil.copy2(package / file, copy / file)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), *sys.argv[2:])
