"""A scorecard from files, beside the time that xarray takes just to read the forecasts.

Usage: python benchmarks/scorecards.py FOLDER [speed] [length] [update]

The card has the CRPS, the RMSE and the spread of two variables for four regions, with skill against
the local climate. The archives are synthetic, and are read from the page cache on two threads.
"""

import itertools
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from archives import MEASURED, QUICK
from timing import fastest, report

import xbride

VARIABLES = {"t2m": "K", "msl": "hPa"}
FORMATS = ("Zarr", "NetCDF", "compressed NetCDF")


class Shape(NamedTuple):
    starts: int
    members: int
    leads: int
    rows: int
    columns: int


SHAPES = (Shape(24, 25, 8, 121, 240), Shape(12, 51, 4, 181, 360), Shape(240, 11, 7, 61, 120))


def write_start(folder: Path, form: str, forecast: xr.Dataset, number: int) -> None:
    """Zarr has a chunk for each start and lead. Compressed NetCDF has one for each field."""
    if form == "Zarr":
        mode = {"append_dim": "init"} if number else {}
        forecast.chunk(lead=1).to_zarr(folder / "forecast.zarr", **mode)
        return
    field = (1, 1, 1, forecast.sizes["lat"], forecast.sizes["lon"])
    packing = {"zlib": True, "complevel": 1, "chunksizes": field} if form != "NetCDF" else {}
    encoding = dict.fromkeys(VARIABLES, packing)
    forecast.to_netcdf(folder / f"forecast_{number:05}.nc", encoding=encoding)


@contextmanager
def archive(parent: str, shape: Shape, form: str) -> Iterator[Path]:
    rng = np.random.default_rng(0)
    days = pd.date_range("2020", periods=shape.starts + shape.leads)
    grid = {
        "lat": np.linspace(-90, 90, shape.rows),
        "lon": np.arange(shape.columns) * 360 / shape.columns,
    }
    labels = {
        "lead": pd.to_timedelta(np.arange(shape.leads), "D"),
        "member": np.arange(shape.members),
    }
    truth = 288 + 2 * rng.standard_normal((days.size, *shape[3:]), np.float32)
    noise = 1.5 * rng.standard_normal((shape.leads, shape.members + 64, *shape[3:]), np.float32)

    def dataset(values: np.ndarray, coords: dict) -> xr.Dataset:
        variables = {name: (list(coords), values, {"units": u}) for name, u in VARIABLES.items()}
        return xr.Dataset(variables, coords)

    with tempfile.TemporaryDirectory(dir=parent) as name, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        for i in range(shape.starts):
            known = (truth[i : i + shape.leads, None] + 288) / 2
            values = known + noise[:, i % 64 : i % 64 + shape.members]
            write_start(
                Path(name), form, dataset(values[None], {"init": days[[i]]} | labels | grid), i
            )
        observed = dataset(truth, {"time": days} | grid)
        if form == "Zarr":
            observed.chunk(time=1).to_zarr(Path(name, "observed.zarr"))
        else:
            observed.to_netcdf(Path(name, "observed.nc"))
        yield Path(name)


def scorecard(folder: Path) -> xr.Dataset:
    forecast, observed = (xbride.open_archive(folder / name) for name in ("forecast*", "observed*"))
    return xbride.tally(forecast, observed).bride.scorecard()


def only_reading(folder: Path) -> None:
    """Each chunk is decoded and dropped."""
    paths = sorted(folder.glob("forecast*"))
    if paths[0].suffix == ".zarr":
        forecast = xr.open_zarr(paths[0])
    else:
        whole = dict.fromkeys(("lead", "member", "lat", "lon"), -1)
        forecast = xr.open_mfdataset(paths, chunks=whole, **QUICK)
    with forecast:
        arrays = [forecast[name].data for name in VARIABLES]
        dask.compute([x.map_blocks(lambda block: block[:0, :0, :0, :0, :0].copy()) for x in arrays])


def speed(parent: str) -> None:
    for shape, form in itertools.product(SHAPES, FORMATS):
        with archive(parent, shape, form) as folder, dask.config.set(num_workers=2):
            jobs = {
                "xarray reads the forecasts": partial(only_reading, folder),
                "xbride's scorecard": partial(scorecard, folder),
            }
            report(f"{shape}, {form}", fastest(jobs, 3), len(VARIABLES) * int(np.prod(shape)))


def command(folder: Path, *options: str) -> tuple[float, float]:
    """The seconds and the peak GB of `xbride scorecard`."""
    files = [str(folder / name) for name in ("forecast*", "observed*")]
    arguments = ["scorecard", *files, *options, "-o", str(folder / "card.nc"), "--overwrite"]
    run = ["taskset", "-c", "0,1", sys.executable, "-c", MEASURED, *arguments]
    seconds, peak, *_ = subprocess.run(run, check=True, capture_output=True).stdout.split()[-4:]
    return float(seconds), float(peak) / 1e9


def length(parent: str) -> None:
    for form, fewer in itertools.product(FORMATS[:2], (24, 72)):
        runs = []
        for starts in (fewer, 10 * fewer):
            with archive(parent, Shape(starts, 11, 4, 121, 240), form) as folder:
                runs.append(min(command(folder) for _ in range(2)))
        (short, less), (long, more) = runs
        print(
            f"{form}, {fewer} and {10 * fewer} starts: {short:.1f} and {long:.1f} s",
            f"({long / short:.1f}×), {less:.2f} and {more:.2f} GB ({more / less:.2f}×)",
            flush=True,
        )


def update(parent: str) -> None:
    """The first run with --tally, a run that finds one more start, and one that finds nothing."""
    for form in FORMATS[:2]:
        with archive(parent, Shape(120, 25, 4, 121, 240), form) as folder:
            tally = "--tally", str(folder / "sums.nc")
            runs = {
                "with no tally": [],
                "the first run": [*tally, "--end", "2020-04-28"],
                "one more start": tally,
                "nothing new": tally,
            }
            for name, options in runs.items():
                print(f"{form}, {name}: {command(folder, *options)[0]:.1f} s", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, length, update)}
    for part in sys.argv[2:] or parts:
        parts[part](sys.argv[1])
