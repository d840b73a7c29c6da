"""One variable of many files, as a recipe that reads each file's part into its place."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr
from dask.base import tokenize

from xbride.archive import chunking
from xbride.archive.stored import Stored
from xbride.conventions.precision import Slack
from xbride.engine.cutting import Grain, Index, outer
from xbride.engine.lazy import as_variables
from xbride.engine.recipes import Recipe, Sizes
from xbride.engine.workspace import Workspace

WORTH_A_READ = 2**14  # bytes


@dataclass(frozen=True)
class Piece:
    """One file's variable, and its `places` along the dimensions in which files differ."""

    stored: Stored
    dims: tuple[Hashable, ...]
    places: Index


class Mosaic(Recipe):
    """`split` are the dimensions along which the pieces follow each other. The rest is NaN."""

    def __init__(self, pieces: Sequence[Piece], sizes: Sizes, split: Sequence[Hashable]) -> None:
        self.pieces, self.sizes, self.split = pieces, sizes, split
        self.padded = sum(math.prod(piece.stored.shape) for piece in pieces) < math.prod(
            sizes.values()
        )
        types = {piece.stored.packing.dtype for piece in pieces}
        self.outputs = [(sizes, np.result_type(*types, *[np.float32] * self.padded))]
        self.owners = np.zeros([sizes[dim] for dim in split], np.int32)
        for i, piece in enumerate(pieces):
            self.owners[outer((piece.places[dim] for dim in split), self.owners.shape)] = i
        self.codes = {dim: self._codes(dim, self._grains()[dim]) for dim in sizes}

    def variable(
        self, first: xr.Dataset, name: Hashable, wishes: Mapping[Hashable, int], identity: object
    ) -> xr.Variable:
        """As a dask array, whose chunks follow the layout of the `first` file."""
        lengths = chunking.choose_chunks(first, name, self.pieces[0].stored.chunks) | dict(wishes)
        chunks = {}
        for dim in self.sizes:
            codes = self._codes(dim, lengths.get(dim, 1))
            ends = np.flatnonzero(np.diff(codes)) + 1
            chunks[dim] = tuple(np.diff([0, *ends, codes.size]).tolist())
        for dim in self.split[:1]:
            others = math.prod(max(own) for d, own in chunks.items() if d != dim)
            if dim not in wishes:
                chunks[dim] = chunking.merged(chunks[dim], others * self.outputs[0][1].itemsize)
        self.token = tokenize(identity, str(name), str(chunks))
        (variable,) = as_variables(self, "read", chunks)
        variable.attrs, variable.encoding = (
            dict(first.variables[name].attrs),
            self._slack().encoding,
        )
        return variable

    def grain(self, dim: Hashable, index: Index) -> Grain:
        return Grain(self.codes[dim][index[dim]])

    def pieces_at(self, index: Index) -> list[Piece]:
        owners = self.owners[outer((index[dim] for dim in self.split), self.owners.shape)]
        return [self.pieces[i] for i in sorted(set(owners.ravel().tolist()))]

    def make(self, index: Index, blocks: list[xr.Variable], work: Workspace) -> list[np.ndarray]:
        result = np.empty([index[dim].size for dim in self.sizes], self.outputs[0][1])
        if self.padded:
            result.fill(np.nan)
        for piece in self.pieces_at(index):
            inside = dict(index)
            places: dict[Hashable, slice | np.ndarray] = dict.fromkeys(self.sizes, slice(None))
            for dim, own in piece.places.items():
                at = np.minimum(np.searchsorted(index[dim], own), index[dim].size - 1)
                inside[dim] = np.flatnonzero(index[dim][at] == own)
                places[dim] = at[inside[dim]]
            if not all(own.size for own in inside.values()):
                continue
            where = outer(places.values(), result.shape)
            direct = not any(isinstance(part, np.ndarray) for part in where)
            out = (
                result[where]
                if direct
                else np.empty([inside[d].size for d in self.sizes], result.dtype)
            )
            names = [dim for dim in self.sizes if dim in piece.dims]
            own_axes = out[tuple(slice(None) if dim in piece.dims else 0 for dim in self.sizes)]
            ordered = own_axes.transpose([names.index(dim) for dim in piece.dims])
            piece.stored.read([inside[dim] for dim in piece.dims], ordered, work)
            if not direct:
                result[where] = out
        return [result]

    def _grains(self) -> dict[Hashable, int]:
        """The stored chunks; or with none, enough steps along an axis to be worth a read."""
        stored, dims = self.pieces[0].stored, self.pieces[0].dims
        each = stored.packing.stored.itemsize
        plain = [
            WORTH_A_READ // max(1, each * math.prod(stored.shape[i + 1 :]))
            for i in range(len(dims))
        ]
        sizes = dict(zip(dims, stored.chunks or plain, strict=True))
        return {dim: max(1, sizes.get(dim, 1)) for dim in self.sizes}

    def _codes(self, dim: Hashable, length: int) -> np.ndarray:
        """Number the runs of `length` positions, starting anew in each file."""
        codes = np.arange(self.sizes[dim]) // length
        if dim in self.split:
            for places in (piece.places[dim] for piece in self.pieces):
                codes[places] = places[np.arange(places.size) // length * length]
        return codes

    def _slack(self) -> Slack:
        packings = [piece.stored.packing for piece in self.pieces]
        slack = reduce(Slack.widest, (packing.slack for packing in packings))
        if {np.dtype("f4"), np.dtype("f8")} <= {packing.dtype for packing in packings}:
            slack = slack.widest(Slack(relative=float(np.finfo("f4").eps) / 2))  # they are widened
        return slack
