"""A variable of one file, before it has a place in the archive."""

import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import xarray as xr

from xbride._engine.selections import outer
from xbride._engine.workspace import Workspace
from xbride.files.formats import UnreadableFileError, naming
from xbride.files.packing import STORAGE_ATTRS, Packing, real_attrs
from xbride.files.paths import is_url
from xbride.meaning.conventions.calendars import decoded

Positions = Sequence[np.ndarray]  # ascending, along each axis


class Reader(Protocol):
    def __call__(self, positions: Positions, raw: np.ndarray, work: Workspace) -> None:
        """Fill the C-contiguous `raw` with the values as they are stored."""


@dataclass(frozen=True)
class Stored:
    """`chunks` is the shape of what the file can only give whole.

    A store that has a file for each chunk can tell the `files` behind some positions.
    """

    path: str
    shape: tuple[int, ...]
    packing: Packing
    reader: Reader
    chunks: Sequence[int] | None = None
    files: Callable[[Positions], list[str]] | None = None

    def read(self, positions: Positions, out: np.ndarray, work: Workspace) -> None:
        in_place = out.dtype == self.packing.stored and out.flags.c_contiguous
        raw = out if in_place else np.empty(out.shape, self.packing.stored)
        with naming(self.path):
            self.reader(positions, raw, work)
        if (values := self.packing.unpack(raw)) is not out:
            out[...] = values

    def unread(self, dims: Sequence[Hashable], attrs: dict[Any, Any]) -> xr.Variable:
        """A variable with the right shape and attributes, which `joining` replaces."""
        nothing: Any = _Nothing(self.shape, self.packing.dtype)
        return xr.Variable(dims, nothing, real_attrs(attrs), {"stored": self}, fastpath=True)


@dataclass(frozen=True)
class _Nothing:
    """An array's shape and type. Unlike broadcast zeros, it stays small when it is pickled."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __array_namespace__(self) -> Any:
        """Marks it as an array for xarray."""
        return np


def read_by_runs(array: Any, positions: Positions, raw: np.ndarray) -> None:
    """Read the box around the positions, but skip wide gaps along the first axis that has any."""
    for axis, along in enumerate(positions):
        gaps = np.flatnonzero(np.diff(along) > 1) + 1
        if gaps.size and raw.nbytes > 2**16 * gaps.size:
            for run in np.split(np.arange(along.size), gaps):
                part = raw[(*[slice(None)] * axis, slice(run[0], run[-1] + 1))]
                read_by_runs(array, [*positions[:axis], along[run], *positions[axis + 1 :]], part)
            return
    box = np.asarray(array[tuple(slice(along[0], along[-1] + 1) for along in positions)])
    raw[...] = box[outer((along - along[0] for along in positions), box.shape)]


def label(dims: Sequence[Hashable], values: np.ndarray, attrs: dict[Any, Any]) -> xr.Variable:
    """A small variable in memory: unpacked, with dates decoded and text as text."""
    if values.dtype.kind == "S" and values.itemsize == 1 and values.ndim:
        joined = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")
        dims = dims[:-1]
        values = joined.reshape(values.shape[:-1])
    if values.dtype.kind == "S":
        values = np.char.strip(np.char.decode(values, attrs.get("_Encoding", "utf-8"), "replace"))
    elif values.dtype.kind == "T" or (values.dtype.kind == "O" and values.size):
        values = np.array(values.tolist(), str)
    elif values.dtype.kind in "fiu":
        plain = {k: v for k, v in attrs.items() if not k.startswith("valid_")}
        stored = {k: v for k, v in plain.items() if k in STORAGE_ATTRS and np.any(v == v)}  # no NaN
        if (
            stored
            or plain.get("dtype") == "bool"
            or (values.dtype.kind == "f" and (values > 9e36).any())
        ):
            values = Packing.of(plain, values.dtype).unpack(np.array(values))
    return decoded(xr.Variable(dims, np.asarray(values), real_attrs(attrs)))


@dataclass(frozen=True)
class File:
    """One file's variables, of which `labels` are coordinates.

    Making a Dataset takes as long as opening the file, so that is done only where it is needed.
    """

    path: str
    variables: dict[Any, xr.Variable]
    labels: set[Any]
    attrs: dict[Any, Any]
    fingerprints: dict[str, list[int]] = field(default_factory=dict)
    group: str | None = None

    @classmethod
    def of(cls, path: str, dataset: xr.Dataset) -> "File":
        return cls(path, dict(dataset.variables), set(dataset.coords), dataset.attrs)

    @cached_property
    def dataset(self) -> xr.Dataset:
        coords = {
            name: variable for name, variable in self.variables.items() if name in self.labels
        }
        return xr.Dataset(
            {name: self.variables[name] for name in self.data_vars}, coords, self.attrs
        )

    @property
    def data_vars(self) -> list[Any]:
        return [name for name in self.variables if name not in self.labels]

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        return {
            d: n
            for variable in self.variables.values()
            for d, n in zip(variable.dims, variable.shape, strict=True)
        }


def fingerprint(path: str) -> list[int]:
    """The size and the time of last change, of a file or of all files in a store."""
    if is_url(path):  # it has neither
        return []
    folders = os.walk(path, followlinks=True)
    inside = [os.path.join(root, name) for root, _, names in folders for name in names]
    stats = [os.stat(file) for file in inside or [path]]
    return [sum(stat.st_size for stat in stats), max(stat.st_mtime_ns for stat in stats)]


def require_unchanged(path: str, then: Sequence[int]) -> None:
    """Values of a new file under the old one's header would be nonsense."""
    stat = os.stat(path)
    if [stat.st_size, stat.st_mtime_ns] != list(then):
        raise changed(path)


def changed(path: str) -> UnreadableFileError:
    return UnreadableFileError(f"{path!r} has changed since it was opened. Open it again.")
