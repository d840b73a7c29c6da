"""Cutting a selection into boxes that fit in memory, along the lines where cutting is free."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

Index = dict[Hashable, np.ndarray]  # positions along each dimension
Cuts = dict[Hashable, list[np.ndarray]]

BAND_BYTES = 2**24  # a box of over twice this is cut against the grain, into bands of this size
ENOUGH_CELLS = 4096  # in a band, to outweigh visiting each of its files


@dataclass(frozen=True)
class Grain:
    """Positions with one code are best made together, as those of a compressed chunk are.

    A `firm` grain is never cut: each part would have to read the whole.
    """

    codes: np.ndarray
    firm: bool = False


GrainOf = Callable[[Hashable, Index], Grain | None]


def everything(sizes: Mapping[Hashable, int]) -> Index:
    return {dim: np.arange(size) for dim, size in sizes.items()}


def cells(index: Index, dims: Iterable[Hashable] | None = None) -> int:
    return math.prod(index[dim].size for dim in (index if dims is None else dims))


def boxes(index: Index, cuts: Cuts) -> list[Index]:
    return [index | dict(zip(cuts, box, strict=True)) for box in itertools.product(*cuts.values())]


def cut(
    index: Index,
    dims: Iterable[Hashable],
    share: float,
    grain_of: GrainOf,
    *,
    against_grain: bool = False,
    in_runs: bool = False,
) -> Cuts:
    """Cut the first of `dims` first, until a box is `share` of the whole or the grain forbids.

    With `in_runs`, each part is a run of neighbours.
    """
    cuts = {}
    for dim in dims:
        positions = index[dim]
        if share >= 1 or positions.size < 2:
            continue
        grain = grain_of(dim, index)
        free = grain is None or (against_grain and not grain.firm)
        codes = np.arange(positions.size) if grain is None or free else grain.codes
        if in_runs and grain is not None and not free:
            codes = _runs(grain)
        cuts[dim] = [positions[part] for part in _bundles(codes, share * positions.size)]
        share *= positions.size / max(part.size for part in cuts[dim])
    return cuts


def bands(index: Index, dims: Iterable[Hashable], nbytes: float, grain_of: GrainOf) -> list[Index]:
    """A box that takes `nbytes`, cut against the grain if that is too much.

    Narrow bands are slow and wide ones take memory, so they meet at the geometric mean.
    """
    if nbytes <= 2 * BAND_BYTES:
        return [index]
    dims = [dim for dim in dims if not getattr(grain_of(dim, index), "firm", False)]
    share = BAND_BYTES / nbytes
    share *= np.clip(ENOUGH_CELLS / max(1, cells(index, dims)) / share, 1, 64) ** 0.5
    return boxes(index, cut(index, dims, share, grain_of, against_grain=True))


def as_indexer(index: np.ndarray) -> slice | np.ndarray:
    """A slice, where one selects the same: it copies nothing and keeps dask's chunks."""
    if index.size < 2:
        return slice(index[0], index[0] + 1) if index.size else slice(0, 0)
    step = int(index[1] - index[0])
    if step == 0 or (index[1:] - index[:-1] != step).any():
        return index
    stop = int(index[-1]) + (1 if step > 0 else -1)
    return slice(int(index[0]), stop if stop >= 0 else None, step)


def outer(positions: Iterable[np.ndarray | slice], shape: tuple[int, ...]) -> tuple:
    """A NumPy index for all combinations of the positions. It gives a view where it can."""
    parts = [as_indexer(part) if isinstance(part, np.ndarray) else part for part in positions]
    listed = [i for i, part in enumerate(parts) if isinstance(part, np.ndarray)]
    if len(listed) > 1:
        span = range(listed[0], listed[-1] + 1)
        parts[span.start : span.stop] = np.ix_(*(np.arange(shape[i])[parts[i]] for i in span))
    return (*parts, ...)


def _runs(grain: Grain) -> np.ndarray:
    """Codes that number runs. Groups of a firm grain that interleave make one run."""
    codes = np.unique(grain.codes, return_inverse=True)[1]
    ends = codes[1:] != codes[:-1]
    if grain.firm:
        last = np.zeros(codes.max() + 1, int)
        last[codes] = np.arange(codes.size)
        ends = (np.maximum.accumulate(last[codes]) == np.arange(codes.size))[:-1]
    return np.concatenate([[0], np.cumsum(ends)])


def _bundles(codes: np.ndarray, most: float) -> list[np.ndarray]:
    """Near-equal sets of whole codes, of about `most` positions or fewer."""
    _, codes, counts = np.unique(codes, return_inverse=True, return_counts=True)
    parts = math.ceil(counts.size / max(1, int(most * counts.size / codes.size + 1e-9)))
    bundle = ((np.cumsum(counts) - counts / 2) * parts // codes.size).astype(int)
    bundle = (np.arange(counts.size) if parts == counts.size else bundle)[codes]
    order = np.argsort(bundle, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(bundle[order])) + 1)
