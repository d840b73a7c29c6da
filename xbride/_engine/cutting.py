"""Cutting a selection into parts that fit in memory, between chunks where that is enough."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from xbride._engine.selections import Cuts, Picks, Selection

S = TypeVar("S", bound=Selection)

BAND_BYTES = 2**24  # a selection of over twice this is cut through its chunks, into such bands
ENOUGH_POINTS = 4096  # in a band, to outweigh visiting each of its files


@dataclass(frozen=True)
class ChunkIds:
    """The chunk of each position along one dimension.

    An `indivisible` chunk is never cut: each part would have to read the whole, as one month's
    quantiles need all its starts.
    """

    ids: np.ndarray
    indivisible: bool = False


ChunkIdsOf = Callable[[Hashable, Picks], ChunkIds | None]  # None where any cut is free


def is_indivisible(chunks: ChunkIds | None) -> bool:
    return chunks is not None and chunks.indivisible


def cut(
    selection: Selection,
    dims: Iterable[Hashable],
    share: float,
    chunk_ids: ChunkIdsOf,
    *,
    through_chunks: bool = False,
    in_runs: bool = False,
) -> Cuts:
    """Cut the first of `dims` first, until a part is `share` of the whole or the chunks forbid.

    With `in_runs`, each part is a run of neighbours.
    """
    cuts = {}
    for dim in dims:
        positions = selection[dim]
        if share >= 1 or positions.size < 2:
            continue
        chunks = chunk_ids(dim, selection)
        if chunks is None or (through_chunks and not chunks.indivisible):
            ids = np.arange(positions.size)
        elif in_runs:
            ids = _runs(chunks)
        else:
            ids = chunks.ids
        cuts[dim] = [positions[part] for part in _even_parts(ids, share * positions.size)]
        share *= positions.size / max(part.size for part in cuts[dim])
    return cuts


def bands(
    selection: S, dims: Iterable[Hashable], nbytes: float, chunk_ids: ChunkIdsOf, pooled: int = 1
) -> list[S]:
    """A selection that takes `nbytes`, cut through its chunks if that is too much.

    Narrow bands are slow and wide ones take memory, so they meet at the geometric mean. Each
    position along `dims` stands for so many `pooled` points.
    """
    if nbytes <= 2 * BAND_BYTES:
        return [selection]
    dims = [dim for dim in dims if not is_indivisible(chunk_ids(dim, selection))]
    for_memory = BAND_BYTES / nbytes
    for_speed = ENOUGH_POINTS / max(1, pooled * selection.count(dims))
    share = for_memory * np.clip(for_speed / for_memory, 1, 64) ** 0.5
    return selection.parts(cut(selection, dims, share, chunk_ids, through_chunks=True))


def widest(cuts: Cuts) -> dict[Hashable, np.ndarray]:
    """The longest part along each dimension."""
    return {dim: max(parts, key=len) for dim, parts in cuts.items()}


def _runs(chunks: ChunkIds) -> np.ndarray:
    """Ids that number runs of neighbours. Indivisible chunks that interleave make one run."""
    ids = np.unique(chunks.ids, return_inverse=True)[1]
    ends = ids[1:] != ids[:-1]
    if chunks.indivisible:
        last = np.zeros(ids.max() + 1, int)
        last[ids] = np.arange(ids.size)
        ends = (np.maximum.accumulate(last[ids]) == np.arange(ids.size))[:-1]
    return np.concatenate([[0], np.cumsum(ends)])


def _even_parts(ids: np.ndarray, most: float) -> list[np.ndarray]:
    """Near-equal sets of whole chunks, of about `most` positions or fewer."""
    _, ids, lengths = np.unique(ids, return_inverse=True, return_counts=True)
    chunks_in_part = max(1, int(most * lengths.size / ids.size + 1e-9))
    parts = math.ceil(lengths.size / chunks_in_part)
    if parts == lengths.size:
        part_of_chunk = np.arange(lengths.size)
    else:
        middles = np.cumsum(lengths) - lengths / 2
        part_of_chunk = (middles * parts // ids.size).astype(int)
    part_of_position = part_of_chunk[ids]
    order = np.argsort(part_of_position, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(part_of_position[order])) + 1)
