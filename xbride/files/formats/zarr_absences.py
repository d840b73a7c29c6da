"""Chunks that a Zarr array lacks, and that would pass for values."""

import itertools
import math
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np
import zarr

from xbride.files.formats.direct import by_chunk
from xbride.files.paths import is_url
from xbride.files.stored import Positions
from xbride.meaning.conventions.messages import VerificationWarning, warn

_NEVER_WRITTEN = 2**64 - 1  # in a shard's index


@dataclass(frozen=True)
class Absences:
    """Each file of the array `name` holds `per_file` chunks, along each axis."""

    store: str
    name: str
    metadata: Any
    chunks: tuple[int, ...]
    per_file: tuple[int, ...]
    is_sharded: bool
    read_as: float

    @classmethod
    def of(cls, store: str, array: zarr.Array, read_as: float) -> "Absences | None":
        """Give None if the array itself says that absent chunks are missing values."""
        declared = array.fill_value is not None and array.fill_value != 0
        if (declared and math.isnan(read_as)) or array.dtype.kind == "b":
            return None
        per_file = tuple(np.floor_divide(array.shards or array.chunks, array.chunks).tolist())
        is_sharded = array.shards is not None
        return cls(store, array.path, array.metadata, array.chunks, per_file, is_sharded, read_as)

    @property
    def _grid(self) -> np.ndarray:
        """The number of chunks along each axis."""
        return -(-np.array(self.metadata.shape) // self.chunks)

    def warn_of_all(self) -> None:
        files = np.ndindex(*-(-self._grid // self.per_file))
        if absent := sum(int(self._in_file(at).sum()) for at in files):
            warn(self._message(f"{absent:,} of the {self._grid.prod():,}"))

    def warn_of_those_in(self, positions: Positions, is_fill: np.ndarray) -> None:
        """Only chunks that were read as nothing but the fill value are looked for."""
        for parts in itertools.product(*map(by_chunk, positions, self.chunks)):
            numbers, _, place = zip(*parts, strict=True)
            at, inside = np.divmod(numbers, self.per_file)
            if is_fill[place].all() and self._in_file(tuple(at.tolist()))[tuple(inside)]:
                _warn_from_a_task(self._message("Some"))
                return

    def _in_file(self, at: tuple[int, ...]) -> np.ndarray:
        """Say which of a file's chunks are absent, of those within the array."""
        path = f"{self.store}/{self.name}/{self.metadata.encode_chunk_key(at)}"
        try:
            with fsspec.open(path) if is_url(path) else open(path, "rb") as file:
                absent = self._by_index(file) if self.is_sharded else np.zeros(self.per_file, bool)
        except FileNotFoundError:
            absent = np.ones(self.per_file, bool)
        return absent[tuple(map(slice, self._grid - np.multiply(at, self.per_file)))]

    def _by_index(self, shard: Any) -> np.ndarray:
        """It has an offset and a length for each chunk, and may end in a checksum."""
        layout = self.metadata.codecs[0].to_dict()["configuration"]
        size = 16 * math.prod(self.per_file)
        if layout["index_location"] == "end":
            shard.seek(-size - 4 * (len(layout["index_codecs"]) - 1), 2)
        offsets = np.frombuffer(shard.read(size), np.uint64)[::2]
        return offsets.reshape(self.per_file) == _NEVER_WRITTEN

    def _message(self, how_many: str) -> str:
        taken = "missing" if math.isnan(self.read_as) else f"{self.read_as:g}"
        return (
            f"{how_many} chunks of {self.name.rpartition('/')[2]!r} are not in {self.store!r}, and "
            f"are read as {taken}. Either they were never written, or they held nothing but the "
            "fill_value. Finish the store, or write it with write_empty_chunks=True."
        )


def _warn_from_a_task(message: str) -> None:
    """A worker's own warning would only reach its log."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is no worker
            distributed.get_worker()
            distributed.warn(message, VerificationWarning)
            return
    warn(message)
