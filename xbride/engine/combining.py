"""Each new value as a weighted combination of old ones: a lookup, a period's total, a new grid."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbride.engine.cutting import Grain, Index
from xbride.engine.mapping import Mapped
from xbride.engine.recipes import Sizes, grain_of
from xbride.engine.workspace import Workspace

HALF = 0.499  # a point on the edge of a domain draws on exactly half
MERGED_STEPS, MERGED_BYTES = 32, 2**23  # small dask chunks along the first new dimension are merged

_EXTREMES = {"max": np.maximum, "min": np.minimum}


@dataclass(frozen=True)
class Links:
    """New value `row` takes `weight` times old value `column`. Both count flattened positions.

    Rows ascend, and a row with no link is missing.
    """

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def to(cls, positions: np.ndarray, weights: Any = 1.0) -> "Links":
        """From positions (..., link), of which the negative ones are left out."""
        flat = positions.reshape(math.prod(positions.shape[:-1]), positions.shape[-1])
        rows, links = np.nonzero(flat >= 0)
        every = np.broadcast_to(weights, positions.shape).reshape(flat.shape)
        return cls(rows, flat[rows, links], every[rows, links].astype(float))


def combined(
    source: xr.Variable,
    old: Sequence[Hashable],
    new: Mapping[Any, int],
    links: Links,
    how: str = "sum",
    like: xr.Variable | None = None,
) -> xr.Variable:
    """`source` with the dimensions `new` in place of `old`. It is lazy if `source` or `like` is.

    With `how` "sum", "max" or "min", one missing value makes the result missing. With "present" it
    is the mean of those present if they have half the weight, and with "first" the first present.
    """
    hidden = {dim: f"_old_{i}" for i, dim in enumerate(old)}
    if source.chunks is None and like is not None and like.chunks is not None:
        from xbride.engine.lazy import as_variables, view_of

        (source,) = as_variables(view_of(source).recipe, "memory", {})
    renamed = xr.Variable([hidden.get(dim, dim) for dim in source.dims], source.data)
    recipe = _Combination(renamed, list(hidden.values()), dict(new), links, how, like)
    return recipe.on([renamed], "combined")[0]


class _Combination(Mapped):
    def __init__(
        self,
        source: xr.Variable,
        old: list[Any],
        new: Sizes,
        links: Links,
        how: str,
        like: xr.Variable | None,
    ) -> None:
        self.old, self.new, self.links, self.how = (
            {d: source.sizes[d] for d in old},
            new,
            links,
            how,
        )
        self.rest = [dim for dim in source.dims if dim not in old]
        self.first = np.searchsorted(links.rows, np.arange(math.prod(new.values()) + 1))
        counts = np.diff(self.first)
        self.copies = bool((counts <= 1).all() and (links.weights == 1).all())
        exact = self.copies and counts.all()
        dtype = source.dtype if exact else np.result_type(source.dtype, np.float32)
        # The new dimensions stand where the first old one stood, so memory order is kept.
        at = min((source.dims.index(dim) for dim in old), default=0)
        rest = [(dim, source.sizes[dim]) for dim in self.rest]
        sizes = dict([*rest[:at], *new.items(), *rest[at:]])
        self.at, self.like = (
            at,
            {} if like is None or like.chunks is None else dict(like.chunksizes),
        )
        identity: Any = (links.rows, links.columns, links.weights, how)
        super().__init__(identity, sizes, [(sizes, dtype)])

    def chunking(self, variables: Sequence[xr.Variable]) -> dict[Hashable, tuple[int, ...]]:
        chunks = {d: c for d, c in self.like.items() if sum(c) == self.new.get(d)}
        chunks |= super().chunking(variables)
        if self.new:
            first = next(iter(self.new))
            others = math.prod(
                max(chunks.get(d, (n,))) for d, n in self.sizes.items() if d != first
            )
            fitting = max(1, MERGED_BYTES // max(1, 4 * others))
            sizes = chunks.get(first, (self.sizes[first],))
            chunks[first] = _regrouped(sizes, min(MERGED_STEPS, fitting), 8 * fitting)
        return chunks

    @property
    def work(self) -> float:
        return self.inputs[0].work * self.links.rows.size / max(1, math.prod(self.old.values()))

    def grain(self, dim: Hashable, index: Index) -> Grain | None:
        if dim not in self.new:
            return grain_of(self.inputs, dim, {d: index[d] for d in self.rest})
        # Along a new dimension, follow an old one's stored chunks: those of each row's first link.
        line = {d: index[d] if d == dim else index[d][:1] for d in self.new}
        if not (self.inputs and self.old and self.links.rows.size and all(map(len, line.values()))):
            return None
        links = np.minimum(self.first[self._rows(line)], self.links.rows.size - 1)
        places = np.unravel_index(self.links.columns[links], tuple(self.old.values()))
        codes = None
        for old, place in zip(self.old, places, strict=True):
            if (grain := self.inputs[0].grain(old, {old: place})) is not None:
                codes = grain.codes + (0 if codes is None else codes * (grain.codes.max() + 1))
        return None if codes is None else Grain(codes)

    def reads(self, index: Index) -> Index:
        places = self._places(index)[2]
        needed = {old: np.unique(place) for old, place in zip(self.old, places, strict=True)}
        return {dim: index[dim] for dim in self.rest} | needed

    def make(self, index: Index, blocks: list[xr.Variable], work: Workspace) -> list[np.ndarray]:
        counts, links, places = self._places(index)
        block, columns = blocks[0].transpose(*self.old, *self.rest).data, np.zeros(links.size, int)
        for place, size in zip(places, block.shape, strict=False):
            columns = columns * size + np.unique(place, return_inverse=True)[1]
        rest = block.shape[len(self.old) :]
        block = block.reshape(math.prod(block.shape[: len(self.old)]), *rest)
        if not links.size:
            found = np.empty((counts.size, *rest), self.outputs[0][1])
        elif self.copies:
            found = block[columns[np.minimum(np.cumsum(counts) - counts, links.size - 1)]]
        else:
            flat = block.reshape(len(block), -1)
            with np.errstate(all="ignore"):
                found = self._combine(flat, counts, columns, self.links.weights[links])
        found = found.astype(self.outputs[0][1], copy=False)
        if not counts.all():
            found[counts == 0] = np.nan
        found, count = found.reshape((*(index[d].size for d in self.new), *rest)), len(self.new)
        return [np.moveaxis(found, range(count), range(self.at, self.at + count))]

    def _combine(
        self, block: np.ndarray, counts: np.ndarray, columns: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        from scipy.sparse import csr_array

        ends = np.concatenate([[0], np.cumsum(counts)])
        if self.how in ("sum", "present"):
            matrix = csr_array((weights, columns, ends), (counts.size, len(block)))
            if self.how == "sum":
                return matrix @ block
            known = ~np.isnan(block)
            present = matrix @ known
            return matrix @ np.where(known, block, 0) / np.where(present >= HALF, present, np.nan)
        found = None
        for k in range(counts.max()):
            link = np.minimum(ends[:-1] + np.minimum(k, counts - 1), columns.size - 1)
            values = block[columns[link]] * weights[link, None]
            if found is None:
                found = values
            elif self.how == "first":
                found = np.where(np.isnan(found), values, found)
            else:
                found = _EXTREMES[self.how](found, values)
        return np.asarray(found)

    def _rows(self, index: Index) -> np.ndarray:
        rows = np.zeros(1, int)
        for dim, size in self.new.items():
            rows = (rows[:, None] * size + index[dim]).ravel()
        return rows

    def _places(self, index: Index) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
        """Each row's number of links; those links; and their positions along the old dimensions."""
        rows = self._rows(index)
        counts = self.first[rows + 1] - self.first[rows]
        links = np.repeat(self.first[rows] - np.cumsum(counts) + counts, counts)
        links += np.arange(links.size)
        shape = tuple(self.old.values())
        return counts, links, np.unravel_index(self.links.columns[links], shape) if shape else ()


def _regrouped(sizes: Sequence[int], fewest: int, most: int) -> tuple[int, ...]:
    """Chunks merged while they stay within `fewest`, and cut where they exceed `most`."""
    merged: list[int] = []
    for size in sizes:
        if merged and merged[-1] + size <= fewest:
            merged[-1] += size
        else:
            merged += [min(most, size - start) for start in range(0, max(size, 1), most)]
    return tuple(merged)
