"""What results say about themselves: their options, the package's and the format's version."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

VERSION = "0.3.0"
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


_LISTED_FIRST = ("rel", "rel_var", "res", "res_var", "unc", "unc_var")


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
    first = {name: variables[name] for name in _LISTED_FIRST if name in variables}
    return with_grid_mapping(xr.Dataset(first | dict(variables), coords, stamp(content, options)))


def with_grid_mapping(result: xr.Dataset) -> xr.Dataset:
    """Tie the maps to their projection, if there is just one, in the way that xarray writes."""
    coords = result.coords.variables
    mappings = [name for name in coords if "grid_mapping_name" in coords[name].attrs]
    if len(mappings) == 1 and not holds_sums(result):  # in which it would come back as a sum
        for variable in result.data_vars.variables.values():
            if variable.ndim and "grid_mapping" not in variable.attrs:
                variable.encoding["grid_mapping"] = mappings[0]
    return result


def holds_sums(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("xbride_content") in ("summary", "tally")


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


class Mismatch(NamedTuple):
    """Two sets of stored sums, by their `names`, that have different `values` of one `fact`."""

    fact: str
    names: str
    values: tuple[Any, Any]


def first_mismatch(parts: Iterable[tuple[str, Mapping[str, Any]]]) -> Mismatch | None:
    """Find what forbids joining summaries, tallies or checkpoints, each with its name and facts.

    A part that does not state a fact, as one of an earlier release may not, goes with any value.
    """
    stated: dict[str, tuple[str, Any]] = {}
    for name, facts in parts:
        for fact, value in facts.items():
            first_name, first = stated.setdefault(fact, (name, value))
            if not _is_same(first, value):
                return Mismatch(fact, f"{first_name} and {name}", (first, value))
    return None


def _is_same(first: Any, other: Any) -> bool:
    if not isinstance(first, xr.Variable):
        return bool(first == other)
    return dict(first.sizes) == dict(other.sizes) and first.broadcast_equals(other)


def _storable(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        items = np.asarray(value)
        if items.dtype.kind not in "fiu":
            return " ".join(map(str, value))
        return items.tolist() if items.size != 1 else items.item()
    return int(value) if isinstance(value, bool) else np.asarray(value).item()
