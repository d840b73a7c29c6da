"""Each new value as a weighted combination of old ones: a lookup, a period's total, a new grid."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xbride._engine.cutting import ChunkIds
from xbride._engine.mapping import Derived, as_lazy
from xbride._engine.recipes import chunk_ids_of
from xbride._engine.selections import Chunking, Picks, RecipeSelection, Selection, Sizes
from xbride._engine.workspace import Workspace

How = Literal["sum", "max", "min", "present", "first"]

HALF = 0.499  # a point on the edge of a domain draws on exactly half
# Small dask chunks along the first new dimension are merged, up to these sizes.
MERGED_STEPS = 32
MERGED_BYTES = 2**23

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
    def to(cls, positions: np.ndarray, weights: np.ndarray | float = 1.0) -> "Links":
        """From positions (..., link), of which the negative ones are left out."""
        flat = positions.reshape(math.prod(positions.shape[:-1]), positions.shape[-1])
        rows, links = np.nonzero(flat >= 0)
        every = np.broadcast_to(weights, positions.shape).reshape(flat.shape)
        return cls(rows, flat[rows, links], every[rows, links].astype(float))


def extreme_or_sum(statistic: str) -> How:
    """Weights make a mean or a total of a sum."""
    extremes: dict[str, How] = {"max": "max", "min": "min"}
    return extremes.get(statistic, "sum")


def combined(
    source: xr.Variable,
    old: Sequence[Hashable],
    new: Mapping[Any, int],
    links: Links,
    how: How = "sum",
    like: xr.Variable | None = None,
    from_earlier_pass: bool = False,
) -> xr.Variable:
    """`source` with the dimensions `new` in place of `old`. It is lazy if `source` or `like` is.

    With `how` "sum", "max" or "min", one missing value makes the result missing. With "present" it
    is the mean of those present if they have half the weight, and with "first" the first present.
    """
    hidden = {dim: f"_old_{i}" for i, dim in enumerate(old)}
    if like is not None and like.chunks is not None:
        source = as_lazy(source)
    renamed = xr.Variable([hidden.get(dim, dim) for dim in source.dims], source.data)
    recipe = _Combination(renamed, list(hidden.values()), dict(new), links, how, like)
    return recipe.on([renamed], "combined", earlier=[0] if from_earlier_pass else [])[0]


class _Combination(Derived):
    def __init__(
        self,
        source: xr.Variable,
        old: Sequence[Hashable],
        new: Sizes,
        links: Links,
        how: How,
        like: xr.Variable | None,
    ) -> None:
        self.old = {dim: source.sizes[dim] for dim in old}
        self.new = new
        self.links = links
        self.how = how
        self.like = {} if like is None or like.chunks is None else dict(like.chunksizes)
        self.rest = [dim for dim in source.dims if dim not in old]
        self.first_link = np.searchsorted(links.rows, np.arange(math.prod(new.values()) + 1))
        counts = np.diff(self.first_link)
        self.copies = bool((counts <= 1).all() and (links.weights == 1).all())
        exact = self.copies and counts.all()
        dtype = source.dtype if exact else np.result_type(source.dtype, np.float32)
        # The new dimensions stand where the first old one stood, so memory order is kept.
        self.axis = min((source.dims.index(dim) for dim in old), default=0)
        rest = [(dim, source.sizes[dim]) for dim in self.rest]
        sizes = dict([*rest[: self.axis], *new.items(), *rest[self.axis :]])
        super().__init__((links.rows, links.columns, links.weights, how), sizes, [(sizes, dtype)])

    def chunking(self, variables: Sequence[xr.Variable]) -> Chunking:
        chunks = {dim: sizes for dim, sizes in self.like.items() if sum(sizes) == self.new.get(dim)}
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
    def bytes_read(self) -> float:
        share = self.links.rows.size / max(1, math.prod(self.old.values()))
        return self.inputs[0].bytes_read * share

    def chunk_ids(self, dim: Hashable, picks: Picks) -> ChunkIds | None:
        if dim not in self.new:
            return chunk_ids_of(self.inputs, dim, picks.only(self.rest))
        # Along a new dimension, follow an old one's stored chunks: those of each row's first link.
        line = Picks({d: picks[d] if d == dim else picks[d][:1] for d in self.new})
        if not (self.inputs and self.old and self.links.rows.size and line.count()):
            return None
        links = np.minimum(self.first_link[self._rows(line)], self.links.rows.size - 1)
        places = np.unravel_index(self.links.columns[links], tuple(self.old.values()))
        ids = None
        for old, positions in zip(self.old, places, strict=True):
            chunks = self.inputs[0].chunk_ids(old, Picks({old: positions}))
            if chunks is not None:
                ids = chunks.ids if ids is None else ids * (chunks.ids.max() + 1) + chunks.ids
        return None if ids is None else ChunkIds(ids)

    def reads(self, selection: RecipeSelection) -> Selection:
        _, _, places = self._links_at(selection)
        needed = {old: np.unique(place) for old, place in zip(self.old, places, strict=True)}
        return Selection(selection.only(self.rest) | needed)

    def make(
        self, selection: RecipeSelection, blocks: list[xr.Variable], work: Workspace
    ) -> list[np.ndarray]:
        counts, links, places = self._links_at(selection)
        block = blocks[0].transpose(*self.old, *self.rest).data
        columns = np.zeros(links.size, int)
        for place, size in zip(places, block.shape, strict=False):
            columns = columns * size + np.unique(place, return_inverse=True)[1]
        rest = block.shape[len(self.old) :]
        block = block.reshape(math.prod(block.shape[: len(self.old)]), *rest)

        _, dtype = self.outputs[0]
        if not links.size:
            values = np.empty((counts.size, *rest), dtype)
        elif self.copies:
            values = block[columns[np.minimum(np.cumsum(counts) - counts, links.size - 1)]]
        else:
            flat = block.reshape(len(block), -1)
            with np.errstate(all="ignore"):
                values = self._combine(flat, counts, columns, self.links.weights[links])
        values = values.astype(dtype, copy=False)
        if not counts.all():
            values[counts == 0] = np.nan
        values = values.reshape((*(selection[dim].size for dim in self.new), *rest))
        count = len(self.new)
        return [np.moveaxis(values, range(count), range(self.axis, self.axis + count))]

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
        result = None
        for k in range(counts.max()):
            link = np.minimum(ends[:-1] + np.minimum(k, counts - 1), columns.size - 1)
            values = block[columns[link]] * weights[link, None]
            if result is None:
                result = values
            elif self.how == "first":
                result = np.where(np.isnan(result), values, result)
            else:
                result = _EXTREMES[self.how](result, values)
        return np.asarray(result)

    def _rows(self, picks: Picks) -> np.ndarray:
        rows = np.zeros(1, int)
        for dim, size in self.new.items():
            rows = (rows[:, None] * size + picks[dim]).ravel()
        return rows

    def _links_at(self, picks: Picks) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
        """Each row's number of links; those links; and their positions along the old dimensions."""
        rows = self._rows(picks)
        counts = self.first_link[rows + 1] - self.first_link[rows]
        links = np.repeat(self.first_link[rows] - np.cumsum(counts) + counts, counts)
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
