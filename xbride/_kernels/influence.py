"""The influence series ψ, which every variance beyond the paper's is built on.

An *influence* is an array (..., bin, outcome, power, series) of coefficients: a case in that cell,
with error e and weight w, has ψ = w·(c₀ + c₁e + c₂e²).
"""

import numpy as np

from xbride._kernels.binning import Locator, locate, locator
from xbride._kernels.compiler.gufuncs import BALLAST, apart, gufunc, jit, template
from xbride._kernels.compiler.instructions import BATCH, LANES, add_quadratics
from xbride._kernels.compiler.memory import prefetch
from xbride._kernels.compiler.small_work import widened_if_small
from xbride._kernels.compiler.strips import (
    STRIP,
    aligned_scratch,
    runs_across_points,
    runs_along_pooled,
    strip,
)
from xbride._kernels.sums import ERROR, ERROR2, ERROR4, WEIGHT

SIDE = 64  # of a square of points and steps; that many points' coefficients fit in the L2 cache
PITCH = SIDE + BATCH  # of its rows in memory: a power of two would crowd a few cache sets


def total_weight(table: np.ndarray) -> np.ndarray:
    """The paper's N."""
    return np.einsum("...bo->...", table[..., WEIGHT])  # `sum` is slow over short axes


def mean_influence(table: np.ndarray, constant: np.ndarray | float, power: int = 0) -> np.ndarray:
    """Influence on means of `constant`·e^power. `constant` is (..., bin, outcome, series)."""
    scaled = constant / total_weight(table)[..., None, None, None]
    influence = np.zeros((*table.shape[:-1], 3, scaled.shape[-1]))
    influence[..., power, :] = scaled
    return influence


def centred(table: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """The influence less its mean over the cases. An undefined coefficient counts as zero."""
    influence = np.where(np.isfinite(influence), influence, 0.0)
    *points, bins, _, _, count = influence.shape
    moments = table[..., :ERROR4].reshape(*points, 1, bins * 6)
    total = moments @ influence.reshape(*points, bins * 6, count)
    weight = total_weight(table)[..., None, None]
    influence[..., 0, :] -= (total / np.where(weight > 0, weight, 1))[..., None, :]
    return influence


def sum_of_squares(table: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """Σψ² from an unweighted table. The table has no Σe³, so c₁ or c₂ must be zero."""
    c0, c1, c2 = np.moveaxis(influence, -2, 0)
    n, e, e2, e4 = (table[..., moment, None] for moment in (WEIGHT, ERROR, ERROR2, ERROR4))
    squares = c0 * (c0 * n + 2 * (c1 * e + c2 * e2)) + c1**2 * e2 + c2**2 * e4
    return np.maximum(squares.sum((-2, -3)), 0)


def padded_count(count: int) -> int:
    """The number of series that `add_series` works on, to hold `count`."""
    return -(-count // LANES) * LANES


def add_series(
    blocks: tuple[np.ndarray, np.ndarray, np.ndarray | None],
    edges: np.ndarray,
    table: np.ndarray,
    influence: np.ndarray,
    units: np.ndarray,
    series: np.ndarray,
    share_lane: int = -1,
) -> None:
    """Add the centred ψ of blocks (p, y, w) to `series` (..., point, unit, padded series).

    `units` gives each step's unit. The series `share_lane` gets each case's share of the weight.
    """
    p, y, w = blocks
    p, y = widened_if_small(p), widened_if_small(y)
    arrays = [p, y, np.broadcast_to(1.0, p.shape) if w is None else w]
    units = np.broadcast_to(units, p.shape[-2:])
    if runs_along_pooled(p):
        arrays = [array.swapaxes(-1, -2) for array in arrays]
        units = units.T
    shape = template(*series.shape[-2:], BALLAST)
    ballast = np.empty((*p.shape[:-3], BALLAST), bool)
    across = runs_across_points(p)
    groups = np.arange(0, series.shape[-1], LANES)
    if table.shape[-3] == 1 and share_lane < 0:  # a table of fair scores moves few series
        moved = np.flatnonzero((influence != 0).any(tuple(range(influence.ndim - 1))))
        groups = np.unique(moved // LANES * LANES)
    settings = across, edges, table, influence, share_lane, groups, units
    _add_series(*arrays, *settings, shape, series, ballast)


@gufunc(
    "(k,s,t),(k,s,t),(k,s,t),(),(e),(k,b,o,m),(k,b,o,c,i),(),(g),(s,t),(u,q,z)->(k,u,q),(z)",
    outputs=2,
)
def _add_series(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    across: bool,
    edges: np.ndarray,
    table: np.ndarray,
    influence: np.ndarray,
    share_lane: int,
    groups: np.ndarray,
    units: np.ndarray,
    shape: np.ndarray,
    series: np.ndarray,
    ballast: np.ndarray,
) -> None:
    points = p.shape[0]
    count = shape.shape[1]
    point_size = edges.size * 6 * count
    together = SIDE if across else 1
    how = locator(edges, 3 * count, point_size if across else 0)
    size = SIDE * PITCH if across else STRIP
    places = np.empty(size, np.uint32)
    errors = aligned_scratch(size)
    packed = aligned_scratch(min(together, points) * point_size)  # each with a spare bin of zeros
    flat = series.reshape(points, shape.shape[0] * count)
    for k in range(0, points, together):
        for i in range(min(together, points - k)):
            _pack(table[k + i], influence[k + i], share_lane, count, packed[i * point_size :])
        _walk(p, y, w, k, across, edges, how, groups, units, packed, places, errors, flat)


@apart
def _walk(
    p: np.ndarray,
    y: np.ndarray,
    w: np.ndarray,
    k: int,
    across: bool,
    edges: np.ndarray,
    how: Locator,
    groups: np.ndarray,
    units: np.ndarray,
    packed: np.ndarray,
    places: np.ndarray,
    errors: np.ndarray,
    series: np.ndarray,
) -> None:
    """All cases of the points from k whose coefficients are packed, for the `groups` of series.

    Strips across the points are stacked into a square first. Its cases are then added point by
    point, so that one point's coefficients stay in the L1 cache.
    """
    length = SIDE if across else STRIP
    strides = (how.cell_size // 3, PITCH if across else 1)
    for s in range(p.shape[1]):
        for t in range(0, p.shape[2], length):
            for row in range(min(SIDE, p.shape[2] - t) if across else 1):
                ps = strip(p, k, s, t + row, across, length)
                ys = strip(y, k, s, t + row, across, length)
                row_errors = errors[row * PITCH :]
                locate(ps, ys, edges, how, places[row * PITCH :], row_errors)
                for i in range(ps.size):
                    row_errors[i] = (
                        row_errors[i] if row_errors[i] == row_errors[i] else 0.0
                    )  # zero times NaN would be NaN
            for i in range(min(SIDE, p.shape[0] - k) if across else 1):
                _fetch(p[k, s, t:], across, i)
                _fetch(y[k, s, t:], across, i)
                cases = places[i:], errors[i:], w[k + i, s, t : t + length]
                for group in range(groups.size):
                    lane = groups[group]
                    out = series[k + i, lane:]
                    c = packed[3 * lane :]
                    add_quadratics(out, units[s, t:], c, cases[0], cases[1], cases[2], strides)


@jit
def _fetch(steps: np.ndarray, across: bool, row: int) -> None:
    """Ask for a row of the next square, or for the strip after next."""
    ahead, length = (SIDE + row, SIDE) if across else (2 * STRIP, STRIP)
    for i in range(0, length, BATCH):
        prefetch(steps, ahead * steps.strides[0] + i * steps.itemsize)


@jit
def _pack(
    table: np.ndarray, influence: np.ndarray, share_lane: int, count: int, out: np.ndarray
) -> None:
    """One point's centred coefficients as (cell, group of lanes, power, lane). NaN counts as 0."""
    cells = 2 * table.shape[0]
    n = 0.0
    for cell in range(cells):
        n += table[cell // 2, cell % 2, WEIGHT]
    for j in range(influence.shape[3]):
        first = j // LANES * 3 * LANES + j % LANES
        total = 0.0
        for cell in range(cells):
            for power in range(3):
                c = influence[cell // 2, cell % 2, power, j]
                c = c if c - c == 0 else 0.0
                out[np.uint64(cell * 3 * count + first + power * LANES)] = c
                total += c * table[cell // 2, cell % 2, power]
        mean = total / n if n > 0 else 0.0
        for cell in range(cells):
            out[np.uint64(cell * 3 * count + first)] -= mean
    if share_lane >= 0:
        first = share_lane // LANES * 3 * LANES + share_lane % LANES
        for cell in range(cells):
            out[cell * 3 * count + first] = 1 / n if n > 0 else 0.0
