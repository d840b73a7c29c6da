"""What each reach into another library's internals buys: the package with it, and a copy without.

python benchmarks/internals.py FOLDER [WORD]    # only those whose name has the word
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import xbride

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
    "a second read of dask arrays": (
        "_engine/graph.py",
        "_second_reads(dask_inputs, joint)",
        "{}",
        {
            "serial": from_files(BY_XARRAY, options="variance='serial'"),
            "long": LONG_RECORD,
        },
    ),
    "narrow reads of dask arrays": (
        "_engine/graph_copies.py",
        "if share > 0.5:",
        "if True:",
        {"a median": from_files(BY_XARRAY, "quantile=0.5")},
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


def main(folder: Path, word: str = "") -> None:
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
