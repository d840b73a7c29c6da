"""One variable of many files, as a recipe that reads each file's part into its place."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr
from dask.base import tokenize

from xbride._engine.cutting import ChunkIds
from xbride._engine.lazy import as_variables
from xbride._engine.recipes import Recipe
from xbride._engine.selections import Picks, RecipeSelection, Sizes, outer
from xbride._engine.workspace import Workspace
from xbride.files import chunking
from xbride.files.stored import Stored
from xbride.meaning.conventions.precision import Slack

WORTH_A_READ = 2**14  # bytes


@dataclass(frozen=True)
class Placed:
    """One file's variable, and its `places` along the dimensions in which files differ."""

    stored: Stored
    dims: tuple[Hashable, ...]
    places: Picks


class Mosaic(Recipe):
    """`split` are the dimensions along which the files follow each other. The rest is NaN."""

    def __init__(self, files: Sequence[Placed], sizes: Sizes, split: Sequence[Hashable]) -> None:
        self.files = files
        self.sizes = sizes
        self.split = split
        stored = sum(math.prod(file.stored.shape) for file in files)
        self.padded = stored < math.prod(sizes.values())
        types = {file.stored.packing.dtype for file in files}
        if self.padded:
            types.add(np.dtype(np.float32))
        self.outputs = [(sizes, np.result_type(*types))]
        self.owners = np.zeros([sizes[dim] for dim in split], np.int32)
        for i, file in enumerate(files):
            self.owners[outer((file.places[dim] for dim in split), self.owners.shape)] = i
        self.ids = {dim: self._runs(dim, length) for dim, length in self._read_lengths().items()}

    def variable(
        self, first: xr.Dataset, name: Hashable, wishes: Mapping[Hashable, int], identity: object
    ) -> xr.Variable:
        """As a dask array, whose chunks follow the layout of the `first` file."""
        lengths = chunking.choose_chunks(first, name, self.files[0].stored.chunks) | dict(wishes)
        chunks = {}
        for dim in self.sizes:
            ids = self._runs(dim, lengths.get(dim, 1))
            ends = np.flatnonzero(np.diff(ids)) + 1
            chunks[dim] = tuple(np.diff([0, *ends, ids.size]).tolist())
        for dim in self.split[:1]:
            others = math.prod(max(sizes) for other, sizes in chunks.items() if other != dim)
            if dim not in wishes:
                chunks[dim] = chunking.merged(chunks[dim], others * self.outputs[0][1].itemsize)
        self.token = tokenize(identity, str(name), str(chunks))
        (variable,) = as_variables(self, "read", chunks)
        variable.attrs = dict(first.variables[name].attrs)
        variable.encoding = self._slack().encoding
        return variable

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds:
        return ChunkIds(self.ids[dim][picks[dim]])

    def files_at(self, selection: RecipeSelection) -> list[Placed]:
        owners = self.owners[outer((selection[dim] for dim in self.split), self.owners.shape)]
        return [self.files[i] for i in sorted(set(owners.ravel().tolist()))]

    def paths_at(self, selection: RecipeSelection) -> list[str]:
        """The files that a selection reads; of a Zarr store on disk, those of its chunks."""
        paths = []
        for file in self.files_at(selection):
            in_file, _ = self._share_of(file, selection)
            positions = [in_file[dim] for dim in file.dims]
            if all(along.size for along in positions):
                stored = file.stored
                paths += [stored.path] if stored.files is None else stored.files(positions)
        return paths

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        result = np.empty([selection[dim].size for dim in self.sizes], self.outputs[0][1])
        if self.padded:
            result.fill(np.nan)
        for file in self.files_at(selection):
            self._read(file, selection, result, work)
        return [result]

    def _read(
        self, file: Placed, selection: RecipeSelection, result: np.ndarray, work: Workspace
    ) -> None:
        """Put the file's share of the selection into its place in `result`."""
        in_file, in_result = self._share_of(file, selection)
        if not all(positions.size for positions in in_file.values()):
            return

        where = outer(in_result.values(), result.shape)
        is_view = not any(isinstance(part, np.ndarray) for part in where)
        if is_view:
            out = result[where]
        else:
            out = np.empty([in_file[dim].size for dim in self.sizes], result.dtype)
        names = [dim for dim in self.sizes if dim in file.dims]
        squeezed = out[tuple(slice(None) if dim in file.dims else 0 for dim in self.sizes)]
        as_stored = squeezed.transpose([names.index(dim) for dim in file.dims])
        file.stored.read([in_file[dim] for dim in file.dims], as_stored, work)
        if not is_view:
            result[where] = out

    def _share_of(
        self, file: Placed, selection: RecipeSelection
    ) -> tuple[Picks, dict[Hashable, slice | np.ndarray]]:
        """The positions of a selection in one file, and their places in the result."""
        in_file = Picks(selection)
        in_result: dict[Hashable, slice | np.ndarray] = dict.fromkeys(self.sizes, slice(None))
        for dim, places in file.places.items():
            at = np.minimum(np.searchsorted(selection[dim], places), selection[dim].size - 1)
            in_file[dim] = np.flatnonzero(selection[dim][at] == places)
            in_result[dim] = at[in_file[dim]]
        return in_file, in_result

    def _read_lengths(self) -> Sizes:
        """The stored chunks; or with none, enough steps along an axis to be worth a read."""
        stored = self.files[0].stored
        dims = self.files[0].dims
        itemsize = stored.packing.stored.itemsize
        plain = [
            WORTH_A_READ // max(1, itemsize * math.prod(stored.shape[i + 1 :]))
            for i in range(len(dims))
        ]
        sizes = dict(zip(dims, stored.chunks or plain, strict=True))
        return {dim: max(1, sizes.get(dim, 1)) for dim in self.sizes}

    def _runs(self, dim: Hashable, length: int) -> np.ndarray:
        """Number the runs of `length` positions, starting anew in each file."""
        ids = np.arange(self.sizes[dim]) // length
        if dim in self.split:
            for places in (file.places[dim] for file in self.files):
                ids[places] = places[np.arange(places.size) // length * length]
        return ids

    def _slack(self) -> Slack:
        packings = [file.stored.packing for file in self.files]
        slack = reduce(Slack.widest, (packing.slack for packing in packings))
        if {np.dtype("f4"), np.dtype("f8")} <= {packing.dtype for packing in packings}:
            slack = slack.widest(Slack(relative=float(np.finfo("f4").eps) / 2))  # they are widened
        return slack
