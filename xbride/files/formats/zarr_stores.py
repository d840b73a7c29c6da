"""Zarr stores, on disk or by URL. xarray tells the dimensions, and zarr reads the chunks."""

import json
import os
import re
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from xbride._engine.workspace import Workspace
from xbride.files.formats import UnreadableFileError, chosen_group
from xbride.files.formats.cf import cf_file
from xbride.files.formats.zarr_absences import Absences
from xbride.files.formats.zarr_chunks import ChunkFiles, is_whole_blosc
from xbride.files.packing import Packing
from xbride.files.paths import is_url
from xbride.files.stored import File, Positions, Stored, changed, fingerprint, read_by_runs
from xbride.meaning.conventions.messages import warn

_CHUNK_KEY = re.compile(r"(.*?)/(c[./])?\d[\d./]*")


def open_zarr(path: str, group: str | None) -> File:
    seen = fingerprint(path)
    source: Any = (
        FsspecStore.from_url(path, read_only=True)
        if is_url(path)
        else LocalStore(path, read_only=True)
    )
    # A web server need not list its folders. On disk, consolidated metadata may be out of date.
    root = zarr.open_group(source, mode="r", use_consolidated=None if is_url(path) else False)
    members = root.members(max_depth=None)
    arrays = {name: array for name, array in members if isinstance(array, zarr.Array)}
    if is_url(path):
        if not arrays:
            raise UnreadableFileError(
                f"{path!r} lists no arrays. Over HTTP a store needs zarr.consolidate_metadata."
            )
        seen = [zlib.crc32(str(sorted(map(_header, arrays.values()))).encode())]

    store: Any = _CheckedStore(source)
    store.path = path
    store.newest = None if is_url(path) else seen[1]
    store.blosc = frozenset(name for name, array in arrays.items() if _ends_in_blosc(array))
    filled = sorted({"/" + name.rpartition("/")[0] for name in arrays})
    where = chosen_group(path, group, filled).strip("/")
    raw = xr.open_dataset(
        store,
        engine="zarr",
        group=where or None,
        decode_cf=False,
        cache=False,
        consolidated=root.metadata.consolidated_metadata is not None,
        zarr_format=root.metadata.zarr_format,
    )
    variables = {name: raw.variables[name] for name in sorted(raw.variables, key=str)}
    in_group = {name: arrays[f"{where}/{name}".lstrip("/")] for name in variables}
    headers = {
        name: (variable.dims, variable.dtype, _attrs(variable, in_group[name]))
        for name, variable in variables.items()
    }

    def stored(name: Any) -> Stored:
        array = in_group[name]
        _, dtype, attrs = headers[name]
        packing = Packing.of(attrs, dtype)
        fill = _fill_of_absent_chunks(array, packing)
        reader = _Reader(store, array.path, array.metadata.zarr_format, _header(array), fill)
        absences = Absences.of(path, array, _real(fill, packing))
        if is_url(path):
            reader = replace(reader, absences=absences)
            return Stored(path, array.shape, packing, reader, array.chunks)
        if absences is not None:
            absences.warn_of_all()
        files = ChunkFiles.of(path, array, newest=seen[1])
        reader = replace(reader, files=files)
        return Stored(path, array.shape, packing, reader, array.chunks, files.paths)

    file = cf_file(path, headers, dict(raw.attrs), lambda name: variables[name].values, stored)
    return replace(file, fingerprints={path: seen})


class _CheckedStore(WrapperStore):
    """Refuses what was written after the time `newest`, and `blosc` arrays' truncated chunks."""

    path: str = ""
    newest: int | None = None
    blosc: frozenset[str] = frozenset()

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content: Any = await super().get(key, prototype, byte_range)
        if content is None:
            return None
        if self.newest and os.stat(os.path.join(self.path, key)).st_mtime_ns > self.newest:
            raise changed(self.path)
        chunk = _CHUNK_KEY.fullmatch(key)
        checked = chunk and chunk[1] in self.blosc
        if checked and not is_whole_blosc(content[:16].to_bytes(), len(content)):
            raise OSError(f"its chunk {key} is not as long as its header says")
        return content


@dataclass(frozen=True)
class _Reader:
    """Reads an array that still has its `header`. Chunks that are absent hold `fill`."""

    store: _CheckedStore
    name: str
    zarr_format: Any
    header: str
    fill: Any
    files: ChunkFiles | None = None
    absences: Absences | None = None  # on a server, where they are looked for only as it is read

    def __call__(self, positions: Positions, raw: np.ndarray, work: Workspace) -> None:
        if self.files is not None and self.files.read(positions, raw, work):
            return
        try:
            array = zarr.open_array(
                self.store, path=self.name, zarr_format=self.zarr_format, mode="r"
            )
        except FileNotFoundError:
            raise changed(self.store.path) from None
        if _header(array) != self.header:
            raise changed(self.store.path)
        metadata = replace(array.metadata, fill_value=self.fill)
        read_by_runs(zarr.Array(zarr.AsyncArray(metadata, array.store_path)), positions, raw)
        if self.absences is not None:
            self.absences.warn_of_those_in(positions, raw == self.fill)


def _header(array: zarr.Array) -> str:
    return json.dumps(array.metadata.to_dict(), sort_keys=True, default=str)


def _ends_in_blosc(array: zarr.Array) -> bool:
    return "blosc" in str(array.compressors[-1:]).lower() and not array.shards


def _attrs(variable: xr.Variable, array: zarr.Array) -> dict[str, Any]:
    """xarray keeps `_FillValue` in format 2's `fill_value`, which other writers leave at 0.

    That 0 is a value, unless packing makes it another number than zero.
    """
    attrs = dict(variable.attrs)
    if array.metadata.zarr_format == 3 or "_FillValue" not in attrs or array.fill_value:
        return attrs
    if "_FillValue" in array.attrs:
        return attrs | {"_FillValue": array.attrs["_FillValue"]}
    if attrs.get("add_offset") and "missing_value" not in attrs:
        warn(
            f"{array.basename!r} has Zarr's default fill_value of 0, so where it is exactly "
            f"{attrs['add_offset']:g} it is taken as missing. If that is a value, give the array "
            "another fill_value, or a missing_value attribute."
        )
        return attrs
    del attrs["_FillValue"]
    return attrs


def _fill_of_absent_chunks(array: zarr.Array, packing: Packing) -> Any:
    """A chunk is absent if it was never written, or if all of it was the `fill_value`.

    A whole chunk of zeros is a dry day. One of the packing's offset is no weather, so is missing.
    """
    fill = 0 if array.fill_value is None else array.fill_value
    if array.fill_value is None and array.dtype.kind == "f":
        return np.nan
    if fill == 0 and packing.offset and packing.fills:
        return np.array(packing.fills[0]).astype(array.dtype)[()]
    return array.dtype.type(fill)


def _real(code: Any, packing: Packing) -> float:
    return float(packing.unpack(np.array([code]))[0])
