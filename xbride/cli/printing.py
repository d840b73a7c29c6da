"""Saving a command's result, and printing a short account of it."""

import datetime
import math
import shlex
from collections.abc import Hashable, Sequence
from pathlib import Path

import click
import xarray as xr

from xbride.conventions import roles
from xbride.storage.writing import write_dataset

_SHOWN = ("brier", "rel", "res", "unc", "bss", "brier_diff", "rel_diff", "res_diff", "skill")
MOST_ROWS = 60


def save(result: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Write a result with the command that made it."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    command = shlex.join(["xbride", *click.get_current_context().obj])
    write_dataset(result.assign_attrs(history=f"{now}: {command}"), path, overwrite=overwrite)


def print_counts(counts: xr.DataArray, cases: xr.Dataset, dims: Sequence[Hashable]) -> None:
    """How many cases were used, of those that the forecast has."""
    used = int(counts.sum())
    total = math.prod({**cases["forecast"].sizes, **cases["observed"].sizes}.values())
    click.echo(
        f"Cases along {', '.join(map(str, dims))}: {used:,} paired, "
        f"{total - used:,} dropped as missing or in no group"
    )
    if used == 0:
        raise ValueError(
            "No forecast has an observation that is not missing. Check the two inputs."
        )


def print_summary(result: xr.Dataset) -> None:
    """A row for each lead, threshold and group, with the plain mean over the remaining points."""
    names = [name for name in _SHOWN if name in result]
    groups = str(result.attrs.get("by", "")).split()
    rows = (roles.find_dim(result, roles.LEAD), "threshold", "quantile", "estimator", *groups)
    others = [dim for dim in result[names[0]].dims if dim not in rows]
    shown = result[names].reset_coords(drop=True).compute()
    means = shown.fillna(0).sum(others) / shown.count(others).where(lambda count: count > 0)
    if others:
        click.echo(f"Unweighted means over {', '.join(map(str, others))}:")
    table = means.to_dataframe().reset_index() if means.dims else means.to_pandas().to_frame().T
    formats = dict.fromkeys(names, "{:.4f}".format)
    click.echo(table.to_string(index=False, formatters=formats, max_rows=MOST_ROWS))
