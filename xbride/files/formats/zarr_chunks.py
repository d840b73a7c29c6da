"""The files of a Zarr array on disk, and reading the plain ones without zarr.

Through zarr a chunk is copied three times, and costs a millisecond in one event loop that all
threads share. benchmarks/internals.py has the gain.
"""

import itertools
import math
import os
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np
import zarr

from xbride._engine.selections import outer
from xbride._engine.workspace import Workspace
from xbride.files.formats.direct import by_chunk, read_kept
from xbride.files.stored import Positions

_COMPRESSORS = ("zstd", "blosc", "gzip", "zlib", "lz4")  # whose streams describe themselves


@dataclass(frozen=True)
class ChunkFiles:
    """`shape` is that of the part in one file. `compressors` is None unless we know the layout."""

    folder: str
    metadata: Any
    shape: tuple[int, ...]
    dtype: np.dtype
    compressors: tuple[str, ...] | None
    header: tuple[int, int]  # the size and time of the array's metadata, at its opening
    newest: int  # the time of the store's last change then

    @classmethod
    def of(cls, store: str, array: zarr.Array, newest: int) -> "ChunkFiles":
        folder = os.path.join(store, array.path)
        return cls(
            folder=folder,
            metadata=array.metadata,
            shape=array.shards or array.chunks,
            dtype=array.dtype,
            compressors=_compressors(array),
            header=_stamp_of_header(folder, array.metadata),
            newest=newest,
        )

    def paths(self, positions: Positions) -> list[str]:
        """Of the files that hold these positions, whether they exist or not."""
        return [path for path, _, _ in self._parts(positions)]

    def read(self, positions: Positions, raw: np.ndarray, work: Workspace) -> bool:
        """Fill `raw`; or give False, if anything is not as expected. zarr then finds out what."""
        if self.compressors is None:
            return False
        try:
            if _stamp_of_header(self.folder, self.metadata) != self.header:
                return False
            for path, inside, place in self._parts(positions):
                self._read_part(path, inside, raw[place], work)
        except (OSError, ValueError, RuntimeError, EOFError, zlib.error):
            return False
        return True

    def _parts(self, positions: Positions) -> Iterator[tuple[str, Positions, tuple[slice, ...]]]:
        """Each file, with the positions in it and their place in the result."""
        for parts in itertools.product(*map(by_chunk, positions, self.shape)):
            numbers, inside, place = zip(*parts, strict=True)
            key = self.metadata.encode_chunk_key(tuple(map(int, numbers)))
            yield os.path.join(self.folder, key), inside, place

    def _read_part(self, path: str, inside: Positions, out: np.ndarray, work: Workspace) -> None:
        if path in work.kept:
            read_kept(work, [path], self.shape, inside, out[None])
            return
        chunk = self._chunk(path)
        out[...] = chunk[outer(inside, self.shape)]
        if out.size < math.prod(self.shape):
            work.offer([path], chunk[None])

    def _chunk(self, path: str) -> np.ndarray:
        with open(path, "rb", buffering=0) as file:
            content = file.readall()
            if os.fstat(file.fileno()).st_mtime_ns > self.newest:
                raise OSError("it has changed")
        for name in self.compressors or ():
            if name == "blosc" and not is_whole_blosc(content[:16], len(content)):
                raise OSError("it is cut short")
            content = numcodecs.get_codec({"id": name}).decode(content)
        return np.frombuffer(content, self.dtype).reshape(self.shape)


def is_whole_blosc(header: bytes, length: int) -> bool:
    """Blosc would read on past the end of a chunk that is cut short."""
    return int.from_bytes(header[12:16], "little") == length


def _stamp_of_header(folder: str, metadata: Any) -> tuple[int, int]:
    stat = os.stat(os.path.join(folder, "zarr.json" if metadata.zarr_format == 3 else ".zarray"))
    return stat.st_size, stat.st_mtime_ns


def _compressors(array: zarr.Array) -> tuple[str, ...] | None:
    """None or one, for native numbers in C order with no filter and no shards."""
    is_plain = array.dtype.kind in "fiu" and array.dtype.isnative and sys.byteorder == "little"
    if not is_plain or not array.ndim or array.filters:
        return None
    described: Any = array.metadata.to_dict()
    if array.metadata.zarr_format == 2:
        names = [compressor.codec_id for compressor in array.compressors]  # type: ignore[union-attr]
        is_plain = described["order"] == "C"
    else:
        first, *rest = described["codecs"]
        names = [codec["name"] for codec in rest]
        endian = first.get("configuration", {}).get("endian", "little")
        is_plain = (first["name"], endian) == ("bytes", "little")
        is_plain &= not described.get("storage_transformers")
    is_known = len(names) <= 1 and all(name in _COMPRESSORS for name in names)
    return tuple(names) if is_plain and is_known else None
