"""Zarr stores, through xarray."""

import re
from typing import Any

import xarray as xr
import zarr
from zarr.storage import LocalStore

from xbride.archive.formats import chosen_group
from xbride.archive.formats.cf import cf_file
from xbride.archive.packing import Packing
from xbride.archive.stored import File, Indexed, Stored


class _CheckedStore(LocalStore):
    """Blosc reads on past the end of a truncated chunk, so its header's length is checked here."""

    blosc: frozenset[str] = frozenset()

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        found: Any = await super().get(key, prototype, byte_range)
        chunk = re.fullmatch(r"(.*?)/(c/)?\d[\d./]*", key)
        checked = found is not None and chunk and chunk[1] in self.blosc
        if checked and int.from_bytes(found[12:16].to_bytes(), "little") != len(found):
            raise OSError(f"its chunk {key} is not as long as its header says")
        return found


def open_zarr(path: str, group: str | None) -> File:
    root = zarr.open_group(path, mode="r")
    arrays = {
        name: own for name, own in root.members(max_depth=None) if isinstance(own, zarr.Array)
    }
    store = _CheckedStore(path, read_only=True)
    store.blosc = frozenset(
        name
        for name, own in arrays.items()
        if "blosc" in str(own.compressors[-1:]).lower() and not own.shards
    )
    filled = sorted({"/" + name.rpartition("/")[0] for name in arrays})
    where = chosen_group(path, group, filled).strip("/") or None
    checked: Any = store  # xarray takes any Zarr store, but is annotated for paths
    raw = xr.open_dataset(
        checked, engine="zarr", group=where, decode_cf=False, consolidated=False, cache=False
    )
    variables = raw.variables

    def stored(name: Any) -> Stored:
        own = variables[name]
        packing = Packing.of(own.attrs, own.dtype)
        return Stored(path, own.shape, packing, Indexed(own), own.encoding.get("chunks"))

    headers = {name: (own.dims, own.dtype, dict(own.attrs)) for name, own in variables.items()}
    return cf_file(path, headers, dict(raw.attrs), lambda name: variables[name].values, stored)
