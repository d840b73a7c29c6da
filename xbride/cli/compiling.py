"""`xbride compile`: filling the kernels' cache, by doing the usual work on a few values."""

import itertools
import math
import os
import tempfile
import warnings
import zlib

import click
import numpy as np
import xarray as xr

from xbride import datasets
from xbride._kernels.climates import outcome_counts
from xbride._kernels.compiler.small_work import work_on
from xbride._kernels.stored_bytes import can_inflate, inflate_chunks, read_runs
from xbride.cli.usage import Command
from xbride.pairing.pair import pair
from xbride.scores.registry import SCORES

_FLOATS = ("float32", "float64")


@click.command("compile", cls=Command)
def compile_kernels() -> None:
    """Compile the usual kernels now, for an image or a cluster.

    They are kept for this kind of processor, in NUMBA_CACHE_DIR if that is set. So run it on a
    compute node. It takes a minute or two, and seconds where they are kept already.
    """
    paired = pair(*datasets.hindcast(years=3)).isel(lead=0, lat=slice(3))
    for nbytes in (0, math.inf):  # the versions for small work and for large
        with work_on(nbytes), warnings.catch_warnings(action="ignore"):
            for dtype in _FLOATS:
                _score_values(paired.astype(dtype))
            _score_probabilities()
    _read_stored_bytes()
    click.echo("The kernels are compiled.")


def _score_values(paired: xr.Dataset) -> None:
    threshold = datasets.HINDCAST_THRESHOLD
    paired.bride.verify(threshold=[threshold, threshold + 1], scores=list(SCORES), check=False)
    paired.bride.verify(quantile=[1 / 3, 2 / 3], scores=["brier", "rps"], check=False)
    paired.bride.calibrate()
    paired.bride.events(threshold, neighbourhood=3)
    members_last = paired["forecast"].transpose(..., "member")
    members_last = members_last.copy(data=members_last.values.copy(order="C"))
    paired.assign(forecast=members_last).bride.events(threshold)


def _score_probabilities() -> None:
    issued = datasets.probabilities(times=800).isel(lead=0, lat=[0]).fillna(0)
    for of_forecast, of_outcomes in itertools.product(_FLOATS, (*_FLOATS, "bool")):
        forecast = issued["forecast"].astype(of_forecast)
        observed = issued["observed"].astype(of_outcomes)
        issued.assign(forecast=forecast, observed=observed).bride.verify(check=False)
        _count_outcomes(of_forecast, of_outcomes)


def _count_outcomes(of_forecast: str, of_outcomes: str) -> None:
    """The type of a climate's counts depends on how many cases are pooled."""
    p, y, cells = (np.zeros((1, 1, 1), dtype) for dtype in (of_forecast, of_outcomes, "int16"))
    for dtype in ("uint8", "uint16", "uint32"):
        outcome_counts(p, y, None, (cells, cells), (1, 1), np.dtype(dtype))


def _read_stored_bytes() -> None:
    """Read one number as it is, and inflate one of each usual width."""
    starts = np.zeros(1, int)
    for dtype in map(np.dtype, ("int16", *_FLOATS)):
        packed = zlib.compress(bytes(dtype.itemsize))
        with tempfile.TemporaryFile(buffering=0) as file:
            file.write(packed)
            if hasattr(os, "pread"):
                read_runs(file.fileno(), starts, np.empty(1, dtype))
            if can_inflate():
                sizes = np.array([len(packed)])
                inflate_chunks(file.fileno(), starts, sizes, True, np.empty(1, dtype))
