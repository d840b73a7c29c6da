"""Tallies side by side: of other variables, other starts or other leads."""

import re
from collections.abc import Hashable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbride._engine.memory import require_memory
from xbride._engine.selections import outer
from xbride.meaning.conventions.calendars import show
from xbride.meaning.conventions.event import EVENT_DIMS
from xbride.meaning.conventions.metadata import first_mismatch, stamp
from xbride.scores.scorecards.contents import BY_START, goes_by_event, is_size
from xbride.scores.scorecards.layout import BY_VARIABLE, missing_label, require_tally, whole
from xbride.scores.scorecards.resizing import of_largest_ensembles

_ALIKE = ("scores", "start_dim", "bin_edges")  # attributes
_IN_GIVEN_ORDER = ("system", "variable", "region")


def joined(tallies: Sequence[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    """The sum of all. `names` are for the errors."""
    for tally, name in zip(tallies, names, strict=True):
        require_tally(tally, name)
    parts = [whole(tally.compute()) for tally in tallies]
    require_alike(parts, names)
    parts = of_largest_ensembles(parts)
    attrs = {key: value for part in reversed(parts) for key, value in part.attrs.items()}
    attrs["variance"] = max(part.attrs["variance"] for part in parts)  # "serial", if any is

    bare = _with_same_dims([part.reset_coords(drop=True) for part in parts])
    dims = dict.fromkeys(dim for part in bare for dim in part.dims)
    labels = xr.Dataset(coords={dim: _all_labels(dim, bare, attrs["start_dim"]) for dim in dims})
    _require_apart(bare, names, labels, attrs["start_dim"])
    tables = dict.fromkeys(name for part in bare for name in part)
    sums = {name: _total([part[name] for part in bare if name in part], labels) for name in tables}

    total = labels.assign(sums).assign_attrs(attrs | stamp("tally", {}))
    total = total.assign_coords(_by_variable(parts, total["variable"].values))
    return _with_valid_times(total, parts)


def require_alike(tallies: Sequence[xr.Dataset], names: Sequence[str]) -> None:
    """Tallies must have the same options, and agree on what their shared variables are."""
    if mismatch := first_mismatch(zip(names, map(_facts, tallies), strict=True)):
        first, other = mismatch.values
        raise ValueError(
            f"{mismatch.names} differ {mismatch.fact}: {first!r} and {other!r}. "
            "Tally them from the same systems, with the same options."
        )


def _facts(tally: xr.Dataset) -> dict[str, Any]:
    stated = [key for key in _ALIKE if key in tally.attrs]
    facts = {f"in their {key}": np.asarray(tally.attrs[key]).tolist() for key in stated}
    for dim in ("system", "region"):
        facts[f"in their {dim}s"] = sorted(tally[dim].values.tolist())
    for variable, settings in zip(
        tally["variable"].values.tolist(), tally["settings"].values, strict=True
    ):
        lines = str(settings).splitlines()
        by_name = dict(line.partition(": ")[::2] for line in lines)
        # An ensemble may change its size, but not become a single value or a distribution.
        by_name["members"] = re.sub(r", (?![01]\))\d+\)", ", several)", by_name["members"])
        facts |= {f"for {variable!r} in its {name}": text for name, text in by_name.items()}
        facts[f"for {variable!r} in the options given"] = sorted(by_name)
    return facts


def _with_same_dims(parts: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """A part with no levels, or no thresholds beside quantiles, gets one with a missing label."""
    of_cases = {dim: part[dim] for part in parts for dim in part["count"].dims}
    of_events = {dim: part[dim] for part in parts for dim in EVENT_DIMS if dim in part.dims}

    def completed(table: xr.DataArray) -> xr.DataArray:
        if is_size(table.name) or table.name in BY_START:
            return table
        wanted = of_cases | of_events if goes_by_event(table.name) else of_cases
        lacking = {dim: missing_label(at) for dim, at in wanted.items() if dim not in table.dims}
        return table.expand_dims(lacking)

    return [xr.Dataset({name: completed(part[name]) for name in part}) for part in parts]


def _all_labels(dim: Hashable, parts: Sequence[xr.Dataset], start: Hashable) -> xr.Variable:
    """In order, unless all parts have the same ones."""
    having = [part[dim] for part in parts if dim in part.dims]
    indexes = [labels.to_index() for labels in having]
    distinct = reduce(lambda a, b: a.append(b), indexes).unique()
    if dim == start or (dim not in _IN_GIVEN_ORDER and not distinct.equals(indexes[0])):
        distinct = distinct.sort_values()
    values = np.array(distinct.tolist()) if distinct.inferred_type == "string" else distinct
    return xr.Variable([dim], values, max((labels.attrs for labels in having), key=len))


def _total(tables: Sequence[xr.DataArray], labels: xr.Dataset) -> xr.Variable:
    dims = tables[0].dims
    shape = [labels.sizes[dim] for dim in dims]
    require_memory(8 * np.prod(shape, dtype=float), "Tally fewer variables or starts at a time.")
    total = np.zeros(shape, tables[0].dtype)
    for table in tables:
        place = _place_of(table, dims, labels)
        if is_size(table.name):
            total[place] = np.maximum(total[place], table.transpose(*dims).values)
        else:
            total[place] += table.transpose(*dims).values
    return xr.Variable(dims, total)


def _place_of(table: xr.DataArray, dims: Sequence[Hashable], labels: xr.Dataset) -> Any:
    positions = [labels.indexes[dim].get_indexer(table.indexes[dim]) for dim in dims]
    return outer(positions, tuple(labels.sizes[dim] for dim in dims))


def _require_apart(
    parts: Sequence[xr.Dataset], names: Sequence[str], labels: xr.Dataset, start: Hashable
) -> None:
    dims = parts[0]["count"].dims
    seen = np.zeros([labels.sizes[dim] for dim in dims], bool)
    for part, name in zip(parts, names, strict=True):
        has_cases = part["count"].transpose(*dims) > 0
        place = _place_of(has_cases, dims, labels)
        twice = has_cases & seen[place]
        if twice.any():
            at = twice[dict(zip(dims, np.argwhere(twice.values)[0], strict=True))]
            raise ValueError(
                f"{name} repeats cases of a tally before it, as of {at['variable'].item()!r} at "
                f"{show(at[start].values[()])}. Merge each start once."
            )
        seen[place] |= has_cases.values


def _by_variable(parts: Sequence[xr.Dataset], variables: np.ndarray) -> dict[str, xr.Variable]:
    """The coordinates that describe each variable."""
    coords = {}
    for key in BY_VARIABLE:
        given = pd.concat([part[key].to_series() for part in parts])
        texts = given.to_dict() | given[given != ""].to_dict()
        coords[key] = xr.Variable("variable", [texts[variable] for variable in variables])
    return coords


def _with_valid_times(tally: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    times = [part["valid_time"].reset_coords(drop=True) for part in parts if "valid_time" in part]
    if not times or any(set(each.dims) != set(times[0].dims) for each in times):
        return tally
    valid = reduce(xr.DataArray.combine_first, times)
    valid = valid.reindex({dim: tally[dim] for dim in valid.dims})
    has_holes = valid.dtype.kind == "O" and valid.isnull().any()  # which no file could hold
    return tally if has_holes else tally.assign_coords(valid_time=valid.variable)
