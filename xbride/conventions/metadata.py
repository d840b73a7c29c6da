"""What results say about themselves: their options, the package's and the format's version."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

VERSION = "0.2.0"
FORMAT_VERSION = 1  # of results, summaries and checkpoints; docs/formats.md describes it


def stamp(content: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes that NetCDF and Zarr can both store. Options that are None are left out."""
    versions = {
        "xbride_version": VERSION,
        "xbride_format_version": FORMAT_VERSION,
        "xbride_content": content,
    }
    return versions | {
        name: _storable(value) for name, value in options.items() if value is not None
    }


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
    return xr.Dataset(variables, coords, stamp(content, options))


def is_summary(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("xbride_content") == "summary"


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
    return f"{coord.name} = {label_text(coord.variable)}"


def label_text(label: xr.Variable) -> str:
    """One value with its units, as in "3 days"."""
    value = label.values[()]
    units = label.attrs.get("units", "1")
    if label.dtype.kind == "m":
        value = pd.Timedelta(value) / pd.Timedelta(hours=1)
        units = "h"
    text = str(value)
    if isinstance(value, float | np.floating):
        text = f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return text if units in ("1", "") else f"{text} {units}"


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
