"""Saving a command's result, and printing a short account of it."""

import datetime
import math
import shlex
from collections.abc import Hashable, Sequence
from pathlib import Path
from statistics import NormalDist

import click
import numpy as np
import xarray as xr

from xbride.conventions import roles
from xbride.conventions.stations import areas
from xbride.storage.writing import write_dataset

_FAIR = ("brier_fair_diff", "rps_fair_diff", "crps_fair_diff", "skill_fair")
_SHOWN = (
    *("brier", "rps", "crps", "ignorance", "rel", "res", "unc", "bss", "rpss", "crpss"),
    *("bss_climate", "rpss_climate", "crpss_climate", "brier_diff", "rps_diff", "crps_diff"),
    *(
        "rel_diff",
        "res_diff",
        "skill",
        "auc",
        "roc_auc",
        "spread_error_ratio",
        "ranks_spread_error_ratio",
    ),
)
MOST_ROWS = 60


def save(result: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Write a result with the command that made it."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    command = shlex.join(["xbride", *click.get_current_context().obj])
    write_dataset(result.assign_attrs(history=f"{now}: {command}"), path, overwrite=overwrite)


def counts_of(result: xr.Dataset) -> xr.DataArray:
    return next(own for name, own in result.items() if name == "n" or str(name).endswith("_n"))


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


def print_summary(result: xr.Dataset) -> None:
    """A row for each lead, threshold and group, with the mean by area over the remaining points.

    The mean of the points' standard deviations is the most that the mean's own can be.
    """
    names, members = (
        [name for name in _SHOWN if name in result],
        np.ravel(result.attrs.get("members", 0)),
    )
    if members.min() != members.max():
        names = [name for name in _FAIR if name in result] + names
        click.echo(
            f"The ensembles have {members[0]} and {members[1]} members, so go by the fair scores."
        )
    if not names:
        return
    groups = str(result.attrs.get("by", "")).split()
    rows = (
        roles.find_dim(result, roles.LEAD),
        "threshold",
        "quantile",
        "category",
        "estimator",
        *groups,
    )
    others = [dim for dim in result[names[0]].dims if dim not in rows]
    area, level = areas(result), result.attrs.get("confidence", 0.95)
    by_area = area is not None and set(area.dims) <= set(others)
    weights = area if area is not None and by_area else xr.DataArray(1.0)
    columns = {}
    for name in names:
        value = result[name].compute()
        if not others and f"{name}_lower" in result:
            shown = np.vectorize("{:.4f} [{:.4f}, {:.4f}]".format)(
                value, result[f"{name}_lower"], result[f"{name}_upper"]
            )
        else:
            sd = (
                result[f"{name}_var"].compute() ** 0.5
                if f"{name}_var" in result
                else value * np.nan
            )
            value, sd = (
                own.weighted(weights).mean(others) if others else own for own in (value, sd)
            )
            half = NormalDist().inv_cdf((1 + level) / 2) * sd
            shown = np.vectorize(lambda x, h: f"{x:.4f}" + f" ±{h:.4f}" * bool(h == h))(value, half)
        columns[name] = value.copy(data=shown).reset_coords(drop=True)
    over = f"{'Area-weighted m' if by_area else 'M'}eans over {', '.join(map(str, others))}, with "
    wide = " that hold however the points are correlated" * bool(others)
    click.echo(f"{over if others else 'With '}{level:.0%} intervals{wide}:")
    means = xr.Dataset(columns)
    table = (
        means.to_dataframe().reset_index() if means.dims else means.expand_dims("_").to_dataframe()
    )
    click.echo(table.to_string(index=False, max_rows=MOST_ROWS))
