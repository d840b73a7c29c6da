"""xbride beside its peers on arrays in memory, on one thread.

Usage: python benchmarks/speed.py [grid] [short] [ensemble] [quantiles] [crps] [errors] [readme]
    [isotonic] [startup]

Set NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma,+bmi2 to do without AVX-512.
"""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import scores
import xarray as xr
import xskillscore as xs
from model_diagnostics import scoring
from threadpoolctl import threadpool_limits
from timing import fastest, report

import xbride


def probabilities(
    times: int, points: int, time_first: bool = True
) -> tuple[xr.DataArray, xr.DataArray]:
    rng = np.random.default_rng(0)
    shape, dims = (
        ((times, points), ("time", "point")) if time_first else ((points, times), ("point", "time"))
    )
    p = xr.DataArray(rng.random(shape, np.float32), dims=dims)
    return p, (p > rng.random(shape, np.float32)).astype(np.float32)


def _against_peers(times: int, points: int, time_first: bool) -> None:
    p, y = probabilities(times, points, time_first)
    jobs: dict[str, Callable[[], object]] = {
        "xbride.decompose": lambda: xbride.decompose(p, y),
        "reading both arrays once": lambda: (p.values.max(), y.values.max()),
        "xarray ((p - y) ** 2).mean": lambda: ((p - y) ** 2).mean("time"),
        "xskillscore.brier_score": lambda: xs.brier_score(y, p, dim="time"),
        "scores brier_score": lambda: scores.probability.brier_score(p, y, reduce_dims="time"),
    }
    order = "first" if time_first else "last"
    report(f"{times:,} times × {points:,} points, float32, time {order}", fastest(jobs, 4), p.size)


def grid() -> None:
    for times, points in ((1000, 20_000), (360, 65_160), (3650, 2000)):
        for time_first in (True, False):
            _against_peers(times, points, time_first)


def short() -> None:
    for points in (65_160, 1_000_000):
        for time_first in (True, False):
            _against_peers(30, points, time_first)


def _ensembles(*shapes: tuple[int, int, int]) -> Iterator[tuple[str, xr.Dataset]]:
    rng = np.random.default_rng(0)
    for shape in shapes:
        sizes = dict(zip(("time", "member", "point"), shape, strict=True))
        for dims in (("time", "member", "point"), ("time", "point", "member")):
            members = rng.standard_normal([sizes[dim] for dim in dims], np.float32)
            observed = ("time", "point"), rng.standard_normal(shape[::2], np.float32)
            title = " × ".join(f"{sizes[dim]:,} {dim}s" for dim in dims)
            yield title, xr.Dataset({"forecast": (dims, members), "observed": observed})


def ensemble() -> None:
    peer = scores.probability.brier_score_for_ensemble
    for title, ds in _ensembles((200, 51, 10_000), (48, 25, 65_160), (360, 10, 10_000)):
        jobs: dict[str, Callable[[], object]] = {
            "events + decompose": lambda ds=ds: ds.bride.events(0.5).bride.decompose(),
            "reading the members once": ds.forecast.values.max,
            "scores brier_score_for_ensemble": partial(
                peer, ds.forecast, ds.observed, "member", 0.5, reduce_dims=["time"]
            ),
        }
        report(title, fastest(jobs, 3), ds.forecast.size)


def quantiles() -> None:
    levels = [1 / 3, 2 / 3]
    for title, ds in _ensembles((24, 25, 20_000), (30, 10, 40_000), (360, 25, 1500)):
        axes = ds.forecast.get_axis_num(["time", "member"])
        jobs = {
            "events(quantile=), both sides and counting": partial(ds.bride.events, quantile=levels),
            "np.quantile of the members": partial(np.quantile, ds.forecast.values, levels, axes),
        }
        report(title, fastest(jobs, 3), ds.forecast.size)


def crps() -> None:
    peer = scores.probability.crps_for_ensemble
    for title, ds in _ensembles(
        (200, 11, 6000), (200, 25, 3000), (200, 51, 1500), (30, 25, 20_000)
    ):
        jobs = {
            "crps, with components and variances": ds.bride.crps,
            "ranks": ds.bride.ranks,
            "errors": ds.bride.errors,
            "xskillscore.crps_ensemble": partial(
                xs.crps_ensemble, ds.observed, ds.forecast, dim="time"
            ),
            "scores crps_for_ensemble": partial(
                peer, ds.forecast, ds.observed, "member", reduce_dims=["time"]
            ),
        }
        report(title, fastest(jobs, 4), ds.forecast.size)


def errors() -> None:
    for times, points in ((1000, 20_000), (3650, 5000)):
        p, y = probabilities(times, points)
        options: dict[str, dict[str, object]] = {
            "the default": {},
            "variance='serial'": {"variance": "serial"},
            "variance='bootstrap'": {"variance": "bootstrap"},
            "confidence=0.95": {"confidence": 0.95},
            "'serial' with confidence": {"variance": "serial", "confidence": 0.95},
            "pooled and weighted": {"dim": ["time", "point"], "weights": 1 + p[0]},
        }
        jobs = {name: partial(xbride.decompose, p, y, **own) for name, own in options.items()}
        report(f"Error bars, {times:,} times × {points:,} points", fastest(jobs, 4), p.size)


def readme() -> None:
    options = {"estimator": "corrected", "estimated_thresholds": True, "confidence": 0.95}
    for title, ds in _ensembles((1000, 10, 4000), (360, 10, 10_000), (48, 10, 30_000)):
        months = pd.date_range("1900", periods=ds.sizes["time"], freq="MS")
        warm = ds.assign_coords(time=months).bride.events(quantile=2 / 3, by="time.month")
        serial = partial(warm.bride.decompose, variance="serial")
        jobs = {
            "variance='serial' alone": serial,
            "the README's options": partial(serial, **options),
        }
        report(title, fastest(jobs, 4), ds.observed.size)


def isotonic() -> None:
    p, y = probabilities(1000, 1000)

    def loop() -> None:
        for i in range(1000):
            scoring.decompose(
                y.values[:, i], p.values[:, i], scoring_function=scoring.SquaredError()
            )

    jobs = {
        name: partial(xbride.decompose, p, y, bins=name) for name in ("isotonic", "auto", "kernel")
    }
    report(
        "Fitted bins, 1,000 times × 1,000 points",
        fastest({**jobs, "model-diagnostics in a loop": loop}, 3),
        p.size,
    )


def startup() -> None:
    first = "import xbride; xbride.decompose([0.2, 0.7], [0, 1])"
    programs = {
        "import xarray, dask.array, numba": "import xarray, dask.array, numba",
        "import xarray, dask, numba": "import xarray, dask, numba",
        "first result": first,
    }
    seconds = fastest(
        {
            name: partial(subprocess.run, [sys.executable, "-c", code], check=True)
            for name, code in programs.items()
        },
        5,
    )
    print(
        "\nA new process, cache warm",
        *(f"  {name:44}{s:8.2f} s" for name, s in seconds.items()),
        sep="\n",
    )

    print("\nThe graph for chunks of one step")
    for count in (1000, 10_000):
        p = xr.DataArray(da.zeros((count, 100), chunks=(1, 100)), dims=("time", "point"))
        start = time.perf_counter()
        tasks = len(dict(xbride.decompose(p, p * 1).__dask_graph__()))
        print(f"  {count:,} chunks: {tasks:,} tasks in {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (grid, short, ensemble, quantiles, crps, errors, readme, isotonic, startup)
    }
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            parts[name]()
