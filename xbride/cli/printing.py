"""Saving a command's result, and printing a short account of it."""

import datetime
import itertools
import math
import shlex
from collections.abc import Hashable, Sequence
from pathlib import Path
from statistics import NormalDist

import click
import numpy as np
import xarray as xr

from xbride.cases.pinning import ANOMALIES
from xbride.cli.pooling import counts_of, places_left
from xbride.conventions import roles
from xbride.conventions.stations import areas
from xbride.conventions.titles import labels_of, title
from xbride.conventions.wording import joined
from xbride.storage.writing import write_dataset

# Each line is one table, of those of its variables that a result has.
_FAIR_DIFFERENCES = (
    "brier_fair_diff",
    "rps_fair_diff",
    "crps_fair_diff",
    "rmse_fair_diff",
    "skill_fair",
)
_TABLES = (
    ("brier", "bss", "bss_climate", "bss_fair_climate"),
    ("rps", "rpss", "rpss_climate", "rpss_fair_climate"),
    ("crps", "crpss", "crpss_climate", "crpss_fair_climate"),
    (
        "brier_diff",
        "rps_diff",
        "crps_diff",
        "rmse_diff",
        "mae_diff",
        "interval_score_diff",
        "skill",
    ),
    ("bias", "rmse", "spread"),
    ("correlation", "msss"),
    ("ignorance", "auc", "spread_error_ratio", "interval_score"),
    ("quantile_score", "coverage"),
    ("rel", "res", "unc"),
    ("rel_diff", "res_diff"),
)
_AGAINST_ONE_CLIMATE = ("bss", "rpss", "crpss")
_OF_ANOMALIES = ("correlation", "msss")
_PREFIXES = ("roc_", "ranks_", "errors_", "quantile_score_")  # in a result of several scores
MOST_ROWS = 60


def save(
    result: xr.Dataset, path: Path, overwrite: bool, alongside: xr.Dataset | None = None
) -> None:
    """Write a result with the command that made it."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    command = shlex.join(["xbride", *click.get_current_context().obj])
    stamped = result.assign_attrs(history=f"{now}: {command}")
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


def print_summary(result: xr.Dataset, pooled: xr.Dataset | None = None) -> None:
    """A row for each lead, level, threshold and group: of the `pooled` result if there is one."""
    shown = result if pooled is None else pooled
    shown = shown.rename(_without_prefixes(shown))
    if shown.attrs.get("pooled_over"):  # against one climate, knowing the places would be skill
        shown = shown.drop_vars(_AGAINST_ONE_CLIMATE, errors="ignore")
        if ANOMALIES not in shown.attrs:
            shown = shown.drop_vars(_OF_ANOMALIES, errors="ignore")
    members = np.ravel(shown.attrs.get("members", 0))
    layout = list(_TABLES)
    if members.min() != members.max() and 1 not in members:  # a single value has no fair score
        layout.insert(0, _FAIR_DIFFERENCES)
        sizes = f"The ensembles have {members[0]} and {members[1]} members"
        cause = sizes if members.all() else "Only one system is an ensemble"
        click.echo(f"{cause}, so go by the fair scores.")
    tables = [[name for name in names if _is_known(shown, name)] for names in layout]
    if not any(tables):
        return

    places = places_left(shown, shown)
    if places:
        shown = _means_over(places, shown, [name for names in tables for name in names])
    if about := ", ".join(filter(None, [title(shown), shown.attrs.get("period")])):
        click.echo(about)
    click.echo(_heading(shown, places))
    shown = _with_labels_in_words(shown)
    for names in filter(None, tables):
        cells = xr.Dataset({name: _with_interval(shown, name) for name in names})
        frame = (
            cells.to_dataframe().reset_index()
            if cells.dims
            else cells.expand_dims("_").to_dataframe()
        )
        click.echo(frame.to_string(index=False, max_rows=MOST_ROWS))


def _without_prefixes(result: xr.Dataset) -> dict[str, str]:
    """The plain names of what is printed, with its variance and limits."""
    printed = [name for names in _TABLES for name in names]
    ends = ("", "_var", "_lower", "_upper")
    return {
        prefix + name + end: name + end
        for prefix, name, end in itertools.product(_PREFIXES, printed, ends)
        if prefix + name + end in result
    }


def _with_labels_in_words(result: xr.Dataset) -> xr.Dataset:
    """Of the leads and the events. Other labels are plain enough under their column's name."""
    lead = roles.find_dim(result, roles.LEAD)
    events = ("threshold", "quantile", "category") if "event" in result.attrs else ()
    dims = [dim for dim in (lead, *events) if dim in result.dims]
    worded = result.assign_coords({dim: labels_of(result, dim) for dim in dims})
    return worded if lead is None or "lead" in result.variables else worded.rename({lead: "lead"})


def _is_known(result: xr.Dataset, name: str) -> bool:
    """Single values have no fair score, and no spread."""
    optional = "_fair" in name or name == "spread"
    return name in result and (not optional or bool(result[name].notnull().any()))


def _heading(shown: xr.Dataset, places: Sequence[Hashable]) -> str:
    attrs = shown.attrs
    intervals = f"{attrs.get('confidence', 0.95):.0%} intervals"
    if places:
        return (
            f"Means over {', '.join(map(str, places))}, by area and cases. With no sums by start, "
            f"the {intervals} are bounds, from the points' {attrs['variance']} variances:"
        )
    text = f"{intervals} from the {attrs['variance']} variance"
    if attrs.get("estimated_thresholds"):
        text += ", allowing for the sample quantiles"
    if attrs.get("climate_by"):
        text += f", and skill against the climate of each {joined(attrs['climate_by'].split())}"
    if not attrs.get("pooled_over"):
        return f"With {text}:"
    weights = f" by {attrs['weights']}" if "weights" in attrs else ""
    return f"Pooled over {', '.join(attrs['pooled_over'])}{weights}, with {text}:"


def _means_over(places: Sequence[Hashable], maps: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The mean of the points' standard deviations is the most that the mean's own can be."""
    area = areas(maps)
    means = {}
    cases = counts_of(maps).compute() * (1 if area is None else area)
    for name in names:
        # A skill's mean by its reference's score is the skill of the mean scores.
        reference = "unc_climate" if name.endswith("_climate") else "unc"
        is_skill = name.startswith(("bss", "rpss", "crpss")) and reference in maps
        weights = cases * maps[reference].compute().fillna(0) if is_skill else cases
        means[name] = maps[name].compute().weighted(weights).mean(places)
        if f"{name}_var" in maps:
            deviations = maps[f"{name}_var"].compute() ** 0.5
            means[f"{name}_var"] = deviations.weighted(weights).mean(places) ** 2
    return xr.Dataset(means, attrs=maps.attrs)


def _with_interval(result: xr.Dataset, name: str) -> xr.DataArray:
    value = result[name].compute()
    if f"{name}_lower" in result:
        limits = result[f"{name}_lower"], result[f"{name}_upper"]
        texts = np.vectorize("{:.4f} [{:.4f}, {:.4f}]".format)(value, *limits)
    else:
        z = NormalDist().inv_cdf((1 + result.attrs.get("confidence", 0.95)) / 2)
        half = z * result.get(f"{name}_var", value * np.nan) ** 0.5
        texts = np.vectorize(_plus_or_minus)(value, half)
    return value.copy(data=texts).reset_coords(drop=True)


def _plus_or_minus(value: float, half: float) -> str:
    return f"{value:.4f}" if np.isnan(half) else f"{value:.4f} ±{half:.4f}"
