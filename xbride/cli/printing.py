"""Saving a command's result, and printing a short account of it."""

import datetime
import math
import shlex
from collections.abc import Hashable, Sequence
from pathlib import Path

import click
import xarray as xr

from xbride.files.writing import write_dataset


def save(
    result: xr.Dataset, path: Path, overwrite: bool, alongside: xr.Dataset | None = None
) -> None:
    """Write a result with the command that made it."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    command = shlex.join(["xbride", *click.get_current_context().obj])
    earlier = (
        result.attrs.get("history") if result.attrs.get("xbride_content") == "forecast" else None
    )
    stamped = result.assign_attrs(history="\n".join(filter(None, [f"{now}: {command}", earlier])))
    write_dataset(stamped, path, overwrite=overwrite, alongside=alongside)


def print_counts(counts: xr.DataArray, cases: xr.Dataset, dims: Sequence[Hashable]) -> None:
    """How many cases were used, of those that the forecast has."""
    used = int(counts.sum())
    sizes = {**cases["forecast"].sizes, **cases["observed"].sizes}
    total = math.prod(n for dim, n in sizes.items() if dim in dims or dim in counts.dims)
    click.echo(
        f"Cases along {', '.join(map(str, dims))}: {used:,} paired, "
        f"{total - used:,} dropped as missing or in no group"
    )
    if used == 0:
        raise ValueError(
            "No forecast has an observation that is not missing. Check the two inputs."
        )
