"""Each case's CRPS, and the terms of Hersbach's decomposition, from members sorted in vectors."""

from functools import cache

import numpy as np

from xbride.kernels.compiler.gufuncs import apart, gufunc, template
from xbride.kernels.compiler.instructions import WIDE, order_rows
from xbride.kernels.compiler.memory import as_contiguous, prefetch


def ensemble_terms(members: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The CRPS and the fair CRPS as (..., 2), and Hersbach's terms as (..., 2 M + 2).

    With d each sorted member less the observation, the terms are max(d, 0), then min(d, 0), then
    whether the observation is below all members, and above. A missing case has NaN and zeros.
    """
    fastest = min(
        range(y.ndim), key=lambda axis: (y.shape[axis] < WIDE, abs(members.strides[axis]) or np.inf)
    )
    lines = np.moveaxis(members, fastest, -2)
    outcomes = np.moveaxis(y, fastest, -1).astype(np.float64, order="C")
    *outer, length, size = lines.shape
    scores = np.empty((*outer, 2, length))
    terms = np.empty((*outer, 2 * size + 2, length), members.dtype)
    _terms(lines, outcomes, _network(size), template(2 * size + 2), scores, terms)
    return np.moveaxis(scores, -1, fastest), np.moveaxis(terms, -1, fastest)


@cache
def _network(size: int) -> np.ndarray:
    """The pairs that Batcher's merge exchange compares, which sort any `size` values."""
    pairs = []
    top = 1 << max(0, size - 1).bit_length() >> 1
    for p in (top >> shift for shift in range(top.bit_length())):
        q = top
        r = 0
        d = p
        while d:
            pairs += [(i, i + d) for i in range(size - d) if i & p == r]
            q, r, d = q >> 1, p, q - p
    return np.array(pairs, np.int64).reshape(-1, 2)


@gufunc("(n,m),(n),(p,z),(f)->(z,n),(f,n)", outputs=2)
def _terms(
    members: np.ndarray,
    y: np.ndarray,
    network: np.ndarray,
    shape: np.ndarray,
    scores: np.ndarray,
    terms: np.ndarray,
) -> None:
    tile = np.zeros((members.shape[1], WIDE), members.dtype)
    sums = np.zeros((4, WIDE))
    for first in range(0, members.shape[0], WIDE):
        _tile(members, y, first, network, tile, sums, scores, terms)


@apart
def _tile(
    members: np.ndarray,
    y: np.ndarray,
    first: int,
    network: np.ndarray,
    tile: np.ndarray,
    sums: np.ndarray,
    scores: np.ndarray,
    terms: np.ndarray,
) -> None:
    width = min(WIDE, members.shape[0] - first)
    size = members.shape[1]
    truth = sums[0]
    count = sums[1]
    distance = sums[2]
    spread = sums[3]
    for i in range(WIDE):
        truth[i] = y[first + min(i, width - 1)]
        count[i] = 0
        distance[i] = 0
        spread[i] = 0
    for m in range(size):
        row = tile[m]
        if width == WIDE and members.strides[0] == members.itemsize:
            line = as_contiguous(members[first:, m])
            prefetch(line, 4 * WIDE * members.itemsize)
            prefetch(line, 4 * WIDE * members.itemsize + 64)
            for i in range(WIDE):
                row[i] = line[i]
        else:
            for i in range(width):
                row[i] = members[first + i, m]
        for i in range(WIDE):
            count[i] += row[i] == row[i]
            row[i] = row[i] if row[i] == row[i] else np.inf  # so that missing members sort last
    for pair in range(network.shape[0]):
        order_rows(tile, network[pair, 0] * WIDE, network[pair, 1] * WIDE)
    for m in range(size):
        row = tile[m]
        for i in range(WIDE):
            d = row[i] - truth[i] if m < count[i] else 0.0
            distance[i] += abs(d)
            spread[i] += (2 * m + 1 - count[i]) * d  # half the sum of all pairs' distances

    for i in range(width):
        n = int(count[i]) if truth[i] == truth[i] else 0
        scores[0, first + i] = (distance[i] - spread[i] / n) / n if n else np.nan
        scores[1, first + i] = (distance[i] - spread[i] / (n - 1)) / n if n > 1 else np.nan
        if n < size:  # fewer members are repeated, which puts each i/n at the nearest j/size
            truth[i] = truth[i] if n else 0.0
            for m in range(size - 1, -1, -1):
                tile[m, i] = tile[(2 * m + 1) * n // (2 * size), i] if n else 0.0
        terms[2 * size, first + i] = truth[i] < tile[0, i]
        terms[2 * size + 1, first + i] = truth[i] > tile[size - 1, i]
    for m in range(size):
        row = tile[m]
        above = terms[m, first:]
        below = terms[size + m, first:]
        for i in range(WIDE if width == WIDE else width):
            d = row[i] - truth[i]
            above[i] = d if d > 0 else 0.0
            below[i] = d if d < 0 else 0.0
