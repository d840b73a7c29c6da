"""Bin edges, and the cell (bin and outcome) that each case falls in."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from xbride._kernels.compiler.gufuncs import apart, jit
from xbride._kernels.compiler.instructions import BATCH, locate_batch
from xbride._kernels.compiler.memory import as_contiguous

EDGE_TOLERANCE = 2.4e-7  # two float32 roundings, so that float32(0.3) and 0.1 + 0.2 are on 0.3
HIGHEST = 1 + EDGE_TOLERANCE
MAX_BINS = 10_000
MOST_SCANNED = 300  # uneven bins; beyond that a search for each case beats vectors over all edges


def bin_edges(bins: int | Sequence[float] | np.ndarray) -> np.ndarray:
    """Checked edges from a number of equal bins or from the edges themselves."""
    if isinstance(bins, np.ndarray) and bins.ndim == 0:
        bins = bins.item()
    if isinstance(bins, Integral) and not isinstance(bins, bool):
        _check_count(int(bins))
        return np.arange(int(bins) + 1) / int(bins)
    try:
        edges = np.array(bins, dtype=np.float64)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or edges.size < 2:
        raise ValueError(
            f"bins={bins!r} is neither a whole number nor a list of edges. "
            "Pass a count such as bins=10, or edges such as bins=[0, 0.1, 0.5, 1]."
        )
    _check_count(edges.size - 1)
    shown = np.array2string(edges, threshold=12, separator=", ")
    if not np.all(np.diff(edges) > 0):
        raise ValueError(
            f"The edges in bins={shown} are not strictly increasing. "
            "Sort them, and remove repeats and NaN."
        )
    if edges[0] != 0 or abs(edges[-1] - 1) > EDGE_TOLERANCE or edges[-2] >= 1:
        raise ValueError(
            f"The edges in bins={shown} must cover exactly [0, 1]. Start at 0 and end at 1."
        )
    edges[-1] = 1
    return edges


def member_edges(members: int) -> np.ndarray:
    """Edges that give each of 0, 1/M, ..., 1 a bin of its own."""
    return bin_edges(np.concatenate([[0], (np.arange(members) + 0.5) / members, [1]]))


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_BINS:
        raise ValueError(
            f"bins asks for {count:,} bins, but the number must be from 1 to {MAX_BINS:,}. "
            "Ten is usual; bins='isotonic' needs none."
        )


class Locator(NamedTuple):
    """How `locate` finds and numbers cells. With `even` bins, p's is `int(slope * p + start)`
    from the top. A case's place is `cell * cell_size + case * stride`.
    """

    even: bool
    slope: float
    start: float
    highest: float
    bins: int
    cell_size: int
    stride: int


@jit
def locator(edges: np.ndarray, cell_size: int, stride: int) -> Locator:
    bins = edges.size - 1
    spacing = (edges[bins - 1] - edges[1]) / (bins - 2) if bins > 2 else 1.0
    even = edges[1] > 1e-6  # arithmetic cannot resolve a tiny edge's tolerance
    for i in range(1, bins):
        even &= abs(edges[i] - edges[1] - (i - 1) * spacing) <= 1e-15
    slope = -1 / (HIGHEST * spacing)
    start = bins - 1 + edges[1] / spacing
    return Locator(
        even=even,
        slope=slope,
        start=start,
        highest=HIGHEST,
        bins=bins,
        cell_size=cell_size,
        stride=stride,
    )


@jit
def locate(
    p: np.ndarray,
    y: np.ndarray,
    edges: np.ndarray,
    how: Locator,
    places: np.ndarray,
    errors: np.ndarray,
) -> bool:
    """Fill in each case's error |p - y| and its place. Returns whether all were valid or missing.

    The cell is `2 * bin + y`. A missing or invalid case gets the spare cell after the last bin,
    so the loops that follow need no branch.
    """
    if how.even and p.size >= BATCH and p.strides[0] == p.itemsize and y.strides[0] == y.itemsize:
        # The usual case is compiled on its own, with no tests for the others.
        return _in_batches(as_contiguous(p), as_contiguous(y), edges, True, how, places, errors)
    return _locate_any(p, y, edges, how, places, errors)


@jit
def _in_batches(
    p: np.ndarray,
    y: np.ndarray,
    edges: np.ndarray,
    even: bool,
    how: Locator,
    places: np.ndarray,
    errors: np.ndarray,
) -> bool:
    valid = True
    last = p.size - BATCH
    for batch in range((p.size + BATCH - 1) // BATCH):
        valid &= locate_batch(p, y, min(batch * BATCH, last), edges, even, how, places, errors)
    return valid


@apart
def _locate_any(
    p: np.ndarray,
    y: np.ndarray,
    edges: np.ndarray,
    how: Locator,
    places: np.ndarray,
    errors: np.ndarray,
) -> bool:
    if p.size >= BATCH and (how.even or how.bins <= MOST_SCANNED):
        return _in_batches(p, y, edges, how.even, how, places, errors)
    valid = True
    for i in range(p.size):
        in_range = (p[i] >= 0) & (p[i] <= HIGHEST)
        binary = (y[i] == 0) | (y[i] == 1)
        cell = 2 * _bisect(edges, p[i]) + (y[i] == 1) if in_range & binary else 2 * how.bins
        places[i] = cell * how.cell_size + i * how.stride
        errors[i] = 1 - np.float64(p[i]) if y[i] == 1 else np.float64(p[i])
        valid &= (in_range | (p[i] != p[i])) & (binary | (y[i] != y[i]))
    return valid


@jit
def _bisect(edges: np.ndarray, p: float) -> int:
    """The bin of p, with no branch to mispredict."""
    below = 0
    span = edges.size - 1
    while span > 1:
        half = span // 2
        below += half * (p > edges[below + half] * HIGHEST)
        span -= half
    return below
