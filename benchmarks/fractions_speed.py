"""The fractions skill score from files, beside `fss_2d` of `scores`.

Usage: python benchmarks/fractions_speed.py FOLDER

The archives are synthetic, and are deleted afterwards. Times include opening the files.
"""

import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scores.spatial import fss_2d
from timing import fastest, report

import xbride

SHAPES = ((192, 256), (48, 512), (6, 1536))  # times, and points along a side
WINDOWS = [1, 5, 11, 41, 81]
STEPS_IN_A_FILE = 6


def write(folder: Path, steps: int, side: int) -> None:
    rng = np.random.default_rng(0)
    times = pd.date_range("2020", periods=steps, freq="h")
    grid = {dim: (dim, np.arange(side) / 2, {"units": "km"}) for dim in "yx"}
    for first in range(0, steps, STEPS_IN_A_FILE):
        rain = rng.standard_exponential((STEPS_IN_A_FILE, side, side), np.float32)
        coords = {"time": times[first : first + STEPS_IN_A_FILE], **grid}
        for name, values in (("radar", rain), ("nowcast", np.roll(rain, 3, -1))):
            field = xr.DataArray(values, coords, list(coords), "rain", {"units": "mm"})
            field.to_netcdf(folder / f"{name}_{first:05}.nc")


def ours(folder: Path, windows: list[int]) -> np.ndarray:
    sides = (xbride.open_archive(folder / f"{name}_*.nc") for name in ("nowcast", "radar"))
    events = xbride.pair(*sides).bride.events(2)
    return events.bride.fss(["time", "y", "x"], windows=windows).compute().fss.values


def peer(folder: Path, windows: list[int]) -> np.ndarray:
    """It takes one window at a time, so the files are read beforehand."""
    sides = [
        xr.open_mfdataset(sorted(folder.glob(f"{name}_*.nc"))).rain.load()
        for name in ("nowcast", "radar")
    ]
    score = partial(fss_2d, *sides, event_threshold=2, spatial_dims=("y", "x"))
    return np.array([score(window_size=(width, width)) for width in windows])


def peak_megabytes(folder: Path) -> float:
    tracemalloc.start()
    ours(folder, WINDOWS)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    for steps, side in SHAPES:
        with tempfile.TemporaryDirectory(dir=sys.argv[1]) as name:
            folder = Path(name)
            write(folder, steps, side)
            np.testing.assert_allclose(ours(folder, WINDOWS), peer(folder, WINDOWS), rtol=1e-5)
            jobs = {
                "scores, five windows": partial(peer, folder, WINDOWS),
                "xbride, five windows": partial(ours, folder, WINDOWS),
                "xbride, a window of 3": partial(ours, folder, [3]),
                "xbride, a window of 201": partial(ours, folder, [201]),
            }
            report(f"{steps} times of {side}²", fastest(jobs, 2, warm=False), steps * side**2)
            short = peak_megabytes(folder)
            write(folder, 4 * steps, side)
            print(f"  peak {short:.0f} MB, and {peak_megabytes(folder):.0f} MB for 4× the times")
