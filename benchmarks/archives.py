"""The README's route from files, beside a short xarray script and the limit of reading the bytes.

Usage: python benchmarks/archives.py FOLDER [route] [length] [cores] [scores] [reports]
[findings] [calibration] [anomalies] [graph] [first]

The archives are synthetic, with one file for each monthly start. They are written under FOLDER and
deleted afterwards; `length` needs 10 GB. Times include opening the files, from the page cache.
`findings` also runs an earlier release, if the variable RELEASE has the folder of its source.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask
import deflate
import h5py
import numpy as np
import pandas as pd
import xarray as xr
from timing import fastest, report

import xbride

GLOBAL = (25, 3, 181, 360)  # members, leads, latitudes, longitudes
ONE_LEAD = (25, 1, 181, 360)
SHAPES = ((48, GLOBAL), (24, (51, 6, 181, 360)), (240, (10, 6, 61, 120)))  # with their starts
TERCILES = [1 / 3, 2 / 3]
QUICK = {  # for `xarray.open_mfdataset`
    "combine": "nested",
    "concat_dim": "init",
    "coords": "minimal",
    "compat": "override",
    "join": "override",
}
EVENTS = {
    "a fixed threshold": {"threshold": 289},
    "terciles by month": {"quantile": TERCILES, "by": "init.month"},
}


@contextmanager
def archive(parent: str, starts: int, shape: tuple[int, ...], compressed: bool) -> Iterator[Path]:
    """Compressed, each field is one shuffled zlib chunk."""
    rng, (members, leads, rows, columns) = np.random.default_rng(0), shape
    months = pd.date_range("1901", periods=starts + leads, freq="MS")
    grid = {"lat": np.linspace(-90, 90, rows), "lon": np.arange(columns) * 360 / columns}
    coords = {
        "member": np.arange(members),
        "lead": ("lead", np.arange(leads), {"units": "months"}),
    } | grid
    truth = 288 + 2 * rng.standard_normal((months.size, rows, columns), np.float32)
    noise = 1.5 * rng.standard_normal((members + 64, *shape[1:]), np.float32)
    with tempfile.TemporaryDirectory(dir=parent) as name:

        def save(values: np.ndarray, labels: dict, file: str) -> None:
            data = xr.DataArray(values, labels, list(labels), "t2m", {"units": "K"})
            field = (1,) * (values.ndim - 2) + (rows, columns)
            packing = {"zlib": True, "complevel": 1, "chunksizes": field} if compressed else {}
            data.to_netcdf(Path(name, file), encoding={"t2m": packing})

        for i in range(starts):
            values = (truth[i : i + leads] + 288) / 2 + noise[i % 64 : i % 64 + members]
            save(values[None], {"init": months[[i]]} | coords, f"start_{i:05}.nc")
        save(truth, {"time": months} | grid, "observed.nc")
        yield Path(name)


def paired(folder: Path) -> xr.Dataset:
    return xbride.pair(
        *(xbride.open_archive(folder / name).t2m for name in ("start_*", "observed.nc"))
    )


def verify(folder: Path, event: dict) -> xr.DataArray:
    return paired(folder).bride.events(**event).bride.decompose("init").compute().brier


def by_xarray(folder: Path, event: dict) -> xr.DataArray:
    """The same, from files that xarray opened."""
    with xr.open_mfdataset(sorted(folder.glob("start_*")), **QUICK) as forecast:
        observed = xr.open_dataset(folder / "observed.nc", chunks={"time": 12})
        events = xbride.pair(forecast.t2m, observed.t2m).bride.events(**event)
        return events.bride.decompose("init").compute().brier


def script(folder: Path, event: dict) -> xr.DataArray:
    """The bare score, as one would write it with xarray, dask and `scores`."""
    from scores.probability import brier_score

    chunks = {"lead": 1 if "quantile" in event else -1, "member": -1, "lat": -1, "lon": -1}
    with xr.open_mfdataset(sorted(folder.glob("start_*")), chunks=chunks, **QUICK) as ds:
        forecast, truth = ds.t2m, xr.load_dataset(folder / "observed.nc").t2m
        valid = forecast.init.copy(data=np.arange(forecast.init.size)) + forecast.lead
        observed = truth.isel(time=valid).drop_vars("time").chunk(lead=chunks["lead"])
        if "threshold" in event:
            p, y = (forecast > event["threshold"]).mean("member"), observed > event["threshold"]
        else:

            def above(group: xr.DataArray) -> xr.DataArray:
                group, dims = group.chunk(init=-1), {"init", "member"} & set(group.dims)
                return group > group.quantile(event["quantile"], list(dims), skipna=False)

            p, y = (side.groupby("init.month").map(above) for side in (forecast, observed))
            p = p.mean("member")
        return brier_score(p, y, reduce_dims="init", check_args=False).compute()


def only_bytes(folder: Path) -> None:
    """Reading and inflating on two threads, with nothing else."""

    def read(path: Path) -> None:
        chunks: list = []
        with h5py.File(path) as file:
            size = 4 * np.prod(file["t2m"].shape[-2:])
            if file["t2m"].chunks:
                file["t2m"].id.chunk_iter(chunks.append)
        with path.open("rb", buffering=0) as stream:
            for chunk in chunks:
                deflate.zlib_decompress(
                    os.pread(stream.fileno(), chunk.size, chunk.byte_offset), size
                )
            room = bytearray(size)
            while not chunks and stream.readinto(room):
                pass

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(read, folder.glob("*.nc")))


def route(parent: str) -> None:
    for starts, shape in SHAPES:
        for compressed in (False, True):
            with (
                archive(parent, starts, shape, compressed) as folder,
                dask.config.set(num_workers=2),
            ):
                for name, event in EVENTS.items():
                    jobs = {
                        "xbride": partial(verify, folder, event),
                        "xbride, opened by xarray": partial(by_xarray, folder, event),
                        "the script": partial(script, folder, event),
                    }
                    first, *others = (job() for job in jobs.values())
                    if any(abs(first - other).mean() > 1e-5 for other in others):
                        raise AssertionError("they disagree")
                    seconds = fastest(
                        jobs | {"the bytes alone": partial(only_bytes, folder)}, 3, warm=False
                    )
                    report(
                        f"{starts} × {shape}, {'compressed' if compressed else 'plain'}, {name}",
                        seconds,
                        starts * np.prod(shape),
                    )


MEASURED = """
import resource, sys, time
from xbride.cli import main
def moved():
    return [int(word) for word in open("/proc/self/io").read().split()[1:4:2]]
before, start = moved(), time.perf_counter()
main(sys.argv[1:])
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(time.perf_counter() - start, peak * 1024, *(b - a for a, b in zip(before, moved())))
"""


def command(
    folder: Path, options: str, output: str = "out.zarr", source: str | None = None
) -> tuple[float, ...]:
    """The seconds of `xbride verify`, its peak GB, and its reads and writes in archives.

    Both include the scratch file, which is read nearly as much as it is written. The package is
    the installed one, or that in the folder `source`.
    """
    folder = folder.resolve()
    files = [str(folder / name) for name in ("start_*", "observed.nc")]
    arguments = ["verify", *files, *options.split(), "-o", str(folder / output), "--overwrite"]
    run = ["taskset", "-c", "0,1", sys.executable, "-c", MEASURED, *arguments]
    seconds, peak, *moved = map(
        float,
        subprocess.run(run, check=True, capture_output=True, cwd=source or folder).stdout.split()[
            -4:
        ],
    )
    size = sum(path.stat().st_size for path in folder.glob("*.nc"))
    return seconds, peak / 1e9, *(count / size for count in moved)


def length(parent: str) -> None:
    terciles = "--quantile 1/3,2/3 --by init.month"
    runs = [
        "--threshold 289",
        terciles,
        f"{terciles} --variance serial",
        f"{terciles} --dim init,lat,lon",
        "--quantile 1/3,2/3",
    ]
    for compressed, fewer in itertools.product((False, True), (48, 144)):
        found = []
        for starts in (fewer, 10 * fewer):
            with archive(parent, starts, ONE_LEAD, compressed) as folder:
                if starts == 48:  # so that nothing is compiled while it is timed
                    for run in runs:
                        command(folder, run)
                found.append([command(folder, run) for run in runs])
        print(f"\n{fewer} against {10 * fewer} {'compressed' if compressed else 'plain'} starts")
        for run, short, long in zip(runs, *found, strict=True):
            print(
                f"  {run:56}{short[0]:5.1f} and {long[0]:5.1f} s ({long[0] / short[0]:4.1f}×),",
                f"{short[1]:.2f} and {long[1]:.2f} GB ({long[1] / short[1]:.2f}×),",
                f"reads {short[2]:.2f} and {long[2]:.2f}, writes {short[3]:.2f} and {long[3]:.2f}",
                flush=True,
            )


def cores(parent: str) -> None:
    def on(count: int, job: object) -> None:
        with dask.config.set(num_workers=count):
            job()

    with archive(parent, 48, GLOBAL, compressed=True) as folder:
        for name, event in EVENTS.items():
            jobs = {f"{n} threads": partial(on, n, partial(verify, folder, event)) for n in (2, 1)}
            report(f"48 compressed starts, {name}", fastest(jobs, 5), 48 * np.prod(GLOBAL))
        runs = {"threads": "", "processes": "--workers 2"}
        seconds = {
            name: min(command(folder, f"--threshold 289 {run}")[0] for _ in range(2))
            for name, run in runs.items()
        }
        report("The whole command", seconds, 48 * np.prod(GLOBAL))


def scores(parent: str) -> None:
    """The CRPS from files."""
    for starts in (48, 240):
        with archive(parent, starts, ONE_LEAD, compressed=False) as folder:
            print(
                f"CRPS, {starts} starts: {{:.1f}} s, {{:.2f}} GB, {{:.2f}} reads".format(
                    *command(folder, "--score crps")
                )
            )


def reports(parent: str) -> None:
    """The size and time of a report at 1° with six leads."""
    with archive(parent, 24, (10, 6, 181, 360), compressed=False) as folder:
        values = paired(folder)
        events = values.bride.events(quantile=2 / 3)
        for name, write in (
            ("an event", partial(events.bride.report, values=values)),
            ("no event", values.bride.report),
        ):
            start = time.perf_counter()
            write(page := folder / "global.html")
            seconds = time.perf_counter() - start
            print(f"A report of {name}: {page.stat().st_size / 1e6:.1f} MB in {seconds:.0f} s")


def findings(parent: str) -> None:
    """`verify` with all its findings, beside one without."""
    runs = {"with findings": ("--findings", None), "without": ("--no-findings", None)}
    if "RELEASE" in os.environ:
        runs["the release without"] = "--no-findings", os.environ["RELEASE"]
    events = ["--threshold 289", "--quantile 2/3 --by init.month", "--score crps"]
    archives = [
        (24, (10, 6, 20, 30), False),  # so that nothing is compiled while it is timed
        (24, (10, 6, 181, 360), False),
        (48, GLOBAL, True),
        (240, (10, 6, 61, 120), False),
        (48, ONE_LEAD, False),
        (480, ONE_LEAD, False),
    ]
    for starts, shape, compressed in archives:
        print(f"\n{starts} × {shape}, {'compressed' if compressed else 'plain'}")
        with archive(parent, starts, shape, compressed) as folder:
            for event in events:
                cells = []
                for name, (flag, source) in runs.items():
                    seconds, peak, reads, _ = command(folder, f"{event} {flag}", source=source)
                    cells.append(f"{name} {seconds:5.1f} s, {peak:.2f} GB, {reads:.1f} reads")
                print(f"  {event:32}", "; ".join(cells), flush=True)


def calibration(parent: str) -> None:
    """`verify --calibrate`, beside `verify` of the raw forecast."""
    events = ["--threshold 289", "--quantile 2/3 --by init.month", "--score crps"]
    archives = [
        (72, (10, 6, 20, 30), False),  # so that nothing is compiled while it is timed
        (240, (10, 6, 61, 120), False),
        (288, (25, 2, 61, 120), True),
        (120, (25, 1, 121, 240), False),
        (480, (25, 1, 121, 240), False),
    ]
    for starts, shape, compressed in archives:
        print(f"\n{starts} × {shape}, {'compressed' if compressed else 'plain'}")
        with archive(parent, starts, shape, compressed) as folder:
            for event in events:
                raw, calibrated = (command(folder, event + flag) for flag in ("", " --calibrate"))
                cells = [
                    f"{s:5.1f} s, {gb:.2f} GB, {n:.1f} reads" for s, gb, n, _ in (raw, calibrated)
                ]
                ratio = calibrated[0] / raw[0]
                print(
                    f"  {event:32} raw {cells[0]}; calibrated {cells[1]}; {ratio:.1f}×", flush=True
                )


def anomaly_errors(folder: Path) -> xr.DataArray:
    return (
        paired(folder).bride.anomalies(by="init.month").bride.errors("init").compute().correlation
    )


def anomaly_script(folder: Path) -> xr.DataArray:
    """The bare anomaly correlation, as one would write it with xarray and dask."""
    chunks = {"member": -1, "lead": -1, "lat": -1, "lon": -1}
    with xr.open_mfdataset(sorted(folder.glob("start_*")), chunks=chunks, **QUICK) as ds:
        mean = ds.t2m.mean("member").compute()
    valid = mean.init.copy(data=np.arange(mean.init.size)) + mean.lead
    observed = xr.load_dataset(folder / "observed.nc").t2m.isel(time=valid).drop_vars("time")
    by_month = (side.groupby("init.month") for side in (mean, observed))
    return xr.corr(*(groups - groups.mean() for groups in by_month), "init")


def anomalies(parent: str) -> None:
    """Their errors beside a script, and the command's growth with ten times the starts."""
    for (starts, shape), compressed in itertools.product(SHAPES, (False, True)):
        with archive(parent, starts, shape, compressed) as folder, dask.config.set(num_workers=2):
            jobs = {
                "xbride": partial(anomaly_errors, folder),
                "the script": partial(anomaly_script, folder),
            }
            if abs(jobs["xbride"]() - jobs["the script"]()).max() > 1e-3:
                raise AssertionError("the two disagree")
            title = f"{starts} × {shape}, {'compressed' if compressed else 'plain'}"
            report(title, fastest(jobs, 2, warm=False), starts * np.prod(shape))
    runs = ["--score errors --detrend --by init.month", "--score crps --anomalies"]
    for starts in (48, 48, 480):  # the first may compile
        with archive(parent, starts, ONE_LEAD, compressed=False) as folder:
            for run in runs:
                seconds, peak, reads, _ = command(folder, run)
                print(f"{starts} starts, {run}: {seconds:.1f} s, {peak:.2f} GB, {reads:.2f} reads")


def graph(parent: str) -> None:
    """The graph for 23 TB: 7,305 starts of 51 members, 15 leads and 0.25°, in empty files."""
    import netCDF4

    sizes, days = {"member": 51, "lead": 15, "lat": 721, "lon": 1440}, 7305
    with tempfile.TemporaryDirectory(dir=parent) as name:
        for day in range(-1, days):
            dims = {"init": 1} | sizes if day >= 0 else {"time": days + 15, "lat": 721, "lon": 1440}
            with netCDF4.Dataset(
                Path(name, f"start_{day}.nc" if day >= 0 else "observed.nc"), "w"
            ) as file:
                for dim, size in dims.items():
                    file.createDimension(dim, size)
                    step = 0.25 if dim in ("lat", "lon") else 1
                    file.createVariable(dim, "f4", dim)[:] = step * np.arange(size) + {
                        "init": day,
                        "lat": -90,
                    }.get(dim, 0)
                    file[dim].units = {
                        "lead": "days",
                        "init": "days since 2001-01-01",
                        "time": "days since 2001-01-01",
                    }.get(dim, "1")
                file.createVariable(
                    "t2m",
                    "f4",
                    list(dims),
                    zlib=True,
                    chunksizes=(1,) * (len(dims) - 2) + (721, 1440),
                )
        start = time.perf_counter()
        cases = paired(Path(name))
        print(
            f"{cases.forecast.nbytes / 1e12:.0f} TB opened and paired in "
            f"{time.perf_counter() - start:.0f} s"
        )
        for label, event in EVENTS.items():
            start = time.perf_counter()
            tasks = len(dict(cases.bride.events(**event).bride.decompose("init").__dask_graph__()))
            print(
                f"  {label}: {tasks:,} tasks, built in {time.perf_counter() - start:.0f} s",
                flush=True,
            )


def first(parent: str) -> None:
    """The CPU seconds of a first command, with nothing compiled, and of the next."""
    with archive(parent, 24, (10, 2, 20, 30), compressed=True) as folder:
        for options in (
            "--threshold 289",
            "--quantile 2/3 --by init.month",
            "--quantile 2/3 --by init.month --variance serial --confidence 0.95",
        ):
            with tempfile.TemporaryDirectory(dir=parent) as os.environ["NUMBA_CACHE_DIR"]:
                spent = []
                for _ in range(2):
                    before = sum(os.times()[2:4])
                    command(folder, options, "maps.nc")
                    spent.append(sum(os.times()[2:4]) - before)
            print(f"  {options:70}{spent[0]:5.1f} and {spent[1]:.1f} CPU seconds", flush=True)
        del os.environ["NUMBA_CACHE_DIR"]


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            route,
            length,
            cores,
            scores,
            reports,
            findings,
            calibration,
            anomalies,
            graph,
            first,
        )
    }
    for part in sys.argv[2:] or parts:
        parts[part](sys.argv[1])
