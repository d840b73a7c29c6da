"""A table's values as variables along its keys. A combination with no row is NaN."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xbride._engine.lazy import as_variables
from xbride._engine.memory import require_memory
from xbride._engine.recipes import Recipe
from xbride._engine.selections import RecipeSelection, Sizes
from xbride._engine.workspace import Workspace
from xbride.files.chunking import CHUNK_BYTES
from xbride.files.formats.tables.columns import PLACE_NAMES, Columns, plain
from xbride.files.formats.tables.keys import Key, Named, joint_positions
from xbride.files.formats.tables.side_by_side import find_groups
from xbride.files.formats.tables.units import apply_units_column
from xbride.files.formats.tables.values import as_numbers
from xbride.meaning.conventions.messages import counted, warn
from xbride.meaning.conventions.roles import OBSERVED_NAMES
from xbride.pairing.checking.flags import flagged, flags_in, is_usual_flag

# A variable is lazy if it has more than these bytes, and rows for less than this share of them.
SPARSE_BYTES = 2**27
SPARSE_SHARE = 0.1

_OF_ONE_CASE = ("member", "category", "threshold", "quantile")


@dataclass(frozen=True)
class Listed:
    """A variable as a list: `values` has a row for each of the `keys`' positions.

    If it comes from columns that stand `side_by_side` along a dimension, it has a column for each.
    """

    keys: Sequence[Key]
    values: np.ndarray
    attrs: dict[str, str]
    side_by_side: str | None = None

    @property
    def sizes(self) -> Sizes:
        sizes: Sizes = {key.dim: key.size for key in self.keys}
        if self.side_by_side is None:
            return sizes
        return {self.side_by_side: self.values.shape[1], **sizes}

    def without(self, dims: Sequence[str]) -> tuple["Listed", bool]:
        """The least value along `dims`, and whether there is no other."""
        rest = [key for key in self.keys if key.dim not in dims]
        joint = joint_positions(rest, len(self.values))
        groups = pd.DataFrame(self.values, copy=False).groupby(joint, sort=False)
        least = groups.min().to_numpy()
        most = groups.max().to_numpy()
        a_row = np.empty(len(least), int)  # of each group
        a_row[groups.ngroup().to_numpy()] = np.arange(joint.size)
        keys = [replace(key, positions=key.positions[a_row]) for key in rest]
        reduced = replace(self, keys=keys, values=least.reshape(-1, *self.values.shape[1:]))
        return reduced, np.array_equal(least, most, equal_nan=True)

    def without_repeats(self) -> "Listed":
        """What is repeated on each member's row, as the observation is, has no members."""
        listed = self
        for key in self.keys:
            if key.dim in _OF_ONE_CASE and key.size > 1:
                reduced, is_constant = listed.without([key.dim])
                listed = reduced if is_constant else listed
        return listed

    def variable(self) -> xr.Variable:
        count = math.prod(self.sizes.values())
        size = count * self.values.itemsize
        if size > SPARSE_BYTES and self.values.size < SPARSE_SHARE * count:
            return _Scattered(self).variable()
        require_memory(size, "Split the table.")
        values = np.full(list(self.sizes.values()), np.nan, self.values.dtype)
        _put(self.values, [key.positions for key in self.keys], values)
        return xr.Variable(list(self.sizes), values, self.attrs)


class _Scattered(Recipe):
    """Any part of a variable that is mostly missing, made from its list."""

    def __init__(self, listed: Listed) -> None:
        order = np.argsort(listed.keys[0].positions, kind="stable")
        self.positions = {key.dim: key.positions[order] for key in listed.keys}
        self.values = listed.values[order]
        self.attrs = listed.attrs
        self.sizes = {key.dim: key.size for key in listed.keys}
        self.outputs = [(listed.sizes, self.values.dtype)]
        self.token = tokenize(self.positions, self.values)

    def variable(self) -> xr.Variable:
        step, steps = next(iter(self.sizes.items()))
        length = max(1, int(CHUNK_BYTES / self.bytes_read * steps))
        chunks = tuple(np.diff([*range(0, steps, length), steps]).tolist())
        (variable,) = as_variables(self, "table", {step: chunks})
        variable.attrs = self.attrs
        return variable

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        step = next(iter(self.positions))
        ends = np.searchsorted(self.positions[step], [selection[step][0], selection[step][-1] + 1])
        rows = np.arange(*ends)
        for dim, positions in self.positions.items():
            rows = rows[np.isin(positions[rows], selection[dim])]
        places = [np.searchsorted(selection[dim], at[rows]) for dim, at in self.positions.items()]
        shape = [*self.values.shape[1:], *(selection[dim].size for dim in self.positions)]
        result = np.full(shape, np.nan, self.values.dtype)
        _put(self.values[rows], places, result)
        return [result]


def _put(values: np.ndarray, places: Sequence[np.ndarray], into: np.ndarray) -> None:
    """Columns that stand side by side go along the first axis."""
    where: Any = (..., *places)
    into[where] = values.T


def arranged(
    columns: Columns, keys: Sequence[Key], named: Named, warn_of_flags: bool
) -> xr.Dataset:
    """The unused columns of numbers, along the `keys`. An empty one could pass for the forecast."""
    numbers = {}
    for name, column in columns.unused.items():
        if name and (values := as_numbers(column, columns.decimal_comma)) is not None:
            numbers[name] = values
    coords = {name: coord for key in keys for name, coord in key.coords.items()}
    dims = [key.dim for key in keys]

    for coord, usual in PLACE_NAMES.items():
        name = columns.find(usual) or ""
        if "station" in dims and name in numbers:
            by_row = Listed(keys, numbers.pop(name), columns.attrs[name])
            coords[coord] = _by_station(name, by_row)
    apply_units_column(columns, numbers)
    variables = {name: Listed(keys, numbers[name], columns.attrs[name]) for name in numbers}

    for group in find_groups(list(variables), named):
        labels = xr.Variable(group.dim, list(group.columns))
        if group.dim in dims or not coords.setdefault(group.dim, labels).equals(labels):
            continue
        parts = [variables[name] for name in group.columns.values()]
        joined = np.stack([part.values for part in parts]).T
        variables[group.free_name(variables)] = Listed(keys, joined, parts[-1].attrs, group.dim)
        variables = {name: v for name, v in variables.items() if name not in group.replaced}

    for name in variables.keys() & {*coords, *dims}:
        raise ValueError(
            f"The column {name!r} has the name of a label that comes from other columns. Rename "
            "it: as 'hour' if it has the hour of the day."
        )
    variables = {
        name: listed.without_repeats()
        for name, listed in variables.items()
        if plain(name) in OBSERVED_NAMES or not np.isnan(listed.values).all()
    }
    if warn_of_flags:
        _warn_of_flags(variables)
    return xr.Dataset({name: listed.variable() for name, listed in variables.items()}, coords)


def _by_station(name: str, by_row: Listed) -> xr.Variable:
    others = [key.dim for key in by_row.keys if key.dim != "station"]
    least, is_constant = by_row.without(others)
    if not is_constant:
        most, _ = replace(by_row, values=-by_row.values).without(others)
        warn(
            f"The rows of {counted(int((-most.values > least.values).sum()), 'station')} disagree "
            f"on {name!r}, and the least is taken. If they have moved and their places matter, "
            "give each place its own name."
        )
    return least.variable()


def _warn_of_flags(variables: dict[str, Listed]) -> None:
    """A table has no way to declare its flags, and its values are at hand."""
    for name, listed in variables.items():
        ends = np.fmin.reduce(listed.values, None), np.fmax.reduce(listed.values, None)
        if not any(map(is_usual_flag, ends)):
            continue
        flags = [flag for flag in flags_in(listed.values, np.empty(0)) if is_usual_flag(flag)]
        if flags:
            warn(flagged(name, listed.values, flags))
            return
