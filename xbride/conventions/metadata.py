"""What results say about themselves: long names, the package version and the format version."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

VERSION = "0.2.0"
FORMAT_VERSION = 1  # of results, summaries and checkpoints; docs/formats.md describes it

LONG_NAMES = {
    "brier": "Brier score",
    "brier_fair": "fair Brier score",
    "rel": "reliability",
    "res": "resolution",
    "unc": "uncertainty",
    "bss": "Brier skill score",
    "wbv": "within-bin variance",
    "wbc": "twice the within-bin covariance",
    "base_rate": "base rate",
    "n": "number of cases",
    "n_bins": "number of bins chosen",
    "kernel_bandwidth": "kernel bandwidth chosen",
    "rel_pvalue": "p-value of the hypothesis of calibration",
    "brier_diff": "Brier score difference",
    "rel_diff": "reliability difference",
    "res_diff": "resolution difference",
    "skill": "skill against the reference",
    "rps": "ranked probability score",
    "rpss": "ranked probability skill score",
    "rps_fair": "fair ranked probability score",
    "rpss_fair": "fair ranked probability skill score",
    "unc_climate": "score of each stratum's own climate",
    "bss_climate": "Brier skill score against each stratum's climate",
    "rpss_climate": "ranked probability skill score against each stratum's climate",
    "crpss_climate": "CRPS skill score against each stratum's climate",
    "bss_fair_climate": "fair Brier skill score against each stratum's climate",
    "rpss_fair_climate": "fair ranked probability skill score against each stratum's climate",
    "crpss_fair": "fair CRPS skill score",
    "crpss_fair_climate": "fair CRPS skill score against each stratum's climate",
    "brier_fair_diff": "fair Brier score difference",
    "skill_fair": "fair skill against the reference",
    "rps_diff": "ranked probability score difference",
    "rps_fair_diff": "fair ranked probability score difference",
    "crps": "continuous ranked probability score",
    "crps_fair": "fair continuous ranked probability score",
    "crpss": "CRPS skill score",
    "crps_diff": "CRPS difference",
    "crps_fair_diff": "fair CRPS difference",
    "ignorance": "ignorance",
    "within_bins": "what binning leaves of the score",
    "certain_misses": "share of cases that were given no chance",
    "rank_frequency": "frequency of the rank",
    "spread_error_ratio": "spread-error ratio",
    "flatness_pvalue": "p-value of a flat rank histogram",
    "count": "number of cases in the bin",
    "forecast_mean": "mean forecast probability",
    "observed_frequency": "observed frequency",
    "consistency": "observed frequency of a calibrated forecast",
    "hit_rate": "hit rate",
    "false_alarm_rate": "false alarm rate",
    "cutoff": "probability that the forecast must exceed",
    "auc": "area under the ROC curve",
    "value": "relative economic value",
    "potential_value": "relative economic value at the best cutoff",
    "elementary_score": "mean elementary score",
    "refinement": "refinement",
    "discrimination": "discrimination",
    "type2_bias": "type-2 conditional bias",
}
SUFFIXES = {
    "var": "sampling variance of",
    "lower": "lower limit of",
    "upper": "upper limit of",
    "pvalue": "p-value of zero",
}


def long_name(name: str) -> str:
    """The long name of a result variable."""
    if name in LONG_NAMES:
        return LONG_NAMES[name]
    stem, _, suffix = name.rpartition("_")
    return f"{SUFFIXES[suffix]} {LONG_NAMES[stem]}"


def stamp(content: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes that NetCDF and Zarr can both store. Options that are None are left out."""
    own = {
        "xbride_version": VERSION,
        "xbride_format_version": FORMAT_VERSION,
        "xbride_content": content,
    }
    return own | {name: _storable(value) for name, value in options.items() if value is not None}


def result_dataset(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[Hashable, Any],
    content: str,
    options: Mapping[str, Any],
) -> xr.Dataset:
    """Results with their metadata."""
    clashes = variables.keys() & coords.keys()
    if clashes:
        raise ValueError(
            f"The coordinate {min(map(str, clashes))!r} has the name of a result. Rename it."
        )
    for name, variable in variables.items():
        variable.attrs = {"long_name": long_name(name), "units": "1"}
    return xr.Dataset(variables, coords, stamp(content, options))


def require_readable(attrs: Mapping[Any, Any], what: str) -> None:
    """Refuse what a later release wrote in a format that this one does not know."""
    version = int(attrs.get("xbride_format_version", FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{what} has format version {version}, but xbride {VERSION} reads up to version "
            f"{FORMAT_VERSION}. Upgrade xbride."
        )


def _storable(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        items = np.asarray(value)
        if items.dtype.kind not in "fiu":
            return " ".join(map(str, value))
        return items.tolist() if items.size != 1 else items.item()
    return int(value) if isinstance(value, bool) else np.asarray(value).item()


def value_label(coord: xr.DataArray) -> str:
    """One value of a coordinate, as in "lead = 3 days"."""
    value, units = coord.values[()], coord.attrs.get("units", "1")
    if coord.dtype.kind == "m":
        value, units = pd.Timedelta(value) / pd.Timedelta(hours=1), "h"
    text = f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)
    return f"{coord.name} = {text}" + ("" if units in ("1", "") else f" {units}")


def heading(attrs: Mapping[Any, Any]) -> str:
    """The event in words, from a result's attributes."""
    event = re.sub(r" \(climatology [^)]*\)|(?<=field) \w+", "", str(attrs.get("event", "")))
    event = event.replace("0.333333", "1/3").replace("0.666667", "2/3")
    event = re.sub(r"^([<>]=?) (quantile|threshold)\b(?! field)", r"\1 each \2", event)
    if found := re.fullmatch(r"categories(.*?) of \S+ (.*)", event):
        event = f"in categories by {found[2]}{found[1]}"
    for sign, words in ((">=", "at least"), ("<=", "at most"), (">", "above"), ("<", "below")):
        event = words + event.removeprefix(sign) if event.startswith(sign) else event
    text = " ".join(filter(None, [str(attrs.get("quantity") or ""), event]))
    return text[:1].upper() + text[1:]
