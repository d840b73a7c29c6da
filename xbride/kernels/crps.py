"""Each case's CRPS, and the terms of Hersbach's decomposition, from members sorted in vectors."""

from functools import cache

import numpy as np

from xbride.kernels.compiler.gufuncs import apart, gufunc, template
from xbride.kernels.compiler.instructions import WIDE, order_rows
from xbride.kernels.compiler.memory import as_contiguous, prefetch

KNOTS = 33  # of the piecewise linear stand-in for a climate's score, which only variances use


def ensemble_terms(members: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The CRPS and the fair CRPS as (..., 2), and Hersbach's terms as (..., 2 M + 2).

    With d each sorted member less the observation, the terms are max(d, 0), then min(d, 0), then
    whether the observation is below all members, and above. A missing case has NaN and zeros.
    """
    fastest = min(
        range(y.ndim), key=lambda axis: (y.shape[axis] < WIDE, abs(members.strides[axis]) or np.inf)
    )
    lines, outcomes = (
        np.moveaxis(members, fastest, -2),
        np.moveaxis(y, fastest, -1).astype(np.float64, order="C"),
    )
    *outer, length, size = lines.shape
    scores, terms = (
        np.empty((*outer, 2, length)),
        np.empty((*outer, 2 * size + 2, length), members.dtype),
    )
    _terms(lines, outcomes, _network(size), template(2 * size + 2), scores, terms)
    return np.moveaxis(scores, -1, fastest), np.moveaxis(terms, -1, fastest)


@cache
def _network(size: int) -> np.ndarray:
    """The pairs that Batcher's merge exchange compares, which sort any `size` values."""
    pairs, top = [], 1 << max(0, size - 1).bit_length() >> 1
    for p in (top >> shift for shift in range(top.bit_length())):
        q, r, d = top, 0, p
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
    tile, sums = np.zeros((members.shape[1], WIDE), members.dtype), np.zeros((4, WIDE))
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
    width, size = min(WIDE, members.shape[0] - first), members.shape[1]
    truth, count, distance, spread = sums[0], sums[1], sums[2], sums[3]
    for i in range(WIDE):
        truth[i], count[i], distance[i], spread[i] = y[first + min(i, width - 1)], 0, 0, 0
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
        row, above, below = tile[m], terms[m, first:], terms[size + m, first:]
        for i in range(WIDE if width == WIDE else width):
            d = row[i] - truth[i]
            above[i], below[i] = d if d > 0 else 0.0, d if d < 0 else 0.0


def climate_scores(y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sum of the CRPS of each row's own climate, and that CRPS as (..., 2, KNOTS).

    The second holds values and their scores, between which `score_of_climate` interpolates.
    """
    y = np.where(w > 0, y, np.inf)
    if w.strides[-1] and (w[w > 0] != w.max(initial=0)).any():
        order = np.argsort(y)
        y, w = np.take_along_axis(y, order, -1), np.take_along_axis(w, order, -1)
    else:  # several times faster than finding the order
        y.sort()
        w = np.broadcast_to(w.max(initial=0), y.shape)
    total, knots = np.empty(y.shape[:-1]), np.zeros((*y.shape[:-1], 2, KNOTS))
    _climate(y, w, template(2, KNOTS), total, knots)
    return total, knots


@gufunc("(n),(n),(z,k)->(),(z,k)", outputs=2)
def _climate(
    y: np.ndarray, w: np.ndarray, shape: np.ndarray, total: np.ndarray, knots: np.ndarray
) -> None:
    n, weight, moment, total[0] = 0, 0.0, 0.0, 0.0
    while n < y.size and y[n] < np.inf:
        weight, moment, n = weight + w[n], moment + w[n] * (np.float64(y[n]) - y[0]), n + 1
    if n == 0:
        return
    distances, below, below_moment = np.empty(n), 0.0, 0.0
    for i in range(n):  # the mean distance from each value to all
        x = np.float64(y[i]) - y[0]
        distances[i] = (x * (2 * below - weight) + moment - 2 * below_moment) / weight
        below, below_moment = below + w[i], below_moment + w[i] * x
        total[0] += w[i] * distances[i] / 2
    excess = 0.0
    for k in range(KNOTS):
        i, before = k * (n - 1) // (KNOTS - 1), max(k - 1, 0) * (n - 1) // (KNOTS - 1)
        knots[0, k], knots[1, k] = y[i], distances[i]
        if y[i] > y[before]:
            slope = (distances[i] - distances[before]) / (y[i] - y[before])
            for j in range(before + 1, i):
                excess += w[j] * (distances[before] + slope * (y[j] - y[before]) - distances[j])
    for k in range(KNOTS):  # so that the interpolated scores have the right mean
        knots[1, k] -= (total[0] + excess) / weight


def score_of_climate(y: np.ndarray, strata: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Each value's score, from a `table` (..., stratum, entry) that begins with the knots."""
    scores = np.empty(np.broadcast_shapes(y.shape, strata.shape, table.shape[:-2]))
    table = np.broadcast_to(table, scores.shape + table.shape[-2:])
    _interpolate(*(np.broadcast_to(own, scores.shape) for own in (y, strata)), table, scores)
    return scores


@gufunc("(n),(n),(n,s,c)->(n)")
def _interpolate(y: np.ndarray, strata: np.ndarray, table: np.ndarray, scores: np.ndarray) -> None:
    for i in range(y.size):
        knots, k, span = table[i, strata[i]], 0, KNOTS - 1
        while span > 1:
            span //= 2
            k += span * (y[i] > knots[k + span])
        gap = knots[k + 1] - knots[k]
        share = (y[i] - knots[k]) / gap if gap > 0 else 0.0 * y[i]
        scores[i] = knots[KNOTS + k] * (1 - share) + knots[KNOTS + k + 1] * share
