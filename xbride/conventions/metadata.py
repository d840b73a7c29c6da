"""What results say about themselves: their options, the package's and the format's version."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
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
